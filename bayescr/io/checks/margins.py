"""Doubts raised by the rows around the data: titles, times of the occasions, and effort."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from bayescr.data import cells
from bayescr.data.cells import Location
from bayescr.errors import listing
from bayescr.findings.record import Argument, Finding, Remedy, Wording
from bayescr.io.arguments.options import Options
from bayescr.io.checks.results import Findings
from bayescr.io.layout.header import FirstRowAsHeader, HeaderFound
from bayescr.io.layout.headers.series import is_time, steps_between, uneven_steps
from bayescr.io.layout.histories import HeadersListed, HistoryColumns
from bayescr.io.layout.matrices import MatrixTimes
from bayescr.io.layout.table import Table
from bayescr.io.values import dates
from bayescr.io.values.spreadsheet import levels_of


def check_header(decision: HeaderFound, options: Options) -> Findings:
    """Question a row that was skipped as a title, but looks like data."""
    grid = decision.cells
    like_data = grid.iloc[: decision.at].isin(["0", "1"]).sum(axis=1) > 2
    if like_data.any() and "header" not in options.given:
        place = cells.place_in(grid)(int(like_data.argmax()))
        yield Finding(
            Location(place),
            " looks like data, but stands above the header and was skipped. Move it below, or if "
            "it is a title, pass ",
            Remedy(header=int(grid.index[decision.at])),
            ".",
            code="title-may-be-data",
        )


def check_first_row(decision: FirstRowAsHeader, options: Options) -> Findings:
    """Question a header such as 1, 2, 3 above numbered states."""
    grid = decision.cells
    yield Finding(
        Location(cells.place_in(grid)(0)),
        " could be an animal's states, but was read as the header. If it is an animal, pass ",
        Remedy(header=False),
        "; if not, ",
        Remedy(header=int(grid.index[0])),
        ".",
        code="header-may-be-data",
    )


def check_listed_headers(decision: HeadersListed, options: Options) -> Findings:
    """Question headers of 0 and 1, which pandas makes of the first row of a file without any."""
    names = decision.names
    if len(names) > 2 and all(re.fullmatch(r"[01](\.\d+)?", name) for name in names):
        yield Finding(
            f"The headers {listing(names, 4)} look like an animal's history. If so, give "
            "bayescr.read the file itself, or make the data frame with header=None.",
            code="header-may-be-data",
        )


def check_history_columns(decision: HistoryColumns, options: Options) -> Findings:
    """Compare the occasions' columns with any rows of times or of effort."""
    live = decision.used[::2] if decision.paired else decision.used
    yield from doubt_times(decision.table, decision.rows, live, options)
    yield from doubt_effort(decision.table, decision.rows, decision.used)


def check_matrix_times(decision: MatrixTimes, options: Options) -> Findings:
    """Question a matrix's intervals, if its headers or a row beside them suggest others."""
    table = decision.table
    columns = decision.columns
    times = decision.times
    unused = decision.heads is None or times is None
    timed = table.headerless or decision.labels or "time_intervals" in options.given
    if unused and not timed and uneven_steps(columns, options):
        yield Finding(
            f"The headers {listing(columns, 4)} are unevenly spaced, but every interval was read "
            f"as 1. Give the {len(columns)} intervals in ",
            Argument("time_intervals"),
            ".",
            code="uneven-intervals",
        )
    if times is None or times[0] < 1000:
        yield from doubt_times(table, decision.rows, columns, options)


def doubt_effort(table: Table, rows: Mapping[int, str], used: list[str]) -> Findings:
    """Question misses on occasions for which a row of effort says that nobody looked."""
    whole = table.cells
    for row in rows:
        if rows[row] != "effort":
            continue
        opening = f"{cells.place_in(whole)(row)} gives the effort, and has none on"
        animals = whole[used].iloc[np.setdiff1d(np.arange(len(whole)), list(rows))]
        if len(used) == 1:
            at = [
                i
                for i, code in enumerate(cells.value_text(whole[used[0]].iloc[row]))
                if code == "0"
            ]
            ch = cells.exact_text(animals[used[0]])
            at = [i + 1 for i in at if (ch.str[i] == "0").any()]
            if at and not table.column_codes.vouches_for(used[0]):
                yield Finding(
                    f"{opening} occasion {listing(at)}, where 0 was read as a missed animal. If "
                    "nobody looked, write . there in every history; if not, pass ",
                    Remedy(accept=["no-effort"]),
                    ".",
                    code="no-effort",
                )
            continue
        idle = {}
        for name in used:
            none = cells.value_text(whole[name].iloc[row]).lower() in cells.NO | cells.MISSING
            misses = [text for text in levels_of(animals[name], 50) if text.lower() in cells.NO]
            if none and misses and not table.column_codes.vouches_for(name):
                idle[name] = dict.fromkeys(misses, ".")
        if idle:
            yield Finding(
                f"{opening} {listing(idle)}, where the animals were read as missed. If nobody "
                "looked, pass ",
                Remedy(codes=idle),
                "; if somebody did, ",
                Remedy(accept=["no-effort"]),
                ".",
                code="no-effort",
            )


def doubt_times(
    table: Table, rows: Mapping[int, str], used: list[str], options: Options
) -> Findings:
    """Question headers that only number the occasions, when a row beside them has their times."""
    if "time_intervals" in options.given or len(used) < 2 or all(map(_has_time, used)):
        return
    whole = table.cells
    beside = dict(table.above)
    for row in rows:
        if rows[row] != "times":
            continue
        beside[cells.place_in(whole)(row)] = tuple(map(cells.value_text, whole[used].iloc[row]))
    names = [name for name in whole if name in used]
    for place, texts in beside.items():
        times = _times_in(texts, len(names))
        if all(any(time in name for name in names) for time in times):
            continue
        opening = f"{place} seems to give the times of the occasions, but was not used."
        if len(times) != len(names):
            yield Finding(
                f"{opening} Give the time between them in time_intervals.", code="times-not-used"
            )
        elif not _as_read(times, names, options):
            yield Finding(
                f"{opening} ",
                _times_advice(times, names, table.form, options),
                code="times-not-used",
            )


def _has_time(name: str) -> bool:
    """Say whether a header gives a time in full, which a bare month does not."""
    parts = dates.month_parts(name)
    return is_time(name) and not (parts and parts[1] is None)


def _times_in(texts: Sequence[str], n: int) -> list[str]:
    """Pick out a row's years, dates or months, or else one rising number for each occasion."""
    times = [text for text in texts if is_time(text)]
    if len(times) == n or len(times) >= max(len(texts) - 1, 2):
        return times
    numbers = [text for text in texts if re.fullmatch(r"\d{1,5}([.,]\d+)?", text)]
    rising = len(numbers) == n > 2 and (np.diff([_number(text) for text in numbers]) > 0).all()
    return numbers if rising else []


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _as_read(times: list[str], names: list[str], options: Options) -> bool:
    """Say whether these times would give the intervals that the headers gave."""
    steps = steps_between(times, options)
    own = steps_between(names, options)
    if len(steps) and len(own) and np.array_equal(steps, own):
        return True
    # Evenly spaced dates and months make one interval the unit of time.
    even = len(steps) > 0 and steps.min() > 0 and not uneven_steps(times, options)
    return even and not uneven_steps(names, options) and (_dated(times) or steps[0] == 1)


def _dated(times: list[str]) -> bool:
    months = all(map(dates.month_parts, times)) and not all(map(dates.winter, times))
    return months or all(map(dates.is_date, times))


def _times_advice(times: list[str], names: list[str], form: str, options: Options) -> list[Wording]:
    """Say how to use a row of `times` for the occasions with these `names`."""
    if form == "matrix":
        return [f"Give the {len(names)} intervals in time_intervals."]
    otherwise: list[Wording] = [
        "If every interval is 1, pass ",
        Remedy(time_intervals=[1] * (len(names) - 1)),
        ".",
    ]
    if len(set(times)) < len(times):
        return ["Give the time between them in time_intervals. ", otherwise]
    if not all(map(is_time, times)):
        steps = np.round(steps_between(times, options), 6).tolist()
        return ["To use it, pass ", Remedy(time_intervals=steps), ". ", otherwise]
    rename = dict(zip(names, times, strict=True))
    if not _dated(times):
        return ["To use it, pass ", Remedy(rename=rename), ". ", otherwise]
    unit = "day" if dates.is_date(times[0]) else "month"
    return [
        "To use it, pass ",
        Remedy(rename=rename, time_unit=unit),
        ", or another unit. ",
        otherwise,
    ]
