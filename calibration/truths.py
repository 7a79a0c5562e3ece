"""Draw the true values of a study from the priors that its model is then given."""

import numpy as np


def from_priors(rng, normals):
    truth = {label: rng.normal(*moments) for label, moments in normals.items()}
    return truth, {label: f"Normal({mean}, {sd})" for label, (mean, sd) in normals.items()}


def population_sizes(rng, n=None, most=20_000):
    """Draw from a 1/N prior that is cut to 20 and `most`."""
    sizes = np.arange(20, most + 1)
    return rng.choice(sizes, n, p=1 / sizes / (1 / sizes).sum())
