"""A population by stage and year, which a likelihood of counts may offer for projection."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescr._typing import Array


@dataclass(frozen=True)
class CountedPopulation:
    """The life cycle of a counted population, and its numbers in the years of the counts.

    Attributes
    ----------
    life_cycle : dict
        As the user wrote it.
    stages, times
        The names of the stages, and the years.
    counts : pandas.DataFrame
        By time, a column for each series of counts.
    counted : dict
        By series, the stages that it counts.
    draw : callable
        From rows of values and a generator to the realised numbers, by draw, year and stage.
    """

    life_cycle: Mapping[str, Any]
    stages: Sequence[str]
    times: Array
    counts: pd.DataFrame
    counted: Mapping[str, Sequence[str]]
    draw: Callable[[Array, np.random.Generator], Array]
