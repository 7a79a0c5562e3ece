"""Doubts about how the times of captures were pooled into occasions."""

import numpy as np

from bayescr._typing import Array
from bayescr.data import cells, dates
from bayescr.data.remarks import Remarks
from bayescr.data.time_labels import coded_advice
from bayescr.errors import listing

# A bout of trapping lasts fewer days than this, and the pause after it at least as many.
_BOUT = 10


def doubt_winters(months: Array, remarks: Remarks) -> None:
    """Question calendar years when the field season runs over New Year."""
    seen = np.unique(months)
    worked = np.isin(np.arange(12), seen % 12)
    if ((seen % 12 == 11) & np.isin(seen + 1, seen)).any() and not worked[4:8].any():
        remarks.doubt(
            "The field season runs over New Year, so calendar years split each winter in two. Pass "
            "occasions='season' with season_start=7; or for calendar years, season_start=1."
        )


def doubt_split_bouts(when: Array, remarks: Remarks) -> None:
    """Question calendar months when a short bout of trapping runs over the end of one."""
    days = np.unique(when.astype("datetime64[D]"))
    ends = np.flatnonzero(np.diff(days).astype(int) >= _BOUT)
    first, last = days[[0, *ends + 1]], days[[*ends, -1]]
    split = first.astype("datetime64[M]") != last.astype("datetime64[M]")
    if len(first) < 3 or (last - first).astype(int).max() >= _BOUT or not split.any():
        return
    start, end = days[[0, -1]].astype("datetime64[M]")
    months = np.arange(start, end + np.timedelta64(2, "M"), np.timedelta64(1, "M"))
    bouts = np.append(first, last[-1] + np.timedelta64(1, "D"))
    remarks.doubt(
        f"The trapping from {first[split][0]} to {last[split][0]} was split between two months, so "
        "its repeat captures count as a month's survival. Pass time_unit='month', with "
        f"occasions={dates.shown(bouts)!r} to make each bout an occasion, or for calendar months "
        f"with occasions={dates.shown(months.astype('datetime64[D]'))!r}."
    )


def doubt_coded(times: Array, listed: bool, remarks: Remarks) -> bool:
    """Question times such as 910 and 1011, whose differences are not the intervals."""
    labels = [cells.spelt(time) for time in times.tolist()]
    if advice := coded_advice(labels) if all(map(str.isdecimal, labels)) else "":
        also = f" With any of these, pass occasions={list(map(int, labels))}." * (not listed)
        remarks.doubt(
            f"The times {listing(labels)} were read as plain numbers. {advice} If they are plain "
            f"numbers, pass time_intervals={np.diff(times).astype(int).tolist()}.{also}"
        )
    return bool(advice)


def doubt_gap(period: Array, when: Array, most: int, place: cells.Place, remarks: Remarks) -> None:
    """Question a long run of empty occasions, which a slip in one year makes."""
    seen = np.unique(period)
    at = int(np.diff(seen).argmax())
    empty, later = seen[at + 1] - seen[at] - 1, (period > seen[at]).sum()
    # One row in a hundred beyond the gap is no field season.
    stray = 100 * min(later, len(period) - later) <= len(period) and empty >= 0.4 * most
    if empty <= max(most, len(seen)) and not stray:
        return
    fewer = seen[at + 1] if 2 * later < len(period) else seen[at]
    listed = "give breaks as occasions"
    if when.dtype.kind != "M" and len(seen) <= 40:
        listed = f"pass occasions={seen.tolist()}"
    remarks.doubt(
        f"{place(int((period == fewer).argmax()))}: there are {empty:,} occasions without a "
        f"capture between {seen[at]} and {seen[at + 1]}. Correct any slip, and write years in "
        f"full. If the times are right and nobody looked in between, {listed}."
    )
