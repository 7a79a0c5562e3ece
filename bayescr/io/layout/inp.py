"""Decide which fields of an ``.inp`` file are histories, groups, covariates, nests or counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.base import check_occasions, whole_numbers
from bayescr.data.cells import Location
from bayescr.data.counts import group_table
from bayescr.errors import DataError, listing, quoted
from bayescr.findings.record import Argument, Remedy
from bayescr.io.arguments.columns import check_renamed, new_names, renamed
from bayescr.io.arguments.options import Options
from bayescr.io.formats.grid import SPACES, split_fields
from bayescr.io.formats.inp import NEST_BLOCK, RECOVERY_BLOCK, InpFile
from bayescr.io.formats.statements import Comments, Statements
from bayescr.io.layout.headers.pairs import is_declared_ldld
from bayescr.io.layout.nests import NEST_COLUMNS
from bayescr.io.layout.table import RecoveryBlocks, Table


@dataclass(frozen=True)
class InpHistories:
    """The histories of an ``.inp`` file, and whether they were taken for LDLD."""

    file: InpFile
    ch: pd.Series
    paired: bool


@dataclass(frozen=True)
class GroupsNamed:
    """The user's groups and the file's labels for them, which a statement may have `stated`."""

    groups: pd.DataFrame
    labels: Sequence[str]
    stated: bool


@dataclass(frozen=True)
class CovariatesNamed:
    """The user's names for the covariates, and those that the file states."""

    names: Sequence[str]
    stated: Sequence[str]


@dataclass(frozen=True)
class FieldsNamed:
    """The numbers after each history, which the user divided into groups and covariates."""

    grid: pd.DataFrame
    n_groups: int
    names: list[str]


@dataclass(frozen=True)
class GroupsFromComment:
    """A number of groups that was taken from a comment, perhaps from its `prose`."""

    grid: pd.DataFrame
    n_groups: int | None
    prose: bool


def inp_table(file: InpFile, options: Options) -> Table:
    """Return the table of histories, of nests, or of the ``recovery matrix`` blocks."""
    start = file.records.lstrip()
    if NEST_BLOCK.match(start) or file.stated.nests or options.kind == "nests":
        return _nest_table(file, options)
    if RECOVERY_BLOCK.match(start):
        blocks = _recovery_blocks(file, options)
        return Table(
            file.source, pd.DataFrame(), "matrix", intervals=file.stated.intervals, blocks=blocks
        )
    return _history_table(file, options)


def _history_table(file: InpFile, options: Options) -> Table:
    """Read records that hold a history, a frequency for each group, and covariates."""
    source = file.source
    stated = file.stated
    comments = file.comments
    records = file.records
    lines = file.lines
    sizes = file.sizes
    stated.check_type(options.kind, source)
    usual = int(np.bincount(sizes[sizes > 0]).argmax())
    wrong_size = (sizes != usual) & (sizes > 0)
    if wrong_size.any():
        row = int(wrong_size.argmax())
        raise DataError(
            f"this record has {sizes[row]} fields, but others have {usual}. Check for a missing "
            "semicolon or value, and put any text inside /* */.",
            code="malformed-file",
            place=f"{source} line {lines[row]}",
        )
    if usual < 2:
        raise DataError(
            "add a frequency after the history: '1010 1;'.",
            code="malformed-file",
            place=f"{source} line {lines[0]}",
        )
    grid = split_fields(records, SPACES, usual, source).iloc[: len(sizes)]
    grid = grid.set_axis(pd.Index(lines[: len(grid)], name=f"{source} line"))[
        sizes[: len(grid)] > 0
    ]
    groups, names = _groups_and_covariates(grid, stated, comments, options)
    counts = ["freq"] if len(groups) == 1 else [f"field {i + 2}" for i in range(len(groups))]
    if len({*groups, *names} - {"ch", "freq", *counts}) < groups.shape[1] + len(names):
        raise DataError(
            f"{listing([*groups, *names])} must differ, and not be ch or freq.",
            code="column-name",
            place=source,
        )
    ch = grid.iloc[:, 0]
    occasions = stated.number("occasions") or comments.occasions
    paired = stated.paired or options.kind == "live-dead"
    if not stated.settings.get("etype") and is_declared_ldld(ch, occasions, options):
        options.log.note(
            f"Read as LDLD, since the file says that it has {occasions} occasions.",
            code="kind-inferred",
        )
        paired = True
    options.log.record(InpHistories(file, ch, paired))
    return Table(
        source,
        grid.set_axis(["ch", *counts, *names], axis=1),
        "histories",
        delimiter=SPACES,
        declared={"ch": "history"} | dict.fromkeys(counts, "count"),
        types=dict.fromkeys(names, "number"),
        groups=groups,
        intervals=stated.intervals,
        stated_occasions=occasions,
        paired=paired,
    )


def _group_table(n: int, stated: Statements, comments: Comments, options: Options) -> pd.DataFrame:
    """Return the user's groups, or else `n` with the file's labels or with numbers."""
    if options.groups is not None:
        groups = group_table(
            options.groups if isinstance(options.groups, Mapping | pd.DataFrame) else {}
        )
        own = stated.labels or comments.labels
        if own:
            labels = [own.get(i) or str(i) for i in range(1, len(groups) + 1)]
            options.log.record(GroupsNamed(groups, labels, len(stated.labels) == len(groups)))
        return groups
    if n <= 1:
        return group_table(None)
    labels = [stated.labels.get(i) or str(i) for i in range(1, n + 1)]
    if len(set(labels)) < n or not stated.labels:
        options.log.note(
            f"The {n} groups are numbered. Name them with ",
            Argument("groups"),
            ".",
            code="groups-numbered",
        )
        labels = [str(i) for i in range(1, n + 1)]
    return group_table({"group": labels})


def _groups_and_covariates(
    grid: pd.DataFrame, stated: Statements, comments: Comments, options: Options
) -> tuple[pd.DataFrame, list[str]]:
    """Decide which fields are the groups' frequencies and which are covariates."""
    source = options.source
    n = grid.shape[1] - 1
    n_groups = stated.number("groups")
    names = stated.covariates
    if options.covariates is not None:
        names = [str(name) for name in cells.as_list(options.covariates)]
        options.log.record(CovariatesNamed(names, stated.covariates or ()))
    if options.groups is not None or names is not None:
        groups = _group_table(n - len(names or ()), stated, comments, options)
        names = names or [f"cov{i + 1}" for i in range(stated.number("icovar") or 0)]
        if n_groups is None and len(groups) + len(names) == n and "freq" not in options.given:
            options.log.record(FieldsNamed(grid, len(groups), names))
    else:
        fractional = n > 1 and grid.iloc[:, 2].str.fullmatch(r"[-+]?\d*\.\d*[1-9]\d*").any()
        found = n_groups or (
            1 if n == 1 or fractional else _groups_in_comment(grid, comments, options)
        )
        if found is None or not 1 <= found <= n:
            raise DataError(
                f"each history is followed by {n} numbers, and the file does not say which are "
                "groups and which are covariates. Name them in order, as in ",
                Remedy(groups={"sex": ["Male", "Female"]}),
                " and ",
                Remedy(covariates=["weight"]),
                ".",
                code="bad-groups",
                place=source,
            )
        groups = _group_table(found, stated, comments, options)
        names = [f"cov{i + 1}" for i in range(n - found)]
    if len(groups) + len(names) != n:
        raise DataError(
            f"each history is followed by {n} numbers, but groups and covariates name "
            f"{len(groups)} + {len(names)}. Name every one, in order, in ",
            Argument("groups"),
            " and ",
            Argument("covariates"),
            ".",
            code="bad-groups",
            place=source,
        )
    if n_groups not in (None, len(groups)):
        raise DataError(
            f"proc chmatrix says that there are {n_groups} groups, but groups and covariates "
            f"leave {len(groups)}. Name every one, or leave both out.",
            code="bad-groups",
            place=source,
        )
    return groups, names


def _groups_in_comment(grid: pd.DataFrame, comments: Comments, options: Options) -> int | None:
    """Take the number of groups from a comment, if one gives it."""
    n_groups, prose = comments.groups()
    options.log.record(GroupsFromComment(grid, n_groups, prose))
    return n_groups


def _nest_table(file: InpFile, options: Options) -> Table:
    """Read the ``nest survival`` blocks: three days, the fate, a frequency and covariates."""
    source = file.source
    stated = file.stated
    comments = file.comments
    if stated.settings.get("etype") and not stated.nests:
        raise DataError(
            Location(source),
            f" has etype={stated.settings['etype']}, not nests. Check both.",
            code="wrong-kind",
        )
    rows, lines, blocks = _nest_records(file)
    if not rows:
        raise DataError(
            Location(source), " has no nests. Check that each comment ends with */.", code="no-data"
        )
    usual = int(np.bincount(list(map(len, rows))).argmax())
    for line, row in zip(lines, rows, strict=True):
        if len(row) != usual or usual < 5:
            raise DataError(
                f"this record has {len(row)} fields, but should have {max(usual, 5)}: the days "
                "found, last active and last checked, the fate, the frequency and any covariates. "
                "Check for a missing semicolon or value.",
                code="malformed-file",
                place=f"{source} line {line}",
            )
    given = stated.covariates if options.covariates is None else cells.as_list(options.covariates)
    options.log.record(CovariatesNamed(list(map(str, given or ())), stated.covariates or ()))
    names = [f"cov{i + 1}" for i in range(usual - 5)] if given is None else list(map(str, given))
    groups = _group_table(min(max(blocks), len(rows)), stated, comments, options)
    if len(names) != usual - 5 or len(groups) != max(blocks):
        raise DataError(
            Location(source),
            f" has {max(blocks)} groups of nests, and {usual - 5} covariates after the frequency. "
            "Name every one, in order, in ",
            Argument("groups"),
            " and ",
            Argument("covariates"),
            ".",
            code="bad-groups",
        )
    every = [*NEST_COLUMNS, "Freq", *names]
    if len({*every, *groups}) < len(every) + groups.shape[1]:
        raise DataError(
            f"{listing([*every, *groups])} must differ. Choose other names.",
            code="column-name",
            place=source,
        )
    table = pd.DataFrame(rows, pd.Index(lines, name=f"{source} line"), every, dtype="str")
    for name in groups:
        table[name] = groups[name].array.take(np.array(blocks) - 1)
    types = dict.fromkeys(names, "number") | dict.fromkeys(groups, "text")
    return Table(source, table, "nests", delimiter=SPACES, declared={"Freq": "count"}, types=types)


def _nest_records(file: InpFile) -> tuple[list[list[str]], list[int], list[int]]:
    """Return each nest's fields, its line in the file, and the number of its group."""
    rows = []
    lines = []
    groups = []
    group = 1
    begun = False
    for line, record in file.numbered_records():
        match = NEST_BLOCK.fullmatch(record.strip())
        if match:
            if match[1]:
                group = int(match[1][:9])
            elif begun:
                group += 1
            begun = True
        elif NEST_BLOCK.match(record.strip()):
            raise DataError(
                "this statement needs a ';' after its group.",
                code="malformed-file",
                place=f"{file.source} line {line}",
            )
        else:
            rows.append(record.split())
            lines.append(line)
            groups.append(group)
    return rows, lines, groups


def _recovery_blocks(file: InpFile, options: Options) -> RecoveryBlocks:
    """Read the ``recovery matrix`` blocks, one for each group."""
    blocks: dict[int, list[tuple[str, Array]]] = {}
    for line, statement in file.numbered_records():
        place = f"{file.source} line {line}"
        match = RECOVERY_BLOCK.fullmatch(statement.strip())
        if match:
            number = int(match[1][:9]) if match[1] else len(blocks) + 1
            if number in blocks:
                raise DataError(
                    f"group {number} has a second block. Renumber it.",
                    code="malformed-file",
                    place=place,
                )
            blocks[number] = rows = []
        elif not blocks:
            raise DataError(
                f"{quoted(statement.strip())} needs a ';' after its group.",
                code="malformed-file",
                place=place,
            )
        else:
            rows.append((place, _counts(statement, place)))
    tables = [_recovery_block(blocks[number], options.source) for number in sorted(blocks)]
    groups = _group_table(len(tables), file.stated, file.comments, options)
    check_renamed(options.rename, [list(groups)])
    groups = renamed(groups, new_names(list(groups), options.rename))
    if len(groups) != len(tables) or len({counts.shape for counts, _ in tables}) > 1:
        raise DataError(
            Location(options.source),
            f" has {len(tables)} recovery matrices. They must be of one size, and ",
            Argument("groups"),
            " must name each once.",
            code="bad-groups",
        )
    counts, released = (np.array(part) for part in zip(*tables, strict=True))
    return RecoveryBlocks(counts, released, groups)


def _counts(statement: str, place: str) -> Array:
    return whole_numbers(statement.split(), lambda _: place)


def _recovery_block(rows: list[tuple[str, Array]], source: str) -> tuple[Array, Array]:
    """Return one block's recoveries and numbers banded. Its rows may start at the diagonal."""
    if len(rows) < 2 or len(rows[-1][1]) != len(rows) - 1:
        raise DataError(
            "a recovery matrix must end with the numbers banded, one for each row above. Check "
            "them, and that every row ends with ';'.",
            code="malformed-file",
            place=rows[-1][0] if rows else source,
        )
    years = len(rows[0][1])
    check_occasions(max(years, len(rows)), source)
    counts = np.zeros((len(rows) - 1, years), np.int64)
    for i, (place, values) in enumerate(rows[:-1]):
        if len(values) not in (years, years - i):
            raise DataError(
                f"this row has {len(values)} counts, but should have {years - i}, from its own "
                "year to the last. Enter 0 for a year without recoveries.",
                code="malformed-file",
                place=place,
            )
        counts[i, years - len(values) :] = values
    return counts, rows[-1][1]
