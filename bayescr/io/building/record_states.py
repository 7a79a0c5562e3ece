"""From the state noted at each capture to one state for each animal and occasion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.cells import Location
from bayescr.errors import DataError, listing, quoted
from bayescr.findings.record import Remedy
from bayescr.io.arguments.legend import Legend
from bayescr.io.log import ReadingLog
from bayescr.io.values.spreadsheet import ERROR_VALUES, error_value_advice

_RULES = ("first", "last")


@dataclass(frozen=True)
class StateUsage:
    """Where the states are met: by row and occasion, each one's number from 1.

    `animals` is the number of animals in each row.
    """

    names: list[str]
    events: Array
    animals: Array
    place: cells.Place
    legend: Legend


@dataclass(frozen=True)
class Captures:
    """Each live capture's animal and occasion, in order of time, and the animals' marks."""

    animal: Array
    occasion: Array
    ids: pd.Index
    n_occasions: int


def declared_misses(column: pd.Series, legend: Legend, log: ReadingLog) -> Array:
    """Say which rows have a state that `codes` declares to be no capture."""
    codes = [old for old, new in legend.codes.items() if new == "0"]
    found = cells.exact_text(column).isin(codes).to_numpy()
    if found.any():
        log.show(column[found], "missed")
        log.note(
            f"{found.sum():,} rows are no captures, as codes says of {listing(codes)}.",
            code="rows-left-out",
        )
    return found


def _codes(column: pd.Series, legend: Legend) -> pd.Series:
    """Return each row's state, after refusing values that are none."""
    name = str(column.name)
    place = cells.place_in(column)
    text = cells.exact_text(column)
    codes = text.map({value: legend.codes.get(value, value) for value in text.unique()})
    for code in codes.unique():
        folded = "" if code in (legend.names or ()) else code.lower()
        # "none" may well be a state, as of an infection.
        blank = code not in (legend.names or ()) and folded in cells.MISSING - {"none"}
        if not (blank or code == "0" or folded in ERROR_VALUES or legend.lacks(code)):
            continue
        row = int((codes == code).argmax())
        rows = cells.faulty_rows(codes == code, place)
        value = text.iloc[row]
        if folded in ERROR_VALUES:
            raise DataError(f"{name} {error_value_advice(code)}", code="error-value", place=rows)
        if blank:
            raise DataError(
                f"{name} is missing. Enter it, since a capture left out would count as a miss. If "
                "it is not known, pass ",
                Remedy(codes={name: {value: "unknown"}}),
                " and use Multievent.",
                code="missing-value",
                place=rows,
            )
        if code == "0":
            numbers = [found for found in codes.unique() if found.isdecimal()]
            named = {number: f"s{number}" for number in sorted(numbers)}
            raise DataError(
                f"{name} is 0, which in a history means missed. If it is a state, give the states "
                "other names, as in ",
                Remedy(codes={name: named}),
                ". If these rows are no captures, pass ",
                Remedy(codes={"0": "0"}),
                ".",
                code="unknown-code",
                place=place(row),
            )
        if legend.lacks(code):
            raise DataError(f"{name} is {legend.unknown(code)}", code="unknown-code", place=rows)
    return codes


def events_by_state(
    column: pd.Series,
    captures: Captures,
    legend: Legend,
    rules: dict[str, str],
    log: ReadingLog,
) -> tuple[Array, dict[str, str]]:
    """Return each animal's states by occasion, numbered from 1, and the name of each code.

    `rules` are those that the user gave in `conflicts`, by column.
    """
    name = str(column.name)
    place = cells.place_in(column)
    codes = _codes(column, legend)
    animal = captures.animal
    n = captures.n_occasions
    cell = animal * n + captures.occasion
    rule = rules.get(name, "error")
    if rule not in ("error", *_RULES):
        raise DataError(
            f"the rule for the state {name} must be 'first' or 'last'.",
            code="bad-argument",
            place="conflicts",
        )
    chosen = ~pd.Index(cell).duplicated("last" if rule == "last" else "first")
    letters, states = legend.letters(codes[chosen].unique())
    number = pd.Index(list(letters)).get_indexer(codes) + 1
    events = np.zeros((len(captures.ids), n), np.uint8)
    events.flat[cell[chosen]] = number[chosen]
    other = np.flatnonzero(events.flat[cell] != number)
    if len(other):
        if rule == "error":
            rows = np.flatnonzero(cell == cell[other[0]]).tolist()
            seen = listing(f"{codes.iloc[row]} ({place(row)})" for row in rows)
            first, last = ({**rules, name: which} for which in _RULES)
            raise DataError(
                f"Animal {quoted(captures.ids[animal[other[0]]])} has more than one {name} within "
                "an occasion: ",
                Location(seen),
                ". Correct it, or say which counts: ",
                Remedy(conflicts=first),
                " or ",
                Remedy(conflicts=last),
                ".",
                code="conflicting-values",
            )
        log.note(
            f"{len(np.unique(cell[other])):,} times, an animal had several states within an "
            f"occasion. The {rule} counts, by time and then by the order of the rows.",
            code="captures-merged",
        )

    def line(which: int) -> str:
        rows = np.flatnonzero(animal == which)
        return place(int(rows[np.bincount(number)[number[rows]].argmin()]))

    log.record(StateUsage(list(states.values()), events, np.ones(len(events)), line, legend))
    return events, states
