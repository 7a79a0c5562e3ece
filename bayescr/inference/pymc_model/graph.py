"""Build a model in PyMC, around the same kernel that `fit` uses."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.data.base import row_names
from bayescr.design.design import Rows
from bayescr.design.parameter import NAMED_ROWS
from bayescr.errors import ModelError, quoted
from bayescr.inference.pymc_model.coefficients import (
    coefficients,
    in_order,
    independent_variables,
    log_survival,
    with_sticks_broken,
)
from bayescr.inference.pymc_model.named_draws import (
    CHECKSUM,
    TOTAL,
    predictor_name,
    priors_checksum,
)
from bayescr.inference.pymc_model.random_effects import Term, random_terms
from bayescr.inference.pymc_model.user_tensors import check_shares, checked_reals, linear_predictor
from bayescr.inference.pymc_model.variables import Tensor, dimension
from bayescr.problem import Problem
from bayescr.protocol.quantities import Shares


def build_graph(problem: Problem) -> pm.Model:
    """Return the PyMC model."""
    with pm.Model() as graph:
        _add(problem, {})
    return graph


def observe(problem: Problem, name: str, given: Mapping[str, object]) -> dict[str, Tensor]:
    """Add a model to the open one, under a prefix, with some real values given."""
    graph = pm.Model.get_context(error_if_none=False)
    if graph is None:
        raise ModelError(
            "observe adds to a PyMC model. Call it inside 'with pm.Model():'.",
            code="no-open-pymc-model",
        )
    if not (isinstance(name, str) and name.isidentifier()):
        raise ModelError(
            f"{quoted(name)} cannot be a prefix. Give a word, such as 'adults'.",
            code="bad-argument",
            place="observe",
        )
    if graph.name_for(f"{name}::likelihood") in graph.named_vars:
        raise ModelError(
            f"{name!r} is in this model already. Give each data set its own name.",
            code="bad-argument",
            place="observe",
        )
    reals = {key: checked_reals(problem, key, value) for key, value in given.items()}
    predictors = {key: linear_predictor(problem, key, real) for key, real in reals.items()}
    for key, predictor in predictors.items():
        check_shares(problem, key, predictor)
    with pm.Model(name):
        # These let result() read the draws.
        for key, predictor in predictors.items():
            rows = range(len(problem.design.parameters[key].rows))
            dims = dimension(f"{key}.design_row", rows)
            pm.Deterministic(predictor_name(key), predictor, dims=dims)
        return _add(problem, predictors) | reals


def _add(problem: Problem, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Add the priors and the likelihood; return the real values of the parameters not `given`."""
    design = problem.design
    terms = random_terms(design, given)
    betas, slopes = _coefficients(problem, terms, given)
    coef = pt.zeros(design.size)
    effects: dict[str, Tensor] = {}
    for name, beta in betas.items():
        coef = coef[design.fixed[name]].set(beta)
    for name, term in terms.items():
        placed = design.terms[name]
        sigma = term.sigma
        if name in slopes:
            sigma = pm.Deterministic(f"{name}.sigma", sigma * slopes[name])
        if term.noise is None:
            coef = coef[placed.sigma].set(sigma)
        else:
            dims = pm.modelcontext(None).name_for(f"{name}.level")
            effects[name] = pm.Deterministic(f"{name}.effect", sigma * term.noise, dims=dims)
            coef = coef[placed.effects].set(effects[name])
    betas = _named(problem, betas, coef, given)
    names = [name for name in design.parameters if name not in given]
    reals = {name: _real_values(problem, name, betas, effects) for name in names}
    total = problem.likelihood.symbolic(coef, given)
    # A given value that is no probability makes its predictor NaN.
    for eta in given.values():
        total = pt.where(pt.isnan(eta).any(), -np.inf, total)
    pm.Deterministic(TOTAL, total)
    pm.Data(CHECKSUM, priors_checksum(problem, given))
    pm.Potential("likelihood", total)
    return reals


def _coefficients(
    problem: Problem, terms: Mapping[str, Term], given: Mapping[str, Tensor]
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """Return the coefficients by parameter, and by random term any factor for the unit of time."""
    design = problem.design
    # PyMC's own starting point is used unless the likelihood is zero around it.
    start = design.independent_in_support(problem.start) if problem.likelihood.constrained else None
    u = {}
    for name in design.priors:
        if name not in given:
            own = None if start is None else start[design.fixed[name]]
            u[name] = independent_variables(design, name, problem.free_variables(name), own, terms)
    betas = with_sticks_broken(design, u)
    slopes: dict[str, Tensor] = {}
    for name in u:
        prior = design.priors[name]
        if not prior.distributions or f"{name}_beta" in problem.free_variables(name):
            continue
        log_phi = log_survival(prior.recruitment, betas, given) if prior.recruitment else None
        betas[name], slope = coefficients(design, name, betas[name], log_phi)
        if prior.time_unit:
            slopes |= dict.fromkeys(prior.time_unit.terms, slope)
    return betas, slopes


def _named(
    problem: Problem, betas: Mapping[str, Tensor], coef: Tensor, given: Mapping[str, Tensor]
) -> dict[str, Tensor]:
    """Record the coefficients, with any interchangeable classes in order."""
    design = problem.design
    ordering = problem.ordering
    named = dict(betas)
    # Values that the user gives to the classes tell them apart.
    if ordering and not set(ordering.parameters) & set(given):
        fixed = in_order(ordering, coef[: design.n_fixed])
        named |= {name: fixed[design.fixed[name]] for name in ordering.parameters}
    for name, beta in named.items():
        labels = design.labels[design.fixed[name]]
        if labels and f"{name}_beta" not in problem.free_variables(name):
            dims = dimension(f"{name}_coef", labels)
            named[name] = pm.Deterministic(f"{name}_beta", beta, dims=dims)
    return named


def _real_values(
    problem: Problem, name: str, betas: Mapping[str, Tensor], effects: Mapping[str, Tensor]
) -> Tensor:
    """Record a parameter's real values."""

    def predictor(source: str, rows: Rows) -> Tensor:
        eta = pt.dot(rows.matrix, betas[source]) if rows.matrix.size else pt.zeros(len(rows.frame))
        for term, (index, weight) in rows.levels.items():
            if weight.ndim == 2:
                eta += pt.dot(weight, effects[term])
            else:
                eta += effects[term][np.maximum(index, 0)] * weight * (index >= 0)
        return eta

    design = problem.design
    reals = problem.reals(name)
    if shares := reals.shares:
        real = _shares(shares, [predictor(*source) for source in shares.sources.items()])
    else:
        inverse = design.parameters[name].link.symbolic().inverse
        real = inverse(predictor(name, design.rows(name)))
    if not np.isnan(reals.fixed).all():
        real = pt.where(np.isnan(reals.fixed), real, np.nan_to_num(reals.fixed))
    rows = row_names(reals.frame) if len(reals.frame) <= NAMED_ROWS else reals.frame.index
    return pm.Deterministic(name, real, dims=dimension(f"{name}_row", rows))


def _shares(shares: Shares, predictors: list[Tensor]) -> Tensor:
    """Return the cells of a multinomial logit, which share what their row's fixed cells leave."""
    weight = pt.exp(pt.concatenate(predictors)) * np.isnan(shares.fixed)
    total = pt.ones(len(shares.spare))[shares.group].inc(weight)
    return pt.where(shares.own < 0, 1, weight[shares.own]) * (shares.spare / total)[shares.of]
