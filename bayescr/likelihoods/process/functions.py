"""Read a cell that is a function of parameters, such as ``exp(-hazard * interval)``.

The text may come from a stranger's file, so it becomes a tree of allowed nodes and is never run.
The likelihood is computed in logs, so every part of a function must be above 0. A minus sign is
allowed only between two terms, or leading the argument of ``exp`` or the rate of ``gompertz``.
"""

import ast
from enum import Enum, auto

from bayescr import limits
from bayescr.errors import ModelError, quoted
from bayescr.protocol.cells import CURVES, GOMPERTZ, INTERVAL

_ALLOWED = (
    "Write a parameter's name, a number from 0 to 1, '*', or a function such as "
    "'exp(-hazard * interval)', with parameters, numbers above 0, + - * / **, exp, "
    "gompertz(level, rate) and weibull(level, shape)."
)
# Deeper trees would overflow Python's stack when they are interpreted.
_MOST_NODES = 300


class Place(Enum):
    """Where a parameter stands in a function: in which argument of a curve of age, or outside."""

    LEVEL = auto()  # gompertz(level, rate)
    RATE = auto()
    EARLY_LEVEL = auto()  # gompertz(early_level, -decline)
    DECLINE = auto()
    WEIBULL_LEVEL = auto()  # weibull(level, shape)
    SHAPE = auto()
    OUTSIDE = auto()


def parse_function(text: str, place: str) -> tuple[ast.expr, list[str]]:
    """Return a function's checked tree, and the names of its parameters in order."""
    what = f"{place}: characters"
    limits.check(len(text), limits.FORMULA_CHARACTERS, what, "Shorten it.", ModelError)
    try:
        tree = ast.parse(text.replace("^", "**").strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _refusal(text, place) from None
    what = f"{place}: parts of a function"
    limits.check(len(list(ast.walk(tree))), _MOST_NODES, what, "Shorten it.", ModelError)
    names: list[str] = []
    if not _is_allowed(tree, names):
        raise _refusal(text, place, _why_not(tree))
    parameters = [name for name in dict.fromkeys(names) if name != INTERVAL]
    if not parameters:
        remedy = "A function needs a parameter. Give a known number a name, and put it in fixed."
        raise _refusal(text, place, remedy)
    return tree, parameters


def _refusal(text: str, place: str, remedy: str = _ALLOWED) -> ModelError:
    return ModelError(f"{quoted(text)} is not a cell. {remedy}", code="bad-cell", place=place)


def _why_not(tree: ast.expr) -> str:
    """Name the rule that a function breaks."""
    if any(isinstance(node, ast.USub) for node in ast.walk(tree)):
        return (
            f"{_ALLOWED} A minus sign may lead only a power or the whole argument of exp: for "
            "exp(-a - b), write exp(-(a + b))."
        )
    return _ALLOWED


def _names_in(node: ast.AST) -> set[str]:
    found = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
    return found - {INTERVAL, "exp", *CURVES}


def _factors(node: ast.AST) -> list[ast.AST]:
    """List the factors of a product or quotient, without their signs or numerical powers."""
    match node:
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div(), right=right):
            return _factors(left) + _factors(right)
        case ast.UnaryOp(operand=inner) | ast.BinOp(left=inner, op=ast.Pow(), right=ast.Constant()):
            return _factors(inner)
    return [node]


def _is_interval(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id == INTERVAL


def _curve_of(node: ast.AST) -> str | None:
    """Return the name of the hazard that a node integrates, if it is such a call."""
    match node:
        case ast.Call(func=ast.Name(id=curve), args=[_, _]) if curve in CURVES:
            return curve
    return None


def places_in_curves(tree: ast.expr) -> list[tuple[str, Place]]:
    """List each use of a parameter, with its place in any curve of age."""
    places = []
    in_curves = set()
    for node in ast.walk(tree):
        curve = _curve_of(node)
        if curve and isinstance(node, ast.Call):
            level, second = node.args
            sign, second = without_sign(second)
            own = (Place.WEIBULL_LEVEL, Place.SHAPE)
            if curve == GOMPERTZ:
                own = (Place.LEVEL, Place.RATE) if sign > 0 else (Place.EARLY_LEVEL, Place.DECLINE)
            for argument, place in zip((level, second), own, strict=True):
                if isinstance(argument, ast.Name):
                    places.append((argument.id, place))
                    in_curves.add(argument)
        elif isinstance(node, ast.Name) and node not in in_curves and _names_in(node):
            places.append((node.id, Place.OUTSIDE))
    return places


def scaled_by_interval(tree: ast.expr) -> set[str]:
    """Return the parameters that are multiplied by the interval, or are raised to its power."""
    found: set[str] = set()
    for node in ast.walk(tree):
        scaling = _factors(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            scaling.append(node.right)
        if any(_is_interval(part) for part in scaling) or _curve_of(node):
            found |= _names_in(node)
    return found


def exponents(tree: ast.expr) -> list[set[str]]:
    """Return the parameters in the argument of each ``exp``."""
    return [_names_in(node) for node in ast.walk(tree) if isinstance(node, ast.Call)]


def without_sign(node: ast.expr) -> tuple[int, ast.expr]:
    """Split off a minus sign that leads a product or a quotient; return the sign and the rest."""
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -1, operand
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as operation, right=right):
            sign, rest = without_sign(left)
            return sign, ast.BinOp(rest, operation, right)
    return 1, node


def _is_positive_number(node: ast.expr) -> bool:
    if not isinstance(node, ast.Constant) or isinstance(node.value, bool):
        return False
    return isinstance(node.value, int | float) and 1e-100 < node.value < 1e100


def _is_allowed(node: ast.expr, names: list[str]) -> bool:
    """Say whether a tree has only allowed nodes, and add its names to a list."""
    match node:
        case ast.Constant():
            return _is_positive_number(node)
        case ast.Name(id=name):
            names.append(name)
            return True
        case ast.BinOp(left=base, op=ast.Pow(), right=ast.Name(id=name)):
            names.append(name)
            return name == INTERVAL and _is_allowed(base, names)
        case ast.BinOp(left=base, op=ast.Pow(), right=power):
            return _is_allowed(base, names) and _is_positive_number(without_sign(power)[1])
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right=right):
            return _is_allowed(left, names) and _is_allowed(right, names)
        case ast.Call(func=ast.Name(id="exp"), args=[argument], keywords=[]):
            return _is_allowed(without_sign(argument)[1], names)
        case ast.Call(args=[level, second], keywords=[]) if _curve_of(node):
            if _curve_of(node) == GOMPERTZ:
                second = without_sign(second)[1]
            return _is_allowed(level, names) and _is_allowed(second, names)
    return False
