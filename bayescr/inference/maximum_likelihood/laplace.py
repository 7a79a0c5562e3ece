"""The marginal likelihood by Laplace's approximation, with its exact gradient.

The effects are e = R z, for standard normal z. With W the information in e, at their mode

    log L = l(e) - z'z / 2 - log det(I + R'WR) / 2

The determinant's gradient needs third derivatives only along the axes of the effects' conditional
covariance, so the whole gradient costs four of the likelihood's for each effect.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayescr._typing import Array
from bayescr.design.design import Design
from bayescr.inference.optimisation.optimise import Objective

# The steps of finite differences: for second derivatives, and in conditional sds for third ones.
_STEP, _WIDE_STEP = 1e-4, 0.01
# The largest correlation.
_EDGE = 0.9999
# The most of the effects' prior precision that the likelihood's curvature may take away.
_FLAT = -0.6


def scales_of(design: Design, raw: Array) -> Array:
    """Take free numbers to sigmas and correlations, in such a way that each can reach its ends.

    A sigma keeps its sign, and is that of the whole process if there is an autoregression. One
    that is held ignores its free number.
    """
    values = np.concatenate([np.zeros(design.n_coefficients), _EDGE * np.sin(raw)])
    for placed in design.terms.values():
        shrink = np.sqrt(np.prod(1 - values[placed.pacf] ** 2))
        values[placed.sigma] = raw[placed.sigma - design.size] * design.unit_size(placed) * shrink
    values[list(design.held)] = list(design.held.values())
    return values[design.n_coefficients :]


def with_positive_sigmas(design: Design, values: Array) -> Array:
    """Return the same covariances with no sigma below 0."""
    values = values.copy()
    for group in design.groups:
        signs = np.copysign(1, values[[placed.sigma for placed in group.terms]])
        values[group.partials] *= np.outer(signs, signs)[np.tril_indices(len(signs), -1)]
    sigmas = [placed.sigma for placed in design.terms.values()]
    values[sigmas] = np.abs(values[sigmas])
    return values


@dataclass(frozen=True)
class ConditionalMode:
    """The mode of the random effects, given the other parameters.

    Attributes
    ----------
    values : array
        All the model's values, with the effects at their mode.
    log_likelihood : float
        The log marginal likelihood, or -inf if there is no mode.
    covariance_root : array
        A square root of the effects' conditional covariance.
    """

    values: Array
    log_likelihood: float
    covariance_root: Array


class Laplace:
    """The log marginal likelihood, as an `Objective`.

    Its *point* has the fixed coefficients, the free numbers of `scales_of`, and any numbers of
    animals never caught.
    """

    def __init__(self, design: Design, likelihood: Objective) -> None:
        self._design = design
        self._likelihood = likelihood
        self._effects = design.effects
        self._n = design.n_coefficients - design.n_fixed
        self._scales = slice(design.n_fixed, design.size - self._n)
        units = np.zeros(design.n_coefficients)
        for placed in design.terms.values():
            units[placed.effects] = design.unit_size(placed)
        self._steps = _STEP * units[self._effects]
        # The latest z and W. Each search starts where the last one ended.
        self._z = np.zeros(self._n)
        self._information = np.zeros((self._n, self._n))

    def _values(self, point: Array) -> Array:
        """Return the model's values at a point, with effects of 0."""
        fixed, free, extras = np.split(point, [self._scales.start, self._scales.stop])
        return np.concatenate([fixed, np.zeros(self._n), scales_of(self._design, free), extras])

    def _prior_root(self, values: Array) -> Array:
        """Return R."""
        return self._design.effects_of(values, np.eye(self._n)).T

    def _noise_precision(self, root: Array) -> Array:
        """Return I + R'WR."""
        return np.eye(self._n) + root.T @ self._information @ root

    def _gradients_around(self, values: Array, steps: Array) -> Array:
        """Return the gradients after each row of steps in the effects, and those before."""
        points = np.tile(values, (2 * len(steps), 1))
        points[:, self._effects] += np.vstack([steps, -steps])
        found = [self._likelihood(point) for point in points]
        grads = [grad if np.isfinite(value) else np.nan * grad for value, grad in found]
        return np.reshape(grads, (2, len(steps), len(values)))

    def _find_mode(self, values: Array, root: Array) -> float:
        """Return the maximum of l(R z) - z'z / 2, and leave its effects in `values`."""

        def joint(z: Array) -> tuple[float, Array]:
            values[self._effects] = root @ z
            value, grad = self._likelihood(values)
            return value - z @ z / 2, grad[self._effects] @ root - z

        z = max(self._z, 0 * self._z, key=lambda z: np.nan_to_num(joint(z)[0], nan=-np.inf))
        value = joint(z)[0]
        if not self._n:
            return value
        if not np.isfinite(value):
            return -np.inf
        for _ in range(30):
            z, converged = _newton_steps(joint, z, self._noise_precision(root))
            value = joint(z)[0]
            after, before = self._gradients_around(values, np.diag(self._steps))[..., self._effects]
            measured = (before - after) / (2 * self._steps[:, None])
            if not np.isfinite(measured).all():
                return -np.inf
            self._information = (measured + measured.T) / 2
            if converged:
                self._z = z
                return value
        return -np.inf

    def conditional_mode(self, point: Array) -> ConditionalMode:
        """Find the effects' mode at a point."""
        values = self._values(point)
        root = self._prior_root(values)
        value = self._find_mode(values, root)
        try:
            factor = np.linalg.cholesky(self._noise_precision(root))
        except np.linalg.LinAlgError:
            return ConditionalMode(values, -np.inf, root)
        if self._n:
            root = linalg.solve_triangular(factor, root.T, lower=True).T
        return ConditionalMode(values, value - np.log(np.diag(factor)).sum(), root)

    def is_reliable(self, point: Array) -> bool:
        """Say whether the effects' mode is clear. As it flattens, the approximation runs away."""
        root = self._prior_root(self.conditional_mode(point).values)
        return bool(np.linalg.eigvalsh(root.T @ self._information @ root).min(initial=0) > _FLAT)

    def __call__(self, point: Array) -> tuple[float, Array]:
        """Return the log marginal likelihood and its gradient."""
        mode = self.conditional_mode(point)
        if not np.isfinite(mode.log_likelihood):
            return -np.inf, np.zeros(len(point))
        values, root = mode.values, mode.covariance_root
        effects, w = self._effects, self._information
        grad = self._likelihood(values)[1]

        # The gradient of the determinant's term, from second differences of the likelihood's.
        around = self._gradients_around(values, _WIDE_STEP * root.T)
        d_determinant = (around - grad).sum(axis=(0, 1)) / (2 * _WIDE_STEP**2)
        # The mode moves with the parameters, and takes the determinant along.
        mode_shift = root @ (d_determinant[effects] @ root)
        after, before = self._gradients_around(values, _WIDE_STEP * mode_shift[None])[:, 0]
        d_values = grad + d_determinant + (after - before) / (2 * _WIDE_STEP)

        # The gradient in the effects' prior covariance R R', and from that in the free scales.
        score = grad[effects]
        rest = d_determinant[effects] - w @ mode_shift
        w_root = w @ root
        d_covariance = np.outer(score, score + rest) + np.outer(rest, score) - w + w_root @ w_root.T
        d_root = d_covariance @ self._prior_root(values)
        d_scales = []
        for step in 1e-6 * np.eye(len(point))[self._scales]:
            high, low = self._values(point + step), self._values(point - step)
            through_root = (d_root * (self._prior_root(high) - self._prior_root(low))).sum()
            d_scales.append((through_root + d_values @ (high - low)) / 2e-6)

        total = np.concatenate([d_values[: effects.start], d_scales, d_values[self._design.size :]])
        if not np.isfinite(total).all():
            return -np.inf, np.zeros(len(point))
        return mode.log_likelihood, total


def _newton_steps(objective: Objective, z: Array, curvature: Array) -> tuple[Array, bool]:
    """Take some of Newton's steps with one curvature, which costs more than many steps to measure.

    Return where they end, and whether that is the maximum.
    """
    eigenvalues, axes = np.linalg.eigh(curvature)
    value, grad = objective(z)
    for _ in range(12):
        step = axes @ (grad @ axes / np.maximum(np.abs(eigenvalues), 0.1))
        if grad @ step < 1e-17:
            return z, True
        for halvings in range(40):
            trial = z + step / 2**halvings
            trial_value, trial_grad = objective(trial)
            if trial_value > value - 1e-7:
                z, value, grad = trial, trial_value, trial_grad
                break
    return z, False
