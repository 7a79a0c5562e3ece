"""Check the rows of new data at which a parameter is predicted, and fill in what they imply."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr._typing import Array
from bayescr.data.base import plain_columns
from bayescr.design.covariates.variables import ALIASES, Variables
from bayescr.design.formulas.formula import Formula
from bayescr.design.rounding import DECIMALS, as_printed, snapped
from bayescr.errors import ModelError

type NewData = pd.DataFrame | Mapping[str, object] | None


def newdata_place(rows: pd.DataFrame) -> Callable[[int], str]:
    """Return a function that names a row of new data, from its position."""
    return lambda row: f"newdata row {rows.index[row]}"


@dataclass(frozen=True)
class RowCompleter:
    """Makes new rows look like one parameter's `design_rows`, whose columns are `names`."""

    variables: Variables
    formula: Formula
    names: list[str]
    design_rows: pd.DataFrame

    def __call__(self, newdata: NewData) -> pd.DataFrame:
        """Return the rows, with the variables that follow from their time or age."""
        rows = as_frame(newdata)
        self._add_aliases(rows)
        self._round_times(rows)
        self._add_ages(rows)
        if "time" in rows and not rows["time"].hasnans:
            for name in self.names:
                if name not in rows:
                    self._add_from_time(rows, name)
        for name in self.names:
            if name in rows:
                self._check_present(rows, name)
                rows[name] = self._like_design_rows(rows[name], name)
            elif name in self.formula.fixed_variables:
                raise ModelError(
                    f"newdata has no column {name!r}, which {self.variables.parameter} needs.",
                    code="bad-newdata",
                )
        return rows

    def _add_aliases(self, rows: pd.DataFrame) -> None:
        """Take RMark's name of a state for ours, and ours for RMark's."""
        for alias, own in ALIASES.items():
            for name, other in ((alias, own), (own, alias)):
                wanted = name in self.names and self.variables.of_cell(name)
                if wanted and other in rows and name not in rows:
                    rows[name] = rows[other]

    def _round_times(self, rows: pd.DataFrame) -> None:
        """Make times and ages numbers, and move them onto the design's if they print alike."""
        for name in {"time", "Time", "cohort", "Cohort", "Age"}.intersection(rows):
            numbers = pd.to_numeric(rows[name].astype(object), errors="coerce").round(DECIMALS)
            in_design = name in self.design_rows and name != "time"
            known = self.design_rows[name] if in_design else self.variables.times
            rows[name] = snapped(numbers.to_numpy(), np.asarray(known))

    def _add_ages(self, rows: pd.DataFrame) -> None:
        """Let a number under either of age and Age stand for both."""
        if "Age" in rows and "age" not in rows and "age" in self.formula.fixed_variables:
            rows["age"] = rows["Age"]
        if "age" in rows and pd.api.types.is_numeric_dtype(rows["age"]):
            if "Age" in self.names and "Age" not in rows:
                rows["Age"] = rows["age"]
            rows["age"] = self.variables.age_classes(rows["age"].to_numpy(float).round(DECIMALS))

    def _add_from_time(self, rows: pd.DataFrame, name: str) -> None:
        """Add a variable, if it follows from the rows' time."""
        variables = self.variables
        times = rows["time"].to_numpy()
        if variables.within:
            if name == "Time":
                rows[name] = times - 1
        elif groups := variables.groups_of(name):
            if set(groups) <= set(rows):
                rows[name] = variables.by_group(name, rows[groups], times)
        elif variables.source(name) == "series":
            if name in self.formula.variables or np.isin(times, variables.times).all():
                rows[name] = variables.series(name, times)
        elif name == "Time" and len(variables.subjects.intervals) == 1:
            rows[name] = self._elapsed_at(times)

    def _elapsed_at(self, times: Array) -> Array:
        """Return the time since the parameter's first occasion. Beyond the study, keep its pace."""
        subjects = self.variables.subjects
        elapsed = subjects.elapsed[0] - subjects.elapsed[0, self.variables.occasions[0]]
        pace = np.ptp(elapsed) / np.ptp(subjects.times)
        beyond = times - np.clip(times, subjects.times[0], subjects.times[-1])
        return np.round(np.interp(times, subjects.times, elapsed) + beyond * pace, DECIMALS)

    @staticmethod
    def _check_present(rows: pd.DataFrame, name: str) -> None:
        missing = rows[name].isna().to_numpy()
        if missing.any():
            place = newdata_place(rows)(int(missing.argmax()))
            raise ModelError(f"{name} is missing. Give a value.", code="bad-newdata", place=place)

    def _like_design_rows(self, given: pd.Series, name: str) -> pd.Series | pd.Categorical:
        """Give a column the type that it has in the design rows, and their exact values."""
        own = self.design_rows[name]
        if given.dtype.kind == "f" and own.dtype.kind in "iuf":
            known = own.unique()
            first_alike = pd.Series(range(len(known)), as_printed(known)).groupby(level=0).first()
            match = first_alike.reindex(as_printed(given.to_numpy())).fillna(-1).to_numpy(int)
            return given.where((match < 0) | given.isin(known), known[match])
        if own.dtype == "category":
            if self.variables.of_cell(name):
                given = given.astype(object).map(label)
            levels = own.cat.categories
            return pd.Categorical(given, levels.append(pd.Index(given.unique()).difference(levels)))
        if not pd.api.types.is_numeric_dtype(given.to_numpy()):
            raise ModelError(
                f"{name} is text, but the fit had numbers. Give numbers.",
                code="bad-newdata",
                place="newdata",
            )
        if own.dtype == bool and given.isin([0, 1]).all():
            return given.astype(bool)
        return given


def as_frame(newdata: NewData) -> pd.DataFrame:
    """Make a table of a user's new data."""
    if isinstance(newdata, Mapping) and newdata and all(map(np.isscalar, newdata.values())):
        newdata = pd.DataFrame(newdata, index=[0])
    if isinstance(newdata, Mapping):
        lengths = {name: len(x) for name, x in newdata.items() if isinstance(x, list | tuple)}
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"{name} has {n}" for name, n in lengths.items())
            raise ModelError(
                f"The lists in newdata differ in length: {counts}. Each position is one row, so "
                "repeat the values until all the lists are equally long.",
                code="bad-newdata",
            )
    try:
        return plain_columns(pd.DataFrame(newdata))
    except ValueError as error:
        raise ModelError(
            f"newdata must be a data frame or a dict of lists: {error}", code="bad-newdata"
        ) from None
