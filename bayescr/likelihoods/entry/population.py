"""Numbers of animals in the POPAN model, expected and realised.

In a super-population of N_super animals, of which the share pent_t enters before occasion t, the
expected births and numbers present are

    B_t = N_super * pent_t+1,        N_t+1 = (N_t - losses_t) * phi_t + B_t.

The realised numbers are drawn given the histories. With chi_t the chance of never being seen after
occasion t, an animal that is alive then and never seen again is still alive at t + 1 with chance

    phi_t * (1 - p_t+1) * chi_t+1 / chi_t.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import sums_by
from bayescr.likelihoods.markov.model import MarkovModel


def _ratio(a: Array, b: Array) -> Array:
    """Return the probability a / b, or 0 where b is 0."""
    return np.clip(np.divide(a, b, out=np.zeros_like(a), where=b > 0), 0, 1)


@dataclass(frozen=True)
class CaughtCounts:
    """The animals that were caught, by draw, group and occasion.

    They are counted at their `first` capture, and at their last as either released or `lost`. The
    draws differ only if some animals' groups are unknown.
    """

    first: Array
    released_last: Array
    lost: Array

    @classmethod
    def of(cls, markov: MarkovModel, counts: Array) -> "CaughtCounts":
        """Sum the animals of each record, of which `counts` has a row for each draw."""
        study, pooled = markov.study, markov.pooled
        n_occasions = len(study.subjects.times)

        def by_group_and_occasion(occasion: Array, animals: Array) -> Array:
            cell = pooled.profile * n_occasions + occasion
            sums = sums_by(cell, animals, len(pooled.profile_record) * n_occasions)
            return sums.reshape(len(counts), -1, n_occasions)

        released = np.where(study.released, counts, 0)
        return cls(
            first=by_group_and_occasion(study.histories.first, counts),
            released_last=by_group_and_occasion(study.histories.last, released),
            lost=by_group_and_occasion(study.histories.last, counts - released),
        )

    @property
    def n(self) -> Array:
        """The number caught in each group."""
        return self.first.sum(axis=-1)

    @property
    def known_alive(self) -> Array:
        """The number between their first and last captures."""
        gone = self.released_last + self.lost
        return np.cumsum(self.first - gone, axis=-1) + gone


@dataclass(frozen=True)
class Population:
    """Survival, capture and entry by draw, group and occasion, with the animals caught."""

    phi: Array
    p: Array
    pent: Array
    tally: CaughtCounts

    @classmethod
    def at(cls, markov: MarkovModel, chances: Array, tally: CaughtCounts) -> "Population":
        """Take the probabilities from the values of a model's entries, by draw."""
        cells = markov.probabilities.cells
        (state,) = markov.pooled.process.living
        return cls(
            phi=chances[:, markov.survival_entries],
            p=chances[:, cells.emission[state][markov.study.codes[0]][0]],
            pent=chances[:, cells.entry[state]],
            tally=tally,
        )

    @property
    def entry(self) -> Array:
        """The share that enters, with a last axis for the one state."""
        return self.pent[..., None]

    @cached_property
    def _unmarked(self) -> Array:
        """The chance of being present and not caught before."""
        unmarked = self.pent.copy()
        for t in range(self.phi.shape[2]):
            unmarked[..., t + 1] += unmarked[..., t] * (1 - self.p[..., t]) * self.phi[..., t]
        return unmarked

    @cached_property
    def caught(self) -> Array:
        """The chance of ever being caught."""
        return np.clip((self._unmarked * self.p).sum(axis=2), 1e-300, 1)

    def expected(self, size: Array) -> tuple[Array, Array, Array]:
        """Return N_super, N and B as expected in super-populations of the given size."""
        entrants = size[..., None] * self.pent
        present = entrants.copy()
        for t in range(self.phi.shape[2]):
            left = np.maximum(present[..., t] - self.tally.lost[..., t], 0)
            present[..., t + 1] += left * self.phi[..., t]
        return size, present, entrants[..., 1:]

    def realised(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw N_super, N and B, given the data."""
        caught = self.tally.n
        # The floor keeps the count within an integer when a draw has almost no captures.
        never_caught = rng.negative_binomial(caught, np.maximum(self.caught, caught * 1e-15))
        enters_unseen = self.pent * (1 - self.p) * self._chi
        shares = _ratio(enters_unseen, enters_unseen.sum(axis=2, keepdims=True))
        entrants = rng.multinomial(never_caught, shares)
        after = self._present_after_last_seen(entrants, rng)
        before, caught_entrants = self._present_before_first_seen(rng)
        present = self.tally.known_alive + entrants + after + before
        return caught + never_caught, present, (entrants + caught_entrants)[..., 1:]

    @cached_property
    def _chi(self) -> Array:
        """The chance of never being seen after an occasion, for an animal that is alive then."""
        phi, p = self.phi, self.p
        chi = np.ones_like(p)
        for t in reversed(range(p.shape[2] - 1)):
            chi[..., t] = 1 - phi[..., t] + phi[..., t] * (1 - p[..., t + 1]) * chi[..., t + 1]
        return chi

    def _present_after_last_seen(self, unseen_entrants: Array, rng: np.random.Generator) -> Array:
        """Draw how many live on after their last release, or after entering never to be caught."""
        phi, p = self.phi, self.p
        chi = self._chi
        alive = np.zeros_like(unseen_entrants)
        for t in range(p.shape[2] - 1):
            survives = _ratio(phi[..., t] * (1 - p[..., t + 1]) * chi[..., t + 1], chi[..., t])
            at_risk = alive[..., t] + unseen_entrants[..., t] + self.tally.released_last[..., t]
            alive[..., t + 1] = rng.binomial(at_risk, survives)
        return alive

    def _present_before_first_seen(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Follow the caught animals back in time. Draw how many are there, and how many enter."""
        present = np.zeros(self.p.shape, int)
        entrants = np.zeros(self.p.shape, int)
        not_yet_placed = np.zeros(self.p.shape[:2], int)
        for t in reversed(range(self.p.shape[2])):
            present[..., t] = not_yet_placed
            there = not_yet_placed + self.tally.first[..., t]
            entrants[..., t] = rng.binomial(
                there, _ratio(self.pent[..., t], self._unmarked[..., t])
            )
            not_yet_placed = there - entrants[..., t]
        return present, entrants
