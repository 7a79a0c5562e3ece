"""Columns that say whether an animal was seen, or died: never mere covariates."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.columns import Coded, Column, Columns
from bayescr.data.conditions import Condition, Where
from bayescr.data.pooling import distinct
from bayescr.data.remarks import Remarks
from bayescr.errors import DataError, listing, quoted

type Dead = Column | Where | None

DEATH_HEADERS = ("dead", "died", "death", "fate", "removed", "lost", "mortality")
_DEATH = re.compile(
    r"(is|trap|capture|found)?(dead|died|deaths?|mort|mortality|killed|removed|removal|fate)"
    r"(intrap|oncapture|atcapture|yn)?|lost|loss|los[st]oncapture|notreleased|censored|muerto"
)
_DEATH_WORDS = re.compile(
    r"(\w+ ){0,2}(?<!not )(dead|died|death|killed|mortality|euthani[sz]ed|doa)"
    r"( (in|on|at|during) .*)?"
)
_CAUSES = re.compile(
    r"(\w+ )?(shot|(de)?predat(ed|ion)|road ?kill|hunted|harvested|drowned|poisoned|starved|"
    r"carcass)"
)
_LOST = re.compile(
    r"(not|no) (heard|found|located|seen|signal|contact)|missing|lost( signal)?|signal lost|"
    r"censored|unknown|(collar|tag|transmitter) (fail|drop|shed|slip|lost)\w*|"
    r"(failed|dropped|shed|slipped|lost)( (collar|tag|transmitter))?"
)
_CONDITION = re.compile(r"(release)?(status|fate|outcome|disp|disposition|condition)(code)?")
_SURVIVED = re.compile(r"(is|was)?(released?(alive)?|alive|lived?|surviv(ed|al))(yn)?")
_STATUS = re.compile(r"status|fate|signal|outcome")
_ALIVE = re.compile(
    r"(\w+ )?(alive|live|re-?(capture|trap|sight)\w*|control(led)?|read|released|sight(ed|ing))"
    r"( .*)?",
    re.I,
)
_DIED = cells.YES | {"dead", "died", "x"}
_LIVED = cells.NO | cells.MISSING | {"alive", "released"}
_SEEN = re.compile(
    r"(is|was|n)?(re)?(seen|sighted|sightings?|detected|detections?|det|observed|obs|present|"
    r"presence|encountered|encounter|found)(yn)?|caught|captured?|trapped|count|n|vu"
)
_NOT_SEEN = re.compile(
    r"(not|un|no)[-_ ]?(re)?(seen|sighted|detected|detection|observed|found|caught|captured?|"
    r"encountered|present)|absent|missed"
)
_MOST_LEVELS = 50
# Among capture records, a death may also be a report between the occasions.
FOUND_DEAD = " If they were found dead elsewhere, they are no captures: add kind='live-dead'."


def death_condition(dead: Dead, columns: Columns) -> Condition | None:
    """Return the condition that `dead` states, unless it just names a column."""
    if dead is None or isinstance(dead, int):
        return None
    if isinstance(dead, str) and (columns.get(dead) or not re.search(r"[=<>(!%]| in ", dead)):
        return None
    return Condition.of(dead, "dead")


def death_columns(dead: Dead, columns: Columns) -> list[str]:
    """Return the columns that `dead` uses."""
    if dead is None or dead is False:
        return []
    condition = death_condition(dead, columns)
    return columns.find_all(condition.variables if condition else dead, "dead")


def deaths(frame: pd.DataFrame, dead: Dead, columns: Columns, like: Condition) -> Array:
    """Say in which rows the animal was not released; `like` knows the file's conventions."""
    died = np.zeros(len(frame), bool)
    for name in death_columns(dead, columns):
        text = cells.exact_text(frame[name])
        folded, place = text.str.lower(), cells.place_in(frame)
        for row in np.flatnonzero(folded.isin(cells.ERRORS))[:1]:
            raise DataError(f"{place(row)}: {name} {cells.error_remedy(text.iloc[row])}")
        if death_condition(dead, columns):
            continue
        died = folded.isin(_DIED).to_numpy()
        for row in np.flatnonzero(~died & ~folded.isin(_LIVED))[:1]:
            raise DataError(
                f"{place(row)}: {name} is {quoted(text.iloc[row])}. Use yes/no, 1/0 or dead/alive, "
                f"where a blank means alive; or {_listing_advice(frame[name])}"
            )
    if condition := death_condition(dead, columns):
        return replace(like, argument="dead", tests=condition.tests).holds(frame, columns)
    return died


def deaths_if_clear(frame: pd.DataFrame, dead: Dead, columns: Columns, like: Condition) -> Array:
    """Find the deaths before `where` has left out any rows that `deaths` would refuse."""
    if (names := death_columns(dead, columns)) and not death_condition(dead, columns):
        return cells.exact_text(frame[names[0]]).str.lower().isin(_DIED).to_numpy()
    try:
        return deaths(frame, dead, columns, like)
    except DataError:  # It is raised again, unless `where` leaves that row out.
        return np.zeros(len(frame), bool)


def _listing_advice(column: pd.Series) -> str:
    """Offer a list of the deaths, and name the values that only the user can place."""
    values = [v for v in cells.levels(column, 20 * _MOST_LEVELS) if v.lower() not in _LIVED]
    dead = [value for value in values if _is_death(value)][:40]
    unclear = listing(repr(value) for value in values if value not in dead)
    if not dead:
        return f"list those of {unclear} that mean dead, as in dead={{{column.name!r}: [?]}}."
    rest = f", adding any of {unclear} that do" * (len(dead) < len(values))
    return f"list all values that mean dead, as in dead={ {column.name: dead}!r}{rest}."


def _is_death(value: str) -> bool:
    folded = value.lower()
    return bool(folded in _DIED or _DEATH_WORDS.fullmatch(folded) or _CAUSES.fullmatch(folded))


def doubt_unlisted_deaths(
    alive: pd.DataFrame,
    names: Iterable[str],
    coded: Coded,
    remarks: Remarks,
    means_dead: Callable[[str], object] = _is_death,
) -> None:
    """Question rows that `dead` did not choose, but that say that the animal was dead."""
    for name in (name for name in names if not coded.settles(name)):
        values = [v for v in cells.levels(alive[name], _MOST_LEVELS) if v.lower() not in cells.YES]
        _doubt_alive(
            name, [*filter(means_dead, values)], "If it was dead, add that to dead", remarks
        )


def doubt_the_living(
    alive: pd.DataFrame,
    told: Collection[str],
    checks: bool,
    coded: Coded,
    remarks: Remarks,
    means_dead: Callable[[str], object] = _is_death,
) -> None:
    """Question rows that count as meetings with a live animal, but say that it was dead or lost.

    `checks` are rows that may show an animal to be dead, and so have a status.
    """
    names = [n for n in alive if n in told or (checks and _STATUS.fullmatch(cells.key(n)))]
    doubt_unlisted_deaths(alive, names, coded, remarks, means_dead)
    for name in (name for name in names if not coded.settles(name)):
        values = cells.levels(alive[name], _MOST_LEVELS)
        signs = (_NOT_SEEN, _LOST) if checks else (_NOT_SEEN,)
        lost = [value for value in values if any(s.fullmatch(value.lower()) for s in signs)]
        if checks and "alive" in map(str.lower, values) and cells.as_text(alive[name]).hasnans:
            lost.append("")
        unmet = f"at_capture({name if name.isidentifier() else f'`{name}`'} not in {lost})"
        _doubt_alive(name, lost, f"If it was not found, pass where={unmet!r}", remarks)


def _doubt_alive(name: str, values: list[str], remedy: str, remarks: Remarks) -> None:
    if values:
        remarks.doubt(
            f"Where {name} is {listing(map(repr, values))}, the animal was read as met alive. "
            f"{remedy}; if it was alive, pass codes={ {name: {}}!r}."
        )


def live_reports(frame: pd.DataFrame, name: str) -> tuple[str, Dead] | None:
    """Find a sign of live animals among reports of deaths, and the `dead` that omits them."""
    values = cells.levels(frame[name], _MOST_LEVELS)
    if alive := list(filter(_ALIVE.fullmatch, values)):
        return f"column {name!r} has {listing(alive)}", {
            name: [v for v in values if v not in alive]
        }
    if dead := _death_codes(frame[name]):
        return f"column {name!r} has other codes than {listing(dead)}", {name: dead}
    folded = {value.lower() for value in values}
    mixed = folded <= _DIED | _LIVED and folded & _DIED and folded & _LIVED
    if mixed and (found := death_column(frame, [name])):
        return f"column {name!r} says that some animals were alive", found[1]
    return None


def _death_words(column: pd.Series) -> list[str]:
    if column.dtype.kind in "iufb":
        return []
    values = cells.levels(column, 20 * _MOST_LEVELS)
    return [value for value in values if _DEATH_WORDS.fullmatch(value.lower())][:20]


def _death_codes(column: pd.Series) -> list[str]:
    """Find the codes that mean dead by the company they keep, as D does beside A."""
    values, header = cells.levels(column, 20), cells.key(column.name)
    folded = {value.lower() for value in values}
    dead: Collection[str] = ()
    if _CONDITION.fullmatch(header) and folded & {*"alr"} and not folded & {*"bc"}:
        dead = ["d"]
    elif any(re.match("re-?(capture|trap|sight)", value) for value in folded):
        dead = ["recovery", "recovered"]
    elif header == "condition" and folded & {*"78"} and folded - cells.MISSING <= {*"0123456789"}:
        # EURING's codes: 1 to 3 are dead, 7 and 8 released. A score would fill the middle too.
        dead = [*"123"] if cells.exact_text(column).isin([*"456"]).mean() < 0.1 else ()
    return [value for value in values if value.lower() in dead]


def doubt_inverted(
    frame: pd.DataFrame, dead: Dead, columns: Columns, losses: bool, remarks: Remarks
) -> None:
    """Question a column given as `dead` whose 1 may mean alive. Few animals are `losses`."""
    for name in [] if death_condition(dead, columns) else death_columns(dead, columns):
        yes, no = _answers(frame[name])
        if yes and _SURVIVED.fullmatch(cells.key(name)):
            cause = "the column's name says the opposite"
        elif losses and _mostly_yes(frame[name]):
            cause = "that is most of the rows"
        else:
            continue
        remarks.doubt(
            f"Where {name} is {listing(map(repr, yes))}, the animal was read as dead, but {cause}. "
            f"If it was alive, pass dead={ ({name: no} if no else False)!r}; if dead, "
            f"dead={ {name: yes}!r}."
        )


def _answers(column: pd.Series) -> tuple[list[str], list[str]]:
    values = cells.levels(column, _MOST_LEVELS)
    yes, no = ([v for v in values if v.lower() in some] for some in (cells.YES, cells.NO))
    return yes, no


def _mostly_yes(column: pd.Series) -> bool:
    yes, no = _answers(column)
    return bool(no and len(column) >= 10 and cells.exact_text(column).isin(yes).mean() > 0.5)


def death_doubt(frame: pd.DataFrame, names: Iterable[str]) -> tuple[str, str] | None:
    """Find a column that seems to record deaths; return it, and what to tell the user."""
    if (found := death_column(frame, names)) is None:
        return None
    (name, dead), other = found, ""
    if dead == name and _mostly_yes(frame[name]):
        yes, no = _answers(frame[name])
        dead, other = {name: no}, f" If it is {yes[0]} that means dead, pass dead={ {name: yes}!r}."
    return name, death_advice(name, dead) + other


def death_column(frame: pd.DataFrame, names: Iterable[str]) -> tuple[str, Dead] | None:
    """Find a column that seems to record deaths; return it, and the argument that says so."""
    for name in names:
        values = cells.levels(frame[name], _MOST_LEVELS)
        folded = {value.lower() for value in values}
        dead: Dead = None
        if words := _death_words(frame[name]):
            dead = name if folded <= _DIED | _LIVED else {name: words}
        elif codes := _death_codes(frame[name]):
            dead = {name: codes}
        elif _DEATH.fullmatch(cells.key(name)) and folded - _LIVED:
            dead = name
        elif _SURVIVED.fullmatch(cells.key(name)) and folded <= _DIED | _LIVED:
            dead = {name: no} if (no := _answers(frame[name])[1]) else None
        if dead is not None:
            return name, dead
    return None


def death_advice(name: str, dead: Dead) -> str:
    """Ask whether a column marks losses on capture."""
    return (
        f"Column {name!r} may mark animals that died in the trap or were not released, which "
        f"would otherwise count as natural deaths. If so, pass dead={dead!r}; if not, dead=False."
    )


def sighting_doubts(
    frame: pd.DataFrame, names: Iterable[str], keys: list[str]
) -> dict[str, tuple[list[str], str]]:
    """Find columns that say a row is no capture; return the values that do, and what to say.

    `keys` are the columns of the id and the time.
    """
    found, guessed = {}, set()
    for name in names:
        values = cells.levels(frame[name], _MOST_LEVELS)
        blank = [value for value in values if value.lower() in cells.MISSING]
        no = [value for value in values if _NOT_SEEN.fullmatch(value.lower())]
        if not no:
            no = [value for value in values if value.lower() in cells.NO]
            rest = {value.lower() for value in values if value not in no + blank}
            if not (rest and all(v in cells.YES | {"x"} or v.isdecimal() for v in rest)):
                continue
            # In JAGS and NIMBLE code y is the detection, but beside x it is a coordinate.
            if _SEEN.fullmatch(cells.key(name)) or (name == "y" and "x" not in frame):
                no = no or (blank if rest <= cells.YES | {"x"} else [])
            elif (
                no
                and not _DEATH.fullmatch(cells.key(name))
                and _fills_a_grid(frame, name, keys, no)
            ):
                guessed.add(name)
            else:
                continue
        yes = [value for value in values if value not in no + blank]
        if no and yes:
            simple = yes == ["1"] and name.isidentifier()
            where = f"{name} == 1" if simple else {name: yes}
            doubt = (
                f"Every row counts as a capture, but column {name!r} may say that the animal was "
                f"not seen ({no[0]!r}). If so, pass where={where!r}; if all rows are captures, "
                f"where={ {name: values}!r}."
            )
            found[name] = no, doubt
    # A column that says so by its name or its words explains the grid.
    return {name: found[name] for name in found if name not in guessed} or found


def _fills_a_grid(frame: pd.DataFrame, name: str, keys: list[str], no: list[str]) -> bool:
    """Say whether every animal has a row at every time from its first, with the column varying."""
    animal = pd.factorize(frame[keys[0]], use_na_sentinel=False)[0]
    time = distinct((frame[key] for key in keys[1:]), len(frame), sort=False)[0]
    rank = np.argsort(np.argsort(-np.bincount(time), kind="stable"))[time]
    rows, reach = np.bincount(animal), np.zeros(animal.max() + 1, int)
    np.maximum.at(reach, animal, rank + 1)
    if len(rows) < 2 or time.max() < 2 or rows.mean() < 2 or (rows != reach).any():
        return False
    zeros = np.bincount(animal, cells.exact_text(frame[name]).isin(no))
    # A flag for new animals or for recaptures marks one row of each.
    marks_one = (zeros == 1).all() or (zeros == rows - 1).all()
    return bool(((zeros > 0) & (zeros < rows)).any() and not marks_one)
