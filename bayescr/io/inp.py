"""Program MARK's input files."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.base import check_occasions, whole_numbers
from bayescr.data.columns import check_renamed, new_names, renamed
from bayescr.data.counts import Recoveries, group_table
from bayescr.errors import DataError, listing, quoted
from bayescr.io.grid import SPACES, split_fields
from bayescr.io.layout.labels import doubt_covariates, doubt_fields, doubt_groups
from bayescr.io.layout.nests import NEST_COLUMNS
from bayescr.io.ldld import said_to_be_paired
from bayescr.io.options import Options
from bayescr.io.record import Table
from bayescr.io.statements import Comments, Statements, starts_with_statement, take_statements
from bayescr.io.values import with_initial_age

_BLOCK = re.compile(r"recovery\s+matrix(?:\s+group\s*=\s*(\d+))?", re.I)
_NESTS = re.compile(r"nest\s+survival(?:\s+group\s*=\s*(\d+))?", re.I)


def is_inp(text: str, name: str) -> bool:
    """Tell MARK's format from a table, by content first: either may have the other's suffix."""
    start = text[:20_000].lstrip()
    if (
        start.startswith("/*")
        or _BLOCK.match(start)
        or re.match(rf"{_NESTS.pattern}\s*(;|(?<=\d)\n)", start, re.I)
        or starts_with_statement(start)
        or re.match(r"(?:[\dA-Z.]+|[a-z.]*0[\da-z.]*)[ \t]+[-\d][-\d. \t]*;", start)
    ):
        return True
    return re.search(r"\.inp( \(\d+\))?$", name, re.I) is not None and not re.search(
        r"\bch\b(?![^\n]*\*/)", start[:2000], re.I
    )


def without_comments(text: str, source: str) -> str:
    """Blank the comments, keeping every line in its place."""
    kept, at = [], 0
    while (start := text.find("/*", at)) >= 0:
        end, inner = text.find("*/", start + 2), text.find("/*", start + 2)
        if end < 0 or (0 <= inner < end - 1 and re.search(r"\d\s*;", text[start:inner])):
            line = text.count("\n", 0, start) + 1
            raise DataError(f"{source} line {line}: this comment is not closed. End it with */.")
        kept += [text[at:start], " " + "\n" * text.count("\n", start, end)]
        at = end + 2
    return "".join([*kept, text[at:]])


def _records(text: str, source: str) -> tuple[str, Array, Array]:
    """Put each statement on its own line; return them with their line and number of fields."""
    text = text.replace('"', "'")
    ended = text if ";" in text else text.replace("\n", ";\n")
    codes = np.frombuffer(ended.encode(), np.uint8)
    filled = (codes > ord(" ")) & (codes != ord(";"))
    starts = np.flatnonzero(filled & ~np.concatenate([[False], filled[:-1]]))
    if not len(starts):
        raise DataError(f"{source} holds only comments. Check that each one ends with */.")
    first = np.concatenate([[0], np.searchsorted(starts, np.flatnonzero(codes == ord(";")))])
    sizes = np.diff(first, append=len(starts))
    lines = np.searchsorted(
        np.flatnonzero(codes == ord("\n")), starts[np.minimum(first, len(starts) - 1)]
    )
    spaces = dict.fromkeys(range(ord(" ")), " ")
    return ended.translate(spaces | {ord(";"): "\n"}) + " \n", lines + 1, sizes


def read_inp(text: str, source: str, options: Options) -> Table:
    """Return the table of histories, of nests, or of the ``recovery matrix`` blocks."""
    comments = Comments("\n".join(re.findall(r"/\*(.*?)\*/", text[:5000], re.S)))
    text, stated = take_statements(without_comments(text, source), source)
    records, lines, sizes = _records(text, source)
    if _NESTS.match(records.lstrip()) or stated.nests or options.kind == "nests":
        found = zip(lines.tolist(), records.split("\n"), strict=False)
        return _nest_table(
            [(n, s) for n, s in found if s.strip()], stated, comments, source, options
        )
    if _BLOCK.match(records.lstrip()):
        rows = [
            (f"{source} line {n}", s)
            for n, s in zip(lines, records.split("\n"), strict=False)
            if s.strip()
        ]
        return Table(
            source,
            pd.DataFrame(),
            "matrix",
            ready=_recovery_blocks(rows, stated, comments, options),
        )
    stated.check_type(options.kind, source)
    usual = int(np.bincount(sizes[sizes > 0]).argmax())
    for row in np.flatnonzero((sizes != usual) & (sizes > 0))[:1]:
        raise DataError(
            f"{source} line {lines[row]}: this record has {sizes[row]} fields, but others have "
            f"{usual}. Check for a missing semicolon or value, and put any text inside /* */."
        )
    if usual < 2:
        raise DataError(f"{source} line {lines[0]}: add a frequency after the history: '1010 1;'.")
    grid = split_fields(records, SPACES, usual, source).iloc[: len(sizes)]
    grid = grid.set_axis(pd.Index(lines[: len(grid)], name=f"{source} line"))[
        sizes[: len(grid)] > 0
    ]
    groups, names = _split(grid, stated, comments, options)
    counts = ["freq"] if len(groups) == 1 else [f"field {i + 2}" for i in range(len(groups))]
    if len({*groups, *names} - {"ch", "freq", *counts}) < groups.shape[1] + len(names):
        raise DataError(
            f"{source}: {listing([*groups, *names])} must differ, and not be ch or freq."
        )
    ch, occasions = grid.iloc[:, 0], stated.number("occasions") or comments.occasions
    paired = stated.paired or options.kind == "live-dead"
    if not stated.settings.get("etype") and said_to_be_paired(ch, occasions, options):
        options.remarks.note(
            f"Read as LDLD, since the file says that it has {occasions} occasions."
        )
        paired = True
    _compare_length(ch, paired, stated, comments, source, options)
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


def _compare_length(
    ch: pd.Series,
    paired: bool,
    stated: Statements,
    comments: Comments,
    source: str,
    options: Options,
) -> None:
    """Hold the histories against the occasions and intervals that the file names."""
    length = options.given.get("n_occasions") or int(ch.str.len().max())
    if not isinstance(length, int):
        return
    n = stated.number("occasions")
    if paired:
        length = (int(ch.str.len().max()) + 1) // 2
    if n is not None and length not in (n, n if paired else 2 * n):
        raise DataError(
            f"{source}: proc chmatrix says that there are {n} occasions, but the histories have "
            f"{length}{' pairs' * paired}. Correct one or the other."
        )
    n, intervals = comments.occasions or 0, comments.intervals
    short = length < n and not (paired and n == 2 * length)
    if short and "n_occasions" not in options.given and not ch.str.startswith("0").any():
        options.remarks.doubt(
            f"A comment speaks of {n} occasions, but the histories have {length}. If they lost "
            f"their leading zeros, pass n_occasions={n}; if not, n_occasions={length}."
        )
    listed = len(intervals) in (length - 1, length - 1 + paired)
    if not (intervals and listed) or stated.intervals or "time_intervals" in options.given:
        return
    if 0 in intervals and not paired:
        sizes = np.diff(np.flatnonzero([1, *intervals, 1])).tolist()
        even, given = set(intervals) <= {0, 1}, options.given.get("sessions")
        if given is None:
            settled = f"sessions={sizes}" if even else f"time_intervals={intervals}"
            options.remarks.doubt(
                "A comment gives intervals of 0, as in a robust design, but every interval was "
                f"read as 1. To use them, pass {settled}; if not, "
                f"time_intervals={[1] * len(intervals)}."
            )
        elif not even or cells.as_list(given) != sizes:
            options.remarks.doubt(
                f"A comment gives sessions of {listing(sizes)} occasions, with the intervals "
                f"{listing(f'{gap:g}' for gap in intervals if gap)}, but sessions was used with "
                f"intervals of 1. To follow the comment, pass sessions={sizes} with "
                f"time_intervals={[gap for gap in intervals if gap]}; if not, give your own."
            )
    elif set(intervals) != {1}:
        options.remarks.doubt(
            "A comment lists time intervals, but every interval was read as 1. To use them, pass "
            f"time_intervals={intervals}."
        )


def _group_table(n: int, stated: Statements, comments: Comments, options: Options) -> pd.DataFrame:
    """Return the user's groups, or else `n` with the file's labels or with numbers."""
    if options.groups is not None:
        groups = group_table(
            options.groups if isinstance(options.groups, Mapping | pd.DataFrame) else {}
        )
        if own := stated.labels or comments.labels:
            labels = [own.get(i) or str(i) for i in range(1, len(groups) + 1)]
            doubt_groups(groups, labels, len(stated.labels) == len(groups), options.remarks)
        return groups
    if n <= 1:
        return group_table(None)
    labels = [stated.labels.get(i) or str(i) for i in range(1, n + 1)]
    if len(set(labels)) < n or not stated.labels:
        options.remarks.note(f"The {n} groups are numbered. Name them with groups=.")
        labels = [str(i) for i in range(1, n + 1)]
    return group_table({"group": labels})


def _split(
    grid: pd.DataFrame, stated: Statements, comments: Comments, options: Options
) -> tuple[pd.DataFrame, list[str]]:
    """Decide which fields are the groups' frequencies and which are covariates."""
    source, n, n_groups = options.source, grid.shape[1] - 1, stated.number("groups")
    names = stated.covariates
    if options.covariates is not None:
        names = [str(name) for name in cells.as_list(options.covariates)]
        doubt_covariates(names, stated.covariates or (), options.remarks)
    if options.groups is not None or names is not None:
        groups = _group_table(n - len(names or ()), stated, comments, options)
        names = names or [f"cov{i + 1}" for i in range(stated.number("icovar") or 0)]
        if n_groups is None and len(groups) + len(names) == n and "freq" not in options.given:
            doubt_fields(grid, len(groups), names, options.remarks)
    else:
        fractional = n > 1 and grid.iloc[:, 2].str.fullmatch(r"[-+]?\d*\.\d*[1-9]\d*").any()
        found = n_groups or (1 if n == 1 or fractional else _commented(grid, comments, options))
        if found is None or not 1 <= found <= n:
            raise DataError(
                f"{source}: each history is followed by {n} numbers, and the file does not say "
                "which are groups and which are covariates. Name them in order, as in "
                "groups={'sex': ['Male', 'Female']} and covariates=['weight']."
            )
        groups = _group_table(found, stated, comments, options)
        names = [f"cov{i + 1}" for i in range(n - found)]
    if len(groups) + len(names) != n:
        raise DataError(
            f"{source}: each history is followed by {n} numbers, but groups and covariates name "
            f"{len(groups)} + {len(names)}. Name every one, in order, in groups= and covariates=."
        )
    if n_groups not in (None, len(groups)):
        raise DataError(
            f"{source}: proc chmatrix says that there are {n_groups} groups, but groups and "
            f"covariates leave {len(groups)}. Name every one, or leave both out."
        )
    return groups, names


def _commented(grid: pd.DataFrame, comments: Comments, options: Options) -> int | None:
    """Take the number of groups from a comment, with a doubt if the records speak against it."""
    n_groups, prose = comments.groups()
    if n_groups is not None and 1 < n_groups < grid.shape[1]:
        # Groups leave zeros in each other's columns, which a frequency of 1 never has.
        single = grid.iloc[:, 1].isin(["1", "-1"]).all()
        if single or (prose and not (grid.iloc[:, 1] == "0").any()):
            covariates = [f"cov{i}" for i in range(1, grid.shape[1] - 1)]
            groups = {"group": [str(i + 1) for i in range(n_groups)]}
            rest = f", covariates={covariates[: 1 - n_groups]!r}" * (len(covariates) >= n_groups)
            options.remarks.doubt(
                f"A comment says that there are {n_groups} groups, and so they were read, but the "
                f"numbers may be a frequency and covariates. If so, pass "
                f"covariates={covariates!r}; if not, groups={groups!r}{rest}."
            )
    return n_groups


def _nest_table(
    records: list[tuple[int, str]],
    stated: Statements,
    comments: Comments,
    source: str,
    options: Options,
) -> Table:
    """Read the ``nest survival`` blocks: three days, the fate, a frequency and covariates."""
    if stated.settings.get("etype") and not stated.nests:
        raise DataError(f"{source} has etype={stated.settings['etype']}, not nests. Check both.")
    rows, lines, blocks, number, begun = [], [], [], 1, False
    for line, record in records:
        if match := _NESTS.fullmatch(record.strip()):
            number, begun = int(match[1][:9]) if match[1] else number + begun, True
        elif _NESTS.match(record.strip()):
            raise DataError(f"{source} line {line}: this statement needs a ';' after its group.")
        else:
            rows.append(record.split())
            lines.append(line)
            blocks.append(number)
    if not rows:
        raise DataError(f"{source} has no nests. Check that each comment ends with */.")
    usual = int(np.bincount(list(map(len, rows))).argmax())
    for line, row in zip(lines, rows, strict=True):
        if len(row) != usual or usual < 5:
            raise DataError(
                f"{source} line {line}: this record has {len(row)} fields, but should have "
                f"{max(usual, 5)}: the days found, last active and last checked, the fate, the "
                "frequency and any covariates. Check for a missing semicolon or value."
            )
    given = stated.covariates if options.covariates is None else cells.as_list(options.covariates)
    doubt_covariates(list(map(str, given or ())), stated.covariates or (), options.remarks)
    names = [f"cov{i + 1}" for i in range(usual - 5)] if given is None else list(map(str, given))
    groups = _group_table(min(max(blocks), len(rows)), stated, comments, options)
    if len(names) != usual - 5 or len(groups) != max(blocks):
        raise DataError(
            f"{source} has {max(blocks)} groups of nests, and {usual - 5} covariates after the "
            "frequency. Name every one, in order, in groups= and covariates=."
        )
    every = [*NEST_COLUMNS, "Freq", *names]
    if len({*every, *groups}) < len(every) + groups.shape[1]:
        raise DataError(f"{source}: {listing([*every, *groups])} must differ. Choose other names.")
    table = pd.DataFrame(rows, pd.Index(lines, name=f"{source} line"), every, dtype="str")
    for name in groups:
        table[name] = groups[name].array.take(np.array(blocks) - 1)
    types = dict.fromkeys(names, "number") | dict.fromkeys(groups, "text")
    return Table(source, table, "nests", delimiter=SPACES, declared={"Freq": "count"}, types=types)


def _recovery_blocks(
    statements: list[tuple[str, str]], stated: Statements, comments: Comments, options: Options
) -> Recoveries:
    blocks: dict[int, list[tuple[str, Array]]] = {}
    for place, statement in statements:
        if match := _BLOCK.fullmatch(statement.strip()):
            number = int(match[1][:9]) if match[1] else len(blocks) + 1
            if number in blocks:
                raise DataError(f"{place}: group {number} has a second block. Renumber it.")
            blocks[number] = rows = []
        elif not blocks:
            raise DataError(f"{place}: {quoted(statement.strip())} needs a ';' after its group.")
        else:
            rows.append((place, _counts(statement, place)))
    tables = [_recovery_block(blocks[number], options.source) for number in sorted(blocks)]
    groups = _group_table(len(tables), stated, comments, options)
    check_renamed(options.rename, [list(groups)])
    groups = with_initial_age(renamed(groups, new_names(list(groups), options.rename)), options)
    if len(groups) != len(tables) or len({counts.shape for counts, _ in tables}) > 1:
        raise DataError(
            f"{options.source} has {len(tables)} recovery matrices. They must be of one size, and "
            "groups= must name each once."
        )
    counts, released = (np.array(part) for part in zip(*tables, strict=True))
    clock, notes = options.clock(None, stated.intervals), options.remarks.notes
    doubts = options.remarks.doubts
    if not len(groups.columns):
        return Recoveries(counts[0], released[0], notes=notes, warnings=doubts, **clock)
    return Recoveries(counts, released, groups=groups, notes=notes, warnings=doubts, **clock)


def _counts(statement: str, place: str) -> Array:
    return whole_numbers(statement.split(), lambda _: place)


def _recovery_block(rows: list[tuple[str, Array]], source: str) -> tuple[Array, Array]:
    if len(rows) < 2 or len(rows[-1][1]) != len(rows) - 1:
        raise DataError(
            f"{rows[-1][0] if rows else source}: a recovery matrix must end with the numbers "
            "banded, one for each row above. Check them, and that every row ends with ';'."
        )
    years = len(rows[0][1])
    check_occasions(max(years, len(rows)), source)
    counts = np.zeros((len(rows) - 1, years), np.int64)
    for i, (place, values) in enumerate(rows[:-1]):
        if len(values) not in (years, years - i):
            raise DataError(
                f"{place}: this row has {len(values)} counts, but should have {years - i}, from "
                "its own year to the last. Enter 0 for a year without recoveries."
            )
        counts[i, years - len(values) :] = values
    return counts, rows[-1][1]
