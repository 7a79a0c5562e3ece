"""The arguments of `read`, tracked so that none is silently ignored."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal, cast

from numpy.typing import ArrayLike

from bayescr.data.advice import on_top_of
from bayescr.data.base import Clock
from bayescr.data.cells import as_list
from bayescr.data.columns import Codes, Column, Renames
from bayescr.data.conditions import Where
from bayescr.data.counts import Groups
from bayescr.data.covariates import Conflicts
from bayescr.data.flags import Dead
from bayescr.data.marks import Unmarked
from bayescr.data.occasions import Occasions
from bayescr.data.remarks import Remarks
from bayescr.data.states import GivenStates
from bayescr.errors import DataError, listing


class Argument[T]:
    """An argument that counts as used once it has been looked at."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, options: "Options", owner: type) -> T | None:
        options.used.add(self.name)
        return cast(T | None, options.given.get(self.name))


class Options:
    """What the user passed, and the remarks gathered while reading `source`."""

    kind = Argument[str]()
    groups = Argument[Groups | Sequence[str]]()
    covariates = Argument[Sequence[Column]]()
    initial_age = Argument[Mapping[str, float]]()
    begin_time = Argument[float]()
    time_intervals = Argument[ArrayLike]()
    time_unit = Argument[str]()
    n_occasions = Argument[int]()
    columns = Argument[Column | Sequence[Column]]()
    freq = Argument[Column | Sequence[Column]]()
    blanks = Argument[str]()
    released = Argument[Column]()
    id = Argument[Column]()
    time = Argument[Column | Sequence[Column]]()
    occasions = Argument[Occasions]()
    season_start = Argument[int]()
    dead = Argument[Dead]()
    conflicts = Argument[Conflicts]()
    dayfirst = Argument[bool]()
    decimal = Argument[str]()
    encoding = Argument[str]()
    sheet = Argument[str | Sequence[str]]()
    unmarked = Argument[Unmarked]()
    where = Argument[Where]()
    rename = Argument[Renames]()
    codes = Argument[Codes]()
    header = Argument[int | Literal[False]]()
    states = Argument[GivenStates]()
    state = Argument[Column]()
    sessions = Argument[Sequence[int]]()
    session = Argument[Column]()
    recoveries = Argument[object]()

    def __init__(self, source: str, given: Mapping[str, object]) -> None:
        self.source = source
        self.given = {name: value for name, value in given.items() if value is not None}
        for name in self.given.keys() & {"columns", "covariates", "freq", "time", "unmarked"}:
            if not isinstance(self.given[name], str | int):
                self.given[name] = as_list(self.given[name])
        self.remarks = Remarks(partial(on_top_of, self.given))
        # A decimal mark applies to any file, even one without a decimal number.
        self.used = {"decimal"}

    def clock(
        self, times: Sequence[float] | None = None, intervals: ArrayLike | None = None
    ) -> Clock:
        """Return the arguments that label occasions, given the file's own times or intervals."""
        begin = self.begin_time
        intervals = intervals if self.time_intervals is None else self.time_intervals
        # Mere numbering gives way to elapsed time, as for a ch column.
        if times is None or (intervals is not None and times[0] == 1 and times[-1] == len(times)):
            return {"begin_time": 1 if begin is None else begin, "time_intervals": intervals}
        shift = 0 if begin is None else begin - times[0]
        return {"times": [time + shift for time in times], "time_intervals": intervals}

    def check_all_used(self, kind: str) -> None:
        """Refuse arguments that had no effect."""
        if unused := sorted(set(self.given) - self.used):
            raise DataError(
                f"{self.source}: {listing(unused)} does not apply to this layout of {kind}. "
                "Leave it out, or check kind=."
            )
