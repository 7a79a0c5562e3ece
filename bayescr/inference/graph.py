"""Build a model in PyMC, around the same kernel that `fit` uses."""

import itertools
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from bayescr._typing import Array
from bayescr.data.base import row_names
from bayescr.design.accrual import Accrual
from bayescr.design.design import Design, Rows
from bayescr.design.distributions import Distribution
from bayescr.design.groups import PlacedTerm
from bayescr.design.parameter import NAMED_ROWS
from bayescr.design.priors import CoefficientPrior
from bayescr.design.random import durbin_levinson
from bayescr.design.timing import Timing
from bayescr.errors import ModelError, quoted
from bayescr.inference.given import checked_reals, linear_predictor
from bayescr.likelihoods.op import symbolic_log_likelihood
from bayescr.likelihoods.program import Program
from bayescr.likelihoods.reals import Shares
from bayescr.problem import Problem

type Tensor = pt.TensorVariable

_INVERSE_LINKS = {
    "logit": pt.sigmoid,
    "probit": pm.math.invprobit,
    "cloglog": lambda eta: -pt.expm1(-pt.exp(eta)),
    "log": pt.exp,
}
# From the link scale to the log of the probability, and back.
_LOG_LINKS = {
    "logit": (lambda eta: -pt.softplus(-eta), lambda log: log - pt.log1mexp(log)),
    "probit": (lambda eta: pm.logcdf(pm.Normal.dist(), eta), pt.ndtri_exp),
    "cloglog": (lambda eta: pt.log1mexp(-pt.exp(eta)), lambda log: pt.log(-pt.log1mexp(log))),
    "log": (pt.as_tensor, pt.as_tensor),
}


def build_graph(problem: Problem) -> pm.Model:
    """Return the PyMC model."""
    with pm.Model() as graph:
        _add(problem, {})
    return graph


def observe(problem: Problem, name: str, given: Mapping[str, object]) -> dict[str, Tensor]:
    """Add a model to the open one, under a prefix, with some real values given."""
    graph = pm.Model.get_context(error_if_none=False)
    if graph is None:
        raise ModelError("observe adds to a PyMC model. Call it inside 'with pm.Model():'.")
    if not (isinstance(name, str) and name.isidentifier()):
        raise ModelError(
            f"observe: {quoted(name)} cannot be a prefix. Give a word, such as 'adults'."
        )
    if graph.name_for(f"{name}::likelihood") in graph.named_vars:
        raise ModelError(
            f"observe: {name!r} is in this model already. Give each data set its own name."
        )
    reals = {key: checked_reals(problem, key, value) for key, value in given.items()}
    predictors = {key: linear_predictor(problem, key, real) for key, real in reals.items()}
    with pm.Model(name):
        return _add(problem, predictors) | reals


def _dimension(name: str, labels: Sequence[object]) -> str:
    """Add a coordinate. PyMC puts the open model's prefix only on the names of variables."""
    graph = pm.modelcontext(None)
    graph.add_coord(graph.name_for(name), labels)
    return str(graph.name_for(name))


def _add(problem: Problem, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Add the priors and the likelihood; return the real values of the parameters not `given`."""
    design, program = problem.design, problem.program
    # PyMC's own starting point is used unless the likelihood is zero around it.
    start = design.unloaded(problem.start) if program.constrained else None
    coef, betas, slopes = pt.zeros(design.size), dict[str, Tensor](), dict[str, Tensor]()
    for name, prior in design.priors.items():
        if name not in given:
            at = design.fixed[name]
            own = None if start is None else start[at]
            base = _log_survival(prior.accrual, betas, given) if prior.accrual else None
            betas[name], slope = _coefficients(name, design.labels[at], prior, own, base)
            slopes |= dict.fromkeys(prior.timing.terms if prior.timing else (), slope)
            coef = coef[at].set(betas[name])
    unused = {term.name for name in given for term in design.parameters[name].random}
    sigmas, effects = _random_terms(design, unused, slopes)
    for name, sigma in sigmas.items():
        placed = design.terms[name]
        coef = (
            coef[placed.effects].set(effects[name])
            if placed.term.size
            else coef[placed.sigma].set(sigma)
        )

    def predictor(name: str, rows: Rows) -> Tensor:
        eta = pt.dot(rows.matrix, betas[name]) if rows.matrix.size else pt.zeros(len(rows.frame))
        for term, (index, weight) in rows.levels.items():
            own = effects[term]
            eta += (
                pt.dot(weight, own)
                if weight.ndim == 2
                else own[np.maximum(index, 0)] * weight * (index >= 0)
            )
        return eta

    found = {}
    for name, parameter in (pair for pair in design.parameters.items() if pair[0] not in given):
        reals = problem.reals(name)
        if shares := reals.shares:
            real = _shares(shares, [predictor(*source) for source in shares.sources.items()])
        else:
            real = _INVERSE_LINKS[parameter.link.name](predictor(name, design.rows(name)))
        if not np.isnan(reals.fixed).all():
            real = pt.where(np.isnan(reals.fixed), real, np.nan_to_num(reals.fixed))
        rows = row_names(reals.frame) if len(reals.frame) <= NAMED_ROWS else reals.frame.index
        found[name] = pm.Deterministic(name, real, dims=_dimension(f"{name}_row", rows))
    if given:
        program = Program(design, program.circuits, program.counts, given=list(given))
    total = symbolic_log_likelihood(program, pt.concatenate([coef, *given.values()]))
    # A given value that is no probability makes its predictor NaN.
    for eta in given.values():
        total = pt.where(pt.isnan(eta).any(), -np.inf, total)
    pm.Potential("likelihood", total)
    return found


def _shares(shares: Shares, predictors: list[Tensor]) -> Tensor:
    weight = pt.exp(pt.concatenate(predictors)) * np.isnan(shares.fixed)
    total = pt.ones(len(shares.spare))[shares.group].inc(weight)
    return pt.where(shares.own < 0, 1, weight[shares.own]) * (shares.spare / total)[shares.of]


def _variable(name: str, prior: Distribution, start: Array | None = None, **options: str) -> Tensor:
    if prior.name == "PrecisionGamma":
        precision = pm.Gamma(name.removesuffix("sigma") + "precision", **prior.arguments)
        return pm.Deterministic(name, precision**-0.5)
    if prior.name == "Partial":
        return 2 * pm.Beta(name, prior.arguments["shape"], prior.arguments["shape"]) - 1
    kind = getattr(pm, prior.name)
    finite = {key: value for key, value in prior.arguments.items() if np.isfinite(value)}
    if start is None:
        return kind(name, **finite, **options)
    # An initval would do the same, but PyMC cannot copy a model that has one.
    bounds = [bound if np.isfinite(bound) else None for bound in prior.support]
    return pm.CustomDist(
        name,
        dist=lambda size: kind.dist(**finite, size=size),
        support_point=lambda rv, size: pt.as_tensor(start),
        default_transform=None if bounds == [None, None] else Interval(*bounds),
        **options,
    )


def _coefficients(
    name: str, labels: list[str], prior: CoefficientPrior, start: Array | None, base: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Return the coefficients, and the factor that takes random effects to a unit of time."""
    if not labels:
        return pt.zeros(0), 1.0
    dims = _dimension(f"{name}_coef", labels)
    if not (free := prior.free_variables(name)):
        return _variable(f"{name}_beta", prior.distributions[0], start, dims=dims), 1.0
    parts = []
    for raw, run in free.items():
        dim = _dimension(f"{raw}_coef", [labels[i] for i in run])
        own = None if start is None else start[run]
        parts.append(_variable(raw, prior.distributions[run[0]], own, dims=dim))
    beta, slope = prior.offset + pt.dot(prior.loading, pt.concatenate(parts)), 1.0
    if prior.timing:
        beta, slope = _per_unit(prior.timing, beta)
    if (accrual := prior.accrual) and base is not None:
        odds = pt.dot(accrual.gauge, beta) - accrual.interval * base
        growth = pt.softplus(odds) / accrual.interval
        beta = pt.dot(accrual.spread, base + growth + pt.log1mexp(-growth))
    return pm.Deterministic(f"{name}_beta", beta, dims=dims), slope


def _log_survival(
    accrual: Accrual, betas: Mapping[str, Tensor], given: Mapping[str, Tensor]
) -> Tensor:
    """Return the log of the survival to which each class of a rate is added."""
    base, rows = accrual.base, accrual.rows
    if not base.labels:
        return pt.as_tensor(accrual.known)
    eta = given[base.name][rows] if base.name in given else base.matrix[rows] @ betas[base.name]
    free = _LOG_LINKS[base.link.name][0](eta)
    return pt.where(np.isnan(accrual.known), free, np.nan_to_num(accrual.known))


def _per_unit(timing: Timing, beta: Tensor) -> tuple[Tensor, Tensor]:
    """Do what `Timing.per_unit` does, symbolically."""
    to_log, from_log = _LOG_LINKS[timing.link.name]
    mean, levels = pt.dot(timing.mean, beta), pt.dot(timing.gauge, beta)
    slope = pt.grad(from_log(to_log(mean) / timing.interval), mean)
    rest = (beta - pt.dot(timing.spread, levels)) * pt.where(timing.scaled, slope, 1.0)
    moved = from_log(to_log(levels) / timing.interval) - pt.dot(timing.gauge, rest)
    return rest + pt.dot(timing.spread, moved), slope


def _random_terms(
    design: Design, unused: Collection[str], slopes: Mapping[str, Tensor]
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """Return the terms' sigmas and effects. An `unused` one is left out unless it is correlated."""
    groups = [g for g in design.groups if any(t.term.name not in unused for t in g.terms)]
    wanted = {*(t.term.name for g in groups for t in g.terms), *(set(design.terms) - set(unused))}
    sigmas, noise, effects = {}, {}, {}
    for name, placed in (pair for pair in design.terms.items() if pair[0] in wanted):
        sigmas[name] = _variable(f"{name}.sigma{'_raw' * (name in slopes)}", placed.prior.sigma)
        if name in slopes:
            sigmas[name] = pm.Deterministic(f"{name}.sigma", sigmas[name] * slopes[name])
        if placed.term.size:
            noise[name] = _process(placed)
    for group in (group for group in groups if group.labels):
        pairs = zip(group.labels, group.priors, strict=True)
        partials, labels = (_variable(f"{n}.raw", prior) for n, prior in pairs), iter(group.labels)
        z, factor = [noise[placed.term.name] for placed in group.terms], list[list[Tensor]]()
        for j, placed in enumerate(group.terms):
            row = [1.0]
            for k in itertools.islice(partials, j):
                row[-1:] = row[-1] * k, row[-1] * pt.sqrt(1 - k**2)
            for other in factor:
                pm.Deterministic(next(labels), sum(a * b for a, b in zip(other, row, strict=False)))
            factor.append(row)
            noise[placed.term.name] = sum(a * b for a, b in zip(row, z, strict=False))
    for name, standard in noise.items():
        dim = pm.modelcontext(None).name_for(f"{name}.level")
        effects[name] = pm.Deterministic(f"{name}.effect", sigmas[name] * standard, dims=dim)
    return sigmas, effects


def _process(placed: PlacedTerm) -> Tensor:
    """Return a term's effects at a sigma of 1, before any correlation."""
    term = placed.term
    pacf = [_variable(*pair) for pair in zip(term.labels("pacf"), placed.prior.pacf, strict=True)]
    noise = pm.Normal(f"{term.name}.z", dims=_dimension(f"{term.name}.level", term.level_names))
    if term.spec.kind == "rw":
        noise = pt.cumsum(noise)
    elif pacf:
        weights, spread = durbin_levinson(pacf)
        for name, rho in zip(term.labels("rho"), weights[-1], strict=True):
            pm.Deterministic(name, rho)
        # The recursion is a triangular system, which needs no scan.
        order = np.minimum(np.arange(term.size), len(pacf))
        system = np.eye(term.size) - sum(
            weight * np.eye(term.size, k=-lag - 1) * (order == j)[:, None]
            for j, row in enumerate(weights)
            for lag, weight in enumerate(row)
        )
        noise = pt.linalg.solve_triangular(system, pt.stack(spread)[order] * noise, lower=True)
    return noise
