"""Integrated population models, with populations whose animals live and die one by one."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescr as cr
from calibration import simulators
from calibration.truths import from_priors


def _marked(rng, years, phi, p):
    first = rng.integers(0, years - 1, 200)
    return cr.CJS(pd.DataFrame({"ch": simulators.recaptures(rng, first, years, phi, p)}))


def _broods(rng, years, fecundity):
    young = rng.poisson(fecundity, (years - 1, 10)).sum(axis=1)
    return {"time": range(1, years), "young": young, "broods": [10] * (years - 1)}


def _survivors(rng, n, phi):
    return int((rng.random(n) < phi).sum())


def small(rng, years=8):
    """One stage of a few dozen animals, with unmeasured immigration, by the exact sum."""
    normals = {"phi": (0.4, 0.25), "p": (0, 0.5), "fecundity": (0.4, 0.2), "arrivals": (1, 0.5)}
    normals["sigma"] = (0.7, 0.5)
    truth, priors = from_priors(rng, {f"{name}.(Intercept)": x for name, x in normals.items()})
    values = np.array(list(truth.values()))
    (phi, p), (fecundity, arrivals, sigma) = expit(values[:2]), np.exp(values[2:])
    numbers = [rng.integers(15, 41)]
    for _ in range(years - 1):
        recruits = rng.poisson(0.2 * fecundity, numbers[-1]).sum()
        numbers.append(_survivors(rng, numbers[-1], phi) + recruits + rng.poisson(arrivals))
    errors = np.arange(-100, 101)
    chances = np.exp(-0.5 * (errors / sigma) ** 2)
    counts = numbers + rng.choice(errors, years, p=chances / chances.sum())
    if counts.min() < 0:  # Choosing data sets by their data alone leaves the ranks uniform.
        return small(rng, years)
    life_cycle = {
        "survival": {"bird": {"bird": "phi"}},
        "recruitment": {"bird": {"bird": "0.2 * fecundity"}},
        "immigration": {"bird": "arrivals"},
    }
    model = cr.Integrated(
        _marked(rng, years, phi, p),
        counts,
        life_cycle,
        _broods(rng, years, fecundity),
        rates={"arrivals": "log"},
        initial=[15, 40],
        summing="exact",
        priors=priors,
    )
    return model, truth | {"N at 4": numbers[3]}


def staged(rng, years=10):
    """Three stages, of which the youngest is not counted, by the Kalman filter."""
    normals = {"phi": (1, 0.2), "p": (0, 0.5), "fecundity": (0.7, 0.2), "fledged": (-0.6, 0.2)}
    normals["sigma"] = (2.5, 0.5)
    truth, priors = from_priors(rng, {f"{name}.(Intercept)": x for name, x in normals.items()})
    values = np.array(list(truth.values()))
    (phi, p, fledged), (fecundity, sigma) = expit(values[[0, 1, 3]]), np.exp(values[[2, 4]])
    numbers = [rng.integers(100, 201, 3)]
    for _ in range(years - 1):
        one, two, older = numbers[-1]
        recruits = rng.poisson(fecundity / 2 * fledged, two + older).sum()
        numbers.append([recruits, _survivors(rng, one, phi), _survivors(rng, two + older, phi)])
    numbers = np.array(numbers)
    counts = rng.normal(numbers[:, 1:].sum(axis=1), sigma)
    if counts.min() < 0:
        return staged(rng, years)
    life_cycle = {
        "survival": {"one": {"two": "phi"}, "two": {"older": "phi"}, "older": {"older": "phi"}},
        "recruitment": {stage: {"one": "fecundity / 2 * fledged"} for stage in ("two", "older")},
    }
    model = cr.Integrated(
        _marked(rng, years, phi, p),
        counts,
        life_cycle,
        _broods(rng, years, fecundity),
        rates={"fledged": "logit"},
        counted=["two", "older"],
        initial=[100, 200],
        priors=priors,
    )
    return model, truth | {"N in one at 5": numbers[4, 0], "N in older at 5": numbers[4, 2]}
