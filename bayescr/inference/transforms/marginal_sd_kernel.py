"""Sample an autoregression by the sd of the process, in place of that of its innovations.

    y[sigma] += the sum of log(1 - pacf^2) / 2 over the term's partial autocorrelations

This removes a funnel near |pacf| = 1. It is a shear, so there is no Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescr._typing import Array
from bayescr.compiled.entry_points import FORWARD, Indices, Matrix, Vector, entry_point, unpack
from bayescr.design.random_groups import PlacedTerm
from bayescr.inference.transforms.support_kernel import constrain
from bayescr.inference.transforms.vectors import WithGradient


class MarginalSds(NamedTuple):
    """For each partial autocorrelation: its sigma's position and its own, and its prior."""

    sigmas: Indices
    pacfs: Indices
    priors: Matrix
    slopes: Vector  # Of the sigma's y in the partial autocorrelation's y.
    y: Vector
    d_y: Vector


def build(priors: Array, terms: list[PlacedTerm], y: WithGradient) -> MarginalSds:
    """Pair each partial autocorrelation with its sigma. `priors` has a row for every value."""
    sigmas, pacfs = [], []
    for placed in terms:
        if placed.prior.sigma.is_fixed:
            continue
        for position in range(placed.pacf.start, placed.pacf.stop):
            sigmas.append(placed.sigma)
            pacfs.append(position)
    return MarginalSds(
        sigmas=np.array(sigmas, np.uint32),
        pacfs=np.array(pacfs, np.uint32),
        priors=priors[pacfs],
        slopes=np.zeros(len(pacfs)),
        y=y.value,
        d_y=y.grad,
    )


@entry_point()
def step(address: int, task: int) -> float:
    """Shift y in place, or turn the gradient after the shift into that before it."""
    state = unpack(address, MarginalSds)
    for j in range(len(state.pacfs)):
        if task == FORWARD:
            pacf, pacf_slope, _, _ = constrain(state.priors[j], state.y[state.pacfs[j]])
            state.y[state.sigmas[j]] += 0.5 * math.log(1 - pacf * pacf)
            state.slopes[j] = -pacf / (1 - pacf * pacf) * pacf_slope
        else:
            state.d_y[state.pacfs[j]] += state.d_y[state.sigmas[j]] * state.slopes[j]
    return 0.0
