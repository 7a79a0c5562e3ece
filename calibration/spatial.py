"""Spatial studies. Their animals live anywhere on a plane, so the mask is under test too."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

import bayescr as cr
from calibration.truths import from_priors

# A square array of 7 by 7 detectors, 50 m apart, about the origin.
_XY = 50.0 * np.array([(i, j) for i in range(-3, 4) for j in range(-3, 4)])
DETECTORS = pd.DataFrame({"detector": range(len(_XY)), "x": _XY[:, 0], "y": _XY[:, 1]})
# Animals live as far as this from the origin along each axis, which no detector can tell.
_EDGE = 650.0


def _centres(rng, per_hectare, edge=_EDGE):
    return rng.uniform(-edge, edge, (rng.poisson(per_hectare * (2 * edge) ** 2 / 1e4), 2))


def _captures(y, **traits):
    """List the detections in an array of animals by occasions by detectors."""
    animal, occasion, detector = np.nonzero(y)
    table = {"id": animal, "occasion": occasion + 1, "detector": detector, "count": y[y > 0]}
    return pd.DataFrame(table | {name: values[animal] for name, values in traits.items()})


def traps(rng):
    """Multi-catch traps with a response to capture, on an island whose population is ranked too."""
    normals = {"D.(Intercept)": (1.3, 0.4), "g0.(Intercept)": (-1.7, 0.4), "g0.marked": (0, 0.5)}
    truth, priors = from_priors(rng, normals | {"sigma.(Intercept)": (3.6, 0.2)})
    log_density, logit, response, log_sigma = truth.values()
    island = [(-230, 0), (0, -230), (230, 0), (0, 230)]
    centres = _centres(rng, np.exp(log_density), 230)
    centres = centres[np.abs(centres).sum(axis=1) < 230]
    on_island = np.abs(_XY).sum(axis=1) < 230
    shape = np.exp(-((cdist(centres, _XY) / np.exp(log_sigma)) ** 2) / 2) * on_island
    y = np.zeros((len(centres), 5, len(_XY)), int)
    for occasion in range(5):
        hazard = -np.log1p(-expit(logit + response * y.any(axis=(1, 2)))[:, None] * shape)
        with np.errstate(divide="ignore"):
            arrival = rng.exponential(size=hazard.shape) / hazard
        caught = np.flatnonzero(arrival.min(axis=1) < 1)
        y[caught, occasion, arrival[caught].argmin(axis=1)] = 1
    data = cr.SpatialCaptures(_captures(y), DETECTORS[on_island], "multi", n_occasions=5)
    model = cr.Spatial(data, g0="~ marked", mask=cr.Mask(500, habitat=island), priors=priors)
    return model, truth | {"N": len(centres)}


def cameras(rng):
    """Counts with unequal effort, a slope in density, and a sex that is unknown for a third."""
    normals = {"D.(Intercept)": (1.0, 0.3), "D.x": (0, 0.002), "g0.(Intercept)": (-2.5, 0.4)}
    normals |= {"sigma.(Intercept)": (3.5, 0.2), "sigma.sexM": (0.3, 0.15)}
    truth, priors = from_priors(rng, normals | {"pi_sex.(Intercept)": (0, 0.4)})
    log_density, slope, log_rate, log_sigma, of_males, share = truth.values()
    centres = _centres(rng, np.exp(log_density + abs(slope) * _EDGE))
    centres = centres[rng.random(len(centres)) < np.exp(slope * centres[:, 0] - abs(slope) * _EDGE)]
    male = rng.random(len(centres)) < expit(share)
    sigma = np.exp(log_sigma + of_males * male)[:, None]
    effort = rng.choice([0, 3, 7], (len(_XY), 2), p=[0.1, 0.2, 0.7])
    rate = np.exp(log_rate - (cdist(centres, _XY) / sigma) ** 2 / 2)
    y = rng.poisson(rate[:, None] * effort.T)
    sex = np.where(rng.random(len(male)) < 1 / 3, None, np.where(male, "M", "F"))
    data = cr.SpatialCaptures(_captures(y, sex=sex), DETECTORS, "count", effort=effort)
    return cr.Spatial(data, "~ x", sigma="~ mi(sex)", curve="HHN", priors=priors), truth


def snares(rng):
    """The conditional form, whose derived density has the prior 1/D, with a local response.

    That prior is cut to 0.2..40, and only middling samples are kept. The posteriors of those are
    far from the limits.
    """
    while True:
        normals = {"g0.(Intercept)": (-2, 0.4), "g0.marked_here": (0.7, 0.5)}
        truth, priors = from_priors(rng, normals | {"sigma.(Intercept)": (3.1, 0.15)})
        logit, response, log_sigma = truth.values()
        density = np.exp(rng.uniform(np.log(0.2), np.log(40)))
        shape = np.exp(-cdist(_centres(rng, density), _XY) / np.exp(log_sigma))
        y = np.zeros((len(shape), 6, len(_XY)), int)
        for occasion in range(6):
            chance = expit(logit + response * y.any(axis=1)) * shape
            y[:, occasion] = rng.random(shape.shape) < chance
        if 30 <= y.any(axis=(1, 2)).sum() <= 70:
            data = cr.SpatialCaptures(_captures(y), DETECTORS, "proximity", n_occasions=6)
            model = cr.Spatial(
                data, g0="~ marked_here", curve="EX", form="conditional", priors=priors
            )
            return model, truth | {"D": density}
