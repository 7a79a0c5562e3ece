"""Studies of curves of age. Each animal has a birth and an exact age at death of its own."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescr as cr
from calibration import simulators
from calibration.truths import from_priors

# Births are steady for so long before the study that none of the earliest animals is still alive.
_YEARS_BEFORE = 60


def gompertz_lifespans(rng, level, rate, n):
    """Invert the integrated hazard. Under a falling one, some animals never die."""
    inside = 1 + rate * rng.exponential(size=n) / level
    return np.where(inside > 0, np.log(np.maximum(inside, 1e-300)) / rate, np.inf)


def siler_lifespans(rng, level, rate, constant, juvenile, decline, n):
    """The first of three independent causes kills."""
    causes = [
        gompertz_lifespans(rng, level, rate, n),
        rng.exponential(1 / constant, n),
        gompertz_lifespans(rng, juvenile, -decline, n),
    ]
    return np.min(causes, axis=0)


def aged_histories(rng, lifespans, occasions, p, share_known, years_before=_YEARS_BEFORE):
    """Give each animal a birth. Some of those born in the study are marked at birth.

    The others are caught from age 1 on, and their ages are unknown.
    """
    n = len(lifespans)
    birth = rng.integers(-years_before, occasions - 1, n)
    age = np.arange(occasions) - birth[:, None]
    caught = (age >= 1) & (age < lifespans[:, None]) & (rng.random(age.shape) < p)
    is_known = (birth >= 0) & (rng.random(n) < share_known)
    # As many of the earlier births are left out, so that those of unknown age are steady.
    caught[(birth < 0) & (rng.random(n) < share_known)] = False
    caught |= is_known[:, None] & (age == 0)
    seen = caught.any(axis=1)
    initial_age = np.where(is_known, 0, np.nan)[seen]
    return pd.DataFrame({"ch": simulators.histories(caught), "initial_age": initial_age})


def _study(rng, curve, means, lifespans_of):
    labels = {f"{name}.(Intercept)": moments for name, moments in means.items()}
    truth, priors = from_priors(rng, labels | {"p.(Intercept)": (0, 0.5)})
    *own, capture = truth.values()
    frame = aged_histories(rng, lifespans_of(*own), 8, expit(capture), share_known=0.5)
    return cr.AgeCurve(frame, curve, priors=priors), truth


def gompertz(rng):
    means = {"level": (-2, 0.4), "rate": (0.15, 0.04)}
    return _study(rng, "gompertz", means, lambda a, b: gompertz_lifespans(rng, np.exp(a), b, 4000))


def weibull(rng):
    means = {"level": (-1.5, 0.3), "shape": (0.5, 0.2)}
    return _study(rng, "weibull", means, lambda a, k: rng.weibull(np.exp(k), 4000) / np.exp(a))


def siler(rng):
    means = {"level": (-3.5, 0.5), "rate": (-1.2, 0.3), "constant": (-2.5, 0.5)}
    means |= {"juvenile": (0, 0.4), "decline": (0.3, 0.4)}
    return _study(rng, "siler", means, lambda *logs: siler_lifespans(rng, *np.exp(logs), 5000))
