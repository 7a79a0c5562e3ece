"""A run of a circuit's nodes that is the product of two matrices of earlier entries.

    node[i, j] = sum over k of left[i, k] * right[k, j]

With D[i, j] the adjoint of a node over its value, the adjoints that it passes on are

    left * (D right')    and    right * (left' D),

so the backward sweep is two more products. Every side is a multiple of the lanes' width.
"""

import math

import numpy as np

from bayescr._typing import Array
from bayescr.compiled import lanes
from bayescr.compiled.jit import FAST, helper


@helper(FAST)
def _multiply(left: Array, right: Array, out: Array, rows: int, inner: int, columns: int) -> None:
    """Write the product of two matrices, each stored by rows. Four rows share their reads."""
    packets = columns // lanes.WIDTH
    for i in range(0, rows, 4):
        a, b = left[i * inner :], left[(i + 1) * inner :]
        c, d = left[(i + 2) * inner :], left[(i + 3) * inner :]
        for j in range(packets):
            sum_a = sum_b = sum_c = sum_d = lanes.filled(0.0)
            for k in range(np.uint64(inner)):
                packet = lanes.load(right, np.int64(k) * packets + j)
                sum_a += a[k] * packet
                sum_b += b[k] * packet
                sum_c += c[k] * packet
                sum_d += d[k] * packet
            lanes.store(out, i * packets + j, sum_a)
            lanes.store(out, (i + 1) * packets + j, sum_b)
            lanes.store(out, (i + 2) * packets + j, sum_c)
            lanes.store(out, (i + 3) * packets + j, sum_d)


@helper()
def _gather(value: Array, entries: Array, out: Array, rows: int, transposed: bool) -> None:
    """Write the values of a matrix of entries that has so many rows, or their transpose."""
    columns = len(entries) // rows
    down, across = (1, rows) if transposed else (columns, 1)
    for i in range(rows):
        for j in range(columns):
            out[np.uint64(i * down + j * across)] = value[entries[np.uint64(i * columns + j)]]


@helper()
def _pass_on(value: Array, entries: Array, slopes: Array, adjoint: Array) -> None:
    """Add to some entries' adjoints, given the log-likelihood's slopes in their values."""
    for i in range(len(entries)):
        adjoint[entries[i]] += slopes[i] * value[entries[i]]


@helper()
def forward(value: Array, left: Array, right: Array, rows: int, nodes: Array, spare: Array) -> None:
    """Write the values of the nodes. `spare` has three rows to work in."""
    inner = len(left) // rows
    # Numba would compile a callee once more for each literal argument, hence the casts.
    _gather(value, left, spare[0], rows, np.bool_(False))
    _gather(value, right, spare[1], inner, np.bool_(False))
    _multiply(spare[0], spare[1], nodes, rows, inner, len(nodes) // rows)


@helper(FAST)
def backward(
    value: Array, left: Array, right: Array, rows: int, first: int, adjoint: Array, spare: Array
) -> None:
    """Pass on the adjoints of the nodes, which begin at the entry `first`."""
    inner = len(left) // rows
    columns = len(right) // inner
    ratios, factor, slopes = spare[0], spare[1], spare[2]
    for i in range(np.uint64(rows * columns)):
        ratios[i] = adjoint[np.uint64(first) + i] / value[np.uint64(first) + i]
    _gather(value, right, factor, inner, np.bool_(True))
    _multiply(ratios, factor, slopes, rows, columns, inner)
    _pass_on(value, left, slopes, adjoint)
    _gather(value, left, factor, rows, np.bool_(True))
    _multiply(factor, ratios, slopes, inner, rows, columns)
    _pass_on(value, right, slopes, adjoint)


@helper()
def forward_in_logs(log: Array, left: Array, right: Array, rows: int, nodes: Array) -> None:
    """Write the logs of the nodes, which is slow."""
    inner, columns = len(left) // rows, len(nodes) // rows
    for i in range(rows):
        for j in range(columns):
            largest = -math.inf
            for k in range(inner):
                term = log[left[i * inner + k]] + log[right[k * columns + j]]
                largest = term if term > largest else largest
            total = 0.0
            for k in range(inner):
                total += math.exp(log[left[i * inner + k]] + log[right[k * columns + j]] - largest)
            nodes[i * columns + j] = largest + math.log(total)


@helper()
def backward_in_logs(
    log: Array, left: Array, right: Array, rows: int, first: int, adjoint: Array
) -> None:
    """Do the work of `backward` from the logs."""
    inner = len(left) // rows
    columns = len(right) // inner
    for i in range(rows):
        for j in range(columns):
            node = first + i * columns + j
            for k in range(inner):
                a, b = left[i * inner + k], right[k * columns + j]
                part = adjoint[node] * math.exp(log[a] + log[b] - log[node])
                adjoint[a] += part
                adjoint[b] += part
