"""The Cormack-Jolly-Seber model with probit links (Albert and Chib 1993)."""

from typing import Any

import pandas as pd

from bayescr.data.counts import MArray
from bayescr.data.histories import CaptureHistories
from bayescr.models.arguments import (
    Accept,
    AgeBins,
    AgeClasses,
    Fixed,
    GivenPriors,
    GivenSeries,
)
from bayescr.models.base import TUNE
from bayescr.models.cjs import CJS
from bayescr.results.fit import Fit


class ProbitCJS(CJS):
    """The CJS model with probit links, sampled by Albert and Chib's latent-data method.

    Parameters
    ----------
    data : CaptureHistories, MArray or pandas.DataFrame
        The recaptures.
    phi, p : str, default "~1"
        Formulas for survival and capture.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.

    References
    ----------
    Albert and Chib (1993). Bayesian analysis of binary and polychotomous response data.
    """

    title = "probit Cormack-Jolly-Seber"
    citations = ("lebreton1992", "albert1993")
    samplers = ("gibbs", "nuts", "pymc")

    def __init__(
        self,
        data: CaptureHistories | MArray | pd.DataFrame,
        phi: str = "~1",
        p: str = "~1",
        *,
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        super().__init__(
            data,
            phi,
            p,
            "probit",
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )

    def fit(
        self,
        draws: int = 1000,
        tune: int = TUNE,
        chains: int = 4,
        seed: int | None = None,
        progressbar: bool = True,
        *,
        target_accept: float | None = None,
        cores: int | None = None,
        retries: int = 2,
        method: str = "gibbs",
        thin: int | None = None,
        keep_states: bool = False,
        **options: Any,
    ) -> Fit:
        """Sample the posterior by Gibbs sampling or NUTS.

        Parameters
        ----------
        draws, tune, chains, seed, progressbar, cores, retries
            As for `CJS.fit`.
        target_accept : float, optional
            Not for Gibbs sampling.
        method : {"gibbs", "nuts", "pymc"}, default "gibbs"
            All give the same posterior. Gibbs needs intervals of length 1, normal priors on the
            coefficients, and no ``ar`` or ``rw`` term. With random slopes, correlations, ``s``
            or ``mi``, NUTS takes over.
        thin : int, optional
            The Gibbs sweeps behind each draw, 10 by default; or with PyMC, its transitions.
        keep_states : bool, default False
            For Gibbs only: keep each animal's latent state in ``idata.posterior["alive"]``. The
            animals are the rows of ``data.frame``, each repeated by its frequency.
        **options
            As for `CJS.fit`.

        Returns
        -------
        Fit
        """
        return super().fit(
            draws,
            tune,
            chains,
            seed,
            progressbar,
            target_accept=target_accept,
            cores=cores,
            retries=retries,
            method=method,
            thin=thin,
            keep_states=keep_states,
            **options,
        )
