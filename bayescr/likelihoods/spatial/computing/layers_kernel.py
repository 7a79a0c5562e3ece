"""The hazard that a block's detectors put on every cell, and the animals that they detect.

    layer(x) = sum over sources of weight * hazard(distance from x to the source)
    detected = sum over cells of area * D(x) * (1 - exp(-sum over layers of load * layer(x)))

A source is evaluated only in the window that its curve reaches, so the time grows with the cells
near each detector. Nothing is kept of it: the way back computes it again, so memory grows only with
the layers. Where every weight is 1, a layer is -log of a product, which takes one log a cell.
"""

from bayescr.compiled import lanes
from bayescr.compiled.entry_points import unpack
from bayescr.compiled.jit import helper
from bayescr.compiled.lanes import WIDTH, filled, load, store
from bayescr.likelihoods.spatial.computing import curves_kernel as curves
from bayescr.likelihoods.spatial.computing.state_kernel import (
    D_LOG_DENSITY,
    DENSITY,
    DEPTH,
    DETECTED,
    FACTOR_X,
    FACTOR_Y,
    MISSED,
    SQUARE_X,
    SQUARE_Y,
    Record,
    State,
)
from bayescr.likelihoods.spatial.shapes_kernel import HALF_NORMAL

# A product keeps its precision if no amplitude is below the first, and the sum of the hazards at
# distance 0 is below the second.
_SMALLEST_AMPLITUDE, _LARGEST_HAZARD = 1e-5, 600.0
# What is done at each cell of a source's window.
_MULTIPLY, _ADD, _DIFFERENTIATE = range(3)


@helper(forceinline=True)
def n_packets(s: State, block: Record) -> int:
    """Return the number of packets in a block's mask."""
    lattice = s.lattices[block.lattice]
    return lattice.packets_stop - lattice.packets_start


@helper(forceinline=True)
def _visit_source(address: int, b: int, i: int, kind: int, action: int, is_single: bool) -> None:
    """Do something in each cell that a source reaches. `is_single` says that it has one load."""
    s = unpack(address, State)
    source = s.sources[i]
    lattice = s.lattices[s.blocks[b].lattice]
    curve = s.fitted[source.curve]
    amplitude, z = curve.amplitude, curve.z
    sigma = curve.sigma / lattice.spacing
    depth = s.limits[DEPTH] + max(curve.log_peak + source.log_effort, 0.0)
    window = curves.window_around(lattice, source.x, source.y, curves.reach(kind, sigma, z, depth))
    bottom, top, left, right = window
    curves.tabulate(s.axes, window, source.x, source.y, sigma, kind)

    is_hazard = s.is_hazard != 0
    squares, factors = s.axes[SQUARE_X], s.axes[FACTOR_X]
    columns = s.packet_columns[lattice.packets_start :]
    first_load = s.loads[source.loads_start]
    first_part, first_weight = first_load.layer * s.stride, first_load.weight
    start = source.loads_start + 1
    stop = start if is_single else source.loads_stop
    by_amplitude = by_sigma = by_z = filled(0.0)
    for row in range(bottom, top):
        square_y, factor_y = s.axes[SQUARE_Y, row], s.axes[FACTOR_Y, row]
        index = lattice.index + row * (lattice.width + 1)
        for packet in range(s.first_packets[index + left], s.first_packets[index + right]):
            column = columns[lanes.unsigned(packet)]
            square = load(squares, column) + square_y
            shape, _, d_sigma, d_z = curves.shape_at(
                kind, square, load(factors, column) * factor_y, z
            )
            value = shape * amplitude
            at = first_part + packet
            if action == _MULTIPLY:
                store(s.layers, at, load(s.layers, at) * (1.0 - value))
                for j in range(start, stop):
                    at = s.loads[j].layer * s.stride + packet
                    store(s.layers, at, load(s.layers, at) * (1.0 - value))
            elif action == _ADD:
                hazard = curves.hazard_of(value, is_hazard)
                store(s.layers, at, load(s.layers, at) + hazard * first_weight)
                for j in range(start, stop):
                    at = s.loads[j].layer * s.stride + packet
                    store(s.layers, at, load(s.layers, at) + hazard * s.loads[j].weight)
            else:
                adjoint = load(s.d_layers, at) * first_weight
                for j in range(start, stop):
                    at = s.loads[j].layer * s.stride + packet
                    adjoint += load(s.d_layers, at) * s.loads[j].weight
                adjoint *= curves.hazard_slope(value, is_hazard)
                by_amplitude += adjoint
                by_sigma += adjoint * d_sigma
                if kind != HALF_NORMAL:
                    by_z += adjoint * d_z
    if action == _DIFFERENTIATE:
        rows = s.curves[source.curve]
        s.d_eta[rows.amplitude_row] += lanes.total(by_amplitude) * curve.slope
        s.d_eta[rows.sigma_row] += lanes.total(by_sigma)
        s.d_eta[rows.z_row] += lanes.total(by_z)


@helper(forceinline=True)
def _visit_sources(address: int, b: int, action: int) -> None:
    """Visit each source of a block. The usual cases get loops of their own, without branches."""
    s = unpack(address, State)
    block = s.blocks[b]
    for i in range(block.sources_start, block.sources_stop):
        if s.shape != HALF_NORMAL:
            _visit_source(address, b, i, s.shape, action, False)
        elif s.sources[i].loads_stop - s.sources[i].loads_start == 1:
            _visit_source(address, b, i, HALF_NORMAL, action, True)
        else:
            _visit_source(address, b, i, HALF_NORMAL, action, False)


@helper(forceinline=True)
def _can_multiply(s: State, block: Record) -> bool:
    if s.is_hazard or not block.multiplies:
        return False
    highest = 0.0
    for i in range(block.sources_start, block.sources_stop):
        amplitude = s.fitted[s.sources[i].curve].amplitude
        if amplitude < _SMALLEST_AMPLITUDE:
            return False
        highest = max(highest, amplitude)
    # A layer has at most one source for each detector, and g / (1 - g) is above the hazard.
    return block.multiplies * highest / (1 - highest) < _LARGEST_HAZARD


@helper()
def fill_layers(address: int, b: int) -> None:
    """Compute a block's layers, and the saturation of those on whose occasions a trap held one."""
    s = unpack(address, State)
    block = s.blocks[b]
    n = n_packets(s, block)
    multiplies = _can_multiply(s, block)
    for layer in range(block.n_layers):
        for at in range(layer * s.stride, layer * s.stride + n):
            store(s.layers, at, filled(1.0 if multiplies else 0.0))
    if multiplies:
        _visit_sources(address, b, _MULTIPLY)
        for layer in range(block.n_layers):
            for at in range(layer * s.stride, layer * s.stride + n):
                store(s.layers, at, 0.0 - lanes.log(load(s.layers, at)))
    else:
        _visit_sources(address, b, _ADD)
    for j in range(block.holds_stop - block.holds_start):
        held = s.holds[block.holds_start + j] * s.stride
        own = (block.n_layers + j) * s.stride
        for packet in range(n):
            store(s.layers, own + packet, curves.saturation(load(s.layers, held + packet))[0])


@helper()
def differentiate_layers(address: int, b: int) -> None:
    """Carry the gradient back from a block's layers to the linear predictors."""
    s = unpack(address, State)
    block = s.blocks[b]
    for j in range(block.holds_stop - block.holds_start):
        held = s.holds[block.holds_start + j] * s.stride
        own = (block.n_layers + j) * s.stride
        for packet in range(n_packets(s, block)):
            slope = curves.saturation(load(s.layers, held + packet))[1]
            adjoint = load(s.d_layers, held + packet) + load(s.d_layers, own + packet) * slope
            store(s.d_layers, held + packet, adjoint)
    _visit_sources(address, b, _DIFFERENTIATE)


@helper()
def expected_detected(address: int, b: int) -> float:
    """Return the number of a block's animals that are detected, and keep it by stratum and cell."""
    s = unpack(address, State)
    block = s.blocks[b]
    expected = 0.0
    for m in range(block.strata_start, block.strata_stop):
        stratum = s.strata[m]
        part = (m - block.strata_start) * s.stride
        total = filled(0.0)
        for packet in range(n_packets(s, block)):
            hazard = filled(0.0)
            for j in range(stratum.loads_start, stratum.loads_stop):
                hazard += load(s.layers, s.loads[j].layer * s.stride + packet) * s.loads[j].weight
            missed, rise = lanes.exp_and_expm1(lanes.larger(0.0 - hazard, -100.0))
            density = load(s.cell_work[DENSITY], part + packet)
            store(s.cell_work[MISSED], part + packet, density * missed)
            store(s.cell_work[DETECTED], part + packet, 0.0 - density * rise)
            total -= density * rise
        s.stratum_detected[m] = lanes.total(total)
        expected += s.stratum_detected[m]
    return expected


@helper()
def start_gradient(address: int, b: int, weight: float) -> None:
    """Set the gradient in a block's layers and densities to that of `expected_detected`."""
    s = unpack(address, State)
    block = s.blocks[b]
    n = n_packets(s, block)
    for layer in range(block.n_layers + block.holds_stop - block.holds_start):
        for cell in range(layer * s.stride * WIDTH, (layer * s.stride + n) * WIDTH):
            s.d_layers[lanes.unsigned(cell)] = 0.0
    for m in range(block.strata_start, block.strata_stop):
        stratum = s.strata[m]
        part = (m - block.strata_start) * s.stride
        for at in range(part, part + n):
            store(s.cell_work[D_LOG_DENSITY], at, load(s.cell_work[DETECTED], at) * weight)
        for j in range(stratum.loads_start, stratum.loads_stop):
            own = s.loads[j].layer * s.stride
            factor = weight * s.loads[j].weight
            for packet in range(n):
                change = load(s.cell_work[MISSED], part + packet) * factor
                store(s.d_layers, own + packet, load(s.d_layers, own + packet) + change)
