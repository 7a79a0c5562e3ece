"""Which columns of a table of histories count its animals."""

import re

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.columns import ROW_NAMES
from bayescr.data.marks import is_id_header
from bayescr.errors import DataError, listing
from bayescr.io.layout.series import families
from bayescr.io.options import Options
from bayescr.io.record import Table

FREQUENCY_HEADERS = ("freq", "frequency")
_COUNT_HEADERS = ("n", "count", "counts", "number", "animals", "nanimals", "individuals", "total")
_LIKE_A_COUNT = re.compile(
    r"(n|no|nb|nr|num|number|count|total|tot)(of)?(ind|inds|indiv|individuals|animals|birds|fish|"
    r"obs|histories)|num|nb|nbr|cnt|qty|quantity|freq[a-z]*|fr[e\u00e9]quence|frq|eff|effectifs?|"
    r"anzahl|antal|aantal|nombre|samplesize|multiplicity|copies|abundance"
)
_MEASURED = re.compile(
    r"(w|wt)\d*|.*(weight|mass|length|size|wing|tarsus|svl|day|score|clutch|brood|fat|distance).*"
)
# Alone, such a column holds each animal's class. Several, as in SiteA and SiteB, may count them.
_CLASSES = re.compile(
    r"age|year|cohort|site|group|sex|plot|class|stage|area|colony|nest|grid|trap|month"
)
# A measurement or a mark, unless no history is there twice. pandas calls its counts "size".
_EITHER = re.compile(r"size|ind|indiv|individual|individu|animal|bird|fish")
_PLURAL = re.compile(r"[a-z]{2,}[^isu]s")
# Rows are judged on this many, which is ample to tell pooled histories from single animals.
_SAMPLE = 5000


def _whole(column: pd.Series, blank: str = "") -> Array | None:
    text = cells.exact_text(column).str.removesuffix(".0").replace("", blank)
    return text.astype(np.int64).to_numpy() if text.str.fullmatch(r"-?\d{1,9}").all() else None


def is_serial(column: pd.Series) -> bool:
    """Say whether a column just numbers the rows, in any order."""
    values = _whole(column)
    return values is not None and np.ptp(values) + 1 == len(values) == len(np.unique(values))


def _captures(table: pd.DataFrame, used: list[str]) -> Array:
    if len(used) == 1:
        return cells.exact_text(table[used[0]]).str.count("[1-9A-Za-z]").to_numpy()
    missed = cells.NO | cells.MISSING
    return np.sum([~cells.exact_text(table[n]).str.lower().isin(missed) for n in used], axis=0)


def count_columns(
    table: Table, rows: pd.DataFrame, used: list[str], free: list[str], options: Options
) -> list[str]:
    """Return the columns of frequencies among those still `free`; `used` hold the histories."""
    if (given := options.freq) is not None:
        names = table.columns.find_all(given, "freq") if cells.as_list(given) != [0] else []
        for name in set(names) - set(free):
            raise DataError(f"freq: column {name!r} already has another role. Check its position.")
        return names
    if declared := [name for name, role in table.declared.items() if role == "count"]:
        return declared
    rows = rows.head(_SAMPLE)
    named = [name for name in free if cells.key(name) in FREQUENCY_HEADERS]
    if len(named) == 1:
        _doubt_frequency(rows, named[0], used, free, options)
        return named
    if suspects := named or [name for name in free if cells.key(name) in _COUNT_HEADERS]:
        values = _whole(rows[suspects[0]])
        if values is not None and len(rows) > 1 and (values == _captures(rows, used)).all():
            raise DataError(
                f"column {suspects[0]!r} equals the number of captures in every row. If each row "
                f"is one animal, pass freq=False; if it counts animals, freq={suspects[0]!r}."
            )
        raise DataError(_question(suspects[:1]))
    listed = [table.columns.get(name) for name in cells.as_list(options.covariates or ())]
    open_to_doubt = [name for name in free if name not in listed]
    suspects = _like_counts(rows, used, open_to_doubt, table.headerless)
    if not table.headerless:
        by_group = _like_group_counts(rows, used, open_to_doubt)
        suspects = by_group if len(by_group) >= len(suspects) else suspects
    if suspects:
        positions = [list(rows).index(name) + 1 for name in suspects]
        text = _question(positions if table.headerless else suspects)
        options.remarks.doubt(f"Each row was read as one animal, but {text}")
    return []


def _question(columns: list[str] | list[int]) -> str:
    if len(columns) > 1:
        return (
            f"columns {listing(map(repr, columns))} may count the animals of each group. Pass "
            f"freq={columns!r} if they do, or freq=False if they are covariates."
        )
    return (
        f"column {columns[0]!r} may count the animals in each row. Pass freq={columns[0]!r} if it "
        "does, or freq=False if it is a covariate."
    )


def _doubt_frequency(
    rows: pd.DataFrame, name: str, used: list[str], free: list[str], options: Options
) -> None:
    """Question a 'frequency' that may be how often one animal was caught, or its radio's."""
    values = _whole(rows[name])
    if values is None or np.abs(values).max() <= 1:
        return
    tagged = "id" in options.given or any(is_id_header(n) and rows[n].is_unique for n in free)
    if len(rows) >= 4 - 2 * tagged and (values == _captures(rows, used)).all():
        cause = "it equals the number of captures in every row"
    elif tagged and len(rows) > 1:
        cause = "every row has its own id"
    else:
        return
    options.remarks.doubt(
        f"Column {name!r} was read as the number of animals in each row, but {cause}. If each row "
        f"is one animal, pass freq=False; if not, freq={name!r}."
    )


def _like_counts(
    rows: pd.DataFrame, used: list[str], free: list[str], headerless: bool
) -> list[str]:
    varying = {name for group in families(free).values() for name in group if not headerless}
    either = [name for name in free if _EITHER.fullmatch(cells.key(name))]
    tags = [name for name in free if is_id_header(name) and name not in either]
    found = {n: _whole(rows[n]) for n in free if n not in varying and n not in tags}
    whole = {n: v for n, v in found.items() if v is not None and (v.max() > 1 or v.min() < 0)}
    if not whole:
        return []
    captures = _captures(rows, used)
    whole = {name: values for name, values in whole.items() if (values != captures).any()}
    if named := [name for name in whole if _LIKE_A_COUNT.fullmatch(cells.key(name))]:
        return named if not is_serial(rows[named[0]]) or len(rows) < 4 else []
    if any(is_id_header(name) and (name in tags or name not in whole) for name in free):
        return []
    # Some histories are rare, so counts reach down to small numbers.
    spread = [
        name
        for name, values in whole.items()
        if (name in either or not _MEASURED.fullmatch(cells.key(name)))
        and not _CLASSES.search(cells.key(name))
        and (len(rows) < 3 or not is_serial(rows[name]))
        and (values.min() < 0 or 2 * values.min() <= values.max())
        and (values.min() >= 0 or 2 * (values < 0).sum() < len(values))
    ]
    pooled = _are_pooled(rows, used, free, {name: whole[name] for name in spread})
    if headerless:
        trailing = [name for name in spread if list(rows).index(name) > list(rows).index(used[0])]
        spread = (spread if pooled else trailing) if len(rows) >= 3 else []
    elif not pooled or len(rows) < (3 if all(map(_names_animals, spread)) else 5):
        return []
    return spread if len(spread) > 1 or (spread and whole[spread[0]].all()) else []


def _names_animals(name: str) -> bool:
    return name == ROW_NAMES or bool(_PLURAL.fullmatch(cells.key(name)))


def doubt_batches(rows: pd.DataFrame, free: list[str], options: Options) -> None:
    """Question a ringing sheet in which a row may stand for several birds."""
    for name in free:
        like = cells.key(name) in _COUNT_HEADERS or _LIKE_A_COUNT.fullmatch(cells.key(name))
        values = _whole(rows[name], blank="1") if like else None
        several = values is not None and values.min() == 1 < values.max()
        if several and not is_serial(rows[name]) and options.freq is not False:
            options.remarks.doubt(
                f"Each row was read as one bird, but column {name!r} may count several. If so, "
                "give each ring a row of its own; if not, pass freq=False."
            )


def _are_pooled(
    rows: pd.DataFrame, used: list[str], free: list[str], counts: dict[str, Array]
) -> bool:
    """Say whether no history is there twice, leaving aside the supposed `counts`."""
    rest = [name for name in free if name not in counts and name != ROW_NAMES]
    # Measurements make every row distinct, and show that each is one animal.
    if any(cells.exact_text(rows[n]).str.fullmatch(r"-?\d*[.,]\d*[1-9]").any() for n in rest):
        return False
    others = [name for name in rest if rows[name].nunique() <= max(len(rows) // 2, 2)]
    # Single animals repeat the common histories, which pooled rows never do.
    signs = {f" {name}": values < 0 for name, values in counts.items()}
    return not rows[[*used, *others]].assign(**signs).duplicated().any()


def _like_group_counts(rows: pd.DataFrame, used: list[str], free: list[str]) -> list[str]:
    """Find columns that may each count one group: those that share a word, or else all."""
    found = {
        name: _whole(rows[name], blank="0")
        for name in free
        if not (name == ROW_NAMES or is_id_header(name) or _MEASURED.fullmatch(cells.key(name)))
    }
    whole = {name: values for name, values in found.items() if values is not None}
    sets: dict[str, list[str]] = {}
    for name in whole:
        words = [word for word in cells.words(name) if word.isalpha()] or ["#"]
        for word in dict.fromkeys([*words, *_CLASSES.findall(cells.key(name))]):
            sets.setdefault(word, []).append(name)
    sets[""] = [name for name in whole if not _CLASSES.search(cells.key(name))]
    occasions = len(used) if len(used) > 1 else cells.exact_text(rows[used[0]]).str.len().max()
    tagged = any(map(is_id_header, free))
    for word, names in sets.items():
        values = np.array([whole[name] for name in names])
        # Columns of 0 and 1 with one animal in each row read the same as covariates.
        if len(names) < 2 or (values.min() >= 0 and values.max() <= 1):
            continue
        if _LIKE_A_COUNT.fullmatch(word) or (word in _COUNT_HEADERS and not tagged):
            return names
        # Every history has an animal, and some are rare; few animals are lost on capture.
        filled, sizes = values.any(axis=0), np.abs(values)
        rare = 2 * sizes.min() <= sizes.max() and 2 * (values < 0).sum() < values.size
        if tagged or not rare or filled.mean() < 0.5:
            continue
        pooled = _are_pooled(rows, used, free, {name: whole[name] for name in names})
        if word:
            # One column for each occasion or interval may be a covariate that varies in time.
            varying = len(names) in (occasions - 1, occasions) and names in families(names).values()
            classes = bool(_CLASSES.fullmatch(word)) and (values == 0).any()
            if (pooled and len(rows) > 2 * varying) or (classes and (pooled or not varying)):
                return names
        elif pooled and len(rows) >= 3 and filled.all() and (values == 0).any():
            return names
    return []


def doubt_last_columns(rows: pd.DataFrame, options: Options) -> None:
    """Question the end of a table of 0 and 1 without a header, where counts of 1 may stand."""
    width = rows.shape[1]
    if len(rows) < 10 or width < 4:
        return
    ones = np.cumsum(
        [cells.exact_text(rows[n]).isin(["1"]) for n in rows.columns[:2:-1][:8]], axis=0
    )
    for n in np.flatnonzero((ones == 1).all(axis=1))[:1] + 1:
        counts = list(range(width - int(n) + 1, width + 1))
        options.remarks.doubt(
            f"Column {listing(counts)} was read as an occasion, but adds up to 1 in every row, as "
            f"counts of single animals do. If so, pass freq={counts if n > 1 else width!r}; if "
            "not, freq=False."
        )
