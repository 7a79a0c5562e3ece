"""The likelihood of further data, whose density a user has written in terms of real values.

For observation i and parameter k, the linear predictor is eta_ik = X_k[i] . values, and the real
value is r_ik = inverse link of eta_ik. By the chain rule,

    d log L / d values = sum over i and k of (d log f_i / d r_ik) * (d r_ik / d eta_ik) * X_k[i].
"""

import ctypes
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.batches import batches
from bayescr.compiled.entry_points import FORWARD
from bayescr.design.design import Design, Rows
from bayescr.design.links import Link
from bayescr.errors import ModelError, listing, unknown
from bayescr.findings.record import Finding
from bayescr.likelihoods.further.data import FurtherData, Reals
from bayescr.protocol.checks import Compared, Outcomes, Table
from bayescr.protocol.likelihood import (
    Chunk,
    CompiledCall,
    Description,
    Likelihood,
    Pointwise,
    Sample,
)
from bayescr.protocol.parameters import Role
from bayescr.protocol.states import Thinning

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)
# The step of the finite differences on the link scale, and the relative error that they allow.
_STEP = 1e-5
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class _Predictor:
    """One parameter at each observation: the values that it reads, their matrix, and its link."""

    columns: Array
    matrix: Array
    link: Link
    # The fixed real values, and NaN elsewhere.
    fixed: Array

    def linear(self, values: Array) -> Array:
        return values[:, self.columns] @ self.matrix.T

    def real(self, linear: Array) -> Array:
        return np.where(np.isnan(self.fixed), self.link.inverse(linear), self.fixed)

    def slope(self, linear: Array) -> Array:
        slope = self.link.sign * np.exp(self.link.log_slope(linear))
        return np.where(np.isnan(self.fixed), slope, 0)


class FurtherLikelihood(Likelihood):
    """A user's `FurtherData`, behind the protocol."""

    def __init__(self, data: FurtherData, design: Design, roles: Mapping[str, Role]) -> None:
        self._data = data
        self._size = design.size
        # The last exception that the user's code raised while a sampler was calling it.
        self._failure = ""
        names = [*data.shared, *data.links]
        if not names:
            raise ModelError(
                "no parameter was named. Give shared, links or both.",
                code="bad-argument",
                place=data.name,
            )
        try:
            self._predictors = {n: _predictor(design, roles, n, data.rows) for n in names}
            self._check_slopes()
        except ModelError as error:
            raise error.placed_in(data.name) from None

    def _reals(self, values: Array) -> Reals:
        return {name: x.real(x.linear(values)) for name, x in self._predictors.items()}

    def _logs(self, values: Array) -> Array:
        """Return the log densities, by draw and observation."""
        with np.errstate(all="ignore"):
            return np.asarray(self._data.log_density(self._data.observed, self._reals(values)))

    def _by_predictor(self, observed: Array, linear: Mapping[str, Array]) -> tuple[Array, Reals]:
        """Return the log densities, and their derivatives in each linear predictor."""
        predictors = self._predictors
        with np.errstate(all="ignore"):
            reals = {name: x.real(linear[name]) for name, x in predictors.items()}
            logs = self._data.log_density(observed, reals)
            slopes = self._data.slopes(observed, reals)
            lacking = [name for name in predictors if name not in slopes]
            if lacking:
                raise ModelError(
                    f"slopes gives no derivative in {listing(lacking)}. Give one for each "
                    "parameter.",
                    code="wrong-slopes",
                )
            chained = {
                name: np.where(np.isnan(x.fixed), slopes[name] * x.slope(linear[name]), 0)
                for name, x in predictors.items()
            }
        return logs, chained

    def _gradient(self, by_predictor: Reals, weights: Array) -> Array:
        """Return the gradient under each row of weights of the observations."""
        gradient = np.zeros((len(weights), self._size))
        for name, predictor in self._predictors.items():
            gradient[:, predictor.columns] += (weights * by_predictor[name]) @ predictor.matrix
        return gradient

    def _linear(self, values: Array) -> dict[str, Array]:
        return {name: x.linear(values[None]) for name, x in self._predictors.items()}

    def __call__(self, values: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient."""
        logs, by_predictor = self._by_predictor(self._data.observed, self._linear(values))
        total = float(logs.sum())
        if not np.isfinite(total):
            return -np.inf, np.zeros(self._size)
        return total, self._gradient(by_predictor, np.ones_like(logs))[0]

    def _check_slopes(self) -> None:
        """Compare the user's derivatives with finite differences, one observation at a time."""
        observed = self._data.observed
        rng = np.random.default_rng(0)
        linear = {name: rng.normal(0, 0.3, (2, len(observed))) for name in self._predictors}
        logs, slopes = self._by_predictor(observed, linear)
        if np.shape(logs) != (2, len(observed)):
            raise ModelError(
                f"log_density gave the shape {np.shape(logs)} for 2 draws of {len(observed)} "
                "observations. Give one number for each draw and observation, and do not sum them.",
                code="wrong-slopes",
            )
        for name in self._predictors:
            # Unequal steps also reveal an observation that reads the values of another.
            step = _STEP * rng.uniform(0.5, 1.5, len(observed))
            above = self._by_predictor(observed, linear | {name: linear[name] + step})[0]
            below = self._by_predictor(observed, linear | {name: linear[name] - step})[0]
            with np.errstate(invalid="ignore"):
                difference = (above - below) / (2 * step)
                allowed = _TOLERANCE * (1 + np.abs(difference) + np.abs(logs))
                wrong = np.isfinite(difference) & ~(np.abs(slopes[name] - difference) <= allowed)
            if wrong.any():
                raise ModelError(
                    f"at observation {np.nonzero(wrong)[1][0] + 1}, the slope in {name} is not the "
                    f"derivative of log_density. Give the derivative in the real value of {name}, "
                    "and let each observation read only its own.",
                    code="wrong-slopes",
                )

    def compiled(self, values: Array, gradient: Array) -> CompiledCall:
        """Let a compiled sampler call back into Python."""

        def evaluate(address: int, task: int) -> float:
            if task != FORWARD:  # The gradient came with the value.
                return 0.0
            try:
                value, gradient[:] = self(values)
            except Exception as error:  # No exception can pass through compiled code.
                self._failure = f"{type(error).__name__}: {error}"
                return -np.inf
            return value

        callback = _C_FUNCTION(evaluate)
        return CompiledCall(ctypes.cast(callback, ctypes.c_void_p).value or 0, 0, callback)

    def doubts(self, thinning: Thinning) -> list[Finding]:
        """Question a posterior from which the values were left out at which the density failed."""
        if not self._failure:
            return []
        doubt = Finding(
            f"its code raised an exception during sampling ({self._failure}). Those values were "
            "taken to be impossible, which distorts the posterior. Mend the code, and fit again.",
            code="density-failed",
            place=self._data.name,
        )
        return [doubt]

    def symbolic(
        self, values: "TensorVariable", given: Mapping[str, "TensorVariable"]
    ) -> "TensorVariable":
        """Let a PyTensor graph call back into Python."""
        from bayescr.likelihoods.further.op import PythonLogLikelihood

        replaced = [name for name in given if name in self._predictors]
        if replaced:
            raise ModelError(
                f"{listing(replaced)} is also a parameter of {self._data.name}, so it cannot be "
                "given. Write those data into your PyMC model instead.",
                code="not-offered",
                place="observe",
            )
        return PythonLogLikelihood(self)(values)[0]

    def pointwise(self, draws: Array) -> Pointwise:
        """Take each observation as a unit."""
        return _Observations(self._logs, self.n_observations)

    def mixed_scores(
        self, values: Array, n: int, rng: np.random.Generator, unobserved: bool = False
    ) -> Array:
        """Return the gradient under random weights, of the data or of replicates."""
        linear = self._linear(values)
        observed = self._data.observed
        if unobserved:
            linear = {name: x.repeat(n, axis=0) for name, x in linear.items()}
            observed = self._replicate(np.tile(values, (n, 1)), rng)
        weights = rng.normal(size=(n, self.n_observations))
        return self._gradient(self._by_predictor(observed, linear)[1], weights)

    def _replicate(self, values: Array, rng: np.random.Generator) -> Array:
        return self._data.replicate(self._reals(values), rng)

    @property
    def n_observations(self) -> int:
        """The number of observations."""
        return len(self._data.observed)

    @property
    def sample_size(self) -> int:
        """The number of observations."""
        return self.n_observations

    @property
    def cost(self) -> int:
        """The size of the parameters' matrices."""
        return sum(predictor.matrix.size for predictor in self._predictors.values())

    @cached_property
    def checks(self) -> Mapping[str, Table]:
        """The observations themselves, if they are counts, which the discrepancy assumes."""
        observed = self._data.observed
        if (observed < 0).any() or (observed % 1).any():
            return {}
        return {self._data.name: _Counts(self._data, self._reals)}

    def outcomes(self) -> list[Outcomes]:
        """Return the observations."""
        name = self._data.name
        cost = 4 * self.n_observations
        return [Outcomes(name, f"{name}_row", self._data.observed, self._replicate, cost)]

    def samples(self) -> list[Sample]:
        """Describe the observations."""
        data = self._data
        outcomes = pd.DataFrame({"observed": data.observed})
        counts = np.ones(self.n_observations, int)
        return [Sample(data.name, data.name, outcomes, data.rows, counts, (outcomes, data.rows))]

    def descriptions(self) -> list[Description]:
        """Name the data and their parameters."""
        name = self._data.name
        sentence = f"The {name} depended on {listing(self._predictors)} [state their distribution]."
        description = Description(
            heading=f"{name}: {self.n_observations:,} observations",
            data=f"{self.n_observations:,} observations of {name}",
            sentences=lambda cite: [sentence],
        )
        return [description]


def _predictor(
    design: Design, roles: Mapping[str, Role], name: str, frame: pd.DataFrame
) -> _Predictor:
    """Find the matrix that takes a vector of values to one parameter's linear predictors."""
    if name not in roles:
        raise ModelError(unknown("parameter", name, roles), code="unknown-name")
    parameter = design.parameters[name]
    if roles[name].is_multinomial:
        raise ModelError(
            f"{name} is a share of a multinomial logit, which further data cannot read. Give it a "
            "step of its own, or use observe() in a PyMC model.",
            code="parts-do-not-combine",
        )
    for term in parameter.random:
        absent = [variable for variable in term.spec.variables if variable not in frame]
        of_animals = set(term.spec.variables) & set(parameter.variables.subjects.single)
        if absent or of_animals:
            raise ModelError(
                f"{name} has the random term {term.name}, so the rows need its level. Add a column "
                f"{listing(term.spec.variables)}; a term with a level for each animal cannot be "
                "shared.",
                code="parts-do-not-combine",
            )
    rows = design.rows(name, frame, seed=None)
    places = [design.fixed[name], design.given.get(name, slice(0))]
    places += [design.terms[term].effects for term in rows.levels]
    columns = np.r_[tuple(places)].astype(int)
    return _Predictor(columns, _matrix(rows, columns, design.size), parameter.link, rows.fixed)


def _matrix(rows: Rows, columns: Array, size: int) -> Array:
    """Return the linear predictors that each of some values gives by itself."""
    parts = [np.zeros((0, len(rows.fixed)))]
    for some in batches(columns, size):
        unit_vectors = np.zeros((len(some), size))
        unit_vectors[np.arange(len(some)), some] = 1
        parts.append(rows.predictor(unit_vectors, slice(None)))
    return np.concatenate(parts).T


class _Observations:
    """Pointwise terms in which each observation is a unit."""

    def __init__(self, logs: Callable[[Array], Array], n: int) -> None:
        self._logs = logs
        self.counts = np.ones(n, int)
        self.unit = np.arange(n)
        self.doubts: list[Finding] = []

    def chunks(self, n_draws: int) -> list[Chunk]:
        return [partial(self._chunk, units) for units in batches(self.unit, n_draws)]

    def _chunk(self, units: Array, values: Array) -> tuple[Array, Array]:
        parts = [self._logs(part)[:, units] for part in batches(values, 4 * len(self.unit))]
        return units, np.concatenate(parts).T

    def with_new_effects(self, values: Array, rng: np.random.Generator) -> Array:
        return values


class _Counts(Table):
    """The observations as a table of counts."""

    def __init__(self, data: FurtherData, reals: Callable[[Array], Reals]) -> None:
        self._data = data
        self._reals = reals

    @cached_property
    def cells(self) -> pd.DataFrame:
        labels = self._data.rows.drop(columns=["observed", "expected", "residual"], errors="ignore")
        if labels.columns.empty or labels.duplicated().any():
            labels = labels.assign(observation=labels.index + 1)
        return labels.assign(observed=self._data.observed.astype(int))

    @property
    def cost(self) -> int:
        return 4 * len(self._data.observed)

    def draws(self, values: Array, rng: np.random.Generator) -> Iterator[Compared]:
        for part in batches(values, self.cost):
            reals = self._reals(part)
            yield (
                self._data.observed[None],
                self._data.mean(reals),
                self._data.replicate(reals, rng),
            )
