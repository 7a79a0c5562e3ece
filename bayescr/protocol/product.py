"""The likelihood of several independent sets of data, which is the product of theirs.

    log L(values) = log L_1(values) + log L_2(values) + ...

All of them read the same vector of values, which is how they share parameters.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayescr._typing import Array
from bayescr.compiled.entry_points import Packed
from bayescr.data.base import Data
from bayescr.findings.record import Finding
from bayescr.protocol import product_kernel
from bayescr.protocol.checks import Outcomes, Table
from bayescr.protocol.likelihood import (
    Chunk,
    CompiledCall,
    Description,
    Likelihood,
    Pointwise,
    Sample,
)
from bayescr.protocol.states import Thinning

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Product(Likelihood):
    """Several likelihoods as one. The first is the model's main one, and offers any services."""

    def __init__(self, factors: Sequence[Likelihood]) -> None:
        self._factors = factors
        self.constrained = any(factor.constrained for factor in factors)
        self.multimodal = any(factor.multimodal for factor in factors)
        self.has_observations = all(factor.has_observations for factor in factors)
        self.abundance = factors[0].abundance
        self.numbers_alive = factors[0].numbers_alive
        self.states = factors[0].states
        self.own_effects = factors[0].own_effects
        self.space = factors[0].space

    def __call__(self, values: Array) -> tuple[float, Array]:
        """Add the log-likelihoods, and their gradients."""
        logs, gradients = zip(*(factor(values) for factor in self._factors), strict=True)
        return float(sum(logs)), np.sum(gradients, axis=0)

    def compiled(self, values: Array, gradient: Array) -> CompiledCall:
        """Give each likelihood a gradient of its own, and add those up."""
        gradients = np.zeros((len(self._factors), len(gradient)))
        calls = [
            factor.compiled(values, own)
            for factor, own in zip(self._factors, gradients, strict=True)
        ]
        addresses = np.array([(call.function, call.state) for call in calls], np.int64)
        state = Packed(product_kernel.Terms(addresses, gradients, gradient))
        return CompiledCall(product_kernel.total.compile(), state.address, (state, calls))

    def symbolic(
        self, values: "TensorVariable", given: Mapping[str, "TensorVariable"]
    ) -> "TensorVariable":
        """Add the log-likelihoods in PyTensor."""
        return sum(factor.symbolic(values, given) for factor in self._factors)

    def pointwise(self, draws: Array) -> Pointwise:
        """Put the units of all the likelihoods one after another."""
        return _Concatenated([factor.pointwise(draws) for factor in self._factors])

    def mixed_scores(
        self, values: Array, n: int, rng: np.random.Generator, unobserved: bool = False
    ) -> Array:
        """Add each likelihood's combinations, which gives combinations over all their units."""
        scores = [factor.mixed_scores(values, n, rng, unobserved) for factor in self._factors]
        return np.sum(scores, axis=0)

    @property
    def n_observations(self) -> int:
        """The observations of all the likelihoods."""
        return sum(factor.n_observations for factor in self._factors)

    @property
    def sample_size(self) -> int:
        """The sum of their sample sizes."""
        return sum(factor.sample_size for factor in self._factors)

    @property
    def cost(self) -> int:
        """The sum of their costs."""
        return sum(factor.cost for factor in self._factors)

    @property
    def checks(self) -> Mapping[str, Table]:
        """The tables of all the likelihoods."""
        return {name: table for factor in self._factors for name, table in factor.checks.items()}

    def outcomes(self) -> list[Outcomes]:
        """List the outcomes of each likelihood, in the order of the units."""
        return [outcomes for factor in self._factors for outcomes in factor.outcomes()]

    def samples(self) -> list[Sample]:
        """List the data of each likelihood, in the order of the units."""
        return [sample for factor in self._factors for sample in factor.samples()]

    def descriptions(self) -> list[Description]:
        """List the words for each likelihood."""
        return [words for factor in self._factors for words in factor.descriptions()]

    def is_valid(self, values: Array) -> Array:
        """Say which rows of values are valid in all the likelihoods."""
        return np.all([factor.is_valid(values) for factor in self._factors], axis=0)

    def doubts(self, thinning: Thinning) -> list[Finding]:
        """List the doubts of all the likelihoods."""
        return [doubt for factor in self._factors for doubt in factor.doubts(thinning)]

    def simulate(self, values: Array, rng: np.random.Generator) -> Data:
        """Simulate the data of the main likelihood."""
        return self._factors[0].simulate(values, rng)


class _Concatenated:
    """The pointwise terms of several likelihoods, with their units numbered in one run."""

    def __init__(self, parts: Sequence[Pointwise]) -> None:
        self._parts = parts
        self._offsets = np.cumsum([0, *(len(part.counts) for part in parts[:-1])])
        self.counts = np.concatenate([part.counts for part in parts])
        self.doubts = [doubt for part in parts for doubt in part.doubts]

    @property
    def unit(self) -> Array:
        pairs = zip(self._parts, self._offsets, strict=True)
        return np.concatenate([part.unit + offset for part, offset in pairs])

    def chunks(self, n_draws: int) -> list[Chunk]:
        pairs = zip(self._parts, self._offsets, strict=True)
        return [
            partial(_renumbered, chunk, offset)
            for part, offset in pairs
            for chunk in part.chunks(n_draws)
        ]

    def with_new_effects(self, values: Array, rng: np.random.Generator) -> Array:
        for part in self._parts:
            values = part.with_new_effects(values, rng)
        return values


def _renumbered(chunk: Chunk, offset: int, values: Array) -> tuple[Array, Array]:
    units, logs = chunk(values)
    return units + offset, logs
