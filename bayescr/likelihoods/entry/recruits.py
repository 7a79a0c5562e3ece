"""When the animals of Pradel's model are first caught: a predictive check, and new data.

With u_t the unmarked part of the population, the occasions of the first captures are multinomial,
with chances in proportion to u_t * p_t. With closed sessions, t runs over those.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.batches import batches
from bayescr.data.base import Data
from bayescr.data.pooling import sums_by, totals
from bayescr.errors import ModelError
from bayescr.likelihoods.derived.new_data import as_new_data, simulate_given_caught
from bayescr.likelihoods.derived.next_meetings import MarkovTable
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.probabilities import Probabilities
from bayescr.likelihoods.process.specification import UNSEEN
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.checks import Compared


def _openings(study: Study) -> Array:
    """Return the first occasion of each session, or else every occasion."""
    return np.unique(study.subjects.closing, return_index=True)[1]


def _first_capture_shares(by_node: Probabilities, values: Array) -> Array:
    """Return the share of each session among first captures, by draw and profile."""
    chances = by_node(values)
    weights = by_node.pooled.nodes()[1]
    openings = _openings(by_node.pooled.study)
    by_state = []
    for state, unmarked in by_node.start.items():
        emission = by_node.cells.emission[state]
        (capture,) = (cell[0] for event, cell in emission.items() if event != UNSEEN)
        with np.errstate(divide="ignore"):
            log_missed = np.add.reduceat(np.log1p(-chances[:, capture]), openings, axis=2)
        by_state.append(chances[:, unmarked[0][:, openings]] * -np.expm1(log_missed))
    at_nodes = np.sum(by_state, axis=0).reshape(len(values), -1, len(weights), len(openings))
    shares = np.einsum("dpkt,k->dpt", at_nodes, weights)
    return shares / shares.sum(axis=2, keepdims=True)


class FirstCaptures(MarkovTable):
    """The animals by the occasion, or the session, of their first capture."""

    @cached_property
    def cells(self) -> pd.DataFrame:
        """By time."""
        subjects = self.markov.study.subjects
        openings = _openings(self.markov.study)
        observed = totals(subjects.first, subjects.count, len(subjects.times))
        return pd.DataFrame({"time": subjects.times[openings], "observed": observed[openings]})

    @property
    def cost(self) -> int:
        """The size of the process's matrices."""
        return self.markov.probabilities_by_node.size

    def draws(self, values: Array, rng: np.random.Generator) -> Iterator[Compared]:
        """Share out as many animals as were caught."""
        markov = self.markov
        observed = self.cells["observed"].to_numpy()[None]
        counts = totals(markov.pooled.profile, markov.study.subjects.count)[None]
        for batch in batches(values, 4 * self.cost):
            if markov.study.imputed:
                counts = sums_by(markov.pooled.profile, markov.counts(batch, rng))
            shares = _first_capture_shares(markov.probabilities_by_node, batch)
            expected = (counts[..., None] * shares).sum(axis=1)
            replicated = rng.multinomial(counts, shares).sum(axis=1)
            yield observed, expected, replicated


def simulate(
    markov: MarkovModel, lossless: Probabilities, values: Array, rng: np.random.Generator
) -> Data:
    """Simulate when as many animals as were caught are first caught, and what becomes of them.

    `lossless` are the probabilities at each node of the same population without losses on capture.
    """
    if not np.isfinite(markov.program(values)[0]):
        raise ModelError(
            "With these values growth is so far below survival that the number of unmarked "
            "animals is negative, or the data are impossible. Raise growth, or lower phi.",
            code="bad-values",
        )
    record = markov.animals(values, rng)
    shares = _first_capture_shares(lossless, values[None])[0, markov.pooled.profile]
    n_records = len(shares)
    first_captures = rng.multinomial(np.bincount(record, minlength=n_records), shares)
    first = np.repeat(np.tile(_openings(markov.study), n_records), first_captures.ravel())
    events = simulate_given_caught(markov, values, record, first, rng)
    return as_new_data(markov, events, record, markov.study.given)
