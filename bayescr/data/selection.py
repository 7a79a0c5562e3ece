"""What `where` means when an animal has several rows: whole animals, or single captures."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells, covariates, marks
from bayescr.data.columns import Columns
from bayescr.data.conditions import AT_CAPTURE, AT_MARKING, Condition, scope_of
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError, listing

# A test on these sets the study's period, and is meant to cut histories short.
_PERIOD = re.compile(r"(capture|cap)?(year|yr|month|day|date|season|session|occasion|period|week)")
_SPECIES = re.compile(r"species(code|name)?|spp?|spec|taxon|esp[e\u00e8]ce|art|soort|sex")
_NIGHTS = re.compile(r"(trap)?(night|occasion|occ|visit)")


def animals_of(column: pd.Series, unmarked: marks.Unmarked) -> Array:
    """Number the animals; each row without a mark is one of its own."""
    mark = cells.exact_text(column)
    real = cells.as_text(mark).notna().to_numpy() & ~marks.left_out(mark, unmarked)
    return np.where(real, pd.factorize(mark)[0], -1 - np.arange(len(mark)))


def lifelong(column: pd.Series, animal: Array, remarks: Remarks) -> pd.Series:
    """Complete a trait such as sex, lest `where` drop the captures at which it was not noted."""
    text = covariates.known_values(column)
    if not text.hasnans or text.nunique() < 2 or (text.groupby(animal).nunique() > 1).any():
        return column
    whole = text.groupby(animal).transform("first")
    if filled := (whole.notna() & text.isna()).sum():
        remarks.note(f"For where, {column.name} came from another capture in {filled:,} rows.")
    return cells.exact_text(column).mask(whole.notna(), whole)


def known_at_death(frame: pd.DataFrame, names: Collection[str], died: Array) -> list[str]:
    """Return the columns, such as a cause of death, that no row of a live animal fills."""
    return [
        n for n in names if died.any() and covariates.known_values(frame[n][~died]).isna().all()
    ]


def among_live_and_dead(
    where: Condition,
    frame: pd.DataFrame,
    columns: Columns,
    died: Array,
    animal: Array,
    seen: Collection[str],
    remarks: Remarks,
) -> Array:
    """Say which rows to keep, where a test applies only to the kind of row that has its columns."""
    met, excused = np.ones(len(frame), bool), np.zeros(len(frame), bool)
    for one in (replace(where, tests=(test,)) for test in where.tests):
        names, holds = one.found_in(columns), one.holds(frame, columns)
        if (fates := known_at_death(frame, names, died)) == names:
            holds |= ~died
        elif not fates:
            blank = died & frame[names].apply(cells.as_text).isna().any(axis=1).to_numpy()
            if set(names) <= set(seen) and not scope_of(one.tests[0]):
                _doubt_unseen_deaths(where, one, holds[died & ~blank], names, remarks)
                blank = died  # Whether an animal was seen alive says nothing about its recovery.
            excused, holds = excused | blank, holds | blank
        met &= holds
    # A death that a test cannot judge goes the way of its animal. A stranger's stays, to be named.
    met &= ~(excused & np.isin(animal, np.setdiff1d(animal[~died], animal[met & ~died])))
    if not met.any():
        raise DataError("where: no row meets the condition. Check its values.")
    where.doubt_fillers(frame, columns, met, remarks)
    if not met.all():
        gone = (~met & ~died).sum(), (~met & died).sum()
        remarks.note("where left out {:,} live rows and {:,} deaths.".format(*gone))
    return met


def _doubt_unseen_deaths(
    where: Condition, test: Condition, holds: Array, names: Sequence[str], remarks: Remarks
) -> None:
    if holds.any() and not holds.all() and not all(map(where.coded.settles, names)):
        remarks.doubt(
            f"where kept {(~holds).sum():,} rows of dead animals that fail its test of "
            f"{listing(names)}, though others pass. If these were not found then, pass "
            f"where={where.scoped(test.tests, AT_CAPTURE)!r}; if they were, "
            f"codes={ {name: {} for name in names}!r}."
        )


def surveys(
    where: Condition,
    frame: pd.DataFrame,
    columns: Columns,
    time: str,
    in_sessions: bool,
    remarks: Remarks,
) -> Array:
    """Say which rows show that traps were open: in a session, those of other species do too."""
    kept = where.holds(frame, columns)
    if not (in_sessions or _NIGHTS.fullmatch(cells.key(time))):
        return kept
    others = Columns([n for n in frame if not _SPECIES.fullmatch(cells.key(n))], columns.former)
    of_traps, of_animals = where.split(others)
    shown = of_traps.holds(frame, columns)
    if not in_sessions:
        return shown
    met = frame[time].isin(frame[time][kept]).to_numpy()
    empty = cells.as_text(cells.exact_text(frame[time][shown & ~met])).dropna().unique()
    if len(empty) and (tests := [test for test in of_animals.tests if not scope_of(test)]):
        remarks.doubt(
            f"where keeps no capture in {time} {listing(empty)}, so that was left out as if no "
            "traps were open. If these animals could have been caught then, pass "
            f"where={where.scoped(tests, AT_MARKING)!r}; if not, "
            f"where={where.scoped(tests, AT_CAPTURE)!r}."
        )
    return shown & met


def doubt_partial_animals(
    where: Condition,
    frame: pd.DataFrame,
    columns: Columns,
    traits: Collection[str],
    animal: Array,
    died: Array,
    remarks: Remarks,
) -> None:
    """Question tests on `traits` that keep some of an animal's rows and drop others."""
    traits = [name for name in traits if not _PERIOD.fullmatch(cells.key(name))]
    suspects = [
        test
        for test in where.tests
        if scope_of(test) is None
        and set(replace(where, tests=(test,)).found_in(columns)) & set(traits)
    ]
    if not suspects:
        return
    others = [t for t in where.tests if t not in suspects and scope_of(t) != AT_MARKING]
    captures = replace(where, tests=tuple(others)).holds(frame, columns)
    cutting, cut = [], np.array([], int)
    for test in suspects:
        one = replace(where, tests=(test,))
        met, rows = one.holds(frame, columns), captures.copy()
        # A death is cut off from its animal only if the test can judge it.
        rows[died] = frame[one.found_in(columns)][died].apply(cells.as_text).notna().all(axis=1)
        if len(both := np.intersect1d(animal[rows & met], animal[rows & ~met])):
            cutting.append(test)
            cut = np.union1d(cut, both)
    if cutting:
        names = replace(where, tests=tuple(cutting)).found_in(columns)
        remarks.doubt(
            f"where keeps only some of the records of {len(cut):,} animals, as {listing(names)} "
            "varies within them, and the others count as misses. To choose whole animals by their "
            f"first capture, pass where={where.scoped(cutting, AT_MARKING)!r}; to leave out single "
            f"captures, where={where.scoped(cutting, AT_CAPTURE)!r}."
        )


def doubt_nameless(
    gone: pd.DataFrame, id: str, traits: Sequence[str], unmarked: marks.Unmarked, remarks: Remarks
) -> None:
    """Question rows that `where` left out, but that may go on from the row above."""
    if not traits:
        return
    gone = gone[marks.stand_ins(gone[id]) & ~marks.left_out(cells.exact_text(gone[id]), unmarked)]
    if len(gone := gone[gone[list(traits)].apply(marks.stand_ins).all(axis=1)]):
        blank = cells.as_text(gone[id]).hasnans
        remarks.doubt(
            f"{cells.place_in(gone)(0)}: where left out {len(gone):,} rows that have no {id} or "
            f"{listing(traits)} of their own. If they are of the animal above, enter its values, "
            "or its recaptures are lost." + " If they are of no animal, pass unmarked=['']." * blank
        )


def chosen_at_marking(
    where: Condition,
    frame: pd.DataFrame,
    columns: Columns,
    animal: Array,
    when: Array,
    remarks: Remarks,
) -> Array:
    """Say which rows are of animals whose first row meets the tests in ``at_marking``."""
    order = np.argsort(when, kind="stable")
    _, first, inverse = np.unique(animal[order], return_index=True, return_inverse=True)
    chosen = np.empty(len(frame), bool)
    marking = frame.iloc[order[first]]
    try:
        met = where.holds(marking, columns)
    except DataError:  # A level that the test names may occur only at recaptures.
        met = where.holds(frame, columns)[order[first]]
    if not met.any():
        raise DataError("where: no row meets the condition at a first capture. Check its values.")
    where.doubt_fillers(marking, columns, met, remarks)
    chosen[order] = met[inverse]
    if gone := len(np.unique(animal[~chosen])):
        remarks.note(f"where left out {gone:,} of {len(first):,} animals by their first capture.")
    return chosen
