"""Test whether the parts of a joint model agree about what they share.

It is the likelihood-ratio test of the joint model against its parts fitted separately:

    2 (sum over parts of max log L_part - max log L) ~ chi-squared,

with as many degrees of freedom as the parts can estimate beyond the joint model. The effects of a
shared random term count as free coefficients, so that the parts may also disagree about single
years. Every other random term keeps its normal distribution, at its fitted sigma.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayescr._typing import Array
from bayescr.inference.maximum_likelihood.identifiability import unit_basis
from bayescr.inference.optimisation.optimise import Objective, in_basis, is_flat, maximise
from bayescr.problem import Problem

# With more coefficients and effects than this, the test would take longer than the fit.
_MOST_VALUES = 400


@dataclass(frozen=True)
class Disagreement:
    """A likelihood-ratio statistic, its degrees of freedom, and its p-value."""

    statistic: float
    df: int
    p_value: float


def disagreement(problem: Problem, centre: Array, c_hat: float = 1) -> Disagreement | None:
    """Make the test from a fit's typical values. Return None if there is nothing to test."""
    design = problem.design
    combination = problem.combination
    if combination is None or not combination.is_testable or design.size > _MOST_VALUES:
        return None
    origin = centre[: design.size].copy()
    shared_terms = {name for name in combination.shared if name in design.terms}
    for name in design.parameters.keys() & set(combination.shared):
        shared_terms |= {term.name for term in design.parameters[name].random}

    identity = np.eye(design.size)
    n_effects = design.effects.stop - design.effects.start
    from_noise = np.zeros((design.size, design.size))
    from_noise[design.effects, design.effects] = design.effects_of(origin, np.eye(n_effects)).T
    free = [identity[:, design.estimated] @ unit_basis(problem)]
    penalised = [np.zeros((design.size, 0))]
    for name, placed in design.terms.items():
        if name in shared_terms:
            free.append(identity[:, placed.effects] * design.unit_size(placed))
        else:
            penalised.append(from_noise[:, placed.effects])
            origin[placed.effects] = 0
    basis = np.hstack([*free, *penalised])
    n_free = sum(block.shape[1] for block in free)
    if not np.isfinite(problem.likelihood(origin)[0]):
        return None

    value, rank, best = _maximum(
        in_basis(problem.likelihood, origin, basis), n_free, np.zeros(basis.shape[1])
    )
    statistic = -2 * value
    df = -rank
    for factor in combination.factors.values():
        value, rank, _ = _maximum(in_basis(factor, origin, basis), n_free, best)
        statistic += 2 * value
        df += rank
    if df < 1:
        return None
    statistic = max(statistic, 0) / c_hat
    return Disagreement(statistic, df, float(special.chdtrc(df, statistic)))


def _maximum(likelihood: Objective, n_free: int, start: Array) -> tuple[float, int, Array]:
    """Maximise, with standard normal priors after the first `n_free` coordinates.

    Return the height, the number of free directions that the data determine, and the point.
    """
    is_noise = np.arange(len(start)) >= n_free

    def objective(x: Array) -> tuple[float, Array]:
        value, gradient = likelihood(x)
        noise = x * is_noise
        return value - noise @ noise / 2, gradient - noise

    peak = maximise(objective, start, 1e-6, 10)
    n_flat = int(is_flat(np.linalg.eigvalsh(peak.information)).sum())
    return peak.value, n_free - n_flat, peak.x
