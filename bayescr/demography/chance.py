"""One year of a population of whole animals, each of which lives, dies and breeds by chance."""

import numpy as np

from bayescr._typing import Array

# A population stops growing here, before its numbers would overflow.
MOST_ANIMALS = 1e12


def next_year(
    numbers: Array,
    survival: Array,
    recruitment: Array,
    immigration: Array,
    rng: np.random.Generator,
) -> Array:
    """Draw next year's numbers by draw and stage, from matrices by draw, destination and origin."""
    arrivals = np.einsum("dij,dj->di", recruitment, numbers) + immigration
    after = rng.poisson(np.minimum(arrivals, MOST_ANIMALS))
    for origin in range(numbers.shape[1]):
        # Each destination takes its share of the animals that the earlier ones have left.
        left = numbers[:, origin].astype(np.int64)
        share_left = np.ones(len(numbers))
        for to in np.flatnonzero(survival[:, :, origin].any(axis=0)):
            chance = survival[:, to, origin]
            moved = rng.binomial(left, np.clip(chance / np.maximum(share_left, 1e-300), 0, 1))
            after[:, to] += moved
            left -= moved
            share_left -= chance
    return np.minimum(after, MOST_ANIMALS)
