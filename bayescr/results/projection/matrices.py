"""The asymptotic analysis of a projection matrix A = S + R.

Growth is the dominant eigenvalue lambda of A. Its right eigenvector w is the stable distribution of
stages, and its left one v their reproductive values. The elasticity of lambda to anything x is

    (x / lambda) v' (dA / dx) w / (v' w).
"""

from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array


@dataclass(frozen=True)
class Eigen:
    """By draw: growth, the stable shares of the stages, and their values, whose mean is 1."""

    growth: Array
    shares: Array
    values: Array

    @classmethod
    def of(cls, matrices: Array) -> "Eigen":
        """Analyse matrices by draw, destination and origin."""
        growth, shares = _dominant(matrices)
        values = _dominant(matrices.swapaxes(1, 2))[1]
        with np.errstate(all="ignore"):
            return cls(growth, shares, values / (values * shares).sum(axis=1, keepdims=True))

    def elasticity(self, change: Array) -> Array:
        """Return the elasticity to something, given x dA / dx by draw."""
        with np.errstate(all="ignore"):
            return np.einsum("di,dij,dj->d", self.values, change, self.shares) / self.growth


def _dominant(matrices: Array) -> tuple[Array, Array]:
    """Return the largest real eigenvalue, and its right eigenvector with a sum of 1."""
    eigenvalues, vectors = np.linalg.eig(matrices)
    draws = np.arange(len(matrices))
    best = eigenvalues.real.argmax(axis=1)
    vector = np.abs(vectors[draws, :, best])
    return eigenvalues.real[draws, best], vector / vector.sum(axis=1, keepdims=True)
