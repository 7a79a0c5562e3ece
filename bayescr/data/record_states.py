"""From the state noted at each capture to one state for each animal and occasion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.legend import Legend, Usage, doubt_slips
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError, listing, quoted

_RULES = ("first", "last")


@dataclass(frozen=True)
class Captures:
    """Each live capture's animal and occasion, in order of time, and the animals' marks."""

    animal: Array
    occasion: Array
    ids: pd.Index
    n_occasions: int


def missed(column: pd.Series, legend: Legend, remarks: Remarks) -> Array:
    """Say which rows have a state that `codes` declares to be no capture."""
    codes = [old for old, new in legend.codes.items() if new == "0"]
    found = cells.exact_text(column).isin(codes).to_numpy()
    if found.any():
        remarks.note(f"{found.sum():,} rows are no captures, as codes says of {listing(codes)}.")
    return found


def _codes(column: pd.Series, legend: Legend) -> pd.Series:
    """Return each row's state, after refusing values that are none."""
    name, place, text = str(column.name), cells.place_in(column), cells.exact_text(column)
    codes = text.map({value: legend.codes.get(value, value) for value in text.unique()})
    for code in codes.unique():
        folded = "" if code in (legend.names or ()) else code.lower()
        # "none" may well be a state, as of an infection.
        blank = code not in (legend.names or ()) and folded in cells.MISSING - {"none"}
        if not (blank or code == "0" or folded in cells.ERRORS or legend.lacks(code)):
            continue
        row = int((codes == code).argmax())
        at, value = f"{place(row)}: {name}", text.iloc[row]
        if folded in cells.ERRORS:
            raise DataError(f"{at} {cells.error_remedy(code)}")
        if blank:
            raise DataError(
                f"{at} is missing. Enter it, since a capture left out would count as a miss. If "
                f"it is not known, pass codes={ {name: {value: 'unknown'}}!r} and use Multievent."
            )
        if code == "0":
            numbers = [found for found in codes.unique() if found.isdecimal()]
            named = {number: f"s{number}" for number in sorted(numbers)}
            raise DataError(
                f"{at} is 0, which in a history means missed. If it is a state, give the states "
                f"other names, as in codes={ {name: named}!r}. If these rows are no captures, "
                f"pass codes={ {'0': '0'}!r}."
            )
        raise DataError(f"{at} is {legend.unknown(code)}")
    return codes


def events_by_state(
    column: pd.Series,
    captures: Captures,
    legend: Legend,
    rules: dict[str, str],
    remarks: Remarks,
) -> tuple[Array, dict[str, str]]:
    """Return each animal's states by occasion, numbered from 1, and the name of each code.

    `rules` are those that the user gave in `conflicts`, by column.
    """
    name, place, codes = str(column.name), cells.place_in(column), _codes(column, legend)
    animal, n = captures.animal, captures.n_occasions
    cell = animal * n + captures.occasion
    rule = rules.get(name, "error")
    if rule not in ("error", *_RULES):
        raise DataError(f"conflicts: the rule for the state {name} must be 'first' or 'last'.")
    chosen = ~pd.Index(cell).duplicated("last" if rule == "last" else "first")
    letters, states = legend.letters(codes[chosen].unique())
    number = pd.Index(list(letters)).get_indexer(codes) + 1
    events = np.zeros((len(captures.ids), n), np.uint8)
    events.flat[cell[chosen]] = number[chosen]
    if len(other := np.flatnonzero(events.flat[cell] != number)):
        if rule == "error":
            rows = np.flatnonzero(cell == cell[other[0]]).tolist()
            seen = listing(f"{codes.iloc[row]} ({place(row)})" for row in rows)
            first, last = ({**rules, name: which} for which in _RULES)
            raise DataError(
                f"Animal {quoted(captures.ids[animal[other[0]]])} has more than one {name} within "
                f"an occasion: {seen}. Correct it, or say which counts: conflicts={first!r} or "
                f"conflicts={last!r}."
            )
        remarks.note(
            f"{len(np.unique(cell[other])):,} times, an animal had several states within an "
            f"occasion. The {rule} counts, by time and then by the order of the rows."
        )

    def line(which: int) -> str:
        rows = np.flatnonzero(animal == which)
        return place(int(rows[np.bincount(number)[number[rows]].argmin()]))

    doubt_slips(Usage(list(states.values()), events, np.ones(len(events)), line), legend, remarks)
    return events, states
