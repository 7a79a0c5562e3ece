"""One parameter's design: its distinct rows, and which row each animal uses when.

    link(value in row r) = matrix[r] @ beta + the random effects of row r

A *design row* is one combination of the variables that the formula and any fixed values use. The
rows and their index are what MARK calls the design data and the parameter index matrices.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._display import label
from bayescr._typing import Array
from bayescr.data.base import row_names
from bayescr.data.pooling import distinct, distinct_rows
from bayescr.design.covariates.new_rows import NewData, RowCompleter
from bayescr.design.covariates.variables import Variables
from bayescr.design.formulas.expressions import Expression
from bayescr.design.formulas.formula import Formula
from bayescr.design.links import Link
from bayescr.design.matrices.basis import find_basis
from bayescr.design.matrices.fixed_effects import Encoder, check_columns, without_spaces
from bayescr.design.matrices.random_effects import equal_steps, random_terms
from bayescr.design.rounding import CLOCKS, DECIMALS
from bayescr.errors import ModelError, listing, quoted

# The most rows from which a scale or a spline's knots are set.
_TRAINING_ROWS = 500_000
# With more rows than this, real values are computed on demand instead of kept by name.
NAMED_ROWS = 1_000

type Fixed = Mapping[str, float | Mapping[str, float]] | None


def split_fixed(fixed: Fixed) -> tuple[Fixed, dict[str, object]]:
    """Part the fixed real values, by parameter, from the fixed coefficients and sigmas, by label.

    A label has a dot, and the name of a parameter has none.
    """
    if not isinstance(fixed, Mapping):
        return fixed, {}
    by_label: dict[str, object] = {key: value for key, value in fixed.items() if "." in str(key)}
    return {key: value for key, value in fixed.items() if key not in by_label}, by_label


@dataclass(frozen=True)
class Cells:
    """Where a parameter applies, as masks of profiles by its occasions.

    A profile is a set of records that the model cannot tell apart; `record` stands for each.
    """

    record: Array
    count: Array
    first: Array
    possible: Array
    # The likelihood reads only these. Elsewhere a covariate may be missing.
    needed: Array
    # How many animals, of those with no covariate missing, have entered the study by then.
    entered: Array
    # The same, less those that are known to be dead or were not released.
    at_risk: Array
    # The profiles that hold a value from the grid of a missing measurement.
    guessed: Array

    def evaluate(
        self, variables: Variables, names: list[str]
    ) -> tuple[tuple[Array, ...], pd.DataFrame]:
        """Return the possible cells (slot, last capture, profile, step) and the variables there."""
        mask = self.possible[None]
        if any(map(variables.lagged, names)):
            mask = self._possible_by_last_capture(variables)
        slots = variables.slot_classes(names)[1]
        mask = np.broadcast_to(mask, (len(slots), *mask.shape))
        what = f"{variables.parameter}: design cells"
        remedy = "Round the covariates, so that more animals share their values."
        limits.check(mask.sum(), limits.DESIGN_CELLS, what, remedy, ModelError)
        where = np.nonzero(mask)
        slot, previous, profile, step = where
        frame = variables.frame(names, self.record[profile], step, previous, slots[slot])
        varying = [name for name in names if variables.source(name) == "varying"]
        if varying and not variables.subjects.first_rules:
            _drop_fillers(frame, varying, step, self.needed[profile, step])
        return where, frame

    def _possible_by_last_capture(self, variables: Variables) -> Array:
        """Return the mask of possible cells after a miss, and that after a capture."""
        before = variables.subjects.recalled_at(self.record[:, None], variables.occasions)
        if variables.subjects.opening is not None:
            # No animal is marked yet when a closed session opens.
            return np.stack([self.possible, self.possible & (before < variables.occasions)])
        # Straight after its first capture, an animal cannot have been missed last time.
        return np.stack([self.possible & (before > self.first[:, None]), self.possible])


def _drop_fillers(frame: pd.DataFrame, varying: list[str], step: Array, needed: Array) -> None:
    """Set to NaN the values of time-varying covariates that only fill a table.

    After an animal's end, a value that none at risk has at that time is a filler, as 0 often is.
    """
    if needed.all():
        return
    for name in varying:
        alike = distinct([frame[name], step], len(step), sort=False)[0]
        frame[name] = frame[name].where((np.bincount(alike, needed) > 0)[alike])


class Specification:
    """A parameter's formula, link and fixed values, before it meets the data.

    Parameters
    ----------
    title : str
        What plots and reports call the parameter.
    formula, link, variables
        Its formula and link, and the variables that the formula can use.
    fixed : float or mapping
        One fixed value, or values by condition, as in ``{"time == 4": 0}``.
    always : tuple of str
        The variables by which its rows differ, whatever the formula.
    surveyed : bool
        Whether it is a chance of being seen, which is 0 where nobody looked.
    siblings : sequence of int
        For a multinomial logit, the matrix row that each of the process's cells is in.
    held : collection of str
        The labels of the model's fixed coefficients.

    Attributes
    ----------
    held_columns : set of str
        The columns of its design matrix whose coefficients are fixed.
    names : list of str
        The variables that make up its design rows.
    conditions : list
        Each fixed value, after the condition under which it holds, or None for everywhere.
    lagged : bool
        Whether it depends on capture at the occasion before.
    given : bool
        Whether a user's PyMC model gives its values.
    """

    def __init__(
        self,
        title: str,
        formula: Formula,
        link: Link,
        variables: Variables,
        fixed: float | Mapping[str, float],
        always: tuple[str, ...],
        surveyed: bool,
        siblings: Sequence[int],
        held: Collection[str] = (),
    ) -> None:
        self.name = variables.parameter
        labels = [without_spaces(label).split(".", 1) for label in held]
        self.held_columns = {column for name, column in labels if name == self.name}
        self.title = title
        self.formula = formula
        self.link = link
        self.variables = variables
        self.always = always
        self.surveyed = surveyed
        self.siblings = np.array(siblings, int)
        self.given = False
        self.conditions = self._checked_conditions(fixed)
        self.tested = [name for test, _ in self.conditions if test for name in test.variables]
        self.names = self._row_variables()
        # A list, so that every name is looked up, and an unknown one is refused here.
        lagged = [variables.lagged(name) for name in self.names]
        self.lagged = any(lagged)

    def _checked_conditions(
        self, fixed: float | Mapping[str, float]
    ) -> list[tuple[Expression | None, float]]:
        place = f"fixed[{self.name!r}]"
        pairs = list(fixed.items()) if isinstance(fixed, Mapping) else [(None, fixed)]
        conditions = []
        for condition, value in pairs:
            is_number = isinstance(value, int | float | np.number) and np.isfinite(value)
            if not (is_number and self.link.bottom <= value <= self.link.top):
                cause = "is not a probability. Give a value from 0 to 1, as in {'time == 4': 0}."
                if self.link.top > 1:
                    cause = "is no rate. Give 0 or more."
                raise ModelError(f"{quoted(value)} {cause}", code="bad-fixed-value", place=place)
            test = None
            if condition is not None:
                test = Expression(condition, place, self.variables.subjects.rules)
            conditions.append((test, float(value)))
        return conditions

    def _row_variables(self) -> list[str]:
        subjects = self.variables.subjects
        names = [*self.always, *self.formula.variables, *self.tested]
        grouping = [column for name in names for column in self.variables.groups_of(name)]
        names = list(dict.fromkeys([*grouping, *names]))
        if "id" in self.formula.fixed_variables and "id" not in subjects.covariates:
            check_columns(len(subjects.first), self.formula)
        # A trend's rows are labelled by their time, if all animals share their intervals.
        if "Time" in names and "time" not in names and len(subjects.intervals) == 1:
            names.insert(0, "time")
        return names

    def give_up_formula(self) -> None:
        """Keep the formula's rows, but take their values from a user's PyMC model."""
        self.formula = self.formula.without_terms()
        self.given = True

    def fixed_values(self, rows: pd.DataFrame, must_match: bool = False) -> Array:
        """Return each row's fixed value, or NaN where it is estimated."""
        values = np.full(len(rows), np.nan)
        for test, value in self.conditions:
            if test and not set(test.variables) <= set(rows):
                continue
            holds = np.ones(len(rows), bool) if test is None else np.asarray(test(rows))
            cause = ""
            if holds.dtype != bool:
                cause = "is not a condition. Write one like 'time == 4'."
            elif test and must_match and not holds.any():
                cause = self._matches_nothing(test, rows)
            elif (holds & ~np.isnan(values) & (values != value)).any():
                cause = "overlaps a condition with another value. Narrow one."
            if cause:
                raise ModelError(
                    f"{quoted(test.text if test else '')} {cause}",
                    code="bad-fixed-value",
                    place=f"fixed[{self.name!r}]",
                )
            values[holds] = value
        return values

    def _matches_nothing(self, test: Expression, rows: pd.DataFrame) -> str:
        have = (f"{name} is {listing(map(label, rows[name].unique()))}" for name in test.variables)
        text = f"matches nothing: for {self.name}, {'; '.join(have)}. Change it."
        if {"to", "tostratum"} & set(test.variables):
            text += " The rest of a row cannot be fixed, so choose another remainder."
        return text


class Parameter:
    """A parameter's distinct design rows, their matrix, and its random terms.

    Attributes
    ----------
    rows : DataFrame
        The design rows.
    index : array of int
        ``index[slot[cell], c, profile, step]`` is the row in use in a cell of the process when the
        animal was (c = -1) or was not (c = 0) caught on the occasion before. It is -1 where the
        parameter does not apply.
    slot : array of int
        For each of the process's cells, its class by the variables that the rows have.
    cell : array of int
        For each row, one of the process's cells that use it.
    fixed, free : array
        Each row's fixed value or NaN, and whether it is estimated.
    labels : list of str
        The labels of the coefficients.
    random : list of RandomTerm
        The random terms.
    """

    def __init__(self, spec: Specification, cells: Cells) -> None:
        self.spec = spec
        self.cells = cells
        self.name = spec.name
        self.link = spec.link
        self.variables = spec.variables
        self.given = spec.given

        where, frame = self._without_missing(*cells.evaluate(self.variables, spec.names))
        slot, _, profile, _ = where
        row, first = distinct_rows(frame)
        self.rows = frame.iloc[first].reset_index(drop=True)
        self.slot, slots = self.variables.slot_classes(spec.names)
        self.index = np.full((len(slots), 1 + spec.lagged, *cells.possible.shape), -1, np.int32)
        self.index[where] = row
        self.cell = slots[slot[first]]
        self.fixed = spec.fixed_values(self.rows, must_match=True)
        self.free = np.isnan(self.fixed)

        self._train()
        records = cells.record[profile[first[self.free]]]

        def row_place(free_row: int) -> str:
            return self.variables.subjects.place(records[free_row])

        formula = spec.formula
        own = [*filter(self.variables.of_cell, spec.names), *self.variables.of_sessions]
        self.encoder = Encoder(formula, self.rows[self.free], row_place, own, spec.held_columns)
        self.basis = find_basis(self.encoder, formula.place)
        self.labels = [f"{self.name}.{column}" for column in self.encoder.names]
        # The default priors are scaled by known values, and not by the grid of a missing one.
        observed = np.bincount(row, ~cells.guessed[profile], len(first)) > 0
        if not observed[self.free].all():
            weights = np.where(observed, 1, 1e-6)[self.free]
            weighted = find_basis(self.encoder, formula.place, weights)
            self.basis = replace(self.basis, find_effects=weighted.find_effects)
        self.random = random_terms(
            formula, self.variables, self.rows, self.free, observed, row_place
        )

    @cached_property
    def matrix(self) -> Array:
        """The design matrix, with zeros in the fixed rows, which the `encoder` leaves out."""
        return self.encoder.matrix if self.free.all() else self.with_fixed(self.encoder.matrix)

    def with_fixed(self, of_free_rows: Array) -> Array:
        """Put zeros for the fixed rows among some values of the free ones."""
        values = np.zeros((len(self.rows), *of_free_rows.shape[1:]), of_free_rows.dtype)
        values[self.free] = of_free_rows
        return values

    @property
    def factors(self) -> set[str]:
        """The variables that have values only at their own levels."""
        if self.given:
            return self.encoder.factors | set(self.spec.formula.variables)
        return self.encoder.factors

    def find(self, rows: pd.DataFrame, place: Callable[[int], str]) -> Array:
        """Return the design row of each of some complete rows."""
        names = [name for name in self.spec.names if name in rows]
        both = pd.concat([self.rows[names].astype(object), rows[names].astype(object)])
        kind, first = distinct((both[name].map(label) for name in names), len(both), sort=False)
        found = first[kind[len(self.rows) :]]
        absent = found >= len(self.rows)
        if absent.any():
            row = int(absent.argmax())
            raise ModelError(
                f"your PyMC model gave {self.name} only at the rows of "
                f"rows({self.name!r}), and {row_names(rows[names][row:][:1])[0]} is not among "
                "them. Choose from those rows, or compute other values in that model.",
                code="unseen-level",
                place=place(row),
            )
        return found

    @cached_property
    def filled_index(self) -> Array:
        """The index, where after a loss on capture a missing covariate keeps its last value."""
        index = self.index
        known = np.maximum.accumulate(np.where(index >= 0, np.arange(index.shape[3]), 0), axis=3)
        return np.where(self.cells.possible, np.take_along_axis(index, known, axis=3), index)

    def _without_missing(
        self, where: tuple[Array, ...], frame: pd.DataFrame
    ) -> tuple[tuple[Array, ...], pd.DataFrame]:
        """Drop the cells that lack a covariate, unless the likelihood needs one of them."""
        missing = frame.isna().to_numpy(dtype=bool)
        if not missing.any():
            return where, frame
        *_, profile, step = where
        needed = missing & self.cells.needed[profile, step, None]
        if needed.any():
            cell, column = np.argwhere(needed)[0]
            raise self._missing_error(
                frame.iloc[[cell]], frame.columns[column], profile[cell], step[cell]
            )
        keep = ~missing.any(axis=1)
        return tuple(part[keep] for part in where), frame[keep].infer_objects()

    def _missing_error(self, row: pd.DataFrame, name: str, profile: int, step: int) -> ModelError:
        time = label(self.variables.times[step].item())
        groups = self.variables.groups_of(name)
        if groups:
            return ModelError(
                f"time_covariates has no {name} for {row_names(row[groups])[0]} "
                f"at time {time}, which {self.name} needs. Add that row.",
                code="bad-time-covariate",
            )
        if self.variables.source(name) == "varying":
            column = name + time
            remedy = f"Fill it in; or if {name} is measured only at captures, write mi({name})."
        else:
            column = name
            remedy = f"Write mi({name}) to estimate it with the rest, or fill it in."
        return ModelError(
            f"{column} is missing, but {self.name} needs it at time {time}. {remedy} Do not drop "
            "these animals or give them a level of their own: if the value is more often known "
            "for animals that were seen again, either makes survival too high.",
            code="covariate-missing",
            place=self.variables.subjects.place(self.cells.record[profile]),
        )

    def _train(self) -> None:
        """Set scaling and knots from the cells in which an animal can be."""
        for atom in self.spec.formula.every_atom:
            if not atom.learns:
                continue
            weight = self._training_weights(atom.variables)
            profile, step = np.nonzero(weight)
            record = self.cells.record[profile]
            # Half of the cells stand for an animal that was caught last time.
            frame = self.variables.frame(atom.variables, record, step, previous=step % 2)
            known = frame.notna().all(axis=1).to_numpy()
            row, first = distinct_rows(frame[known])
            total = np.bincount(row, weight[profile, step][known])
            repeats = np.ceil(total * min(1, _TRAINING_ROWS / max(total.sum(), 1))).astype(int)
            if len(repeats):
                atom(frame[known].iloc[np.repeat(first, repeats)])

    def _training_weights(self, names: tuple[str, ...]) -> Array:
        """Weigh the cells: a trait counts once for each animal, and a time covariate each time."""
        cells, variables = self.cells, self.variables
        everywhere = np.broadcast_to(cells.count[:, None], cells.possible.shape)
        if variables.subjects.first_rules:
            return everywhere
        weight = cells.entered * cells.possible
        if all(variables.source(n) == "column" or n in ("cohort", "Cohort") for n in names):
            return np.broadcast_to(weight.max(axis=1, keepdims=True), weight.shape)
        if not any(variables.keys(name) or variables.lagged(name) for name in names):
            return everywhere * weight.any(axis=0)
        if any(variables.source(name) == "varying" for name in names):
            return cells.at_risk * cells.possible
        return weight

    def unsurveyed(self, rows: pd.DataFrame) -> Array:
        """Say which new rows fall on an occasion on which nobody looked for such animals."""
        subjects = self.variables.subjects
        if "time" not in rows or self.variables.within:
            return np.zeros(len(rows), bool)
        times = rows["time"].to_numpy(float)
        missed = np.isin(times, _skipped_times(subjects.times))
        if subjects.unsurveyed is None:
            return missed
        # A row is unsurveyed if all animals at large with the same covariates were.
        shared = [name for name in rows if name in subjects.covariates and name not in CLOCKS]
        both = pd.concat([subjects.covariates[shared], rows[shared]], ignore_index=True)
        kinds = distinct((both[name].map(label) for name in shared), len(both))[0]
        kind, asked = np.split(kinds, [len(subjects.first)])
        for occasion in np.flatnonzero(subjects.unsurveyed.any(axis=0)):
            at_large = subjects.first <= max(occasion, subjects.first.min())
            looked = at_large & ~subjects.unsurveyed[:, occasion]
            ignored = np.isin(asked, np.setdiff1d(kind[at_large], kind[looked])) | ~looked.any()
            missed |= ignored & (times == subjects.times[occasion])
        return missed

    def complete(self, newdata: NewData) -> pd.DataFrame:
        """Check new rows, and add the variables that follow from their time or age."""
        completer = RowCompleter(self.variables, self.spec.formula, self.spec.names, self.rows)
        return completer(newdata)


def _skipped_times(times: Array) -> Array:
    """Return the years, or other whole steps, that fall between the occasions."""
    gaps = np.diff(times)
    parts = equal_steps(gaps)
    if parts is None or not np.allclose(gaps / parts, gaps[0] / parts[0]):
        return times[:0]
    steps = np.round(np.linspace(times[0], times[-1], parts.sum() + 1), DECIMALS)
    return np.setdiff1d(steps, np.round(times, DECIMALS))


def with_coarsest_times(parameters: Sequence[Parameter]) -> Parameter:
    """Choose the parameter at whose times the others all have values.

    A random walk may take an interval in steps, at which a factor of time has no level.
    """
    with_time = [parameter for parameter in parameters if "time" in parameter.spec.names]
    return min(with_time or parameters, key=lambda parameter: len(parameter.variables.occasions))
