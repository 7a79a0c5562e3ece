"""What the user says that a file's codes mean, and the doubts about those left unexplained."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.columns import Codes, split_codes
from bayescr.data.remarks import Remarks
from bayescr.data.states import GivenStates, coded, named
from bayescr.errors import listing, quoted

_MISTAKEN = {"O": "0", "o": "0", "l": "1", "I": "1"}
_DEATH = re.compile(r"[dx]|dead|died|recover(ed|y)", re.I)


def _in_order(codes: Iterable[str]) -> list[str]:
    def key(code: str) -> list[str]:
        return [
            part.zfill(20) if part.isdecimal() else part for part in re.findall(r"\d+|\D+", code)
        ]

    return sorted(set(codes), key=lambda code: (key(code), code))


@dataclass(frozen=True)
class Legend:
    """The codes to replace, and if the states were listed, the name of each that then remains."""

    codes: Mapping[str, str]
    names: Mapping[str, str] | None

    @classmethod
    def of(cls, codes: Codes | None, states: GivenStates) -> Self:
        """Combine the two arguments. In `codes`, a state may go by its name."""
        plain = split_codes(codes)[0]
        if states is None:
            return cls(plain, None)
        names = named(states)
        code_of = {name: code for code, name in names.items() if name not in names}
        plain = {code_of.get(old, old): code_of.get(new, new) for old, new in plain.items()}
        made = [code for code in plain.values() if code not in ("0", ".")]
        kept = {code: name for code, name in names.items() if code not in plain or code in made}
        return cls(plain, kept | {code: code for code in made if code not in kept})

    @property
    def explained(self) -> set[str]:
        """Every code of a file for which the user has given a meaning."""
        return {*self.codes, *self.codes.values(), *(self.names or ())}

    def lacks(self, code: str) -> bool:
        """Say whether the states were listed without this one."""
        return self.names is not None and code not in (*self.names, "0", ".")

    def unknown(self, code: str) -> str:
        """End a sentence about a code that is not among the states."""
        return (
            f"{quoted(code)}, but the states are {listing(self.names or (), 60)}. Correct it, add "
            "it to states, or say in codes which of them it means."
        )

    def letters(self, found: Iterable[str]) -> tuple[dict[str, str], dict[str, str]]:
        """Return the character for each state's code, and the name for each character."""
        names = self.names or {code: code for code in _in_order(found) if code not in ("0", ".")}
        states = coded(list(names))
        letters = {code: letter for letter, code in states.items()}
        return letters, {letter: names[code] for letter, code in states.items()}


@dataclass(frozen=True)
class Usage:
    """Where the states are met: by row and occasion, each one's number from 1."""

    names: list[str]
    events: Array
    animals: Array
    place: cells.Place


def doubt_slips(usage: Usage, legend: Legend, remarks: Remarks) -> None:
    """Question codes that were taken for states, but may be slips or mean something else."""
    names, events = usage.names, usage.events
    if names == ["1"] or not names:
        return
    rows = {name: (events == i).any(axis=1) for i, name in enumerate(names, 1)}
    if legend.names is not None:
        if unmet := [name for name in names if not rows[name].any()]:
            remarks.note(f"No animal was met in state {listing(unmet)}.")
        return
    counts = {name: int(rows[name].sum()) for name in names}
    settled = f"pass states={names!r}."
    meant = {name: _meant(name, counts, bool((events == 0).any())) for name in names}
    odd = [
        name
        for name in names
        if name not in legend.explained and (meant[name] or _is_rare(rows[name], counts, usage))
    ]
    if odd:
        usual = max(counts, key=counts.__getitem__)
        mended = {name: meant[name] or usual for name in odd}
        remarks.doubt(
            f"{usage.place(int(rows[odd[0]].argmax()))}: the code {listing(map(repr, odd))} was "
            f"read as a state of its own, but may be a slip: {odd[0]!r} is in "
            f"{counts[odd[0]]:,} of {len(events):,} histories. Correct it, or say what it stands "
            f"for, as in codes={mended!r}. If it is a state, {settled}"
        )
    last = events[np.arange(len(events)), -1 - (events[:, ::-1] > 0).argmax(axis=1)]
    for i, name in enumerate(names, 1):
        final = (last[rows[name]] == i).all() and ((events > 0) & (events != i)).any(axis=1).all()
        if _DEATH.fullmatch(name) and final and name not in (*odd, *legend.explained):
            remarks.doubt(
                f"{usage.place(int(rows[name].argmax()))}: {name!r} was read as a live state, but "
                "no animal is met after it. If it means found dead, write the data as LDLD, or "
                f"keep the live captures alone with codes={ {name: '0'}!r}. If it "
                f"is a state or event of your model, {settled}"
            )


def _meant(name: str, counts: Mapping[str, int], zeros: bool) -> str | None:
    """Return the commoner code that this one resembles."""
    letters: Collection[str] = [other for other in counts if other != name and other.isalpha()]
    twin = _MISTAKEN.get(name)
    if twin == "0" and not (letters and zeros and 4 * counts[name] > max(counts.values())):
        return twin
    if twin == "1" and twin in counts and not letters:
        return twin
    plain = cells.loosely(pd.Series(list(counts), list(counts), dtype="str"))
    # Single letters of both cases are needed when there are many states.
    times = 4 if len(name) == 1 else 1
    for other in plain.index[plain == plain[name]]:
        if (counts[other], other) > (times * counts[name], name):
            return str(other)
    return None


def _is_rare(rows: Array, counts: Mapping[str, int], usage: Usage) -> bool:
    n, share = rows.sum(), usage.animals[rows].sum() / max(usage.animals.sum(), 1)
    few = n <= max(2, len(rows) // 500) and 5 * n <= max(counts.values())
    return bool(few and (20 * n <= len(rows) or share <= 0.01))
