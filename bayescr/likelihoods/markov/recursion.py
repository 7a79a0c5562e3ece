"""The backward recursion of a hidden Markov model, written into a circuit.

With beta_t(s) the chance of a history's events after occasion t, for an animal in state s then,

    beta_end(s) = 1,
    beta_t-1(r) = sum over s of transition_t(r, s) * emission_t(s, event_t) * beta_t(s),
    P(history) = sum over s of start(s) * first_emission(s, first event) * beta_first(s).

Two things keep the circuit small. Histories with the same profile and the same later events share
their beta. And wherever only one state is possible, its beta is a factor of the whole history: it
is observed, and the recursion starts again from 1. So histories fall into pieces that many share.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayescr._typing import Array
from bayescr.likelihoods.circuit import ONE, ZERO, Circuit, unique_columns
from bayescr.likelihoods.dense_products import matrices_times_vectors
from bayescr.likelihoods.markov.matrices import Lookup, Matrices, Matrix, Vector, pick
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.process.specification import UNSEEN
from bayescr.likelihoods.records.study import Histories

# For each state, one or two entries whose product is the chance of the rest of a history.
type Beta = dict[str, tuple[Array, ...]]

# In place of a step of the transition: the first capture.
FIRST_CAPTURE = -1
# A matrix whose rows have more cells than this, on average, is multiplied as a dense one.
_MANY_COLUMNS = 4


@dataclass
class ImpossibleError(Exception):
    """A history has a chance of 0, whatever the coefficients.

    `step` says what fails on the `occasion`: a step of the transition to it, `FIRST_CAPTURE`, or
    with None its event.
    """

    unit: int
    occasion: int
    step: int | None


@dataclass(frozen=True)
class _CaseLookup:
    """Takes from a cell what applies to each of some cases on one occasion."""

    caught: Array
    profile: Array
    occasion: int

    def __call__(self, cell: Array) -> Array:
        return pick(cell, self.caught, self.profile, self.occasion)

    def take(self, cases: Array) -> "_CaseLookup":
        return _CaseLookup(self.caught[cases], self.profile[cases], self.occasion)


class BackwardRecursion:
    """Observes histories in a circuit.

    Parameters
    ----------
    circuit, pooled, cells
        The circuit, the study, and the matrices that are already in the circuit.
    profiles : numpy.ndarray
        The study's number for each profile of those matrices.
    units : numpy.ndarray
        The study's number for each history, by which an `ImpossibleError` names it.
    """

    def __init__(
        self, circuit: Circuit, pooled: PooledStudy, cells: Matrices, profiles: Array, units: Array
    ) -> None:
        self._circuit = circuit
        self._pooled = pooled
        self._cells = cells
        self._profiles = profiles
        self._units = units
        self._states = pooled.process.states
        self._event_numbers = pooled.study.event_numbers
        self._n_occasions = len(pooled.study.subjects.times)

    def run(self, histories: Histories, profile: Array, unmarked: list[Vector] | None) -> None:
        """Observe every history, whose `profile` is a position in the matrices.

        `unmarked` has by occasion the states' weights before a first capture, if that is modelled.
        """
        circuit = self._circuit
        if len(self._states) == 1 and self._observe_at_once(histories, profile, unmarked):
            return
        end = histories.end
        if self._pooled.process.separate_links:
            self._observe_never_seen_again(histories, profile)
            end = histories.last
        # The distinct vectors beta, and each history's among them. Row 0 has nothing to come.
        betas = np.full((1, len(self._states)), ONE)
        beta_row = np.zeros(len(profile), int)
        earliest = histories.first.min(initial=self._n_occasions)
        for t in range(end.max(initial=0), earliest - 1, -1):
            active = np.flatnonzero((histories.first <= t) & (t <= end))
            event = histories.events[active, t]
            is_first = histories.first[active] == t
            latest = histories.latest[active, t]
            caught = self._pooled.remembers(self._profiles[profile[active]], latest, t)

            # Histories that agree in all this are one *case*, which is worked out once.
            situation = 4 * event.astype(int) + 2 * is_first + caught
            bound = len(betas) + 4 * len(self._event_numbers) + len(self._profiles)
            example, case = unique_columns([profile[active], beta_row[active], situation], bound)
            case_profile = profile[active[example]]
            case_is_first = is_first[example]
            lookup = _CaseLookup(caught[example], case_profile, t)

            later = betas[beta_row[active[example]]]
            beta = self._with_emission(later, event[example], case_is_first, lookup)
            beta = self._factor_out(beta, active, case, t, step=None)
            if case_is_first.any():
                start = self._start(unmarked, lookup, case_profile, t)
                terms = [(_zero_unless(case_is_first, start[s]), *beta[s]) for s in start]
                whole = circuit.total(terms)
                self._observe(active[is_first], whole[case[is_first]], t, FIRST_CAPTURE)
            for step in reversed(range(len(self._cells.transition))):
                beta = self._step_back(beta, self._cells.transition[step], lookup, ~case_is_first)
                beta = self._factor_out(beta, active[~is_first], case[~is_first], t, step)

            impossible = (np.full(len(example), ZERO),)
            columns = [circuit.total([beta.get(state, impossible)]) for state in self._states]
            distinct, row_of_case = unique_columns(columns, circuit.size)
            betas = np.vstack([betas[:1], np.column_stack(columns)[distinct]])
            beta_row[active] = 1 + row_of_case[case]

    def _observe_at_once(
        self, histories: Histories, profile: Array, unmarked: list[Vector] | None
    ) -> bool:
        """Observe the animals of a closed population, whose chance is that of all their events.

        Histories with equal numbers of each factor then share all their nodes, which for constant
        capture reduces the data to its frequencies. Say whether that was possible.
        """
        (state,) = self._states
        if unmarked is None or self._cells.first_emission is not self._cells.emission:
            return False
        occasions = np.arange(self._n_occasions)
        is_followed = (histories.first[:, None] <= occasions) & (
            occasions <= histories.end[:, None]
        )
        unit, t = np.nonzero(is_followed)
        caught = self._pooled.remembers(self._profiles[profile[unit]], histories.latest[unit, t], t)
        lookup = partial(pick, caught=caught, profile=profile[unit], occasion=t)
        emitted = self._emitted(self._cells.emission[state], histories.events[unit, t], lookup)
        start = np.array([vector[state] for vector in unmarked])[histories.first, profile]
        if (emitted == ZERO).any() or (start == ZERO).any():
            return False  # The recursion will find where.
        self._circuit.observe(unit, emitted)
        self._circuit.observe(np.arange(len(start)), start)
        return True

    def _with_emission(self, later: Array, event: Array, is_first: Array, lookup: Lookup) -> Beta:
        """Multiply each state's beta by its chance of giving the event."""
        beta: Beta = {}
        for i, state in enumerate(self._states):
            emitted = self._emitted(self._cells.emission[state], event, lookup)
            if is_first.any():
                first = self._emitted(self._cells.first_emission[state], event, lookup)
                emitted = np.where(is_first, first, emitted)
            beta[state] = emitted, later[:, i]
        return beta

    def _emitted(self, row: Vector, event: Array, lookup: Lookup) -> Array:
        """Return each event's entry in a row of an emission matrix."""
        entries = np.full(len(event), ZERO)
        for code, cell in row.items():
            entries = np.where(event == self._event_numbers.get(code, -1), lookup(cell), entries)
        return entries

    def _start(
        self, unmarked: list[Vector] | None, lookup: Lookup, profile: Array, t: int
    ) -> Vector:
        """Return the weight of each state just before a first capture."""
        if unmarked is not None:
            return {state: chance[profile] for state, chance in unmarked[t].items()}
        return {state: lookup(cell) for state, cell in self._cells.initial.items()}

    def _step_back(self, beta: Beta, matrix: Matrix, lookup: _CaseLookup, wanted: Array) -> Beta:
        """Multiply a matrix by beta, in the `wanted` cases."""
        before = {state: factors for state, factors in beta.items() if state not in matrix}
        if sum(map(len, matrix.values())) > _MANY_COLUMNS * len(matrix):
            return before | self._dense_product(beta, matrix, lookup, wanted)
        for state, row in matrix.items():
            terms = [(_zero_unless(wanted, lookup(row[to])), *beta[to]) for to in row if to in beta]
            before[state] = (self._circuit.total(terms or [(np.full(len(wanted), ZERO),)]),)
        return before

    def _dense_product(
        self, beta: Beta, matrix: Matrix, lookup: _CaseLookup, wanted: Array
    ) -> Beta:
        """Multiply all the rows at once, so that the runs of nodes are long."""
        circuit = self._circuit
        cases = np.flatnonzero(wanted)
        example, kind = unique_columns([lookup.profile[cases], lookup.caught[cases]], 2**31)
        of_kind = lookup.take(cases[example])
        columns = [to for to in beta if any(to in row for row in matrix.values())]
        # The matrix of each kind of case, by row and column; and each case's beta, by column.
        left = np.full((len(matrix), len(columns), len(example)), ZERO, np.int32)
        for i, row in enumerate(matrix.values()):
            for j, to in enumerate(columns):
                if to in row:
                    left[i, j] = of_kind(row[to])
        right = np.array([circuit.total([beta[to]])[cases] for to in columns])
        sums = np.full((len(matrix), len(wanted)), ZERO)
        if len(cases):
            sums[:, cases] = matrices_times_vectors(circuit, left, kind, right)
        return {state: (own,) for state, own in zip(matrix, sums, strict=True)}

    def _factor_out(self, beta: Beta, units: Array, case: Array, t: int, step: int | None) -> Beta:
        """Wherever one state alone is possible, observe its beta and replace it by 1."""
        possible = {state: np.all(factors, axis=0) for state, factors in beta.items()}
        n_possible = np.sum(list(possible.values()), axis=0)
        self._refuse(units, n_possible[case] == 0, t, step)
        for state, factors in beta.items():
            is_known = possible[state] & (n_possible == 1)
            if not is_known.any():
                continue
            chosen = is_known[case]
            for entries in factors:
                self._circuit.observe(units[chosen], entries[case[chosen]])
            beta[state] = tuple(np.where(is_known, ONE, entries) for entries in factors)
        return beta

    def _observe(self, units: Array, entries: Array, t: int, step: int | None) -> None:
        self._refuse(units, entries == ZERO, t, step)
        self._circuit.observe(units, entries)

    def _refuse(self, units: Array, impossible: Array, t: int, step: int | None) -> None:
        if impossible.any():
            unit = self._units[units[impossible.argmax()]]
            raise ImpossibleError(int(unit), t, step)

    def _observe_never_seen_again(self, histories: Histories, profile: Array) -> None:
        """Observe 1 - P(any later event), for the animals that were never met again.

        A row whose cells have separate links has no entry for its rest, so the recursion cannot
        follow those animals to the end.
        """
        circuit = self._circuit
        again = self._seen_again()[histories.first, profile, 0]
        never = circuit.node([ONE], [again], sign=-1)
        circuit.marks["unseen"] = never
        circuit.constrained = True
        vanished = np.flatnonzero(histories.end > histories.last)
        self._observe(vanished, never[vanished], self._n_occasions - 1, step=None)

    def _seen_again(self) -> Array:
        """Return the chance of any later event, by occasion, profile and state."""
        profiles = np.arange(len(self._profiles))
        again = np.full((self._n_occasions, len(profiles), len(self._states)), ZERO)
        for t in range(self._n_occasions - 1, 0, -1):
            lookup = _CaseLookup(np.zeros_like(profiles), profiles, t)
            beta: Beta = {}
            for i, state in enumerate(self._states):
                terms = [
                    (lookup(cell), again[t, :, i] if event == UNSEEN else ONE)
                    for event, cell in self._cells.emission[state].items()
                ]
                beta[state] = (self._circuit.total(terms),)
            for matrix in reversed(self._cells.transition):
                beta = self._step_back(beta, matrix, lookup, np.ones(len(profiles), bool))
            again[t - 1] = np.column_stack([beta[state][0] for state in self._states])
        return again


def _zero_unless(wanted: Array, entries: Array) -> Array:
    """Put ZERO in place of the entries that are not wanted, so that they cost no nodes."""
    return np.where(wanted, entries, ZERO)
