"""Which headers name the occasions, and what times they give."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.base import Clock, check_occasions
from bayescr.data.sessions import checked_sessions
from bayescr.errors import DataError, listing
from bayescr.io.arguments.options import Options
from bayescr.io.layout.headers.order import order_by_number
from bayescr.io.layout.states import shared_codes
from bayescr.io.log import ReadingLog
from bayescr.io.values import dates
from bayescr.io.values.spreadsheet import header_key, text_or_missing
from bayescr.io.values.time_labels import DAYS_BEFORE

USUAL_STEMS = (
    "", "date", "y", "yr", "year", "occ", "occasion", "x", "v", "t", "time", "session", "visit",
    "period", "survey", "c", "ch", "cap", "capture", "day", "week", "month",
)  # fmt: skip
_MARKS = cells.YES | cells.NO | cells.MISSING
_REMARK = re.compile(r"\s*(\([^()]*\)|\[[^][]*\]|[*?!#\u2020\u2021\u00b9\u00b2\u00b3]+)$")


@dataclass(frozen=True)
class SortedByDate:
    """Headers that were sorted by their dates, given as `years` since the earliest."""

    names: list[str]
    years: Array


@dataclass(frozen=True)
class MonthsInGivenOrder:
    """Headers that name months, and were left in their order. The user may have `chosen` them."""

    names: list[str]
    chosen: bool


@dataclass(frozen=True)
class MonthsWithoutIntervals:
    """Months whose `steps` are uneven or unknown, so that every interval was taken to be 1."""

    names: list[str]
    steps: Array
    unit: str
    chosen: bool


@dataclass(frozen=True)
class HeadersWithoutTimes:
    """Headers that were left in their order, and gave no times."""

    names: list[str]


def bare_header(name: str) -> str:
    """Take a footnote mark or a remark in brackets off a header."""
    return _REMARK.sub("", name)


def _date_in(name: str) -> str | None:
    """Return the date in a header such as 2019-05-31 or d2019-05-31, if it has one."""
    unprefixed = re.sub(r"^\D+", "", name)
    # R puts an X in front of a header that begins with a digit.
    if dates.is_serial(name.removeprefix("X")):
        return str(dates.without_serials(pd.Series([unprefixed]), ReadingLog())[0])
    return next((text for text in (name, unprefixed) if dates.is_date(text)), None)


def stem_of(name: str) -> str | None:
    """Return what stands before a header's final number, or "date" for a date."""
    if _date_in(name):
        return "date"
    match = re.fullmatch(r"(\D*)\d{1,4}(?:\.0)?", name)
    return header_key(match[1]) if match else None


def number_in(name: str) -> int | None:
    """Return the year or number that a header holds, if it holds just one."""
    match = re.fullmatch(r"\D*(\d{1,4})(?:\.0)?\D*", bare_header(name))
    return int(match[1]) if match else dates.winter(bare_header(name))


def is_time(text: str) -> bool:
    """Say whether a cell holds a year, a winter, a month or a date."""
    bare = bare_header(text)
    year = re.fullmatch(r"\D{0,7}(1[89]|20)\d\d(\.0)?", bare_header(text))
    return bool(year or dates.is_date(bare) or dates.winter(bare) or dates.month_parts(bare))


def header_pattern(name: str) -> str | None:
    """Write a header with # for each number or month, as x#_h for x2001_h; None if it has none."""

    def masked(part: re.Match[str]) -> str:
        return "#" if part[0][0].isdecimal() or dates.month_number(part[0]) else part[0]

    pattern = re.sub(r"\d+|[^\W\d_]+", masked, bare_header(name).casefold())
    return pattern if "#" in pattern else None


def with_like_headers(group: Sequence[str], names: Sequence[str]) -> list[str]:
    """Return those `names` that are in a group, or have the pattern of a header in it."""
    patterns = set(map(header_pattern, group)) - {None}
    return [name for name in names if name in group or header_pattern(name) in patterns]


def header_series(names: Sequence[str]) -> dict[str, list[str]]:
    """Group the headers that are dates, months or winters, or differ only by a final number."""
    found = _numbered(names, names) or _numbered(names, [bare_header(name) for name in names])
    for kind, read in (("winters", dates.winter), ("months", dates.month_parts)):
        group = [name for name in dict.fromkeys(names) if read(bare_header(name))]
        within = [stem for stem, members in found.items() if set(members) < set(group)]
        if len(group) > 1 and (within or not found):
            # Among the days 11-10, 11-11 and 11-12, the last reads as a winter only by chance.
            group = with_like_headers(group, list(dict.fromkeys(names)))
            found = {stem: found[stem] for stem in found if stem not in within} | {kind: group}
    return found


def _numbered(names: Sequence[str], texts: Sequence[str]) -> dict[str, list[str]]:
    """Group the `names` by the stems of their `texts`."""
    found: dict[str, list[str]] = {}
    for name, text in dict(zip(names, texts, strict=True)).items():
        stem = stem_of(text)
        if stem is not None:
            found.setdefault(stem, []).append(name)
    if set(found.get("", [])) <= cells.YES | cells.NO:
        found.pop("", None)
    return {stem: group for stem, group in found.items() if len(group) > 1}


def first_cells(column: pd.Series) -> pd.Series:
    """Return a column's first values as text in lower case, with 1.0 as 1."""
    text = cells.exact_text(column.head(200)).str.lower()
    return text.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)


def holds_marks(column: pd.Series, codes: frozenset[str] = frozenset()) -> bool:
    """Say whether a column could be an occasion's, by its first rows and the states' `codes`."""
    text = first_cells(column)
    return bool(text.isin(cells.YES | cells.NO | codes).any() and text.isin(_MARKS | codes).all())


def with_neighbours_in_series(
    group: list[str], table: pd.DataFrame, log: ReadingLog, counts: bool = False
) -> list[str]:
    """Add the neighbours whose headers are spelt differently, but fall into the series."""
    names = list(table)
    taken = {*map(_moment, group)}
    codes = _MARKS if counts else _MARKS | shared_codes(table, group)

    def marks(name: str) -> float:
        known = text_or_missing(first_cells(table[name])).dropna()
        return known.isin(codes).mean() if len(known) else 1.0

    for name in [*names, *reversed(names)]:
        fits = name not in group and _moment(name) not in taken and _fits(name, group, names)
        if fits and (marks(name) > 0.6 or min(map(marks, group[:20])) <= 0.6):
            group = [n for n in names if n in group or n == name]
            taken.add(_moment(name))
            log.note_of_column(
                "Column {} was read as an occasion, like those beside it.",
                repr(name),
                code="column-role",
            )
    return group


def _moment(name: str) -> int | str | None:
    """Return the date or number that a header holds."""
    return _date_in(bare_header(name)) or number_in(name)


def _fits(name: str, group: list[str], names: Sequence[str]) -> bool:
    """Say whether a header stands beside a series, and continues it or fills a gap in it."""
    at = names.index(name)
    before, after = (
        names[i] if 0 <= i < len(names) and names[i] in group else None for i in (at - 1, at + 1)
    )
    neighbour = before or after
    if not neighbour:
        return False
    stem = stem_of(bare_header(name))
    theirs = stem_of(bare_header(neighbour))
    if "date" in (stem, theirs):
        return stem == theirs and name != bare_header(name)
    number, low, high = (number_in(text) if text else None for text in (name, before, after))
    if number is None or (low, high) == (None, None):
        return False
    if low is not None and high is not None:
        slip = stem is None or SequenceMatcher(None, stem, theirs or "").ratio() > 0.6
        return low < number < high and (slip or stem in USUAL_STEMS)
    step = number - low if low is not None else (high or 0) - number
    return (stem == theirs and step > 0) or (stem in USUAL_STEMS and step == 1)


def occasions_in_order(names: list[str], chosen: bool, options: Options) -> tuple[list[str], Clock]:
    """Put occasion columns in order of time, and find their labels and intervals.

    Columns that the user has `chosen` keep their order and their numbering, unless their headers
    are plainly numbers or dates, or show that the intervals differ.
    """
    check_occasions(len(names), options.source)
    if len(set(names)) < max(len(names), 2):
        raise DataError(
            "columns must name two or more different occasion columns.", code="bad-occasions"
        )
    bare = [bare_header(name) for name in names]
    numbers: list[Any] = [number_in(name) for name in names]
    texts = [_date_in(name) or "" for name in bare]
    session_years = [] if all(texts) else _session_years(names, options)
    if all(texts):
        if bare == names or not chosen or "time_unit" in options.given:
            return _by_date(names, texts, options)
    elif session_years:
        return names, options.clock(session_years)
    elif len({stem_of(name) for name in names}) == 1 and stem_of(names[0]) is not None:
        return _by_number(names, np.array(numbers), chosen, options)
    elif not all(map(dates.winter, bare)) and all(map(dates.month_parts, bare)):
        options.log.record(MonthsInGivenOrder(names, chosen))
        return names, _by_month(bare, chosen, options)
    elif None not in numbers and not chosen:
        return _by_number(names, np.array(numbers), chosen, options)
    elif None not in numbers and np.min(numbers) > 999 and np.diff(numbers).min() > 0:
        years = np.array(numbers)
        if (np.diff(years) == 1).all() or "time_intervals" in options.given:
            return names, options.clock()
        options.log.note(
            f"The occasions are the years {listing(years, 40)}.", code="occasion-times"
        )
        return names, options.clock(years.tolist())
    options.log.record(HeadersWithoutTimes(names))
    return names, options.clock()


def years_in(names: list[str]) -> list[int]:
    """Return the year in each header, if every one has just one."""
    found = [re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name) for name in names]
    return [int(year) for (year,) in found] if all(len(years) == 1 for years in found) else []


def _session_years(names: list[str], options: Options) -> list[int]:
    """Return the occasions' years, or the numbers in s1n1 and s1n2, if each session has its own."""
    parts = [re.fullmatch(r"[^\W\d]+[ _]?(\d{1,3})\D+\d+", name) for name in names]
    numbers = [int(part[1]) for part in parts if part] if all(parts) else []
    given = options.given
    years = years_in(names) or numbers
    if not years or "sessions" not in given or {"time_intervals", "time_unit"} & set(given):
        return []
    sizes = checked_sessions(options.sessions, None, len(names))[0]
    steps = np.diff(years)
    assert sizes is not None
    if (steps < 0).any() or not np.array_equal(np.flatnonzero(steps) + 1, np.cumsum(sizes)[:-1]):
        return []
    options.log.note(
        f"The sessions are {listing(dict.fromkeys(years), 40)}.", code="occasion-times"
    )
    return years


def uneven_steps(names: list[str], options: Options) -> list[float]:
    """Return the steps between headers, if they differ by more than the lengths of months do."""
    steps = steps_between(names, options)
    return (
        np.round(steps, 6).tolist() if len(steps) and np.ptp(steps) > 0.11 * min(steps) > 0 else []
    )


def steps_between(headers: list[str], options: Options) -> Array:
    """Return the differences between headers in their own unit, or none if they show none."""
    names = [bare_header(name) for name in headers]
    years = [dates.winter(name) or 0 for name in names]
    if all(years):
        return np.diff(years)
    texts = [_date_in(name) or "" for name in names]
    if all(texts):
        try:
            return (
                np.diff(dates.parse_dates(texts, options.dayfirst, str, ReadingLog())) / dates.DAY
            )
        except DataError:
            return np.array([])
    if all(map(dates.month_parts, names)):
        return _month_steps(names)[0]
    # Six digits are more likely the parts of a date than one number.
    parts = [re.fullmatch(r"(\D*)(\d{1,5}(?:[.,]\d+)?)(\D*)", name) for name in names]
    if all(parts) and len({(header_key(p[1]), header_key(p[3])) for p in parts if p}) == 1:
        return np.diff([float(part[2].replace(",", ".")) for part in parts if part])
    return np.array([])


def _by_number(
    names: list[str], when: Array, chosen: bool, options: Options
) -> tuple[list[str], Clock]:
    """Sort the headers by their numbers, which also label the occasions."""
    at = order_by_number(names, when, stem_of(bare_header(names[0])) or "", chosen, options)
    if not len(at):
        return names, options.clock()
    if "sessions" in options.given and when.max() == len(when):
        return [names[i] for i in at], options.clock()
    return [names[i] for i in at], options.clock(when[at].tolist())


def _by_date(names: list[str], texts: list[str], options: Options) -> tuple[list[str], Clock]:
    """Sort the headers by their dates, which also give the intervals."""
    place = f"{options.source} header"
    when = dates.parse_dates(texts, options.dayfirst, lambda _: place, options.log)
    at = np.argsort(when, kind="stable")
    if len(np.unique(when)) < len(when):
        raise DataError(
            f"Two of the occasions {listing(names)} have the same date. Correct one, or add their "
            "times of day.",
            code="occasions-out-of-order",
        )
    if (np.diff(at) < 0).any():
        options.log.note("The occasion columns were put in order of time.", code="occasions-sorted")
    years = (when - when.min()) / dates.DAY / dates.DAYS_IN_UNIT["year"]
    options.log.record(SortedByDate(names, years))
    clock = dates.date_clock(when[at], options.time_unit, options.time_intervals)
    options.log.note(
        f"The occasions are the dates {listing(dates.date_texts(when[at]))}.", code="occasion-times"
    )
    times = np.asarray(clock["times"])
    clock["times"] = times + (0 if options.begin_time is None else options.begin_time - times[0])
    return [names[i] for i in at], clock


def _month_steps(names: list[str]) -> tuple[Array, str]:
    """Return the intervals between headers such as Jun-19, and their unit; none if unclear."""
    parts = [dates.month_parts(name) or (0, None) for name in names]
    months = np.array([month for month, _ in parts])
    beside = [number for _, number in parts]
    if set(beside) == {None}:
        return (np.diff(months) - 1) % 12 + 1, "month"
    if None in beside:
        return np.array([]), ""
    numbers = np.array(beside)
    as_years = np.diff([12 * dates.full_year(int(n)) for n in numbers] + months)
    yearly = (as_years > 0).all()
    if yearly and (numbers.max() > 31 or not np.diff(numbers).all()):
        return as_years, "month"
    if numbers.max() <= 31 and (not yearly or not np.diff(months).all()):
        return np.diff(DAYS_BEFORE[months] + numbers) % 365, "day"
    return np.array([]), ""


def _by_month(names: list[str], chosen: bool, options: Options) -> Clock:
    """Find the intervals between headers that name months."""
    steps, unit = _month_steps(names)
    if options.time_intervals is not None:
        return options.clock()
    sizes = checked_sessions(options.sessions, None, len(names))[0] if len(steps) else None
    if sizes is not None:
        steps = np.diff(np.cumsum([0, *steps])[np.cumsum(sizes) - sizes])
        if not len(steps):
            return options.clock()
    if len(steps) and options.time_unit is not None:
        options.log.note(f"The headers are {listing(steps)} {unit}s apart.", code="occasion-times")
        return options.clock(
            None, steps * dates.DAYS_IN_UNIT[unit] / dates.days_in(options.time_unit)
        )
    if len(steps) and not np.ptp(steps):
        units = f"{unit}s" if steps[0] > 1 else unit
        options.log.note(f"Each interval is {steps[0]} {units}.", code="occasion-times")
    else:
        options.log.record(MonthsWithoutIntervals(names, steps, unit, chosen))
    return options.clock()
