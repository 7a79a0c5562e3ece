"""Errors and warnings, and the phrases that their messages share."""

import ast
import difflib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class DataError(ValueError):
    """Data or a file that cannot be used. The message gives place, cause and remedy."""


class ModelError(ValueError):
    """A model or request that cannot be met. The message gives place, cause and remedy."""


class DataWarning(UserWarning):
    """The data may not have been read as meant. The message names the argument that settles it."""


class ConvergenceWarning(UserWarning):
    """The sampler or optimiser did not settle, so the result should not be trusted."""


class IdentifiabilityWarning(UserWarning):
    """The data cannot separate some parameters."""


_QUIET = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back our warnings in this thread, for a caller that reports them itself."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    if not _QUIET.get():
        package = str(Path(__file__).parent)
        warnings.warn(message, category, stacklevel=2, skip_file_prefixes=(package,))


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, shortening a long list."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more or "(none)"


def quoted(value: object, most: int = 60) -> str:
    """Quote a user's value, shortening a long one."""
    text = str(value)
    return repr(text if len(text) <= most else text[:most] + "...")


def unknown(kind: str, name: object, choices: Iterable[object]) -> str:
    """Say that a name is wrong, which right one is nearest, and what the choices are."""
    options = [str(choice) for choice in choices]
    folded = {option.casefold(): option for option in options}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    return f"unknown {kind} {quoted(name)}.{hint} Choose from: {listing(options, 40)}."


def offers(message: str) -> Iterator[tuple[str, object, slice]]:
    """Find each ``name=value`` in a message, and the value's place; None if it is not spelt out."""
    done = 0
    for found in re.finditer(r"\b(\w+)=(?!=)", message):
        if found.start() >= done:
            value, done = _literal_at(message, found.end())
            yield found[1], value, slice(found.end(), done)


def _literal_at(text: str, start: int) -> tuple[object, int]:
    closers = {"[": r"\]", "{": r"\}", "'": "'", '"': '"'}
    ending = closers.get(text[start : start + 1], r"^(True|False|\d+)")
    for end in list(re.finditer(ending, text[start:]))[:400]:
        try:
            return ast.literal_eval(text[start : start + end.end()]), start + end.end()
        except (SyntaxError, ValueError, TypeError):
            continue
    return None, start
