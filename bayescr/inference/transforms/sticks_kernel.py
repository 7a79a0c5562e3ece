"""Turn the breaks of a stick into multinomial logits, in place.

`bayescr.design.priors.sticks` says why. Within each row of cells,

    eta[k] = u[k] + the sum over j > k of log(1 + exp(u[j])).
"""

import math
from typing import NamedTuple

import numpy as np

from bayescr.compiled.entry_points import FORWARD, Indices, Vector, entry_point, unpack
from bayescr.design.priors.sticks import Sticks
from bayescr.inference.transforms.vectors import WithGradient


class Breaks(NamedTuple):
    """Row i has the places ``positions[bounds[i] : bounds[i + 1]]``."""

    positions: Indices
    bounds: Indices
    slopes: Vector  # Of log(1 + exp(u)), at each of the positions.
    u: Vector
    grad: Vector  # In eta, and after the adjoint in u.


def build(sticks: Sticks, u: WithGradient) -> Breaks:
    """Lay the rows end to end."""
    positions = np.concatenate(sticks.rows).astype(np.uint32)
    bounds = np.cumsum([0, *map(len, sticks.rows)]).astype(np.uint32)
    return Breaks(positions, bounds, np.zeros(len(positions)), u.value, u.grad)


@entry_point()
def step(address: int, task: int) -> float:
    """Write the logits over u, or turn their gradient into that of u."""
    state = unpack(address, Breaks)
    for row in range(len(state.bounds) - 1):
        start, stop = int(state.bounds[row]), int(state.bounds[row + 1])
        total = 0.0
        for k in range(stop - start):
            if task == FORWARD:
                j = stop - 1 - k
                u = state.u[state.positions[j]]
                state.u[state.positions[j]] += total
                softplus = max(u, 0.0) + math.log1p(math.exp(-abs(u)))
                state.slopes[j] = math.exp(u - softplus)
                total += softplus
            else:
                j = start + k
                d_eta = state.grad[state.positions[j]]
                state.grad[state.positions[j]] += total * state.slopes[j]
                total += d_eta
    return 0.0
