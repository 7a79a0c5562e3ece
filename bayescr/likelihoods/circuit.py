"""A likelihood as an arithmetic circuit: a graph of sums and products of probabilities.

A circuit is a numbered list of *entries*. Entries 0 and 1 are the numbers 0 and 1. The *leaves*
follow, which are probabilities and their complements. Then come the *nodes*, made of earlier
entries:

    node = a * b + sign * c * d * e,
    or a ** c, a ** k, exp(k * a), 1 - exp(-a), log(1 + a) or (a - 1) / log(a),
    or a cell of the product of two matrices of entries.

Each unit (a set of animals with the same likelihood) *observes* some entries, which are the factors
of its probability:

    log L = sum over units u of count_u * sum over the entries e that u observes of power * log(e).

Equal nodes that are added together are stored once, so animals share their common products. This
module only describes the graph. `program` packs it into arrays, and `kernel` evaluates it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayescr._typing import Array
from bayescr.compiled import lanes
from bayescr.design.covariates.missing import Imputed
from bayescr.design.parameter import Parameter
from bayescr.likelihoods import kernel
from bayescr.likelihoods.kernel import ONE, ZERO

if TYPE_CHECKING:
    from scipy import sparse

type Entries = Array | int

# The operands a to e of a node that is 0, which stand in for those that a node does not use.
_PADDING = np.array([[ZERO], [ONE], [ZERO], [ONE], [ONE]])
# The marks whose entries may be given weights in the log-likelihood.
_WEIGHTED_MARKS = ("common", "caught", "never")


@dataclass(frozen=True)
class Segment:
    """A run of leaves: some probabilities, followed by their complements.

    Attributes
    ----------
    start : int
        The first entry.
    parameter : Parameter, Imputed or None
        What gives the values: a parameter, the regression of an incomplete covariate, or None for
        constants.
    rows : numpy.ndarray
        The design row of each probability.
    numbers : numpy.ndarray
        The power to which each is raised, or else the constants.
    nodes : numpy.ndarray or None
        The quadrature nodes, by row and by the parameter's effects that are integrated out.
    """

    start: int
    parameter: Parameter | Imputed | None
    rows: Array
    numbers: Array
    nodes: Array | None = None


class _Factors(NamedTuple):
    """Entries that are each a factor, to a power, of one unit's probability."""

    unit: Array
    entry: Array
    power: float


def unique_columns(columns: list[Array], size: int) -> tuple[Array, Array]:
    """Find the distinct tuples in some columns of integers, which are all below `size`.

    Returns the first position of each distinct tuple, and the number of each position's tuple.
    """
    key = np.zeros(len(columns[0]), np.int64)
    bound = 1
    for column in columns:
        if bound * size >= 2**62:  # Renumber the keys before they can overflow.
            key = np.unique(key, return_inverse=True)[1]
            bound = len(key)
        key = key * size + column
        bound *= size
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return first, inverse


class Circuit:
    """The likelihood of some units, under construction.

    Its methods take and return arrays of entry numbers, and so add many entries at once. All
    leaves must be added before any node.

    Attributes
    ----------
    units : numpy.ndarray
        The units, as the whole study numbers them. `observe` takes positions in this array.
    size : int
        The number of entries.
    segments : list of Segment
        The leaves.
    operands, kinds : list
        For each run of nodes: its five operands by node; and its sign or k, with its kind.
    products : dict
        By its place among the runs, the two factors of each that is a product of matrices.
    marks : dict
        Named entries that are read back, or must be computed although no unit observes them.
    constrained : bool
        Whether a difference can be negative, so that some coefficients have no likelihood.
    floor : float
        A negligible number that is added to every node, where some are bound to underflow without
        mattering. That keeps the kernel from working in logs. No node may then be a difference.
    copies : numpy.ndarray
        The units that are copies of a record with a missing covariate. Their chances are the
        entries marked "copies".
    """

    def __init__(self, units: Array) -> None:
        self.units = units
        self.size = 2
        self.segments = [Segment(0, None, rows=np.zeros(1, int), numbers=np.zeros(1))]
        self.operands: list[Array] = []
        self.kinds: list[tuple[float, int]] = []
        self.products: dict[int, tuple[Array, Array]] = {}
        self.marks: dict[str, Array] = {}
        self.constrained = False
        self.floor = 0.0
        self.copies = np.zeros(0, int)
        self._observed: list[_Factors] = []
        self._common_powers = np.zeros(0)

    def leaves(
        self,
        parameter: Parameter | Imputed | None,
        rows: Array,
        numbers: Array,
        nodes: Array | None = None,
    ) -> int:
        """Add a `Segment`, and return its first entry."""
        assert not self.operands, "leaves come before nodes"
        start = self.size
        self.size += 2 * len(rows)
        if len(rows):
            self.segments.append(Segment(start, parameter, rows, numbers, nodes))
        return start

    def constants(self, values: Array) -> tuple[Array, Array]:
        """Add numbers from 0 up. Return their entries, and of one minus those that are below 1."""
        new = np.unique(values[(values != 0) & (values != 1)])
        start = self.leaves(None, np.arange(len(new)), new)
        entries = start + np.searchsorted(new, values)
        zero_or_one = [values == 0, values == 1]
        complements = np.select(zero_or_one, [ONE, ZERO], entries + len(new))
        return np.select(zero_or_one, [ZERO, ONE], entries), complements

    def probabilities(
        self,
        parameter: Parameter,
        rows: Array,
        durations: Array | float = 1.0,
        nodes: Array | None = None,
    ) -> tuple[Array, Array]:
        """Add a parameter's design rows, each compounded over its duration.

        Row -1 has probability 0. `nodes` has the effects that are integrated out, by profile and
        term. Returns the entries of the probabilities, and those of their complements.
        """
        used = rows >= 0
        rows = rows[used]
        durations = np.broadcast_to(durations, used.shape)[used]
        free = parameter.free[rows]
        entries = np.empty((2, len(rows)), np.int32)
        if not free.all():
            fixed = parameter.link.compounded(parameter.fixed[rows[~free]], durations[~free])
            entries[:, ~free] = self.constants(np.exp(fixed) if parameter.link.signed else fixed)

        # One leaf serves all the cells with the same row, duration and quadrature node.
        lengths, length_number = np.unique(durations[free], return_inverse=True)
        keys = [rows[free], length_number]
        if nodes is not None:
            nodes, node_number = np.unique(nodes, axis=0, return_inverse=True)
            keys.append(np.broadcast_to(node_number.reshape(-1, 1), used.shape)[used][free])
        first, leaf = unique_columns(keys, 1 + max(int(key.max(initial=0)) for key in keys))
        if nodes is not None:
            nodes = nodes[keys[2][first]]
        start = self.leaves(parameter, keys[0][first], lengths[length_number[first]], nodes)
        entries[0, free] = start + leaf
        entries[1, free] = start + len(first) + leaf

        probabilities = np.full(used.shape, ZERO, np.int32)
        complements = np.full(used.shape, ONE, np.int32)
        probabilities[used], complements[used] = entries
        return probabilities, complements

    def node(self, first: Sequence[Entries], second: Sequence[Entries], sign: float = 1) -> Array:
        """Add the product of up to two entries, plus `sign` times the product of up to three."""
        padded_first = [*first, ONE, ONE][:2]
        padded_second = [*second, ONE, ONE][:3]
        factors = np.broadcast_arrays(*padded_first, *padded_second)
        operands = np.array(factors, np.int64).reshape(5, -1)
        # Knowing what is exactly 0 or 1 saves nodes, and shows the impossible before any fitting.
        # A term with a factor of ZERO is set to ZERO throughout.
        left = operands[:2]
        right = operands[2:]
        left *= left.all(axis=0)
        right *= right.all(axis=0)
        has_right = right[0] != ZERO
        is_sum = (left[0] != ZERO) & has_right
        is_product = (operands > ONE).sum(axis=0) > 1
        new = is_sum | is_product | ((sign < 0) & has_right)
        # Any other result is an entry that exists: its only factor that is not 0 or 1.
        entries = operands.max(axis=0)
        entries[new] = self._add_nodes(np.maximum(operands[:, new], _PADDING), sign, kernel.SUM)
        return entries.reshape(factors[0].shape)

    def total(self, terms: Sequence[Sequence[Entries]]) -> Array:
        """Add a sum of terms, each of which is a product of up to three entries."""
        shape = np.broadcast_shapes(*{np.shape(factor) for term in terms for factor in term})
        # Each product that can be above 0, without the factors that are ONE throughout.
        products: list[tuple[int, list[Entries]]] = []
        for term in terms:
            highest = [np.maximum.reduce(factor, None, initial=ZERO) for factor in term]
            if ZERO in highest:
                continue
            pairs = zip(term, highest, strict=True)
            factors = [x for x, top in pairs if top > ONE or not np.all(x)]
            products.append((sum(top > ONE for top in highest), factors or [ONE]))
        # The shortest product leads, because a node's first term has room for only two factors.
        ordered = [factors for _, factors in sorted(products, key=lambda product: product[0])]
        partial_sum: Sequence[Entries] = [ZERO]
        if ordered and len(ordered[0]) < 3:
            partial_sum = ordered.pop(0)
        for product in ordered:
            partial_sum = [self.node(partial_sum, product)]
        if len(partial_sum) > 1:
            partial_sum = [self.node(partial_sum, [ZERO])]
        return np.broadcast_to(partial_sum[0], shape)

    def weighted_sum(self, entries: Array, weights: Entries = ONE) -> Array:
        """Add the sum of entries times weights along their first axis, in only a few runs."""
        weights = np.broadcast_to(weights, entries.shape)
        while True:
            if len(entries) % 2:
                entries = np.insert(entries, len(entries), ZERO, axis=0)
                weights = np.insert(weights, len(weights), ONE, axis=0)
            half = len(entries) // 2
            entries = self.node([entries[:half], weights[:half]], [entries[half:], weights[half:]])
            if half == 1:
                return entries[0]
            weights = np.broadcast_to(ONE, entries.shape)

    def matrix_product(self, left: Array, right: Array) -> Array:
        """Add the product of two matrices of entries. No cell of it may be bound to be 0."""
        (rows, inner), columns = left.shape, right.shape[1]
        # The kernel needs whole lanes. Repeated rows and columns are harmless, and stay above 0.
        more_rows, more_inner, more_columns = (-n % lanes.WIDTH for n in (rows, inner, columns))
        left = np.pad(np.pad(left, ((0, more_rows), (0, 0)), "edge"), ((0, 0), (0, more_inner)))
        right = np.pad(right, ((0, 0), (0, more_columns)), "edge")
        right = np.pad(right, ((0, more_inner), (0, 0)))
        nodes = self.size + np.arange(len(left) * right.shape[1]).reshape(len(left), -1)
        self.size += nodes.size
        self.products[len(self.operands)] = left, right
        self.operands.append(np.broadcast_to(_PADDING, (5, nodes.size)))
        self.kinds.append((1.0, kernel.MATRIX_PRODUCT))
        return nodes[:rows, :columns]

    def power(self, base: Array, exponent: float) -> Array:
        """Add positive entries to a power. ZERO and ONE stay as they are."""
        entries = base.astype(np.int64)
        new = base > ONE
        entries[new] = self._add_functions(base[new], exponent, kernel.POWER)
        return entries

    def exponential(self, argument: Array, factor: float) -> Array:
        """Add exp(factor * argument)."""
        entries = np.full(argument.shape, ONE, np.int64)
        new = argument != ZERO
        entries[new] = self._add_functions(argument[new], factor, kernel.EXPONENTIAL)
        return entries

    def exponential_complement(self, argument: Array) -> Array:
        """Add 1 - exp(-argument), which stays accurate where the argument is small."""
        entries = np.full(argument.shape, ZERO, np.int64)
        new = argument != ZERO
        entries[new] = self._add_functions(argument[new], -1.0, kernel.EXPONENTIAL_COMPLEMENT)
        return entries

    def log_one_plus(self, argument: Array) -> Array:
        """Add log(1 + argument)."""
        entries = np.full(argument.shape, ZERO, np.int64)
        new = argument != ZERO
        entries[new] = self._add_functions(argument[new], 1.0, kernel.LOG_ONE_PLUS)
        return entries

    def log_mean(self, argument: Array) -> Array:
        """Add (argument - 1) / log(argument), the mean of argument ** t for t from 0 to 1."""
        entries = argument.astype(np.int64)
        new = argument > ONE
        entries[new] = self._add_functions(argument[new], 1.0, kernel.LOG_MEAN)
        return entries

    def variable_power(self, base: Array, exponent: Array) -> Array:
        """Add entries to the power of other entries."""
        base, exponent = np.broadcast_arrays(base, exponent)
        entries = np.where(exponent == ZERO, ONE, base).astype(np.int64)
        new = (base > ONE) & (exponent > ONE)
        operands = np.tile(_PADDING, new.sum())
        operands[0], operands[2] = base[new], exponent[new]
        entries[new] = self._add_nodes(operands, 1.0, kernel.VARIABLE_POWER)
        return entries

    def _add_functions(self, arguments: Array, number: float, kind: int) -> Array:
        """Add nodes that have one operand."""
        operands = np.tile(_PADDING, len(arguments))
        operands[0] = arguments
        return self._add_nodes(operands, number, kind)

    def _add_nodes(self, operands: Array, number: float, kind: int) -> Array:
        """Add a node for each distinct column of operands, and return each column's entry."""
        if not operands.size:
            return np.zeros(0, np.int64)
        first, inverse = unique_columns(list(operands), self.size)
        start = self.size
        self.size += len(first)
        self.operands.append(operands[:, first].astype(np.int32))
        self.kinds.append((float(number), kind))
        return start + inverse

    def require_positive(self, differences: Array) -> None:
        """Give no likelihood to values at which some differences are not above 0."""
        known = self.marks.get("positive", np.zeros(0, int))
        self.marks["positive"] = np.union1d(known, differences)
        self.constrained = True

    def observe(self, unit: Array, entry: Array, power: float = 1.0) -> None:
        """Multiply each unit's probability by a power of an entry."""
        matters = entry != ONE
        if self._observed and not matters.any():
            return
        factors = _Factors(unit[matters].astype(np.int32), entry[matters].astype(np.int32), power)
        self._observed.append(factors)

    def observe_common(self, entries: Array, powers: Array) -> None:
        """Multiply the whole likelihood by powers of entries that belong to no unit."""
        self.marks["common"] = np.append(self.marks.get("common", entries[:0]), entries)
        self._common_powers = np.append(self._common_powers, powers)

    def take_shared(self, family: Array) -> tuple[Array, Array]:
        """Return the factors that all the units of a family have, which no unit then observes.

        `family` has each unit's. The result is the family and the entry of each such factor, with
        repeats. They can stand outside a sum over the family, which is then far shorter.
        """
        unit, entry, repeats = self._take_factors()
        pair, of_pair = np.unique(family[unit] * np.int64(self.size) + entry, return_inverse=True)
        shared_family, shared_entry = np.divmod(pair, self.size)
        fewest = np.full(len(pair), repeats.max(initial=0))
        np.minimum.at(fewest, of_pair, repeats)
        fewest[np.bincount(of_pair) < np.bincount(family)[shared_family]] = 0
        left = repeats - fewest[of_pair]
        self.observe(unit.repeat(left), entry.repeat(left))
        return shared_family.repeat(fewest), shared_entry.repeat(fewest)

    def _take_factors(self) -> tuple[Array, Array, Array]:
        """Stop observing. Return each unit's distinct factors: unit, entry and number of times."""
        keys = [x.unit * np.int64(self.size) + x.entry for x in self._observed]
        key, repeats = np.unique(np.concatenate([np.zeros(0, int), *keys]), return_counts=True)
        self._observed = []
        unit, entry = np.divmod(key, self.size)
        return unit, entry, repeats

    def take_products(self, n_units: int) -> Array:
        """Return the product of each unit's factors, which are then no longer observed.

        A sum over copies of an animal needs each copy's probability as one entry.
        """
        unit, base, repeats = self._take_factors()
        # Repeated factors become powers, which most units share.
        factor = base.copy()
        for exponent in range(2, repeats.max(initial=0) + 1):
            higher = repeats >= exponent
            factor[higher] = self.node([factor[higher], base[higher]], [ZERO])
        rank = np.arange(len(unit)) - np.searchsorted(unit, unit)
        table = np.full((rank.max(initial=0) + 3, n_units), ONE)
        table[rank, unit] = factor
        product = table[0]
        for i in range(1, len(table) - 1, 2):
            product = self.node([ZERO], [product, table[i], table[i + 1]])
        return product

    def prune(self) -> None:
        """Drop the nodes on which nothing observed or marked depends, and renumber the rest."""
        used = np.zeros(self.size, bool)
        for factors in self._observed:
            used[factors.entry] = True
        for entries in self.marks.values():
            used[entries] = True
        kept = []
        end = self.size
        for run, operands in reversed(list(enumerate(self.operands))):
            start = end - operands.shape[1]
            if run in self.products and used[start:end].any():  # It stays or goes as a whole.
                left, right = self.products[run]
                used[start:end] = used[left] = used[right] = True
            kept.append(operands[:, used[start:end]])
            used[kept[-1]] = True
            end = start
        used[:end] = True  # Every leaf stays.
        number = np.cumsum(used, dtype=np.int32) - 1
        self.size = int(used.sum())
        self.operands = [number[operands] for operands in reversed(kept)]
        self.products = {
            run: (number[left], number[right])
            for run, (left, right) in self.products.items()
            if self.operands[run].size
        }
        self.marks = {name: number[entries] for name, entries in self.marks.items()}
        self._observed = [_Factors(x.unit, number[x.entry], x.power) for x in self._observed]

    @property
    def width(self) -> int:
        """The length of a row in which the kernel can keep all the entries, or any one matrix."""
        return max([self.size, *(x.size for factors in self.products.values() for x in factors)])

    @cached_property
    def weighted_entries(self) -> Array:
        """The entries that can have a weight in the log-likelihood."""
        used = np.zeros(self.size, bool)
        for factors in self._observed:
            used[factors.entry] = True
        for name in _WEIGHTED_MARKS:
            if name in self.marks:
                used[self.marks[name]] = True
        return np.flatnonzero(used)

    def weights(self, counts: Array) -> Array:
        """Return each entry's power in the likelihood, given the count of each of these units."""
        total = np.zeros(self.size)
        if "common" in self.marks:
            np.add.at(total, self.marks["common"], self._common_powers)
        for unit, entry, power in self._observed:
            np.add.at(total, entry, power * counts[unit])
        return total

    @cached_property
    def powers(self) -> "sparse.csr_array":
        """The sparse matrix that takes the entries' logs to the units' log-likelihoods."""
        from scipy import sparse

        unit = np.concatenate([x.unit for x in self._observed])
        entry = np.concatenate([x.entry for x in self._observed])
        power = np.concatenate([np.full(len(x.unit), x.power) for x in self._observed])
        return sparse.csr_array((power, (unit, entry)), shape=(len(self.units), self.size))
