"""Turn the dates of detections, and the periods in which detectors ran, into occasions and effort.

A session begins on the day on which its first detector was set. An occasion is a whole number of
days, and a detector's effort on it is the time for which it ran, in days.
"""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.base import check_occasions
from bayescr.errors import DataError, quoted
from bayescr.findings.record import Argument
from bayescr.io.arguments.options import Options
from bayescr.io.values.dates import DAY, is_date, parse_dates

_EPOCH = np.datetime64("1970-01-01T00:00:00")
# camtrapR's columns for the periods in which a camera failed.
_PROBLEM = re.compile(r"problem_?(\d+)_?(from|to)", re.I)


@dataclass(frozen=True)
class Moments:
    """Some moments in days, with NaN for a gap. One that `is_whole_day` has no time of day."""

    days: Array
    is_whole_day: Array

    @property
    def ends(self) -> Array:
        """The last moment that each may mean."""
        return self.days + self.is_whole_day


def date_text(days: float) -> str:
    """Write a moment for a message."""
    moment = _EPOCH + np.timedelta64(round(days * 1440), "m")
    return str(moment)[:16].replace("T", " ").removesuffix(" 00:00")


def moments_of(columns: dict[str, pd.Series], options: Options) -> dict[str, Moments]:
    """Read several columns of dates at once, so that they have one order of day and month."""
    texts, places = [], []
    for name, column in columns.items():
        if column.dtype.kind == "M":
            column = column.dt.tz_localize(None)
            has_times = (column.dropna() != column.dropna().dt.normalize()).any()
            column = column.dt.strftime("%Y-%m-%d %H:%M:%S" if has_times else "%Y-%m-%d")
        text = cells.exact_text(column)
        texts.append(text.mask(text.str.casefold().isin(cells.MISSING), ""))
        places += [f"{name} in {column.index.name} {line}" for line in column.index]
    every = pd.concat(texts, ignore_index=True)
    known = np.flatnonzero(every != "")
    days = np.full(len(every), np.nan)
    dates = parse_dates(
        every.iloc[known], options.dayfirst, lambda i: places[known[i]], options.log
    )
    days[known] = (dates - _EPOCH) / DAY
    is_whole_day = ~every.str.contains(":").to_numpy()
    ends = np.cumsum([len(text) for text in texts])[:-1]
    pairs = zip(np.split(days, ends), np.split(is_whole_day, ends), strict=True)
    return {name: Moments(*pair) for name, pair in zip(columns, pairs, strict=True)}


def calendar_columns(detectors: pd.DataFrame) -> list[str]:
    """Return the columns that say when the detectors ran."""
    named = [name for name in detectors if name in ("start", "end") or _PROBLEM.fullmatch(name)]
    return named + [name for name in detectors if is_date(name)]


def dates_in(detectors: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the dates among the `calendar_columns`, and those in their headers as "days"."""
    names = calendar_columns(detectors)
    found = {name: detectors[name] for name in names if not is_date(name)}
    days = pd.Series([name for name in names if is_date(name)], dtype="str")
    return found | {"days": days.rename_axis("header")}


@dataclass(frozen=True)
class Periods:
    """When each detector ran: its `row`, the start and the stop, and the share of that time."""

    row: Array
    start: Array
    stop: Array
    share: Array

    @classmethod
    def of_days(cls, effort: pd.DataFrame, days: Moments, day_start: float) -> Self:
        """Read a column for each day, in which a gap means that the detector was not yet set."""
        shares = effort.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        is_wrong = (np.isnan(shares) & effort.notna().to_numpy()) | (shares < 0)
        if is_wrong.any():
            row, column = np.argwhere(is_wrong)[0]
            raise DataError(
                f"the effort on {effort.columns[column]} is {quoted(effort.iloc[row, column])}. "
                "Give a number, 0 or more.",
                code="bad-effort",
                place=cells.place_in(effort)(row),
            )
        row, column = np.nonzero(shares > 0)
        start = days.days[column] + day_start
        return cls(row, start, start + 1, shares[row, column])

    @classmethod
    def of_deployments(cls, detector: Array, dates: dict[str, Moments], place: cells.Place) -> Self:
        """Join the periods of each `detector`'s rows, less any in which it failed."""
        starts, stops = dates["start"].days, dates["end"].ends
        is_wrong = ~(starts < stops)
        if is_wrong.any():
            raise DataError(
                "the start or the end is missing, or the end comes first. Correct it.",
                code="bad-period",
                place=place(int(is_wrong.argmax())),
            )
        pieces = [[(start, stop)] for start, stop in zip(starts, stops, strict=True)]
        problems: dict[str, dict[str, Moments]] = {}
        for name, moments in dates.items():
            if match := _PROBLEM.fullmatch(name):
                problems.setdefault(match[1], {})[match[2].casefold()] = moments
        gaps = Moments(np.full(len(starts), np.nan), np.zeros(len(starts), bool))
        for ends in problems.values():
            first, last = ends.get("from", gaps).days, ends.get("to", gaps).ends
            for row in np.flatnonzero(~np.isnan(first) | ~np.isnan(last)).tolist():
                if not first[row] < last[row]:
                    raise DataError(
                        "a problem lacks its first or its last day, or the last comes first. "
                        "Correct it.",
                        code="bad-period",
                        place=place(row),
                    )
                cut = [((a, min(b, first[row])), (max(a, last[row]), b)) for a, b in pieces[row]]
                pieces[row] = [(a, b) for pair in cut for a, b in pair if a < b]
        # Two cameras at one station are one detector, which runs while either does.
        joined: list[list[float]] = []
        every = [
            (own, *piece) for own, some in zip(detector, pieces, strict=True) for piece in some
        ]
        for own, start, stop in sorted(every):
            if joined and joined[-1][0] == own and start <= joined[-1][2]:
                joined[-1][2] = max(joined[-1][2], stop)
            else:
                joined.append([own, start, stop])
        row, start, stop = np.reshape(joined, (-1, 3)).T
        return cls(row.astype(int), start, stop, np.ones(len(row)))

    def covering(self, rows: Array, moments: Moments) -> Array:
        """Say whether the detector in each of some `rows` ran at each one's moment."""
        asked = pd.DataFrame({"row": rows, "first": moments.days, "last": moments.ends})
        own = pd.DataFrame({"row": self.row, "start": self.start, "stop": self.stop})
        pairs = asked.reset_index().merge(own, on="row")
        exact = (pairs["start"] <= pairs["first"]) & (pairs["first"] <= pairs["stop"])
        overlaps = (pairs["start"] < pairs["last"]) & (pairs["first"] < pairs["stop"])
        is_within = overlaps.where(pairs["last"] > pairs["first"], exact)
        return np.isin(np.arange(len(rows)), pairs.loc[is_within, "index"])


@dataclass(frozen=True)
class Occasions:
    """One session's first moment, the days in an occasion, and the effort by detector and day."""

    origin: float
    length: int
    by_day: Array

    @classmethod
    def of(cls, periods: Periods, rows: Array, length: int, day_start: float, place: str) -> Self:
        """Lay out the days of the session whose detectors are these `rows`."""
        own = np.isin(periods.row, rows)
        if not own.any():
            raise DataError("no detector ever ran. Remove it.", code="bad-effort", place=place)
        start, stop = periods.start[own], periods.stop[own]
        origin = np.floor(start.min() - day_start + 1e-9) + day_start
        n_days = int(np.ceil(stop.max() - origin - 1e-9))
        check_occasions(-(-n_days // length), f"{place}, from {date_text(origin)}")
        by_day = np.zeros((len(rows), n_days))
        positions = np.searchsorted(rows, periods.row[own])
        for k, first, last, share in zip(
            positions, start - origin, stop - origin, periods.share[own], strict=True
        ):
            days = np.arange(max(int(first), 0), min(int(np.ceil(last)), n_days))
            by_day[k, days] += share * (np.minimum(days + 1, last) - np.maximum(days, first))
        return cls(origin, length, by_day.round(8))

    def effort(self, in_whole_days: bool) -> Array:
        """Return the effort by detector and occasion."""
        by_day = (self.by_day > 0).astype(float) if in_whole_days else self.by_day
        return np.add.reduceat(by_day, np.arange(0, by_day.shape[1], self.length), axis=1)

    def day_of(self, days: Array, position: Array) -> Array:
        """Return the day of some detections. One at the very end of a period counts within it."""
        day = np.minimum(np.floor(days - self.origin + 1e-9), self.by_day.shape[1] - 1).astype(int)
        return day - (self.by_day[position, day] == 0)


def checked_day_start(hour: object, detections: Moments) -> float:
    """Return the share of a day by which an occasion begins after midnight."""
    if not (isinstance(hour, int | float) and 0 <= hour < 24):
        raise DataError(
            f"day_start is {quoted(hour)}. Give an hour from 0 to 23, such as 12 for noon.",
            code="bad-argument",
        )
    if hour and detections.is_whole_day.any():
        raise DataError(
            "Some detections have no time of day, so it is not known in which night they fall. "
            "Add it, or leave out ",
            Argument("day_start"),
            ".",
            code="bad-date",
        )
    return hour / 24
