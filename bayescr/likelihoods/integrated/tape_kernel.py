"""Evaluate a tape of arithmetic, and differentiate it by a backward sweep.

A tape's numbers are its constants, then its leaves, then the results of its operations. A leaf is
the inverse link of a sparse linear predictor. The log-likelihood is a weighted sum of some of the
numbers, the outputs; or an inner function makes it of them, and gives their weights as its slopes.
"""

import math
from typing import NamedTuple

from bayescr.compiled.entry_points import (
    FORWARD,
    Indices,
    Integer,
    Matrix,
    Vector,
    call,
    entry_point,
    unpack,
)
from bayescr.compiled.jit import helper
from bayescr.design.link_kernel import log_terms

# An operation has its code and the operands a, b and c. The first is a * b + c, and the last is a
# itself, which must not be negative.
MULTIPLY_ADD, DIVIDE, EXP, LOG, LOG_GAMMA, MAXIMUM, NOT_NEGATIVE = range(7)
# The task that writes the outputs at each row of values, or NaN where they are not valid.
OUTPUTS = 2


class Sweep(NamedTuple):
    """A packed tape, with one thread's working arrays."""

    n_constants: Integer
    links: Indices
    starts: Indices
    columns: Indices
    loadings: Vector
    operations: Indices
    outputs: Indices
    numbers: Vector
    adjoints: Vector
    slopes: Vector
    # The outputs as an inner function reads them, and their weights.
    passed: Vector
    weights: Vector
    inner_function: Integer
    inner_state: Integer
    values: Matrix
    out: Matrix


@helper()
def _digamma(x: float) -> float:
    """Return the slope of log Gamma, by its recurrence and its asymptotic series."""
    total = 0.0
    while x < 10:
        total -= 1 / x
        x += 1
    u = 1 / (x * x)
    series = u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u / 132))))
    return total + math.log(x) - 0.5 / x - series


@helper()
def _forward(tape: Sweep, row: int) -> bool:
    """Compute every number at one row of values, and say whether they are valid."""
    numbers, operations = tape.numbers, tape.operations
    for leaf in range(len(tape.links)):
        eta = 0.0
        for k in range(tape.starts[leaf], tape.starts[leaf + 1]):
            eta += tape.loadings[k] * tape.values[row, tape.columns[k]]
        log_real, _, log_slope, _, _ = log_terms(int(tape.links[leaf]), eta)
        real = math.exp(log_real)
        numbers[tape.n_constants + leaf] = real
        tape.slopes[leaf] = real * log_slope
    results = numbers[tape.n_constants + len(tape.links) :]
    for i in range(len(results)):
        code = operations[4 * i]
        a = numbers[operations[4 * i + 1]]
        b = numbers[operations[4 * i + 2]]
        if code == MULTIPLY_ADD:
            results[i] = a * b + numbers[operations[4 * i + 3]]
        elif code == DIVIDE:
            results[i] = a / b
        elif code == MAXIMUM:
            results[i] = max(a, b)
        elif code == EXP:
            results[i] = math.exp(a)
        elif code == LOG:
            results[i] = math.log(a)
        elif code == LOG_GAMMA and a > 0:
            results[i] = math.lgamma(a)
        elif code == NOT_NEGATIVE and a >= -1e-12:
            results[i] = a
        else:
            return False
    return True


@helper()
def _backward(tape: Sweep) -> None:
    """Carry the outputs' weights back to the gradient."""
    numbers, adjoints, operations = tape.numbers, tape.adjoints, tape.operations
    for i in range(len(adjoints)):
        adjoints[i] = 0.0
    for k in range(len(tape.outputs)):
        adjoints[tape.outputs[k]] += tape.weights[k]
    first = tape.n_constants + len(tape.links)
    for i in range(len(numbers) - first - 1, -1, -1):
        adjoint = adjoints[first + i]
        code, a, b = operations[4 * i], operations[4 * i + 1], operations[4 * i + 2]
        if code == MULTIPLY_ADD:
            adjoints[a] += adjoint * numbers[b]
            adjoints[b] += adjoint * numbers[a]
            adjoints[operations[4 * i + 3]] += adjoint
        elif code == DIVIDE:
            share = adjoint / numbers[b]
            adjoints[a] += share
            adjoints[b] -= share * numbers[first + i]
        elif code == MAXIMUM:
            adjoints[a if numbers[a] > numbers[b] else b] += adjoint
        elif code == EXP:
            adjoints[a] += adjoint * numbers[first + i]
        elif code == LOG:
            adjoints[a] += adjoint / numbers[a]
        elif code == LOG_GAMMA:
            adjoints[a] += adjoint * _digamma(numbers[a])
    gradient = tape.out[0]
    for leaf in range(len(tape.links)):
        adjoint = adjoints[tape.n_constants + leaf] * tape.slopes[leaf]
        for k in range(tape.starts[leaf], tape.starts[leaf + 1]):
            gradient[tape.columns[k]] += adjoint * tape.loadings[k]


@entry_point()
def sweep(address: int, task: int) -> float:
    """Return the log-likelihood of one row of values, and write its gradient; or `OUTPUTS`."""
    tape = unpack(address, Sweep)
    if task != FORWARD and task != OUTPUTS:  # The gradient came with the value.
        return 0.0
    is_valid = False
    for row in range(len(tape.values)):
        is_valid = _forward(tape, row)
        written = tape.out[row] if task == OUTPUTS else tape.passed
        for k in range(len(tape.outputs)):
            written[k] = tape.numbers[tape.outputs[k]] if is_valid else math.nan
    if task == OUTPUTS:
        return 0.0
    for i in range(tape.out.shape[1]):
        tape.out[0, i] = 0.0
    if not is_valid:
        return -math.inf
    value = 0.0
    if tape.inner_function:
        value = call(tape.inner_function, (tape.inner_state, FORWARD))
    else:
        for k in range(len(tape.outputs)):
            value += tape.weights[k] * tape.passed[k]
    if not math.isfinite(value):
        return -math.inf
    _backward(tape)
    return value
