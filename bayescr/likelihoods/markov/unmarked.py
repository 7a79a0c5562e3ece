"""The animals that have not been caught yet, for a likelihood that also describes first captures.

Such a likelihood is conditional on an animal's being caught at all, within a span of occasions:

    L(history) = sum over states s of start_t(s) * P(events from t | s) / P(caught in the span).

An entry part gives the weights ``start`` and the chances of being caught.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array
from bayescr.likelihoods.circuit import ZERO, Circuit
from bayescr.likelihoods.markov.matrices import Matrices, Vector
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.process.specification import UNSEEN


@dataclass(frozen=True)
class UnmarkedAnimals:
    """The entries of a circuit that describe the animals that have not been caught yet.

    Attributes
    ----------
    start : list of dict
        By occasion, state and profile: the weight of a history that starts then.
    condition : numpy.ndarray
        By profile and span: the chance of being caught in the span, by which a history is divided.
    span : numpy.ndarray
        The span of a history, by the occasion on which it starts and by its first event.
    caught, never : numpy.ndarray
        For counting animals: by profile and population, the chances that an animal of that
        population is caught at all, and that it is missed throughout.
    """

    start: list[Vector]
    condition: Array
    span: Array
    caught: Array
    never: Array

    @property
    def start_cells(self) -> Vector:
        """By state, the weights in `start` as one cell."""
        absent = np.full(len(self.condition), ZERO)
        states = dict.fromkeys(state for vector in self.start for state in vector)
        return {
            state: np.column_stack([vector.get(state, absent) for vector in self.start])[None]
            for state in states
        }


def whole_study(pooled: PooledStudy) -> Array:
    """Return the `UnmarkedAnimals.span` of a likelihood that is conditional on any capture."""
    return np.zeros((len(pooled.study.subjects.times), len(pooled.study.event_numbers)), int)


# Adds the unmarked animals to a circuit; or gives None if the likelihood is given first captures.
type FollowUnmarked = Callable[[Circuit, PooledStudy, Matrices], UnmarkedAnimals | None]


def caught_and_missed(cells: Matrices, state: str, t: int) -> tuple[list[Array], Array]:
    """Return the entries of each way of being caught, and that of being missed."""
    row = {event: cell[0, :, t] for event, cell in cells.emission[state].items()}
    return [x for event, x in row.items() if event != UNSEEN], row.get(UNSEEN, np.array(ZERO))
