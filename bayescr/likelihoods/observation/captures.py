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
from bayescr.likelihoods.derived.new_data import simulate_releases
from bayescr.likelihoods.derived.next_meetings import NextMeetings
from bayescr.likelihoods.derived.outcomes import encounters
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Observation
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.process.specification import FOUND
from bayescr.likelihoods.records.from_data import as_data, history_study, table_study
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
            with_sessions = "Use RobustDesign"
            if isinstance(given, CaptureHistories) and given.states:
                with_sessions = "Give Model the parts ClosedPopulation and Sessions"
            raise ModelError(
                f"{model} cannot use the sessions of these data. {with_sessions}, "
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

    def additions(self, markov: MarkovModel) -> Additions:
        """Add the tests of goodness of fit to the usual checks."""
        data = markov.study.data
        assert isinstance(data, CaptureHistories | MArray)
        has_states = isinstance(data, CaptureHistories) and data.states
        model = "multistate" if has_states else "CJS"
        tests = DataTests(f"the time-dependent {model} model", partial(goodness_of_fit, data))
        events = "live-dead" if FOUND in markov.study.codes else "CJS"
        return replace(usual_additions(markov, events), tests=tests)


@dataclass(frozen=True)
class CapturesAndRecoveries(Observation):
    """An animal may be caught alive on each occasion, and be found dead in each interval.

    The data are `LiveDeadHistories`. The process reports a death by leading to the state
    ``"found dead"``, and from there to ``"dead"``.
    """

    def data_from(self, data: object, model: str) -> LiveDeadHistories:
        """Accept LDLD histories."""
        return as_data(data, (LiveDeadHistories,), model)

    def study(self, data: Data, by_animal: bool) -> Study:
        """Take each history as a record, with a further occasion to end any last interval."""
        assert isinstance(data, LiveDeadHistories)
        return history_study(data, by_animal)

    def adapted(self, process: CheckedProcess, study: Study) -> CheckedProcess:
        """Leave out what only a live capture after the last interval could show."""
        if isinstance(study.data, LiveDeadHistories) and not study.data.has_last_interval:
            return process
        last_step = len(process.transition) - 1
        unseen = process.acting("end", "occasion")
        for name in process.acting("interval"):
            in_rows = [row for row in process.rows if name in row.names]
            final = [step for step, _, _ in process.rows_of_moves(name) if step == last_step]
            if len(final) == len(in_rows):
                unseen.append(name)
        return process.changed(*unseen, omits_last=True)

    def additions(self, markov: MarkovModel) -> Additions:
        """Return the usual checks."""
        return usual_additions(markov, "live-dead")
