"""The likelihood of marked animals: a hidden Markov model, behind the protocol.

    log L(values) = sum over distinct histories h of count_h * log P(h | values),

where P(h | values) sums over the paths of hidden states that could give the history.
"""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr._display import blocks_of
from bayescr._typing import Array
from bayescr.batches import batches
from bayescr.compiled.entry_points import Packed
from bayescr.data.base import Data
from bayescr.data.counts import MArray
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.data.nests import Nests
from bayescr.findings.record import Finding
from bayescr.likelihoods import kernel
from bayescr.likelihoods.derived.latent_trials import is_survival_and_capture, latent_trials
from bayescr.likelihoods.derived.next_meetings import NextMeetings
from bayescr.likelihoods.derived.own_effects import AnimalEffects
from bayescr.likelihoods.derived.pointwise import AnimalTerms
from bayescr.likelihoods.derived.sparse_data import unobserved
from bayescr.likelihoods.derived.states import MarkovStates
from bayescr.likelihoods.derived.wording import data_in_words, process_in_words
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions
from bayescr.likelihoods.program import Program
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.checks import Outcomes, Table
from bayescr.protocol.latent_trials import LatentTrials
from bayescr.protocol.likelihood import CompiledCall, Description, Likelihood, Pointwise, Sample
from bayescr.protocol.states import Thinning

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

# The most draws at which a model's own doubts about its estimates are examined.
_DRAWS_EXAMINED = 500


class MarkedAnimals(Likelihood):
    """A hidden Markov model with what its entry and observation add to it."""

    def __init__(self, markov: MarkovModel, additions: Additions) -> None:
        self.markov = markov
        self._additions = additions
        self._program = markov.program
        self.constrained = markov.program.constrained
        self.has_observations = markov.study.has_cells
        self.abundance = additions.abundance
        self.numbers_alive = additions.numbers_alive
        self.states = MarkovStates(markov)
        self.own_effects = AnimalEffects(markov)
        # Any choice of living states can give several maxima. Closed sessions measure capture by
        # themselves, which settles whether an animal was away.
        settled_states = 2 if markov.study.subjects.has_sessions else 1
        self.multimodal = len(markov.pooled.process.living) > settled_states

    def __call__(self, values: Array) -> tuple[float, Array]:
        """Run the circuit forwards and backwards."""
        return self._program(values)

    def compiled(self, values: Array, gradient: Array) -> CompiledCall:
        """Return the kernel, with working arrays of its own."""
        state = Packed(self._program.sweep(values, gradient))
        return CompiledCall(kernel.sweep.compile(), state.address, state)

    def symbolic(
        self, values: "TensorVariable", given: Mapping[str, "TensorVariable"]
    ) -> "TensorVariable":
        """Put the same kernel in a PyTensor graph."""
        import pytensor.tensor as pt

        from bayescr.likelihoods.op import symbolic_log_likelihood

        program = self._program
        if given:
            design = self.markov.pooled.design
            program = Program(design, program.circuits, program.counts, given=list(given))
        return symbolic_log_likelihood(program, pt.concatenate([values, *given.values()]))

    def pointwise(self, draws: Array) -> Pointwise:
        """Return each distinct animal's log-likelihood, with its own effects integrated out."""
        return AnimalTerms(self.markov, draws)

    def mixed_scores(
        self, values: Array, n: int, rng: np.random.Generator, unobserved: bool = False
    ) -> Array:
        """Return the gradient under `n` sets of random counts of the units."""
        program = self.markov.possible(rng) if unobserved else self._program
        scores = []
        for batch in batches(np.arange(n), max(len(program.weights), len(program.counts))):
            weights = [
                circuit.powers.T @ rng.normal(size=(len(circuit.units), len(batch)))
                for circuit in program.circuits
            ]
            scores += [program(values, np.array(own))[1] for own in np.concatenate(weights).T]
        return np.array(scores)

    def is_valid(self, values: Array) -> Array:
        """Say for each row of values whether all the circuit's differences are above 0."""
        blocks = range(len(self._program.circuits))
        return np.all([self._program.is_valid(block, values) for block in blocks], axis=0)

    @property
    def n_observations(self) -> int:
        """The number of animals, or of releases in a table of counts."""
        return int(self._program.counts.sum())

    @property
    def sample_size(self) -> int:
        """The number of releases, unless the model counts otherwise, as MARK does."""
        return self.markov.study.sample_size or int(self.markov.releases.count.sum())

    @property
    def cost(self) -> int:
        """The number of entries in the circuit."""
        return len(self._program.weights)

    @property
    def checks(self) -> Mapping[str, Table]:
        """The tables that the parts can replicate."""
        return self._additions.checks

    def outcomes(self) -> list[Outcomes]:
        """Return one number for each animal, such as its encounters."""
        return [self._additions.outcomes()]

    def simulate(self, values: Array, rng: np.random.Generator) -> Data:
        """Simulate a study like this one."""
        return self._additions.simulate(values, rng)

    def doubts(self, thinning: Thinning) -> list[Finding]:
        """Return the entry's doubts about the estimates, and what the study never observed."""
        examine = self._additions.fitted_doubts
        fitted = examine(thinning(_DRAWS_EXAMINED)) if examine else []
        return fitted + unobserved(self.markov)

    def latent_trials(self) -> LatentTrials:
        """Return the trials of survival and capture, if that is all that the model has."""
        if not is_survival_and_capture(self.markov.pooled):
            return super().latent_trials()
        return latent_trials(self.markov.pooled)

    def samples(self) -> list[Sample]:
        """Describe the records, and the events that the likelihood gives the chance of."""
        study = self.markov.study
        events = self._additions.events
        if self.markov.pooled.process.initial and study.n_live_codes > 1:
            events += " with initial states"
        return [sample_of(study, events)]

    def descriptions(self) -> list[Description]:
        """Describe the data and the process."""
        description = Description(
            heading=str(blocks_of(self.markov.study.data)[0]),
            data=data_in_words(self.markov.study),
            sentences=partial(process_in_words, self.markov),
            tests=self._additions.tests,
            has_m_array=any(isinstance(table, NextMeetings) for table in self.checks.values()),
        )
        return [description]


def sample_of(study: Study, events: str) -> Sample:
    """Describe a study's records, for a likelihood of this kind of `events`."""
    data = study.data
    unit = "animals"
    if isinstance(data, MArray):
        unit = "releases in an m-array" if study.has_cells else "summary statistics"
    source: tuple[pd.DataFrame, ...] = ()
    if isinstance(data, CaptureHistories | LiveDeadHistories):
        rows = data.core.frame.iloc[study.origin]
        outcomes = {"history": rows["ch"].to_numpy(), "released": rows["freq"].to_numpy() > 0}
        source = data.core.frame, pd.DataFrame(data.time_intervals)
    else:
        outcomes = {"from": study.outcome[0], "to": study.outcome[1], "of": data.n_occasions}
        source = (data.frame,) if isinstance(data, Nests) else ()
    intervals = study.subjects.intervals
    own_intervals = list(map(str, intervals.tolist())) if len(intervals) > 1 else ""
    # The space keeps this name apart from those of the data's columns.
    traits = study.subjects.covariates.assign(**{" intervals": own_intervals})
    return Sample(events, unit, pd.DataFrame(outcomes), traits, study.subjects.count, source)
