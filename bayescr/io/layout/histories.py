"""The roles in a table of histories: with a ``ch`` column, or one column per occasion."""

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells, flags, marks, selection, spellings, validity
from bayescr.data.base import Clock
from bayescr.data.columns import ROW_NAMES, Coded, split_codes
from bayescr.data.conditions import Condition
from bayescr.data.request import having
from bayescr.errors import DataError, listing, quoted
from bayescr.io.layout import margins, pairs, series, states
from bayescr.io.layout.counts import count_columns, doubt_last_columns
from bayescr.io.layout.rows import data_rows, remark_rows, totals_among_histories
from bayescr.io.options import Options
from bayescr.io.record import Layout, Table
from bayescr.io.values import condition

HISTORY_HEADERS = ("ch", "history", "capturehistory", "encounterhistory", "eh")
_MARKS = cells.YES | cells.NO | cells.MISSING


def history_layout(table: Table, options: Options) -> Layout:
    """Decide which columns hold the histories, the counts, the ids and the deaths."""
    whole, columns, remarks = table.cells, table.columns, options.remarks
    rows = remark_rows(whole)
    named = _named_roles(table, options)
    paired = table.paired or options.kind == "live-dead"
    if options.kind is None and not {"columns", "sessions"} & set(options.given):
        plain = not table.declared and not set(map(cells.key, whole)) & set(HISTORY_HEADERS)
        paired |= plain and bool(pairs.paired_columns(list(whole), False))
    used, clock = _history_columns(table, named, paired, options)
    coded = bool(states.legend_of(options).explained)
    rows |= totals_among_histories(whole.iloc[: min(rows.keys() - {0}, default=None)], used, coded)
    rows |= margins.rows_about_occasions(whole, used, options)
    margins.doubt_times(table, rows, used[:: 1 + paired], options)
    margins.doubt_effort(table, rows, used, options)
    data = data_rows(whole, rows, remarks)
    where = condition(table, options).split(columns)[0]
    body = whole.iloc[data] if rows else whole
    if where.tests:
        kept = _kept(where, body, table, named, options)
        data, body = data[kept], body[kept]

    roles = dict.fromkeys(used, "history" if len(used) == 1 else "occasion")
    for name in set(named) & set(used):
        raise DataError(
            f"Column {name!r} cannot be both an occasion and {named[name]}. Check both."
        )
    roles |= named
    free = [name for name in whole if name not in roles]
    roles |= dict.fromkeys(count_columns(table, body, used, free, options), "count")
    free = [name for name in free if name not in roles and name != ROW_NAMES]
    listed = options.covariates
    if table.groups is not None or listed is None:
        covariates = free
    else:
        covariates = columns.find_all(listed, "covariates")
    wanted = covariates if listed is not None else []
    vouched = {*where.found_in(columns), *wanted}
    if len(used) > 1 and "columns" not in options.given and not table.declared:
        if table.headerless and options.freq is None:
            doubt_last_columns(body, options)
        elif not table.headerless:
            _doubt_transposed(body, used, free, options)
            series.doubt_neighbours(body, used, {*roles, *vouched, ROW_NAMES}, remarks)
    unexplained = [name for name in free if name not in wanted and options.dead is None]
    if not having(roles, "dead") and (found := flags.death_doubt(body, unexplained)):
        remarks.doubt(found[1])
    if options.id is None and (label := _id_column(body, free, table.coded, options)):
        roles[label] = "label"
    roles |= {name: roles.get(name, "covariate") for name in covariates}
    if listed is None:
        for name in {name for name in free if cells.key(name) in ("ch", "freq")}:
            remarks.note(f"Column {name!r} was left out. To keep it as a covariate, rename it.")
            del roles[name]
    return Layout(table, "live-dead" if paired else "histories", roles, rows, data, clock)


def _kept(
    where: Condition, body: pd.DataFrame, table: Table, named: dict[str, str], options: Options
) -> Array:
    """Apply `where`, but for the tests that must wait until an animal's rows are joined."""
    columns, remarks = table.columns, options.remarks
    if not (ids := having(named, "id")):
        return where.keeps(body, columns, remarks)
    animal, died = selection.animals_of(body[ids[0]], options.unmarked), np.zeros(len(body), bool)
    traits = [name for name in where.found_in(columns) if name not in named]
    selection.doubt_partial_animals(where, body, columns, traits, animal, died, remarks)
    kept = where.by_scope()[0].keeps(body, columns, remarks)
    selection.doubt_nameless(body[~kept], ids[0], traits, options.unmarked, remarks)
    return kept


def _doubt_transposed(
    rows: pd.DataFrame, used: list[str], free: list[str], options: Options
) -> None:
    for name in free[:1] if len(rows) > 2 else ():
        timed = cells.key(name) in ("year", "date", "occasion", "session", "time", "month", "day")
        if timed and rows[name].is_unique and not any(map(marks.is_id_header, free)):
            options.remarks.doubt(
                f"Each row was read as an animal, but has its own {name}. If the rows are "
                f"occasions, transpose the table; if not, pass columns={used!r}."
            )


def _named_roles(table: Table, options: Options) -> dict[str, str]:
    roles = {}
    if options.id not in (None, False):
        roles[table.columns.find(options.id, "id")] = "id"
    dead = flags.death_columns(options.dead, table.columns)
    if options.dead is None:
        dead = having(table.declared, "dead")
    return roles | dict.fromkeys(dead, "dead")


def _history_columns(
    table: Table, taken: dict[str, str], paired: bool, options: Options
) -> tuple[list[str], Clock]:
    names, plain = list(table.cells), options.clock(None, table.intervals)
    in_order = pairs.in_order if paired else series.in_order
    if (given := options.columns) is not None:
        used = table.columns.find_all(given, "columns")
        if len(used) == 1 and not series.holds_marks(table.cells[used[0]]):
            return used, plain
        if table.headerless and len(set(used)) == len(used) > 1:
            return used, plain
        if all(re.fullmatch(r"[01](\.\d+)?", name) for name in used) and len(used) > 2:
            options.remarks.doubt(
                f"The headers {listing(used, 4)} look like an animal's history. If so, give "
                "bayescr.read the file itself, or make the data frame with header=None."
            )
        return in_order(used, True, options)
    if used := having(table.declared, "history", "occasion"):
        return (used, plain) if len(used) == 1 else in_order(used, True, options)
    named = [name for name in names if cells.key(name) in HISTORY_HEADERS]
    if len(named) > 1 and "ch" not in named:
        raise DataError(
            f"{listing(named)} could each be the history. Choose one, as in columns={named[:1]!r}."
        )
    if named:
        return ["ch" if "ch" in named else named[0]], plain
    counts = table.columns.find_all(options.freq, "freq") if options.freq else []
    free = [name for name in names if name not in (*taken, *counts, ROW_NAMES)]
    if table.headerless:
        return _without_header(table, free, options), plain
    if paired and (used := pairs.paired_columns(free, options.kind is not None)):
        return in_order(used, False, options)
    found = series.families([name for name in free if name not in table.unnamed])
    usual = [group for stem, group in found.items() if stem in series.USUAL_STEMS]
    if len(candidates := usual or list(found.values())) != 1:
        raise DataError(_which_columns(table.cells[free], candidates))
    used = series.with_odd_ones(candidates[0], table.cells[free], options.remarks)
    return in_order(used, False, options)


def _like_histories(column: pd.Series) -> bool:
    text = cells.exact_text(column.head(200))
    alike = text.str.fullmatch(r"[0-9A-Z.]{3,}").all() and text.str.len().nunique() == 1
    # Unlike rings and years, histories with states begin with 0 only now and then.
    if alike and 0 < text.str.startswith("0").sum() < len(text):
        return True
    return bool(text.str.fullmatch(r"['=\"]*[01.]{2,}\"?").all() and not series.holds_marks(text))


def _which_columns(table: pd.DataFrame, candidates: Sequence[list[str]]) -> str:
    if candidates:
        spans = " or ".join(f"{group[0]} to {group[-1]}" for group in candidates)
        choices = " or ".join(f"columns={group!r}" for group in candidates[:3])
        every = [name for name in table if any(name in group for group in candidates)]
        return (
            f"the occasions could be {spans}. Pass {choices}; or for them all, columns={every!r}."
        )
    likely = [name for name in table if _like_histories(table[name])][:1]
    gaps = [name for name in table if (cells.exact_text(table[name].head(200)) == "0").any()]
    codes = frozenset(code for code in states.shared_codes(table, gaps) if len(code) == 1)
    marked = [name for name in table if series.holds_marks(table[name])]
    likely = likely or (
        marked if marked[1:] else [n for n in table if series.holds_marks(table[n], codes)]
    )
    if len(likely) == 1 and not _like_histories(table[likely[0]]):
        likely = []
    return (
        f"no column is named ch ({listing(table)}). Name the column of histories, or just those "
        f"of the occasions, in columns={likely or ''}; or for one row per capture, pass id= and "
        "time=."
    )


def _without_header(table: Table, free: list[str], options: Options) -> list[str]:
    head, names = table.cells.head(1000), list(table.cells)
    known = _MARKS | {code.lower() for code in split_codes(options.codes)[0]}
    odd = {name: ~cells.exact_text(head[name]).str.lower().isin(known) for name in free}
    others = [name for name in free if odd[name].any()]
    histories = [name for name in others if _like_histories(head[name])][:1]
    if len(free) > 1 and not (others or "states" in options.given):
        return free
    if len(free) > 1 and not histories and states.all_occasions(head[free], options):
        return free
    if len(free) == 1 or (histories and "freq" in options.given):
        return histories or free
    if not free:
        raise DataError("no column is left for the histories. Check freq, id and dead.")
    runs = (list(run) for marked, run in groupby(free, lambda n: n not in others) if marked)
    used = histories or max(runs, key=len, default=[])
    if len(used) < 2 and not histories:
        gaps = groupby(free, lambda n: bool((cells.exact_text(head[n]) == "0").any()))
        used = max((list(run) for gap, run in gaps if gap), key=len, default=[])
    advice = ""
    if len(used) > 1 or histories:
        after = [n for n in names[names.index(used[-1]) + 1 :] if _is_count(head[n])]
        before = [n for n in names[: names.index(used[0])] if _is_count(head[n])]
        counts = [names.index(name) + 1 for name in after or before[-1:]]
        advice = f" If the histories are in columns={[names.index(n) + 1 for n in used]}, pass that"
        if counts:
            freq = counts if len(counts) > 1 else counts[0]
            advice += f", with freq={freq} if that counts the animals or else freq=False"
        advice += "."
    if all(cells.exact_text(head[n]).str.len().max() <= 2 for n in free):
        advice += (
            f" If every column is an occasion, pass columns={[names.index(n) + 1 for n in free]}."
        )
    name = (others or free)[-1 if not others else 0]
    # Codes stand among the marks, while an id or a count fills a column of its own.
    texts = (cells.exact_text(head[n])[odd[n]] for n in others if not odd[n].all())
    codes = validity.codes_advice([code for text in texts for code in text.unique()])
    raise DataError(
        f"{cells.place_in(head)(int(odd[name].argmax()))}: column {names.index(name) + 1} is not 0 "
        f"or 1, and there is no header to say what it is.{advice} {codes} "
        "For a table of counts, pass kind='marray' or kind='recoveries'."
    )


def _is_count(column: pd.Series) -> bool:
    return bool(cells.exact_text(column).str.fullmatch(r"-?\d+(\.0)?").all())


def _id_column(rows: pd.DataFrame, free: list[str], coded: Coded, options: Options) -> str | None:
    """Find the column that names each row's animal, and question ids that are not one animal's."""
    for name in free:
        leading = name == rows.columns[0] and rows[name].dtype == "str" and len(rows) >= 20
        if not (marks.is_id_header(name) or leading):
            continue
        text = cells.exact_text(rows[name])
        if text.head(1000).nunique() < 0.1 * min(len(text), 1000):
            continue
        if not marks.is_id_header(name) and not text.head(100).str.contains(r"^[^\W\d].*\d").all():
            continue
        if options.unmarked is not None:
            text = text[~marks.left_out(text, options.unmarked)]
        counts = text.value_counts(sort=False)
        counts = counts[~counts.index.str.lower().isin(cells.MISSING | cells.ERRORS)]
        placeholders = marks.doubt_placeholders(
            counts, name, options.unmarked, coded, options.remarks
        )
        counts = counts.drop(placeholders) if placeholders else counts
        # A few values, much repeated, are kinds of mark and not marks.
        kinds = len(counts) <= 10 and counts.sum() > 2 * len(counts)
        if kinds or not (marks.is_id_header(name) or len(counts) >= 0.9 * counts.sum()):
            continue
        if len(twice := counts.index[(counts > 1) | spellings.folded(counts.index).duplicated()]):
            options.remarks.doubt(
                f"In column {name!r}, {listing(map(quoted, twice))} is in more than one row, and "
                f"each row was read as another animal. To join an animal's rows, pass id={name!r}; "
                "if they are different animals, id=False."
            )
        return name
    return None
