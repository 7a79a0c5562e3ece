"""Find a maximum, and the curvature there, from exact gradients.

L-BFGS gets near it. Newton's method finishes, with the step inv(I) g for the gradient g and the
observed information I, which comes from differences of the gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array

# From a point to the value and the gradient there.
type Objective = Callable[[Array], tuple[float, Array]]

_STEP = 1e-4


@dataclass(frozen=True)
class Peak:
    """A maximum, the negative Hessian there, and how much higher Newton's method expects to get."""

    x: Array
    value: float
    information: Array
    shortfall: float


def is_flat(curvature: Array) -> Array:
    """Say which axes have no information to speak of: on the link scale, an SE above about 30.

    What the optimiser leaves of the gradient gives a curved ridge some, and more in big data.
    """
    return curvature < np.clip(1e-8 * curvature.max(initial=0), 1e-3, 0.02)


def in_basis(objective: Objective, origin: Array, basis: Array) -> Objective:
    """Return the objective of x, where its own argument is origin + basis @ x."""

    def moved(x: Array) -> tuple[float, Array]:
        value, grad = objective(origin + basis @ x)
        if not np.isfinite(grad).all():  # Far from any maximum, a hazard can overflow.
            return -np.inf, np.zeros(basis.shape[1])
        return value, grad @ basis

    return moved


def information(objective: Objective, x: Array) -> Array:
    """Return the negative Hessian, by central differences of the gradient."""
    rows = []
    for step in np.eye(len(x)) * _STEP:
        low, before = objective(x - step)
        high, after = objective(x + step)
        if np.isfinite(low + high):
            rows.append((before - after) / (2 * _STEP))
        else:  # At the edge of the support, use the side that exists.
            here = objective(x)[1]
            rows.append((before - here if np.isfinite(low) else here - after) / _STEP)
    matrix = np.nan_to_num(np.reshape(rows, (len(x), len(x))))
    return (matrix + matrix.T) / 2


def climb(objective: Objective, x: Array) -> Array:
    """Get near a maximum by L-BFGS. The coordinates should be on the scale of a link."""
    from scipy import optimize

    start = objective(x)[0]
    scale = max(abs(start), 1.0)

    def loss(x: Array) -> tuple[float, Array]:
        value, grad = objective(x)
        if not np.isfinite(value + grad.sum()):
            return 1 - start / scale, np.zeros_like(x)  # Worse than the start, so it backs off.
        return -value / scale, -grad / scale

    options = {"maxiter": 500, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-3 / scale}
    found = optimize.minimize(loss, x, jac=True, method="L-BFGS-B", options=options).x
    return found if objective(found)[0] >= start else x


def maximise(
    objective: Objective, x: Array, tolerance: float, iterations: int = 100, far: bool = True
) -> Peak:
    """Use Newton's method until it expects to gain less than `tolerance`. If `far`, climb first."""
    x = climb(objective, x) if far else x
    for iteration in range(iterations + 1):
        value, grad = objective(x)
        curvature = information(objective, x)
        eigenvalues, axes = np.linalg.eigh(curvature)
        # Absolute values make a saddle repel; the floor keeps a ridge from throwing the step.
        floor = max(1e-9, 1e-12 * eigenvalues.max())
        step = axes @ (grad @ axes / np.maximum(np.abs(eigenvalues), floor))
        peak = Peak(x, value, curvature, float(grad @ step) / 2)
        if peak.shortfall < tolerance or iteration == iterations:
            break
        step *= min(1, 5 / np.abs(step).max())
        # Halve the step until it gains.
        trials = (x + step / 2**k for k in range(30))
        better = next((trial for trial in trials if objective(trial)[0] > value), None)
        if better is None:
            break
        x = better
    return peak
