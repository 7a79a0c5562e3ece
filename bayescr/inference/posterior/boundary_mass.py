"""Find posterior mass that a wide prior puts on a boundary, where the chains did not go.

Once a probability is as good as 0 or 1, the likelihood is flat in its coefficient. A wide prior can
make that plateau heavy, however low it lies. It has no mode, and a chain may never reach it.

The mass around the mode is Laplace's approximation. That of a plateau is the same over the other
coefficients, times a numerical integral along the one that goes to the boundary.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescr._typing import Array
from bayescr.data.pooling import distinct
from bayescr.design.parameter import Parameter
from bayescr.design.priors.density_kernel import FORM, LOGISTIC, LOWER, NORMAL, UPPER, A, B
from bayescr.design.priors.distributions import compiled_table
from bayescr.inference.optimisation.optimise import in_basis, maximise
from bayescr.inference.posterior.density import Density, distributions
from bayescr.inference.posterior.reparameterisation import starting_prior_values
from bayescr.problem import Problem

# A plateau begins where a coefficient adds this much to a linear predictor.
_EDGE = 7.0
# The least share that matters, and how many times less of the draws counts as missing it.
_MATTERS, _MISSED = 0.01, 5
# With at most this many coefficients every plateau is weighed, and with more than that none is.
_FEW_COEFFICIENTS, _MOST_COEFFICIENTS = 20, 300
# The most design rows and draws in the quick test.
_ROWS, _DRAWS = 50, 200


@dataclass(frozen=True)
class Plateau:
    """The share of the posterior in which a coefficient lies beyond `edge`, away from 0."""

    label: str
    edge: float
    share: float


class _Candidate(NamedTuple):
    """A direction in the values towards a plateau, and the share of the draws that are on it.

    The `edge` is in the first coefficient that the direction moves, which it moves by 1.
    """

    direction: Array
    edge: float
    seen: float


@np.errstate(all="ignore")  # The values tried are extreme on purpose.
def missed_plateaus(problem: Problem, values: Array) -> list[Plateau]:
    """Weigh each plateau against the mode, and return those that the draws `values` miss."""
    design = problem.design
    if design.n_coefficients > _MOST_COEFFICIENTS:
        return []
    candidates = list(_candidates(problem, values))
    if not candidates:
        return []
    plain = Density(design, problem.likelihood)
    median = np.median(values, axis=0)
    u = starting_prior_values(problem)
    u[: design.n_fixed] = design.independent_in_support(median)
    for placed in design.terms.values():
        u[placed.sigma] = median[placed.sigma]
    axes = np.eye(design.size, design.n_coefficients)
    mode, mode_mass = _laplace(plain, plain.unconstrain(u)[0], axes)
    found = []
    for candidate in candidates:
        share = float(special.expit(_log_mass(plain, candidate, u, mode, axes) - mode_mass))
        if share > max(_MATTERS, _MISSED * candidate.seen):
            label = design.labels[np.flatnonzero(candidate.direction)[0]]
            found.append(Plateau(label, candidate.edge, share))
    # Several directions may lead to one plateau, and the largest share then stands.
    found.sort(key=lambda plateau: plateau.share)
    largest = {(plateau.label, plateau.edge): plateau for plateau in found}
    return sorted(largest.values(), key=lambda plateau: -plateau.share)


def _log_mass(plain: Density, candidate: _Candidate, u: Array, mode: Array, axes: Array) -> float:
    """Return the log of a plateau's mass. `u` is a typical point, and `mode` is in y."""
    direction, edge, _ = candidate
    moved = np.flatnonzero(direction)
    first = moved[0]
    start = u + direction * (edge - u[first])
    outwards = edge * direction
    if not min(_steps_in_support(plain, start, sign * outwards) for sign in (-1, 1)) > 0.01:
        return -np.inf
    guess = np.where(direction != 0, plain.unconstrain(start)[0], mode)
    best, log_mass_across = _laplace(plain, guess, np.delete(axes, first, axis=1))
    # The line goes on from the best values of the other coefficients that it moves.
    start[moved[1:]] = plain.values(best[None])[0, moved[1:]]
    end = 1 + min(1e6, 0.999 * _steps_in_support(plain, start, outwards))
    line = edge * np.geomspace(1, end, 100)
    points, slopes = plain.unconstrain(start + np.outer(line - edge, direction))
    logs = np.array([plain(np.where(direction != 0, point, best))[0] for point in points])
    logs -= np.log(np.abs(slopes[:, moved])).sum(axis=1)
    width = abs(np.trapezoid(np.exp(logs - logs[0]), line) / slopes[0, first])
    return log_mass_across + np.log(width)


def _laplace(plain: Density, y: Array, axes: Array) -> tuple[Array, float]:
    """Return the mode along some axes, and the log of the mass about it."""
    if not axes.size or not np.isfinite(plain(y)[0]):
        return y, plain(y)[0]
    peak = maximise(in_basis(plain, y, axes), np.zeros(axes.shape[1]), 0.01, 30, far=False)
    sizes = np.maximum(np.abs(np.linalg.eigvalsh(peak.information)), 1e-8)
    return y + axes @ peak.x, peak.value - np.log(sizes / (2 * np.pi)).sum() / 2


def _extent(prior: Array) -> float:
    """Return how far from 0 a prior has any mass to speak of."""
    scales = {NORMAL: 3.0, LOGISTIC: 6.0}.get(int(prior[FORM]), np.inf)
    return min(abs(prior[A]) + scales * prior[B], np.abs(prior[[LOWER, UPPER]]).max())


def _steps_in_support(plain: Density, u: Array, step: Array) -> float:
    """Return how many steps the priors' supports allow."""
    moved = np.flatnonzero(step)
    bounds = plain.priors[moved, np.where(step[moved] > 0, UPPER, LOWER)]
    return float(((bounds - u[moved]) / step[moved]).min())


def _directions(parameter: Parameter) -> Array:
    """Return each coefficient's axis, and the moves that raise one level or class alone.

    The baseline of a factor needs its intercept and its contrasts to move together.
    """
    matrix = parameter.encoder.matrix
    rows = parameter.rows[parameter.free]
    size = matrix.shape[1]
    groupings = [rows[name].factorize()[0] for name in rows] + [distinct(matrix.T, len(matrix))[0]]
    levels = [np.eye(group.max() + 1)[group] for group in groupings if 0 < group.max() < size]
    members = np.hstack([np.zeros((len(matrix), 0)), *levels])
    moves = np.linalg.lstsq(matrix, members)[0]
    moves = moves[:, np.abs(matrix @ moves - members).max(axis=0) < 1e-8]
    moves = np.vstack([np.eye(size), np.where(np.abs(moves) < 1e-10, 0, moves).T])
    # Scale each so that its first change is 1, and drop repeats.
    moves /= moves[np.arange(len(moves)), (moves != 0).argmax(axis=1), None]
    return moves[np.sort(np.unique(moves.round(8) + 0, axis=0, return_index=True)[1])]


def _candidates(problem: Problem, values: Array) -> Iterator[_Candidate]:
    """Yield the plateaus that no quick test clears."""
    design = problem.design
    some = values[:: math.ceil(len(values) / _DRAWS)]
    median = np.median(some, axis=0)
    priors = compiled_table(distributions(design)[: design.n_fixed])
    for name, parameter in design.parameters.items():
        at = design.fixed[name]
        inverse = parameter.link.inverse if parameter.link.top == 1 else special.expit
        # The default priors are never wide, and only the others have a loading of 1.
        prior = design.priors[name]
        not_default = np.diag(prior.loading) == 1
        not_default &= np.isnan(design.held_or_nan(parameter.labels))
        # A prior on a probability itself is not wide by accident.
        not_default[list(prior.on_real_values)] = False
        if not not_default.any():
            continue
        for move in _directions(parameter):
            direction = np.pad(move, (at.start, design.size - at.stop))
            first = np.flatnonzero(direction)[0]
            change = (parameter.matrix @ move).round(8)
            extent = _extent(priors[first])
            if not (not_default[move != 0].all() and extent * np.abs(change).max() > _EDGE):
                continue
            rows = np.flatnonzero(change)[:_ROWS]
            real = inverse(some[:, at] @ parameter.matrix[rows].T)
            # The log of the most by which the prior's width can favour a plateau.
            log_gain = np.log(max(priors[first, B], min(extent, 1e3)) / some[:, first].std())
            for edge in np.array([-_EDGE, _EDGE]) / np.abs(change).max():
                seen = float(np.mean(values[:, first] / edge > 1))
                boundary = parameter.link.sign * edge * change[rows] > 0
                z = (boundary - real.mean(axis=0)) / real.std(axis=0)
                # Half the fall in log-likelihood that a normal would have, to be on the safe side.
                near = not log_gain - (z**2).min() / 4 < np.log(_MATTERS)
                # That fall is slower along a curved ridge, which a small model can afford to seek.
                near |= design.n_coefficients <= _FEW_COEFFICIENTS
                if near and seen < 1 / _MISSED and _is_flat(problem, median, direction, edge):
                    yield _Candidate(direction, float(edge), seen)


def _is_flat(problem: Problem, median: Array, direction: Array, edge: float) -> bool:
    """Say whether the likelihood has levelled off, well beyond the edge."""
    here = median[np.flatnonzero(direction)[0]]
    far, further = (problem.likelihood(median + direction * (k * edge - here))[0] for k in (3, 4))
    return bool(abs(far - further) < 0.1)
