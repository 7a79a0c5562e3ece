"""Records of animals met alive or found dead: their intervals, and their LDLD histories."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import base, cells, occasions, spellings
from bayescr.data.encounters import history_text
from bayescr.data.occasions import Pooling
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError, listing, quoted


@dataclass(frozen=True)
class Timeline:
    """Each row's time, and the last occasion at or before it."""

    when: Array
    occasion: Array
    # Whether a row lies after its occasion, where the occasions are days and not periods.
    after: Array
    periods: bool
    clock: base.Clock

    def take(self, rows: Array) -> "Timeline":
        """Select rows."""
        return replace(
            self, when=self.when[rows], occasion=self.occasion[rows], after=self.after[rows]
        )


def timeline(
    text: pd.Series, counted: Array, died: Array, checks: bool, pooling: Pooling, remarks: Remarks
) -> Timeline:
    """Find the occasions, which only live rows make. `checks` are those of known fates."""
    listed, place = pooling.listed, cells.place_in(text)
    if died.all():
        raise DataError("Every row is of a dead animal. Check dead, and add the rows of marking.")
    if listed is not None and occasions.are_places(listed, text):
        raise DataError("occasions lists places, but deaths need times. Give dates or numbers.")
    when = occasions.moments(text, pooling, remarks)
    dated, nowhere = when.dtype.kind == "M", np.zeros(len(when), bool)
    days = when.astype("datetime64[D]") if dated else when
    if listed is not None:
        starts = occasions.between_breaks(when, listed, pooling, remarks)[1]
        alive = days[counted & ~died]
        if not (np.isin(alive, starts).all() and (checks or (alive == starts[-1]).any())):
            index = np.searchsorted(starts, when, side="right") - 1
            outside = counted & ((index < 0) | (index >= len(starts) - 1))
            _refuse_outside(outside, text, f"{listed.iloc[0]} up to {listed.iloc[-1]}")
            return Timeline(when, index, nowhere, True, _clock(starts, pooling, True, checks))
        remarks.note("occasions was read as the occasions themselves, and not as breaks.")
    elif dated and pooling.rule in ("day", "night"):
        days[~died] = occasions.days_of(when[~died], pooling.rule, remarks)
        starts = np.unique(days[~died])
    else:
        index, clock = occasions.regular(when, pooling, place, remarks)
        doubt_early(when, died & counted, ~died, pooling, place, remarks)
        return Timeline(when, index, nowhere, True, clock)
    base.check_occasions(len(starts), "occasions")
    if len(starts) < 2:
        raise DataError("All live rows fall on one day. Give breaks as occasions.")
    clock, index = (
        _clock(starts, pooling, False, checks),
        np.searchsorted(starts, days, "right") - 1,
    )
    since, span = (days - starts[0]) / (starts[-1] - starts[0]), 1.0
    if not checks:
        lengths = clock["time_intervals"]
        lengths = np.diff(starts) if lengths is None else np.atleast_1d(lengths)
        if len(lengths) >= len(starts) - 1 and lengths.dtype.kind in "iuf" and lengths.min() > 0:
            span += lengths[-1] / lengths[: len(starts) - 1].sum()
        else:
            span = np.inf  # The data object explains what is wrong with the intervals.
    end = "the last check" if checks else "the end of the last interval"
    _refuse_outside(
        counted & ((index < 0) | (since > span + 1e-9)), text, f"the first day to {end}"
    )
    return Timeline(when, index, days > starts[index], False, clock)


def _clock(starts: Array, pooling: Pooling, breaks: bool, checks: bool) -> base.Clock:
    """Label the occasions. The last of the `breaks` is none, but ends the last interval."""
    if breaks and checks:
        return occasions.clock_of(starts[:-1], pooling)
    clock = occasions.clock_of(starts, pooling)
    if not breaks:
        return clock
    intervals = np.diff(starts) if clock["time_intervals"] is None else clock["time_intervals"]
    return {"times": occasions.clock_of(starts[:-1], pooling)["times"], "time_intervals": intervals}


def _refuse_outside(outside: Array, text: pd.Series, span: str) -> None:
    for row in np.flatnonzero(outside)[:1]:
        raise DataError(
            f"{cells.place_in(text)(row)}: {text.iloc[row]} is outside the study, from {span}. "
            "Correct it, list more occasions, or keep only the study's own period with where."
        )


def doubt_early(
    when: Array, dead: Array, alive: Array, pooling: Pooling, place: cells.Place, remarks: Remarks
) -> None:
    """Question calendar years in which deaths come before the fieldwork that opens the interval."""
    if when.dtype.kind != "M" or pooling.rule != "year":
        return
    month = when.astype("datetime64[M]").astype(int) % 12 + 1
    start = int(month[alive].min())
    for row in np.flatnonzero(dead & (month < start))[:1]:
        remarks.doubt(
            f"{place(row)}: this animal was found dead before that year's fieldwork began, "
            "but was put in the interval that it opens. Pass occasions='season' with "
            f"season_start={start}; or for calendar years, season_start=1."
        )


@dataclass(frozen=True)
class Deaths:
    """The rows of animals found dead, with each one's animal and place in time."""

    animal: Array
    time: Timeline
    place: cells.Place


def check_marked(
    died: Array, animal: Array, ids: pd.Index, settled: bool, place: cells.Place
) -> None:
    """Refuse animals that were found dead, but never met alive."""
    if len(rows := np.flatnonzero(died & ~np.isin(animal, animal[~died]))):
        if not settled:
            found = pd.Series(ids[animal[rows]], name=ids.name)
            known = ids[np.unique(animal[~died])]
            spellings.refuse_other_spellings(found, known, lambda row: place(rows[row]))
        strangers = list(ids[np.unique(animal[rows])][:200])
        raise DataError(
            f"{place(rows[0])}: animal {quoted(ids[animal[rows[0]]])} was found dead, but has no "
            "row of its marking. Correct the id or add that row; or if where left that row out, "
            "choose whole animals with at_marking. To leave out such animals, "
            f"pass unmarked={strangers!r}."
        )


def _last(events: Array) -> Array:
    return events.shape[1] - 1 - (events[:, ::-1] > 0).argmax(axis=1)


def _in_turn(live: Array, dead: Array, letters: list[str], blind: Array | None = None) -> Array:
    events = np.stack([live, dead * (len(letters) + 1)], axis=2).reshape(len(live), -1)
    if blind is not None:
        blind = np.broadcast_to(np.stack([blind, blind & False], axis=1).ravel(), events.shape)
    return history_text(events, blind, [*letters, "1"])


def _first_finds(deaths: Deaths, shape: tuple[int, ...], interval: Array) -> Array:
    dead = np.zeros(shape, np.uint8)
    earliest = pd.Series(interval).groupby(deaths.animal).min()
    dead[earliest.index, earliest] = 1
    return dead


def live_dead_text(
    events: Array, letters: list[str], deaths: Deaths, blind: Array, remarks: Remarks
) -> Array:
    """Write histories in which each recovery falls in the interval that holds its time."""
    time, last = deaths.time, _last(events)[deaths.animal]
    # Found dead on the day of an occasion, and not met alive then, it died before.
    interval = time.occasion - (~time.after & (time.occasion > last) & (not time.periods))
    dead = _first_finds(deaths, events.shape, interval)
    remarks.note(f"{dead.sum():,} animals were found dead.")
    return _in_turn(events, dead, letters, blind)


def doubt_checks(events: Array, deaths: Deaths, remarks: Remarks) -> None:
    """Question records that look like checks of tagged animals, whose last is no survival."""
    last, time = _last(events), deaths.time
    whole = ((events > 0).sum(axis=1) == last - (events > 0).argmax(axis=1) + 1).mean() > 0.9
    lag = time.occasion - last[deaths.animal]
    prompt = (lag == 1) | (time.after & (lag == 0))
    if whole and len(lag) >= 2 and prompt.all() and ((events > 0).sum(axis=1) > 1).mean() > 0.5:
        remarks.doubt(
            "Hardly an animal is missed, and each death is found at the next check. KnownFate "
            "would take every live row for an interval survived. If these are checks of tagged "
            f"animals, pass kind='known-fate'; if not, n_occasions={events.shape[1]}."
        )


def known_fate_text(
    events: Array, deaths: Deaths, ids: pd.Index, remarks: Remarks
) -> tuple[Array, base.Clock]:
    """Write histories of the intervals between checks, for which the fate is known."""
    time, alive = deaths.time, events > 0
    last = _last(events)[deaths.animal]
    found = pd.Series(time.occasion + time.after).groupby(deaths.animal).transform("min").to_numpy()
    for row in np.flatnonzero(found > last + 1)[:1]:
        raise DataError(
            f"{deaths.place(row)}: animal {quoted(ids[deaths.animal[row]])} was missed before it "
            "was found dead, so the interval of its death is unknown. Add the checks at which it "
            "was alive. For checks at uneven times, pass kind='nests' and use NestSurvival."
        )
    for row in np.flatnonzero(last == alive.shape[1] - 1)[:1]:
        raise DataError(
            f"{deaths.place(row)}: this death follows the last check, after which no survivor is "
            "known. Add the next check, or keep only the earlier rows with where."
        )
    dead = _first_finds(deaths, alive.shape, last)[:, :-1]
    at_risk = (alive[:, :-1] & alive[:, 1:]) | (dead > 0)
    remarks.note(
        f"{dead.sum():,} animals died. An interval counts if the animal was alive at the check "
        f"that opens it, and was found at the next; {(alive[:, :-1] & ~at_risk).sum():,} do not."
    )
    if (never := ~at_risk.any(axis=1)).any():
        remarks.note(f"No interval counts for animal {listing(ids[never])}.")
    times, lengths = np.asarray(time.clock["times"]), time.clock["time_intervals"]
    lengths = base.checked_intervals(np.diff(times) if lengths is None else lengths, len(times) - 1)
    clock: base.Clock = {"times": times[:-1], "time_intervals": lengths}
    return _in_turn(at_risk.view(np.uint8), dead, ["1"]), clock
