"""The variables that a formula can use, for any animal on any occasion.

Each name has one *source*:

    built-in    time, age, cohort and the like, which follow from the occasions
    cell        the state and destination of the parameter's cell in its process
    column      a covariate of the animal
    varying     a set of columns, such as w1, w2, ..., with a value for each occasion
    series      an entry of ``time_covariates``
    history     whether the animal was caught last time, or already in this closed session
    recapture   the same, but not counting the capture at which it was marked
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr._typing import Array, Positions
from bayescr.data.pooling import distinct_rows
from bayescr.design.covariates.age_classes import Classes
from bayescr.design.covariates.subjects import Column, Subjects
from bayescr.design.covariates.time_covariates import TimeCovariates, group_columns
from bayescr.design.formulas.functions import as_factor
from bayescr.design.rounding import CLOCK_TOLERANCE, DECIMALS
from bayescr.errors import ModelError, listing, quoted, unknown

FACTORS = ("time", "cohort", "age", "id")
SINCE_MARKING = ("cohort", "Cohort", "age", "Age")
AGES = ("age", "Age")
BUILT_IN = ("time", "Time", *SINCE_MARKING, "id", "td")
# RMark's names for the variables of a cell.
ALIASES = {"stratum": "state", "tostratum": "to"}
# What an error calls each source.
_MEANINGS = {
    "column": "a column of the data",
    "series": "an entry of time_covariates",
    "varying": "a set of time-varying columns",
    "built-in": "a built-in variable",
    "cell": "a built-in variable",
}


@dataclass(frozen=True)
class Variables:
    """The variables of one parameter, which has a value on each of `occasions`."""

    parameter: str
    subjects: Subjects
    occasions: Array
    time_covariates: TimeCovariates
    classes_of_age: Classes | None
    # The variables of each of the parameter's cells in a process.
    slots: pd.DataFrame
    # Whether the parameter may depend on capture at the occasion before.
    follows_capture: bool = False
    # A list may run this far past the parameter's own times.
    spare_times: int = 0
    # An interval that is taken in steps repeats its occasion. These are each step's start and
    # length, as shares of the interval.
    offset: Array | float = 0.0
    share: Array | float = 1.0

    def in_steps(self, parts: Array) -> Self:
        """Divide each interval into a number of equal steps."""
        share = np.repeat(1 / parts, parts)
        offset = np.concatenate([np.arange(n) for n in parts]) * share
        return replace(self, occasions=np.repeat(self.occasions, parts), offset=offset, share=share)

    @cached_property
    def times(self) -> Array:
        """The labels of the parameter's steps."""
        times = self.subjects.times
        if not np.any(self.offset):
            return times[self.occasions]
        steps = np.round(
            np.interp(self.occasions + self.offset, range(len(times)), times), DECIMALS
        )
        return steps.astype(times.dtype) if (steps == np.round(steps)).all() else steps

    @cached_property
    def elapsed(self) -> Array:
        """Time since the first occasion, by row of the intervals and step."""
        elapsed = self.subjects.elapsed[:, self.occasions]
        if np.any(self.offset):
            return elapsed + self.offset * self.subjects.intervals[:, self.occasions]
        return elapsed

    @property
    def within(self) -> bool:
        """Whether the parameter acts within sessions, so that its time starts anew in each."""
        return self.subjects.has_sessions and len(self.occasions) == len(self.subjects.times)

    @property
    def of_sessions(self) -> list[str]:
        """The built-in variables that only closed sessions have."""
        names = []
        if self.subjects.has_sessions:
            names.append("session")
        if self.subjects.opening is not None and self.follows_capture:
            names.append("marked")
        return names

    @property
    def names(self) -> list[str]:
        """Every variable that a formula may use."""
        subjects = self.subjects
        varying = {name: group for name, group in subjects.varying.items() if len(group) > 1}
        parts = {column for group in varying.values() for column in group.values()}
        names = [
            *self.slots,
            *self.of_sessions,
            *(name for name in BUILT_IN if name != "td" or self.follows_capture),
            *(name for name in subjects.covariates if name not in parts),
            *varying,
            *self.time_covariates,
        ]
        return [name for name in dict.fromkeys(names) if name not in subjects.refused]

    def of_cell(self, name: str) -> bool:
        """Say whether a variable describes the parameter's cell in its process."""
        return ALIASES.get(name, name) in self.slots

    def slot_classes(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Return the class of each cell by these variables, and one cell of each class."""
        used = {ALIASES.get(name, name) for name in names}
        return distinct_rows(self.slots[[name for name in self.slots if name in used]])

    def source(self, name: str) -> str:
        """Return a variable's source, as this module lists them. Refuse an unknown name."""
        if name not in self._sources:
            self._sources[name] = self._find_source(name)
        return self._sources[name]

    @cached_property
    def _sources(self) -> dict[str, str]:
        return {}

    def _find_source(self, name: str) -> str:
        subjects = self.subjects
        varying = len(subjects.varying.get(name, ()))
        sources = {
            "column": name in subjects.covariates,
            "series": name in self.time_covariates,
            "varying": varying >= len(set(self._labelled)),
            "built-in": name in {*BUILT_IN, *self.of_sessions} - {"id", "td"},
            "cell": self.of_cell(name),
        }
        found = [source for source, present in sources.items() if present]
        if name in subjects.refused:
            raise ModelError(
                f"{name} cannot be used. {subjects.refused[name]}",
                code="unavailable-variable",
                place=self.parameter,
            )
        if len(found) > 1:
            rename = {name: f"{name}_1"}
            raise ModelError(
                f"{name!r} is both {_MEANINGS[found[0]]} and {_MEANINGS[found[1]]}. Rename one, "
                f"as with bayescr.read(..., rename={rename!r}). Age at marking belongs in "
                "'initial_age'.",
                code="ambiguous-variable",
                place=self.parameter,
            )
        if found == ["varying"] or (varying and not found):
            return self._kind_of_varying(name)
        if name == "marked" and found == ["built-in"]:
            return "history"
        if found or name == "id":
            return found[0] if found else "built-in"
        if name == "td" and self.follows_capture:
            return "history"
        message = unknown("variable", name, self.names)
        raise ModelError(message, code="unknown-name", place=self.parameter)

    @property
    def _labelled(self) -> Array:
        """The occasions under which `Subjects.varying` lists a column for each step."""
        subjects = self.subjects
        return subjects.closing[self.occasions] if subjects.has_sessions else self.occasions

    def _varying_columns(self, name: str) -> list[str]:
        """Return the column of a time-varying covariate for each step."""
        columns = self.subjects.varying[name]
        occasions = self._labelled
        times = self.subjects.times
        absent = [name + label(times[each].item()) for each in occasions if each not in columns]
        if absent:
            raise ModelError(
                f"the time-varying covariate {name} has no column "
                f"{listing(absent)}. Add one column for each time of {self.parameter}: "
                f"{listing(map(label, self.times.tolist()))}.",
                code="bad-time-varying-columns",
                place=self.parameter,
            )
        for other in set(self.subjects.covariates) - set(columns.values()):
            number = re.fullmatch(rf"{re.escape(name)}[_.]?(\d+)", other)
            if number and times[0] < int(number[1]) < times[-1]:
                raise ModelError(
                    f"column {other} matches no occasion, so {name} may be "
                    "numbered by position. End each column in its occasion's label "
                    f"({listing(map(label, times.tolist()))}), and remove the others.",
                    code="bad-time-varying-columns",
                    place=self.parameter,
                )
        return [columns[occasion] for occasion in occasions]

    def _kind_of_varying(self, name: str) -> str:
        """Spot trap dependence built by hand, which must follow the history in replicates."""
        subjects = self.subjects
        columns = subjects.covariates[self._varying_columns(name)]
        numeric = all(kind.kind in "iuf" for kind in columns.dtypes)
        if "marked" in self.of_sessions:
            if (
                numeric
                and subjects.caught is not None
                and _follows_captures(columns, subjects.caught)
            ):
                raise ModelError(
                    f"{name} follows an animal's own captures, so it would be "
                    "another for an animal that was never caught. Use the variable marked.",
                    code="covariate-follows-captures",
                    place=self.parameter,
                )
        elif self.follows_capture and subjects.caught is not None and numeric:
            since = self.occasions - subjects.first[:, None]
            records = np.arange(len(since))[:, None]
            before = subjects.recalled_at(records, self.occasions)
            caught = subjects.caught[records, before]
            recaught = caught & (before > subjects.first[:, None])
            for source, pattern in (("history", caught), ("recapture", recaught)):
                if (columns.to_numpy() == pattern)[since > 0].all() and pattern[since > 1].any():
                    return source
        return "varying"

    def lagged(self, name: str) -> bool:
        """Say whether a variable is "caught last time", with or without the marking capture."""
        return self.source(name) in ("history", "recapture")

    def keys(self, name: str) -> list[Column]:
        """Return the values by record that determine a variable."""
        subjects = self.subjects
        source = self.source(name)
        if source == "column":
            return [subjects.columns[name]]
        if source == "varying":
            return [subjects.columns[column] for column in self._varying_columns(name)]
        if source == "series":
            return [subjects.columns[column] for column in self.groups_of(name)]
        if source == "recapture":
            return [subjects.first]
        if source != "built-in" or name in ("time", "Time", "session"):
            return []
        if name == "id":
            return [np.arange(len(subjects.first))]
        return [subjects.first, self._initial_age] if name.lower() == "age" else [subjects.first]

    def groups_of(self, name: str) -> list[str]:
        """Return the columns by whose levels a variable differs, if it is a time covariate."""
        return group_columns(self.time_covariates.get(name))

    def frame(
        self,
        names: Sequence[str],
        record: Array,
        step: Array,
        previous: Array,
        slot: Array | int = 0,
    ) -> pd.DataFrame:
        """Evaluate variables for records, at steps along `occasions`, by last capture and slot."""
        columns = {}
        for name in names:
            if self.source(name) == "cell":
                by_slot = self.slots[ALIASES.get(name, name)].array
                columns[name] = by_slot[np.broadcast_to(slot, record.shape)]
            else:
                columns[name] = self._values(name, record, step, previous)
        return pd.DataFrame(columns, index=pd.RangeIndex(len(record)), copy=False)

    def _values(self, name: str, record: Array, step: Array, previous: Array) -> Column:
        subjects = self.subjects
        match self.source(name):
            case "column":
                return subjects.columns[name][record]
            case "series" if groups := self.groups_of(name):
                levels = {column: subjects.columns[column][record] for column in groups}
                return self.by_group(name, pd.DataFrame(levels), self.times[step])
            case "series":
                return self.series(name, needed=step)[step]
            case "history":
                return previous
            case "recapture":
                before = subjects.recalled_at(record, self.occasions[step])
                return previous * (before > subjects.first[record])
            case "varying":
                table = subjects.covariates[self._varying_columns(name)]
                flat = pd.Series(table.to_numpy().ravel()).infer_objects()
                return self._typed(flat)[record * len(self.occasions) + step]
        return self._built_in(name, record, step)

    def _built_in(self, name: str, record: Array, step: Array) -> Column:
        subjects = self.subjects
        if name == "id":
            if subjects.lead is None:
                return record + 1
            # The copies of a record share its number, and only the first has a count.
            return np.cumsum(subjects.count > 0)[record]
        if name == "session":
            return pd.Categorical(self.times[step])
        if self.within and name in ("time", "Time"):
            since_opening = step - subjects.recalled[0, step]
            return since_opening + 1 if name == "time" else since_opening
        first = subjects.first[record]
        if name in ("time", "cohort"):
            return self.times[step] if name == "time" else subjects.times[first]
        row = record if len(subjects.elapsed) > 1 else 0
        if name == "Cohort":
            span = subjects.elapsed[row, first]
        elif name == "Time":
            span = self.elapsed[row, step] - self.elapsed[row, 0]
        else:
            span = self.elapsed[row, step] - subjects.elapsed[row, first]
            span = span + self._initial_age[record]
        # Sums of intervals differ in their last bits, which must not split a level.
        span = np.round(span, DECIMALS)
        return self.age_classes(span) if name == "age" else span

    @cached_property
    def _initial_age(self) -> Array:
        subjects = self.subjects
        if "initial_age" not in subjects.covariates:
            return np.zeros(len(subjects.first))
        given = subjects.covariates["initial_age"]
        ages = pd.to_numeric(given.astype(object), errors="coerce").to_numpy(float)
        invalid = ~(ages >= 0)
        if invalid.any():
            row = int(invalid.argmax())
            remedy = "Give the age at marking as a number, 0 or more."
            if pd.isna(given.iloc[row]):
                remedy += " If it is unknown, write mi(Age) in the formula to sum it out."
            raise ModelError(
                f"initial_age is {quoted(given.iloc[row])}. {remedy}",
                code="bad-age",
                place=subjects.place(row),
            )
        return ages

    def age_classes(self, ages: Array) -> Column:
        """Put ages into their classes, if there are any."""
        if self.classes_of_age is None:
            return ages
        tolerance = 0 if self.subjects.first_rules else CLOCK_TOLERANCE
        return self.classes_of_age(ages, tolerance, self.parameter)

    def series(
        self, name: str, times: Array | None = None, needed: Positions = slice(None)
    ) -> Column:
        """Return an entry of `time_covariates` at the parameter's times, or at others.

        Only the `needed` ones must have a value: there is no effort when nobody looked.
        """
        given = self.time_covariates[name]
        starts = self.subjects.times[np.unique(self.occasions)]
        if self.within and not isinstance(given, pd.Series) and len(given) == len(starts):
            return self._typed(pd.Series(given))
        starts = np.unique(starts)
        n = len(starts)
        if not isinstance(given, pd.Series):
            if not n <= len(given) <= n + self.spare_times:
                raise ModelError(
                    f"time_covariates[{name!r}] has {len(given)} values, but {self.parameter} has "
                    f"{n} times ({listing(map(label, starts.tolist()))}). Give {n} values, or "
                    "a pandas Series indexed by time.",
                    code="bad-time-covariate",
                )
            given = pd.Series(given[:n], index=np.round(starts, DECIMALS))
        times = np.round(self.times if times is None else times, DECIMALS)
        values = given.reindex(times)
        if values.hasnans:
            known = np.where(values.isna(), self._interval_start(times), times)
            values = given.reindex(known).set_axis(times)
        if values.hasnans and values.iloc[needed].hasnans:
            used = values.iloc[needed]
            raise ModelError(
                f"time_covariates[{name!r}] has no value for time "
                f"{listing(used.index[used.isna()].unique())}, which {self.parameter} needs. "
                "Add it; a Series must be indexed by time, and new data can have its own column.",
                code="bad-time-covariate",
            )
        if self.subjects.times[0] != 0 and given.index.equals(pd.RangeIndex(len(given))):
            raise ModelError(
                f"time_covariates[{name!r}] is indexed 0, 1, 2 and so on, which looks like "
                "positions, not times. Index it by time, or give a list.",
                code="bad-time-covariate",
            )
        return self._typed(values)

    def by_group(self, name: str, levels: pd.DataFrame, times: Array) -> Column:
        """Return a time covariate for some groups at some times, with NaN where it has none."""
        given = pd.Series(self.time_covariates[name])
        cells = levels.assign(time=np.round(times, DECIMALS))
        row, first = distinct_rows(cells)

        def keys(table: pd.DataFrame) -> pd.MultiIndex:
            return pd.MultiIndex.from_frame(table.astype(object).map(label))

        known = keys(given.dropna().index.to_frame())
        cells = cells.iloc[first]
        at = known.get_indexer(keys(cells))
        starts = cells.assign(time=self._interval_start(cells["time"].to_numpy()))
        at = np.where(at < 0, known.get_indexer(keys(starts)), at)
        return self._typed(given.dropna().reset_index(drop=True).reindex(at))[row]

    def _interval_start(self, times: Array) -> Array:
        """Move the times of steps back to their interval's start, whose value they may share."""
        step = pd.Index(self.times).get_indexer(times)
        return np.where(step < 0, times, self.subjects.times[self.occasions[step]])

    def _typed(self, values: pd.Series) -> Column:
        """Return numbers as an array, and anything else as a factor."""
        numeric = values.dtype.kind in "biuf"
        return self.subjects.levelled(values.to_numpy()) if numeric else as_factor(values)


def _follows_captures(columns: pd.DataFrame, caught: Array) -> bool:
    """Spot a covariate that is, or counts, an animal's earlier captures."""
    before = np.cumsum(caught, axis=1)[:, :-1]
    patterns = caught[:, :-1], before, before > 0
    return any(np.array_equal(columns.to_numpy()[:, 1:], pattern) for pattern in patterns)
