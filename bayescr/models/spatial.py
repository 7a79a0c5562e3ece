"""Spatial capture-recapture (Efford 2004; Borchers and Efford 2008)."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayescr import parts
from bayescr.data.spatial.captures import SpatialCaptures
from bayescr.io.spatial.mask import Mask
from bayescr.models.arguments import Accept, Fixed, GivenPriors, GivenSeries, OptionalFormula
from bayescr.models.base import Model


class Spatial(Model):
    """The density of animals, from where they were detected in an array of detectors.

    Each animal has an unseen centre of activity, and a detector at the distance d from it detects
    it with the chance g0 times a curve in d / sigma. The centres are summed over a mask.

    Parameters
    ----------
    data : SpatialCaptures
        From `read_spatial`.
    D : str, default "~1"
        A formula for density, in the mask's covariates, ``x``, ``y``, ``session``, the trend
        ``Session``, and factors of the animals.
    g0, sigma : str, default "~1"
        Formulas for detection at the centre, and for the scale of its fall. They may use ``time``,
        ``session``, ``detector``, and covariates of those and of the animals; ``marked`` and
        ``marked_here`` (secr's ``b`` and ``bk``); ``mixture``; and ``(1|id)``. Write ``mi(sex)``
        for a factor that some animals lack.
    curve : str, default "HN"
        ``"HN"`` (half-normal), ``"EX"`` (exponential) or ``"HR"`` (hazard-rate); or ``"HHN"``,
        ``"HEX"`` or ``"HHR"``, which give the same shapes to the hazard, so that g0 is secr's
        lambda0.
    mask : Mask, optional
        Any habitat and covariates. Its buffer and spacing are chosen from the data unless you give
        them, and are checked after every fit.
    classes : int, default 1
        The number of hidden classes, which formulas see as ``mixture``.
    form : {"full", "conditional"}, default "full"
        The conditional form derives density, and takes measurements of the animals too.
    z, pi : str, optional
        Formulas for the shape of a hazard-rate curve, and for the shares of classes.
    by : str or sequence of str, optional
        Factors of the animals whose shares of the population are estimated, as ``pi_sex``, even if
        no formula uses them. In the full form, any factor in a formula is one.
    per : str, default "ha"
        The unit of area, such as ``"km2"`` or ``"100 km2"``.
    link : dict, optional
        ``{"D": "identity"}`` makes density linear in its terms, in place of its log.
    session_covariates : dict or pandas.DataFrame, optional
        For each name, a value for each session.
    priors, time_covariates, fixed, accept
        As for `Model`. A time covariate has a value for each occasion.

    Notes
    -----
    The log-likelihood has the same constants as secr's, so their AICs can be compared.

    Examples
    --------
    >>> import pandas as pd, bayescr as cr
    >>> grid = pd.DataFrame([(k, 30 * (k % 8), 30 * (k // 8)) for k in range(64)])
    >>> layout = cr.read_spatial(None, grid, "multi", n_occasions=5)
    >>> data = cr.Spatial(layout).simulate({"D": 8, "g0": 0.2, "sigma": 25}, seed=1)
    >>> density = cr.Spatial(data).mle().reals("D")
    >>> bool(4 < density["estimate"][0] < 16)
    True
    """

    title = "spatial capture-recapture"
    citations = ("efford2004", "borchers2008")

    def __init__(
        self,
        data: SpatialCaptures,
        D: str = "~1",
        g0: str = "~1",
        sigma: str = "~1",
        *,
        curve: str | int = "HN",
        mask: Mask | Mapping[str, object] | None = None,
        classes: int = 1,
        form: str = "full",
        z: OptionalFormula = None,
        pi: OptionalFormula = None,
        by: str | Sequence[str] | None = None,
        per: str = "ha",
        link: Mapping[str, str] | None = None,
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        session_covariates: Mapping[str, object] | pd.DataFrame | None = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        formulas = {"D": D, "g0": g0, "sigma": sigma, "z": z, "pi": pi}
        super().__init__(
            data,
            parts.ActivityCentres(curve, mask, classes, form, by, per, session_covariates),
            {name: formula for name, formula in formulas.items() if formula is not None},
            link={} if link is None else link,
            priors=priors,
            time_covariates=time_covariates,
            fixed=fixed,
            accept=accept,
        )
