"""The mark of each row, as text that tells animals apart exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.record_reader import Unmarked
from bayescr.errors import DataError, listing, quoted
from bayescr.findings.record import Finding, Remedy
from bayescr.io.arguments.columns import ColumnCodes, undeclared_marks
from bayescr.io.log import ReadingLog
from bayescr.io.values.marks import (
    find_placeholders,
    fold_marks,
    is_exact,
    is_unmarked,
    leaving_out_advice,
    real_marks_advice,
    respelling_advice,
    written_in_full,
)
from bayescr.io.values.spreadsheet import ERROR_VALUES, error_value_advice

_SCIENTIFIC = r"\d(?:[.,]\d+[eE]\+?|[eE]\+)\d{1,3}"


@dataclass(frozen=True)
class MarksRead:
    """Every row's mark, and the number of rows of each mark that was not left out."""

    text: pd.Series
    counts: pd.Series
    unmarked: Unmarked
    column_codes: ColumnCodes


@dataclass(frozen=True)
class AnimalsIdentified:
    """The `ids` that became animals, and the whole `column`, with the rows that were left out."""

    ids: pd.Index
    column: pd.Series
    unmarked: Unmarked
    column_codes: ColumnCodes


def read_marks(
    column: pd.Series, unmarked: Unmarked, column_codes: ColumnCodes, log: ReadingLog
) -> tuple[pd.Series, Array]:
    """Return every row's mark as text, and whether the row is of a marked animal."""
    place = cells.place_in(column)
    name = str(column.name)
    if column.dtype.kind == "f":
        inexact = column.abs() >= cells.exact_limit(column.dtype)
        if inexact.any():
            row = int(inexact.argmax())
            raise DataError(
                f"{name} is a floating-point number too large to be exact, so different marks may "
                f"have become one. Read it as text (dtype={{{name!r}: str}}), or give "
                "bayescr.read the file itself.",
                code="lost-digits",
                place=place(row),
            )
    text = cells.exact_text(column)
    marked = ~is_unmarked(text, unmarked)
    if len(marked) and not marked.any():
        raise DataError(
            f"unmarked lists every {name}, so no animal is left. List fewer.", code="no-data"
        )
    if not marked.all():
        gone = listing(map(repr, text[~marked].unique()))
        log.note(
            f"{(~marked).sum():,} rows were left out as unmarked: {gone}.", code="rows-left-out"
        )
    counts = text[marked].value_counts(sort=False)
    ids = counts.index

    def rows_of(found: pd.Index) -> str:
        return cells.faulty_rows(text.isin(found) & marked, place)

    broken = ids[ids.str.lower().isin(ERROR_VALUES)]
    if len(broken):
        raise DataError(
            f"{name} {error_value_advice(broken[0])}", code="error-value", place=rows_of(broken)
        )
    scientific = ids[ids.str.fullmatch(_SCIENTIFIC)]
    if len(scientific):
        rounded = scientific[[not is_exact(mark) for mark in scientific]]
        if len(rounded):
            raise DataError(
                f"{name} is {quoted(rounded[0])}: a spreadsheet has rounded the marks, so "
                "different animals look the same. Go back to the original records, and keep this "
                "column as text.",
                code="lost-digits",
                place=place(int((text == rounded[0]).argmax())),
            )
        digits = {mark: written_in_full(mark) for mark in scientific}
        text = text.mask(text.isin(scientific), text.map(digits))
    blank = ids[ids.str.lower().isin(cells.MISSING)]
    if len(blank):
        words, others = find_placeholders(counts.drop(blank))
        more = undeclared_marks([*others, *words], name, column_codes)
        advice = leaving_out_advice(["", *more] if cells.as_list(unmarked) else [""])
        if more and not cells.as_list(unmarked):
            advice += [
                f" To keep {listing(map(repr, more))}, also ",
                real_marks_advice(more, name, unmarked),
            ]
        raise DataError(
            f"{name} is missing. If it is the mark above, or was lost in copying, enter it. To "
            "leave out animals without a mark, ",
            advice,
            code="missing-mark",
            place=rows_of(blank),
        )
    log.record(MarksRead(text, counts, unmarked, column_codes))
    return text, marked


def refuse_other_spellings(
    unmatched: pd.Series, ringed_ids: pd.Index, place: cells.Place, ask: Callable[[Finding], None]
) -> None:
    """Ask about a recovery whose ring is among `ringed_ids` in another spelling.

    It would otherwise be left out as that of a bird ringed by somebody else.
    """
    reported = pd.Index(unmatched.unique())
    plain = fold_marks(ringed_ids.append(reported))
    ringed = dict(zip(plain, ringed_ids, strict=False))
    pairs = {
        t: ringed[p] for t, p in zip(reported, plain[len(ringed_ids) :], strict=True) if p in ringed
    }
    respelled = unmatched.isin(pairs)
    if respelled.any():
        row = int(respelled.argmax())
        ring = unmatched.iloc[row]
        name = str(unmatched.name)
        question = Finding(
            f"ring {quoted(ring)} is not among those ringed, but {quoted(pairs[ring])} is. If "
            "they are the same, ",
            respelling_advice(name, pairs),
            "; if not, pass ",
            Remedy(accept=["similar-ring"]),
            ".",
            code="similar-ring",
            place=place(row),
        )
        ask(question)
