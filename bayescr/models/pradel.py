"""Pradel's (1996) model of survival and population growth."""

from collections.abc import Sequence

import pandas as pd

from bayescr import parts
from bayescr.data.histories import CaptureHistories
from bayescr.errors import ModelError
from bayescr.models.arguments import (
    Accept,
    Fixed,
    GivenLinks,
    GivenPriors,
    GivenSeries,
    OptionalFormula,
)
from bayescr.models.base import Model
from bayescr.parts import Process

# An animal is caught on each occasion with probability p, and survives with probability phi.
_SURVIVAL_AND_CAPTURE = Process(
    initial={"alive": 1},
    transition=[{"alive": {"alive": "phi", "dead": "*"}}],
    observation=[{"alive": {"1": "p", "0": "*"}}],
    titles={"phi": "Apparent survival", "p": "Capture probability"},
    cell_variables=False,
)


class Pradel(Model):
    """Survival and the growth of a population; and with closed sessions, its size.

    Per unit of time, growth = phi + recruitment = phi / seniority. One of the three takes a
    formula, and ``reals`` gives them all, labelled by the start of their interval.

    Parameters
    ----------
    data : CaptureHistories or pandas.DataFrame
        The captures. The study area must stay the same, or its growth counts as the population's.
    phi, p : str, default "~1"
        Formulas for survival per unit of time, and for capture on every occasion. If the data have
        ``sessions``, capture is as in `RobustDesign`.
    recruitment, growth, seniority : str, optional
        A formula for one of these; ``recruitment="~1"`` by default. The first two have a log link.
    by : str or sequence of str, optional
        Columns whose levels each have their own losses on capture. The factors in the formulas
        always do. To rank models of data with losses, name here those that only some of them use.
        With sessions, each level also has its own abundance.
    classes, pi
        With sessions: as for `Closed`. Only capture may differ between the classes.
    link : str or dict, default "logit"
        The link of survival, capture and seniority, as for `Model`.
    priors, time_covariates, fixed, accept
        As for `Model`.

    Notes
    -----
    Growth is that of the animals left after any removals on capture, so it is what the population
    would do without them. ``cumulative("growth")`` is the change in its size, which counts them.
    """

    title = "Pradel"
    citations: tuple[str, ...] = ("pradel1996",)

    def __init__(
        self,
        data: CaptureHistories | pd.DataFrame,
        phi: str = "~1",
        p: str = "~1",
        *,
        recruitment: OptionalFormula = None,
        growth: OptionalFormula = None,
        seniority: OptionalFormula = None,
        by: str | Sequence[str] | None = None,
        classes: int = 1,
        pi: OptionalFormula = None,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        given = {"recruitment": recruitment, "growth": growth, "seniority": seniority}
        chosen = {name: formula for name, formula in given.items() if formula is not None}
        if len(chosen) > 1:
            raise ModelError(
                f"{' and '.join(chosen)} follow from each other and phi. Give a formula for one "
                "of them; reals() then gives all three.",
                code="bad-argument",
            )
        rate = next(iter(chosen), "recruitment")
        formulas = {"phi": phi, "p": p, rate: chosen.get(rate, "~1")}
        if pi is not None:
            formulas["pi"] = pi
        # Sessions of one occasion each are plain occasions, and say nothing of N by themselves.
        in_sessions = isinstance(data, CaptureHistories) and max(data.sessions, default=1) > 1
        own_effects = [parts.IndividualEffects("p")] if in_sessions else []
        if in_sessions:
            self.title = "Pradel robust design"
            self.citations = ("pradel1996", "pollock1982")
        super().__init__(
            data,
            _SURVIVAL_AND_CAPTURE,
            formulas,
            entry=parts.PopulationGrowth(rate, by),
            observation=parts.Sessions() if in_sessions else parts.Captures(m_arrays=False),
            unknowns=[parts.Classes(classes), *own_effects],
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            fixed=fixed,
            accept=accept,
        )
