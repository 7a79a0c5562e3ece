"""Check a process as it was written, and find the role of each of its parameters."""

from collections.abc import Mapping, Sequence
from typing import TypeGuard

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.data.cells import as_list
from bayescr.design import rules
from bayescr.design.links import LOG, RATE_LINKS, Link, link_named, of_leaving
from bayescr.errors import ModelError, listing, quoted, unknown
from bayescr.findings.record import Remedy
from bayescr.likelihoods.process.checked import CheckedMatrix, CheckedProcess, reached
from bayescr.likelihoods.process.continuous import with_rates
from bayescr.likelihoods.process.curves import check_curves
from bayescr.likelihoods.process.functions import parse_function, scaled_by_interval
from bayescr.likelihoods.process.specification import (
    DEAD,
    JUST_DIED,
    REST,
    SIGHTED,
    UNSEEN,
    Cell,
    Matrix,
    Process,
    with_cell_variables,
)
from bayescr.protocol.cells import CellFunction, Row
from bayescr.protocol.parameters import Role, When

type CellVariables = Mapping[str, str | int]

_STARTS_IN_FUNCTIONS = (0.5, 0.05, 0.005, 0.0005, 0.95)


def checked(
    process: Process, link: str, models_first_captures: bool = False, under: int = rules.CURRENT
) -> CheckedProcess:
    """Check a process, and give each parameter its role.

    Parameters
    ----------
    process : Process
        The process as it was written.
    link : str
        The link of every probability that has none of its own.
    models_first_captures : bool
        Whether the likelihood also gives the chance of being caught for the first time.
    under : int
        The release whose rules the model follows.
    """
    usual_link = link_named(link)
    process = with_cell_variables(process)
    reader = _Reader(process.separate_links)
    initial = None if process.initial is None else reader.row(process.initial, "initial", "first")
    marking = reader.matrices(process.marking, "marking", "first") if process.marking else []
    transition = reader.matrices(process.transition, "transition", "interval")
    sightings = reader.sightings(process.sightings)
    observation = reader.matrices(process.observation, "observation", "end")
    for state in (DEAD, JUST_DIED):
        occurs = state == DEAD or state in sightings
        if occurs and not any(state in matrix for matrix in observation):
            observation[-1] = {**observation[-1], state: _certain(UNSEEN)}
    given_seen = {state: _given_seen(row) for state, row in observation[0].items()}
    first = [given_seen, *observation[1:]]
    origins = _origins(initial, marking, observation)
    states = _states(reached(origins, marking), transition)
    _check_rows_reached("marking", origins, marking)
    _check_rows_reached("transition", states, transition)
    _check_rows_reached("sightings", states, [sightings])
    _check_rows_reached("observation", states, observation)

    at_first = {name for matrix in first for row in matrix.values() for name in row.names}
    links = _own_links(process, list(reader.when))
    roles = {}
    for name, when in reader.when.items():
        if when == "end" and (models_first_captures or name in at_first):
            when = "occasion"
        roles[name] = _role(process, reader, name, when, links.get(name, usual_link))
    result = CheckedProcess(
        states=tuple(states),
        initial=initial,
        origins=tuple(origins if initial or marking else states),
        marking=marking,
        transition=transition,
        observation=observation,
        sightings=sightings,
        first=first,
        roles=roles,
        separate_links=process.separate_links,
        models_first_captures=models_first_captures,
        continuous=bool(process.continuous),
    )
    check_curves(result)
    if process.continuous:
        return with_rates(result)
    if under <= rules.SECOND:
        return result
    # For a chance of dying, it is the chance of surviving that compounds over an interval.
    for name, role in roles.items():
        if role.timed and result.effects(name) == {"leaving"}:
            result = result.changed(name, link=of_leaving(role.link))
    return result


def parameter_effects(process: Process) -> dict[str, set[str]]:
    """List a process's parameters, and say what each is the chance of in the transition.

    Parameters
    ----------
    process : Process
        The process, which is checked.

    Returns
    -------
    dict
        For each parameter, a set of "staying", "leaving" and "other"; or outside the transition an
        empty one.
        Surviving is a way of staying, and dying a way of leaving.
    """
    result = checked(process, "logit")
    return {name: result.effects(name) for name in result.roles}


def _own_links(process: Process, names: Sequence[str]) -> dict[str, Link]:
    """Look up the links that the process gives to single parameters."""
    if not isinstance(process.links, Mapping):
        raise ModelError("links must be a dict, such as {'hazard': 'log'}.", code="bad-argument")
    links = {}
    for name, link in process.links.items():
        if name not in names:
            raise ModelError(unknown("parameter", name, names), code="unknown-name", place="links")
        links[name] = RATE_LINKS[link] if str(link) in RATE_LINKS else link_named(link)
    return links


def _role(process: Process, reader: "_Reader", name: str, when: When, link: Link) -> Role:
    """Make one parameter's role, and refuse the ways of using it that have no meaning."""
    shared = name in reader.shared
    per_time = as_list(process.per_time)
    timed = name in per_time and when == "interval"
    if tuple(per_time) == Process.per_time and name not in reader.in_plain_cells:
        timed = False  # The default is for a plain cell. A function says itself how time counts.
    if shared and timed:
        raise ModelError(
            f"{name} is per unit of time, but shares a row with another parameter. Give it a "
            "step of its own, or leave it out of per_time.",
            code="parameter-misused",
        )
    if shared and (name in reader.in_functions or name in process.links):
        raise ModelError(
            f"{name} shares a multinomial logit with the rest of its row, so it can have no other "
            "link and cannot stand in a function. Give it a step of its own.",
            code="parameter-misused",
        )
    if link.top > 1 and (timed or name in reader.in_plain_cells):
        raise ModelError(
            f"{name} has the {link.name} link, so it is a rate and no probability. Leave it "
            f"out of per_time, and use it only in a function, such as 'exp(-{name} * interval)'.",
            code="parameter-misused",
        )
    if timed and name in reader.in_functions:
        raise ModelError(
            f"{name} is in per_time, but stands in a row with a function, where only the function "
            "can say how time counts. Give the process ",
            Remedy(per_time=[other for other in per_time if other != name]),
            f", and write interval into its cells, as in '{name} ** interval' or "
            f"'(1 - {name}) ** interval'.",
            code="parameter-misused",
        )
    slots = reader.slots_of(name)
    return Role(
        title=process.titles.get(name, name),
        link=LOG if shared else link,
        when=when,
        slots=slots,
        # A function may exceed 1 at a parameter's usual start, and so have no likelihood.
        starts=_STARTS_IN_FUNCTIONS if name in reader.in_functions else (0.5,),
        timed=timed,
        in_function_of_interval=name in reader.in_functions_of_interval,
        always=tuple(slots) if shared else (),
        siblings=tuple(reader.matrix_rows[name]) if shared else (),
    )


def _origins(
    initial: Row | None, marking: Sequence[CheckedMatrix], observation: Sequence[CheckedMatrix]
) -> list[str]:
    """List the states in which an animal can be when it is first caught, before any marking."""
    if initial:
        return list(initial.columns)
    if marking:
        return list(marking[0])
    return [state for state in observation[0] if state not in (DEAD, JUST_DIED)]


def _states(starts: list[str], transition: Sequence[CheckedMatrix]) -> list[str]:
    """List the states in which an animal can be on an occasion."""
    states = list(starts)
    while True:
        new = [state for state in reached(states, transition) if state not in states]
        if not new:
            break
        states += new
    what = "States of the process"
    limits.check(len(states), 2 * limits.STATES, what, "Merge some.", ModelError)
    return states


def _check_rows_reached(part: str, states: list[str], matrices: Sequence[CheckedMatrix]) -> None:
    """Refuse a row that no animal from these states can be in when its matrix acts."""
    for step, matrix in enumerate(matrices):
        there = reached(states, matrices[:step])
        unreached = [state for state in matrix if state not in (*there, DEAD)]
        if unreached:
            raise ModelError(
                f"{part} step {step + 1} has a row {quoted(unreached[0])}, which nothing "
                f"reaches: by then an animal is in {listing(there, 40)}. Correct the name, "
                "remove the row, or add a cell that leads to it.",
                code="state-not-reached",
            )


def _certain(column: str) -> Row:
    return Row({}, {}, column, {}, (column,))


def _given_seen(row: Row) -> Row:
    """Return a row of the observation, given that the animal was seen."""
    seen = [column for column in row.columns if column != UNSEEN]
    return _certain(seen[0]) if len(seen) == 1 else row


def _has_variables(cell: object) -> TypeGuard[tuple[str, CellVariables]]:
    return isinstance(cell, tuple | list) and len(cell) == 2 and isinstance(cell[1], Mapping)


def _is_function(value: object) -> bool:
    return isinstance(value, str) and value != REST and not value.isidentifier()


class _Reader:
    """Checks rows, and gathers what they say about each parameter."""

    def __init__(self, separate_links: bool) -> None:
        self._separate_links = separate_links
        self._n_rows = 0
        # By variable of a cell, its levels in the order in which they were met.
        self._levels: dict[str, list[str | int]] = {}
        # By parameter: when it acts; and the variables and matrix row of each distinct cell.
        self.when: dict[str, When] = {}
        self._slots: dict[str, list[dict[str, str | int]]] = {}
        self._slot_numbers: dict[tuple[str, frozenset], int] = {}
        self.matrix_rows: dict[str, list[int]] = {}
        # The parameters that share a multinomial logit, and those in each kind of cell.
        self.shared: set[str] = set()
        self.in_plain_cells: set[str] = set()
        self.in_functions: set[str] = set()
        self.in_functions_of_interval: set[str] = set()

    def slots_of(self, name: str) -> pd.DataFrame:
        """Return the variables of each of a parameter's distinct cells."""
        slots = self._slots[name]
        return pd.DataFrame(slots, index=range(len(slots))).apply(self._typed)

    def _typed(self, column: pd.Series) -> pd.Series | pd.Categorical:
        numbers = column.dtype.kind == "i"
        return column if numbers else pd.Categorical(column, self._levels[str(column.name)])

    def matrices(self, given: Sequence[Matrix], part: str, when: When) -> list[CheckedMatrix]:
        """Check the matrices of the transition or of the observation."""
        matrices = [given] if isinstance(given, Mapping) else given
        listed = isinstance(matrices, Sequence) and len(matrices) > 0
        if not listed or not all(isinstance(matrix, Mapping) for matrix in matrices):
            raise ModelError(
                f"{part} must list matrices, such as [{{'A': {{'A': 1}}}}].", code="bad-argument"
            )
        return [
            {
                str(state): self.row(cells, f"{part} step {step}, row {quoted(state)}", when)
                for state, cells in matrix.items()
            }
            for step, matrix in enumerate(matrices, start=1)
        ]

    def sightings(self, given: Mapping[str, Cell] | None) -> CheckedMatrix:
        """Make a row of each state's chance of being seen alive in an interval."""
        if not isinstance(given, Mapping | None):
            raise ModelError(
                "sightings must be a dict, such as {'alive': 'resight'}.", code="bad-argument"
            )
        return {
            str(state): self.row(
                {SIGHTED: cell, UNSEEN: REST}, f"sightings, row {quoted(state)}", "interval"
            )
            for state, cell in (given or {}).items()
        }

    def row(self, cells: Mapping[str, Cell], place: str, when: When) -> Row:
        """Check one row."""
        if not isinstance(cells, Mapping) or not cells:
            raise ModelError(
                f"{place} must give cells by column, as in {{'A': 'phi', 'B': '*'}}.",
                code="bad-cell",
            )
        self._n_rows += 1
        written = {str(column): self._split(cell) for column, cell in cells.items()}
        has_function = any(_is_function(value) for value, _ in written.values())
        parameters = {}
        functions = {}
        numbers = {}
        rests = {}
        for column, (value, variables) in written.items():
            if isinstance(value, int | float | np.number) and 0 <= value <= 1:
                numbers[column] = float(value)
            elif isinstance(value, str) and value == REST:
                rests[column] = variables
            elif isinstance(value, str) and not has_function:
                parameters[column] = value, self._slot(value, variables, when, place)
                self.in_plain_cells.add(value)
            else:
                functions[column] = self._function(str(value), variables, when, place)
        total = round(sum(numbers.values()), 9)
        complete = bool(rests) or (total == 1 and not parameters and not functions)
        if len(rests) > 1 or total > 1 or not complete:
            raise ModelError(
                f"{place} cannot sum to 1, with {listing(map(quoted, cells.values()))}. Make "
                "exactly one cell '*', the rest of the row, and keep any numbers' sum below 1.",
                code="row-does-not-sum",
            )
        rest, rest_variables = next(iter(rests.items()), (None, {}))
        if (len(parameters) > 1 or rest_variables) and not self._separate_links:
            self.shared |= {name for name, _ in parameters.values()}
        possible = tuple(column for column in written if numbers.get(column) != 0)
        above_zero = {column: number for column, number in numbers.items() if number}
        return Row(parameters, above_zero, rest, rest_variables, possible, functions)

    def _split(self, cell: Cell) -> tuple[object, CellVariables]:
        """Return a cell's value and its variables, and note the levels of those."""
        if not _has_variables(cell):
            return cell, {}
        value, variables = cell
        for variable, level in variables.items():
            levels = self._levels.setdefault(variable, [])
            if level not in levels:
                levels.append(level)
        return value, variables

    def _function(
        self, text: str, variables: CellVariables, when: When, place: str
    ) -> CellFunction:
        tree, names = parse_function(text, place)
        slots = {name: self._slot(name, variables, when, place) for name in names}
        function = CellFunction(text, tree, slots)
        self.in_functions.update(names)
        if function.uses_interval:
            if when != "interval":
                raise ModelError(
                    f"{quoted(text)} uses the length of an interval, which only a transition has. "
                    "Leave it out.",
                    code="bad-cell",
                    place=place,
                )
            self.in_functions_of_interval.update(scaled_by_interval(tree))
        return function

    def _slot(self, name: str, variables: CellVariables, when: When, place: str) -> int:
        """Return the number of a parameter's cell, among those of its cells that differ."""
        if self.when.setdefault(name, when) != when:
            raise ModelError(
                f"{name} is in another part of the process too. Rename one.",
                code="parameter-in-two-parts",
                place=place,
            )
        slots = self._slots.setdefault(name, [])
        key = name, frozenset(variables.items())
        if key not in self._slot_numbers:
            self._slot_numbers[key] = len(slots)
            slots.append(dict(variables))
            self.matrix_rows.setdefault(name, []).append(self._n_rows)
        return self._slot_numbers[key]
