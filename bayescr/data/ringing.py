"""From a sheet of birds ringed and a sheet of birds found dead to a recovery matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.data import base, cells, flags, marks, spellings
from bayescr.data.columns import Columns
from bayescr.data.conditions import Condition
from bayescr.data.occasions import between_breaks, clock_of, moments, regular, time_text
from bayescr.data.pooling import distinct_rows, totals
from bayescr.data.record_deaths import doubt_early
from bayescr.data.records import covariate_values
from bayescr.data.remarks import Remarks
from bayescr.data.request import Request
from bayescr.errors import DataError, listing, quoted


@dataclass(frozen=True)
class Events:
    """Rows of ringings or of recoveries, and the columns of their ring and their date."""

    frame: pd.DataFrame
    columns: Columns
    id: str
    time: Sequence[str]
    # The whole sheet, with the rows that are not such events.
    sheet: pd.DataFrame

    def kept(self, where: Condition, remarks: Remarks) -> pd.DataFrame:
        """Apply tests, which may name a value that only the sheet's other rows have."""
        try:
            return self.frame[where.keeps(self.frame, self.columns, remarks)]
        except DataError:
            met = where.holds(pd.concat([self.frame, self.sheet]), self.columns)[: len(self.frame)]
            if not met.any():
                raise
        remarks.note(f"where left out {(~met).sum():,} of {len(met):,} rows.")
        return self.frame[met]


@dataclass(frozen=True)
class Tally:
    """Recoveries and releases by group, as `Recoveries` takes them."""

    counts: Array
    released: Array
    groups: pd.DataFrame | None

    @classmethod
    def of(
        cls, traits: pd.DataFrame, first: Array, last: Array, count: Array, years: int
    ) -> "Tally":
        """Count birds by year of ringing and of recovery; `years` in `last` means never."""
        group, groups = base.group_rows(traits, cells.place_in(traits))
        shape = len(groups), int(first.max()) + 1, years + 1
        remedy = "Keep only the columns that define groups, with covariates=."
        limits.check(math.prod(shape), limits.DESIGN_CELLS, "Recovery cells", remedy, DataError)
        cell = np.ravel_multi_index((group, first, last), shape)
        table = totals(cell, count, math.prod(shape)).reshape(shape)
        table = table if traits.shape[1] else table[0]
        return cls(table[..., :-1], table.sum(axis=-1), groups if traits.shape[1] else None)


def match_rings(
    ringed: Events, found: Events, groups: Sequence[str], request: Request, remarks: Remarks
) -> tuple[Tally, base.Clock]:
    """Count each bird under the year of its ringing and the year of its recovery."""
    ringed, found, request = _by_kind_of_row(ringed, found, request, remarks)
    of_birds, of_recoveries = request.where.split(_of_ringing(ringed, found, request, remarks))
    _refuse_tests_of_both(of_recoveries, ringed, found)
    birds = ringed.kept(of_birds, remarks)
    rings, marked = marks.read_marks(
        birds[ringed.id], request.unmarked, request.where.coded, remarks
    )
    birds, rings = birds[marked], rings[marked]
    _doubt_found_alone(ringed, found, birds, remarks)
    dead = found.kept(of_recoveries, remarks)
    reported, marked = marks.read_marks(
        dead[found.id], request.unmarked, request.where.coded, remarks
    )
    dead, reported = dead[marked], reported[marked]
    _doubt_live_reports(dead, request, remarks)
    known = reported.isin(rings) | reported.isin(cells.exact_text(ringed.frame[ringed.id]))
    if not known.all() and not request.where.coded.settles(found.id):
        ringed_ids = pd.Index(cells.exact_text(ringed.frame[ringed.id]).unique())
        spellings.refuse_other_spellings(
            reported[~known], ringed_ids, cells.place_in(reported[~known])
        )
    for row in np.flatnonzero(~known)[:1]:
        raise DataError(
            f"{cells.place_in(dead)(row)}: ring {quoted(reported.iloc[row])} is not among those "
            "ringed. Check the ring, and that the ringing sheet comes first. To leave out birds "
            f"ringed by others, pass unmarked={list(reported[~known].unique()[:40])!r}."
        )
    # The recoveries of other birds show for how long rings were reported.
    ours = reported.isin(rings).to_numpy()
    shown = ours | dead[found.time].apply(cells.as_text).notna().all(axis=1).to_numpy()
    dead, reported, ours = dead[shown], reported[shown], ours[shown]
    texts = time_text(birds[ringed.time]), time_text(dead[found.time])
    start, end = _times(texts, request, remarks)
    first, last, clock = _years(start, end, texts, request, remarks)
    if set(of_recoveries.found_in(found.columns)) & set(found.time):
        _doubt_cut_short(first, last, clock, remarks)

    once = _first_ringings(rings, start, request, remarks)
    birds, rings, start, first = birds.iloc[once], rings.iloc[once], start[once], first[once]
    years, bird = len(np.asarray(clock["times"])) - 1, pd.Index(rings).get_indexer(reported[ours])
    dead, end, last = dead[ours], end[ours], last[ours]
    unit = "datetime64[D]" if start.dtype.kind == "M" else float
    again = pd.Series(last).groupby(bird).transform("nunique") > 1
    for bad, cause in (
        (
            (end.astype(unit) < start[bird].astype(unit)) | (last < first[bird]),
            "before its ringing",
        ),
        (again, "in two different years"),
    ):
        for row in np.flatnonzero(bad)[:1]:
            raise DataError(
                f"{cells.place_in(dead)(row)}: {quoted(rings.iloc[bird[row]])} is found {cause}. "
                "Correct the ring or the date, and keep only birds found dead, with where."
            )
    fate = np.full(len(rings), years)
    fate[bird] = np.minimum(last, years)
    remarks.note(f"{len(rings):,} birds were ringed, and {(fate < years).sum():,} recovered.")
    if late := (last >= years).sum():
        remarks.note(f"{late:,} birds found after the last break count as not recovered.")
    if repeats := len(bird) - len(np.unique(bird)):
        remarks.note(f"{repeats:,} repeated reports of a recovery were merged.")
    traits = covariate_values(birds[list(groups)], request, remarks)
    if request.covariates is None:
        tested = request.where.found_in(ringed.columns)
        traits = traits.drop(
            columns=[n for n in traits if n in tested and traits[n].nunique() == 1]
        )
        if (n := len(distinct_rows(traits)[1])) > 50:
            raise DataError(
                f"Columns {listing(traits)} would make {n:,} groups. Name those that define the "
                "groups in covariates, or pass covariates=[] for none."
            )
    return Tally.of(traits, first, fate, np.ones(len(rings), int), years), clock


def _refuse_tests_of_both(where: Condition, ringed: Events, found: Events) -> None:
    for name in where.variables:
        if found.columns.get(name) is None and ringed.columns.get(name) is not None:
            raise DataError(
                f"where: one test has both {name}, of the ringing sheet, and a column that this "
                "sheet lacks. Check the names. A test chooses either birds or recoveries, so "
                "write one for each sheet, and join them with 'and'."
            )


def _by_kind_of_row(
    ringed: Events, found: Events, request: Request, remarks: Remarks
) -> tuple[Events, Events, Request]:
    """Apply tests of the column that tells ringings from deaths to the rows of both."""
    fates = [n for n in flags.death_columns(request.dead, found.columns) if n in ringed.frame]
    of_rows, others = request.where.split(Columns(fates, found.columns.former))
    if not (fates and of_rows.tests and ringed.time == found.time):
        return ringed, found, request
    kept = of_rows.keeps(pd.concat([ringed.frame, found.frame]), found.columns, remarks)
    live, dead = np.split(kept, [len(ringed.frame)])
    if not (live.any() and dead.any()):  # The tests are meant for the deaths alone.
        return ringed, found, request
    return (
        replace(ringed, frame=ringed.frame[live]),
        replace(found, frame=found.frame[dead]),
        replace(request, where=others),
    )


def _never_found(rows: pd.DataFrame, ringed: Events, found: Events) -> pd.Series:
    return ~cells.exact_text(rows[ringed.id]).isin(cells.exact_text(found.frame[found.id]))


def _of_ringing(ringed: Events, found: Events, request: Request, remarks: Remarks) -> Columns:
    """Leave out the columns that only birds found dead have, which cannot choose birds ringed."""
    shared = [n for n in request.where.found_in(ringed.columns) if n in found.frame]
    rest = ringed.frame[_never_found(ringed.frame, ringed, found)] if shared else ringed.frame
    dates = [n for n in found.time if n in rest and n not in ringed.time]
    # A report that `dead` left out fills these columns too.
    if dates and (silent := rest[dates].apply(cells.as_text).isna().all(axis=1)).any():
        rest = rest[silent]
    fates = flags.death_columns(request.dead, found.columns)
    late = [n for n in shared if n in fates or (n in found.time and n not in ringed.time)]
    for name in (name for name in shared if len(rest) and name not in late):
        known, usual = (cells.as_text(rows[name]).notna() for rows in (rest, found.frame))
        if known.mean() <= 0.1 * usual.mean():
            late.append(name)
            for row in np.flatnonzero(known)[: int(not request.where.coded.settles(name))]:
                remarks.doubt(
                    f"{cells.place_in(rest)(row)}: this bird has a {name}, as those found dead "
                    "do, but counts as never found. Enter its date of recovery, if it has one; if "
                    f"not, pass codes={ {name: {}}!r}."
                )
    return Columns([n for n in ringed.columns.names if n not in late], ringed.columns.former)


def _doubt_found_alone(
    ringed: Events, found: Events, birds: pd.DataFrame, remarks: Remarks
) -> None:
    if not 10 <= len(birds) < len(ringed.frame):
        return
    kept, every = (_never_found(rows, ringed, found).sum() for rows in (birds, ringed.frame))
    if kept <= 0.1 * len(birds) and every - kept > 0.5 * (len(ringed.frame) - len(birds)):
        remarks.doubt(
            "Nearly every bird that where keeps was found, so the number ringed may be too low. "
            "To choose among the recoveries and keep all birds ringed, give the condition as dead."
        )


def _doubt_cut_short(first: Array, last: Array, clock: base.Clock, remarks: Remarks) -> None:
    """Question a test on the date of recovery that empties some years of the matrix."""
    times = np.asarray(clock["times"])
    if len(last) and (last.max() < len(times) - 2 or last.min() > first.min()):
        remarks.doubt(
            f"where keeps recoveries from time {times[max(last.min(), 0)]} to {times[last.max()]}, "
            f"but the matrix runs from {times[0]} to {times[-2]}, as if no bird was found in the "
            "other years. Limit the date of ringing in where too, or give breaks as occasions."
        )


def _doubt_live_reports(dead: pd.DataFrame, request: Request, remarks: Remarks) -> None:
    for name in dead if request.dead is None else ():
        if sign := flags.live_reports(dead, name):
            remarks.doubt(
                f"Every report counts as a death, but {sign[0]}. To count only birds found dead, "
                f"pass dead={sign[1]!r}; if all were, dead=False."
            )


def _times(texts: Sequence[pd.Series], request: Request, remarks: Remarks) -> list[Array]:
    """Read both sheets' times as one, so that they agree on centuries and the order of a date."""
    places = [f"{text.index.name or 'row'} " + text.index.astype("str") for text in texts]
    both = pd.concat(texts).set_axis(places[0].append(places[1]).rename("in"))
    when = moments(both.rename(texts[0].name), request.pooling, remarks)
    return np.split(when, [len(texts[0])])


def _years(
    start: Array, end: Array, texts: Sequence[pd.Series], request: Request, remarks: Remarks
) -> tuple[Array, Array, base.Clock]:
    pooling, when = request.pooling, np.concatenate([start, end])

    def place(row: int) -> str:
        late = row >= len(start)
        return cells.place_in(texts[int(late)])(row - late * len(start))

    if (listed := pooling.listed) is not None:
        index, breaks = between_breaks(when, listed, pooling, remarks)
        first = index[: len(start)]
        for row in np.flatnonzero((first < 0) | (first >= len(breaks) - 1))[:1]:
            raise DataError(
                f"{place(row)}: {texts[0].iloc[row]} is outside the breaks. Extend occasions, or "
                "keep only the birds ringed within them, with where."
            )
        return first, index[len(start) :], clock_of(breaks, pooling)
    if pooling.rule in ("day", "night"):
        raise DataError("Recoveries are pooled by 'year', 'season', 'month' or breaks. Choose one.")
    index, clock = regular(when, pooling, place, remarks)
    late = np.arange(len(when)) >= len(start)
    doubt_early(when, late, ~late, pooling, place, remarks)
    skipped = index[: len(start)].min()
    times, intervals = np.asarray(clock["times"])[skipped:], clock["time_intervals"]
    if pooling.time_intervals is None and intervals is not None:
        intervals = np.full(len(times), np.asarray(intervals)[0])
    remarks.note(
        f"Recoveries are taken to be complete up to the end of time {times[-1]}. If they are not, "
        "give breaks as occasions."
    )
    first, last = np.split(index - skipped, [len(start)])
    return first, last, {"times": np.append(times, times[-1] + 1), "time_intervals": intervals}


def _first_ringings(rings: pd.Series, start: Array, request: Request, remarks: Remarks) -> Array:
    order = np.argsort(start, kind="stable")
    again = rings.iloc[order].duplicated().to_numpy()
    if again.any() and request.conflicts not in ("marking", "first"):
        row = order[again.argmax()]
        raise DataError(
            f"{cells.place_in(rings)(row)}: ring {quoted(rings.iloc[row])} is listed twice among "
            "those ringed. If the later rows are live recaptures, pass conflicts='marking' to "
            "count each bird from its first, or kind='live-dead' to use them too. Give a reused "
            "ring a new id."
        )
    if again.any():
        remarks.note(f"{again.sum():,} recaptures of ringed birds were left out.")
    return np.sort(order[~again])
