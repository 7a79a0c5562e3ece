"""One mark or level that was typed in two ways."""

import numpy as np
import pandas as pd

from bayescr.data import cells
from bayescr.data.columns import Coded
from bayescr.data.marks import MOST_CODES, Unmarked, is_id_header, left_out, stand_ins
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError, listing, quoted


def folded(ids: pd.Index) -> pd.Index:
    """Fold away the ways in which one mark gets typed: case, zeros, separators and remarks."""
    text = ids if ids.str.isascii().all() else ids.str.normalize("NFKC").astype("str")
    text = text.str.lower().str.replace(r"\s+|\.0$", "", regex=True)
    if text.str.contains("[*!#(,']").any():
        # After fewer digits, as in W(AB), the brackets hold the mark itself.
        text = text.str.replace(r"(\d{3})(?:[*!#]+|\(\D*\))$", r"\1", regex=True)
        grouped = text.str.fullmatch(r"'?\d+(?:[,']\d{3})*")
        text = text.where(~grouped, text.str.replace("[,']", "", regex=True))
    # Marks of one pattern cannot differ in zeros or separators, and the rest is slow.
    if text.str.replace(r"\d", "0", regex=True).nunique() == 1:
        return text
    if text.str.contains("[-_./]").any():
        text = text.str.replace("[-_./]+", "-", regex=True)
        # Between two numbers or two colours, the separator's place may tell marks apart.
        joined = text.str.replace("-", "")
        text = text.where(~joined.isin(text), joined)
        for pattern in (r"(\d)-(\D)", r"(\D)-(\d)"):
            text = text.str.replace(pattern, r"\1\2", regex=True)
    if not text.str.contains(r"(?:^|\D)0\d").any():
        return text
    return text.str.replace(r"(^|\D)0+(\d)", r"\1\2", regex=True)


def joining(name: str, pairs: dict[str, str]) -> str:
    """Say how to give marks another spelling. A part of the list would join only some."""
    if len(pairs) > MOST_CODES:
        return f"type all {len(pairs):,} alike in the file"
    return f"pass codes={ {name: pairs}!r}"


def compare_spellings(
    ids: pd.Index, column: pd.Series, unmarked: Unmarked, coded: Coded, remarks: Remarks
) -> None:
    """Question marks that differ only in how they are typed, even from a row that was left out."""
    name, kept = str(column.name), len(ids)
    every = cells.exact_text(column)
    if len(others := every[ids.get_indexer(every) < 0].drop_duplicates()):
        ids = ids.append(pd.Index(others[~stand_ins(others) & ~left_out(others, unmarked)]))
    plain = folded(ids)
    if not (twins := plain.duplicated(keep=False)).any():
        return
    if not (twins := twins & plain.isin(plain[:kept])).any():
        return
    alike = ids[twins]
    remarks.note(f"These ids look alike but are kept as different animals: {listing(alike)}.")
    if not coded.settles(name):
        usual = pd.Series(alike).groupby(np.asarray(plain[twins])).transform("first").to_numpy()
        pairs = dict(zip(alike[alike != usual], usual[alike != usual], strict=True))
        remarks.doubt(
            f"In column {name!r}, marks such as {listing(map(repr, next(iter(pairs.items()))))} "
            "differ only in how they are typed, and were read as different animals. To join them, "
            f"{joining(name, pairs)}; if they do differ, pass codes={ {name: {}}!r}."
        )


def refuse_other_spellings(strangers: pd.Series, ours: pd.Index, place: cells.Place) -> None:
    """Keep a recovery from being left out as a stranger's because its ring is typed differently."""
    theirs = pd.Index(strangers.unique())
    plain = folded(ours.append(theirs))
    ringed = dict(zip(plain, ours, strict=False))
    pairs = {t: ringed[p] for t, p in zip(theirs, plain[len(ours) :], strict=True) if p in ringed}
    for row in np.flatnonzero(strangers.isin(pairs))[:1]:
        ring, name = strangers.iloc[row], str(strangers.name)
        raise DataError(
            f"{place(row)}: ring {quoted(ring)} is not among those ringed, but "
            f"{quoted(pairs[ring])} is. If they are the same, {joining(name, pairs)}; if "
            f"not, pass codes={ {name: {}}!r}."
        )


def doubt_uncoded(frame: pd.DataFrame, coded: Coded, id: str | None, remarks: Remarks) -> None:
    """Question values that `codes` left alone, but replaced in another spelling."""
    for name, codes in coded.codes.items():
        changed = {old: new for old, new in codes.items() if old != new}
        if not changed or coded.settles(name):
            continue
        left = cells.exact_text(frame[name].drop_duplicates())
        left = left[~left.isin([*codes, *codes.values()])]
        every = pd.Index([*changed, *left], dtype="str")
        marks = name == id or is_id_header(name)
        plain = list(folded(every) if marks else cells.loosely(every.to_series()))
        new = dict(zip(plain, changed.values(), strict=False))
        pairs = {v: new[p] for v, p in zip(left, plain[len(changed) :], strict=True) if p in new}
        if pairs:
            remarks.doubt(
                f"In column {name!r}, codes does not list {listing(map(repr, pairs))}, but lists "
                f"another spelling. If they are the same, {joining(name, pairs)}; if not, pass "
                f"codes={ {name: {}}!r}."
            )
