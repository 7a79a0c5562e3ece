"""Keep a matrix with many columns sparse, until something asks for all its cells.

With every move between 60 states free, the design and the prior's loading each have 12 million
cells, of which all but a few in each row are 0. Making a model needs only those few.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayescr._typing import Array

if TYPE_CHECKING:
    from scipy import sparse

# Both kinds take ``@``, ``!=``, ``abs``, ``sum``, ``nonzero`` and the choice of rows or columns.
type Stored = Array | sparse.csr_array

# From so many columns on, a matrix is worth keeping sparse, and a factorisation worth avoiding.
MANY_COLUMNS = 100


def dense(matrix: Stored) -> Array:
    """Return all the cells of a matrix."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def from_cells(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Stored:
    """Make a matrix from the cells that are not 0."""
    if shape[1] < MANY_COLUMNS:
        matrix = np.zeros(shape)
        matrix[rows, columns] = values
        return matrix
    from scipy import sparse

    return sparse.csr_array((values, (rows, columns)), shape=shape)


def diagonal(values: Array) -> Stored:
    """Make a diagonal matrix."""
    each = np.arange(len(values))
    return from_cells(values, each, each, (len(values), len(values)))


def n_cells(matrix: Stored, axis: int) -> Array:
    """Count the cells that are not 0, along an axis."""
    return (matrix != 0).sum(axis=axis)
