"""Classes of age, from the limits in `age_bins` or the names and lower limits in `age_classes`."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr._typing import Array
from bayescr.errors import ModelError, quoted, unknown

type AgeBins = Sequence[float] | Mapping[str, Sequence[float] | None] | None
type AgeClasses = Mapping[str, float] | Mapping[str, Mapping[str, float] | None] | None


@dataclass(frozen=True)
class Bins:
    """Classes that are named by their `edges`. Each includes its upper limit."""

    edges: list[float]

    def __str__(self) -> str:
        return f"age_bins={self.edges}"

    def __call__(self, ages: Array, tolerance: float, parameter: str) -> pd.Categorical:
        """Put ages into the classes."""
        edges = np.array(self.edges)
        outside = (ages < edges[0] - tolerance) | (ages > edges[-1] + tolerance)
        if outside.any():
            raise ModelError(
                f"age {ages[outside][0]:g} is outside {self}. "
                f"Make the bins reach from {ages.min():g} to {ages.max():g}.",
                code="bad-age",
                place=parameter,
            )
        names = [f"({label(a)},{label(b)}]" for a, b in itertools.pairwise(edges)]
        names[0] = "[" + names[0][1:]
        return pd.Categorical.from_codes(np.searchsorted(edges[1:] + tolerance, ages), names)

    def past_limits(self, ages: Array) -> Array:
        """Return, by age and inner limit, how far the age lies outside the class that has it."""
        return np.subtract.outer(ages, self.edges[1:-1])

    def describe(self, name: str) -> str:
        """Say which ages a class has."""
        return name


@dataclass(frozen=True)
class NamedClasses:
    """Classes by their lower limits, from the youngest. Each includes its lower limit."""

    limits: dict[str, float]

    def __str__(self) -> str:
        pairs = (f"{name!r}: {limit:g}" for name, limit in self.limits.items())
        return f"age_classes={{{', '.join(pairs)}}}"

    def __call__(self, ages: Array, tolerance: float, parameter: str) -> pd.Categorical:
        """Put ages into the classes."""
        lower = np.array(list(self.limits.values()))
        if (ages < lower[0] - tolerance).any():
            raise ModelError(
                f"age {ages.min():g} is below every class of {self}. Each number is the age at "
                "which its class begins, so let the first begin at 0.",
                code="bad-age",
                place=parameter,
            )
        codes = np.searchsorted(lower - tolerance, ages, side="right") - 1
        return pd.Categorical.from_codes(codes, list(self.limits))

    def past_limits(self, ages: Array) -> Array:
        """Return, by age and inner limit, how far the age lies outside the class that has it."""
        return -np.subtract.outer(ages, list(self.limits.values())[1:])

    def describe(self, name: str) -> str:
        """Say which ages a class has."""
        lower = self.limits[name]
        later = [limit for limit in self.limits.values() if limit > lower]
        if later:
            return f"{name} (from age {lower:g} to under {later[0]:g})"
        return f"{name} (from age {lower:g})"


type Classes = Bins | NamedClasses


@dataclass(frozen=True)
class GivenAges:
    """A model's arguments `age_bins` and `age_classes`, checked and as plain data."""

    bins: list[float] | dict[str, list[float] | None] | None
    named: dict[str, float] | dict[str, dict[str, float] | None] | None

    @classmethod
    def checked(cls, bins: AgeBins, named: AgeClasses) -> "GivenAges":
        """Check both, each of which may be for all parameters or by parameter."""
        return cls(_checked_bins(bins), _checked_classes(named))

    def by_parameter(self, parameters: Collection[str]) -> dict[str, Classes]:
        """Return the classes of each parameter that has any."""
        bins = self.bins if isinstance(self.bins, dict) else dict.fromkeys(parameters, self.bins)
        named: Mapping[str, Any] = dict.fromkeys(parameters, self.named)
        if self.named is not None and _is_by_parameter(self.named):
            named = self.named
        for argument, names in (("age_bins", bins), ("age_classes", named)):
            wrong = [name for name in names if name not in parameters]
            if wrong:
                message = unknown("parameter", wrong[0], parameters)
                raise ModelError(message, code="unknown-name", place=argument)
        found: dict[str, Classes] = {name: Bins(edges) for name, edges in bins.items() if edges}
        for name, limits in named.items():
            if limits is None:
                continue
            if name in found:
                raise ModelError(
                    f"age_bins and age_classes both give the classes of {name}. Keep one.",
                    code="bad-argument",
                )
            found[name] = NamedClasses(limits)
        return found


def _checked_bins(given: AgeBins) -> list[float] | dict[str, list[float] | None] | None:
    if isinstance(given, Mapping):
        return {name: _checked_edges(edges) for name, edges in given.items()}
    return _checked_edges(given)


def _checked_edges(given: object) -> list[float] | None:
    if given is None:
        return None
    try:
        edges = np.array(given, dtype=float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    # [0, 0, 20] is allowed: it puts age 0 in a class of its own.
    has_two = edges.ndim == 1 and len(edges) >= 2
    if not (has_two and edges[0] <= edges[1] and all(np.diff(edges[1:]) > 0)):
        raise ModelError(
            f"age_bins={given!r} must be increasing ages, such as [0, 1, 20].", code="bad-argument"
        )
    return [float(edge) for edge in edges]


def _is_by_parameter(given: object) -> bool:
    return isinstance(given, Mapping) and all(isinstance(x, Mapping | None) for x in given.values())


def _checked_classes(
    given: AgeClasses,
) -> dict[str, float] | dict[str, dict[str, float] | None] | None:
    if given is None:
        return None
    if _is_by_parameter(given):
        return {name: None if own is None else _checked_limits(own) for name, own in given.items()}
    return _checked_limits(given)


def _checked_limits(given: object) -> dict[str, float]:
    """Return the lower limits by name, from the youngest class."""
    pairs = list(given.items()) if isinstance(given, Mapping) else []
    are_names = all(isinstance(name, str) and name.strip() for name, _ in pairs)
    ages = [
        age for _, age in pairs if isinstance(age, int | float | np.number) and 0 <= age < np.inf
    ]
    if not (are_names and len(set(ages)) == len(pairs) >= 2):
        raise ModelError(
            f"{quoted(given, 200)} must name two classes or more, each with another age at which "
            "it begins, as in {'young': 0, 'adult': 2}.",
            code="bad-argument",
            place="age_classes",
        )
    return {name: float(age) for name, age in sorted(pairs, key=lambda pair: pair[1])}
