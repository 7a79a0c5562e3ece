"""The design matrix X of a formula's fixed terms, for the linear predictor eta = X beta.

formulaic makes the columns, with R's treatment contrasts. They get the labels that the R package
marked gives them.
"""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._display import label
from bayescr._typing import Array
from bayescr.design.covariates.variables import BUILT_IN, FACTORS, Column
from bayescr.design.formulas.expressions import Expression
from bayescr.design.formulas.formula import Formula
from bayescr.design.formulas.functions import as_factor
from bayescr.design.matrices.storage import MANY_COLUMNS, Stored, dense, n_cells
from bayescr.errors import ModelError, listing, quoted, unknown

if TYPE_CHECKING:
    from formulaic import ModelSpec
    from formulaic.parser.types import Term as FormulaTerm

INTERCEPT = "(Intercept)"
_LARGEST = 1e100


def without_spaces(label: str) -> str:
    """Return a label without its spaces, for matching."""
    return str(label).replace(" ", "")


@dataclass(frozen=True)
class Term:
    """A term's columns, its variables, and a key that sorts x before its transforms."""

    columns: Array
    variables: frozenset[str]
    complexity: tuple[float, int, int]


class Encoder:
    """Learns a formula's levels and columns from the design rows, and then encodes new rows alike.

    Parameters
    ----------
    formula : Formula
        Only its fixed terms are used.
    rows : DataFrame
        The design rows.
    place : callable
        Names a row, from its position, in an error.
    own : collection of str
        The model's own factors, such as states, whose levels need no checks for slips.
    held : collection of str
        The columns whose coefficients are fixed, named `without_spaces`. They are offsets, and so
        may be 0 throughout.

    Attributes
    ----------
    stored : array or sparse array
        The design matrix of `rows`. `matrix` is the same, but always dense.
    names : list of str
        The label of each column.
    terms : list of Term
        The columns of each term.
    is_held : array of bool
        Whether each column is among those `held`.
    """

    def __init__(
        self,
        formula: Formula,
        rows: pd.DataFrame,
        place: Callable[[int], str],
        own: Collection[str],
        held: Collection[str] = (),
    ) -> None:
        self._formula = formula
        self._levels: dict[str, pd.Index] = {}
        self.names: list[str] = []
        self.terms: list[Term] = []
        self.stored: Stored = np.zeros((len(rows), 0))
        self.is_held = np.zeros(0, bool)
        if not formula.terms or not len(rows):
            return
        values = {name: atom(rows) for name, atom in formula.atoms.items()}
        for name, value in values.items():
            if _is_factor(formula.atoms[name], value):
                self._levels[name] = _levels(formula.atoms[name], value, own)
        n_columns = self._most_columns(values)
        check_columns(n_columns, formula, len(rows))
        matrix, self._spec = self._materialise(
            formula.terms, values, len(rows), place, as_sparse=n_columns >= MANY_COLUMNS
        )
        self._all_names = np.array([self._name(column) for column in self._spec.column_names])
        is_held = np.array([without_spaces(name) in held for name in self._all_names], bool)
        # Like marked, drop combinations that never occur, such as age 3 at time 2.
        matters = (n_cells(matrix, axis=0) > 0) | is_held
        self._used = matters.copy()
        self._implied = self._drop_implied(matrix, {*BUILT_IN, *own})
        self.terms = self._describe_terms(matters)
        self.names = self._all_names[self._used].tolist()
        self.is_held = is_held[self._used]
        if len(set(self.names)) < len(self.names):
            raise ModelError(
                "two columns get the same label. Rename a variable.",
                code="ambiguous-variable",
                place=formula.place,
            )
        self.stored = matrix[:, self._used]
        self._check_scales()

    @cached_property
    def matrix(self) -> Array:
        """The design matrix, with all its cells."""
        return dense(self.stored)

    def __call__(self, rows: pd.DataFrame, place: Callable[[int], str]) -> Array:
        """Encode new rows as the design rows were."""
        if not self.names:
            return np.zeros((len(rows), 0))
        values = {name: atom(rows) for name, atom in self._formula.atoms.items()}
        matrix = dense(self._materialise(self._spec, values, len(rows), place)[0])
        implied = 0 if self._implied is None else matrix[:, self._used] @ self._implied
        unseen = np.abs(matrix[:, ~self._used] - implied) > 1e-8
        if unseen.any():
            row, column = np.argwhere(unseen)[0]
            raise ModelError(
                "the fit never saw the combination "
                f"{self._all_names[~self._used][column]}. Use combinations that the data have.",
                code="unseen-level",
                place=place(row),
            )
        return matrix[:, self._used]

    def _check_scales(self) -> None:
        """Refuse a column whose squares a float cannot hold."""
        sizes = dense(abs(self.stored).max(axis=0))
        is_extreme = (sizes > _LARGEST) | ((sizes > 0) & (sizes < 1 / _LARGEST))
        if is_extreme.any():
            column = int(is_extreme.argmax())
            raise ModelError(
                f"the values of {self.names[column]} are at most {sizes[column]:.2g} in size, "
                "which is too extreme to compute with. Rescale it to another unit.",
                code="over-limit",
                place=self._formula.place,
            )

    def _atoms(self, term: "FormulaTerm") -> list[Expression]:
        return [self._formula.atoms[factor.expr] for factor in term.factors if factor.expr != "1"]

    def _describe_terms(self, matters: Array) -> list[Term]:
        """Find each term among the columns that are kept, refusing one that is always 0."""
        position = np.cumsum(self._used) - 1
        terms = []
        for order, (term, columns) in enumerate(self._spec.term_indices.items()):
            atoms = self._atoms(term)
            if columns and not matters[columns].any():
                raise ModelError(
                    f"{':'.join(atom.text for atom in atoms)} is 0 wherever the "
                    "model uses it. Remove it from the formula.",
                    code="constant-variable",
                    place=self._formula.place,
                )
            kept = position[[column for column in columns if self._used[column]]]
            variables = frozenset(variable for atom in atoms for variable in atom.variables)
            degree = sum(atom.degree for atom in atoms)
            n_transformed = sum(not atom.is_variable for atom in atoms)
            terms.append(Term(kept, variables, complexity=(degree, n_transformed, order)))
        return terms

    def _drop_implied(self, stored: Stored, structural: set[str]) -> Array | None:
        """Drop the interactions that the study's structure makes redundant, as in time * marked.

        The `structural` variables are those that the model makes, and not the data. Return each
        unused column as a combination of the used ones, or None if they are all 0.
        """
        if n_cells(stored, axis=1).max() <= 1:  # Then no two columns share a row.
            return None
        matrix = dense(stored)
        # The indicators of interactions between structural variables may be dropped.
        droppable = []
        is_structural = np.zeros(matrix.shape[1], bool)
        for term, columns in self._spec.term_indices.items():
            flags = [set(atom.variables) <= structural for atom in self._atoms(term)]
            is_structural[list(columns)] = all(flags)
            if sum(flags) > 1:
                used = [column for column in columns if self._used[column]]
                droppable += [column for column in used if np.isin(matrix[:, column], (0, 1)).all()]
        if not droppable:
            return None
        # A covariate far from its origin would pass for the constant, and so imply a column.
        may_imply = is_structural | ((matrix == 0) | (matrix == 1)).all(axis=0)
        candidates = np.flatnonzero(may_imply & self._used)
        gram = matrix[:, candidates].T @ matrix[:, candidates]
        if np.linalg.matrix_rank(gram) == len(candidates):
            return None
        rest = gram.copy()
        for j, column in enumerate(candidates):  # Cholesky's steps, which skip what is implied.
            if rest[j, j] > 1e-9 * gram[j, j]:
                rest -= np.outer(rest[:, j], rest[j]) / rest[j, j]
            elif column in droppable:
                self._used[column] = False
        return np.linalg.lstsq((matrix * may_imply)[:, self._used], matrix[:, ~self._used])[0]

    def _most_columns(self, values: dict[str, Column]) -> int:
        """Count the columns that the matrix can have, before it is made."""
        widths = {name: np.shape(value)[1] for name, value in values.items() if np.ndim(value) == 2}
        widths |= {name: len(levels) for name, levels in self._levels.items()}
        return sum(
            math.prod(widths.get(factor.expr, 1) for factor in term.factors)
            for term in self._formula.terms
        )

    def _materialise(
        self,
        spec: "ModelSpec | list[FormulaTerm]",
        values: dict[str, Column],
        n: int,
        place: Callable[[int], str],
        as_sparse: bool = False,
    ) -> tuple[Stored, "ModelSpec"]:
        """Have formulaic expand the values of the formula's atoms into `n` rows of columns."""
        import formulaic

        data, blocks = {}, {}
        for name, value in values.items():
            text = self._formula.atoms[name].text
            if name in self._levels:
                levels = self._levels[name]
                codes = levels.get_indexer(value)
                if (codes < 0).any():
                    row = int((codes < 0).argmax())
                    raise ModelError(
                        f"the fit never saw this level of {text}: ",
                        unknown("level", label(value[row]), map(label, levels.tolist())),
                        code="unseen-level",
                        place=place(row),
                    )
                data[name] = pd.Categorical.from_codes(codes, range(len(levels)))
                continue
            numbers = np.asarray(value, dtype=float)
            if not np.isfinite(numbers).all():
                raise ModelError(
                    f"{text} is not a finite number. Correct the value, or use "
                    "a transform that is defined for it.",
                    code="covariate-not-finite",
                    place=place(np.argwhere(~np.isfinite(numbers))[0, 0]),
                )
            if numbers.ndim == 2:
                blocks[name] = {i + 1: column for i, column in enumerate(numbers.T)}
            else:
                data[name] = numbers
        spec = formulaic.Formula(spec) if isinstance(spec, list) else spec
        frame = pd.DataFrame(data, index=range(n))
        output = "sparse" if as_sparse else "numpy"
        encoded = spec.get_model_matrix(frame, context=blocks, output=output, na_action="ignore")
        if not as_sparse:
            return np.asarray(encoded, dtype=float), encoded.model_spec
        from scipy import sparse

        return sparse.csr_array(encoded.tocsr(), dtype=float), encoded.model_spec

    def _name(self, column: str) -> str:
        """Turn formulaic's name of a column, such as ``v0[T.1]:v2``, into its label."""
        found = re.findall(r"v(\d+)(?:\[(?:T\.)?(\d+))?", column)
        parts = sorted((int(number), part) for number, part in found)
        names = []
        for number, part in parts:
            levels = self._levels.get(f"v{number}")
            suffix = part if levels is None else label(levels[int(part)])
            names.append(self._formula.atoms[f"v{number}"].text + suffix)
        return ":".join(names) or INTERCEPT

    @cached_property
    def one_per_level(self) -> bool:
        """Whether each row has a coefficient of its own, as in ``~ 0 + time``."""
        if INTERCEPT in self.names or (self.stored.sum(axis=1) != 1).any():
            return False
        return bool((n_cells(self.stored, axis=1) == 1).all())

    @property
    def factors(self) -> set[str]:
        """The variables that enter as factors of their own values."""
        atoms = [self._formula.atoms[name] for name in self._levels]
        plain = [atom for atom in atoms if atom.is_variable or atom.declares_factor]
        return {variable for atom in plain for variable in atom.variables}


def check_columns(columns: int, formula: Formula, n_rows: int = 1) -> None:
    """Refuse a design that is too large."""
    place = formula.place
    remedy = "Make a factor with many levels a random term, as in (1|id), or use fewer terms."
    limits.check(columns, limits.DESIGN_COLUMNS, f"{place}: design columns", remedy, ModelError)
    cells = columns * n_rows
    limits.check(cells, limits.DESIGN_CELLS, f"{place}: design cells", remedy, ModelError)


def _is_factor(atom: Expression, value: Column) -> bool:
    built_in = atom.is_variable and atom.variables[0] in FACTORS
    return built_in or isinstance(value, pd.Categorical) or value.dtype.kind in "bOU"


def _levels(atom: Expression, value: Column, own: Collection[str]) -> pd.Index:
    """Return the levels that a factor has in the design rows, refusing any that look like slips."""
    levels = as_factor(value).remove_unused_categories().categories
    if atom.text in own:
        return levels
    if len(levels) == 1 and atom.text != "time":
        raise ModelError(
            f"{atom.text} is {label(levels[0])} wherever the model uses it, so it "
            "has no effect to estimate. Remove it from the formula.",
            code="constant-variable",
            place=atom.place,
        )
    if atom.is_variable and atom.text not in FACTORS and pd.api.types.is_string_dtype(levels):
        _check_spelling(atom, levels)
    return levels


def _check_spelling(atom: Expression, levels: pd.Index) -> None:
    """Refuse levels that differ only in case, and numbers that a typo has turned into text."""
    alike = levels[levels.str.strip().str.casefold().duplicated(keep=False)]
    if len(alike):
        raise ModelError(
            f"{atom.text} has the levels {listing(map(quoted, alike))}, which "
            f"differ only in case or spaces. Spell them alike, or write factor({atom.text}).",
            code="near-duplicate-levels",
            place=atom.place,
        )
    numeric = pd.to_numeric(levels.str.replace(",", "."), errors="coerce").notna()
    # Codes such as "01" and "02" are fine; a typo among measurements is not.
    coded = levels.str.fullmatch(r"\d+").all()
    if not coded and numeric.sum() > max(1, len(levels) / 2):
        examples = levels if numeric.all() else levels[~numeric]
        raise ModelError(
            f"{atom.text} looks like numbers but is text, as in "
            f"{listing(map(quoted, examples), 3)}. "
            f"Correct it, or write factor({atom.text}) for one coefficient per value.",
            code="covariate-is-text",
            place=atom.place,
        )
