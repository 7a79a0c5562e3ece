"""The ages at which animals were met, which can end far below those that a design has rows for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data.pooling import distinct_rows
from bayescr.design.covariates.variables import ALIASES
from bayescr.design.rounding import CLOCK_TOLERANCE
from bayescr.likelihoods.markov.pooling import PooledStudy


def _ages_alive(pooled: PooledStudy, name: str, columns: Sequence[str] = ()) -> pd.DataFrame:
    """Return the ``Age`` and some columns, wherever an animal is known to have been alive."""
    study = pooled.study
    variables = pooled.design.parameters[name].variables
    occasions = variables.occasions
    earliest = study.subjects.first
    if pooled.process.roles[name].when == "end":  # It first applies on the occasion after marking.
        earliest = earliest + 1
    alive = (occasions >= earliest[:, None]) & (occasions <= study.last_alive[:, None])
    if study.ages is not None:  # An animal of unknown age is at least as old as its youngest copy.
        alive[study.ages.rank > 0] = False
    record, step = np.nonzero(alive)
    return variables.frame(["Age", *columns], record, step, np.zeros_like(step))


def ages_met(pooled: PooledStudy, name: str) -> Array:
    """Return the ages, among a parameter's, at which some animal is known to have been alive."""
    return np.unique(_ages_alive(pooled, name)["Age"])


def reached(pooled: PooledStudy, name: str, rows: pd.DataFrame, groups: Sequence[str]) -> Array:
    """Say which rows have an ``Age`` that an animal of their group and state was seen to reach."""
    ages = rows["Age"].to_numpy(float)
    met = _ages_alive(pooled, name, groups)
    if not len(met):
        return np.ones(len(rows), bool)
    oldest = np.full(len(rows), met["Age"].max(), float)
    if groups:
        group = distinct_rows(pd.concat([rows[list(groups)], met[list(groups)]]))[0]
        by_group = met["Age"].groupby(group[len(rows) :]).max()
        oldest = np.fmin(oldest, by_group.reindex(group[: len(rows)]).to_numpy(float))
    youngest = np.full(len(rows), -np.inf)
    state_columns = [column for column in rows if ALIASES.get(column, column) == "state"]
    for column in state_columns:
        own = _ages_by_state(pooled, name).reindex(rows[column].astype(object))
        youngest = np.fmax(youngest, own["min"].to_numpy(float))
        oldest = np.fmin(oldest, own["max"].to_numpy(float))
    youngest = np.minimum(youngest, oldest)
    return (ages >= youngest - CLOCK_TOLERANCE) & (ages <= oldest + CLOCK_TOLERANCE)


def _ages_by_state(pooled: PooledStudy, name: str) -> pd.DataFrame:
    """Return the ``min`` and ``max`` age at which each state was met, if events show states."""
    study = pooled.study
    variables = pooled.design.parameters[name].variables
    if pooled.process.initial is not None:
        return pd.DataFrame(columns=["min", "max"], dtype=float)
    events = study.histories.events[:, variables.occasions]
    record, step = np.nonzero(events)
    ages = variables.frame(["Age"], record, step, np.zeros_like(step))["Age"]
    by_event = ages.groupby(events[record, step]).agg(["min", "max"])
    return by_event.set_axis([study.codes[event - 1] for event in by_event.index])


def youngest_by_state(pooled: PooledStudy, name: str) -> dict[str, float]:
    """Return the youngest age at which each state was met, if every event shows its state."""
    return _ages_by_state(pooled, name)["min"].to_dict()
