"""Advice that keeps the arguments already given, so that one remedy does not undo another."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bayescr.data import cells
from bayescr.errors import DataError
from bayescr.findings.record import Finding, Remedy, with_remedies_changed
from bayescr.io.arguments.columns import OTHER_VALUES, Columns, split_codes
from bayescr.io.arguments.conditions import Condition

# The user's own value is not repeated if it adds more characters than this.
_LONGEST = 1000


class AbridgedRemedy(Remedy):
    """A remedy with all its values, of which a message shows only the new part."""

    def __init__(self, text: str, /, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.text = text

    def __str__(self) -> str:
        return self.text


def on_top_of(given: Mapping[str, object], finding: Finding) -> Finding:
    """Add to each value in a finding's remedies what the user passed for that argument."""
    return with_remedies_changed(finding, partial(_completed, given))


def _completed(given: Mapping[str, object], remedy: Remedy) -> Remedy:
    """Join one remedy's values with the given ones."""
    arguments = dict(remedy.arguments)
    for name, offered in remedy.arguments.items():
        if name not in _JOIN or given.get(name) is None:
            continue
        try:
            arguments[name] = _JOIN[name](given[name], offered)
        except DataError:  # The given value is itself what is wrong.
            continue
    completed = Remedy(**arguments)
    if len(str(completed)) <= len(str(remedy)) + _LONGEST:
        return completed
    joined = " and ".join(name for name in arguments if arguments[name] != remedy.arguments[name])
    return AbridgedRemedy(f"{remedy} (added to the {joined} that you gave)", **arguments)


def _composed(first: Mapping[Any, Any], then: Mapping[Any, Any]) -> dict[Any, Any]:
    """Join two replacements, of which the second speaks of the first's results."""
    joined = {old: then.get(new, new) for old, new in first.items()}
    return joined | {old: new for old, new in then.items() if old not in first}


def _joined_codes(given: Any, offered: Any) -> dict[str, object]:
    """Join two values of `codes`, column by column."""
    (plain, by_column) = split_codes(given)
    (more, further) = split_codes(offered)
    for name, codes in further.items():
        own = Columns(list(by_column)).get(name) or name
        before = by_column.get(own)
        joined = _composed(before or {}, codes)
        by_column[own] = joined | OTHER_VALUES if joined and {} in (before, codes) else joined
    return {**plain, **more, **by_column}


def _joined_renames(given: Any, offered: Any) -> object:
    if not isinstance(given, Mapping):
        return offered
    # A name that `rename` made is not in the file.
    joined = _composed(given, offered)
    return {old: new for old, new in joined.items() if old in given or old not in given.values()}


def _joined_conflicts(given: Any, offered: Any) -> object:
    both = isinstance(given, Mapping) and isinstance(offered, Mapping)
    return {**given, **offered} if both else offered


def _joined_lists(given: Any, offered: Any) -> list[str]:
    return list(dict.fromkeys(map(cells.value_text, cells.as_list(given) + offered)))


def _joined_rows(given: Any, offered: Any) -> list[object]:
    return list(dict.fromkeys([*cells.as_list(given), *offered]))


def _joined_conditions(given: Any, offered: Any) -> str:
    return Condition.of(given).joined(Condition.of(offered))


_JOIN: dict[str, Callable[[Any, Any], object]] = {
    "codes": _joined_codes,
    "rename": _joined_renames,
    "conflicts": _joined_conflicts,
    "unmarked": _joined_lists,
    "where": _joined_conditions,
    "leave_out": _joined_rows,
    "accept": _joined_lists,
}
