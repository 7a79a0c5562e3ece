"""Band recovery, in the forms of Brownie et al. (1985) and of Seber (1970)."""

from bayescr import parts
from bayescr.data.counts import Recoveries
from bayescr.errors import ModelError, unknown
from bayescr.models.arguments import (
    Accept,
    AgeBins,
    AgeClasses,
    Fixed,
    GivenLinks,
    GivenPriors,
    GivenSeries,
)
from bayescr.models.base import Model
from bayescr.parts import Process

_FORMS = {
    # In a year a bird survives with probability S, or is recovered with probability f.
    "brownie": Process(
        initial={"alive": 1},
        transition=[
            {
                "alive": {"alive": "phi", "found dead": "recovery", "dead": "*"},
                "found dead": {"dead": 1},
            }
        ],
        observation=[{"alive": {"0": 1}}],
        titles={"phi": "Survival", "recovery": "Recovery rate"},
        separate_links=True,
        cell_variables=False,
    ),
    # A bird survives with probability S. One that dies is reported with probability r.
    "seber": Process(
        initial={"alive": 1},
        transition=[
            {"alive": {"alive": "phi", "died": "*"}, "found dead": {"dead": 1}},
            {"died": {"found dead": "recovery", "dead": "*"}},
        ],
        observation=[{"alive": {"0": 1}}],
        titles={"phi": "Survival", "recovery": "Reporting probability"},
        cell_variables=False,
    ),
}


class BandRecovery(Model):
    """Survival from the bands of birds found dead.

    Parameters
    ----------
    data : Recoveries
        The bandings and recoveries.
    phi, recovery : str, default "~1"
        Formulas for survival per unit of time, and for recovery.
    form : {"brownie", "seber"}, default "brownie"
        In Brownie's form, ``recovery`` is the chance that a live bird is recovered in the year, and
        the last year has no survival. In Seber's, it is the chance that a dead bird is reported.
    link : str or dict, default "logit"
        The link of both, as for `Model`.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.

    Examples
    --------
    >>> import bayescr as cr
    >>> model = cr.BandRecovery(cr.datasets.pintail(), "~ 1 + ar(time, 2)", "~ 0 + time")
    >>> len(model.design_data("recovery")["time"].unique())
    28
    """

    title = "band recovery"
    citations = ("brownie1985",)

    def __init__(
        self,
        data: Recoveries,
        phi: str = "~1",
        recovery: str = "~1",
        form: str = "brownie",
        *,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        if form not in _FORMS:
            raise ModelError(unknown("form", form, _FORMS), code="unknown-name")
        super().__init__(
            data,
            _FORMS[form],
            {"phi": phi, "recovery": recovery},
            observation=parts.DeadRecoveries(),
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
