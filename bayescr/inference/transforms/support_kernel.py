"""Map unconstrained values y into their priors' supports, and add those priors to the density.

    u = y,    lower + exp(y),    upper - exp(y),    or    lower + (upper - lower) expit(y)

for a prior with no bounds, a lower one, an upper one, or both. A fixed value has equal bounds.
Its y then changes nothing, and is given a standard normal density.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescr._typing import Array
from bayescr.compiled.entry_points import FORWARD, Indices, Matrix, Vector, entry_point, unpack
from bayescr.compiled.jit import helper
from bayescr.design.priors.density_kernel import (
    FORM,
    LOGISTIC,
    LOWER,
    NORMAL,
    UPPER,
    A,
    B,
    log_prior,
)
from bayescr.inference.transforms.vectors import WithGradient


class Supports(NamedTuple):
    """Some positions among the values, with a row of `priors` for each."""

    positions: Indices
    priors: Matrix
    u_slopes: Vector  # du / dy
    density_slopes: Vector  # Of the log prior with the log Jacobian, in y.
    y: Vector
    u: Vector
    grad: Vector  # In u, and after the adjoint in y.


def build(priors: Array, positions: range, y: WithGradient, u: Array) -> Supports:
    """Choose some positions. `priors` has a row for every value."""
    return Supports(
        positions=np.array(positions, np.uint32),
        priors=priors[positions],
        u_slopes=np.zeros(len(positions)),
        density_slopes=np.zeros(len(positions)),
        y=y.value,
        u=u,
        grad=y.grad,
    )


@helper()
def constrain(prior: Array, y: float) -> tuple[float, float, float, float]:
    """Map y into a prior's support. Return u, du / dy, the log Jacobian and its slope."""
    lower, upper = prior[LOWER], prior[UPPER]
    if math.isinf(lower) and math.isinf(upper):
        return y, 1.0, 0.0, 0.0
    if lower == upper:
        return lower, 0.0, -0.5 * y * y, -y
    if math.isinf(upper):
        return lower + math.exp(y), math.exp(y), y, 1.0
    if math.isinf(lower):
        return upper - math.exp(y), -math.exp(y), y, 1.0
    share, rest = 1 / (1 + math.exp(-y)), 1 / (1 + math.exp(y))
    slope = (upper - lower) * share * rest
    return lower + (upper - lower) * share, slope, math.log(slope), rest - share


@entry_point()
def step(address: int, task: int) -> float:
    """Write u, and return its log prior with the Jacobian; or turn its gradient into y's."""
    state = unpack(address, Supports)
    if task != FORWARD:
        for j in range(len(state.positions)):
            i = state.positions[j]
            state.grad[i] = state.grad[i] * state.u_slopes[j] + state.density_slopes[j]
        return 0.0
    total, product = 0.0, 1.0
    for j in range(len(state.positions)):
        i, prior = state.positions[j], state.priors[j]
        y = state.y[i]
        z = (y - prior[A]) / prior[B]
        unbounded = prior[UPPER] == math.inf and prior[LOWER] == -math.inf
        # Models have many normal or logistic priors, so these two have short cuts.
        if unbounded and prior[FORM] == NORMAL:
            state.u[i], state.u_slopes[j] = y, 1.0
            total += -0.5 * z * z
            state.density_slopes[j] = -z / prior[B]
        elif unbounded and prior[FORM] == LOGISTIC and abs(z) < 30:
            state.u[i], state.u_slopes[j] = y, 1.0
            # The density is exp(z) rest^2. One log serves the product of many.
            rest = 1 / (1 + math.exp(z))
            total += z
            product *= rest
            if product < 1e-200:
                total, product = total + 2 * math.log(product), 1.0
            state.density_slopes[j] = (2 * rest - 1) / prior[B]
        else:
            state.u[i], state.u_slopes[j], log_jacobian, jacobian_slope = constrain(prior, y)
            density, slope = log_prior(prior, state.u[i])
            total += density + log_jacobian
            state.density_slopes[j] = slope * state.u_slopes[j] + jacobian_slope
    return total if product == 1 else total + 2 * math.log(product)
