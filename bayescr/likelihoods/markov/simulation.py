"""Simulate the states and events of animals, one occasion after another.

    state_first ~ initial,
    state_t ~ transition_t(state_t-1, .),
    event_t ~ emission_t(state_t, .).

Each is drawn by inverting its row's distribution function at a uniform number.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array
from bayescr.likelihoods.markov.matrices import Matrix, Vector, pick
from bayescr.likelihoods.markov.probabilities import Probabilities
from bayescr.likelihoods.process.specification import DEAD, UNSEEN
from bayescr.likelihoods.records.study import is_capture

# From a row's entries, by column, and the animals that are in it, to their chances.
type RowChances = Callable[[Vector, Array], Vector]

# The state of an animal that has not yet entered.
_ABSENT = -1


@dataclass(frozen=True)
class Starts:
    """Animals to simulate: the profile of each, its first occasion, and its first event.

    In a process without an initial row, the event shows the group of the first state. If `state`
    is given, it is that state itself, as a position among the process's.
    """

    profile: Array
    first: Array
    event: Array
    state: Array | None = None


def simulate_events(
    probabilities: Probabilities, values: Array, starts: Starts, rng: np.random.Generator
) -> Array:
    """Return events by animal and occasion, at one vector of values."""
    row_chances = at_draws(probabilities(values[None]), np.zeros_like(starts.profile))
    return EventSampler(probabilities, row_chances, starts).sample(rng)


def at_draws(chances: Array, draw: Array) -> RowChances:
    """Give each animal its own `draw` of the entries' `chances`."""

    def row_chances(row: Vector, animals: Array) -> Vector:
        return {column: chances[draw[animals], entry] for column, entry in row.items()}

    return row_chances


class EventSampler:
    """Follows some animals through a process, with the chances that `row_chances` gives."""

    def __init__(
        self, probabilities: Probabilities, row_chances: RowChances, starts: Starts
    ) -> None:
        self._probabilities = probabilities
        self._row_chances = row_chances
        self._starts = starts
        self._cells = probabilities.cells
        self._event_numbers = probabilities.pooled.study.event_numbers
        # Some states exist only between the steps of an interval.
        reached = [to for step in self._cells.transition for row in step.values() for to in row]
        names = dict.fromkeys([*probabilities.states, *reached, DEAD])
        self._state_numbers = {name: i for i, name in enumerate(names)}
        # The occasion of each animal's latest capture.
        self._latest = np.full(len(starts.profile), -1)

    def sample(self, rng: np.random.Generator) -> Array:
        """Return the events, by animal and occasion."""
        cells = self._cells
        n_animals = len(self._starts.profile)
        events = np.zeros((n_animals, self._probabilities.n_occasions), np.uint8)
        state = np.full(n_animals, _ABSENT)
        self._latest[:] = -1
        sighting = self._probabilities.pooled.study.histories.sighting
        for t in range(events.shape[1]):
            if t > 0:
                for matrix in cells.transition:
                    self._move(matrix, state, rng.random(n_animals), t)
            is_first = self._starts.first == t
            self._enter(state, is_first, t, rng)
            uniform = rng.random(n_animals)
            for matrix, applies in ((cells.emission, ~is_first), (cells.first_emission, is_first)):
                for name, row in matrix.items():
                    animals = np.flatnonzero(applies & (state == self._state_numbers[name]))
                    events[animals, t] = self._draw(row, animals, uniform, t, self._event_numbers)
            self._latest[is_capture(events[:, t], sighting)] = t
        return events

    def _move(self, matrix: Matrix, state: Array, uniform: Array, t: int) -> None:
        """Take the animals through one step of the transition, in place."""
        before = state.copy()
        for name, row in matrix.items():
            if name in self._state_numbers:
                animals = np.flatnonzero(before == self._state_numbers[name])
                state[animals] = self._draw(row, animals, uniform, t, self._state_numbers)

    def _enter(self, state: Array, is_first: Array, t: int, rng: np.random.Generator) -> None:
        """Give a state to the animals that start on occasion t, in place."""
        starts = self._starts
        if starts.state is not None:
            state[is_first] = starts.state[is_first]
            return
        process = self._probabilities.pooled.process
        groups = process.start_groups
        has_choice = any(len(group) > 1 for group in groups)
        uniform = rng.random(len(state)) if has_choice else np.zeros(len(state))
        for group in groups:
            enters = is_first
            if process.initial is None:
                enters = is_first & np.isin(starts.event, self._first_events(group))
            animals = np.flatnonzero(enters)
            if len(group) == 1:
                state[animals] = self._state_numbers[group[0]]
                continue
            row = {name: cell for name, cell in self._probabilities.start.items() if name in group}
            state[animals] = self._draw(row, animals, uniform, t, self._state_numbers, scaled=True)

    def _first_events(self, states: list[str]) -> list[int]:
        """Return the numbers of the events by which an animal in these states is first met."""
        codes = {code for state in states for code in self._cells.first_emission[state]}
        return [self._event_numbers[code] for code in codes & set(self._event_numbers) - {UNSEEN}]

    def _draw(
        self,
        row: Vector,
        animals: Array,
        uniform: Array,
        t: int,
        numbers: dict[str, int],
        scaled: bool = False,
    ) -> Array:
        """Draw a column of a row for some animals, and return its number among `numbers`.

        A row of weights is `scaled` to sum to 1.
        """
        profile = self._starts.profile[animals]
        caught = self._probabilities.remembers(profile, self._latest[animals], t)
        entries = {column: pick(cell, caught, profile, t) for column, cell in row.items()}
        # Whatever a row's cells leave is death, or no event.
        drawn = np.full(len(animals), numbers.get(DEAD, 0))
        chances = self._row_chances(entries, animals)
        left = uniform[animals]
        if scaled:
            left = left * sum(chances.values())
        for column, chance in chances.items():
            drawn[(left >= 0) & (left < chance)] = numbers.get(column, 0)
            left = left - chance
        return drawn
