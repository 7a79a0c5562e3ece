"""Build a model's design and likelihoods from its parts.

The steps are always the same:

1. Each unknown widens the process, which is then checked.
2. The observation turns the data into records, and adapts the parameters' roles to them.
3. The entry completes the records, and adds any parameters of its own.
4. The records are pooled on what the formulas use, which gives the design and the circuit.
5. The observation and the entry add checks, a simulator and any numbers of animals.
6. Any further data get a likelihood of their own, on the same design.

A trait that changes with time has a likelihood of its own, in place of steps 3 to 5.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.design.covariates.age_classes import GivenAges
from bayescr.design.covariates.time_covariates import GivenSeries, checked_time_covariates
from bayescr.design.design import Design
from bayescr.design.links import GivenLinks
from bayescr.design.parameter import Fixed
from bayescr.design.priors.stated import StatedPriors
from bayescr.design.rules import BuildOptions
from bayescr.errors import ModelError, unknown
from bayescr.findings.record import Finding
from bayescr.likelihoods.derived.age_curves import age_curves
from bayescr.likelihoods.derived.age_doubts import doubts_about_ages, doubts_about_great_ages
from bayescr.likelihoods.derived.parameters import MarkovParameters
from bayescr.likelihoods.derived.unequal_intervals import moves_per_interval
from bayescr.likelihoods.further.data import FurtherData, new_roles
from bayescr.likelihoods.further.likelihood import FurtherLikelihood
from bayescr.likelihoods.marked_animals import MarkedAnimals
from bayescr.likelihoods.markov.age_weights import check_ages_can_be_summed
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Context, Entry, Observation, Unknown
from bayescr.likelihoods.markov.pooling import Options, PooledStudy
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.process.checking import checked
from bayescr.likelihoods.process.curves import with_curves_on_ages
from bayescr.likelihoods.process.given_links import usual_link, with_given_links
from bayescr.likelihoods.process.specification import Process
from bayescr.likelihoods.process.time_units import (
    capped_rates,
    time_unit_doubts,
    with_rates_on_interval,
)
from bayescr.likelihoods.records.events import matched
from bayescr.likelihoods.records.study import Study
from bayescr.likelihoods.records.unknown_ages import age_scale
from bayescr.likelihoods.traits.design import TraitDesign, check_process, with_trait_parameters
from bayescr.likelihoods.traits.doubts import doubts_about_trait
from bayescr.likelihoods.traits.likelihood import TraitLikelihood
from bayescr.likelihoods.traits.measurements import Trait, changing_trait
from bayescr.protocol.likelihood import Likelihood
from bayescr.protocol.parameters import MORTALITY, Parameters


class Structure(ABC):
    """A part that builds a likelihood of its own kind, in place of a process and its parts."""

    @abstractmethod
    def data_from(self, data: object, model: str) -> Data:
        """Return the data in the form that it takes, or refuse them."""

    @abstractmethod
    def build(self, model: "Specification", options: BuildOptions) -> "BuiltModel":
        """Build the design and the likelihood."""


@dataclass(frozen=True)
class Specification:
    """All that a user has said of a model. `name` is that of its class, for messages."""

    name: str
    data: Data
    process: Process | Structure
    entry: Entry
    observation: Observation
    unknowns: Sequence[Unknown]
    further: Sequence[FurtherData]
    formulas: Mapping[str, str]
    link: GivenLinks
    priors: StatedPriors
    time_covariates: GivenSeries | None
    ages: GivenAges
    fixed: Fixed


@dataclass(frozen=True)
class BuiltModel:
    """What a problem needs of a model, and the checked form of its time covariates."""

    design: Design
    parameters: Parameters
    likelihoods: Sequence[Likelihood]
    doubts: Sequence[Finding]
    purpose: str | None
    time_covariates: GivenSeries | None


def build(model: Specification, options: BuildOptions) -> BuiltModel:
    """Build a model from its parts. It gives no warning, and returns its doubts instead."""
    if isinstance(model.process, Structure):
        return model.process.build(model, options)
    written, formulas = model.process, model.formulas
    for part in model.unknowns:
        written, formulas = part.widened(written, formulas)
    process = _checked_process(model, written, options)

    study = model.observation.study(model.data, _tells_animals_apart(model, formulas, options))
    study = replace(study, subjects=replace(study.subjects, rules=options.rules))
    study = matched(study, process, model.name)
    process = model.observation.adapted(process, study)
    process = with_rates_on_interval(process, study.subjects.usual_interval)
    doubts = time_unit_doubts(written, process, model.data.time_intervals)
    if process.functions_of_age:
        process = with_curves_on_ages(process, age_scale(study.subjects))
    doubts += capped_rates(written, process)

    series = None
    if model.time_covariates is not None:
        columns = study.subjects.covariates.columns
        series = checked_time_covariates(model.time_covariates, study.subjects.times, columns)
    missing_traits = [name for part in model.unknowns for name in part.missing_traits]
    context = Context(formulas, list(series or ()), missing_traits, options)
    earlier = list(process.roles)
    stated = Options(formulas, model.priors, series, model.ages, model.fixed, options)
    trait = changing_trait(study, formulas, missing_traits, options)
    if trait is not None:
        return _built_with_trait(model, trait, process, stated, doubts)
    study, process = model.entry.prepared(study, process, context)
    process = with_given_links(process, model.link, earlier)
    _check_releases(study)
    if study.ages is not None:
        check_ages_can_be_summed(study, process)

    process = _in_order_of_formulas(process, formulas)
    pooled = PooledStudy(study, process, stated)
    markov = MarkovModel(pooled, model.entry.unmarked)
    additions = model.entry.additions(markov, model.observation.additions(markov))
    additions = _with_ages(markov, additions)

    likelihoods: list[Likelihood] = [MarkedAnimals(markov, additions)]
    likelihoods += [FurtherLikelihood(x, pooled.design, process.roles) for x in model.further]
    _check_names_differ(model.further, additions.checks)
    return BuiltModel(
        design=pooled.design,
        parameters=MarkovParameters(pooled, additions.derived, markov),
        likelihoods=likelihoods,
        doubts=[
            *pooled.design.findings,
            *study.doubts,
            *doubts,
            *additions.doubts,
            *moves_per_interval(pooled),
        ],
        purpose=additions.purpose,
        time_covariates=series,
    )


def _built_with_trait(
    model: Specification,
    trait: Trait,
    process: CheckedProcess,
    stated: Options,
    doubts: Sequence[Finding],
) -> BuiltModel:
    """Finish a model whose likelihood sums over a trait that changes with time."""
    check_process(trait, process)
    _check_releases(trait.study)
    earlier = list(process.roles)
    process, formulas = with_trait_parameters(trait, process, stated.formulas)
    process = _in_order_of_formulas(with_given_links(process, model.link, earlier), formulas)
    design = TraitDesign.of(trait, process, replace(stated, formulas=formulas))
    pooled = design.pooled
    likelihoods: list[Likelihood] = [TraitLikelihood(design)]
    likelihoods += [FurtherLikelihood(x, pooled.design, process.roles) for x in model.further]
    _check_names_differ(model.further, likelihoods[0].checks)
    return BuiltModel(
        design=pooled.design,
        parameters=MarkovParameters(pooled, {}, None),
        likelihoods=likelihoods,
        doubts=[*pooled.design.findings, *trait.study.doubts, *doubts, *doubts_about_trait(design)],
        purpose=None,
        time_covariates=stated.time_covariates,
    )


def _with_ages(markov: MarkovModel, additions: Additions) -> Additions:
    """Add what follows from a curve of age, and from ages that are summed out."""
    curves = age_curves(markov.pooled)
    earlier_doubts = additions.fitted_doubts

    def fitted_doubts(values: Array) -> list[Finding]:
        earlier = earlier_doubts(values) if earlier_doubts else []
        return earlier + doubts_about_great_ages(markov, values)

    return replace(
        additions,
        derived={**additions.derived, **curves},
        purpose=additions.purpose or (MORTALITY if MORTALITY in curves else None),
        doubts=[*additions.doubts, *doubts_about_ages(markov.pooled)],
        fitted_doubts=fitted_doubts if markov.study.ages else earlier_doubts,
    )


def _checked_process(
    model: Specification, written: Process, options: BuildOptions
) -> CheckedProcess:
    """Check the process, and add what the unknowns and any further data say of parameters."""
    link = usual_link(model.link)
    process = checked(written, link, model.entry.models_first_captures, options.rules)
    for part in model.unknowns:
        for name in part.integrated_parameters:
            if name not in process.roles:
                raise ModelError(
                    unknown("parameter", name, process.roles),
                    code="unknown-name",
                    place=type(part).__name__,
                )
            process = process.changed(name, integrates=True)
    for further in model.further:
        for name, role in new_roles(further).items():
            process = process.with_role(name, role)
    return with_given_links(process, model.link)


def _tells_animals_apart(
    model: Specification, formulas: Mapping[str, str], options: BuildOptions
) -> bool:
    """Say whether a formula or condition uses id, other than in a term that is integrated out."""
    integrated = {name for part in model.unknowns for name in part.integrated_parameters}
    texts = [str(model.fixed)]
    for name, formula in formulas.items():
        text = str(formula)
        if name in integrated or options.grid_level is not None:
            text = re.sub(r"\|\s*id\s*\)", "", text)
        texts.append(text)
    return any(re.search(r"\bid\b", text) for text in texts)


def _check_releases(study: Study) -> None:
    if not (study.start < study.end).any():
        raise ModelError(
            "No animal was released before the last occasion. Check the data.",
            code="too-few-occasions",
        )


def _in_order_of_formulas(process: CheckedProcess, formulas: Mapping[str, str]) -> CheckedProcess:
    """Put first the parameters that have formulas, in the order in which those were given."""
    names = [name for name in dict.fromkeys([*formulas, *process.roles]) if name in process.roles]
    return replace(process, roles={name: process.roles[name] for name in names})


def _check_names_differ(further: Sequence[FurtherData], taken: Collection[str]) -> None:
    names = [*taken]
    for data in further:
        if data.name in names:
            raise ModelError(
                f"{data.name!r} already names some of this model's data. Choose another name.",
                code="bad-argument",
                place="further",
            )
        names.append(data.name)
