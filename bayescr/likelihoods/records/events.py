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
from bayescr.likelihoods.process.specification import FOUND, UNSEEN
from bayescr.likelihoods.records.study import Histories, Study


def matched(study: Study, process: CheckedProcess, model: str) -> Study:
    """Number a study's events as the process has them, with those that end a history last."""
    events = [event for event in reached(process.states, process.observation) if event != UNSEEN]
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
    histories = Histories.of(renumbered.events, released=(old.end > old.last) & goes_on)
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
    start = f"{describe(study, record)} has the code {code!r}"
    if set(events) - {FOUND, "1"}:
        return ModelError(
            f"{start}, but the model's events are {listing(events, 60)}. Correct it, pool it with "
            "bayescr.read(..., ",
            Argument("codes"),
            "), or add it to observation.",
            code="event-not-in-process",
        )
    with_states = "Use Multistate"
    if study.subjects.has_sessions:
        with_states = (
            "Give Model a process with states, and the parts ClosedPopulation and Sessions"
        )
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
    states = data.core.states if names == list(data.core.states.values()) else state_codes(names)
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
        dots = np.pad(
            np.zeros_like(events[:, 1:], bool) if dots is None else dots, ((0, 0), (0, 1))
        )
    dead = events > len(states)
    live = np.where(dead, 0, events)[:, :-1]
    if paused is not None:
        followed = np.cumsum(live, axis=1) > np.cumsum(dead[:, :-1], axis=1)
        live = followed & ~paused
    # Each interval is a pair of symbols: the capture at its start, and any death within it.
    deaths = np.where(dead[:, 1:], len(states) + 1, 0)
    pairs = np.stack([live, deaths], axis=2).reshape(len(events), -1)
    if dots is not None:
        dots = np.stack([dots[:, :-1], np.zeros_like(dots[:, 1:])], axis=2).reshape(pairs.shape)
        dots[:, -1] = not data.has_last_interval
    return LiveDeadHistories(
        frame.assign(ch=history_text(pairs, dots, [*states, "1"])),
        times=data.times,
        time_intervals=data.time_intervals,
        states=states,
    )
