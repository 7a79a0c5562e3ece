"""What reading has to tell the user."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from bayescr.errors import DataError, DataWarning, warn


@dataclass
class Remarks:
    """Notes say what was done. Doubts say what may be wrong, and name the argument to settle it."""

    # Completes the advice in a message with the arguments already given.
    amend: Callable[[str], str] = str
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Add a note, once."""
        if (text := self.amend(text)) not in self.notes:
            self.notes.append(text)

    def doubt(self, text: str) -> None:
        """Add a doubt, once."""
        if (text := self.amend(text)) not in self.doubts:
            self.doubts.append(text)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Warn of the doubts, or add them to an error, which they may explain."""
        if isinstance(error, DataError):
            error.args = (" Also: ".join([self.amend(str(error)), *self.doubts]),)
        for doubt in self.doubts if error is None else ():
            warn(doubt, DataWarning)
