"""The values in which one sample's likelihood is flat at its maximum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescr._typing import Array, Positions
from bayescr.inference.maximum_likelihood.identifiability import has_share_in, slopes
from bayescr.inference.maximum_likelihood.mle import Maximum
from bayescr.problem import Problem
from bayescr.protocol.quantities import Quantities

# A value this near an end of its range is at it.
BOUNDARY = 1e-4


@dataclass(frozen=True, eq=False)
class Flatness:
    """A maximum, whose flat directions either run to a boundary or leave values undetermined."""

    problem: Problem
    maximum: Maximum

    @cached_property
    def on_boundary(self) -> bool:
        """Whether any real value, or any number never caught, is at the end of its range."""
        problem = self.problem
        values = self.maximum.values[None]
        room = [np.exp(values[0, problem.design.size :])]
        for name in problem.design.parameters:
            real = problem.reals(name)
            room.append(real.room(real(values)[0, np.isnan(real.fixed)]))
        return bool((np.concatenate(room) < BOUNDARY).any())

    def gradient(self, quantities: Quantities, at: Positions) -> Array:
        """Return the slopes of some quantities, on their link scale, along the maximum's axes."""
        best = self.maximum
        with np.errstate(all="ignore"):
            return slopes(lambda values: quantities.linked(values, at), best.values, best.axes)

    def notes(self, quantities: Quantities, at: Positions, gradient: Array | None = None) -> Array:
        """Mark the quantities that change in a flat direction, as "boundary" or "undetermined"."""
        best = self.maximum
        if not best.flat.any():
            return np.full(len(quantities.fixed[at]), "")
        if gradient is None:
            gradient = self.gradient(quantities, at)
        unsettled = has_share_in(gradient, best.flat, 1e-3) | ~np.isfinite(gradient).all(axis=0)
        if not unsettled.any():
            return np.full(len(unsettled), "")
        with np.errstate(all="ignore"):
            linked = quantities.linked(best.values[None], at)[0]
            estimate = quantities.inverse(linked, at)
            # How much room a number has left shows in the slope of its inverse link.
            room = np.abs(quantities.inverse(linked + 1e-4, at) - estimate) / 1e-4
            room /= quantities.unit
            if quantities.interval != 1 and not quantities.rates:
                room = quantities.room(estimate)
        extreme = self.on_boundary & (quantities.linear | (room < 100 * BOUNDARY))
        return np.where(unsettled, np.where(extreme, "boundary", "undetermined"), "")
