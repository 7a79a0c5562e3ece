"""Find what the data cannot separate.

The likelihood depends on the coefficients only through the probabilities of the outcomes that
the study could have had. The rank of their Jacobian at an arbitrary interior point counts the
estimable parameters, and its null space shows which are confounded. Neither an estimate on a
boundary nor an outcome that happened not to occur affects it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayescr._typing import Array
from bayescr.batches import batches
from bayescr.design.design import Rows
from bayescr.problem import Problem

_STEP = 1e-4
# The most effects of years that are examined as if they were coefficients.
_MOST_EFFECTS = 400


def unit_basis(problem: Problem) -> Array:
    """Return directions for the `estimated` values that each move the link scale by about 1."""
    design = problem.design
    blocks = [design.orthonormal(name)[1] * design.step(name) for name in design.parameters]
    blocks += [0.2 * np.eye(len(covariate.labels)) for covariate in design.imputed.values()]
    free = [placed for placed in design.integrated if placed.sigma not in design.held]
    return linalg.block_diag(*blocks, np.diag([design.unit_size(placed) for placed in free]))


def slopes(function: Callable[[Array], Array], point: Array, directions: Array) -> Array:
    """Differentiate a function of rows of values along each column of `directions`."""
    steps = directions.T * _STEP
    return (function(point + steps) - function(point - steps)) / (2 * _STEP)


def has_share_in(gradient: Array, chosen: Array, tolerance: float) -> Array:
    """Say which columns have over a share `tolerance` of their norm in the chosen rows."""
    return np.linalg.norm(gradient[chosen], axis=0) > tolerance * np.linalg.norm(gradient, axis=0)


@dataclass(frozen=True)
class Confounding:
    """Directions at a point, of which the first `rank` change the likelihood."""

    point: Array
    directions: Array
    rank: int

    def affects(self, function: Callable[[Array], Array]) -> Array | bool:
        """Say which results of a function of values cannot be estimated."""
        null = np.arange(self.directions.shape[1]) >= self.rank
        if not null.any():
            return False
        return has_share_in(slopes(function, self.point, self.directions), null, 1e-5)


def find_confounding(problem: Problem) -> Confounding:
    """Examine a model's fixed coefficients."""
    design = problem.design
    rng = np.random.default_rng(0)
    at = design.estimated
    size = len(at)
    basis = np.zeros((design.size, size))
    basis[at] = unit_basis(problem)
    start = problem.start
    if size == 0:
        return Confounding(start, basis, 0)
    jitter = basis @ rng.normal(0, 0.5 / np.sqrt(size), size)
    for placed in design.terms.values():
        jitter[placed.effects] = rng.normal(0, 0.3 * design.unit_size(placed), placed.term.size)
    for name, own in design.given.items():
        jitter[own] = rng.normal(0, 0.3 * design.step(name), own.stop - own.start)
    points = (start + jitter / 2**k for k in range(60))
    point = next((each for each in points if np.isfinite(problem.likelihood(each)[0])), start)

    rows = _mixed_rows(problem, point, at, rng) @ basis[at]
    # The known values of a covariate settle its distribution.
    known = [np.eye(size)[np.isin(at, np.r_[design.fixed[name]])] for name in design.imputed]
    rows = np.vstack([rows, *known])
    axes, rank = _axes_and_rank(rows)
    if rank < size:  # The observed outcomes usually settle it, and cost less.
        possible = _mixed_rows(problem, point, at, rng, unobserved=True) @ basis[at]
        axes, rank = _axes_and_rank(_on_one_scale(rows, possible))
    return Confounding(point, basis @ axes.T, rank)


def find_weakly_identified(problem: Problem, fixed: Confounding) -> Confounding:
    """Find the real values that only the distribution of the years' random effects identifies.

    These would be confounded if each year had a coefficient of its own, as the last survival is
    when capture varies by year too.
    """
    design = problem.design
    point = fixed.point
    rng = np.random.default_rng(0)
    terms = [
        placed
        for placed in design.terms.values()
        if placed.term.size and placed.term.plain and {"time", "session"} & {*placed.term.levels}
    ]
    if not 0 < sum(placed.term.size for placed in terms) <= _MOST_EFFECTS:
        return Confounding(point, fixed.directions[:, :0], 0)
    coefficients = design.estimated[design.estimated < design.of_covariates.start]
    n = len(coefficients)
    at = np.r_[(coefficients, *(placed.effects for placed in terms))]
    sizes = [np.full(placed.term.size, design.unit_size(placed)) for placed in terms]
    basis = np.zeros((design.size, len(at)))
    basis[at] = linalg.block_diag(unit_basis(problem)[:n, :n], np.diag(np.concatenate(sizes)))
    # An intercept can be traded against its effects without a change in any real value.
    grams = (_gram(design.rows(name), basis) for name in design.parameters)
    eigenvalues, axes = np.linalg.eigh(sum(grams))
    changes_nothing = eigenvalues < 1e-10 * eigenvalues[-1]
    idle, moving = axes[:, changes_nothing], axes[:, ~changes_nothing]
    rows = _mixed_rows(problem, point, at, rng) @ basis[at] @ moving
    axes, rank = _axes_and_rank(rows)
    if rank < moving.shape[1]:
        possible = _mixed_rows(problem, point, at, rng, unobserved=True) @ basis[at] @ moving
        axes, rank = _axes_and_rank(_on_one_scale(rows, possible))
    null = moving @ axes[rank:].T
    # Of the ways to make each change, take the one that leaves the coefficients alone.
    null -= idle @ np.linalg.lstsq(idle[:n], null[:n], 1e-8)[0]
    return Confounding(point, np.hstack([basis, basis @ null]), len(at))


def _gram(rows: Rows, basis: Array) -> Array:
    """Return the inner products of the changes that some directions make in linear predictors."""
    gram = np.zeros((basis.shape[1],) * 2)
    for at in batches(np.flatnonzero(np.isnan(rows.fixed)), basis.shape[1]):
        change = rows.predictor(basis.T, at)
        gram += change @ change.T / len(rows.fixed)
    return gram


def _mixed_rows(
    problem: Problem, point: Array, at: Array, rng: np.random.Generator, unobserved: bool = False
) -> Array:
    """Return random mixes of the Jacobian's rows, enough of them to have its rank."""
    return problem.likelihood.mixed_scores(point, len(at) + 10, rng, unobserved)[:, at]


def _on_one_scale(*blocks: Array) -> Array:
    """Stack blocks of rows, scaled so that none drowns another."""
    return np.vstack([block / max(np.abs(block).max(), 1) for block in blocks])


def _axes_and_rank(rows: Array) -> tuple[Array, int]:
    """Return a matrix's right singular vectors as rows, and its numerical rank."""
    _, singular, axes = np.linalg.svd(rows, full_matrices=False)
    return axes, int((singular > 1e-11 * max(singular[0], 1)).sum())
