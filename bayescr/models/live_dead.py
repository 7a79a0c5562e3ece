"""Recaptures with dead recoveries (Burnham 1993), and with any live resightings (Barker 1997)."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from bayescr import parts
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
from bayescr.parts import Process

# An animal survives with probability phi wherever it is, and one that dies is reported with
# probability r. A survivor stays in the study area with probability F, and is caught only there.
_BURNHAM = Process(
    initial={"present": 1},
    transition=[
        {
            "present": {"present": "phi", "died": "*"},
            "emigrated": {"emigrated": "phi", "died": "*"},
            "found dead": {"dead": 1},
        },
        {
            "present": {"present": "fidelity", "emigrated": "*"},
            "died": {"found dead": "recovery", "dead": "*"},
        },
    ],
    observation=[{"present": {"1": "p", "0": "*"}, "emigrated": {"0": 1}}],
    titles={
        "phi": "Survival",
        "p": "Recapture probability",
        "recovery": "Reporting probability",
        "fidelity": "Fidelity",
    },
    cell_variables=False,
)


def _with_returns(process: Process) -> Process:
    """An animal that has left is back in the study area with probability F'."""
    survival, then = process.transition
    then = {**then, "emigrated": {"present": "returns", "emigrated": "*"}}
    titles = {**process.titles, "returns": "Return to the study area"}
    return replace(process, transition=[survival, then], titles=titles)


def _with_resightings(process: Process) -> Process:
    """A survivor is seen anywhere with probability R, and one that dies unreported with R'."""
    survival, then = process.transition
    survival = {**survival, "just died": {"dead": 1}}
    then = {**then, "died": {"found dead": "recovery", "just died": "*"}}
    titles = {"resight": "Resighting probability", "resight_dying": "Resighting before a death"}
    return replace(
        process,
        transition=[survival, then],
        sightings={"present": "resight", "emigrated": "resight", "just died": "resight_dying"},
        titles={**process.titles, **titles},
    )


class LiveDead(Model):
    """True survival and site fidelity, from recaptures and recoveries of the same animals.

    Parameters
    ----------
    data : LiveDeadHistories or pandas.DataFrame
        LDLD histories. A 2 in place of a recovery says that the animal was seen alive.
    phi, p, recovery, fidelity : str, default "~1"
        Formulas for survival per unit of time, capture, the chance that a dead animal is reported
        (Seber's r), and the chance of staying in the study area over an interval.
    resight, resight_dying, returns : str, optional
        Formulas for Barker's R, R' and F': the chance of being seen alive anywhere in an interval,
        for a survivor and for an animal that dies in it unreported; and the chance that an animal
        that has left is back on the next occasion. Each is constant if the data have a 2.
    link : str or dict, default "logit"
        The link of them all, as for `Model`.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.
    """

    title = "Burnham live-dead"
    citations = ("burnham1993",)

    def __init__(
        self,
        data: LiveDeadHistories | pd.DataFrame,
        phi: str = "~1",
        p: str = "~1",
        recovery: str = "~1",
        fidelity: str = "~1",
        *,
        resight: OptionalFormula = None,
        resight_dying: OptionalFormula = None,
        returns: OptionalFormula = None,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        formulas = {"phi": phi, "p": p, "recovery": recovery, "fidelity": fidelity}
        data = parts.CapturesAndRecoveries().data_from(data, "LiveDead")
        given = {"resight": resight, "resight_dying": resight_dying, "returns": returns}
        asked = {name for name, formula in given.items() if formula is not None}
        if isinstance(fixed, Mapping):
            asked |= set(given) & set(fixed)
        process = _BURNHAM
        if data.n_resightings or asked:
            process = _with_returns(process)
        if data.n_resightings or asked - {"returns"}:
            process = _with_resightings(process)
            self.title = "Barker live-dead"
            self.citations = ("barker1997",)
        formulas |= {name: given[name] or "~1" for name in given if name in process.titles}
        super().__init__(
            data,
            process,
            formulas,
            observation=parts.CapturesAndRecoveries(),
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
