"""The roles in a table of nests, or of visits to them."""

import re
from dataclasses import replace

import pandas as pd

from bayescr.data import cells, flags
from bayescr.data.columns import ROW_NAMES, Columns
from bayescr.data.nests import DAYS
from bayescr.errors import DataError, listing
from bayescr.io.layout.rows import data_rows, labelled_totals, remark_rows
from bayescr.io.options import Options
from bayescr.io.record import Layout, Table
from bayescr.io.values import condition

NEST_COLUMNS = (*DAYS, "Fate")
_NAME = re.compile(r"nest(id|no|nr|num|number|name|code)?|id")
_STATUS_HEADERS = ("status", "neststatus", "state", "fate", "nestfate")


def announces_nests(columns: Columns) -> bool:
    """Say whether a header has MARK's names for the days of a nest."""
    return all(map(columns.get, DAYS))


def nest_layout(table: Table, options: Options) -> Layout:
    """Find each nest's three days, its fate and its frequency."""
    whole, columns = table.cells, table.columns
    if options.columns is not None:
        used = columns.find_all(options.columns, "columns")
    else:
        used = [name for name in map(columns.get, NEST_COLUMNS) if name]
    if len(set(used)) != 4 or len(used) != 4:
        raise DataError(
            f"nests need the columns {listing(NEST_COLUMNS)}, but the table has {listing(whole)}. "
            "List these four in order in columns; or for one row per visit, give id, time and "
            "state."
        )
    roles = dict.fromkeys(used[:3], "time") | {used[3]: "fate"}
    if options.freq is not False:
        freq = columns.get("Freq") if options.freq is None else columns.find(options.freq, "freq")
        roles |= {freq: "count"} if freq and freq not in roles else {}
    free = [name for name in whole if name not in (*roles, ROW_NAMES)]
    if options.covariates is not None and not table.declared:
        free = columns.find_all(options.covariates, "covariates")
    elif table.headerless and free and options.freq is None:
        spots = [i for i, name in enumerate(whole, 1) if name in free]
        at = next((i for i in spots if i > list(whole).index(used[3])), spots[-1])
        raise DataError(
            f"there is no header to say what column {at} is. If it counts the nests, pass "
            f"freq={at}; if it is a covariate, freq=False."
        )
    elif options.freq is None and "count" not in roles.values():
        for name in (n for n in free if cells.key(n) in ("n", "number", "count", "frequency")):
            options.remarks.doubt(
                f"Column {name!r} was read as a covariate. If it counts the nests of each row, "
                f"pass freq={name!r}; if not, freq=False."
            )
    roles |= {name: "covariate" for name in free if name not in roles and name.lower() != "freq"}
    rows = remark_rows(whole)
    # Sums of days are in order too, so a row of totals could pass for a nest.
    totals = labelled_totals(whole, whole.columns[:1]).tolist()
    rows |= dict.fromkeys(
        totals if totals == [len(whole) - len(rows.keys() - {0}) - 1] else (), "total"
    )
    data = data_rows(whole, rows, options.remarks)
    if (where := condition(table, options)).tests:
        data = data[where.keeps(whole.iloc[data], columns, options.remarks)]
    _doubt_repeats(whole.iloc[data], table, options)
    return Layout(table, "nests", roles, rows, data)


def _doubt_repeats(nests: pd.DataFrame, table: Table, options: Options) -> None:
    """Question a row that repeats another. A name alone may recur, by year or site."""
    for name in (name for name in nests if _NAME.fullmatch(cells.key(name))):
        again = nests.drop(columns=ROW_NAMES, errors="ignore").duplicated()
        again &= cells.as_text(nests[name]).notna()
        if again.any() and not table.coded.settles(name):
            options.remarks.doubt(
                f"{cells.place_in(nests[again])(0)}: nest {listing(nests[name][again])} repeats an "
                "earlier row, and was counted twice. Delete the copy; if they are different nests, "
                f"pass codes={ {name: {}}!r}."
            )


def visit_layout(begun: Layout, options: Options) -> Layout:
    """Add the time, the status and the covariates to the layout of a table of records."""
    columns, names = begun.table.columns, list(begun.table.cells)
    roles = {**begun.roles, **dict.fromkeys(columns.find_all(options.time, "time"), "time")}
    if dead := flags.death_columns(options.dead, columns):
        if options.state is not None:
            raise DataError("state and dead both say which nests failed. Give one of them.")
        roles |= dict.fromkeys(dead, "dead")
    else:
        status = [name for name in names if cells.key(name) in _STATUS_HEADERS]
        if options.state is not None:
            status = [columns.find(options.state, "state")]
        if len(status) != 1:
            raise DataError(
                "Name the column that says whether a nest was active, failed or fledged, as in "
                f"state={(status or ['status'])[0]!r}; or a yes/no column of failure as dead."
            )
        roles[status[0]] = "state"
    if len(roles) < 2 + len(cells.as_list(options.time)):
        raise DataError("id, time and state must name different columns. Check them.")
    free = [name for name in names if name not in (*roles, ROW_NAMES)]
    if options.covariates is not None:
        free = columns.find_all(options.covariates, "covariates")
    elif "id" in free:
        raise DataError(
            "Column 'id' cannot be a covariate under that name. Pass rename={'id': 'id_in_file'}."
        )
    return replace(begun, form="visits", roles=dict.fromkeys(free, "covariate") | roles)
