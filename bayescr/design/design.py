"""All of a model's parameters, and where each sits in one vector of coefficients."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr._typing import Array, Positions
from bayescr.design.covariates.missing import CovariateModel, Imputed
from bayescr.design.covariates.new_rows import NewData, newdata_place
from bayescr.design.extension import Extension
from bayescr.design.matrices.random_effects import RandomTerm, durbin_levinson
from bayescr.design.near_limits import near_limits
from bayescr.design.parameter import Parameter
from bayescr.design.priors.assignment import Priors, PriorScale, standard_prior
from bayescr.design.priors.recruitment import RecruitmentConversion
from bayescr.design.priors.stated import GivenPriors, StatedPriors
from bayescr.design.priors.sticks import SharedRows, Sticks
from bayescr.design.random_groups import Group, PlacedTerm, correlated_terms, pair_labels
from bayescr.errors import ModelError, unknown

GIVEN_PRIOR = "as in your PyMC model"


@dataclass(frozen=True)
class Rows:
    """Rows of a parameter, ready to be evaluated at any values."""

    frame: pd.DataFrame
    fixed: Array
    matrix: Array
    # By random term, each row's level (or -1) and weight, as in `RandomTerm`.
    levels: Mapping[str, tuple[Array, Array]]
    # From values (draws by size) and positions of rows to the linear predictor (draws by rows).
    predictor: Callable[[Array, Positions], Array]
    # Where the value is 0 because nobody looked.
    unsurveyed: Array | None = None


class Design:
    """Parameters and priors.

    A vector of *values* holds, in this order:

    1. the fixed coefficients, with those of any `imputed` covariates last (`n_fixed` in all);
    2. the random `effects`, the rows of any `given` parameters, and the values of an `extension`;
    3. each random term's sigma and partial autocorrelations;
    4. the partial correlations of each group of terms.

    The likelihood reads the first two parts (`n_coefficients` in all), and the scales of any term
    that it integrates out.

    Parameters
    ----------
    parameters : sequence of Parameter
        The parameters that have formulas.
    priors : StatedPriors, str, mapping or None
        The user's priors, perhaps with some fixed coefficients and sigmas.
    intervals : mapping
        For each parameter that is per unit of time, the usual interval.
    covariate_model : CovariateModel or None
        The distribution of any incomplete covariates.
    recruitment : mapping
        For each rate that is added to survival, the conversion of its default prior, if it has one.
    spans : mapping
        For each parameter whose default prior is on its hazard, the span of time that centres it.
    extension : Extension, optional
        What a user's PyMC model adds.
    shared_rows : sequence, optional
        The cells of each row of the process, as parameters and the numbers of their cells.

    Attributes
    ----------
    labels, fixed
        The labels of the fixed coefficients, and each parameter's slice of them.
    priors, terms, groups
        The coefficients' priors by parameter, the random terms by name, and those that have
        independent levels in their correlated groups.
    sticks : Sticks
        The rows of shares that have a uniform prior.
    held : dict
        By position, the values that the user has fixed. They keep their places among the others.
    findings : list of Finding
        Doubts about the formulas and the priors.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        priors: StatedPriors | GivenPriors,
        intervals: Mapping[str, float],
        covariate_model: CovariateModel | None,
        recruitment: Mapping[str, RecruitmentConversion | None],
        spans: Mapping[str, float],
        extension: Extension | None = None,
        shared_rows: SharedRows = (),
    ) -> None:
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.covariate_model = covariate_model
        self.extension = extension
        self.recruitment = recruitment
        self.intervals = {name: intervals.get(name, 1.0) for name in self.parameters}
        imputed = covariate_model.imputed if covariate_model else ()
        self.imputed = {covariate.name: covariate for covariate in imputed}

        correlated = correlated_terms(parameters)
        correlations = [label for terms in correlated for label in pair_labels(terms)]
        chosen = Priors(priors, parameters, correlations, shared_rows)
        scales = {}
        self.priors = {}
        for name, parameter in self.parameters.items():
            if name in spans:
                scales[name] = PriorScale.of_hazard(parameter.link, spans[name])
            else:
                scales[name] = PriorScale(self.intervals[name], parameter.link)
            self.priors[name] = chosen.coefficients(parameter, scales[name], recruitment.get(name))
        for covariate in imputed:
            self.priors[covariate.name] = standard_prior(len(covariate.labels))

        self.findings = list(chosen.findings)
        for parameter in parameters:
            self.findings += near_limits(parameter)
        for parameter in parameters:
            self.findings += [finding for term in parameter.random for finding in term.findings]

        self.size = 0
        self._place_coefficients()
        self._place_terms(chosen, scales)
        self.groups: list[Group] = []
        for terms in correlated:
            pairs = pair_labels(terms)
            placed = [self.terms[term.name] for term in terms]
            self.groups.append(Group(placed, self._reserve(len(pairs)), chosen.shape(pairs)))
        self.sticks = Sticks(
            [np.array([self.fixed[name].start + i for name, i in row]) for row in chosen.sticks]
        )
        self.held = self._held_values()

    def _held_values(self) -> dict[int, float]:
        priors = dict(enumerate(x for prior in self.priors.values() for x in prior.distributions))
        priors |= {placed.sigma: placed.prior.sigma for placed in self.terms.values()}
        return {i: prior.support[0] for i, prior in priors.items() if prior.is_fixed}

    def _reserve(self, count: int) -> slice:
        """Add some places at the end of the vector of values."""
        self.size += count
        return slice(self.size - count, self.size)

    def _place_coefficients(self) -> None:
        """Lay out the first two parts of the values."""
        parameters = self.parameters.values()
        self.labels: list[str] = []
        self.fixed: dict[str, slice] = {}
        parts: list[Parameter | Imputed] = [*parameters, *self.imputed.values()]
        for part in parts:
            self.labels += part.labels
            self.fixed[part.name] = self._reserve(len(part.labels))
        self.n_fixed = self.size
        self.of_covariates = slice(sum(len(each.labels) for each in parameters), self.n_fixed)
        # A term that stands in several parameters has one set of effects.
        sizes = {term.name: term.size for each in parameters for term in each.random}
        self.effects = self._reserve(sum(sizes.values()))
        self.given = {each.name: self._reserve(len(each.rows)) for each in parameters if each.given}
        self.of_extension = self._reserve(len(self.extension.labels) if self.extension else 0)
        self.n_coefficients = self.size

    def _place_terms(self, chosen: Priors, scales: Mapping[str, PriorScale]) -> None:
        """Give each random term its part of the effects, its scales, and their priors."""
        self.terms: dict[str, PlacedTerm] = {}
        start = self.effects.start
        for name, parameter in self.parameters.items():
            link = scales[name].link if self.priors[name].time_unit else parameter.link
            for term in parameter.random:
                self.terms[term.name] = PlacedTerm(
                    term=term,
                    prior=chosen.random(term, link),
                    effects=slice(start, start + term.size),
                    sigma=self._reserve(1).start,
                    pacf=self._reserve(term.spec.order),
                )
                start += term.size

    @property
    def integrated(self) -> list[PlacedTerm]:
        """The terms that have no effects, because the likelihood integrates them out."""
        return [placed for placed in self.terms.values() if placed.term.spec.integrated]

    def loadings(self, parameter: Parameter) -> list[tuple[PlacedTerm, int, int]]:
        """List what the integrated terms add to a parameter's linear predictor.

        Each item is a term, the position of a value, and the dimension of the quadrature nodes that
        this value multiplies. The value is the term's sigma. Where terms are correlated, the
        likelihood finds their `Group.root` in those positions.
        """
        dimensions = self.integrated
        found = []
        for group in self.groups:
            for j, placed in enumerate(group.terms):
                if group.sampled or placed.term not in parameter.random:
                    continue
                first_partial = group.partials.start + j * (j - 1) // 2
                for i, earlier in enumerate(group.terms[:j]):
                    found.append((placed, first_partial + i, dimensions.index(earlier)))
                found.append((placed, placed.sigma, dimensions.index(placed)))
        return found

    @property
    def estimated(self) -> Array:
        """The positions of the coefficients, and of any sigmas that the likelihood reads.

        Those that are `held` are left out.
        """
        read = [*range(self.n_fixed), *(placed.sigma for placed in self.integrated)]
        return np.array([i for i in read if i not in self.held], int)

    @property
    def held_by_label(self) -> dict[str, float]:
        """The values that are `held`, by their labels."""
        labels = dict(enumerate(self.labels))
        labels |= {placed.sigma: f"{name}.sigma" for name, placed in self.terms.items()}
        return {labels[i]: value for i, value in self.held.items()}

    def held_or_nan(self, labels: Iterable[str]) -> Array:
        """Return the value at which each label is held, or NaN if it is estimated."""
        held = self.held_by_label
        return np.array([held.get(label, np.nan) for label in labels], float)

    def orthonormal(self, name: str) -> tuple[Array, Array]:
        """Say which of a parameter's coefficients are not `held`, and give them a basis.

        In that basis their columns of the design matrix are uncorrelated, and have unit scale.
        """
        parameter = self.parameters[name]
        is_free = np.isnan(self.held_or_nan(parameter.labels))
        basis = parameter.basis.orthonormal
        if is_free.all():
            return is_free, basis
        return is_free, np.linalg.inv(np.linalg.qr(np.linalg.inv(basis)[:, is_free], mode="r"))

    @property
    def value_labels(self) -> list[str]:
        """A label for every value."""
        terms = [placed.term for placed in self.terms.values()]
        labels = list(self.labels)
        for term in terms:
            labels += [f"{term.name}.effect[{level}]" for level in term.level_names]
        for term in terms:
            labels += [f"{term.name}.sigma", *term.labels("pacf")]
        for group in self.groups:
            labels += [f"{label}.partial" for label in group.labels]
        return labels

    @property
    def beyond_intercepts(self) -> list[str]:
        """The names of any slopes, smooths, correlations, imputed covariates and held values."""
        not_plain = [name for name, placed in self.terms.items() if not placed.term.plain]
        return [
            *not_plain,
            *(label for group in self.groups for label in group.labels),
            *self.imputed,
            *(f"a fixed {label}" for label in self.held_by_label),
        ]

    def unit_size(self, placed: PlacedTerm) -> float:
        """Return the sigma at which a term moves its link scale by about 1 over an interval."""
        (name,) = (name for name, p in self.parameters.items() if placed.term in p.random)
        return self.step(name) / placed.term.spread

    def parameter(self, name: str) -> Parameter:
        """Look up a parameter."""
        if name not in self.parameters:
            raise ModelError(unknown("parameter", name, self.parameters), code="unknown-name")
        return self.parameters[name]

    def reported(self, values: Array) -> dict[str, Array]:
        """Return the labelled numbers of a summary from values (draws by size).

        The values may lack the random effects, and then have none of an extension.
        """
        named: dict[str, Array] = {}
        # The scales and correlations come last, so their positions are counted from the end.
        shift = values.shape[1] - self.size
        for name, parameter in self.parameters.items():
            named |= dict(zip(parameter.labels, values[:, self.fixed[name]].T, strict=True))
            for term in parameter.random:
                placed = self.terms[term.name]
                sigma, *pacf = values[:, shift + placed.sigma : shift + placed.pacf.stop].T
                named[f"{term.name}.sigma"] = sigma
                weights, _ = durbin_levinson(pacf)
                named |= dict(zip(term.labels("rho"), weights[-1], strict=True))
        for group in self.groups:
            if group.labels:
                partials = values[:, shift + group.partials.start : shift + group.partials.stop]
                named |= dict(zip(group.labels, group.correlations(partials).T, strict=True))
        if self.covariate_model:
            named |= self.covariate_model.reported(values[:, self.of_covariates])
        if self.extension and values.shape[1] == self.size:
            named |= dict(zip(self.extension.labels, values[:, self.of_extension].T, strict=True))
        return named

    def varying(self, values: Array) -> dict[str, Array]:
        """Return what `reported` does, without the values that are held."""
        held = self.held_by_label
        return {label: x for label, x in self.reported(values).items() if label not in held}

    @property
    def without_effects(self) -> Array:
        """The positions of the fixed coefficients, the scales and the correlations."""
        return np.r_[: self.n_fixed, self.n_coefficients : self.size]

    def convert_time_unit(self, values: Array, per_unit: bool) -> Array:
        """Convert values `without_effects` to a unit of time, or back to their priors' scale."""
        values = values.copy()
        names = list(self.priors)
        # Recruitment comes after its survival, and reads that per unit of time.
        if not per_unit:
            names.reverse()
        for name in names:
            at = self.fixed[name]
            recruitment, time_unit = self.priors[name].recruitment, self.priors[name].time_unit
            if recruitment:
                survival = values[:, self.fixed[recruitment.survival.name]]
                convert_rate = recruitment.per_unit if per_unit else recruitment.per_interval
                values[:, at] = convert_rate(values[:, at], survival)
            if time_unit:
                convert = time_unit.per_unit if per_unit else time_unit.per_interval
                values[:, at], factor = convert(values[:, at])
                for term in time_unit.terms:
                    values[:, self.terms[term].sigma - self.size] *= factor
        return values

    def independent(self, values: Array) -> Array:
        """Return u, the value of each independent prior, at the positions `without_effects`."""
        u = self.convert_time_unit(values[:, self.without_effects], per_unit=False)
        for name, prior in self.priors.items():
            at = self.fixed[name]
            u[:, at] = np.linalg.solve(prior.loading, (u[:, at] - prior.offset).T).T
        return self.sticks.breaks(u)

    def independent_in_support(self, values: Array) -> Array:
        """Return the u of one vector's fixed coefficients, moved inside their priors' supports."""
        u = self.independent(values[None])[0, : self.n_fixed]
        supports = [each.support for prior in self.priors.values() for each in prior.distributions]
        low, high = np.array(supports).reshape(-1, 2).T
        margin = np.minimum((high - low) / 10, 1e-3)
        return np.clip(u, low + margin, high - margin)

    def from_independent(self, u: Array) -> Array:
        """Undo `independent`, giving the values `without_effects`."""
        values = self.sticks.logits(u)
        for name, prior in self.priors.items():
            at = self.fixed[name]
            values[:, at] = prior.offset + values[:, at] @ prior.loading.T
        return self.convert_time_unit(values, per_unit=True)

    def step(self, name: str) -> float:
        """Return the change in a linear predictor that moves it by about 1 over an interval."""
        link = self.parameters[name].link
        if link.signed:
            return link.unit
        return float(link.power(link.forward(0.5), 1 / self.intervals[name])[1])

    @property
    def reported_labels(self) -> list[str]:
        """The labels of a summary."""
        return list(self.reported(np.zeros((1, self.size))))

    def prior_table(self) -> pd.DataFrame:
        """List every prior in force, with runs of the same prior on one line."""
        lines: list[tuple[list[str], str]] = []
        for name, parameter in self.parameters.items():
            if parameter.given:
                lines.append(([name], GIVEN_PRIOR))
            described = zip(parameter.labels, self.priors[name].descriptions, strict=True)
            for text, run in itertools.groupby(described, key=lambda pair: pair[1]):
                labels = [label for label, _ in run]
                lines.append(([name] if self.priors[name].alike else labels, text))
            for term in parameter.random:
                if self.terms[term.name].term is not term:  # An earlier parameter has it too.
                    continue
                prior = self.terms[term.name].prior
                lines.append(([f"{term.name}.sigma"], str(prior.sigma)))
                pairs = zip(term.labels("pacf"), prior.pacf, strict=True)
                lines += [([label], str(distribution)) for label, distribution in pairs]
        lines += [(group.labels, f"LKJ({group.eta:g})") for group in self.groups if group.labels]
        for name in self.imputed:
            lines.append(([name], "default: vague, and the same for any order or unit"))
        names = [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run, _ in lines]
        return pd.DataFrame({"prior": [text for _, text in lines]}, index=names)

    def rows(self, name: str, newdata: NewData = None, seed: int | None = 0) -> Rows:
        """Return a parameter's own rows, or those of new data, which need a seed to forecast.

        New rows without a random term's variable are typical: its effect is 0, or for a process in
        time the mean of its effects over the study.
        """
        parameter = self.parameter(name)
        unsurveyed = None
        if newdata is None:
            frame, fixed, matrix = parameter.rows, parameter.fixed, parameter.matrix
            levels = {
                term.name: (term.index, term.weight) for term in parameter.random if term.size
            }
            own_row = np.arange(len(frame))
        else:
            frame = parameter.complete(newdata)
            fixed = parameter.spec.fixed_values(frame)
            if parameter.spec.surveyed:
                unsurveyed = parameter.unsurveyed(frame)
                fixed[unsurveyed] = 0
            free = np.isnan(fixed)
            matrix, own_row = _encode_new_rows(parameter, frame, free)
            levels = _levels_of_new_rows(parameter, frame, free, may_forecast=seed is not None)

        def predictor(values: Array, at: Positions = slice(None)) -> Array:
            if parameter.given:
                return values[:, self.given[name]][:, own_row[at]]
            eta = (matrix[at] @ values[:, self.fixed[name]].T).T  # Each row's draws lie together.
            for term_name, (index, weight) in levels.items():
                effects = self._effects(self.terms[term_name], values, index.max() + 1, seed or 0)
                if weight.ndim == 2:
                    eta += effects @ weight[at].T
                else:
                    eta += np.where(index[at] < 0, 0, effects[:, index[at]]) * weight[at]
            return eta

        return Rows(frame, fixed, matrix, levels, predictor, unsurveyed)

    def _effects(self, placed: PlacedTerm, values: Array, size: int, seed: int) -> Array:
        """Return a term's effects, continued into the future up to `size` levels."""
        effects = values[:, placed.effects]
        ahead = size - placed.term.size
        if ahead <= 0:
            return effects

        def noise_of(term: PlacedTerm) -> Array:
            # Drawn step by step, so that a year's forecast does not depend on the horizon.
            return np.random.default_rng([seed, term.sigma]).standard_normal((ahead, len(values))).T

        noise = noise_of(placed)
        for group in self.groups:
            if group.labels and placed in group.terms:  # Years to come are correlated too.
                weights = group.cholesky(values[:, group.partials])[:, group.terms.index(placed)]
                noise = np.einsum("dt,tda->da", weights, np.array([*map(noise_of, group.terms)]))
        future = placed.term.effects(
            values[:, placed.sigma], values[:, placed.pacf], noise, effects
        )
        return np.concatenate([effects, future], axis=1)

    def effects_of(self, values: Array, noise: Array) -> Array:
        """Turn rows of standard normal noise into random effects, under one vector of values."""
        noise = np.pad(noise, ((0, 0), (self.n_fixed, 0)))
        tiled = np.tile(values, (len(noise), 1))
        out = np.zeros(noise.shape)
        for placed in self.terms.values():
            if placed.term.spec.kind != "iid":
                sigma, pacf = tiled[:, placed.sigma], tiled[:, placed.pacf]
                out[:, placed.effects] = placed.term.effects(sigma, pacf, noise[:, placed.effects])
        for group in self.groups:
            for row, placed in zip(group.root(values[None])[0], group.terms, strict=True):
                for weight, other in zip(row, group.terms, strict=True):
                    out[:, placed.effects] += weight * noise[:, other.effects]
        return out[:, self.effects]

    def noise(self, name: str, values: Array) -> Array:
        """Undo `effects_of` for one term, in rows of values."""
        placed = self.terms[name]
        for group in self.groups:
            if placed in group.terms and group.labels:
                row = np.linalg.inv(group.root(values))[:, group.terms.index(placed)]
                effects = [values[:, other.effects] for other in group.terms]
                return np.einsum("dt,tdl->dl", row, effects)
        sigma, pacf = values[:, placed.sigma], values[:, placed.pacf]
        return placed.term.noise(sigma, pacf, values[:, placed.effects])

    def known_density(self, values: Array) -> float:
        """Return the log-likelihood of the known values of covariates that some animals lack."""
        if self.covariate_model is None:
            return 0.0
        return self.covariate_model.known_density(values[self.of_covariates])[0]


def _encode_new_rows(parameter: Parameter, frame: pd.DataFrame, free: Array) -> tuple[Array, Array]:
    """Return the design matrix of new rows, and for a given parameter the design row of each."""
    matrix = np.zeros((len(frame), len(parameter.labels)))
    own_row = np.zeros(len(frame), int)
    if not free.any():
        return matrix, own_row
    place = newdata_place(frame[free])
    if not parameter.free.any():
        raise ModelError(
            f"{parameter.name} is fixed in the fit, but not for this row.",
            code="bad-newdata",
            place=place(0),
        )
    if parameter.given:
        own_row[free] = parameter.find(frame[free], place)
    else:
        matrix[free] = parameter.encoder(frame[free], place)
    return matrix, own_row


def _levels_of_new_rows(
    parameter: Parameter, frame: pd.DataFrame, free: Array, may_forecast: bool
) -> dict[str, tuple[Array, Array]]:
    """Return each new row's level and weight, for the random terms that affect these rows."""
    levels = {}
    for term in parameter.random:
        if term.spec.kind != "iid" and "time" not in frame:
            levels[term.name] = np.zeros(len(frame), int), _weights_of_mean(term, len(frame))
        elif term.size and set(term.spec.variables) <= set(frame) and free.any():
            place = newdata_place(frame[free])
            index = np.full(len(frame), -1)
            index[free] = term.locate(frame[free], place, start=parameter.variables.times[0])
            weight = np.zeros((len(frame), *term.weight.shape[1:]))
            weight[free] = term.weigh(frame[free], place)
            if not may_forecast and index.max() >= term.size:
                raise ModelError(
                    f"a forecast of {term.name} needs a posterior. Use fit(), or leave time out "
                    "for a typical year.",
                    code="forecast-needs-posterior",
                    place=place(int(index[free].argmax())),
                )
            levels[term.name] = index, weight
    return levels


def _weights_of_mean(term: RandomTerm, n_rows: int) -> Array:
    """Return the weights that give every row the mean effect of a process in time.

    That is more typical than 0, from which a walk starts, and which an autoregression may stay
    far from.
    """
    n_times = term.size + 1 if term.spec.kind == "rw" else term.size
    return np.broadcast_to(1 / n_times, (n_rows, term.size))
