"""Posterior summaries. Every mode and HPD interval is ArviZ's."""

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr._importing import collector_paused
from bayescr._typing import Array
from bayescr.errors import ModelError, unknown

if TYPE_CHECKING:
    from arviz_stats.base.array import BaseArray

# The columns that a caller needs, or None for all. A table may have others as well.
type Columns = Collection[str] | None

ESTIMATES = ["mode", "mean", "sd", "hpd_lower", "hpd_upper"]
# What plots and reports show of a posterior.
SHOWN = ("mean", "sd", "hpd_lower", "hpd_upper")
# The points at which ArviZ estimates a density.
_GRID = 512


def array_stats() -> "BaseArray":
    """Return ArviZ's NumPy core, which is slow to import."""
    with collector_paused():
        from arviz_stats.base import array_stats as core

    return core


def check_prob(prob: float) -> None:
    """Check the probability of an interval."""
    if not isinstance(prob, float | np.floating) or not 0 < prob < 1:
        raise ModelError(
            f"prob is {prob!r}. Give a probability between 0 and 1, such as 0.95.",
            code="bad-argument",
        )


def checked_columns(
    columns: str | Sequence[str] | None, choices: Sequence[str]
) -> list[str] | None:
    """Check the columns that a user asks for."""
    if columns is None:
        return None
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(names, Collection) or not len(names):
        raise ModelError(
            f"columns is {columns!r}. Give a list of names, such as {[choices[0]]}.",
            code="bad-argument",
        )
    for name in names:
        if name not in choices:
            raise ModelError(unknown("column", name, choices), code="unknown-name", place="columns")
    return list(dict.fromkeys(names))


def with_only(table: pd.DataFrame, variables: int, columns: Sequence[str] | None) -> pd.DataFrame:
    """Keep a table's leading variables, some columns of numbers, and any notes."""
    if columns is None:
        return table
    remarks = [name for name in ("basis", "note") if name in table]
    return table.reindex(columns=[*table.columns[:variables], *columns, *remarks])


def wants(columns: Columns, *names: str) -> bool:
    """Say whether any of some columns is needed."""
    return columns is None or any(name in columns for name in names)


def estimates(draws: Array, prob: float, columns: Columns = None) -> pd.DataFrame:
    """Summarise draws (all draws by quantity). Draws that are whole numbers are counts."""
    check_prob(prob)
    rows = np.ascontiguousarray(draws.T, float)
    found = {}
    with np.errstate(invalid="ignore", over="ignore"):
        if wants(columns, "mode"):
            are_counts = draws.dtype.kind == "i"
            found["mode"] = np.array([_mode(row, are_counts) for row in rows])
        if wants(columns, "mean", "sd"):
            found["mean"], found["sd"] = _mean_and_sd(rows)
        if wants(columns, "hpd_lower", "hpd_upper"):
            ends = array_stats().hdi(rows, prob)
            ends[np.isnan(rows).any(axis=1)] = np.nan
            found["hpd_lower"], found["hpd_upper"] = ends.T
    return pd.DataFrame(found, index=range(len(rows)))


def _mean_and_sd(rows: Array) -> tuple[Array, Array]:
    """Return each row's mean and sd.

    They are measured from a draw and in units of the range, so that a constant is exact and no
    square underflows.
    """
    origin = np.where(np.isfinite(rows[:, :1]), rows[:, :1], 0)
    span = np.ptp(rows, axis=1)
    unit = np.where((span > 0) & np.isfinite(span), span, 1)
    scaled = (rows - origin) / unit[:, None]
    return origin[:, 0] + unit * scaled.mean(axis=1), unit * scaled.std(axis=1, ddof=1)


def _mode(draws: Array, are_counts: bool) -> float:
    """Return the peak of ArviZ's density estimate, over the bulk of the draws.

    That peak is about half as noisy as the half-sample mode of ``az.mode``, and also suits counts.
    """
    if not np.isfinite(draws).all():
        return np.nan
    bulk, interquartile = _bulk(draws)
    low = bulk.min()
    span = np.ptp(bulk)
    if not 1e-12 * abs(low) < span < np.inf:
        return float(low)
    # The density is estimated between 0 and 1, so that the size of the draws does not matter.
    scaled = (bulk - low) / span
    spread = min(scaled.std(), interquartile / span / 1.34)
    bandwidth = max(1.2 * spread * len(bulk) ** -0.2, 2 / _GRID)
    if are_counts and bandwidth * span < 0.6:
        values, frequencies = np.unique(bulk, return_counts=True)
        return float(values[frequencies.argmax()])
    grid, density, _ = array_stats().kde(scaled, bw=float(bandwidth), grid_len=_GRID)
    peak = low + span * grid[density.argmax()]
    return float(np.floor(peak + 0.5) if are_counts else peak)


def _bulk(draws: Array) -> tuple[Array, float]:
    """Leave out a tail so long that the grid would be too coarse where the mass is.

    Return the other draws, and their interquartile range.
    """
    draws = np.sort(draws)
    for share in np.arange(0.995, 0.5, -0.05):
        low, high = array_stats().hdi(draws, share)
        bulk = draws[draws.searchsorted(low) : draws.searchsorted(high, "right")]
        ranks = np.arange(len(bulk), dtype=float)
        lower, upper = np.interp([0.25 * ranks[-1], 0.75 * ranks[-1]], ranks, bulk)
        interquartile = float(upper - lower)
        if high - low <= 40 * interquartile:
            break
    return bulk, interquartile


def at_level(table: pd.DataFrame, prob: float) -> pd.DataFrame:
    """Note the probability of a table's intervals, for its headings in a manuscript."""
    table.attrs["prob"] = float(prob)
    return table


def with_chance(
    table: pd.DataFrame, draws: Array, chance: tuple[str, Callable[[Array], Array]] | None
) -> pd.DataFrame:
    """Add the posterior probability of an event, if one is asked for."""
    if not chance:
        return table
    column, event = chance
    return table.assign(**{column: event(draws).mean(axis=0)})
