"""The one compiled likelihood: it runs any `Circuit`, forwards and backwards.

The animals are cut into blocks. A block's *entries* begin with its leaves, which are probabilities
and their complements. Nodes follow, each made of earlier entries:

    node = a * b + sign * c * d * e,    or a ** c,    or a function of a that `Circuit` lists
    log-likelihood = the sum over entries of weight * log(entry)

The backward sweep is reverse-mode differentiation. An entry's *adjoint* is the derivative of the
log-likelihood with respect to the entry's log. A node passes its adjoint on to the factors of each
of its two terms, in proportion to that term's share of the node.

Where the nodes of a run read neighbouring entries, as those of animals with covariates of their own
do, both sweeps take four nodes at a time in vector lanes. `arrangement` finds such runs. A run
may also be a product of two matrices, which `matrix_kernel` computes.

Positions are cast to unsigned integers, which spares Numba a test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescr._typing import Array
from bayescr.compiled import lanes
from bayescr.compiled.entry_points import (
    ADJOINT,
    FORWARD,
    Indices,
    Matrix,
    Table,
    Vector,
    entry_point,
    unpack,
)
from bayescr.compiled.jit import FAST, helper
from bayescr.compiled.math_kernel import log_positive
from bayescr.design.link_kernel import LOG, TINY, compounded_logs, inverse_link, raise_to
from bayescr.likelihoods import matrix_kernel

# A program's layout has rows of four kinds, after a first row that holds the number of blocks.
WIDTH = 8
# A block: the rows at which its segments begin, its runs begin and its runs end; its numbers of
# entries and nodes; where its nodes' operands are in `indices`; and its part of `wanted`.
BLOCK_SEGMENTS, BLOCK_RUNS, BLOCK_END, BLOCK_ENTRIES, BLOCK_NODES = range(5)
BLOCK_OPERANDS, BLOCK_WANTED, BLOCK_WANTED_END = range(5, WIDTH)
# A segment, which is one parameter's leaves: its link; its first entry and number of probabilities;
# the rows of its slots; where its durations (or -1) are in `numbers`; and which of p and 1 - p
# is raised to them.
SEGMENT_LINK, SEGMENT_START, SEGMENT_SIZE, SEGMENT_SLOTS, SEGMENT_SLOTS_END = range(5)
SEGMENT_DURATIONS, SEGMENT_COMPLEMENT = range(5, 7)
# A slot, which is one term of a linear predictor: its coefficient, or else -1 and where each row's
# coefficient is in `indices`; and where each row's multiplier is in `numbers`, or 0 if all are 1.
SLOT_COEFFICIENT, SLOT_COEFFICIENTS, SLOT_MULTIPLIERS = range(3)
# A run of nodes of one kind: its first and last; where its sign or k is in `numbers`, with a
# floor after it that is added to each node; and its kind. In a run of sums that goes in lanes, bit
# k of RUN_ADVANCING is set if operand k moves on by one entry from node to node. The others stay.
RUN_START, RUN_END, RUN_NUMBER, RUN_KIND, RUN_ADVANCING = range(5)
# For a product of matrices: where its two factors are in `indices`, its rows, and its inner side.
RUN_FACTORS, RUN_ROWS, RUN_INNER = range(5, WIDTH)
SUM, POWER, EXPONENTIAL, EXPONENTIAL_COMPLEMENT, LOG_ONE_PLUS, LOG_MEAN = range(6)
VARIABLE_POWER, MATRIX_PRODUCT = range(6, 8)

# In place of a link: a segment whose leaves and their logs are in `numbers`, where durations are.
CONSTANT = -1
# The first two entries of every block.
ZERO, ONE = 0, 1
# The rows of the work array. The shares are those of a node's two terms. The rows from _SPARE on
# hold the factors of a product of matrices.
WORK_ROWS = 10
_VALUE, _LOG, _ADJOINT, _SLOPE, _ETA, _FIRST_SHARE, _SECOND_SHARE, _SPARE = range(8)
# How a forward sweep ends: with the entries' values, with their logs, or on an invalid block.
_IN_VALUES, _IN_LOGS, _INVALID = range(3)
# The task ENTRIES + 2 b asks for the wanted entries of block b, and the next for their logs.
ENTRIES = 2
# The leaves whose predictors are computed together, which then stay in the fastest cache.
# `numbers` begins with as many ones.
CHUNK = 256


class Sweep(NamedTuple):
    """A program's arrays, and what one thread reads and writes.

    The task `FORWARD` returns the log-likelihood at the first row of `coefs`, and writes its
    gradient to `out`; `weights` are those of the `wanted` entries. The tasks from `ENTRIES` on
    write a row of the `wanted` entries to `out` for each row of `coefs`.
    """

    layout: Table
    indices: Indices
    numbers: Vector
    wanted: Indices
    weights: Vector
    coefs: Matrix
    out: Matrix
    work: Matrix


# A call would pass each of the state's arrays, which costs as much as a short run of nodes.
@helper(FAST, forceinline=True)
def _predict(state: Sweep, segment: Array, first: int, coef: Array, eta: Array) -> None:
    """Write the linear predictors, eta = X coef, of a segment's rows from the `first` on."""
    indices, numbers = state.indices, state.numbers
    for i in range(len(eta)):
        eta[i] = 0.0
    for row in range(segment[SEGMENT_SLOTS], segment[SEGMENT_SLOTS_END]):
        slot = state.layout[row]
        multipliers = np.uint64(slot[SLOT_MULTIPLIERS] + first if slot[SLOT_MULTIPLIERS] else 0)
        coefficients = np.uint64(slot[SLOT_COEFFICIENTS] + first)
        if slot[SLOT_COEFFICIENT] >= 0:
            beta = coef[slot[SLOT_COEFFICIENT]]
            for i in range(np.uint64(len(eta))):
                eta[i] += beta * numbers[multipliers + i]
        else:
            for i in range(np.uint64(len(eta))):
                eta[i] += coef[indices[coefficients + i]] * numbers[multipliers + i]


@helper(FAST, forceinline=True)
def _pull_back(state: Sweep, segment: Array, first: int, d_eta: Array) -> None:
    """Add the same rows' part of the gradient, X' d_eta."""
    indices, numbers, grad = state.indices, state.numbers, state.out[0]
    for row in range(segment[SEGMENT_SLOTS], segment[SEGMENT_SLOTS_END]):
        slot = state.layout[row]
        multipliers = np.uint64(slot[SLOT_MULTIPLIERS] + first if slot[SLOT_MULTIPLIERS] else 0)
        coefficients = np.uint64(slot[SLOT_COEFFICIENTS] + first)
        if slot[SLOT_COEFFICIENT] >= 0:
            total = 0.0
            for i in range(np.uint64(len(d_eta))):
                total += d_eta[i] * numbers[multipliers + i]
            grad[slot[SLOT_COEFFICIENT]] += total
        else:
            for i in range(np.uint64(len(d_eta))):
                grad[indices[coefficients + i]] += d_eta[i] * numbers[multipliers + i]


@helper(FAST)
def _count_extreme(value: Array, start: int, end: int) -> int:
    """Count the entries that are too small or too large to be multiplied safely."""
    extreme = 0
    for i in range(np.uint64(start), np.uint64(end)):
        extreme += 0 if (value[i] > TINY) & (value[i] < 1 / TINY) else 1
    return extreme


@helper(FAST)
def _leaves(state: Sweep, block: Array, coef: Array, in_logs: bool) -> bool:
    """Write each probability and its complement, or their logs, and the slopes of those logs.

    Say whether all are of a safe size, unless they are in logs.
    """
    value, log, slope = state.work[_VALUE], state.work[_LOG], state.work[_SLOPE]
    numbers = state.numbers
    extreme = 0
    for row in range(block[BLOCK_SEGMENTS], block[BLOCK_RUNS]):
        segment = state.layout[row]
        link = segment[SEGMENT_LINK]
        n = segment[SEGMENT_SIZE]
        durations = segment[SEGMENT_DURATIONS]
        complement = segment[SEGMENT_COMPLEMENT] != 0
        start = segment[SEGMENT_START]
        if link == CONSTANT:
            for i in range(2 * n):
                value[start + i] = numbers[durations + i]
                log[start + i] = numbers[durations + 2 * n + i]
            extreme += _count_extreme(value, max(start, ONE + 1), start + 2 * n)
            continue
        for first in range(0, n, CHUNK):
            size = min(CHUNK, n - first)
            # These probabilities begin at p, and their complements at q.
            p = start + first
            q = p + n
            eta = state.work[_ETA][:size]
            _predict(state, segment, first, coef, eta)
            if in_logs:
                for i in range(size):
                    duration = numbers[durations + first + i] if durations >= 0 else 1.0
                    logs = compounded_logs(link, eta[i], duration, complement)
                    log[p + i], log[q + i], slope[p + i], slope[q + i] = logs
                continue
            inverse_link(link, eta, value[p:], value[q:], slope[p:], slope[q:])
            if durations >= 0 and link != LOG:
                if complement:
                    p, q = q, p
                lengths = numbers[durations + first : durations + first + size]
                raise_to(lengths, value[p:], value[q:], slope[p:], slope[q:])
            extreme += _count_extreme(value, p, p + size) + _count_extreme(value, q, q + size)
    return extreme == 0


@helper()
def _log_of_log_mean(log_a: float) -> tuple[float, float]:
    """Return the log of (a - 1) / log(a), and its derivative in log(a)."""
    if abs(log_a) < 1e-4:
        return log_a / 2 + log_a * log_a / 24, 0.5 + log_a / 12
    size = abs(log_a)
    log_node = max(log_a, 0.0) + math.log(-math.expm1(-size) / size)
    slope = -1 / math.expm1(-size) - 1 / size
    return log_node, slope if log_a > 0 else 1 - slope


@helper(FAST)
def _function(kind: int, number: float, a: float) -> tuple[float, float]:
    """Return a node that has one operand, and its derivative in the log of that operand."""
    if kind == POWER:
        node = 1 / a if number == -1 else a**number
        return node, number * node
    if kind == EXPONENTIAL:
        node = math.exp(number * a)
        return node, number * a * node
    if kind == LOG_MEAN:
        log_node, slope = _log_of_log_mean(math.log(a))
        node = math.exp(log_node)
        return node, slope * node
    if kind == LOG_ONE_PLUS:
        return math.log1p(a), a / (1 + a)
    return -math.expm1(-a), a * math.exp(-a)


@helper()
def _function_in_logs(kind: int, number: float, log_a: float) -> tuple[float, float]:
    """Return the log of such a node, and the derivative of that log in the operand's."""
    if kind == POWER:
        return number * log_a, number
    if kind == LOG_MEAN:
        return _log_of_log_mean(log_a)
    a = math.exp(min(log_a, 700.0))
    if kind == EXPONENTIAL:
        return number * a, number * a
    if log_a < -40:  # Here both 1 - exp(-a) and log(1 + a) are a, to the last digit.
        return log_a, 1.0
    if kind == LOG_ONE_PLUS:
        node = log_a if log_a > 40 else math.log1p(a)
        return math.log(node), a / (1 + a) / node
    return math.log(-math.expm1(-a)), a * math.exp(-a) / -math.expm1(-a)


@helper(FAST, forceinline=True)
def _sums_in_lanes(state: Sweep, run: Array, operands: Array, start: int) -> bool:
    """Do the work of `_nodes` for a run that goes in lanes. Its first node's `operands` lead."""
    value = state.work[_VALUE]
    advancing = run[RUN_ADVANCING]
    floor = state.numbers[run[RUN_NUMBER] + 1]
    # The operands that stay are multiplied once for all the nodes.
    left_factor, right_factor = 1.0, state.numbers[run[RUN_NUMBER]]
    for k in range(5):
        factor = 1.0 if advancing >> k & 1 else value[operands[k]]
        left_factor *= factor if k < 2 else 1.0
        right_factor *= 1.0 if k < 2 else factor
    a, b, c = value[operands[0] :], value[operands[1] :], value[operands[2] :]
    d, e = value[operands[3] :], value[operands[4] :]
    low = run[RUN_START]
    nodes = value[start + low :]
    first, second = state.work[_FIRST_SHARE][low:], state.work[_SECOND_SHARE][low:]
    extreme = lanes.filled(0.0)
    for i in range((run[RUN_END] - low) // lanes.WIDTH):
        left, right = lanes.filled(left_factor), lanes.filled(right_factor)
        if advancing & 1:
            left *= lanes.load(a, i)
        if advancing & 2:
            left *= lanes.load(b, i)
        if advancing & 4:
            right *= lanes.load(c, i)
        if advancing & 8:
            right *= lanes.load(d, i)
        if advancing & 16:
            right *= lanes.load(e, i)
        node = left + right + floor
        reciprocal = 1.0 / node
        lanes.store(nodes, i, node)
        lanes.store(first, i, left * reciprocal)
        lanes.store(second, i, right * reciprocal)
        extreme += lanes.if_below(TINY, node, lanes.if_below(node, 1 / TINY, 0.0, 1.0), 1.0)
    return lanes.total(extreme) == 0


@helper()
def _factors(indices: Array, run: Array) -> tuple[Array, Array]:
    """Return the entries of the two matrices whose product a run is."""
    rows, inner = run[RUN_ROWS], run[RUN_INNER]
    middle = run[RUN_FACTORS] + rows * inner
    end = middle + inner * (run[RUN_END] - run[RUN_START]) // rows
    return indices[run[RUN_FACTORS] : middle], indices[middle:end]


@helper(FAST)
def _nodes(state: Sweep, block: Array) -> bool:
    """Write the nodes and their terms' shares. Say whether all are of a safe size."""
    value = state.work[_VALUE]
    first, second = state.work[_FIRST_SHARE], state.work[_SECOND_SHARE]
    start = np.uint64(block[BLOCK_ENTRIES] - block[BLOCK_NODES])
    operands = state.indices[block[BLOCK_OPERANDS] :]
    extreme = 0
    for row in range(block[BLOCK_RUNS], block[BLOCK_END]):
        run = state.layout[row]
        if run[RUN_ADVANCING]:
            is_safe = _sums_in_lanes(state, run, operands[5 * run[RUN_START] :], np.int64(start))
            extreme += 0 if is_safe else 1
            continue
        number, floor = state.numbers[run[RUN_NUMBER]], state.numbers[run[RUN_NUMBER] + 1]
        low, high = np.uint64(run[RUN_START]), np.uint64(run[RUN_END])
        kind = run[RUN_KIND]
        if kind == MATRIX_PRODUCT:
            factors, nodes = _factors(state.indices, run), value[start + low : start + high]
            spare = state.work[_SPARE:]
            matrix_kernel.forward(value, factors[0], factors[1], run[RUN_ROWS], nodes, spare)
            for i in range(len(nodes)):
                nodes[i] += floor
            extreme += _count_extreme(value, np.int64(start + low), np.int64(start + high))
            continue
        if kind == VARIABLE_POWER:
            for i in range(low, high):
                j = np.uint64(5) * i
                exponent = value[operands[j + np.uint64(2)]]
                log_node = exponent * math.log(value[operands[j]])
                node = math.exp(log_node)
                value[start + i] = node + floor
                first[i], second[i] = exponent * node, log_node * node
        elif kind != SUM:
            for i in range(low, high):
                node, slope = _function(kind, number, value[operands[np.uint64(5) * i]])
                value[start + i] = node + floor
                first[i], second[i] = slope, 0.0
        else:
            for i in range(low, high):
                j = np.uint64(5) * i
                left = value[operands[j]] * value[operands[j + np.uint64(1)]]
                right = value[operands[j + np.uint64(2)]] * value[operands[j + np.uint64(3)]]
                right *= number * value[operands[j + np.uint64(4)]]
                value[start + i] = left + right + floor
                first[i], second[i] = left, right
        # The divisions have a loop of their own, which vectorises.
        for i in range(low, high):
            node = value[start + i]
            reciprocal = 1 / node
            first[i], second[i] = first[i] * reciprocal, second[i] * reciprocal
            extreme += 0 if (node > TINY) & (node < 1 / TINY) else 1
    return extreme == 0


@helper()
def _nodes_in_logs(state: Sweep, block: Array) -> bool:
    """Do the work of `_nodes` in logs, which is slow. Say whether all differences are positive."""
    log = state.work[_LOG]
    first, second = state.work[_FIRST_SHARE], state.work[_SECOND_SHARE]
    start = block[BLOCK_ENTRIES] - block[BLOCK_NODES]
    for row in range(block[BLOCK_RUNS], block[BLOCK_END]):
        run = state.layout[row]
        number, kind = state.numbers[run[RUN_NUMBER]], run[RUN_KIND]
        if kind == MATRIX_PRODUCT:
            factors = _factors(state.indices, run)
            nodes = log[start + run[RUN_START] : start + run[RUN_END]]
            matrix_kernel.forward_in_logs(log, factors[0], factors[1], run[RUN_ROWS], nodes)
            continue
        for i in range(run[RUN_START], run[RUN_END]):
            operands = state.indices[block[BLOCK_OPERANDS] + 5 * i :]
            if kind == VARIABLE_POWER:
                first[i] = math.exp(min(log[operands[2]], 700.0))
                log[start + i] = second[i] = first[i] * log[operands[0]]
                continue
            if kind != SUM:
                log[start + i], first[i] = _function_in_logs(kind, number, log[operands[0]])
                second[i] = 0.0
                continue
            log_left = log[operands[0]] + log[operands[1]]
            log_right = log[operands[2]] + log[operands[3]] + log[operands[4]]
            larger = log_left if log_left > log_right else log_right
            left = math.exp(log_left - larger)
            right = number * math.exp(log_right - larger)
            if right < 0 and left + right <= 0:
                return False
            log[start + i] = larger + math.log(left + right)
            first[i], second[i] = left / (left + right), right / (left + right)
    return True


@helper(FAST, forceinline=True)
def _backward_in_lanes(state: Sweep, run: Array, operands: Array, start: int) -> None:
    """Pass on the adjoints of the nodes that `_sums_in_lanes` wrote."""
    adjoint = state.work[_ADJOINT]
    advancing = run[RUN_ADVANCING]
    a, b, c = adjoint[operands[0] :], adjoint[operands[1] :], adjoint[operands[2] :]
    d, e = adjoint[operands[3] :], adjoint[operands[4] :]
    low = run[RUN_START]
    of_nodes = adjoint[start + low :]
    first, second = state.work[_FIRST_SHARE][low:], state.work[_SECOND_SHARE][low:]
    left_sum, right_sum = lanes.filled(0.0), lanes.filled(0.0)
    for i in range((run[RUN_END] - low) // lanes.WIDTH):
        left = lanes.load(of_nodes, i) * lanes.load(first, i)
        right = lanes.load(of_nodes, i) * lanes.load(second, i)
        left_sum += left
        right_sum += right
        if advancing & 1:
            lanes.store(a, i, lanes.load(a, i) + left)
        if advancing & 2:
            lanes.store(b, i, lanes.load(b, i) + left)
        if advancing & 4:
            lanes.store(c, i, lanes.load(c, i) + right)
        if advancing & 8:
            lanes.store(d, i, lanes.load(d, i) + right)
        if advancing & 16:
            lanes.store(e, i, lanes.load(e, i) + right)
    left_total, right_total = lanes.total(left_sum), lanes.total(right_sum)
    for k in range(5):
        if not advancing >> k & 1:
            adjoint[operands[k]] += left_total if k < 2 else right_total


@helper(FAST)
def _backward(state: Sweep, block: Array, in_logs: bool) -> None:
    """Carry the adjoints from the last node back to the leaves, and add to the gradient."""
    adjoint = state.work[_ADJOINT]
    first, second = state.work[_FIRST_SHARE], state.work[_SECOND_SHARE]
    start = np.uint64(block[BLOCK_ENTRIES] - block[BLOCK_NODES])
    operands = state.indices[block[BLOCK_OPERANDS] :]
    for row in range(block[BLOCK_END] - 1, block[BLOCK_RUNS] - 1, -1):
        run = state.layout[row]
        if run[RUN_ADVANCING]:
            _backward_in_lanes(state, run, operands[5 * run[RUN_START] :], np.int64(start))
            continue
        if run[RUN_KIND] == MATRIX_PRODUCT:
            x, y = _factors(state.indices, run)
            rows, node = run[RUN_ROWS], np.int64(start) + run[RUN_START]
            if in_logs:
                matrix_kernel.backward_in_logs(state.work[_LOG], x, y, rows, node, adjoint)
            else:
                spare = state.work[_SPARE:]
                matrix_kernel.backward(state.work[_VALUE], x, y, rows, node, adjoint, spare)
            continue
        last = run[RUN_END] - 1
        for from_end in range(run[RUN_END] - run[RUN_START]):
            i = np.uint64(last - from_end)
            j = np.uint64(5) * i
            left = adjoint[start + i] * first[i]
            right = adjoint[start + i] * second[i]
            # Read first: the compiler cannot move a read above a write that might change it.
            a, b, c = operands[j], operands[j + np.uint64(1)], operands[j + np.uint64(2)]
            d, e = operands[j + np.uint64(3)], operands[j + np.uint64(4)]
            adjoint[a] += left
            adjoint[c] += right
            # These are often the constant 1, and each sum into one place would wait for the last.
            if b != ONE:
                adjoint[b] += left
            if d != ONE:
                adjoint[d] += right
            if e != ONE:
                adjoint[e] += right
    slope = state.work[_SLOPE]
    for row in range(block[BLOCK_SEGMENTS], block[BLOCK_RUNS]):
        segment = state.layout[row]
        n = segment[SEGMENT_SIZE] if segment[SEGMENT_LINK] != CONSTANT else 0
        for low in range(0, n, CHUNK):
            d_eta = state.work[_ETA][: min(CHUNK, n - low)]
            p = np.uint64(segment[SEGMENT_START] + low)
            q = p + np.uint64(n)
            for k in range(np.uint64(len(d_eta))):
                d_eta[k] = adjoint[p + k] * slope[p + k] + adjoint[q + k] * slope[q + k]
            _pull_back(state, segment, low, d_eta)


@helper(FAST)
def _forward(
    state: Sweep, block: Array, coef: Array, wanted: Array, out: Array, as_logs: bool
) -> int:
    """Write some entries of a block to `out`, or their logs. Say how the sweep ended.

    A block is invalid if a difference, such as what some recovery rates leave, is not positive.
    """
    value, log = state.work[_VALUE], state.work[_LOG]
    # Numba would compile a callee once more for each literal argument, hence the casts.
    if _leaves(state, block, coef, np.bool_(False)) and _nodes(state, block):
        for i in range(len(wanted)):
            out[i] = value[wanted[i]]
        if as_logs:
            for i in range(len(wanted)):
                out[i] = log_positive(out[i], out[i] - 1) if out[i] > 0 else -np.inf
        return _IN_VALUES
    # Some product has underflowed, so begin again in logs.
    _leaves(state, block, coef, np.bool_(True))
    valid = _nodes_in_logs(state, block)
    for i in range(len(wanted)):
        log_entry = log[wanted[i]] if valid else -np.inf
        out[i] = log_entry if as_logs else math.exp(log_entry)
    return _IN_LOGS if valid else _INVALID


@entry_point(FAST)
def sweep(address: int, task: int) -> float:
    """Do one of the tasks that `Sweep` describes. Where a block is invalid, its logs are -inf."""
    state = unpack(address, Sweep)
    if task == ADJOINT:  # The gradient came with the value.
        return 0.0
    if task >= ENTRIES:
        block = state.layout[1 + (task - ENTRIES) // 2]
        as_logs = (task - ENTRIES) % 2 == 1
        for draw in range(len(state.coefs)):
            _forward(state, block, state.coefs[draw], state.wanted, state.out[draw], as_logs)
        return 0.0
    total = 0.0
    logs, adjoint = state.work[_ETA], state.work[_ADJOINT]
    for i in range(state.out.shape[1]):
        state.out[0, i] = 0.0
    for number in range(state.layout[0, 0]):
        block = state.layout[1 + number]
        wanted = state.wanted[block[BLOCK_WANTED] : block[BLOCK_WANTED_END]]
        weights = state.weights[block[BLOCK_WANTED] :]
        ending = _forward(state, block, state.coefs[0], wanted, logs, task == FORWARD)
        if ending == _INVALID:
            return -np.inf
        for i in range(block[BLOCK_ENTRIES]):
            adjoint[i] = 0.0
        for i in range(len(wanted)):
            adjoint[wanted[i]] = weights[i]
            total += weights[i] * logs[i] if weights[i] != 0 else 0.0
        _backward(state, block, ending == _IN_LOGS)
    return total
