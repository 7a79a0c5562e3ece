"""The default prior of a multinomial logit.

Each cell of a row, the remainder too, has an independent normal log-weight w. The logits are

    eta[j] = w[j] - w[remainder]

and so have a correlation of one half. The prior is then the same whichever cell is the remainder,
and close to uniform on the simplex. It applies if the formula can give each cell its own value.
Any other formula has the usual default, in which a term's size is the same for any number of cells.
"""

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import distinct
from bayescr.design.matrices.storage import Stored, from_cells
from bayescr.design.parameter import Parameter
from bayescr.design.rules import SECOND


def loading_by_cell(parameter: Parameter) -> Stored | None:
    """Return the Cholesky factor of the prior, if each cell has one coefficient and no more.

    The rows of the process are then independent, and each has a small block of its own.
    """
    matrix = parameter.encoder.stored
    cell = parameter.cell[parameter.free]
    if not (
        parameter.encoder.one_per_level and len(np.unique(cell)) == matrix.shape[1] == len(cell)
    ):
        return None
    matrix_row = parameter.spec.siblings[cell]
    column = matrix.nonzero()[1]
    blocks = []
    for row in np.unique(matrix_row):
        own = np.sort(column[matrix_row == row])
        correlation = (1 + np.eye(len(own))) / 2
        root = parameter.link.sd * np.linalg.cholesky(correlation)
        down, across = np.tril_indices(len(own))
        blocks.append((root[down, across], own[down], own[across]))
    values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
    return from_cells(values, rows, columns, (len(cell), len(cell)))


def simplex_directions(parameter: Parameter, effects: Array) -> Array | None:
    """Return directions among the coefficients, whose standard normal weights give the prior.

    `effects` are the directions of the usual default. Return None if the formula ties the cells
    together.
    """
    basis = parameter.basis.orthonormal
    cell = parameter.cell[parameter.free]
    root_n = np.sqrt(len(cell))
    columns = parameter.encoder.matrix @ basis / root_n
    cells, cell, counts = np.unique(cell, return_inverse=True, return_counts=True)
    # Where a singular value is 1, the predictors change by their cell alone.
    cell_sums = _group_sums(columns, cell) / np.sqrt(counts)[:, None]
    left, singular, right = np.linalg.svd(cell_sums, full_matrices=False)
    by_cell = singular > 1 - 1e-8
    # Earlier releases projected the prior onto any formula. With many cells, that left almost
    # no variance for a term such as the distance of a move.
    fewest = len(cells) if parameter.variables.subjects.rules > SECOND else 1
    if by_cell.sum() < fewest:
        return None
    left, right = left[:, by_cell], right[by_cell].T

    # Project the cells' prior onto those directions, keeping its total variance.
    matrix_row = parameter.spec.siblings[cells]
    wanted = np.sqrt(counts)[:, None] * _half_correlated(np.eye(len(cells)), matrix_row)
    wanted *= parameter.link.sd
    levels = left.T @ wanted
    levels *= np.linalg.norm(wanted) / np.linalg.norm(levels) / root_n

    others = np.linalg.solve(basis, effects)
    others -= right @ (right.T @ others)
    first_cell = columns * (cell == 0)[:, None]
    if np.allclose(columns @ (columns.T @ first_cell), first_cell, atol=1e-8):
        # Each cell has its own terms, so those are correlated in the same way.
        rows = parameter.rows[parameter.free]
        keys = [rows[name] for name in rows if not parameter.variables.of_cell(name)]
        group = distinct([matrix_row[cell], *keys], len(cell))[0]
        others = columns.T @ _half_correlated(columns @ others, group)
    return basis @ np.column_stack([right @ levels, others])


def _group_sums(values: Array, group: Array) -> Array:
    sums = np.zeros((group.max() + 1, values.shape[1]))
    np.add.at(sums, group, values)
    return sums


def _half_correlated(values: Array, group: Array) -> Array:
    """Give independent values a correlation of one half within each group, keeping their sd."""
    size = np.bincount(group)[group, None]
    shared = (np.sqrt(1 + size) - 1) / size * _group_sums(values, group)[group]
    return (values + shared) / np.sqrt(2)
