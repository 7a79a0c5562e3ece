"""A study as records of events, which is how a likelihood sees every kind of data.

A *record* stands for one or more animals with the same history and covariates. A cell of an m-array
is a short history too, from a release to the next meeting.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.data.encounters import Encounters
from bayescr.data.statistics import SummaryStatistics
from bayescr.design.covariates.missing import CovariateModel, Imputed
from bayescr.design.covariates.subjects import Subjects
from bayescr.design.rounding import CLOCK_TOLERANCE
from bayescr.findings.record import Finding
from bayescr.likelihoods.process.specification import UNSEEN


def is_capture(events: Array, sighting: int) -> Array:
    """Say which events took place on their occasion, unlike a `sighting` in the interval before."""
    return (events > 0) & (events != sighting)


def first_captures_only(events: Array) -> Array:
    """Erase all that follows each animal's first event."""
    return np.where(np.cumsum(events > 0, axis=1) <= 1, events, 0).astype(events.dtype)


@dataclass(frozen=True)
class Histories:
    """Events by record and occasion, from 1 in order of their codes, and 0 for none.

    The likelihood follows each record from its `first` event, past its `last`, up to its `end`.
    `sighting` is the event of being seen only between occasions, or 0 if there is none.
    """

    events: Array
    first: Array
    last: Array
    end: Array
    sighting: int = 0

    @classmethod
    def of(cls, events: Array, released: Array, sighting: int = 0) -> Self:
        """Follow a record to the end of the study if it was released after its last event."""
        seen = events > 0
        final = events.shape[1] - 1
        last = final - seen[:, ::-1].argmax(axis=1)
        end = np.where(released, final, last)
        return cls(events, first=seen.argmax(axis=1), last=last, end=end, sighting=sighting)

    @cached_property
    def latest(self) -> Array:
        """By record and occasion, the last capture before then, or -1."""
        occasions = np.arange(self.events.shape[1] - 1, dtype=np.int16)
        caught = is_capture(self.events[:, :-1], self.sighting)
        latest = np.maximum.accumulate(np.where(caught, occasions, -1), axis=1)
        return np.pad(latest, ((0, 0), (1, 0)), constant_values=-1)

    @property
    def first_event(self) -> Array:
        """By record, its first event. In a closed session that may come after `first`."""
        return self.events[np.arange(len(self.first)), (self.events > 0).argmax(axis=1)]

    @property
    def last_event(self) -> Array:
        """By record, its last event."""
        return self.events[np.arange(len(self.last)), self.last]

    def take(self, rows: Array) -> Self:
        """Select records."""
        return replace(
            self,
            events=self.events[rows],
            first=self.first[rows],
            last=self.last[rows],
            end=self.end[rows],
        )

    def opened(self, opening: Array | None) -> Self:
        """Follow each record from the start of the session in which it was first caught."""
        return self if opening is None else replace(self, first=opening[self.first])

    def encounters(self, count: Array) -> Encounters:
        """Return the records as captures and misses, without their kinds of event."""
        caught = self.events > 0
        return Encounters(
            caught=caught,
            unsurveyed=np.zeros_like(caught),
            released=self.end > self.last,
            count=count,
            first=self.first,
            last=self.last,
        )


@dataclass(frozen=True)
class MissingValues:
    """The covariates that some animals lack."""

    model: CovariateModel | None
    # By record and covariate: which of its values the copy has, or -1 if it is known; and its row
    # of that covariate's regression.
    value: Array
    row: Array
    # The records' covariates, with their gaps.
    given: pd.DataFrame


@dataclass(frozen=True)
class UnknownAges:
    """The copies that stand for the ages which some animals may have had at their first capture."""

    # By copy: the record that it was made from; its place among that record's ages, from the
    # youngest, or -1 if no age is summed out; and their number.
    source: Array
    rank: Array
    n_ages: Array
    # By copy: whether the record's oldest age also stands for all greater ones; and its own age.
    is_open: Array
    age: Array
    # By record that was copied: whether it lacks another covariate.
    covariate_lacking: Array
    # The copies' covariates, with their gaps.
    given: pd.DataFrame


@dataclass(frozen=True)
class Study:
    """Records as a likelihood sees them: each is at risk from `start` up to `end`."""

    data: Data
    subjects: Subjects
    histories: Histories
    start: Array
    end: Array
    # Records with the same profile and outcome have the same likelihood. The outcome of a history
    # is its number among the distinct ones, and whether the animal was released; that of a table's
    # cell is its row and column; and that of a nest is the days of its three visits.
    outcome: Sequence[Array]
    # The row of the data that each record comes from.
    origin: Array
    # The code of each event, from 1.
    codes: Sequence[str] = ("1",)
    # The last of the codes, if they end a history.
    reported: Sequence[str] = ()
    # For a table of counts: the names of its groups, with each record's group.
    groups: tuple[list[str], Array] | None = None
    # If animals are met again only dead: the number of occasions on which they are marked.
    n_cohorts: int = 0
    # By record: whatever must keep profiles apart although no formula uses it.
    keys: Sequence[Array] = field(default_factory=tuple)
    # The sample size of AICc, if it is not the number of releases.
    sample_size: int | None = None
    # Whether a maximum-likelihood fit has the number never caught as a parameter.
    counts_missed: bool = False
    # Whether every animal is removed when it is first caught.
    removes: bool = False
    missing: MissingValues | None = None
    ages: UnknownAges | None = None
    # By record and occasion: where a trait that changes was not measured, and is summed out.
    summed: Array | None = None
    # If fates are known, by record and interval: where an animal was followed and not yet dead.
    at_risk: Array | None = None
    # For Pradel's model: by record, the group within which the losses on capture are shared.
    loss_group: Array | None = None
    # The columns of the data that make those groups.
    loss_columns: Sequence[str] = ()
    # Where animals are counted: each record's population, and the columns that tell those apart.
    population: Array | None = None
    populations: pd.DataFrame = field(default_factory=pd.DataFrame)
    # What was doubtful in making these records.
    doubts: Sequence[Finding] = ()

    @property
    def imputed(self) -> Sequence[Imputed]:
        """The distribution of each covariate that some animals lack."""
        return self.covariate_model.imputed if self.covariate_model else ()

    @property
    def covariate_model(self) -> CovariateModel | None:
        """Their joint distribution."""
        return self.missing.model if self.missing else None

    @property
    def given(self) -> pd.DataFrame:
        """The records' covariates as the data have them."""
        if self.ages:
            return self.ages.given
        return self.missing.given if self.missing else self.subjects.covariates

    @cached_property
    def at_large(self) -> Array:
        """By record: the first occasion on which it could have been caught, as the model has it.

        That is its `start`, or for a copy of an unknown age the first occasion after its birth.
        """
        if self.ages is None:
            return self.start
        elapsed = np.broadcast_to(
            self.subjects.elapsed, (len(self.start), len(self.subjects.times))
        )
        birth = elapsed[np.arange(len(self.start)), self.start] - self.ages.age
        after_birth = (elapsed <= birth[:, None] + CLOCK_TOLERANCE).sum(axis=1)
        return np.where(self.ages.rank >= 0, np.minimum(after_birth, self.start), self.start)

    def take(self, record: Array) -> Self:
        """Select records, in all but the subjects."""
        return replace(
            self,
            histories=self.histories.take(record),
            start=self.start[record],
            end=self.end[record],
            outcome=[x[record] for x in self.outcome],
            origin=self.origin[record],
            groups=self.groups and (self.groups[0], self.groups[1][record]),
            keys=[x[record] for x in self.keys],
            at_risk=None if self.at_risk is None else self.at_risk[record],
            loss_group=None if self.loss_group is None else self.loss_group[record],
            population=None if self.population is None else self.population[record],
        )

    @property
    def has_cells(self) -> bool:
        """Whether each release's fate is known, which summary statistics do not tell."""
        return not isinstance(self.data, SummaryStatistics)

    @cached_property
    def event_numbers(self) -> dict[str, int]:
        """The number by which the histories hold each code, with 0 for not being seen."""
        return {code: number for number, code in enumerate([UNSEEN, *self.codes])}

    @property
    def n_live_codes(self) -> int:
        """The number of codes after which a history goes on. Any higher event ends it."""
        return len(self.codes) - len(self.reported)

    @property
    def found_dead(self) -> Array:
        """By record: whether its last event is one of those that end a history."""
        return self.histories.last_event > self.n_live_codes

    @property
    def codes_met(self) -> list[str]:
        """The codes that occur in the histories."""
        return [self.codes[event - 1] for event in np.unique(self.histories.events) if event]

    @property
    def released(self) -> Array:
        """By record of a history: whether the animal was released after its last capture."""
        return self.outcome[1]

    @property
    def captures(self) -> int:
        """The number of captures."""
        return int(self.subjects.count @ (self.histories.events > 0).sum(axis=1))

    @cached_property
    def shares_released(self) -> Array:
        """By loss group and occasion: the share of the animals caught that were released.

        For closed sessions it is the whole session's, and stands at its first occasion.
        """
        assert self.loss_group is not None
        count = self.subjects.count
        seen = self.histories
        occasions = np.arange(len(self.subjects.times))
        opening = occasions if self.subjects.opening is None else self.subjects.opening
        was_caught = np.zeros(seen.events.shape, bool)
        starts = np.unique(opening)
        was_caught[:, starts] = np.logical_or.reduceat(seen.events > 0, starts, axis=1)
        caught, lost = np.zeros((2, self.loss_group.max() + 1, len(occasions)))
        np.add.at(caught, self.loss_group, was_caught * count[:, None])
        np.add.at(lost, (self.loss_group, opening[seen.last]), count * ~self.released)
        return 1 - lost / np.maximum(caught, 1)

    @cached_property
    def last_alive(self) -> Array:
        """By record: the last occasion on which the animal is known to have been alive."""
        seen = self.histories
        if self.at_risk is not None and self.subjects.unsurveyed is None:  # Known fates.
            end_of_follow_up = self.at_risk.shape[1] - self.at_risk[:, ::-1].argmax(axis=1)
            died = seen.last > seen.first
            return end_of_follow_up - died
        return seen.last - (self.found_dead | (seen.last_event == seen.sighting))

    def histories_of(self, events: Array) -> Histories:
        """Cut simulated events to what such data record: a table ends at the next meeting."""
        if self.groups is not None:
            events = np.where(np.cumsum(events > 0, axis=1) <= 2, events, 0)
            return Histories.of(events, released=np.count_nonzero(events, axis=1) < 2)
        released = events.max(axis=1) <= self.n_live_codes
        if self.removes:
            events = first_captures_only(events)
            released = np.zeros_like(released)
        seen = Histories.of(events, released, self.histories.sighting)
        return seen.opened(self.subjects.opening)
