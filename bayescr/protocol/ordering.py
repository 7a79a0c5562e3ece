"""Put interchangeable lifelong classes in order, so that their labels mean the same in every draw.

A finite mixture has the same likelihood under any permutation of its classes. Where the formulas
allow each permutation as a linear change of the coefficients, the classes are numbered by the mean
linear predictor of one parameter.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import distinct_rows
from bayescr.design.design import Design
from bayescr.design.parameter import Parameter
from bayescr.protocol.parameters import Role

# The variable under which formulas see an animal's class.
CLASS = "mixture"


@dataclass(frozen=True, eq=False)
class Ordering:
    """Relabels interchangeable classes, so that capture (or else survival) rises with the label.

    Attributes
    ----------
    lead : str
        The parameter by which the classes are ordered.
    key : numpy.ndarray
        The matrix that takes the fixed coefficients to its mean linear predictor in each class.
    shares : str or None
        The parameter that gives the classes' shares, if there is one.
    """

    design: Design
    lead: str
    key: Array
    shares: str | None

    @classmethod
    def of(cls, design: Design, roles: Mapping[str, Role]) -> "Ordering | None":
        """Return None if there are no classes, or if formulas or fixed values tell them apart."""
        by_class = [p for p in design.parameters.values() if has_classes(p)]
        at_marking = [p.name for p in by_class if roles[p.name].when == "first"]
        dividing = [n for n in at_marking if roles[n].is_multinomial or roles[n].is_one_of_two]
        shares = next(iter(dividing), None)
        differing = [p for p in by_class if p.name != shares and CLASS in p.spec.formula.variables]
        if not differing or not all(_can_be_relabelled(design, p, shares) for p in by_class):
            return None
        lead = next((p for p in differing if roles[p.name].observes), differing[0])
        row_class = lead.rows[CLASS].cat.codes.to_numpy()
        n_classes = row_class.max() + 1
        key = np.zeros((n_classes, design.n_fixed))
        for k in range(n_classes):
            mean_row = lead.matrix[row_class == k].mean(axis=0)
            key[k, design.fixed[lead.name]] = lead.link.sign * mean_row
        ordering = cls(design, lead.name, key, shares)
        # Swaps with the first class generate every permutation.
        for k in range(1, n_classes):
            if ordering.relabelling(_swapped(n_classes, 0, k)) is None:
                return None
        return ordering

    @property
    def parameters(self) -> list[str]:
        """The parameters whose coefficients a relabelling may change."""
        return [p.name for p in self.design.parameters.values() if has_classes(p)]

    @property
    def swaps(self) -> list[Array]:
        """The changes of coefficients that swap each class with the next."""
        n = len(self.key)
        return [np.asarray(self.relabelling(_swapped(n, k, k + 1))) for k in range(n - 1)]

    def __call__(self, values: Array) -> Array:
        """Put the classes in order, in each row of values."""
        values = values.copy()
        n = self.design.n_fixed
        orders = np.argsort(values[:, :n] @ self.key.T, axis=1, kind="stable")
        orders, which = np.unique(orders, axis=0, return_inverse=True)
        for i, order in enumerate(orders):
            if (np.diff(order) < 0).any():
                values[which == i, :n] @= np.asarray(self.relabelling(tuple(order))).T
        return values

    def relabelling(self, order: tuple[int, ...]) -> Array | None:
        """Return the change of coefficients by which class k becomes what class order[k] was."""
        change = np.eye(self.design.n_fixed)
        for name in self.parameters:
            block = _relabelled(self.design.parameters[name], order, name == self.shares)
            if block is None:
                return None
            change[self.design.fixed[name], self.design.fixed[name]] = block
        # A coefficient that the user has fixed must stay as it is.
        held = [i for i in self.design.held if i < len(change)]
        unchanged = np.eye(len(change))[held]
        if not np.allclose(change[held], unchanged, atol=1e-7):
            return None
        change[held] = unchanged
        return change


def _swapped(n: int, i: int, j: int) -> tuple[int, ...]:
    """Return the order of n classes in which two have changed places."""
    order = list(range(n))
    order[i], order[j] = j, i
    return tuple(order)


def _can_be_relabelled(design: Design, parameter: Parameter, shares: str | None) -> bool:
    """Say whether a parameter's classes differ only by coefficients that can be exchanged."""
    if parameter.given:
        return False
    prior = design.priors[parameter.name]
    estimated = [each for each in prior.distributions if not each.is_fixed]
    if not prior.alike and any(np.isfinite(each.support).any() for each in estimated):
        return False
    if parameter.name == shares:
        return not parameter.random
    return not any(CLASS in repr(term.spec) for term in parameter.random)


def _relabelled(parameter: Parameter, order: tuple[int, ...], is_shares: bool) -> Array | None:
    """Solve X A = X permuted, for a parameter's design matrix X. Return None if no A does it."""
    row_class = parameter.rows[CLASS].cat.codes
    covariates = distinct_rows(parameter.rows.drop(columns=CLASS))[0]
    # The last class of the shares has no row, and a linear predictor of 0. It is row -1 here.
    row = np.full((covariates.max() + 1, len(order)), -1)
    row[covariates, row_class] = np.arange(len(covariates))
    padded = np.pad(parameter.matrix, ((0, 1), (0, 0)))
    source = row[covariates, np.array(order)[row_class]]
    permuted = padded[source]
    if is_shares:  # They are logits against the last class, which is now another.
        permuted = permuted - padded[row[covariates, order[-1]]]
    change = np.linalg.lstsq(parameter.matrix, permuted)[0]
    fixed = np.append(parameter.fixed, np.nan)[source]
    same_fixed = np.array_equal(fixed, parameter.fixed, equal_nan=True)
    if same_fixed and np.allclose(parameter.matrix @ change, permuted, atol=1e-7):
        return change
    return None


def has_classes(parameter: Parameter) -> bool:
    """Say whether a parameter differs between lifelong classes."""
    return CLASS in parameter.spec.names and parameter.variables.of_cell(CLASS)
