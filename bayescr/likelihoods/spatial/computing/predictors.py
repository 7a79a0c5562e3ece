"""The linear predictors as one sparse map of a model's values: offset + matrix @ values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from bayescr._typing import Array
from bayescr.design.design import Design, Rows

# On any link, a fixed value at an end of its range is moved this near to it.
_NEAR_ZERO, _NEAR_ONE = 1e-130, 1 - 1e-13


@dataclass(frozen=True)
class Predictors:
    """Some linear predictors."""

    offset: Array
    matrix: sparse.csr_array

    @classmethod
    def zero(cls, n_values: int) -> Self:
        """Return one predictor that is always 0."""
        return cls(np.zeros(1), sparse.csr_array((1, n_values)))

    @classmethod
    def stacked(cls, parts: Sequence["Predictors"]) -> Self:
        """Put some predictors one after another."""
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(np.concatenate([part.offset for part in parts]), matrix)

    def __len__(self) -> int:
        return len(self.offset)

    def __call__(self, values: Array) -> Array:
        """Evaluate them, by draw and row."""
        return self.offset + (self.matrix @ values.T).T

    def take(self, rows: Array) -> Self:
        """Choose some of them."""
        return type(self)(self.offset[rows], self.matrix[rows])


class ValueLayout:
    """Where a design's values are, with those of any `given` parameters' rows appended."""

    def __init__(self, design: Design, given: Sequence[str] = ()) -> None:
        self._design = design
        self._given: dict[str, int] = {name: at.start for name, at in design.given.items()}
        self.size = design.size
        for name in given:
            self._given[name] = self.size
            self.size += len(design.parameters[name].rows)

    def own(self, name: str, node: Array | None = None) -> Predictors:
        """Return the predictors of a parameter's design rows, at a node of any own effects."""
        rows = self._design.rows(name)
        if name in self._given:
            return self._fixed(name, rows, {self._given[name]: sparse.eye_array(len(rows.fixed))})
        blocks = self._blocks(name, rows)
        if node is not None:
            for placed, position, dimension in self._design.loadings(self._design.parameters[name]):
                blocks[position] = placed.term.weight[:, None] * node[dimension]
        return self._fixed(name, rows, blocks)

    def at(self, name: str, rows: Rows) -> Predictors:
        """Return the predictors of new rows of a parameter that has a formula."""
        return self._fixed(name, rows, self._blocks(name, rows))

    def _blocks(self, name: str, rows: Rows) -> dict[int, Array]:
        """Return the blocks of a parameter's matrix, by the position of their first value."""
        blocks = {self._design.fixed[name].start: rows.matrix} if rows.matrix.size else {}
        for term, (index, weight) in rows.levels.items():
            placed = self._design.terms[term]
            if weight.ndim == 1:
                where = np.arange(len(index)), np.maximum(index, 0)
                weight = sparse.coo_array(
                    (weight * (index >= 0), where), (len(index), placed.term.size)
                )
            blocks[placed.effects.start] = weight
        return blocks

    def _fixed(self, name: str, rows: Rows, blocks: Mapping[int, Array]) -> Predictors:
        """Join the blocks, and put any fixed values in place of their rows."""
        link = self._design.parameters[name].link
        is_free = np.isnan(rows.fixed)
        offset = np.zeros(len(is_free))
        offset[~is_free] = link.forward(rows.fixed[~is_free].clip(_NEAR_ZERO, link.top * _NEAR_ONE))
        entries, row, column = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
        for start, block in blocks.items():
            part = sparse.coo_array(block)
            kept = is_free[part.row]
            entries.append(part.data[kept])
            row.append(part.row[kept])
            column.append(part.col[kept] + start)
        where = np.concatenate(row), np.concatenate(column)
        shape = len(is_free), self.size
        return Predictors(offset, sparse.csr_array((np.concatenate(entries), where), shape))
