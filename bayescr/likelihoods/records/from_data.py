"""Turn capture histories and tables of releases into the records of a `Study`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.data.base import Data, row_names
from bayescr.data.counts import MArray, Recoveries, ReleaseTable
from bayescr.data.encounters import check_history_cells
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.data.nests import Nests
from bayescr.data.statistics import SummaryStatistics
from bayescr.design.covariates.subjects import Subjects
from bayescr.design.covariates.variables import SINCE_MARKING
from bayescr.errors import ModelError
from bayescr.likelihoods.process.specification import FOUND, UNSEEN, with_sighting
from bayescr.likelihoods.records.study import Histories, Study

# The column of groups that has the age at which the animals of an m-array were released.
_RELEASE_AGE = "release_age"


def as_data[D: Data](data: object, kinds: tuple[type[D], ...], model: str) -> D:
    """Accept a model's kinds of data, or a data frame that plainly is one of them."""
    if isinstance(data, pd.DataFrame) and kinds == (LiveDeadHistories,):
        data = LiveDeadHistories(data)
    if isinstance(data, pd.DataFrame) and CaptureHistories in kinds:
        statistics = "ch" not in data and "z" in data
        data = SummaryStatistics(data) if statistics else CaptureHistories(data)
    if not isinstance(data, kinds):
        raise ModelError(
            f"{model} takes {' or '.join(kind.__name__ for kind in kinds)}, but got "
            f"{type(data).__name__}. {_advice(data)}",
            code="wrong-kind-of-data",
        )
    return data


def _advice(data: object) -> str:
    """Say which models take some data."""
    if isinstance(data, CaptureHistories):
        if len(data.sessions) > 1:
            models = "RobustDesign"
        else:
            models = "Multistate or JollySeber" if data.states else "CJS, JollySeber or Closed"
        return f"For live recaptures, use {models}. Read LDLD histories with kind='live-dead'."
    if isinstance(data, LiveDeadHistories):
        return "For LDLD histories, use LiveDead, Multistate or KnownFate."
    if isinstance(data, ReleaseTable):
        return "Use CJS for an m-array, and BandRecovery for dead recoveries."
    if isinstance(data, Nests):
        return "Use NestSurvival for nests."
    return "Use bayescr.read for a file."


def history_study(data: CaptureHistories | LiveDeadHistories, by_animal: bool) -> Study:
    """Return the pooled records, or `by_animal` one record for each animal."""
    seen = data.core.encounters
    covariates = data.core.covariates
    events = data.core.events
    intervals = np.atleast_2d(data.time_intervals)
    origin = np.arange(len(seen.count))
    if by_animal and "id" not in covariates:
        _check_size_by_animal(data)
        origin = np.repeat(origin, seen.count)
        seen = seen.take(origin, np.ones_like(origin))
        covariates = covariates.iloc[origin]
        events = events[origin]
        if len(intervals) > 1:
            intervals = intervals[origin]
    has_deaths = isinstance(data, LiveDeadHistories)
    runs_on = isinstance(data, LiveDeadHistories) and data.has_last_interval
    subjects = Subjects(
        covariates=covariates,
        first=seen.first,
        count=seen.count,
        times=_with_end_of_study(data) if runs_on else data.times,
        intervals=intervals,
        place=lambda record: data.core.place(origin[record]),
        caught=seen.caught,
        unsurveyed=seen.unsurveyed,
    )
    histories = Histories.of(events, seen.released)
    history_number = pd.factorize(data.core.frame["ch"], sort=True)[0][origin]
    reported = [FOUND] if has_deaths else []
    return Study(
        data=data,
        subjects=subjects,
        histories=histories,
        start=seen.first,
        end=histories.end,
        outcome=[history_number, seen.released],
        origin=origin,
        codes=[*data.core.states.values(), *reported],
        reported=reported,
    )


def with_resightings(study: Study, resighted: Array) -> Study:
    """Join each occasion's event to any sighting of the animal in the interval before it."""
    live = list(study.codes[:-1])
    codes = [*live, *map(with_sighting, [UNSEEN, *live]), FOUND]
    sighting = len(live) + 1
    events = study.histories.events.copy()
    events[events == len(study.codes)] = len(codes)
    events[:, 1:][resighted[study.origin]] += sighting
    histories = Histories.of(events, study.released, sighting)
    return replace(study, histories=histories, codes=codes)


def _check_size_by_animal(data: CaptureHistories | LiveDeadHistories) -> None:
    remedy = "Leave id out of the formulas."
    limits.check(data.n_animals, limits.ANIMAL_EFFECTS, "Animals with id", remedy, ModelError)
    cells = data.n_animals * data.n_occasions
    limits.check(cells, limits.DESIGN_CELLS, "Animals times occasions", remedy, ModelError)


def _with_end_of_study(data: Data) -> Array:
    """Append the time at which the last interval of live-dead data ends, when nobody looks."""
    times = data.times
    # The labels of the occasions need not be in the intervals' unit.
    labels_per_unit = np.ptp(times) / data.time_intervals[:-1].sum() if len(times) > 1 else 1
    end = round(times[-1] + labels_per_unit * data.time_intervals[-1], 8)
    return np.append(times, int(end) if end % 1 == 0 else end)


def table_study(data: ReleaseTable) -> Study:
    """Treat each cell that holds animals as a short history, from a release to the next meeting."""
    table = data.core
    n_occasions = data.n_occasions
    met_dead = isinstance(data, Recoveries)
    codes = ("1", FOUND) if met_dead else ("1",)
    group, row, column = np.nonzero(table.with_never)
    check_history_cells(len(group), n_occasions)
    records = np.arange(len(group))
    never_met = column == n_occasions - 1
    # The meetings that never happened fall in a spare column.
    events = np.zeros((len(group), n_occasions + 1), np.uint8)
    events[records, row] = 1
    events[records, column + 1] = len(codes)
    histories = Histories.of(events[:, :n_occasions], released=never_met)

    def place(record: int) -> str:
        met = None if never_met[record] else column[record]
        return table.place(group[record], row[record], met)

    groups = table.groups
    if isinstance(data, MArray) and _RELEASE_AGE in groups:
        # Each record starts at its release, so that is where its age is counted from.
        groups = groups.assign(initial_age=groups[_RELEASE_AGE])
    subjects = Subjects(
        covariates=groups.iloc[group],
        first=row,
        count=table.with_never[group, row, column],
        times=data.times,
        intervals=data.time_intervals[None],
        place=place,
        refused=_unavailable_variables(data),
        unsurveyed=None if table.surveyed is None else ~table.surveyed[group],
    )
    return Study(
        data=data,
        subjects=subjects,
        histories=histories,
        start=row,
        end=np.full(len(row), n_occasions - 1) if met_dead else histories.end,
        outcome=[row, column],
        origin=records,
        codes=codes,
        reported=codes[1:],
        groups=(row_names(table.groups), group),
        n_cohorts=table.counts.shape[1] if met_dead else 0,
    )


def _unavailable_variables(data: ReleaseTable) -> Mapping[str, str]:
    """Give the reason why no formula can use each variable that a table does not record."""
    refused = {"id": "A table of counts does not tell animals apart."}
    if isinstance(data, SummaryStatistics):
        reason = "Summary statistics allow formulas in time alone. Fit the capture histories."
        refused |= dict.fromkeys([*SINCE_MARKING, "td"], reason)
    elif isinstance(data, MArray):
        reason = "An m-array forgets when an animal was first marked. Fit the capture histories."
        refused |= dict.fromkeys(SINCE_MARKING, reason)
        for name in ("age", "Age"):
            refused[name] += f" Or give a table for each {_RELEASE_AGE}, in groups."
            if _RELEASE_AGE in data.core.groups:
                del refused[name]
    return refused
