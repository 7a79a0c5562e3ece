"""The likelihood of one animal's history, summed over the cells in which its centre may be.

    L = sum over copies and cells x of area * D(x) * P(x)
    log P(x) = sum over detections of log(effort * hazard(x)) - total hazard(x) + saturations

The total hazard is a sum of layers, corrected at the detectors to which the animal responds. Each
detection by a detector that records only presence adds the `saturation` of that detector's hazard,
and each capture in a trap adds that of the hazard of all the traps on its occasion.

P(x) is below the product of the hazards of the detections. The window holds every cell in which
that bound comes within exp(-depth) of the best cell, so it shrinks as the detections grow.
"""

import math

from bayescr.compiled import lanes
from bayescr.compiled.entry_points import unpack
from bayescr.compiled.jit import helper
from bayescr.compiled.lanes import filled, load, store, unsigned
from bayescr.likelihoods.spatial.computing import curves_kernel as curves
from bayescr.likelihoods.spatial.computing.state_kernel import (
    BY_SIGMA,
    BY_Z,
    D_LOG_DENSITY,
    DEGREE,
    DEPTH,
    FACTOR_X,
    FACTOR_Y,
    HAZARD,
    HAZARD_SLOPE,
    IS_ROUGH,
    LOG_DENSITY,
    PER_CONTACT,
    SLACK,
    SLOPE,
    SQUARE_X,
    SQUARE_Y,
    WITH_GRADIENT,
    Record,
    State,
)
from bayescr.likelihoods.spatial.shapes_kernel import EXPONENTIAL, HALF_NORMAL, HAZARD_RATE

# A window is made again if it falls short of the depth by more than this.
_LENIENCE = 2.0
# A cell this far below the best, in logs, counts as if it were no lower.
_FLOOR = -80.0


@helper(forceinline=True)
def _bound(s: State, copy: Record, spacing: float) -> tuple[float, float, float, float, float]:
    """Describe the bound on log P: its centre, its peak, its steepness, and an allowance.

    The allowance is, for the exponential, about how far the bound's peak is above the true one; and
    for the hazard-rate, the distance at which the bound begins to fall.
    """
    x = y = steepness = peak = 0.0
    for j in range(copy.contacts_start, copy.contacts_stop):
        contact = s.contacts[j]
        curve = s.fitted[contact.curve]
        inverse = spacing / curve.sigma
        weight = contact.count * (inverse * inverse if s.shape == HALF_NORMAL else inverse)
        if s.shape == HAZARD_RATE:
            weight = contact.count * curve.z
        x += weight * contact.x
        y += weight * contact.y
        steepness += weight
        peak += contact.count * (curve.log_peak - curve.log_amplitude)
    x /= steepness
    y /= steepness
    allowance = 0.0
    for j in range(copy.contacts_start, copy.contacts_stop):
        contact = s.contacts[j]
        sigma = s.fitted[contact.curve].sigma / spacing
        square = (contact.x - x) ** 2 + (contact.y - y) ** 2
        if s.shape == HALF_NORMAL:
            peak -= 0.5 * contact.count * square / (sigma * sigma)
        elif s.shape == EXPONENTIAL:
            allowance += contact.count * math.sqrt(square) / sigma
        else:
            allowance = max(allowance, math.sqrt(square) + sigma)
    return x, y, peak, steepness, allowance


@helper(forceinline=True)
def _radius(kind: int, steepness: float, allowance: float, depth: float) -> float:
    """Return the distance from its centre at which the bound has fallen by `depth`."""
    if kind == HALF_NORMAL:
        return math.sqrt(2 * depth / steepness)
    if kind == EXPONENTIAL:
        return (depth + 3.0) / steepness
    return curves.reach(kind, allowance, steepness, depth)


@helper(forceinline=True)
def _list_window(s: State, lattice: Record, x: float, y: float, radius: float, at: int) -> int:
    """List the number, the row and the column of each packet in a circle. Return their number."""
    bottom, top = curves.span(y, radius, lattice.height)
    columns = s.packet_columns[lattice.packets_start :]
    size = 0
    for row in range(bottom, top):
        chord = math.sqrt(max(radius * radius - (row - y) ** 2, 0.0))
        _, _, left, right = curves.window_around(lattice, x, y, chord)
        index = lattice.index + row * (lattice.width + 1)
        for packet in range(s.first_packets[index + left], s.first_packets[index + right]):
            s.window[unsigned(at + 3 * size)] = packet
            s.window[unsigned(at + 3 * size + 1)] = row
            s.window[unsigned(at + 3 * size + 2)] = columns[unsigned(packet)]
            size += 1
    return size


@helper(forceinline=True)
def _add_contact(
    s: State, contact: Record, kind: int, done: Record, own: int, is_held: bool
) -> None:
    """Add a contact to log P, and keep its slopes in the pool from `own` on."""
    curve = s.fitted[contact.curve]
    amplitude, z = curve.amplitude, curve.z
    count, effort, exposure = contact.count, contact.effort, contact.exposure
    is_hazard = s.is_hazard != 0
    saturates = s.saturates != 0 and count > 0
    # The odds of g are g exp(h), and so need no further log.
    by_odds = saturates and not is_hazard and effort == 1.0
    n, logs = done.size, done.pool
    listed = s.window[done.window :]
    for i in range(n):
        row, column = unsigned(listed[unsigned(3 * i + 1)]), listed[unsigned(3 * i + 2)]
        square = load(s.axes[SQUARE_X], column) + s.axes[SQUARE_Y, row]
        product = load(s.axes[FACTOR_X], column) * s.axes[FACTOR_Y, row]
        shape, log_shape, d_sigma, d_z = curves.shape_at(kind, square, product, z)
        value = shape * amplitude
        hazard = curves.hazard_of(value, is_hazard)
        hazard_slope = curves.hazard_slope(value, is_hazard)
        log, slope = log_shape, filled(1.0)
        if by_odds:
            log += hazard
            slope += hazard_slope
        else:
            if count > 0 and not is_hazard:
                log += lanes.log(hazard / value)
                slope = hazard_slope / hazard
            if saturates:
                saturation, saturation_slope = curves.saturation(hazard * effort)
                log += saturation
                slope += saturation_slope * hazard_slope * effort
        store(s.pool, logs + i, load(s.pool, logs + i) + log * count - hazard * exposure)
        store(s.pool, own + SLOPE * n + i, slope * count - hazard_slope * exposure)
        store(s.pool, own + BY_SIGMA * n + i, d_sigma)
        if kind == HAZARD_RATE:
            store(s.pool, own + BY_Z * n + i, d_z)
        if is_held:
            store(s.pool, own + HAZARD * n + i, hazard)
            store(s.pool, own + HAZARD_SLOPE * n + i, hazard_slope)


@helper(forceinline=True)
def _add_series(s: State, j: int, kind: int, done: Record, own: int) -> None:
    """Do as `_add_contact` does, by the contact's power series."""
    contact, series = s.contacts[j], s.series[j]
    curve = s.fitted[contact.curve]
    amplitude, z, count = curve.amplitude, curve.z, contact.count
    n, logs = done.size, done.pool
    listed = s.window[done.window :]
    for i in range(n):
        row, column = unsigned(listed[unsigned(3 * i + 1)]), listed[unsigned(3 * i + 2)]
        square = load(s.axes[SQUARE_X], column) + s.axes[SQUARE_Y, row]
        product = load(s.axes[FACTOR_X], column) * s.axes[FACTOR_Y, row]
        shape, log_shape, d_sigma, d_z = curves.shape_at(kind, square, product, z)
        value = shape * amplitude
        # Horner's rule gives the series over a, and its derivative.
        total, derivative = filled(series[DEGREE - 1]), filled(0.0)
        for power in range(DEGREE - 2, -1, -1):
            derivative = derivative * value + total
            total = total * value + series[power]
        store(s.pool, logs + i, load(s.pool, logs + i) + log_shape * count + total * value)
        store(s.pool, own + SLOPE * n + i, (derivative * value + total) * value + count)
        store(s.pool, own + BY_SIGMA * n + i, d_sigma)
        if kind == HAZARD_RATE:
            store(s.pool, own + BY_Z * n + i, d_z)


@helper(forceinline=True)
def _part_of_contact(done: Record, contact: int) -> int:
    """Return where a copy's contact starts in the pool. Its holdings follow the last one."""
    return done.pool + (1 + PER_CONTACT * contact) * done.size


@helper(forceinline=True)
def _add_holding(s: State, holding: Record, done: Record, own: int) -> None:
    """Add the saturation of a hazard that is corrected at some contacts, and keep its slope."""
    n = done.size
    for i in range(n):
        hazard = load(s.layers, holding.layer * s.stride + s.window[done.window + 3 * i])
        for j in range(holding.loads_start, holding.loads_stop):
            part = _part_of_contact(done, s.loads[j].layer)
            hazard += load(s.pool, part + HAZARD * n + i) * s.loads[j].weight
        saturation, slope = curves.saturation(hazard)
        store(s.pool, done.pool + i, load(s.pool, done.pool + i) + saturation * holding.count)
        slope *= holding.count
        store(s.pool, own + i, slope)
        for j in range(holding.loads_start, holding.loads_stop):
            part = _part_of_contact(done, s.loads[j].layer)
            change = slope * load(s.pool, part + HAZARD_SLOPE * n + i) * s.loads[j].weight
            store(s.pool, part + SLOPE * n + i, load(s.pool, part + SLOPE * n + i) + change)


@helper()
def _fill_window(address: int, b: int, c: int, k: int, x: float, y: float, radius: float) -> float:
    """Write log(area D P) in a window of copy `c`, the `k`th of its unit. Return the highest."""
    s = unpack(address, State)
    block, copy, done = s.blocks[b], s.copies[c], s.evaluated[k]
    lattice = s.lattices[block.lattice]
    window = curves.window_around(lattice, x, y, radius)
    n = done.size = _list_window(s, lattice, x, y, radius, done.window)
    listed = s.window[done.window :]
    logs = done.pool
    part = (copy.stratum - block.strata_start) * s.stride
    for i in range(n):
        store(s.pool, logs + i, load(s.cell_work[LOG_DENSITY], part + listed[unsigned(3 * i)]))
    for j in range(copy.loads_start, copy.loads_stop):
        part, weight = s.loads[j].layer * s.stride, s.loads[j].weight
        for i in range(n):
            change = load(s.layers, part + listed[unsigned(3 * i)]) * weight
            store(s.pool, logs + i, load(s.pool, logs + i) + change)

    n_contacts = copy.contacts_stop - copy.contacts_start
    is_held = copy.holdings_stop > copy.holdings_start
    for j in range(copy.contacts_start, copy.contacts_stop):
        contact = s.contacts[j]
        curve = s.fitted[contact.curve]
        curves.tabulate(
            s.axes, window, contact.x, contact.y, curve.sigma / lattice.spacing, s.shape
        )
        own = _part_of_contact(done, j - copy.contacts_start)
        # The half-normal gets loops of its own, without branches.
        if is_held or not s.limits[IS_ROUGH] or curve.amplitude > s.series_limits[j]:
            if s.shape == HALF_NORMAL:
                _add_contact(s, contact, HALF_NORMAL, done, own, is_held)
            else:
                _add_contact(s, contact, s.shape, done, own, is_held)
        elif s.shape == HALF_NORMAL:
            _add_series(s, j, HALF_NORMAL, done, own)
        else:
            _add_series(s, j, s.shape, done, own)
    for j in range(copy.holdings_stop - copy.holdings_start):
        own = _part_of_contact(done, n_contacts) + j * n
        _add_holding(s, s.holdings[copy.holdings_start + j], done, own)

    highest = filled(-1e300)
    for i in range(n):
        highest = lanes.larger(highest, load(s.pool, logs + i))
    return lanes.highest(highest)


@helper(forceinline=True)
def _sum_copy(address: int, b: int, c: int, k: int) -> None:
    """Sum a copy over its window. The pool is left with each cell's weight beside the best."""
    s = unpack(address, State)
    block, copy, done = s.blocks[b], s.copies[c], s.evaluated[k]
    x, y, peak, steepness, allowance = _bound(s, copy, s.lattices[block.lattice].spacing)
    peak += s.highest_density[copy.stratum - block.strata_start]
    depth = s.limits[DEPTH] + s.limits[SLACK]
    if s.shape == EXPONENTIAL:
        depth += allowance
    best = 0.0
    for _ in range(2):
        best = _fill_window(address, b, c, k, x, y, _radius(s.shape, steepness, allowance, depth))
        needed = s.limits[DEPTH] + peak - best
        if needed < depth + _LENIENCE:
            break
        depth = needed
    total = filled(0.0)
    for at in range(done.pool, done.pool + done.size):
        weight = lanes.exp(lanes.larger(load(s.pool, at) - best, _FLOOR))
        store(s.pool, at, weight)
        total += weight
    for j in range(copy.contacts_start, copy.contacts_stop):
        best += s.contacts[j].count * s.fitted[s.contacts[j].curve].log_amplitude
    done.peak = best
    done.total = lanes.total(total)


@helper()
def _differentiate_copy(address: int, b: int, c: int, k: int, factor: float) -> None:
    """Add to the gradient, where `factor` times a cell's weight is the slope in its log P."""
    s = unpack(address, State)
    block, copy, done = s.blocks[b], s.copies[c], s.evaluated[k]
    n, weights = done.size, done.pool
    listed = s.window[done.window :]
    part = (copy.stratum - block.strata_start) * s.stride
    d_density = s.cell_work[D_LOG_DENSITY]
    for i in range(n):
        at = part + listed[unsigned(3 * i)]
        store(d_density, at, load(d_density, at) + load(s.pool, weights + i) * factor)
    for j in range(copy.loads_start, copy.loads_stop):
        part, weight = s.loads[j].layer * s.stride, s.loads[j].weight * factor
        for i in range(n):
            at = part + listed[unsigned(3 * i)]
            store(s.d_layers, at, load(s.d_layers, at) + load(s.pool, weights + i) * weight)

    n_contacts = copy.contacts_stop - copy.contacts_start
    for j in range(copy.holdings_stop - copy.holdings_start):
        own = _part_of_contact(done, n_contacts) + j * n
        part = s.holdings[copy.holdings_start + j].layer * s.stride
        for i in range(n):
            at = part + listed[unsigned(3 * i)]
            change = load(s.pool, weights + i) * load(s.pool, own + i) * factor
            store(s.d_layers, at, load(s.d_layers, at) + change)
    for j in range(n_contacts):
        own = _part_of_contact(done, j)
        by_amplitude = by_sigma = by_z = filled(0.0)
        for i in range(n):
            adjoint = load(s.pool, weights + i) * load(s.pool, own + SLOPE * n + i)
            by_amplitude += adjoint
            by_sigma += adjoint * load(s.pool, own + BY_SIGMA * n + i)
            if s.shape == HAZARD_RATE:
                by_z += adjoint * load(s.pool, own + BY_Z * n + i)
        curve = s.contacts[copy.contacts_start + j].curve
        rows = s.curves[curve]
        s.d_eta[rows.amplitude_row] += factor * lanes.total(by_amplitude) * s.fitted[curve].slope
        s.d_eta[rows.sigma_row] += factor * lanes.total(by_sigma)
        s.d_eta[rows.z_row] += factor * lanes.total(by_z)


@helper(forceinline=True)
def _add_means(s: State, block: Record, u: int, done: Record, factor: float) -> None:
    """Add a copy's part of the mean of each probe over its unit's centre."""
    first = s.lattices[block.lattice].packets_start
    for j in range(len(s.probes)):
        total = filled(0.0)
        for i in range(done.size):
            probe = load(s.probes[j], first + s.window[done.window + 3 * i])
            total += probe * load(s.pool, done.pool + i)
        s.unit_means[u, j] += factor * lanes.total(total)


@helper()
def unit_log_likelihood(address: int, b: int, u: int) -> float:
    """Return the log of L for one unit, and add its weighted gradient if that is wanted."""
    s = unpack(address, State)
    unit = s.units[u]
    n_copies = unit.copies_stop - unit.copies_start
    pool = window = 0
    peak = -math.inf
    for k in range(n_copies):
        copy, done = s.copies[unit.copies_start + k], s.evaluated[k]
        done.pool, done.window = pool, window
        _sum_copy(address, b, unit.copies_start + k, k)
        pool = _part_of_contact(done, copy.contacts_stop - copy.contacts_start)
        pool += (copy.holdings_stop - copy.holdings_start) * done.size
        window += 3 * done.size
        peak = max(peak, done.peak)
    total = 0.0
    for k in range(n_copies):
        total += math.exp(s.evaluated[k].peak - peak) * s.evaluated[k].total
    for j in range(len(s.probes)):
        s.unit_means[u, j] = 0.0
    for k in range(n_copies):
        done = s.evaluated[k]
        factor = math.exp(done.peak - peak) / total
        s.copy_shares[unit.copies_start + k] = factor * done.total
        _add_means(s, s.blocks[b], u, done, factor)
        if s.switches[WITH_GRADIENT] and factor > 1e-100:
            _differentiate_copy(address, b, unit.copies_start + k, k, factor * s.unit_weights[u])
    return unit.constant + peak + math.log(total)
