"""The sizes of super-populations, with the numbers present and the births.

A group has n animals that were caught, and f0 that never were. Its full likelihood is

    (n + f0)! / f0! * P(never caught)^f0 * product over the animals caught of P(history).

A maximum-likelihood fit has log f0 as a coefficient. Under a 1/N prior f0 sums out, and leaves the
likelihood that is conditional on being caught. Given the parameters, f0 is then negative binomial.
With states the maximum is that of the conditional likelihood too, as in MARK.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayescr._typing import Array, Labelled, Positions
from bayescr.batches import batches
from bayescr.data.base import Data
from bayescr.design.values import Values, numbers_for, values_from
from bayescr.likelihoods.circuit import ZERO
from bayescr.likelihoods.derived.new_data import as_new_data
from bayescr.likelihoods.derived.reals import with_logits
from bayescr.likelihoods.entry.groups import (
    group_names,
    missed_labels,
    numbers_frame,
    sizes_to_simulate,
    state_names,
    with_total,
)
from bayescr.likelihoods.entry.population import CaughtCounts, Population
from bayescr.likelihoods.entry.state_population import Journeys, StatePopulation
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.simulation import Starts, simulate_events
from bayescr.protocol.quantities import Quantities

# A greater log f0 is taken as this, so that the likelihood stays finite.
_MOST_LOG_MISSED = 30
# The draws from which the variance that unknown groups add is estimated.
_IMPUTATIONS = 2000


class OpenAbundance:
    """The protocol's `Abundance` for super-populations, each of which is one profile.

    Attributes
    ----------
    labels : list of str
        The label of each group's log f0. With states, or if some animal's group is unknown, there
        are none, and the likelihood is conditional on being caught.
    tally : CaughtCounts or Journeys
        The animals whose groups are known.
    """

    titles: Mapping[str, str] = {"N": "Abundance", "B": "Arrivals"}
    profile = None

    def __init__(self, markov: MarkovModel, groups: pd.DataFrame) -> None:
        self._markov = markov
        self._program = markov.program
        self._groups = groups
        self._names = group_names(groups)
        self._times = markov.study.data.times
        subjects = markov.study.subjects
        self._groups_unknown = subjects.lead is not None
        living = markov.pooled.process.living
        self._states = state_names(living) if len(living) > 1 else []
        self.labels = [] if self._groups_unknown or self._states else missed_labels(groups)
        self.tally = self._tally(subjects.known_count[None])
        self._n_caught = self.tally.n[0]
        never = np.concatenate(
            [circuit.marks["never"][:, 0] for circuit in markov.program.circuits]
        )
        self._can_be_missed = never != ZERO
        self._caught_entries = markov.program.marked("caught")[:, 0]
        self._never_entries = markov.program.marked("never")[:, 0]

    def _tally(self, counts: Array) -> CaughtCounts | Journeys:
        kind = Journeys if self._states else CaughtCounts
        return kind.of(self._markov, counts)

    def _population(
        self, values: Array, rng: np.random.Generator | None = None
    ) -> Population | StatePopulation:
        """Return the probabilities at some draws, with any unknown groups drawn or expected."""
        markov = self._markov
        tally = self._tally(markov.counts(values, rng)) if self._groups_unknown else self.tally
        if isinstance(tally, Journeys):
            return StatePopulation.at(markov, markov.probabilities(values), tally)
        return Population.at(markov, markov.probabilities(values), tally)

    def _with_totals(self, numbers: Array) -> Array:
        """Append the totals over groups, and over states for numbers that are by state and time."""
        return with_total(with_total(numbers, axis=2) if numbers.ndim == 4 else numbers)

    def with_extras(self, coef: Array) -> Array:
        """Append each group's log f0, at the Horvitz-Thompson estimate n / P(caught) - n."""
        if not self.labels:
            return coef
        odds_of_missing = np.maximum(1 / self._population(coef[None]).caught[0] - 1, 1e-9)
        return np.concatenate([coef, np.log(self._n_caught * odds_of_missing)])

    def _f0(self, values: Array) -> Array:
        """Return the numbers never caught, whose logs end a vector of values."""
        logs = np.minimum(values[..., -len(self._n_caught) :], _MOST_LOG_MISSED)
        return np.where(self._can_be_missed, np.exp(logs), 0)

    def full_likelihood(self, values: Array) -> tuple[float, Array]:
        """Return sum(log P(history)) + f0 log P(never) + log (n + f0)! - log f0!, and its slope."""
        program = self._program
        if not self.labels:
            return program(values)
        n = self._n_caught
        f0 = self._f0(values)
        weights = program.weights.copy()
        np.add.at(weights, self._caught_entries, n)  # This undoes the condition of being caught.
        np.add.at(weights, self._never_entries, f0)
        value, gradient = program(values, weights)
        value += (special.gammaln(n + f0 + 1) - special.gammaln(f0 + 1)).sum()
        log_never = np.where(f0 > 0, program.marked_logs("never", values[None])[0, :, 0], 0)
        slope = log_never + special.digamma(n + f0 + 1) - special.digamma(f0 + 1)
        return value, np.concatenate([gradient, f0 * slope])

    def log_likelihood(self, given: Values) -> float:
        """Return `full_likelihood`, or without f0 its sum over N with weight 1/N."""
        design = self._markov.pooled.design
        others = {key: value for key, value in dict(given).items() if key not in self.labels}
        values = values_from(design, with_logits(self._markov.pooled, others))
        if len(others) == len(given):
            constant = special.gammaln(self._n_caught).sum() if self.labels else 0.0
            return self._program(values)[0] + float(constant) - design.known_density(values)
        log_f0 = [numbers_for(given, name) for name in self.labels]
        return float(self.full_likelihood(np.concatenate([values, *log_f0]))[0])

    def draw(self, values: Array, rng: np.random.Generator) -> Labelled:
        """Draw the super-population, the numbers present and the births."""
        cost = 8 * self.tally.first.size
        if self._states:
            cost *= len(self._times) * len(self._states)
        if self._groups_unknown:
            cost += len(self._markov.study.origin)
        parts = [self._population(batch, rng).realised(rng) for batch in batches(values, cost)]
        joined = map(np.concatenate, zip(*parts, strict=True))
        size, present, births = map(self._with_totals, joined)
        by_group = {"group": self._names}
        by_state = {**by_group, "state": self._states} if self._states else by_group
        return {
            "N_super": (size, by_group),
            "N": (present, {**by_state, "time": self._times}),
            "B": (births, {**by_state, "interval": self._times[:-1]}),
        }

    def expected(self, values: Array, drawn: Mapping[str, Array]) -> Array:
        """Return the expected numbers in super-populations of the sizes drawn."""
        numbers = self._population(values).expected(drawn["N_super"][:, : len(self._n_caught)])
        return np.hstack([self._with_totals(x).reshape(len(values), -1) for x in numbers])

    def numbers(self, at_maximum: bool) -> Quantities:
        """Describe the expected numbers, whose intervals are made on a log scale."""
        spans = {"N_super": None, "N": self._times, "B": self._times[:-1]}
        frame = numbers_frame(spans, self._names, self._states)
        if self._states:  # The super-population has only a total.
            is_part = (frame["quantity"] == "N_super") & (frame["state"] != self._states[-1])
            frame = frame[~is_part].reset_index(drop=True)
        # An interval for the super-population is made on the number never caught, as in MARK.
        caught = [*self._n_caught, self._markov.study.subjects.count.sum()]
        floor = np.zeros(len(frame))
        floor[: len(self._names)] = caught[: len(self._names)]

        def log_excess(values: Array, at: Positions) -> Array:
            if at_maximum and self.labels:
                size = self._n_caught + self._f0(values)
            else:
                population = self._population(values)
                size = population.tally.n / population.caught
            excess = self.expected(values, {"N_super": size}) - floor
            return np.log(np.maximum(excess, 1e-300))[:, at]

        def variance_at_known_values(values: Array) -> Array:
            variance, numbers = self._variance_of_size(values)
            return variance / np.maximum(numbers - floor, 1e-150) ** 2

        return Quantities(
            frame=frame,
            linked=log_excess,
            inverse=lambda logs, at: floor[at] + np.exp(logs),
            fixed=np.full(len(frame), np.nan),
            scatter=None if self.labels else variance_at_known_values,
        )

    def _variance_of_size(self, values: Array) -> tuple[Array, Array]:
        """Return the variance that the numbers never caught give each row, and its mean."""
        if self._groups_unknown:
            repeated = np.tile(values, (_IMPUTATIONS, 1))
            size, _ = self.draw(repeated, np.random.default_rng(0))["N_super"]
            numbers = self.expected(repeated, {"N_super": size})
            return numbers.var(axis=0), numbers.mean(axis=0)
        caught = self._population(values[None]).caught[0]
        size = self._n_caught / caught
        # The numbers are linear in each group's size, whose variance is negative binomial.
        sizes = np.vstack([size, size + np.diag(np.sqrt(size * (1 - caught) / caught))])
        numbers = self.expected(np.tile(values, (len(sizes), 1)), {"N_super": sizes})
        return ((numbers[1:] - numbers[0]) ** 2).sum(axis=0), numbers[0]

    def simulate(self, given: Values, rng: np.random.Generator) -> Data:
        """Simulate super-populations of the sizes under ``"N"``, or that the labels give."""
        markov = self._markov
        given = dict(given)
        if self.labels and set(self.labels) <= set(given) and "N" not in given:
            log_f0 = np.ravel([given.pop(name) for name in self.labels])
            given["N"] = self._n_caught + np.exp(log_f0)
        sizes = sizes_to_simulate(given, len(self._n_caught), len(self._times))
        del given["N"]
        values = values_from(markov.pooled.design, with_logits(markov.pooled, given), rng)
        shares = self._population(values[None]).entry[0]
        entrants = rng.multinomial(sizes, shares.reshape(len(sizes), -1))
        cell = np.repeat(np.arange(entrants.size), entrants.ravel())
        group, entry, living = np.unravel_index(cell, shares.shape)
        process = markov.pooled.process
        state = np.array([process.states.index(name) for name in process.living])[living]
        starts = Starts(group, entry, event=np.zeros_like(group), state=state)
        events = simulate_events(markov.probabilities, values, starts, rng)
        caught = events.any(axis=1)
        record = markov.pooled.profile_record[group[caught]]
        covariates = markov.study.subjects.covariates[list(self._groups)]
        return as_new_data(markov, events[caught], record, covariates)
