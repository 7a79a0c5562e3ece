"""From a file's codes, in one column or in one for each occasion, to histories and their states."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescr.data import cells, validity
from bayescr.data.encounters import history_text
from bayescr.data.legend import Legend
from bayescr.errors import DataError, listing, quoted, unknown
from bayescr.io.options import Options

type Coded = tuple[pd.Series, dict[str, str]]

BLANKS = ("missed", "unsurveyed")
_LETTER = re.compile("[1-9A-Za-z]")
# Private characters, which stand for longer codes so that no result is translated again.
_STAND_IN = 0xE000


def _death_codes(legend: Legend) -> dict[str, str]:
    """In LDLD, a 1 in a recovery's place is no state, and stays whatever the states become."""
    return {old: new for old, new in legend.codes.items() if new in ("0", "1") and old != "1"}


def from_text(ch: pd.Series, legend: Legend, paired: bool) -> Coded:
    """Translate histories that have a character for each occasion."""
    codes = dict(legend.codes)
    for code in codes:
        # Digits alone cannot be told from several occasions.
        if len(code) != 1 and not re.search(r"[^\d.]", code):
            raise DataError(f"codes: {quoted(code)} is not one character of a history. Remove it.")
    if not codes and legend.names is None:
        return ch, {}
    short, spelt = ch, {}
    long = sorted((code for code in legend.explained if len(code) > 1), key=lambda c: (-len(c), c))
    for i, code in enumerate(c for c in long if re.search(r"[^\d.]", c)):
        spelt[chr(_STAND_IN + i)] = code
        short = short.str.replace(code, chr(_STAND_IN + i), regex=False)
    row, texts = pd.factorize(short)
    live = texts.str[::2] if paired else texts
    meaning = {c: codes.get(spelt.get(c, c), spelt.get(c, c)) for c in set("".join(live))}
    # Signs are left for the check of the histories, which explains them.
    found = {c: code for c, code in meaning.items() if code in legend.explained or code.isalnum()}
    if strange := [c for c, code in found.items() if legend.lacks(code)]:
        at = int(live.str.contains(f"[{''.join(strange)}]")[row].argmax())
        code = next(meaning[c] for c in live[row[at]] if c in strange)
        raise DataError(
            f"{cells.place_in(ch)(at)}: history {quoted(ch.iloc[at])} has the code "
            + legend.unknown(code)
        )
    known = [code for code in found.values() if code in legend.explained or code.isascii()]
    letters, states = legend.letters(known)
    new = live.str.translate({ord(c): letters.get(code, code) for c, code in meaning.items()})
    if paired:
        deaths = _death_codes(legend)
        table = {ord(c): deaths.get(spelt.get(c, c), c) for c in set("".join(texts))}
        new = pd.Index(map(_in_turn, new, texts.str[1::2].str.translate(table)))
    return pd.Series(new.take(row), ch.index, dtype="str"), states


def _in_turn(live: str, dead: str) -> str:
    return "".join(a + b for a, b in zip(live, dead, strict=False)) + live[len(dead) :]


def separated(ch: pd.Series) -> pd.DataFrame | None:
    """Split histories such as 'NB,0,B' or '10 0 12', whose codes are longer than one character."""
    if not ch.head(100).str.fullmatch(r"[\w.]+(?:(?:, ?| )[\w.]+)+").all():
        return None
    table = ch.str.split(", ?| ", regex=True, expand=True)
    long = any(table[i].str.len().max() > 1 for i in table)
    if not long or table.isna().any(axis=None) or ch.str.fullmatch("[01., ]*").all():
        return None
    return table.set_axis([f"{ch.name}, occasion {i + 1}" for i in table], axis=1)


def from_columns(table: pd.DataFrame, legend: Legend, paired: bool, options: Options) -> Coded:
    """Join a column for each occasion into histories."""
    blanks = options.blanks
    if blanks not in (None, *BLANKS):
        raise DataError(unknown("blanks", blanks, BLANKS))
    columns, places, counts = [], dict[str, str](), Counter[str]()
    for i, name in enumerate(table):
        kinds, values = pd.factorize(table[name], use_na_sentinel=False)
        texts = [cells.spelt(value) for value in values]
        columns.append((kinds, texts))
        for kind, text in enumerate(texts[:200] if not (paired and i % 2) else ()):
            if text not in places:
                places[text] = _place(table, name, int((kinds == kind).argmax()))
        if not (paired and i % 2):
            counts.update(dict(zip(texts, np.bincount(kinds).tolist(), strict=True)))
    _check_filled_columns(table, columns[:: 1 + paired], counts, legend, options)
    meaning = _meanings(counts, places, legend, options)
    letters, states = legend.letters(meaning.values())
    number = {code: i for i, code in enumerate(letters, 1)}
    events, unsurveyed = np.zeros(table.shape, np.uint8), np.zeros(table.shape, bool)
    deaths = Legend(_death_codes(legend), None)
    for i, (kinds, texts) in enumerate(columns):
        if paired and i % 2:
            found = [_mark(text, deaths, blanks) for text in texts]
            for kind in [kind for kind, code in enumerate(found) if code is None][:1]:
                place = _place(table, table.columns[i], int((kinds == kind).argmax()))
                raise DataError(_strange_death(texts[kind], place))
            events[:, i] = np.array([(len(letters) + 1) * (code == "1") for code in found])[kinds]
        else:
            found = [meaning[text] for text in texts]
            events[:, i] = np.array([number.get(code or "", 0) for code in found])[kinds]
            unsurveyed[:, i] = np.array([code == "." for code in found])[kinds]
    if legend.names is None and not legend.codes and not paired:
        _doubt_counts(table, events, list(letters), options)
    ch = history_text(events, unsurveyed, [*letters.values(), "1"])
    return pd.Series(ch, table.index, dtype="str"), states


def _check_filled_columns(
    table: pd.DataFrame,
    columns: Sequence[tuple[object, Sequence[str]]],
    counts: Mapping[str, int],
    legend: Legend,
    options: Options,
) -> None:
    """Question a code such as ND, which fills whole columns after the first and is nowhere else."""
    filling = Counter(texts[0] for _, texts in columns[1:] if len(texts) == 1 < len(table) - 1)
    for text, n in filling.items():
        plain = text.lower() in cells.MISSING | cells.ERRORS or _mark(text, legend, None)
        if not plain and legend.names is None and counts[text] == n * len(table):
            options.remarks.doubt(
                f"{quoted(text)} fills the whole of an occasion's column. If nobody looked then, "
                f"pass codes={ {text: '.'}!r}; if it is a state, "
                f"codes={ {text: text}!r}."
            )
            if len(text) > 1:
                raise DataError(options.remarks.doubts.pop())


def _place(table: pd.DataFrame, name: str, row: int) -> str:
    return f"{cells.place_in(table)(row)}, column {name}"


def _plain(text: str) -> str:
    """Write 1.00 as 1, and leave words as they are."""
    if not re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*(?:[eE][-+]\d+)?", text):
        return text
    try:
        return cells.spelt(float(text.replace(",", ".")))
    except ValueError:
        return text


def _mark(text: str, legend: Legend, blanks: str | None) -> str | None:
    """Return what a cell means by the user's word or by custom, if either says."""
    plain = _plain(text)
    for spelling in (text, plain):
        if spelling in legend.codes or spelling in legend.explained:
            return legend.codes.get(spelling, spelling)
    folded = plain.lower()
    for old, new in legend.codes.items():
        if old.lower() == folded and new in ("0", "1", "."):
            return new
    if folded in cells.MISSING and folded != ".":
        return {"missed": "0", "unsurveyed": "."}.get(blanks or "")
    if folded in cells.YES:
        return legend.codes.get("1", "1")
    return "0" if folded in cells.NO else "." if folded == "." else None


def _meanings(
    counts: Mapping[str, int], places: Mapping[str, str], legend: Legend, options: Options
) -> dict[str, str]:
    """Give every text in the occasions' cells its state, 0 or '.'."""
    meaning = {text: _mark(text, legend, options.blanks) for text in counts}
    others = {t: _plain(t) for t in counts if meaning[t] is None}
    gaps = [text for text in others if text.lower() in cells.MISSING | cells.ERRORS]
    others = {text: code for text, code in others.items() if text not in gaps}
    # N is no, unless it stands among other letters, as for non-breeders.
    answers = [t for t in counts if t.upper() in ("Y", "N", "T", "F") and t not in legend.explained]
    zeros = "0" in map(_plain, counts) or (bool(options.blanks) and "" in counts)
    if legend.names is not None:
        for text in counts:
            odd = text in others or legend.lacks(meaning[text] or "0")
            if set(legend.names) != {"1"} if text in answers else odd:
                raise DataError(f"{places[text]}: the code is {legend.unknown(text)}")
    elif answers:
        lettered = any(code.isalpha() for code in others.values())
        if lettered and zeros and "1" not in counts:
            others |= {text: text for text in answers}
        elif others or set(legend.codes.values()) - {"0", "1", "."} or _idle(answers, counts):
            _ask_answers(answers, others, meaning, places, legend, options)
    plain = set(others.values()) | ({"1"} & set(meaning.values()))
    numbers = all(re.fullmatch(r"[1-9]\d?", code) for code in plain)
    words = zeros and "1" not in plain and all(re.fullmatch(r"\w*[^\W\d][\w -]*", c) for c in plain)
    recur = all(counts[text] > 1 for text, code in others.items() if len(code) > 1)
    long = [text for text, code in others.items() if not _LETTER.fullmatch(code)]
    strange = gaps + (long if not (recur and (numbers or words)) else [])
    if strange or len(plain) > 200:
        known = {text: places[text] for text in counts if text in places}
        every = [c for c in ({t: meaning[t] for t in known} | others).values() if c]
        raise DataError(
            _strange_cells({t: known[t] for t in known if t in (strange or others)}, every)
        )
    return {text: others.get(text) or meaning[text] or "" for text in counts}


def _idle(answers: list[str], counts: Mapping[str, int]) -> bool:
    """Spot a letter for no, where 0 says so already and 1 is not used."""
    return "0" in counts and "1" not in counts and any(t.lower() in cells.NO for t in answers)


def _ask_answers(
    answers: list[str],
    others: Mapping[str, str],
    meaning: Mapping[str, str | None],
    places: Mapping[str, str],
    legend: Legend,
    options: Options,
) -> None:
    marks = {text: "0" if text.lower() in cells.NO else "1" for text in answers}
    rest = [code for text, code in meaning.items() if code and text not in answers]
    states = list(Legend({}, None).letters([*rest, *others.values(), *answers])[0])
    text = (
        f"{places[answers[0]]}: {listing(map(repr, answers))} could mean yes or no, or a state. "
        f"For yes and no, pass codes={marks!r}; for states, states={states!r}."
    )
    if others:
        raise DataError(f"{text} Also check the code {listing(map(repr, others))}.")
    options.remarks.doubt(f"{text} They were read as yes and no.")


def _doubt_counts(
    table: pd.DataFrame, events: np.ndarray, codes: list[str], options: Options
) -> None:
    """Question small numbers that were taken for states, but stand as counts would."""
    if codes == ["1"] or not all(map(str.isdecimal, codes)) or len(table) < 3:
        return
    settled = f"If they are states, pass states={codes!r}."
    ones = codes[0] == "1" and events[:-1].max() <= 1
    if ones and events[-1].all():
        options.remarks.doubt(
            f"{cells.place_in(table)(len(table) - 1)} alone has other numbers than 0 and 1, which "
            f"were read as states. If this row holds totals, remove it. {settled}"
        )
    elif len(table) <= table.shape[1] and len(codes) > 3 and not np.tril(events, -1).any():
        options.remarks.doubt(
            "The numbers were read as states, but form a triangle. For a table of counts, pass "
            f"kind='marray' or kind='recoveries'. {settled}"
        )


def _blank_advice(text: str, place: str) -> str:
    return (
        f"{place}: {quoted(text)} could mean a missed animal, or that nobody looked. Pass "
        "blanks='missed' or blanks='unsurveyed'."
    )


def _strange_death(text: str, place: str) -> str:
    if text.lower() in cells.ERRORS:
        return f"{place}: the cell {cells.error_remedy(text)}"
    return (
        f"{place}: {quoted(text)} is in a column of recoveries. Write 1 if the animal was found "
        f"dead and 0 if not, or say which it means, as in codes={ {text: '0'}!r}."
    )


def _strange_cells(places: Mapping[str, str], every: list[str]) -> str:
    for text, place in places.items():
        if text.lower() in cells.ERRORS:
            return f"{place}: the cell {cells.error_remedy(text)}"
    codes = [text for text in places if text.lower() not in cells.MISSING]
    if not codes:
        return _blank_advice(*next(iter(places.items())))
    states, offer = sorted(set(every) - {"0", "."}), ""
    if len(states) <= 60 and all(re.fullmatch(r"\w[\w -]*", code) for code in codes):
        ordered = list(Legend({}, None).letters(states)[0])
        offer = f" To keep them apart as states, pass states={ordered!r}."
    return (
        f"{places[codes[0]]}: {quoted(codes[0])} is not 0, 1, '.' or a letter or digit for a "
        f"state. If this row holds totals, remove it. {validity.codes_advice(codes)}{offer} A loss "
        "on capture needs its own column. For a table of counts, pass kind='marray' or "
        "kind='recoveries'; to choose other columns, columns=."
    )
