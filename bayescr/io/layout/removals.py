"""The roles in a table of removals: with a row for each pass, or a column for each."""

from bayescr.data import cells
from bayescr.data.removals import CATCH, PASS, SITE
from bayescr.errors import DataError, listing
from bayescr.findings.record import Argument
from bayescr.io.arguments.columns import ROW_NAMES, Columns
from bayescr.io.arguments.options import Options
from bayescr.io.layout.column_types import where_condition
from bayescr.io.layout.rows import data_rows, labelled_totals, remark_rows
from bayescr.io.layout.table import Layout, Table


def announces_catches(columns: Columns, options: Options) -> bool:
    """Say whether a header has the columns of the catches that the arguments name."""
    given = options.given.get("columns", options.given.get("freq", CATCH))
    return all(isinstance(name, str) and columns.get(name) for name in cells.as_list(given))


def removal_layout(table: Table, options: Options) -> Layout:
    """Find the site, the passes and the catches."""
    whole = table.cells
    columns = table.columns
    site = columns.get(SITE) if options.id is None else None
    if options.id not in (None, False):
        site = columns.find(options.id, "id")
    named = [] if site is None else [(site, "id")]
    if options.columns is None:
        named += _of_long_table(columns, site, options)
    else:
        named += [(name, "occasion") for name in columns.find_all(options.columns, "columns")]
    roles = dict(named)
    if len(roles) < len(named):
        raise DataError(
            "id, time, freq and columns must name different columns. Check them.",
            code="column-role-clash",
        )
    free = [name for name in whole if name not in (*roles, ROW_NAMES)]
    if options.covariates is not None:
        free = columns.find_all(options.covariates, "covariates")
    roles |= {name: "covariate" for name in free if name not in roles}

    rows = remark_rows(whole)
    labels = [*dict.fromkeys([whole.columns[0], *(name for name, _ in named[:2])])]
    rows |= dict.fromkeys(labelled_totals(whole, labels).tolist(), "total")
    data = data_rows(whole, rows, options.log)
    where = where_condition(table, options)
    if where.tests:
        data = data[where.keeps(whole.iloc[data], columns, options.log)]
    return Layout(table, "removals", roles, rows, data)


def _of_long_table(columns: Columns, site: str | None, options: Options) -> list[tuple[str, str]]:
    """Return the columns of the catch and of any pass, each with its role."""
    catches = columns.find_all(options.freq, "freq") if options.freq else [columns.get(CATCH)]
    passes = columns.find_all(options.time, "time") if options.time else [columns.get(PASS)]
    if len(catches) != 1 or len(passes) != 1 or not catches[0] or (site and not passes[0]):
        raise DataError(
            "With a row for each pass, name one column of the catch in ",
            Argument("freq"),
            ", and if there are sites, one of the pass in ",
            Argument("time"),
            ". With a column for each pass, list those in ",
            Argument("columns"),
            f". The columns are: {listing(columns.names, 40)}.",
            code="which-columns",
        )
    return [(name, "time") for name in passes if name] + [(catches[0], "count")]
