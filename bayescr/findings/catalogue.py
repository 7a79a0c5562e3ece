"""The catalogue of findings: what each code means, and how serious it is.

The codes are declared in the TOML files of this folder, one file for each stage of an analysis.
Each file has a ``title``, and a table for each kind of finding that maps codes to their meanings.
The manual's list of findings is made from these files.
"""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

# The table that a code stands in decides its level.
LEVELS = {
    "note": "note",
    "DataWarning": "warning",
    "UserWarning": "warning",
    "ConvergenceWarning": "warning",
    "IdentifiabilityWarning": "warning",
    "caution": "caution",
    "question": "error",
    "error": "error",
}
# Codes that `accept` still takes, with the code that has replaced each.
FORMER_CODES = {"death-not-listed": "undeclared-values"}


@dataclass(frozen=True)
class Entry:
    """One code of the catalogue.

    Attributes
    ----------
    code : str
        The code, such as ``"split-winter"``.
    kind : str
        "note" says what was done. "caution" is a lesser doubt, which is shown in reports but never
        given as a Python warning. The name of a class of warning is a doubt that is given as such.
        "error" is a refusal, and "question" is a refusal that ``accept`` can settle.
    stage : str
        The title of the file that declares it.
    meaning : str
        One or two sentences for the manual.
    """

    code: str
    kind: str
    stage: str
    meaning: str

    @property
    def level(self) -> str:
        """Whether this is a "note", a "caution", a "warning" or an "error"."""
        return LEVELS[self.kind]

    @property
    def can_be_accepted(self) -> bool:
        """Whether a user may settle it with ``accept``."""
        return self.kind not in ("note", "error")


@cache
def entries() -> dict[str, Entry]:
    """Return every entry of the catalogue, by its code."""
    found: dict[str, Entry] = {}
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        stage = tables.pop("title")
        for kind, meanings in tables.items():
            for code, meaning in meanings.items():
                if code in found:
                    raise ValueError(f"{path.name} declares the code {code!r} a second time.")
                found[code] = Entry(code, kind, stage, meaning)
    return found


def entry_of(code: str) -> Entry:
    """Return a code's entry. A code of a user's own model is taken for a warning about it."""
    return entries().get(code) or Entry(code, "UserWarning", "Your own models", "")
