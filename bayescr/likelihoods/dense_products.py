"""Write the products of dense matrices with many vectors into a circuit.

The vectors that meet one matrix stand side by side, and the kernel multiplies them all at once.
That takes one node for each cell of the result, where sums of terms take one for each term.
"""

import numpy as np

from bayescr._typing import Array
from bayescr.likelihoods.circuit import ZERO, Circuit, unique_columns

# A vector with at most so many cells above 0 is quicker term by term.
_FEW_CELLS = 4
# So are fewer vectors than this.
_MANY_VECTORS = 8


def matrices_times_vectors(
    circuit: Circuit, matrices: Array, which: Array, vectors: Array
) -> Array:
    """Multiply each column of `vectors` by its own matrix, ``matrices[..., which]``."""
    matrices, distinct = np.unique(matrices, axis=2, return_inverse=True)
    which = distinct[which]
    results = np.full((len(matrices), len(which)), ZERO)
    is_done = np.zeros(len(which), bool)
    is_dense = np.count_nonzero(vectors, axis=0) > _FEW_CELLS
    for number in np.flatnonzero(np.bincount(which[is_dense]) >= _MANY_VECTORS):
        rows = np.flatnonzero(matrices[..., number].any(axis=1))
        matrix = matrices[rows, :, number]
        own = np.flatnonzero(is_dense & (which == number))
        # The kernel takes a product only if none of its cells is bound to be 0.
        n_terms = (matrix != ZERO).astype(float) @ (vectors[:, own] != ZERO)
        own = own[n_terms.all(axis=0)]
        if len(rows) and len(own) >= _MANY_VECTORS:
            first, column = unique_columns(list(vectors[:, own]), circuit.size)
            product = circuit.matrix_product(matrix, vectors[:, own[first]])
            results[np.ix_(rows, own)] = product[:, column]
            is_done[own] = True
    rest = np.flatnonzero(~is_done)
    results[:, rest] = _term_by_term(circuit, matrices, which[rest], vectors[:, rest])
    return results


def _term_by_term(circuit: Circuit, matrices: Array, which: Array, vectors: Array) -> Array:
    """Sum the terms of each vector's cells that are above 0."""
    possible_first = np.argsort(vectors == ZERO, axis=0, kind="stable")
    most = np.count_nonzero(vectors, axis=0).max(initial=1)
    each = np.arange(len(which))
    return circuit.total(
        [(matrices[:, cell, which], vectors[cell, each]) for cell in possible_first[:most]]
    )
