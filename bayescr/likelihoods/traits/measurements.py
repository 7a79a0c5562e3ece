"""A trait's measurements, and the grid of values over which it is summed where it has none.

The grid is even. Its step is a little under the sd of the trait's change over the shortest
interval, at which the trapezoid rule sums a product of two normal densities to about five digits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._display import label
from bayescr._typing import Array
from bayescr.design.formulas.formula import Formula
from bayescr.design.rules import BuildOptions
from bayescr.errors import ModelError, listing, quoted
from bayescr.likelihoods.records.study import Study

# The grid reaches so many sds each side of the mean, and one more at each level of refinement.
_REACH = 4.5
# Its step, as a share of the sd of a change, is at most the second share of the trait's own sd.
_STEP, _LONGEST_STEP = 0.9, 0.5
# Each level of refinement multiplies the step by this.
_FINER = 0.7
_MOST_POINTS = 400
# With fewer pairs of successive measurements than this, the persistence is taken to be high.
FEWEST_PAIRS = 10
_PERSISTENCES = np.linspace(0.01, 0.99, 99)


@dataclass(frozen=True)
class Trait:
    """A trait's name, its `values` by record and occasion, and what its mean is `given`.

    A value is NaN wherever the animal was not caught, or was not measured.
    """

    name: str
    values: Array
    given: Sequence[str]
    study: Study

    @cached_property
    def is_measured(self) -> Array:
        """By record and occasion."""
        return ~np.isnan(self.values)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the sd of the measurements."""
        record, _ = np.nonzero(self.is_measured)
        measured, count = self.values[self.is_measured], self.study.subjects.count[record]
        mean = np.average(measured, weights=count)
        return float(mean), float(np.sqrt(np.average((measured - mean) ** 2, weights=count)))

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Each measurement with the animal's next one, the time between them, and their count."""
        subjects = self.study.subjects
        record, occasion = np.nonzero(self.is_measured)
        time = subjects.elapsed[record if len(subjects.elapsed) > 1 else 0, occasion]
        measured = self.values[self.is_measured]
        columns = {"before": measured[:-1], "after": measured[1:], "time": np.diff(time)}
        return pd.DataFrame(columns).assign(count=subjects.count[record[1:]])[np.diff(record) == 0]

    @cached_property
    def rough_persistence(self) -> float:
        """The persistence over a usual interval that best explains the `pairs`."""
        pairs = self.pairs
        if pairs["count"].sum() < FEWEST_PAIRS:
            return 0.8
        mean, sd = self.moments
        before, after, time, count = pairs.to_numpy().T
        kept = _PERSISTENCES[:, None] ** (time / self.study.subjects.usual_interval)
        variance = sd**2 * (1 - kept**2)
        deviance = (after - mean - kept * (before - mean)) ** 2 / variance + np.log(variance)
        return float(_PERSISTENCES[(deviance @ count).argmin()])

    def in_columns(self, covariates: pd.DataFrame, values: Array) -> pd.DataFrame:
        """Give some rows of covariates these values of the trait, in a column for each occasion."""
        subjects = self.study.subjects
        known = subjects.varying[self.name]
        times = enumerate(subjects.times.tolist())
        names = [known.get(t, f"{self.name}_{label(time)}") for t, time in times]
        others = covariates.drop(columns=names, errors="ignore").reset_index(drop=True)
        return pd.concat([others, pd.DataFrame(values, columns=names)], axis=1)

    def grid(self, level: int) -> Array:
        """Return the values over which the trait is summed, which are more at a higher level."""
        subjects = self.study.subjects
        mean, sd = self.moments
        kept = self.rough_persistence ** (subjects.intervals.min() / subjects.usual_interval)
        step = sd * min(_STEP * np.sqrt(1 - kept**2), _LONGEST_STEP) * _FINER**level
        reach = (_REACH + level) * sd
        low = min(mean - reach, np.nanmin(self.values) - reach / 3)
        high = max(mean + reach, np.nanmax(self.values) + reach / 3)
        n_points = int(np.ceil((high - low) / step)) + 1
        remedy = (
            f"Correct any outlier, or take the log of {self.name}. If it hardly changes between "
            "captures, use its value at marking; or pool occasions that are very close."
        )
        limits.check(
            n_points, _MOST_POINTS, f"Points in the grid of {self.name}", remedy, ModelError
        )
        return np.linspace(low, high, n_points)


def changing_trait(
    study: Study, formulas: Mapping[str, str], declared: Sequence[str], options: BuildOptions
) -> Trait | None:
    """Return the time-varying covariate that is in ``mi()`` or is `declared`, if there is one."""
    subjects = study.subjects
    if not declared and not any("mi" in str(text) for text in formulas.values()):
        return None
    parsed = [Formula(text, name, rules=options.rules) for name, text in formulas.items()]
    missing = list(dict.fromkeys([*(name for each in parsed for name in each.imputed), *declared]))
    names = [
        name for name in missing if name in subjects.varying and name not in subjects.covariates
    ]
    if not names:
        return None
    name = names[0]
    if len(missing) > 1:
        raise ModelError(
            f"A trait that changes with time must be a model's only missing covariate, but mi() "
            f"has {listing(missing)}. Keep mi({name}), and fill in or leave out the others.",
            code="parts-do-not-combine",
        )
    for formula in parsed:
        if name in formula.variables and name not in formula.imputed:
            raise ModelError(
                f"{name} is known only at captures. Write mi({name}).",
                code="covariate-missing",
                place=formula.place,
            )
    given = dict.fromkeys(variable for formula in parsed for variable in formula.given)
    trait = Trait(name, _values(study, name), [x for x in given if x != name], study)
    if not trait.is_measured.any() or trait.moments[1] == 0:
        raise ModelError(
            f"{name} has fewer than two different values, so nothing says how it varies. Check its "
            "columns.",
            code="bad-trait",
        )
    return trait


def _values(study: Study, name: str) -> Array:
    """Read the trait's columns, and refuse any value that cannot be a measurement."""
    subjects = study.subjects
    values = np.full((len(subjects.count), len(subjects.times)), np.nan)
    for occasion, column in subjects.varying[name].items():
        written = subjects.covariates[column]
        values[:, occasion] = pd.to_numeric(written.astype(object), errors="coerce")
        is_written = written.notna().to_numpy()
        is_no_number = is_written & ~np.isfinite(values[:, occasion])
        is_unseen = is_written & (study.histories.events[:, occasion] == 0)
        if not (is_no_number | is_unseen).any():
            continue
        record = int((is_no_number | is_unseen).argmax())
        cause = "which is no number. For a trait with levels, use Multistate."
        if is_unseen[record]:
            cause = (
                f"but the animal was not caught at time {label(subjects.times[occasion].item())}. "
                f"mi({name}) takes only measurements, so leave every other cell empty."
            )
        raise ModelError(
            f"{column} is {quoted(written.iloc[record])}, {cause}",
            code="bad-trait",
            place=subjects.place(record),
        )
    return values
