"""The free variables of the PyMC model that differ from the priors' own, for the sampler's sake.

The data fix the sum of an intercept and the mean of its random effects far better than either, and
an autoregression's own sd better than its innovations'. Those are therefore the free variables.
Their priors are shifted or scaled to match, so the model stays the same.
"""

from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array
from bayescr.design.design import Design
from bayescr.design.priors.distributions import RealPrior
from bayescr.design.random_groups import PlacedTerm

CENTRED, STATIONARY = "_centred", "_stationary"
# With a scale below this on the link scale, a prior holds a level more than the data do.
_NARROW = 0.4


@dataclass(frozen=True)
class Centring:
    """A parameter's free variables are u + direction * (the sum of some `terms`' mean effects).

    Here u holds the independent variables of its `CoefficientPrior`.
    """

    terms: list[str]
    direction: Array

    @classmethod
    def of(cls, design: Design, name: str) -> "Centring":
        """Centre a parameter, or else return a direction of zeros."""
        prior = design.priors[name]
        parameter = design.parameters.get(name)
        nothing = cls([], np.zeros(len(prior.distributions)))
        if parameter is None or parameter.basis.constant is None or prior.recruitment:
            return nothing
        at = design.fixed[name]
        if any(at.start <= i < at.stop for row in design.sticks.rows for i in row):
            return nothing
        terms = [term.name for term in parameter.random if term.size and term.plain]
        if prior.time_unit:
            terms = [term for term in terms if term in prior.time_unit.terms]
        if not terms:
            return nothing
        direction = np.linalg.solve(prior.loading, parameter.basis.constant).round(12)
        for distribution, step in zip(prior.distributions, direction, strict=True):
            cannot_shift = (
                isinstance(distribution, RealPrior) or np.isfinite(distribution.support).any()
            )
            if step and (cannot_shift or distribution.scale < _NARROW * abs(step)):
                return nothing
        return cls(terms, direction)


def by_own_sd(placed: PlacedTerm) -> bool:
    """Say whether a term is sampled by the sd of its stationary process."""
    return bool(placed.term.spec.order) and placed.prior.sigma.support == (0, np.inf)
