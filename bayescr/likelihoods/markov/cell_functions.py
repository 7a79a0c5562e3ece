"""Write a row whose cells are functions of parameters into a circuit.

The rest of such a row is one minus its other cells. A difference loses precision where it is small,
so each part of a function carries its own complement wherever that has an exact form:

    1 - exp(-x) is a node of its own,        1 - a * b = (1 - a) + a * (1 - b).

Any other complement is a difference. Values at which a difference is not above 0 have no
likelihood, which is how a cell is kept between 0 and 1.

The integrated hazards from age x over a length d are written without a difference too:

    gompertz(level, rate) = level * d * g^x * (g^d - 1) / log(g^d),    where g = exp(rate),
    weibull(level, shape) = (level * (x + d))^shape * (1 - exp(-shape * log((x + d) / x))).
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array
from bayescr.design.rounding import DECIMALS
from bayescr.errors import ModelError
from bayescr.likelihoods.circuit import ONE, ZERO, Circuit
from bayescr.likelihoods.process.functions import without_sign
from bayescr.protocol.cells import GOMPERTZ, INTERVAL, Row, Slot


@dataclass(frozen=True)
class Operand:
    """A parameter's entries; those of one minus it, unless it is a rate; and where it applies.

    A parameter that may be negative is `signed`, and its entries are then those of its exponential.
    """

    value: Array
    complement: Array | None
    applies: Array
    signed: bool = False


@dataclass(frozen=True)
class _Term:
    """The entries of a part of a function, and those of one minus it if they are known exactly."""

    value: Array
    complement: Array | None = None


class FunctionRow:
    """One row with functions. Its numbers are added at once, since they must precede all nodes.

    Parameters
    ----------
    circuit : Circuit
        Where to write.
    row : Row
        The row.
    spare : float
        What the row's numbers leave for its functions and its rest.
    lengths, ages : numpy.ndarray
        The length of the interval, and if a function needs it the age at its start, each in the
        shape of a cell.
    """

    def __init__(
        self, circuit: Circuit, row: Row, spare: float, lengths: Array, ages: Array | None
    ) -> None:
        self._circuit = circuit
        self._row = row
        self._lengths = lengths
        self._spare = circuit.constants(np.array([round(spare, 15)]))[0]
        self._length = self._number(lengths)
        self._numbers = {
            node.value: self._number(np.array([node.value], float))
            for function in row.functions.values()
            for node in ast.walk(function.tree)
            if isinstance(node, ast.Constant) and isinstance(node.value, int | float)
        }
        if ages is not None:
            self._age = circuit.constants(ages)[0]
            self._age_at_end = circuit.constants(np.round(ages + lengths, DECIMALS))[0]
            log_ratio = np.log1p(lengths / np.where(ages > 0, ages, np.inf))
            self._log_ratio_of_ages = circuit.constants(log_ratio)[0]
        # The places at which the row is being written, and its parameters' entries there.
        self._where = np.zeros(0, bool)
        self._operands: Mapping[Slot, Operand] = {}

    def _number(self, numbers: Array) -> _Term:
        value, complement = self._circuit.constants(numbers)
        return _Term(value, complement if (numbers <= 1).all() else None)

    def entries(self, operands: Mapping[Slot, Operand]) -> dict[str, Array]:
        """Add the nodes, and return the entries by column.

        Where a parameter has no value, the functions are 0 and the rest takes the row.
        """
        circuit = self._circuit
        applies = np.broadcast_arrays(*(operand.applies for operand in operands.values()))
        self._where = np.all(applies, axis=0)
        self._operands = operands
        terms = {
            column: self._term(function.tree, function.slots)
            for column, function in self._row.functions.items()
        }
        first, *others = terms.values()
        if not others and first.complement is not None and self._spare[0] == ONE:
            rest = first.complement
        else:
            taken = circuit.total([(term.value,) for term in terms.values()])
            rest = self._difference(self._spare, taken)
        cells = {column: self._scattered(term.value, ZERO) for column, term in terms.items()}
        cells[str(self._row.rest)] = self._scattered(rest, int(self._spare[0]))
        return cells

    def _gathered(self, entries: Array) -> Array:
        return np.broadcast_to(entries, self._where.shape)[self._where]

    def _scattered(self, entries: Array, elsewhere: int) -> Array:
        cell = np.full(self._where.shape, elsewhere)
        cell[self._where] = entries
        return cell

    def _term(self, node: ast.expr, slots: Mapping[str, int]) -> _Term:
        """Add the nodes of one part of a function."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return self._gathered_term(self._numbers[number])
            case ast.Name(id=name) if name == INTERVAL:
                return self._gathered_term(self._length)
            case ast.Name(id=name):
                operand = self._operands[name, slots[name]]
                return self._gathered_term(_Term(operand.value, operand.complement))
            case ast.Call(func=ast.Name(id=curve), args=[level, second]):
                hazard = self._gompertz if curve == GOMPERTZ else self._weibull
                return _Term(hazard(self._term(level, slots).value, second, slots))
            case ast.Call(args=[argument]):
                sign, positive = without_sign(argument)
                return self._exponential(self._term(positive, slots).value, sign)
            case ast.BinOp(left=base, op=ast.Pow(), right=power):
                return self._power(self._term(base, slots).value, power)
            case ast.BinOp(left=left, op=operation, right=right):
                return self._combined(self._term(left, slots), operation, self._term(right, slots))
        raise AssertionError("The function was checked when the process was read.")

    def _gathered_term(self, term: _Term) -> _Term:
        complement = None if term.complement is None else self._gathered(term.complement)
        return _Term(self._gathered(term.value), complement)

    def _gompertz(self, level: Array, rate: ast.expr, slots: Mapping[str, int]) -> Array:
        circuit = self._circuit
        sign, positive = without_sign(rate)
        growth = self._term(positive, slots).value
        if (
            isinstance(positive, ast.Name)
            and self._operands[positive.id, slots[positive.id]].signed
        ):
            growth = growth if sign > 0 else circuit.power(growth, -1)
        else:
            growth = circuit.exponential(growth, sign)
        length = self._gathered(self._length.value)
        mean = circuit.log_mean(circuit.variable_power(growth, length))
        at_start = circuit.variable_power(growth, self._gathered(self._age))
        return circuit.total([(level, at_start, circuit.total([(mean, length)]))])

    def _weibull(self, level: Array, shape: ast.expr, slots: Mapping[str, int]) -> Array:
        circuit = self._circuit
        power = self._term(shape, slots).value
        scaled_age = circuit.total([(level, self._gathered(self._age_at_end))])
        log_ratio = circuit.total([(power, self._gathered(self._log_ratio_of_ages))])
        from_birth = self._gathered(self._age) == ZERO
        share = np.where(from_birth, ONE, circuit.exponential_complement(log_ratio))
        return circuit.total([(circuit.variable_power(scaled_age, power), share)])

    def _exponential(self, argument: Array, sign: int) -> _Term:
        value = self._circuit.exponential(argument, sign)
        if sign > 0:
            return _Term(value)
        return _Term(value, self._circuit.exponential_complement(argument))

    def _power(self, base: Array, power: ast.expr) -> _Term:
        if not isinstance(power, ast.Name):
            if ast.literal_eval(power) < 0:
                _check_divisor(np.full_like(base, ONE), base)
            return _Term(self._circuit.power(base, ast.literal_eval(power)))
        lengths = self._gathered(self._lengths)
        value = np.full(len(base), ONE)
        for length in np.unique(lengths[lengths > 0]):
            value[lengths == length] = self._circuit.power(base[lengths == length], length)
        return _Term(value)

    def _combined(self, left: _Term, operation: ast.operator, right: _Term) -> _Term:
        circuit = self._circuit
        if isinstance(operation, ast.Add):
            return _Term(circuit.total([(left.value,), (right.value,)]))
        if isinstance(operation, ast.Div):
            _check_divisor(left.value, right.value)
            return _Term(circuit.total([(left.value, circuit.power(right.value, -1))]))
        if isinstance(operation, ast.Sub):
            if not (left.value == ONE).all():
                return _Term(self._difference(left.value, right.value))
            if right.complement is None:
                return _Term(self._difference(left.value, right.value), right.value)
            return _Term(right.complement, right.value)
        product = circuit.total([(left.value, right.value)])
        if left.complement is None or right.complement is None:
            return _Term(product)
        return _Term(product, circuit.total([(left.complement,), (left.value, right.complement)]))

    def _difference(self, larger: Array, smaller: Array) -> Array:
        """Subtract, and rule out the values at which the result is not above 0."""
        larger, smaller = np.broadcast_arrays(larger, smaller)
        differs = larger != smaller
        entries = np.full(len(larger), ZERO)
        entries[differs] = self._circuit.node([larger[differs]], [smaller[differs]], sign=-1)
        self._circuit.require_positive(entries)
        return entries


def _check_divisor(numerator: Array, divisor: Array) -> None:
    """Refuse a division by what is fixed at 0. A share of nothing, 0 / 0, is taken as 0."""
    if ((divisor == ZERO) & (numerator != ZERO)).any():
        raise ModelError(
            "A cell's function divides by a value that is fixed at 0. Change fixed, or the "
            "function.",
            code="bad-cell",
        )
