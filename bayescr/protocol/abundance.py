"""The numbers of animals, which a likelihood may offer to estimate."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
from scipy import special

from bayescr._typing import Array, Labelled
from bayescr.data.base import Data
from bayescr.design.values import Values
from bayescr.protocol.quantities import Quantities

# The name of the number of animals present, among the quantities and in a user's values.
POPULATION_SIZE = "N"

type Objective = Callable[[Array], tuple[float, Array]]


class AbundanceProfile(Protocol):
    """What it takes to profile the likelihood in the number of animals that were missed.

    Its rows are those of `Abundance.numbers`.
    """

    @property
    def caught(self) -> Array:
        """The number of animals known to have been caught, by row."""

    @property
    def full(self) -> bool:
        """Whether the number missed is a parameter of the likelihood."""

    @property
    def capture_parameter(self) -> str:
        """The name of the parameter that most decides the chance of being missed."""

    @property
    def has_trap_response(self) -> bool:
        """Whether an animal's chance of capture changes once it has been caught."""

    @property
    def has_unseen_heterogeneity(self) -> bool:
        """Whether animals differ in ways that no covariate shows."""

    def conditional(self) -> "AbundanceProfile":
        """Return the same for the likelihood that is conditional on being caught."""

    def full_likelihood(self, values: Array) -> tuple[float, Array]:
        """Return the log-likelihood that is profiled, and its gradient."""

    def profiled_quantity(self, best: Array, row: int) -> Objective:
        """Return the log of one row's number missed, as a function of values near a maximum."""

    def effective(self, values: Array) -> Array:
        """Return, by row, how many animals that are all alike would say as much about its size."""


class Abundance(Protocol):
    """The numbers of animals, in a model that estimates them."""

    @property
    def labels(self) -> list[str]:
        """The parameters of a maximum-likelihood fit that the posterior sums out."""

    @property
    def titles(self) -> Mapping[str, str]:
        """The title of each kind of number that has a picture of its own."""

    @property
    def profile(self) -> AbundanceProfile | None:
        """The means to profile the numbers, if their intervals are made that way."""

    def with_extras(self, coef: Array) -> Array:
        """Append the values of the `labels` that suit these coefficients."""

    def full_likelihood(self, values: Array) -> tuple[float, Array]:
        """Return the log-likelihood of the coefficients and the `labels`, and its gradient."""

    def log_likelihood(self, given: Values) -> float:
        """Return the log-likelihood at a user's values, with or without the `labels`."""

    def numbers(self, at_maximum: bool) -> Quantities:
        """Describe the expected numbers, by quantity, group and time."""

    def draw(self, values: Array, rng: np.random.Generator) -> Labelled:
        """Draw the realised numbers, by quantity."""

    def expected(self, values: Array, drawn: Mapping[str, Array]) -> Array:
        """Return the rows of `numbers`, given the draws of `draw`."""

    def simulate(self, given: Values, rng: np.random.Generator) -> Data:
        """Simulate a population, and return the animals that were caught."""


class AnimalsAlive(Protocol):
    """The numbers of living animals, with those that are away and so cannot be caught."""

    def numbers(self) -> Quantities:
        """Describe the expected numbers, by group and time, or refuse a model that has none."""

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        """Draw the realised numbers, by draw and row of `numbers`."""


def orderings(caught: Array, missed: Array) -> tuple[Array, Array]:
    """Return log (caught + missed)! - log missed!, and its slope in the number missed."""
    value = special.gammaln(caught) - special.betaln(caught, missed + 1)
    exact = special.digamma(caught + missed + 1) - special.digamma(missed + 1)
    return value, np.where(missed > 1e5, np.log1p(caught / (missed + 0.5)), exact)
