"""The size of a closed population, in each session.

If an animal is caught in a session with the chance p*, the Horvitz-Thompson estimate is

    N = sum over the animals caught of 1 / p*  =  n + sum of the odds (1 - p*) / p*.

The *full* form has the log of the number missed, f0, as a coefficient. It multiplies the chance of
the histories by (n + f0)! / f0! * (1 - p*)^f0.

Under a 1/N prior N sums out, and leaves the likelihood that is conditional on being caught. Given
the parameters, the number missed is then negative binomial, so its posterior needs no bound.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescr._typing import Array, Labelled, Positions
from bayescr.batches import batches
from bayescr.data.base import Data
from bayescr.data.pooling import sums_by
from bayescr.design.values import Values, numbers_for, values_from
from bayescr.errors import ModelError
from bayescr.likelihoods.derived.new_data import (
    as_new_data,
    simulate_given_caught,
    simulate_like,
)
from bayescr.likelihoods.derived.reals import with_logits
from bayescr.likelihoods.entry.groups import (
    group_names,
    missed_labels,
    numbers_frame,
    sizes_to_simulate,
    state_names,
)
from bayescr.likelihoods.entry.strata import Strata
from bayescr.likelihoods.markov.parts import Simulator
from bayescr.protocol.abundance import Objective, orderings
from bayescr.protocol.quantities import Quantities

# Rounding would hide a smaller number missed, and the likelihood of one with a greater log.
_FEWEST = 1e-9
_MOST_LOG_MISSED = 25.0
# The draws from which the variance that missing covariates add is estimated.
_IMPUTATIONS = 1000
# The step of central differences.
_STEP = 1e-5


def _central_differences(at_steps: Array) -> Array:
    """Return slopes, from a function's values at a step up in each value, and then a step down."""
    up, down = np.split(at_steps, 2)
    return (up - down) / (2 * _STEP)


def _populations(strata: Strata) -> pd.DataFrame:
    """List the closed populations, by group, state and session."""
    table = strata.groups if len(strata.groups.columns) else pd.DataFrame(index=[0])
    if strata.states:
        table = table.merge(pd.DataFrame({"state": strata.states}), "cross")
    if strata.times is not None:
        table = table.merge(pd.DataFrame({"session": strata.times}), "cross")
    return table


class ClosedAbundance:
    """The protocol's `Abundance` and `AbundanceProfile`, for closed sessions.

    The *rows* of its results run over the groups, any states and the sessions, with the totals
    over groups and states. In the `full` form, each of their cells is one stratum.

    Parameters
    ----------
    strata : Strata
        The animals caught.
    full : bool
        Whether the numbers missed are parameters of a maximum-likelihood fit.
    simulator : callable, optional
        Makes new data from values, if the model also says when animals are first caught.

    Attributes
    ----------
    caught : numpy.ndarray
        The number known to have been caught, by row.
    labels : list of str
        In the full form, the label of each stratum's log f0.
    """

    titles: Mapping[str, str] = {"N": "Abundance"}

    def __init__(self, strata: Strata, full: bool, simulator: Simulator | None = None) -> None:
        self.strata = strata
        self.full = full
        self.caught = strata.totals.ravel()
        self._simulator = simulator
        self._markov = strata.markov
        self._program = strata.markov.program
        self._names = group_names(strata.groups)
        # The variance that missing covariates add, at the last values for which it was asked.
        self._imputation_variances: dict[bytes, Array] = {}
        # The full form takes the classes' shares to be those of all the animals in a session.
        self._whole = strata
        self.labels = []
        if full:
            self._whole = Strata(strata.markov, strata.record_group, strata.groups, divided=False)
            labels = missed_labels(_populations(strata))
            self.labels = [labels[row] for row in self._whole.row]

    @property
    def profile(self) -> "ClosedAbundance":
        """These numbers have profile intervals."""
        return self

    def conditional(self) -> "ClosedAbundance":
        """Return the same numbers for the likelihood that is conditional on being caught."""
        return ClosedAbundance(self.strata, full=False)

    @property
    def capture_parameter(self) -> str:
        """The first parameter of the observation."""
        return next(iter(self._markov.pooled.process.acting("occasion")), "capture")

    @property
    def has_trap_response(self) -> bool:
        """Whether any parameter of the observation depends on ``marked``."""
        pooled = self._markov.pooled
        names = pooled.process.acting("occasion")
        return any("marked" in pooled.design.parameters[name].spec.names for name in names)

    @property
    def has_unseen_heterogeneity(self) -> bool:
        """Whether animals that can be caught differ by their states or their own effects."""
        pooled = self._markov.pooled
        has_classes = len(pooled.process.observable) > len(pooled.process.shown_states)
        return has_classes or bool(pooled.design.integrated)

    def _by_row(self, by_stratum: Array, strata: Strata | None = None) -> Array:
        """Sum numbers by draw and stratum into the rows."""
        strata = strata or self.strata
        return strata.with_totals(strata.summed(by_stratum)).reshape(len(by_stratum), -1)

    def _f0(self, values: Array) -> Array:
        """Return the full form's numbers missed, whose logs end a vector of values."""
        return np.exp(np.minimum(values[..., -len(self.labels) :], _MOST_LOG_MISSED))

    def _missed(self, values: Array, at_maximum: bool = False) -> Array:
        """Return the numbers missed, by draw and row."""
        if self.full and at_maximum:
            return self._by_row(self._f0(values), self._whole)
        parts = batches(values, self.strata.cost)
        return np.concatenate([self._excess(part, self.strata.caught(part)) for part in parts])

    def _excess(self, values: Array, caught: Array) -> Array:
        """Return the Horvitz-Thompson estimate less the number known to be caught, by row."""
        missed = self._by_row(caught * self.strata.odds(values))
        if self.strata.groups_unknown:
            return missed + (self._by_row(caught) - self.caught)
        return missed

    def with_extras(self, coef: Array) -> Array:
        """In the full form, append the log of each number missed."""
        if not self.full:
            return coef
        missed = self._whole.caught(coef[None])[0] * self._whole.odds(coef[None])[0]
        return np.append(coef, np.minimum(np.log(missed + _FEWEST), _MOST_LOG_MISSED - 1))

    def full_likelihood(self, values: Array) -> tuple[float, Array]:
        """In the full form, add each session's chance of catching just so many."""
        program = self._program
        if not self.full:
            return program(values)
        where = self._whole.where
        caught = self._whole.caught(values[None])[0]
        log_never = program.marked_logs("never", values[None])[0][where]
        f0 = np.where(np.isfinite(log_never), self._f0(values), 0)
        weights = program.weights.copy()
        # The first of these undoes the condition of being caught.
        np.add.at(weights, program.marked("caught")[where], caught)
        np.add.at(weights, program.marked("never")[where], f0)
        value, gradient = program(values, weights)
        log_orderings, slope = orderings(caught, f0)
        slope_in_logs = f0 * (slope + np.where(f0 > 0, log_never, 0))
        return value + log_orderings.sum(), np.append(gradient, slope_in_logs)

    def profiled_quantity(self, best: Array, row: int) -> Objective:
        """Return one row's log number missed, with its gradient, for values near a maximum."""
        steps = _STEP * np.eye(len(best))
        offsets = np.vstack([np.zeros_like(best), steps, -steps])
        if self._whole.classes > 1:
            return self._log_missed_with_classes(best, row, offsets)
        if not self.strata.has_missing:
            return partial(self.log_missed, row=row)

        def by_differences(values: Array) -> tuple[float, Array]:
            logs = np.log(self._missed(values + offsets)[:, row] + _FEWEST)
            return logs[0], _central_differences(logs[1:])

        return by_differences

    def _log_missed_with_classes(self, best: Array, row: int, offsets: Array) -> Objective:
        """Take the log numbers caught in each class as linear in the values around `best`.

        Decoding every animal's class at each step would be slow.
        """
        strata = self.strata
        log_caught = np.log(strata.caught(best + offsets) + 1e-300)
        slope = _central_differences(log_caught[1:])
        # The numbers caught are known for each profile, or with missing covariates each session.
        _, session = strata.where
        margin = np.tile(session if strata.has_missing else range(len(session)), strata.classes)
        known_totals = sums_by(margin, np.exp(log_caught[:1]))

        def log_missed(values: Array) -> tuple[float, Array]:
            points = values + offsets
            caught = np.exp(np.clip(log_caught[0] + (points - best) @ slope, -300, 300))
            caught *= (known_totals / sums_by(margin, caught))[:, margin]
            logs = np.log(np.maximum(self._excess(points, caught)[:, row], 0) + _FEWEST)
            return logs[0], _central_differences(logs[1:])

        return log_missed

    def log_missed(self, values: Array, row: int) -> tuple[float, Array]:
        """Return the log of the number missed in a row, and its exact gradient."""
        strata = self._whole
        in_row = np.ones(len(strata.row), bool)
        wanted = np.unravel_index(row, strata.totals.shape)
        own = np.unravel_index(strata.row, strata.shape)
        for level, levels, size in zip(wanted, own, strata.shape, strict=True):
            if level < size:  # Otherwise the row is a total over these levels.
                in_row &= levels == level
        if self.full:
            missed = np.where(in_row, self._f0(values), 0)
            total = missed.sum() + _FEWEST
            return np.log(total), np.append(np.zeros(self._program.size), missed / total)
        caught = np.where(in_row, strata.caught(values[None])[0], 0)
        missed = caught * strata.odds(values[None])[0]
        total = missed.sum() + _FEWEST
        # The slope of n / p* in log p* is -n / p*.
        weights = np.zeros(len(self._program.weights))
        np.add.at(weights, self._program.marked("caught")[strata.where], -(caught + missed) / total)
        return np.log(total), self._program(values, weights)[1]

    def effective(self, values: Array) -> Array:
        """Return, by row, how many animals that are all alike would say as much about N.

        That is Kish's effective sample size, (sum of odds)^2 / sum of odds^2.
        """
        caught = self.strata.caught(values[None])
        odds = self.strata.odds(values[None]) + _FEWEST
        squares = np.maximum(self._by_row(caught * odds**2), 1e-300)
        missed = self._by_row(caught * odds)
        if self.strata.has_missing:  # Not knowing an animal's covariate adds to the variance.
            excess = self._excess(values[None], caught)
            variance = squares + missed - excess + self._imputation_variance(values)
            squares = np.maximum(variance, 1e-6 * squares)
            missed = excess
        return (missed**2 / squares)[0]

    def _imputation_variance(self, values: Array) -> Array:
        """Return the variance of each row's estimate over draws of the missing covariates."""
        key = values.tobytes()
        if key not in self._imputation_variances:
            rng = np.random.default_rng(0)
            estimates = [
                self._excess(values[None], self.strata.caught(batch, rng))
                for batch in batches(np.tile(values, (_IMPUTATIONS, 1)), self.strata.cost)
            ]
            self._imputation_variances = {key: np.concatenate(estimates).var(axis=0)}
        return self._imputation_variances[key]

    def log_likelihood(self, given: Values) -> float:
        """Return the full likelihood if the numbers missed are given, or else the conditional."""
        named = dict(given) if isinstance(given, Mapping | pd.Series) else {}
        if not set(self.labels) & set(named):
            values = self._values(given)
            return self._program(values)[0] - self._markov.pooled.design.known_density(values)
        log_f0 = [numbers_for(named, name) for name in self.labels]
        others = {key: value for key, value in named.items() if key not in self.labels}
        return float(self.full_likelihood(np.concatenate([self._values(others), *log_f0]))[0])

    def _values(self, given: Values, rng: np.random.Generator | None = None) -> Array:
        pooled = self._markov.pooled
        return values_from(pooled.design, with_logits(pooled, given), rng)

    def numbers(self, at_maximum: bool) -> Quantities:
        """Describe N, whose intervals are made on the log of the number missed."""
        states = state_names(self.strata.states)
        frame = numbers_frame({"N": self.strata.times}, self._names, states)

        def log_missed(values: Array, at: Positions) -> Array:
            return np.log(self._missed(values, at_maximum)[:, at] + _FEWEST)

        def variance_at_known_values(values: Array) -> Array:
            if self.full:
                return np.zeros(len(frame))
            missed = self._missed(values[None])[0] + _FEWEST
            return 1 / missed + 1 / np.maximum(self.effective(values), _FEWEST)

        return Quantities(
            frame=frame,
            linked=log_missed,
            inverse=lambda logs, at: self.caught[at] + np.exp(logs),
            fixed=np.full(len(frame), np.nan),
            scatter=variance_at_known_values,
            caught=self.caught,
        )

    def draw(self, values: Array, rng: np.random.Generator) -> Labelled:
        """Draw N: those caught, and a negative binomial number missed in each stratum."""
        strata = self.strata
        parts = []
        for batch in batches(values, strata.cost):
            caught = strata.caught(batch, rng)
            # A negative binomial is a Poisson with a gamma rate, and Poisson rates add.
            rate = strata.summed(rng.gamma(caught) * strata.odds(batch))
            missed = rng.poisson(np.minimum(rate, 1e15))
            parts.append(strata.with_totals(strata.summed(caught) + missed))
        labels: dict[str, Any] = {"group": self._names}
        if strata.states:
            labels["state"] = state_names(strata.states)
        if strata.times is not None:
            labels["time"] = strata.times
        return {"N": (np.concatenate(parts).reshape(-1, *map(len, labels.values())), labels)}

    def expected(self, values: Array, drawn: Mapping[str, Array]) -> Array:
        """Return the mean of N at each draw of the parameters."""
        return self.caught + self._missed(values)

    def simulate(self, given: Values, rng: np.random.Generator) -> Data:
        """Simulate populations of the sizes under ``"N"``, or as many animals as were caught."""
        markov, strata = self._markov, self.strata
        study = markov.study
        profile = markov.pooled.profile
        others = {key: value for key, value in given.items() if key not in ("N", *self.labels)}
        values = self._values(others, rng)
        if "N" in given and (strata.times is not None or strata.states):
            raise ModelError(
                "With several sessions or states, a simulation has as many animals as were caught. "
                "Leave out N.",
                code="bad-values",
            )
        if self._simulator:
            return self._simulator(values, rng)
        count = markov.counts(values[None], rng, given_histories=False)[0]
        if "N" not in given:
            record = np.repeat(np.arange(len(count)), count)
            events = simulate_given_caught(markov, values, record, study.start[record], rng)
            return as_new_data(markov, events, record, study.given)
        sizes = sizes_to_simulate(given, strata.shape[0], len(study.subjects.times))
        # Each animal caught stands for itself and for those like it that were missed.
        stands_for = count * (1 + strata.odds(values[None])[0, profile])
        animals = np.zeros(len(count), int)
        for group, size in enumerate(sizes):
            weights = np.where(strata.record_group == group, stands_for, 0)
            animals += rng.multinomial(size, weights / weights.sum())
        record = np.repeat(np.arange(len(count)), animals)
        events = simulate_like(markov, values, record, np.zeros_like(record), rng)
        caught = events.any(axis=1)
        if not caught.any():
            raise ModelError(
                "With these values no animal was caught. Raise N or p.", code="too-rarely-caught"
            )
        return as_new_data(markov, events[caught], record[caught], study.given)
