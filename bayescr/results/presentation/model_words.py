"""A model and its priors, in the words of a paragraph on methods."""

import math

import numpy as np

from bayescr._display import joined
from bayescr.design.design import GIVEN_PRIOR
from bayescr.design.parameter import Parameter
from bayescr.errors import listing
from bayescr.problem import Problem
from bayescr.report.references import Citing

# The most rows of one parameter over which its prior is described.
_MOST_ROWS = 200


def _link(problem: Problem, parameter: Parameter) -> str:
    role = problem.roles[parameter.name]
    return "multinomial logit" if role.is_multinomial else parameter.link.name


def _parameter_clause(problem: Problem, parameter: Parameter) -> str:
    """Say how one parameter was modelled, and where it was fixed."""
    spec = parameter.spec
    how = []
    if parameter.given:
        how.append("given by our own PyMC model")
    elif parameter.labels or parameter.random:
        formula = "constant" if spec.formula.text == "~ 1" else spec.formula.text
        article = "an" if parameter.link.signed else "a"
        how.append(f"{formula} with {article} {_link(problem, parameter)} link")
    for test, value in spec.conditions:
        where = f" where {test.text}" if test else ""
        how.append(f"fixed at {value:g}{where}")
    title = spec.title[0].lower() + spec.title[1:]
    if spec.title != parameter.name:
        title += f" ({parameter.name})"
    return f"{title} was {', but '.join(how)}"


def describe_model(problem: Problem, cite: Citing) -> str:
    """State the formulas, and whatever else a reader needs in order to repeat the fit."""
    parameters = problem.design.parameters.values()
    clauses = [_parameter_clause(problem, parameter) for parameter in parameters]
    sentences = [joined(clauses, "; ") + "."]
    if any(parameter.link.name == "hazard" for parameter in parameters):
        sentences.append(
            "The hazard link is log(-log(x)), so its coefficients are log hazard ratios."
        )
    held = [f"{label} at {value:g}" for label, value in problem.design.held_by_label.items()]
    if held:
        sentences.append(f"We fixed {joined(held)}.")
    sentences += _terms(problem, cite) + _age_classes(problem) + _intervals(problem)
    for description in problem.likelihood.descriptions():
        sentences += description.sentences(cite)
    if problem.design.extension:
        sentences.append(
            "This likelihood was part of a PyMC model of our own [describe its other parts and "
            "their priors here]."
        )
    return " ".join(sentences)


def _terms(problem: Problem, cite: Citing) -> list[str]:
    """Explain the terms of the formulas that a reader may not know."""
    design = problem.design
    sentences = []
    specs = [placed.term.spec for placed in design.terms.values()]
    if any(spec.kind == "ar" for spec in specs):
        sentences.append(f"The term ar is a stationary autoregression{cite('johnson2003')}.")
    if any(spec.kind == "rw" for spec in specs):
        sentences.append("The term rw is a random walk with normal steps.")
    smooths = [placed for placed in design.terms.values() if placed.term.spec.smooth]
    if smooths:
        has_fixed_smooth = any(placed.sigma in design.held for placed in smooths)
        sentences.append(
            "The term s is a penalised natural cubic spline, whose smoothness was "
            + ("set by its sigma." if has_fixed_smooth else "estimated.")
        )
    if any(spec.by for spec in specs):
        sentences.append("With by, each level had a curve and a smoothness of its own.")
    if any(group.labels for group in design.groups):
        sentences.append(
            "Random effects within one term, or with the same middle word, were correlated."
        )
    for covariate in design.imputed.values():
        way = "summed over its levels"
        if covariate.measured:
            way = "integrated over a normal distribution"
        if covariate.predictors:
            way += f", given {listing(covariate.predictors)}"
        sentences.append(
            f"Where {covariate.variable} was unknown, it was taken as missing at random and {way}."
        )
    return sentences


def _age_classes(problem: Problem) -> list[str]:
    """State the age classes, with one sentence for all the parameters that share them."""
    users: dict[str, list[str]] = {}
    for name, parameter in problem.design.parameters.items():
        of_age = parameter.variables.classes_of_age
        if "age" in parameter.spec.names and of_age:
            used = parameter.rows["age"].drop_duplicates().sort_values()
            classes = joined(map(of_age.describe, used))
            users.setdefault(classes, []).append(name)
    return [f"The age classes of {joined(names)} were {text}." for text, names in users.items()]


def _intervals(problem: Problem) -> list[str]:
    """State any intervals other than 1, and which parameters follow their lengths."""
    if problem.combination:
        parts = problem.combination.separate.items()
        return [f"For {name}: {text}" for name, part in parts for text in _intervals(part)]
    lengths = problem.parameters.subjects.intervals
    if np.isin(lengths, (0, 1)).all():
        return []
    between = lengths[lengths > 0].round(8)
    if np.ptp(between) == 0:
        text = f"The intervals were {between[0]:.3g} units of time long"
    elif len(lengths) == 1 and len(between) <= 12:
        text = f"The intervals were unequal ({', '.join(f'{x:.3g}' for x in between)})"
    else:
        own = ", and differed between animals" if len(lengths) > 1 else ""
        text = f"The intervals were unequal ({between.min():.3g} to {between.max():.3g}){own}"
    roles = problem.roles
    timed = [name for name, role in roles.items() if role.follows_interval]
    untimed = [
        name for name, role in roles.items() if role.when == "interval" and name not in timed
    ]
    units = [f"{joined(timed)} per unit of time"] if timed else []
    units += [f"{joined(untimed)} per interval"] if untimed else []
    return [f"{text}, with {' and '.join(units)}." if units else f"{text}."]


def describe_priors(problem: Problem) -> str:
    """State the priors that were chosen, and what the default ones say of the real values."""
    design = problem.design
    table = design.prior_table()["prior"]
    stated = table[~table.str.startswith("default") & (table != GIVEN_PRIOR)]
    stated = stated[~stated.str.startswith("fixed")]  # These are told with the formulas.
    parts = [f"{prior} for {name}" for name, prior in stated.items()]
    if (
        problem.abundance
        and problem.likelihood.abundance_from_captures
        and not problem.likelihood.space
    ):  # Density has a prior of its own.
        parts.append("1/N for abundance")
    parts += [f"vague for the distribution of {x.variable}" for x in design.imputed.values()]
    defaults = [
        parameter
        for name, parameter in design.parameters.items()
        if any(text.startswith("default") for text in design.priors[name].descriptions)
    ]
    opening = "Beside any in that model, priors were" if design.extension else "Priors were"
    if not defaults:
        return f"{opening} {joined(parts, '; ')}." if parts else ""
    scales: dict[str, list[str]] = {}
    for parameter in defaults:
        scales.setdefault(_prior_scale(problem, parameter), []).append(parameter.name)
    normal = joined(f"on {scale} for {joined(names)}" for scale, names in scales.items())
    otherwise = "otherwise " if len(stated) else ""
    parts.append(f"{otherwise}the package's weakly informative defaults, normal {normal}")
    return f"{opening} {joined(parts, '; ')}.{_implied_priors(problem, defaults)}"


def _prior_scale(problem: Problem, parameter: Parameter) -> str:
    """Name the scale on which a parameter's default prior is normal."""
    role = problem.roles[parameter.name]
    prior = problem.design.priors[parameter.name]
    if prior.time_unit and role.prior_span:
        return "the log hazard"
    scale = f"the {_link(problem, parameter)} scale"
    if parameter.link.name == "hazard":
        scale = "the log hazard"
    rescaling = prior.time_unit or prior.recruitment
    if rescaling:
        return f"{scale} over an interval of {rescaling.interval:.3g}"
    return scale


def _implied_priors(problem: Problem, parameters: list[Parameter]) -> str:
    """Measure the priors of the real values, over all their rows."""
    from bayescr.inference.posterior.prior_draws import draw_prior

    if problem.design.extension:  # The joint prior is not known.
        return ""
    size = 4000 if problem.design.size < 500 else 200
    values = draw_prior(problem, size, np.random.default_rng(0))
    parts = []
    for parameter in parameters:
        reals = problem.reals(parameter.name)
        free = np.flatnonzero(np.isnan(reals.fixed))
        if not len(free):
            continue
        stride = math.ceil(len(free) / _MOST_ROWS)
        drawn = reals(values, free[::stride])
        middle, low, high = map(_rounded, np.quantile(drawn, [0.5, 0.025, 0.975]))
        parts.append(f"{middle} ({low} to {high}) for {parameter.name}")
    return f" The prior medians, with 95% intervals, were about {joined(parts)}." if parts else ""


def _rounded(value: float) -> str:
    """Write two decimals, or as many more as show the distance from 0 or 1."""
    if value < 0:
        return f"-{_rounded(-value)}"
    if value >= 100:
        return f"{value:,.0f}"
    if value > 1:
        return f"{float(f'{value:.2g}'):g}"
    distance = min(value, 1 - value)
    if distance < 1e-6:
        return f"{value:.0f}"
    decimals = max(2, int(-np.floor(np.log10(distance))))
    return f"{value:.{decimals}f}"
