"""The tables that the spatial kernel reads, and the space in which it works.

The cells of a mask lie on a lattice, and lengths are in its spacings. A *packet* is four cells side
by side, of which some may be off the mask. Packets are numbered row by row, so that those of one
row of a window are a run.

    block     the animals of one session that agree in the covariates on which the model conditions
    stratum   one class of a block's population, with its own density and curves
    curve     one combination of the rows of g0, sigma and z
    source    one detector under one curve, which adds a weighted hazard to some layers
    layer     a hazard in every cell, summed over detectors: that of one occasion, or of several
    unit      the animals of a block that have the same history
    copy      a unit in one of the strata in which it may be
    contact   a detector under a curve, at which a copy was detected or has a hazard of its own
    holding   some occasions on which a trap held a copy whose hazard differs from their layer's

A field such as ``sources`` gives the start and the stop of a record's run in that table.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types

from bayescr._typing import Array
from bayescr.compiled.entry_points import Integer, Matrix, Table, Vector, records

# One row of a table. Numba reads its fields as attributes.
Record = Any


def _record(integers: str = "", runs: str = "", floats: str = "") -> np.dtype:
    fields: list[tuple] = [(name, np.int64) for name in integers.split()]
    for name in runs.split():
        fields += [(f"{name}_start", np.int64), (f"{name}_stop", np.int64)]
    fields += [(name, np.float64) for name in floats.split()]
    return np.dtype(fields)


# `index` is where the lattice's table of `first_packets` starts, which has `width` + 1 columns.
LATTICE = _record("height width index", "packets", "spacing")
# If every load of its sources is 1, a block `multiplies` at most so many factors into a layer.
BLOCK = _record("lattice n_layers multiplies", "strata sources units holds")
# `density_rows` is where the rows of D of its cells start. Its `loads` are its never-caught hazard.
STRATUM = _record("density_rows", "shares loads", "log_weight")
CURVE = _record("amplitude_row sigma_row z_row")
# `slope` is that of the log amplitude in its linear predictor, and `peak` the hazard at distance 0.
FITTED_CURVE = _record(floats="amplitude log_amplitude slope sigma z log_peak")
SOURCE = _record("curve", "loads", "x y log_effort")
LOAD = _record("layer", floats="weight")
UNIT = _record(runs="copies", floats="constant")
COPY = _record("stratum", "loads contacts holdings")
# `exposure` is the effort at which this hazard is added to that of the copy's layers.
CONTACT = _record("curve", floats="x y count effort exposure")
# A holding's `loads` have the positions of contacts within the copy, in place of layers.
HOLDING = _record("layer", "loads", "count")
# Where a copy's window is in the `pool` and in `window`, and what its cells sum to.
EVALUATED = _record("pool window size", floats="peak total")

Numbers = Annotated[Array, types.int64[::1]]
Compact = Annotated[Array, types.int32[::1]]

# The powers of its curve in a contact's series.
DEGREE = 8
# The switches of one evaluation.
FIRST_BLOCK, LAST_BLOCK, WITH_ANIMALS, WITH_GRADIENT, CONDITIONAL = range(5)
# The numbers that set the accuracy: the windows' depth, their first margin, and if series serve.
DEPTH, SLACK, IS_ROUGH = range(3)
# The rows of `cell_work`, each of which has a part for every stratum of a block.
LOG_DENSITY, DENSITY, D_LOG_DENSITY, DETECTED, MISSED = range(5)
# The rows of `axes`: squared distances in sigmas, and their Gaussian factors, along x and y.
SQUARE_X, FACTOR_X, SQUARE_Y, FACTOR_Y = range(4)
# What the `pool` holds for each contact of a copy.
SLOPE, BY_SIGMA, BY_Z, HAZARD, HAZARD_SLOPE, PER_CONTACT = range(6)


class State(NamedTuple):
    """All that one thread's evaluation reads and writes."""

    # The model.
    shape: Integer
    is_hazard: Integer
    saturates: Integer
    is_density_linear: Integer
    n_density_rows: Integer
    # The linear predictors are offset + matrix @ values, for a matrix in compressed rows.
    offset: Vector
    row_starts: Numbers
    columns: Numbers
    entries: Vector
    curves: Annotated[Array, records(CURVE)]
    # The row of each share's log weight, and the start and stop of each set that sums to 1.
    share_rows: Numbers
    share_sets: Table
    stratum_shares: Numbers
    # The data.
    blocks: Annotated[Array, records(BLOCK)]
    strata: Annotated[Array, records(STRATUM)]
    sources: Annotated[Array, records(SOURCE)]
    loads: Annotated[Array, records(LOAD)]
    units: Annotated[Array, records(UNIT)]
    copies: Annotated[Array, records(COPY)]
    contacts: Annotated[Array, records(CONTACT)]
    series: Matrix
    series_limits: Vector
    holdings: Annotated[Array, records(HOLDING)]
    # The layers on whose occasions a trap held an animal. Each has a further layer after the rest.
    holds: Numbers
    # The masks.
    lattices: Annotated[Array, records(LATTICE)]
    first_packets: Compact
    packet_columns: Compact
    areas: Vector
    log_areas: Vector
    density_rows: Compact
    # Functions of the cells, whose means over each unit's centre are wanted.
    probes: Matrix
    # The request.
    switches: Numbers
    limits: Vector
    values: Vector
    unit_weights: Vector
    block_weights: Vector
    # The results.
    gradient: Vector
    unit_logs: Vector
    unit_means: Matrix
    copy_shares: Vector
    stratum_detected: Vector
    # The working space. `stride` is the number of packets in a layer, or in a stratum's part.
    stride: Integer
    eta: Vector
    d_eta: Vector
    densities: Matrix
    fitted: Annotated[Array, records(FITTED_CURVE)]
    log_shares: Vector
    d_log_shares: Vector
    highest_density: Vector
    layers: Vector
    d_layers: Vector
    cell_work: Matrix
    axes: Matrix
    pool: Vector
    window: Compact
    evaluated: Annotated[Array, records(EVALUATED)]
