"""From the columns that hold a record's time to a number or a date."""

import re

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.errors import DataError, listing, quoted
from bayescr.findings.record import Argument, Remedy, Wording
from bayescr.io.arguments.request import OccasionRule
from bayescr.io.log import ReadingLog
from bayescr.io.values import dates
from bayescr.io.values.spreadsheet import (
    ERROR_VALUES,
    error_value_advice,
    header_key,
    text_or_missing,
)
from bayescr.io.values.time_columns import (
    DATE_PART_HEADERS,
    SPANS_CALL,
    are_two_times,
    ends_in_time_of_day,
)
from bayescr.io.values.time_labels import order_advice


def time_text(parts: pd.DataFrame) -> pd.Series:
    """Join the columns of a date, and of its time of day, into one column of text."""
    place = cells.place_in(parts)
    texts = {name: cells.exact_text(parts[name]) for name in parts}
    _refuse_two_times(texts)
    for name, text in texts.items():
        missing = text_or_missing(text).isna()
        if missing.any():
            row = int(missing.argmax())
            if text.iloc[row].lower() in ERROR_VALUES:
                raise DataError(
                    f"{name} {error_value_advice(text.iloc[row])}",
                    code="error-value",
                    place=place(row),
                )
            raise DataError(
                f"{name} is missing. Enter it: any time within the right occasion will do, while "
                "a capture left out would count as a miss.",
                code="missing-value",
                place=cells.faulty_rows(missing, place),
            )
    names = list(texts)
    if len(names) == 1 or parts.empty:
        return dates.with_colons(texts[names[0]])
    hour = " " + _clock_text(texts[names.pop()]) if ends_in_time_of_day(texts) else ""
    if len(names) == 1:
        return (dates.without_serials(texts[names[0]], ReadingLog()) + hour).rename(names[0])
    by_name = {
        p: n
        for p, words in DATE_PART_HEADERS.items()
        for n in names
        if re.fullmatch(words, header_key(n))
    }
    if len(names) == 3 and len(by_name) < 3:
        rest = iter(name for name in names if name not in by_name.values())
        by_name = {part: by_name.get(part) or next(rest) for part in DATE_PART_HEADERS}
    if len(by_name) != len(names) or "year" not in by_name:
        raise DataError(
            f"{listing(names)} are not the parts of a date. Give the columns of the year, month "
            "and day, and rename them so if need be. For times of ringing and of recovery, pass ",
            Remedy(kind="recoveries"),
            ".",
            code="bad-date",
            place="time",
        )
    return (_date_from_parts({part: texts[name] for part, name in by_name.items()}) + hour).rename(
        "date"
    )


def _refuse_two_times(texts: dict[str, pd.Series]) -> None:
    """Refuse two whole dates or years, before a blank in one is taken for a slip."""
    if are_two_times(texts):
        raise DataError(
            f"{listing(texts)} are two times, and not the parts of one. For those of ringing and "
            "of recovery, pass ",
            Remedy(kind="recoveries"),
            ". ",
            SPANS_CALL,
            " For those of marking and of recapture, give each marking and each recapture a row "
            "of its own.",
            code="bad-date",
            place="time",
        )


def _clock_text(column: pd.Series) -> pd.Series:
    """Write 2330, 23h30 and 130 with a colon. A column of numbers up to 24 holds whole hours."""
    text = column.str.removesuffix(".0").str.replace(r"^(\d\d?)h(\d\d)$", r"\1:\2", regex=True)
    digits = text.str.fullmatch(r"\d{1,4}")
    hours = text.str.fullmatch(r"[01]?\d|2[0-4]").all()
    padded = text.str.zfill(2) + "00" if hours else text.str.zfill(4)
    text = text.mask(digits, padded.str[:2] + ":" + padded.str[2:])
    not_a_time = ~text.str.match(r"([01]?\d|2[0-4]):[0-5]\d")
    if not_a_time.any():
        row = int(not_a_time.argmax())
        raise DataError(
            f"{column.name} is {quoted(column.iloc[row])}, which is not a time of day. Write it "
            "as 23:30 or 2330.",
            code="bad-date",
            place=cells.faulty_rows(not_a_time, cells.place_in(text)),
        )
    return text


def _date_from_parts(parts: dict[str, pd.Series]) -> pd.Series:
    """Write the year with its month and day, or its day of the year, as one date."""

    def numbers(part: str, most: int) -> pd.Series:
        """Read the year, month or day as whole numbers up to `most`."""
        text = parts[part].str.removesuffix(".0")
        read = dates.month_number if part == "month" else _whole_number
        values = text.map({value: read(value[:9]) for value in text.unique()}).astype(float)
        out_of_range = ~values.between(0 if part == "year" else 1, most)
        if out_of_range.any():
            row = int(out_of_range.argmax())
            raise DataError(
                f"{text.name} is {quoted(text.iloc[row])}, which is not a {part}. Correct it, and "
                "give time in the order year, month, day.",
                code="bad-date",
                place=cells.faulty_rows(out_of_range, cells.place_in(text)),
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


def parse_times(text: pd.Series, occasion_rule: OccasionRule, log: ReadingLog) -> Array:
    """Read times as numbers or as dates."""
    place = cells.place_in(text)
    text = dates.without_serials(text, log)
    if occasion_rule.rule == "year":
        text = _without_dates_among_years(text, occasion_rule, log)
    codes, values = pd.factorize(text)

    def refusal(bad: Array, cause: Wording) -> DataError:
        """Refuse the rows of the distinct values that are `bad`."""
        rows = cells.faulty_rows(bad[codes], place)
        return DataError(f"{quoted(values[bad.argmax()])} ", cause, code="bad-date", place=rows)

    if not dates.is_date(values[0]):
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
        if np.isfinite(numbers).all() and not all(map(_is_compact, values)):
            too_large = np.abs(numbers) > 9999
            if too_large.any():
                raise refusal(
                    too_large,
                    "is not a year, nor a spreadsheet's number for a day since 1970. If it counts "
                    "days, write it as a date.",
                )
            too_short = (numbers < 100) & (1900 < numbers.max() < 2200)
            if too_short.any():
                raise refusal(too_short, "is not a year like the others. Write it in full.")
            return _with_centuries(numbers, values, str(text.name), occasion_rule, log)[codes]
        years = [dates.winter(value) for value in values]
        if all(years):
            return np.array(years, float)[codes]
        months = [dates.month_parts(value) or (0, 0) for value in values]
        if all((year or 0) > 999 for _, year in months):
            return np.array([f"{y}-{m:02}" for m, y in months], "datetime64[s]")[codes]
        if 2 * np.isfinite(numbers).sum() > len(values):
            raise refusal(~np.isfinite(numbers), "is not a year. Correct it.")
        if not any(map(dates.is_date, values[:100])):
            raise refusal(
                np.ones(len(values), bool),
                [
                    "is not a date or a number. Write dates as 2019-05-31. If these are places or "
                    f"sessions ({listing(sorted(values), 30)}), list them as ",
                    Argument("occasions"),
                    " in the order in which animals meet them",
                    order_advice(list(values)),
                    ".",
                ],
            )
    return dates.parse_dates(text, occasion_rule.dayfirst, place, log)


def are_years(text: pd.Series) -> Array:
    """Say which times are a bare year."""
    codes, values = pd.factorize(text)
    return np.asarray(values.str.fullmatch(r"(1[89]|20)\d\d(\.0)?"), bool)[codes]


def _without_dates_among_years(
    text: pd.Series, occasion_rule: OccasionRule, log: ReadingLog
) -> pd.Series:
    """Where some times are years and the others dates, keep only the year of each date."""
    is_year = are_years(text)
    dated = text[~is_year]
    if not is_year.any() or dated.empty or not any(map(dates.is_date, dated.unique())):
        return text
    when = dates.parse_dates(dated, occasion_rule.dayfirst, cells.place_in(dated), log)
    log.note("Some times are years, so only the year of each date was used.", code="occasion-times")
    text = text.copy()
    text[~is_year] = when.astype("datetime64[Y]").astype(str)
    return text


def _is_compact(text: str) -> bool:
    """Spot a month or a winter without its separator, such as 201511."""
    return text.isdecimal() and bool(dates.month_parts(text) or dates.winter(text))


def _with_centuries(
    numbers: Array, texts: pd.Index, name: str, occasion_rule: OccasionRule, log: ReadingLog
) -> Array:
    """Complete two-digit years where, left as they are, they would be out of order."""
    short = (numbers >= 0) & (numbers < 100) & (numbers == np.round(numbers))
    wraps = short.all() and np.diff(np.sort(numbers)).max(initial=0) > 50
    named = occasion_rule.rule == "year" or re.fullmatch(
        DATE_PART_HEADERS["year"], header_key(name)
    )
    if not (wraps and occasion_rule.listed is None and (named or "00" in texts)):
        return numbers
    years = np.array([dates.full_year(int(number)) for number in numbers], float)
    log.note(
        f"The two-digit years were read as {years.min():.0f} to {years.max():.0f}.",
        code="occasion-times",
    )
    return years


def hours_of(when: Array) -> Array:
    """Return the hours since midnight."""
    return (when - when.astype("datetime64[D]")) / dates.DAY * 24


def _whole_number(text: str) -> int | None:
    return int(text) if text.isdecimal() else None
