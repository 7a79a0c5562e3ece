"""Histories that a study could have had, whether or not it did.

The rank of their likelihoods' Jacobian is the number of parameters that the model and the study's
design can identify, apart from any gaps in the data at hand.
"""

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import distinct
from bayescr.design import rules
from bayescr.likelihoods.circuit import ZERO
from bayescr.likelihoods.markov.blocks import Units
from bayescr.likelihoods.markov.matrices import Vector
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.markov.probabilities import Probabilities, sum_of_products
from bayescr.likelihoods.markov.simulation import EventSampler, RowChances, Starts
from bayescr.likelihoods.markov.unmarked import FollowUnmarked
from bayescr.likelihoods.process.specification import DEAD
from bayescr.likelihoods.records.study import Histories

# About the most animals times occasions that are simulated.
_MOST_CELLS = 2_000_000


def possible_outcomes(
    pooled: PooledStudy, follow_unmarked: FollowUnmarked, rng: np.random.Generator
) -> Units:
    """Return histories with every kind of event that could follow the study's releases."""
    study = pooled.study
    if study.at_risk is None or study.subjects.rules <= rules.SECOND:
        profile, events = _varied_events(Probabilities(pooled, follow_unmarked, fill=False), rng)
        histories = study.histories_of(events)
    else:
        profile, histories = _spells_at_risk(pooled, study.at_risk)
    return Units(histories, profile, counts=np.ones_like(profile))


def _varied_events(probabilities: Probabilities, rng: np.random.Generator) -> tuple[Array, Array]:
    """Simulate many animals from each kind of start. Return their profiles and their events."""
    n_occasions = probabilities.n_occasions
    kinds = _distinct_starts(probabilities)
    repeats = int(np.clip(_MOST_CELLS // (len(kinds.profile) * n_occasions), 1, 50 * n_occasions))
    starts = Starts(*(np.repeat(x, repeats) for x in (kinds.profile, kinds.first, kinds.event)))
    events = EventSampler(probabilities, _even_chances(probabilities), starts).sample(rng)
    caught = events.any(axis=1)
    opening = probabilities.pooled.study.subjects.opening
    if opening is not None:
        caught &= opening[(events > 0).argmax(axis=1)] == starts.first
    return starts.profile[caught], events[caught]


def _distinct_starts(probabilities: Probabilities) -> Starts:
    """Return each way in which an animal can come into the study, in order of profile."""
    pooled = probabilities.pooled
    unmarked = probabilities.unmarked
    if unmarked and pooled.process.initial and not unmarked.span.any():
        # The likelihood says when animals are first caught, so any occasion could be the first.
        can_start = np.any([cell[0] for cell in probabilities.start.values()], axis=0)
        opening = pooled.study.subjects.opening
        if opening is not None:
            can_start &= opening == np.arange(len(opening))
        profile, occasion = np.nonzero(can_start)
        return Starts(profile, occasion, event=np.zeros_like(profile))
    histories = pooled.study.histories
    event = histories.first_event
    example = distinct([pooled.profile, histories.first, event], len(event))[1]
    return Starts(pooled.profile[example], histories.first[example], event[example])


def _even_chances(probabilities: Probabilities) -> RowChances:
    """Make all that is possible equally likely, but death rare enough for all else to show."""
    pooled = probabilities.pooled
    if pooled.study.subjects.rules > rules.SECOND:
        alive = set(pooled.process.alive)
    else:
        alive = set(probabilities.states).intersection(probabilities.cells.transition[0]) - {DEAD}

    def row_chances(row: Vector, animals: Array) -> Vector:
        otherwise = 1 / probabilities.n_occasions if alive.intersection(row) else 1
        weights = {
            column: np.where(entry == ZERO, 0, 1 if column in alive else otherwise)
            for column, entry in row.items()
        }
        total = np.maximum(sum_of_products([(weight,) for weight in weights.values()]), 1e-300)
        return {column: weight / total for column, weight in weights.items()}

    return row_chances


def _spells_at_risk(pooled: PooledStudy, at_risk: Array) -> tuple[Array, Histories]:
    """Return profiles, in order, and histories that each last from one check to the next.

    If fates are known, every outcome follows from the chances of surviving these spells.
    """
    n_occasions = len(pooled.study.subjects.times)
    unsurveyed = pooled.study.subjects.unsurveyed
    checked = np.ones((len(at_risk), n_occasions), bool) if unsurveyed is None else ~unsurveyed
    record, start = np.nonzero(at_risk & checked[:, :-1])
    checks = np.flatnonzero(checked)
    next_check = checks[np.searchsorted(checks, record * n_occasions + start, side="right")]
    end = next_check - record * n_occasions
    profile = pooled.profile[record]
    keys = [profile, start, end]
    if unsurveyed is None:  # One spell stands for all that use the same design rows.
        keys = []
        for parameter in pooled.design.parameters.values():
            step = np.searchsorted(parameter.variables.occasions, start)
            keys.append(parameter.index[0, 0, profile, step])
    chosen = distinct(keys, len(profile))[1]
    chosen = chosen[np.argsort(profile[chosen], kind="stable")]
    spells = np.arange(len(chosen))
    events = np.zeros((len(chosen), n_occasions), np.uint8)
    events[spells, start[chosen]] = 1
    if unsurveyed is not None:
        events[spells, end[chosen]] = 1
    histories = Histories(events, first=start[chosen], last=end[chosen], end=end[chosen])
    return profile[chosen], histories
