"""The ages of the animals that a life table follows.

The study says nothing of animals older than any that it met, so past that age survival is taken
to stay as it was then.
"""

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.design.covariates.variables import AGES
from bayescr.design.parameter import Parameter
from bayescr.design.rounding import CLOCK_TOLERANCE, DECIMALS
from bayescr.errors import ModelError
from bayescr.results.questions.rows import same_rows
from bayescr.results.questions.schedule import Schedule
from bayescr.results.questions.scope import Scope


def age_variables(scope: Scope) -> list[str]:
    """Return the built-in forms of age on which some parameters depend."""
    used = [name for name in AGES if name in (*scope.fixed, *scope.random)]
    return [name for name in used if scope.source(name) == "built-in"]


class Ages:
    """The ages of some kinds of animal, at the start of a life table and in each step.

    Parameters
    ----------
    scope : Scope
        The variables of the life table's parameters.
    rows : pandas.DataFrame
        One for each kind of animal.
    age : float or None
        The age at the start. By default each kind starts at the youngest at which it was met.
    youngest_in_state : numpy.ndarray
        By row, the youngest age at which its state was met, or 0.

    Attributes
    ----------
    variables : list of str
        The forms of age that the formulas use. With none, every age is 0.
    at_start : numpy.ndarray
        The age of each kind of animal at the start.
    oldest : float
        The oldest age at which an animal was met.
    basis : list of str
        Any caveat about the age at the start.
    """

    def __init__(
        self, scope: Scope, rows: pd.DataFrame, age: float | None, youngest_in_state: Array
    ) -> None:
        self._scope = scope
        self.variables = age_variables(scope)
        self.basis: list[str] = []
        if self.variables:
            self._seen = scope.seen_values("Age").to_numpy(float)
            youngest = np.maximum(self._youngest_in_group(rows), youngest_in_state)
            self.at_start = youngest if age is None else self._given_start(age, youngest)
        else:
            self._seen = np.zeros(1)
            self.at_start = np.zeros(len(rows))
        self.oldest = float(self._seen[-1])

    def _youngest_in_group(self, rows: pd.DataFrame) -> Array:
        scope = self._scope
        groups = [name for name in rows if name in scope.fixed and scope.is_grouping(name)]
        seen = scope.seen([*groups, "Age"])
        row_group, seen_group = same_rows(rows, seen, groups)
        youngest = seen["Age"].groupby(seen_group).min().reindex(row_group)
        return youngest.fillna(self._seen[0]).to_numpy(float)

    def _given_start(self, age: float, youngest: Array) -> Array:
        if age < self._seen[0]:
            raise ModelError(
                f"age is {age:g}, but no animal in the study was younger than "
                f"{self._seen[0]:g}. Start at that age or later.",
                code="bad-span",
            )
        if (age < youngest - CLOCK_TOLERANCE).any():
            self.basis.append(f"though some of these animals were never met as young as {age:g}")
        return np.full(len(youngest), age)

    @property
    def time_to_oldest(self) -> float:
        """The time until the youngest animal reaches the oldest age."""
        return max(self.oldest - self.at_start.min(), 0)

    def after(self, times: Array) -> Array:
        """Return the ages after some lengths of time, by animal and time."""
        return np.round(self.at_start[:, None] + times, DECIMALS)

    def past_oldest(self, schedule: Schedule) -> Array:
        """Say, by animal and step, where it is older than any that was met."""
        ages = self.after(schedule.time_before_step)
        if not self.variables:
            return np.zeros(ages.shape, bool)
        return ages > self.oldest + CLOCK_TOLERANCE

    def gap_basis(self, schedule: Schedule, ages_met: Array) -> list[str]:
        """Say what is assumed of the ages, between those of the study, at which nobody was met."""
        ages = np.unique(self.after(schedule.time_before_step)[~self.past_oldest(schedule)])
        distance = np.abs(ages[:, None] - ages_met).min(axis=1, initial=np.inf)
        unmet = ages[distance > self._scope.subjects.usual_interval / 2]
        basis = []
        if len(unmet):
            span = f"age {unmet[0]:g}" if len(unmet) == 1 else f"ages {unmet[0]:g} to {unmet[-1]:g}"
            basis.append(f"across {span}, where no animal was met")
        parameters = self._scope.parameters
        if any((self.with_levels(parameter, ages) != ages).any() for parameter in parameters):
            basis.append("an age without a level of its own counts as the one before")
        return basis

    def with_levels(self, parameter: Parameter, ages: Array) -> Array:
        """Move any ages that a factor of age has no level for back to the last that it has."""
        if "age" not in parameter.spec.names and "Age" not in parameter.factors:
            return ages
        last_seen = np.searchsorted(self._seen, ages + CLOCK_TOLERANCE) - 1
        earlier = self._seen[np.maximum(last_seen, 0)]
        if parameter.variables.classes_of_age is None or "Age" in parameter.factors:
            has_level = np.abs(ages - earlier) <= CLOCK_TOLERANCE
        else:
            classes = parameter.variables.age_classes(ages.ravel())
            has_level = np.isin(classes, parameter.rows["age"]).reshape(ages.shape)
        return np.where(has_level, ages, earlier)
