"""From one row per capture to one history per animal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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
    spellings,
    witnesses,
)
from bayescr.data.columns import Columns
from bayescr.data.conditions import Condition
from bayescr.data.encounters import check_history_cells, history_text
from bayescr.data.occasions import are_places, assign, time_text
from bayescr.data.record_deaths import Deaths, Timeline
from bayescr.data.record_sessions import assign_in_sessions, doubt_restarts, doubt_reused_labels
from bayescr.data.remarks import Remarks
from bayescr.data.request import Request, having
from bayescr.data.sessions import session_clock
from bayescr.errors import DataError, listing, quoted


@dataclass(frozen=True)
class Collapsed:
    """One history for each animal, and the other arguments of a data object."""

    frame: pd.DataFrame
    clock: base.Clock
    states: dict[str, str] | None
    sessions: Sequence[int] | None


def covariate_values(table: pd.DataFrame, request: Request, remarks: Remarks) -> pd.DataFrame:
    """Give covariates their types, and question their values."""
    typed = pd.DataFrame({name: request.typed(table[name]) for name in table}, index=table.index)
    for name in typed:
        if not request.where.coded.settles(name):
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
    mark, marked = marks.read_marks(
        frame[id][wanted], request.unmarked, request.where.coded, remarks
    )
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
    every = frame[having(roles, "id")[0]]
    frame, counted, mark = marked_rows(frame, columns, roles, request, remarks)
    paired, died = request.kind != "records", np.zeros(len(frame), bool)
    if paired:
        died = flags.deaths(frame, request.dead, columns, request.where)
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
    told = flags.death_columns(request.dead, columns)
    flags.doubt_the_living(frame[~died], told, paired, request.where.coded, remarks)
    flags.doubt_inverted(frame, request.dead, columns, not paired, remarks)
    _hear_witnesses(frame, roles, mark[chosen], animal, time, request, remarks)
    if died.any():
        # A carcass or its tag may be noted again, while a loss is an animal's last row.
        _check_deaths(died, ~(died & paired), animal, time, ids, place)
    if paired:
        record_deaths.check_marked(
            died, animal, ids.rename(id), request.where.coded.settles(id), place
        )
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
    spellings.compare_spellings(ids, every, request.unmarked, request.where.coded, remarks)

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


def _hear_witnesses(
    frame: pd.DataFrame,
    roles: Mapping[str, str],
    mark: pd.Series,
    animal: Array,
    time: Timeline,
    request: Request,
    remarks: Remarks,
) -> None:
    """Hold the other columns against the marks, the times and the fates."""
    free = [name for name in frame if roles.get(name, "covariate") == "covariate"]
    others = frame[[name for name in free if not request.where.coded.settles(name)]]
    if not len(others.columns):
        return
    witnesses.doubt_new_marks(others, mark, remarks)
    witnesses.doubt_shared_marks(others, mark, time.occasion, remarks)
    listed, text = request.pooling.listed, frame[having(roles, "time")[0]]
    if listed is not None and are_places(listed, cells.exact_text(text)):
        places, dayfirst = listed.tolist(), request.pooling.dayfirst
        witnesses.doubt_order(others, animal, time.occasion, places, dayfirst, remarks)
    elif witnesses.marking_columns(others):
        first = pd.Series(time.when).groupby(animal).transform("min")
        years = first.dt.year if first.dtype.kind == "M" else first
        witnesses.doubt_markings(others, years.to_numpy(float), remarks)
    if request.dead is None:
        witnesses.doubt_last_rows(others, animal, time.occasion, remarks)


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
        own = having(roles, "id", "time")
        settled = [name for name in frame if request.where.coded.settles(name) and name not in own]
        doubt_restarts(
            frame.drop(columns=settled),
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
    (id,) = having(roles, "id")
    animal = selection.animals_of(frame[id], request.unmarked)
    traits = _traits(where, columns, roles)
    died = flags.deaths_if_clear(frame, request.dead, columns, request.where)
    fates = selection.known_at_death(frame, traits, died)
    rules = covariates.rules_for(traits, request.conflicts, columns)
    # Under the rule 'marking', no value may come from a later capture.
    filled = [name for name in traits if rules[name] != "marking" and name not in fates]
    frame = frame.assign(**{n: selection.lifelong(frame[n], animal, remarks) for n in filled})
    if request.kind in ("live-dead", "known-fate"):
        seen = having(roles, "seen")
        wanted = selection.among_live_and_dead(where, frame, columns, died, animal, seen, remarks)
        traits = [name for name in traits if name not in fates]
    else:
        wanted, died, fates = where.keeps(frame, columns, remarks), np.zeros(len(frame), bool), []
    selection.doubt_nameless(frame[~wanted], id, traits, request.unmarked, remarks)
    traits += having(roles, "state")
    others = Columns([name for name in frame if name not in fates], columns.former)
    tests = request.where.split(others)[0]
    selection.doubt_partial_animals(tests, frame, columns, traits, animal, died, remarks)
    outcomes = having(roles, "seen", "dead")
    others = Columns([name for name in others.names if name not in outcomes], columns.former)
    times = having(roles, "session") or having(roles, "time")
    where, in_sessions = where.split(others)[0], bool(having(roles, "session"))
    return wanted, selection.surveys(where, frame, columns, times[0], in_sessions, remarks)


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
