"""The spatial workloads: their data and models, and the peers' jobs, none of which is timed.

Stan gets the coarsest mask that keeps the answer. ``python -m benchmarks.spatial`` finds it.
"""

import itertools
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.path import Path as Outline
from scipy.spatial.distance import cdist

import bayescr as cr
from bayescr.errors import quietly

# Stan's buffer and spacing, in metres.
GRID_MASK, BEARS_MASK = (90, 25), (6000, 1400)
# A mask keeps the answer if it moves no estimate by more than so many sds. Two engines'
# posteriors are held to 0.05, which leaves room for their Monte Carlo errors.
KEPT = 0.03
GRID_START, BEARS_START = [1.7, -1, 3.4], [0, -4.4, 0.5, 2.5, 7.6, -0.6]


def _secr(name):
    return Path(os.environ["BAYESCR_DATA"], "secr", name)


def grid_data():
    return cr.read_spatial(_secr("capt.txt"), _secr("trap.txt"), "multi")


def bears_data():
    return cr.read_spatial(_secr("blackbear.RData"))


@cache
def park():
    return cr.Mask(habitat=_secr("blackbear.RData"), sheet="GSM").habitat["coordinates"][0][0]


def grid_model(data):
    priors = {"D": "Normal(1, 2)", "g0": "Normal(0, 1.7)", "sigma": "Normal(3.4, 1)"}
    return cr.Spatial(data, priors=priors)


def bears_model(data):
    priors = {"D": "Normal(0, 2)", "g0": "Normal(0, 2)", "g0.(Intercept)": "Normal(-3, 2)"}
    priors |= {"sigma": "Normal(7.5, 1)", "pi_sex": "Normal(0, 1.7)"}
    mask = cr.Mask(habitat=park())
    return cr.Spatial(data, g0="~ sex + marked_here", mask=mask, per="km2", priors=priors)


def _arrays(data):
    """Return the detectors' places, and the detections by animal, occasion and detector."""
    captures, detectors = data.captures, data.detectors
    y = np.zeros((data.n_animals, data.n_occasions, len(detectors)), int)
    animal = pd.Index(data.animals["id"]).get_indexer(captures["id"])
    detector = pd.Index(detectors["detector"]).get_indexer(captures["detector"])
    y[animal, captures["occasion"] - 1, detector] = 1
    return detectors[["x", "y"]].to_numpy(), y


def _cells(traps, buffer, spacing, habitat=None):
    """Return a mask's cells, and their areas. One on the habitat's edge counts by its share."""
    ends = zip(traps.min(axis=0) - buffer + spacing / 2, traps.max(axis=0) + buffer, strict=True)
    xy = np.array(list(itertools.product(*(np.arange(*end, spacing) for end in ends))))
    xy = xy[cdist(xy, traps).min(axis=1) <= buffer]
    share = np.ones(len(xy))
    if habitat is not None:
        offsets = np.array(list(itertools.product((np.arange(6) - 2.5) / 6 * spacing, repeat=2)))
        share = np.mean([Outline(habitat).contains_points(xy + each) for each in offsets], axis=0)
    return xy[share > 0], share[share > 0] * spacing**2


def grid_stan(data):
    traps, y = _arrays(data)
    cells, area = _cells(traps, *GRID_MASK)
    distinct, count = np.unique(y.sum(axis=1), axis=0, return_counts=True)
    arrays = {"M": len(cells), "K": len(traps), "N": len(count), "S": y.shape[1]}
    arrays |= {"half_square": cdist(traps, cells) ** 2 / 2, "y": distinct, "count": count}
    arrays["area"] = area / 1e4
    return {"data": arrays, "inits": {"reported": GRID_START}, "metric": "dense_e"}


def _naive(y):
    """Count, by animal and detector, the occasions up to and including a first capture there."""
    return np.where(y.any(axis=1), y.argmax(axis=1) + 1, y.shape[1])


def bears_stan(data):
    traps, y = _arrays(data)
    cells, area = _cells(traps, *BEARS_MASK, park())
    half_square = cdist(traps, cells) ** 2 / 2
    male = (data.animals["sex"] == "M").to_numpy()
    arrays = {
        "M": len(cells),
        "K": len(traps),
        "S": y.shape[1],
        "F": (~male).sum(),
        "G": male.sum(),
    }
    arrays |= {"half_square": half_square, "area": area / 1e6}
    for sex, own in (("f", y[~male]), ("m", y[male])):
        first = own.any(axis=1)
        later = own.sum(axis=1) - first
        arrays[f"naive_{sex}"] = _naive(own) - first
        arrays[f"marked_{sex}"] = y.shape[1] - _naive(own) - later
        arrays[f"square_{sex}"] = own.sum(axis=1) @ half_square
        arrays[f"hits_{sex}"] = [first.sum(), later.sum()]
    return {"data": arrays, "inits": {"reported": BEARS_START}, "metric": "dense_e"}


def _augmented(traps, y, size, places):
    """Add animals that were never caught, of which half start as real, at some `places`."""
    counts = y.sum(axis=1)
    added = size - len(y)
    caught_at = cdist(counts @ traps / counts.sum(axis=1, keepdims=True), places).argmin(axis=1)
    rng = np.random.default_rng(0)
    centres = places[np.append(caught_at, rng.integers(len(places), size=added))]
    arrays = {"y": np.pad(counts, ((0, added), (0, 0))), "traps": traps, "S": y.shape[1]}
    arrays["z"] = [1] * len(y) + [None] * added
    return arrays, {"s": centres, "z": [None] * len(y) + rng.integers(2, size=added).tolist()}


def grid_nimble(data):
    traps, y = _arrays(data)
    buffer = GRID_MASK[0]
    arrays, inits = _augmented(traps, y, 180, _cells(traps, buffer, 10)[0])
    low, high = traps.min(axis=0) - buffer, traps.max(axis=0) + buffer
    arrays |= {"low": low, "high": high, "area": np.prod(high - low) / 1e4}
    job = {"data": arrays, "inits": inits | {"b": GRID_START}, "step": 30, "sds": [0.1, 0.12, 0.03]}
    return job | {"warm": 2000, "kept": 20_000, "thin": 2}


def bears_nimble(data, side=100):
    traps, y = _arrays(data)
    places = _cells(traps, BEARS_MASK[0], side)[0]
    places = places[Outline(park()).contains_points(places)]
    size = 750
    arrays, inits = _augmented(traps, y, size, places)
    low = places.min(axis=0) - side / 2
    index = ((places - low) // side).astype(int)
    habitat = np.zeros(index.max(axis=0) + 1, int)
    habitat[*index.T] = 1
    added = size - len(y)
    arrays |= {"habitat": habitat, "low": low, "side": side, "area": len(places) * side**2 / 1e6}
    arrays["naive"] = np.pad(_naive(y), ((0, added), (0, 0)), constant_values=y.shape[1])
    arrays["male"] = (data.animals["sex"] == "M").astype(int).tolist() + [None] * added
    inits |= {"male": [None] * len(y) + [0] * added, "b": BEARS_START}
    job = {"data": arrays, "inits": inits, "step": 2000, "sds": [0.1, 0.1, 0.1, 0.1, 0.03, 0.1]}
    return job | {"warm": 2000, "kept": 20_000, "thin": 2}


def array_model(side, seed=1):
    """Simulate a square array, with about an animal and 50 cells for each detector."""
    xy = 100.0 * np.array(list(itertools.product(range(side), repeat=2)))
    detectors = pd.DataFrame(xy, columns=["x", "y"]).rename_axis("detector")
    layout = cr.read_spatial(None, detectors, "proximity", n_occasions=10)
    data = cr.Spatial(layout).simulate({"D": 1.0, "g0": 0.1, "sigma": 70}, seed)
    return cr.Spatial(data, mask=cr.Mask(280, 16))


def coarsest(model, buffers, spacings):
    """Tabulate how far each mask moves the maximum, in sds, beside a wide and fine one."""
    from bayescr.inference.maximum_likelihood.mle import find_maximum

    best = find_maximum(model.problem.on_mask((2 * max(buffers), min(spacings) / 3)), starts=1)
    sds = np.sqrt((best.axes**2 / best.curvature).sum(axis=1))
    rows = []
    for mask in itertools.product(buffers, spacings):
        problem = model.problem.on_mask(mask)
        shift = np.abs(find_maximum(problem, starts=1).values - best.values) / sds
        rows.append(
            (*mask, int(problem.space.mask_in_words.split()[0].replace(",", "")), shift.max())
        )
    table = pd.DataFrame(rows, columns=["buffer", "spacing", "cells", "shift"])
    return table[table["shift"] < KEPT].sort_values("cells")


if __name__ == "__main__":
    with quietly():
        print(coarsest(grid_model(grid_data()), range(80, 121, 10), range(20, 46, 5)).head(3))
        print(
            coarsest(
                bears_model(bears_data()), range(5000, 8001, 1000), range(1000, 2401, 200)
            ).head(3)
        )
