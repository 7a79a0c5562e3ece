"""Whether several columns given as `time` are the parts of one time, or two different times."""

import re

import pandas as pd

from bayescr.findings.record import Remedy, Wording
from bayescr.io.values import dates
from bayescr.io.values.spreadsheet import header_key, text_or_missing

DATE_PART_HEADERS = {
    "year": r"y+|yr|(capture|cap)?year|annee|année|an|jahr|jaar|ano|año|år",
    "month": r"m+|mo|mon|mth|(capture|cap)?month|mois|monat|maand|mes",
    "day": r"d+|(capture|cap)?day|jour|dag|dia|día|doy|yday|jday|julian(day|date)?|dayofyear",
}
_HOUR = r"(capture|cap|clock)?(time|hour|hr|h)(ofday)?|hhmm|heure|zeit|uhrzeit|tijd|hora"
SPANS_CALL: Wording = [
    "For each animal's start, end and fate, pass ",
    Remedy(kind="known-fate"),
    " with id, both times in time, and the fate as dead.",
]


def are_two_times(texts: dict[str, pd.Series]) -> bool:
    """Say whether these are two columns that each hold whole dates or years."""
    known = {name: text_or_missing(text).dropna().head(1000) for name, text in texts.items()}
    return (
        len(known) == 2 and all(map(_is_whole, known.values())) and not ends_in_time_of_day(known)
    )


def are_start_and_end(texts: dict[str, pd.Series]) -> bool:
    """Say whether two columns are whole times, or numbers whose headers are no parts of a date."""
    if len(texts) != 2 or are_two_times(texts):
        return len(texts) == 2
    parts = "|".join([*DATE_PART_HEADERS.values(), _HOUR])
    is_part = any(re.fullmatch(parts, header_key(name)) for name in texts)
    return not is_part and not ends_in_time_of_day(texts)


def _is_whole(text: pd.Series) -> bool:
    if text.empty:
        return False
    return _is_day(text.iloc[0]) or text.str.fullmatch(r"(19|20)\d\d").all()


def ends_in_time_of_day(texts: dict[str, pd.Series]) -> bool:
    """Tell a last column of times of day from a day, a month, or a second date or year."""
    (*before, name) = texts
    last = [*texts.values()][-1]
    if last.str.match(r"\d\d?[:h]\d\d").any():
        return True
    dated = len(before) == 1 and _is_day(texts[before[0]].iloc[0])
    if _is_day(last.iloc[0]) or not (dated or len(before) > 1):
        return False
    years = last.str.fullmatch(r"(19|20)\d\d(\.0)?").all()
    return len(before) == 3 or bool(re.fullmatch(_HOUR, header_key(name))) or (dated and not years)


def _is_day(text: str) -> bool:
    return dates.is_date(text) or dates.is_serial(text)
