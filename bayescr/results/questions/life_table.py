"""Follow animals through a fitted process, step by step.

With v the chances of being alive in each state, an interval takes v to v M, where M is the living
part of the transition matrix. An animal in state i survives the interval with chance s_i, the sum
of row i of M. Its hazard is constant within the interval, so it lives on average

    length * (s_i - 1) / log(s_i)

of it. If M stays the same from some step on, the time lived from then is v inv(I - M) times that.
In continuous time M is exp(Q * length), and the time lived is the integral of exp(Q * t).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayescr._typing import Array
from bayescr.data.pooling import distinct_rows
from bayescr.protocol.cells import Slot
from bayescr.protocol.life_cycle import Branch, LifeCycle
from bayescr.protocol.quantities import Quantities
from bayescr.results.questions.schedule import Schedule

# By state, the chance of being there: by draw and animal.
type Vector = dict[str, Array]


@dataclass(frozen=True)
class LifeParameter:
    """A parameter as a life table uses it.

    Attributes
    ----------
    describe : callable
        From rows of variables to their real values.
    cell_variables : callable
        From the number of one of its cells in the process to that cell's own variables.
    rows : pandas.DataFrame
        The variables of each animal in each step, with an animal's steps together.
    per_unit_time : bool
        Whether it is raised to the power of a step's length.
    complement_compounds : bool
        Whether it is 1 minus the value that is so raised, as for a chance of dying.
    is_share_of_row : bool
        Whether it is a share of its whole row, and not of what the row's numbers leave.
    is_instantaneous : bool
        Whether it acts all at once, at an interval's start.
    """

    describe: Callable[[pd.DataFrame], Quantities]
    cell_variables: Callable[[int], Mapping[str, object]]
    rows: pd.DataFrame
    per_unit_time: bool
    complement_compounds: bool
    is_share_of_row: bool
    is_instantaneous: bool


@dataclass(frozen=True)
class Elapsed:
    """The part of an interval that has passed: its length, and its share of the whole.

    `age` is that of each animal when the interval began.
    """

    length: float
    share: float
    age: Array


class LifeTable:
    """Some animals, each with a life cycle, and the real values that they meet in their steps.

    `ages` has, by animal and step, the age at which the step's interval began.

    Attributes
    ----------
    inputs : list of Quantities
        The real values. `survivorship` and `time_lived` take an array of draws for each.
    """

    def __init__(
        self,
        cycles: Sequence[LifeCycle],
        rates: Mapping[str, LifeParameter],
        schedule: Schedule,
        ages: Array,
    ) -> None:
        self._ages = ages
        self._rates = rates
        self._schedule = schedule
        self._n_animals = len(cycles)
        starts = np.array([cycle.start for cycle in cycles], object)
        by_start = {cycle.start: cycle for cycle in cycles}
        # Animals with one cycle are followed together.
        self._cohorts = [
            (cycle, np.flatnonzero(starts == start)) for start, cycle in by_start.items()
        ]
        self.inputs: list[Quantities] = []
        # By starting state and cell: its input, and that input's row for each animal and step.
        self._positions: dict[tuple[str, Slot], tuple[int, Array]] = {}
        for name, rate in rates.items():
            self._add_input(name, rate)

    def survivorship(self, *reals: Array) -> Array:
        """Return the chance of being alive after each step, by draw, animal and step."""
        n_draws = len(reals[0])
        alive = np.zeros((n_draws, self._n_animals, len(self._schedule.lengths)))
        for cycle, animals in self._cohorts:
            steps = self._follow(cycle, reals, (n_draws, len(animals)))
            for step, (vector, matrix, _) in enumerate(steps):
                alive[:, animals, step] = (vector * matrix.sum(axis=3)).sum(axis=2)
        return alive

    def destinations(self, states: Sequence[str], *reals: Array) -> Array:
        """Return the chance of each of some states after the last step, by draw and animal."""
        n_draws = len(reals[0])
        there = np.zeros((n_draws, self._n_animals, len(states)))
        for cycle, animals in self._cohorts:
            *_, (vector, matrix, _) = self._follow(cycle, reals, (n_draws, len(animals)))
            columns = [states.index(state) for state in cycle.states]
            there[:, animals[:, None], columns] = np.einsum("das,dast->dat", vector, matrix)
        return there

    def time_lived(self, *reals: Array) -> Array:
        """Return the mean time lived, by draw, animal and step. The last step repeats for ever."""
        n_draws = len(reals[0])
        lengths = self._schedule.lengths
        times = np.zeros((n_draws, self._n_animals, len(lengths)))
        for cycle, animals in self._cohorts:
            steps = self._follow(cycle, reals, (n_draws, len(animals)))
            for step, (vector, matrix, share_lived) in enumerate(steps):
                if share_lived is None:
                    share_lived = special.exprel(np.log(np.maximum(matrix.sum(axis=3), 1e-300)))
                lived = lengths[step] * share_lived
                if step == len(lengths) - 1:
                    # The slight loss keeps the matrix invertible where survival rounds to 1.
                    leaving = np.eye(len(cycle.states)) - matrix * (1 - 2e-16)
                    lived = np.linalg.solve(leaving, lived[..., None])[..., 0]
                times[:, animals, step] = (vector * lived).sum(axis=2)
        return times

    def _add_input(self, name: str, rate: LifeParameter) -> None:
        """Describe a parameter once at each distinct row that any animal needs in any step."""
        n_steps = len(self._schedule.lengths)
        frames = {}
        for cycle, animals in self._cohorts:
            rows = rate.rows.iloc[(animals[:, None] * n_steps + np.arange(n_steps)).ravel()]
            for slot in cycle.slots:
                parameter, cell = slot
                if parameter == name:
                    frames[cycle.start, slot] = rows.assign(**rate.cell_variables(cell))
        if not frames:
            return
        needed = pd.concat(list(frames.values()), ignore_index=True)
        positions, first = distinct_rows(needed)
        stops = np.cumsum([len(frame) for frame in frames.values()])
        for key, part in zip(frames, np.split(positions, stops[:-1]), strict=True):
            self._positions[key] = (len(self.inputs), part.reshape(-1, n_steps))
        self.inputs.append(rate.describe(needed.iloc[first].reset_index(drop=True)))

    def _follow(
        self, cycle: LifeCycle, reals: Sequence[Array], shape: tuple[int, int]
    ) -> Iterator[tuple[Array, Array, Array | None]]:
        """Yield for each step the states' chances when its interval began, and the matrix since.

        In continuous time, the mean share of that time which is lived from each state comes third.
        """
        vector = np.zeros((*shape, len(cycle.states)))
        vector[..., 0] = 1
        for cells, elapsed, ends_interval in self._cell_values(cycle, reals):
            share_lived = None
            if cycle.continuous:
                matrix, share_lived = _in_continuous_time(cycle, cells, elapsed.length, shape)
            else:
                matrix = self._matrix(cycle, cells, elapsed, shape)
            yield vector, matrix, share_lived
            if ends_interval:
                vector = np.einsum("das,dast->dat", vector, matrix)

    def _cell_values(
        self, cycle: LifeCycle, reals: Sequence[Array]
    ) -> Iterator[tuple[dict[Slot, Array], Elapsed, bool]]:
        """Yield for each step the cells' chances since its interval began.

        With them come the part of the interval that has passed, and whether it ends there.
        """
        schedule = self._schedule
        ends_interval = np.diff(schedule.intervals, append=np.inf) > 0
        compounded: dict[Slot, Array] = {}
        passed = 0.0
        (animals,) = (own for other, own in self._cohorts if other is cycle)
        for step, length in enumerate(schedule.lengths):
            age = self._ages[animals, step]
            passed += length
            cells = {}
            for slot in cycle.slots:
                which, rows = self._positions[cycle.start, slot]
                rate = self._rates[slot[0]]
                value = reals[which][:, rows[:, step]]
                if rate.per_unit_time:
                    per_unit = 1 - value if rate.complement_compounds else value
                    compounded[slot] = compounded.get(slot, 1.0) * per_unit**length
                    value = 1 - compounded[slot] if rate.complement_compounds else compounded[slot]
                cells[slot] = value
            elapsed = Elapsed(passed, passed / schedule.interval_lengths[step], age)
            yield cells, elapsed, bool(ends_interval[step])
            if ends_interval[step]:
                compounded = {}
                passed = 0.0

    def _matrix(
        self,
        cycle: LifeCycle,
        cells: Mapping[Slot, Array],
        elapsed: Elapsed,
        shape: tuple[int, ...],
    ) -> Array:
        """Return the living part of the transition matrix, by draw, animal, row and column.

        It is the product of the process's matrices, such as one of survival and one of moves.
        """
        factors = [
            {state: self._living_row(branch, cells, elapsed) for state, branch in step.items()}
            for step in cycle.steps
        ]
        matrix = np.zeros((*shape, len(cycle.states), len(cycle.states)))
        for row, origin in enumerate(cycle.states):
            vector = {origin: np.ones(1)}
            for factor in factors:
                vector = _multiplied(vector, factor)
            for state, chance in vector.items():
                column = cycle.states.index(state) if cycle.moves else 0
                matrix[..., row, column] += chance
        return matrix

    def _living_row(self, branch: Branch, cells: Mapping[Slot, Array], elapsed: Elapsed) -> Vector:
        """Return the chance of going on alive in each column of a row."""
        if not branch.needed:
            return dict.fromkeys(branch.kept, np.ones(1))
        chances = self._row_chances(branch, cells, elapsed)
        survival = np.asarray(1.0)
        if branch.mortal:
            survival = np.asarray(sum(chances[to] for to in branch.surviving))

        rates = [self._rates[name] for name, _ in branch.slots]
        uses_interval = any(function.uses_interval for function in branch.row.functions.values())
        has_own_timing = any(rate.per_unit_time or rate.is_instantaneous for rate in rates)
        if not uses_interval and not has_own_timing:
            # A survival per interval is spread over the interval at a constant hazard.
            survival = survival**elapsed.share
        if len(branch.kept) == 1:
            return {branch.kept[0]: survival}
        total = np.maximum(sum(chances[to] for to in branch.kept), 1e-300)
        return {to: survival * chances[to] / total for to in branch.kept}

    def _row_chances(
        self, branch: Branch, cells: Mapping[Slot, Array], elapsed: Elapsed
    ) -> dict[str, Array | float]:
        """Evaluate the cells of a row that a branch needs, by column."""
        row = branch.row
        chances: dict[str, Array | float] = dict(row.numbers)
        left_by_numbers = 1 - sum(row.numbers.values())
        for to, slot in row.parameters.items():
            if slot in cells:
                whole = 1 if self._rates[slot[0]].is_share_of_row else left_by_numbers
                chances[to] = cells[slot] * whole
        for to, function in row.functions.items():
            if to in branch.needed or row.rest in branch.needed:
                chances[to] = function(cells, elapsed.length, elapsed.age)
        if row.rest in branch.needed:
            chances[str(row.rest)] = np.maximum(1 - sum(chances.values()), 0)
        return chances


def _in_continuous_time(
    cycle: LifeCycle, cells: Mapping[Slot, Array], length: float, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the living part of exp(Q * length), and the share of that time lived from each state.

    A last column of ones in the generator makes its exponential hold that integral too.
    """
    from scipy import linalg

    n = len(cycle.states)
    generator = np.zeros((*shape, n + 1, n + 1))
    generator[..., :n, n] = 1
    for step in cycle.steps:
        for state, branch in step.items():
            row = cycle.states.index(state)
            for to in set(branch.needed) & set(branch.row.parameters):
                value = cells[branch.row.parameters[to]]
                if branch.mortal:  # The cell is the chance of surviving the whole length.
                    generator[..., row, row] += np.log(np.maximum(value, 1e-300))
                else:
                    generator[..., row, cycle.states.index(to)] += value * length
                    generator[..., row, row] -= value * length
    exponential = np.maximum(linalg.expm(generator), 0)
    return exponential[..., :n, :n], exponential[..., :n, n]


def _multiplied(vector: Vector, matrix: Mapping[str, Vector]) -> Vector:
    """Multiply a vector by a matrix. An animal stays in a state for which there is no row."""
    product: Vector = {}
    for state, chance in vector.items():
        for to, cell in matrix.get(state, {state: np.ones(1)}).items():
            product[to] = product.get(to, 0) + chance * cell
    return product
