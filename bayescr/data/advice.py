"""Advice that keeps the arguments already given, so that one remedy does not undo another."""

from collections.abc import Callable, Mapping
from typing import Any

from bayescr.data import cells
from bayescr.data.columns import REST, Columns, split_codes
from bayescr.data.conditions import Condition
from bayescr.errors import DataError, offers

# The user's own value is not repeated if it adds more characters than this.
_LONGEST = 1000


def on_top_of(given: Mapping[str, object], message: str) -> str:
    """Add to each value that a message offers what the user passed for that argument."""
    for name, offered, place in reversed(list(offers(message))):
        if name not in _JOIN or offered is None or given.get(name) is None:
            continue
        try:
            text = repr(_JOIN[name](given[name], offered))
        except DataError:  # The given value is itself what is wrong.
            continue
        if len(text) > len(message[place]) + _LONGEST:
            text = f"{message[place]} (added to the {name} that you gave)"
        message = message[: place.start] + text + message[place.stop :]
    return message


def _in_turn(first: Mapping[Any, Any], then: Mapping[Any, Any]) -> dict[Any, Any]:
    """Join two replacements, of which the second speaks of the first's results."""
    joined = {old: then.get(new, new) for old, new in first.items()}
    return joined | {old: new for old, new in then.items() if old not in first}


def _codes(given: Any, offered: Any) -> dict[str, object]:
    (plain, by_column), (more, further) = split_codes(given), split_codes(offered)
    for name, codes in further.items():
        own = Columns(list(by_column)).get(name) or name
        before = by_column.get(own)
        joined = _in_turn(before or {}, codes)
        by_column[own] = joined | REST if joined and {} in (before, codes) else joined
    return {**plain, **more, **by_column}


def _rename(given: Any, offered: Any) -> object:
    if not isinstance(given, Mapping):
        return offered
    # A name that `rename` made is not in the file.
    joined = _in_turn(given, offered)
    return {old: new for old, new in joined.items() if old in given or old not in given.values()}


def _conflicts(given: Any, offered: Any) -> object:
    both = isinstance(given, Mapping) and isinstance(offered, Mapping)
    return {**given, **offered} if both else offered


def _unmarked(given: Any, offered: Any) -> list[str]:
    return list(dict.fromkeys(map(cells.spelt, cells.as_list(given) + offered)))


def _where(given: Any, offered: Any) -> str:
    return Condition.of(given).joined(Condition.of(offered))


_JOIN: dict[str, Callable[[Any, Any], object]] = {
    "codes": _codes,
    "rename": _rename,
    "conflicts": _conflicts,
    "unmarked": _unmarked,
    "where": _where,
}
