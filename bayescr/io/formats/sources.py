"""From whatever `read` is given to its content: grids, MARK's records or data frames."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array, FilePath
from bayescr.data.cells import Location
from bayescr.errors import DataError
from bayescr.io.arguments.options import Options
from bayescr.io.formats.grid import Grid, text_grid
from bayescr.io.formats.inp import InpFile, is_headed, is_inp, parse_inp, without_comments
from bayescr.io.formats.r.file import is_r_file
from bayescr.io.formats.r.frames import r_tables
from bayescr.io.formats.text import decode, file_bytes, normalised
from bayescr.io.formats.workbook import workbook_grids

type Content = Grid | InpFile | pd.DataFrame
type Single = FilePath | IO[str] | IO[bytes] | pd.DataFrame | pd.Series | Array
type Source = Single | Sequence[Single] | Sequence[Sequence[float | str]]
_COMPRESSED = (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def parts_of(source: object) -> list[tuple[str, object]]:
    """List the files and frames in a source, each with a name for messages."""
    if isinstance(source, Iterator) and not hasattr(source, "read"):
        source = list(source)
    if isinstance(source, list | tuple) and not source:
        raise DataError(
            "The list of files is empty. Check the folder and the pattern.", code="bad-argument"
        )
    several = isinstance(source, list | tuple) and _is_table(source[0])
    parts = list(source) if several else [source]  # type: ignore[call-overload]
    paths = [os.path.realpath(part) for part in parts if isinstance(part, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise DataError(
            "A file is listed twice, which would count its animals twice. Remove one.",
            code="bad-argument",
        )
    names = [_name(part) for part in parts]
    if len(set(names)) < len(names):
        names = [f"{name} ({i})" for i, name in enumerate(names, 1)]
    return list(zip(names, parts, strict=True))


def _is_table(item: object) -> bool:
    """Tell the first of several tables from the first row of one."""
    if isinstance(item, str):
        history = r"\s*[\d.][\d. ]*|[A-Z\d]+\s*|[A-Za-z\d.]([ ,][A-Za-z\d.])+|[a-z\d]*0[a-z\d]*"
        dotted = re.fullmatch(r"[A-Z\d.]+", item) and not re.search(
            r"\.(CSV|TXT|INP|XLSX|RD[AS])$", item
        )
        return not (re.fullmatch(history, item) or dotted) or os.path.isfile(item)
    return isinstance(item, os.PathLike) or hasattr(item, "read") or getattr(item, "ndim", 0) == 2


def _name(part: object) -> str:
    """Return the name by which messages call a file or frame."""
    path = getattr(part, "name", None) if hasattr(part, "read") else part
    if isinstance(part, pd.DataFrame | pd.Series):
        return "data frame"
    if isinstance(path, str | os.PathLike):
        return Path(path).name[:200]
    return "open file" if hasattr(part, "read") else "array"


def contents_of(name: str, part: object, options: Options) -> list[Content]:
    """Read one file or frame. A workbook or an R file gives each table that is wanted."""
    if isinstance(part, str | os.PathLike):
        content: bytes | str = file_bytes(Path(part))
    elif hasattr(part, "read") and not isinstance(part, pd.DataFrame | pd.Series):
        content = _read_open_file(part, name)  # type: ignore[arg-type]
    else:
        return [_frame(part)]
    if isinstance(content, str):
        text = normalised(content).rstrip("\x1a \n\t")
        if not text or "\0" in text:
            raise DataError(
                Location(name),
                " gave no text. Open it afresh, in binary mode ('rb').",
                code="unreadable-file",
            )
    elif content.startswith(b"PK\x03\x04"):
        return [*workbook_grids(content, name, options)]
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            Location(name),
            " is an old .xls or protected workbook. Save it as .xlsx.",
            code="unreadable-file",
        )
    elif is_r_file(content):
        return [*r_tables(content, name, options)]
    elif content.startswith(_COMPRESSED):
        raise DataError(
            Location(name),
            " is compressed. Unpack it, or save it as CSV. If it is an R file, save it again with "
            "R's usual compression.",
            code="unreadable-file",
        )
    else:
        text = decode(content, options, name)
    if is_headed(text):
        text = without_comments(text, name)
    elif is_inp(text, name):
        return [parse_inp(text, name)]
    return [text_grid(text, name)]


def _read_open_file(file: IO[str] | IO[bytes], name: str) -> bytes | str:
    """Read an open file that is within the size limit."""
    try:
        content = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DataError(
            Location(name),
            f" cannot be read ({error}). Give its path, or open it in binary mode ('rb').",
            code="unreadable-file",
        ) from None
    remedy = "Pool identical histories with a freq column."
    limits.check(len(content), limits.FILE_BYTES, f"{name}: bytes", remedy, DataError)
    return content


def _frame(part: object) -> pd.DataFrame:
    """Make a data frame of an array, a series, or a list of rows or histories."""
    if isinstance(part, pd.DataFrame):
        return part
    if isinstance(part, pd.Series):
        return part.to_frame("ch")
    if not isinstance(part, list | tuple | dict | np.ndarray | pd.Index):
        raise DataError(
            f"cannot read a {type(part).__name__}. Give a path, an open file, a pandas data "
            "frame, an array, or a list of files or of histories.",
            code="unreadable-file",
        )
    try:
        return pd.DataFrame(part.tolist() if isinstance(part, pd.Index) else part)
    except (TypeError, ValueError):
        raise DataError(
            "it is not a table. Give one row for each animal, and one column for each occasion.",
            code="unreadable-file",
        ) from None
