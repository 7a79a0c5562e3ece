"""Read a table of histories, as its layout says."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells, flags, marks, selection, spellings, validity, witnesses
from bayescr.data.base import check_occasions
from bayescr.data.columns import Columns
from bayescr.data.counts import group_table
from bayescr.data.covariates import doubt_learnt_later, per_animal
from bayescr.data.encounters import Encounters, check_history_cells, events_of, history_text
from bayescr.data.histories import CaptureHistories
from bayescr.data.legend import Legend, Usage, doubt_slips
from bayescr.data.states import checked_states
from bayescr.errors import DataError, listing, quoted
from bayescr.io import codes, ldld
from bayescr.io.layout.labels import doubt_groups
from bayescr.io.layout.states import legend_of
from bayescr.io.options import Options
from bayescr.io.record import Layout
from bayescr.io.values import Values, condition, with_initial_age


def histories_frame(layout: Layout, options: Options) -> tuple[pd.DataFrame, dict[str, str] | None]:
    """Return ``ch``, ``freq``, the groups and the covariates by line, and the states' names."""
    table, body, remarks = layout.table, layout.cells, options.remarks
    mark = None
    for name in layout.having("id"):
        mark, marked = marks.read_marks(body[name], options.unmarked, layout.table.coded, remarks)
        body, mark = body[marked], mark[marked]
    for name in layout.having("label"):
        if (gone := marks.left_out(cells.exact_text(body[name]), options.unmarked)).any():
            remarks.note(f"{gone.sum():,} rows were left out as unmarked.")
            body = body[~gone]
    ch, states = _histories(body, layout, options)
    _doubt_markings(body, ch, layout, options)

    row, frame = _counted(body, layout, options)
    frame.insert(0, "ch", ch.array.take(row))
    if (late := condition(table, options).split(table.columns)[1]).tests:
        both = body.iloc[row].assign(**{name: frame[name].array for name in frame})
        kept = late.keeps(both, Columns(list(both), table.former), remarks)
        row, frame = row[kept], frame[kept]
    body = body.iloc[row] if len(row) != len(body) or len(layout.having("count")) > 1 else body
    if layout.having("dead"):
        died = _deaths(body, layout, options)
        frame["freq"] = np.where(died, -frame["freq"].abs(), frame["freq"])
        remarks.note(f"{-frame['freq'].clip(upper=0).sum():,} animals were lost on capture.")

    names = [name for name in body if layout.roles.get(name) in ("covariate", "label")]
    if options.covariates is not None and table.groups is None:
        names = table.columns.find_all(options.covariates, "covariates")
    names = [name for name in names if name not in layout.having("id")]
    covariates = Values(table, options).covariates(body[names])
    for name in set(covariates) & {*frame, *(["id"] if mark is not None else [])}:
        raise DataError(
            f"Column {name!r} cannot be a covariate under that name. Pass "
            f"rename={ {name: f'{name}_in_file'}!r}, or list the other columns in covariates."
        )
    frame = pd.concat([frame, covariates], axis=1)
    if mark is not None:
        mark, where = mark.iloc[row], condition(table, options).split(table.columns)[0]
        if (at_marking := where.by_scope()[1]).tests:
            first = frame["ch"].str.extract("^([0.]*)[^0.]")[0].str.len().fillna(np.inf).to_numpy()
            animal = pd.factorize(mark)[0]
            kept = selection.chosen_at_marking(
                at_marking, body, table.columns, animal, first, remarks
            )
            frame, mark = frame[kept], mark[kept]
        frame = _joined(frame, mark, layout, options)
    return with_initial_age(frame, options), _states_met(frame, states, layout, options)


def _histories(body: pd.DataFrame, layout: Layout, options: Options) -> codes.Coded:
    legend, paired = legend_of(options), layout.form == "live-dead"
    for code in legend.codes:
        if (
            len(code) > 1
            and code in body
            and not code.isdecimal()
            and not (body == code).any(axis=None)
        ):
            raise DataError(
                "codes: put a column's codes under its name, as in {'sex': {'f': 'F'}}."
            )
    names = layout.having("occasion", "history")
    table = (
        body[names]
        if layout.having("occasion")
        else codes.separated(cells.exact_text(body[names[0]]))
    )
    if table is None:
        return codes.from_text(_padded(body[names[0]], layout, options), legend, paired)
    width = table.shape[1]
    if (n := options.n_occasions) not in (None, width, width / (1 + paired)):
        raise DataError(f"n_occasions is {n}, but {width} columns hold occasions. Check both.")
    return codes.from_columns(table, legend, paired, options)


def _doubt_markings(body: pd.DataFrame, ch: pd.Series, layout: Layout, options: Options) -> None:
    names = [n for n in witnesses.marking_columns(body) if not layout.table.coded.settles(n)]
    if names and (times := layout.clock.get("times")) is not None:
        first = ch.str.extract("^([0.]*)[^0.]")[0].str.len() // (1 + (layout.form == "live-dead"))
        if (years := first.map(dict(enumerate(np.asarray(times))))).notna().any():
            witnesses.doubt_markings(body[names], years.to_numpy(float), options.remarks)


def _states_met(
    frame: pd.DataFrame, states: dict[str, str], layout: Layout, options: Options
) -> dict[str, str] | None:
    """Name the states that were listed or are left, and question those that may be none."""
    legend, held = legend_of(options), frame[(frame["freq"] != 0).to_numpy()]
    live = held["ch"].str[::2] if layout.form == "live-dead" else held["ch"]
    dotted = _doubt_dots(held["ch"], legend, options)
    if legend.names is None and not live.str.contains("[^01.]").any():
        return None
    # Faults in the histories come first, as they may look like states.
    validity.check_histories(held["ch"], held["freq"].to_numpy(), cells.place_in(held))
    if legend.names is None:
        met = checked_states(None, live, cells.place_in(live))
        states = {code: name for code, name in (states or met).items() if code in met}
    usage = Usage(
        list(states.values()),
        events_of(live, states),
        held["freq"].abs().to_numpy(),
        cells.place_in(held),
    )
    doubt_slips(usage, legend, options.remarks)
    unsure = legend.names is None and not dotted
    if unsure and len(live) >= 10 and not live.str.contains("[0Oo]").any():
        options.remarks.doubt(
            "No history has a 0, so every animal was read as met on every occasion. If a code "
            f"means missed, say so, as in codes={ {usage.names[0]: '0'}!r}; if "
            f"not, pass states={usage.names!r}."
        )
    return states


def _doubt_dots(ch: pd.Series, legend: Legend, options: Options) -> bool:
    """Question dots in histories without a 0, where they are more likely to mean missed."""
    said = "." in legend.explained or "blanks" in options.given
    if said or len(ch) < 3 or ch.head(100).str.contains("0").any() or ch.str.contains("0").any():
        return False
    if dotted := ch.str.replace("[^.]", "1", regex=True).nunique() > 1:
        missed, kept = ({".": code} for code in "0.")
        options.remarks.doubt(
            "No history has a 0, and a dot was read as not surveyed, so no animal was ever missed. "
            f"If a dot means missed, pass codes={missed!r}; if not, codes={kept!r}."
        )
    return dotted


def _counted(body: pd.DataFrame, layout: Layout, options: Options) -> tuple[Array, pd.DataFrame]:
    """Give each group of a row a row of its own; return their origins, ``freq`` and groups."""
    names, values = layout.having("count"), Values(layout.table, options)
    if not names:
        return np.arange(len(body)), pd.DataFrame({"freq": 1}, body.index)
    groups = layout.table.groups
    if groups is None and len(names) > 1:
        named = options.groups if isinstance(options.groups, Mapping | pd.DataFrame) else None
        groups = group_table({"group": names} if named is None else named)
        doubt_groups(groups, names, False, options.remarks)
    if groups is not None and len(groups) != len(names):
        raise DataError(f"groups must name one group for each of the columns {listing(names)}.")
    try:
        # Among several groups, a blank cell holds no animals.
        blank = "0" if len(names) > 1 else ""
        columns = (body[name].replace("", blank) for name in names)
        freq = np.column_stack([values.counts(column, signed=True) for column in columns])
    except DataError as error:
        if "freq" in options.given or layout.table.declared or "whole number" not in str(error):
            raise
        raise DataError(
            f"{error} If the column is not a number of animals, pass freq=False."
        ) from None
    # A record without animals stays as one row, to be checked and reported like any other.
    empty = ~freq.any(axis=1)[:, None] & (np.arange(len(names)) == 0)
    row, group = np.nonzero((freq != 0) | empty)
    frame = pd.DataFrame({"freq": freq[row, group]}, body.index[row])
    for name in () if groups is None else groups:
        frame[name] = groups[name].array[group]  # type: ignore[index]
    return row, frame


def _deaths(body: pd.DataFrame, layout: Layout, options: Options) -> Array:
    table = layout.table
    if options.dead is not None:
        died = flags.deaths(body, options.dead, table.columns, condition(table, options))
        told = flags.death_columns(options.dead, table.columns)
        flags.doubt_inverted(body, options.dead, table.columns, True, options.remarks)
        flags.doubt_unlisted_deaths(body[~died], told, table.coded, options.remarks)
        return died
    name = layout.having("dead")[0]
    text = cells.exact_text(body[name])
    if not (
        text.isin(["0", "-1"]).all() or (text.isin(["1", "-1"]).all() and (text == "-1").any())
    ):
        raise DataError(
            f"The column of right censoring, {name}, should have -1 for animals that were removed "
            f"and 0 for the others. Say which code means removed, as in dead={ {name: [1]}!r}, or "
            "pass dead=False."
        )
    return (text == "-1").to_numpy()


def _joined(frame: pd.DataFrame, mark: pd.Series, layout: Layout, options: Options) -> pd.DataFrame:
    """Make one history of all the rows of each animal."""
    # One of an animal's rows may be all zeros, but must be valid otherwise.
    met = frame["ch"].str.contains("[^0.]").astype(int)
    letters = list(CaptureHistories(frame[["ch"]].assign(freq=met)).core.states)
    place, remarks = cells.place_in(frame), options.remarks
    animal, ids = pd.factorize(mark)
    every = layout.table.cells[mark.name]
    spellings.compare_spellings(ids, every, options.unmarked, layout.table.coded, remarks)
    for row in np.flatnonzero(frame["freq"].abs() != 1)[:1]:
        raise DataError(
            f"{place(row)}: animal {quoted(mark.iloc[row])} has a frequency other than 1. If the "
            "column is not a number of animals, pass freq=False; otherwise id=False."
        )
    seen = Encounters.from_text(frame["ch"], frame["freq"].to_numpy())
    events, looked = (
        events_of(frame["ch"], letters),
        np.zeros((len(ids), seen.caught.shape[1]), bool),
    )
    caught = np.zeros(looked.shape, np.uint8)
    np.maximum.at(caught, animal, events)
    for row, occasion in np.argwhere(seen.caught & (events != caught[animal]))[:1]:
        raise DataError(
            f"{place(row)}: animal {quoted(mark.iloc[row])} has another state in place "
            f"{occasion + 1} of its history than in another of its rows. Correct one, or if they "
            "are different animals, pass id=False."
        )
    np.logical_or.at(looked, animal, ~seen.unsurveyed)
    last = np.where(seen.caught.any(axis=1), seen.last, -1)
    latest = pd.Series(last).groupby(animal).transform("max").to_numpy()
    for row in np.flatnonzero(~seen.released & (last < latest))[:1]:
        raise DataError(
            f"{place(row)}: animal {quoted(mark.iloc[row])} is dead here but is caught later. "
            "Correct the id or the death, or give a reused mark a new id."
        )
    freq = np.ones(len(ids), int)
    freq[animal[~seen.released]] = -1
    if len(ids) < len(frame):
        remarks.note(f"{len(frame):,} rows were joined into {len(ids):,} animals.")
    first = np.where(last < 0, seen.caught.shape[1], seen.first)
    order = np.argsort(first, kind="stable")
    traits, conflicts = frame.drop(columns=["ch", "freq"]), options.conflicts or "error"
    columns = layout.table.columns
    doubt_learnt_later(traits, animal, first, conflicts, columns, remarks)
    values = per_animal(traits.iloc[order], animal[order], ids, conflicts, columns, remarks)
    joined = pd.DataFrame({"ch": history_text(caught, ~looked, letters), "freq": freq, "id": ids})
    return joined.join(values).set_axis(pd.Index(ids, name="animal"))


def _padded(column: pd.Series, layout: Layout, options: Options) -> pd.Series:
    """Undo the ways in which spreadsheets protect or damage histories."""
    place, n = cells.place_in(column), options.n_occasions
    if column.dtype.kind == "f":
        for row in np.flatnonzero(column.abs() >= cells.exact_limit(column.dtype))[:1]:
            raise DataError(
                f"{place(row)}: the history is a floating-point number, which has lost its last "
                "digits. Read the column as text, or give bayescr.read the file itself."
            )
    numeric = pd.api.types.is_numeric_dtype(column)
    ch = cells.exact_text(column).str.strip("='\"")
    if ch.head(100).str.fullmatch(r"[A-Za-z]?\S([ ,][A-Za-z]?\S)+").all():
        ch = ch.str.replace("[ ,]", "", regex=True)
    if (powers := ch.str.fullmatch(r"1(\.[01]+)?e\+\d\d")).any():
        exact = {text: marks.in_full(text) for text in ch[powers].unique() if marks.is_exact(text)}
        ch = ch.mask(ch.isin(list(exact)), ch.map(exact))
    saved_as_number = (
        ch.head(100).str.endswith(".0").all() and ch.str.fullmatch(r"[1-9]\d*\.0").all()
    )
    if n is None:
        if numeric or saved_as_number:
            raise DataError(
                f"{place(0)}: history {quoted(ch.iloc[0])} was saved as a number, which loses "
                "leading zeros. Give the number of occasions in n_occasions= to restore them."
            )
        validity.check_decimals(ch, ch.str.len().max() if ch.str.fullmatch("[01.]*").all() else 0)
        return ch
    if not isinstance(n, int | np.integer) or n < 2:
        raise DataError(f"n_occasions is {n!r}. Give a whole number, 2 or more.")
    if layout.form == "live-dead":
        n = ldld.digits_in(n, int(ch.str.len().max()) - 2 * bool(saved_as_number), options)
    if saved_as_number and not (ch.str.len() == n).all():
        ch = ch.str.removesuffix(".0")
    check_occasions(n, "n_occasions")
    check_history_cells(len(ch), n)
    for row in np.flatnonzero((ch.str.len() > n) & ch.str.fullmatch("[0-9A-Z.]+"))[:1]:
        raise DataError(
            f"{place(row)}: history {quoted(ch.iloc[row])} is longer than "
            f"n_occasions={options.n_occasions}. Correct one or the other; for dead recoveries, "
            "each digit counts."
        )
    validity.check_decimals(ch, n)
    short = ch.str.fullmatch(r"[1-9]\d*|0") & (ch.str.len() < n)
    if short.any():
        _doubt_lost_dots(ch, short, int(n), layout.table.coded.settles(column.name), options)
        options.remarks.note(f"Leading zeros were restored in {short.sum():,} histories.")
    return ch.mask(short, ch.str.zfill(int(n)))


def _doubt_lost_dots(
    ch: pd.Series, short: pd.Series, n: int, vouched: bool, options: Options
) -> None:
    """Question whole numbers beside histories with one dot: as a number, 11.00 is 11."""
    dots = ch[ch.str.fullmatch(r"[01]+\.[01]+")].str.find(".")
    if not vouched and len(lost := ch[short & (ch.str.len() <= dots.max())]):
        at = int(dots.max())
        whole = {text: f"{text.zfill(at)}.".ljust(n, "0") for text in lost.unique()[:40]}
        options.remarks.doubt(
            f"{cells.place_in(lost)(0)}: history {quoted(lost.iloc[0])} was given leading zeros, "
            "but as a number it may have lost a dot and the zeros after it. If so, say what it "
            f"was, as in codes={ {ch.name: whole}!r}; if not, pass codes={ {ch.name: {}}!r}."
        )
