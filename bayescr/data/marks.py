"""Identifiers: text that is never rounded, and the placeholders that are no animal."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.columns import Coded, Value
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError, listing, quoted

type Unmarked = Value | Sequence[Value]

_HEADER = re.compile(
    r"(animal|bird|fish|ind|indiv|individual|individu|ring|metalring|band|tag|pit|pittag|eartag|"
    r"mark|chip|transponder|bague|name|subject|specimen)(id|no|nr|num|number|nummer|code)?|id"
)
_MARK = "(?:mark|tag|ring|band|chip|pit|id|ident|read|code|number)"
_NO_ANIMAL = (
    rf"(?:un|no|not|non|lost|without)[-_ ]*{_MARK}[a-z]*(?:[-_ ]*\d+| [a-z ]+)?|{_MARK}[-_ ]*lost|"
    r"unk(?:nown)?|unkn|illegible|escaped?|totals?|lost|blank|nil|tbd|new|inconnu|unbekannt|unberingt|"
    r"surveyed|effort|[-?*_/ ]+|.*\?.*"
)
# These could be a colour code or a serial number, so they count only if the other ids differ.
_SHORT = r"x+|u|um|ub|ur|nt|nb|nd|no|nr|nm|nid|n[/.][a-z]\.?"
_DITTO = re.compile("\"+|''|[\u201d\u3003]|ditto|idem", re.I)
_FILLER = r"0+(?:\.0)?|-1|-?9{2,}(?:\.0)?"
MOST_CODES = 200
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_AS_DATE = rf"(?:19|20)\d\d-(?:0\d|1[0-2])-[0-3]\d|\d\d?-{_MONTH}|{_MONTH}-\d\d"
_SCIENTIFIC = r"\d(?:[.,]\d+[eE]\+?|[eE]\+)\d{1,3}"


def is_id_header(name: str) -> bool:
    """Say whether a header announces the animals' marks."""
    return bool(_HEADER.fullmatch(cells.key(name)))


def left_out(text: pd.Series, unmarked: Unmarked) -> Array:
    """Say which rows have an id that `unmarked` lists; '' stands for every missing value."""
    if unmarked is None:
        return np.zeros(len(text), bool)
    words = {cells.spelt(item) for item in cells.as_list(unmarked)}
    words |= {f"{word}.0" for word in words if word.lstrip("-").isdecimal()}
    listed = text.isin(words)
    return (listed | text.str.lower().isin(cells.MISSING) if "" in words else listed).to_numpy()


def read_marks(
    column: pd.Series, unmarked: Unmarked, coded: Coded, remarks: Remarks
) -> tuple[pd.Series, Array]:
    """Return every row's mark as text, and whether the row is of a marked animal."""
    place, name = cells.place_in(column), str(column.name)
    if column.dtype.kind == "f":
        for row in np.flatnonzero(column.abs() >= cells.exact_limit(column.dtype))[:1]:
            raise DataError(
                f"{place(row)}: {name} is a floating-point number too large to be exact, so "
                f"different marks may have become one. Read it as text (dtype={{{name!r}: str}}), "
                "or give bayescr.read the file itself."
            )
    text = cells.exact_text(column)
    marked = ~left_out(text, unmarked)
    if len(marked) and not marked.any():
        raise DataError(f"unmarked lists every {name}, so no animal is left. List fewer.")
    if not marked.all():
        gone = listing(map(repr, text[~marked].unique()))
        remarks.note(f"{(~marked).sum():,} rows were left out as unmarked: {gone}.")
    counts = text[marked].value_counts(sort=False)
    ids = counts.index

    def first(found: pd.Index) -> str:
        return place(int((text == found[0]).argmax()))

    if len(broken := ids[ids.str.lower().isin(cells.ERRORS)]):
        raise DataError(f"{first(broken)}: {name} {cells.error_remedy(broken[0])}")
    if len(scientific := ids[ids.str.fullmatch(_SCIENTIFIC)]):
        if len(rounded := scientific[[not is_exact(mark) for mark in scientific]]):
            raise DataError(
                f"{first(rounded)}: {name} is {quoted(rounded[0])}: a spreadsheet has rounded the "
                "marks, so different animals look the same. Go back to the original records, and "
                "keep this column as text."
            )
        digits = {mark: in_full(mark) for mark in scientific}
        text = text.mask(text.isin(scientific), text.map(digits))
    if len(blank := ids[ids.str.lower().isin(cells.MISSING)]):
        words, others = _placeholders(counts.drop(blank))
        more = _unsettled([*others, *words], name, coded)
        advice = _leaving_out(["", *more] if cells.as_list(unmarked) else [""])
        if more and not cells.as_list(unmarked):
            advice += f" To keep {listing(map(repr, more))}, also {_vouching(more, name, unmarked)}"
        raise DataError(
            f"{first(blank)}: {name} is missing. If it is the mark above, or was lost in copying, "
            f"enter it. To leave out animals without a mark, {advice}"
        )
    doubt_placeholders(counts, name, unmarked, coded, remarks)
    for sign, spoilt in _SPOILT.items() if cells.as_list(unmarked) else ():
        if suspects := _unsettled(spoilt(ids), name, coded):
            remarks.doubt(
                f"{first(pd.Index(suspects))}: {name} {listing(suspects, 3)} {sign}. If so, go "
                "back to the original records, and keep this column as text. If the marks are "
                f"right, {_vouching(suspects, name, unmarked)}"
            )
    return text, marked


def is_exact(mark: str) -> bool:
    """R writes 100000 as 1e+05 and keeps 15 digits, while spreadsheets write E and keep six."""
    mantissa, exponent = re.split("[eE]", mark)
    digits, length = len(re.sub(r"\D", "", mantissa)), int(exponent) + 1
    return digits == length or ("e" in mark and digits < length <= (15 if digits > 10 else 11))


def in_full(number: str) -> str:
    """Write out a whole number that is in scientific notation."""
    return str(int(Decimal(number.replace(",", "."))))


def _rounded(ids: pd.Index) -> pd.Index:
    long = ids[ids.str.len() >= 12]
    long = long[long.str.isdecimal()]
    # Spreadsheets keep 15 digits of a number, and six once it has been through a text file.
    if len(long) >= 4 and long.str.fullmatch(r"\d{15}0+").all():
        return long
    suspects = long[long.str.fullmatch(r"[1-9]\d{5}0+")]
    if not len(suspects):
        return suspects
    serial = long.difference(suspects).str[:-3]
    return suspects[~suspects.str[:-3].isin(serial)]


def _cut_short(ids: pd.Index) -> pd.Index:
    """Find PIT tags such as 989.001026510123 without their last digits, and 1.10 as 1.1."""
    dotted = ids[ids.str.fullmatch(r"\d+[.,]\d+")]
    tags = dotted[dotted.str.fullmatch(r"9\d\d[.,]\d{3,12}")]
    # A tag may end in a few zeros, or in more if its neighbours are there too.
    whole = tags[tags.str.len() >= (13 if len(tags) < 4 or tags.str.len().max() == 16 else 16)]
    tags = tags.difference(whole, sort=False)
    tags = tags[~tags.str.ljust(16, "0").str[:-3].isin(whole.str.ljust(16, "0").str[:-3])]
    toes = dotted[dotted.str.fullmatch(r"\d\d?\.\d\d?")]
    if toes.str.contains(r"\.(?:0\d|\d0)$").any():
        return tags
    return tags.append(toes[toes.str.endswith(".1") & (toes + "1").isin(toes)])


def _dates(ids: pd.Index) -> pd.Index:
    return ids[ids.str.fullmatch(_AS_DATE)]


_SPOILT = {
    "ends in zeros, as if a spreadsheet had rounded several marks to one": _rounded,
    "is short of digits, as if several marks had become one decimal number": _cut_short,
    "is a date, as if a spreadsheet had made one of a code such as 3-12": _dates,
}


def _placeholders(counts: pd.Series) -> tuple[list[str], list[str]]:
    """Return the ids that say they are no animal, and those that are out of pattern."""
    ids, folded = counts.index, counts.index.str.lower()
    numbered = ids.str.contains(r"\d")
    # Where nearly every mark has a digit, one without is out of pattern.
    wordy = ~numbered & (4 * (~numbered).sum() <= numbered.sum())
    if (
        wordy.any()
        and (ids[numbered].str.count(r"\d") < 3).any()
        and not ids[numbered].str.isdecimal().all()
    ):
        # Codes of letters and digits lack a digit now and then, but keep their length.
        wordy &= ~ids.str.len().isin(ids[numbered].str.len())
    if not (wordy.any() or folded.str.fullmatch(f"(?:{_NO_ANIMAL}|{_SHORT}|{_FILLER})").any()):
        return [], []
    words = folded.str.fullmatch(_NO_ANIMAL)
    short, filler = folded.str.fullmatch(_SHORT), folded.str.fullmatch(_FILLER)
    others = ~(words | short | filler)
    if others.any() and numbered[others].all():
        words, short = words | short, short & False
    rest = counts[others & ~wordy]
    odd = [mark for mark in ids[short] if 4 * (rest.index.str.len() == len(mark)).sum() < len(rest)]
    odd += [mark for mark in ids[wordy & ~words] if mark not in odd]
    if filler.any() and len(rest):
        numbers = pd.to_numeric(rest.index, errors="coerce").to_numpy(float)
        for mark in ids[filler]:
            # A serial number has neighbours, and is caught about as often as they are.
            steps = numbers - float(mark)
            among = (steps < 0).any() and (steps > 0).any()
            near = float(mark) >= 0 and (among or (np.abs(steps) <= 20).any())
            if not near or counts[mark] > max(2 * rest.max(), 5):
                odd.append(mark)
    return list(ids[words]), odd


def _leaving_out(ids: Sequence[str]) -> str:
    # A ditto stands for an animal, whose recaptures would be lost.
    return f"pass unmarked={[id for id in ids if not _DITTO.fullmatch(id)][:40]!r}."


def _vouching(ids: Sequence[str], name: str, unmarked: Unmarked) -> str:
    """Say how to call these ids real marks, without taking back those listed as none."""
    if unmarked is None:
        return "pass unmarked=[]."
    return f"pass codes={ {name: {id: id for id in ids[:MOST_CODES]}}!r}."


def _unsettled(ids: Iterable[str], name: str, coded: Coded) -> list[str]:
    return [id for id in ids if coded.of(name, id) != id]


def doubt_placeholders(
    counts: pd.Series, name: str, unmarked: Unmarked, coded: Coded, remarks: Remarks
) -> list[str]:
    """Question ids such as 0 and 'unmarked', given how many rows each id has."""
    words, odd = (_unsettled(ids, name, coded) for ids in _placeholders(counts))
    found = [*odd, *words]
    same = _unsettled(counts.index[counts.index.str.fullmatch(_DITTO.pattern, False)], name, coded)
    if same and cells.as_list(unmarked):
        remarks.doubt(
            f"In column {name!r}, {quoted(same[0])} may stand for the mark above, but was read as "
            "a mark. Enter the marks; leaving these rows out would lose recaptures. If it is a "
            f"real mark, {_vouching(same, name, unmarked)}"
        )
        return found
    shown = listing(map(repr, found))
    if found and cells.as_list(unmarked):
        remarks.doubt(
            f"In column {name!r}, {shown} may stand for animals without a mark, but was read as a "
            f"mark. To leave those rows out, {_leaving_out(found)} If they are real marks, "
            f"{_vouching(found, name, unmarked)}"
        )
    elif found:
        remarks.note(f"Read as real marks: {shown}.")
    return found


def stand_ins(column: pd.Series) -> pd.Series:
    """Say which cells are blank, or point to the cell above."""
    return cells.as_text(column).isna() | cells.exact_text(column).str.fullmatch(
        _DITTO.pattern, False
    )
