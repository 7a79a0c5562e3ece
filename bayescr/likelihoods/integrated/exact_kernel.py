"""The exact likelihood of the counts of a population with one stage, by the forward algorithm.

Next year's number is Binomial(n, s) + Poisson(n b + m). Each further animal convolves its
distribution P[n] with that of one animal's own contribution, which gives P[n + 1].

The gradient needs no more than P. With lambda = n b + m, and for k animals next year,

    d P[n, k] / d lambda = P[n, k - 1] - P[n, k],
    d P[n, k] / d s = ((k - n s) P[n, k] - lambda P[n, k - 1]) / (s (1 - s)).

In each year the sum leaves out the numbers that would make its count 1e18 times less likely than
the best number does.

A count is a whole number, so its error is discrete: a normal density that is scaled to sum to 1
over the whole numbers, a log-normal that is rounded, or a Poisson. A continuous density would grow
without limit as sigma falls. From a sigma of 1 up, the two normals agree to eight digits.
"""

import math
from typing import NamedTuple

from bayescr._typing import Array
from bayescr.compiled.entry_points import (
    FORWARD,
    Indices,
    Integer,
    Matrix,
    Vector,
    entry_point,
    unpack,
)
from bayescr.compiled.jit import FAST, helper

NORMAL, LOGNORMAL, POISSON = range(3)
# A row of inputs has these for each year.
SURVIVAL, RECRUITMENT, IMMIGRATION, SIGMA = range(4)
N_INPUTS = 4
# A row of summaries has these for each year: the log of its count's predictive probability; the
# number's mean and variance given the counts so far, and given all; the mean of its product with
# next year's; and a draw, which replaces a uniform number.
TERM, FILTERED_MEAN, FILTERED_VARIANCE, MEAN, VARIANCE, PRODUCT, DRAWN = range(7)
N_SUMMARIES = 7
# The task that writes the summaries at each row of inputs.
SUMMARISE = 2

_NEGLIGIBLE = 1e-18
# Smaller chances are set to 0, because arithmetic near the smallest floats is slow.
_TINY = 1e-140


class Sums(NamedTuple):
    """The counts, with one thread's working arrays. Most are by year and number of animals."""

    error: Integer
    first_low: Integer
    first_high: Integer
    # By year: the count or NaN, and which of the distinct matrices P leads from it.
    counts: Vector
    matrix_of: Indices
    low: Indices
    high: Indices
    emission: Matrix
    emission_slope: Matrix
    forward: Matrix
    backward: Matrix
    scales: Vector
    # The matrices P, one below another.
    transitions: Matrix
    work: Matrix
    inputs: Matrix
    slopes: Vector
    summaries: Matrix


@helper()
def _normal_scale(sigma: float) -> tuple[float, float]:
    """Return the sum of exp(-k^2 / 2 sigma^2) over whole numbers, and the slope of its log."""
    if sigma > 1.5:
        return sigma * math.sqrt(2 * math.pi), 1 / sigma
    total, squares = 1.0, 0.0
    for k in range(1, 15):
        term = 2 * math.exp(-0.5 * (k / sigma) ** 2)
        total += term
        squares += k * k * term
    return total, squares / (total * sigma**3)


@helper()
def _chance_of_count(
    error: int, count: float, n: int, sigma: float, scale: float
) -> tuple[float, float]:
    """Return the chance of a count of n animals, and its slope in sigma at a constant `scale`."""
    if error == NORMAL:
        z = (count - n) / sigma
        chance = math.exp(-0.5 * z * z) / scale
        return chance, chance * z * z / sigma
    if n == 0:
        return (1.0 if count == 0 else 0.0), 0.0
    if error == POISSON:
        return math.exp(count * math.log(n) - n - scale), 0.0
    upper = math.log((count + 0.5) / n) / sigma
    lower = math.log((count - 0.5) / n) / sigma if count > 0 else -40.0
    side = math.sqrt(0.5) if lower > 0 else -math.sqrt(0.5)
    chance = abs(math.erfc(side * lower) - math.erfc(side * upper)) / 2
    slope = lower * math.exp(-0.5 * lower * lower) - upper * math.exp(-0.5 * upper * upper)
    return chance, slope / (sigma * math.sqrt(2 * math.pi))


@helper()
def _observe(sums: Sums, year: int, sigma: float) -> None:
    """Write the chance of a year's count for each number that matters, and the range of those."""
    count = sums.counts[year]
    emission, slopes = sums.emission[year], sums.emission_slope[year]
    least = sums.first_low if year == 0 else 0
    most = sums.first_high if year == 0 else len(emission) - 2
    sums.low[year], sums.high[year] = least, most
    if math.isnan(count):
        for n in range(least, most + 1):
            emission[n], slopes[n] = 1.0, 0.0
        return
    scale, scale_slope = math.lgamma(count + 1), 0.0
    if sums.error == NORMAL:
        scale, scale_slope = _normal_scale(sigma)
    centre = min(max(int(count), least), most)
    best = 0.0
    for step in (1, -1):
        n = centre
        while least <= n <= most:
            chance, slope = _chance_of_count(sums.error, count, n, sigma, scale)
            emission[n] = chance if chance > _TINY else 0.0
            slopes[n] = slope / chance - scale_slope if chance > _TINY else 0.0
            best = max(best, chance)
            if chance < _NEGLIGIBLE * best:
                break
            n += step
        if step == 1:
            sums.high[year] = min(n, most)
        else:
            sums.low[year] = max(n, least)


@helper()
def _poisson(mean: float, out: Array) -> int:
    """Write a Poisson distribution, and return the length past which it is negligible."""
    length = len(out)
    for k in range(len(out)):
        out[k] = 0.0
        if k < length:
            log_power = k * math.log(mean) if k else 0.0
            chance = math.exp(log_power - mean - math.lgamma(k + 1.0))
            out[k] = chance if chance > _TINY else 0.0
            if k > mean and chance < _NEGLIGIBLE:
                length = k + 1
    return length


@helper(FAST)
def _add_multiple(out: Array, factor: float, added: Array) -> None:
    for k in range(len(out)):
        out[k] += factor * added[k]


@helper(FAST)
def _transitions(rates: Array, matrix: Array, n_rows: int, width: int, work: Matrix) -> None:
    """Write the first rows and columns of P."""
    _poisson(rates[IMMIGRATION], matrix[0, :width])
    one_animal = work[0, : width + 1]
    length = min(_poisson(rates[RECRUITMENT], one_animal) + 1, width)
    survival = rates[SURVIVAL]
    for k in range(length - 1, 0, -1):
        one_animal[k] = (1 - survival) * one_animal[k] + survival * one_animal[k - 1]
    one_animal[0] *= 1 - survival
    # Zeros in front let four terms of the convolution share one pass over the row.
    padded = work[1]
    for k in range(3):
        padded[k] = 0.0
        work[0, length + k] = 0.0
    for n in range(1, n_rows):
        before, row = matrix[n - 1], matrix[n, :width]
        copy = padded[3 : 3 + width]
        for k in range(width):
            copy[k] = before[k] if before[k] > _TINY else 0.0
            row[k] = 0.0
        for j in range(0, length, 4):
            a, b, c, d = work[0, j], work[0, j + 1], work[0, j + 2], work[0, j + 3]
            out = row[j:]
            for k in range(len(out)):
                out[k] += a * padded[k + 3] + b * padded[k + 2] + c * padded[k + 1] + d * padded[k]


@helper()
def _first_row(sums: Sums, year: int) -> int:
    return int(sums.matrix_of[year]) * int(sums.emission.shape[1])


@helper()
def _write_matrices(sums: Sums, inputs: Array) -> None:
    """Write each distinct P, as far as any of its years needs it."""
    n_years = len(sums.counts)
    n_written = 0
    for year in range(n_years - 1):
        if sums.matrix_of[year] < n_written:
            continue
        n_written += 1
        n_rows, width = 0, 0
        for other in range(year, n_years - 1):
            if sums.matrix_of[other] == sums.matrix_of[year]:
                n_rows = max(n_rows, int(sums.high[other]) + 1)
                width = max(width, int(sums.high[other + 1]) + 1)
        matrix = sums.transitions[_first_row(sums, year) :]
        _transitions(inputs[N_INPUTS * year :], matrix, n_rows, width, sums.work)


@helper(FAST)
def _filter(sums: Sums, inputs: Array) -> float:
    """Run forwards, and return the log-likelihood."""
    n_years = len(sums.counts)
    for year in range(n_years):
        _observe(sums, year, inputs[N_INPUTS * year + SIGMA])
    _write_matrices(sums, inputs)
    value = 0.0
    for year in range(n_years):
        low, end = int(sums.low[year]), int(sums.high[year]) + 1
        now, emission = sums.forward[year, low:end], sums.emission[year, low:end]
        for k in range(len(now)):
            now[k] = 0.0 if year else 1 / (sums.first_high - sums.first_low + 1)
        if year:
            matrix = sums.transitions[_first_row(sums, year - 1) :]
            for n in range(int(sums.low[year - 1]), int(sums.high[year - 1]) + 1):
                _add_multiple(now, sums.forward[year - 1, n], matrix[n, low:end])
        total = 0.0
        for k in range(len(now)):
            now[k] = now[k] * emission[k] if now[k] > _TINY else 0.0
            total += now[k]
        if not total > 0:
            return -math.inf
        for k in range(len(now)):
            now[k] = now[k] / total if now[k] > _TINY * total else 0.0
        sums.scales[year] = total
        value += math.log(total)
    return value


@helper(FAST)
def _step_back(sums: Sums, inputs: Array, year: int) -> float:
    """Write a year's backward weights and its rates' slopes. Return the mean of n times k."""
    low, end = int(sums.low[year + 1]), int(sums.high[year + 1]) + 1
    start = max(low - 1, 0)
    # The weight of each k, that times k, and the weight of k + 1.
    weight, moment, shifted = (
        sums.work[0, start:end],
        sums.work[1, start:end],
        sums.work[2, start:end],
    )
    for k in range(start, end):
        own = 0.0
        if k >= low:
            own = sums.emission[year + 1, k] * sums.backward[year + 1, k] / sums.scales[year + 1]
        weight[k - start] = own if own > _TINY else 0.0
        moment[k - start] = k * weight[k - start]
    for k in range(len(weight)):
        shifted[k] = weight[k + 1] if k + 1 < len(weight) else 0.0
    rates, slopes = inputs[N_INPUTS * year :], sums.slopes[N_INPUTS * year :]
    survival = rates[SURVIVAL]
    matrix = sums.transitions[_first_row(sums, year) :]
    product = 0.0
    for n in range(int(sums.low[year]), int(sums.high[year]) + 1):
        row = matrix[n, start:end]
        total, total_moment, total_shifted = 0.0, 0.0, 0.0
        for k in range(len(row)):
            total += row[k] * weight[k]
            total_moment += row[k] * moment[k]
            total_shifted += row[k] * shifted[k]
        sums.backward[year, n] = total
        chance = sums.forward[year, n]
        arrivals = n * rates[RECRUITMENT] + rates[IMMIGRATION]
        slopes[IMMIGRATION] += chance * (total_shifted - total)
        slopes[RECRUITMENT] += chance * (total_shifted - total) * n
        slopes[SURVIVAL] += chance * (
            total_moment - n * survival * total - arrivals * total_shifted
        )
        product += chance * n * total_moment
    spread = survival * (1 - survival)
    slopes[SURVIVAL] = slopes[SURVIVAL] / spread if spread > 0 else 0.0
    return product


@helper()
def _summarise(sums: Sums, year: int, summary: Array, following: int) -> None:
    """Write a year's moments, and draw its number given the one that was drawn for the next."""
    low, end = int(sums.low[year]), int(sums.high[year]) + 1
    filtered, filtered_square, mean, square, total = 0.0, 0.0, 0.0, 0.0, 0.0
    running = sums.work[0]
    for n in range(low, end):
        chance = sums.forward[year, n]
        filtered += chance * n
        filtered_square += chance * n * n
        mean += chance * sums.backward[year, n] * n
        square += chance * sums.backward[year, n] * n * n
        if following >= 0:
            chance *= sums.transitions[_first_row(sums, year) + n, following]
        total += chance
        running[n] = total
    summary[TERM] = math.log(sums.scales[year])
    summary[FILTERED_MEAN], summary[FILTERED_VARIANCE] = filtered, filtered_square - filtered**2
    summary[MEAN], summary[VARIANCE] = mean, square - mean**2
    drawn = low
    while drawn < end - 1 and running[drawn] <= summary[DRAWN] * total:
        drawn += 1
    summary[DRAWN] = drawn


@entry_point()
def exact_sum(address: int, task: int) -> float:
    """Return the log-likelihood of the last row of inputs, and write its slopes; or `SUMMARISE`."""
    sums = unpack(address, Sums)
    last = len(sums.counts) - 1
    value = 0.0
    for row in range(len(sums.inputs)):
        inputs = sums.inputs[row]
        total = 0.0
        for i in range(len(inputs)):
            sums.slopes[i] = 0.0
            total += inputs[i]
        value = _filter(sums, inputs) if math.isfinite(total) else -math.inf
        if not math.isfinite(value):
            for i in range(sums.summaries.shape[1]):
                sums.summaries[row, i] = math.nan
            continue
        for n in range(sums.backward.shape[1]):
            sums.backward[last, n] = 1.0
        following = -1
        for year in range(last, -1, -1):
            product = _step_back(sums, inputs, year) if year < last else 0.0
            for n in range(int(sums.low[year]), int(sums.high[year]) + 1):
                chance = sums.forward[year, n] * sums.backward[year, n]
                sums.slopes[N_INPUTS * year + SIGMA] += chance * sums.emission_slope[year, n]
            if task != FORWARD:
                summary = sums.summaries[row, N_SUMMARIES * year :]
                summary[PRODUCT] = product
                _summarise(sums, year, summary, following)
                following = int(summary[DRAWN])
    return value
