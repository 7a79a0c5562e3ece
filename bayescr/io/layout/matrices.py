"""The roles in a table that holds an m-array or a recovery matrix."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells, dates
from bayescr.data.request import having
from bayescr.errors import DataError, listing
from bayescr.io.layout import margins, series
from bayescr.io.layout.rows import data_rows, labelled_totals, remark_rows
from bayescr.io.matrices import aligned, group_rows
from bayescr.io.options import Options
from bayescr.io.record import Layout, Table
from bayescr.io.values import condition

_RELEASED_HEADERS = (
    "released", "releases", "banded", "ringed", "marked", "nreleased", "numberreleased", "nbanded",
    "numberbanded", "numberringed", "ri",
)  # fmt: skip
_TIME_HEADERS = (
    "", "time", "occasion", "year", "period", "cohort", "release", "i", "releaseoccasion",
    "releaseyear", "bandingyear", "yearbanded", "yearringed", "yearreleased", "winter", "season",
)  # fmt: skip
_NEVER_STARTS = ("never", "not", "unrecovered", "unseen")


def role_of(name: str) -> str | None:
    """Say what a header announces, other than a column of counts."""
    key = cells.key(name)
    if name == "R" or key in _RELEASED_HEADERS:
        return "released"
    if key.startswith(_NEVER_STARTS) and not key.startswith("note"):
        return "never"
    if name == "r" or key in ("total", "sum", "recaptured", "recovered"):
        return "total"
    return "time" if key in _TIME_HEADERS else None


def matrix_layout(table: Table, options: Options) -> Layout:
    """Decide which columns are counts, totals and groups, and what kind of matrix they make."""
    table = replace(table, cells=table.cells.apply(cells.exact_text))
    whole, remarks = table.cells, options.remarks
    rows = remark_rows(whole)
    rows |= dict.fromkeys(labelled_totals(whole, whole.columns[:2]).tolist(), "total")
    sums = whole.iloc[:, 0].str.fullmatch(r"[mz]\W*_?j\W*")
    rows |= dict.fromkeys(np.flatnonzero(sums).tolist(), "total")
    data = data_rows(whole, rows, remarks)
    data = data[condition(table, options).keeps(whole.iloc[data], table.columns, remarks)]
    body = whole.iloc[data]
    if body.empty:
        raise DataError("it has no rows of releases. Check the file.")
    roles = _totals_and_times(table, body, options)
    columns = _count_columns(table, [name for name in whole if name not in roles], options)
    groups = [name for name in whole if name not in (*columns, *roles)]
    if options.covariates is not None:
        groups = table.columns.find_all(options.covariates, "covariates")
    roles |= dict.fromkeys(columns, "occasion") | dict.fromkeys(groups, "covariate")
    ragged = _is_ragged(table, body, roles, options)
    layout = Layout(table, "marray", roles, rows, data, ragged=ragged)
    body, (members, _) = aligned(layout), group_rows(layout, options)

    has_totals = bool(having(roles, "released", "never"))
    diagonal = cells.as_text(pd.Series(np.diag(body[columns].to_numpy()[members[0]])))
    # An m-array may keep a column for the first occasion, when nothing is recaptured.
    if len(columns) - (not has_totals) == members.shape[1] + 1 and diagonal.isna().all():
        del roles[columns.pop(0)]
    if not has_totals:
        _check_last_is_never(body[columns], options)
        roles[columns.pop()] = "never"
    labels = _row_labels(body, having(roles, "time"), members)
    heads = None if table.headerless else _heads(columns)
    kind = options.kind or _infer_kind(labels, heads, options)
    times = _times(kind, labels, heads, len(columns))
    if heads is None or times is None:
        _doubt_spacing(columns, labels, table.headerless, options)
    if times is None or times[0] < 1000:
        margins.doubt_times(table, rows, columns, options)
    return replace(layout, form=kind, roles=roles, clock=options.clock(times))


def _totals_and_times(table: Table, body: pd.DataFrame, options: Options) -> dict[str, str]:
    named: dict[str, str] = {}
    if (given := options.released) is not None:
        named["released"] = table.columns.find(given, "released")
    for name in body:
        role = role_of(name)
        if cells.key(name) in ("winter", "season") and not body[name].str.contains(r"\d").all():
            continue
        if "released" in named and name not in named.values() and re.fullmatch(r"r\W*_?i\W*", name):
            role = (
                "total"  # Textbooks print R(i), the releases, and r(i), those of them seen again.
            )
        if role and name not in named.values() and named.setdefault(role, name) != name:
            raise DataError(f"{named[role]!r} and {name!r} mean the same. Keep one, or rename it.")
    rest = [name for name in body if name not in named.values()]
    for name in rest[:2] if table.headerless and len(body) > 1 else ():
        values = pd.to_numeric(body[name], errors="coerce").to_numpy()
        # Below the first row, a first column of counts would be 0.
        if "time" not in named and name == body.columns[0] and (np.diff(values) == 1).all():
            named["time"] = name
        # Rows of unequal length start at the diagonal, so there this proves nothing.
        elif "released" not in named and (values[1:] > 0).any() and (body.iloc[:, -1] != "").all():
            named["released"] = name
            options.remarks.note(f"Column {name} was read as the numbers released.")
        else:
            break
    return {name: role for role, name in named.items()}


def _count_columns(table: Table, free: list[str], options: Options) -> list[str]:
    if options.columns is not None:
        columns = table.columns.find_all(options.columns, "columns")
        if not columns or len(set(columns) & set(free)) < len(columns):
            raise DataError("columns must name each column of counts once, and no totals.")
        return columns
    found = series.families([name for name in free if name not in table.unnamed])
    if len(found) != 1:
        raise DataError(
            f"the columns of counts are not clear among {listing(table.cells)}. List them in "
            "columns=, or head them with their occasions or years."
        )
    (columns,) = found.values()
    return series.with_odd_ones(columns, table.cells[free], options.remarks, counts=True)


def _is_ragged(table: Table, body: pd.DataFrame, roles: dict[str, str], options: Options) -> bool:
    """Spot rows that start at the diagonal, each one shorter than the last."""
    start = list(body).index(having(roles, "occasion")[0])
    block = body.iloc[:, start:].to_numpy()
    lengths = block.shape[1] - np.arange(len(block))[:, None]
    if len(block) < 2 or ((block != "") != (np.arange(block.shape[1]) < lengths)).any():
        return False
    if table.headerless and not having(roles, "released"):
        values = np.nan_to_num(pd.DataFrame(block).apply(pd.to_numeric, errors="coerce"))
        if (2 * values[:, 0] >= values.sum(axis=1)).all():
            raise DataError(
                "the first number of each row could be the number released. If so, pass "
                f"released={start + 1}; if not, add a header that ends in 'never'."
            )
    return True


def _check_last_is_never(counts: pd.DataFrame, options: Options) -> None:
    values = np.nan_to_num(counts.apply(pd.to_numeric, errors="coerce").to_numpy(float))
    implausible = options.kind == "recoveries" and 2 * values[:, -1].sum() < values.sum()
    if implausible or counts.shape[1] <= counts.shape[0]:
        raise DataError(
            "it does not show how many were released. Add a column 'released', or a last column "
            "'never' of those never seen again, or name the column with released=."
        )
    options.remarks.note(
        "The last column was read as those never seen again. If it is the number released, pass "
        "released= with its name or position."
    )


def _heads(columns: list[str]) -> list[int] | None:
    kinds = set(series.families(columns))
    numbers = [series.number_in(name) for name in columns]
    if kinds & {"date", "v", "months"} or None in numbers:
        return None
    return [number or 0 for number in numbers]


def _row_labels(body: pd.DataFrame, names: list[str], members: Array) -> list[float] | None:
    if not names:
        return None
    labels = pd.to_numeric(body[names[0]], errors="coerce").to_numpy(float)
    if np.isnan(labels).any():
        labels = np.array([series.number_in(text) or np.nan for text in body[names[0]]], float)
        if not (labels > 999).all() or any(map(dates.month_parts, body[names[0]].str[:3])):
            return None
    labels = labels[members]
    if (labels != labels[0]).any() or (np.diff(labels) <= 0).any():
        raise DataError("the rows must run through the same times, in order. Sort them.")
    return labels[0].tolist() if labels[0, 0] or names[0] else None


def _infer_kind(labels: list[float] | None, heads: list[int] | None, options: Options) -> str:
    for kind, skip, first in (
        ("recoveries", 0, "its own year"),
        ("marray", 1, "the next occasion"),
    ):
        if labels and heads and len(labels) > 1 and heads[: len(labels) - skip] == labels[skip:]:
            options.remarks.note(f"Read as kind={kind!r}, as each row starts at {first}.")
            return kind
    raise DataError(
        "this is a table of counts, which could be live recaptures or dead recoveries. Pass "
        "kind='marray' or kind='recoveries'; or if each row is an animal, kind='histories'."
    )


def _times(
    kind: str, labels: list[float] | None, heads: list[int] | None, n: int
) -> list[float] | None:
    """Label all n + 1 occasions from the rows' and columns' own labels."""
    if heads and (np.diff(heads) <= 0).any():
        raise DataError(
            f"the columns {listing(heads)} are not in order of time. Sort them, and write years "
            "in full."
        )
    if not labels:
        if not heads or heads[0] < 1000:
            return None
        return [heads[0] - 1, *heads] if kind == "marray" else [*heads, heads[-1] + 1]
    if heads and heads[: len(labels) - 1] == labels[1:] and kind == "marray":
        return [labels[0], *heads]
    if heads and len(heads) > 1 and heads[: len(labels)] == labels and kind == "recoveries":
        return [*heads, 2 * heads[-1] - heads[-2]]
    if len({*np.diff(labels), *np.diff(heads or [])}) > 1:
        raise DataError(
            f"the rows ({listing(map(cells.spelt, labels))}) do not line up with the columns. "
            "Give a row of zeros for each time without releases."
        )
    step = labels[1] - labels[0] if len(labels) > 1 else 1
    return [labels[0] + step * i for i in range(n + 1)]


def _doubt_spacing(
    columns: list[str], labels: list[float] | None, headerless: bool, options: Options
) -> None:
    if not (headerless or labels or "time_intervals" in options.given) and series.uneven(
        columns, options
    ):
        options.remarks.doubt(
            f"The headers {listing(columns, 4)} are unevenly spaced, but every interval was read "
            f"as 1. Give the {len(columns)} intervals in time_intervals=."
        )
