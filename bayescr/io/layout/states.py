"""Tell cells that hold states from headers, counts and covariates."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr.data import cells
from bayescr.io.arguments.legend import Legend
from bayescr.io.arguments.options import Options

_MARKS = cells.YES | cells.NO | cells.MISSING
_SHORT = re.compile(r"[0-9A-Za-z]|[1-9]\d")
# Columns are judged on this many rows.
_SAMPLE = 1000


@dataclass(frozen=True)
class FirstColumnAsOccasion:
    """A table without a header, whose first column has no 0 but was taken for an occasion."""

    head: pd.DataFrame


def legend_of(options: Options) -> Legend:
    """Return the meaning of the codes in histories."""
    return Legend.of(options.codes, options.states)


def declared_codes(options: Options) -> frozenset[str]:
    """Return the codes of a file to which `codes` or `states` gives a meaning, in lower case."""
    legend = legend_of(options)
    return frozenset(code.lower() for code in (*legend.codes, *(legend.names or ())))


def codes_in(column: pd.Series) -> set[str]:
    """Return a column's values other than 0, 1 and their like."""
    texts = (cells.value_text(value) for value in column.head(_SAMPLE).unique())
    return {
        re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in texts if text.lower() not in _MARKS
    } - _MARKS


def shared_codes(table: pd.DataFrame, names: Sequence[str]) -> frozenset[str]:
    """Return the other codes that these columns hold, in lower case."""
    return frozenset(code.lower() for name in names[:50] for code in codes_in(table[name]))


def has_gaps(column: pd.Series) -> bool:
    """Say whether a column has a miss or a blank."""
    return bool(cells.exact_text(column).str.lower().isin(cells.NO | cells.MISSING).any())


def all_occasions(head: pd.DataFrame, options: Options) -> bool:
    """Say whether every column of a table without a header holds states, and none a count."""
    legend = legend_of(options)
    codes = [codes_in(head[name]) for name in head]
    listed = legend.names is not None
    gaps = [has_gaps(head[name]) for name in head]
    for i, own in enumerate(codes):
        elsewhere = set().union(*codes[:i], *codes[i + 1 :]) | legend.explained
        values = cells.exact_text(head.iloc[:, i])
        # A rare state may be in one column alone, but does not fill it.
        if values.isin(own - elsewhere).mean() > (0.5 if gaps[i] else 0.2):
            return False
    if not any(own and all(map(str.isdecimal, own)) for own in codes):
        return True
    if codes[-1] and not gaps[-1] and options.freq is None:
        return False
    # Counts stand at one end, while states are met on most occasions, or between plain ones.
    coded = np.flatnonzero([bool(own) for own in codes])
    inner = coded[0] > 0 and coded[-1] < len(codes) - 1
    if not (listed or inner or 3 * len(coded) >= 2 * len(codes)):
        return False
    if codes[0] and not gaps[0] and not listed:
        options.log.record(FirstColumnAsOccasion(head))
    return True


def _rising(texts: Sequence[str]) -> bool:
    """Say whether all texts are whole numbers, in rising order."""
    numbers = [int(text) for text in texts if text.isdecimal()]
    return len(numbers) == len(texts) and all(b > a for a, b in itertools.pairwise(numbers))


def rows_with_states(
    grid: pd.DataFrame, n: int, explained: Collection[str]
) -> tuple[set[int], set[int]]:
    """Find which of the first `n` rows are histories with states, and which only could be.

    The latter are rising numbers such as 1, 2, 3, which could as well be a header.
    """
    head = grid.head(_SAMPLE)
    rows = head.to_numpy().tolist()
    sure = _like_history_text(head, n)
    zeros = (head.iloc[1:] == "0").to_numpy()
    below = head.iloc[1:][zeros.any(axis=1)]
    used = [
        i
        for i in range(head.shape[1])
        if zeros[:, i].any()
        or (len(below) and below.iloc[:, i].str.fullmatch(_SHORT.pattern).all())
    ]
    known = set().union(*(codes_in(below.iloc[:, i]) for i in used), explained)
    if len(used) < 2 or not known:
        return sure, set()
    maybe = set()
    for at, row in enumerate(rows[:n]):
        texts = [row[i] for i in used]
        if not any(texts) or (at and row == rows[0] and 0 in maybe):
            continue
        others = pd.unique(head.iloc[at + 1 :, used].to_numpy().ravel())
        met = all(t in others or t in explained or t.lower() in _MARKS for t in texts)
        if _rising(texts):
            if met:
                maybe.add(at)
        elif met or (
            all(map(_SHORT.fullmatch, texts)) and ("0" in texts or len(set(texts)) < len(texts))
        ):
            sure.add(at)
    return sure, maybe


def _like_history_text(head: pd.DataFrame, n: int) -> set[int]:
    """Find the rows that have a history such as A0B0 in the column that holds them further down."""
    for name in head.columns[:3]:
        column = head[name]
        last = head[name].iloc[-1]
        alike = column.str.fullmatch("[0-9A-Za-z.]{3,}") & (column.str.len() == len(last))
        typical = column[
            alike & column.str.contains("0") & ~column.str.fullmatch(r"(19|20)\d\d|[1-9]\d*\.\d")
        ]
        letters = set("".join(typical))
        if 3 * len(typical) >= len(column) and letters - set("01."):
            rows = zip(column[:n], alike, strict=False)
            return {i for i, (text, fits) in enumerate(rows) if fits and set(text) <= letters}
    return set()
