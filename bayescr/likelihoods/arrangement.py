"""Put a circuit's entries in an order in which the kernel can take its nodes in vector lanes.

Animals with covariates of their own have nodes of one form, which differ only in whose leaves they
read. If those leaves lie in the order of the nodes, each operand either moves on by one entry from
node to node, or stays the same. The kernel then needs no index for any node but the first.

The order changes no value, beyond the rounding of sums.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bayescr._typing import Array
from bayescr.compiled import lanes
from bayescr.likelihoods import kernel
from bayescr.likelihoods.circuit import Circuit, Segment

# Fewer nodes than this are quicker one by one.
_SHORTEST = 12
# An entry that so many nodes of one run read is shared, and those nodes are put side by side.
_SHARED = 8
# The rank of an entry that no node reads.
_UNREAD = np.iinfo(np.int64).max
_BITS = 2 ** np.arange(5)


@dataclass(frozen=True)
class Run:
    """Consecutive nodes of one kind, with the same sign or exponent.

    `kernel` describes `advancing`. A product of matrices has the positions of its two `factors`.
    """

    start: int
    end: int
    number: float
    kind: int
    advancing: int = 0
    factors: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Arrangement:
    """A circuit in the kernel's order.

    Attributes
    ----------
    position : numpy.ndarray
        Where each of the circuit's entries lies.
    segments : list of Segment
        The leaves, with their rows in the new order.
    operands : numpy.ndarray
        The positions of each node's five operands.
    runs : list of Run
        The nodes.
    """

    position: Array
    segments: list[Segment]
    operands: Array
    runs: list[Run]


def arranged(circuit: Circuit) -> Arrangement:
    """Arrange a circuit for lanes, or leave it as it is if too few of its nodes would gain."""
    sizes = [operands.shape[1] for operands in circuit.operands]
    # A product of matrices is as quick in any order.
    of_others = [size for run, size in enumerate(sizes) if run not in circuit.products]
    in_long_runs = sum(size for size in of_others if size >= 2 * _SHORTEST)
    if 2 * in_long_runs > sum(of_others):
        candidate = _in_order_of_use(circuit)
        in_lanes = sum(run.end - run.start for run in candidate.runs if run.advancing)
        if 4 * in_lanes > sum(of_others):
            return candidate
    bounds = pairwise(np.cumsum([0, *sizes]).tolist())
    runs = [
        Run(start, end, *circuit.kinds[run], factors=circuit.products.get(run))
        for run, (start, end) in enumerate(bounds)
    ]
    position = np.arange(circuit.size, dtype=np.uint32)
    return Arrangement(position, circuit.segments, _joined(circuit.operands), _merged(runs))


def _joined(operands: list[Array]) -> Array:
    return np.concatenate([np.zeros((0, 5), np.uint32), *(run.T for run in operands)])


def _in_order_of_use(circuit: Circuit) -> Arrangement:
    """Go from the last run to the leaves, and order each by the nodes that read it."""
    rank = np.full(circuit.size, _UNREAD)
    position = np.arange(circuit.size, dtype=np.uint32)
    ordered = []
    n_ranked = 0
    end = circuit.size
    products = {}
    for run, operands in reversed(list(enumerate(circuit.operands))):
        n = operands.shape[1]
        start = end - n
        if run in circuit.products:  # Its columns can be put in any order.
            left, right = circuit.products[run]
            columns = np.argsort(rank[start:end].reshape(len(left), -1).min(axis=0), kind="stable")
            order = np.arange(n).reshape(len(left), -1)[:, columns].ravel()
            products[run] = left, right[:, columns]
            read = [factor.ravel() for factor in products[run]]
        else:
            order = _order_of_nodes(operands, rank[start:end])
            read = list(operands[:, order])
        position[start + order] = np.arange(start, end)
        ordered.append(operands[:, order])
        for column in read:
            new = column[rank[column] == _UNREAD]
            rank[new] = n_ranked + np.arange(len(new))
            n_ranked += len(new)
        end = start
    segments = [_ordered_leaves(segment, rank, position) for segment in circuit.segments]

    moved = [position[operands] for operands in reversed(ordered)]
    runs = []
    start = 0
    for run, operands in enumerate(moved):
        whole = Run(start, start + operands.shape[1], *circuit.kinds[run])
        if run in products:
            left, right = products[run]
            whole = replace(whole, factors=(position[left], position[right]))
        runs += _cut_into_lanes(whole, operands) if whole.kind == kernel.SUM else [whole]
        start = whole.end
    return Arrangement(position, segments, _joined(moved), _merged(runs))


def _order_of_nodes(operands: Array, rank: Array) -> Array:
    """Order a run's nodes by their shared operands, and then by their own rank."""
    keys = [rank]
    if len(rank) >= _SHORTEST:
        for column in operands[::-1]:  # The last key is the first by which to sort.
            lowest = column.min()
            readers = np.bincount(column - lowest)
            if len(readers) > 1 and readers.max() >= _SHARED:
                keys.append(np.where(readers[column - lowest] >= _SHARED, column, -1))
    return np.lexsort(keys)


def _ordered_leaves(segment: Segment, rank: Array, position: Array) -> Segment:
    """Order a segment by the first use of each probability or its complement, in `position` too."""
    if segment.parameter is None:
        return segment
    n = len(segment.rows)
    first_use = rank[segment.start : segment.start + 2 * n].reshape(2, n).min(axis=0)
    order = np.argsort(first_use, kind="stable")
    for start in (segment.start, segment.start + n):
        position[start + order] = np.arange(start, start + n)
    nodes = None if segment.nodes is None else segment.nodes[order]
    return replace(segment, rows=segment.rows[order], numbers=segment.numbers[order], nodes=nodes)


def _cut_into_lanes(whole: Run, operands: Array) -> list[Run]:
    """Cut a run of sums into the stretches that can go in lanes, and those between them."""
    if operands.shape[1] < _SHORTEST:
        return [whole]
    steps: Array = np.diff(operands.astype(np.int64), axis=1)
    is_regular = ((steps == 0) | (steps == 1)).all(axis=0)
    advancing = np.where(is_regular, _BITS @ steps, 0)
    # A stretch of equal steps from i up to j joins the nodes from i to j.
    changes = np.flatnonzero(np.diff(advancing, prepend=-1, append=-1))
    firsts, lasts = changes[:-1], changes[1:]
    is_long = (lasts - firsts >= _SHORTEST - 1) & (advancing[firsts] > 0)
    runs = []
    done = whole.start
    for first, last in zip(firsts[is_long].tolist(), lasts[is_long].tolist(), strict=True):
        start = max(whole.start + first, done)
        length = (whole.start + last + 1 - start) // lanes.WIDTH * lanes.WIDTH
        runs.append(replace(whole, start=done, end=start))
        done = start + length
        runs.append(replace(whole, start=start, end=done, advancing=int(advancing[first])))
    return [*runs, replace(whole, start=done)]


def _merged(runs: list[Run]) -> list[Run]:
    """Join the neighbouring runs that are of one kind and go one by one. Drop any empty ones."""
    merged: list[Run] = []
    for run in runs:
        if run.start == run.end:
            continue
        previous = merged[-1] if merged else None
        is_alike = previous and (previous.number, previous.kind) == (run.number, run.kind)
        if previous and is_alike and not (run.advancing or previous.advancing or run.factors):
            merged[-1] = replace(previous, end=run.end)
        else:
            merged.append(run)
    return merged
