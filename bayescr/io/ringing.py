"""Tell the birds ringed from the birds found dead, among one or more sheets."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bayescr.data import cells, dates, flags
from bayescr.data.columns import ROW_NAMES, Column, renamed, split_codes, with_codes
from bayescr.data.counts import Recoveries
from bayescr.data.ringing import Events, match_rings
from bayescr.data.spellings import doubt_uncoded
from bayescr.errors import DataError, listing
from bayescr.io.layout.counts import doubt_batches
from bayescr.io.layout.decide import check_columns, record_rows, request_of
from bayescr.io.options import Options
from bayescr.io.record import Layout, Table
from bayescr.io.sources import stacked
from bayescr.io.values import condition, with_initial_age

_FOUND = "(in recoveries)"
CALL = (
    "For dead recoveries, give the ringing sheet with recoveries= for the sheet of birds found "
    "dead, id for the ring, and time for the two sheets' dates, as in time=['ringed', 'found']."
)


def read_ringing(
    sheets: Sequence[Table], found: Sequence[Table], options: Options
) -> tuple[Recoveries, list[Layout]]:
    """Read a ringing sheet and a recovery sheet, or one sheet that holds both."""
    ringed, dead = _layouts(sheets, found, options)
    request = request_of(ringed.table, options)
    groups = [name for name in ringed.table.cells if name not in (*ringed.roles, ROW_NAMES)]
    groups = [name for name in groups if dead.table is not ringed.table or name not in dead.roles]
    doubt_batches(ringed.cells, groups, options)
    named = options.covariates if options.groups is None else list(cells.as_list(options.groups))
    if named is not None:
        groups = ringed.table.columns.find_all(named, "covariates")
    request = replace(request, covariates=None if named is None else groups)
    ringed = replace(ringed, roles={**dict.fromkeys(groups, "covariate"), **ringed.roles})
    check_columns(ringed, options)
    events = [
        Events(
            one.cells, one.table.columns, one.having("id")[0], one.having("time"), one.table.cells
        )
        for one in (ringed, dead)
    ]
    tally, clock = match_rings(events[0], events[1], groups, request, options.remarks)
    data = Recoveries(
        tally.counts,
        tally.released,
        groups=None if tally.groups is None else _groups(tally.groups, options),
        notes=options.remarks.notes,
        warnings=options.remarks.doubts,
        **clock,
    )
    return data, [ringed, dead]


def with_deaths(alive: Sequence[Table], found: Sequence[Table], options: Options) -> list[Table]:
    """Give sheets of live captures and of deaths a column that tells them apart, as `dead`."""
    if not found and len(alive) == 2 and options.dead is None:
        words = [len(re.findall("dead|death|recover|found", t.source, re.I)) for t in alive]
        if words[1] > words[0]:
            options.remarks.note(f"The rows of {alive[1].source} are the animals found dead.")
            alive, found = alive[:1], alive[1:]
    if not found:
        return list(alive)
    if options.dead not in (None, False):
        raise DataError(
            "dead does not go with recoveries and kind='live-dead': every row of recoveries is a "
            "death. Leave dead out, and choose among them with where."
        )
    if options.dead is None:
        _doubt_misplaced(alive, found, options)
    times = cells.as_list(options.time)
    if len(times) == 2 and not all(t.columns.get(c) for t in (*alive, *found) for c in times):
        options.given["time"] = name = alive[0].columns.find(times[0], "time")
        found = [
            replace(t, cells=renamed(t.cells, {t.columns.find(times[1], "time"): name}))
            for t in found
        ]
    options.given["dead"] = _FOUND
    # Covariates come from the live rows, so other columns serve only `where`.
    if "covariates" not in options.given:
        own = [options.id, *cells.as_list(options.time), options.state]
        names = (n for t in alive for n in t.cells if n not in map(t.columns.get, own))
        options.given["covariates"] = [n for n in dict.fromkeys(names) if n != ROW_NAMES]
    return [
        replace(table, cells=table.cells.assign(**{_FOUND: answer}))
        for tables, answer in ((alive, "no"), (found, "yes"))
        for table in tables
    ]


def _doubt_misplaced(alive: Sequence[Table], found: Sequence[Table], options: Options) -> None:
    """Question rows that say they belong in the other file."""
    for table in (*alive, *found):
        rows, tested = table.cells, condition(table, options).found_in(table.columns)
        names = [name for name in rows if name not in tested]
        if any(table is other for other in found):
            signs = [sign[0] for name in names if (sign := flags.live_reports(rows, name))]
            read = "a death"
        else:
            signs = [
                f"column {x[0]!r} may mark deaths" for x in [flags.death_column(rows, names)] if x
            ]
            read = "a live release"
        for first in signs[:1]:
            options.remarks.doubt(
                f"Every row of {table.source} counts as {read}, but {first}. Move those rows to "
                "the other file; if all are in the right one, pass dead=False."
            )


def _groups(groups: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Add the ages, and put the levels in the order in which `groups` lists them."""
    if isinstance(options.groups, Mapping):
        for name, (given, levels) in zip(list(groups), options.groups.items(), strict=True):
            text, listed = cells.exact_text(groups[name]), map(cells.spelt, cells.as_list(levels))
            order = list(dict.fromkeys(listed))
            if set(text) != set(order):
                raise DataError(
                    f"groups: {given} has the levels {listing(text.unique())}. List them all, or "
                    f"just name the column, as in covariates={[name]!r}."
                )
            groups[name] = pd.Categorical(text, order)
    return with_initial_age(groups, options)


def _layouts(
    sheets: Sequence[Table], found: Sequence[Table], options: Options
) -> tuple[Layout, Layout]:
    times: list[Column] = cells.as_list(options.time or ())
    # Two names are the two sheets' dates, unless they are the parts of one date.
    parts = len(times) != 2 or (
        bool(found or sheets[1:])
        and all(t.columns.get(c) for t in (*sheets, *found) for c in times)
    )
    first, last = (times, times) if parts else (times[:1], times[1:])
    if not found and len(sheets) > 1 and (options.dead is None or first != last):
        dated = [all(map(table.columns.get, first)) for table in sheets]
        if len(sheets) == 2 and all(dated):
            dated = [True, False]
        if any(dated) and not all(dated):
            found = [table for table, ringing in zip(sheets, dated, strict=True) if not ringing]
            sheets = [table for table, ringing in zip(sheets, dated, strict=True) if ringing]
    tables = _recoded([stacked(part, options) for part in (sheets, found) if part], options)
    request = request_of(tables[0], options)
    ringed, dead = (record_rows(table, request.id, options) for table in (tables[0], tables[-1]))
    if found and not all(map(dead.table.columns.get, last)) and len(times) == 1:
        last = _date_column(dead, options)
    ringed, dead = (
        replace(
            layout,
            form=form,
            roles={
                **layout.roles,
                **dict.fromkeys(layout.table.columns.find_all(time, "time"), "time"),
            },
        )
        for layout, form, time in ((ringed, "ringings", first), (dead, "recovered", last))
    )
    if request.dead not in (None, False):
        columns = dead.table.columns
        died = flags.deaths(dead.cells, request.dead, columns, request.where)
        roles = {**dict.fromkeys(flags.death_columns(request.dead, columns), "dead"), **dead.roles}
        if not found and first == last:
            return replace(ringed, data=ringed.data[~died]), replace(
                dead, roles=roles, data=dead.data[died]
            )
        dead = replace(dead, roles=roles, data=dead.data[died])
    if found:
        return ringed, dead
    if first == last:
        raise DataError(f"nothing says which birds were found dead. {CALL}")
    date = cells.exact_text(dead.cells[dead.having("time")[0]]).str.lower()
    return ringed, replace(dead, data=dead.data[~date.isin(cells.MISSING).to_numpy()])


def _recoded(tables: list[Table], options: Options) -> list[Table]:
    plain, by_column = split_codes(options.codes)
    for name in [*plain, *by_column]:
        if name in plain or not any(table.columns.get(name) for table in tables):
            raise DataError(
                f"codes: no column is {name!r}. Write them as {{'age': {{'1': 'chick'}}}}."
            )
    recoded = []
    for table in tables:
        own = {name: codes for name, codes in by_column.items() if table.columns.get(name)}
        frame, coded = with_codes(table.cells, table.columns, own)  # type: ignore[arg-type]
        doubt_uncoded(frame, coded, table.columns.get(options.id), options.remarks)
        recoded.append(replace(table, cells=frame, coded=coded))
    return recoded


def _date_column(layout: Layout, options: Options) -> list[Column]:
    """Take the recovery sheet's only column of dates or years."""
    found = []
    for name in layout.table.cells:
        text = cells.as_text(cells.exact_text(layout.cells[name].head(100))).dropna()
        dated = text.map(dates.is_date).astype(bool) | text.str.fullmatch(r"(19|20)\d\d")
        if name not in layout.roles and len(text) and dated.all():
            found.append(name)
    if len(found) != 1:
        time = [options.time, (found or ["..."])[-1]]
        raise DataError(
            f"{layout.table.source} has no column {options.time!r}. Name the date of ringing and "
            f"the date of recovery, as in time={time!r}."
        )
    options.remarks.note(f"The dates of recovery are those in column {found[0]!r}.")
    return [found[0]]
