"""The Kalman filter, which carries the mean m and covariance P of the numbers by stage.

From year to year, with A = S + R (Besbeas et al. 2002),

    m' = A m + I,    P' = A P A' + diag(A m + I) - S diag(m) S',

where the last two terms are the variance of the multinomial survivors and the Poisson arrivals.

A count y is of the sum h'n, which has the mean f = h'm and the variance q = h'P h. That sum is
taken as normal, log-normal or gamma with these moments, to suit a normal, log-normal or Poisson
error. This gives the count's density, and the sum's new moments f* and q*. The stages follow it by
regression:

    m* = m + P h (f* - f) / q,    P* = P - P h h'P (q - q*) / q^2.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescr._display import label
from bayescr._typing import Array
from bayescr.batches import batches
from bayescr.errors import listing
from bayescr.findings.record import Finding, Remedy
from bayescr.likelihoods.integrated.state_space import (
    LOGNORMAL,
    NORMAL,
    Smoothed,
    StateSpace,
    split,
)
from bayescr.likelihoods.integrated.tape import Number, Program, at_least, exp, log, log_gamma

# The least variance of a counted sum, and its least mean under an error that needs it positive.
_FLOOR = 0.01
# Below this many animals in a counted sum, their number is far from normal.
_FEW = 10
# A stage whose mean is within this many sds of 0 has a normal distribution that reaches below it.
_NEAR_ZERO = 1.5
_LOG_2PI = float(np.log(2 * np.pi))


def _update(
    error: str, y: float, f: Number, q: Number, sigma: Number
) -> tuple[Number, Number, Number]:
    """Return a count's log density, (f* - f) / q, and (q - q*) / q^2."""
    if error == NORMAL:
        precision = 1 / (q + sigma * sigma)
        shift = (y - f) * precision
        return 0.5 * (log(precision) - (y - f) * shift - _LOG_2PI), shift, precision
    f = at_least(f, _FLOOR)
    if error == LOGNORMAL:
        log_y = np.log(max(y, _FLOOR))
        variance = log(1 + q / (f * f))
        centre = log(f) - 0.5 * variance
        total = variance + sigma * sigma
        gap = log_y - centre
        term = -0.5 * (log(total) + gap * gap / total + _LOG_2PI) - log_y
        gain = variance / total
        variance_after = gain * sigma * sigma
        f_after = exp(centre + gain * gap + 0.5 * variance_after)
        q_after = f_after * f_after * (exp(variance_after) - 1)
    else:
        rate = f / q
        shape = f * rate
        term = log_gamma(shape + y) - log_gamma(shape) - log_gamma(y + 1)
        term = term + shape * log(rate / (rate + 1)) - y * log(rate + 1)
        f_after = (shape + y) / (rate + 1)
        q_after = f_after / (rate + 1)
    return term, (f_after - f) / q, (q - q_after) / (q * q)


def _symmetric(matrix: Array) -> Array:
    """Copy the upper triangle below the diagonal, so that the lower one is never computed."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix.T, matrix)


@dataclass(frozen=True)
class _Step:
    """One year of the backward pass: n[t] given n[t + 1] is normal, with this mean and covariance.

    Its mean is ``mean + gain @ (n[t + 1] - predicted)``.
    """

    year: int
    mean: Array
    covariance: Array
    gain: Array
    predicted: Array

    def given(self, following: Array) -> Array:
        return self.mean + np.einsum("dij,dj->di", self.gain, following - self.predicted)


class Kalman:
    """The `Summation` for any number of stages and series."""

    in_words = "by a Kalman filter"

    def __init__(self, model: StateSpace) -> None:
        self._model = model
        n_years, n_stages = len(model.times), len(model.stages)
        self._means = np.zeros((2, n_years, n_stages), object)
        self._covariances = np.zeros((2, n_years, n_stages, n_stages), object)
        # For each count: its log density, f and q.
        self._of_counts = np.zeros((3, len(model.observed[0])), object)
        with np.errstate(all="ignore"):
            self._record()
        self.program = model.program(self._of_counts[0])
        self.cost = self.program.cost

    def _record(self) -> None:
        """Run the filter on the tape, and keep the moments before and after each year's counts."""
        model = self._model
        low, high = model.initial.T
        mean = ((low + high) / 2).astype(object)
        covariance = np.diag(((high - low + 1) ** 2 - 1) / 12).astype(object)
        years, series = model.observed
        for year in range(len(model.times)):
            if year:
                mean, covariance = self._predict(year - 1, mean, covariance)
            self._means[0, year], self._covariances[0, year] = mean, covariance
            for i in np.flatnonzero(years == year):
                counted = model.counted[series[i]].astype(object)
                with_sum = covariance @ counted
                f = counted @ mean
                q = at_least(counted @ with_sum, _FLOOR)
                cell = year, series[i]
                term, shift, shrink = _update(
                    model.error, model.counts[cell], f, q, model.sigma[cell]
                )
                mean = mean + with_sum * shift
                covariance = _symmetric(covariance + np.outer(with_sum * -shrink, with_sum))
                self._of_counts[:, i] = term, f, q
            self._means[1, year], self._covariances[1, year] = mean, covariance

    def _predict(self, year: int, mean: Array, covariance: Array) -> tuple[Array, Array]:
        model = self._model
        survival = model.survival[year]
        matrix = survival + model.recruitment[year]
        # A mean that the normal approximation has put below 0 adds no variance.
        present = np.array([at_least(x, 0.0) for x in mean], object)
        chance = np.diag(matrix @ present + model.immigration[year])
        chance = chance + (survival * -present) @ survival.T
        spread = _symmetric(matrix @ covariance @ matrix.T + chance)
        return matrix @ mean + model.immigration[year], spread

    def terms(self, values: Array) -> Array:
        """Return the log density of each count, given the counts before it."""
        return self.program.outputs(values)

    @cached_property
    def _predictions(self) -> Program:
        return self._model.program(self._of_counts[1:])

    def predicted(self, values: Array) -> tuple[Array, Array]:
        """Return f and q for each count."""
        f, q = np.split(self._predictions.outputs(values), 2, axis=1)
        return f, q

    @cached_property
    def _moments(self) -> tuple[Program, list[tuple[int, ...]]]:
        model = self._model
        arrays = self._means, self._covariances, model.survival + model.recruitment
        return model.program(*arrays), [array.shape for array in arrays]

    def _backwards(self, values: Array) -> Iterator[_Step]:
        program, shapes = self._moments
        means, covariances, matrices = split(program.outputs(values), *shapes)
        last = len(self._model.times) - 1
        no_gain = np.zeros(covariances[:, 1, last].shape)
        yield _Step(last, means[:, 1, last], covariances[:, 1, last], no_gain, means[:, 1, last])
        for year in range(last - 1, -1, -1):
            with_next = matrices[:, year] @ covariances[:, 1, year]
            gain = np.linalg.solve(_invertible(covariances[:, 0, year + 1]), with_next).swapaxes(
                1, 2
            )
            covariance = covariances[:, 1, year] - gain @ with_next
            yield _Step(year, means[:, 1, year], covariance, gain, means[:, 0, year + 1])

    def smoothed(self, values: Array) -> Smoothed:
        """Return the moments given all the counts, by Rauch, Tung and Striebel's recursion."""
        n_years, n_stages = self._means.shape[1:]
        means, variances = np.zeros((2, len(values), n_years, n_stages))
        total_variance, total_covariance = np.zeros((2, len(values), n_years))
        for at in batches(np.arange(len(values)), self._moments[0].n_outputs):
            mean = np.zeros((len(at), n_stages))
            covariance = np.zeros((len(at), n_stages, n_stages))
            for step in self._backwards(values[at]):
                with_next = step.gain @ covariance
                mean = step.given(mean)
                covariance = step.covariance + with_next @ step.gain.swapaxes(1, 2)
                means[at, step.year] = mean
                variances[at, step.year] = np.diagonal(covariance, axis1=1, axis2=2)
                total_variance[at, step.year] = covariance.sum(axis=(1, 2))
                total_covariance[at, step.year] = with_next.sum(axis=(1, 2))
        return Smoothed(means, variances, total_variance, total_covariance[:, :-1])

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        """Sample backwards from the last year. A number below 0 is given as 0."""
        numbers = np.zeros((len(values), *self._means.shape[1:]))
        for at in batches(np.arange(len(values)), self._moments[0].n_outputs):
            drawn = np.zeros((len(at), numbers.shape[2]))
            for step in self._backwards(values[at]):
                root = np.linalg.cholesky(_invertible(step.covariance, 1e-6))
                noise = np.einsum("dij,dj->di", root, rng.standard_normal(drawn.shape))
                drawn = step.given(drawn) + noise
                numbers[at, step.year] = drawn
        return np.maximum(numbers, 0)

    def doubts(self, smoothed: Smoothed) -> list[Finding]:
        """Point out a population so small that a normal distribution does not describe it."""
        model = self._model
        means = smoothed.means.mean(axis=0)
        is_few = (means @ model.counted.T < _FEW).any(axis=1)
        if is_few.any():
            years = listing(map(label, model.times[is_few].tolist()), 6)
            doubt = Finding(
                f"Fewer than {_FEW} animals are behind a count at time {years}. The Kalman filter "
                "takes their number as continuous, so the fit is only rough. If one stage can "
                "describe the counted animals, write the life cycle so, and use ",
                Remedy(summing="exact"),
                ".",
                code="kalman-few-animals",
            )
            return [doubt]
        sds = np.sqrt(smoothed.variances.mean(axis=0).clip(0))
        # The first years' stages are known only as well as `initial` says.
        is_near_zero = (means < _NEAR_ZERO * sds)[len(model.stages) :].any(axis=0)
        if not is_near_zero.any():
            return []
        doubt = Finding(
            f"In some years the stage {listing(np.array(model.stages)[is_near_zero])} has so few "
            "animals that the Kalman filter allows fewer than none. Draws below 0 are given as 0, "
            "so report that stage's numbers as rough.",
            code="kalman-small-stage",
        )
        return [doubt]


def _invertible(covariances: Array, share: float = 1e-10) -> Array:
    """Add a trace of variance, since a stage may be known exactly from the others."""
    size = 1 + np.abs(np.trace(covariances, axis1=1, axis2=2))
    return covariances + share * size[:, None, None] * np.eye(covariances.shape[1])
