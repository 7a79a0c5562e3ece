"""The record that the stages of reading keep of their work."""

from collections.abc import Sequence

import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.readings import Reading
from bayescr.errors import DataError, listing, others_like
from bayescr.findings.record import Finding, Wording, continued


class ReadingLog:
    """Notes of what was done, and the decisions that are still to be checked, in order.

    A stage never judges its own guesses. It records each decision as a frozen dataclass, with the
    evidence for it, and ``bayescr.io.checks`` turns those records into doubts.

    Attributes
    ----------
    accept : list of str
        The codes of the doubts that the user has looked at.
    pending : list
        The findings and decisions since the checks last ran.
    findings : list of Finding
        What is known so far, after the checks.
    readings : list of Reading
        What each value of a deciding column was taken for.
    """

    def __init__(self, accept: Sequence[str] = ()) -> None:
        self.accept = list(accept)
        self.pending: list[object] = []
        self.findings: list[Finding] = []
        self.readings: list[Reading] = []
        self._column_notes: dict[tuple[str, str], list[str]] = {}

    def note(self, *wording: Wording, code: str) -> None:
        """Say what was done."""
        self.pending.append(Finding(*wording, code=code))

    def note_of_column(self, sentence: str, column: str, code: str) -> None:
        """Say what was done to a column. The {} in `sentence` will list all such columns."""
        self._column_notes.setdefault((sentence, code), []).append(column)

    def take_pending(self) -> list[object]:
        """Hand over what is still to be checked."""
        for (sentence, code), columns in self._column_notes.items():
            self.note(sentence.replace("{}", listing(dict.fromkeys(columns), 40)), code=code)
        self._column_notes = {}
        entries = self.pending
        self.pending = []
        return entries

    def show(self, column: pd.Series, read_as: Array | str) -> None:
        """Count a column's values, under what each row, or every row, was read as."""
        pairs = pd.DataFrame({"value": cells.exact_text(column).array, "read_as": read_as})
        for (value, meaning), count in pairs.value_counts(sort=False).items():
            self.readings.append(Reading(str(column.name), value, int(count), meaning))

    def record(self, decision: object) -> None:
        """Keep a decision for the checks, or a finding that came with the input."""
        self.pending.append(decision)

    def ask(self, question: Finding) -> None:
        """Refuse to go on, unless the user has accepted this kind of question."""
        if question.code not in self.accept:
            raise DataError.of(continued(question, others_like(question.rows or "")))
        self.pending.append(question)
