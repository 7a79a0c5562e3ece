"""Split a formula into its fixed terms and its random terms."""

import ast
import copy
import re
from collections.abc import Collection
from typing import TYPE_CHECKING

import pandas as pd

from bayescr import limits
from bayescr.design.formulas.expressions import Expression
from bayescr.design.formulas.terms import RandomSpec, random_specs, smooth_spec, split, without_mi
from bayescr.design.rules import CURRENT, FIRST
from bayescr.errors import ModelError, quoted
from bayescr.syntax import NAME, STRING

if TYPE_CHECKING:
    from formulaic.parser.types import Term

_START = re.compile(rf"(?P<call>(?:{NAME})\s*\()|(?P<bracket>\()|(?P<name>{NAME})")
_BRACKET = re.compile(rf"{STRING}|`[^`]*`|[()]")
_MAX_TERMS, _MAX_POWER = 100_000, 50


class Formula:
    """A parsed formula.

    Every variable or call, an *atom*, is swapped for a stand-in (v0, v1, ...) before formulaic
    expands the terms, so formulaic never evaluates the user's text.

    Parameters
    ----------
    text, parameter : str
        The formula, and the name of the parameter that it describes.
    single : collection of str
        The variables that have a level for each animal, if random terms in them are integrated out.
    place : str, optional
        What errors call the formula. The left side of a random term takes that of its own formula.
    rules : int
        The release whose rules give the formula its meaning.

    Attributes
    ----------
    terms : list
        formulaic's fixed terms, in the stand-ins.
    atoms : dict
        The expression for each of their stand-ins.
    random : list of RandomSpec
        The random terms and smooths.
    inner : dict
        For each random slope or smooth, the formula of what multiplies its effects.
    imputed, given : list of str
        The variables in ``mi()``, which may be missing, and others that are named to predict them.
    fixed_variables, variables : tuple of str
        The variables that new data must have; and those, with the groups of the random terms.
    """

    def __init__(
        self,
        text: str,
        parameter: str,
        single: Collection[str] = (),
        place: str = "",
        rules: int = CURRENT,
    ) -> None:
        if not isinstance(text, str):
            raise ModelError(
                "give the formula as text, such as '~ time'.", code="bad-formula", place=parameter
            )
        self.place = place or f"{parameter} = {quoted(text, 200)}"
        what = f"{self.place}: characters"
        limits.check(len(text), limits.FORMULA_CHARACTERS, what, "Shorten it.", ModelError)
        self._first_rules = rules == FIRST
        body = self._spaced(text, " ").strip().removeprefix("~").strip()
        self.text = f"~ {body}"
        self.imputed: list[str] = []
        self.given: list[str] = []
        plain = without_mi(body, self.place, self.imputed.append, self.given.append)

        self.terms: list[Term] = []
        self.atoms: dict[str, Expression] = {}
        self.random: list[RandomSpec] = []
        self._read_terms(plain, single, rules)
        self.inner: dict[RandomSpec, Formula] = {}
        for spec in self.random:
            if spec.slopes or spec.smooth:
                left = spec.slopes or " + ".join(filter(None, ["0", spec.by, spec.smooth]))
                self.inner[spec] = Formula(left, parameter, place=self.place, rules=rules)
        if any(inner.random for inner in self.inner.values()):
            raise self._error("a random or smooth term cannot hold another. Part them.")

        used = [name for atom in self.every_atom for name in atom.variables]
        grouping = [name for spec in self.random if not spec.integrated for name in spec.variables]
        self.fixed_variables = tuple(dict.fromkeys(used))
        self.variables = tuple(dict.fromkeys(used + grouping))

    def _error(self, message: str) -> ModelError:
        return ModelError(message, code="bad-formula", place=self.place)

    def _read_terms(self, body: str, single: Collection[str], rules: int) -> None:
        """Expand the formula, and sort its terms into fixed and random ones."""
        skeleton, pieces = self._with_stand_ins(body)
        atoms = {}
        for term in self._expand(skeleton):
            names = [factor.expr for factor in term.factors if factor.expr != "1"]
            if not set(names) <= set(pieces):
                raise self._error("put arithmetic inside I(), as in I(2 * x).")
            random = [
                spec for name in names for spec in random_specs(pieces[name], self.place, single)
            ]
            if random and len(names) > 1:
                raise self._error(
                    "a random or smooth term cannot be part of an interaction. "
                    "For an effect of each combination write, for example, "
                    "(1|sex:time), and for a slope (0 + x|time)."
                )
            if random:
                self.random += random
                continue
            self.terms.append(term)
            for name in names:
                if name not in atoms:
                    atoms[name] = Expression(pieces[name], self.place, rules)
        if not self.terms and not self.random:
            raise ModelError(
                f"{self.place} has no terms. For a constant, write '~ 1'.", code="bad-formula"
            )
        # In the order in which they were written.
        self.atoms = {name: atoms[name] for name in pieces if name in atoms}

    def without_terms(self) -> "Formula":
        """Return a formula that only says by which variables a parameter's given values differ."""
        bare = copy.copy(self)
        bare.terms, bare.atoms, bare.random, bare.inner = [], {}, [], {}
        bare.fixed_variables = self.variables
        bare.text = f"~ given({', '.join(self.variables)})" if self.variables else "~ given"
        return bare

    @property
    def every_atom(self) -> list[Expression]:
        """The atoms of the fixed terms, and of the slopes and smooths."""
        return [atom for part in (self, *self.inner.values()) for atom in part.atoms.values()]

    def factors(self, columns: pd.DataFrame) -> list[str]:
        """Return the columns that the formula uses as groups, and not as measurements."""
        declared = {name for spec in self.random for name in spec.variables}
        for atom in self.every_atom:
            if atom.declares_factor:
                declared.update(atom.variables)
        return [
            name
            for name, values in columns.items()
            if name in self.variables
            and (name in declared or values.dtype.kind not in "iuf" or values.nunique() <= 2)
        ]

    def _spaced(self, text: str, space: str) -> str:
        """Replace each run of white space outside quotes."""
        if self._first_rules:
            return re.sub(r"\s+", space, text)
        return re.sub(rf"({STRING}|`[^`]*`)|\s+", lambda match: match[1] or space, text)

    def _with_stand_ins(self, body: str) -> tuple[str, dict[str, str]]:
        """Swap each atom and random term for a stand-in. Also return what each stands for."""
        names: dict[str, str] = {}
        pieces: dict[str, str] = {}

        def stand_in(piece: str) -> str:
            name = names.setdefault(self._spaced(piece, ""), f"v{len(names)}")
            pieces.setdefault(name, piece)
            return name

        skeleton = ""
        done = 0
        while match := _START.search(body, done):
            skeleton += body[done : match.start()]
            done = match.end() if match["name"] else self._closing(body, match.end())
            piece = body[match.start() : done]
            if match["bracket"] and len(split(piece, "|")) < 2:
                # These brackets only group terms, so go on inside them.
                skeleton += "("
                done = match.end()
            elif smooth := smooth_spec(piece, self.place):
                if not re.fullmatch(rf"(?:{NAME})(\s*\(.*\))?", smooth.smooth):
                    raise self._error("put arithmetic inside I(), as in s(I(2 * x)).")
                # A smooth is a fixed straight line, with random curves around it.
                line = stand_in(smooth.smooth)
                if smooth.by:
                    line += f" * {stand_in(smooth.by)}"
                skeleton += f" ({line} + {stand_in(piece)}) "
            else:
                skeleton += f" {stand_in(piece)} "
        return skeleton + body[done:], pieces

    def _closing(self, body: str, start: int) -> int:
        """Return the position after the bracket that closes the one just before `start`."""
        depth = 1
        for match in _BRACKET.finditer(body, start):
            if match[0] == "(":
                depth += 1
            elif match[0] == ")":
                depth -= 1
            if depth == 0:
                return match.end()
        raise self._error("a bracket is not closed. Add the missing ')'.")

    def _expand(self, skeleton: str) -> list["Term"]:
        """Have formulaic expand a formula in stand-ins, unless that would take too long."""
        import formulaic

        unreadable = ModelError(
            f"{self.place} cannot be read. Write only the right-hand side, with terms joined by "
            "+ - * : / or ^, as in '~ time + sex', and put arithmetic inside I().",
            code="bad-formula",
        )
        if not re.fullmatch(r"[v\d +\-*:/^()]+", skeleton):
            raise unreadable
        skeleton = skeleton.replace("**", "^")
        try:
            # Rewritten so that Python's precedence is R's.
            python = re.sub(r"\^ *(\d+)", r"[\1]", skeleton).replace(":", "**")
            tree = ast.parse(python.strip(), mode="eval").body
            n_terms = _term_bound(tree)
            intercept = _intercept(tree)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise unreadable from None
        if n_terms > _MAX_TERMS:
            raise ModelError(
                f"{self.place} expands to too many terms. Use fewer interactions. For a power of "
                "a number, write I(x^2).",
                code="over-limit",
            )
        # In R, unlike formulaic, a 0 or -1 inside brackets applies to the whole formula.
        if intercept is False and not self._first_rules:
            skeleton += " - 1"
        try:
            return list(formulaic.Formula(skeleton))
        except (formulaic.errors.FormulaicError, RecursionError, TypeError, StopIteration):
            raise unreadable from None


def _term_bound(node: ast.expr) -> float:
    """Bound the number of terms that formulaic makes on its way to expanding a formula."""
    match node:
        case ast.Subscript(value=base, slice=ast.Constant(value=int(power))):
            size = min(_term_bound(base), _MAX_TERMS + 1.0)
            return size**power if power <= _MAX_POWER else float("inf")
        case ast.BinOp(left=left, op=op, right=right) if not isinstance(op, ast.BitXor):
            a, b = _term_bound(left), _term_bound(right)
            return {ast.Pow: a * b, ast.Mult: a + b + a * b}.get(type(op), a + b)
        case ast.UnaryOp(operand=operand):
            return _term_bound(operand)
        case ast.Name() | ast.Constant():
            return 1.0
    raise ValueError(node)


def _intercept(node: ast.expr, added: bool = True) -> bool | None:
    """Say whether the last 0 or 1 among the terms keeps the intercept; None if there is none."""
    match node:
        case ast.Constant(value=0 | 1 as value):
            return added == (value == 1)
        case ast.UnaryOp(op=op, operand=operand):
            return _intercept(operand, added != isinstance(op, ast.USub))
        case ast.Subscript(value=base):
            return _intercept(base, added)
        case ast.BinOp(left=left, op=op, right=right):
            last = _intercept(right, added != isinstance(op, ast.Sub))
            return _intercept(left, added) if last is None else last
    return None
