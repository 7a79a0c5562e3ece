"""Label a model's vectors of values as ArviZ's groups, with the names of its PyMC model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayescr._typing import Array, Labelled
from bayescr.data.base import row_names
from bayescr.design.centring import CENTRED, STATIONARY, Centring, by_own_sd
from bayescr.design.design import Design
from bayescr.design.matrices.random_effects import durbin_levinson
from bayescr.design.parameter import NAMED_ROWS
from bayescr.design.priors.distributions import RealPrior
from bayescr.inference.parallel.chains import Draws
from bayescr.inference.pymc_model.named_draws import predictor_name
from bayescr.problem import Problem
from bayescr.protocol.checks import Table


def dataset(variables: Labelled, chains: int, draws: Array) -> xr.Dataset:
    """Label arrays whose first axis, or first two, run over all chains' draws."""
    coords: dict[str, object] = {"chain": np.arange(chains), "draw": draws}
    arrays = {}
    for name, (values, dims) in variables.items():
        shape = (chains, len(draws), *map(len, dims.values()))
        arrays[name] = (["chain", "draw", *dims], values.reshape(shape))
        coords |= dims
    return xr.Dataset(arrays, coords)


def named_values(problem: Problem, values: Array) -> Labelled:
    """Split values (draws by size) into the variables that `Model.build` names."""
    design = problem.design
    named: dict[str, Any] = {}
    for name, at in design.fixed.items():
        if design.labels[at]:
            named[f"{name}_beta"] = values[:, at], {f"{name}_coef": design.labels[at]}
    named |= _real_values(problem, values)
    for name, placed in design.terms.items():
        term = placed.term
        if term.size:
            named[f"{name}.effect"] = values[:, placed.effects], {f"{name}.level": term.level_names}
        for label, pacf in zip(term.labels("pacf"), values[:, placed.pacf].T, strict=True):
            named[label] = pacf, {}
    for name, at in design.given.items():
        rows = {f"{name}.design_row": np.arange(at.stop - at.start)}
        named[predictor_name(name)] = values[:, at], rows
    users_labels = list(design.extension.labels) if design.extension else []
    if users_labels:
        named["extension"] = values[:, design.of_extension], {"extension_label": users_labels}
    in_vectors = {*design.labels, *users_labels}
    for label, draws in design.reported(values).items():
        if label not in in_vectors:
            named[_storable(label)] = draws, {}
    return {**named, **free_values(problem, values)}


def _real_values(problem: Problem, values: Array) -> dict[str, Any]:
    """Name the real values of each parameter that has few enough, and then of derived ones."""
    parameters = problem.design.parameters
    names = [name for name, parameter in parameters.items() if len(parameter.rows) <= NAMED_ROWS]
    names += [name for name in problem.titles if name not in parameters]
    named = {}
    for name in names:
        reals = problem.reals(name)
        if name in parameters or len(reals.frame) <= NAMED_ROWS:
            named[name] = reals(values), {f"{name}_row": row_names(reals.frame)}
    return named


def _storable(name: str) -> str:
    """Replace the slashes that a level may have, which xarray and netCDF take for paths."""
    return name.replace("/", "\N{DIVISION SLASH}")


def free_values(problem: Problem, values: Array) -> Labelled:
    """Return the other free variables of `Model.build`, without which PyMC would use the prior."""
    design = problem.design
    # The values on the scales on which their priors are independent.
    independent = design.independent(values)
    sigmas = {name: independent[:, x.sigma - design.size] for name, x in design.terms.items()}
    sigma_names = {name: f"{name}.sigma" for name in design.terms}
    named: dict[str, Any] = {}
    for name, prior in design.priors.items():
        named |= _free_coefficients(problem, name, values, independent, sigmas)
        if prior.time_unit:
            for term in prior.time_unit.terms:
                sigma_names[term] = f"{term}.sigma_raw"
                named[sigma_names[term]] = sigmas[term], {}
    for name in design.terms:
        named |= _free_of_term(design, name, values, sigmas[name], sigma_names[name])
    for group in design.groups:
        for label, partial in zip(group.labels, values[:, group.partials].T, strict=True):
            named[f"{label}.raw"] = (partial + 1) / 2, {}
    return named


def _free_coefficients(
    problem: Problem, name: str, values: Array, independent: Array, sigmas: dict[str, Array]
) -> dict[str, Any]:
    """Return the free variables behind one parameter's coefficients, if they are not the same."""
    design = problem.design
    coefficients = independent[:, design.fixed[name]]
    labels = design.labels[design.fixed[name]]
    centring = Centring.of(design, name)
    mean_effect = np.zeros(len(values))
    for term in centring.terms:
        placed = design.terms[term]
        mean = values[:, placed.effects].mean(axis=1)
        mean_effect += mean * sigmas[term] / values[:, placed.sigma]
    named = {}
    for variable, columns in problem.free_variables(name).items():
        dims = {f"{variable.removesuffix('_beta')}_coef": [labels[i] for i in columns]}
        prior = design.priors[name].distributions[columns[0]]
        if isinstance(prior, RealPrior):
            named[variable] = prior.link.inverse(coefficients[:, columns]), dims
        elif variable != f"{name}_beta" and not prior.is_fixed:
            named[variable] = coefficients[:, columns], dims
        if centring.direction[columns].any():
            shift = np.outer(mean_effect, centring.direction[columns])
            named[variable + CENTRED] = coefficients[:, columns] + shift, dims
    return named


def _free_of_term(
    design: Design, name: str, values: Array, sigma: Array, sigma_name: str
) -> dict[str, Any]:
    """Return the free variables of one random term, given its sigma on the scale of its prior."""
    placed = design.terms[name]
    named: dict[str, Any] = {}
    variable = sigma_name
    power = 1
    if placed.prior.sigma.name == "PrecisionGamma":
        variable = f"{name}.precision"
        power = -2
        named[variable] = sigma**power, {}
    if by_own_sd(placed):
        relative_sd = durbin_levinson(list(values[:, placed.pacf].T))[1][0]
        named[variable + STATIONARY] = (sigma * relative_sd) ** power, {}
    if placed.term.size:
        levels = {f"{name}.level": placed.term.level_names}
        named[f"{name}.z"] = _StandardisedEffects(design, name, values), levels
    return named


def with_free_values(problem: Problem, posterior: xr.Dataset, values: Array) -> xr.Dataset:
    """Add any of the `free_values` that a saved posterior lacks."""
    absent = {n: v for n, v in free_values(problem, values).items() if n not in posterior}
    added = dataset(absent, posterior.sizes["chain"], posterior["draw"].values)
    return posterior.merge(added, join="exact", compat="override")


class _StandardisedEffects(BackendArray):
    """A term's standardised effects. Many are computed when read, or they would double a fit."""

    def __init__(self, design: Design, name: str, values: Array) -> None:
        self._design = design
        self._name = name
        self._values = values
        self.shape: tuple[int, ...] = len(values), design.terms[name].term.size
        self.dtype = values.dtype

    def __reduce__(self) -> tuple[Any, tuple[Any]]:
        return indexing.as_indexable, (self._read(()),)  # A design cannot be copied.

    def reshape(self, shape: tuple[int, ...]) -> Any:
        self.shape = shape
        return indexing.LazilyIndexedArray(self) if shape[-1] > NAMED_ROWS else self._read(())

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        return self._design.noise(self._name, self._values).reshape(self.shape)[key]

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


def posterior_tree(problem: Problem, sampled: Draws, counted: Labelled) -> xr.DataTree:
    """Label a sampler's output as ArviZ's groups."""
    chains, draws, size = sampled.values.shape
    values = sampled.values.reshape(-1, size)
    numbered = np.arange(draws)
    named = {**named_values(problem, values), **counted, **sampled.latent}
    groups = {"posterior": dataset(named, chains, numbered), **observed_data(problem)}
    if sampled.stats:
        stats: Labelled = {name: (value, {}) for name, value in sampled.stats.items()}
        groups["sample_stats"] = dataset(stats, chains, numbered)
    return xr.DataTree.from_dict(groups)


def counts(table: Table, values: Array) -> Labelled:
    """Label counts by cell, the form in which ArviZ's plots read them."""
    return {"counts": (values, {"cell": pd.Index(table.names, dtype=object)})}


def observed_data(problem: Problem) -> dict[str, xr.Dataset]:
    """Return the counts of the usual check as a group, if they are known."""
    if not problem.likelihood.has_observations:
        return {}
    table = next(iter(problem.likelihood.checks.values()))
    observed, coords = counts(table, table.cells["observed"].to_numpy())["counts"]
    return {"observed_data": xr.Dataset({"counts": ("cell", observed)}, coords)}
