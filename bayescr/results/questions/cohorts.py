"""The animals that a life table follows, and the values of their variables in each step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.design.covariates.variables import AGES, ALIASES, Variables
from bayescr.design.links import LOG
from bayescr.design.parameter import Parameter, with_coarsest_times
from bayescr.errors import ModelError, listing
from bayescr.protocol.parameters import Derived
from bayescr.protocol.quantities import Quantities
from bayescr.results.estimates.core import Core
from bayescr.results.questions.ages import Ages, age_variables
from bayescr.results.questions.cycles import NO_STATE, REMOVALS, LifeCycles
from bayescr.results.questions.dependence import changes_with, with_dependents
from bayescr.results.questions.holding import checked_at, select
from bayescr.results.questions.life_table import LifeParameter, LifeTable
from bayescr.results.questions.rows import crossed
from bayescr.results.questions.schedule import Schedule
from bayescr.results.questions.scope import HeldValues, Scope

# The built-in variables that follow from the dates of a span.
_DATES = ("time", "Time", "cohort", "Cohort", "session")
# A column that carries each row's starting state through a sort.
_START = "starts in"


@dataclass(frozen=True)
class Request:
    """What a user asks a life table about.

    Attributes
    ----------
    scope : Scope
        The parameter.
    named : bool
        Whether the user named it. Otherwise it stands for all the parameters of survival.
    moves, age, at
        As for a result's ``lifespan``.
    every_move : bool
        Whether the question is where animals go, so that every move matters.
    """

    scope: Scope
    named: bool
    moves: bool
    age: float | None
    at: HeldValues
    every_move: bool = False


def optional_number(value: object, name: str) -> float | None:
    """Check that an argument is None or a finite number."""
    if value is None:
        return None
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not is_number or not np.isfinite(value):  # type: ignore[call-overload]
        raise ModelError(f"{name} is {value!r}. Give a number.", code="bad-argument")
    return float(value)  # type: ignore[arg-type]


class Cohorts:
    """The kinds of animal that a life table follows.

    In a lifespan, which outlasts the study, each time has a row and stays as it is. In a product
    over a span, the time moves on as the animal ages.

    Attributes
    ----------
    cycles : LifeCycles
        What can become of an animal.
    scope : Scope
        The variables of all the parameters that those cycles need.
    rows : pandas.DataFrame
        One for each kind of animal, with the variables that never change.
    starting_states : numpy.ndarray
        The state in which each starts.
    ages : Ages
        Their ages.
    date_variables : list of str
        The variables that change with the time.
    basis : list of str
        What the answer assumes.
    """

    def __init__(self, request: Request, *, is_lifespan: bool) -> None:
        if not isinstance(request.moves, bool | np.bool_):
            message = f"moves is {request.moves!r}. Give True or False."
            raise ModelError(message, code="bad-argument")
        name = request.scope.name
        cores = request.scope.cores
        self.cycles = LifeCycles(
            cores,
            name,
            named=request.named,
            moves=request.moves,
            every_move=request.every_move,
            is_lifespan=is_lifespan,
        )
        self._removals = self.cycles.derived.removals if self.cycles.derived else None
        if self._removals:
            needed = set(self._removals.sources)
        else:
            needed = {other for core in cores for other in self.cycles.parameters(core)}
        columns = _removal_groups(cores, name)
        if self.cycles.have_curves:
            columns.append("Age")
        scope = Scope(cores, name, also=sorted(needed), columns=columns)
        self.scope = scope

        # In a life cycle an animal's state sets the variables of the cells.
        self._cell_variables: list[str] = []
        if self.cycles.is_survival:
            self._cell_variables = list(filter(scope.of_cell, scope.fixed))
        # A covariate in columns follows the time too, if all animals share its values.
        varying = [other for other in scope.fixed if scope.source(other) == "varying"]
        self._shared_covariates = [other for other in varying if changes_with(scope, "time", other)]
        self.date_variables = [
            other for other in scope.fixed if other in _DATES or scope.follows_time(other)
        ]
        if self._removals:
            self.date_variables.append("time")
        self.date_variables += self._shared_covariates

        given = self._checked_at(request.at)
        held = {other: values for other, values in given.items() if not self._is_of_state(other)}
        chosen = select(scope, held, taken=self._set_in_each_step(list(given), is_lifespan))
        self.basis = [*chosen.basis, *self.cycles.basis()]
        frozen = [
            other
            for other in varying
            if other not in self.date_variables or (other in given and not is_lifespan)
        ]
        if frozen:
            self.basis.append(f"if {listing(frozen)} never changes")

        self.rows, self.starting_states = self._with_states(chosen.rows, given)
        age = optional_number(request.age, "age")
        self.ages = Ages(scope, self.rows, age, self._youngest_in_state())
        self.basis += self.ages.basis

    def _is_of_state(self, name: str) -> bool:
        """Say whether a variable's value in `at` chooses the starting state."""
        is_state = ALIASES.get(name, name) == "state"
        return self.cycles.is_survival and (is_state or name in self._cell_variables)

    def _checked_at(self, at: HeldValues) -> dict[str, list[object]]:
        """Check `at`, which may choose a state even if no formula names it."""
        state_is_extra = self.cycles.is_survival and "state" not in self.scope.fixed
        if not (state_is_extra and isinstance(at, dict) and "state" in at):
            return checked_at(self.scope, at)
        others = dict(at)
        states = others.pop("state")
        given = checked_at(self.scope, others)
        given["state"] = list(states) if isinstance(states, list | tuple) else [states]
        return given

    def _set_in_each_step(self, given: Sequence[str], is_lifespan: bool) -> list[str]:
        """Return the variables that the life table itself sets, and that so have no rows."""
        names = list(self._cell_variables)
        if age_variables(self.scope):
            names += AGES
        if not is_lifespan:
            # An animal is marked at the span's start, unless the user gives its cohort.
            names += [name for name in _DATES if not (name in given and name.lower() == "cohort")]
            names += [name for name in self.date_variables if name not in given]
        return list(dict.fromkeys(names))

    def _with_states(
        self, rows: pd.DataFrame, given: dict[str, list[object]]
    ) -> tuple[pd.DataFrame, Array]:
        """Give each row a copy for every state in which survival differs; return those states."""
        if not self.cycles.is_survival:
            return rows, np.full(len(rows), NO_STATE, object)
        # Where an animal goes when it dies says nothing of the animal.
        variables = [name for name in self._cell_variables if ALIASES.get(name, name) != "to"]
        wanted = {name: values for name, values in given.items() if self._is_of_state(name)}
        states, labels, basis = self.cycles.starting_states(variables, wanted)
        self.basis += basis

        table = crossed(rows, labels.assign(**{_START: states}))
        scope = self.scope
        factors = [name for name in scope.fixed if name in table and not scope.is_measurement(name)]
        columns = [name for name in dict.fromkeys([*factors, *table]) if name != _START]
        sort_by = [name for name in columns if name not in given]
        table = table.sort_values(sort_by, kind="stable", ignore_index=True)
        return table[columns], table[_START].to_numpy(object)

    def _youngest_in_state(self) -> Array:
        """Return, by row, the youngest age at which its state was met, or 0 if that is moot."""
        if "state" not in self.rows or not age_variables(self.scope):
            return np.zeros(len(self.rows))
        parameters = self.cycles.fullest_fit.problem.parameters
        youngest = parameters.youngest_by_state(self.scope.main_parameter.name)
        return np.array([youngest.get(state, 0) for state in self.starting_states], float)

    @property
    def labels(self) -> pd.DataFrame:
        """The rows, with the age at the start if it matters."""
        return self.rows.assign(age=self.ages.at_start) if self.ages.variables else self.rows

    def timeline(self, core: Core) -> Variables:
        """Return the variables of the parameter whose steps a span takes: the finest of them."""
        problem = core.problem
        if not self.cycles.is_survival:
            return with_coarsest_times(problem.sources(self.scope.name)).variables
        needed = self.cycles.parameters(core)
        names = [
            name
            for name in problem.states_of(self.scope.name).survival_parameters
            if name in needed
        ]
        timelines = [problem.design.parameters[name].variables for name in names]
        return max(timelines, key=lambda variables: len(variables.occasions))

    def check_per_unit_time(self, core: Core) -> None:
        """Refuse lengths of time if deaths happen once in each of unequal intervals."""
        problem = core.problem
        names: Sequence[str] = [self.scope.main_parameter.name]
        if self.cycles.is_survival:
            names = problem.states_of(self.scope.name).survival_parameters
        used = [parameter.name for parameter in self.scope.parameters]
        per_interval = [
            name for name in names if name in used and not problem.roles[name].follows_interval
        ]
        if per_interval and not self.cycles.have_curves and self.has_unequal_intervals:
            raise ModelError(
                f"{listing(per_interval)} is not per unit of time, and the intervals are unequal. "
                "Give start and end to cumulative().",
                code="span-needs-dates",
            )

    @property
    def has_unequal_intervals(self) -> bool:
        """Whether the study's intervals differ, leaving aside those within closed sessions."""
        intervals = self.scope.subjects.intervals
        return bool(np.ptp(intervals[intervals > 0]) > 1e-9)

    def age_basis(self, core: Core, schedule: Schedule) -> list[str]:
        """Say what is assumed of any ages in a schedule at which no animal was met."""
        if not self.ages.variables:
            return []
        ages_met = core.problem.parameters.ages_met(self.timeline(core).parameter)
        return self.ages.gap_basis(schedule, ages_met)

    def life_table(self, core: Core, schedule: Schedule) -> LifeTable:
        """Follow the animals under one fit."""
        cycles = [
            self.cycles.starting_in(state, core, self._cell_variables)
            for state in self.starting_states
        ]
        names = dict.fromkeys(name for cycle in cycles for name in cycle.parameters)
        rates = {name: self._rate(core, name, schedule) for name in names}
        return LifeTable(cycles, rates, schedule, self.ages.after(schedule.time_before_interval))

    def _rate(self, core: Core, name: str, schedule: Schedule) -> LifeParameter:
        """Describe one of the life cycles' parameters, for each animal in each step."""
        problem = core.problem
        removals = self._removals if name == REMOVALS else None
        describe: Callable[[pd.DataFrame], Quantities]
        if removals:
            sources = [problem.design.parameters[source] for source in removals.sources]
            describe = partial(_derived_values, removals, core.seed)
        else:
            sources = problem.sources(name)
            describe = partial(core.quantities, name)

        parameter = with_coarsest_times(sources)
        role = problem.roles[parameter.name]
        used = {ALIASES.get(variable, variable) for variable in parameter.spec.names}
        of_cells = []
        if self.cycles.is_survival:
            of_cells = [variable for variable in role.slots if role.siblings or variable in used]
        return LifeParameter(
            describe=describe,
            cell_variables=partial(_cell_variables, role.slots[of_cells]),
            rows=self._rows_by_step(core, sources, schedule),
            per_unit_time=role.timed and removals is None,
            complement_compounds=parameter.link.complement,
            is_share_of_row=parameter.link is LOG,
            is_instantaneous=removals is not None,
        )

    def _rows_by_step(
        self, core: Core, sources: list[Parameter], schedule: Schedule
    ) -> pd.DataFrame:
        """Return a parameter's variables for each animal in each step."""
        variables = with_coarsest_times(sources).variables
        timeline = self.timeline(core)
        # A parameter without the timeline's finer steps keeps its value through each interval.
        as_many_steps = len(variables.occasions) == len(timeline.occasions)
        has_every_step = as_many_steps and np.array_equal(variables.times, timeline.times)

        constant = self.rows.drop(columns=list(filter(self._is_of_state, self.rows)))
        rows = crossed(constant, self._dates_by_step(sources, schedule, has_every_step))
        elapsed = schedule.time_before_step if has_every_step else schedule.time_before_interval
        ages = np.minimum(self.ages.after(elapsed), self.ages.oldest)
        for source in sources:
            for name in self.ages.variables:
                if name not in source.spec.names:
                    continue
                is_exact = name == "Age" and name not in source.factors
                rows[name] = (ages if is_exact else self.ages.with_levels(source, ages)).ravel()
        return rows

    def _dates_by_step(
        self, sources: list[Parameter], schedule: Schedule, has_every_step: bool
    ) -> pd.DataFrame:
        """Return a row for each step, with the variables of a parameter that follow its date."""
        steps = pd.DataFrame(index=range(len(schedule.lengths)))
        if schedule.starts is None or schedule.interval_starts is None:
            return steps
        variables = with_coarsest_times(sources).variables
        subjects = variables.subjects
        times = schedule.starts if has_every_step else schedule.interval_starts
        times = np.minimum(times, variables.times[-1])
        marked = schedule.interval_starts[0]
        dates = {
            "time": times,
            "session": times,
            "cohort": marked,
            "Cohort": subjects.elapsed[0, np.searchsorted(subjects.times, marked)],
        }
        used = {"time", *(name for source in sources for name in source.spec.names)}
        needed = used - set(self.rows)
        steps = steps.assign(**{name: date for name, date in dates.items() if name in needed})
        shared = [name for name in self._shared_covariates if name in needed]
        covariates = with_dependents(self.scope, pd.DataFrame({"time": times}), "time", shared)
        return steps.join(covariates[shared])


def _removal_groups(cores: Sequence[Core], name: str) -> list[str]:
    """Return the columns by which any of the models tells its losses on capture apart."""
    columns: list[str] = []
    for core in cores:
        derived = core.problem.parameters.derived.get(name)
        if derived and derived.removals:
            columns += derived.removals.by
    return list(dict.fromkeys(columns))


def _cell_variables(slots: pd.DataFrame, slot: int) -> dict[str, object]:
    return slots.iloc[slot].dropna().to_dict()


def _derived_values(derived: Derived, seed: int | None, rows: pd.DataFrame) -> Quantities:
    return derived.reals(rows, seed)
