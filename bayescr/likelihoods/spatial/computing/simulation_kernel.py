"""Simulate the detections of animals whose centres are known.

Each animal carries a clock with an exponential time to run. Every hazard that it meets runs the
clock down, and where it runs out the animal is detected. So a random number is needed only for each
detection, and an animal can be made sure to have one by starting its clock short enough.
"""

import math

import numpy as np

from bayescr._typing import Array
from bayescr.compiled.jit import helper, kernel
from bayescr.likelihoods.spatial.computing.state_kernel import Record
from bayescr.likelihoods.spatial.shapes_kernel import EXPONENTIAL, HALF_NORMAL

TRAP, PRESENCE, COUNT, TRIALS = range(4)
# The states of behaviour, as in ``histories.py``.
_MARKED, _JUST_CAUGHT = 1, 3
_NEVER = -2


@helper()
def _hazard(curve: Record, shape: int, is_hazard: bool, distance: float) -> float:
    scaled = distance / curve.sigma
    if shape == HALF_NORMAL:
        value = math.exp(-0.5 * scaled * scaled)
    elif shape == EXPONENTIAL:
        value = math.exp(-scaled)
    else:
        value = -math.expm1(-math.exp(min(-curve.z * math.log(max(scaled, 1e-300)), 10.0)))
    return curve.amplitude * value if is_hazard else -math.log1p(-curve.amplitude * value)


@helper()
def _state(last: int, last_here: int, occasion: int) -> int:
    """Return the state of behaviour, from the occasions of the last capture and the last here."""
    if last == _NEVER:
        return 0
    state = _JUST_CAUGHT if last == occasion - 1 else _MARKED
    return state + (last_here != _NEVER) + (last_here == occasion - 1)


@helper(allocates=True)
def _count(kind: int, effort: float, hazard: float, clock: float, rng: np.random.Generator) -> int:
    """Return the count at a detector at which the clock ran out."""
    if kind == COUNT:
        return 1 + rng.poisson(min(effort * hazard - clock, 1e6))
    count = 1
    if kind == TRIALS:
        for _ in range(int(effort) - int(clock / hazard) - 1):
            count += rng.standard_exponential() < hazard
    return count


@helper()
def _list_near(xy: Array, centre: Array, reach: float, near: Array, distances: Array) -> int:
    """List the detectors within reach of a centre, with their distances. Return their number."""
    n = 0
    for k in range(len(xy)):
        square = (xy[k, 0] - centre[0]) ** 2 + (xy[k, 1] - centre[1]) ** 2
        if square < reach * reach:
            near[n], distances[n] = k, math.sqrt(square)
            n += 1
    return n


@kernel(allocates=True)
def detections(
    kind: int,
    shape: int,
    is_hazard: bool,
    curves: Array,
    curve_index: Array,
    sites: Array,
    xy: Array,
    effort: Array,
    reach: float,
    centres: Array,
    strata: Array,
    must_be_detected: bool,
    rng: np.random.Generator,
) -> list[tuple[int, int, int, int]]:
    """List the animal, the occasion, the detector and the count of each detection.

    `curve_index` is by class of site, state and stratum. `sites` and `effort` are by occasion and
    detector. No detector acts beyond `reach`.
    """
    n_occasions, n_detectors = effort.shape
    found = [(0, 0, 0, 0) for _ in range(0)]
    near = np.empty(n_detectors, np.int64)
    distances, hazards = np.empty(n_detectors), np.empty(n_detectors)
    own_curves, last_here = np.empty(n_detectors, np.int64), np.empty(n_detectors, np.int64)
    for animal in range(len(centres)):
        n_near = _list_near(xy, centres[animal], reach, near, distances)
        own_curves[:n_near], last_here[:n_near] = -1, _NEVER
        clock = rng.standard_exponential()
        last = _NEVER
        # A first pass over the occasions, if any, only adds up an unmarked animal's hazard.
        unmarked_total = 0.0
        for step in range(-n_occasions if must_be_detected else 0, n_occasions):
            occasion = step % n_occasions
            if step == 0 and must_be_detected:
                clock = -math.log1p(rng.random() * math.expm1(-unmarked_total))
            total = 0.0
            for j in range(n_near):
                state = _state(last, last_here[j], occasion)
                curve = curve_index[sites[occasion, near[j]], state, strata[animal]]
                if curve != own_curves[j]:
                    own_curves[j] = curve
                    hazards[j] = _hazard(curves[curve], shape, is_hazard, distances[j])
                total += effort[occasion, near[j]] * hazards[j]
            if step < 0:
                unmarked_total += total
                continue
            if clock >= total:
                clock -= total
                continue
            last = occasion
            if kind == TRAP:  # The traps compete, so each wins by its share of the hazard.
                clock = rng.random() * total
            for j in range(n_near):
                rate = effort[occasion, near[j]] * hazards[j]
                if clock >= rate:
                    clock -= rate
                    continue
                count = _count(kind, effort[occasion, near[j]], hazards[j], clock, rng)
                found.append((animal, occasion, near[j], count))
                last_here[j] = occasion
                clock = rng.standard_exponential()
                if kind == TRAP:
                    break
    return found
