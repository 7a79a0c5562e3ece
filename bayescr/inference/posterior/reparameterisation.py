"""Choose coordinates in which the posterior is close to a standard normal.

They come from a normal approximation at a mode, y ~ Normal(mode, root root'), and change only how
fast NUTS mixes, never its target. `bayescr.inference.transforms` defines x, y and u.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayescr._typing import Array
from bayescr.design.priors.density_kernel import LOWER, UPPER, B
from bayescr.design.random_groups import PlacedTerm
from bayescr.inference.optimisation.optimise import in_basis, maximise
from bayescr.inference.posterior.density import (
    Coordinates,
    Density,
    EffectLikelihood,
    distributions,
)
from bayescr.inference.posterior.modes import Mode, find_modes
from bayescr.inference.posterior.ridges import find_ridges
from bayescr.inference.transforms.intercept_scale_kernel import Intercept
from bayescr.problem import Problem

# Beyond this many coefficients and effects, a dense matrix costs more than it saves.
_MAX_DENSE = 300
# The rounds of EM that choose each sigma.
_EM_ROUNDS = 4
# A Hessian is cheap if the number of coordinates times the likelihood's size is at most this.
_CHEAP_HESSIAN = 100_000
# Below this `non_normality`, tracing a ridge costs more than it saves.
_CURVED = 2


class _Normal(NamedTuple):
    """A normal approximation. The covariance of its leading coordinates is ``root @ root.T``."""

    mode: Array
    root: Array


def starting_prior_values(problem: Problem) -> Array:
    """Return valid values for each independent prior: the model's start, and modest variation."""
    design = problem.design
    u = np.pad(design.independent_in_support(problem.start), (0, design.size - design.n_fixed))
    priors = distributions(design)
    for placed in design.terms.values():
        for i in range(placed.sigma, placed.pacf.stop):
            low, high = priors[i].support
            is_sigma = i == placed.sigma
            unit = 1 / placed.term.spread if is_sigma else 1
            margin = min((high - low) / 4, 0.1 * unit)
            u[i] = np.clip(0.5 * unit if is_sigma else 0.0, low + margin, high - margin)
    return u


def preconditioned_density(
    problem: Problem, progressbar: bool = False
) -> tuple[Density, list[Mode]]:
    """Return the density in well-scaled coordinates, with its bulk near 0.

    Also return its modes, if it is of a kind that often has several.
    """
    design = problem.design
    plain = Density(design, problem.likelihood, small_sigmas=True)
    u = starting_prior_values(problem)
    y, slope = plain.unconstrain(u)
    basis = _search_basis(plain, slope)
    if basis.shape[1] == 0 or not np.isfinite(plain(y)[0]):
        return plain.precondition(Coordinates(y)), []
    modes = []
    if problem.likelihood.multimodal and design.n_fixed:
        modes = find_modes(problem, plain, y, basis, progressbar)
    normal = _approximate(plain, modes[0].y if modes else y, basis)
    if basis.shape[1] == design.size and len(modes) < 2:
        return _along_ridges(plain, normal, basis), modes
    return _with_standardised_effects(plain, u, normal, basis), modes


def non_normality(density: Density) -> float:
    """Return the sd of the log ratio of a conditioned density to the standard normal."""
    points = np.random.default_rng(0).standard_normal((20, density.size))
    log_ratios = np.array([density(x)[0] + x @ x / 2 for x in points])
    return float(log_ratios.std()) if np.isfinite(log_ratios).all() else np.inf


def per_hundred(distance: float, size: int) -> float:
    """Share a `non_normality` out, since very many coordinates that each bend a little add up."""
    return distance / max(1, size / 100)


def _search_basis(plain: Density, slope: Array) -> Array:
    """Return the directions in y that are approximated. Each moves its predictors by about 1."""
    design = plain.design
    n = design.n_coefficients if design.n_coefficients <= _MAX_DENSE else design.n_fixed
    # Without sampled effects, the scales of any that are integrated out have a mode too.
    if not any(placed.term.size for placed in design.terms.values()) and n == design.n_coefficients:
        n = design.size
    basis = np.eye(design.size, n)
    for name, parameter in design.parameters.items():
        at = design.fixed[name]
        scale = np.where(np.abs(slope[at]) < 0.1, 1, slope[at])
        step = design.step(name) if parameter.link.signed else 1
        in_u = np.linalg.solve(design.priors[name].loading, step * parameter.basis.orthonormal)
        basis[at, at] = in_u / scale[:, None]
    return basis


def _approximate(density: Density, start: Array, basis: Array) -> _Normal:
    """Return the normal approximation at the mode within the span of `basis`."""
    n = basis.shape[1]
    # Where a Hessian is cheap, Newton's method alone is quickest.
    costly = n * density.likelihood.cost > _CHEAP_HESSIAN
    objective = in_basis(density, start, basis)
    peak = maximise(objective, np.zeros(n), 0.05, 30, far=costly)
    if not (costly or peak.shortfall < 0.05):
        peak = maximise(objective, peak.x, 0.05, 30)
    curvatures, axes = np.linalg.eigh(peak.information)
    root = basis[:n] @ ((axes / np.sqrt(np.maximum(np.abs(curvatures), 0.01))) @ axes.T)
    if n > _MAX_DENSE:  # A triangle with the same covariance halves the work of each step.
        root = np.linalg.qr(root.T, mode="r").T
    return _Normal(start + basis @ peak.x, root)


def _along_ridges(plain: Density, normal: _Normal, basis: Array) -> Density:
    """Bend the coordinates along any ridges, if that makes the density more nearly normal."""
    straight = plain.precondition(Coordinates(normal.mode, normal.root))
    before = non_normality(straight)
    if per_hundred(before, plain.size) < _CURVED:
        return straight
    ridges = find_ridges(plain, normal.mode, normal.root, basis)
    if not ridges:
        return straight
    unscaled = plain.precondition(Coordinates(normal.mode, ridges=ridges))
    step, root = _approximate(unscaled, np.zeros(plain.size), basis)
    bent = plain.precondition(Coordinates(normal.mode + step, root, ridges=ridges))
    return bent if non_normality(bent) < before / 2 else straight


def _with_standardised_effects(plain: Density, u: Array, normal: _Normal, basis: Array) -> Density:
    """Standardise the random terms that the approximation covers, but for animals' own effects."""
    design = plain.design
    terms = [
        placed
        for placed in design.terms.values()
        if placed.effects.start < placed.effects.stop <= basis.shape[1]
        and placed.term.spec.variables != ("id",)
    ]
    if not terms:
        return plain.precondition(Coordinates(normal.mode, normal.root))
    normal = _fit_sigmas(plain, terms, u, normal, basis)
    values = plain.prior_scale(normal.mode)
    centre = normal.mode.copy()
    likelihoods, intercepts = {}, {}
    for name, parameter in design.parameters.items():
        own = [placed for placed in terms if placed.term in parameter.random]
        for placed in own:
            # The terms on a parameter's first grouping trade off against its fixed coefficients.
            spec = placed.term.spec
            first = next((other for other in own if not other.term.spec.smooth), placed).term.spec
            coupled = first.variables == spec.variables and first.kind == spec.kind
            likelihoods[placed.term.name] = _effect_likelihood(plain, name, placed, normal, coupled)
            centre[placed.effects] = 0
            intercept = _intercept(plain, name, placed, values, normal.root) if coupled else None
            if intercept:
                intercepts[placed.term.name] = intercept
    unscaled = Coordinates(centre, effect_likelihoods=likelihoods, intercepts=intercepts)
    step, root = _approximate(plain.precondition(unscaled), np.zeros(design.size), basis)
    return plain.precondition(Coordinates(centre + step, root, likelihoods, intercepts))


def _fit_sigmas(
    plain: Density, terms: list[PlacedTerm], u: Array, normal: _Normal, basis: Array
) -> _Normal:
    """Return the approximation after a few EM steps, which bring each sigma near its estimate."""
    n = basis.shape[1]
    u = u.copy()
    for _ in range(_EM_ROUNDS):
        y = normal.mode.copy()
        for placed in terms:
            at = placed.effects
            low, high = placed.prior.sigma.support
            # The root mean square of the noise, which is 1 where sigma is right.
            ratio = np.sqrt(np.mean(y[at] ** 2 + (normal.root[at] ** 2).sum(axis=1)))
            if low < u[placed.sigma] * ratio < high:
                u[placed.sigma] *= ratio
                y[at] /= ratio
        y[n:] = plain.unconstrain(u)[0][n:]
        normal = _approximate(plain, y, basis)
    return normal


def _unbounded(plain: Density, name: str) -> bool:
    """Say whether none of a parameter's coefficients has a prior with a bound."""
    return not np.isfinite(plain.priors[plain.design.fixed[name], [LOWER, UPPER]]).any()


def _effect_likelihood(
    plain: Density, name: str, placed: PlacedTerm, normal: _Normal, coupled: bool
) -> EffectLikelihood:
    """Approximate the likelihood of each of a term's effects, given the coefficients of `name`.

    The effects e = A z come from standardised effects z, here called noise, whose prior is N(0, I).
    If the normal approximation gives z the covariance S when the coefficients are held, the data's
    information about e is

        inv(A)' (inv(S) - I) inv(A).

    A diagonal precision stands in for that, and a shift keeps the mode where it was.
    """
    design, term = plain.design, placed.term
    y, root = normal
    values = plain.prior_scale(y)
    at, own = placed.effects, design.fixed[name]
    sigma, identity = values[placed.sigma], np.eye(term.size)

    # Take the prior's precision out of the noise's conditional posterior, which leaves the data's.
    own_root = root[own] / np.linalg.norm(root[own], axis=1, keepdims=True)
    conditional_root = root[at] @ linalg.null_space(own_root)
    noise_information = np.linalg.pinv(conditional_root @ conditional_root.T) - identity
    pacf = np.tile(values[placed.pacf], (term.size, 1))
    to_noise = linalg.inv(term.effects(np.full(term.size, sigma), pacf, identity).T)
    information = to_noise.T @ noise_information @ to_noise
    # Keep the diagonal that gives the same marginal variances under independent priors.
    marginal_precision = 1 / np.diag(np.linalg.pinv(information + identity / sigma**2))
    precision = np.maximum(np.abs(marginal_precision) - 1 / sigma**2, 0)

    # An effect falls by as much as the coefficients raise the mean predictor of its rows.
    coupling = np.zeros((term.size, own.stop - own.start))
    if coupled and _unbounded(plain, name):
        columns = term.columns
        squares = (columns**2).sum(axis=0)
        weight = precision / np.where(squares > 0, squares, 1)
        row_sums = columns.T @ design.parameters[name].matrix
        coupling = row_sums * weight[:, None] @ design.priors[name].loading
    shift = precision * values[at] + to_noise.T @ y[at] + coupling @ y[own]
    return EffectLikelihood(precision, shift, coupling, own.start)


def _intercept(
    plain: Density, name: str, placed: PlacedTerm, values: Array, root: Array
) -> Intercept | None:
    """Describe the level or slope around which a term varies, if its priors let it move freely."""
    design, term = plain.design, placed.term
    if term.spec.kind == "rw" or term.spec.smooth or not _unbounded(plain, name):
        return None
    parameter = design.parameters[name]
    matrix = parameter.encoder.matrix
    # The direction raises that level by 1, and the contrast reads it off the coefficients.
    if term.plain:
        direction_in_coefs, contrast_in_coefs = parameter.basis.constant, matrix.mean(axis=0)
    else:  # A random slope varies around the coefficient of the same column.
        contrast_in_coefs = (matrix == term.weight[parameter.free, None]).all(axis=0).astype(float)
        direction_in_coefs = contrast_in_coefs if contrast_in_coefs.any() else None
    if direction_in_coefs is None:
        return None
    at, loading = design.fixed[name], design.priors[name].loading
    contrast, direction = np.zeros((2, design.n_fixed))
    contrast[at] = contrast_in_coefs @ loading
    direction[at] = np.linalg.solve(loading, direction_in_coefs)
    effects_variance = values[placed.sigma] ** 2 / term.size
    total_variance = np.sum((contrast @ root[: design.n_fixed]) ** 2)
    data_variance = max(total_variance - effects_variance, 0.01 * total_variance)
    prior_precision = 1 / np.sum((contrast[at] * plain.priors[at, B]) ** 2)
    return Intercept(
        contrast=contrast,
        direction=direction,
        data_variance=data_variance,
        prior_precision=prior_precision,
        typical_variance=1 / (1 / (data_variance + effects_variance) + prior_precision),
    )
