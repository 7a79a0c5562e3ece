"""Refine the grid of a trait that changes with time, until a finer one no longer matters.

The grid is settled when the model is made, near the likelihood's maximum. So a posterior, a maximum
and a saved fit all have the same one.
"""

from dataclasses import replace

import numpy as np

from bayescr._typing import Array
from bayescr.inference.maximum_likelihood.identifiability import unit_basis
from bayescr.inference.optimisation.optimise import climb, in_basis
from bayescr.problem import Problem

_MOST_LEVELS = 4
# The error in the log-likelihood that no longer matters.
_TOLERANCE = 0.02
# A normal prior with this sd on the link scale keeps the search from running off in sparse data.
_SEARCH_SD = 2.0


def with_fine_trait_grid(problem: Problem) -> Problem:
    """Return the problem on the first grid that is fine enough, or else on the finest."""
    if not problem.traits:
        return problem
    values = problem.start
    for level in range(1, _MOST_LEVELS + 1):
        values = _near_maximum(problem, values)
        if not problem.missing_error(values[None]) > _TOLERANCE:
            break
        problem = problem.rebuild(replace(problem.options, trait_grid_level=level))
    return problem


def _near_maximum(problem: Problem, start: Array) -> Array:
    """Climb in the fixed coefficients."""
    design = problem.design
    basis = np.zeros((design.size, len(design.estimated)))
    basis[design.estimated] = unit_basis(problem)
    if not basis.size:
        return start
    likelihood = in_basis(problem.likelihood, start, basis)

    def penalised(x: Array) -> tuple[float, Array]:
        value, gradient = likelihood(x)
        return value - x @ x / (2 * _SEARCH_SD**2), gradient - x / _SEARCH_SD**2

    return start + basis @ climb(penalised, np.zeros(basis.shape[1]))
