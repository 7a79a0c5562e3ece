"""What the likelihoods of the counts and of the productivity share: a program on a tape."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.batches import batches
from bayescr.findings.record import Finding
from bayescr.likelihoods.integrated.rates import cannot_be_given
from bayescr.likelihoods.integrated.tape import Program
from bayescr.protocol.checks import Compared, Table
from bayescr.protocol.likelihood import Chunk, CompiledCall, Likelihood, Pointwise

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class TapeLikelihood(Likelihood):
    """A likelihood whose value is a program's, at some weights of its outputs.

    `unit` has each observation's unit, and `used` the parameters that the program reads.
    """

    def __init__(
        self, program: Program, weights: Array, unit: Array, used: Collection[str]
    ) -> None:
        self._program = program
        self._weights = weights
        self._unit = unit
        self._used = used

    @abstractmethod
    def _terms(self, values: Array) -> Array:
        """Return the log-likelihood of one observation of each unit, by draw."""

    @property
    def _of_terms(self) -> Program:
        """A program whose outputs have gradients of the same rank as those of the terms."""
        return self._program

    def __call__(self, values: Array) -> tuple[float, Array]:
        """Run the tape forwards and backwards."""
        return self._program(values, self._weights)

    def compiled(self, values: Array, gradient: Array) -> CompiledCall:
        """Return the kernel, with working arrays of its own."""
        return self._program.compiled(values, gradient, self._weights)

    def symbolic(
        self, values: "TensorVariable", given: Mapping[str, "TensorVariable"]
    ) -> "TensorVariable":
        """Let a PyTensor graph call the kernel through Python."""
        from bayescr.likelihoods.further.op import PythonLogLikelihood

        replaced = [name for name in given if name in self._used]
        if replaced:
            raise cannot_be_given(replaced[0])
        return PythonLogLikelihood(self)(values)[0]

    def pointwise(self, draws: Array) -> Pointwise:
        """Return the units' terms."""
        return _Terms(self._terms, self._unit)

    def mixed_scores(
        self, values: Array, n: int, rng: np.random.Generator, unobserved: bool = False
    ) -> Array:
        """Return the gradient under random weights of the terms."""
        program = self._of_terms
        return np.array([program(values, x)[1] for x in rng.normal(size=(n, program.n_outputs))])

    @property
    def n_observations(self) -> int:
        """The number of counts, or of rows."""
        return len(self._unit)

    @property
    def sample_size(self) -> int:
        """The number of observations."""
        return self.n_observations


class _Terms:
    def __init__(self, terms: Callable[[Array], Array], unit: Array) -> None:
        self._terms = terms
        self.unit = unit
        self.counts = np.bincount(unit)
        self.doubts: list[Finding] = []

    def chunks(self, n_draws: int) -> list[Chunk]:
        return [partial(self._chunk, x) for x in batches(np.arange(len(self.counts)), n_draws)]

    def _chunk(self, units: Array, values: Array) -> tuple[Array, Array]:
        parts = [self._terms(some)[:, units] for some in batches(values, 8 * len(self.counts))]
        return units, np.concatenate(parts).T

    def with_new_effects(self, values: Array, rng: np.random.Generator) -> Array:
        return values


class Replicated(Table):
    """Some cells, with a function from values and a generator to their means and replicates."""

    def __init__(
        self,
        cells: pd.DataFrame,
        replicate: Callable[[Array, np.random.Generator], tuple[Array, Array]],
    ) -> None:
        self._cells = cells
        self._replicate = replicate

    @property
    def cells(self) -> pd.DataFrame:
        """The labels of the cells, and their observed counts."""
        return self._cells

    @property
    def cost(self) -> int:
        """About how many numbers one draw takes."""
        return 10 * len(self._cells)

    def draws(self, values: Array, rng: np.random.Generator) -> Iterator[Compared]:
        """Yield the counts, a few draws at a time."""
        for some in batches(values, self.cost):
            yield self._cells["observed"].to_numpy()[None], *self._replicate(some, rng)
