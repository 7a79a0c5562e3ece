"""From R's vectors, factors, dates and data frames to pandas' own."""

import zoneinfo
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.errors import DataError, listing
from bayescr.io.formats.r.objects import RObject
from bayescr.io.log import ReadingLog

type Columns = list[tuple[str, pd.Series]]
_DAY = 86_400
# The years 1 to 9999, in seconds from 1970.
_EARLIEST = -62_135_596_800
_LATEST = 253_402_300_799


def frame_of(value: RObject, log: ReadingLog) -> pd.DataFrame:
    """Make a data frame of an R data frame or matrix, without its row names.

    A matrix without column names has the columns 0, 1 and so on. `log` gets a note of any column
    that is left out, and a doubt about any time whose zone is unknown.
    """
    n_rows = value.shape[0]
    if not value.is_data_frame:
        columns = _matrix_columns(value, "the matrix", log)
        names = value.dimnames[1] or range(len(columns))
        return joined(list(zip(names, columns, strict=True)), n_rows)
    left_out: list[str] = []
    named = _frame_columns(value, "", log, left_out)
    if left_out:
        log.note(
            f"Left out {listing(left_out)}, which R does not hold as numbers, text or dates.",
            code="r-column-left-out",
        )
    return joined(named, n_rows)


def joined(columns: Sequence[tuple[object, pd.Series]], n_rows: int) -> pd.DataFrame:
    """Put named columns side by side. Names may repeat, for the next stage to refuse."""
    for name, column in columns:
        if len(column) != n_rows:
            raise DataError(
                f"{name} has {len(column):,} values, but there are {n_rows:,} rows. A column needs "
                "one value for each row.",
                code="cannot-join",
            )
    frame = pd.DataFrame({i: column.array for i, (_, column) in enumerate(columns)})
    return frame.set_axis([name for name, _ in columns], axis=1)


def is_vector(value: RObject) -> bool:
    """Say whether an object can be one column."""
    return len(value.shape) == 1 and (value.is_atomic or "POSIXlt" in value.classes)


@np.errstate(invalid="ignore", over="ignore")  # Dates out of range are refused below.
def column_of(value: RObject, name: str, log: ReadingLog) -> pd.Series:
    """Return an object's values as one column, by its class."""
    classes = value.classes
    if "POSIXlt" in classes:
        return _calendar_times(value, name)
    if value.type == "character":
        return pd.Series(value.values, dtype="str")
    if "factor" in classes:
        return _factor(value, name)
    if "Date" in classes:
        return _moments(np.floor(value.values) * _DAY, name)
    if "POSIXct" in classes:
        return _clock_times(value, name, log)
    if "integer64" in classes:
        return _long_integers(value.values)
    if value.type == "double" or np.isnan(value.values).any():
        return pd.Series(value.values)
    return pd.Series(value.values.astype(bool if value.type == "logical" else np.int64))


def _frame_columns(frame: RObject, prefix: str, log: ReadingLog, left_out: list[str]) -> Columns:
    """List a data frame's columns. Those of a matrix or a frame within it are named as in R."""
    columns: Columns = []
    for own_name, value in zip(frame.names, frame.values, strict=True):
        name = prefix + own_name
        if is_vector(value):
            columns.append((name, column_of(value, name, log)))
        elif value.is_data_frame:
            columns += _frame_columns(value, f"{name}.", log, left_out)
        elif value.is_atomic and len(value.shape) == 2:
            inner = _matrix_columns(value, name, log)
            labels = value.dimnames[1] or range(1, len(inner) + 1)
            names = [name] if len(inner) == 1 else [f"{name}.{label}" for label in labels]
            columns += zip(names, inner, strict=True)
        else:
            left_out.append(name)
    return columns


def _matrix_columns(matrix: RObject, name: str, log: ReadingLog) -> list[pd.Series]:
    n_rows, n_columns = matrix.shape
    if n_rows == 0:
        return []
    whole = column_of(matrix, name, log)
    return [whole.iloc[i * n_rows : (i + 1) * n_rows] for i in range(n_columns)]


def _factor(value: RObject, name: str) -> pd.Series:
    """Make a categorical with R's order of levels. A level that is itself NA is missing."""
    levels = value.attributes["levels"].values if "levels" in value.attributes else []
    codes = np.nan_to_num(value.values, nan=0)
    if ((codes < 0) | (codes > len(levels))).any():
        raise DataError(
            f"the factor {name} has a value without a level. Make it again in R, with factor.",
            code="malformed-file",
        )
    merged, distinct = pd.factorize(pd.array(levels, dtype="str"))
    codes = np.append(-1, merged)[codes.astype(int)]
    return pd.Series(pd.Categorical.from_codes(codes, distinct, "ordered" in value.classes))


def _moments(seconds: Array, name: str) -> pd.Series:
    """Turn seconds since 1970 into times, to the second. Infinite ones, as in R, are no dates."""
    known = np.isfinite(seconds)
    if ((seconds[known] < _EARLIEST) | (seconds[known] > _LATEST)).any():
        raise DataError(
            f"{name} has a date outside the years 1 to 9999. Correct it in R.",
            code="malformed-file",
        )
    whole = np.floor(np.where(known, seconds, 0)).astype(np.int64)
    return pd.Series(whole.astype("datetime64[s]")).where(known)


def _clock_times(value: RObject, name: str, log: ReadingLog) -> pd.Series:
    """Return what the clocks showed in the column's time zone, which decides each date."""
    moments = _moments(value.values, name)
    stated = (value.text_of("tzone") or [""])[0]
    try:
        zone = zoneinfo.ZoneInfo(stated)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        # Midnight in UTC is how R stores a mere date as a time.
        if (moments.dropna() != moments.dropna().dt.normalize()).any():
            cause = f"the unknown time zone {stated!r}" if stated else "no time zone"
            log.note(
                f"{name} has {cause}, and was read in UTC, which may move a time to another day. "
                "In R, give it the zone in which you see the right times, as in attr(x, 'tzone') "
                "<- 'Europe/Zurich', and save it again.",
                code="r-time-zone",
            )
        return moments
    return moments.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)


def _calendar_times(value: RObject, name: str) -> pd.Series:
    """Read the class POSIXlt, which holds the fields of the calendar and the clock."""
    fields = [value.part(field) for field in ("year", "mon", "mday", "hour", "min", "sec")]
    numbers = [field.values for field in fields if field and field.type in ("integer", "double")]
    if len(numbers) < len(fields):
        raise DataError(
            f"{name} lacks a part of its dates. In R, convert it with as.POSIXct.",
            code="malformed-file",
        )
    # R repeats a field that is shorter than the others.
    year, month, day, hour, minute, second = (np.resize(field, value.shape) for field in numbers)
    months = 12 * (year - 70) + month
    firsts = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    days = np.where(np.isnan(months), np.nan, firsts.astype(float)) + day - 1
    return _moments(days * _DAY + 3600 * hour + 60 * minute + second, name)


def _long_integers(doubles: Array) -> pd.Series:
    """Read the class integer64, in which long tag numbers come, as text with every digit."""
    integers = np.ascontiguousarray(doubles).view(np.int64)
    return pd.Series(integers).astype("str").mask(integers == np.iinfo(np.int64).min)
