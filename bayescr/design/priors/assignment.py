"""Decide the prior of every coefficient and random term, from the user's `priors` and the defaults.

A parameter's coefficients are ``offset + loading @ u``, where the elements of u are independent. A
prior that the user gives is on a coefficient itself, or else on real values (``real_values.py``).
The default is on the linear predictors, so that it does not depend on units, origins or baselines:

    the mean predictor ~ Normal(link.mean, link.sd),    each term's effects have the sd 0.74 link.sd
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import distinct
from bayescr.design.links import LOG, LOGIT, Link, mirror_of
from bayescr.design.matrices.fixed_effects import INTERCEPT
from bayescr.design.matrices.random_effects import RandomTerm
from bayescr.design.matrices.storage import Stored, dense, diagonal, n_cells
from bayescr.design.parameter import Parameter
from bayescr.design.priors.distributions import Distribution, distribution_from
from bayescr.design.priors.multinomial import loading_by_cell, simplex_directions
from bayescr.design.priors.real_values import UNIFORM, ClassPrior, RealClasses, RealRequest
from bayescr.design.priors.recruitment import RecruitmentConversion
from bayescr.design.priors.stated import Choices, GivenPriors, StatedPriors
from bayescr.design.priors.sticks import Member, SharedRows, priors_of_shares
from bayescr.design.priors.time_unit import TimeUnitConversion
from bayescr.errors import ModelError, quoted
from bayescr.findings.record import Finding

# For each of a parameter's coefficients, the user's prior or None.
type _Chosen = list[Distribution | None]

STANDARD = Distribution.of("Normal", mu=0.0, sigma=1.0)
# Relative to the link's own sd: 1.25 and 1 on the logit scale.
_EFFECT_SD = 1.25 / 1.7
_RANDOM_SD = 1 / 1.7
# Over this share of a span, the logit of survival is minus the log of the hazard.
_INSTANT = 1e-3


@dataclass(frozen=True)
class CoefficientPrior:
    """The joint prior of a parameter's coefficients, ``offset + loading @ u``.

    Attributes
    ----------
    distributions : list of Distribution
        The independent prior of each element of u.
    offset, stored_loading : array
        As above. The second may be sparse, and `loading` has all its cells.
    descriptions : list of str
        Each coefficient's prior, as a table shows it.
    time_unit, recruitment : optional
        With either, the above are the coefficients over the usual interval, and it converts them.
    on_real_values : tuple of int
        The elements of u that stand for real values, and not for coefficients.
    alike : bool
        Whether they all do, and have the same prior.
    """

    distributions: list[Distribution]
    offset: Array
    stored_loading: Stored
    descriptions: list[str]
    time_unit: TimeUnitConversion | None = None
    recruitment: RecruitmentConversion | None = None
    on_real_values: tuple[int, ...] = ()
    alike: bool = False

    @cached_property
    def loading(self) -> Array:
        """The matrix that takes u to the coefficients."""
        return dense(self.stored_loading)

    def free_variables(self, parameter: str, relabelled: bool) -> dict[str, list[int]]:
        """Name the runs of u that share a distribution, as the PyMC model does.

        A single run is called ``beta`` if it is the coefficients themselves, and if these are not
        `relabelled` afterwards to put classes in order.
        """
        size = len(self.distributions)
        order = list(range(size))
        if self.on_real_values:  # The cells of rows take turns, which would make many short runs.
            order.sort(key=lambda i: self.distributions.index(self.distributions[i]))
        runs = [list(run) for _, run in itertools.groupby(order, self.distributions.__getitem__)]
        if len(runs) != 1:
            return {f"{parameter}_raw{i}": run for i, run in enumerate(runs, start=1)}
        changed = self.offset.any() or self.time_unit or (self.loading != np.eye(size)).any()
        is_own_variable = not (self.on_real_values or self.distributions[0].is_fixed)
        suffix = "beta" if is_own_variable and not (changed or relabelled) else "raw"
        return {f"{parameter}_{suffix}": runs[0]}


@dataclass(frozen=True)
class PriorScale:
    """The interval over which a parameter's default prior is normal, and its mean and sd there.

    With a `span`, the prior is that of a log hazard, centred on an even chance of lasting so long.
    It is then the same however finely the span is cut into intervals.
    """

    interval: float
    link: Link
    span: float | None = None

    @classmethod
    def of_hazard(cls, link: Link, span: float) -> "PriorScale":
        """Make the scale for a span of time."""
        log_survival = np.log(0.5) * _INSTANT
        mean = float(link.from_log(log_survival))
        slope = np.exp(LOGIT.log_slope(LOGIT.from_log(log_survival)) - link.log_slope(mean))
        return cls(_INSTANT * span, replace(link, mean=mean, sd=float(LOGIT.sd * slope)), span)

    def per_unit(self) -> Link:
        """Return the link with about the same prior, for a value per unit of time."""
        link = self.link
        if self.span:
            mean, slope = link.power(link.mean, 1 / self.interval)
            return replace(link, mean=float(mean), sd=float(link.sd * slope))
        if link.top != 1:
            return link
        # Survival per day over yearly intervals is near 1, so centre on the whole interval's.
        shift = link.from_log(np.log(0.5) / self.interval) - link.from_log(np.log(0.5))
        return replace(link, mean=link.mean + shift)


@dataclass(frozen=True)
class RandomPrior:
    """The priors of a random term's innovation sd and partial autocorrelations."""

    sigma: Distribution
    pacf: list[Distribution]
    # Whether the user has said nothing of them.
    is_default: bool = field(default=False, repr=False, compare=False)


def standard_prior(size: int) -> CoefficientPrior:
    """Return independent standard normal priors."""
    return CoefficientPrior([STANDARD] * size, np.zeros(size), np.eye(size), [str(STANDARD)] * size)


class Priors:
    """Gives each coefficient and random term the prior that the user chose, or else the default.

    `correlations` are the labels of any correlations among random terms. Doubts about the priors
    are added to `findings` as they are assigned. `sticks` lists the uniform rows of shares.
    """

    def __init__(
        self,
        stated: StatedPriors | GivenPriors,
        parameters: Sequence[Parameter],
        correlations: Sequence[str] = (),
        shared_rows: SharedRows = (),
    ) -> None:
        if not isinstance(stated, StatedPriors):
            stated = StatedPriors(stated)
        self._choices = Choices(stated, parameters, correlations)
        self.shape = self._choices.shape
        self.findings: list[Finding] = []
        by_name = {parameter.name: parameter for parameter in parameters}
        self._classes = {name: self._real_classes(each) for name, each in by_name.items()}
        self._of_shares, sticks = priors_of_shares(by_name, self._classes, shared_rows)
        self.sticks: list[list[Member]] = sticks

    def _real_classes(self, parameter: Parameter) -> list[RealClasses]:
        """Find the real values of a parameter that have priors of their own."""
        found = []
        rest = []
        for i, label in enumerate(parameter.labels):
            if label in self._choices.on_real_values:
                found.append(RealClasses.of(parameter, [i], self._choices.on_real_values[label]))
            elif label not in self._choices.given:
                rest.append(i)
        for_all = self._choices.on_real_values.get(parameter.name)
        is_left = for_all is None and parameter.name not in self._choices.given
        if is_left and self._choices.preset == UNIFORM and parameter.link.top == 1:
            for_all = RealRequest.uniform(f"priors={UNIFORM!r}")
        if for_all and rest:
            found.append(RealClasses.of(parameter, rest, for_all))
        return found

    def _class_prior(self, parameter: Parameter, classes: RealClasses, column: int) -> ClassPrior:
        if parameter.link is LOG:
            return self._of_shares[parameter.name, column]
        return ClassPrior.of(parameter.link, classes.request.distribution)

    def coefficients(
        self,
        parameter: Parameter,
        scale: PriorScale,
        recruitment: RecruitmentConversion | None = None,
    ) -> CoefficientPrior:
        """Return the joint prior of a parameter's coefficients."""
        link = parameter.link
        for_all = self._choices.given.get(parameter.name)
        chosen = [self._choices.given.get(label, for_all) for label in parameter.labels]
        classes = self._classes[parameter.name]
        of_classes = {
            column: self._class_prior(parameter, own, column)
            for own in classes
            for column in own.columns.tolist()
        }
        doubtful = [
            prior
            for column, prior in enumerate(chosen)
            if prior and column not in of_classes and _like_a_probability(prior)
        ]
        if link.top == 1 and doubtful:
            doubt = Finding(
                f"a prior within (0, 1) for {parameter.name} restricts its coefficient "
                f"on the {link.name} scale, not the probability. For the probability, write "
                f"'Real({doubtful[0]})'.",
                code="prior-on-link-scale",
                place="priors",
            )
            self.findings.append(doubt)
        for column, of_class in of_classes.items():
            chosen[column] = of_class.distribution
        if self._choices.preset == "winbugs":
            prior = _winbugs_prior(parameter, chosen)
        else:
            # The conversion of recruitment needs every coefficient to have the default.
            prior = self._default_prior(
                parameter, chosen, scale, None if any(chosen) else recruitment
            )
        return _on_classes(prior, classes, of_classes) if classes else prior

    def _default_prior(
        self,
        parameter: Parameter,
        chosen: _Chosen,
        scale: PriorScale,
        recruitment: RecruitmentConversion | None,
    ) -> CoefficientPrior:
        """Complete the user's priors by the default for the rest of the coefficients."""
        distributions = [prior or STANDARD for prior in chosen]
        descriptions = [str(prior) for prior in chosen]
        rest = np.flatnonzero([prior is None for prior in chosen])
        if not len(rest):
            size = len(chosen)
            return CoefficientPrior(
                distributions, np.zeros(size), diagonal(np.ones(size)), descriptions
            )
        time_unit = self._time_unit(parameter, rest, scale.interval)
        link = scale.link if time_unit else scale.per_unit()
        offset, loading = _default_normal(parameter, rest, link)
        interval = scale.interval
        if recruitment:  # The link's mean is per unit of time.
            interval = recruitment.interval
            offset += np.log(interval) * recruitment.inverse.sum(axis=1)
        sds = np.sqrt((loading[:, rest] ** 2).sum(axis=1))
        follows_others = n_cells(loading, axis=1) > n_cells(loading[:, rest], axis=1)
        for i, sd in zip(rest, sds[rest], strict=True):
            if time_unit and scale.span:
                descriptions[i] = _described_hazard(scale, offset[i], sd)
                continue
            # Adding 0 turns -0.0 into 0.0.
            descriptions[i] = f"default: Normal({offset[i] + 0:.3g}, {sd:.3g})"
            if follows_others[i]:
                descriptions[i] += " at the mean of the other terms"
            if time_unit or recruitment:
                descriptions[i] += f" over an interval of {interval:.3g}"
        return CoefficientPrior(
            distributions, offset, loading, descriptions, time_unit, recruitment
        )

    def _time_unit(
        self, parameter: Parameter, rest: Array, interval: float
    ) -> TimeUnitConversion | None:
        """Put the default on the interval's scale, if it sets the parameter's level."""
        encoder, link = parameter.encoder, parameter.link
        constant = parameter.basis.constant
        size = len(encoder.names)
        sets_level = len(rest) == size or encoder.names[rest[0]] == INTERCEPT
        if interval == 1 or constant is None or not sets_level:
            return None
        if parameter.variables.subjects.first_rules:
            return None
        if link.complement and link.is_proportional:
            # Another unit only shifts the cloglog's log hazard, as `PriorScale.per_unit` does.
            return None
        mean_row = encoder.matrix.mean(axis=0)
        rows, inverse = mean_row[None], constant[:, None]
        if len(rest) == size:
            first = distinct(encoder.matrix.T, len(encoder.matrix))[1]
            if len(first) == size:  # Each distinct row has a coefficient of its own.
                rows = encoder.matrix[first]
                inverse = np.linalg.inv(rows)
        if link.complement:  # What compounds has the opposite linear predictor.
            link = mirror_of(link)
            mean_row, rows, inverse = -mean_row, -rows, -inverse
        names = [term.name for term in parameter.random]
        return TimeUnitConversion(
            link=link,
            interval=interval,
            mean_row=mean_row,
            rows=rows,
            inverse=inverse,
            scaled=np.isin(range(size), rest),
            terms=tuple(name for name in names if f"{name}.sigma" not in self._choices.given),
        )

    def random(self, term: RandomTerm, link: Link) -> RandomPrior:
        """Return the priors of a random term, on the scale of a link."""
        if self._choices.preset == "winbugs":
            sigma = Distribution.of("PrecisionGamma", alpha=0.001, beta=0.001)
        else:
            sigma = Distribution.of("HalfNormal", sigma=float(_RANDOM_SD * link.sd / term.spread))
        uniform = Distribution.of("Uniform", lower=-1.0, upper=1.0)
        is_stated = not self._choices.given.keys().isdisjoint(
            [f"{term.name}.sigma", *term.labels("pacf")]
        )
        return RandomPrior(
            self._within(f"{term.name}.sigma", sigma, (0, np.inf), "HalfNormal(1)"),
            [self._within(name, uniform, (-1, 1), "Uniform(0, 1)") for name in term.labels("pacf")],
            is_default=not is_stated and self._choices.preset != "winbugs",
        )

    def _within(
        self, name: str, default: Distribution, bounds: tuple[float, float], example: str
    ) -> Distribution:
        """Return the user's prior or the default, refusing one that goes outside the bounds."""
        prior = self._choices.given.get(name, default)
        if prior.support[0] < bounds[0] or prior.support[1] > bounds[1]:
            raise ModelError(
                f"{quoted(prior)} goes outside {bounds[0]} to {bounds[1]}, "
                f"where this parameter lies. Use one such as {example!r}.",
                code="bad-prior",
                place=f"priors[{name!r}]",
            )
        return prior


def _on_classes(
    prior: CoefficientPrior, classes: list[RealClasses], of_classes: Mapping[int, ClassPrior]
) -> CoefficientPrior:
    """Let some elements of u be the predictors of classes, from which their coefficients follow."""
    size = len(prior.distributions)
    to_coefficients, shift = np.eye(size), np.zeros(size)
    descriptions = list(prior.descriptions)
    for own in classes:
        listed = [of_classes[column] for column in own.columns.tolist()]
        to_coefficients[np.ix_(own.columns, own.columns)] = own.inverse * [x.sign for x in listed]
        shift[own.columns] = own.inverse @ [x.shift for x in listed]
        # A coefficient may be a difference between classes, so it tells of all their priors.
        for column in own.columns:
            descriptions[column] = " or ".join(dict.fromkeys(x.description for x in listed))
    return replace(
        prior,
        offset=prior.offset + prior.loading @ shift,
        stored_loading=prior.loading @ to_coefficients,
        descriptions=descriptions,
        on_real_values=tuple(of_classes),
        alike=len(classes[0].columns) == size,
    )


def _winbugs_prior(parameter: Parameter, chosen: _Chosen) -> CoefficientPrior:
    """Complete the user's priors by the vague ones that are usual in BUGS programs."""
    link = parameter.link
    signs = np.ones(len(chosen))
    if parameter.encoder.one_per_level and link.uniform:
        vague = distribution_from(link.uniform, "priors")
        description = "Uniform(0, 1) on the probability"
        signs[[i for i, prior in enumerate(chosen) if prior is None]] = link.uniform_sign
    else:
        vague = Distribution.of("Normal", mu=0.0, sigma=10.0)
        description = "Normal(0, 10)"
    return CoefficientPrior(
        distributions=[prior or vague for prior in chosen],
        offset=np.zeros(len(chosen)),
        stored_loading=diagonal(signs),
        descriptions=[str(prior) if prior else description for prior in chosen],
    )


def _default_normal(parameter: Parameter, rest: Array, link: Link) -> tuple[Array, Stored]:
    """Return the offset and loading that give the coefficients at `rest` the default prior."""
    basis, names = parameter.basis, parameter.encoder.names
    if parameter.spec.siblings.size and len(rest) == len(names):
        by_cell = loading_by_cell(parameter)
        if by_cell is not None:
            return np.full(len(names), float(link.mean)), by_cell
    offset, loading = np.zeros(len(names)), np.eye(len(names))
    directions = basis.effects * _EFFECT_SD * link.sd
    sets_intercept = names[rest[0]] == INTERCEPT
    simplex = simplex_directions(parameter, directions) if parameter.spec.siblings.size else None
    if simplex is not None:
        directions = simplex
        # With no prior of the user's, these directions cover the intercept too.
        sets_intercept = sets_intercept and len(rest) < len(names)
    elif basis.constant is not None:
        directions = np.column_stack([basis.constant * link.sd, directions])
    others = rest[1:] if sets_intercept else rest
    if len(others):
        # The Cholesky factor of their covariance, directions @ directions.T.
        root = np.linalg.qr(directions[others].T, mode="r").T
        loading[np.ix_(others, others)] = root * np.sign(np.diag(root))
    if sets_intercept:
        # The prior is on the mean linear predictor, whatever priors the other terms have.
        loading[0] = -parameter.encoder.matrix[:, 1:].mean(axis=0) @ loading[1:]
        loading[0, 0] = link.sd
        offset[0] = link.mean
    elif basis.constant is not None and INTERCEPT not in names:
        offset[rest] = link.mean * basis.constant[rest]
    return offset, loading


def _described_hazard(scale: PriorScale, mean: float, sd: float) -> str:
    """Describe one coefficient's share of a prior on the log hazard."""
    sd = sd * (LOGIT.sd / scale.link.sd)
    if mean == 0:
        return f"default: Normal(0, {sd:.3g}) on the log hazard"
    return (
        f"default: sd {sd:.3g} on the log hazard, around a survival of 0.5 over a time "
        f"of {scale.span:.3g}"
    )


def _like_a_probability(prior: Distribution) -> bool:
    return prior.support[0] >= 0 and prior.support[1] <= 1 and not prior.is_fixed
