"""Coefficients in a PyMC model: their priors, their unit of time, and the order of classes."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt

from bayescr._typing import Array
from bayescr.design.centring import Centring
from bayescr.design.design import Design
from bayescr.design.priors.recruitment import RecruitmentConversion
from bayescr.design.priors.time_unit import TimeUnitConversion
from bayescr.inference.pymc_model.random_effects import Term
from bayescr.inference.pymc_model.variables import Tensor, centred, dimension, variable
from bayescr.protocol.ordering import Ordering


def independent_variables(
    design: Design,
    name: str,
    free: Mapping[str, list[int]],
    start: Array | None,
    terms: Mapping[str, Term],
) -> Tensor:
    """Add a parameter's `free` variables, with any starting values, and return them as its u."""
    prior = design.priors[name]
    labels = design.labels[design.fixed[name]]
    if not labels:
        return pt.zeros(0)
    centring = Centring.of(design, name)
    mean_effect = sum(terms[term].sigma * pt.mean(terms[term].noise) for term in centring.terms)
    parts = []
    for free_name, run in free.items():
        distribution = prior.distributions[run[0]]
        if distribution.is_fixed:
            parts.append(pt.as_tensor(np.full(len(run), distribution.support[0])))
            continue
        dims = dimension(f"{free_name.removesuffix('_beta')}_coef", [labels[i] for i in run])
        own = None if start is None else start[run]
        direction = centring.direction[run]
        if direction.any():
            parts.append(centred(free_name, distribution, own, direction * mean_effect, dims))
        else:
            parts.append(variable(free_name, distribution, own, dims=dims))
    if len(parts) == 1:
        return parts[0]
    order = np.concatenate(list(free.values()))
    u = pt.concatenate(parts)
    return u if (np.diff(order) > 0).all() else u[np.argsort(order)]


def with_sticks_broken(design: Design, u: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Do what `Sticks.logits` does, symbolically, to the u of each parameter."""
    if not design.sticks.rows:
        return dict(u)
    whole = pt.zeros(design.n_fixed)
    for name, own in u.items():
        whole = whole[design.fixed[name]].set(own)
    earlier, later = design.sticks.later
    whole = whole[earlier].inc(pt.softplus(whole[later]))
    in_sticks = {name for name, at in design.fixed.items() if np.isin(np.r_[at], earlier).any()}
    return {
        name: whole[design.fixed[name]] if name in in_sticks else own for name, own in u.items()
    }


def coefficients(
    design: Design, name: str, u: Tensor, log_phi: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Return a parameter's coefficients, and the factor that takes its effects to a unit of time.

    `log_phi` is the log survival that a recruitment is added to.
    """
    prior = design.priors[name]
    beta = prior.offset + pt.dot(prior.loading, u)
    slope = 1.0
    if prior.time_unit:
        beta, slope = _per_unit(prior.time_unit, beta)
    if prior.recruitment and log_phi is not None:
        beta = _recruitment_per_unit(prior.recruitment, beta, log_phi)
    return beta, slope


def log_survival(
    conversion: RecruitmentConversion, betas: Mapping[str, Tensor], given: Mapping[str, Tensor]
) -> Tensor:
    """Return the log of the survival to which each class of a rate is added."""
    survival, rows = conversion.survival, conversion.survival_rows
    fixed = conversion.fixed_log_survival
    if not survival.labels:
        return pt.as_tensor(fixed)
    if survival.name in given:
        eta = given[survival.name][rows]
    else:
        eta = survival.matrix[rows] @ betas[survival.name]
    return pt.where(np.isnan(fixed), survival.link.symbolic().to_log(eta), np.nan_to_num(fixed))


def _recruitment_per_unit(
    conversion: RecruitmentConversion, beta: Tensor, log_phi: Tensor
) -> Tensor:
    """Do what `RecruitmentConversion.per_unit` does, symbolically."""
    log_ratio = pt.dot(conversion.rows, beta) - conversion.interval * log_phi
    growth = pt.softplus(log_ratio) / conversion.interval
    return pt.dot(conversion.inverse, log_phi + growth + pt.log1mexp(-growth))


def _per_unit(conversion: TimeUnitConversion, beta: Tensor) -> tuple[Tensor, Tensor]:
    """Do what `TimeUnitConversion.per_unit` does, symbolically."""
    link = conversion.link.symbolic()

    def power(eta: Tensor) -> Tensor:
        return link.from_log(link.to_log(eta) / conversion.interval)

    mean = pt.dot(conversion.mean_row, beta)
    slope = pt.grad(power(mean), mean)
    predictors = pt.dot(conversion.rows, beta)
    rest = beta - pt.dot(conversion.inverse, predictors)
    rest *= pt.where(conversion.scaled, slope, 1.0)
    lacking = power(predictors) - pt.dot(conversion.rows, rest)
    return rest + pt.dot(conversion.inverse, lacking), slope


def in_order(ordering: Ordering, fixed: Tensor) -> Tensor:
    """Do what an `Ordering` does, symbolically: sort the classes by swapping neighbours."""
    swaps, key = ordering.swaps, ordering.key
    for last in range(len(swaps), 0, -1):
        for k in range(last):
            too_high = pt.dot(key[k] - key[k + 1], fixed) > 0
            fixed = pt.where(too_high, pt.dot(swaps[k], fixed), fixed)
    return fixed
