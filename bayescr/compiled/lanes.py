"""Four floats that are computed at once, by the processor's vector instructions.

LLVM vectorises a loop by itself only if it is long and simple. The rows of a mask near a detector
are a dozen cells long, so their kernels work on `Lanes` explicitly. In compiled code these take
``+ - * /`` with each other and with floats. A processor with narrower vectors takes them in parts.

    exp(x) = 2^k exp(r),  with x = k log(2) + r, and a Taylor series in r
    log(x) = k log(2) + 2 atanh((m - 1) / (m + 1)),  with x = 2^k m
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

from bayescr.compiled.jit import helper

if TYPE_CHECKING:
    from numba.core.base import BaseContext

WIDTH = 4
# The annotation of such a value in a kernel. It exists only in compiled code.
type Lanes = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSED = ("contract",)
# log(2) in two parts, of which the first has so few digits that its multiples are exact.
_LOG_2_HIGH = 6.93147180369123816490e-01
_LOG_2_LOW = 1.90821492927058770002e-10
# Adding this to a float leaves the nearest whole number in its lowest bits.
_ROUNDER = 1.5 * 2**52


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _floats(value: float) -> ir.Constant:
    return ir.Constant(_FLOATS, [value] * WIDTH)


def _words(value: int) -> ir.Constant:
    return ir.Constant(_WORDS, [value] * WIDTH)


def _bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


def _lowered(write: Callable[..., ir.Value], arguments: Sequence[types.Type]) -> Any:
    """Return an intrinsic's signature and code, in which every number fills all the lanes."""

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        vectors = []
        for value, kind in zip(values, arguments, strict=True):
            if kind != _LANES:
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_floats(0.0), number, ir.IntType(32)(0))
                order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [0] * WIDTH)
                value = builder.shuffle_vector(first, first, order)
            vectors.append(value)
        return write(builder, *vectors)

    return _LANES(*arguments), generate


def _unary(write: Callable[[ir.IRBuilder, ir.Value], ir.Value]) -> Callable[[Lanes], Lanes]:
    return intrinsic(lambda typing, x: _lowered(write, [x]))


def _binary(write: Callable[..., ir.Value]) -> Callable[[Lanes, Lanes], Lanes]:
    return intrinsic(lambda typing, a, b: _lowered(write, [a, b]))


def _define_operator(function: Callable, instruction: str) -> None:
    compute = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))

    def choose(a: Any, b: Any) -> Any:
        if _LANES in (a, b):
            return lambda a, b: compute(a, b)
        return None

    # The annotations of an overload must be those of the function that it returns.
    choose.__annotations__ = {}
    overload(function, jit_options={"forceinline": True, "_nrt": False})(choose)


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.imul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define_operator(_function, _instruction)


def _address(context: "BaseContext", builder: ir.IRBuilder, array: types.Array, *at: Any) -> Any:
    """Return the address of one packet of a contiguous array of floats."""
    value, packet = at
    data = context.make_array(array)(context, builder, value).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [packet])


@intrinsic
def load(typing: Context, array: types.Array, packet: types.Integer) -> Any:
    """Return the elements of a contiguous array from `WIDTH` times `packet` on."""

    def generate(context: "BaseContext", builder: ir.IRBuilder, _: Signature, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _LANES(array, types.int64), generate


@intrinsic
def store(typing: Context, array: types.Array, packet: types.Integer, value: _LanesType) -> Any:
    """Write the elements that `load` reads."""

    def generate(context: "BaseContext", builder: ir.IRBuilder, _: Signature, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, value), generate


@intrinsic
def lane(typing: Context, value: _LanesType, position: types.Integer) -> Any:
    """Return one of the floats."""

    def generate(context: "BaseContext", builder: ir.IRBuilder, _: Signature, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(value, types.int64), generate


def _write_square_root(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
    return builder.call(function, [x])


def _write_power_of_two(builder: ir.IRBuilder, rounded: ir.Value) -> ir.Value:
    """Write into a float's exponent the whole number that is in the lowest bits of `rounded`."""
    exponent = builder.add(builder.bitcast(rounded, _WORDS), _words(1023))
    return builder.bitcast(builder.shl(exponent, _words(52)), _FLOATS)


def _write_exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return the whole k for which x / 2^k lies between the roots of a half and of two."""
    moved = builder.add(builder.bitcast(x, _WORDS), _words(_bits_of(1) - _bits_of(math.sqrt(0.5))))
    in_lowest_bits = builder.or_(builder.lshr(moved, _words(52)), _words(_bits_of(2.0**52)))
    return builder.fsub(builder.bitcast(in_lowest_bits, _FLOATS), _floats(2.0**52 + 1023))


def _write_choice(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
    a, b, if_below, otherwise = values
    return builder.select(builder.fcmp_ordered("<", a, b), if_below, otherwise)


def _series(coefficients: Sequence[float]) -> Callable[[Lanes], Lanes]:
    """Return a polynomial, as its even terms and its odd ones, which do not wait for each other."""

    def write(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        square = builder.fmul(x, x)
        halves = []
        for terms in (coefficients[::2], coefficients[1::2]):
            total = _floats(terms[-1])
            for term in reversed(terms[:-1]):
                product = builder.fmul(total, square, flags=_FUSED)
                total = builder.fadd(product, _floats(term), flags=_FUSED)
            halves.append(total)
        return builder.fadd(halves[0], builder.fmul(halves[1], x, flags=_FUSED), flags=_FUSED)

    return _unary(write)


# The same number in every lane.
filled = _unary(lambda builder, x: x)
# A number in the first lane, and one more in each of the next.
counting_from = _unary(
    lambda builder, x: builder.fadd(x, ir.Constant(_FLOATS, [float(i) for i in range(WIDTH)]))
)
square_root = _unary(_write_square_root)
larger = _binary(lambda builder, a, b: _write_choice(builder, b, a, a, b))
smaller = _binary(lambda builder, a, b: _write_choice(builder, a, b, a, b))
# In each lane, the third argument if the first is below the second, and otherwise the fourth.
if_below = intrinsic(lambda typing, a, b, yes, no: _lowered(_write_choice, [a, b, yes, no]))
_power_of_two = _unary(_write_power_of_two)
_exponent = _unary(_write_exponent)
# (exp(r) - 1) / r in powers of r, and 2 atanh(s) / s in powers of s^2.
_expm1_series = _series([1 / math.factorial(i) for i in range(1, 13)])
_atanh_series = _series([2 / i for i in range(1, 20, 2)])


@helper(forceinline=True)
def total(x: Lanes) -> float:
    """Add the lanes."""
    return (lane(x, 0) + lane(x, 1)) + (lane(x, 2) + lane(x, 3))


@helper(forceinline=True)
def highest(x: Lanes) -> float:
    """Return the largest of the lanes."""
    return max(max(lane(x, 0), lane(x, 1)), max(lane(x, 2), lane(x, 3)))


@helper(forceinline=True)
def exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return exp(x) and exp(x) - 1. The caller keeps x between -700 and 700."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    scale = _power_of_two(rounded)
    rise = _expm1_series(r) * r
    return scale * rise + scale, scale * rise + (scale - 1.0)


@helper(forceinline=True)
def exp(x: Lanes) -> Lanes:
    """Return exp(x). The caller keeps x between -700 and 700."""
    return exp_and_expm1(x)[0]


@helper(forceinline=True)
def log_near_one(x: Lanes, x_minus_one: Lanes) -> Lanes:
    """Return log(x) for a positive x that is not denormal. Near 1 it is as exact as x - 1 is."""
    k = _exponent(x)
    mantissa = x * _power_of_two(_ROUNDER - k)
    s = if_below(k * k, 0.5, x_minus_one, mantissa - 1.0) / (mantissa + 1.0)
    return k * math.log(2) + s * _atanh_series(s * s)


@helper(forceinline=True)
def log(x: Lanes) -> Lanes:
    """Return log(x) for a positive x that is not denormal."""
    return log_near_one(x, x - 1.0)


@helper(forceinline=True)
def unsigned(index: int) -> int:
    """Return an index that Numba need not test for counting from the end."""
    return np.uint64(index)  # type: ignore[return-value]
