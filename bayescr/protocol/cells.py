"""One row of a transition or observation matrix, and the functions that its cells may be."""

import ast
import copy
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import special

from bayescr._typing import Array

# A parameter's name, and the number of one of its distinct cells in the process.
type Slot = tuple[str, int]

# In a cell's function, this name stands for the length of the interval.
INTERVAL = "interval"
# These functions integrate a hazard over the interval, from the animal's age at its start.
GOMPERTZ, WEIBULL = CURVES = "gompertz", "weibull"

_OPERATIONS: dict[type, Callable[[Array, Array], Array]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


@dataclass(frozen=True, eq=False)
class CellFunction:
    """A cell that is a function of parameters, such as ``exp(-hazard * interval)``.

    Attributes
    ----------
    text : str
        The function as it was written.
    tree : ast.expr
        Its checked syntax tree, which is interpreted and never run as code.
    slots : dict
        For each parameter in it, the number of this cell among that parameter's own.
    """

    text: str
    tree: ast.expr
    slots: Mapping[str, int]

    @property
    def uses_interval(self) -> bool:
        """Whether it depends on the length of the interval."""
        return INTERVAL in self._names or self.uses_age

    @property
    def uses_age(self) -> bool:
        """Whether it integrates a hazard that changes with age."""
        return bool(self.curves)

    @property
    def curves(self) -> set[str]:
        """The curves of age that it uses."""
        return self._names & set(CURVES)

    @property
    def _names(self) -> set[str]:
        return {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)}

    def renamed(self, new_name: Callable[[str], str]) -> "CellFunction":
        """Return the same function of parameters that have other names."""
        tree = copy.deepcopy(self.tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id in self.slots:
                node.id = new_name(node.id)
        return replace(self, tree=tree, slots={new_name(n): i for n, i in self.slots.items()})

    def __call__(
        self, reals: Mapping[Slot, Array], interval: Array | float, age: Array | float = 0.0
    ) -> Array:
        """Evaluate it at the real values of its parameters, over an interval from some age."""
        return self._evaluated(self.tree, reals, interval, age)

    def hazard(self, reals: Mapping[Slot, Array], interval: Array | float, age: Array) -> Array:
        """Return minus its log. For a cell exp(-H) that is H itself, which cannot underflow."""
        match self.tree:
            case ast.Call(args=[argument]):
                return -self._evaluated(argument, reals, interval, age)
        return -np.log(np.maximum(self(reals, interval, age), 1e-300))

    def _evaluated(
        self,
        tree: ast.expr,
        reals: Mapping[Slot, Array],
        interval: Array | float,
        age: Array | float,
    ) -> Array:
        named = {name: reals[name, slot] for name, slot in self.slots.items()}
        named[INTERVAL] = np.asarray(interval, float)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # As in the likelihood, a share of nothing is 0.
            return np.nan_to_num(_evaluated(tree, named, np.asarray(age, float)))


def _integrated_hazard(curve: str, level: Array, second: Array, age: Array, length: Array) -> Array:
    """Integrate a Gompertz hazard with the `second` as its rate, or a Weibull with that shape."""
    if curve == GOMPERTZ:
        return level * length * np.exp(second * age) * special.exprel(second * length)
    return (level * (age + length)) ** second * -np.expm1(-second * np.log1p(length / age))


def _evaluated(node: ast.expr, named: Mapping[str, Array], age: Array) -> Array:
    value_of = partial(_evaluated, named=named, age=age)
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.asarray(number, float)
        case ast.Name(id=name):
            return named[name]
        case ast.UnaryOp(operand=operand):
            return -value_of(operand)
        case ast.BinOp(left=left, op=operation, right=right):
            return _OPERATIONS[type(operation)](value_of(left), value_of(right))
        case ast.Call(args=[argument]):
            return np.exp(value_of(argument))
        case ast.Call(func=ast.Name(id=curve), args=[level, second]):
            return _integrated_hazard(
                curve, value_of(level), value_of(second), age, named[INTERVAL]
            )
    raise AssertionError("The function was checked when the process was read.")


@dataclass(frozen=True)
class Row:
    """A checked row of a matrix. Its cells sum to 1.

    Attributes
    ----------
    parameters, numbers, functions : dict
        By column, the cells of each kind. A row with functions has no plain parameters.
    rest : str or None
        The column that takes the rest of the row.
    rest_variables : dict
        The variables of the rest, if it is reported beside the parameters.
    columns : tuple of str
        The columns that an animal can reach, in the order in which they were written.
    """

    parameters: Mapping[str, Slot]
    numbers: Mapping[str, float]
    rest: str | None
    rest_variables: Mapping[str, str | int]
    columns: tuple[str, ...]
    functions: Mapping[str, CellFunction] = field(default_factory=dict)

    def slots_of(self, column: str) -> list[Slot]:
        """Return the parameters that stand in one cell."""
        if column in self.functions:
            return list(self.functions[column].slots.items())
        if column in self.parameters:
            return [self.parameters[column]]
        return []

    @property
    def names(self) -> list[str]:
        """The names of the parameters that stand anywhere in the row."""
        names = (name for column in self.columns for name, _ in self.slots_of(column))
        return list(dict.fromkeys(names))
