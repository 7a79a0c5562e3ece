"""From the dates and fates of nests, or of visits to them, to MARK's days of the season."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.cells import Location
from bayescr.data.nests import DAYS, Nests
from bayescr.errors import DataError, listing, quoted
from bayescr.findings.record import Remedy, Wording
from bayescr.io.arguments.columns import Columns
from bayescr.io.arguments.dead import FatesRead, dead_rows, record_fates
from bayescr.io.arguments.options import Options
from bayescr.io.arguments.request import OccasionRule, RecordRequest
from bayescr.io.building.marks import AnimalsIdentified
from bayescr.io.building.record_states import Captures
from bayescr.io.building.records import animal_values, chosen_rows, marked_rows
from bayescr.io.building.times import parse_times, time_text
from bayescr.io.layout.column_types import ColumnReader
from bayescr.io.layout.records import visits_request
from bayescr.io.layout.table import Layout, with_role
from bayescr.io.log import ReadingLog
from bayescr.io.values.spreadsheet import (
    ERROR_VALUES,
    error_value_advice,
    header_key,
    text_or_missing,
)

_STATUS = {
    "active": r"active|alive|present|intact|laying|incubat\w+|brooding|eggs?|chicks?|nestlings?|"
    r"young|hatch(ed|ing)?|survived",
    "failed": r"fail(ed|ure)?|unsuccessful|(de)?predat(ed|ion)|abandoned|deserted|destroyed|"
    r"flooded|trampled|dead|died",
    "fledged": r"fledged?|success(ful)?|succeeded",
}
# A longer pause in the fieldwork lies between two seasons.
_PAUSE = np.timedelta64(60, "D")


def read_nests(layout: Layout, options: Options) -> Nests:
    """Return the nests."""
    table = layout.table
    body = layout.cells
    log = options.log
    if layout.form == "visits":
        request = visits_request(table, options)
        frame = from_visits(body, table.columns, layout.roles, request, options.season_start, log)
    else:
        values = ColumnReader(table, options)
        others = values.covariates(body[layout.with_role("covariate")])
        for name in layout.with_role("count"):
            others.insert(0, "Freq", values.counts(body[name]))
        frame = from_nests(
            body[layout.with_role("time", "fate")],
            others,
            OccasionRule(dayfirst=options.dayfirst),
            options.season_start,
            log,
        )
    return Nests(_with_usual_ages(frame))


def _with_usual_ages(frame: pd.DataFrame) -> pd.DataFrame:
    """Spell the columns of age as the model expects them."""
    usual = {header_key(name): name for name in ("AgeFound", "AgeDay1") if name not in frame}
    return frame.rename(columns=lambda name: usual.pop(header_key(name), name))


@dataclass(frozen=True)
class Seasons:
    """Each time as a day of its season, and the season's year if there are several."""

    day: Array
    year: Array | None


def in_seasons(when: Array, start: int | None, log: ReadingLog) -> Seasons:
    """Count dates from the first day of the season, which is the same in every year."""
    if start not in (None, *range(1, 13)) or (start and when.dtype.kind != "M"):
        raise DataError(
            "season_start is a month from 1 to 12, and needs dates. Check it.", code="bad-argument"
        )
    if when.dtype.kind != "M":
        return Seasons(when, None)
    days = when.astype("datetime64[D]")
    months = when.astype("datetime64[M]").astype(int)
    if start is None and (np.diff(np.unique(days)) > _PAUSE).any():
        worked = np.unique(months % 12)
        idle = np.diff(worked, prepend=worked[-1] - 12)
        start = int(worked[idle.argmax()]) + 1 if idle.max() > 1 else None
    season = np.zeros(len(days), int) if start is None else (months - start + 1) // 12
    if start is None or not np.ptp(season):
        log.note(f"Day 1 is {days.min()}.", code="nest-days")
        return Seasons((days - days.min()).astype(int) + 1, None)
    opening = (12 * season + start - 1).astype("datetime64[M]").astype("datetime64[D]")
    day = (days - opening).astype(int)
    log.note(
        f"Day 1 is {days[day.argmin()]}, and the same day of every season. Seasons begin in month "
        f"{start}, which season_start changes.",
        code="nest-days",
    )
    return Seasons(day - day.min() + 1, season + 1970)


def _with_season(frame: pd.DataFrame, year: Array | None, log: ReadingLog) -> pd.DataFrame:
    """Add the year of each nest's season as a covariate, if there are several seasons."""
    name = next((n for n in ("year", "season") if n not in map(header_key, frame)), None)
    if year is None or name is None:
        return frame
    log.note(
        f"The covariate {name!r} is the year in which each nest's season begins.", code="nest-days"
    )
    return frame.assign(**{name: year})


def _check_covariates(names: list[str], dated: bool) -> None:
    """Refuse covariates with a reserved name, or an age that dates leave undefined."""
    for name in names:
        if name in (*DAYS, "Fate", "Freq"):
            raise DataError(
                f"Column {name!r} cannot be a covariate under that name. Pass ",
                Remedy(rename={name: f"{name}_in_file"}),
                ", or list the other columns in covariates.",
                code="column-name",
            )
    for name in names:
        if dated and header_key(name) == "ageday1":
            raise DataError(
                f"{name} is the age on a day 1 that the dates do not show. Give AgeFound, the age "
                "at the first visit, and pass ",
                Remedy(covariates=[n for n in names if n != name]),
                ".",
                code="column-name",
            )


def status_meaning(value: str) -> str | None:
    """Return "active", "failed" or "fledged" for a word that means it, or None."""
    return next((what for what, words in _STATUS.items() if re.fullmatch(words, value, re.I)), None)


def _fates(column: pd.Series) -> Array:
    """Read MARK's 0 and 1, or words for them."""
    text = cells.exact_text(column)
    numbers = {"active": 0, "fledged": 0, "failed": 1, None: None}
    plain = {"0": 0, "1": 1, "0.0": 0, "1.0": 1, "0,0": 0, "1,0": 1}
    fates = {value: plain.get(value, numbers[status_meaning(value)]) for value in text.unique()}
    odd = [value for value in fates if fates[value] is None]
    if odd:
        place = cells.place_in(text)
        name = column.name
        row = int((text == odd[0]).argmax())
        if odd[0].lower() in ERROR_VALUES:
            raise DataError(
                f"{name} {error_value_advice(odd[0])}", code="error-value", place=place(row)
            )
        words = [value for value in odd[:20] if value.lower() not in {*cells.MISSING, "unknown"}]
        codes = {column.name: dict.fromkeys(words, "1")}
        offer: list[Wording] = (
            [f" If all of {listing(words)} mean failure, pass ", Remedy(codes=codes), "."]
            if words
            else []
        )
        raise DataError(
            f"{name} is {quoted(odd[0])}. Write 1 for a nest that failed and 0 for any other. One "
            "of unknown fate has 0, and ends on the last day that it was seen active.",
            offer,
            code="unclear-fate",
            place=place(row),
        )
    return text.map(fates).to_numpy(int)


def from_nests(
    table: pd.DataFrame,
    values: pd.DataFrame,
    occasion_rule: OccasionRule,
    start: int | None,
    log: ReadingLog,
) -> pd.DataFrame:
    """Take one row for each nest: its three days or dates and its fate, and its other `values`."""
    place = cells.place_in(table)
    names = list(table)
    texts = pd.concat([cells.exact_text(table[name]) for name in names[:3]])
    missing = text_or_missing(texts).isna()
    if missing.any():
        at = int(missing.argmax())
        raise DataError(
            f"{names[at // len(table)]} is missing. Enter it. For a nest that did not fail, "
            f"{names[1]} and {names[2]} are the same day.",
            code="missing-value",
            place=place(at % len(table)),
        )
    when = parse_times(time_text(texts.to_frame("day")), occasion_rule, log).reshape(3, -1)
    out_of_order = (when[1:] < when[:-1]).any(axis=0)
    if out_of_order.any():
        row = int(out_of_order.argmax())
        days = listing(f"{name} {cells.value_text(table[name].iloc[row])}" for name in names[:3])
        raise DataError(
            Location(place(row)),
            f" has {days}, but these days are out of order. Correct them.",
            code="bad-nest",
        )
    seasons = in_seasons(when.ravel(), start, log)
    year = None
    if seasons.year is not None:
        year, _, last = seasons.year.reshape(3, -1)
        in_two_seasons = year != last
        if in_two_seasons.any():
            row = int(in_two_seasons.argmax())
            raise DataError(
                f"this nest was found in the season of {year[row]}, but last checked in that of "
                f"{last[row]}. Correct the dates, or season_start.",
                code="bad-nest",
                place=place(row),
            )
    _check_covariates([name for name in values if name != "Freq"], when.dtype.kind == "M")
    frame = pd.DataFrame(seasons.day.reshape(3, -1).T, table.index, list(DAYS))
    frame = frame.assign(Fate=_fates(table[names[3]]), **{n: values[n].array for n in values})
    return _with_season(frame, year, log)


def _statuses(column: pd.Series, log: ReadingLog) -> Array:
    """Return the status at each visit: active, failed, fledged or unknown."""
    text = cells.exact_text(column)
    name = str(column.name)
    found = {v: "unknown" if v.lower() == "unknown" else status_meaning(v) for v in text.unique()}
    odd = [value for value in found if found[value] is None]
    if odd:
        place = cells.place_in(text)
        row = int((text == odd[0]).argmax())
        if odd[0].lower() in ERROR_VALUES:
            raise DataError(
                f"{name} {error_value_advice(odd[0])}", code="error-value", place=place(row)
            )
        examples: list[Wording] = [Remedy(codes={name: dict.fromkeys(odd[:20], "unknown")})]
        if set(map(str.lower, odd)) <= cells.YES | cells.NO:
            yes_is_active = {v: "active" if v.lower() in cells.YES else "failed" for v in odd}
            no_is_active = {v: "active" if v.lower() in cells.NO else "failed" for v in odd}
            examples = [
                Remedy(codes={name: yes_is_active}),
                " or ",
                Remedy(codes={name: no_is_active}),
            ]
        raise DataError(
            f"{name} is {quoted(odd[0])}. Say whether it means 'active', 'failed', 'fledged' or "
            "'unknown', as in ",
            examples,
            ".",
            code="unclear-fate",
            place=place(row),
        )
    other = [f"{value} is {what}" for value, what in found.items() if value.lower() != what]
    if other:
        log.note(f"In {name}, {listing(other, 30)}.", code="nest-status")
    return text.map(found).to_numpy(str)


def from_visits(
    frame: pd.DataFrame,
    columns: Columns,
    roles: Mapping[str, str],
    request: RecordRequest,
    start: int | None,
    log: ReadingLog,
) -> pd.DataFrame:
    """Make one row for each nest from one for each visit."""
    all_marks = frame[with_role(roles, "id")[0]]
    frame, counted, mark = marked_rows(frame, columns, roles, request, log)
    frame = frame[counted]
    text = time_text(frame[with_role(roles, "time")])
    when = parse_times(text, request.occasion_rule, log)
    rows = np.flatnonzero(chosen_rows(frame, columns, mark, when, request, log))
    rows = rows[np.argsort(when[rows], kind="stable")]
    frame = frame.iloc[rows]
    when = when[rows]
    text = text.iloc[rows]
    nest, ids = pd.factorize(mark.iloc[rows], sort=True)
    place = cells.place_in(frame)
    log.record(AnimalsIdentified(ids, all_marks, request.unmarked, request.where.column_codes))
    died = dead_rows(frame, request.dead, columns, request.where)
    column_codes = request.where.column_codes
    record_fates(
        FatesRead(frame, died, request.dead, columns, column_codes, "nests", nest, when), log
    )
    status = np.where(died, "failed", "active")
    for name in with_role(roles, "state"):
        status = _statuses(frame[name], log)
    seasons = in_seasons(when, start, log)
    day = seasons.day.astype(float)

    def day_by_nest(rows: Array, how: str) -> Array:
        """Return each nest's "min" or "max" day among some visits, or NaN if it has none."""
        return pd.Series(day).where(rows).groupby(nest).agg(how).to_numpy()

    def refuse(bad: Array, cause: Wording) -> None:
        if bad.any():
            row = int(bad.argmax())
            name = f"nest {quoted(ids[nest[row]])}"
            raise DataError(
                f"on {text.iloc[row]}, {name} ", cause, ".", code="bad-nest", place=place(row)
            )

    year = None if seasons.year is None else seasons.year[np.unique(nest, return_index=True)[1]]
    if year is not None:
        refuse(
            seasons.year != year[nest],
            "is in a second season. Correct the date or season_start, give each nest its own id, "
            "or read one season with where",
        )
    active, failed, fledged = (status == what for what in _STATUS)
    failure = day_by_nest(failed, "min")
    success = day_by_nest(fledged, "min")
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
    found = np.fmin(day_by_nest(active, "min"), success)
    never = np.isnan(found)
    if never.any():
        refuse(
            never[nest],
            [
                "is not active, nor was it at any visit, so it says nothing of survival. Add the "
                "visit at which it was found, or leave out such nests with ",
                Remedy(unmarked=list(ids[never][:200])),
            ],
        )
    present = np.fmax(day_by_nest(active, "max"), success)
    unfinished = int((np.isnan(failure) & np.isnan(success)).sum())
    _note_visits(status, len(ids), unfinished, log)

    # A nest's age when found, and its other traits, date from its first visit as active.
    used = day >= found[nest]
    visits = Captures(nest[used], day[used], ids, 0)
    values = animal_values(frame[used], columns, roles, visits, request, log)
    _check_covariates(list(values), when.dtype.kind == "M")
    days = dict(zip(DAYS, (found, present, np.fmax(present, failure)), strict=True))
    nests = pd.DataFrame({**days, "Fate": np.isfinite(failure).astype(int), "id": ids}).join(values)
    return _with_season(nests, year, log).set_axis(pd.Index(ids, name="nest"))


def _note_visits(status: Array, n_nests: int, unfinished: int, log: ReadingLog) -> None:
    """Say how the visits were counted, given the status at each."""
    log.note(f"{len(status):,} visits to {n_nests:,} nests.", code="record-count")
    unknown = (status == "unknown").sum()
    if unknown:
        log.note(
            f"{unknown:,} visits with an unknown status tell nothing, and were not used.",
            code="nest-status",
        )
    if (status == "fledged").any():
        log.note(
            "A nest that fledged counts as active up to the date of that row.", code="nest-status"
        )
    if unfinished:
        log.note(f"{unfinished:,} nests end at their last visit as active.", code="nest-status")
