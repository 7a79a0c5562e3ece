"""Priors as PyMC variables."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, log

from bayescr._typing import Array
from bayescr.design.centring import CENTRED, STATIONARY
from bayescr.design.priors.distributions import Distribution, RealPrior

type Tensor = pt.TensorVariable


def dimension(name: str, labels: Sequence[object]) -> str:
    """Add a coordinate. PyMC puts the open model's prefix only on the names of variables."""
    graph = pm.modelcontext(None)
    graph.add_coord(graph.name_for(name), labels)
    return str(graph.name_for(name))


def _arguments(prior: Distribution) -> dict[str, float]:
    """Return a prior's arguments, but for infinite bounds."""
    return {key: value for key, value in prior.arguments.items() if np.isfinite(value)}


def variable(name: str, prior: Distribution, start: Array | None = None, **options: str) -> Tensor:
    """Add a variable with this prior to the open model, perhaps with a starting value."""
    if isinstance(prior, RealPrior):  # The variable is the real value, and not its predictor.
        real_start = None if start is None else prior.link.inverse(start)
        return prior.link.symbolic().forward(variable(name, prior.of_value, real_start, **options))
    if prior.name == "Partial":
        return 2 * pm.Beta(name, prior.arguments["shape"], prior.arguments["shape"]) - 1
    kind = getattr(pm, prior.name)
    if start is None:
        return kind(name, **_arguments(prior), **options)
    # An initval would do the same, but PyMC cannot copy a model that has one.
    bounds = [bound if np.isfinite(bound) else None for bound in prior.support]
    return pm.CustomDist(
        name,
        *_arguments(prior).values(),
        dist=lambda *given: kind.dist(
            **dict(zip(_arguments(prior), given[:-1], strict=True)), size=given[-1]
        ),
        support_point=lambda *_: pt.as_tensor(start),
        default_transform=None if bounds == [None, None] else Interval(*bounds),
        class_name=prior.name,
        **options,
    )


def centred(
    name: str, prior: Distribution, start: Array | None, shift: Tensor, dims: str
) -> Tensor:
    """Add a prior that has no bounds, by way of a free variable that is its value plus a shift."""
    kind = getattr(pm, prior.name)
    arguments = _arguments(prior)
    shifted = prior.family.location
    location = arguments.pop(shifted) + shift
    if start is None:
        free = kind(name + CENTRED, **{shifted: location}, **arguments, dims=dims)
    else:
        free = pm.CustomDist(
            name + CENTRED,
            location,
            dist=lambda at, size: kind.dist(**{shifted: at}, **arguments, size=size),
            support_point=lambda rv, size, at: start + at - prior.arguments[shifted],
            class_name=prior.name,
            dims=dims,
        )
    return pm.Deterministic(name, free - shift, dims=dims)


def sigma(name: str, prior: Distribution, factor: Tensor | None) -> Tensor:
    """Add the prior of an sd. With a `factor`, the free variable is the sd times that."""
    if prior.is_fixed:
        return pm.Deterministic(name, pt.as_tensor(np.float64(prior.support[0])))
    if prior.name == "PrecisionGamma":
        own = name.removesuffix("sigma") + "precision"
        alpha, beta = prior.arguments.values()
        if factor is None:
            precision = pm.Gamma(own, alpha, beta)
        else:
            free = pm.Gamma(own + STATIONARY, alpha, beta * factor**2)
            precision = pm.Deterministic(own, free * factor**2)
        return pm.Deterministic(name, precision**-0.5)
    if factor is None:
        return variable(name, prior)
    kind = getattr(pm, prior.name)
    free = pm.CustomDist(
        name + STATIONARY,
        factor,
        dist=lambda factor, size: kind.dist(**_arguments(prior), size=size) * factor,
        default_transform=log,
        class_name=f"Scaled{prior.name}",
    )
    return pm.Deterministic(name, free / factor)
