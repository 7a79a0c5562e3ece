"""The spatial likelihood, written out for each animal, occasion, detector and cell."""

from collections import Counter

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

SHAPES = {
    "HN": lambda d, z: np.exp(-(d**2) / 2),
    "EX": lambda d, z: np.exp(-d),
    "HR": lambda d, z: -np.expm1(-(d**-z)),
}


def cells(detectors, buffer, spacing):
    """secr's mask."""
    xy = detectors[["x", "y"]].to_numpy()
    ends = zip(xy.min(axis=0) - buffer + spacing / 2, xy.max(axis=0) + buffer, strict=True)
    x, y = np.meshgrid(*(np.arange(*end, spacing) for end in ends))
    points = np.column_stack([x.ravel(), y.ravel()])
    return points[cdist(points, xy).min(axis=1) <= buffer]


def history_chance(kind, curve, distances, effort, y, end, parameters):
    """The chance of one history, by cell. `parameters` takes an occasion, a detector and a state."""
    chance = np.ones(len(distances))
    for s in range(end):
        hazards = np.zeros(distances.shape)
        for k in np.flatnonzero(effort[:, s]):
            state = {
                "marked": y[:s].any(),
                "marked_here": y[:s, k].any(),
                "td": s > 0 and y[s - 1].any(),
                "td_here": s > 0 and y[s - 1, k] > 0,
            }
            g0, sigma, z = parameters(s, k, state)
            value = g0 * SHAPES[curve[-2:]](distances[:, k] / sigma, z)
            hazards[:, k] = value if len(curve) == 3 else -np.log1p(-value)
        rates = hazards * effort[:, s]
        if kind == "multi" and y[s].any():
            chance *= (
                -np.expm1(-rates.sum(axis=1))
                * (rates @ y[s])
                / np.maximum(rates.sum(axis=1), 1e-300)
            )
        elif kind == "multi":
            chance *= np.exp(-rates.sum(axis=1))
        elif kind == "proximity":
            chance *= np.where(y[s], -np.expm1(-rates), np.exp(-rates)).prod(axis=1)
        elif kind == "count":
            chance *= stats.poisson.pmf(y[s], rates).prod(axis=1)
        else:
            p = -np.expm1(-hazards)
            chance *= (
                special.comb(effort[:, s], y[s]) * p ** y[s] * (1 - p) ** (effort[:, s] - y[s])
            ).prod(axis=1)
    return chance


def log_likelihood(data, curve, buffer, spacing, parameters, density=None, classes=((1, {}),)):
    """Without a `density`, the conditional form. A class is its share, and a dict of its traits.

    `parameters` takes a dict of all the variables. `density` takes one too, with the cells' x and y.
    """
    total = 0
    for number, (session, effort) in enumerate(zip(data.sessions, data.effort, strict=True)):
        detectors = data.detectors[data.detectors["session"] == session].reset_index(drop=True)
        points = cells(detectors, buffer, spacing)
        distances = cdist(points, detectors[["x", "y"]])
        sites = detectors.to_dict("records")

        def integral(
            y,
            end,
            traits,
            complement=False,
            number=number,
            effort=effort,
            points=points,
            distances=distances,
            sites=sites,
        ):
            def own(s, site, state):
                when = {"Session": number, "time": s + 1}
                return parameters({**sites[site], **traits, **state, **when})

            chance = history_chance(data.kind, curve, distances, effort, y, end, own)
            place = {"x": points[:, 0], "y": points[:, 1], "Session": number}
            weight = 1 if density is None else density(traits | place)
            return (weight * (1 - chance if complement else chance)).sum() * spacing**2 / 1e4

        never = np.zeros(effort.T.shape, int)
        histories = Counter()
        animals = data.animals[data.animals["session"] == session]
        for animal in animals.to_dict("records"):
            rows = data.captures.query("session == @session and id == @animal['id']")
            y = never.copy()
            y[
                rows["occasion"] - 1,
                [list(detectors["detector"]).index(k) for k in rows["detector"]],
            ] = rows["count"]
            end = rows["occasion"].max() if rows["dead"].any() else len(y)
            histories[y.tobytes(), end] += 1
            known = {name: value for name, value in animal.items() if value == value}
            possible = [
                (share, c)
                for share, c in classes
                if all(known.get(n, v) == v for n, v in c.items())
            ]
            total += np.log(sum(share * integral(y, end, known | c) for share, c in possible))
            if density is None:
                total -= np.log(
                    sum(share * integral(never, len(y), known | c, True) for share, c in classes)
                )
        if density is None:
            total += special.gammaln(len(animals) + 1)
        else:
            total -= sum(share * integral(never, len(never), c, True) for share, c in classes)
        total -= sum(special.gammaln(n + 1) for n in histories.values())
    return total
