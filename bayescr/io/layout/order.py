"""Headers that are out of order or far apart: a slip, a count that starts again, or neither."""

import numpy as np

from bayescr._typing import Array
from bayescr.data import dates, time_labels
from bayescr.errors import DataError, listing
from bayescr.io.options import Options

# The lengths after which months, days of the month, weeks and days of the year start again.
_CYCLES = {"month": (12,), "day": (28, 29, 30, 31, 365, 366), "week": (52, 53)}
# Two swapped digits move a year by at least 9.
_LONG_GAP = 8


def by_number(names: list[str], when: Array, stem: str, chosen: bool, options: Options) -> Array:
    """Return the order of numbered headers; or nothing if the user's order and intervals stand."""
    order = np.argsort(when, kind="stable")
    steps, shuffled = np.diff(when[order]), (np.diff(order) < 0).any()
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
        raise DataError(
            _round_again(names, when, cycle) if cycle else _disorder(names, when, wraps)
        )
    if cycle:
        options.remarks.doubt(
            f"{_round_again(names, when, cycle)} They were sorted; if that is right, pass "
            f"columns={[names[i] for i in order]!r}."
        )
    elif wraps and when.min() < 30 and when.max() >= 70 and not timed:
        options.remarks.doubt(_disorder(names, when, wraps))
    elif doubt_coded([names[i] for i in order], steps.tolist(), options) or when.min() <= 1:
        # No slip leaves a numbering complete.
        if shuffled:
            options.remarks.note("The occasion columns were put in order of time.")
    else:
        doubt_slips(names, when, when.min() > 999, options)
    return order


def _cycle(when: Array, stem: str) -> int | None:
    """Return the length of the cycle, if the numbers rise, start again once, and rise on."""
    steps = np.diff(when)
    if len(when) < 3 or (steps < 0).sum() != 1 or not steps.all() or when[-1] >= when[0]:
        return None
    unit = next((u for u in _CYCLES if stem and u.startswith(stem.replace("wk", "w"))), None)
    lengths = _CYCLES[unit] if unit else sorted(n for some in _CYCLES.values() for n in some)
    return next((length for length in lengths if length >= when.max()), None)


def _round_again(names: list[str], when: Array, cycle: int) -> str:
    return (
        f"The occasions {listing(names)} seem to start again after {cycle}, as weeks, months and "
        f"days do. If so, pass columns={names!r} with "
        f"time_intervals={(np.diff(when) % cycle).tolist()}, and check the interval at the turn."
    )


def _disorder(names: list[str], when: Array, wraps: bool) -> str:
    years = {name: f"y{dates.full_year(int(n))}" for name, n in zip(names, when, strict=True)}
    advice, ordered = f"rename={years!r}", sorted(years.values())
    if ordered != list(years.values()):
        advice += f" with columns={ordered!r}"
    return (
        f"The occasions {listing(names)} are not in order of time, or one is there twice. "
        + (f"If they are years, pass {advice}. Otherwise list" if wraps else "List")
        + " them in order in columns, and give time_intervals. For a table of counts, pass "
        "kind='marray' or kind='recoveries'."
    )


def doubt_slips(names: list[str], when: Array, in_years: bool, options: Options) -> None:
    """Question headers that sorting moves or that lie far from the rest, as mistyped ones do."""
    order, remarks = np.argsort(when, kind="stable"), options.remarks
    steps = np.diff(when[order])
    if (np.diff(order) < 0).any():
        remarks.note("The occasion columns were put in order of time.")
    # Newest first is an order that people choose.
    if not ((np.diff(order) > 0).all() or (np.diff(order) < 0).all()):
        remarks.doubt(
            f"The occasions {listing(names, 40)} are not in order of time, and were sorted. If a "
            f"header is mistyped, correct it{_mended(names, when)}; if all are right, pass "
            f"columns={[names[i] for i in order]!r}."
        )
    elif in_years and len(steps) > 1 and "time_intervals" not in options.given:
        at = int(steps.argmax())
        if steps[at] > max(_LONG_GAP, 4 * np.delete(steps, at).max()):
            kept = f"pass time_intervals={steps.tolist()}"
            if when.dtype.kind == "f":
                kept = "give time_intervals"
            remarks.doubt(
                f"The occasions {names[order[at]]} and {names[order[at + 1]]} were read as "
                f"{steps[at]:.0f} years apart, far more than any others. If a header is mistyped "
                f"or is no year, correct it{_mended(names, when)}; if not, {kept}."
            )


def doubt_coded(
    names: list[str], steps: list[float], options: Options, read: list[int] | None = None
) -> bool:
    """Question headers such as 0910 or s21, which as plain numbers are `steps` apart."""
    known = "time_intervals" in options.given or (read is None and all(map(dates.winter, names)))
    advice = "" if known else time_labels.coded_advice(names)
    if advice:
        options.remarks.doubt(
            f"The headers {listing(names)} were read as {listing(read or steps)} apart. {advice} "
            f"If they are plain numbers, pass time_intervals={steps}."
        )
    return bool(advice)


def check_months(names: list[str], bare: list[str], chosen: bool, options: Options) -> None:
    """Question months that are out of order by their years, or that a pivot table has sorted."""
    parts = [dates.month_parts(name) or (0, None) for name in bare]
    months, beside = np.array([m for m, _ in parts]), np.array([n or 0 for _, n in parts])
    if (beside > 31).all():
        order = np.argsort([12 * dates.full_year(int(n)) for n in beside] + months, kind="stable")
    elif len(names) > 2 and bare == sorted(bare) and (np.diff(months) % 12).sum() > 11:
        order = np.argsort(beside, kind="stable")
        order = order[time_labels.season_order(months[order])]
    else:
        return
    if (np.diff(order) > 0).all() or (chosen and "time_intervals" in options.given):
        return
    text = (
        f"The occasions {listing(names, 40)} are not in order of time. List them in order, as in "
        f"columns={[names[i] for i in order]!r}. If their order is right, list them as they are, "
        "and give time_intervals."
    )
    if not (chosen or "time_intervals" in options.given):
        raise DataError(text)
    options.remarks.doubt(text)


def doubt_years(names: list[str], years: list[int], options: Options) -> None:
    """Question headers such as Fall2011 and Spring2010, whose years run backwards."""
    if (np.diff(years) < 0).any():
        options.remarks.doubt(
            f"The occasions {listing(names, 40)} were read in this order, though their years go "
            "back. List them in order of time in columns; or if those are no years, rename them."
        )


def _mended(names: list[str], when: Array) -> str:
    """Spell out the one change that would make the numbers consecutive, if there is one."""
    starts = when - np.arange(len(when))
    odd = np.flatnonzero(starts != np.median(starts))
    if when.dtype.kind == "f" or len(odd) != 1:
        return " with rename"
    name, right = names[odd[0]], int(np.median(starts)) + odd[0]
    return f", as in rename={ {name: name.replace(str(when[odd[0]]), str(right))}!r}"
