"""The expected and replicated m-array, or recovery matrix, of a study's own releases.

An animal that is released on occasion i is next met on occasion j, as event e, with the chance

    start * T_i+1 * M_i+1 * ... * T_j-1 * M_j-1 * T_j * emission_j(., e),

where T is the transition, and the diagonal M has each state's chance of being missed. The fates of
a *cohort*, which is a set of releases that are alike to the model, are multinomial.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bayescr._typing import Array
from bayescr.batches import batches
from bayescr.data.pooling import distinct, sums_by, totals
from bayescr.likelihoods.markov.matrices import Matrix, Vector, advance
from bayescr.likelihoods.markov.probabilities import Probabilities, sum_of_products
from bayescr.likelihoods.markov.smoothing import ForwardBackward
from bayescr.likelihoods.process.specification import DEAD, UNSEEN
from bayescr.likelihoods.records.releases import Releases


class ExpectedTables:
    """Computes the table of some releases at any values.

    The `probabilities` are those at each node of any own effects that are integrated out.
    """

    def __init__(self, probabilities: Probabilities, releases: Releases) -> None:
        self._probabilities = probabilities
        self._releases = releases
        pooled = probabilities.pooled
        self._profile = pooled.profile[releases.record]
        self._states_by_code = [self._states_giving(code) for code in releases.codes]
        self._node_weights = pooled.nodes()[1]
        self._states_known = all(len(states) == 1 for states in self._states_by_code)
        self._states_known &= len(self._node_weights) == 1
        # Where a sighting leaves a state or an effect open, the whole past bears on the future.
        past = self._profile if self._states_known else pooled.unit[releases.record]
        # Each release's cohort, and one release of each cohort.
        self._cohort, self._example = distinct([releases.group, releases.row, past], len(past))

    def draws(
        self, values: Array, counts_of: Callable[[Array], Array], rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the expected and one replicated table for each draw, a few draws at a time.

        `counts_of` gives each record's animals at some draws, which vary if covariates are missing.
        """
        releases = self._releases
        n_groups, n_rows, n_columns = releases.shape
        n_nodes = len(self._node_weights)
        counts_vary = self._probabilities.pooled.study.subjects.lead is not None
        released = totals(self._cohort, releases.count)[None]
        for batch in batches(values, 2 * self._floats_per_draw(counts_vary)):
            chances = self._probabilities(batch)
            if counts_vary:
                released = sums_by(self._cohort, counts_of(batch)[:, releases.record])
            tables = np.zeros((2, len(batch), n_groups * n_rows, n_columns))
            # Most copies of an animal of unknown age are empty in any one draw.
            occupied = np.flatnonzero(released.any(axis=0))
            for cohorts in batches(occupied, 16 * n_columns * len(batch) * n_nodes):
                example = self._example[cohorts]
                fates = self._fates(chances, example)
                expected = fates * released[:, cohorts, None]
                replicated = rng.multinomial(released[:, cohorts], fates)
                line = releases.group[example] * n_rows + releases.row[example]
                lines, starts = np.unique(line, return_index=True)
                tables[:, :, lines] += np.add.reduceat([expected, replicated], starts, axis=2)
            expected, replicated = tables.reshape(2, -1, *releases.shape)
            yield expected, replicated.astype(np.int64)

    def _floats_per_draw(self, counts_vary: bool) -> int:
        probabilities, shape = self._probabilities, self._releases.shape
        n_cohorts = len(self._example) * len(self._node_weights)
        sizes = [n_cohorts * shape[2], int(np.prod(shape)), probabilities.size]
        if not self._states_known:
            sizes.append(n_cohorts * probabilities.n_occasions * len(probabilities.states))
        if counts_vary:
            sizes.append(len(self._cohort))
        return max(sizes)

    def _states_giving(self, event: str) -> list[str]:
        cells = self._probabilities.cells
        return [
            state
            for state in self._probabilities.states
            if event in cells.emission[state] or event in cells.first_emission[state]
        ]

    def _states_at_release(self, chances: Array, chosen: Array, profile: Array) -> Vector:
        """Return the chance of each state at some releases, given the events up to them.

        Each release is there once for every node, and its chances are then joint with the node's.
        """
        probabilities, releases = self._probabilities, self._releases
        occasion, code = np.divmod(releases.row[chosen], len(releases.codes))
        if self._states_known:
            state = np.array([states[0] for states in self._states_by_code])[code]
            return {name: (state == name).astype(float) for name in probabilities.states}
        histories = probabilities.pooled.study.histories.take(releases.record[chosen])
        logs = np.zeros((len(chances), len(chosen)))
        recursion = ForwardBackward(probabilities, replace(histories, end=occasion), profile)
        alpha = recursion.filtered(chances, logs)
        at_release = alpha[occasion, :, :, np.arange(len(chosen))].transpose(1, 2, 0)
        by_node = logs.reshape(len(chances), -1, len(self._node_weights))
        nodes = special.softmax(by_node + np.log(self._node_weights), axis=2).reshape(logs.shape)
        return dict(zip(probabilities.states, at_release * nodes, strict=True))

    def _steps_to_follow(self) -> tuple[list[Matrix], set[str]]:
        """Return the transition without the dead if they cannot be met, and what it leaves out."""
        cells = self._probabilities.cells
        never_met = set(cells.emission.get(DEAD, ())) == {UNSEEN}
        if not never_met or any(DEAD in matrix for matrix in cells.transition):
            return cells.transition, set()
        steps = [
            {state: {to: row[to] for to in row if to != DEAD} for state, row in matrix.items()}
            for matrix in cells.transition
        ]
        return steps, {DEAD}

    def _fates(self, chances: Array, chosen: Array) -> Array:
        """Return the chance of each column of the table, by draw and chosen release."""
        probabilities, releases = self._probabilities, self._releases
        n_occasions = probabilities.n_occasions
        n_nodes = len(self._node_weights)
        profile = (self._profile[chosen, None] * n_nodes + np.arange(n_nodes)).ravel()
        chosen = chosen.repeat(n_nodes)
        occasion = releases.row[chosen] // len(releases.codes)
        # A release may be a sighting, which is no capture.
        latest = probabilities.pooled.study.histories.latest[releases.record[chosen], occasion + 1]
        steps, left_out = self._steps_to_follow()
        start = self._states_at_release(chances, chosen, profile)
        start = {state: chance for state, chance in start.items() if state not in left_out}
        met = np.zeros((len(chances), len(chosen), n_occasions - 1, len(releases.met_codes)))
        # The chance of being in each state, and not met since the release.
        unmet: Vector = {}
        for t in range(occasion.min() + 1, n_occasions):
            lookup = probabilities.lookup(chances, profile, latest, t)
            just_released = occasion == t - 1
            unmet = {state: unmet.get(state, 0) + start[state] * just_released for state in start}
            for matrix in steps:
                unmet = advance(unmet, matrix, lookup, sum_of_products)
            rows = {state: probabilities.cells.emission[state] for state in unmet}
            for i, code in enumerate(releases.met_codes):
                terms = [(unmet[s], lookup(row[code])) for s, row in rows.items() if code in row]
                met[:, :, t - 1, i] = sum_of_products(terms)
            unmet = {s: unmet[s] * lookup(row[UNSEEN]) for s, row in rows.items() if UNSEEN in row}
        by_column = met.reshape(len(met), -1, n_nodes, met[0, 0].size).sum(axis=2)
        never = np.maximum(1 - by_column.sum(axis=2, keepdims=True), 0)
        fates = np.concatenate([by_column, never], axis=2)
        return fates / fates.sum(axis=2, keepdims=True)
