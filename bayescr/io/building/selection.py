"""What `where` means when an animal has several rows: whole animals, or single captures."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.errors import DataError
from bayescr.io.arguments.columns import Columns
from bayescr.io.arguments.conditions import Condition, scope_of
from bayescr.io.building.covariates import known_values
from bayescr.io.log import ReadingLog
from bayescr.io.values.spreadsheet import header_key, text_or_missing

_SPECIES = re.compile(r"species(code|name)?|spp?|spec|taxon|esp[e\u00e8]ce|art|soort|sex")
_NIGHTS = re.compile(r"(trap)?(night|occasion|occ|visit)")


@dataclass(frozen=True)
class DeathsKept:
    """Dead animals that were kept whether or not one `test` of being seen `holds` for them."""

    where: Condition
    test: Condition
    holds: Array
    names: Sequence[str]


@dataclass(frozen=True)
class SessionsDropped:
    """The `times` of rows whose session was left out, as the tests `of_animals` keep no capture."""

    where: Condition
    of_animals: Condition
    times: pd.Series


def completed_trait(column: pd.Series, animal: Array, log: ReadingLog) -> pd.Series:
    """Fill in a trait such as sex from an animal's other captures.

    Otherwise `where` would drop the captures at which it was not noted.
    """
    text = known_values(column)
    if not text.hasnans or text.nunique() < 2 or (text.groupby(animal).nunique() > 1).any():
        return column
    whole = text.groupby(animal).transform("first")
    filled = (whole.notna() & text.isna()).sum()
    if filled:
        log.note_of_column(
            "For where, an unknown value came from another capture for {}.",
            f"{column.name} ({filled:,} rows)",
            code="covariate-rule",
        )
    return cells.exact_text(column).mask(whole.notna(), whole)


def known_at_death(frame: pd.DataFrame, names: Collection[str], died: Array) -> list[str]:
    """Return the columns, such as a cause of death, that no row of a live animal fills."""
    return [n for n in names if died.any() and known_values(frame[n][~died]).isna().all()]


def among_live_and_dead(
    where: Condition,
    frame: pd.DataFrame,
    columns: Columns,
    died: Array,
    animal: Array,
    roles: Mapping[str, str],
    log: ReadingLog,
) -> Array:
    """Say which rows to keep, where a test applies only to the kind of row that has its columns."""
    met = np.ones(len(frame), bool)
    excused = np.zeros(len(frame), bool)
    # Taken together, the tests refuse only the faulty cells in rows that they would keep.
    where.holds(frame, columns)
    for one in (replace(where.without_questions(), tests=(test,)) for test in where.tests):
        names = one.found_in(columns)
        holds = one.holds(frame, columns)
        fates = known_at_death(frame, names, died)
        # Every row needs a mark and a time, so a test of those judges a death like any other row.
        is_of_any_row = any(roles.get(name) in ("id", "time") for name in names)
        if fates == names and not is_of_any_row:
            holds |= ~died
        elif not (fates or is_of_any_row):
            blank = died & frame[names].apply(text_or_missing).isna().any(axis=1).to_numpy()
            if all(roles.get(name) == "seen" for name in names) and not scope_of(one.tests[0]):
                log.record(DeathsKept(where, one, holds[died & ~blank], names))
                blank = died  # Whether an animal was seen alive says nothing about its recovery.
            excused = excused | blank
            holds = holds | blank
        met &= holds
    # A death that a test cannot judge goes the way of its animal. One never marked stays.
    met &= ~(excused & np.isin(animal, np.setdiff1d(animal[~died], animal[met & ~died])))
    if not met.any():
        raise DataError(
            "no row meets the condition. Check its values.", code="no-data", place="where"
        )
    where.record(frame, columns, met, log)
    if not met.all():
        live = (~met & ~died).sum()
        dead = (~met & died).sum()
        log.note(f"where left out {live:,} live rows and {dead:,} deaths.", code="rows-left-out")
    return met


def survey_rows(
    where: Condition,
    frame: pd.DataFrame,
    columns: Columns,
    time: str,
    in_sessions: bool,
    log: ReadingLog,
) -> Array:
    """Say which rows show that traps were open: in a session, those of other species do too."""
    where = where.without_questions()
    kept = where.holds(frame, columns)
    if not (in_sessions or _NIGHTS.fullmatch(header_key(time))):
        return kept
    others = Columns([n for n in frame if not _SPECIES.fullmatch(header_key(n))], columns.former)
    of_traps, of_animals = where.split(others)
    shown = of_traps.holds(frame, columns)
    if not in_sessions:
        return shown
    met = frame[time].isin(frame[time][kept]).to_numpy()
    log.record(SessionsDropped(where, of_animals, frame[time][shown & ~met]))
    return shown & met


def chosen_at_marking(
    where: Condition,
    frame: pd.DataFrame,
    columns: Columns,
    animal: Array,
    when: Array,
    log: ReadingLog,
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
        raise DataError(
            "no row meets the condition at a first capture. Check its values.",
            code="no-data",
            place="where",
        )
    where.record(marking, columns, met, log)
    chosen[order] = met[inverse]
    gone = len(np.unique(animal[~chosen]))
    if gone:
        log.note(
            f"where left out {gone:,} of {len(first):,} animals by their first capture.",
            code="rows-left-out",
        )
    return chosen
