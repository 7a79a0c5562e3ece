"""Record ordinary arithmetic on a tape, which one kernel evaluates and differentiates.

A life cycle is then only an argument of that kernel, so no model needs compiling. Equal operations
are recorded once, and those on known numbers not at all, which makes use of constant rates and of
the zeros in a projection matrix.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayescr._typing import Array
from bayescr.compiled.entry_points import Packed
from bayescr.likelihoods.integrated import tape_kernel as kernel
from bayescr.protocol.likelihood import CompiledCall

# A recorded number, or a known one.
type Number = Any
# From the array of outputs and the array of their slopes to the compiled function of those.
type Inner = Callable[[Array, Array], CompiledCall]

_CONSTANT, _LEAF = -2, -1


class Tape:
    """A list of constants, leaves and operations, each with the numbers of its operands."""

    def __init__(self) -> None:
        self.records: list[tuple[Any, ...]] = []
        self._numbers: dict[tuple[Any, ...], Node] = {}
        self.zero = self._recorded(_CONSTANT, 0.0).index

    def _recorded(self, *record: Any) -> "Node":
        if record not in self._numbers:
            self._numbers[record] = Node(self, len(self.records))
            self.records.append(record)
        return self._numbers[record]

    def index(self, number: Number) -> int:
        """Return the place of a number, and record it if it is a known one."""
        if isinstance(number, Node):
            return number.index
        return self._recorded(_CONSTANT, float(number)).index

    def leaf(self, link: int, columns: Array, loadings: Array) -> "Node":
        """Record the inverse link of a weighted sum of some values."""
        used = loadings != 0
        return self._recorded(
            _LEAF, link, tuple(columns[used].tolist()), tuple(loadings[used].tolist())
        )

    def operation(self, code: int, a: Number, b: Number = 0.0, c: Number = 0.0) -> "Node":
        """Record one of the kernel's operations."""
        return self._recorded(code, self.index(a), self.index(b), self.index(c))

    def sum(self, a: Number, b: Number) -> "Node":
        """Record a sum, in one operation with either term if that is a product."""
        for product, other in ((b, a), (a, b)):
            code, *operands = self.records[self.index(product)]
            if code == kernel.MULTIPLY_ADD and operands[2] == self.zero:
                return self._recorded(code, operands[0], operands[1], self.index(other))
        return self.operation(kernel.MULTIPLY_ADD, a, 1.0, b)


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """A number on a tape, whose arithmetic records further ones."""

    tape: Tape
    index: int

    def __add__(self, other: Number) -> Number:
        return self if _equals(other, 0) else self.tape.sum(self, other)

    def __mul__(self, other: Number) -> Number:
        if _equals(other, 0):
            return 0.0
        return self if _equals(other, 1) else self.tape.operation(kernel.MULTIPLY_ADD, self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Number:
        return self * -1.0

    def __sub__(self, other: Number) -> Number:
        return self + -other

    def __rsub__(self, other: Number) -> Number:
        return -self + other

    def __truediv__(self, other: Number) -> Number:
        if isinstance(other, Node):
            return self.tape.operation(kernel.DIVIDE, self, other)
        return self * (1 / np.float64(other))

    def __rtruediv__(self, other: Number) -> Number:
        return 0.0 if _equals(other, 0) else self.tape.operation(kernel.DIVIDE, other, self)

    def __pow__(self, exponent: Number) -> Number:
        return self * self if _equals(exponent, 2) else exp(exponent * log(self))

    def __rpow__(self, base: Number) -> Number:
        return 0.0 if _equals(base, 0) else exp(self * log(base))


def _equals(number: Number, known: float) -> bool:
    return not isinstance(number, Node) and number == known


def exp(x: Number) -> Number:
    """Return the exponential."""
    return x.tape.operation(kernel.EXP, x) if isinstance(x, Node) else np.exp(x)


def log(x: Number) -> Number:
    """Return the natural log."""
    return x.tape.operation(kernel.LOG, x) if isinstance(x, Node) else np.log(x)


def log_gamma(x: Number) -> Number:
    """Return the log of the gamma function."""
    return x.tape.operation(kernel.LOG_GAMMA, x) if isinstance(x, Node) else special.gammaln(x)


def at_least(x: Number, floor: float) -> Number:
    """Return the larger of a number and a floor."""
    return x.tape.operation(kernel.MAXIMUM, x, floor) if isinstance(x, Node) else max(x, floor)


class Program:
    """The part of a tape that some outputs need, packed for the kernel.

    Parameters
    ----------
    tape, outputs
        The tape, and the numbers that are wanted of it.
    size : int
        The length of a vector of values.
    not_negative : sequence
        Numbers that make the values invalid if they are below 0.
    inner : callable, optional
        Makes the log-likelihood of the outputs, if that is not their weighted sum.
    """

    def __init__(
        self,
        tape: Tape,
        outputs: Sequence[Number],
        size: int,
        not_negative: Sequence[Number] = (),
        inner: Inner | None = None,
    ) -> None:
        self._size = size
        self._inner = inner
        self._threads = threading.local()
        wanted = [tape.index(number) for number in outputs]
        checks = [tape.operation(kernel.NOT_NEGATIVE, number).index for number in not_negative]
        records = tape.records
        needed = _needed(records, [*wanted, *checks])
        constants = [i for i in needed if records[i][0] == _CONSTANT]
        leaves = [i for i in needed if records[i][0] == _LEAF]
        operations = [i for i in needed if records[i][0] >= 0]
        place = np.zeros(len(records), np.uint32)
        place[constants + leaves + operations] = np.arange(len(needed))

        self.cost = len(needed)
        self._constants = np.array([records[i][1] for i in constants], float)
        coded = np.array([records[i] for i in operations], np.uint32).reshape(-1, 4)
        coded[:, 1:] = place[coded[:, 1:]]
        self._arrays = (
            np.array([records[i][1] for i in leaves], np.uint32),
            np.cumsum([0, *(len(records[i][2]) for i in leaves)]).astype(np.uint32),
            np.array([column for i in leaves for column in records[i][2]], np.uint32),
            np.array([loading for i in leaves for loading in records[i][3]], float),
            coded.ravel(),
            place[wanted],
        )
        self.n_outputs = len(wanted)

    def _state(
        self, values: Array, out: Array, weights: Array, inner: Inner | None
    ) -> tuple[Packed[kernel.Sweep], object]:
        """Return new working arrays, and whatever keeps an inner function alive."""
        passed = np.zeros(self.n_outputs)
        weights = np.array(weights, float)
        call = inner(passed, weights) if inner else CompiledCall(0, 0, None)
        state = kernel.Sweep(
            len(self._constants),
            *self._arrays,
            numbers=np.pad(self._constants, (0, self.cost - len(self._constants))),
            adjoints=np.zeros(self.cost),
            slopes=np.zeros(len(self._arrays[0])),
            passed=passed,
            weights=weights,
            inner_function=call.function,
            inner_state=call.state,
            values=values,
            out=out,
        )
        return Packed(state), call

    def compiled(self, values: Array, gradient: Array, weights: Array) -> CompiledCall:
        """Return the log-likelihood for a sampler's thread."""
        state, call = self._state(values[None], gradient[None], weights, self._inner)
        return CompiledCall(kernel.sweep.compile(), state.address, (state, call))

    def __call__(self, values: Array, weights: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient."""
        if not hasattr(self._threads, "state"):
            vectors = np.zeros((2, 1, self._size))
            self._threads.state = self._state(vectors[0], vectors[1], weights, self._inner)
        state = self._threads.state[0]
        state.value.values[0] = values[: self._size]
        state.value.weights[:] = weights
        return kernel.sweep(state), state.value.out[0].copy()

    def outputs(self, values: Array) -> Array:
        """Return the outputs by row of values, with NaN in a row that is not valid."""
        out = np.zeros((len(values), self.n_outputs))
        rows = np.ascontiguousarray(values, float)
        kernel.sweep(self._state(rows, out, np.zeros(self.n_outputs), None)[0], kernel.OUTPUTS)
        return out


def _needed(records: Sequence[tuple[Any, ...]], wanted: Sequence[int]) -> list[int]:
    """List, in order, the records from which some others are computed."""
    is_needed = [False] * len(records)
    for i in wanted:
        is_needed[i] = True
    for i in range(len(records) - 1, -1, -1):
        if is_needed[i] and records[i][0] >= 0:
            _, a, b, c = records[i]
            is_needed[a] = is_needed[b] = is_needed[c] = True
    return [i for i, needed in enumerate(is_needed) if needed]
