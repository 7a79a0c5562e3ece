"""How people spell missing values, yes and no, and headers."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescr._display import label

type Place = Callable[[int], str]

MISSING = frozenset(
    ["", ".", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null",
     "none", "<na>", "nat", "missing"]
)  # fmt: skip
# Stands in a workbook's cell for a formula that was saved without its result.
UNCOMPUTED = "#FORMULA!"
ERRORS = frozenset(
    ["#ref!", "#value!", "#div/0!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#error!",
     "#bezug!", "#wert!", "#nv", "#zahl!", "#valeur!", "#nom?", "#nombre!", "#\u00a1ref!",
     "#\u00a1valor!", "#n/d", "#n/b", "err:502", "err:504", UNCOMPUTED.lower(),
     *("#" * n for n in range(3, 40))]
)  # fmt: skip
YES = frozenset(["1", "1.0", "1,0", "y", "yes", "t", "true"])
NO = frozenset(["0", "0.0", "0,0", "n", "no", "f", "false"])
TOTAL = r"(?:grand |sub-? ?|column )?(?:totals?|sums?|summe|totaux|totale|totaal|gesamt)\b.*"


def key(name: object) -> str:
    """Reduce a header to its letters and digits, for matching."""
    return re.sub(r"[\W_]+", "", composed(str(name)).casefold())


def words(name: str) -> list[str]:
    """Part a name such as SiteA, n_males or Freq2 into words and numbers, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def composed(text: str) -> str:
    """Spell accents in one way: macOS and Windows store them differently."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def loosely(text: pd.Series) -> pd.Series:
    """Fold away the ways in which one word gets typed differently: case, width and a full stop."""
    plain = text if text.str.isascii().all() else text.str.normalize("NFKC").astype("str")
    return plain.str.casefold().str.rstrip(".")


def place_in(table: pd.DataFrame | pd.Series) -> Place:
    """Return a function that names a row by its line in the file."""
    return lambda row: f"{table.index.name or 'row'} {table.index[row]}"


def as_text(column: pd.Series) -> pd.Series:
    """Return trimmed text, with missing values and a spreadsheet's error values as NaN."""
    text = column.astype("str").str.strip()
    # Beside a plus, a minus is the result of a test.
    gaps = MISSING - {"-"} if (text == "+").any() else MISSING
    return text.mask(text.str.lower().isin(gaps | ERRORS))


def exact_limit(dtype: np.dtype) -> float:
    """Return the size from which a floating type cannot hold every whole number."""
    return 2.0 ** (np.finfo(dtype).nmant + 1)


def spelt(value: object) -> str:
    """Write one value with all its digits: 3.0 is '3', and a missing value is blank."""
    if value is None or value is pd.NA or value != value:
        return ""
    if not isinstance(value, float | np.floating):
        return composed(label(value)).strip()
    if abs(float(value)) >= exact_limit(np.asarray(value).dtype):
        return f"{value:.5E}"  # As a spreadsheet shows a number whose digits are lost.
    return str(int(value)) if value == int(value) else str(value)


def exact_text(column: pd.Series) -> pd.Series:
    """Apply `spelt` to a column."""
    if column.dtype == "str" or column.dtype.kind in "iu":
        return column.astype("str").fillna("").str.strip()
    codes, values = pd.factorize(column)
    texts = pd.array([*map(spelt, np.asarray(values)), ""], dtype="str")
    return pd.Series(texts.take(codes), column.index, name=column.name)


def levels(column: pd.Series, most: int) -> list[str]:
    """Return a column's distinct values as text, or none if there are more than `most`."""
    if column.head(20 * most).nunique() > most or len(values := column.unique()) > most:
        return []
    return list(dict.fromkeys(map(spelt, values)))


def as_list(given: object) -> list[Any]:
    """Take one value or several, as plain Python values."""
    if isinstance(given, np.ndarray | np.generic) and given.dtype.kind != "M":
        return np.atleast_1d(given).tolist()
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return list(given)
    return [given]


def error_remedy(value: str) -> str:
    """Say what a spreadsheet's error value is, and how to mend it."""
    if value == UNCOMPUTED:
        return (
            "is a formula that was saved without its result. Open the workbook in a spreadsheet, "
            "recalculate and save it."
        )
    return f"is {value}, a spreadsheet's error value. Restore the cell."
