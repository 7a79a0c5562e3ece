"""The protocol through which inference, results and selection know a likelihood.

A likelihood is a function of one vector of values, whose layout the model's design gives. It is a
product over independent observations, such as animals. Those that must have the same likelihood
are pooled into *units*, so that

    log L(values) = sum over units u of count_u * log L_u(values).

Every likelihood gives that value with its gradient, the terms log L_u, and replicates for checks.
Abundance, hidden states, animals' own effects and their places are optional, and else None.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.errors import ModelError
from bayescr.findings.record import Finding
from bayescr.protocol.abundance import Abundance, AnimalsAlive
from bayescr.protocol.checks import Outcomes, Table
from bayescr.protocol.latent_trials import LatentTrials
from bayescr.protocol.own_effects import OwnEffects
from bayescr.protocol.population import CountedPopulation
from bayescr.protocol.space import Space
from bayescr.protocol.states import ChangingTrait, HiddenStates, Thinning

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

# From rows of values to some units, and their log-likelihoods by unit and draw.
type Chunk = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class CompiledCall:
    """A C function ``double f(int64 state, int64 task)`` with its state, for the samplers to call.

    Its forward task returns the log-likelihood and overwrites the gradient. `owner` keeps alive
    whatever the two addresses point to.
    """

    function: int
    state: int
    owner: object


class Pointwise(Protocol):
    """The log-likelihood of each unit, a chunk at a time so that memory stays bounded."""

    @property
    def counts(self) -> Array:
        """The number of observations in each unit."""

    @property
    def unit(self) -> Array:
        """The unit of each observation."""

    @property
    def doubts(self) -> Sequence[Finding]:
        """Any reasons why scores that are made of these terms are not reliable."""

    def chunks(self, n_draws: int) -> list[Chunk]:
        """Divide the units into chunks that suit so many draws."""

    def with_new_effects(self, values: Array, rng: np.random.Generator) -> Array:
        """Draw anew the effects of single observations, which these terms integrate out."""


@dataclass(frozen=True)
class Sample:
    """What a likelihood describes, from which a comparison sees whether two have the same data.

    Attributes
    ----------
    events : str
        The kind of events that it gives the chance of, such as "CJS".
    unit : str
        What one observation is, such as "animals".
    outcomes, traits : pandas.DataFrame
        By record: what happened to it, and its covariates.
    counts : numpy.ndarray
        The number of observations that each record stands for.
    source : tuple of pandas.DataFrame
        Tables that are equal only for the very same data, in the same order; or none.
    """

    events: str
    unit: str
    outcomes: pd.DataFrame
    traits: pd.DataFrame
    counts: Array
    source: tuple[pd.DataFrame, ...] = ()


@dataclass(frozen=True)
class DataTests:
    """Classical tests of the data that need no fit: what they test, and their table."""

    hypothesis: str
    table: Callable[[], pd.DataFrame]


@dataclass(frozen=True)
class Description:
    """A likelihood in words, for a printed model, a report and a paragraph on methods.

    Attributes
    ----------
    heading : str
        One line on its data.
    data : str
        The same as the object of a sentence, as in "294 animals over 7 occasions".
    sentences : callable
        Given a function that cites works by their keys, it returns what else a reader must know.
    tests : DataTests or None
        The tests that a report shows beside the data.
    has_m_array : bool
        Whether a picture of the releases and next meetings says something of the model.
    part : str
        The name of the part that it describes, in a model of several.
    data_set : Data or None
        Its data, if those are not all of the model's.
    """

    heading: str
    data: str
    sentences: Callable[[Callable[..., str]], list[str]] = field(default=lambda cite: [])
    tests: DataTests | None = None
    has_m_array: bool = False
    part: str = ""
    data_set: Data | None = None


class Likelihood(ABC):
    """A likelihood, as inference, results and selection know it."""

    # Whether some values have no likelihood, as when probabilities can sum to more than 1.
    constrained: bool = False
    # Whether a search should expect several maxima.
    multimodal: bool = False
    # Whether the data give each observation's own outcome, which summary statistics do not.
    has_observations: bool = True
    # Whether any abundance adds the animals never caught to those caught, under the prior 1 / N.
    abundance_from_captures: bool = True

    abundance: Abundance | None = None
    numbers_alive: AnimalsAlive | None = None
    states: HiddenStates | None = None
    own_effects: OwnEffects | None = None
    population: CountedPopulation | None = None
    space: Space | None = None
    trait: ChangingTrait | None = None

    @abstractmethod
    def __call__(self, values: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient."""

    @abstractmethod
    def compiled(self, values: Array, gradient: Array) -> CompiledCall:
        """Return the same for a sampler's thread, reading and writing these two arrays."""

    @abstractmethod
    def symbolic(
        self, values: "TensorVariable", given: Mapping[str, "TensorVariable"]
    ) -> "TensorVariable":
        """Return the same in PyTensor. `given` has linear predictors that replace formulas."""

    @abstractmethod
    def pointwise(self, draws: Array) -> Pointwise:
        """Return the units' terms, to an accuracy that suits a posterior's draws."""

    @abstractmethod
    def mixed_scores(
        self, values: Array, n: int, rng: np.random.Generator, unobserved: bool = False
    ) -> Array:
        """Return `n` random combinations of the units' gradients, whose rank is their Jacobian's.

        With `unobserved`, the units are outcomes that the study could have had.
        """

    @property
    @abstractmethod
    def n_observations(self) -> int:
        """The number of independent observations."""

    @property
    @abstractmethod
    def sample_size(self) -> int:
        """The n of AICc."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """About how many operations one gradient takes."""

    @property
    @abstractmethod
    def checks(self) -> Mapping[str, Table]:
        """The tables of counts that it can replicate, by name, with the usual one first."""

    @abstractmethod
    def outcomes(self) -> list[Outcomes]:
        """Return one number for each observation, with the means to replicate it."""

    @abstractmethod
    def samples(self) -> list[Sample]:
        """Describe each of its sets of data, for a comparison of models."""

    @abstractmethod
    def descriptions(self) -> list[Description]:
        """Describe each of its sets of data in words."""

    def is_valid(self, values: Array) -> Array:
        """Say which rows of values have a likelihood, if it is `constrained`."""
        return np.ones(len(values), bool)

    def doubts(self, thinning: Thinning) -> list[Finding]:
        """Return what the data, or some fitted values, give reason to doubt."""
        return []

    def simulate(self, values: Array, rng: np.random.Generator) -> Data:
        """Simulate a data object like the model's own."""
        raise ModelError(
            "This likelihood cannot make new data. Use check() for replicates of its counts.",
            code="not-offered",
        )

    def latent_trials(self) -> LatentTrials:
        """Return the model as Bernoulli trials, which is what a Gibbs sampler works on."""
        raise ModelError(
            "The Gibbs sampler takes only survival and capture. "
            'Use fit(method="nuts"), which gives the same posterior.',
            code="not-offered",
        )
