"""Occasions that fall into closed sessions, within which no animal dies or moves (Pollock 1982)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayescr._display import label
from bayescr.classical.closure import closure_test
from bayescr.data.base import Data
from bayescr.data.histories import CaptureHistories
from bayescr.design.covariates.variables import ALIASES
from bayescr.errors import ModelError, listing
from bayescr.findings.record import Finding, Remedy
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Observation
from bayescr.likelihoods.observation.captures import usual_additions
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.records.from_data import as_data, history_study
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.likelihood import DataTests

# With so many captures on a usual occasion, a visit would catch none once in 150 times.
_MANY = 5


@dataclass(frozen=True)
class Sessions(Observation):
    """An animal may be caught on each of several occasions in a closed session.

    The data are `CaptureHistories`; without ``sessions`` they are one session. The transition acts
    only between sessions. In a formula for capture, ``time`` is the occasion within its
    ``session``, and ``marked`` is 1 once the animal has been caught in that session. The entry
    must be `ClosedPopulation`.
    """

    def data_from(self, data: object, model: str) -> CaptureHistories:
        """Accept capture histories."""
        return as_data(data, (CaptureHistories,), model)

    def study(self, data: Data, by_animal: bool) -> Study:
        """Follow each animal from the start of the session in which it was first caught."""
        assert isinstance(data, CaptureHistories)
        study = history_study(data, by_animal)
        subjects = study.subjects
        n = data.n_occasions
        sizes = np.array(data.sessions or [n])
        opening = np.repeat(np.cumsum(sizes) - sizes, sizes)
        if len(sizes) > 1:
            within = np.broadcast_to(np.diff(opening) == 0, (len(study.origin), n - 1))
            subjects = replace(subjects, paused=within)
        elif data.sessions:
            subjects = replace(subjects, times=np.arange(n) + 1, intervals=np.ones((1, n - 1)))
        histories = study.histories.opened(opening)
        subjects = replace(subjects, first=histories.first, opening=opening)
        start = histories.first
        end = subjects.closing[histories.end]
        return replace(study, subjects=subjects, histories=histories, start=start, end=end)

    def adapted(self, process: CheckedProcess, study: Study) -> CheckedProcess:
        """Give the parameters of the transition a value for each gap between sessions."""
        subjects = study.subjects
        openings = np.unique(subjects.recalled)
        if subjects.has_sessions:
            process = process.changed(*process.acting("any"), only=tuple(openings))
            return process.changed(*process.acting("interval"), only=tuple(openings[1:] - 1))
        rows = (pair for matrix in process.transition for pair in matrix.items())
        if any(row.columns != (state,) for state, row in rows):
            raise ModelError(
                "These data are one closed session, within which no animal can change its state, "
                "but the process has transitions. Read the data with their sessions, or let every "
                "state lead only to itself.",
                code="parts-do-not-combine",
            )
        return process

    def additions(self, markov: MarkovModel) -> Additions:
        """Test closure, and check the releases if there are later sessions."""
        data = markov.study.data
        assert isinstance(data, CaptureHistories)
        tests = DataTests("closure", partial(closure_test, data))
        if not markov.study.subjects.has_sessions:
            return replace(usual_additions(markov, "closed-population"), checks={}, tests=tests)
        events = f"robust-design (sessions of {listing(data.sessions, 1000)})"
        doubts = [*_short_sessions(markov.study), *_states_not_surveyed(markov)]
        return replace(usual_additions(markov, events), tests=tests, doubts=doubts)


def _short_sessions(study: Study) -> list[Finding]:
    """Question the sessions that cannot measure capture by themselves."""
    subjects = study.subjects
    is_alone = subjects.closing == np.asarray(subjects.opening)
    if not is_alone.any():
        return []
    when = listing(map(label, subjects.times[is_alone].tolist()))
    doubt = Finding(
        f"Session {when} has one occasion, so its chance of capture and its N rest on the other "
        "sessions, and on what the formulas assume. Check that it is no slip in the data, and let "
        "p be shared between sessions.",
        code="session-of-one-occasion",
    )
    return [doubt]


def _states_not_surveyed(markov: MarkovModel) -> list[Finding]:
    """Question a state that has no capture on an occasion, but many on its session's others."""
    study, process = markov.study, markov.pooled.process
    subjects = study.subjects
    names = process.acting("occasion")
    rows = [process.observation[0].get(states[0]) for states in process.shown_states.values()]
    if len(rows) == 1 or len(names) != 1 or not all(row and row.parameters for row in rows):
        return []
    (name,) = names
    capture = markov.pooled.design.parameters[name]
    if "state" not in process.roles[name].slots:
        return []
    if {"state", "session", "time"} <= {ALIASES.get(x, x) for x in capture.spec.formula.variables}:
        return []
    openings, session = np.unique(subjects.recalled, return_inverse=True)
    session = session.ravel()
    empty = []
    for code, states in process.shown_states.items():
        caught = subjects.count @ (study.histories.events == study.event_numbers[code])
        ((_, slot),) = process.observation[0][states[0]].parameters.values()
        design_rows = capture.index[capture.slot[slot]]
        is_estimated = np.append(capture.free, False)[design_rows].any(axis=(0, 1))
        usual = np.bincount(session, caught) / np.maximum(np.bincount(session, caught > 0), 1)
        for t in np.flatnonzero((caught == 0) & is_estimated & (usual[session] >= _MANY)):
            when = label(subjects.times[t].item())
            night = t - openings[session[t]] + 1
            empty.append(f"state == {code!r} & session == {when} & time == {night}")
    if not empty:
        return []
    fixed = markov.pooled.options.fixed or {}
    conditions = fixed.get(name, {})
    assert isinstance(conditions, Mapping)  # A parameter fixed throughout has nothing estimated.
    doubt = Finding(
        f"No animal was caught where {listing(empty, 3)}, although many were in that state on the "
        f"session's other occasions. If nobody looked there, {name} is too low and N is wrong. "
        "Then pass ",
        Remedy(fixed={**fixed, name: {**conditions, **dict.fromkeys(empty, 0)}}),
        ".",
        code="state-not-surveyed",
    )
    return [doubt]
