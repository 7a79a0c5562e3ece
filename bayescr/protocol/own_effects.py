"""Random effects that belong to single animals, which a likelihood may integrate out.

With an effect e_i ~ Normal(0, sigma^2) for animal i, its marginal likelihood is the quadrature

    L_i = sum over nodes k of w_k * L(history_i | e_i = sigma * z_k).
"""

from typing import Protocol

from bayescr._typing import Array
from bayescr.design.random_groups import PlacedTerm


class OwnEffects(Protocol):
    """The random terms that have a level for each animal, and their grid if they have one."""

    @property
    def terms(self) -> list[PlacedTerm]:
        """The terms, whether their effects are values of the model or are integrated out."""

    def grid(self) -> tuple[Array, Array]:
        """Return the nodes z, by node and integrated term, and their weights w."""

    def grid_error(self, values: Array) -> float:
        """Return how much a finer and wider grid changes the log-likelihood, at rows of values."""


class SampledOwnEffects(OwnEffects, Protocol):
    """The same, in a likelihood whose effects can also be values of the model."""

    @property
    def n_data_rows(self) -> int:
        """The number of rows of the data, each of which may stand for many animals."""

    @property
    def n_records(self) -> int:
        """The number of records, which is larger if the model has to tell animals apart."""

    @property
    def n_units(self) -> int:
        """The number of units, into which records with the same likelihood are pooled."""

    @property
    def cells_per_node(self) -> int:
        """The profiles times the occasions, which is what one node of the grid costs."""

    def logs_by_node(self, values: Array) -> Array:
        """Return the log-likelihood by draw, unit and node."""

    def data_rows_of(self, placed: PlacedTerm) -> Array:
        """Return the row of the data from which each of a term's levels comes."""

    def units_of(self, data_rows: Array) -> Array:
        """Return the unit of some rows of the data, if each of those is one record."""
