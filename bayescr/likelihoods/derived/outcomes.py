"""One number for each animal that a model can replicate, as leave-one-out checks need."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayescr._typing import Array
from bayescr.errors import ModelError
from bayescr.likelihoods.derived.new_data import caught_in_first_session, with_random_nodes
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.simulation import EventSampler, Starts, at_draws
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.checks import Outcomes

# The most rounds of rejection sampling.
_MOST_ROUNDS = 10_000


def animal_records(markov: MarkovModel) -> Array:
    """Return each animal's record."""
    count = markov.study.subjects.count
    return np.repeat(np.arange(len(count)), count)


def _cost(markov: MarkovModel) -> int:
    """Return about how many floats it takes to replicate every animal once."""
    subjects = markov.study.subjects
    cells = int(subjects.count.sum()) * len(subjects.times)
    return max(4 * cells, markov.probabilities_by_node.size)


def _drawn_records(markov: MarkovModel, values: Array, rng: np.random.Generator) -> Array:
    """Return the records by draw and animal, with a new value for any missing covariate."""
    record = animal_records(markov)
    if markov.study.subjects.lead is None:
        return np.broadcast_to(record, (len(values), len(record)))
    drawn = np.array([markov.animals(row, rng) for row in values])
    # The copies of a record lie together, so animals keep their places but for a shuffle.
    order = np.argsort(record + rng.random(drawn.shape) / 2, axis=1)
    return np.take_along_axis(drawn, order, axis=1)


def encounters(markov: MarkovModel) -> Outcomes:
    """Count how often each animal, or each release of a table, was met after its first capture."""
    return encounters_in(markov.study, partial(_replicated_captures, markov), _cost(markov))


def encounters_in(
    study: Study, captures: Callable[[Array, np.random.Generator], Array], cost: int
) -> Outcomes:
    """Do the same in any study, whose `captures` are replicated by draw, animal and occasion."""
    record = np.arange(len(study.start)).repeat(study.subjects.count)
    seen = study.histories
    met = seen.events > 0
    met_again = met & (np.arange(met.shape[1]) > met.argmax(axis=1)[:, None])
    lost = np.zeros(met.shape, bool)
    lost[np.arange(len(met)), seen.last] = seen.end == seen.last
    ever_released = met_again.any(axis=1) | ~lost.any(axis=1)
    # Replicates are lost on capture as often as the study's animals were.
    recaptured = met_again & (seen.events <= study.n_live_codes)
    count = study.subjects.count
    share_lost = (count @ (recaptured & lost)) / np.maximum(count @ recaptured, 1)
    if study.groups is not None or study.n_cohorts:  # In a table, a release ends when it is met.
        share_lost[:] = 1

    def replicate(values: Array, rng: np.random.Generator) -> Array:
        caught = captures(values, rng)
        again = caught & (np.cumsum(caught, axis=2) > 1)
        is_lost = again & (rng.random(again.shape) < share_lost)
        lost_earlier = np.cumsum(is_lost, axis=2) > is_lost
        return np.where(ever_released[record], (again & ~lost_earlier).sum(axis=2), 0)

    return Outcomes("encounters", "animal", met_again.sum(axis=1)[record], replicate, cost)


def first_captures(markov: MarkovModel) -> Outcomes:
    """Say on which occasion, from 1, each animal of a closed session was first caught."""
    observed = (markov.study.histories.events > 0).argmax(axis=1)[animal_records(markov)] + 1

    def replicate(values: Array, rng: np.random.Generator) -> Array:
        return _replicated_captures(markov, values, rng).argmax(axis=2) + 1

    return Outcomes("pass", "animal", observed, replicate, _cost(markov))


def _replicated_captures(markov: MarkovModel, values: Array, rng: np.random.Generator) -> Array:
    """Simulate captures by draw, animal and occasion, given the session of each first capture.

    Where first captures are modelled an animal may be missed then, and is tried again.
    """
    histories = markov.study.histories
    by_draw = _drawn_records(markov, values, rng)
    draw = np.arange(len(values)).repeat(by_draw.shape[1])
    record = by_draw.ravel()
    probabilities = markov.probabilities_by_node
    chances = probabilities(values)
    first_event = histories.first_event
    caught = np.zeros((len(record), probabilities.n_occasions), bool)
    waiting = np.arange(len(record))
    for attempt in range(_MOST_ROUNDS):
        tries = max(1, min(2 ** min(attempt, 20), len(record) // len(waiting)))
        animals = waiting.repeat(tries)
        own = record[animals]
        starts = Starts(markov.pooled.profile[own], histories.first[own], first_event[own])
        starts = with_random_nodes(markov, starts, chances, draw[animals], rng)
        proposed = EventSampler(probabilities, at_draws(chances, draw[animals]), starts).sample(rng)
        accepted = caught_in_first_session(markov, proposed, starts.first)
        caught[animals[accepted]] = proposed[accepted] > 0
        waiting = np.setdiff1d(waiting, animals[accepted])
        if not len(waiting):
            return caught.reshape(len(values), -1, caught.shape[1])
    raise ModelError(
        "At some draws an animal is almost never caught. Use narrower priors for p.",
        code="too-rarely-caught",
    )


def deaths(
    markov: MarkovModel, died: Array, planned: Callable[[Array, np.random.Generator], Array]
) -> Outcomes:
    """Say whether each animal died, where fates are known.

    `died` is by record, and `planned` gives the intervals in which records would be followed.
    """
    record = animal_records(markov)
    entries = markov.survival_entries

    def replicate(values: Array, rng: np.random.Generator) -> Array:
        profile = markov.pooled.profile[_drawn_records(markov, values, rng)]
        draw = np.arange(len(values))[:, None, None]
        survival = markov.probabilities(values)[draw, entries[profile]]
        throughout = np.where(planned(record, rng), survival, 1).prod(axis=2)
        return (rng.random(throughout.shape) >= throughout).astype(int)

    return Outcomes("deaths", "animal", died[record].astype(int), replicate, _cost(markov))
