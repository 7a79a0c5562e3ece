"""Simulate new data that are like a study's own, and give them as a data object."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.data.base import Clock, Data
from bayescr.data.counts import MArray, Recoveries, ReleaseTable
from bayescr.data.pooling import distinct
from bayescr.errors import ModelError
from bayescr.likelihoods.markov.expected_tables import ExpectedTables
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.simulation import EventSampler, Starts, at_draws
from bayescr.likelihoods.records.events import as_histories
from bayescr.likelihoods.records.study import is_capture

# The most rounds of rejection sampling, and about the most animals times occasions in a round.
_MOST_ROUNDS = 200
_CELLS_PER_ROUND = 4_000_000


def simulate_releases(markov: MarkovModel, values: Array, rng: np.random.Generator) -> Data:
    """Simulate what becomes of the study's own releases."""
    study = markov.study
    if markov.program.constrained and not np.isfinite(markov.program(values)[0]):
        raise ModelError(
            "With these values a cohort's recovery probabilities sum to 1 or more. "
            "Lower the recovery rate or survival.",
            code="bad-values",
        )
    if isinstance(study.data, ReleaseTable):
        return _simulate_table(markov, study.data, values, rng)
    _check_size(study.subjects.count.sum() * study.data.n_occasions)
    record = markov.animals(values, rng)
    events = simulate_like(markov, values, record, study.histories.first[record], rng)
    return as_new_data(markov, events, record, study.given)


def _simulate_table(
    markov: MarkovModel, data: ReleaseTable, values: Array, rng: np.random.Generator
) -> Data:
    counts_of = partial(markov.counts, rng=rng, given_histories=False)
    tables = ExpectedTables(markov.probabilities_by_node, markov.releases)
    _, replicated = next(tables.draws(values[None], counts_of, rng))
    counts = replicated[0, ..., :-1].reshape(data.counts.shape)  # The last column is "never".
    clock: Clock = {"times": data.times, "time_intervals": data.time_intervals}
    if isinstance(data, Recoveries):
        return Recoveries(counts, data.released, groups=data.groups, **clock)
    return MArray(counts, data.released, groups=data.groups, surveyed=data.core.surveyed, **clock)


def _check_size(cells: int) -> None:
    limits.check(cells, limits.HISTORY_CELLS, "Animals times occasions", "Use fewer.", ModelError)


def with_random_nodes(
    markov: MarkovModel, starts: Starts, chances: Array, draw: Array, rng: np.random.Generator
) -> Starts:
    """Draw each animal's own effect, and give it its profile among `probabilities_by_node`.

    Each animal has its own `draw` of those `chances`. The unmarked animals of a growing population
    are no fair sample of the effects, so each node is weighted by how many of them it has.
    """
    weights = markov.pooled.nodes()[1]
    if len(weights) == 1:
        return starts
    uniform = rng.random(len(starts.profile))
    kind, example = distinct([draw, starts.profile, starts.first], len(draw))
    at_node = starts.profile[example, None] * len(weights) + np.arange(len(weights))
    unmarked = sum(
        chances[draw[example, None], cell[0, at_node, starts.first[example, None]]]
        for cell in markov.probabilities_by_node.start.values()
    )
    cumulative = np.cumsum(unmarked * weights, axis=1)
    # Each kind's distribution function has a unit of its own on one axis, for a single search.
    stacked = cumulative / cumulative[:, -1:] + np.arange(len(example))[:, None]
    node = np.searchsorted(stacked.ravel(), kind + uniform, side="right") - kind * len(weights)
    return replace(starts, profile=starts.profile * len(weights) + node.clip(0, len(weights) - 1))


def caught_in_first_session(markov: MarkovModel, events: Array, first: Array) -> Array:
    """Say which animals were caught in the session that opens on their `first` occasion."""
    caught = events > 0
    return caught.any(axis=1) & (caught.argmax(axis=1) <= markov.study.subjects.closing[first])


def simulate_like(
    markov: MarkovModel, values: Array, record: Array, first: Array, rng: np.random.Generator
) -> Array:
    """Return the events of animals that are there from their `first` occasion.

    If the model describes first captures, they may be missed then.
    Each is like one of the records, also in any state that its first capture showed.
    """
    probabilities = markov.probabilities_by_node
    chances = probabilities(values[None])
    draw = np.zeros_like(record)
    event = markov.study.histories.first_event[record]
    starts = Starts(markov.pooled.profile[record], first, event)
    starts = with_random_nodes(markov, starts, chances, draw, rng)
    return EventSampler(probabilities, at_draws(chances, draw), starts).sample(rng)


def simulate_given_caught(
    markov: MarkovModel, values: Array, record: Array, first: Array, rng: np.random.Generator
) -> Array:
    """Do the same by rejection sampling, given that each is caught in its first session."""
    n_occasions = len(markov.study.subjects.times)
    _check_size(len(first) * n_occasions)
    events = np.zeros((len(first), n_occasions), np.uint8)
    waiting = np.arange(len(first))
    for attempt in range(_MOST_ROUNDS):
        # The animals that are left are hard to catch, so each round tries them more often.
        tries = max(1, min(2**attempt, _CELLS_PER_ROUND // (n_occasions * len(waiting))))
        animals = waiting.repeat(tries)
        proposed = simulate_like(markov, values, record[animals], first[animals], rng)
        accepted = caught_in_first_session(markov, proposed, first[animals])
        events[animals[accepted]] = proposed[accepted]
        waiting = np.setdiff1d(waiting, animals[accepted])
        if not len(waiting):
            return events
    raise ModelError(
        "With these values some animals are almost never caught. Raise p.", code="too-rarely-caught"
    )


def as_new_data(
    markov: MarkovModel,
    events: Array,
    record: Array,
    covariates: pd.DataFrame,
    paused: Array | None = None,
) -> Data:
    """Make data of the events of animals that are each like one of the records.

    A covariate that records earlier captures is rewritten, to agree with the new events.
    """
    subjects = markov.study.subjects
    frame = covariates.iloc[record].reset_index(drop=True)
    animals = np.arange(len(record))
    for parameter in markov.pooled.design.parameters.values():
        variables = parameter.variables
        for name in filter(variables.lagged, parameter.spec.names):
            for t, column in subjects.varying.get(name, {}).items():
                before = events[animals, subjects.recalled_at(record, t)]
                caught = is_capture(before, markov.study.histories.sighting)
                step = np.full(len(record), t - 1)
                lagged = variables.frame([name], record, step, caught.astype(int))[name]
                frame[column] = lagged if t > 0 else lagged * 0
    return as_histories(markov.study, events, record, frame, paused)
