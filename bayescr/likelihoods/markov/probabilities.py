"""A process's matrices as numbers, at any values of the coefficients.

They are read from a circuit, so links, powers and shares are computed in one place only. The
simulator, the expected tables and the forward-backward algorithm all start from here.
"""

from collections.abc import Sequence

import numpy as np

from bayescr._typing import Array
from bayescr.likelihoods.circuit import ZERO, Circuit
from bayescr.likelihoods.markov.matrices import Lookup, matrices, pick
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.markov.unmarked import FollowUnmarked
from bayescr.likelihoods.program import Program


def sum_of_products(terms: Sequence[tuple[Array, ...]]) -> Array:
    """Sum terms of one or two factors: for numbers what `Circuit.total` is for entries."""
    total = np.zeros(1)
    for term in terms:
        total = total + (term[0] * term[1] if len(term) > 1 else term[0])
    return total


class Probabilities:
    """Computes every entry of a process's matrices, for all profiles.

    Parameters
    ----------
    pooled : PooledStudy
        The study and its process.
    follow_unmarked : callable
        The entry part's account of the unmarked animals.
    fill : bool, default True
        Whether a missing covariate keeps its last value. Otherwise it ends an animal's life.
    nodes : numpy.ndarray, optional
        Quadrature nodes. Profile i at node k is then profile ``i * len(nodes) + k``.

    Attributes
    ----------
    cells : Matrices
        The entry of each probability, which is its column in what a call returns.
    unmarked : UnmarkedAnimals or None
        The same for the unmarked animals.
    start : dict
        By state, a cell with its weight just before an animal's first capture.
    size : int
        The number of entries.
    """

    def __init__(
        self,
        pooled: PooledStudy,
        follow_unmarked: FollowUnmarked,
        fill: bool = True,
        nodes: Array | None = None,
    ) -> None:
        self.pooled = pooled
        self.states = pooled.process.states
        self.n_occasions = len(pooled.study.subjects.times)
        profiles = np.arange(len(pooled.profile_record))
        self._n_nodes = 1
        if nodes is not None:
            self._n_nodes = len(nodes)
            nodes = np.tile(nodes, (len(profiles), 1))
        circuit = Circuit(np.zeros(0, int))
        self.cells = matrices(circuit, pooled, profiles.repeat(self._n_nodes), nodes, fill)
        self.unmarked = follow_unmarked(circuit, pooled, self.cells)
        self.start = self.unmarked.start_cells if self.unmarked else self.cells.initial
        self.size = circuit.size
        self._program = Program(pooled.design, [circuit], np.zeros(0))

    def __call__(self, values: Array) -> Array:
        """Return every entry's value, by draw."""
        return self._program.entries(0, values, np.arange(self.size), logs=False)

    @property
    def possible(self) -> Array:
        """For every entry, 1 if it is above 0 at some values, and else 0."""
        return (np.arange(self.size) != ZERO).astype(float)

    def remembers(self, profile: Array, latest: Array, t: int) -> Array:
        """Say whether animals' `latest` captures still affect them on occasion t."""
        return self.pooled.remembers(profile // self._n_nodes, latest, t)

    def lookup(self, chances: Array, profile: Array, latest: Array, t: int) -> Lookup:
        """Return what takes a cell to its `chances` on occasion t, by draw and animal."""
        caught = self.remembers(profile, latest, t)
        return lambda cell: chances[:, pick(cell, caught, profile, t)]
