"""Find the mask on which to fit a spatial model: from a pilot, and then from the fit itself."""

from collections.abc import Callable

import numpy as np

from bayescr._typing import Array
from bayescr.problem import Problem

# From this cost of a gradient on, a fit takes far longer than a pilot and its check.
_COSTLY = 100_000


def on_better_mask(problem: Problem, values: Array) -> Problem | None:
    """Return the problem on a better mask, if these fitted values need one that can be chosen."""
    space = problem.likelihood.space
    return None if space is None else problem.on_other_mask(space.judged(values).better)


def on_suitable_mask(problem: Problem, pilot: Callable[[Problem], Array]) -> Problem:
    """Choose what is open of any mask at a `pilot`'s values, which may save a second run."""
    space = problem.likelihood.space
    if space is None or not any(space.resolution):
        return problem
    problem = problem.on_other_mask(space.proposed(pilot(problem))) or problem
    while problem.likelihood.cost > _COSTLY:
        better = on_better_mask(problem, pilot(problem))
        if better is None:
            break
        problem = better
    return problem


def normal_draws(problem: Problem) -> Array:
    """Draw from the normal approximation at the posterior's mode."""
    from bayescr.inference.posterior.reparameterisation import preconditioned_density

    density, _ = preconditioned_density(problem)
    return density.values(np.random.default_rng(0).standard_normal((100, density.size)))
