"""The transitions of a process in continuous time, exp(Q * d), as entries of a circuit.

With r the sum of all the rates, the matrix M = Q + r * I has no negative cell (uniformisation). The
interval is halved n times, to a step of length s, and the step is then squared n times:

    exp(Q * s) = sum over k of (M * s)^k / k!, with each row scaled to sum to 1,
    exp(Q * d) = exp(Q * s)^(2^n).

Nothing is subtracted, so the smallest cells keep their precision. The sum stops at k = 3, which
leaves a relative error in time of (r * s)^3 / 6. That is below 1e-8 while r * d is below 1,000, and
data cannot tell such rates from infinite ones.
"""

from collections.abc import Sequence

import numpy as np

from bayescr._typing import Array
from bayescr.likelihoods.circuit import ONE, ZERO, Circuit, unique_columns

type Matrix = dict[str, dict[str, Array]]

_HALVINGS = 18
_TERMS = 3
# Each squaring doubles the rounding error in a row's sum, so the rows are often scaled back to 1.
_BETWEEN_SCALINGS = 3


class RateMatrix:
    """Turns rows of rates and of survival into one matrix of transitions.

    Its numbers are added at once, since they must precede all nodes. `lengths` has the length of
    each interval, in the shape of a cell.
    """

    def __init__(self, circuit: Circuit, lengths: Array) -> None:
        self._circuit = circuit
        self._lengths = circuit.constants(lengths)[0]
        self._step = circuit.constants(np.array([0.5**_HALVINGS]))[0]
        self._reciprocals = circuit.constants(1 / np.arange(1, _TERMS + 1))[0]

    def in_place_of(self, steps: Sequence[Matrix], living: Sequence[str]) -> list[Matrix]:
        """Replace the living states' rows in all the steps by their transitions in the first.

        A row of survival has the chances over the whole interval. A row of rates has no cell for
        its own state.
        """
        amounts: dict[tuple[str, str], list[Array]] = {}
        for step in steps:
            for state in living:
                for to, amount in self._rates_times_length(state, step.get(state, {})).items():
                    amounts.setdefault((state, to), []).append(amount)
        columns = list(dict.fromkeys([*living, *(to for _, to in amounts)]))
        totals = {
            (columns.index(state), columns.index(to)): self._circuit.total([(x,) for x in parts])
            for (state, to), parts in amounts.items()
        }
        cells = self._exponential(totals, len(columns))
        joined = {
            state: {to: cell for to, cell in zip(columns, row, strict=True) if cell.any()}
            for state, row in zip(living, cells, strict=False)
        }
        others = [{s: row for s, row in step.items() if s not in living} for step in steps]
        return [joined | others[0], *others[1:]]

    def _rates_times_length(self, state: str, row: dict[str, Array]) -> dict[str, Array]:
        """Return, by destination, each rate of a row times the length of the interval."""
        circuit = self._circuit
        if state not in row:
            return {to: circuit.total([(rate, self._lengths)]) for to, rate in row.items()}
        # -log(phi) is log(1 + odds of dying), which stays accurate where phi is near 1.
        inverse = circuit.power(row[state], -1)
        return {
            to: circuit.log_one_plus(circuit.total([(dying, inverse)]))
            for to, dying in row.items()
            if to != state
        }

    def _exponential(self, amounts: dict[tuple[int, int], Array], size: int) -> Array:
        """Return exp(Q * d) by row and column, from the cells of Q * d off its diagonal."""
        circuit = self._circuit
        by_cell = np.broadcast_arrays(*amounts.values())
        # Most intervals and profiles have the same rates, and are worked out once.
        first, kind = unique_columns([cell.ravel() for cell in by_cell], circuit.size)
        moves = np.full((size, size, len(first)), ZERO)
        for (row, column), cell in zip(amounts, by_cell, strict=True):
            moves[row, column] = circuit.total([(cell.ravel()[first], self._step)])
        identity = np.eye(size, dtype=int)[..., None]
        leaving = circuit.total([(moves[:, column],) for column in range(size)])
        # The diagonal of M is r less the row's own rates, which is the sum of the other rows'.
        of_others = [(np.where(identity[row], ZERO, leaving[row]),) for row in range(size)]
        moves[range(size), range(size)] = circuit.total(of_others)

        matrix = np.broadcast_to(identity, moves.shape)
        for reciprocal in self._reciprocals[::-1]:  # Horner's rule.
            matrix = circuit.total([(identity,), (self._product(moves, matrix), reciprocal)])
        # A state that nothing leaves stays exactly as it is, which saves its nodes.
        matrix = np.where(identity.astype(bool) & (leaving == ZERO)[:, None], ONE, matrix)
        for squaring in range(_HALVINGS):
            if squaring % _BETWEEN_SCALINGS == 0:
                sums = circuit.total([(matrix[:, column],) for column in range(size)])
                matrix = circuit.total([(matrix, circuit.power(sums, -1)[:, None])])
            matrix = self._product(matrix, matrix)
        return matrix[..., kind].reshape(size, size, *by_cell[0].shape)

    def _product(self, left: Array, right: Array) -> Array:
        """Multiply two square matrices of entries, whose last axis runs over separate cases."""
        return self._circuit.total([(left[:, k, None], right[None, k]) for k in range(len(left))])
