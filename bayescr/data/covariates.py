"""One value of each covariate for each animal, and the doubts that its values raise."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.columns import Columns
from bayescr.data.marks import is_id_header
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError, listing, quoted, unknown

type Conflicts = str | Mapping[str, str]

RESERVED = ("ch", "freq", "id")
_RULES = ("error", "marking", "first", "last", "majority", "mean", "missing")
_UNKNOWN_SEX = ("u", "unk", "unknown", "undetermined", "unsexed")
FILLERS = (-9999, -999, -99, 999, 9999)
_NEAR_FILLERS = (-99.9, -9.9, -9, -1, 0, 99, 99.9, 999.9)


def undecided(text: pd.Series) -> pd.Series:
    """Say which values mean 'unknown'. Elsewhere than among sexes, U may well be a real level."""
    return text.str.lower().isin(_UNKNOWN_SEX if str(text.name).lower() == "sex" else ["unknown"])


def known_values(column: pd.Series) -> pd.Series:
    """Return text, in which values that are missing or mean 'unknown' are NaN."""
    text = cells.as_text(cells.exact_text(column))
    return text.mask(undecided(text))


def rules_for(names: Iterable[str], conflicts: Conflicts, columns: Columns) -> dict[str, str]:
    """Return the rule in `conflicts` for each of these columns, and for any that it names."""
    rules = dict.fromkeys(names, conflicts if isinstance(conflicts, str) else "error")
    if not isinstance(conflicts, str):
        rules |= {columns.find(name, "conflicts"): rule for name, rule in conflicts.items()}
    for rule in [conflicts] if isinstance(conflicts, str) else rules.values():
        if rule not in _RULES:
            raise DataError("conflicts: " + unknown("rule", rule, _RULES))
    return rules


def doubt_learnt_later(
    table: pd.DataFrame,
    animal: Array,
    occasion: Array,
    conflicts: Conflicts,
    columns: Columns,
    remarks: Remarks,
) -> None:
    """Question values that are unknown at marking and known later, which only survivors have."""
    rules = rules_for(table, conflicts, columns)
    chosen = {} if isinstance(conflicts, str) else rules_for((), conflicts, columns)
    late, marking = {}, None
    for name in table:
        if rules[name] in ("marking", "first") or chosen.get(name, "error") != "error":
            continue
        codes, values = pd.factorize(table[name], use_na_sentinel=False)
        known = known_values(pd.Series(values, name=name)).notna().to_numpy()[codes]
        if known.all():
            continue
        if marking is None:
            marking = occasion == pd.Series(occasion).groupby(animal).transform("min").to_numpy()
        if count := len(np.setdiff1d(animal[known], animal[known & marking])):
            late[name] = count
    if late:
        others = {name: rule for name, rule in rules.items() if rule != "error"}
        fill = {name: others.get(name, "first") for name in late}
        counts = listing(f"{name} ({count:,})" for name, count in late.items())
        remarks.doubt(
            f"For some animals, a value unknown at marking was taken from a recapture: {counts}. "
            "Only survivors get one, so survival comes out too high where it is known and too low "
            f"where it is not. Pass conflicts={others | dict.fromkeys(late, 'marking')!r} for the "
            f"value at marking; or to use the later one all the same, conflicts={others | fill!r}."
        )


def per_animal(
    table: pd.DataFrame,
    animal: Array,
    ids: pd.Index,
    conflicts: Conflicts,
    columns: Columns,
    remarks: Remarks,
    offer_state: bool = False,
) -> pd.DataFrame:
    """Reduce covariates, whose rows are in order of capture, to one row for each animal."""
    rules = rules_for(table, conflicts, columns)
    place = cells.place_in(table)
    # One rule for all columns would replace those that were given for some.
    values, alone = {}, not isinstance(conflicts, str)
    for name in table:
        column = table[name].reset_index(drop=True)
        try:
            values[name] = _one_value(column, animal, ids, rules[name], place, alone, remarks)
        except DataError as error:
            if not (offer_state and rules[name] == "error" and column.nunique() <= 12):
                raise
            raise DataError(f"{error} If it is the animal's state, pass state={name!r}.") from None
    return pd.DataFrame(values, index=range(len(ids)))


def _one_value(
    values: pd.Series,
    animal: Array,
    ids: pd.Index,
    rule: str,
    place: cells.Place,
    alone: bool,
    remarks: Remarks,
) -> pd.Series:
    name = values.name
    if not pd.api.types.is_numeric_dtype(values):
        values = cells.as_text(values)
        if rule == "mean":
            raise DataError(f"conflicts: {name} is text and has no mean. Give it another rule.")
        if rule != "marking" and (unsure := undecided(values)).any():
            known = values.mask(unsure).groupby(animal).transform("count") > 0
            values = values.mask(unsure & known)
    if rule == "marking":
        remarks.note(f"{name} is as it was at marking.")
        return values.iloc[np.unique(animal, return_index=True)[1]].reset_index(drop=True)
    grouped = values.groupby(animal)
    differs = grouped.nunique() > 1
    if filled := ((grouped.count() > 0) & (grouped.count() < grouped.size())).sum():
        remarks.note(
            f"{name}: for {filled:,} animals, an unknown value came from another capture. For "
            "the value at marking alone, the rule in conflicts is 'marking'."
        )
    if not differs.any():
        return grouped.first()
    if rule == "error":
        rows = np.flatnonzero((animal == differs.idxmax()) & values.notna()).tolist()
        seen = listing(f"{label(values.iloc[row])} ({place(row)})" for row in rows)
        marking = {name: "marking"} if alone else "marking"
        raise DataError(
            f"Animal {quoted(ids[differs.idxmax()])} has more than one {name}: {seen}. If it is "
            f"measured at each capture, pass conflicts={marking!r} for the values at marking. If "
            f"it is a slip, correct it or pass conflicts={ {name: 'majority'}!r} (or 'first', "
            "'last', 'mean', 'missing'). If two animals share the mark, give each its own. "
            "To leave the column out, list the others in covariates."
        )
    remarks.note(f"{name} differs within animals {listing(ids[differs])}; rule: {rule}.")
    if rule == "majority":
        return grouped.agg(lambda v: v.mode().iloc[0] if len(v.mode()) == 1 else np.nan)
    return grouped.first().mask(differs) if rule == "missing" else grouped.agg(rule)


def _stray_fillers(column: pd.Series) -> list[str]:
    """Find values such as -9 or 99.9 that lie far outside a measurement's spread."""
    filler = column.isin([*FILLERS, *_NEAR_FILLERS])
    if not 0 < filler.mean() < 0.5 or (rest := column[~filler]).nunique() < 10:
        return []
    low, high, sd = rest.min(), rest.max(), rest.std()
    values = column[filler].unique()
    return [cells.spelt(value) for value in values if not low - 4 * sd < value < high + 4 * sd]


def doubt_values(column: pd.Series, remarks: Remarks) -> None:
    """Question a covariate's values where they would silently make a wrong model."""
    name = str(column.name)
    if is_id_header(name) or column.dtype == bool:
        return
    mended: Mapping[str, str] = {}
    if column.dtype.kind in "iuf":
        filler = column.isin(FILLERS)
        if filler.any() and column[filler].abs().min() > 3 * column[~filler].abs().max() > 0:
            mended = dict.fromkeys(map(cells.spelt, column[filler].unique()), "NA")
        mended = mended or dict.fromkeys(_stray_fillers(column), "NA")
        cause = "is far from the other values, and may mean that none was taken"
    else:
        values = pd.Series(cells.levels(column.dropna(), 2000), dtype="str")
        words = values[~values.str.fullmatch(r"[-+]?\d*[.,]?\d+")]
        coded = column.dtype == "category" or values.str.fullmatch(r"0\d+").any()
        if len(words) and len(values) - len(words) >= max(8, 4 * len(words)) and not coded:
            mended = dict.fromkeys(words, "NA")
            cause = "is not a number, so every value of the column became a level of its own"
        elif len(words) and values.drop(words.index).isin(map(str, FILLERS)).tolist() == [True]:
            mended = dict.fromkeys(values.drop(words.index), "NA")
            cause = "is a number among words, and may mean that the value is not known"
        else:
            usual = values.groupby(cells.loosely(values)).transform("first")
            few = len(values) <= 30
            mended = dict(zip(values[values != usual], usual[values != usual], strict=True))
            mended = mended if few else {}
            cause = "is another level typed differently, but was read as a level of its own"
    if mended:
        remarks.doubt(
            f"In column {name!r}, {listing(map(repr, mended))} {cause}. Say what it stands for, as "
            f"in codes={ {name: mended}!r}; if it is right, pass codes={ {name: {}}!r}."
        )
