"""The curves of detection, four cells at a time, and the windows beyond which they are nothing.

With q the squared distance in sigmas, the curve is a = amplitude * shape(q), for the shapes

    half-normal   exp(-q / 2)
    exponential   exp(-sqrt(q))
    hazard-rate   1 - exp(-q^(-z / 2))

The hazard is h = a under a hazard curve, and otherwise h = -log(1 - a).
"""

import math

from bayescr._typing import Array
from bayescr.compiled import lanes
from bayescr.compiled.jit import helper
from bayescr.compiled.lanes import WIDTH, Lanes, filled, larger, smaller
from bayescr.likelihoods.spatial.computing.state_kernel import (
    FACTOR_X,
    FACTOR_Y,
    SQUARE_X,
    SQUARE_Y,
    Record,
)
from bayescr.likelihoods.spatial.shapes_kernel import EXPONENTIAL, HALF_NORMAL

# Below this log, a factor is as good as 0. Stopping there keeps products from being denormal.
_NEGLIGIBLE = -36.0


@helper(forceinline=True)
def shape_at(kind: int, square: Lanes, product: Lanes, z: float) -> tuple[Lanes, ...]:
    """Return the shape, its log, and the slopes of that log in log(sigma) and in log(z).

    `product` is that of the Gaussian factors along x and y, which is the half-normal itself.
    """
    if kind == HALF_NORMAL:
        return product, square * -0.5, square, filled(0.0)
    if kind == EXPONENTIAL:
        distance = lanes.square_root(square)
        log_shape = 0.0 - distance
        return lanes.exp(larger(log_shape, 2 * _NEGLIGIBLE)), log_shape, distance, filled(0.0)
    log_power = lanes.log(larger(square, 1e-200)) * (-0.5 * z)
    power = lanes.exp(smaller(larger(log_power, 2 * _NEGLIGIBLE), 4.2))
    missed, rise = lanes.exp_and_expm1(0.0 - power)
    shape = 0.0 - rise
    log_shape = lanes.log(shape) + smaller(log_power - 2 * _NEGLIGIBLE, 0.0)
    slope = power * missed / shape
    return shape, log_shape, slope * z, slope * log_power


@helper(forceinline=True)
def hazard_of(curve: Lanes, is_hazard: bool) -> Lanes:
    """Return the hazard at some values of the curve."""
    if is_hazard:
        return curve
    return 0.0 - lanes.log_near_one(1.0 - curve, 0.0 - curve)


@helper(forceinline=True)
def hazard_slope(curve: Lanes, is_hazard: bool) -> Lanes:
    """Return the slope of the hazard in the log of the curve."""
    if is_hazard:
        return curve
    return curve / (1.0 - curve)


@helper(forceinline=True)
def saturation(hazard: Lanes) -> tuple[Lanes, Lanes]:
    """Return log((exp(H) - 1) / H), and its slope in H.

    It turns the Poisson chance of one detection, H exp(-H), into that of any, 1 - exp(-H).
    """
    hazard = larger(hazard, 1e-30)
    caught = 0.0 - lanes.exp_and_expm1(larger(0.0 - hazard, 2 * _NEGLIGIBLE))[1]
    inverse = 1.0 / (caught * hazard)
    slope = lanes.if_below(hazard, 1e-4, hazard * (1 / 12) + 0.5, (hazard - caught) * inverse)
    return hazard + lanes.log(caught * caught * inverse), slope


@helper(forceinline=True)
def reach(kind: int, sigma: float, z: float, depth: float) -> float:
    """Return the distance beyond which lies about exp(-depth) of a shape's integral."""
    if kind == HALF_NORMAL:
        return sigma * math.sqrt(2 * depth)
    if kind == EXPONENTIAL:
        return sigma * (depth + 3.0)
    return sigma * math.exp(min(depth / max(z - 2.0, 1e-3), 40.0))


@helper(forceinline=True)
def span(centre: float, radius: float, size: int) -> tuple[int, int]:
    """Return the start and stop of the cells, of `size` along an axis, within some distance."""
    start = min(max(centre - radius, 0.0), float(size))
    stop = min(max(centre + radius + 1.0, 0.0), float(size))
    return math.ceil(start), int(stop)


@helper(forceinline=True)
def window_around(lattice: Record, x: float, y: float, radius: float) -> tuple[int, int, int, int]:
    """Return the start and stop of a square's rows, and those of its columns of packets."""
    bottom, top = span(y, radius, lattice.height)
    left, right = span(x, radius, lattice.width * WIDTH)
    return bottom, top, left // WIDTH, (right + WIDTH - 1) // WIDTH


@helper(forceinline=True)
def _tabulate_axis(
    squares: Array, factors: Array, start: int, stop: int, centre: float, sigma: float, kind: int
) -> None:
    inverse = 1.0 / sigma
    for packet in range(start, stop):
        distance = lanes.counting_from(packet * WIDTH - centre) * inverse
        square = distance * distance
        lanes.store(squares, packet, square)
        if kind == HALF_NORMAL:
            lanes.store(factors, packet, lanes.exp(larger(square * -0.5, _NEGLIGIBLE)))


@helper()
def tabulate(
    axes: Array, window: tuple[int, int, int, int], x: float, y: float, sigma: float, kind: int
) -> None:
    """Write the squared distances from a detector along each axis of a window, and any factors."""
    bottom, top, left, right = window
    _tabulate_axis(axes[SQUARE_X], axes[FACTOR_X], left, right, x, sigma, kind)
    first, last = bottom // WIDTH, (top + WIDTH - 1) // WIDTH
    _tabulate_axis(axes[SQUARE_Y], axes[FACTOR_Y], first, last, y, sigma, kind)
