"""The spatial log-likelihood and its gradient.

For a block whose animals have the likelihoods L_i, and in which A animals are expected to be
detected (Borchers and Efford 2008),

    full          sum of log L_i  -  A
    conditional   sum of log L_i  -  n log A,    at a density of 1

The units' and the blocks' weights stand for their counts, and for 1 or n.
"""

import math

from bayescr.compiled.entry_points import FORWARD, entry_point, unpack
from bayescr.compiled.jit import helper
from bayescr.compiled.lanes import WIDTH, unsigned
from bayescr.likelihoods.spatial.computing import layers_kernel as layers
from bayescr.likelihoods.spatial.computing.animals_kernel import unit_log_likelihood
from bayescr.likelihoods.spatial.computing.state_kernel import (
    CONDITIONAL,
    D_LOG_DENSITY,
    DENSITY,
    FIRST_BLOCK,
    LAST_BLOCK,
    LOG_DENSITY,
    WITH_ANIMALS,
    WITH_GRADIENT,
    State,
)

# Beyond this size of a linear predictor of detection, the likelihood is taken to be 0.
_LARGEST = 60.0
# Beyond this hazard, the sums and differences of hazards would lose their digits.
_LARGEST_LOG_HAZARD = 16.0
_LARGEST_CHANCE = 1 - 1e-12


@helper()
def _fit_curves(address: int) -> bool:
    """Compute the linear predictors and the curves. Say whether they have a likelihood."""
    s = unpack(address, State)
    for row in range(len(s.eta)):
        eta = s.offset[row]
        for j in range(s.row_starts[row], s.row_starts[row + 1]):
            eta += s.entries[unsigned(j)] * s.values[unsigned(s.columns[unsigned(j)])]
        s.eta[row] = eta
        s.d_eta[row] = 0.0
    for c in range(len(s.curves)):
        rows, curve = s.curves[c], s.fitted[c]
        eta, log_sigma, log_z = s.eta[rows.amplitude_row], s.eta[rows.sigma_row], s.eta[rows.z_row]
        if not (abs(eta) < _LARGEST and abs(log_sigma) < _LARGEST and abs(log_z) < _LARGEST):
            return False
        curve.sigma = math.exp(log_sigma)
        curve.z = math.exp(log_z)
        if s.is_hazard:
            if eta > _LARGEST_LOG_HAZARD:
                return False
            curve.amplitude = math.exp(eta)
            curve.log_amplitude = curve.log_peak = eta
            curve.slope = 1.0
        else:
            curve.amplitude = min(1 / (1 + math.exp(-eta)), _LARGEST_CHANCE)
            curve.log_amplitude = math.log(curve.amplitude)
            curve.log_peak = math.log(-math.log1p(-curve.amplitude))
            curve.slope = 1 / (1 + math.exp(eta))
    return True


@helper()
def _fit_population(address: int) -> bool:
    """Compute the densities with their logs, and the shares. Say whether they are valid."""
    s = unpack(address, State)
    for row in range(s.n_density_rows):
        eta = s.eta[row]
        if s.is_density_linear:
            if not 0 < eta < 1e100:
                return False
            s.densities[0, row], s.densities[1, row] = eta, math.log(eta)
        else:
            if not eta < 230:
                return False
            s.densities[0, row], s.densities[1, row] = math.exp(max(eta, -300.0)), eta
    for i in range(len(s.share_sets)):
        start, stop = s.share_sets[i, 0], s.share_sets[i, 1]
        highest = -math.inf
        for j in range(start, stop):
            highest = max(highest, s.eta[s.share_rows[j]])
        total = 0.0
        for j in range(start, stop):
            total += math.exp(s.eta[s.share_rows[j]] - highest)
        for j in range(start, stop):
            s.log_shares[j] = s.eta[s.share_rows[j]] - highest - math.log(total)
            s.d_log_shares[j] = 0.0
    return True


@helper()
def _fill_densities(address: int, b: int) -> None:
    """Write the number of animals that each stratum has in each cell, and its log."""
    s = unpack(address, State)
    block = s.blocks[b]
    first = s.lattices[block.lattice].packets_start * WIDTH
    areas, log_areas = s.areas[first:], s.log_areas[first:]
    for m in range(block.strata_start, block.strata_stop):
        stratum = s.strata[m]
        log_share = stratum.log_weight
        for j in range(stratum.shares_start, stratum.shares_stop):
            log_share += s.log_shares[s.stratum_shares[j]]
        share = math.exp(log_share)
        part = (m - block.strata_start) * s.stride * WIDTH
        numbers, logs = s.cell_work[DENSITY, part:], s.cell_work[LOG_DENSITY, part:]
        rows = s.density_rows[stratum.density_rows :]
        highest = -math.inf
        for cell in range(layers.n_packets(s, block) * WIDTH):
            row = unsigned(rows[cell])
            numbers[cell] = s.densities[0, row] * areas[cell] * share
            logs[cell] = s.densities[1, row] + log_areas[cell] + log_share
            highest = max(highest, logs[cell])
        s.highest_density[m - block.strata_start] = highest


@helper()
def _differentiate_densities(address: int, b: int) -> None:
    """Carry the gradient back from the cells' log densities to the rows of D, and the shares."""
    s = unpack(address, State)
    block = s.blocks[b]
    for m in range(block.strata_start, block.strata_stop):
        stratum = s.strata[m]
        adjoints = s.cell_work[D_LOG_DENSITY, (m - block.strata_start) * s.stride * WIDTH :]
        rows = s.density_rows[stratum.density_rows :]
        # Neighbouring cells often have the same row, so a run of them is added up first.
        total = of_run = 0.0
        row = rows[0]
        for cell in range(layers.n_packets(s, block) * WIDTH):
            if rows[cell] != row:
                s.d_eta[unsigned(row)] += of_run
                total += of_run
                row = rows[cell]
                of_run = 0.0
            of_run += adjoints[cell]
        s.d_eta[row] += of_run
        for j in range(stratum.shares_start, stratum.shares_stop):
            s.d_log_shares[s.stratum_shares[j]] += total + of_run


@helper()
def _finish_gradient(address: int) -> None:
    """Carry the gradient back from the shares and the linear predictors to the values."""
    s = unpack(address, State)
    for i in range(len(s.share_sets)):
        start, stop = s.share_sets[i, 0], s.share_sets[i, 1]
        total = 0.0
        for j in range(start, stop):
            total += s.d_log_shares[j]
        for j in range(start, stop):
            s.d_eta[s.share_rows[j]] += s.d_log_shares[j] - total * math.exp(s.log_shares[j])
    if s.is_density_linear:
        for row in range(s.n_density_rows):
            s.d_eta[row] /= s.eta[row]
    for i in range(len(s.gradient)):
        s.gradient[i] = 0.0
    for row in range(len(s.eta)):
        for j in range(s.row_starts[row], s.row_starts[row + 1]):
            s.gradient[unsigned(s.columns[unsigned(j)])] += s.entries[unsigned(j)] * s.d_eta[row]


@entry_point()
def evaluate(address: int, task: int) -> float:
    """Return the weighted log-likelihood of some blocks, and do what else the switches ask."""
    if task != FORWARD:  # The gradient came with the value.
        return 0.0
    s = unpack(address, State)
    if not (_fit_curves(address) and _fit_population(address)):
        return -math.inf
    with_gradient = s.switches[WITH_GRADIENT]
    total = 0.0
    for b in range(s.switches[FIRST_BLOCK], s.switches[LAST_BLOCK]):
        _fill_densities(address, b)
        layers.fill_layers(address, b)
        expected = layers.expected_detected(address, b)
        weight = s.block_weights[b]
        if s.switches[CONDITIONAL]:
            total -= weight * math.log(expected)
            weight /= expected
        else:
            total -= weight * expected
        if with_gradient:
            layers.start_gradient(address, b, -weight)
        if s.switches[WITH_ANIMALS]:
            for u in range(s.blocks[b].units_start, s.blocks[b].units_stop):
                s.unit_logs[u] = unit_log_likelihood(address, b, u)
                total += s.unit_weights[u] * s.unit_logs[u]
        if with_gradient:
            layers.differentiate_layers(address, b)
            _differentiate_densities(address, b)
    if with_gradient:
        _finish_gradient(address)
    return total if math.isfinite(total) else -math.inf
