"""Read from a process the life cycle of an animal that starts in a given state.

Life expectancy and survival over a span multiply the steps of the transition. They need only the
rows that such an animal can reach, and in each the columns in which it is still alive.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from bayescr.design.covariates.variables import ALIASES
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.process.checked import CheckedProcess, reached
from bayescr.protocol.cells import Row
from bayescr.protocol.life_cycle import Branch, LifeCycle


def staying(process: CheckedProcess, start: str) -> LifeCycle:
    """Follow an animal that never moves: survivors take the ways that lead back to its state."""
    steps = []
    current = [start]
    for number, matrix in enumerate(process.transition):
        later_steps = process.transition[number + 1 :]
        branches = {}
        for state in current:
            if state not in matrix:
                continue
            surviving = process.surviving(number, matrix[state])
            returning = [to for to in surviving if start in reached([to], later_steps)]
            if state in returning:
                returning = [state]
            branches[state] = Branch(matrix[state], surviving, kept=returning or surviving)
        steps.append(branches)
        current = _after_step(current, branches)
    return LifeCycle(start, states=[start], steps=steps, moves=False)


def moving(pooled: PooledStudy, start: str) -> LifeCycle:
    """Follow an animal through all the states that it can reach."""
    process = pooled.process
    states = [start]
    steps: list[dict[str, Branch]] = [{} for _ in process.transition]
    for origin in states:  # The list grows as states are reached.
        current = [origin]
        for number, (matrix, branches) in enumerate(zip(process.transition, steps, strict=True)):
            for state in current:
                if state not in matrix or state in branches:
                    continue
                row = matrix[state]
                surviving = process.surviving(number, row)
                possible = [to for to in surviving if not _forbidden(pooled, row, to)]
                branches[state] = Branch(row, surviving, kept=possible or surviving)
            current = _after_step(current, branches)
        states += [state for state in current if state not in states]
    return LifeCycle(start, states=states, steps=steps, moves=True, continuous=process.continuous)


def _after_step(states: list[str], branches: Mapping[str, Branch]) -> list[str]:
    """Return the states that survivors can be in after a step. One without a row stays."""
    after: list[str] = []
    for state in states:
        after += branches[state].kept if state in branches else [state]
    return list(dict.fromkeys(after))


def _forbidden(pooled: PooledStudy, row: Row, to: str) -> bool:
    """Say whether a cell is fixed at 0 for every animal and time."""
    if to not in row.parameters:
        return False
    name, slot = row.parameters[to]
    parameter = pooled.design.parameters[name]
    rows = parameter.index[parameter.slot[slot]]
    return bool((parameter.fixed[rows[rows >= 0]] == 0).all())


def survival_signature(pooled: PooledStudy, state: str) -> tuple[object, ...]:
    """Return what is equal for two states if their chances of surviving always are."""
    branches = [branch for step in staying(pooled.process, state).steps for branch in step.values()]
    return tuple(_signature(pooled, x) for x in branches if x.needed or x.mortal)


def _signature(pooled: PooledStudy, branch: Branch) -> tuple[object, ...]:
    """Describe a row by what is in its cells, and by which of them an animal survives."""
    row = branch.row
    parameters = pooled.design.parameters
    cells = []
    for to, (name, slot) in row.parameters.items():
        cells.append((name, int(parameters[name].slot[slot]), to in branch.surviving))
    for to, function in row.functions.items():
        # Two functions are the same if they are written alike, of the same design rows.
        used = [f"{name} {parameters[name].slot[slot]}" for name, slot in function.slots.items()]
        cells.append((f"{function.text} of {used}", 0, to in branch.surviving))
    numbers = sum(number for to, number in row.numbers.items() if to in branch.surviving)
    return tuple(sorted(cells)), numbers, row.rest in branch.surviving


def _risks_ahead(
    pooled: PooledStudy, steps: Sequence[Mapping[str, Branch]], state: str
) -> frozenset[object]:
    """Describe the rows in which an animal can still die, in the remaining steps of an interval."""
    risks = set()
    states = {state}
    for number, step in enumerate(steps):
        branches = [step[here] for here in states if here in step]
        risks |= {(number, _signature(pooled, branch)) for branch in branches if branch.mortal}
        states = (states - set(step)) | {to for branch in branches for to in branch.kept}
    return frozenset(risks)


def moves_matter(pooled: PooledStudy, start: str) -> bool:
    """Say whether an animal can reach a state in which it survives differently."""
    cycle = moving(pooled, start)
    if len({survival_signature(pooled, state) for state in cycle.states}) > 1:
        return True
    # A move may also come before survival, within the interval.
    for number, step in enumerate(cycle.steps):
        later = cycle.steps[number + 1 :]
        for branch in step.values():
            if len({_risks_ahead(pooled, later, to) for to in branch.kept}) > 1:
                return True
    if_staying = staying(pooled.process, start).parameters
    of_survival = pooled.process.survival_parameters
    return any(name not in if_staying for name in cycle.parameters if name in of_survival)


def cell_labels(pooled: PooledStudy, state: str, names: Collection[str]) -> dict[str, object]:
    """Return the values that some variables of cells, such as ``mixture``, have in a state."""
    process = pooled.process
    found: dict[str, object] = {}
    for parameter, slot in staying(process, state).slots:
        variables = process.roles[parameter].slots.iloc[slot].dropna()
        for name in names:
            if ALIASES.get(name, name) in variables:
                value = variables[ALIASES.get(name, name)]
                found.setdefault(name, value.item() if isinstance(value, np.generic) else value)
    return found
