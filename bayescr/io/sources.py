"""From whatever `read` is given to tables with named columns."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array, FilePath
from bayescr.data import cells
from bayescr.data.columns import ROW_NAMES, check_renamed, new_names, renamed
from bayescr.errors import DataError, listing
from bayescr.io import inp
from bayescr.io.grid import text_grid
from bayescr.io.layout.header import frame_table, is_headed, table_below_titles
from bayescr.io.options import Options
from bayescr.io.record import Table
from bayescr.io.text import decode, file_bytes, plain
from bayescr.io.workbook import workbook_grids

type Single = FilePath | IO[str] | IO[bytes] | pd.DataFrame | pd.Series | Array
type Source = Single | Sequence[Single] | Sequence[Sequence[float | str]]

_COMPRESSED = (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"RDX2\n", b"RDX3\n")


def parts_of(source: object) -> list[tuple[str, object]]:
    """List the files and frames in a source, each with a name for messages."""
    if isinstance(source, Iterator) and not hasattr(source, "read"):
        source = list(source)
    if isinstance(source, list | tuple) and not source:
        raise DataError("The list of files is empty. Check the folder and the pattern.")
    several = isinstance(source, list | tuple) and _is_table(source[0])
    parts = list(source) if several else [source]  # type: ignore[call-overload]
    paths = [os.path.realpath(part) for part in parts if isinstance(part, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise DataError("A file is listed twice, which would count its animals twice. Remove one.")
    names = [_name(part) for part in parts]
    if len(set(names)) < len(names):
        names = [f"{name} ({i})" for i, name in enumerate(names, 1)]
    return list(zip(names, parts, strict=True))


def _is_table(item: object) -> bool:
    """Tell the first of several tables from the first row of one."""
    if isinstance(item, str):
        history = r"\s*[\d.][\d. ]*|[A-Z\d]+\s*|[A-Za-z\d.]([ ,][A-Za-z\d.])+|[a-z\d]*0[a-z\d]*"
        dotted = re.fullmatch(r"[A-Z\d.]+", item) and not re.search(r"\.(CSV|TXT|INP|XLSX)$", item)
        return not (re.fullmatch(history, item) or dotted) or os.path.isfile(item)
    return isinstance(item, os.PathLike) or hasattr(item, "read") or getattr(item, "ndim", 0) == 2


def _name(part: object) -> str:
    path = getattr(part, "name", None) if hasattr(part, "read") else part
    if isinstance(part, pd.DataFrame | pd.Series):
        return "data frame"
    if isinstance(path, str | os.PathLike):
        return Path(path).name[:200]
    return "open file" if hasattr(part, "read") else "array"


def tables_of(parts: Sequence[tuple[str, object]], options: Options) -> list[Table]:
    """Read each part, and find its header."""
    return [table for name, part in parts for table in _tables(name, part, options)]


def _tables(name: str, part: object, options: Options) -> list[Table]:
    if isinstance(part, str | os.PathLike):
        content: bytes | str = file_bytes(Path(part))
    elif hasattr(part, "read") and not isinstance(part, pd.DataFrame | pd.Series):
        content = _content(part, name)  # type: ignore[arg-type]
    else:
        return [frame_table(_frame(part), name, options)]
    if isinstance(content, str):
        text = plain(content).rstrip("\x1a \n\t")
        if not text or "\0" in text:
            raise DataError(f"{name} gave no text. Open it afresh, in binary mode ('rb').")
    elif content.startswith(b"PK\x03\x04"):
        return [
            table_below_titles(grid, options) for grid in workbook_grids(content, name, options)
        ]
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old .xls or protected workbook. Save it as .xlsx.")
    elif content.startswith(_COMPRESSED):
        raise DataError(
            f"{name} is compressed, or is one of R's own files. Unpack it, or save it as CSV."
        )
    else:
        text = decode(content, options, name)
    if is_headed(text):
        text = inp.without_comments(text, name)
    elif inp.is_inp(text, name):
        return [inp.read_inp(text, name, options)]
    return [table_below_titles(text_grid(text, name), options)]


def _content(file: IO[str] | IO[bytes], name: str) -> bytes | str:
    try:
        content = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DataError(
            f"{name} cannot be read ({error}). Give its path, or open it in binary mode ('rb')."
        ) from None
    remedy = "Pool identical histories with a freq column."
    limits.check(len(content), limits.FILE_BYTES, f"{name}: bytes", remedy, DataError)
    return content


def _frame(part: object) -> pd.DataFrame:
    if isinstance(part, pd.DataFrame):
        return part
    if isinstance(part, pd.Series):
        return part.to_frame("ch")
    if not isinstance(part, list | tuple | dict | np.ndarray | pd.Index):
        raise DataError(
            f"cannot read a {type(part).__name__}. Give a path, an open file, a pandas data frame, "
            "an array, or a list of files or of histories."
        )
    try:
        return pd.DataFrame(part.tolist() if isinstance(part, pd.Index) else part)
    except (TypeError, ValueError):
        raise DataError(
            "it is not a table. Give one row for each animal, and one column for each occasion."
        ) from None


def with_new_names(tables: Sequence[Table], options: Options) -> list[Table]:
    """Apply `rename`, each of whose names must be in one of the tables."""
    groups = [list(table.groups) for table in tables if table.groups is not None]
    check_renamed(options.rename, [*(list(table.cells) for table in tables), *groups])
    return [_renamed(table, options) for table in tables]


def _renamed(table: Table, options: Options) -> Table:
    changes, groups = new_names(list(table.cells), options.rename), table.groups
    if groups is not None:
        groups = renamed(groups, new_names(list(groups), options.rename))
    twins = {new: old for new, old in table.unnamed.items() if not {new, old} & set(changes)}
    return replace(
        table,
        cells=renamed(table.cells, changes),
        former={**table.former, **changes},
        declared={changes.get(name, name): role for name, role in table.declared.items()},
        types={changes.get(name, name): kind for name, kind in table.types.items()},
        unnamed=twins,
        groups=groups,
    )


def stacked(tables: Sequence[Table], options: Options) -> Table:
    """Put tables below each other, matching their columns by name."""
    first = tables[0]
    if len(tables) == 1:
        return first
    spelling: dict[str, str] = {}
    frames = []
    for table in tables:
        _check_alike(first, table)
        own = [name for name in table.cells if name != ROW_NAMES]
        names = {n: n if n in spelling.values() else spelling.get(cells.key(n), n) for n in own}
        spelling = {cells.key(name): name for name in names.values()} | spelling
        index = f"{table.cells.index.name or 'row'} " + table.cells.index.astype("str")
        if table.cells.index.name == "row":
            index = f"{table.source} " + index
        frames.append(renamed(table.cells[own], names).set_axis(index))
    for name in dict.fromkeys(name for frame in frames for name in frame):
        lacking = [t.source for t, frame in zip(tables, frames, strict=True) if name not in frame]
        if lacking:
            options.remarks.note(f"Column {name!r} is missing from {listing(lacking)}.")
        kinds = {frame[name].dtype for frame in frames if name in frame}
        # Text keeps every digit, which a common numeric type might not.
        if lacking or len(kinds) > 1:
            for frame in frames:
                frame[name] = cells.exact_text(frame[name]) if name in frame else ""
    return replace(
        first,
        source=listing((table.source for table in tables), 3),
        cells=pd.concat(frames).rename_axis("in"),
        form=next((table.form for table in tables if table.form != "histories"), "histories"),
        header=tuple(place for table in tables for place in table.header),
        skipped={place: role for table in tables for place, role in table.skipped.items()},
        above={place: row for table in tables for place, row in table.above.items()},
        unnamed={new: old for table in tables for new, old in table.unnamed.items()},
        former={old: new for table in tables for old, new in table.former.items()},
        paired=any(table.paired for table in tables),
        semicolons=all(table.semicolons for table in tables),
    )


def _check_alike(first: Table, table: Table) -> None:
    def traits(one: Table) -> dict[str, object]:
        return {
            "headers": one.cells.shape[1] if one.headerless else None,
            "groups": None if one.groups is None else one.groups.to_dict("list"),
            "time intervals": one.intervals,
            "formats": sorted(one.declared.values()),
        }

    for (what, ours), theirs in zip(traits(first).items(), traits(table).values(), strict=True):
        if ours != theirs or first.ready is not None or table.ready is not None:
            raise DataError(
                f"{first.source} and {table.source} cannot be joined into one table, as their "
                f"{what} differ or they hold recovery matrices. Read each alone."
            )
