"""The compiled likelihood of recaptures with a trait that follows an AR(1), and its gradient.

Over an interval the trait *moves* from x to Normal(shift + slope * x, variance). A measurement
settles it, so a history falls into independent *stretches*, each from one measurement to the next
or to the end. Within a stretch the trait is summed over a grid by the forward algorithm:

    chance of a stretch = dying + factor * sum over points k of forward_k * ending_k.

`ending` is the chance of surviving and the density of the next measurement; or else the chance of
never being caught again, which all the animals of a kind share.

Survival, capture, the sd and the persistence are the entries of a circuit of leaves. Its own kernel
computes them, and carries their adjoints back to the coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescr._typing import Array
from bayescr.compiled.entry_points import (
    ADJOINT,
    FORWARD,
    Indices,
    Integer,
    Matrix,
    Table,
    Vector,
    call,
    entry_point,
    unpack,
)
from bayescr.compiled.jit import FAST, helper, inlined
from bayescr.compiled.math_kernel import exp_and_expm1
from bayescr.likelihoods.kernel import ENTRIES

# The task of filling `unit_logs`, without a gradient.
VALUES_ONLY = 2
# The chances that each kind has on each occasion, at each point of the grid. Those of capture are
# in the order of the events: missed, caught, and marked, whose chance is 1.
N_CHANCES = 5
MISSED, CAUGHT, MARKED, SURVIVING, DYING = range(N_CHANCES)
# A move: the rows of the means before and after it, and the entries of its persistence and its sd.
MEAN_BEFORE, MEAN_AFTER, PERSISTENCE, SD = range(4)
_SHIFT, _SLOPE, _VARIANCE = range(3)
# A stretch: its unit and kind; its first and last occasions on the grid; the move that leads there;
# the entries of its `dying` and of its two factors; and how it ends.
UNIT, KIND, FIRST, LAST, MOVE_IN, OWN_DYING, OWN_SURVIVAL, OWN_CAPTURE, ENDING = range(9)
MEASURED, RELEASED, REMOVED = range(3)
# The rows of `vectors` that are no step of the forward algorithm.
SPARE_VECTORS = 4


class State(NamedTuple):
    """A study's arrays, and then what one thread reads and writes."""

    grid: Vector
    # By kind, occasion, chance and point of the grid: an entry. By kind and interval: a move.
    entries: Indices
    move_of: Table
    moves: Table
    # The design matrix of the trait's mean, whose last column is its fixed values.
    mean_matrix: Matrix
    mean_start: Integer
    stretches: Table
    # By stretch: the measurements that begin and end it.
    measurements: Matrix
    events: Table
    counts: Vector

    # The circuit's kernel, with a state that writes `chances` and one that reads `log_adjoints`.
    sweep: Integer
    leaves_forward: Integer
    leaves_backward: Integer
    values: Vector
    gradient: Vector
    unit_logs: Vector
    chances: Vector
    log_adjoints: Vector
    # Each of these has its numbers in its first half, and their adjoints in the second.
    means: Vector
    normals: Matrix
    transitions: Matrix
    never_again: Matrix
    vectors: Matrix


@helper(FAST)
def _spread(grid: Array, mean: float, variance: float, shares: Array) -> None:
    """Share a normal distribution out over the grid."""
    step = grid[1] - grid[0]
    nearest = min(max(round((mean - grid[0]) / step), 0.0), len(grid) - 1.0) * step + grid[0]
    least = (nearest - mean) ** 2
    total = 0.0
    for k in range(len(grid)):
        # The cap keeps the products of such numbers from becoming denormal, which is slow.
        shares[k] = exp_and_expm1(max((least - (grid[k] - mean) ** 2) / (2 * variance), -150.0))[0]
        total += shares[k]
    for k in range(len(grid)):
        shares[k] /= total


@helper(FAST)
def _spread_back(state: State, move: int, origin: float, shares: Array, adjoints: Array) -> None:
    """Carry the adjoints of a move's shares from an origin back to the move."""
    normal, back = state.normals[move], state.normals[len(state.moves) + move]
    mean, variance = normal[_SHIFT] + normal[_SLOPE] * origin, normal[_VARIANCE]
    usual = 0.0
    for k in range(len(shares)):
        usual += shares[k] * adjoints[k]
    first = second = 0.0
    for k in range(len(shares)):
        term = shares[k] * (adjoints[k] - usual) * (state.grid[k] - mean)
        first += term
        second += term * (state.grid[k] - mean)
    back[_SHIFT] += first / variance
    back[_SLOPE] += first / variance * origin
    back[_VARIANCE] += second / (2 * variance * variance)


@inlined(FAST)
def _entries(state: State, kind: int, occasion: int, chance: int) -> Array:
    """Return the entries of one chance over the grid."""
    n_points, n_occasions = len(state.grid), state.events.shape[1]
    start = ((kind * n_occasions + occasion) * N_CHANCES + chance) * n_points
    return state.entries[start : start + n_points]


@helper(FAST)
def _prepare_moves(state: State) -> None:
    """Write the means, each move's normal distribution, and its matrix over the grid."""
    n_means, n_terms = state.mean_matrix.shape[0], state.mean_matrix.shape[1] - 1
    for row in range(n_means):
        state.means[row] = state.mean_matrix[row, n_terms]
        state.means[n_means + row] = 0.0
        for j in range(n_terms):
            state.means[row] += state.mean_matrix[row, j] * state.values[state.mean_start + j]
    n_moves, n_points = len(state.moves), len(state.grid)
    for move in range(n_moves):
        own, normal = state.moves[move], state.normals[move]
        slope, sd = state.chances[own[PERSISTENCE]], state.chances[own[SD]]
        normal[_SHIFT] = state.means[own[MEAN_AFTER]] - slope * state.means[own[MEAN_BEFORE]]
        normal[_SLOPE] = slope
        normal[_VARIANCE] = max(sd * sd * (1 - slope * slope), 1e-100)
        for j in range(3):
            state.normals[n_moves + move, j] = 0.0
        for k in range(n_points):
            row = move * n_points + k
            mean = normal[_SHIFT] + slope * state.grid[k]
            _spread(state.grid, mean, normal[_VARIANCE], state.transitions[row])
            for j in range(n_points):
                state.transitions[n_moves * n_points + row, j] = 0.0


@helper(FAST)
def _moves_back(state: State) -> None:
    """Carry the adjoints of the moves back to the entries and the means."""
    n_moves, n_points, n_means = len(state.moves), len(state.grid), len(state.mean_matrix)
    for move in range(n_moves):
        for k in range(n_points):
            row = move * n_points + k
            adjoints = state.transitions[n_moves * n_points + row]
            _spread_back(state, move, state.grid[k], state.transitions[row], adjoints)
        own, back = state.moves[move], state.normals[n_moves + move]
        slope, sd = state.chances[own[PERSISTENCE]], state.chances[own[SD]]
        state.means[n_means + own[MEAN_AFTER]] += back[_SHIFT]
        state.means[n_means + own[MEAN_BEFORE]] -= slope * back[_SHIFT]
        through_shift = back[_SHIFT] * state.means[own[MEAN_BEFORE]]
        through_variance = 2 * slope * sd * sd * back[_VARIANCE]
        state.log_adjoints[own[PERSISTENCE]] += back[_SLOPE] - through_shift - through_variance
        state.log_adjoints[own[SD]] += 2 * sd * (1 - slope * slope) * back[_VARIANCE]


@helper(FAST)
def _never_again(state: State, kind: int, backward: bool) -> None:
    """Write a kind's chances of never being caught after each occasion, or carry their adjoints."""
    n_points, n_occasions = len(state.grid), state.events.shape[1]
    chances, adjoints = state.chances, state.log_adjoints
    never = state.never_again[kind * n_occasions :]
    never_back = state.never_again[len(state.never_again) // 2 + kind * n_occasions :]
    later, later_back = state.vectors[0], state.vectors[1]
    if not backward:
        for t in range(n_occasions):
            for k in range(n_points):
                never[t, k], never_back[t, k] = 1.0, 0.0
    for step in range(n_occasions - 1):
        t = step if backward else n_occasions - 2 - step
        missed = _entries(state, kind, t + 1, MISSED)
        surviving, dying = _entries(state, kind, t, SURVIVING), _entries(state, kind, t, DYING)
        matrix = state.transitions[state.move_of[kind, t] * n_points :]
        matrix_back = matrix[len(state.moves) * n_points :]
        for j in range(n_points):
            later[j], later_back[j] = chances[missed[j]] * never[t + 1, j], 0.0
        for k in range(n_points):
            unseen = 0.0
            for j in range(n_points):
                unseen += matrix[k, j] * later[j]
            if not backward:
                never[t, k] = chances[dying[k]] + chances[surviving[k]] * unseen
                continue
            adjoints[dying[k]] += never_back[t, k]
            adjoints[surviving[k]] += never_back[t, k] * unseen
            weight = never_back[t, k] * chances[surviving[k]]
            for j in range(n_points):
                matrix_back[k, j] += weight * later[j]
                later_back[j] += weight * matrix[k, j]
        if backward:
            for j in range(n_points):
                adjoints[missed[j]] += later_back[j] * never[t + 1, j]
                never_back[t + 1, j] += later_back[j] * chances[missed[j]]


@helper(FAST)
def _direct(state: State, stretch: Array, before: float, after: float, count: float) -> float:
    """Return the log-likelihood of a stretch of one interval, and add its adjoints."""
    move = stretch[MOVE_IN]
    normal, back = state.normals[move], state.normals[len(state.moves) + move]
    variance = normal[_VARIANCE]
    error = after - normal[_SHIFT] - normal[_SLOPE] * before
    back[_SHIFT] += count * error / variance
    back[_SLOPE] += count * error / variance * before
    back[_VARIANCE] += count * (error * error / variance - 1) / (2 * variance)
    survival, capture = state.chances[stretch[OWN_SURVIVAL]], state.chances[stretch[OWN_CAPTURE]]
    state.log_adjoints[stretch[OWN_SURVIVAL]] += count / survival
    state.log_adjoints[stretch[OWN_CAPTURE]] += count / capture
    height = survival * capture / math.sqrt(2 * math.pi * variance)
    return math.log(height) - error * error / (2 * variance)


@helper(FAST)
def _forward(state: State, stretch: Array, before: float, after: float) -> float:
    """Write the shares that arrive on each occasion and the `ending`, and return their sum."""
    n_points, kind = len(state.grid), stretch[KIND]
    chances, arriving = state.chances, state.vectors[SPARE_VECTORS:]
    normal = state.normals[stretch[MOVE_IN]]
    mean = normal[_SHIFT] + normal[_SLOPE] * before
    _spread(state.grid, mean, normal[_VARIANCE], arriving[stretch[FIRST]])
    last = stretch[LAST]
    for t in range(stretch[FIRST], last):
        event = _entries(state, kind, t, state.events[stretch[UNIT], t])
        surviving = _entries(state, kind, t, SURVIVING)
        matrix = state.transitions[state.move_of[kind, t] * n_points :]
        following = arriving[t + 1]
        for j in range(n_points):
            following[j] = 0.0
        for k in range(n_points):
            leaving = arriving[t, k] * chances[event[k]] * chances[surviving[k]]
            for j in range(n_points):
                following[j] += leaving * matrix[k, j]
    ending, density = state.vectors[0], state.vectors[1]
    if stretch[ENDING] == MEASURED:
        normal = state.normals[state.move_of[kind, last]]
        shift, slope, variance = normal[_SHIFT], normal[_SLOPE], normal[_VARIANCE]
        height = 1 / math.sqrt(2 * math.pi * variance)
        for k in range(n_points):
            error = after - shift - slope * state.grid[k]
            density[k] = height * exp_and_expm1(max(-error * error / (2 * variance), -300.0))[0]
        surviving = _entries(state, kind, last, SURVIVING)
        for k in range(n_points):
            ending[k] = chances[surviving[k]] * density[k]
    else:
        never = state.never_again[kind * state.events.shape[1] + last]
        for k in range(n_points):
            ending[k] = never[k] if stretch[ENDING] == RELEASED else 1.0
    event = _entries(state, kind, last, state.events[stretch[UNIT], last])
    total = 0.0
    for k in range(n_points):
        total += arriving[last, k] * chances[event[k]] * ending[k]
    return total


@helper(FAST)
def _ending_back(state: State, stretch: Array, after: float, weight: float) -> None:
    """Carry the adjoint of `_forward`'s sum to its ending, and to the shares that arrive last."""
    kind, last = stretch[KIND], stretch[LAST]
    chances, adjoints = state.chances, state.log_adjoints
    ending, density, arriving_back = state.vectors[0], state.vectors[1], state.vectors[2]
    ending_back, arriving = state.vectors[3], state.vectors[SPARE_VECTORS + last]
    event = _entries(state, kind, last, state.events[stretch[UNIT], last])
    for k in range(len(event)):
        adjoints[event[k]] += weight * arriving[k] * ending[k]
        arriving_back[k] = weight * chances[event[k]] * ending[k]
        ending_back[k] = weight * chances[event[k]] * arriving[k]
    if stretch[ENDING] == RELEASED:
        row = len(state.never_again) // 2 + kind * state.events.shape[1] + last
        never_back = state.never_again[row]
        for k in range(len(event)):
            never_back[k] += ending_back[k]
    if stretch[ENDING] != MEASURED:
        return
    surviving = _entries(state, kind, last, SURVIVING)
    for k in range(len(event)):
        adjoints[surviving[k]] += ending_back[k] * density[k]
    move = state.move_of[kind, last]
    normal, back = state.normals[move], state.normals[len(state.moves) + move]
    shift, slope, variance = normal[_SHIFT], normal[_SLOPE], normal[_VARIANCE]
    of_shift = of_slope = of_variance = 0.0
    for k in range(len(event)):
        error = after - shift - slope * state.grid[k]
        share = ending_back[k] * ending[k]
        of_shift += share * error
        of_slope += share * error * state.grid[k]
        of_variance += share * (error * error - variance)
    back[_SHIFT] += of_shift / variance
    back[_SLOPE] += of_slope / variance
    back[_VARIANCE] += of_variance / (2 * variance * variance)


@helper(FAST)
def _steps_back(state: State, stretch: Array, before: float) -> None:
    """Carry the adjoints of the shares that arrive last back to the stretch's start."""
    n_points, kind = len(state.grid), stretch[KIND]
    chances, adjoints = state.chances, state.log_adjoints
    arriving, later, earlier = state.vectors[SPARE_VECTORS:], state.vectors[2], state.vectors[3]
    for t in range(stretch[LAST] - 1, stretch[FIRST] - 1, -1):
        event = _entries(state, kind, t, state.events[stretch[UNIT], t])
        surviving = _entries(state, kind, t, SURVIVING)
        matrix = state.transitions[state.move_of[kind, t] * n_points :]
        matrix_back = matrix[len(state.moves) * n_points :]
        for k in range(n_points):
            seen, survival = chances[event[k]], chances[surviving[k]]
            leaving = arriving[t, k] * seen * survival
            leaving_back = 0.0
            for j in range(n_points):
                leaving_back += matrix[k, j] * later[j]
            for j in range(n_points):
                matrix_back[k, j] += leaving * later[j]
            adjoints[event[k]] += leaving_back * arriving[t, k] * survival
            adjoints[surviving[k]] += leaving_back * arriving[t, k] * seen
            earlier[k] = leaving_back * seen * survival
        later, earlier = earlier, later
    _spread_back(state, stretch[MOVE_IN], before, arriving[stretch[FIRST]], later)


@helper(FAST)
def _stretch(state: State, i: int, backward: bool) -> float:
    """Return one stretch's log-likelihood, and add its adjoints if asked."""
    stretch = state.stretches[i]
    before, after = state.measurements[i, 0], state.measurements[i, 1]
    count = state.counts[stretch[UNIT]]
    if stretch[FIRST] > stretch[LAST]:
        return _direct(state, stretch, before, after, count)
    total = _forward(state, stretch, before, after)
    survival, capture = state.chances[stretch[OWN_SURVIVAL]], state.chances[stretch[OWN_CAPTURE]]
    chance = state.chances[stretch[OWN_DYING]] + survival * capture * total
    if backward:
        weight = count / chance
        state.log_adjoints[stretch[OWN_DYING]] += weight
        state.log_adjoints[stretch[OWN_SURVIVAL]] += weight * capture * total
        state.log_adjoints[stretch[OWN_CAPTURE]] += weight * survival * total
        _ending_back(state, stretch, after, weight * survival * capture)
        _steps_back(state, stretch, before)
    return math.log(chance)


@entry_point(FAST)
def likelihood(address: int, task: int) -> float:
    """Return the log-likelihood. The task `FORWARD` also writes its gradient."""
    if task == ADJOINT:  # The gradient came with the value.
        return 0.0
    state = unpack(address, State)
    backward = task == FORWARD
    call(state.sweep, (state.leaves_forward, ENTRIES))
    for entry in range(len(state.chances)):
        state.log_adjoints[entry] = 0.0
    _prepare_moves(state)
    for kind in range(len(state.move_of)):
        _never_again(state, kind, np.bool_(False))
    for unit in range(len(state.unit_logs)):
        state.unit_logs[unit] = 0.0
    total = 0.0
    for i in range(len(state.stretches)):
        log = _stretch(state, i, backward)
        state.unit_logs[state.stretches[i, UNIT]] += log
        total += state.counts[state.stretches[i, UNIT]] * log
    if not math.isfinite(total):
        return -math.inf
    if not backward:
        return total

    for kind in range(len(state.move_of)):
        _never_again(state, kind, backward)
    _moves_back(state)
    # So far these were the adjoints of the entries themselves.
    for entry in range(len(state.chances)):
        state.log_adjoints[entry] *= state.chances[entry]
    call(state.sweep, (state.leaves_backward, FORWARD))
    n_means = len(state.mean_matrix)
    for row in range(n_means):
        for j in range(state.mean_matrix.shape[1] - 1):
            slope = state.mean_matrix[row, j] * state.means[n_means + row]
            state.gradient[state.mean_start + j] += slope
    return total
