"""Match the codes of the data to the events of a process, and write events as data again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.data.encounters import history_text
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.data.states import state_codes
from bayescr.errors import ModelError, listing, quoted
from bayescr.findings.record import Argument, Remedy
from bayescr.likelihoods.process.checked import CheckedProcess, reached
from bayescr.likelihoods.process.specification import FOUND, SIGHTED, UNSEEN, with_sighting
from bayescr.likelihoods.records.study import Histories, Study, first_captures_only


def matched(study: Study, process: CheckedProcess, model: str) -> Study:
    """Number a study's events as the process has them, with those that end a history last."""
    possible = dict.fromkeys(event for state in process.states for event in process.events(state))
    events = [event for event in possible if event != UNSEEN]
    known = [study.codes[0], *events] if study.n_cohorts else events  # Banding is no event.
    _check_codes(study, known, events, model)
    _check_states(study, process)
    final = [event for event in events if not _can_be_met_after(process, event)]
    codes = list(dict.fromkeys([*(code for code in study.codes if code in known), *events]))
    codes = [code for code in codes if code not in final] + final
    if codes == list(study.codes) and final == list(study.reported):
        return study
    new_numbers = [codes.index(code) + 1 if code in codes else 0 for code in study.codes]
    old = study.histories
    renumbered = replace(old, events=np.array([0, *new_numbers], np.uint8)[old.events])
    goes_on = renumbered.last_event <= len(codes) - len(final)
    sighting = codes.index(SIGHTED) + 1 if SIGHTED in codes else 0
    histories = Histories.of(renumbered.events, (old.end > old.last) & goes_on, sighting)
    histories = histories.opened(study.subjects.opening)
    end = study.subjects.closing[histories.end]
    return replace(study, histories=histories, end=end, codes=codes, reported=final)


def _check_codes(study: Study, known: list[str], events: list[str], model: str) -> None:
    """Refuse a history with a code that the process cannot give."""
    for number, code in enumerate(study.codes, start=1):
        if code in known:
            continue
        has_code = (study.histories.events == number).any(axis=1)
        if has_code.any():
            raise _unknown_code(study, int(has_code.argmax()), code, events, model)


def _check_states(study: Study, process: CheckedProcess) -> None:
    """Refuse a state that would be seen as itself by default, but is no code of the data."""
    for state in process.living:
        has_row = any(state in step for step in process.observation)
        seen_as_itself = state != UNSEEN and state in process.events(state)
        if seen_as_itself and not has_row and state not in study.codes:
            raise ModelError(
                f"The state {quoted(state)} has no row in observation, and is no code of the data "
                f"({listing(study.codes, 40)}). If it cannot be seen, add {state!r}: {{'0': 1}}.",
                code="event-not-in-process",
            )


def _can_be_met_after(process: CheckedProcess, event: str) -> bool:
    """Say whether an animal can ever be met again after an event."""
    now = [state for state in process.states if event in process.events(state)]
    later: set[str] = set()
    new = set(reached(now, process.transition))
    while new:
        later |= new
        new = set(reached(list(later), process.transition)) - later
    return any(set(process.events(state)) - {UNSEEN} for state in later)


def _unknown_code(
    study: Study, record: int, code: str, events: list[str], model: str
) -> ModelError:
    if code.startswith(SIGHTED):
        return ModelError(
            f"{describe(study, record)} has a 2, for a live resighting between occasions, which "
            f"{model} does not model. Use LiveDead, or give Model a process with sightings.",
            code="event-not-in-process",
        )
    start = f"{describe(study, record)} has the code {code!r}"
    if set(events) - {FOUND, "1"}:
        return ModelError(
            f"{start}, but the model's events are {listing(events, 60)}. Correct it, pool it with "
            "bayescr.read(..., ",
            Argument("codes"),
            "), or add it to observation.",
            code="event-not-in-process",
        )
    with_states = "Use RobustDesign" if study.subjects.has_sessions else "Use Multistate"
    return ModelError(
        f"{start}, but {model} has no states. {with_states}, or if every such code is a live "
        "capture, pool them with bayescr.read(..., ",
        Remedy(codes={other: "1" for other in study.codes if other not in ("1", FOUND)}),
        "). For capture records, leave out state=.",
        code="event-not-in-process",
    )


def describe(study: Study, record: int) -> str:
    """Name a record by its place, its history and any id."""
    place = study.subjects.place(record)
    data = study.data
    if not isinstance(data, CaptureHistories | LiveDeadHistories):
        return place
    row = data.core.frame.iloc[study.origin[record]]
    history = f"{place}: history {quoted(row['ch'])}"
    return f"{history} of {row['id']}" if "id" in row else history


def _sightings_apart(study: Study, events: Array) -> tuple[list[str], Array, Array]:
    """Return the codes of captures, the events without sightings, and where those were."""
    joined = {with_sighting(code): code for code in (UNSEEN, *study.codes)}
    captures = [code for code in study.codes if code not in (*joined, FOUND)]
    plain = [UNSEEN, *captures, FOUND]
    numbers = np.array([plain.index(joined.get(code, code)) for code in study.event_numbers])
    is_sighting = np.array([code in joined for code in study.event_numbers])
    return captures, numbers[events], is_sighting[events]


def as_histories(
    study: Study, events: Array, record: Array, frame: pd.DataFrame, paused: Array | None = None
) -> Data:
    """Make data of the events of animals that are each like one of the records.

    If fates are known, `paused` has the intervals in which each animal is not followed.
    """
    subjects, data = study.subjects, study.data
    assert isinstance(data, CaptureHistories | LiveDeadHistories)
    dots = None if subjects.unsurveyed is None else subjects.unsurveyed[record]
    names = [code for code in study.codes if code != FOUND or isinstance(data, CaptureHistories)]
    resighted = np.zeros(events.shape, bool)
    if SIGHTED in study.codes:
        names, events, resighted = _sightings_apart(study, events)
    states = data.core.states if names == list(data.core.states.values()) else state_codes(names)
    if study.removes:
        events = first_captures_only(events)
        frame = frame.assign(freq=-1)
    if isinstance(data, CaptureHistories):
        intervals = subjects.intervals if len(subjects.intervals) > 1 else data.time_intervals
        return CaptureHistories(
            frame.assign(ch=history_text(events, dots, states)),
            times=np.unique(data.times),
            time_intervals=intervals[record] if intervals.ndim == 2 else intervals,
            states=states,
            sessions=data.sessions or None,
        )
    if not data.has_last_interval:
        events = np.pad(events, ((0, 0), (0, 1)))
        resighted = np.pad(resighted, ((0, 0), (0, 1)))
        dots = np.pad(
            np.zeros_like(events[:, 1:], bool) if dots is None else dots, ((0, 0), (0, 1))
        )
    dead = events > len(states)
    live = np.where(dead, 0, events)[:, :-1]
    if paused is not None:
        followed = np.cumsum(live, axis=1) > np.cumsum(dead[:, :-1], axis=1)
        live = followed & ~paused
    # Each interval is a pair of symbols: the capture at its start, and any report within it.
    reports = np.select([dead[:, 1:], resighted[:, 1:]], [len(states) + 1, len(states) + 2])
    pairs = np.stack([live, reports], axis=2).reshape(len(events), -1)
    if dots is not None:
        dots = np.stack([dots[:, :-1], np.zeros_like(dots[:, 1:])], axis=2).reshape(pairs.shape)
        dots[:, -1] = not data.has_last_interval
    return LiveDeadHistories(
        frame.assign(ch=history_text(pairs, dots, [*states, "1", "2"])),
        times=data.times,
        time_intervals=data.time_intervals,
        states=states,
    )
