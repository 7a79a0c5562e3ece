"""A life cycle by age or stage, read from plain data.

From one year to the next, each animal of stage i survives into stage j with the chance S[j, i], and
adds a Poisson number of recruits to stage j, with the mean R[j, i]. A Poisson number of immigrants
arrives in stage j, with the mean I[j]. So the expected numbers are

    E n[t + 1] = (S + R) n[t] + I.

Each cell is arithmetic in named rates. It is parsed into a tree, and never run as code.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescr import limits, syntax
from bayescr._display import label
from bayescr.errors import ModelError, quoted, unknown

# By kind of flow and stage of origin, the cell for each destination. Immigrants have no origin.
type GivenLifeCycle = Mapping[str, Mapping[str, Any]]

SURVIVAL, RECRUITMENT, IMMIGRATION = KINDS = "survival", "recruitment", "immigration"
# As an origin, this stands for every stage.
ANY = "any"
TOTAL = "total"

_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


@dataclass(frozen=True)
class Rate:
    """A parameter at some values of its variables, as in ``phi(age=adult)``; or an outside rate."""

    name: str
    selection: tuple[tuple[str, object], ...] = ()

    def __str__(self) -> str:
        values = ", ".join(f"{variable}={label(value)}" for variable, value in self.selection)
        return f"{self.name}({values})" if values else self.name

    def covers(self, other: "Rate") -> bool:
        """Say whether another rate is this one, or this one at further values of its variables."""
        return self.name == other.name and set(self.selection) <= set(other.selection)


class Arithmetic:
    """A number, or text such as ``"fecundity / 2 * phi(age=young)"``.

    Attributes
    ----------
    text : str
        As it was written.
    rates : list of Rate
        The rates in it.
    """

    def __init__(self, given: object, place: str) -> None:
        is_number = isinstance(given, int | float | np.number) and not isinstance(given, bool)
        if not (isinstance(given, str) or (is_number and np.isfinite(np.asarray(given)))):
            raise ModelError(
                f"{quoted(given)} is no rate. Give a number, or text such as 'phi(age=adult)'.",
                code="bad-life-cycle",
                place=place,
            )
        self.text = str(given)
        self._place = place
        self._tree = syntax.parse(self.text, place, ModelError, ())
        self.rates: list[Rate] = []
        with np.errstate(all="ignore"):
            self._evaluated(self._tree, self._noted)

    def _noted(self, rate: Rate) -> Any:
        if rate not in self.rates:
            self.rates.append(rate)
        return np.float64(0.5)

    @property
    def only_rate(self) -> Rate | None:
        """The rate that it is, if it is no more than that."""
        return self.rates[0] if isinstance(self._tree, ast.Name | ast.Call) else None

    def __call__(self, values: Mapping[Rate, Any]) -> Any:
        """Evaluate it. The values may be arrays, or anything else that has arithmetic."""
        with np.errstate(all="ignore"):
            return self._evaluated(self._tree, values.__getitem__)

    def _evaluated(self, node: ast.expr, value_of: Callable[[Rate], Any]) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return value_of(Rate(name))
            case ast.Call(func=ast.Name(id=name), args=[], keywords=keywords):
                pairs = {str(keyword.arg): self._level(keyword.value) for keyword in keywords}
                return value_of(Rate(name, tuple(sorted(pairs.items()))))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self._evaluated(operand, value_of)
            case ast.BinOp(left=left, op=operation, right=right) if type(operation) in _OPERATIONS:
                sides = self._evaluated(left, value_of), self._evaluated(right, value_of)
                return _OPERATIONS[type(operation)](*sides)
        raise self._not_allowed()

    def _level(self, node: ast.expr) -> object:
        match node:
            case ast.Constant(value=level) | ast.Name(id=level):
                return level
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
                return -number
        raise self._not_allowed()

    def _not_allowed(self) -> ModelError:
        return ModelError(
            f"{quoted(self.text)} may hold only numbers, + - * / ^, and rates. Name each variable "
            "of a rate, as in phi(age=adult, sex=F).",
            code="bad-life-cycle",
            place=self._place,
        )


@dataclass(frozen=True)
class Flow:
    """One cell of a life cycle. Its `origin` and `to` number stages; immigrants have no origin."""

    kind: str
    origin: int | None
    to: int
    arithmetic: Arithmetic


class StageCycle:
    """A checked life cycle.

    Attributes
    ----------
    stages : list of str
        In the order in which they are first named.
    flows : list of Flow
        The cells.
    rates : list of Rate
        The rates in them.
    """

    def __init__(self, given: object) -> None:
        cells = _cells(given)
        names = (stage for _, origin, to, _ in cells for stage in (origin, to))
        self.stages = [x for x in dict.fromkeys(names) if x is not None and x != ANY]
        limits.check(
            len(self.stages), limits.STATES, "life_cycle: stages", "Merge some.", ModelError
        )
        self.flows: list[Flow] = []
        for kind, origin, to, arithmetic in cells:
            for each in self.stages if origin == ANY else [origin]:
                number = None if each is None else self.stages.index(each)
                self.flows.append(Flow(kind, number, self.stages.index(to), arithmetic))
        self.rates = list(dict.fromkeys(x for flow in self.flows for x in flow.arithmetic.rates))
        self._check_flows()

    def _check_flows(self) -> None:
        """Refuse a cell that is given twice, and a stage that is probably a slip of spelling."""
        cells = [(flow.kind, flow.origin, flow.to) for flow in self.flows]
        if len(set(cells)) < len(cells):
            raise _bad(f"a cell is given both for {ANY!r} and for a stage. Keep one.")
        for number, stage in enumerate(self.stages):
            if all(flow.to != number for flow in self.flows):
                raise _bad(f"no animal enters the stage {stage!r}. Check its spelling.")
            if all(flow.origin != number for flow in self.flows):
                raise _bad(
                    f"nothing is said of what becomes of the stage {stage!r}. Check its spelling; "
                    "if its animals all die, give it a survival of 0."
                )

    def matrices(
        self, values: Mapping[Rate, Any], shape: tuple[int, ...] = (), dtype: type = float
    ) -> tuple[Any, Any, Any]:
        """Return S, R and I at some rates, whose `shape` comes before the axes of stages."""
        n = len(self.stages)
        by_kind: dict[str, Any] = {
            kind: np.full((*shape, n, n), 0.0, dtype) for kind in (SURVIVAL, RECRUITMENT)
        }
        immigration: Any = np.full((*shape, n), 0.0, dtype)
        for flow in self.flows:
            if flow.origin is None:
                immigration[..., flow.to] = flow.arithmetic(values)
            else:
                by_kind[flow.kind][..., flow.to, flow.origin] = flow.arithmetic(values)
        return by_kind[SURVIVAL], by_kind[RECRUITMENT], immigration

    def chosen(self, stages: object, place: str) -> list[int]:
        """Return the numbers of some stages, or with None of all."""
        if stages is None:
            return list(range(len(self.stages)))
        names: list[Any] = list(stages) if isinstance(stages, list | tuple) and stages else [stages]
        for name in names:
            if name not in self.stages:
                raise ModelError(
                    unknown("stage", name, self.stages), code="unknown-name", place=place
                )
        return sorted({self.stages.index(name) for name in names})

    def in_words(self) -> str:
        """List the cells, for a paragraph on methods."""
        parts = []
        for flow in self.flows:
            origin = "" if flow.origin is None else f" from {self.stages[flow.origin]}"
            parts.append(f"{flow.kind}{origin} to {self.stages[flow.to]}, {flow.arithmetic.text}")
        return "; ".join(parts)


def _bad(message: str, place: str = "life_cycle") -> ModelError:
    return ModelError(message, code="bad-life-cycle", place=place)


def _cells(given: object) -> list[tuple[str, str | None, str, Arithmetic]]:
    """List a life cycle's cells by their kind, origin and destination."""
    if not isinstance(given, Mapping):
        raise _bad(
            "give a dict, such as {'survival': {'adult': {'adult': 'phi'}}, 'recruitment': "
            "{'adult': {'adult': 0.4}}}."
        )
    cells = []
    for kind, table in given.items():
        if kind not in KINDS:
            raise ModelError(unknown("key", kind, KINDS), code="unknown-name", place="life_cycle")
        place = f"life_cycle[{kind!r}]"
        rows = {None: table} if kind == IMMIGRATION else _by_stage(table, place)
        for origin, row in rows.items():
            row_place = place if origin is None else f"{place}[{origin!r}]"
            for to, cell in _by_stage(row, row_place).items():
                if to == ANY:
                    raise _bad(f"{ANY!r} can only be an origin. Name the destination.", row_place)
                cells.append((kind, origin, to, Arithmetic(cell, f"{row_place}[{to!r}]")))
    if not cells:
        raise _bad("it has no cells. Give survival, recruitment or both.")
    return cells


def _by_stage(given: object, place: str) -> Mapping[Any, object]:
    if not isinstance(given, Mapping) or not all(isinstance(stage, str) for stage in given):
        raise _bad("give a dict by the names of stages, from origin to destination.", place)
    if TOTAL in given:
        raise _bad(f"{TOTAL!r} is the sum of the stages. Give this one another name.", place)
    return given
