"""Rows that describe the occasions and are no animal: their times, and the effort."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescr.data import cells, dates
from bayescr.errors import listing
from bayescr.io.layout import series
from bayescr.io.layout.states import legend_of
from bayescr.io.options import Options
from bayescr.io.record import Table

_EFFORT = (
    r"(?:(?:n|no\.?|number of|trap|net|field)[-_ ]*)?(?:survey(?:ed|s)?|sampl(?:ed|ing)|searched|"
    r"visited|effort|nights|hours|traps|nets|observers)(?:[-_ ]*effort)?\W*(?:\(.*\))?|"
    r"(?:search|trapping|capture)[-_ ]*effort"
)
# Such rows stand at the head or the foot of a table.
_EDGE = 10


def rows_about_occasions(whole: pd.DataFrame, used: list[str], options: Options) -> dict[int, str]:
    """Find a second header of times or of numbering, and rows of effort."""
    found, coded = {}, legend_of(options).explained
    for row in range(min(len(whole) - 1, 2)) if len(used) > 1 else ():
        texts = [cells.spelt(value) for value in whole[used].iloc[row]]
        stems = [stem for stem, group in series.families(texts).items() if group == texts]
        numbering = set(stems) & set(series.USUAL_STEMS) - {""}
        unlabelled = [cells.spelt(value) == "" for value in whole.drop(columns=used).iloc[row]]
        if unlabelled and all(unlabelled) and texts[2:] and len(whole) > row + 1:
            below = whole[used].iloc[row + 1 :]
            counted = texts == [str(i) for i in range(1, len(used) + 1)]
            numbering = {""} if counted and series.holds_marks(below[used[-1]]) else numbering
        if set(texts) & set(coded) or not (numbering or all(map(series.is_time, texts))):
            break
        found[row] = "times"
    for name in [name for name in whole.columns[:3] if name not in used][:2]:
        if whole[name].dtype != "str" or len(whole) < 2:
            continue
        edges = sorted({*range(len(whole))[:_EDGE], *range(len(whole))[-_EDGE:]})
        labels = whole[name].iloc[edges]
        named = labels.str.fullmatch(_EFFORT, case=False).to_numpy()
        # Among a covariate's levels, which repeat, such a word describes an animal.
        filled = labels[labels != ""]
        if named.any() and not named.all() and filled.nunique() > 0.75 * len(filled):
            found |= dict.fromkeys(np.array(edges)[named].tolist(), "effort")
    return found


def doubt_effort(table: Table, rows: Mapping[int, str], used: list[str], options: Options) -> None:
    """Question misses on occasions for which a row of effort says that nobody looked."""
    whole = table.cells
    for row in (row for row in rows if rows[row] == "effort"):
        said = f"{cells.place_in(whole)(row)} gives the effort, and has none on"
        animals = whole[used].iloc[np.setdiff1d(np.arange(len(whole)), list(rows))]
        if len(used) == 1:
            at = [i for i, code in enumerate(cells.spelt(whole[used[0]].iloc[row])) if code == "0"]
            ch = cells.exact_text(animals[used[0]])
            at = [i + 1 for i in at if (ch.str[i] == "0").any()]
            if at and not table.coded.settles(used[0]):
                options.remarks.doubt(
                    f"{said} occasion {listing(at)}, where 0 was read as a missed animal. If "
                    f"nobody looked, write . there in every history; if not, pass "
                    f"codes={ {used[0]: {}}!r}."
                )
            continue
        idle = {}
        for name in used:
            none = cells.spelt(whole[name].iloc[row]).lower() in cells.NO | cells.MISSING
            misses = [text for text in cells.levels(animals[name], 50) if text.lower() in cells.NO]
            if none and misses and not table.coded.settles(name):
                idle[name] = dict.fromkeys(misses, ".")
        if idle:
            options.remarks.doubt(
                f"{said} {listing(idle)}, where the animals were read as missed. If nobody looked, "
                f"pass codes={idle!r}; if somebody did, codes={ {name: {} for name in idle}!r}."
            )


def doubt_times(table: Table, rows: Mapping[int, str], used: list[str], options: Options) -> None:
    """Question headers that only number the occasions, when a row beside them has their times."""
    if "time_intervals" in options.given or len(used) < 2 or all(map(_has_time, used)):
        return
    whole, beside = table.cells, dict(table.above)
    for row in (row for row in rows if rows[row] == "times"):
        beside[cells.place_in(whole)(row)] = tuple(map(cells.spelt, whole[used].iloc[row]))
    names = [name for name in whole if name in used]
    for place, texts in beside.items():
        times = _times_in(texts, len(names))
        if all(any(time in name for name in names) for time in times):
            continue
        said = f"{place} seems to give the times of the occasions, but was not used."
        if len(times) != len(names):
            options.remarks.doubt(f"{said} Give the time between them in time_intervals.")
        elif not _as_read(times, names, options):
            options.remarks.doubt(f"{said} {_remedy(times, names, table.form, options)}")


def _has_time(name: str) -> bool:
    parts = dates.month_parts(name)
    return series.is_time(name) and not (parts and parts[1] is None)


def _times_in(texts: Sequence[str], n: int) -> list[str]:
    """Pick out a row's years, dates or months, or else one rising number for each occasion."""
    times = [text for text in texts if series.is_time(text)]
    if len(times) == n or len(times) >= max(len(texts) - 1, 2):
        return times
    numbers = [text for text in texts if re.fullmatch(r"\d{1,5}([.,]\d+)?", text)]
    rising = len(numbers) == n > 2 and (np.diff([_number(text) for text in numbers]) > 0).all()
    return numbers if rising else []


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _as_read(times: list[str], names: list[str], options: Options) -> bool:
    """Say whether these times would give the intervals that the headers gave."""
    steps, own = series.steps_between(times, options), series.steps_between(names, options)
    if len(steps) and len(own) and np.array_equal(steps, own):
        return True
    # Evenly spaced dates and months make one interval the unit of time.
    even = len(steps) > 0 and steps.min() > 0 and not series.uneven(times, options)
    return even and not series.uneven(names, options) and (_dated(times) or steps[0] == 1)


def _dated(times: list[str]) -> bool:
    months = all(map(dates.month_parts, times)) and not all(map(dates.winter, times))
    return months or all(map(dates.is_date, times))


def _remedy(times: list[str], names: list[str], form: str, options: Options) -> str:
    if form == "matrix":
        return f"Give the {len(names)} intervals in time_intervals."
    otherwise = f"If every interval is 1, pass time_intervals={[1] * (len(names) - 1)}."
    if len(set(times)) < len(times):
        return f"Give the time between them in time_intervals. {otherwise}"
    if not all(map(series.is_time, times)):
        steps = np.round(series.steps_between(times, options), 6).tolist()
        return f"To use it, pass time_intervals={steps}. {otherwise}"
    unit = "day" if dates.is_date(times[0]) else "month"
    return (
        f"To use it, pass rename={dict(zip(names, times, strict=True))!r}"
        + (f" with time_unit={unit!r}, or another unit" if _dated(times) else "")
        + f". {otherwise}"
    )
