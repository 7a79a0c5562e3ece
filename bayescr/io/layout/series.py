"""Which headers name the occasions, and what times they give."""

import re
from collections import Counter
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells, dates, time_labels
from bayescr.data.base import Clock, check_occasions
from bayescr.data.remarks import Remarks
from bayescr.data.sessions import checked_sessions
from bayescr.errors import DataError, listing
from bayescr.io.layout import order
from bayescr.io.layout.states import shared_codes
from bayescr.io.options import Options

USUAL_STEMS = (
    "", "date", "y", "yr", "year", "occ", "occasion", "x", "v", "t", "time", "session", "visit",
    "period", "survey", "c", "ch", "cap", "capture", "day", "week", "month",
)  # fmt: skip
_MARKS = cells.YES | cells.NO | cells.MISSING
_REMARK = re.compile(r"\s*(\([^()]*\)|\[[^][]*\]|[*?!#\u2020\u2021\u00b9\u00b2\u00b3]+)$")
_FIRST_OR_LAST = re.compile(r"release|(mark|tagg|ring|band)(ing|ed)|initial|first|final|last")


def _bare(name: str) -> str:
    """Take a footnote mark or a remark in brackets off a header."""
    return _REMARK.sub("", name)


def _date_in(name: str) -> str | None:
    return next((text for text in (name, re.sub(r"^\D+", "", name)) if dates.is_date(text)), None)


def _stem(name: str) -> str | None:
    if _date_in(name):
        return "date"
    match = re.fullmatch(r"(\D*)\d{1,4}(?:\.0)?", name)
    return cells.key(match[1]) if match else None


def number_in(name: str) -> int | None:
    """Return the year or number that a header holds, if it holds just one."""
    match = re.fullmatch(r"\D*(\d{1,4})(?:\.0)?\D*", _bare(name))
    return int(match[1]) if match else dates.winter(_bare(name))


def is_time(text: str) -> bool:
    """Say whether a cell holds a year, a winter, a month or a date."""
    bare, year = _bare(text), re.fullmatch(r"\D{0,7}(1[89]|20)\d\d(\.0)?", _bare(text))
    return bool(year or dates.is_date(bare) or dates.winter(bare) or dates.month_parts(bare))


def families(names: Sequence[str]) -> dict[str, list[str]]:
    """Group the headers that are dates, months or winters, or differ only by a final number."""
    found = _numbered(names, names) or _numbered(names, [_bare(name) for name in names])
    for kind, read in (("winters", dates.winter), ("months", dates.month_parts)):
        group = [name for name in dict.fromkeys(names) if read(_bare(name))]
        within = [stem for stem, members in found.items() if set(members) < set(group)]
        if len(group) > 1 and (within or not found):
            found = {stem: found[stem] for stem in found if stem not in within} | {kind: group}
    return found


def _numbered(names: Sequence[str], texts: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, text in dict(zip(names, texts, strict=True)).items():
        if (stem := _stem(text)) is not None:
            found.setdefault(stem, []).append(name)
    if set(found.get("", [])) <= cells.YES | cells.NO:
        found.pop("", None)
    return {stem: group for stem, group in found.items() if len(group) > 1}


def _first_cells(column: pd.Series) -> pd.Series:
    text = cells.exact_text(column.head(200)).str.lower()
    return text.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)


def _is_worded(column: pd.Series) -> bool:
    return bool(_first_cells(column).isin(["y", "yes"]).any())


def holds_marks(column: pd.Series, codes: frozenset[str] = frozenset()) -> bool:
    """Say whether a column could be an occasion's, by its first rows and the states' `codes`."""
    text = _first_cells(column)
    return bool(text.isin(cells.YES | cells.NO | codes).any() and text.isin(_MARKS | codes).all())


def with_odd_ones(
    group: list[str], table: pd.DataFrame, remarks: Remarks, counts: bool = False
) -> list[str]:
    """Add the neighbours whose headers are spelt differently, but fall into the series."""
    names, taken = list(table), {*map(_moment, group)}
    codes = _MARKS if counts else _MARKS | shared_codes(table, group)

    def marks(name: str) -> float:
        known = cells.as_text(_first_cells(table[name])).dropna()
        return known.isin(codes).mean() if len(known) else 1.0

    for name in [*names, *reversed(names)]:
        fits = name not in group and _moment(name) not in taken and _fits(name, group, names)
        if fits and (marks(name) > 0.6 or min(map(marks, group[:20])) <= 0.6):
            group = [n for n in names if n in group or n == name]
            taken.add(_moment(name))
            remarks.note(f"Column {name!r} was read as an occasion, like those beside it.")
    return group


def _moment(name: str) -> int | str | None:
    return _date_in(_bare(name)) or number_in(name)


def _fits(name: str, group: list[str], names: Sequence[str]) -> bool:
    at = names.index(name)
    before, after = (
        names[i] if 0 <= i < len(names) and names[i] in group else None for i in (at - 1, at + 1)
    )
    if not (neighbour := before or after):
        return False
    stem, theirs = _stem(_bare(name)), _stem(_bare(neighbour))
    if "date" in (stem, theirs):
        return stem == theirs and name != _bare(name)
    number, low, high = (number_in(text) if text else None for text in (name, before, after))
    if number is None or (low, high) == (None, None):
        return False
    if low is not None and high is not None:
        slip = stem is None or SequenceMatcher(None, stem, theirs or "").ratio() > 0.6
        return low < number < high and (slip or stem in USUAL_STEMS)
    step = number - low if low is not None else (high or 0) - number
    return (stem == theirs and step > 0) or (stem in USUAL_STEMS and step == 1)


def doubt_neighbours(
    table: pd.DataFrame, group: list[str], skip: set[str], remarks: Remarks
) -> None:
    """Question columns of 0 and 1 that may be occasions, but are not read as such."""
    names, found = list(table), families(list(table))
    spots = [names.index(name) for name in group]
    numbers = [n for n in map(number_in, group) if n is not None]
    for members in found.values():
        # A second series over the same times is a covariate that varies in time.
        if set(map(number_in, members)) & set(numbers) and len(members) <= len(group):
            skip = skip | set(members)
    codes = shared_codes(table, group)
    marks = [n for n in names if n not in skip and n not in group and holds_marks(table[n], codes)]
    beside = []
    for start, step in ((min(spots), -1), (max(spots), 1)):
        while 0 <= (start := start + step) < len(names) and names[start] in marks:
            beside.append(names[start])

    def suspect(name: str) -> bool:
        number = number_in(name)
        if min(spots) < names.index(name) < max(spots):
            return True
        if any(name in members and len(members) > len(group) for members in found.values()):
            return True
        if name not in beside:
            near = numbers and number in set(range(min(numbers) - 1, max(numbers) + 2)) - {*numbers}
            return bool(near and _stem(_bare(name)) in USUAL_STEMS)
        if _is_worded(table[name]) and not _is_worded(table[group[0]]):
            return False
        if numbers and number is not None:
            return number in (min(numbers) - 1, max(numbers) + 1) or min(number, *numbers) > 999
        dated = re.search(r"\d{4}|\d[-/.]\d|^V\d+$", name) or dates.month_parts(name)
        return bool(dated or _FIRST_OR_LAST.match(name.lower()) or len(beside) > len(group) + 1)

    if odd := [name for name in marks if suspect(name)]:
        wider = [name for name in names if name in group or name in odd]
        remarks.doubt(
            f"Column {listing(map(repr, odd))} holds only 0 and {'states' if codes else 1}, but "
            f"was not read as an occasion. If it is one, pass columns={wider!r}; if not, "
            f"columns={group!r}."
        )


def in_order(names: list[str], chosen: bool, options: Options) -> tuple[list[str], Clock]:
    """Put occasion columns in order of time, and find their labels and intervals.

    Columns that the user has `chosen` keep their order and their numbering, unless their headers
    are plainly numbers or dates, or show that the intervals differ.
    """
    check_occasions(len(names), options.source)
    if len(set(names)) < max(len(names), 2):
        raise DataError("columns must name two or more different occasion columns.")
    bare, numbers = [_bare(name) for name in names], [number_in(name) for name in names]
    if all(texts := [_date_in(name) or "" for name in bare]):
        if bare == names or not chosen or "time_unit" in options.given:
            return _by_date(names, texts, options)
    elif years_of := _session_years(names, options):
        return names, options.clock(years_of)
    elif len({_stem(name) for name in names}) == 1 and _stem(names[0]) is not None:
        return _by_number(names, np.array(numbers), chosen, options)
    elif not all(map(dates.winter, bare)) and all(map(dates.month_parts, bare)):
        order.check_months(names, bare, chosen, options)
        return names, _by_month(bare, chosen, options)
    elif None not in numbers and not chosen:
        return _by_number(names, np.array(numbers), chosen, options)
    elif None not in numbers and min(years := np.array(numbers)) > 999 and min(np.diff(years)) > 0:
        if (np.diff(years) == 1).all() or "time_intervals" in options.given:
            return names, options.clock()
        options.remarks.note(f"The occasions are the years {listing(years, 40)}.")
        return names, options.clock(years.tolist())
    order.doubt_years(names, _years_in(names), options)
    if "time_intervals" in options.given:
        return names, options.clock()
    if "sessions" in options.given:
        return names, _between_sessions(names, options)
    plain = steps_between(bare, options)
    if len(plain) and (plain.min() <= 0 or uneven(names, options)):
        usual = uneven(names, options) or [1] * len(plain)
        if order.doubt_coded(names, usual, options, read=[1] * len(plain)):
            return names, options.clock()
    steps, sizes = uneven(names, options), list(Counter(_years_in(names)).values())
    if len(sizes) > 1 and min(sizes) > 1 and (steps or not len(steps_between(bare, options))):
        options.remarks.doubt(
            f"The headers {listing(names, 4)} have several occasions in each year, but every "
            f"interval was read as 1. For a robust design, pass sessions={sizes}; otherwise give "
            "time_intervals." + f" For decimal years, pass time_intervals={steps}." * bool(steps)
        )
    elif steps:
        options.remarks.doubt(
            f"The headers {listing(names, 4)} are unevenly spaced, but every interval was read as "
            f"1. Give the intervals, as in time_intervals={steps}."
        )
    elif not len(steps_between(bare, options)) and all(re.search(r"\d", name) for name in names):
        # Parts of dates are seldom evenly spaced, while other labels may well be.
        dated = all(re.search(r"\d[-/.]\d|[-/.]\d\d$|^\d\d?[-/. ]|\d{6}", name) for name in names)
        (options.remarks.doubt if dated else options.remarks.note)(
            f"The headers {listing(names, 4)} do not show the time between occasions, so every "
            f"interval was read as 1. If that is right, pass time_intervals={[1] * len(names[1:])}."
        )
    return names, options.clock()


def _years_in(names: list[str]) -> list[int]:
    """Return the year in each header, if every one has just one."""
    found = [re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name) for name in names]
    return [int(year) for (year,) in found] if all(len(years) == 1 for years in found) else []


def _session_years(names: list[str], options: Options) -> list[int]:
    """Return the occasions' years, or the numbers in s1n1 and s1n2, if each session has its own."""
    parts = [re.fullmatch(r"[^\W\d]+[ _]?(\d{1,3})\D+\d+", name) for name in names]
    numbers = [int(part[1]) for part in parts if part] if all(parts) else []
    given, years = options.given, _years_in(names) or numbers
    if not years or "sessions" not in given or {"time_intervals", "time_unit"} & set(given):
        return []
    sizes, steps = checked_sessions(options.sessions, None, len(names))[0], np.diff(years)
    assert sizes is not None
    if (steps < 0).any() or not np.array_equal(np.flatnonzero(steps) + 1, np.cumsum(sizes)[:-1]):
        return []
    options.remarks.note(f"The sessions are {listing(dict.fromkeys(years), 40)}.")
    return years


def _between_sessions(names: list[str], options: Options) -> Clock:
    """Question intervals of 1 between sessions whose headers may say otherwise."""
    sizes = checked_sessions(options.sessions, None, len(names))[0]
    assert sizes is not None
    steps, starts = steps_between(names, options), np.cumsum(sizes) - sizes
    gaps = np.diff(np.cumsum([0, *steps])[starts]) if len(steps) else np.ones(len(sizes) - 1)
    if len(gaps) and np.ptp(gaps) > 0.11 * gaps.min() and np.ptp(steps):
        options.remarks.doubt(
            f"The sessions of the headers {listing(names, 4)} are unevenly spaced, but every "
            f"interval was read as 1. Give them, as in time_intervals={np.round(gaps, 6).tolist()}."
        )
    elif len(gaps) and not len(steps) and len(set(_years_in(names))) > 1:
        options.remarks.doubt(
            f"The headers {listing(names, 4)} do not show the time between sessions, so every "
            f"interval was read as 1. If that is right, pass time_intervals={[1] * len(gaps)}."
        )
    elif len(gaps):
        options.remarks.note("Every interval between sessions was read as 1.")
    return options.clock()


def uneven(names: list[str], options: Options) -> list[float]:
    """Return the steps between headers, if they differ by more than the lengths of months do."""
    steps = steps_between(names, options)
    return (
        np.round(steps, 6).tolist() if len(steps) and np.ptp(steps) > 0.11 * min(steps) > 0 else []
    )


def steps_between(headers: list[str], options: Options) -> Array:
    """Return the differences between headers in their own unit, or none if they show none."""
    names = [_bare(name) for name in headers]
    if all(years := [dates.winter(name) or 0 for name in names]):
        return np.diff(years)
    if all(texts := [_date_in(name) or "" for name in names]):
        try:
            return np.diff(dates.parse_dates(texts, options.dayfirst, str, Remarks())) / dates.DAY
        except DataError:
            return np.array([])
    if all(map(dates.month_parts, names)):
        return _month_steps(names)[0]
    # Six digits are more likely the parts of a date than one number.
    parts = [re.fullmatch(r"(\D*)(\d{1,5}(?:[.,]\d+)?)(\D*)", name) for name in names]
    if all(parts) and len({(cells.key(p[1]), cells.key(p[3])) for p in parts if p}) == 1:
        return np.diff([float(part[2].replace(",", ".")) for part in parts if part])
    return np.array([])


def _by_number(
    names: list[str], when: Array, chosen: bool, options: Options
) -> tuple[list[str], Clock]:
    at = order.by_number(names, when, _stem(_bare(names[0])) or "", chosen, options)
    if not len(at):
        return names, options.clock()
    if "sessions" in options.given and when.max() == len(when):
        return [names[i] for i in at], options.clock()
    return [names[i] for i in at], options.clock(when[at].tolist())


def _by_date(names: list[str], texts: list[str], options: Options) -> tuple[list[str], Clock]:
    place = f"{options.source} header"
    when = dates.parse_dates(texts, options.dayfirst, lambda _: place, options.remarks)
    at = np.argsort(when, kind="stable")
    if len(np.unique(when)) < len(when):
        raise DataError(
            f"Two of the occasions {listing(names)} have the same date. Correct one, or add their "
            "times of day."
        )
    order.doubt_slips(names, (when - when.min()) / dates.DAY / dates.DAYS["year"], True, options)
    clock = dates.date_clock(when[at], options.time_unit, options.time_intervals)
    options.remarks.note(f"The occasions are the dates {listing(dates.shown(when[at]))}.")
    times = np.asarray(clock["times"])
    clock["times"] = times + (0 if options.begin_time is None else options.begin_time - times[0])
    return [names[i] for i in at], clock


def _month_steps(names: list[str]) -> tuple[Array, str]:
    """Return the intervals between headers such as Jun-19, and their unit; none if unclear."""
    parts = [dates.month_parts(name) or (0, None) for name in names]
    months, beside = np.array([month for month, _ in parts]), [number for _, number in parts]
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
        return np.diff(time_labels.DAYS_BEFORE[months] + numbers) % 365, "day"
    return np.array([]), ""


def _by_month(names: list[str], chosen: bool, options: Options) -> Clock:
    steps, unit = _month_steps(names)
    if options.time_intervals is not None:
        return options.clock()
    if (
        len(steps)
        and (sizes := checked_sessions(options.sessions, None, len(names))[0]) is not None
    ):
        steps = np.diff(np.cumsum([0, *steps])[np.cumsum(sizes) - sizes])
        if not len(steps):
            return options.clock()
    if not len(steps):
        text = (
            f"The headers {listing(names, 4)} do not show the time between occasions. Give "
            f"time_intervals, as in time_intervals={[1] * (len(names) - 1)} if they are equal."
        )
    elif options.time_unit is not None:
        options.remarks.note(f"The headers are {listing(steps)} {unit}s apart.")
        return options.clock(None, steps * dates.DAYS[unit] / dates.days_in(options.time_unit))
    elif not np.ptp(steps):
        options.remarks.note(f"Each interval is {steps[0]} {unit}{'s' * int(steps[0] > 1)}.")
        return options.clock()
    else:
        text = (
            f"The occasions {listing(names, 40)} are {listing(steps)} {unit}s apart, so survival "
            f"needs a unit of time. Pass time_unit={unit!r}, or another unit, or time_intervals."
        )
    if not chosen:
        raise DataError(text)
    options.remarks.doubt(f"Every interval was read as 1. {text}")
    return options.clock()
