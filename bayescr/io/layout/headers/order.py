"""The order in time of occasions whose headers are numbers."""

from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array
from bayescr.errors import DataError, listing
from bayescr.findings.record import Remedy, Wording
from bayescr.io.arguments.options import Options
from bayescr.io.values import dates

# The lengths after which months, days of the month, weeks and days of the year start again.
_CYCLES = {"month": (12,), "day": (28, 29, 30, 31, 365, 366), "week": (52, 53)}


@dataclass(frozen=True)
class SortedByNumber:
    """Headers that were sorted by their numbers, `when`.

    `cycle` is the length after which the numbers seem to start again, if they do. `wraps` says that
    they may be two-digit years on both sides of 2000.
    """

    names: list[str]
    when: Array
    cycle: int | None
    wraps: bool


def order_by_number(
    names: list[str], when: Array, stem: str, chosen: bool, options: Options
) -> Array:
    """Return the order of numbered headers; or nothing if the user's order and intervals stand."""
    order = np.argsort(when, kind="stable")
    steps = np.diff(when[order])
    shuffled = (np.diff(order) < 0).any()
    timed = "time_intervals" in options.given
    # Two-digit years that run over 2000 are out of order whether or not they are sorted.
    wraps = 53 < when.max() < 100 and steps.max() > 50
    cycle = None if wraps else _cycle(when, stem)
    unclear = not steps.all() or (shuffled and when.min() < 1000 and (steps != 1).any())
    if cycle and not unclear and when.max() != cycle and when.min() == 1:
        cycle = None  # A shuffled numbering.
    if (unclear or cycle) and chosen and timed:
        return np.array([], int)
    if unclear:
        advice: list[Wording] = (
            restart_advice(names, when, cycle) if cycle else disorder_advice(names, when, wraps)
        )
        raise DataError(advice, code="occasions-out-of-order")
    if shuffled and not cycle:
        options.log.note("The occasion columns were put in order of time.", code="occasions-sorted")
    options.log.record(SortedByNumber(names, when, cycle, wraps))
    return order


def _cycle(when: Array, stem: str) -> int | None:
    """Return the length of the cycle, if the numbers rise, start again once, and rise on."""
    steps = np.diff(when)
    if len(when) < 3 or (steps < 0).sum() != 1 or not steps.all() or when[-1] >= when[0]:
        return None
    unit = next((u for u in _CYCLES if stem and u.startswith(stem.replace("wk", "w"))), None)
    lengths = _CYCLES[unit] if unit else sorted(n for some in _CYCLES.values() for n in some)
    return next((length for length in lengths if length >= when.max()), None)


def restart_advice(names: list[str], when: Array, cycle: int) -> list[Wording]:
    """Say how to read numbers that start again after `cycle`."""
    return [
        f"The occasions {listing(names)} seem to start again after {cycle}, as weeks, months and "
        "days do. If so, pass ",
        Remedy(columns=names, time_intervals=(np.diff(when) % cycle).tolist()),
        ", and check the interval at the turn.",
    ]


def disorder_advice(names: list[str], when: Array, wraps: bool) -> list[Wording]:
    """Say how to put headers in order when their numbers cannot."""
    years = {name: f"y{dates.full_year(int(n))}" for name, n in zip(names, when, strict=True)}
    ordered = sorted(years.values())
    remedy = Remedy(rename=years)
    if ordered != list(years.values()):
        remedy = Remedy(rename=years, columns=ordered)
    opening: list[Wording] = (
        ["If they are years, pass ", remedy, ". Otherwise list"] if wraps else ["List"]
    )
    return [
        f"The occasions {listing(names)} are not in order of time, or one is there twice. ",
        opening,
        " them in order in columns, and give time_intervals. For a table of counts, pass ",
        Remedy(kind="marray"),
        " or ",
        Remedy(kind="recoveries"),
        ".",
    ]
