"""Compiled summaries of draws. The tests hold them equal to ArviZ's, which are far slower.

ESS and R-hat are those of Vehtari et al. (2021), on the ranks of chains that are split in halves.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescr._entry_kernel import Matrix, Table, Vector, entry, load
from bayescr._jit import FAST, helper
from bayescr._typing import Array

GRID, _PAD = 512, 102


class Unsorted(NamedTuple):
    """Each row of `draws` gets its `order` and its `ranked` values. `slots` is 1 by many."""

    draws: Matrix
    slots: Table
    order: Table
    ranked: Matrix


class Sorted(NamedTuple):
    """Each row of sorted `draws` gets a mode, mean, sd and interval. `work` is 5 grids long."""

    draws: Matrix
    prob: Vector
    work: Vector
    out: Matrix


class Chains(NamedTuple):
    """Each row of `draws`, with its `order`, gets a bulk ESS, an R-hat and perhaps a tail ESS.

    `scores` has the normal score of each rank and half rank; `work` has a row for each half chain.
    """

    draws: Matrix
    order: Table
    scores: Vector
    work: Matrix
    flat: Vector
    folded: Table
    distances: Vector
    out: Matrix


@helper()
def _deal(x: Array, slots: Array, order: Array, ranked: Array) -> bool:
    """Sort by dealing into equal bins, unless the values are too crowded or not finite."""
    low = high = total = x[0]
    for i in range(len(x)):
        low, high, total = x[i] if x[i] < low else low, x[i] if x[i] > high else high, total + x[i]
    scale, crowding, end = (len(slots) - 1) / (high - low), 0, 0
    if not (math.isfinite(total) and 0 < scale < math.inf):
        return False
    for slot in range(len(slots)):
        slots[slot] = 0
    for i in range(len(x)):
        slots[np.uint64((x[i] - low) * scale)] += 1
    for slot in range(len(slots)):
        crowding += slots[slot] * slots[slot]
        slots[slot], end = end, end + slots[slot]
    if crowding > 32 * len(x):
        return False
    for i in range(len(x)):
        home = np.uint64((x[i] - low) * scale)
        at = np.uint64(slots[home])
        ranked[at], order[at] = x[i], i
        slots[home] += 1
    for i in range(1, len(x)):
        if ranked[i] < ranked[i - 1]:
            value, place, to = ranked[i], order[i], i
            while to and value < ranked[to - 1]:
                ranked[to], order[to] = ranked[to - 1], order[to - 1]
                to -= 1
            ranked[to], order[to] = value, place
    return True


@entry()
def sort(address: int, _: int) -> float:
    """Sort smoothly spread draws in linear time. The order of any other row starts with -1."""
    s = load(address, Unsorted)
    for row in range(len(s.draws)):
        if not _deal(s.draws[row], s.slots[0], s.order[row], s.ranked[row]):
            s.order[row, 0] = -1
    return 0.0


@helper()
def _shortest(x: Array, prob: float) -> tuple[int, int]:
    reach, best = int(prob * len(x)), 0
    reach -= reach == len(x)
    for i in range(len(x) - reach):
        if x[i + reach] - x[i] < x[best + reach] - x[best]:
            best = i
    return best, best + reach


@helper(FAST)
def _moments(x: Array) -> tuple[float, float]:
    """Return the mean, and the sum of squares about it."""
    mean = squares = 0.0
    for i in range(len(x)):
        mean += x[i] - x[0]
    mean = x[0] + mean / len(x)
    for i in range(len(x)):
        squares += (x[i] - mean) * (x[i] - mean)
    return mean, squares


@helper()
def _quantile(x: Array, q: float) -> float:
    at = int(q * (len(x) - 1))
    return x[at] + (q * (len(x) - 1) - at) * (x[at + 1] - x[at])


@helper(FAST)
def _mode(x: Array, counts: bool, work: Array) -> float:
    """Return the peak of a kernel density that is reflected at the ends of the draws' bulk.

    That peak is about half as noisy as the half-sample mode of ``az.mode``, and also suits counts.
    """
    # Far outliers, or a very long tail, would leave the grid too coarse where the mass is.
    for step in range(10):
        first, last = _shortest(x, 0.995 - 0.05 * step)
        quarter = (last - first) // 4
        if x[last] - x[first] <= 40 * (x[last - quarter] - x[first + quarter]):
            break
    low, span = x[first], x[last] - x[first]
    if not 1e-12 * (abs(low) + abs(x[last])) / 2 < span < math.inf:
        return low
    while first and x[first - 1] == low:
        first -= 1
    while last + 1 < len(x) and x[last + 1] == x[last]:
        last += 1
    x = x[first : last + 1]
    sd, spread = math.sqrt(_moments(x)[1] / len(x)), _quantile(x, 0.75) - _quantile(x, 0.25)
    width = 1.2 * (sd if sd < spread / 1.34 else spread / 1.34) * len(x) ** -0.2 * GRID / span
    width, best, top, run = width if width > 2 else 2.0, 0, 0.0, 0.0
    if counts and width * span < 0.6 * GRID:
        for i in range(len(x)):
            run = run + 1 if i and x[i] == x[i - 1] else 1.0
            if run > top:
                best, top = i, run
        return x[best]
    reach = math.ceil(4 * width)
    reach, bins, bell = reach if reach < GRID else GRID, work[GRID:], work[3 * GRID :]
    for i in range(3 * GRID):
        work[i] = 0.0
    for i in range(len(x)):
        at = int((x[i] - low) / span * GRID)
        bins[at - (at >= GRID)] += 1
    for i in range(_PAD):
        work[GRID - 1 - i], bins[GRID + i] = bins[i], bins[GRID - 1 - i]
    for i in range(2 * reach + 1):
        bell[i] = math.exp(-0.5 * ((i - reach) / width) ** 2)
    for at in range(GRID):
        near, total = work[GRID + at - reach :], 0.0
        for i in range(2 * reach + 1):
            total += near[i] * bell[i]
        if total > top:
            best, top = at, total
    peak = low + span * (best + 0.5) / GRID
    return np.floor(peak + 0.5) if counts else peak


@entry()
def estimates(address: int, counts: int) -> float:
    """Summarise sorted draws, which may be `counts`."""
    s = load(address, Sorted)
    for row in range(len(s.draws)):
        x, out = s.draws[row], s.out[row]
        (low, high), (mean, squares) = _shortest(x, s.prob[0]), _moments(x)
        out[0] = _mode(x, counts > 0, s.work) if math.isfinite(squares) else math.nan
        out[1], out[2], out[3], out[4] = mean, math.sqrt(squares / (len(x) - 1)), x[low], x[high]
    return 0.0


@helper()
def _score(values: Array, order: Array, scores: Array, out: Array) -> None:
    """Give sorted values the normal scores of their ranks, with the mean rank for ties."""
    start = 0
    for end in range(len(order)):
        if end + 1 == len(order) or values[end + 1] != values[end]:
            for i in range(start, end + 1):
                out[order[i]] = scores[start + end]
            start = end + 1


@helper(FAST)
def _mixing(halves: Array, wants_ess: bool) -> tuple[float, float]:
    """Return R-hat, and the ESS by Geyer's initial monotone sequence. This centres `halves`."""
    m, n = halves.shape
    within = level = between = 0.0
    for chain in range(m):
        mean, squares = _moments(halves[chain])
        for i in range(n):
            halves[chain, i] -= mean
        within += squares / (m * (n - 1))
        between += (mean - level) ** 2 * chain / ((chain + 1) * (m - 1))
        level += (mean - level) / (chain + 1)
    pooled = within * (n - 1) / n + between
    if not (wants_ess and pooled > 0):
        return math.sqrt(pooled / within), float(m * n)
    tau, even, least = -1.0, 1.0, math.inf
    for lag in range(1, n):
        total = 0.0
        for chain in range(m):
            x, later = halves[chain], halves[chain, lag:]
            for i in range(len(later)):
                total += x[i] * later[i]
        rho = 1 - (within - total / (m * n)) / pooled
        if lag % 2 == 0:
            even = rho
        elif even + rho > 0 and lag < n - 3:
            least = even + rho if even + rho < least else least
            tau += 2 * least
        else:
            tau += even if even > 0 or even + rho >= 0 else 0.0
            break
    floor = 1 / math.log10(m * n)
    return math.sqrt(pooled / within), m * n / (tau if tau > floor else floor)


@entry()
def mixing(address: int, tails: int) -> float:
    """Measure how well the chains mixed, in their `tails` too if asked."""
    s = load(address, Chains)
    n, folded, ranked = len(s.flat), s.folded[0], s.distances[len(s.flat) :]
    for row in range(len(s.draws)):
        x, order, out = s.draws[row], s.order[row], s.out[row]
        for i in range(n):
            ranked[i] = x[order[i]]
        if not ranked[0] < ranked[n - 1]:
            continue
        _score(ranked, order, s.scores, s.flat)
        out[1], out[0] = _mixing(s.work, n > 0)
        # Merging outwards from the median sorts the distances from it.
        below, above = n // 2 - 1, n // 2
        median = (ranked[below] + ranked[above]) / 2
        for i in range(n):
            down = above == n or (below >= 0 and median - ranked[below] <= ranked[above] - median)
            at = below if down else above
            folded[i], s.distances[i] = order[at], abs(ranked[at] - median)
            below, above = below - down, above + 1 - down
        _score(s.distances, folded, s.scores, s.flat)
        spread = _mixing(s.work, n < 0)[0]
        out[1] = spread if spread > out[1] else out[1]
        for side in range(2 * tails):
            limit = _quantile(ranked, 0.05 + 0.9 * side)
            for i in range(n):
                s.flat[i] = x[i] <= limit
            ess = _mixing(s.work, n > 0)[1]
            out[2] = out[2] if out[2] < ess else ess
    return 0.0
