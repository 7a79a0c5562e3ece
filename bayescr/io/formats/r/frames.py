"""From the objects that `sheet` chooses in an R file to the tables that are read."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.data.cells import as_list, exact_text
from bayescr.errors import DataError, listing
from bayescr.findings.record import Argument
from bayescr.io.arguments.columns import ROW_NAMES
from bayescr.io.arguments.options import Options
from bayescr.io.formats.grid import Grid, tidy
from bayescr.io.formats.r.columns import column_of, frame_of, is_vector, joined
from bayescr.io.formats.r.file import read_r
from bayescr.io.formats.r.objects import RObject, character
from bayescr.io.formats.r.selection import DIMENSIONS, Chosen, chosen, only_data


def r_tables(raw: bytes, source: str, options: Options) -> list[pd.DataFrame | Grid]:
    """Read the objects that `sheet` names, or the only one with data.

    Several tables stay apart, as sheets do. Vectors become further columns of the one table that
    is listed with them, or else a table of their own.
    """
    file = read_r(raw, source, options.encoding)
    for finding in file.findings:
        options.log.record(finding)
    paths = [None] if options.sheet is None else [str(path) for path in as_list(options.sheet)]
    found = [only_data(file, chosen(file, path)) for path in paths or [None]]
    found = list({item.path: item for item in found}.values())
    vectors = [item for item in found if is_vector(item.value)]
    tables = [item for item in found if not is_vector(item.value)]
    _check_together(tables, vectors)
    described = (f"{item.path or 'its object'} ({item.value.describe()})" for item in found)
    options.log.note(f"Read from {source}: {listing(described)}.", code="r-object")
    if not tables:
        return [_numbered_rows(_table_of_vectors(vectors, options))]
    frames = [_numbered_rows(_table(item, vectors, options)) for item in tables]
    if len(frames) > 1:
        names = [f"{source} [{item.path}]" for item in tables]
        return [*map(_as_sheet, frames, names)]
    are_counts = (
        options.given.get("kind") in ("marray", "recoveries") or "released" in options.given
    )
    if are_counts and ROW_NAMES in frames[0] and "id" not in options.given:
        # The row names of a table of counts are its times of release, as in a text file.
        return [_as_sheet(frames[0], source)]
    return [*frames]


def _as_sheet(frame: pd.DataFrame, source: str) -> Grid:
    """Write a frame as text under its header, which is blank above the row names."""
    columns = {}
    for position, (name, column) in enumerate(frame.items()):
        if column.dtype.kind == "M":
            column = column.astype("str")
        columns[position] = ["" if name == ROW_NAMES else str(name), *exact_text(column)]
    return Grid(source, tidy(pd.DataFrame(columns, dtype="str").rename_axis(f"{source} row")))


def _check_together(tables: list[Chosen], vectors: list[Chosen]) -> None:
    """Refuse a list of objects that cannot be put together in just one way."""
    if len(tables) > 1 and vectors:
        raise DataError(
            f"it is unclear to which table {listing(item.path for item in vectors)} would belong. "
            "List one table with its vectors, or tables alone.",
            code="cannot-join",
            place="sheet",
        )
    # Rows are matched by their columns' names, and a matrix seldom says whose rows it has.
    matrices = [item.path for item in tables if not item.value.is_data_frame]
    if len(tables) > 1 and matrices:
        raise DataError(
            f"only data frames can be read as one, as the rows of {listing(matrices)} may be other "
            "animals or the same ones again. Join them in R, with rbind or cbind.",
            code="cannot-join",
            place="sheet",
        )


def _numbered_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Count the rows from 1, so that messages name them as R does."""
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _table_of_vectors(vectors: list[Chosen], options: Options) -> pd.DataFrame:
    """Make a table of vectors. One alone must hold histories as text."""
    columns = [(item.name, column_of(item.value, item.name, options.log)) for item in vectors]
    first = vectors[0]
    if len(vectors) > 1:
        return joined(columns, first.value.shape[0])
    if first.value.type != "character" and "factor" not in first.value.classes:
        raise DataError(
            f"{first.path or 'its object'} is one vector ({first.value.describe()}), and not of "
            "histories as text. With ",
            Argument("sheet"),
            ", choose a table, or list the vectors that are its columns.",
            code="wrong-kind",
        )
    return columns[0][1].to_frame("ch")


def _table(table: Chosen, vectors: list[Chosen], options: Options) -> pd.DataFrame:
    """Make a frame of a data frame or an array, with its row names and any further columns."""
    value = _matrix(table, options)
    most = 10 * limits.OCCASIONS
    limits.check(value.shape[1], most, "columns", "The rows should be the animals.", DataError)
    frame = frame_of(value, options.log)
    row_names = value.dimnames[0]
    is_headerless = value.dimnames[1] is None
    if not vectors and (is_headerless or row_names is None):
        return frame
    names = [f"V{i + 1}" for i in range(frame.shape[1])] if is_headerless else list(frame)
    columns = [(name, frame.iloc[:, i]) for i, name in enumerate(names)]
    if row_names and ROW_NAMES not in names:
        columns.insert(0, (ROW_NAMES, pd.Series(row_names, dtype="str")))
    for item in vectors:
        _check_order(item, row_names)
        columns.append((item.name, column_of(item.value, item.name, options.log)))
    return joined(columns, value.shape[0])


def _check_order(vector: Chosen, row_names: list[str] | None) -> None:
    """Refuse a vector whose names are those of the rows, but in another order."""
    names = vector.value.dimnames[0]
    if names and row_names and names != row_names and set(names) == set(row_names):
        raise DataError(
            f"the names of {vector.path} are the table's row names in another order. Sort both "
            "alike in R.",
            code="cannot-join",
        )


def _matrix(table: Chosen, options: Options) -> RObject:
    """Return a table as it is, or an array with its dimensions arranged as the user named them."""
    value = table.value
    words = table.dimensions
    if not words and len(value.shape) == 2:
        return value
    needed = set(DIMENSIONS) if len(value.shape) > 2 else {"animal", "occasion"}
    if len(words) != len(value.shape) or sorted(words) != sorted(needed):
        raise _dimensions_unknown(table)
    axes = [words.index(word) for word in DIMENSIONS if word in words]
    cells = value.array().transpose(axes)
    labels = [value.dimnames[axis] for axis in axes]
    if len(axes) == 3:
        cells, headers = _sessions_side_by_side(cells, labels[1], options)
        labels = [labels[0], headers]
    attributes = {
        **value.attributes,
        "dim": RObject("integer", np.array(cells.shape)),
        "dimnames": RObject("list", [character(names or []) for names in labels]),
    }
    return replace(value, values=cells.ravel(order="F"), attributes=attributes)


def _sessions_side_by_side(
    cells: Array, labels: list[str] | None, options: Options
) -> tuple[Array, list[str]]:
    """Flatten an array of animals, sessions and occasions, and pass its sessions to the reader."""
    given = sorted({"columns", "sessions"} & set(options.given))
    if given:
        raise DataError(
            "the array's dimensions already say what the occasions are. Leave out "
            f"{listing(given)}.",
            code="bad-argument",
        )
    lengths = [_session_length(cells[:, session]) for session in range(cells.shape[1])]
    if sum(lengths) < cells.shape[1] * cells.shape[2]:
        options.log.note(
            f"The sessions have {listing(lengths, 40)} occasions. The later ones are NA for every "
            "animal.",
            code="r-padding",
        )
    are_years = labels is not None and all(re.fullmatch(r"\d{4}", label) for label in labels)
    times = labels if labels and are_years else range(1, len(lengths) + 1)
    headers = [
        f"s{time}n{night}"
        for time, length in zip(times, lengths, strict=True)
        for night in range(1, length + 1)
    ]
    options.given.update(columns=headers, sessions=lengths)
    sessions = [cells[:, session, :length] for session, length in enumerate(lengths)]
    return np.concatenate(sessions, axis=1), headers


def _session_length(cells: Array) -> int:
    """Count a session's occasions. An array pads its shorter sessions with NA."""
    filled = np.flatnonzero(~pd.isna(cells).all(axis=0))
    return int(filled[-1]) + 1 if len(filled) else cells.shape[1]


def _dimensions_unknown(table: Chosen) -> DataError:
    """Word the refusal of an array whose dimensions were not all named."""
    value = table.value
    path = table.path.rpartition("[")[0] if table.dimensions else table.path
    titles = value.attributes["dimnames"].names if "dimnames" in value.attributes else []
    lines = []
    for axis, (size, labels) in enumerate(zip(value.shape, value.dimnames, strict=True)):
        title = f" {titles[axis]}" if titles and titles[axis] else ""
        examples = f" ({listing(labels, 4)})" if labels else ""
        lines.append(f"{size:,}{title}{examples}")
    commas = ", " * (len(value.shape) - 1)
    return DataError(
        f"{table.path or 'its object'} is an array of {' by '.join(lines)}, and only you know what "
        "its dimensions are. With ",
        Argument("sheet"),
        f", take one table out of it, as in '{path}[{commas}1]'. For a robust design, name the "
        f"dimensions in their own order, as in '{path}[animal, occasion, session]'.",
        code="r-dimensions",
    )
