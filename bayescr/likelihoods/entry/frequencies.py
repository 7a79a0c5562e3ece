"""The predictive check of capture frequencies: how many animals were caught once, twice and so on.

Heterogeneity spreads them out. In each stratum they are multinomial, with the chances
P(k captures) / P(at least one).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.likelihoods.derived.next_meetings import MarkovTable
from bayescr.likelihoods.entry.groups import group_names
from bayescr.likelihoods.entry.strata import Strata
from bayescr.protocol.checks import Compared


class Frequencies(MarkovTable):
    """The animals caught in each session, by their number of captures in it."""

    @classmethod
    def of(cls, strata: Strata) -> "Frequencies":
        """Keep the groups apart, unless some animals' are unknown and so give no counts."""
        if strata.groups_unknown:
            return cls(Strata(strata.markov, np.zeros_like(strata.record_group), pd.DataFrame()))
        return cls(strata)

    def __init__(self, strata: Strata) -> None:
        super().__init__(strata.markov)
        self._strata = strata
        n_occasions = strata.markov.study.subjects.closing[strata.openings] - strata.openings + 1
        has_animals = strata.totals[: strata.shape[0], : strata.shape[1]] > 0
        # The cells of the table, by group, state, session and number of captures.
        self._shown = has_animals[..., None] & (np.arange(n_occasions.max()) < n_occasions[:, None])

    @cached_property
    def cells(self) -> pd.DataFrame:
        """By group, state, session and number of captures."""
        strata = self._strata
        record, session = np.nonzero(strata.captures)
        state = strata.record_state[record, session]
        cell = strata.record_group[record], state, session, strata.captures[record, session] - 1
        observed = np.zeros(self._shown.shape, int)
        np.add.at(observed, cell, self.markov.study.subjects.count[record])
        group, state, session, captures = np.nonzero(self._shown)
        columns = {}
        if group.any():
            columns["group"] = np.array(group_names(strata.groups))[group]
        if strata.states:
            columns["state"] = np.array(strata.states)[state]
        if strata.times is not None:
            columns["session"] = strata.times[session]
        return pd.DataFrame(
            {**columns, "captures": captures + 1, "observed": observed[self._shown]}
        )

    @property
    def cost(self) -> int:
        """Every stratum's recursion, at every node."""
        return len(self._strata.row) * len(self._strata.weights) * self._shown.shape[-1]

    def draws(self, values: Array, rng: np.random.Generator) -> Iterator[Compared]:
        """Replicate the captures of as many animals as were caught."""
        strata = self._strata
        observed = self.cells["observed"].to_numpy()[None]
        done = 0
        for chances in strata.frequencies(values):
            caught = strata.caught(values[done : done + len(chances)], rng)
            done += len(chances)
            given_caught = np.maximum(chances[..., 1:], 0)
            given_caught[..., 0] += 1e-300
            given_caught /= given_caught.sum(axis=2, keepdims=True)
            expected = strata.summed(given_caught * caught[..., None])
            replicated = strata.summed(rng.multinomial(caught, given_caught))
            yield observed, expected[:, self._shown], replicated[:, self._shown]
