"""Names, totals and simulated sizes of the groups whose numbers of animals are estimated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._display import label
from bayescr._typing import Array
from bayescr.design.values import numbers_for
from bayescr.errors import ModelError


def with_total(numbers: Array, axis: int = 1) -> Array:
    """Append to numbers their sum along an axis, such as that of groups, if it has several."""
    if numbers.shape[axis] == 1:
        return numbers
    return np.concatenate([numbers, numbers.sum(axis=axis, keepdims=True)], axis=axis)


def state_names(states: Sequence[str]) -> list[str]:
    """Name the states of `with_total`, of which there are none or several."""
    return group_names(pd.DataFrame({"state": states})) if states else []


def numbers_frame(
    times: Mapping[str, Array | None], groups: Sequence[str], states: Sequence[str]
) -> pd.DataFrame:
    """Label numbers of animals by quantity, group, any state, and time.

    `times` has the times of each quantity, or None for one that belongs to the whole study.
    """
    rows = [
        (quantity, group, state, time)
        for quantity, own in times.items()
        for group in groups
        for state in states or [""]
        for time in ([None] if own is None else own.tolist())
    ]
    frame = pd.DataFrame(rows, columns=["quantity", "group", "state", "time"])
    whole = all(own is None or own.dtype.kind == "i" for own in times.values())
    frame["time"] = frame["time"].astype("Int64" if whole else float)
    return frame if states else frame.drop(columns="state")


def group_names(groups: pd.DataFrame) -> list[str]:
    """Name the groups of `with_total`."""
    rows = groups.to_dict("records")
    if len(rows) <= 1:
        return ["total"]
    names = [", ".join(map(label, row.values())) for row in rows]
    # A level that is itself called "total" must not be taken for the sum.
    names = [f"{groups.columns[0]}=total" if name == "total" else name for name in names]
    return [*names, "total"]


def missed_labels(groups: pd.DataFrame) -> list[str]:
    """Label the log of each group's number never caught."""
    rows = groups.to_dict("records") or [{}]
    names = (":".join(str(name) + label(level) for name, level in row.items()) for row in rows)
    return [f"N.{name or '(Intercept)'}" for name in names]


def sizes_to_simulate(given: Mapping[str, Any], n_groups: int, n_occasions: int) -> Array:
    """Check a user's ``"N"``, which is one size for all groups or one for each, and round it."""
    n_given = n_groups if np.ndim(given.get("N", 0)) else 1
    sizes = np.broadcast_to(np.round(numbers_for(given, "N", n_given)), n_groups)
    if sizes.min() < 1:
        raise ModelError("N must be at least 1 in every group.", code="bad-values")
    most = min(limits.ANIMALS, limits.HISTORY_CELLS // n_occasions)
    limits.check(sizes.sum(), most, "N", "Simulate fewer animals.", ModelError)
    return sizes.astype(int)
