"""Doubts about which rows were counted as birds ringed, and which as birds found dead."""

import re

import numpy as np
import pandas as pd

from bayescr.data import cells
from bayescr.findings.record import Finding, Remedy, Wording
from bayescr.io.arguments.columns import Columns, with_codes
from bayescr.io.arguments.conditions import Condition
from bayescr.io.arguments.dead import dead_advice
from bayescr.io.arguments.options import Options
from bayescr.io.building.ringing import (
    BirdsKept,
    ColumnOfRecoveries,
    RecoveryDatesTested,
    ReportsAsDeaths,
    never_found,
)
from bayescr.io.checks.results import Findings
from bayescr.io.checks.totals import doubt_all_found
from bayescr.io.layout.column_types import where_condition
from bayescr.io.layout.headers.series import is_time
from bayescr.io.layout.records import CaptureSheets
from bayescr.io.layout.ringing import BirdsReported, LiveAndDeadSheets, own_codes
from bayescr.io.layout.summed_ringing import SummedReports
from bayescr.io.values.fates import (
    ALIVE_WORDS,
    DEAD_WORDS,
    MOST_LEVELS,
    death_column,
    names_a_status,
)
from bayescr.io.values.spreadsheet import header_words, levels_of, text_or_missing


def check_capture_tables(decision: CaptureSheets, options: Options) -> Findings:
    """Question a sheet of captures whose name speaks of deaths."""
    if options.kind is not None or options.dead is not None:
        return
    for table in decision.tables:
        if re.search("dead|recover", table.source, re.I):
            yield Finding(
                f"The rows of {table.source} were read as live captures. If they are birds found "
                "dead, pass ",
                Remedy(kind="recoveries"),
                "; if not, ",
                Remedy(kind="records"),
                ".",
                code="sheet-may-be-recoveries",
            )


def check_live_and_dead_sheets(decision: LiveAndDeadSheets, options: Options) -> Findings:
    """Question rows that say they belong in the other file."""
    for table in decision.alive:
        tested = where_condition(table, options).found_in(table.columns)
        name = death_column(table.cells, [name for name in table.cells if name not in tested])
        if name:
            yield Finding(
                f"Every row of {table.source} counts as a live release, but column {name!r} may "
                "mark deaths. Move those rows to the other file; if all are in the right one, "
                "pass ",
                Remedy(dead=False),
                ".",
                code="rows-in-wrong-sheet",
            )
    of_birds = {name for table in decision.alive for name in table.cells}
    for table in decision.found:
        columns = table.columns
        where = where_condition(table, options).by_scope()[0].split(columns)[0].without_questions()
        times = [columns.get(time) for time in cells.as_list(options.time)]
        names = [
            n for n in table.cells if (n not in of_birds or names_a_status(n)) and n not in times
        ]
        frame, _ = with_codes(table.cells, columns, own_codes(table, options))
        yield from doubt_reports(frame[where.holds(frame, columns)][names], where, columns)


def check_birds_kept(decision: BirdsKept, options: Options) -> Findings:
    """Question a condition that keeps hardly any birds but those that were found."""
    ringed = decision.ringed
    found = decision.found
    birds = decision.birds
    if not 10 <= len(birds) < len(ringed.frame):
        return
    kept, every = (never_found(rows, ringed, found).sum() for rows in (birds, ringed.frame))
    if kept <= 0.1 * len(birds) and every - kept > 0.5 * (len(ringed.frame) - len(birds)):
        yield Finding(
            "Nearly every bird that where keeps was found, so the number ringed may be too low. "
            "To choose among the recoveries and keep all birds ringed, give the condition as dead.",
            code="where-keeps-found-birds",
        )


def check_recovery_dates(decision: RecoveryDatesTested, options: Options) -> Findings:
    """Question a test on the date of recovery that empties some years of the matrix."""
    first = decision.first
    last = decision.last
    times = np.asarray(decision.clock["times"])
    if len(last) and (last.max() < len(times) - 2 or last.min() > first.min()):
        yield Finding(
            f"where keeps recoveries from time {times[max(last.min(), 0)]} to "
            f"{times[last.max()]}, but the matrix runs from {times[0]} to {times[-2]}, as if no "
            "bird was found in the other years. Limit the date of ringing in where too, or give "
            "breaks as occasions.",
            code="where-empties-years",
        )


def check_reports(decision: ReportsAsDeaths, options: Options) -> Findings:
    """Question reports that all count as deaths, though some may be of live birds."""
    if decision.request.dead is not None:
        return
    found = decision.found
    ringed = decision.ringed
    names = [name for name in decision.reports if name not in (found.id, *found.time, *ringed.time)]
    rest = ringed.frame[never_found(ringed.frame, ringed, found)]
    names = [n for n in names if n not in rest or not _describes_bird(rest[n], decision.reports[n])]
    if ringed.sheet is not found.sheet:
        names = [name for name in names if name not in rest or names_a_status(name)]
    yield from doubt_reports(decision.reports[names], decision.request.where, found.columns)


def _describes_bird(of_never_found: pd.Series, of_reports: pd.Series) -> bool:
    """Say whether a column describes the bird, and not its report.

    It does if it varies among the birds never found, or if these are too few to show that, and have
    a value that reports have too.
    """
    values = text_or_missing(cells.exact_text(of_never_found)).dropna().unique()
    if len(values) != 1:
        return len(values) > 1
    is_shared = (cells.exact_text(of_reports) == values[0]).any()
    return bool(is_shared and len(of_never_found) < 10 and not _speaks_of_fates(of_reports))


def doubt_reports(reports: pd.DataFrame, where: Condition, columns: Columns) -> Findings:
    """Show the columns of codes in some reports, since any of them may say that a bird lived."""
    for name in where.found_in(columns):
        # Whoever has listed the values to keep has said what they mean.
        if name in reports and set(levels_of(reports[name], MOST_LEVELS) or [""]) <= where.literals:
            return
    coded = [name for name in reports if _may_tell_fates(reports[name])]
    likely = [name for name in coded if _speaks_of_fates(reports[name])]
    if not coded:
        return
    wording: list[Wording] = ["Every report counts as a death, but some may be of live birds."]
    for name in (likely or coded)[:4]:
        wording += [f" If column {name!r} tells them apart, ", dead_advice(reports[name])]
    yield Finding(
        wording, " If all were dead, pass ", Remedy(dead=False), ".", code="reports-may-be-alive"
    )


def _may_tell_fates(column: pd.Series) -> bool:
    """Say whether a column holds codes, of which some could mean alive and others dead."""
    values = [value.lower() for value in levels_of(column, MOST_LEVELS)]
    if set(values) <= DEAD_WORDS | cells.MISSING or any(map(is_time, values)):
        return False
    if len(values) == 1:
        return values[0] in ALIVE_WORDS
    are_codes = len(values) < len(column) and not any(
        re.fullmatch(r"-?\d+[.,]\d+", v) for v in values
    )
    return are_codes or _speaks_of_fates(column)


def _speaks_of_fates(column: pd.Series) -> bool:
    """Say whether a column's header or any of its values has a plain word for a fate."""
    name = str(column.name)
    words = {
        word for text in (name, *levels_of(column, MOST_LEVELS)) for word in header_words(text)
    }
    return names_a_status(name) or not words.isdisjoint(ALIVE_WORDS | DEAD_WORDS)


def check_birds_reported(decision: BirdsReported, options: Options) -> Findings:
    """Question a sheet in which every bird has a report, though not all count as dead."""
    if options.dead in (None, False):
        return  # Then the totals show it.
    id = decision.ringed.with_role("id")[0]
    reported, ringed = (one.cells[id].nunique() for one in (decision.reports, decision.ringed))
    yield from doubt_all_found(reported, ringed, "reported again")


def check_recovery_column(decision: ColumnOfRecoveries, options: Options) -> Findings:
    """Question a bird without a recovery that has a value which only birds found dead have."""
    filled = decision.filled
    name = filled.name
    if filled.any() and not decision.column_codes.vouches_for(name):
        yield Finding(
            f"this bird has a {name}, as those found dead do, but counts as never found. Enter "
            "its date of recovery, if it has one; if not, pass ",
            Remedy(accept=["recovery-without-date"]),
            ".",
            code="recovery-without-date",
            place=cells.place_in(filled)(int(filled.argmax())),
        )


def check_summed_reports(decision: SummedReports, options: Options) -> Findings:
    """Question reports beside summed ringings, which all count as deaths."""
    table = decision.reports.table
    where = where_condition(table, options)
    yield from doubt_reports(decision.reports.cells[decision.own], where, table.columns)
