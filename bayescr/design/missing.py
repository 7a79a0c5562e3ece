"""The distribution of a covariate that some animals lack, on the values that it may take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayescr._display import label
from bayescr._typing import Array
from bayescr.design import rules
from bayescr.errors import ModelError

# A measurement's grid, in sds of its known values.
_GRID, _FINER = 0.4 * np.arange(-12, 13), np.linspace(-4.8, 4.8, 44)
_FEWEST = 5


@dataclass(frozen=True, eq=False)
class Imputed:
    """The shares of the `values` are in proportion to ``exp(base + features @ coefficients)``.

    For a factor, the features are contrasts that treat all levels alike. For a measurement they
    are its standardised value and square, which makes a normal distribution on a grid.
    """

    variable: str
    values: pd.Index
    base: Array
    features: Array
    # The number of animals whose value is known, and their mean features.
    known: int
    mean: Array
    start: Array
    measured: bool

    @classmethod
    def factor(cls, variable: str, levels: pd.Index, counts: Array) -> Self:
        """Describe a factor, from the numbers known to have each level."""
        if len(levels) < 2:
            raise ModelError(
                f"mi({variable}): fewer than two of its values are ever known, so the others "
                f"cannot be estimated. Leave {variable} out, or use classes=2."
            )
        features, known = 1.2 * linalg.helmert(len(levels)).T, int(counts.sum())
        start = np.linalg.lstsq(features, np.log(counts))[0]
        mean = counts @ features / known
        return cls(variable, levels, 0.0 * counts, features, known, mean, start, False)

    @classmethod
    def measurement(cls, variable: str, x: Array, counts: Array, positive: bool) -> Self:
        """Describe a measurement, from its distinct known values. A `positive` one stays so."""
        if len(x) < _FEWEST:
            raise ModelError(
                f"mi({variable}): only {len(x)} distinct values are known, which is too few for a "
                f"normal distribution. Write factor(mi({variable})) to sum over these."
            )
        centre = np.average(x, weights=counts)
        sd = np.sqrt(np.average((x - centre) ** 2, weights=counts))
        z = _FINER if rules.refined() else _GRID
        z = z[centre + sd * z > 0] if positive else z
        features, values = np.column_stack([z, (z**2 - 1) / 2]), pd.Index(centre + sd * z)
        known, zero = int(counts.sum()), np.zeros(2)
        return cls(variable, values, -(z**2) / 2, features, known, zero, zero, True)

    @property
    def name(self) -> str:
        """Such as ``mi(sex)``."""
        return f"mi({self.variable})".replace("/", "_")

    @property
    def labels(self) -> list[str]:
        """The labels of the coefficients, which a summary does not show."""
        return [f"{self.name}.contrast{i + 1}" for i in range(len(self.mean))]

    def shares(self, coefficients: Array) -> Array:
        """Return the chance of each value, by draw."""
        return special.softmax(self.base + coefficients @ self.features.T, axis=1)

    def log_density(self, coefficients: Array) -> float:
        """Return what the known values add to the log-likelihood."""
        total = special.logsumexp(self.base + self.features @ coefficients)
        return float(self.known * (self.mean @ coefficients - total))

    def reported(self, coefficients: Array) -> dict[str, Array]:
        """Return the share of each level, or the mean and sd."""
        shares = self.shares(coefficients)
        if not self.measured:
            names = (f"{self.name}.{label(level)}" for level in self.values.tolist())
            return dict(zip(names, shares.T, strict=True))
        mean = shares @ (x := self.values.to_numpy())
        sd = np.sqrt((shares * (x - mean[:, None]) ** 2).sum(axis=1))
        return {f"{self.name}.mean": mean, f"{self.name}.sd": sd}

    def coefficients_for(self, named: Mapping[str, float]) -> Array:
        """Undo `reported`. Whatever is not given is as among the known values."""
        usual = self.reported(self.start[None])
        given = np.array([float(named.get(name, x[0])) for name, x in usual.items()])
        if not set(usual) & set(named):
            return self.start
        if not (given[1] > 0 if self.measured else given.min() > 0 and abs(given.sum() - 1) < 1e-3):
            raise ModelError(f"{self.name}: give shares above 0 that sum to 1, or an sd above 0.")
        logs = np.log(given) if not self.measured else 0
        if self.measured:
            logs = -(((self.values.to_numpy() - given[0]) / given[1]) ** 2) / 2
        columns = np.column_stack([self.features, np.ones(len(self.base))])
        return np.linalg.lstsq(columns, logs - self.base)[0][:-1]
