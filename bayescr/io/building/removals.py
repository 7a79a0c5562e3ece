"""From a table of catches, long or wide, to the histories of a removal study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import base, cells
from bayescr.data.findings import doubts_among, notes_among
from bayescr.data.histories import CaptureHistories
from bayescr.data.removals import CATCH, PASS, SITE, removal_histories
from bayescr.errors import DataError, quoted, unknown
from bayescr.findings.record import Argument
from bayescr.io.arguments.options import Options
from bayescr.io.building.history_codes import BLANKS
from bayescr.io.layout.column_types import ColumnReader
from bayescr.io.layout.table import Layout
from bayescr.io.values.spreadsheet import ERROR_VALUES, text_or_missing

_RESERVED = (SITE, PASS, CATCH, "ch", "freq")


@dataclass(frozen=True)
class PassesMade:
    """The site and the number of each pass that has a catch."""

    sites: Array
    passes: Array


def read_removals(layout: Layout, options: Options) -> CaptureHistories:
    """Make a history of each catch, with its site as the covariate ``site``."""
    body = layout.cells
    reader = ColumnReader(layout.table, options)
    table = _covariates(layout, reader, options)
    sites = _sites(layout, reader, options)
    if sites is not None:
        table.insert(0, SITE, sites)
    passes = layout.with_role("occasion")
    if passes:
        _check_distinct(table[[SITE]], "site")
        catches = np.column_stack([_catches(body[name], reader, options) for name in passes])
        table = table.iloc[np.repeat(np.arange(len(body)), len(passes))]
        numbers = np.tile(np.arange(len(passes)) + 1, len(body))
        table = table.assign(**{PASS: numbers, CATCH: catches.ravel()})
    else:
        table[PASS] = _passes(layout, reader, options)
        table[CATCH] = _catches(body[layout.with_role("count")[0]], reader, options)
        _check_distinct(table[[name for name in (SITE, PASS) if name in table]], "pass of its site")
    data = removal_histories(table, [] if sites is None else [SITE])
    made = table[table[CATCH].notna().to_numpy()]
    if sites is not None:
        options.log.record(PassesMade(made[SITE].to_numpy(), made[PASS].to_numpy()))
    # As the reader's own, the doubts give warnings, and can be accepted.
    for doubt in doubts_among(data.findings):
        options.log.record(doubt)
    return base.with_findings(data, notes_among(data.findings))


def _covariates(layout: Layout, reader: ColumnReader, options: Options) -> pd.DataFrame:
    """Return the covariates, under other names if theirs are those of the site, pass or catch."""
    table = reader.covariates(layout.cells[layout.with_role("covariate")])
    changes = {name: f"{name}_in_file" for name in table if name in _RESERVED}
    for old, new in changes.items():
        options.log.note(f"Column {old!r} is the covariate {new!r}.", code="column-role")
    return table.rename(columns=changes)


def _sites(layout: Layout, reader: ColumnReader, options: Options) -> Array | None:
    """Return each row's site, or None if the rows are the passes at a single one."""
    body = layout.cells
    if not layout.with_role("id"):
        if not layout.with_role("occasion"):
            return None
        options.log.note("Each row is a site, and they are numbered from 1.", code="column-role")
        return np.arange(len(body)) + 1
    column = body[layout.with_role("id")[0]]
    is_missing = cells.exact_text(column).str.lower().isin(cells.MISSING | ERROR_VALUES)
    if is_missing.any():
        raise DataError(
            f"{column.name} is missing. Enter the site in every row.",
            code="missing-value",
            place=cells.faulty_rows(is_missing, cells.place_in(body)),
        )
    typed = reader.typed(column)
    # As numbers, the sections 1.1 and 1.10 would be one.
    return (typed if typed.nunique() == column.nunique() else column).to_numpy()


def _passes(layout: Layout, reader: ColumnReader, options: Options) -> Array:
    """Return the number of each row's pass."""
    body = layout.cells
    if not layout.with_role("time"):
        options.log.note("The rows are the passes at one site, in order.", code="occasion-times")
        return np.arange(len(body)) + 1
    column = body[layout.with_role("time")[0]]
    try:
        return reader.counts(column)
    except DataError as error:
        raise DataError(
            f"{column.name} must number the passes with whole numbers. Correct it; or if the rows "
            "are the passes at one site, in order, leave out time.",
            code="bad-times",
            place=error.findings[0].rows or error.findings[0].place,
        ) from None


def _catches(column: pd.Series, reader: ColumnReader, options: Options) -> Array:
    """Read a column of catches. A blank is a pass not made, unless `blanks` calls it a miss."""
    if options.blanks not in (None, *BLANKS):
        raise DataError(unknown("blanks", options.blanks, BLANKS), code="unknown-name")
    text = cells.exact_text(column)
    is_given = text_or_missing(text).notna() | text.str.lower().isin(ERROR_VALUES - cells.MISSING)
    catches = np.full(len(column), 0 if options.blanks == "missed" else np.nan)
    if is_given.any():
        catches[is_given.to_numpy()] = reader.counts(column[is_given.to_numpy()])
    return catches


def _check_distinct(keys: pd.DataFrame, what: str) -> None:
    """Refuse rows that repeat the site, or the site and pass, of an earlier one."""
    is_repeat = keys.duplicated().to_numpy()
    if is_repeat.any():
        raise DataError(
            f"an earlier row has the same {what}, {quoted(keys.iloc[is_repeat.argmax(), -1])}. If "
            "the samples differ in another column, list all that tell them apart, as in ",
            Argument("id"),
            "['site', 'year'].",
            code="pass-repeated",
            place=cells.place_in(keys)(int(is_repeat.argmax())),
        )
