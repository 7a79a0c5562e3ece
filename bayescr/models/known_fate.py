"""Known fates, as from radio tracking, with staggered entry and censoring (Pollock et al. 1989)."""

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
)
from bayescr.models.base import Model
from bayescr.parts import Process

# While it is at risk, an animal survives each interval with probability phi, or is found dead.
_KNOWN_FATE = Process(
    initial={"alive": 1},
    transition=[{"alive": {"alive": "phi", "found dead": "*"}, "found dead": {"dead": 1}}],
    observation=[{"alive": {"0": 1}}],
    titles={"phi": "Survival"},
    cell_variables=False,
)


class KnownFate(Model):
    """Survival of animals whose fate is known in every interval in which they are followed.

    Parameters
    ----------
    data : LiveDeadHistories or pandas.DataFrame
        For each interval, 10 if the animal survived, 11 if it died and 00 if it was not at risk.
    phi : str, default "~1"
        A formula for survival per unit of time.
    link : str or dict, default "logit"
        Its link, as for `Model`. The default prior is on the log of the hazard, and is centred on
        an even chance of surviving for the mean time that an animal was at risk.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.

    Examples
    --------
    >>> import pandas as pd, bayescr as cr
    >>> fit = cr.KnownFate(pd.DataFrame({"ch": ["101011", "001000"]})).mle()
    >>> fit.reals("phi")["estimate"].round(3).tolist()
    [0.75]
    """

    title = "known fate"
    citations = ("pollock1989",)

    def __init__(
        self,
        data: LiveDeadHistories | pd.DataFrame,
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
            _KNOWN_FATE,
            {"phi": phi},
            observation=parts.KnownFates(),
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
