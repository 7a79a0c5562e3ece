"""The record of one note, warning or refusal.

A finding is written as a sequence of pieces: plain text, and the arguments that it advises, as
values. Its message, its remedies and the command line's flags are all made from those pieces, so
nothing ever has to read a message back.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

from bayescr.findings.catalogue import entry_of


class Remedy:
    """Arguments that, passed together, settle a finding.

    In a message, ``Remedy(occasions="season", season_start=7)`` reads
    "occasions='season' with season_start=7".
    """

    def __init__(self, /, **arguments: Any) -> None:
        self.arguments = arguments

    def __str__(self) -> str:
        first, *others = (f"{name}={value!r}" for name, value in self.arguments.items())
        if not others:
            return first
        return f"{first} with {' and '.join(others)}"

    def __repr__(self) -> str:
        return f"Remedy(**{self.arguments!r})"


@dataclass(frozen=True)
class Argument:
    """An argument that a message advises, but whose value only the user can give.

    In a message, ``Argument("id")`` reads "id=".
    """

    name: str

    def __str__(self) -> str:
        return f"{self.name}="


class FaultyRows(str):
    """The place of a fault that several rows may share. As text, it is the first of them.

    Parameters
    ----------
    places : sequence of str
        The first rows that have the fault, each as in "birds.csv line 7".
    total : int
        The number of such rows.
    is_every_row : bool
        Whether no row is free of it.
    column : str
        The column of the fault, if the message does not name it.
    """

    places: Sequence[str]
    total: int
    is_every_row: bool
    column: str

    def __new__(
        cls, places: Sequence[str], total: int = 0, is_every_row: bool = False, column: str = ""
    ) -> Self:
        """Keep the rows."""
        rows = super().__new__(cls, f"{places[0]}, {column}" if column else places[0])
        rows.column = column
        rows.places = places
        rows.total = total or len(places)
        rows.is_every_row = is_every_row
        return rows

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.places, self.total, self.is_every_row, self.column)

    def listed(self, most: int = 30) -> str:
        """Name the rows, as in "birds.csv lines 2, 4 and 7"."""
        by_file: dict[str, list[str]] = {}
        for place in self.places[:most]:
            file, _, number = place.removeprefix("in ").rpartition(" ")
            by_file.setdefault(file, []).append(number)
        parts = []
        for file, found in by_file.items():
            *numbers, last = sorted(found, key=lambda number: (len(number), number))
            parts.append(
                f"{file}s {', '.join(numbers)} and {last}" if numbers else f"{file} {last}"
            )
        more = f", and {self.total - most:,} more" if self.total > most else ""
        return "; ".join(parts) + more


type Piece = str | Remedy | Argument
# A part of a message. Sequences may be nested, so that a function can return a whole sentence.
type Wording = Piece | Sequence[Wording]


def pieces_of(wording: Wording) -> Iterator[Piece]:
    """Yield the pieces of nested wording, in order."""
    if isinstance(wording, str | Remedy | Argument):
        yield wording
    elif isinstance(wording, list | tuple):
        for part in wording:
            yield from pieces_of(part)
    else:
        yield str(wording)


class Finding:
    """A note, a warning or a refusal about data, a model or a fit.

    ``data.findings``, ``model.findings``, ``fit.findings`` and ``error.findings`` list them.

    Parameters
    ----------
    *wording : str
        What was found, and what to do about it.
    code : str
        The kind of finding. The manual lists bayescr's own codes.
    place : str, optional
        Where it was found, such as a file's line or a parameter's formula.

    Attributes
    ----------
    code, place : str
        As given. ``accept=[code]``, in `read` or in a model, says that you have looked at a doubt.
    accepted : bool
        Whether you have done so. An accepted finding is still listed, but gives no warning.

    Examples
    --------
    >>> import bayescr as cr
    >>> finding = cr.Finding("Few birds were seen again.", code="few-birds", place="Colony B")
    >>> finding.text
    'Colony B: Few birds were seen again.'
    """

    def __init__(self, *wording: Wording, code: str, place: str = "") -> None:
        self.code = code
        self.place = str(place)
        self.rows = place if isinstance(place, FaultyRows) else None
        self.pieces = tuple(pieces_of(wording))
        self.accepted = False

    @property
    def text(self) -> str:
        """The whole message, led by the place."""
        message = "".join(str(piece) for piece in self.pieces)
        return f"{self.place}: {message}" if self.place else message

    @property
    def remedies(self) -> list[dict[str, Any]]:
        """The ways to settle it, in the message's order. Each is a dict of arguments to pass."""
        remedies = [piece for piece in self.pieces if isinstance(piece, Remedy)]
        return [copy.deepcopy(remedy.arguments) for remedy in remedies]

    @property
    def level(self) -> str:
        """How serious it is: "note", "caution", "warning" or "error"."""
        return entry_of(self.code).level

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        accepted = ", accepted" if self.accepted else ""
        return f"<Finding {self.code} ({self.level}{accepted}): {self.text}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Finding):
            return NotImplemented
        return (self.code, self.text, self.accepted) == (other.code, other.text, other.accepted)

    def __hash__(self) -> int:
        return hash((self.code, self.text))


def placed_in(finding: Finding, outer: str) -> Finding:
    """Return a finding with a wider place, such as its file, in front of its own."""
    changed = copy.copy(finding)
    changed.place = f"{outer}: {finding.place}" if finding.place else outer
    return changed


def about_rows(finding: Finding, rows: FaultyRows) -> Finding:
    """Return a finding with the faulty rows that its wording has named."""
    changed = copy.copy(finding)
    changed.rows = rows
    return changed


def continued(finding: Finding, *wording: Wording) -> Finding:
    """Return a finding with more wording at its end."""
    changed = copy.copy(finding)
    changed.pieces = (*finding.pieces, *pieces_of(wording))
    return changed


def with_remedies_changed(finding: Finding, change: Callable[[Remedy], Wording]) -> Finding:
    """Return a finding in which each remedy is replaced by what `change` makes of it."""
    changed = copy.copy(finding)
    wording = [change(piece) if isinstance(piece, Remedy) else piece for piece in finding.pieces]
    changed.pieces = tuple(pieces_of(wording))
    return changed


def settled(findings: Iterable[Finding], accept: Iterable[str]) -> list[Finding]:
    """Return the findings, with those marked whose codes the user has accepted."""
    codes = set(accept)
    marked = []
    for finding in findings:
        if finding.code in codes:
            finding = copy.copy(finding)
            finding.accepted = True
        marked.append(finding)
    return marked


def open_warnings(findings: Iterable[Finding]) -> list[Finding]:
    """Return the warnings among some findings that the user has not accepted."""
    return [item for item in findings if item.level == "warning" and not item.accepted]


def texts_of(findings: Iterable[Finding]) -> list[str]:
    """Return the message of each finding."""
    return [finding.text for finding in findings]
