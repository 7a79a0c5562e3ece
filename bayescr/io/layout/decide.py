"""The one place that decides a table's layout."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr.data import cells
from bayescr.data.columns import ROW_NAMES, Column, with_codes
from bayescr.data.occasions import Pooling
from bayescr.data.request import Request, having, record_roles
from bayescr.data.spellings import doubt_uncoded
from bayescr.data.statistics import COLUMNS
from bayescr.errors import DataError, quoted
from bayescr.io.layout.histories import history_layout
from bayescr.io.layout.matrices import matrix_layout
from bayescr.io.layout.nests import nest_layout, visit_layout
from bayescr.io.layout.rows import data_rows, labelled_totals, remark_rows
from bayescr.io.layout.states import legend_of
from bayescr.io.options import Options
from bayescr.io.record import Layout, Table
from bayescr.io.values import Values, condition


def decide(table: Table, options: Options) -> Layout:
    """Give every row and column its role, find the times, and voice every doubt."""
    known = len(options.remarks.doubts)
    recoded, coded = with_codes(table.cells, table.columns, options.codes)
    doubt_uncoded(recoded, coded, table.columns.get(options.id), options.remarks)
    table = replace(table, cells=recoded, coded=coded)
    layout = {
        "histories": history_layout,
        "matrix": matrix_layout,
        "nests": nest_layout,
        "records": _record_layout,
        "statistics": _statistics_layout,
    }[table.form](table, options)
    empty = [name for name in table.unnamed if (layout.cells[name].astype("str") == "").all()]
    layout = replace(layout, roles={n: r for n, r in layout.roles.items() if n not in empty})
    check_columns(layout, options)
    return replace(layout, doubts=tuple(options.remarks.doubts[known:]))


def request_of(table: Table, options: Options) -> Request:
    """Gather the arguments for a table of records."""
    pooling = Pooling(
        options.occasions,
        options.season_start,
        options.dayfirst,
        options.time_unit,
        options.time_intervals,
    )
    return _request(table, pooling, options)


def visits_request(table: Table, options: Options) -> Request:
    """Gather the arguments for visits to nests, whose dates are not pooled."""
    return replace(_request(table, Pooling(dayfirst=options.dayfirst), options), kind="nests")


def _request(table: Table, pooling: Pooling, options: Options) -> Request:
    assert options.id is not None and options.time is not None
    return Request(
        options.id,
        options.time,
        pooling,
        condition(table, options),
        options.dead,
        options.covariates,
        options.conflicts or "error",
        options.unmarked,
        Values(table, options).typed,
    )


def captures_request(table: Table, options: Options) -> Request:
    """Add the arguments that only captures have, and of them only those that this kind takes."""
    request = replace(request_of(table, options), legend=legend_of(options))
    if options.kind == "known-fate":
        return replace(request, kind="known-fate", n_occasions=options.n_occasions)
    request = replace(request, state=options.state)
    if options.kind == "live-dead":
        return replace(request, kind="live-dead", n_occasions=options.n_occasions)
    return replace(request, session=options.session, sessions=options.sessions)


def record_rows(table: Table, id: Column, options: Options) -> Layout:
    """Begin the layout of a table of records, with the rows that are totals or remarks."""
    whole, mark = table.cells, table.columns.find(id, "id")
    rows = remark_rows(whole)
    for name in dict.fromkeys([mark, whole.columns[0]]):
        for row in labelled_totals(whole.tail(3), [name]) + max(len(whole) - 3, 0):
            label = whole[name].iloc[row]
            if (whole[name] == label).sum() == 1 and not any(map(str.isdecimal, label)):
                rows[int(row)] = "total"
    return Layout(table, "records", {mark: "id"}, rows, data_rows(whole, rows, options.remarks))


def _record_layout(table: Table, options: Options) -> Layout:
    if options.kind == "nests":
        assert options.id is not None
        return visit_layout(record_rows(table, options.id, options), options)
    request = captures_request(table, options)
    layout = record_rows(table, request.id, options)
    roles = record_roles(layout.cells, table.columns, request, options.remarks)
    if request.covariates is None and roles.get(ROW_NAMES) == "covariate":
        del roles[ROW_NAMES]
    return replace(layout, roles=roles)


def _statistics_layout(table: Table, options: Options) -> Layout:
    whole, remarks = table.cells, options.remarks
    rows = remark_rows(whole)
    rows |= dict.fromkeys(labelled_totals(whole, whole.columns[:1]).tolist(), "total")
    roles = {name: "covariate" for name in whole if name != ROW_NAMES}
    times = [name for name in ("time", "period") if name in whole][:1]
    roles |= dict.fromkeys(COLUMNS, "count") | dict.fromkeys(times, "time")
    layout = Layout(table, "statistics", roles, rows, data_rows(whole, rows, remarks))
    for name in [] if times else having(roles, "covariate"):
        steps = np.diff(pd.to_numeric(layout.cells[name], errors="coerce").to_numpy(float))
        timed = cells.key(name) in ("time", "period", "year", "occasion", "month", "week", "day")
        if timed and len(steps) and (steps > 0).all() and np.ptp(steps):
            remarks.doubt(
                f"Column {name!r} is unevenly spaced, but every interval was read as 1. To take "
                f"the times from it, pass rename={ {name: 'time'}!r}."
            )
    return layout


def check_columns(layout: Layout, options: Options) -> None:
    """Refuse a column in use whose header is blank or repeated, and question uncomputed ones."""
    table, body, names = layout.table, layout.cells, list(layout.table.cells)
    place = cells.place_in(body)
    named = [name for name in layout.having("covariate", "label") if name not in table.unnamed]
    by_position = not any(
        isinstance(c, str) for c in cells.as_list(options.given.get("columns", ""))
    )
    for name, header in table.unnamed.items():
        role, filled = layout.roles.get(name), (cells.exact_text(body[name]) != "").to_numpy()
        unasked = role in ("covariate", "label") and "covariates" not in options.given
        if header and (unasked or (header in layout.roles and not (by_position and role))):
            raise DataError(
                f"{table.header[-1]}: two columns are named {header!r}. Give the second another "
                f"name, as in rename={ {name: f'{header}_b'}!r}."
            )
        row = int(filled.argmax())
        # A separator inside a value pushes the rest of its line into a column of its own.
        pushed = (
            bool(table.delimiter)
            and role is None
            and not filled.all()
            and names[names.index(name) - 1] in layout.roles
            and cells.spelt(body[name].iloc[row]).replace(".", "").isdecimal()
        )
        if not header and filled.any() and (unasked or pushed):
            skip = "" if pushed else f" To leave it out, pass covariates={named!r}."
            raise DataError(
                f"{place(row)}: {quoted(body[name].iloc[row])} is in a column without a header. "
                f"Quote any value that holds the separator, or name the column, as in "
                f"rename={ {name: f'remark_{name}' if 'remark' in names else 'remark'}!r}.{skip}"
            )
    for name in layout.having("covariate", "label") if not table.delimiter else ():
        if body[name].dtype == "str" and (lost := body[name] == cells.UNCOMPUTED).any():
            others = [other for other in named if other != name]
            options.remarks.doubt(
                f"{place(int(lost.argmax()))}: {name} {cells.error_remedy(cells.UNCOMPUTED)} It "
                f"was read as missing. To do without the column, pass covariates={others!r}."
            )
