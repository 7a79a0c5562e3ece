"""Daily nest survival (Dinsmore et al. 2002)."""

import pandas as pd

from bayescr import parts
from bayescr.data.nests import Nests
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

# A nest survives each day with probability phi, and a visit shows whether it has failed by then.
_NEST = Process(
    initial={"alive": 1},
    transition=[{"alive": {"alive": "phi", "dead": "*"}}],
    observation=[{"alive": {"1": 1}, "dead": {"failed": 1}}],
    per_time=(),
    titles={"phi": "Daily survival"},
    cell_variables=False,
)


class NestSurvival(Model):
    """The daily survival of nests, which were found at any age and visited at any gaps.

    Parameters
    ----------
    data : Nests or pandas.DataFrame
        The nests.
    phi : str, default "~1"
        A formula for surviving from one day to the next. ``time`` is the day of the season and
        ``Time`` the same from 0. ``Age`` is the nest's age on that day, from ``AgeDay1`` or
        ``AgeFound``.
    link : str or dict, default "logit"
        Its link, as for `Model`. The default prior is centred on a daily survival of 0.95.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.

    Examples
    --------
    >>> import pandas as pd, bayescr as cr
    >>> days = {"FirstFound": [1, 3], "LastPresent": [8, 5], "LastChecked": [8, 6], "Fate": [0, 1]}
    >>> cr.NestSurvival(pd.DataFrame(days)).mle().reals("phi")["estimate"].round(3).tolist()
    [0.9]
    """

    title = "nest survival"
    citations = ("dinsmore2002",)

    def __init__(
        self,
        data: Nests | pd.DataFrame,
        phi: str = "~1",
        *,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        super().__init__(
            data,
            _NEST,
            {"phi": phi},
            observation=parts.NestVisits(),
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
