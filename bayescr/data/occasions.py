"""From the date, year or place of each capture to its occasion."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr._typing import Array
from bayescr.data import base, cells, dates, time_doubts
from bayescr.data.remarks import Remarks
from bayescr.data.time_labels import order_advice
from bayescr.errors import DataError, listing, quoted, unknown

type Occasions = str | Sequence[str | float | date] | Array

_POOLING = ("year", "season", "month", "day", "night")
_HOUR = r"(capture|cap|clock)?(time|hour|hr|h)(ofday)?|hhmm|heure|zeit|uhrzeit|tijd|hora"
_PARTS = {
    "year": r"y+|yr|(capture|cap)?year|annee|année|an|jahr|jaar|ano|año|år",
    "month": r"m+|mo|mon|mth|(capture|cap)?month|mois|monat|maand|mes",
    "day": r"d+|(capture|cap)?day|jour|dag|dia|día|doy|yday|jday|julian(day|date)?|dayofyear",
}


@dataclass(frozen=True)
class Pooling:
    """The arguments that turn times into occasions."""

    occasions: Occasions | None = None
    season_start: int | None = None
    dayfirst: bool | None = None
    time_unit: str | None = None
    time_intervals: ArrayLike | None = None

    @property
    def rule(self) -> str | None:
        """The name of the rule, unless the occasions are listed."""
        return self.occasions if isinstance(self.occasions, str) else None

    @property
    def listed(self) -> pd.Series | None:
        """The breaks or places, as text."""
        if self.occasions is None or isinstance(self.occasions, str):
            return None
        texts = [cells.spelt(item) for item in cells.as_list(self.occasions)]
        listed = pd.Series(texts, name="break", dtype="str").rename_axis("occasions, item")
        return dates.with_colons(listed)

    def __post_init__(self) -> None:
        if self.rule is not None and self.rule not in _POOLING:
            raise DataError(unknown("occasions", self.rule, _POOLING))
        start = self.season_start
        if (self.rule == "season") != (start is not None) or start not in (None, *range(1, 13)):
            raise DataError(
                "occasions='season' goes with season_start, the month (1 to 12) in which each "
                "twelve-month season begins. For shorter seasons, give their breaks as occasions."
            )


def time_text(parts: pd.DataFrame) -> pd.Series:
    """Join the columns of a date, and of its time of day, into one column of text."""
    place, texts = cells.place_in(parts), {name: cells.exact_text(parts[name]) for name in parts}
    _refuse_two_times(texts)
    for name, text in texts.items():
        for row in np.flatnonzero(cells.as_text(text).isna())[:1]:
            if text.iloc[row].lower() in cells.ERRORS:
                raise DataError(f"{place(row)}: {name} {cells.error_remedy(text.iloc[row])}")
            raise DataError(
                f"{place(row)}: {name} is missing. Enter it: any time within the right occasion "
                "will do, while a capture left out would count as a miss."
            )
    names = list(texts)
    if len(names) == 1 or parts.empty:
        return dates.with_colons(texts[names[0]])
    hour = " " + _clock_text(texts[names.pop()]) if _ends_in_time_of_day(texts) else ""
    if len(names) == 1:
        return (texts[names[0]] + hour).rename(names[0])
    by_name = {
        p: n for p, words in _PARTS.items() for n in names if re.fullmatch(words, cells.key(n))
    }
    if len(names) == 3 and len(by_name) < 3:
        rest = iter(name for name in names if name not in by_name.values())
        by_name = {part: by_name.get(part) or next(rest) for part in _PARTS}
    if len(by_name) != len(names) or "year" not in by_name:
        raise DataError(
            f"time: {listing(names)} are not the parts of a date. Give the columns of the year, "
            "month and day, and rename them so if need be. For times of ringing and of recovery, "
            "pass kind='recoveries'."
        )
    return (_joined({part: texts[name] for part, name in by_name.items()}) + hour).rename("date")


def _refuse_two_times(texts: dict[str, pd.Series]) -> None:
    """Refuse two whole dates or years, before a blank in one is taken for a slip."""
    known = [cells.as_text(text.head(1000)).dropna() for text in texts.values()]
    whole = [
        len(text) and (dates.is_date(text.iloc[0]) or text.str.fullmatch(r"(19|20)\d\d").all())
        for text in (known if len(known) == 2 else ())
    ]
    if whole and all(whole) and not _ends_in_time_of_day(dict(zip(texts, known, strict=True))):
        raise DataError(
            f"time: {listing(texts)} are two times, and not the parts of one. For those of ringing "
            "and of recovery, pass kind='recoveries'. For those of marking and of recapture, give "
            "each marking and each recapture a row of its own."
        )


def _ends_in_time_of_day(texts: dict[str, pd.Series]) -> bool:
    """Tell a last column of times of day from a day, a month, or a second date or year."""
    (*before, name), last = texts, [*texts.values()][-1]
    if last.str.match(r"\d\d?[:h]\d\d").any():
        return True
    dated = len(before) == 1 and dates.is_date(texts[before[0]].iloc[0])
    if dates.is_date(last.iloc[0]) or not (dated or len(before) > 1):
        return False
    years = last.str.fullmatch(r"(19|20)\d\d(\.0)?").all()
    return len(before) == 3 or bool(re.fullmatch(_HOUR, cells.key(name))) or (dated and not years)


def _clock_text(column: pd.Series) -> pd.Series:
    """Write 2330, 23h30 and 130 with a colon. A column of numbers up to 24 holds whole hours."""
    text = column.str.removesuffix(".0").str.replace(r"^(\d\d?)h(\d\d)$", r"\1:\2", regex=True)
    digits = text.str.fullmatch(r"\d{1,4}")
    hours = text.str.fullmatch(r"[01]?\d|2[0-4]").all()
    padded = text.str.zfill(2) + "00" if hours else text.str.zfill(4)
    text = text.mask(digits, padded.str[:2] + ":" + padded.str[2:])
    for row in np.flatnonzero(~text.str.match(r"([01]?\d|2[0-4]):[0-5]\d"))[:1]:
        raise DataError(
            f"{cells.place_in(text)(row)}: {column.name} is {quoted(column.iloc[row])}, which is "
            "not a time of day. Write it as 23:30 or 2330."
        )
    return text


def _joined(parts: dict[str, pd.Series]) -> pd.Series:
    def numbers(part: str, most: int) -> pd.Series:
        text = parts[part].str.removesuffix(".0")
        read = (
            dates.month_number if part == "month" else lambda t: int(t) if t.isdecimal() else None
        )
        values = text.map({value: read(value[:9]) for value in text.unique()}).astype(float)
        for row in np.flatnonzero(~values.between(part != "year", most))[:1]:
            raise DataError(
                f"{cells.place_in(text)(row)}: {text.name} is {quoted(text.iloc[row])}, which is "
                f"not a {part}. Correct it, and give time in the order year, month, day."
            )
        return values.astype(int)

    year = numbers("year", 9999)
    year = year.map({value: dates.full_year(value) for value in year.unique()})
    if "month" not in parts:
        start = (year.to_numpy() - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        days = start + (numbers("day", 366).to_numpy() - 1).astype("timedelta64[D]")
        return pd.Series(days.astype(str), year.index, dtype="str")
    day = numbers("day", 31).astype("str") if "day" in parts else "1"
    return year.astype("str") + "-" + numbers("month", 12).astype("str") + "-" + day


def moments(text: pd.Series, pooling: Pooling, remarks: Remarks) -> Array:
    """Read times as numbers or as dates."""
    place = cells.place_in(text)
    codes, values = pd.factorize(text)

    def where(i: int) -> str:
        return f"{place(int((codes == i).argmax()))}: {quoted(values[i])}"

    if not dates.is_date(values[0]):
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
        if np.isfinite(numbers).all() and not all(map(_is_compact, values)):
            for i in np.flatnonzero(np.abs(numbers) > 9999)[:1]:
                raise DataError(
                    f"{where(i)} is not a year. If it is a spreadsheet's day number, format the "
                    "column as dates."
                )
            for i in np.flatnonzero((numbers < 100) & (1900 < numbers.max() < 2200))[:1]:
                raise DataError(f"{where(i)} is not a year like the others. Write it in full.")
            return _with_centuries(numbers, values, str(text.name), pooling, remarks)[codes]
        if all(years := [dates.winter(value) for value in values]):
            return np.array(years, float)[codes]
        months = [dates.month_parts(value) or (0, 0) for value in values]
        if all((year or 0) > 999 for _, year in months):
            return np.array([f"{y}-{m:02}" for m, y in months], "datetime64[s]")[codes]
        if 2 * np.isfinite(numbers).sum() > len(values):
            raise DataError(
                f"{where(int(np.isfinite(numbers).argmin()))} is not a year. Correct it."
            )
        if not any(map(dates.is_date, values[:100])):
            raise DataError(
                f"{where(0)} is not a date or a number. Write dates as 2019-05-31. If these are "
                f"places or sessions ({listing(sorted(values), 30)}), list them as occasions= in "
                f"the order in which animals meet them{order_advice(list(values))}."
            )
    return dates.parse_dates(text, pooling.dayfirst, place, remarks)


def _is_compact(text: str) -> bool:
    """Spot a month or a winter without its separator, such as 201511."""
    return text.isdecimal() and bool(dates.month_parts(text) or dates.winter(text))


def _with_centuries(
    numbers: Array, texts: pd.Index, name: str, pooling: Pooling, remarks: Remarks
) -> Array:
    """Complete two-digit years where, left as they are, they would be out of order."""
    short = (numbers >= 0) & (numbers < 100) & (numbers == np.round(numbers))
    wraps = short.all() and np.diff(np.sort(numbers)).max(initial=0) > 50
    named = pooling.rule == "year" or re.fullmatch(_PARTS["year"], cells.key(name))
    if not (wraps and pooling.listed is None and (named or "00" in texts)):
        return numbers
    years = np.array([dates.full_year(int(number)) for number in numbers], float)
    remarks.note(f"The two-digit years were read as {years.min():.0f} to {years.max():.0f}.")
    return years


def assign(
    text: pd.Series, counted: Array, pooling: Pooling, remarks: Remarks
) -> tuple[Array, Array, base.Clock]:
    """Return each row's time and occasion, and the clock. Only `counted` rows must have one."""
    listed = pooling.listed
    if listed is not None and are_places(listed, text):
        index = _places(text, listed, counted, remarks)
        return index, index, clock_of(np.arange(1, len(listed) + 1), pooling)
    when, place = moments(text, pooling, remarks), cells.place_in(text)
    dated = when.dtype.kind == "M"
    if listed is not None:
        index, breaks = between_breaks(when, listed, pooling, remarks)
        if dated:
            _doubt_untimed(text, when, breaks[_hours(breaks) > 0], remarks)
        starts, days = breaks[:-1], when.astype("datetime64[D]") if dated else when
        if np.isin(days[counted], breaks).all() and (days[counted] == breaks[-1]).any():
            remarks.note("occasions was read as the occasions themselves, and not as breaks.")
            starts = breaks
        for row in np.flatnonzero(counted & ((index < 0) | (index >= len(starts))))[:1]:
            raise DataError(
                f"{place(row)}: {text.iloc[row]} is outside the breaks, {listed.iloc[0]} up to but "
                f"not including {listed.iloc[-1]}. Extend occasions, or keep only the study's own "
                "period with where."
            )
        if len(starts) < 2:
            raise DataError("occasions: give three or more increasing breaks.")
        if not dated and pooling.time_intervals is None:
            time_doubts.doubt_coded(starts, True, remarks)
    elif dated and pooling.rule in ("day", "night"):
        starts, index = np.unique(days_of(when, pooling.rule, remarks), return_inverse=True)
        if pooling.rule == "night":
            _doubt_untimed(text, when, when, remarks)
    else:
        return when, *regular(when, pooling, place, remarks)
    base.check_occasions(len(starts), "occasions")
    if len(starts) < 2:
        raise DataError("All captures fall on one day. Give breaks within it as occasions.")
    return when, index, clock_of(starts, pooling)


def clock_of(starts: Array, pooling: Pooling) -> base.Clock:
    """Label occasions that begin at the given dates or numbers."""
    if starts.dtype.kind == "M":
        return dates.date_clock(starts, pooling.time_unit, pooling.time_intervals)
    return {"times": starts, "time_intervals": pooling.time_intervals}


def between_breaks(
    when: Array, listed: pd.Series, pooling: Pooling, remarks: Remarks
) -> tuple[Array, Array]:
    """Return the last break at or before each time, and the breaks."""
    breaks = moments(listed, pooling, remarks) if len(listed) > 1 else np.array([])
    if breaks.dtype == when.dtype == "datetime64[s]" and not _hours(when).any():
        days = breaks.astype("datetime64[D]").astype(breaks.dtype)
        if np.isin(when, days[days != breaks]).any():
            remarks.doubt(
                "The breaks have times of day, but the captures have none, so each break was moved "
                "to the start of its day. Add the column with the time of day to time, or pass "
                f"occasions={dates.shown(days)!r}."
            )
        breaks = days
    if breaks.dtype != when.dtype or len(breaks) < 2 or (breaks[1:] <= breaks[:-1]).any():
        kind = "dates" if when.dtype.kind == "M" else "numbers"
        raise DataError(f"occasions: give three or more increasing {kind} as breaks.")
    return np.searchsorted(breaks, when, side="right") - 1, breaks


def _doubt_untimed(text: pd.Series, when: Array, divided: Array, remarks: Remarks) -> None:
    """Question captures without a time of day, on days that are `divided` between occasions."""
    days = when.astype("datetime64[D]")
    bare = np.isin(days, divided.astype(days.dtype)) & ~text.str.contains(":").to_numpy()
    if bare.any():
        found = text[bare].unique()[:200]
        late, early = ({day: f"{day} {hour}" for day in found} for hour in ("23:59", "00:00"))
        remarks.doubt(
            f"{cells.place_in(text)(int(bare.argmax()))}: captures without a time of day "
            f"({bare.sum():,}) were put at the midnight that begins their date. Enter their times. "
            f"If they are of the evening, pass codes={ {text.name: late}!r}; if "
            f"of midnight or the morning, codes={ {text.name: early}!r}."
        )


def _hours(when: Array) -> Array:
    return (when - when.astype("datetime64[D]")) / dates.DAY * 24


def days_of(when: Array, rule: str, remarks: Remarks) -> Array:
    """Return the day of each moment; a night has the date of its evening."""
    hours, days = _hours(when), when.astype("datetime64[D]")
    if rule == "night":
        if not hours.any():
            raise DataError(
                "occasions='night' needs the time of day. Add its column to time, or if each date "
                "is that of the evening, pass occasions='day'."
            )
        return (when - dates.DAY // 2).astype("datetime64[D]")
    evenings, small_hours = days[hours >= 18], days[(hours > 0) & (hours < 5)]
    overnight = np.isin(evenings + np.timedelta64(1, "D"), small_hours).any()
    if overnight and not ((hours > 10) & (hours < 16)).any():
        remarks.doubt(
            "The captures run over midnight, so each night was split between two occasions. Pass "
            "occasions='night' to pool from noon to noon, or give breaks as occasions."
        )
    return days


def are_places(listed: pd.Series, text: pd.Series) -> bool:
    """Say whether the listed occasions are places, and not times."""
    numbers = pd.to_numeric(listed, errors="coerce")
    if numbers.notna().all():
        return not numbers.is_monotonic_increasing and bool(text.isin(listed).all())
    months = (dates.month_parts(item) or (0, 0) for item in listed)
    timed = all((year or 0) > 999 for _, year in months) or all(map(dates.winter, listed))
    return not (timed or any(map(dates.is_date, listed)))


def _places(text: pd.Series, listed: pd.Series, counted: Array, remarks: Remarks) -> Array:
    if len(listed) < 2 or not listed.is_unique:
        raise DataError("occasions: list two or more places, each once and in order.")
    base.check_occasions(len(listed), "occasions")
    index = pd.Index(listed).get_indexer(text)
    if (folded := listed.str.casefold()).is_unique and (index < 0).any():
        index = pd.Index(folded).get_indexer(text.str.casefold())
    for row in np.flatnonzero(counted & (index < 0))[:1]:
        raise DataError(
            f"{cells.place_in(text)(row)}: {unknown(str(text.name), text.iloc[row], listed)} Add "
            "it to occasions, or if it is part of one of these, say which in codes."
        )
    numbered = (f"{i} is {name}" for i, name in enumerate(listed, 1))
    remarks.note(f"The occasions: {listing(numbered, 40)}.")
    return index


def regular(
    when: Array, pooling: Pooling, place: cells.Place, remarks: Remarks
) -> tuple[Array, base.Clock]:
    """Pool into consecutive years, seasons or months."""
    rule, intervals = pooling.rule, pooling.time_intervals
    if when.dtype.kind == "M":
        if rule is None:
            raise DataError(
                "The captures have dates. Say how to pool them with occasions='year', 'season', "
                "'month', 'day', 'night' or a list of breaks."
            )
        months = when.astype("datetime64[M]").astype(int) - (pooling.season_start or 1) + 1
        period = months - months.min() + 1 if rule == "month" else months // 12 + 1970
        if rule == "year":
            time_doubts.doubt_winters(months, remarks)
        elif rule == "month":
            time_doubts.doubt_split_bouts(when, remarks)
    else:
        if rule not in (None, "year"):
            raise DataError(
                f"occasions={rule!r} needs dates, but the times are numbers. Leave it out, or "
                "give the columns of the year, month and day as time."
            )
        for row in np.flatnonzero(when != np.round(when))[:1]:
            raise DataError(
                f"{place(row)}: time {when[row]} is not a whole number. List the occasions, as in "
                f"occasions={np.unique(when)[:30].tolist()}, or give breaks."
            )
        period = when.astype(int)
    base.check_occasions(np.ptp(period) + 1, place(int(period.argmax())))
    times = np.arange(period.min(), period.max() + 1)
    if len(times) < 2:
        raise DataError("All captures fall in one occasion. Choose shorter occasions.")
    plain = when.dtype.kind == "M" or intervals is not None
    if plain or not time_doubts.doubt_coded(np.unique(period), False, remarks):
        time_doubts.doubt_gap(period, when, 60 if rule == "month" else 10, place, remarks)
    if intervals is None and pooling.time_unit is not None:
        length = dates.DAYS["month" if rule == "month" else "year"]
        intervals = np.full(len(times) - 1, length / dates.days_in(pooling.time_unit))
    return period - times[0], {"times": times, "time_intervals": intervals}
