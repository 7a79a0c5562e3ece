"""Each session's lattice with the density in its cells: the fitted masks, or any others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.errors import ModelError
from bayescr.likelihoods.spatial.computing.predictors import Predictors, ValueLayout
from bayescr.likelihoods.spatial.design import SpatialDesign, refuse_gaps
from bayescr.likelihoods.spatial.lattice import Lattice
from bayescr.likelihoods.spatial.settings import DENSITY


@dataclass(frozen=True)
class Masks:
    """Lattices, the predictors of D, and for each session the one of each cell and class."""

    lattices: Sequence[Lattice]
    predictors: Predictors
    rows: Sequence[Array]

    @classmethod
    def fitted(cls, design: SpatialDesign, layout: ValueLayout) -> Self:
        """Return the masks of the design. In the conditional form, the density is 1."""
        if design.settings.is_conditional:
            return cls(design.lattices, Predictors.zero(layout.size), design.density_rows)
        return cls(design.lattices, layout.own(DENSITY), design.density_rows)

    @classmethod
    def on(cls, design: SpatialDesign, lattices: Sequence[Lattice], where: str = "") -> Self:
        """Predict D on other lattices.

        Where a covariate is unknown or has a new level, a cell is like the nearest fitted one. If
        the lattices are a place of the user's, which `where` names, that is refused instead.
        """
        layout = ValueLayout(design.design)
        fitted = cls.fitted(design, layout)
        names = (
            [] if design.settings.is_conditional else design.design.parameters[DENSITY].spec.names
        )
        if not set(names) & {"x", "y", *design.landscape.covariate_names}:
            rows = [
                own[:1].repeat(len(x), axis=0) for own, x in zip(fitted.rows, lattices, strict=True)
            ]
            return cls(lattices, fitted.predictors, rows)
        try:
            return cls._predicted(design, lattices, names, where)
        except ModelError:
            if where:
                raise
        pairs = zip(fitted.lattices, fitted.rows, lattices, strict=True)
        rows = [own_rows[own.nearest(other.xy)] for own, own_rows, other in pairs]
        return cls(lattices, fitted.predictors, rows)

    @classmethod
    def _predicted(
        cls, design: SpatialDesign, lattices: Sequence[Lattice], names: Sequence[str], where: str
    ) -> Self:
        parameter = design.design.parameters[DENSITY]
        parts = []
        for session, lattice in enumerate(lattices):
            cells = design.cell_variables(names, session, lattice)
            if where:
                refuse_gaps(cells, lattice, where)
            else:
                cells = _filled(design, cells, session, lattice)
            parts.append(cells)
        table, index = design.with_classes(pd.concat(parts, ignore_index=True), names)
        layout = ValueLayout(design.design)
        if parameter.given:
            own = parameter.find(parameter.complete(table), lambda row: where)
            predictors = layout.own(DENSITY).take(own)
        else:
            predictors = layout.at(DENSITY, design.design.rows(DENSITY, table, seed=None))
        ends = np.cumsum([len(lattice) for lattice in lattices])
        return cls(lattices, predictors, np.split(index, ends[:-1]))


def _filled(
    design: SpatialDesign, cells: pd.DataFrame, session: int, lattice: Lattice
) -> pd.DataFrame:
    """Give the nearest fitted cell's covariates to each cell whose own cannot be used."""
    parameter = design.design.parameters[DENSITY]
    groups = {name for term in parameter.random for name in term.spec.variables}
    is_unusable = cells.isna().any(axis=1).to_numpy().copy()
    for name in cells.columns.intersection([*parameter.factors, *groups]):
        is_unusable |= ~cells[name].isin(parameter.rows[name]).to_numpy()
    if not is_unusable.any():
        return cells
    fitted = design.lattices[session]
    own = design.cell_variables(list(cells), session, fitted)
    row = np.arange(len(cells))
    row[is_unusable] = len(cells) + fitted.nearest(lattice.xy[is_unusable])
    return pd.concat([cells, own], ignore_index=True).iloc[row].reset_index(drop=True)
