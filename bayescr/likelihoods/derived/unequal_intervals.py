"""Doubts about what happens once in each interval, where the intervals are unequal."""

from bayescr.errors import listing
from bayescr.findings.record import Finding
from bayescr.likelihoods.markov.pooling import PooledStudy

# Intervals count as equal if the longest is less than this many times the shortest.
_NEARLY_EQUAL = 1.1


def moves_per_interval(pooled: PooledStudy) -> list[Finding]:
    """Question the parameters that move animals alike over long and short intervals."""
    process = pooled.process
    moving = [
        name
        for name, role in process.roles.items()
        if process.rows_of_moves(name)
        and not role.follows_interval
        and not _is_memoryless(pooled, name)
        and ignores_lengths(pooled, name)
    ]
    if not moving:
        return []
    names = listing(moving)
    time = "session" if pooled.study.subjects.has_sessions else "time"
    doubt = Finding(
        f"The intervals are unequal, but an animal moves once in each, so {names} is the same for "
        f"a long one as for a short one. Let {names} depend on {time}, or on the intervals' "
        "lengths through time_covariates. Multistate can also let animals move at any time, in "
        "continuous time.",
        code="moves-per-interval",
    )
    return [doubt]


def _is_memoryless(pooled: PooledStudy, name: str) -> bool:
    """Say whether moving twice is the same as moving once, as under random emigration.

    That is so if every state to which a row leads has that very row.
    """
    process = pooled.process
    parameters = pooled.design.parameters

    def design_rows(state: str, step: int) -> object:
        row = process.transition[step].get(state)
        if row is None or row.functions:
            return state
        cells = {to: (n, parameters[n].slot[slot]) for to, (n, slot) in row.parameters.items()}
        return cells, row.numbers, row.rest

    return all(
        design_rows(to, step) == design_rows(state, step)
        for step, state, row in process.rows_of_moves(name)
        for to in row.columns
    )


def ignores_lengths(pooled: PooledStudy, name: str) -> bool:
    """Say whether a parameter acts over unequal intervals, and its formula cannot follow them."""
    parameter = pooled.design.parameters[name]
    variables = parameter.variables
    formula = parameter.spec.formula
    # An entry is labelled by the occasion that ends its interval.
    before = 1 if pooled.process.roles[name].when == "entry" else 0
    intervals = pooled.study.subjects.intervals[:, variables.occasions - before]
    by_time = {"time", "session"}.intersection(formula.fixed_variables) and len(intervals) == 1
    if by_time or not parameter.labels or intervals.max() < _NEARLY_EQUAL * intervals.min():
        return False
    return not any(variables.source(variable) == "series" for variable in formula.variables)
