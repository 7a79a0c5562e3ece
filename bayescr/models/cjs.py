"""The Cormack-Jolly-Seber model (Lebreton et al. 1992), with any transients and lost tags."""

from dataclasses import replace

import pandas as pd

from bayescr import parts
from bayescr.data.counts import MArray
from bayescr.data.histories import CaptureHistories
from bayescr.models.arguments import (
    Accept,
    AgeBins,
    AgeClasses,
    Cell,
    Fixed,
    GivenLinks,
    GivenPriors,
    GivenSeries,
    OptionalFormula,
)
from bayescr.models.base import Model
from bayescr.parts import Process

# An animal survives an interval with probability phi, and is then caught with probability p.
_SURVIVAL_AND_CAPTURE = Process(
    initial={"alive": 1},
    transition=[{"alive": {"alive": "phi", "dead": "*"}}],
    observation=[{"alive": {"1": "p", "0": "*"}}],
    titles={"phi": "Apparent survival", "p": "Recapture probability"},
    cell_variables=False,
)

# Each of an animal's two tags is lost independently. One that has lost both lives on unrecognised.
_TAG_LOSS = Process(
    initial=None,
    transition=[
        {state: {state: "phi", "dead": "*"} for state in ("two tags", "one tag", "no tag")},
        {"two tags": {"one tag": "tag_loss", "two tags": "*"}},
        {
            "two tags": {"one tag": "tag_loss", "two tags": "*"},
            "one tag": {"no tag": "tag_loss", "one tag": "*"},
        },
    ],
    observation=[
        {"two tags": {"2": "p", "0": "*"}, "one tag": {"1": "p", "0": "*"}, "no tag": {"0": 1}}
    ],
    per_time=("phi", "tag_loss"),
    titles={**_SURVIVAL_AND_CAPTURE.titles, "tag_loss": "Loss of a tag"},
    cell_variables=False,
)


def _with_transients(process: Process) -> Process:
    """A share of the newly marked animals leave at once and for good (Pradel et al. 1997)."""
    survival, *later_steps = (dict(matrix) for matrix in process.transition)
    (capture,) = (dict(matrix) for matrix in process.observation)
    marking: dict[str, dict[str, Cell]] = {}
    for state, events in process.observation[0].items():
        for code in set(events) - {"0"}:
            transient = "transient" if process.initial else f"transient with {state}"
            marking[state] = {transient: "transients", state: "*"}
            survival[transient] = {"dead": 1}
            capture[transient] = {code: 1}  # It is there only when it is marked.
    titles = {"phi": "Apparent survival of residents", "transients": "Share of transients"}
    return replace(
        process,
        marking=[marking],
        transition=[survival, *later_steps],
        observation=[capture],
        titles={**process.titles, **titles},
    )


class CJS(Model):
    """Apparent survival and recapture of marked animals, given their first release.

    Parameters
    ----------
    data : CaptureHistories, MArray or pandas.DataFrame
        The recaptures. A data frame holds histories, or the statistics n, m, R, r and z.
    phi, p : str, default "~1"
        Formulas for survival per unit of time, and for capture.
    link : str or dict, default "logit"
        The link of both, as for `Model`.
    classes : int, default 1
        The number of lifelong classes (Pledger et al. 2003), which the formulas see as ``mixture``.
        They come out in order of rising capture, or else survival.
    pi : str, optional
        A formula for the shares of the classes at first capture; constant by default.
    transients : str, optional
        A formula for the share of the newly marked animals that leave at once and for good. `phi`
        is then the survival of the others.
    tag_loss : str, optional
        A formula for the chance of losing one tag, per unit of time. Each capture in the histories
        is then the number of tags that the animal carries, ``2`` or ``1``. No tag may be replaced.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.

    Examples
    --------
    >>> import bayescr as cr
    >>> round(cr.CJS(cr.datasets.simulated_marray()).mle().neg2lnl, 2)
    1185.96
    """

    title = "Cormack-Jolly-Seber"
    citations: tuple[str, ...] = ("cormack1964", "jolly1965", "seber1965", "lebreton1992")

    def __init__(
        self,
        data: CaptureHistories | MArray | pd.DataFrame,
        phi: str = "~1",
        p: str = "~1",
        link: GivenLinks = "logit",
        *,
        classes: int = 1,
        pi: OptionalFormula = None,
        transients: OptionalFormula = None,
        tag_loss: OptionalFormula = None,
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        formulas = {"phi": phi, "p": p}
        if pi is not None:
            formulas["pi"] = pi
        process = _SURVIVAL_AND_CAPTURE
        if tag_loss is not None:
            process = _TAG_LOSS
            formulas["tag_loss"] = tag_loss
        if transients is not None:
            process = _with_transients(process)
            formulas["transients"] = transients
            self.citations = (*self.citations, "pradel1997")
        super().__init__(
            data,
            process,
            formulas,
            unknowns=[parts.Classes(classes)],
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
