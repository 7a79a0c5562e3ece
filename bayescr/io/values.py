"""Give a column of text its type."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.base import whole_numbers
from bayescr.data.conditions import Condition
from bayescr.data.covariates import doubt_values
from bayescr.data.marks import is_id_header
from bayescr.errors import DataError, quoted, unknown
from bayescr.io.options import Options
from bayescr.io.record import Table

_NUMBER = r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_SPACED = "[-+]?[1-9]\\d{0,2}(?:[ '\u2019]\\d{3})+(?:[.,]\\d+)?"


def _distinct(column: pd.Series) -> tuple[Array, pd.Series]:
    """Return each row's code, and the values to look at, each under its first line."""
    if column.head(1000).nunique() == 1000 < len(column):
        return np.arange(len(column)), column  # Such as marks, where pooling would only cost time.
    codes, values = pd.factorize(column, use_na_sentinel=False)
    first = np.zeros(len(values), int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes, pd.Series(values, column.index[first], name=column.name)


@dataclass(frozen=True)
class Values:
    """Reads the columns of one table, by its conventions and the user's."""

    table: Table
    options: Options

    def _decimal_mark(self, text: pd.Series, counts: bool) -> str:
        if (given := self.options.decimal) is not None:
            if given not in (".", ","):
                raise DataError(unknown("decimal", given, ["'.'", "','"]))
            return given
        marks = [mark for mark in ",." if text.str.contains(mark, regex=False).any()]
        marked = text[text.str.contains("[.,]")]
        thousands = marked.str.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+").all()
        usual = "," if self.table.semicolons else "."
        if len(marks) > 1 or (marks and thousands and (counts or marks != [usual])):
            raise DataError(
                f"{cells.place_in(marked)(0)}: in {text.name}, {quoted(marked.iloc[0])} could have "
                "a decimal mark or a thousands separator. Pass decimal='.' or decimal=','."
            )
        return marks[0] if marks else "."

    def numbers(self, column: pd.Series, counts: bool = False) -> pd.Series | None:
        """Read a column of text as numbers, or return None if it holds anything else."""
        if cells.as_text(column.head(20)).str.match("[A-Za-z]").any():
            return None
        codes, distinct = _distinct(column)
        text = cells.as_text(distinct)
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
        for row in np.flatnonzero(text.str.contains(other, regex=False) & ~grouped)[:1]:
            raise DataError(
                f"{cells.place_in(text)(row)}: in {column.name}, {quoted(text.iloc[row])} does not "
                f"have {mark!r} as its decimal mark. Correct it, or change decimal=."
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
        place, values = cells.place_in(column), None
        if column.dtype == "str":
            _, distinct = _distinct(column)
            for row in np.flatnonzero(distinct.str.lower().isin(cells.ERRORS))[:1]:
                at, remedy = cells.place_in(distinct)(row), cells.error_remedy(distinct.iloc[row])
                raise DataError(f"{at}: {column.name} {remedy}")
            values = self.numbers(column, counts=True)
        values = values if values is not None else cells.as_text(column)
        return whole_numbers(values, lambda i: f"{place(i)}, {column.name}", signed)

    def typed(self, column: pd.Series) -> pd.Series:
        """Give a covariate its type. Codes with leading zeros, and ids, stay text."""
        if column.dtype != "str":
            return column
        name = str(column.name)
        codes, distinct = _distinct(column)
        folded = distinct.str.strip().str.lower()
        if (broken := folded.isin(cells.ERRORS).to_numpy()).any():
            self.options.remarks.note(
                f"{name}: {broken[codes].sum():,} error values were read as missing."
            )
        declared = self.table.types.get(name)
        # As numbers, these would lose zeros or digits, or hexadecimal tags would become powers.
        spoilt = r"0\d+|\d{16,}" + (r"|.*\d[eE].*|\d+[. ][\d. ]{6,}" if is_id_header(name) else "")
        labels = declared == "text" or (declared is None and distinct.str.fullmatch(spoilt).any())
        if (
            not labels
            and cells.key(name) != "id"
            and (values := self.numbers(distinct)) is not None
        ):
            distinct = values
        elif folded.isin(["true", "false"]).all():
            distinct = folded == "true"
        else:
            # Among words, "none" is more likely a level than a gap.
            distinct = cells.as_text(distinct).mask(folded == "none", distinct)
        return pd.Series(distinct.array.take(codes), column.index, name=name)

    def covariates(self, cells_of: pd.DataFrame) -> pd.DataFrame:
        """Type all columns, question their values, and spell the special ones as models expect."""
        special = {"id": "id", "initialage": "initial_age"}
        typed = {name: self.typed(cells_of[name]) for name in cells_of}
        for name in typed:
            if not self.table.coded.settles(name):
                doubt_values(typed[name], self.options.remarks)
        columns = {special.get(cells.key(name), name): typed[name].array for name in typed}
        if len(columns) < len(typed):
            raise DataError("it has two columns for id or initial_age. Rename one.")
        return pd.DataFrame(columns, index=cells_of.index)


def condition(table: Table, options: Options) -> Condition:
    """Return `where`, with what it needs to know about the table."""
    where = Condition.of(options.where)
    dayfirst = options.dayfirst if where.tests else None
    return replace(
        where, dayfirst=dayfirst, numbers=Values(table, options).numbers, coded=table.coded
    )


def with_initial_age(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Add ``initial_age`` from the user's ages for the levels of some column."""
    if (ages := options.initial_age) is None:
        return frame
    by_text = {str(level): age for level, age in ages.items()} if isinstance(ages, Mapping) else {}
    others = [name for name in frame if name not in ("ch", "freq")]
    fitting = [name for name in others if frame[name].astype("str").isin(list(by_text)).all()]
    if len(fitting) != 1 or "initial_age" in frame:
        raise DataError(
            "initial_age must give an age for every level of exactly one column, as in "
            "{'Young': 0, 'Adult': 1}, and the data must not have their own."
        )
    return frame.assign(initial_age=frame[fitting[0]].astype("str").map(by_text))
