"""Priors on real values themselves, such as probabilities, in place of their coefficients.

A *class* is a distinct row of the design matrix, in the columns that such a prior covers. If there
are as many classes as columns, the classes' predictors u = X beta can have independent priors,

    beta = inv(X) u,    with inverse link(u[k]) ~ the prior on the real value.

The cells of a multinomial logit are not independent. ``sticks.py`` makes a row of them uniform.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import distinct
from bayescr.design.links import LOG, Link
from bayescr.design.parameter import Parameter
from bayescr.design.priors.distributions import REAL, Distribution, RealPrior, distribution_from
from bayescr.errors import ModelError, listing, quoted

UNIFORM = "uniform"
_FLAT = Distribution.of("Uniform", lower=0.0, upper=1.0)
_ALSO_FLAT = Distribution.of("Beta", alpha=1.0, beta=1.0)


@dataclass(frozen=True)
class RealRequest:
    """A prior that a user asks for on real values, and the place at which to refuse it.

    With `whole_rows` it is the word "uniform", which also has a meaning for a row of shares.
    """

    distribution: Distribution
    place: str
    whole_rows: bool = False

    @classmethod
    def uniform(cls, place: str) -> "RealRequest":
        """Ask for a uniform prior on each probability, or on each row of them."""
        return cls(_FLAT, place, whole_rows=True)

    @classmethod
    def read(cls, text: object, place: str) -> "RealRequest | None":
        """Read "uniform", or text such as "Real(Beta(8, 2))". Return None for any other text."""
        if text == UNIFORM:
            return cls.uniform(place)
        match = re.fullmatch(rf"\s*{REAL}\s*\((.*)\)\s*", str(text), re.DOTALL)
        return cls(distribution_from(match[1], place), place) if match else None


@dataclass(frozen=True)
class RealClasses:
    """The classes of design rows whose real values have a prior.

    Attributes
    ----------
    request : RealRequest
        That prior.
    columns : array of int
        The coefficients that it covers. Class k's predictor has the place ``columns[k]`` in u.
    inverse : array
        From the classes' predictors to those coefficients.
    of_row : array of int
        The class of each design row, or -1.
    """

    request: RealRequest
    columns: Array
    inverse: Array
    of_row: Array

    @classmethod
    def of(
        cls, parameter: Parameter, columns: Sequence[int], request: RealRequest
    ) -> "RealClasses":
        """Find the classes, refusing coefficients that do not stand for real values."""
        _check_support(parameter, request)
        at = np.array(columns, int)
        matrix = parameter.encoder.matrix[:, at]
        covered = matrix.any(axis=1)
        kind, first = distinct(matrix[covered].T, int(covered.sum()), sort=False)
        if len(first) != len(at) or not _set_the_level(parameter, at, covered):
            raise _not_expressible(parameter, at, request)
        of_row = np.full(len(parameter.rows), -1)
        of_row[np.flatnonzero(parameter.free)[covered]] = kind
        return cls(request, at, np.linalg.inv(matrix[covered][first]), of_row)


@dataclass(frozen=True)
class ClassPrior:
    """The prior of one class, whose predictor is ``shift + sign * u``."""

    distribution: Distribution
    description: str
    sign: float = 1.0
    shift: float = 0.0

    @classmethod
    def of(cls, link: Link, of_value: Distribution) -> "ClassPrior":
        """Carry a prior on a real value over to its predictor."""
        description = f"{of_value} on the {'probability' if link.top == 1 else 'rate'}"
        if of_value in (_FLAT, _ALSO_FLAT) and link.uniform:
            # The same prior in a standard form, which is quicker and may be conjugate.
            return cls(distribution_from(link.uniform, "priors"), description, link.uniform_sign)
        return cls(RealPrior.through(link, of_value), description)


def _set_the_level(parameter: Parameter, columns: Array, covered: Array) -> bool:
    """Say whether some columns give their rows the whole of a level, and no mere difference."""
    constant = parameter.basis.constant
    if constant is None:
        return False
    share = parameter.encoder.matrix[covered][:, columns] @ constant[columns]
    return bool(np.allclose(share, 1))


def _check_support(parameter: Parameter, request: RealRequest) -> None:
    """Refuse a prior that allows values which the parameter cannot have."""
    top = parameter.link.top
    lowest, highest = request.distribution.support
    if parameter.link.signed:
        cause = (
            f"{parameter.name} has an identity link, so its coefficients are its real values. "
            "Leave out Real()."
        )
    elif request.whole_rows and top > 1:
        cause = (
            f"{parameter.name} is a rate, which has no upper end and so no uniform prior. Give "
            "one such as 'Real(Uniform(0, 2))'."
        )
    elif lowest < 0 or highest > top:
        example = "TruncatedNormal(0.8, 0.1, 0, 1)" if top == 1 else "Gamma(2, 2)"
        cause = (
            f"{quoted(request.distribution)} goes outside 0 to {top:g}, where {parameter.name} "
            f"lies. Use one such as 'Real({example})'."
        )
    else:
        return
    raise ModelError(cause, code="bad-prior", place=request.place)


def _not_expressible(parameter: Parameter, columns: Array, request: RealRequest) -> ModelError:
    """Word the refusal of a prior on real values that no coefficients stand for."""
    name, labels = parameter.name, parameter.labels
    constant = parameter.basis.constant
    is_level = np.zeros(len(labels), bool) if constant is None else np.abs(constant) > 1e-9
    effects = [labels[i] for i in columns if not is_level[i]]
    what = "probability" if parameter.link.top == 1 else "rate"
    if is_level[columns].any() and effects:
        cause = (
            f"in {parameter.spec.formula.place}, some values of {name} follow from others, so they "
            f"cannot each have a prior of their own. Give {listing(effects)} a prior on the link "
            f"scale, as in {{{effects[0]!r}: 'Normal(0, 1)'}}. This prior is then on the {what} at "
            "which their effect is 0."
        )
    else:
        scale = "multinomial logit" if parameter.link is LOG else parameter.link.name
        cause = (
            f"{listing(labels[i] for i in columns)} is an effect on the {scale} scale, and no "
            f"{what}. Give it a prior such as 'Normal(0, 1)'; or give each level a coefficient of "
            "its own, as in '~ 0 + sex'."
        )
    return ModelError(cause, code="no-prior-on-real-value", place=request.place)
