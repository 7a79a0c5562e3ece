"""Evaluate circuits with the compiled kernel: a log-likelihood, its gradient, or any entries.

    log L(values) = sum over entries e of weight_e * log e(values).

The weights come from the units' counts. With other weights the same sweep gives other sums of logs,
such as a likelihood that also counts the animals that were never caught.
"""

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bayescr._typing import Array
from bayescr.batches import batch_length, batches
from bayescr.compiled.entry_points import Packed
from bayescr.design.design import Design
from bayescr.inference.parallel.chains import until_stopped
from bayescr.likelihoods import kernel
from bayescr.likelihoods.circuit import ONE, Circuit
from bayescr.likelihoods.packing import Packer

# The step of the central differences of a Cholesky factor.
_STEP = 1e-7


class Program:
    """A model's likelihood, as a function of its coefficients and random effects.

    Parameters
    ----------
    design : Design
        The parameters whose rows are the circuits' leaves.
    circuits : sequence of Circuit
        The blocks, each of which has some of the units.
    counts : numpy.ndarray
        The number of animals in each unit.
    place : numpy.ndarray, optional
        Where each of the design's values is read from, if not from its own position.
    given : sequence of str
        Parameters that have a linear predictor for each row, after the design's values.

    Attributes
    ----------
    size, width : int
        The number of values that it reads, and the length of its working arrays.
    weights : numpy.ndarray
        The weight of every entry, with the blocks end to end.
    """

    def __init__(
        self,
        design: Design,
        circuits: Sequence[Circuit],
        counts: Array,
        place: Array | None = None,
        given: Sequence[str] = (),
    ) -> None:
        self.circuits = circuits
        self.counts = counts
        packer = Packer(design, circuits, np.arange(design.size) if place is None else place, given)
        self.arrays = packer.arrays()
        self.size = packer.size
        self.width = max(circuit.width for circuit in circuits)
        self.constrained = any(circuit.constrained for circuit in circuits)
        self.weights = self.weights_for(counts)
        self._offsets = np.cumsum([0, *(circuit.size for circuit in circuits[:-1])])
        self._weighted = self._end_to_end(packer.weighted)
        self._positions = packer.positions
        # The groups of correlated terms that are integrated out.
        self._correlated = [group for group in design.groups if group.labels and not group.sampled]
        self._threads = threading.local()

    def __call__(self, coef: Array, weights: Array | None = None) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient, with the usual weights or with others."""
        packed = self._sweep_of_thread()
        state = packed.value
        if self._correlated:
            state.coefs[0] = self._with_cholesky(coef[None])[0]
        else:
            state.coefs[0] = coef[: self.size]
        state.weights[:] = self.read_weights if weights is None else weights[self._weighted]
        value = kernel.sweep(packed)
        gradient = state.out[0].copy()
        for group in self._correlated:
            # The chain rule, from the Cholesky factor back to the sigmas and correlations.
            at = np.r_[[placed.sigma for placed in group.terms], group.partials]
            steps = _STEP * np.eye(len(coef))[at]
            change = self._with_cholesky(coef + steps) - self._with_cholesky(coef - steps)
            gradient[at] = change[:, at] @ gradient[at] / (2 * _STEP)
        return value, gradient

    def weights_for(self, counts: Array) -> Array:
        """Return the entries' weights if the units had these counts."""
        return np.concatenate([circuit.weights(counts[circuit.units]) for circuit in self.circuits])

    @cached_property
    def read_weights(self) -> Array:
        """The weights that the kernel reads, which are those of the entries that can have any."""
        return self.weights[self._weighted]

    def marked(self, name: str) -> Array:
        """Return the places among `weights` of some marked entries, by profile."""
        return self._end_to_end([circuit.marks[name] for circuit in self.circuits])

    def marked_logs(self, name: str, coefs: Array) -> Array:
        """Return the logs of some marked entries, by draw and profile."""
        blocks = [self.entries(i, coefs, c.marks[name]) for i, c in enumerate(self.circuits)]
        return np.concatenate(blocks, axis=1)

    def sweep(
        self, coef: Array, grad: Array, wanted: Array | None = None, weights: Array | None = None
    ) -> kernel.Sweep:
        """Return the state with which one thread reads `coef` and writes `grad`.

        It may read other `weights`; or write some `wanted` entries in place of the gradient.
        Those are for a circuit of leaves alone, whose entries the kernel keeps in their own order.
        """
        layout, indices, numbers, weighted = self.arrays
        return kernel.Sweep(
            layout,
            indices,
            numbers,
            wanted=weighted if wanted is None else wanted,
            weights=self.read_weights.copy() if weights is None else weights,
            coefs=coef[None],
            out=grad[None],
            work=np.zeros((kernel.WORK_ROWS, self.width)),
        )

    def entries(self, block: int, coefs: Array, wanted: Array, logs: bool = True) -> Array:
        """Return some entries of a block, or their logs, with a first axis for the draws."""
        out = np.empty((len(coefs), wanted.size))
        own = self._sweep_of_thread().value
        state = kernel.Sweep(
            *self.arrays[:3],
            self._positions[block][np.ravel(wanted)],
            weights=own.weights,
            coefs=self._with_cholesky(coefs),
            out=out,
            work=own.work,
        )
        kernel.sweep(Packed(state), kernel.ENTRIES + 2 * block + logs)
        return out.reshape(len(coefs), *wanted.shape)

    def is_valid(self, block: int, coefs: Array) -> Array:
        """Say for each draw whether a block's differences are all positive."""
        # If one is not, the kernel spoils every entry, even the log of 1.
        return self.entries(block, coefs, np.array(ONE)) == 0

    def chunks(self, n_draws: int) -> Iterator[tuple[int, slice]]:
        """Split the units into blocks and runs whose log-likelihoods fit in memory."""
        step = batch_length(n_draws)
        for block, circuit in enumerate(self.circuits):
            for start in range(0, len(circuit.units), step):
                yield block, slice(start, start + step)

    def pointwise(self, block: int, run: slice, coefs: Array) -> Array:
        """Return the log-likelihood of one animal of each unit in a chunk, by unit and draw."""
        powers = self.circuits[block].powers[run]
        used = np.unique(powers.indices)
        powers = powers[:, used]
        some = batches(coefs, 20 * len(used))
        parts = [powers @ self.entries(block, x, used).T for x in until_stopped(some)]
        return np.concatenate(parts, axis=1)

    def _end_to_end(self, by_block: Sequence[Array]) -> Array:
        """Turn each block's entry numbers into places among `weights`."""
        pairs = zip(by_block, self._offsets, strict=True)
        return np.concatenate([entries + offset for entries, offset in pairs])

    def _sweep_of_thread(self) -> Packed[kernel.Sweep]:
        """Return this thread's own working arrays."""
        if not hasattr(self._threads, "sweep"):
            self._threads.sweep = Packed(self.sweep(np.zeros(self.size), np.zeros(self.size)))
        return self._threads.sweep

    def _with_cholesky(self, coefs: Array) -> Array:
        """Return rows of values as the kernel reads them.

        For correlated terms that are integrated out, the Cholesky factor of their covariance takes
        the places of their sigmas and partial correlations.
        """
        if not self._correlated:
            return np.ascontiguousarray(coefs[:, : self.size], float)
        coefs = np.array(coefs[:, : self.size], float, order="C")
        for group in self._correlated:
            root = group.root(coefs)
            n = len(group.terms)
            coefs[:, [placed.sigma for placed in group.terms]] = root[:, range(n), range(n)]
            coefs[:, group.partials] = root[:, *np.tril_indices(n, -1)]
        return coefs
