"""From histories with the years of birth and of death, as BaSTA has them, to ages and recoveries.

A birth in year b lies at occasion b, and a death in year d in the interval from d to d + 1. The
study ends at its last occasion.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr._typing import Array
from bayescr.data import base, cells
from bayescr.data.encounters import check_history_cells, events_of, history_text
from bayescr.data.faults import Fault, refuse_faults
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.data.validity import check_histories
from bayescr.errors import DataError, listing, quoted, unknown
from bayescr.findings.record import Argument, Remedy, Wording
from bayescr.io.arguments.options import Options
from bayescr.io.building.histories import histories_frame
from bayescr.io.layout.table import Layout
from bayescr.io.log import ReadingLog

_ENTRIES = ("birth", "capture")
_AGES = ("initial_age", "initial_age_min", "initial_age_max", "birth_known")


@dataclass(frozen=True)
class ReleasedAtBirth:
    """How many animals were released at a birth before the last occasion, and `met` after it."""

    released: int
    met: int


@dataclass(frozen=True)
class _Lives:
    """By row: the limits of birth, the death, and the first and last capture. NaN is unknown."""

    earliest: Array
    latest: Array
    death: Array
    first: Array
    last: Array

    @property
    def birth(self) -> Array:
        """The year of birth, where it is known."""
        return np.where(self.earliest == self.latest, self.earliest, np.nan)


def read_life_dates(layout: Layout, options: Options) -> CaptureHistories | LiveDeadHistories:
    """Give each history its age at release, and any recovery."""
    log = options.log
    frame, states = histories_frame(layout, options)
    frame = frame[(frame["freq"] != 0).to_numpy()]
    place = cells.place_in(frame)
    # A history may be empty, if its animal was met only at its birth.
    check_histories(frame["ch"], np.zeros(len(frame)), place)
    letters = list(states or "1")
    times, events, unsurveyed = _by_year(frame["ch"], letters, layout.clock, log)
    lives = _lives(frame, layout, times, events)
    _check_lives(lives, times, place)

    count = frame["freq"].abs().to_numpy()
    release = lives.first
    if layout.with_role("birth") and _enters_at_birth(options):
        release = _with_births(lives, times, count, states is not None, log)
        rows = np.flatnonzero(release == lives.birth)
        occasions = (release[rows] - times[0]).astype(int)
        events[rows, occasions] = np.maximum(events[rows, occasions], 1)
        unsurveyed[rows, occasions] = False
    is_released = _released(release, lives.death, place, log)
    frame = frame.drop(columns=layout.with_role("birth", "death"))
    if layout.with_role("birth"):
        frame = _with_ages(frame, lives, release, len(layout.with_role("birth")) > 1)

    dead = (lives.death[:, None] == times) & (times < times[-1]) & is_released[:, None]
    if layout.with_role("death"):
        _note_deaths(count @ dead.any(axis=1), count @ (lives.death >= times[-1]), times[-1], log)
    if not dead.any():
        ch = history_text(events, unsurveyed, letters)
        return CaptureHistories(frame.assign(ch=ch)[is_released], times=times, states=states)
    pairs = np.stack([events, dead * (len(letters) + 1)], axis=2).reshape(len(frame), -1)
    dots = np.stack([unsurveyed, np.zeros_like(unsurveyed)], axis=2).reshape(len(frame), -1)
    dots[:, -1] = True
    ch = history_text(pairs, dots, [*letters, "1"])
    return LiveDeadHistories(frame.assign(ch=ch)[is_released], times=times, states=states)


def _enters_at_birth(options: Options) -> bool:
    entry = options.entry or "birth"
    if entry not in _ENTRIES:
        raise DataError(unknown("entry", entry, _ENTRIES), code="unknown-name")
    return entry == "birth"


def _by_year(
    ch: pd.Series, letters: list[str], clock: base.Clock, log: ReadingLog
) -> tuple[Array, Array, Array]:
    """Return every year of the study, and by row and year the captures and the dots."""
    n = len(ch.iloc[0])
    given = clock.get("time_intervals")
    steps = np.ones(n - 1) if given is None else base.checked_intervals(given, n - 1)
    elapsed = np.cumsum([0, *steps])
    labels = clock.get("times")
    years = clock.get("begin_time", 1) + elapsed if labels is None else np.asarray(labels, float)
    is_in_own_unit = given is None or np.allclose(years - years[0], elapsed)
    if not is_in_own_unit or (years != np.round(years)).any():
        raise DataError(
            "With birth or death, the occasions must be whole years, or whole numbers of the unit "
            "that those columns have. Give them such headers with rename, and no time_intervals.",
            code="bad-times",
        )
    base.check_occasions(int(np.ptp(years)) + 1, "columns")
    times = np.arange(years[0], years[-1] + 1).astype(int)
    check_history_cells(len(ch), 2 * len(times))
    at = (years - years[0]).astype(int)
    events = np.zeros((len(ch), len(times)), np.uint8)
    events[:, at] = events_of(ch, letters)
    unsurveyed = np.ones(events.shape, bool)
    unsurveyed[:, at] = events_of(ch, ".") > 0
    if len(times) > n:
        log.note(
            f"Time {listing(np.setdiff1d(times, times[at]))} has no column, and was added as not "
            "surveyed.",
            code="occasion-times",
        )
    return times, events, unsurveyed


def _years(column: pd.Series) -> Array:
    """Read a column of years, with NaN for 0 or a blank."""
    years = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    is_bad = column.notna().to_numpy() & ~(np.isfinite(years) & (years == np.round(years)))
    is_bad |= years < 0
    if is_bad.any():
        raise DataError(
            f"{column.name} is {quoted(column.iloc[is_bad.argmax()])}. Write a whole year above 0, "
            "or 0 if it is unknown.",
            code="bad-date",
            place=cells.faulty_rows(is_bad, cells.place_in(column)),
        )
    return np.where(years == 0, np.nan, years)


def _lives(frame: pd.DataFrame, layout: Layout, times: Array, events: Array) -> _Lives:
    """Gather what is known of each life."""
    none = [np.full(len(frame), np.nan)]
    births = [_years(frame[name]) for name in layout.with_role("birth")] or none
    deaths = [_years(frame[name]) for name in layout.with_role("death")] or none
    captures = np.where(events > 0, times, np.nan)
    first = np.fmin.reduce(captures, axis=1)
    last = np.fmax.reduce(captures, axis=1)
    return _Lives(births[0], births[-1], deaths[0], first, last)


def _check_lives(lives: _Lives, times: Array, place: cells.Place) -> None:
    """Refuse the animals whose birth, captures and death are out of order."""
    scale: Wording = []
    if times[0] == 1:
        scale = [
            " The occasions count from 1. Give the first year in ",
            Argument("begin_time"),
            ".",
        ]

    def fault(early: Array, late: Array, cause: str, advice: Wording = ()) -> Fault:
        def described(row: int) -> Wording:
            years = (label(values[row].item()) for values in (early, late))
            return [f": {cause.format(*years)}. Correct it.", advice]

        return Fault(early > late, described)

    faults = [
        fault(lives.earliest, lives.latest, "the earliest birth, {}, is after the latest, {}"),
        fault(lives.earliest, lives.first, "the birth in {} is after a capture in {}", scale),
        fault(lives.last, lives.death, "a capture in {} is after the death in {}"),
        fault(lives.earliest, lives.death, "the birth in {} is after the death in {}"),
    ]
    refuse_faults(faults, place, code="impossible-record")
    # Years of another count, such as 1995 beside occasions 1 to 20, would all be ignored.
    known = lives.death[np.isfinite(lives.death)]
    if len(known) and times[-1] < 1000 < known.min():
        raise DataError(
            f"The deaths are from {known.min():.0f} on, but the occasions are {times[0]} to "
            f"{times[-1]}. Give the first year in ",
            Argument("begin_time"),
            ".",
            code="bad-times",
        )


def _with_births(
    lives: _Lives, times: Array, count: Array, has_states: bool, log: ReadingLog
) -> Array:
    """Return each animal's year of release, which for one born in the study is its birth."""
    birth = lives.birth
    is_born = (birth >= times[0]) & (birth <= times[-1])
    if not is_born.any():
        return lives.first
    if has_states and (is_born & (birth != lives.first)).any():
        raise DataError(
            "An animal that is released at its birth would need a state. Enter that in the year of "
            "birth, or pass ",
            Remedy(entry="capture"),
            ".",
            code="bad-states",
        )
    log.note(
        f"{count @ is_born:,} animals that were born in the study are released at their birth, "
        "with initial_age 0. That is right if they were marked or counted then. To release them at "
        "their first capture, pass ",
        Remedy(entry="capture"),
        ".",
        code="released-at-birth",
    )
    is_followed = is_born & (birth < times[-1])
    is_met = (lives.last > birth) | np.isfinite(lives.death)
    log.record(ReleasedAtBirth(int(count @ is_followed), int(count @ (is_followed & is_met))))
    return np.where(is_born, birth, lives.first)


def _released(release: Array, death: Array, place: cells.Place, log: ReadingLog) -> Array:
    """Say which animals have a release, and name the others."""
    is_released = np.isfinite(release)
    if not is_released.any():
        raise DataError("No animal has a capture. Check the columns.", code="no-data")
    if not is_released.all():
        rows = cells.faulty_rows(~is_released, place)
        log.note(
            f"{rows.total:,} rows, of which {np.isfinite(death[~is_released]).sum():,} have a "
            f"death, have no capture or release at birth, and were left out: {rows.listed()}.",
            code="rows-left-out",
        )
    return is_released


def _with_ages(
    frame: pd.DataFrame, lives: _Lives, release: Array, has_limits: bool
) -> pd.DataFrame:
    """Add each animal's age at its release, and the limits of that."""
    taken = [name for name in _AGES if name in frame]
    if taken:
        raise DataError(
            f"Column {taken[0]!r} is made from birth. Pass ",
            Remedy(rename={taken[0]: f"{taken[0]}_in_file"}),
            ", or list the other columns in covariates.",
            code="column-name",
        )
    ages = {"initial_age": release - lives.birth}
    if has_limits:
        ages["initial_age_min"] = np.maximum(release - lives.latest, 0)
        ages["initial_age_max"] = release - lives.earliest
    return frame.assign(**ages, birth_known=np.isfinite(lives.birth))


def _note_deaths(counted: int, late: int, end: int, log: ReadingLog) -> None:
    """Say how many deaths were `counted`, and how many are too `late` for the study's `end`."""
    text = f"{counted:,} animals were found dead, each in the interval that its year opens."
    if late:
        text += f" The study ends at occasion {end}, so {late:,} deaths from then on are ignored."
    log.note(text, code="record-count")
