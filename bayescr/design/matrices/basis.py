"""A basis for the coefficients that does not depend on units, origins or baselines.

It comes from the QR decomposition of the design matrix, X = Q R: with the coefficients inv(R) z,
the linear predictors are Q z, whose columns are uncorrelated and of one scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescr._typing import Array
from bayescr.design.matrices.fixed_effects import Encoder, Term
from bayescr.design.matrices.storage import MANY_COLUMNS, Stored, dense, diagonal
from bayescr.errors import ModelError, listing

# A column of which less than this is left, beyond the earlier ones, is collinear with them.
_DEPENDENT = 1e-11


@dataclass(frozen=True)
class Basis:
    """Directions among a parameter's coefficients, each measured on the distinct design rows.

    Attributes
    ----------
    constant : array or None
        Raises every row by 1. It is None if the formula cannot do that.
    stored : array or sparse array
        Makes the design's columns uncorrelated with unit scale, for optimisers.
    find_effects : callable
        Works out the `effects`, which can be costly, and which not every prior needs.
    """

    constant: Array | None
    stored: Stored
    find_effects: Callable[[], Array]

    @cached_property
    def orthonormal(self) -> Array:
        """The `stored` matrix, with all its cells."""
        return dense(self.stored)

    @cached_property
    def effects(self) -> Array:
        """Directions whose standard normal weights give each term a variance of 1 across the rows.

        That is beyond what the constant and the simpler terms in the same variables explain.
        """
        return self.find_effects()


def find_basis(encoder: Encoder, place: str, weights: Array | None = None) -> Basis:
    """Find the basis, refusing collinear columns. The rows may have `weights`.

    A column whose coefficient is fixed may be collinear, since nothing has to tell it apart.
    """
    n_columns = len(encoder.names)
    if n_columns == 0:
        return Basis(None, np.zeros((0, 0)), lambda: np.zeros((0, 0)))
    if encoder.is_held.any() and not _has_full_rank(encoder.matrix):
        return _without_held(encoder, place, weights)

    def general() -> Basis:
        return _basis_of(encoder.matrix, encoder.names, encoder.terms, place, weights)

    if n_columns < MANY_COLUMNS or weights is not None or not encoder.one_per_level:
        return general()
    # The columns have no row in common, so they are uncorrelated as they are.
    scale = np.sqrt(encoder.stored.mean(axis=0))
    return Basis(np.ones(len(scale)), diagonal(1 / scale), lambda: general().effects)


def _has_full_rank(matrix: Array) -> bool:
    lengths = np.linalg.norm(matrix, axis=0)
    if not lengths.all():
        return False
    return np.linalg.matrix_rank(matrix / lengths, _DEPENDENT) == matrix.shape[1]


def _without_held(encoder: Encoder, place: str, weights: Array | None) -> Basis:
    """Find the basis of the estimated columns. Each other keeps its own coordinate."""
    is_free = ~encoder.is_held
    embedding = np.eye(len(is_free))[:, is_free]
    orthonormal = np.diag(encoder.is_held.astype(float))
    if not is_free.any():
        return Basis(None, orthonormal, lambda: embedding)
    position = np.cumsum(is_free) - 1
    terms = [
        replace(term, columns=position[term.columns[is_free[term.columns]]])
        for term in encoder.terms
    ]
    names = np.array(encoder.names)[is_free].tolist()
    basis = _basis_of(encoder.matrix[:, is_free], names, terms, place, weights)
    return Basis(
        constant=None if basis.constant is None else embedding @ basis.constant,
        find_effects=lambda: embedding @ basis.effects,
        stored=orthonormal + embedding @ basis.orthonormal @ embedding.T,
    )


def _basis_of(
    matrix: Array, names: list[str], terms: list[Term], place: str, weights: Array | None
) -> Basis:
    n, size = matrix.shape
    ones = np.ones(n)
    if weights is not None:
        ones = np.sqrt(weights / weights.mean())
        matrix = matrix * ones[:, None]
    scale = np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / n)
    # The triangular factor has the same inner products as the columns, in far fewer rows.
    triangle = np.linalg.qr(np.column_stack([matrix / scale, ones]), mode="r") / np.sqrt(n)
    triangle = np.pad(triangle, ((0, size + 1 - len(triangle)), (0, 0)))
    columns = triangle[:size, :size]
    _refuse_collinear(columns, names, place)
    inverse = np.linalg.inv(columns)
    # The last diagonal element is what the columns leave of a column of ones.
    constant = inverse @ triangle[:size, size] if abs(triangle[size, size]) < 1e-9 else None

    def effects() -> Array:
        varying = [term for term in terms if term.variables and len(term.columns)]
        own = [_own_directions(term, terms, columns, constant) for term in varying]
        return np.column_stack([np.zeros((size, 0)), *own]) / scale[:, None]

    return Basis(None if constant is None else constant / scale, inverse / scale[:, None], effects)


def _refuse_collinear(triangle: Array, names: list[str], place: str) -> None:
    dependent = np.abs(np.diag(triangle)) < _DEPENDENT
    if dependent.any():
        j = int(dependent.argmax())
        weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        others = [names[i] for i in np.flatnonzero(np.abs(weights) > 1e-6)]
        raise ModelError(
            f"column {names[j]} is collinear with {listing(others)}, so their "
            "effects cannot be told apart. Remove one of these terms. For a value per "
            "combination of two factors, write 0 + a:b.",
            code="collinear-columns",
            place=place,
        )


def _own_directions(term: Term, terms: list[Term], columns: Array, constant: Array | None) -> Array:
    """Return what a term adds to the constant and the simpler terms, scaled to a variance of 1."""
    identity = np.eye(len(columns))
    simpler = [
        identity[:, other.columns]
        for other in terms
        if other.variables < term.variables
        or (other.variables == term.variables and other.complexity < term.complexity)
    ]
    if constant is not None:
        simpler.append(constant)
    explained = np.column_stack([np.zeros((len(columns), 0)), *simpler])
    own = identity[:, term.columns]
    if explained.size:
        own = own - explained @ np.linalg.lstsq(columns @ explained, columns @ own, _DEPENDENT)[0]
    _, sds, axes = np.linalg.svd(columns @ own, full_matrices=False)
    varies = sds > _DEPENDENT
    return own @ axes[varies].T / (sds[varies] * np.sqrt(varies.sum()))
