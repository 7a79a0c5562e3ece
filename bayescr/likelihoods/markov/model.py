"""A hidden Markov model joined to its data: its likelihood, and its matrices at any values.

A record that lacks a covariate has a copy for each value x that it may have. By Bayes' rule,

    P(x | history) = P(x) * P(history | x) / sum over x' of P(x') * P(history | x').
"""

from functools import cached_property

import numpy as np
from scipy import special

from bayescr._typing import Array
from bayescr.data.pooling import totals
from bayescr.likelihoods.circuit import ZERO
from bayescr.likelihoods.markov.blocks import Units, program_of
from bayescr.likelihoods.markov.impossible import refusal
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.markov.possible_outcomes import possible_outcomes
from bayescr.likelihoods.markov.probabilities import Probabilities
from bayescr.likelihoods.markov.recursion import ImpossibleError
from bayescr.likelihoods.markov.unmarked import FollowUnmarked
from bayescr.likelihoods.process.specification import UNSEEN
from bayescr.likelihoods.program import Program
from bayescr.likelihoods.records.releases import Releases


class MarkovModel:
    """The built model, from which checks, simulators and numbers of animals are made.

    Attributes
    ----------
    pooled, study
        The records with their process and design, and the records alone.
    program : Program
        The log-likelihood of the study's units.
    """

    def __init__(self, pooled: PooledStudy, follow_unmarked: FollowUnmarked) -> None:
        self.pooled = pooled
        self.study = pooled.study
        self._follow_unmarked = follow_unmarked
        try:
            self.program = program_of(pooled, follow_unmarked, self._units())
        except ImpossibleError as error:
            raise refusal(pooled, follow_unmarked, error) from None

    def _units(self) -> Units:
        pooled = self.pooled
        return Units(
            histories=self.study.histories.take(pooled.unit_record),
            profile=pooled.profile[pooled.unit_record],
            counts=totals(pooled.unit, self.study.subjects.count),
        )

    @cached_property
    def probabilities(self) -> Probabilities:
        """The matrices at any values, with any integrated effect at 0."""
        return Probabilities(self.pooled, self._follow_unmarked)

    @cached_property
    def probabilities_by_node(self) -> Probabilities:
        """The same, with a copy of each profile at each node of any integrated effect."""
        if not self.pooled.design.integrated:
            return self.probabilities
        return Probabilities(self.pooled, self._follow_unmarked, nodes=self.pooled.nodes()[0])

    @property
    def survival_entries(self) -> Array:
        """For a process with one living state: the entry of survival, by profile and interval."""
        (state,) = self.pooled.process.living
        return self.probabilities.cells.transition[0][state][state][0, :, 1:]

    def can_be_seen(self, state: str) -> bool:
        """Say whether an animal in a state can be met, and the chance is not always fixed at 0."""
        events = self.probabilities.cells.emission.get(state, {})
        return any((cell != ZERO).any() for event, cell in events.items() if event != UNSEEN)

    @cached_property
    def releases(self) -> Releases:
        """The releases and their fates."""
        return Releases.of(self.study)

    def weights(self, values: Array, given_histories: bool = True) -> Array:
        """Return each record's chance of being the true copy, by draw: P(x | history), or P(x)."""
        study = self.study
        lead = study.subjects.leads
        if study.subjects.lead is None:
            return np.ones((len(values), len(lead)))
        if not given_histories:
            return self._prior_weights(values)
        by_unit = self._logs_of_copies("copies", values)
        logs = by_unit[:, self.pooled.unit]
        # A softmax over the copies of each original record, which lie together.
        starts, original = np.unique(lead, return_inverse=True)
        weights = np.exp(logs - np.maximum.reduceat(logs, starts, axis=1)[:, original])
        return weights / np.add.reduceat(weights, starts, axis=1)[:, original]

    def _logs_of_copies(self, mark: str, values: Array) -> Array:
        """Return the logs of some marked entries by draw and unit, with 0 for a complete unit."""
        program = self.program
        by_unit = np.zeros((len(values), len(program.counts)))
        copies = np.concatenate([circuit.copies for circuit in program.circuits])
        by_unit[:, copies] = np.maximum(program.marked_logs(mark, values), -1e300)
        return by_unit

    def _prior_weights(self, values: Array) -> Array:
        """Return P(x) by draw and record: that of its covariates, times that of its age."""
        study = self.study
        lacking = study.ages.covariate_lacking if study.ages else np.asarray(study.subjects.lacking)
        weights = np.ones((len(values), len(lacking)))
        if study.covariate_model is not None:
            coefficients = values[:, self.pooled.design.of_covariates]
            weights[:, lacking] = study.covariate_model.copy_weights(coefficients)[0]
        if study.ages is None:
            return weights
        of_ages = np.exp(self._logs_of_copies("ages", values))[:, self.pooled.unit]
        return weights[:, study.ages.source] * of_ages

    def node_weights(self, values: Array) -> Array:
        """Return the chance of each node of an animal's own effect, by draw, unit and node."""
        program = self.program
        weights = self.pooled.nodes()[1]
        logs = np.zeros((len(values), len(program.counts), len(weights)))
        for block, circuit in enumerate(program.circuits):
            complete = circuit.marks["nodes"]
            logs[:, circuit.units[: len(complete)]] = program.entries(block, values, complete)
            if len(circuit.copies):
                copies = circuit.marks["nodes of copies"]
                logs[:, circuit.copies] = program.entries(block, values, copies)
        return special.softmax(np.maximum(logs, -1e300) + np.log(weights), axis=2)

    def counts(
        self, values: Array, rng: np.random.Generator | None, given_histories: bool = True
    ) -> Array:
        """Return each record's animals by draw, with missing values drawn, or else expected."""
        subjects = self.study.subjects
        if subjects.lead is None:
            return np.broadcast_to(subjects.count, (len(values), len(subjects.count)))
        weights = self.weights(values, given_histories)
        if rng is None:
            return weights * subjects.count[subjects.lead]
        counts = np.tile(subjects.count, (len(values), 1))
        n_copies = np.bincount(subjects.lead)
        for size in np.unique(n_copies[n_copies > 1]):
            leads = np.flatnonzero(n_copies == size)
            copies = leads[:, None] + np.arange(size)
            counts[:, copies] = rng.multinomial(subjects.count[leads], weights[:, copies])
        return counts

    def animals(self, values: Array, rng: np.random.Generator) -> Array:
        """Return the record of each animal in a new study like this one."""
        count = self.counts(values[None], rng, given_histories=False)[0]
        return np.repeat(np.arange(len(count)), count)

    def possible(self, rng: np.random.Generator) -> Program:
        """Return the likelihood of outcomes that these releases could have had."""
        units = possible_outcomes(self.pooled, self._follow_unmarked, rng)
        return program_of(self.pooled, self._follow_unmarked, units, observed=False)

    def grid_error(self, values: Array) -> float:
        """Return how much a finer and wider quadrature changes the log-likelihood, on average."""
        finer = program_of(self.pooled, self._follow_unmarked, self._units(), grid_level=1)
        return float(np.mean([abs(finer(row)[0] - self.program(row)[0]) for row in values]))
