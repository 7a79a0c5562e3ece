"""Build m-arrays and recovery matrices: from tables of counts, MARK's blocks or LDLD histories."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.data import base, cells
from bayescr.data.base import Clock
from bayescr.data.counts import MArray, Recoveries
from bayescr.data.encounters import Encounters
from bayescr.data.histories import CaptureHistories
from bayescr.data.pooling import totals
from bayescr.errors import DataError, quoted
from bayescr.findings.record import Argument, Remedy, Wording
from bayescr.io.arguments.options import Options
from bayescr.io.building.covariates import with_initial_age
from bayescr.io.layout.column_types import ColumnReader
from bayescr.io.layout.matrices import aligned_rows, matrix_groups
from bayescr.io.layout.table import Layout, Table
from bayescr.io.values.spreadsheet import text_or_missing


def read_matrix(layout: Layout, options: Options) -> MArray | Recoveries:
    """Read one table of counts, or several stacked with columns that name their groups."""
    body = aligned_rows(layout)
    values = ColumnReader(layout.table, options)
    rows, groups = matrix_groups(layout, options)
    position = np.argsort(rows.ravel()) % rows.shape[1]
    columns = []
    for j, name in enumerate(layout.with_role("occasion")):
        column = body[name].rename(f"column {name}")
        # Only the cells before a row's own column may be blank.
        columns.append(
            values.counts(column.mask((j < position) & text_or_missing(column).isna(), "0"))
        )
    counts = np.column_stack(columns)
    totals = {
        layout.roles[name]: values.counts(body[name])
        for name in layout.with_role("released", "never", "total")
    }
    released = _released(body, counts.sum(axis=1), totals)
    build = MArray if layout.form == "marray" else Recoveries
    grouped = groups.shape[1] > 0
    return build(
        counts[rows] if grouped else counts,
        released[rows] if grouped else pd.Series(released, body.index),
        groups=with_initial_age(groups, options) if grouped else None,
        **layout.clock,
    )


def _released(table: pd.DataFrame, seen: Array, totals: dict[str, Array]) -> Array:
    """Return the numbers released, having checked the table's totals against its counts."""
    released = totals["released"] if "released" in totals else seen + totals["never"]
    for what, implied in (("never", released - seen), ("total", seen)):
        differs = totals.get(what, implied) != implied
        if differs.any():
            row = int(differs.argmax())
            raise DataError(
                f"the {what} column has {totals[what][row]}, but the other cells give "
                f"{implied[row]}. Correct the row.",
                code="inconsistent-counts",
                place=cells.place_in(table)(row),
            )
    return released


@dataclass(frozen=True)
class RecoveryCounts:
    """Recoveries and releases by group, as `Recoveries` takes them."""

    counts: Array
    released: Array
    groups: pd.DataFrame | None

    @classmethod
    def of(
        cls, traits: pd.DataFrame, first: Array, last: Array, count: Array, years: int
    ) -> "RecoveryCounts":
        """Count birds by year of ringing and of recovery; `years` in `last` means never."""
        group, groups = base.group_rows(traits, cells.place_in(traits))
        shape = len(groups), int(first.max()) + 1, years + 1
        remedy: Wording = [
            "Keep only the columns that define groups, with ",
            Argument("covariates"),
            ".",
        ]
        limits.check(math.prod(shape), limits.DESIGN_CELLS, "Recovery cells", remedy, DataError)
        cell = np.ravel_multi_index((group, first, last), shape)
        table = totals(cell, count, math.prod(shape)).reshape(shape)
        table = table if traits.shape[1] else table[0]
        return cls(table[..., :-1], table.sum(axis=-1), groups if traits.shape[1] else None)


def recoveries_from(frame: pd.DataFrame, clock: Clock) -> Recoveries:
    """Count the histories into one matrix for each combination of their covariates."""
    checked = CaptureHistories(frame[["ch", "freq"]])
    frame = frame[(frame["freq"] != 0).to_numpy()]
    seen = Encounters.from_text(frame["ch"], frame["freq"].to_numpy())
    years = checked.n_occasions // 2
    live = seen.caught[:, 0::2].sum(axis=1)
    dead = seen.caught[:, 1::2].sum(axis=1)
    faults: list[tuple[Array | pd.Series, Wording]] = [
        (
            np.full(len(live), checked.n_occasions % 2),
            "has an odd length. LDLD has two digits a year",
        ),
        (seen.first % 2, "has a recovery before any banding. Correct it"),
        (live > 1, ["holds live recaptures too. Pass ", Remedy(kind="live-dead")]),
        (
            frame["ch"].str.contains("[^01.]"),
            ["has states, which a recovery matrix cannot hold. Pass ", Remedy(kind="live-dead")],
        ),
        (dead > 1, "has more than one recovery. Correct it"),
        (seen.unsurveyed.any(axis=1), "has a '.'. Write 0, and fix recovery at 0 for that year"),
        (~seen.released, "has a negative frequency. Leave out birds that were not released"),
    ]
    for bad, cause in faults:
        if bad.any():
            row = int(bad.argmax())
            place = cells.faulty_rows(bad, cells.place_in(frame))
            raise DataError(
                f"history {quoted(frame['ch'].iloc[row])} ",
                cause,
                ".",
                code="bad-history",
                place=place,
            )
    traits = frame.drop(columns=["ch", "freq", "id"], errors="ignore")
    tally = RecoveryCounts.of(
        traits, seen.first // 2, np.where(dead, seen.last // 2, years), seen.count, years
    )
    return Recoveries(
        tally.counts,
        tally.released,
        groups=tally.groups,
        notes=checked.findings,
        **clock,
    )


def recoveries_from_blocks(table: Table, options: Options) -> Recoveries:
    """Build the recovery matrices of an ``.inp`` file."""
    blocks = table.blocks
    assert blocks is not None
    groups = with_initial_age(blocks.groups, options)
    clock = options.clock(None, table.intervals)
    if not len(groups.columns):
        return Recoveries(blocks.counts[0], blocks.released[0], **clock)
    return Recoveries(blocks.counts, blocks.released, groups=groups, **clock)
