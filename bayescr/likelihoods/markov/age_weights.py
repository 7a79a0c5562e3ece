"""The chance of each age of an animal that is first caught, as entries of a circuit.

If births are steady, the unmarked animals of age a are in proportion to

    w(a) = l(a) * product over the study's earlier occasions at which they were alive of (1 - p),

where l(a) is the chance of surviving from birth to that age, under the mortality that holds at the
first capture. An oldest age that stands for all greater ones has its own survival S for ever after,
and so the weight w(a) / (1 - S).
"""

import itertools

import numpy as np

from bayescr._typing import Array
from bayescr.errors import ModelError
from bayescr.likelihoods.circuit import ONE, ZERO, Circuit
from bayescr.likelihoods.markov.matrices import Matrices
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.process.specification import UNSEEN
from bayescr.likelihoods.records.study import Study

# Survival to a great age underflows without mattering. Over up to this many occasions no history's
# own chance comes near the floor, and a product of three floors is still a normal number.
FLOOR, _MOST_OCCASIONS_WITH_FLOOR = 1e-95, 60


def floor_of(pooled: PooledStudy) -> float:
    """Return what a circuit of this study may add to each of its nodes."""
    study = pooled.study
    has_great_ages = study.ages is not None or bool(pooled.process.functions_of_age)
    return (
        FLOOR if has_great_ages and len(study.subjects.times) <= _MOST_OCCASIONS_WITH_FLOOR else 0
    )


def check_ages_can_be_summed(study: Study, process: CheckedProcess) -> None:
    """Refuse a model in which the ages of new animals depend on more than one survival."""
    is_plain = len(process.alive) == 1 and process.alive[0] in process.transition[0]
    steps = [matrix for matrix in process.transition if process.alive[0] in matrix]
    is_plain = is_plain and len(steps) == 1 and not process.models_first_captures
    if not is_plain or study.at_risk is not None or study.groups is not None:
        raise ModelError(
            "An unknown age can be summed out only in a model of recaptures with one living "
            "state, as in AgeCurve or CJS. Leave out any classes or states; or give every animal "
            "an initial_age.",
            code="parts-do-not-combine",
        )


def age_weights(
    circuit: Circuit, pooled: PooledStudy, cells: Matrices, record: Array, profile: Array
) -> Array:
    """Return the chances of some copies' ages, by copy and node.

    Each `record`'s ages lie together in rising order. `profile` has its places among the `cells`.
    """
    study = pooled.study
    assert study.ages is not None and cells.usual_survival is not None
    rank = study.ages.rank[record]
    n_ages = study.ages.n_ages[record]
    # An interval stands at the occasion that ends it.
    after_first = np.minimum(study.start[record] + 1, len(study.subjects.times) - 1)
    surviving, dying = (cell[0][profile, after_first[:, None]] for cell in cells.usual_survival)
    missed = _missed_earlier(circuit, pooled, cells, record, profile)

    # By family of ages and rank: the copy, or -1 past the family's end.
    youngest = np.flatnonzero(rank == 0)
    ranks = np.arange(n_ages[youngest].max(initial=1))
    copy = np.where(ranks < n_ages[youngest, None], youngest[:, None] + ranks, -1)
    alive = np.full(profile.shape, ONE)
    for younger, older in itertools.pairwise(copy.T):
        younger, older = younger[older >= 0], older[older >= 0]
        alive[older] = circuit.total([(alive[younger], surviving[younger])])
    is_tail = study.ages.is_open[record] & (rank == n_ages - 1)
    tail = np.full(profile.shape, ONE)
    tail[is_tail] = circuit.power(dying[is_tail], -1)
    weights = circuit.total([(alive, missed, tail)])

    padded = np.vstack([weights, np.full(weights.shape[1], ZERO)])
    scale = circuit.power(circuit.total([(padded[column],) for column in copy.T]), -1)
    chances = np.full(profile.shape, ONE)
    is_summed = rank >= 0
    chances[is_summed] = circuit.total([(weights[is_summed], scale.repeat(n_ages[youngest], 0))])
    return chances


def _missed_earlier(
    circuit: Circuit, pooled: PooledStudy, cells: Matrices, record: Array, profile: Array
) -> Array:
    """Return the chance of escaping capture between birth and the first capture."""
    study = pooled.study
    (state,) = pooled.process.alive
    unseen = cells.emission[state][UNSEEN][0]
    missed = np.full(profile.shape, ONE)
    for t in reversed(range(study.start[record].max(initial=0))):
        was_there = (study.at_large[record] <= t) & (t < study.start[record])
        # Recapture has no value on the study's first occasion, so that of the second stands in.
        chance = unseen[profile[was_there], max(t, 1)]
        missed[was_there] = circuit.total([(missed[was_there], chance)])
    return missed
