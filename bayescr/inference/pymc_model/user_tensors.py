"""Real values that the user gives as tensors, taken back to the scale of their link."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayescr._display import label
from bayescr._typing import Array
from bayescr.data.pooling import distinct_rows
from bayescr.errors import ModelError, listing, unknown, warn_of
from bayescr.findings.record import Finding
from bayescr.problem import Problem
from bayescr.protocol.quantities import Quantities, Shares

type Tensor = pt.TensorVariable

# So large a predictor of a multinomial logit leaves nothing for the rest of its row.
_NOTHING_LEFT = 20


def check_shares(problem: Problem, name: str, predictor: Tensor) -> None:
    """Warn if shares never add up under their priors, which a sampler reports only obscurely."""
    if problem.reals(name).shares is None:
        return
    try:
        drawn = pm.draw(predictor, 10, random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:  # As for a flat prior.
        return
    if (np.isnan(drawn) | (drawn > _NOTHING_LEFT)).any(axis=1).all():
        rule = "Each row of the matrix must sum to 1, and leave its remainder above 0."
        if problem.roles[name].when == "entry":
            rule = "They must sum to less than 1: the rest is the share present at the start."
        text = f"the values of {name} were not valid shares in any of 10 draws. {rule}"
        warn_of(Finding(text, code="shares-never-valid", place="observe"))


def _replaceable(problem: Problem, name: str) -> Quantities:
    """Describe a parameter's real values without any fixed coefficients, which tensors replace."""
    return problem.parameters.reals(name, None, 0)


def checked_reals(problem: Problem, name: str, value: object) -> Tensor:
    """Return a tensor with a value for each of a parameter's rows."""
    if name not in problem.design.parameters:
        message = unknown("parameter with a formula", name, problem.design.parameters)
        raise ModelError(message, code="unknown-name", place="observe")
    reals = _replaceable(problem, name)
    try:
        tensor = pt.as_tensor_variable(value.to_numpy() if isinstance(value, pd.Series) else value)
        tensor = tensor.astype("float64")
    except (TypeError, ValueError, NotImplementedError):
        raise ModelError(
            f"{name} is no tensor or array of numbers. Give one.",
            code="bad-given-values",
            place="observe",
        ) from None
    n = len(reals.frame)
    shape = tensor.type.shape
    if None in shape:
        shape = tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist())
    if shape not in ((), (1,), (n,)):
        rows = "one row, as its formula is constant"
        if n > 1:
            rows = f"{n} rows, by {listing(reals.frame)}"
        raise ModelError(
            f"{name} has the shape {shape}, but {rows}. Give one number, or a vector in "
            f"the order of rows({name!r}). The formula sets those rows, as in {name}='~ time'.",
            code="bad-given-values",
            place="observe",
        )
    free = np.isnan(reals.fixed)
    tensor = pt.where(free, tensor, np.nan_to_num(reals.fixed))
    shares = reals.shares
    if shares and shape != (n,):  # One value is for each cell but the remainder.
        tensor = pt.where(shares.own < 0, _remainders(shares, tensor, free), tensor)
    return tensor


def _remainders(shares: Shares, real: Tensor, free: Array) -> Tensor:
    """Return for each cell what the estimated and fixed cells of its matrix row leave."""
    estimated = real * (free & (shares.own >= 0))
    return pt.as_tensor(shares.spare)[shares.of].inc(-estimated)[shares.of]


def linear_predictor(problem: Problem, name: str, real: Tensor) -> Tensor:
    """Return the predictor of each design row, which is NaN where the values are not allowed."""
    parameter = problem.design.parameters[name]
    reals = _replaceable(problem, name)
    free = np.isnan(reals.fixed)
    shares = reals.shares
    if shares is None:
        bottom, top = parameter.link.bottom, parameter.link.top
        real = pt.where(free, real, 0.5)
        eta = parameter.link.symbolic().forward(pt.clip(real, bottom + 1e-300, top * (1 - 1e-16)))
        return pt.where((real >= bottom) & (real <= top), eta, np.nan)
    if list(shares.sources) != [name]:
        raise ModelError(
            f"{listing(shares.sources)} share a row of a matrix, so {name} cannot be given "
            "alone. Make them one parameter, or give each a step of its own.",
            code="bad-given-values",
            place="observe",
        )
    # A multinomial logit: the log of each cell over its row's remainder.
    rest = _remainders(shares, real, free)
    estimated = free & (shares.own >= 0)
    eta = pt.log(pt.where(estimated, pt.maximum(real, 1e-300) / pt.maximum(rest, 1e-300), 1))
    adds_up = (shares.own >= 0) | (abs(real - rest) < 1e-6)
    eta = pt.where(pt.all(adds_up & (real >= 0) & (rest >= 0)), eta, np.nan)
    # Find each design row among the rows of real values.
    names = parameter.spec.names
    both = pd.concat([reals.frame[names], parameter.rows[names]]).astype(object).map(label)
    kind, first = distinct_rows(both)
    return eta[np.minimum(first[kind[len(free) :]], len(free) - 1)]
