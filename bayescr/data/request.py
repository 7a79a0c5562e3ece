"""What the user asks of a table of records, and the role that this gives each column."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayescr.data import (
    cells,
    covariates,
    flags,
    marks,
)
from bayescr.data.columns import Column, Columns
from bayescr.data.conditions import Condition
from bayescr.data.covariates import Conflicts
from bayescr.data.legend import Legend
from bayescr.data.occasions import Pooling
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError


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
    roles |= dict.fromkeys(_seen_columns(frame, columns, roles, kept, request, remarks), "seen")
    if request.dead is None:
        suspects = [name for name in others if not (listed and name in kept)]
        _doubt_deaths(frame, columns, suspects, request, remarks)
    for name in set(covariates.RESERVED).intersection(kept):
        raise DataError(
            f"Column {name!r} cannot be a covariate under that name. Pass "
            f"rename={ {name: f'{name}_in_file'}!r}, or list the other columns in covariates."
        )
    return roles | {name: "covariate" for name in kept if name not in roles}


def _seen_columns(
    frame: pd.DataFrame,
    columns: Columns,
    roles: Mapping[str, str],
    kept: Sequence[str],
    request: Request,
    remarks: Remarks,
) -> list[str]:
    """Return the columns by which `where` tells captures from misses, and question any others."""
    tested = request.where.by_scope()[0].found_in(columns)
    others, keys = [name for name in frame if name not in roles], having(roles, "id", "time")
    live = frame
    if request.kind != "records":
        live = frame[~flags.deaths_if_clear(frame, request.dead, columns, request.where)]
    found = flags.sighting_doubts(live, others, keys)
    for name, (no, doubt) in found.items():
        if name in tested:
            where = _tests_of(name, columns, request)
            left = cells.exact_text(live[name][where.holds(live, columns)].drop_duplicates())
            if where.tests and left.isin([*{*no} - where.literals]).any():
                remarks.doubt(doubt)
        elif name in kept and request.conflicts == "error" and _varies(frame[name], frame[keys[0]]):
            raise DataError(doubt)
        else:
            remarks.doubt(doubt)
    return [name for name in found if name in tested]


def _doubt_deaths(
    frame: pd.DataFrame,
    columns: Columns,
    suspects: Sequence[str],
    request: Request,
    remarks: Remarks,
) -> None:
    tested = request.where.by_scope()[0].found_in(columns)
    unexplained = [name for name in suspects if name not in tested]
    found = flags.death_doubt(frame, unexplained)
    for name in unexplained:
        if name.casefold() in flags.DEATH_HEADERS and request.covariates is None:
            raise DataError(found[1] if found else flags.death_advice(name, name))
    for name in (name for name in suspects if name in tested):
        rows = _tests_of(name, columns, request).holds(frame, columns)
        found = found or flags.death_doubt(frame[[name]][rows], [name])
    if found:
        remarks.doubt(found[1] + flags.FOUND_DEAD * (request.kind == "records"))


def _tests_of(name: str, columns: Columns, request: Request) -> Condition:
    """Return the tests of one column alone. They explain only the rows that they leave out."""
    return request.where.by_scope()[0].split(Columns([name], columns.former))[0]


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
