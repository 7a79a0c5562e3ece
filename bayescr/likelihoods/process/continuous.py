"""Read the rows of a process in continuous time as the rates of a generator.

An animal in state i moves to state j at the rate q_ij, and a chance phi of escaping a death for one
unit of time is the hazard -log(phi). All act at once, so that over an interval of length d

    P(S_t | S_t-1) = exp(Q * d),

where Q has the rates off its diagonal, and each of its rows sums to 0.
"""

from dataclasses import replace

from bayescr.design.links import POSITIVE
from bayescr.errors import ModelError, quoted
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.protocol.cells import Row


def with_rates(process: CheckedProcess) -> CheckedProcess:
    """Make each parameter that moves animals a rate, and refuse a row that has no rates."""
    moving = set()
    for step, matrix in enumerate(process.transition):
        for state in process.lingering:
            row = matrix.get(state)
            if row is None or row.columns == (state,):
                continue
            if _has_rates(process, state, row):
                moving.update(row.names)
            elif not _is_survival(process, state, row):
                raise ModelError(
                    "in continuous time a row is either a survival per unit of time, as in "
                    "{'A': 'phi', 'dead': '*'}, or has rates of moving to other living states, as "
                    "in {'B': 'psi', 'A': '*'}. Write this one in either way.",
                    code="bad-cell",
                    place=f"transition step {step + 1}, row {quoted(state)}",
                )
    roles = dict(process.roles)
    for name in moving:
        roles[name] = replace(
            roles[name],
            link=POSITIVE,
            timed=False,
            in_function_of_interval=True,
            always=tuple(roles[name].slots),
            siblings=(),
        )
    return replace(process, roles=roles)


def _has_rates(process: CheckedProcess, state: str, row: Row) -> bool:
    """Say whether a row has only parameters for moves to living states, and staying as its rest."""
    plain = not row.numbers and not row.functions
    return plain and row.rest == state and set(row.columns) <= set(process.lingering)


def _is_survival(process: CheckedProcess, state: str, row: Row) -> bool:
    """Say whether a row has one parameter per unit of time, which is the chance of staying."""
    if len(row.columns) != 2 or list(row.parameters) != [state]:
        return False
    name, _ = row.parameters[state]
    return process.roles[name].timed
