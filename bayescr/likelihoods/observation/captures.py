"""One event on each occasion: live captures, alone or with reports of the dead between them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayescr.classical.goodness import goodness_of_fit
from bayescr.data.base import Data
from bayescr.data.counts import MArray
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.errors import ModelError
from bayescr.findings.record import Finding
from bayescr.likelihoods.derived.new_data import simulate_releases
from bayescr.likelihoods.derived.next_meetings import NextMeetings
from bayescr.likelihoods.derived.outcomes import encounters
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Observation
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.process.specification import FOUND
from bayescr.likelihoods.records.from_data import (
    as_data,
    history_study,
    table_study,
    with_resightings,
)
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.likelihood import DataTests


def usual_additions(markov: MarkovModel, events: str) -> Additions:
    """Check the releases by their next meetings, and simulate the study's own releases."""
    return Additions(
        events=events,
        checks={"releases": NextMeetings(markov)},
        outcomes=partial(encounters, markov),
        simulate=partial(simulate_releases, markov),
    )


@dataclass(frozen=True)
class Captures(Observation):
    """On each occasion an animal is missed, or is met as one of the codes of its history.

    Parameters
    ----------
    m_arrays : bool, default True
        Whether the model also takes an m-array, or the statistics n, m, R, r and z, in place of
        capture histories.
    """

    m_arrays: bool = True

    def data_from(self, data: object, model: str) -> CaptureHistories | MArray:
        """Accept capture histories without sessions, or an m-array."""
        kinds = (CaptureHistories, MArray) if self.m_arrays else (CaptureHistories,)
        given = as_data(data, kinds, model)
        assert isinstance(given, CaptureHistories | MArray)
        if (np.diff(given.times) == 0).any():
            raise ModelError(
                f"{model} cannot use the sessions of these data. Use RobustDesign or Pradel, "
                "or make each session one occasion with data.pool_sessions().",
                code="wrong-kind-of-data",
            )
        return given

    def study(self, data: Data, by_animal: bool) -> Study:
        """Take each history, or each cell of an m-array, as a record."""
        if isinstance(data, MArray):
            return table_study(data)
        assert isinstance(data, CaptureHistories)
        return history_study(data, by_animal)

    def adapted(self, process: CheckedProcess, study: Study) -> CheckedProcess:
        """Refuse a process that needs more than these data hold."""
        if process.sightings:
            raise ModelError(
                "Capture histories have no sightings between occasions. Use the observation "
                "CapturesAndRecoveries, with LDLD histories.",
                code="parts-do-not-combine",
            )
        if study.groups is not None and process.marking:
            raise ModelError(
                "An m-array does not tell the newly marked animals from the others, which "
                "transients need. Fit the capture histories.",
                code="wrong-kind-of-data",
            )
        return process

    def additions(self, markov: MarkovModel) -> Additions:
        """Add the tests of goodness of fit to the usual checks."""
        data = markov.study.data
        assert isinstance(data, CaptureHistories | MArray)
        has_states = isinstance(data, CaptureHistories) and data.states
        model = "multistate" if has_states else "CJS"
        tests = DataTests(f"the time-dependent {model} model", partial(goodness_of_fit, data))
        events = "live-dead" if FOUND in markov.study.codes else "CJS"
        doubts = []
        if isinstance(data, MArray) and len(markov.pooled.process.observable) > 1:
            doubt = Finding(
                "An m-array forgets each animal's earlier captures, so every release is taken for "
                "a new animal of unknown class. That distorts the classes and their shares. Fit "
                "the capture histories.",
                code="classes-from-m-array",
            )
            doubts.append(doubt)
        return replace(usual_additions(markov, events), tests=tests, doubts=doubts)


@dataclass(frozen=True)
class CapturesAndRecoveries(Observation):
    """An animal may be caught alive on each occasion, and be found dead in each interval.

    The data are `LiveDeadHistories`. The process reports a death by leading to the state
    ``"found dead"``, and from there to ``"dead"``. Live resightings between occasions need the
    process's ``sightings``.
    """

    def data_from(self, data: object, model: str) -> LiveDeadHistories:
        """Accept LDLD histories."""
        return as_data(data, (LiveDeadHistories,), model)

    def study(self, data: Data, by_animal: bool) -> Study:
        """Take each history as a record, with a further occasion to end any last interval."""
        assert isinstance(data, LiveDeadHistories)
        study = history_study(data, by_animal)
        return with_resightings(study, data.resighted) if data.n_resightings else study

    def adapted(self, process: CheckedProcess, study: Study) -> CheckedProcess:
        """Leave out what only a live capture after the last interval could show."""
        if isinstance(study.data, LiveDeadHistories) and not study.data.has_last_interval:
            return process
        last_step = len(process.transition) - 1
        unseen = process.acting("end", "occasion")
        for name in process.acting("interval"):
            in_rows = [row for row in process.rows if name in row.names]
            final = [step for step, _, _ in process.rows_of_moves(name) if step == last_step]
            # In continuous time, a move also changes the risk of death within its interval.
            if len(final) == len(in_rows) and not process.continuous:
                unseen.append(name)
        return process.changed(*unseen, omits_last=True)

    def additions(self, markov: MarkovModel) -> Additions:
        """Return the usual checks."""
        return usual_additions(markov, "live-dead")
