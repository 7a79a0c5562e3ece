"""Estimate the moves between states: one parameter's matrix, or all transitions over a span.

Over a span, the matrix is the product of those of its intervals, and its rest is death.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.errors import ModelError, listing
from bayescr.protocol.states import DEAD
from bayescr.results.estimates.core import Core
from bayescr.results.estimates.summaries import SHOWN
from bayescr.results.questions.answer import Answer, Question
from bayescr.results.questions.cohorts import Cohorts, Request
from bayescr.results.questions.rows import crossed
from bayescr.results.questions.schedule import Schedule
from bayescr.results.questions.spans import Span


def move_table(core: Core, name: str, held: Mapping[str, object], prob: float) -> pd.DataFrame:
    """Estimate every cell of the matrix rows in which a parameter moves animals.

    The table has a row for each ``state`` and destination ``to``, at the `held` variables.
    """
    parts = []
    for row in core.problem.states_of(name).moves(name):
        cells = row.cells.reset_index(drop=True).assign(**held)
        reals = core.problem.reals(name, cells, core.seed)
        estimates = core.table(reals, prob, SHOWN).drop(columns=list(cells))
        parts.append(estimates.assign(state=row.state, to=list(row.cells.index)))
        if row.complement is not None:
            parts.append(_complement(estimates).assign(state=row.state, to=row.complement))
    return pd.concat(parts, ignore_index=True)


def _complement(estimates: pd.DataFrame) -> pd.DataFrame:
    """Turn estimates of x into those of 1 - x, for which the ends of the interval swap."""
    point, lower, upper = (
        column
        for column in estimates
        if column in ("mean", "estimate") or column.endswith(("lower", "upper"))
    )
    return estimates.assign(
        **{point: 1 - estimates[point], lower: 1 - estimates[upper], upper: 1 - estimates[lower]}
    )


def transitions(request: Request, span: Span) -> Question:
    """Follow an animal from each state, to every state that it can be in at the span's end."""
    cohorts = Cohorts(request, is_lifespan=False)
    cycles = cohorts.cycles.of(cohorts.cycles.fullest_fit)
    states = list(cohorts.cycles.fullest_fit.problem.states_of(cohorts.scope.name).living)
    starts = cohorts.starting_states
    reachable = np.array(
        [[to in cycles[start].states for to in states] + [True] for start in starts]
    )
    animal, destination = np.nonzero(reachable)
    # The state itself names a row, in place of the variables of its cells.
    of_cells = list(filter(cohorts.scope.of_cell, cohorts.scope.fixed))
    rows = cohorts.labels.drop(columns=[*of_cells, "state"], errors="ignore").iloc[animal]
    rows = rows.reset_index(drop=True).assign(
        state=pd.Categorical(starts[animal], [state for state in states if state in starts]),
        to=pd.Categorical.from_codes(destination, pd.Index([*states, DEAD])),
    )

    def ask(core: Core) -> Answer:
        if list(core.problem.states_of(cohorts.scope.name).living) != states:
            raise ModelError(
                "These models have different states, so their transitions cannot be averaged. "
                "Ask each fit by itself.",
                code="not-offered",
            )
        schedule, spans, basis = span.steps(core, cohorts, running=False)
        _check_whole_intervals(core, cohorts, schedule)
        table = cohorts.life_table(core, schedule)

        def combine(*reals: Array) -> Array:
            alive = table.destinations(states, *reals)
            dead = np.maximum(1 - alive.sum(axis=2, keepdims=True), 0)
            return np.concatenate([alive, dead], axis=2)[:, animal, destination]

        return Answer(crossed(rows, spans.iloc[-1:]), table.inputs, combine, "logit", basis)

    return ask


def _check_whole_intervals(core: Core, cohorts: Cohorts, schedule: Schedule) -> None:
    """Refuse a span that ends within an interval, if animals move once in each."""
    roles = core.problem.roles
    per_interval = [
        name for name in cohorts.cycles.parameters(core) if not roles[name].follows_interval
    ]
    passed = schedule.lengths[schedule.intervals == schedule.intervals[-1]].sum()
    if per_interval and not np.isclose(passed, schedule.interval_lengths[-1]):
        raise ModelError(
            f"{listing(sorted(per_interval))} acts once in each interval, so the model says "
            "nothing of a part of one. Give a span of whole intervals, or fit the model in "
            "continuous time.",
            code="bad-span",
        )
