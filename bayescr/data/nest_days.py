"""From the dates and fates of nests, or of visits to them, to MARK's days of the season."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells, flags, records, spellings
from bayescr.data.columns import Columns
from bayescr.data.nests import DAYS
from bayescr.data.occasions import Pooling, moments, time_text
from bayescr.data.record_states import Captures
from bayescr.data.remarks import Remarks
from bayescr.data.request import Request, having
from bayescr.errors import DataError, listing, quoted

_STATUS = {
    "active": r"active|alive|present|intact|laying|incubat\w+|brooding|eggs?|chicks?|nestlings?|"
    r"young|hatch(ed|ing)?|survived",
    "failed": r"fail(ed|ure)?|unsuccessful|(de)?predat(ed|ion)|abandoned|deserted|destroyed|"
    r"flooded|trampled|dead|died",
    "fledged": r"fledged?|success(ful)?|succeeded",
}
# A longer pause in the fieldwork lies between two seasons.
_PAUSE = np.timedelta64(60, "D")


@dataclass(frozen=True)
class Seasons:
    """Each time as a day of its season, and the season's year if there are several."""

    day: Array
    year: Array | None


def in_seasons(when: Array, start: int | None, remarks: Remarks) -> Seasons:
    """Count dates from the first day of the season, which is the same in every year."""
    if start not in (None, *range(1, 13)) or (start and when.dtype.kind != "M"):
        raise DataError("season_start is a month from 1 to 12, and needs dates. Check it.")
    if when.dtype.kind != "M":
        return Seasons(when, None)
    days, months = when.astype("datetime64[D]"), when.astype("datetime64[M]").astype(int)
    if start is None and (np.diff(np.unique(days)) > _PAUSE).any():
        worked = np.unique(months % 12)
        idle = np.diff(worked, prepend=worked[-1] - 12)
        start = int(worked[idle.argmax()]) + 1 if idle.max() > 1 else None
    season = np.zeros(len(days), int) if start is None else (months - start + 1) // 12
    if start is None or not np.ptp(season):
        remarks.note(f"Day 1 is {days.min()}.")
        return Seasons((days - days.min()).astype(int) + 1, None)
    opening = (12 * season + start - 1).astype("datetime64[M]").astype("datetime64[D]")
    day = (days - opening).astype(int)
    remarks.note(
        f"Day 1 is {days[day.argmin()]}, and the same day of every season. Seasons begin in month "
        f"{start}, which season_start changes."
    )
    return Seasons(day - day.min() + 1, season + 1970)


def _with_season(frame: pd.DataFrame, year: Array | None, remarks: Remarks) -> pd.DataFrame:
    name = next((n for n in ("year", "season") if n not in map(cells.key, frame)), None)
    if year is None or name is None:
        return frame
    remarks.note(f"The covariate {name!r} is the year in which each nest's season begins.")
    return frame.assign(**{name: year})


def _check_covariates(names: list[str], dated: bool) -> None:
    for name in (name for name in names if name in (*DAYS, "Fate", "Freq")):
        raise DataError(
            f"Column {name!r} cannot be a covariate under that name. Pass "
            f"rename={ {name: f'{name}_in_file'}!r}, or list the other columns in covariates."
        )
    for name in (name for name in names if dated and cells.key(name) == "ageday1"):
        raise DataError(
            f"{name} is the age on a day 1 that the dates do not show. Give AgeFound, the age at "
            f"the first visit, and pass covariates={[n for n in names if n != name]!r}."
        )


def _meaning(value: str) -> str | None:
    return next((what for what, words in _STATUS.items() if re.fullmatch(words, value, re.I)), None)


def _fates(column: pd.Series) -> Array:
    """Read MARK's 0 and 1, or words for them."""
    text, numbers = cells.exact_text(column), {"active": 0, "fledged": 0, "failed": 1, None: None}
    plain = {"0": 0, "1": 1, "0.0": 0, "1.0": 1, "0,0": 0, "1,0": 1}
    fates = {value: plain.get(value, numbers[_meaning(value)]) for value in text.unique()}
    if odd := [value for value in fates if fates[value] is None]:
        at = f"{cells.place_in(text)(int((text == odd[0]).argmax()))}: {column.name}"
        if odd[0].lower() in cells.ERRORS:
            raise DataError(f"{at} {cells.error_remedy(odd[0])}")
        words = [value for value in odd[:20] if value.lower() not in {*cells.MISSING, "unknown"}]
        codes = {column.name: dict.fromkeys(words, "1")}
        offer = f" If all of {listing(words)} mean failure, pass codes={codes!r}." * bool(words)
        raise DataError(
            f"{at} is {quoted(odd[0])}. Write 1 for a nest that failed and 0 for any other. One of "
            f"unknown fate has 0, and ends on the last day that it was seen active.{offer}"
        )
    return text.map(fates).to_numpy(int)


def from_nests(
    table: pd.DataFrame, values: pd.DataFrame, pooling: Pooling, start: int | None, remarks: Remarks
) -> pd.DataFrame:
    """Take one row for each nest: its three days or dates and its fate, and its other `values`."""
    place, names = cells.place_in(table), list(table)
    texts = pd.concat([cells.exact_text(table[name]) for name in names[:3]])
    for at in np.flatnonzero(cells.as_text(texts).isna())[:1]:
        raise DataError(
            f"{place(at % len(table))}: {names[at // len(table)]} is missing. Enter it. For a nest "
            f"that did not fail, {names[1]} and {names[2]} are the same day."
        )
    when = moments(time_text(texts.to_frame("day")), pooling, remarks).reshape(3, -1)
    for row in np.flatnonzero((when[1:] < when[:-1]).any(axis=0))[:1]:
        days = listing(f"{name} {cells.spelt(table[name].iloc[row])}" for name in names[:3])
        raise DataError(f"{place(row)} has {days}, but these days are out of order. Correct them.")
    seasons, year = in_seasons(when.ravel(), start, remarks), None
    if seasons.year is not None:
        year, _, last = seasons.year.reshape(3, -1)
        for row in np.flatnonzero(year != last)[:1]:
            raise DataError(
                f"{place(row)}: this nest was found in the season of {year[row]}, but last checked "
                f"in that of {last[row]}. Correct the dates, or season_start."
            )
    _check_covariates([name for name in values if name != "Freq"], when.dtype.kind == "M")
    frame = pd.DataFrame(seasons.day.reshape(3, -1).T, table.index, list(DAYS))
    frame = frame.assign(Fate=_fates(table[names[3]]), **{n: values[n].array for n in values})
    return _with_season(frame, year, remarks)


def _statuses(column: pd.Series, remarks: Remarks) -> Array:
    text, name = cells.exact_text(column), str(column.name)
    found = {v: "unknown" if v.lower() == "unknown" else _meaning(v) for v in text.unique()}
    if odd := [value for value in found if found[value] is None]:
        at = f"{cells.place_in(text)(int((text == odd[0]).argmax()))}: {name}"
        if odd[0].lower() in cells.ERRORS:
            raise DataError(f"{at} {cells.error_remedy(odd[0])}")
        examples = [dict.fromkeys(odd[:20], "unknown")]
        if set(map(str.lower, odd)) <= cells.YES | cells.NO:
            examples = [
                {v: "active" if v.lower() in active else "failed" for v in odd}
                for active in (cells.YES, cells.NO)
            ]
        raise DataError(
            f"{at} is {quoted(odd[0])}. Say whether it means 'active', 'failed', 'fledged' or "
            f"'unknown', as in {' or '.join(f'codes={ {name: one}!r}' for one in examples)}."
        )
    if other := [f"{value} is {what}" for value, what in found.items() if value.lower() != what]:
        remarks.note(f"In {name}, {listing(other, 30)}.")
    return text.map(found).to_numpy(str)


def from_visits(
    frame: pd.DataFrame,
    columns: Columns,
    roles: Mapping[str, str],
    request: Request,
    start: int | None,
    remarks: Remarks,
) -> pd.DataFrame:
    """Make one row for each nest from one for each visit."""
    every = frame[having(roles, "id")[0]]
    frame, counted, mark = records.marked_rows(frame, columns, roles, request, remarks)
    frame = frame[counted]
    text = time_text(frame[having(roles, "time")])
    when = moments(text, request.pooling, remarks)
    rows = np.flatnonzero(records.chosen_rows(frame, columns, mark, when, request, remarks))
    rows = rows[np.argsort(when[rows], kind="stable")]
    frame, when, text = frame.iloc[rows], when[rows], text.iloc[rows]
    nest, ids = pd.factorize(mark.iloc[rows], sort=True)
    place = cells.place_in(frame)
    spellings.compare_spellings(ids, every, request.unmarked, request.where.coded, remarks)
    died = flags.deaths(frame, request.dead, columns, request.where)
    told = flags.death_columns(request.dead, columns)
    flags.doubt_the_living(
        frame[told][~died],
        told,
        True,
        request.where.coded,
        remarks,
        lambda v: _meaning(v) == "failed",
    )
    flags.doubt_inverted(frame, request.dead, columns, False, remarks)
    status = np.where(died, "failed", "active")
    for name in having(roles, "state"):
        status = _statuses(frame[name], remarks)
    seasons = in_seasons(when, start, remarks)
    day = seasons.day.astype(float)

    def over(rows: Array, how: str) -> Array:
        return pd.Series(day).where(rows).groupby(nest).agg(how).to_numpy()

    def refuse(bad: Array, cause: str) -> None:
        for row in np.flatnonzero(bad)[:1]:
            name = f"nest {quoted(ids[nest[row]])}"
            raise DataError(f"{place(row)}: on {text.iloc[row]}, {name} {cause}.")

    year = None if seasons.year is None else seasons.year[np.unique(nest, return_index=True)[1]]
    if year is not None:
        refuse(
            seasons.year != year[nest],
            "is in a second season. Correct the date or season_start, give each nest its own id, "
            "or read one season with where",
        )
    active, failed, fledged = (status == what for what in _STATUS)
    failure, success = over(failed, "min"), over(fledged, "min")
    refuse(
        (active | fledged) & (day >= failure[nest]),
        "is active or has fledged, but failed on or before that day, so its visits are out of "
        "order. Correct the date or the status, or give a second attempt its own id",
    )
    refuse(
        (active | failed) & (day > success[nest]),
        "is active or has failed, but fledged earlier, so its visits are out of order. Correct the "
        "date or the status, or give a second attempt its own id",
    )
    found = np.fmin(over(active, "min"), success)
    if (never := np.isnan(found)).any():
        refuse(
            never[nest],
            "is not active, nor was it at any visit, so it says nothing of survival. Add the visit "
            f"at which it was found, or leave out such nests with "
            f"unmarked={list(ids[never][:200])!r}",
        )
    present = np.fmax(over(active, "max"), success)
    remarks.note(f"{len(frame):,} visits to {len(ids):,} nests.")
    if unknown := (status == "unknown").sum():
        remarks.note(f"{unknown:,} visits with an unknown status tell nothing, and were not used.")
    if fledged.any():
        remarks.note("A nest that fledged counts as active up to the date of that row.")
    if unfinished := (np.isnan(failure) & np.isnan(success)).sum():
        remarks.note(f"{unfinished:,} nests end at their last visit as active.")

    # A nest's age when found, and its other traits, date from its first visit as active.
    used = day >= found[nest]
    visits = Captures(nest[used], day[used], ids, 0)
    values = records.animal_values(frame[used], columns, roles, visits, request, remarks)
    _check_covariates(list(values), when.dtype.kind == "M")
    days = dict(zip(DAYS, (found, present, np.fmax(present, failure)), strict=True))
    nests = pd.DataFrame({**days, "Fate": np.isfinite(failure).astype(int), "id": ids}).join(values)
    return _with_season(nests, year, remarks).set_axis(pd.Index(ids, name="nest"))
