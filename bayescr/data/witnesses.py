"""Columns that the histories do not use, but that speak against them."""

import re
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells, dates, flags, spellings
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError, listing, quoted

_ACT = "(?:mark|tagg?|ring|band|release)(?:ed|ing)?"
_DONE = "marked|tagged|ringed|banded|released"
_MARKING = re.compile(rf"{_ACT}(?:year|yr|date)|(?:year|yr|date)(?:of|first)?{_ACT}|{_DONE}")
_MARK = "(?:ear|pit|metal)?(?:tag|ring|band|pit|chip|mark|collar|id)(?:id|no|nr|num|number|code)?"
_CHANGE = "(?:old|new|prev|previous|former|orig|original|replaced|replacement|re)"
_OTHER_MARK = re.compile(f"{_CHANGE}{_MARK}|{_MARK}{_CHANGE}")
_PLACE = re.compile(r"(study)?(site|plot|grid|area|colony|population|pond|island)(id|name|code)?")


def doubt_order(
    others: pd.DataFrame,
    animal: Array,
    occasion: Array,
    places: Sequence[str],
    dayfirst: bool | None,
    remarks: Remarks,
) -> None:
    """Question places or sessions that were listed in another order than the dates give."""
    for name in others:
        if not any(map(dates.is_date, cells.exact_text(others[name].head(20)))):
            continue
        text = cells.as_text(cells.exact_text(others[name]))
        known = text.notna().to_numpy()
        try:
            when = dates.parse_dates(text[known], dayfirst, str, Remarks())
        except DataError:
            continue
        rows = pd.DataFrame({"animal": animal[known], "when": when, "at": occasion[known]})
        rows = rows.sort_values(["animal", "when"])
        rows = rows.join(rows.shift().add_suffix("_before"))
        moved = rows[
            (rows["animal"] == rows["animal_before"]) & (rows["when"] > rows["when_before"])
        ]
        moves = moved[["at_before", "at"]].astype(int).value_counts().to_dict()
        usual = [(a, b) for (a, b), n in moves.items() if n > moves.get((b, a), 0)]
        if not (back := [(a, b) for a, b in usual if a > b and moves[a, b] > 1]):
            continue
        earlier = {at: [a for a, b in usual if b == at] for at in range(len(places))}
        try:
            order = (
                f"pass occasions={[places[i] for i in TopologicalSorter(earlier).static_order()]!r}"
            )
        except CycleError:
            order = "correct occasions"
        first, then = (quoted(places[i]) for i in back[0])
        remarks.doubt(
            f"By column {name!r}, animals meet {first} before {then}, but occasions lists them the "
            f"other way round. To follow the dates, {order}; if those are not the dates of the "
            f"captures, pass codes={ {name: {}}!r}."
        )


def marking_columns(names: Iterable[str]) -> list[str]:
    """Return the columns whose headers announce the time of marking."""
    return [name for name in names if _MARKING.fullmatch(cells.key(name))]


def doubt_markings(others: pd.DataFrame, first_year: Array, remarks: Remarks) -> None:
    """Question animals that were marked within the study, but before their first capture."""
    for name in marking_columns(others):
        codes, values = pd.factorize(cells.exact_text(others[name]))
        years = values.str.extract(r"(?<!\d)((?:19|20)\d\d)(?!\d)")[0].to_numpy(float)[codes]
        if (early := (years < first_year) & (years >= np.nanmin(first_year))).any():
            row = int(early.argmax())
            remarks.doubt(
                f"{cells.place_in(others)(row)}: {name} is {values[codes[row]]}, but the animal's "
                f"history begins in {first_year[row]:.0f}. A marking counts only if it is entered "
                "as a capture: add every marking, also of the animals never met again. To begin "
                f"each history at its first recapture, pass codes={ {name: {}}!r}."
            )


def doubt_new_marks(others: pd.DataFrame, mark: pd.Series, remarks: Remarks) -> None:
    """Question animals that got a new mark, and so were read as two."""
    for name in (name for name in others if _OTHER_MARK.fullmatch(cells.key(name))):
        other = cells.exact_text(others[name])
        if other.str.lower().isin(cells.YES | cells.NO | cells.MISSING).all():
            continue
        linked = other.isin(mark).to_numpy() & (other.to_numpy() != mark.to_numpy())
        same: dict[str, set[str]] = {}
        for pair in set(zip(mark[linked], other[linked], strict=True)):
            marks = {*pair}.union(*(same.get(one, ()) for one in pair))
            same |= dict.fromkeys(marks, marks)
        if pairs := {one: min(same[one]) for one in sorted(same) if one != min(same[one])}:
            remarks.doubt(
                f"Column {name!r} links marks such as {listing(map(repr, min(pairs.items())))}, "
                "which were read as different animals. To join them, "
                f"{spellings.joining(str(mark.name), pairs)}; if they do differ, pass "
                f"codes={ {name: {}}!r}."
            )


def doubt_shared_marks(
    others: pd.DataFrame, mark: pd.Series, occasion: Array, remarks: Remarks
) -> None:
    """Question small numbers that are often at two places at once: each place may have its own."""
    names = [name for name in others if _PLACE.fullmatch(cells.key(name))]
    for name in names if names and mark.str.fullmatch(r"\d{1,3}").all() else ():
        places = cells.as_text(others[name]).groupby([mark.to_numpy(), occasion]).nunique()
        twice = places[places > 1].index.unique(0)
        if len(twice) >= max(5, 0.1 * mark.nunique()):
            remarks.doubt(
                f"Marks such as {listing(twice, 3)} are at more than one {name} on one occasion, "
                f"and each was read as one animal. If every {name} has its own numbers, put it "
                f"before the number in the file; if the animals moved, pass codes={ {name: {}}!r}."
            )


def doubt_last_rows(others: pd.DataFrame, animal: Array, occasion: Array, remarks: Remarks) -> None:
    """Question a value after which no animal was met again: in any language, a sign of death."""
    if not (names := [name for name in others if len(cells.levels(others[name], 12)) > 1]):
        return
    rows = pd.DataFrame({"animal": animal, "occasion": occasion})
    span = rows.groupby("animal")["occasion"]
    rows = rows.assign(again=occasion < span.transform("max"), old=occasion > span.transform("min"))
    returning = rows.drop_duplicates().groupby("occasion")["again"].mean().clip(upper=0.9)
    rows["surprise"] = -np.log1p(-rows["occasion"].map(returning))
    for name in names:
        codes, values = pd.factorize(others[name], use_na_sentinel=False)
        open_ended = np.bincount(codes, rows["again"]) > 0
        if open_ended.all() or flags.death_column(others, [name]):
            continue
        sums = rows.assign(code=codes)[~open_ended[codes]].drop_duplicates().groupby("code").sum()
        # By chance, about once in 20,000. A lifelong trait is never first seen at a recapture.
        final = sums.index[(sums["surprise"] > 10) & (sums["old"] > 0)]
        if ends := [cells.spelt(values[code]) for code in final]:
            remarks.doubt(
                f"No animal was met again after its {name} was {listing(map(repr, ends))}. "
                + flags.death_advice(name, {name: ends})
                + flags.FOUND_DEAD
            )
