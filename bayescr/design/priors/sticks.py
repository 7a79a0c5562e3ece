"""A uniform prior on a row of probabilities that sum to 1, which is the Dirichlet(1, ..., 1).

The row's K estimated cells break a stick in turn. Cell k takes the share v[k] ~ Beta(1, K - k + 1)
of what the earlier ones have left, and the remainder takes the rest. With u = logit(v), the
multinomial logits against the remainder are

    eta[k] = u[k] + the sum over j > k of log(1 + exp(u[j])).

Cells that a formula makes equal count as one, whose share they divide.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import distinct
from bayescr.design.links import LOG, LOGIT
from bayescr.design.parameter import Parameter
from bayescr.design.priors.distributions import Distribution
from bayescr.design.priors.real_values import ClassPrior, RealClasses, RealRequest
from bayescr.errors import ModelError

# For each row of a process: the parameter in each cell, and that cell's number among its own.
type SharedRows = Sequence[Sequence[tuple[str, int]]]
# A parameter, and a place in its u.
type Member = tuple[str, int]
# In place of a class: a cell that is fixed or absent, and one that has another kind of prior.
_NONE, _OTHER = -1, -2
_DESCRIPTION = "uniform on each row of probabilities"


@dataclass(frozen=True)
class Sticks:
    """The rows that have two estimated cells or more. Each lists its places among the values."""

    rows: Sequence[Array]

    @property
    def later(self) -> tuple[Array, Array]:
        """The places of each pair of cells k < j in one row."""
        pairs = [(row[k], row[j]) for row in self.rows for j in range(len(row)) for k in range(j)]
        first, second = np.array(pairs, int).reshape(-1, 2).T
        return first, second

    def logits(self, u: Array) -> Array:
        """Return the multinomial logits, from u by draw."""
        eta = u.copy()
        for k, j in zip(*self.later, strict=True):
            eta[:, k] += np.logaddexp(0, u[:, j])
        return eta

    def breaks(self, eta: Array) -> Array:
        """Undo `logits`."""
        u = eta.copy()
        for row in self.rows:
            taken = np.zeros(len(u))
            for place in row[::-1]:
                u[:, place] -= taken
                taken += np.logaddexp(0, u[:, place])
        return u


def priors_of_shares(
    parameters: Mapping[str, Parameter],
    classes: Mapping[str, Sequence[RealClasses]],
    shared_rows: SharedRows,
) -> tuple[dict[Member, ClassPrior], list[list[Member]]]:
    """Return the prior of each class of a multinomial logit, and the classes of each stick."""
    requests = {
        (name, int(column)): own.request
        for name, listed in classes.items()
        if parameters[name].link is LOG
        for own in listed
        for column in own.columns
    }
    priors: dict[Member, ClassPrior] = {}
    sticks = []
    if not requests:
        return priors, []
    members = list(requests)
    for group in _groups(parameters, classes, shared_rows, members):
        counts = Counter(members[i] for i in group if i != _OTHER)
        if not counts:
            continue
        _check_group(counts, _OTHER in group, requests, priors)
        for k, (member, count) in enumerate(counts.items()):
            if len(group) == 1:
                priors[member] = ClassPrior.of(LOGIT, requests[member].distribution)
                continue
            share = Distribution.of("Beta", alpha=1.0, beta=float(len(counts) - k))
            prior = ClassPrior.of(LOGIT, share)
            priors[member] = replace(prior, description=_DESCRIPTION, shift=-np.log(count))
        if len(counts) > 1:
            sticks.append(list(counts))
    # A class that no row uses bears on nothing, and is taken by itself.
    for member in requests.keys() - priors.keys():
        priors[member] = ClassPrior.of(LOGIT, requests[member].distribution)
    return priors, sticks


def _groups(
    parameters: Mapping[str, Parameter],
    classes: Mapping[str, Sequence[RealClasses]],
    shared_rows: SharedRows,
    members: list[Member],
) -> list[tuple[int, ...]]:
    """List the distinct sets of estimated cells that share a whole, by position in `members`."""
    number = {member: i for i, member in enumerate(members)}
    class_of_row = {}
    for name, parameter in parameters.items():
        if parameter.link is not LOG:
            continue
        # The last element serves an index of -1, where the parameter does not apply.
        found = np.append(np.where(parameter.free, _OTHER, _NONE), _NONE)
        for own in classes[name]:
            numbers = np.array([number[name, column] for column in own.columns.tolist()])
            rows = np.flatnonzero(own.of_row >= 0)
            found[rows] = numbers[own.of_row[rows]]
        class_of_row[name] = found
    groups: set[tuple[int, ...]] = set()
    for cells in _cells_of_wholes(parameters, shared_rows, class_of_row):
        for group in cells[distinct(cells.T, len(cells))[1]].tolist():
            groups.add(tuple(sorted(i for i in group if i != _NONE)))
    return sorted(groups)


def _cells_of_wholes(
    parameters: Mapping[str, Parameter], shared_rows: SharedRows, class_of_row: Mapping[str, Array]
) -> Iterator[Array]:
    """Yield tables of classes, in each row of which the cells share a whole."""
    for row in shared_rows:
        cells = [
            class_of_row[name][parameters[name].index[parameters[name].slot[cell]]]
            for name, cell in row
            if name in class_of_row
        ]
        if cells:
            yield np.stack(np.broadcast_arrays(*cells), axis=-1).reshape(-1, len(cells))
    for name, found in class_of_row.items():
        if not parameters[name].spec.siblings.size:
            # The shares that enter a population are a whole over its occasions.
            index = parameters[name].index
            yield found[index].reshape(-1, index.shape[-1])


def _check_group(
    counts: Counter[Member],
    has_others: bool,
    requests: Mapping[Member, RealRequest],
    assigned: Mapping[Member, ClassPrior],
) -> None:
    """Refuse a row whose cells cannot have the priors that were asked for."""
    for member in counts:
        name, request = member[0], requests[member]
        if (has_others or counts.total() > 1) and not request.whole_rows:
            cause = (
                f"{name} has several cells in a row, which must sum to at most 1, so they cannot "
                f"have independent priors. Write {{{name!r}: 'uniform'}} for a uniform prior on "
                "each row, or give priors on the logits."
            )
        elif has_others:
            cause = (
                f"{name} shares a row with a cell that has another prior, so the row cannot be "
                "uniform. Make all its parameters 'uniform', or none."
            )
        elif member in assigned:
            cause = (
                f"in the formula of {name}, rows with different cells share a coefficient, so they "
                "cannot each be uniform. Give each cell a coefficient of its own, or give priors "
                "on the logits."
            )
        else:
            continue
        raise ModelError(cause, code="no-prior-on-real-value", place=request.place)
