"""From one row per capture to one history per animal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import (
    base,
    cells,
    covariates,
    flags,
    marks,
    record_deaths,
    record_states,
    selection,
)
from bayescr.data.columns import Column, Columns
from bayescr.data.conditions import Condition
from bayescr.data.covariates import Conflicts
from bayescr.data.encounters import check_history_cells, history_text
from bayescr.data.legend import Legend
from bayescr.data.occasions import Pooling, assign, time_text
from bayescr.data.record_deaths import Deaths, Timeline
from bayescr.data.record_sessions import assign_in_sessions, doubt_restarts, doubt_reused_labels
from bayescr.data.remarks import Remarks
from bayescr.data.sessions import session_clock
from bayescr.errors import DataError, listing, quoted


@dataclass(frozen=True)
class Request:
    """What the user asked of a table of records."""

    id: Column
    time: Column | Sequence[Column]
    pooling: Pooling
    where: Condition
    dead: flags.Dead = None
    covariates: Sequence[Column] | None = None
    conflicts: Conflicts = "error"
    unmarked: marks.Unmarked = None
    # Gives a covariate its type, in a table that was read as text.
    typed: Callable[[pd.Series], pd.Series] = lambda column: column
    state: Column | None = None
    legend: Legend = field(default_factory=lambda: Legend({}, None))
    session: Column | None = None
    sessions: Sequence[int] | None = None
    # With "live-dead" and "known-fate", `dead` marks animals found dead, and not losses.
    kind: str = "records"
    n_occasions: int | None = None


@dataclass(frozen=True)
class Collapsed:
    """One history for each animal, and the other arguments of a data object."""

    frame: pd.DataFrame
    clock: base.Clock
    states: dict[str, str] | None
    sessions: Sequence[int] | None


def record_roles(
    frame: pd.DataFrame, columns: Columns, request: Request, remarks: Remarks
) -> dict[str, str]:
    """Decide what each column of a table of captures is for. Those left out are unused."""
    if frame.empty:
        raise DataError("The table has no captures. Give one row per capture.")
    id, times = columns.find(request.id, "id"), columns.find_all(request.time, "time")
    if not times or id in times:
        raise DataError("id and time must name different columns: the mark, and the date or year.")
    roles = {id: "id"} | dict.fromkeys(times, "time")
    for role, given in (("state", request.state), ("session", request.session)):
        for name in [] if given is None else [columns.find(given, role)]:
            if roles.setdefault(name, role) != role:
                raise DataError(f"{role} and {roles[name]} both name column {name!r}. Check both.")
    _check_arguments(frame, columns, roles, request)
    dead = flags.death_columns(request.dead, columns)
    roles |= {name: "dead" for name in dead if roles.get(name) != "state"}
    others = [name for name in frame if name not in roles]
    listed = request.covariates is not None
    kept = columns.find_all(request.covariates, "covariates") if listed else others
    tested = request.where.found_in(columns)

    for name, doubt in flags.sighting_doubts(frame, others, [id, *times]).items():
        if name in tested:
            roles[name] = "seen"
        elif name in kept and request.conflicts == "error" and _varies(frame[name], frame[id]):
            raise DataError(doubt)
        else:
            remarks.doubt(doubt)
    if request.dead is None:
        unexplained = [n for n in others if n not in tested and not (listed and n in kept)]
        found = flags.death_doubt(frame, unexplained)
        for name in unexplained:
            if name.casefold() in flags.DEATH_HEADERS and not listed:
                raise DataError(found[1] if found else flags.death_advice(name, name))
        if found:
            remarks.doubt(found[1])
    for name in set(covariates.RESERVED).intersection(kept):
        raise DataError(
            f"Column {name!r} cannot be a covariate under that name. Pass "
            f"rename={ {name: f'{name}_in_file'}!r}, or list the other columns in covariates."
        )
    return roles | {name: "covariate" for name in kept if name not in roles}


def _check_arguments(
    frame: pd.DataFrame, columns: Columns, roles: Mapping[str, str], request: Request
) -> None:
    states = having(roles, "state")
    if not states and (request.legend.names is not None or request.legend.codes):
        raise DataError(
            "states needs state=, the column that holds them."
            if request.legend.names is not None
            else "codes: put them under their column, as in {'sex': {'f': 'F'}}."
        )
    if request.kind != "records" and request.dead is None:
        found = flags.death_column(frame, [n for n in frame if roles.get(n) in (None, "state")])
        example = f"dead={found[1]!r}" if found else "dead='found_dead' or dead=\"fate == 'D'\""
        raise DataError(f"Say which rows are of animals found dead, as in {example}.")
    if request.kind == "records" and set(states) & {*flags.death_columns(request.dead, columns)}:
        raise DataError(
            f"Column {states[0]!r} cannot give both the state and the losses on capture, whose "
            "state is needed too. Give the losses their own column; or if these animals were "
            "found dead between occasions, pass kind='live-dead'."
        )


def _varies(column: pd.Series, id: pd.Series) -> bool:
    return bool((cells.as_text(column).groupby(id.to_numpy()).nunique() > 1).any())


def having(roles: Mapping[str, str], *wanted: str) -> list[str]:
    """Return the columns that have one of these roles."""
    return [name for name, role in roles.items() if role in wanted]


def covariate_values(table: pd.DataFrame, request: Request, remarks: Remarks) -> pd.DataFrame:
    """Give covariates their types, and question their values."""
    typed = pd.DataFrame({name: request.typed(table[name]) for name in table}, index=table.index)
    for name in typed:
        if name not in request.where.coded:
            covariates.doubt_values(typed[name], remarks)
    return typed


def marked_rows(
    frame: pd.DataFrame,
    columns: Columns,
    roles: Mapping[str, str],
    request: Request,
    remarks: Remarks,
) -> tuple[pd.DataFrame, Array, pd.Series]:
    """Return the rows that show an occasion, which of them count, and the marks of those."""
    (id,), times = having(roles, "id"), having(roles, "time", "session")
    wanted, looked = _selected(frame, columns, roles, request, remarks)
    for name in having(roles, "state"):
        wanted = wanted & ~record_states.missed(frame[name], request.legend, remarks)
    if not wanted.any():
        raise DataError("No row is left as a capture. Check where and codes.")
    mark, marked = marks.read_marks(frame[id][wanted], request.unmarked, remarks)
    counted = wanted.copy()
    counted[wanted] = marked
    if not counted.all():
        # A row without a marked animal still shows that somebody looked then.
        dated = frame[times].apply(cells.as_text).notna().all(axis=1).to_numpy()
        shown = counted | (looked & dated)
        frame, counted = frame[shown], counted[shown]
    return frame, counted, mark[marked]


def chosen_rows(
    frame: pd.DataFrame,
    columns: Columns,
    mark: pd.Series,
    when: Array,
    request: Request,
    remarks: Remarks,
) -> Array:
    """Say which rows are of the animals that ``at_marking`` chooses."""
    if not (at_marking := request.where.by_scope()[1]).tests:
        return np.ones(len(frame), bool)
    animal = pd.factorize(mark)[0]
    return selection.chosen_at_marking(at_marking, frame, columns, animal, when, remarks)


def animal_values(
    frame: pd.DataFrame,
    columns: Columns,
    roles: Mapping[str, str],
    captures: record_states.Captures,
    request: Request,
    remarks: Remarks,
) -> pd.DataFrame:
    """Return each animal's covariates, from its captures in order of time."""
    kept, animal = having(roles, "covariate"), captures.animal
    if request.covariates is not None:
        kept = columns.find_all(request.covariates, "covariates")
    tested = _traits(request.where.by_scope()[0], columns, roles)
    traits, conflicts = frame[list(dict.fromkeys([*kept, *tested]))], request.conflicts
    covariates.doubt_learnt_later(traits, animal, captures.occasion, conflicts, columns, remarks)
    values = covariate_values(frame[kept], request, remarks)
    offer = request.state is None and request.kind in ("records", "live-dead")
    return covariates.per_animal(values, animal, captures.ids, conflicts, columns, remarks, offer)


def collapse_records(
    frame: pd.DataFrame,
    columns: Columns,
    roles: Mapping[str, str],
    request: Request,
    remarks: Remarks,
) -> Collapsed:
    """Make one history of each animal's rows."""
    frame, counted, mark = marked_rows(frame, columns, roles, request, remarks)
    paired, died = request.kind != "records", np.zeros(len(frame), bool)
    if paired:
        died = flags.deaths(frame, request.dead, columns, request.where)
        told = set(flags.death_columns(request.dead, columns)) - request.where.coded
        flags.doubt_the_living(frame[counted & ~died], sorted(told), remarks)
    time, labels, sizes = _timeline(frame, roles, counted, died, request, remarks)
    looked = time.occasion[~died]
    frame, died, time = frame[counted], died[counted], time.take(counted)
    chosen = chosen_rows(frame, columns, mark, time.when, request, remarks)
    frame, died, time = frame[chosen], died[chosen], time.take(chosen)
    animal, ids = pd.factorize(mark[chosen], sort=True)
    place, id = cells.place_in(frame), having(roles, "id")[0]
    check_history_cells(len(ids), len(labels) * (1 + paired))
    remarks.note(f"{len(frame):,} capture records of {len(ids):,} animals.")
    if not paired:
        died = flags.deaths(frame, request.dead, columns, request.where)
    if died.any():
        # A carcass or its tag may be noted again, while a loss is an animal's last row.
        _check_deaths(died, ~(died & paired), animal, time, ids, place)
    if paired:
        record_deaths.check_marked(died, animal, ids, place)
    live = np.flatnonzero(~(died & paired))
    live = live[np.argsort(time.when[live], kind="stable")]
    captures = record_states.Captures(animal[live], time.occasion[live], ids, len(labels))
    events, states = _events(frame.iloc[live], columns, roles, captures, request, remarks)
    # After the last live row, the occasions are there only for the recoveries.
    blind = (np.arange(len(labels)) > looked.max(initial=0)) & (request.kind == "live-dead")
    if (empty := ~events.any(axis=0) & ~blind).any() and request.kind != "known-fate":
        remarks.note(
            f"No captures at time {listing(labels[empty])}; kept as occasions. If "
            "nobody looked then, fix p at 0 there."
        )
    marks.compare_spellings(ids, id, id in request.where.coded, remarks)

    freq, clock, letters = np.ones(len(ids), int), time.clock, list(states or "1")
    deaths = Deaths(animal[died], time.take(died), cells.place_in(frame[died]))
    if request.kind == "known-fate":
        ch, clock = record_deaths.known_fate_text(events, deaths, ids, remarks)
        freq[np.char.count(ch, "1") == 0] = 0
    elif paired:
        if blind.any():
            remarks.note(f"Time {listing(labels[blind])} has recoveries, but no live survey.")
        if request.n_occasions is None and not states:
            record_deaths.doubt_checks(events, deaths, remarks)
        ch = record_deaths.live_dead_text(events, letters, deaths, blind, remarks)
    else:
        ch = history_text(events, None, letters)
        freq[deaths.animal] = -1
        if having(roles, "dead"):
            remarks.note(f"{(freq < 0).sum():,} animals were lost on capture.")
    if request.n_occasions not in (None, len(ch[0]) // 2):
        raise DataError(
            f"n_occasions is {request.n_occasions}, but the records have {len(ch[0]) // 2}. Leave "
            "it out, or list the occasions."
        )
    values = animal_values(frame.iloc[live], columns, roles, captures, request, remarks)
    histories = pd.DataFrame({"ch": ch, "freq": freq, "id": ids}).join(values)
    return Collapsed(histories.set_axis(pd.Index(ids, name="animal")), clock, states, sizes)


def _timeline(
    frame: pd.DataFrame,
    roles: Mapping[str, str],
    counted: Array,
    died: Array,
    request: Request,
    remarks: Remarks,
) -> tuple[Timeline, Array, Sequence[int] | None]:
    """Place the rows in time; also return the occasions' labels and the sessions' sizes."""
    text, pooling, sizes = (
        time_text(frame[having(roles, "time")]),
        request.pooling,
        request.sessions,
    )
    if request.kind != "records":
        checks = request.kind == "known-fate"
        time = record_deaths.timeline(text, counted, died, checks, pooling, remarks)
        return time, np.asarray(time.clock["times"]), None
    if column := having(roles, "session"):
        if sizes is None:
            doubt_reused_labels(frame, column[0], text, remarks)
        when, occasion, clock, sizes = assign_in_sessions(
            text, frame[column[0]], sizes, pooling, remarks
        )
        labels = np.array(
            [
                f"{cells.spelt(time)} (occasion {i + 1})"
                for time, size in zip(np.asarray(clock["times"]), sizes, strict=True)
                for i in range(size)
            ]
        )
    else:
        settled = request.where.coded - set(having(roles, "id", "time"))
        doubt_restarts(
            frame.drop(columns=list(settled)),
            having(roles, "id")[0],
            having(roles, "time"),
            remarks,
        )
        when, occasion, clock = assign(text, counted, pooling, remarks)
        labels = np.asarray(clock["times"])
        clock = session_clock(clock, sizes, len(labels))
    return Timeline(when, occasion, np.zeros(len(when), bool), True, clock), labels, sizes


def _events(
    frame: pd.DataFrame,
    columns: Columns,
    roles: Mapping[str, str],
    captures: record_states.Captures,
    request: Request,
    remarks: Remarks,
) -> tuple[Array, dict[str, str] | None]:
    """Return what was met, by animal and occasion, and the name of each code."""
    states = None
    if column := having(roles, "state"):
        rules = covariates.rules_for(having(roles, "covariate"), request.conflicts, columns)
        rules = {name: rule for name, rule in rules.items() if rule != "error"}
        events, states = record_states.events_by_state(
            frame[column[0]], captures, request.legend, rules, remarks
        )
    else:
        events = np.zeros((len(captures.ids), captures.n_occasions), np.uint8)
        events[captures.animal, captures.occasion] = 1
    if repeats := len(frame) - np.count_nonzero(events):
        remarks.note(f"{repeats:,} repeat captures within an occasion were merged.")
    return events, states


def _selected(
    frame: pd.DataFrame,
    columns: Columns,
    roles: Mapping[str, str],
    request: Request,
    remarks: Remarks,
) -> tuple[Array, Array]:
    """Return the rows that `where` keeps, and those that show when somebody looked."""
    where = request.where.by_scope()[0]
    if not where.tests:
        return np.ones(len(frame), bool), np.ones(len(frame), bool)
    animal = selection.animals_of(frame[having(roles, "id")[0]], request.unmarked)
    traits = _traits(where, columns, roles)
    fates = selection.known_at_death(frame, traits, request.dead, columns, request.where)
    rules = covariates.rules_for(traits, request.conflicts, columns)
    # Under the rule 'marking', no value may come from a later capture.
    filled = [name for name in traits if rules[name] != "marking" and name not in fates]
    frame = frame.assign(**{n: selection.lifelong(frame[n], animal, remarks) for n in filled})
    wanted = where.keeps(frame, columns, remarks)
    if request.kind != "records":  # A death that is left out costs the animal no capture.
        traits = [name for name in traits if name not in fates]
    traits += having(roles, "state")
    selection.doubt_partial_animals(request.where, frame, columns, traits, animal, remarks)
    others = Columns([name for name in frame if roles.get(name) != "seen"], columns.former)
    times = having(roles, "session") or having(roles, "time")
    where, in_sessions = where.split(others)[0], bool(having(roles, "session"))
    return wanted, selection.surveys(where, frame, columns, times[0], in_sessions)


def _traits(where: Condition, columns: Columns, roles: Mapping[str, str]) -> list[str]:
    return [name for name in where.found_in(columns) if roles.get(name) in (None, "covariate")]


def _check_deaths(
    died: Array, caught: Array, animal: Array, time: Timeline, ids: pd.Index, place: cells.Place
) -> None:
    day = time.when.astype("datetime64[D]") if time.when.dtype.kind == "M" else time.when
    order = pd.DataFrame({"day": day, "occasion": time.occasion})
    later = (
        order < order.where(caught[:, None].repeat(2, 1)).groupby(animal).transform("max")
    ).any(axis=1)
    for row in np.flatnonzero(died & later)[:1]:
        raise DataError(
            f"{place(row)}: animal {quoted(ids[animal[row]])} is dead here but is caught later. "
            "Correct the id or the death, or give a reused mark a new id."
        )
