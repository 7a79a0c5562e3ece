"""Numbers of animals by state in the multistate Jolly-Seber model, expected and realised.

In a super-population of N_super animals, of which the share b_t(s) enters in state s before
occasion t, and with T_t the transitions between living states, the expected numbers are

    B_t(s) = N_super * b_t+1(s),        N_t+1 = (N_t - losses_t) T_t + B_t.

The realised numbers are drawn given the histories. A capture shows an animal's state, so its path
from one capture, or from its entry, depends only on its *destination*: the occasion and state of
its next capture, or never being caught again. With g_t(d, s) the chance of reaching destination d
from state s just before occasion t,

    g_t(d, s) = P(missed) * sum over r of T_t(s, r) * g_t+1(d, r),    or P(caught) if d is (t, s),

and the animals that share a destination move together, by multinomial draws in proportion to T * g.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import sums_by
from bayescr.likelihoods.markov.matrices import advance
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.probabilities import sum_of_products
from bayescr.likelihoods.process.specification import UNSEEN


@dataclass(frozen=True)
class Journeys:
    """The animals that were caught, by draw and group.

    Destinations run over occasions and states, with a last one for never. The draws differ only if
    some animals' groups are unknown.

    Attributes
    ----------
    first : numpy.ndarray
        The first captures, by destination.
    released : numpy.ndarray
        The releases, by occasion, destination and state.
    lost : numpy.ndarray
        The losses on capture, by occasion and state.
    """

    first: Array
    released: Array
    lost: Array

    @classmethod
    def of(cls, markov: MarkovModel, counts: Array) -> "Journeys":
        """Sum the animals of each record, of which `counts` has a row for each draw."""
        study, process = markov.study, markov.pooled.process
        events = study.histories.events
        n_groups = len(markov.pooled.profile_record)
        n_occasions = events.shape[1]
        n_states = len(process.living)
        never = n_occasions * n_states
        state_of_event = np.zeros(len(study.event_numbers), int)
        for code, (shown,) in process.shown_states.items():
            state_of_event[study.event_numbers[code or study.codes[0]]] = process.living.index(
                shown
            )

        record, occasion = np.nonzero(events)
        group = markov.pooled.profile[record]
        state = state_of_event[events[record, occasion]]
        place = occasion * n_states + state
        is_first = np.diff(record, prepend=-1) > 0
        is_last = np.append(is_first[1:], True)
        destination = np.where(is_last, never, np.roll(place, -1))
        is_lost = is_last & ~study.released[record]

        def table(chosen: Array, cell: tuple[Array, ...], shape: tuple[int, ...]) -> Array:
            flat = np.ravel_multi_index((group, *cell), (n_groups, *shape))[chosen]
            sums = sums_by(flat, counts[:, record[chosen]], n_groups * int(np.prod(shape)))
            return sums.reshape(len(counts), n_groups, *shape)

        journeys = occasion, destination, state
        return cls(
            first=table(is_first, (place,), (never + 1,)),
            released=table(~is_lost, journeys, (n_occasions, never + 1, n_states)),
            lost=table(is_lost, (occasion, state), (n_occasions, n_states)),
        )

    @property
    def n(self) -> Array:
        """The number caught in each group."""
        return self.first.sum(axis=-1)


@dataclass(frozen=True)
class StatePopulation:
    """The probabilities by draw, group, time and state, with the animals caught."""

    transition: Array
    missed: Array
    entry: Array
    tally: Journeys

    @classmethod
    def at(cls, markov: MarkovModel, chances: Array, tally: Journeys) -> "StatePopulation":
        """Take the probabilities from the values of a model's entries, by draw."""
        cells = markov.probabilities.cells
        living = markov.pooled.process.living
        shape = len(chances), len(markov.pooled.profile_record), len(markov.study.subjects.times)

        def lookup(cell: Array) -> Array:
            return chances[:, cell[0]]

        transition = np.zeros((*shape, len(living), len(living)))
        missed, entry = np.zeros((2, *shape, len(living)))
        for i, state in enumerate(living):
            vector = {state: np.ones(shape)}
            for matrix in cells.transition:
                vector = advance(vector, matrix, lookup, sum_of_products)
            for j, to in enumerate(living):
                transition[..., i, j] = vector.get(to, 0)
            if UNSEEN in cells.emission[state]:
                missed[..., i] = lookup(cells.emission[state][UNSEEN])
            if state in cells.entry:
                entry[..., i] = (
                    chances[:, cells.entry[state]] * lookup(cells.initial[state])[..., :1]
                )
        # A transition stands at the occasion that ends its interval.
        return cls(transition[:, :, 1:], missed, entry, tally)

    @cached_property
    def caught(self) -> Array:
        """The chance of ever being caught."""
        unmarked = self.entry.copy()
        for t in range(self.transition.shape[2]):
            unmarked[:, :, t + 1] += self._moved(unmarked[:, :, t] * self.missed[:, :, t], t)
        return np.clip((unmarked * (1 - self.missed)).sum(axis=(2, 3)), 1e-300, 1)

    def _moved(self, numbers: Array, t: int) -> Array:
        return np.einsum("dgs,dgsr->dgr", numbers, self.transition[:, :, t])

    def expected(self, size: Array) -> tuple[Array, Array, Array]:
        """Return N_super, and N and B by state and time, in super-populations of the given size."""
        entrants = size[..., None, None] * self.entry
        present = entrants.copy()
        for t in range(self.transition.shape[2]):
            left = np.maximum(present[:, :, t] - self.tally.lost[:, :, t], 0)
            present[:, :, t + 1] += self._moved(left, t)
        return size, present.swapaxes(2, 3), entrants[:, :, 1:].swapaxes(2, 3)

    def realised(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw N_super, N and B, given the data."""
        n_draws, _, n_occasions, n_states = self.entry.shape
        caught = self.tally.n
        # The floor keeps the count within an integer when a draw has almost no captures.
        never_caught = rng.negative_binomial(caught, np.maximum(self.caught, caught * 1e-15))
        unmarked = np.array(
            np.broadcast_to(self.tally.first, (n_draws, *self.tally.first.shape[1:]))
        )
        unmarked[..., -1] = never_caught
        reach = self._chances_of_reaching()
        ways_in = (self.entry[:, :, :, None] * reach).swapaxes(2, 3)
        entrants = _shared_out(unmarked, ways_in.reshape(*unmarked.shape, -1), rng)
        entrants = entrants.reshape(ways_in.shape)

        present = np.zeros(self.entry.shape, int)
        there = np.zeros(reach[:, :, 0].shape, int)  # By destination and state.
        for t in range(n_occasions):
            there += entrants[:, :, :, t]
            present[:, :, t] = there.sum(axis=2)
            if t == n_occasions - 1:
                break
            # Those whose destination this was have arrived, and any released ones have a new one.
            ahead = slice((t + 1) * n_states, None)
            leaving = there[:, :, ahead] + self.tally.released[:, :, t, ahead]
            ways = np.zeros((*leaving.shape, n_states + 1))
            ways[..., :-1] = self.transition[:, :, t, None] * reach[:, :, t + 1, ahead, None]
            ways[:, :, -1, :, -1] = self._dying[:, :, t]
            there[:] = 0
            there[:, :, ahead] = _shared_out(leaving, ways, rng)[..., :-1].sum(axis=3)
        births = entrants.sum(axis=2)[:, :, 1:]
        return caught + never_caught, present.swapaxes(2, 3), births.swapaxes(2, 3)

    @cached_property
    def _dying(self) -> Array:
        return np.maximum(1 - self.transition.sum(axis=-1), 0)

    def _chances_of_reaching(self) -> Array:
        """Return g, by draw, group, occasion, destination and state."""
        n_draws, n_groups, n_occasions, n_states = self.entry.shape
        states = np.arange(n_states)
        reach = np.zeros((n_draws, n_groups, n_occasions, n_occasions * n_states + 1, n_states))
        after = np.zeros(reach[:, :, 0].shape)
        after[:, :, -1] = 1
        for t in reversed(range(n_occasions)):
            reach[:, :, t] = self.missed[:, :, t, None] * after
            reach[:, :, t, t * n_states + states, states] = 1 - self.missed[:, :, t]
            if t > 0:
                after = reach[:, :, t] @ self.transition[:, :, t - 1].swapaxes(2, 3)
                after[:, :, -1] += self._dying[:, :, t - 1]
        return reach


def _shared_out(animals: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Share out each number of animals in proportion to its weights, along a new last axis."""
    shared = np.zeros(weights.shape, int)
    occupied = animals > 0
    chosen = weights[occupied]
    shares = chosen / np.maximum(chosen.sum(axis=1, keepdims=True), 1e-300)
    shared[occupied] = rng.multinomial(animals[occupied], shares)
    return shared
