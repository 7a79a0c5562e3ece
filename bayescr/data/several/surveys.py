"""Yearly counts of a population, and counts of its young."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescr._display import Block, label
from bayescr._typing import Array
from bayescr.data import base
from bayescr.data.findings import Messages
from bayescr.errors import DataError, listing, quoted, unknown

TIME, COUNT = "time", "count"
YOUNG, BROODS, ADULTS = "young", "broods", "adults"


class YearlyTable(base.Data):
    """A table with a column ``time``, in whole steps. Its `times` have every step in between."""

    def _keep(self, frame: pd.DataFrame, place: str, notes: Messages, warnings: Messages) -> None:
        times = frame[TIME].to_numpy(float)
        steps = np.round(times - times.min(), 8)
        if (steps % 1).any():
            raise DataError(
                f"time {label(times[(steps % 1).argmax()].item())} is not whole steps from "
                f"{label(times.min().item())}. Number the times in steps of the life cycle.",
                code="bad-times",
                place=place,
            )
        base.check_occasions(int(steps.max()) + 1, place)
        self._set_clock(int(steps.max()) + 1, times.min(), None, None)
        self._frame = frame.assign(time=self.times[steps.astype(int)]).reset_index(drop=True)
        self._finish(notes, warnings)

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the table."""
        return self._frame.copy()

    @property
    def span(self) -> str:
        """The first and the last time, in words."""
        return f"from {label(self.times[0].item())} to {label(self.times[-1].item())}"

    def _arguments(self) -> dict[str, object]:
        return {"table": self._frame}


class PopulationCounts(YearlyTable):
    """Counts by time, with a column for each series and NaN where there is none.

    `series` names the columns to keep; by default, the only one or the one called ``count``.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        series: Sequence[str] | None = None,
        *,
        notes: Messages = (),
        warnings: Messages = (),
    ) -> None:
        table = _with_time(table, "counts")
        others = [name for name in table if name != TIME]
        if series is None:
            series = others if len(others) == 1 else [_column(table, COUNT) or COUNT]
        for name in series:
            if name not in others:
                raise DataError(
                    unknown("column", name, others),
                    " Name the column count; or in counted=, say which stages each column counts.",
                    code="missing-column",
                    place="counts",
                )
        repeated = table[TIME][table[TIME].duplicated()]
        if len(repeated):
            raise DataError(
                f"time {listing(map(label, repeated.tolist()))} has several rows. Give one row for "
                "each time, and a second count a column of its own.",
                code="bad-times",
                place="counts",
            )
        columns = {name: _numbers(table, name, "counts", may_be_missing=True) for name in series}
        frame = pd.DataFrame({TIME: table[TIME], **columns}).sort_values(TIME)
        self.series = list(series)
        if (frame[self.series].notna().sum() < 2).any():
            raise DataError(
                "a series needs counts at two times or more. Check the table.",
                code="too-few-occasions",
                place="counts",
            )
        self._keep(frame, "counts", notes, warnings)

    @property
    def by_year(self) -> pd.DataFrame:
        """The counts, with a row for each of the `times`."""
        return self._frame.set_index(TIME).reindex(self.times)

    def _arguments(self) -> dict[str, object]:
        return super()._arguments() | {"series": self.series}

    def _blocks(self) -> list[Block]:
        n = int(self.by_year.notna().sum(axis=None))
        return [f"Counts: {n} {self.span}", *self._finding_lines(), self.frame]


class Productivity(YearlyTable):
    """Rows of ``young`` by time, from so many ``broods``, or in a sample with so many ``adults``.

    Any other columns are covariates.
    """

    def __init__(
        self, table: pd.DataFrame, *, notes: Messages = (), warnings: Messages = ()
    ) -> None:
        place = "productivity"
        table = _with_time(table, place)
        found = {name: _column(table, name) for name in (YOUNG, BROODS, ADULTS)}
        if not found[YOUNG] or bool(found[BROODS]) == bool(found[ADULTS]):
            raise DataError(
                f"its columns are {listing(table)}. It needs young, and either broods (1 for a "
                "row that is one brood) or, for an age ratio, adults.",
                code="missing-column",
                place=place,
            )
        self.parents = BROODS if found[BROODS] else ADULTS
        table = table.rename(columns={own: name for name, own in found.items() if own})
        for name in (YOUNG, self.parents):
            table[name] = base.whole_numbers(
                table[name], lambda i: f"{place} row {i + 1}", column=name
            )
        if self.parents == BROODS:
            orphans = ((table[BROODS] == 0) & (table[YOUNG] > 0)).to_numpy()
            if orphans.any():
                raise DataError(
                    "there are young but no broods. Correct the row.",
                    code="inconsistent-counts",
                    place=f"{place} row {orphans.argmax() + 1}",
                )
        if not table[self.parents].any():
            raise DataError(
                f"it has no {self.parents}. Check that column.",
                code="inconsistent-counts",
                place=place,
            )
        self._keep(table, place, notes, warnings)

    @property
    def covariates(self) -> pd.DataFrame:
        """The other columns."""
        return self._frame.drop(columns=[TIME, YOUNG, self.parents])

    @property
    def in_words(self) -> str:
        """The totals, as the object of a sentence."""
        young, parents = self._frame[[YOUNG, self.parents]].sum()
        if self.parents == BROODS:
            return f"{young:,} young in {parents:,} broods {self.span}"
        return f"samples of {young:,} young and {parents:,} adults {self.span}"

    def _blocks(self) -> list[Block]:
        return [f"Productivity: {self.in_words}", *self._finding_lines(), self.frame]


def counts_table(given: object, times: Array) -> pd.DataFrame:
    """Make a table of counts that are given by time, or as a list with one for each of `times`."""
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, Mapping) and any(np.ndim(x) for x in given.values()):
        return as_table(given, "counts")
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
        return pd.DataFrame({TIME: given.index, COUNT: given.to_numpy()})
    counts = np.asarray(given, object)
    times = np.unique(times)
    if counts.shape != times.shape:
        raise DataError(
            f"give a table with the columns time and count, a Series indexed by time, or a list "
            f"with one count for each of the {len(times)} occasions of the marked animals.",
            code="bad-shape",
            place="counts",
        )
    return pd.DataFrame({TIME: times, COUNT: counts})


def as_table(given: object, place: str) -> pd.DataFrame:
    """Return a data frame, which may be given as a dict of columns."""
    if isinstance(given, pd.DataFrame | Mapping):
        try:
            return pd.DataFrame(given)
        except ValueError as error:
            raise DataError(
                f"{error}. Give columns of one length.", code="bad-shape", place=place
            ) from None
    raise DataError("give a data frame, or a dict of columns.", code="bad-shape", place=place)


def _column(table: pd.DataFrame, name: str) -> str | None:
    """Find a column, whatever its case."""
    return next((own for own in table if own.strip().casefold() == name), None)


def _with_time(table: pd.DataFrame, place: str) -> pd.DataFrame:
    """Return a plain table whose column of times or years, or such an index, is called ``time``."""
    has_named_index = str(table.index.name).casefold() in (TIME, "year")
    table = base.plain_columns(table.reset_index(drop=not has_named_index))
    name = _column(table, TIME) or _column(table, "year")
    if name is None or table.empty:
        raise DataError(
            f"it needs rows, and a column time or year, but has the columns {listing(table)}.",
            code="missing-column",
            place=place,
        )
    table = table.rename(columns={name: TIME})
    return table.assign(time=_numbers(table, TIME, place, may_be_missing=False))


def _numbers(table: pd.DataFrame, name: str, place: str, may_be_missing: bool) -> Array:
    """Return a column as numbers. Only a count may be missing, and only a time negative."""
    column = table[name]
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    bad = ~np.isfinite(numbers)
    remedy = "Give a number, such as a year."
    if may_be_missing:
        bad = (bad & column.notna().to_numpy()) | (numbers < 0)
        remedy = "Give a count of 0 or more, or leave the cell empty."
    if bad.any():
        row = int(bad.argmax())
        raise DataError(
            f"{name} is {quoted(column.iloc[row])}. {remedy}",
            code="bad-count",
            place=f"{place} row {row + 1}",
        )
    return numbers
