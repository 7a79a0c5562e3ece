"""The problem that a model hands on: its design, its likelihoods and its recipe.

Inference, results and selection know this record and the protocol, and no model.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bayescr._display import Block
from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.design.design import Design
from bayescr.design.extension import Extension
from bayescr.design.parameter import NewData, Parameter
from bayescr.design.random_groups import PlacedTerm
from bayescr.design.rules import BuildOptions
from bayescr.design.values import Values
from bayescr.errors import ModelError, listing, unknown, warn_of
from bayescr.findings.record import Finding, open_warnings, settled
from bayescr.protocol.abundance import Abundance, AbundanceProfile, AnimalsAlive, Objective
from bayescr.protocol.likelihood import Likelihood
from bayescr.protocol.ordering import Ordering
from bayescr.protocol.parameters import Parameters, Role
from bayescr.protocol.product import Product
from bayescr.protocol.quantities import Quantities
from bayescr.protocol.space import Resolution, Space
from bayescr.protocol.states import ChangingTrait, HiddenStates

# The change in the log-likelihood below which a finer grid of effects no longer matters.
_GRID_TOLERANCE = 1e-3
_FINER_GRID_LEVELS = range(1, 6)
# On the scale of a link, a probability beyond this may have lost all its digits.
_FAR_OUT = 20


class FittedModel(Protocol):
    """The model that made a problem. Results hand it back to the user, and ask it only this."""

    problem: "Problem"

    def fit(self, draws: int, *, chains: int, seed: int | None, progressbar: bool) -> Any:
        """Sample it by itself, where it is a part of another model."""

    def mle(self, *, c_hat: float | None) -> Any:
        """Maximise it by itself, where it is a part of another model."""

    @property
    def data(self) -> Data:
        """The data that it describes."""


class Combination(Protocol):
    """The parts of a problem that is made of several models."""

    @property
    def factors(self) -> Mapping[str, Likelihood]:
        """The likelihood of each set of data by name, as a function of the whole's values."""

    @property
    def separate(self) -> Mapping[str, "Problem"]:
        """The problem of each part that can be fitted by itself."""

    @property
    def shared(self) -> Sequence[str]:
        """The parameters and random terms that parts have in common, under one name in all."""

    @property
    def is_testable(self) -> bool:
        """Whether each of the `factors` has its own maximum, against which to test the whole."""

    def parameters_of(self, name: str) -> Parameters:
        """Return the parameters, with the records of the first part that has this one."""

    def states_of(self, name: str) -> HiddenStates | None:
        """Return the hidden states of the first part that has a parameter, if that has any."""


@dataclass(frozen=True)
class Recipe:
    """What makes a model again: its registered name, its arguments, and the rules it followed."""

    kind: str
    arguments: Mapping[str, object]
    rules: int


@dataclass(frozen=True, eq=False)
class Problem:
    """A model's design and likelihoods, with what it takes to fit, describe and rebuild it.

    Attributes
    ----------
    model, recipe, options
        The model that made it, what makes that model again, and how it was built.
    rebuild : callable
        Gives the problem of the same model under other options.
    title_in_text : str
        The kind of model, as it is written within a sentence.
    citations : sequence of str
        The keys of the publications that describe the model.
    purpose : str or None
        The parameter or number with which a report leads, if that is not survival.
    design : Design
        The design matrices and priors, and the layout of the vector of values.
    parameters : Parameters
        What the parameters mean, and their real values.
    likelihoods : sequence of Likelihood
        One for each independent set of data. The first is that of the model's `data`.
    doubts : sequence of Finding
        What is doubtful in the model, before any fit.
    accept : sequence of str
        The codes of the doubts that the user has looked at.
    combination : Combination or None
        Its parts, if it is made of several models.
    """

    model: FittedModel
    recipe: Recipe
    options: BuildOptions
    rebuild: Callable[[BuildOptions], "Problem"]
    title_in_text: str
    citations: Sequence[str]
    purpose: str | None
    data: Data
    design: Design
    parameters: Parameters
    likelihoods: Sequence[Likelihood]
    doubts: Sequence[Finding]
    accept: Sequence[str]
    combination: Combination | None = None

    def __reduce__(self) -> tuple[Callable[..., "Problem"], tuple[object, ...]]:
        return self.rebuild, (self.options,)

    @property
    def title(self) -> str:
        """The kind of model, as a heading."""
        return self.title_in_text[:1].upper() + self.title_in_text[1:]

    @property
    def name(self) -> str:
        """The formulas, as in ``phi(~time) p(~1)``."""
        formulas = self.design.parameters.items()
        return " ".join(f"{name}(~{p.spec.formula.text[2:]})" for name, p in formulas)

    @property
    def findings(self) -> list[Finding]:
        """The `doubts`, with those marked that the user has accepted."""
        return settled(self.doubts, self.accept)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of all the data."""
        if len(self.likelihoods) == 1:
            return self.likelihoods[0]
        return Product(self.likelihoods)

    @property
    def abundance(self) -> Abundance | None:
        """The numbers of animals, if the model estimates them."""
        return self.likelihood.abundance

    def required_abundance(self) -> Abundance:
        """Return the `abundance`, and refuse a request if the model has none."""
        if self.abundance is None:
            raise ModelError(
                f"{self.title} does not estimate abundance. Use JollySeber, Closed, "
                "Removal, RobustDesign or Spatial.",
                code="not-offered",
            )
        return self.abundance

    def required_numbers_alive(self) -> AnimalsAlive:
        """Return the numbers with the animals that are away, and refuse if the model has none."""
        self.required_abundance()
        if self.likelihood.numbers_alive is None:
            raise ModelError(
                f"{self.title} has no temporary emigration, so N counts all its animals. Leave "
                "out away.",
                code="not-offered",
            )
        return self.likelihood.numbers_alive

    @property
    def abundance_profile(self) -> AbundanceProfile | None:
        """The means to profile those numbers, if their intervals are made that way."""
        return self.abundance.profile if self.abundance else None

    @property
    def states(self) -> HiddenStates:
        """The hidden states of the animals. A request is refused if the model has none."""
        if self.likelihood.states is None:
            raise ModelError(
                f"{self.title} does not follow animals through states. Use reals() or derive().",
                code="not-offered",
            )
        return self.likelihood.states

    def states_of(self, name: str) -> HiddenStates:
        """Return the hidden states of the animals that a parameter describes."""
        if self.combination and name in self.titles:
            return self.combination.states_of(name) or self.states
        return self.states

    def parameters_of(self, name: str) -> Parameters:
        """Return the `parameters`, with the records of the animals that one of them describes."""
        return self.combination.parameters_of(name) if self.combination else self.parameters

    def required_combination(self) -> Combination:
        """Return the `combination`, and refuse a request if the model has no parts."""
        if self.combination is None:
            raise ModelError(
                f"{self.title} is a model of one set of data, so it has no parts. Use Joint.",
                code="not-offered",
            )
        return self.combination

    def of_part(self, part: str | None) -> "Problem":
        """Return the problem with the likelihood of one part alone, or with None as it is."""
        if part is None:
            return self
        factors = self.required_combination().factors
        if part not in factors:
            raise ModelError(unknown("part", part, factors), code="unknown-name")
        return replace(self, likelihoods=[factors[part]])

    @property
    def survival_parameters(self) -> Sequence[str]:
        """The parameters on which survival depends, if the model has any."""
        return self.likelihood.states.survival_parameters if self.likelihood.states else []

    @property
    def moving_parameters(self) -> Sequence[str]:
        """The parameters that move animals between states, if the model has any."""
        if self.likelihood.states is None:
            return []
        return [name for name in self.roles if name in self.states_of(name).moving_parameters]

    @property
    def space(self) -> Space:
        """The places of the animals. A request is refused if the model has none."""
        if self.likelihood.space is None:
            raise ModelError(
                f"{self.title} does not place animals in space. Use Spatial.", code="not-offered"
            )
        return self.likelihood.space

    def on_mask(self, resolution: Resolution) -> "Problem":
        """Return a spatial problem on a mask of this buffer and spacing."""
        if resolution == self.space.resolution:
            return self
        return self.rebuild(replace(self.options, mask_resolution=resolution))

    def on_other_mask(self, resolution: Resolution | None) -> "Problem | None":
        """Return the problem on an advised mask, unless that is the same or cannot be made."""
        if resolution is None or resolution == self.space.resolution:
            return None
        try:
            return self.on_mask(resolution)
        except ModelError:  # The fit will warn of what its mask lacks.
            return None

    @property
    def own_effects(self) -> list[PlacedTerm]:
        """The random terms that have a level for each animal."""
        own = self.likelihood.own_effects
        return own.terms if own else []

    def grid_error(self, values: Array) -> float:
        """Return the error in the log-likelihood from integrating out animals' own effects."""
        own = self.likelihood.own_effects
        return own.grid_error(values) if own else 0.0

    def extended(self, extension: Extension | None) -> "Problem":
        """Return this problem as a part of a user's PyMC model, or with None as it is."""
        if extension is None:
            return self
        return self.rebuild(replace(self.options, extension=extension))

    def marginalised(self, grid_level: int | None) -> "Problem":
        """Return the model's problem with animals' own effects integrated out on a grid.

        With None for the level, it is the model's usual problem.
        """
        options = self.options
        return self.rebuild(
            BuildOptions(options.rules, grid_level, mask_resolution=options.mask_resolution)
        )

    def marginalised_on(self, grid_levels: Iterable[int]) -> Iterator["Problem"]:
        """Yield the `marginalised` problem on each grid, until one would be too large."""
        for level in grid_levels:
            try:
                marginal = self.marginalised(level)
            except ModelError:
                return
            yield marginal

    @property
    def traits(self) -> dict[str, ChangingTrait]:
        """The traits that change with time, by name."""
        return {each.trait.name: each.trait for each in self.likelihoods if each.trait}

    def missing_error(self, values: Array) -> float:
        """Estimate the error in the log-likelihood from the grid of any missing measurements."""
        design = self.design
        measured = {x.variable for x in design.imputed.values() if x.measured} | set(self.traits)
        # Given values exist only on the grid that was used.
        given = {n for name in design.given for n in design.parameters[name].spec.names}
        if not measured or measured & given:
            return 0.0
        try:
            finer = self.rebuild(replace(self.options, finer_missing_grid=True))
        except ModelError:  # The finer grid is past a limit.
            return np.nan
        changes = [_given_covariates(self, row) - _given_covariates(finer, row) for row in values]
        return float(np.abs(changes).mean())

    @property
    def labels(self) -> list[str]:
        """The labels of all the values of a maximum-likelihood fit."""
        missed = self.abundance.labels if self.abundance else []
        return self.design.value_labels + missed

    def with_extras(self, coef: Array) -> Array:
        """Append any values that only a maximum-likelihood fit has."""
        return self.abundance.with_extras(coef) if self.abundance else coef

    @property
    def full_likelihood(self) -> Objective:
        """The log-likelihood that `mle` maximises, as a function of all the `labels`."""
        if self.abundance is None:
            return self.likelihood
        return self.with_further_likelihoods(self.abundance.full_likelihood)

    def with_further_likelihoods(self, main: Objective) -> Objective:
        """Add the other likelihoods to a form of the first, which may read further values."""
        further = self.likelihoods[1:]
        if not further:
            return main
        size = self.design.size

        def total(values: Array) -> tuple[float, Array]:
            value, gradient = main(values)
            for likelihood in further:
                own_value, own_gradient = likelihood(values[:size])
                value += own_value
                gradient[:size] += own_gradient
            return value, gradient

        return total

    def log_likelihood(self, given: Values) -> float:
        """Evaluate at a user's values, refining any grid of effects until it no longer matters."""
        value = _log_likelihood(self, given)
        if not self.design.integrated:
            return value
        error = "an unknown amount"
        for finer in self.marginalised_on(_FINER_GRID_LEVELS):
            coarser = value
            value = _log_likelihood(finer, given)
            if not abs(value - coarser) > _GRID_TOLERANCE:
                return value
            error = f"as much as {abs(value - coarser):.2g}"
        terms = listing(placed.term.name for placed in self.design.integrated)
        doubt = Finding(
            f"The log-likelihood may be wrong by {error}: the effects of {terms} are integrated "
            "out on a grid that cannot be made finer. Use a smaller sigma, or fewer such terms.",
            code="grid-cannot-be-refined",
        )
        warn_of(*settled([doubt], self.accept))
        return value

    @cached_property
    def start(self) -> Array:
        """Coefficients and random effects at which the likelihood is finite."""
        attempts = max(len(role.starts) for role in self.roles.values())
        for attempt in range(attempts):
            values = self._starting_values(attempt)
            if np.isfinite(self.likelihood(values)[0]):
                return values
        raise ModelError(
            "no starting values make the data possible. Check the values in fixed.",
            code="no-starting-values",
            place=self.name,
        )

    def _starting_values(self, attempt: int) -> Array:
        """Give every parameter one of its role's starts, over its usual interval."""
        design = self.design
        values = np.zeros(design.size)
        for placed in design.integrated:
            values[placed.sigma] = design.unit_size(placed)
        values[list(design.held)] = list(design.held.values())
        if design.covariate_model:
            values[design.of_covariates] = design.covariate_model.start
        for name, parameter in design.parameters.items():
            starts = self.roles[name].starts
            log = np.log(starts[min(attempt, len(starts) - 1)]) / design.intervals[name]
            link = parameter.link
            predictor = link.mean if link.signed else link.from_log(log)
            # The free coefficients come nearest to that predictor in every row.
            is_free, basis = design.orthonormal(name)
            coefficients = values[design.fixed[name]]
            matrix = parameter.encoder.matrix
            lacking = predictor - matrix @ coefficients
            coefficients[is_free] = (
                basis @ (basis.T @ (lacking @ matrix)[is_free]) / max(len(matrix), 1)
            )
            if parameter.given:
                values[design.given[name]] = predictor
        return values

    @property
    def roles(self) -> Mapping[str, Role]:
        """The role of each parameter that has a formula."""
        return self.parameters.roles

    @property
    def titles(self) -> dict[str, str]:
        """The title of everything that has real values."""
        own = {name: role.title for name, role in self.roles.items()}
        derived = {name: rate.title for name, rate in self.parameters.derived.items()}
        return own | derived

    @cached_property
    def counted_names(self) -> list[str]:
        """The kinds of number of animals that the model estimates."""
        if self.abundance is None:
            return []
        return list(self.abundance.numbers(at_maximum=False).frame["quantity"].unique())

    def sources(self, name: str) -> list[Parameter]:
        """Return the parameters from which some real values follow."""
        if name not in self.titles:
            raise ModelError(unknown("parameter", name, self.titles), code="unknown-name")
        derived = self.parameters.derived.get(name)
        names = derived.sources if derived else [name]
        return [self.design.parameters[source] for source in names]

    def reals(self, name: str, newdata: NewData = None, seed: int | None = 0) -> Quantities:
        """Describe a parameter's real values, at its own rows or at new ones."""
        if name not in self.titles:
            raise ModelError(unknown("parameter", name, self.titles), code="unknown-name")
        if name in self.parameters.derived:
            reals = self.parameters.derived[name].reals(newdata, seed)
        else:
            reals = self.parameters.reals(name, newdata, seed)
        return self._with_held_rows(reals) if self.design.held else reals

    def _with_held_rows(self, reals: Quantities) -> Quantities:
        """Mark as fixed the real values that follow from fixed coefficients alone."""
        held = self.design.held
        values = np.random.default_rng(0).uniform(0.01, 0.02, (2, self.design.size))
        values[:, list(held)] = list(held.values())
        one, other = reals.linked(values, slice(None))
        # A value that has rounded to an end of its range may only seem not to move.
        is_settled = (one == other) & (np.abs(one) < _FAR_OUT) & np.isnan(reals.fixed)
        if not is_settled.any():
            return reals
        return replace(reals, fixed=np.where(is_settled, reals(values)[0], reals.fixed))

    def values_from(self, given: Values, rng: np.random.Generator | None = None) -> Array:
        """Turn a user's coefficients or probabilities into values."""
        return self.parameters.values_from(given, rng)

    @cached_property
    def ordering(self) -> Ordering | None:
        """The order of the classes, if there are any that are interchangeable."""
        return Ordering.of(self.design, self.roles)

    def ordered(self, values: Array) -> Array:
        """Put any interchangeable classes in order, in rows of values."""
        return self.ordering(values) if self.ordering else values

    def free_variables(self, name: str) -> dict[str, list[int]]:
        """Name the variables of the PyMC model that are behind a parameter's coefficients."""
        relabelled = self.ordering is not None and name in self.ordering.parameters
        return self.design.priors[name].free_variables(name, relabelled)

    def description(self, with_warnings: bool = True) -> list[Block]:
        """Return a heading, a line on each set of data, the formulas, any warnings, the priors."""
        lines: list[Block] = [f"{self.title} model"]
        lines += [words.heading for words in self.likelihood.descriptions()]
        for name, parameter in self.design.parameters.items():
            spec = parameter.spec
            link = "from your PyMC model" if parameter.given else f"{spec.link.name} link"
            lines.append(f"{name} {spec.formula.text}  ({spec.title.lower()}, {link})")
            for test, value in spec.conditions:
                where = f" where {test.text}" if test else ""
                lines.append(f"{name} is fixed at {value:g}{where}")
        if self.likelihood.space:
            lines.append(f"Mask: {self.space.mask_in_words}")
        if self.design.extension:
            lines.append("These are the priors that bayescr set. Your PyMC model may add to them.")
        if with_warnings:
            lines += [f"Warning: {x.text} [{x.code}]" for x in open_warnings(self.findings)]
        return [*lines, self.design.prior_table()]


def _log_likelihood(problem: Problem, given: Values) -> float:
    """Evaluate all the likelihoods at a user's values, given the known covariates."""
    if problem.abundance is None:
        return _given_covariates(problem, problem.values_from(given))
    value = problem.abundance.log_likelihood(given)
    for likelihood in problem.likelihoods[1:]:
        missed = problem.abundance.labels
        shared = {label: x for label, x in dict(given).items() if label not in missed}
        value += likelihood(problem.values_from(shared))[0]
    return value


def _given_covariates(problem: Problem, values: Array) -> float:
    """Return the log-likelihood without the density of the covariates that are known."""
    return problem.likelihood(values)[0] - problem.design.known_density(values)
