"""Give a column of text its type: counts, numbers, truth values or labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.base import whole_numbers
from bayescr.errors import DataError, quoted, unknown
from bayescr.findings.record import Argument, Remedy
from bayescr.io.arguments.columns import ColumnCodes
from bayescr.io.arguments.conditions import Condition
from bayescr.io.arguments.options import Options
from bayescr.io.layout.table import Table
from bayescr.io.values.marks import is_id_header
from bayescr.io.values.spreadsheet import (
    ERROR_VALUES,
    error_value_advice,
    header_key,
    text_or_missing,
)

_NUMBER = r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_SPACED = "[-+]?[1-9]\\d{0,2}(?:[ '\u2019]\\d{3})+(?:[.,]\\d+)?"


@dataclass(frozen=True)
class CovariatesTyped:
    """Covariates with the types that they were given."""

    columns: Sequence[pd.Series]
    column_codes: ColumnCodes


def _distinct(column: pd.Series) -> tuple[Array, pd.Series]:
    """Return each row's code, and the values to look at, each under its first line."""
    if column.head(1000).nunique() == 1000 < len(column):
        return np.arange(len(column)), column  # Such as marks, where pooling would only cost time.
    codes, values = pd.factorize(column, use_na_sentinel=False)
    first = np.zeros(len(values), int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes, pd.Series(values, column.index[first], name=column.name)


@dataclass(frozen=True)
class ColumnReader:
    """Reads the columns of one table, by its conventions and the user's."""

    table: Table
    options: Options

    def _decimal_mark(self, text: pd.Series, counts: bool) -> str:
        """Return the decimal mark of a column of numbers, refusing one that leaves it open."""
        given = self.options.decimal
        if given is not None:
            if given not in (".", ","):
                raise DataError(unknown("decimal", given, ["'.'", "','"]), code="unknown-name")
            return given
        marks = [mark for mark in ",." if text.str.contains(mark, regex=False).any()]
        marked = text[text.str.contains("[.,]")]
        thousands = marked.str.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+").all()
        usual = "," if self.table.semicolons else "."
        if len(marks) > 1 or (marks and thousands and (counts or marks != [usual])):
            raise DataError(
                f"in {text.name}, {quoted(marked.iloc[0])} could have a decimal mark or a "
                "thousands separator. Pass ",
                Remedy(decimal="."),
                " or ",
                Remedy(decimal=","),
                ".",
                code="decimal-mark",
                place=cells.place_in(marked)(0),
            )
        return marks[0] if marks else "."

    def numbers(self, column: pd.Series, counts: bool = False) -> pd.Series | None:
        """Read a column of text as numbers, or return None if it holds anything else."""
        if text_or_missing(column.head(20)).str.match("[A-Za-z]").any():
            return None
        codes, distinct = _distinct(column)
        text = text_or_missing(distinct)
        known = text.notna()
        if not text[known].str.fullmatch(_NUMBER).all():
            text = text.str.normalize("NFKC").astype("str")
            spaced = text.str.fullmatch(_SPACED)
            text = text.mask(spaced, text.str.replace("[ '\u2019]", "", regex=True))
            if not text[known].str.fullmatch(_NUMBER).all():
                return None
        mark = self._decimal_mark(text[known], counts)
        other = "." if mark == "," else ","
        grouped = text.str.match(rf"[-+]?\d{{1,3}}(\{other}\d{{3}})+(\{mark}\d*)?$")
        wrong_mark = text.str.contains(other, regex=False) & ~grouped
        if wrong_mark.any():
            row = int(wrong_mark.argmax())
            raise DataError(
                f"in {column.name}, {quoted(text.iloc[row])} does not have {mark!r} as its "
                "decimal mark. Correct it, or change ",
                Argument("decimal"),
                ".",
                code="decimal-mark",
                place=cells.place_in(text)(row),
            )
        try:
            values = text.str.replace(other, "").str.replace(mark, ".").astype(float).to_numpy()
        except ValueError:
            return None
        whole = known.all() and text.str.fullmatch(r"[-+]?\d{1,15}").all()
        values = values.astype(np.int64) if whole else values
        return pd.Series(values[codes], column.index, name=column.name)

    def counts(self, column: pd.Series, signed: bool = False) -> Array:
        """Read a column that must hold counts."""
        place = cells.place_in(column)
        values = None
        if column.dtype == "str":
            _, distinct = _distinct(column)
            broken = distinct.str.lower().isin(ERROR_VALUES)
            if broken.any():
                row = int(broken.argmax())
                raise DataError(
                    f"{column.name} {error_value_advice(distinct.iloc[row])}",
                    code="error-value",
                    place=cells.place_in(distinct)(row),
                )
            values = self.numbers(column, counts=True)
        values = values if values is not None else text_or_missing(column)
        return whole_numbers(values, place, signed, str(column.name))

    def typed(self, column: pd.Series) -> pd.Series:
        """Give a covariate its type. Codes with leading zeros, and ids, stay text."""
        if column.dtype != "str":
            return column
        name = str(column.name)
        codes, distinct = _distinct(column)
        folded = distinct.str.strip().str.lower()
        broken = folded.isin(ERROR_VALUES).to_numpy()
        if broken.any():
            self.options.log.note_of_column(
                "Error values were read as missing in {}.",
                f"{name} ({broken[codes].sum():,})",
                code="error-values-missing",
            )
        declared = self.table.types.get(name)
        # As numbers, these would lose zeros or digits, or hexadecimal tags would become powers.
        not_numbers = r"0\d+|\d{16,}" + (
            r"|.*\d[eE].*|\d+[. ][\d. ]{6,}" if is_id_header(name) else ""
        )
        labels = declared == "text" or (
            declared is None and distinct.str.fullmatch(not_numbers).any()
        )
        values = None if labels or header_key(name) == "id" else self.numbers(distinct)
        if values is not None:
            distinct = values
        elif folded.isin(["true", "false"]).all():
            distinct = folded == "true"
        else:
            # Among words, "none" is more likely a level than a gap.
            distinct = text_or_missing(distinct).mask(folded == "none", distinct)
        return pd.Series(distinct.array.take(codes), column.index, name=name)

    def covariates(self, frame: pd.DataFrame, labels: Sequence[str] = ()) -> pd.DataFrame:
        """Type all columns, and name the special ones as models expect.

        The `labels` only name their rows, so none of their values is doubtful.
        """
        special = {"id": "id", "initialage": "initial_age"}
        typed = {name: self.typed(frame[name]) for name in frame}
        measured = [typed[name] for name in typed if name not in labels]
        self.options.log.record(CovariatesTyped(measured, self.table.column_codes))
        columns = {special.get(header_key(name), name): typed[name].array for name in typed}
        if len(columns) < len(typed):
            raise DataError(
                "it has two columns for id or initial_age. Rename one.", code="column-name"
            )
        return pd.DataFrame(columns, index=frame.index)


def where_condition(table: Table, options: Options) -> Condition:
    """Return `where`, with what it needs to know about the table."""
    where = Condition.of(options.where)
    dayfirst = options.dayfirst if where.tests else None
    return replace(
        where,
        dayfirst=dayfirst,
        numbers=ColumnReader(table, options).numbers,
        column_codes=table.column_codes,
        ask=options.log.ask,
    )
