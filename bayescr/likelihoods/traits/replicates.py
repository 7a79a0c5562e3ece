"""Replicates of a study with a trait: its m-array, each animal's encounters, and whole new data."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayescr import limits
from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.errors import ModelError
from bayescr.likelihoods.derived.next_meetings import ReleasesTable
from bayescr.likelihoods.derived.outcomes import encounters_in
from bayescr.likelihoods.records.events import as_histories
from bayescr.likelihoods.records.releases import Releases
from bayescr.likelihoods.traits.layout import Layout
from bayescr.likelihoods.traits.paths import Paths
from bayescr.protocol.checks import Compared, Outcomes


class TraitMeetings(ReleasesTable):
    """The study's m-array, in which each release has the fates that its trait gives it."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    @cached_property
    def releases(self) -> Releases:
        """The releases and their fates."""
        return Releases.of(self._layout.design.trait.study)

    @property
    def cost(self) -> int:
        """The releases times the occasions and the grid's points."""
        return len(self.releases.record) * self.releases.shape[2] * len(self._layout.design.grid)

    def draws(self, values: Array, rng: np.random.Generator) -> Iterator[Compared]:
        """Replicate every release's fate."""
        releases = self.releases
        observed = releases.observed.ravel()[None, self.places]
        for row in values:
            fates = Paths(self._layout, row).next_meetings(releases.record, releases.row)
            expected, replicated = np.zeros(releases.shape), np.zeros(releases.shape, int)
            line = releases.group, releases.row
            np.add.at(expected, line, fates * releases.count[:, None])
            np.add.at(replicated, line, rng.multinomial(releases.count, fates))
            yield (
                observed,
                expected.ravel()[None, self.places],
                replicated.ravel()[None, self.places],
            )


def _animals(layout: Layout) -> Array:
    """Return each animal's record."""
    count = layout.design.trait.study.subjects.count
    cells = int(count.sum()) * layout.events.shape[1]
    limits.check(
        cells, limits.HISTORY_CELLS // 8, "Animals times occasions", "Use fewer.", ModelError
    )
    return np.arange(len(count)).repeat(count)


def encounters(layout: Layout) -> Outcomes:
    """Count how often each animal was met after its first capture."""
    record = _animals(layout)

    def captures(values: Array, rng: np.random.Generator) -> Array:
        return np.array([Paths(layout, row).simulated(record, rng)[0] for row in values])

    cost = 4 * len(record) * layout.events.shape[1]
    return encounters_in(layout.design.trait.study, captures, cost)


def simulate(layout: Layout, values: Array, rng: np.random.Generator) -> Data:
    """Simulate from the study's own first captures. As large a share of recaptures is measured."""
    trait = layout.design.trait
    study = trait.study
    record = _animals(layout)
    caught, traits = Paths(layout, values).simulated(record, rng)
    is_later = np.arange(caught.shape[1]) > study.histories.first[record, None]
    were_measured = trait.is_measured[record][is_later & (study.histories.events[record] > 0)]
    share = were_measured.mean() if len(were_measured) else 1
    is_measured = np.where(is_later, rng.random(caught.shape) < share, trait.is_measured[record])
    traits[~(caught & is_measured)] = np.nan

    frame = trait.in_columns(study.subjects.covariates.iloc[record], traits)
    return as_histories(study, caught.astype(np.uint8), record, frame)
