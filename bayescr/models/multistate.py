"""The Arnason-Schwarz model (Brownie et al. 1993), with or without dead recoveries."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayescr import parts
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.models.arguments import (
    Accept,
    AgeBins,
    AgeClasses,
    Fixed,
    GivenLinks,
    GivenPriors,
    GivenSeries,
    OptionalFormula,
)
from bayescr.models.base import Model


class Multistate(Model):
    """Survival, capture and movement between sites or other states.

    Parameters
    ----------
    data : CaptureHistories, LiveDeadHistories or pandas.DataFrame
        Histories with a state for each capture.
    phi, p : str, default "~1"
        Formulas for survival per unit of time, by the ``state`` at the interval's start, and for
        capture, by that at its end.
    psi : str, default "~ 0 + state:to"
        A formula for the moves from ``state`` to ``to``, as a multinomial logit against staying.
    unobservable : sequence of str, optional
        Names for further states, in which no animal is ever caught.
    remainder : dict, optional
        For any state, the destination that takes the rest of its row in place of staying.
    recovery : str, optional
        A formula for the chance that a dead animal is reported. It needs `LiveDeadHistories`, and
        is constant for them by default.
    continuous : bool, default False
        Whether animals move and die at any time, for unequal intervals. `psi` is then a rate per
        unit of time on a log link, and `phi` is exp(-hazard). ``transitions()`` gives the chances
        over any span.
    link : str or dict, default "logit"
        The link of all but `psi`, as for `Model`.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`. To forbid a move, fix it: ``{"psi": {"state == 'A' & to == 'C'": 0}}``.

    Examples
    --------
    >>> import bayescr as cr
    >>> model = cr.Multistate(cr.read(["AAB", "B0A", "0AB", "BB0"]), phi="~ state")
    >>> model.design_data("phi")["state"].unique().tolist()
    ['A', 'B']
    """

    title = "multistate"
    citations = ("brownie1993",)

    def __init__(
        self,
        data: CaptureHistories | LiveDeadHistories | pd.DataFrame,
        phi: str = "~1",
        p: str = "~1",
        psi: str = "~ 0 + state:to",
        *,
        unobservable: Sequence[str] = (),
        remainder: Mapping[str, str] | None = None,
        recovery: OptionalFormula = None,
        continuous: bool = False,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        with_recoveries = recovery is not None or isinstance(data, LiveDeadHistories)
        observation: parts.Captures | parts.CapturesAndRecoveries
        if with_recoveries:
            observation = parts.CapturesAndRecoveries()
            name = "Multistate with recovery"
        else:
            observation = parts.Captures(m_arrays=False)
            name = "Multistate"
        given = observation.data_from(data, name)
        assert isinstance(given, CaptureHistories | LiveDeadHistories)
        process = parts.multistate_process(
            given.states,
            unobservable,
            remainder=remainder,
            recoveries=with_recoveries,
            continuous=continuous,
        )
        if continuous:
            self.title = "continuous-time multistate"
        formulas = {"phi": phi, "p": p}
        if "psi" in process.titles:
            formulas["psi"] = psi
        if with_recoveries:
            formulas["recovery"] = recovery or "~1"
        super().__init__(
            given,
            process,
            formulas,
            entry=parts.FirstCapture(every_state_reached=True),
            observation=observation,
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
