"""Make the data object that a layout describes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr.data.counts import MArray, Recoveries
from bayescr.data.findings import doubts_among, findings_of_table
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.data.nests import Nests
from bayescr.data.statistics import checked_statistics, surveyed_share
from bayescr.errors import DataError, unknown
from bayescr.io.arguments.options import Options
from bayescr.io.building.covariates import with_initial_age
from bayescr.io.building.histories import histories_frame
from bayescr.io.building.history_codes import BLANKS
from bayescr.io.building.life_dates import read_life_dates
from bayescr.io.building.matrices import read_matrix, recoveries_from
from bayescr.io.building.nests.table import read_nests
from bayescr.io.building.nests.visits import read_visits
from bayescr.io.building.occasions import session_clock
from bayescr.io.building.one_code import read_fates, read_live_or_dead, read_single_birds
from bayescr.io.building.records import collapse_records
from bayescr.io.building.removals import read_removals
from bayescr.io.building.spans import read_spans
from bayescr.io.layout.column_types import ColumnReader
from bayescr.io.layout.records import captures_request
from bayescr.io.layout.table import Layout

type Result = CaptureHistories | LiveDeadHistories | Nests | MArray | Recoveries | pd.DataFrame


@dataclass(frozen=True)
class LiveHistories:
    """Histories that were read as live captures, and how many occasions the file states."""

    frame: pd.DataFrame
    stated_occasions: int | None


@dataclass(frozen=True)
class StatisticsRead:
    """A table of summary statistics, and its five columns as whole numbers."""

    table: pd.DataFrame
    checked: pd.DataFrame


@dataclass(frozen=True)
class DataBuilt:
    """The finished data."""

    data: Result


def build(layout: Layout, options: Options) -> Result:
    """Carry out a layout. The result has only the findings of its own validation."""
    return _BUILDERS[layout.form](layout, options)


def _from_histories(layout: Layout, options: Options) -> Result:
    """Build from a table with one row per history."""
    frame, states = histories_frame(layout, options)
    clock = layout.clock
    if options.kind == "recoveries":
        return recoveries_from(
            frame.drop(columns=layout.with_role("label"), errors="ignore"), clock
        )
    if layout.form == "live-dead":
        return LiveDeadHistories(frame, states=states, **clock)
    sessions = options.sessions
    if sessions is None:
        options.log.record(LiveHistories(frame, layout.table.stated_occasions))
    times = clock.get("times")
    if times is not None:
        clock = session_clock(clock, sessions, np.size(times))
    return CaptureHistories(frame, states=states, sessions=sessions, **clock)


def _from_records(layout: Layout, options: Options) -> CaptureHistories | LiveDeadHistories:
    """Build from a table with one row per capture."""
    request = captures_request(layout.table, options)
    made = collapse_records(layout.cells, layout.table.columns, layout.roles, request, options.log)
    frame = with_initial_age(made.frame, options)
    if request.kind != "records":
        return LiveDeadHistories(frame, states=made.states, **made.clock)
    return CaptureHistories(frame, states=made.states, sessions=made.sessions, **made.clock)


def _from_statistics(layout: Layout, options: Options) -> pd.DataFrame:
    """Return a valid table of summary statistics, with the ``attrs`` that it came with."""
    body = layout.cells
    used = [name for name in body if name in layout.roles]
    table = ColumnReader(layout.table, options).covariates(body[used]).reset_index(drop=True)
    table.attrs = dict(layout.table.attrs)
    checked = checked_statistics(table)
    blanks = options.blanks
    if blanks is not None:
        if blanks not in BLANKS:
            raise DataError(unknown("blanks", blanks, BLANKS), code="unknown-name")
        table["surveyed"] = ((checked["n"].to_numpy() > 0) | (blanks == "missed")).astype(int)
    surveyed_share(table, checked)
    for doubt in doubts_among(findings_of_table(table)):
        options.log.record(doubt)
    options.log.record(StatisticsRead(table, checked))
    return table


_BUILDERS: dict[str, Callable[[Layout, Options], Result]] = {
    "histories": _from_histories,
    "live-dead": _from_histories,
    "live or dead": read_live_or_dead,
    "fates": read_fates,
    "spans": read_spans,
    "single birds": read_single_birds,
    "nests": read_nests,
    "visits": read_visits,
    "records": _from_records,
    "removals": read_removals,
    "life dates": read_life_dates,
    "statistics": _from_statistics,
    "marray": read_matrix,
    "recoveries": read_matrix,
}
