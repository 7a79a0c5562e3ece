"""One error for all the faulty rows of a table, when they have faults of several kinds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.cells import Location
from bayescr.errors import DataError, others_like
from bayescr.findings.record import Finding, Wording, about_rows


class Fault(NamedTuple):
    """Which `rows` have a fault, and its `cause` in one, worded to follow that row's name."""

    rows: Array
    cause: Callable[[int], Wording]


def refuse_faults(faults: Sequence[Fault], place: cells.Place, code: str) -> None:
    """Refuse the rows that have any of the faults. Each row is named under its first."""
    named = np.zeros(len(faults[0].rows), bool)
    parts: list[Wording] = []
    for fault in faults:
        rows = fault.rows & ~named
        if not rows.any():
            continue
        if parts:
            parts.append("\n")
        first = int(rows.argmax())
        others = others_like(cells.faulty_rows(rows, place))
        parts.append([Location(place(first)), fault.cause(first), others])
        named |= rows
    if not parts:
        return
    every = cells.faulty_rows(named, place)
    if len(parts) > 1:
        parts.append(f"\nTogether, {every.total:,} rows cannot be used.")
    raise DataError.of(about_rows(Finding(parts, code=code), every))
