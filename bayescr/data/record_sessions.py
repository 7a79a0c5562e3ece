"""From the session and the time of each capture to the occasions of a robust design."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import base, cells, dates, occasions
from bayescr.data.occasions import Pooling
from bayescr.data.remarks import Remarks
from bayescr.data.time_labels import numbers_in
from bayescr.errors import DataError, listing, quoted


def assign_in_sessions(
    text: pd.Series,
    column: pd.Series,
    sizes: Sequence[int] | None,
    pooling: Pooling,
    remarks: Remarks,
) -> tuple[Array, Array, base.Clock, list[int]]:
    """Return each row's time and occasion, the clock of the sessions, and their sizes."""
    label, place = cells.exact_text(column), cells.place_in(column)
    for row in np.flatnonzero(cells.as_text(label).isna())[:1]:
        raise DataError(f"{place(row)}: {column.name} is missing. Enter the capture's session.")
    when = occasions.moments(text, pooling, remarks)
    dated = when.dtype.kind == "M"
    step = _steps(text, when, pooling, remarks)
    session, names = pd.factorize(label)
    base.check_occasions(len(names), str(column.name))
    spans = pd.Series(step).groupby(session).agg(["min", "max"]).to_numpy()
    order = np.argsort(spans[:, 0], kind="stable")
    overlap = np.flatnonzero(spans[order[1:], 0] <= spans[order[:-1], 1])
    numbers = numbers_in(list(names))
    restarts = bool(len(overlap)) and not dated and pooling.listed is None
    # Numbers such as days of the year start again, even where the sessions do not overlap.
    if not dated and numbers is not None:
        restarts |= pooling.listed is None and (np.diff(numbers[order]) < 0).any()
    if restarts:
        order = np.argsort(_required(numbers, names, str(column.name)), kind="stable")
    for i in overlap[: int(not restarts)]:
        raise DataError(_overlap(text, label, step, session == order[i], session == order[i + 1]))
    session, names, spans = np.argsort(order)[session], names[order], spans[order]

    held = [np.unique(step[session == i]) for i in range(len(names))]
    # Nights numbered within each session begin at 1, whether or not anything was caught then.
    counted = restarts and spans.min() <= 1
    if dated and pooling.listed is None:
        _note_gaps(names, held, remarks)
        if sizes is None:
            _doubt_strays(names, held, step, text, remarks)
    else:
        base.check_occasions(int(np.ptp(spans, axis=1).sum()), place(int(step.argmax())))
        held = [np.arange(spans.min() if counted else low, high + 1) for low, high in spans]
    held = _with_sizes(held, sizes, counted, names)
    for name in (name for name, own in zip(names, held, strict=True) if len(own) == 1):
        raise DataError(
            f"{place(int((label == name).argmax()))}: session {quoted(name)} has one occasion, "
            "from which neither capture nor abundance can be estimated. Check time, join the "
            "session to a neighbour with codes, or leave it out with where."
        )
    found = [len(own) for own in held]
    base.check_occasions(sum(found), str(column.name))
    if sizes is None and counted and len(set(found)) > 1:
        remarks.note(
            "Each session ends with its last capture. If traps were open for longer, give the "
            "numbers of occasions as sessions."
        )
    occasion = np.zeros(len(step), int)
    for i, start in enumerate(np.cumsum([0, *found[:-1]])):
        occasion[session == i] = start + np.searchsorted(held[i], step[session == i])
    remarks.note(f"The sessions: {listing(names, 40)}.")
    starts = pd.Series(when).groupby(session).min().to_numpy()
    clock = _clock(names, starts, restarts, str(column.name), pooling, remarks)
    return when if dated else occasion, occasion, clock, found


def doubt_reused_labels(
    frame: pd.DataFrame, session: str, time: pd.Series, remarks: Remarks
) -> None:
    """Question sessions that are numbered anew each year, which numbered occasions would hide."""
    if dates.is_date(time.iloc[0]):
        return
    for name in (name for name in frame if cells.key(name) in ("year", "yr")):
        years = cells.as_text(frame[name]).groupby(frame[session].to_numpy()).nunique()
        if (years > 1).sum() * 2 > len(years):
            remarks.doubt(
                f"Session {listing(years.index[years > 1])} has captures from more than one "
                f"{name}, which were merged. If the sessions are numbered anew each year, give "
                "every one its own label; if not, give their numbers of occasions as sessions."
            )


def doubt_restarts(frame: pd.DataFrame, id: str, times: Sequence[str], remarks: Remarks) -> None:
    """Question numbered times, such as months, that start again with each value of a year."""
    named = [n for n in frame if cells.key(n) in ("year", "yr") and n not in (id, *times)]
    if len(times) > 1 or not named:
        return
    (time,), name = times, named[0]
    year, when = (pd.to_numeric(frame[n], errors="coerce").to_numpy(float) for n in (name, time))
    spans = pd.Series(when).groupby(year).agg(["min", "max"]).to_numpy()
    varies = (pd.Series(year).groupby(frame[id].to_numpy()).nunique() > 1).any()
    if varies and (spans[1:, 0] < spans[:-1, 1]).any():
        remedy = f"session={name!r}, for a robust design"
        if cells.key(time) == "month":
            remedy = f"time={[name, time]!r} with occasions='month'"
        remarks.doubt(
            f"{time} starts again with each {name}, so captures of different years were merged or "
            f"put out of order. Pass {remedy}, or number the times onwards. If {name} is not that "
            f"of the capture, pass codes={ {name: {}}!r}."
        )


def _steps(text: pd.Series, when: Array, pooling: Pooling, remarks: Remarks) -> Array:
    """Give each capture a whole number, which is the same within an occasion."""
    if pooling.listed is not None:
        plain = replace(pooling, time_unit="day", time_intervals=None)
        return occasions.assign(text, np.ones(len(text), bool), plain, remarks)[1]
    if pooling.rule not in ((None, "day", "night") if when.dtype.kind == "M" else (None,)):
        raise DataError(
            f"occasions={pooling.rule!r} cannot give the occasions within a session. For dates, "
            "use 'day', 'night' or breaks; for numbers, leave it out."
        )
    if when.dtype.kind == "M":
        return occasions.days_of(when, pooling.rule or "day", remarks).astype(int)
    for row in np.flatnonzero(when != np.round(when))[:1]:
        raise DataError(
            f"{cells.place_in(text)(row)}: time {when[row]} is not a whole number. Number the "
            "occasions, or give their dates."
        )
    return when.astype(int)


def _required(numbers: Array | None, names: pd.Index, column: str) -> Array:
    if numbers is None:
        months = [dates.month_number(name) for name in names[:200]]
        # Any numbers of our own would follow the order of the rows.
        times = months if all(months) else ["?"] * len(months)
        pairs = ", ".join(f"{name!r}: {time}" for name, time in zip(names, times, strict=False))
        raise DataError(
            f"The sessions {listing(names)} do not show their order. Give each its time as a "
            f"number, as in codes={{{column!r}: {{{pairs}}}}}, or give the dates as time."
        )
    return numbers


def _overlap(text: pd.Series, label: pd.Series, step: Array, early: Array, late: Array) -> str:
    last, first = (
        int(np.flatnonzero(rows)[pick(step[rows])])
        for rows, pick in ((early, np.argmax), (late, np.argmin))
    )
    place = cells.place_in(text)
    return (
        f"Session {quoted(label.iloc[last])} runs until {text.iloc[last]} ({place(last)}), but "
        f"{quoted(label.iloc[first])} begins on {text.iloc[first]} ({place(first)}). Correct the "
        "session or the time. If the labels start again each year, give every session its own."
    )


def _note_gaps(names: pd.Index, held: list[Array], remarks: Remarks) -> None:
    gaps = np.array([np.diff(own).max(initial=1) for own in held])
    if (gaps > 1).any():
        remarks.note(
            f"In session {listing(names[gaps > 1])}, days without a capture are no occasions (up "
            f"to {gaps.max() - 1:,} in a row). If traps were open then, number the occasions."
        )


def _doubt_strays(
    names: pd.Index, held: list[Array], day: Array, text: pd.Series, remarks: Remarks
) -> None:
    """Question a long pause within a session, which one mistyped date makes."""
    pauses = np.concatenate([np.diff(own) for own in held])
    between = [later[0] - own[-1] for own, later in pairwise(held)]
    usual = np.quantile(pauses, 0.5, method="lower") if len(pauses) else np.inf
    most = max(14, min(10 * usual, np.median(between or np.inf) / 2))
    for name, own in zip(names, held, strict=True):
        for at in np.flatnonzero(np.diff(own) >= most)[:1]:
            row = int(min((np.flatnonzero(day == x) for x in own[at : at + 2]), key=len)[0])
            remarks.doubt(
                f"{cells.place_in(text)(row)}: {text.iloc[row]} is {own[at + 1] - own[at]} days "
                f"from the nearest other part of session {quoted(name)}, within which no animal "
                "may die or arrive. Correct the date or the session; if both are right, pass "
                f"sessions={[len(own) for own in held]}."
            )


def _with_sizes(
    held: list[Array], sizes: Sequence[int] | None, counted: bool, names: pd.Index
) -> list[Array]:
    """Add the occasions after a session's last capture, which only `sessions` can tell."""
    if sizes is None:
        return held
    found, given = [len(own) for own in held], np.array(sizes, ndmin=1)
    fits = given.dtype.kind in "iu" and given.shape == (len(held),)
    if not fits or ((given < found) if counted else (given != found)).any():
        raise DataError(
            f"sessions={sizes!r}, but the sessions {listing(names)} have {listing(found, 40)} "
            "occasions. Correct it, or leave it out."
        )
    base.check_occasions(int(given.sum()), "sessions")
    return [own[0] + np.arange(n) if counted else own for own, n in zip(held, given, strict=True)]


def _clock(
    names: pd.Index, starts: Array, restarts: bool, column: str, pooling: Pooling, remarks: Remarks
) -> base.Clock:
    """Label the sessions, and find the time from the start of each to that of the next."""
    numbers, intervals = numbers_in(list(names)), pooling.time_intervals
    if numbers is not None and (np.diff(numbers) <= 0).any():
        numbers = None
    times = np.arange(1, len(names) + 1) if numbers is None else numbers
    yearly = bool(np.isin(times, np.arange(1800, 2200)).all())
    if intervals is not None or len(names) == 1:
        return {"times": times, "time_intervals": intervals}
    if starts.dtype.kind == "M":
        days = starts.astype("datetime64[D]")
        if pooling.time_unit is not None or not yearly:
            clock = dates.date_clock(days, pooling.time_unit, None)
            return clock if numbers is None else {**clock, "times": times}
    elif pooling.time_unit is not None:
        raise DataError("time_unit needs dates. Leave it out, or give time_intervals.")
    steps = np.diff(times)
    if not (yearly or restarts):
        gaps = np.diff(starts) / steps
        if np.ptp(gaps) > 0.11 * gaps.min() and (np.diff(starts) > 20).any():
            remarks.doubt(
                f"The sessions begin at {listing(map(cells.spelt, starts), 40)}, but their "
                f"intervals were read as {listing(map(cells.spelt, steps), 40)}. To use the times, "
                f"pass time_intervals={np.diff(starts).tolist()}; if not, "
                f"time_intervals={steps.tolist()}."
            )
    if restarts and not yearly and np.ptp(steps) and times.max() < 1800:
        remarks.doubt(
            f"The sessions were put in the order {listing(names, 40)}, with their differences as "
            "intervals. If they are months or weeks that start again, number them onwards with "
            f"codes; if they are right, pass time_intervals={steps.tolist()}."
        )
    if not yearly and times.max() >= 1800:
        raise DataError(
            f"The sessions {listing(names)} in {column} do not show the time between them. Give "
            f"time_intervals, as in time_intervals={[1] * len(steps)} if they are equal."
        )
    return {"times": times, "time_intervals": None}
