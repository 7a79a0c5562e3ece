"""One value of each covariate for each animal."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.cells import Location
from bayescr.data.record_reader import Conflicts
from bayescr.errors import DataError, listing, quoted, unknown
from bayescr.findings.record import Remedy
from bayescr.io.arguments.columns import Columns
from bayescr.io.arguments.options import Options
from bayescr.io.log import ReadingLog
from bayescr.io.values.spreadsheet import text_or_missing

_RULES = ("error", "marking", "first", "last", "majority", "mean", "missing", "each")
_UNKNOWN_SEX = ("u", "unk", "unknown", "undetermined", "unsexed")


@dataclass(frozen=True)
class TraitsGathered:
    """Columns that were reduced to one value per animal, with each row's animal and occasion."""

    table: pd.DataFrame
    animal: Array
    occasion: Array
    conflicts: Conflicts
    columns: Columns


def means_unknown(text: pd.Series) -> pd.Series:
    """Say which values mean 'unknown'. Elsewhere than among sexes, U may well be a real level."""
    return text.str.lower().isin(_UNKNOWN_SEX if str(text.name).lower() == "sex" else ["unknown"])


def known_values(column: pd.Series) -> pd.Series:
    """Return text, in which values that are missing or mean 'unknown' are NaN."""
    text = text_or_missing(cells.exact_text(column))
    return text.mask(means_unknown(text))


def conflict_rules(names: Iterable[str], conflicts: Conflicts, columns: Columns) -> dict[str, str]:
    """Return the rule in `conflicts` for each of these columns, and for any that it names."""
    rules = dict.fromkeys(names, conflicts if isinstance(conflicts, str) else "error")
    if not isinstance(conflicts, str):
        rules |= {columns.find(name, "conflicts"): rule for name, rule in conflicts.items()}
    for rule in [conflicts] if isinstance(conflicts, str) else rules.values():
        if rule not in _RULES:
            raise DataError(unknown("rule", rule, _RULES), code="unknown-name", place="conflicts")
    return rules


def per_animal(
    table: pd.DataFrame,
    animal: Array,
    ids: pd.Index,
    conflicts: Conflicts,
    columns: Columns,
    log: ReadingLog,
    offer_state: bool = False,
    times: pd.Categorical | None = None,
) -> pd.DataFrame:
    """Reduce covariates, whose rows are in order of capture, to one row for each animal.

    With the rows' `times`, a covariate may instead become a column for each occasion.
    """
    rules = conflict_rules(table, conflicts, columns)
    place = cells.place_in(table)
    # One rule for all columns would replace those that were given for some.
    values: dict[str, pd.Series] = {}
    alone = not isinstance(conflicts, str)
    for name in table:
        column = table[name].reset_index(drop=True)
        if rules[name] == "each":
            values |= _by_occasion(column, animal, times, log)
            continue
        try:
            values[name] = _one_value(column, animal, ids, rules[name], place, alone, log)
        except DataError as error:
            if not (offer_state and rules[name] == "error" and column.nunique() <= 12):
                raise
            raise error.continued(
                " If it is the animal's state, pass ", Remedy(state=name), "."
            ) from None
    return pd.DataFrame(values, index=range(len(ids)))


def _by_occasion(
    values: pd.Series, animal: Array, times: pd.Categorical | None, log: ReadingLog
) -> dict[str, pd.Series]:
    """Keep the measurements of every capture, in columns such as ``mass_2019``."""
    name = str(values.name)
    if times is None or not pd.api.types.is_numeric_dtype(values):
        raise DataError(
            f"The rule 'each' needs numbers, in records of captures without sessions. Give {name} "
            "another rule, and 'each' only to its own column, as in {'mass': 'each'}.",
            code="bad-argument",
            place="conflicts",
        )
    grouped = values.astype(float).groupby([animal, times.codes])
    log.note_of_column("Each occasion has a column for {}.", name, code="covariate-rule")
    if (grouped.nunique() > 1).any():
        text = "Several values on one occasion were averaged for {}."
        log.note_of_column(text, name, code="covariate-rule")
    table = grouped.mean().unstack().reindex(columns=range(len(times.categories)))
    return {f"{name}_{label(time)}": table[t] for t, time in enumerate(times.categories.tolist())}


def _one_value(
    values: pd.Series,
    animal: Array,
    ids: pd.Index,
    rule: str,
    place: cells.Place,
    alone: bool,
    log: ReadingLog,
) -> pd.Series:
    """Reduce one covariate by its `rule`. `alone` makes any advice name just this column."""
    name = str(values.name)
    if not pd.api.types.is_numeric_dtype(values):
        values = text_or_missing(values)
        if rule == "mean":
            raise DataError(
                f"{name} is text and has no mean. Give it another rule.",
                code="bad-argument",
                place="conflicts",
            )
        unsure = means_unknown(values)
        if rule != "marking" and unsure.any():
            known = values.mask(unsure).groupby(animal).transform("count") > 0
            values = values.mask(unsure & known)
    if rule == "marking":
        log.note_of_column("The value at marking was kept for {}.", name, code="covariate-rule")
        return values.iloc[np.unique(animal, return_index=True)[1]].reset_index(drop=True)
    grouped = values.groupby(animal)
    differs = grouped.nunique() > 1
    filled = ((grouped.count() > 0) & (grouped.count() < grouped.size())).sum()
    if filled:
        log.note_of_column(
            "An unknown value came from another capture for {}. For the value at marking alone, "
            "the rule in conflicts is 'marking'.",
            f"{name} ({filled:,} animals)",
            code="covariate-rule",
        )
    if not differs.any():
        return grouped.first()
    if rule == "error":
        rows = np.flatnonzero((animal == differs.idxmax()) & values.notna()).tolist()
        seen = listing(f"{label(values.iloc[row])} ({place(row)})" for row in rows)
        marking = {name: "marking"} if alone else "marking"
        raise DataError(
            f"Animal {quoted(ids[differs.idxmax()])} has more than one {name}: ",
            Location(seen),
            ". If it is measured at each capture, pass ",
            Remedy(conflicts=marking),
            " for the values at marking, or the rule 'each' to keep them all. If it is a "
            "slip, correct it or pass ",
            Remedy(conflicts={name: "majority"}),
            " (or 'first', 'last', 'mean', 'missing'). If two animals share the mark, give each "
            "its own. To leave the column out, list the others in covariates.",
            code="conflicting-values",
        )
    log.note_of_column(
        f"Values differ within animals, and the rule {rule!r} chose one, for {{}}.",
        f"{name} (animals {listing(ids[differs], 5)})",
        code="covariate-rule",
    )
    if rule == "majority":
        return grouped.agg(lambda v: v.mode().iloc[0] if len(v.mode()) == 1 else np.nan)
    return grouped.first().mask(differs) if rule == "missing" else grouped.agg(rule)


def with_initial_age(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Add ``initial_age`` from the user's ages for the levels of some column."""
    ages = options.initial_age
    if ages is None:
        return frame
    by_text = {str(level): age for level, age in ages.items()} if isinstance(ages, Mapping) else {}
    others = [name for name in frame if name not in ("ch", "freq")]
    fitting = [name for name in others if frame[name].astype("str").isin(list(by_text)).all()]
    if len(fitting) != 1 or "initial_age" in frame:
        raise DataError(
            "initial_age must give an age for every level of exactly one column, as in {'Young': "
            "0, 'Adult': 1}, and the data must not have their own.",
            code="bad-argument",
        )
    return frame.assign(initial_age=frame[fitting[0]].astype("str").map(by_text))
