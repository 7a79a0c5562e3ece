"""How a process follows the lengths of the intervals: its rates, and the doubts about it."""

from dataclasses import replace

import numpy as np

from bayescr._typing import Array
from bayescr.data.cells import as_list
from bayescr.errors import ModelError, listing, unknown
from bayescr.findings.record import Finding, Remedy, Wording
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.process.functions import exponents
from bayescr.likelihoods.process.specification import Process

# The rate times the usual interval on which a default prior is centred.
_USUAL_HAZARD = 0.5


def time_unit_doubts(written: Process, process: CheckedProcess, intervals: Array) -> list[Finding]:
    """Check the names in ``per_time``, and question what ignores unequal intervals.

    The default of ``per_time`` need not be a parameter of the process.
    """
    named = as_list(written.per_time)
    changing = process.acting("interval")
    lacking = [name for name in named if name not in changing]
    if lacking and tuple(named) != Process.per_time:
        raise ModelError(
            unknown("parameter of transition", lacking[0], changing),
            code="unknown-name",
            place="per_time",
        )
    following = [name for name, role in process.roles.items() if role.follows_interval]
    if (intervals == 1).all() or not (named or following):
        return []
    in_functions = _deaths_in_functions(process, following) if named else []
    if in_functions and not following:
        return in_functions
    if not following:
        doubt = Finding(
            "The intervals are not all 1, but no parameter is per unit of time, because none is "
            "called phi. Name the survival parameters in per_time, or give the process ",
            Remedy(per_time=[]),
            ".",
            code="nothing-per-unit-of-time",
        )
        return [doubt]
    return in_functions + _deaths_per_interval(process, following) + _staying_and_leaving(process)


def _in_functions(process: CheckedProcess) -> set[str]:
    return {name for row in process.rows if row.functions for name in row.names}


def _deaths_in_functions(process: CheckedProcess, following: list[str]) -> list[Finding]:
    """Question the causes of death in functions that no length of time scales."""
    in_functions = _in_functions(process)
    untimed = [n for n in process.survival_parameters if n in in_functions and n not in following]
    if not untimed:
        return []
    name = untimed[0]
    example = f"exp(-{name} * interval)"
    if process.roles[name].link.top == 1:
        example = f"{name} ** interval' or '(1 - {name}) ** interval"
    doubt = Finding(
        f"The intervals are not all 1, and deaths depend on {listing(untimed)} through a function "
        "that gives the same chance over an interval of any length. Unless it describes something "
        f"that happens once in each, write interval into the cell, as in '{example}'.",
        code="function-ignores-interval",
    )
    return [doubt]


def capped_rates(written: Process, process: CheckedProcess) -> list[Finding]:
    """Question the argument of an ``exp`` that has only probabilities, as no link was given."""
    capped: set[str] = set()
    for row in process.rows:
        for function in row.functions.values():
            for names in exponents(function.tree):
                if names.isdisjoint(written.links):
                    capped |= names
    names_in_order = [name for name in process.roles if name in capped]
    if not names_in_order:
        return []
    doubt = Finding(
        f"{listing(names_in_order)} stands in exp() as a rate would, but is a probability, and so "
        "cannot exceed 1. If it is a rate, give the process ",
        Remedy(links={**written.links, **dict.fromkeys(names_in_order, "log")}),
        ".",
        code="rate-capped-at-one",
    )
    return [doubt]


def with_rates_on_interval(process: CheckedProcess, usual_interval: float) -> CheckedProcess:
    """Centre each rate's default prior and its starts on the usual interval, in any unit."""
    for name, role in process.roles.items():
        if role.in_function_of_interval and role.link.top > 1:
            mean = float(np.log(_USUAL_HAZARD / usual_interval))
            link = replace(role.link, mean=mean, unit=1 / usual_interval)
            starts = tuple(start / usual_interval for start in role.starts)
            process = process.changed(name, link=link, starts=starts)
    return process


def _deaths_per_interval(process: CheckedProcess, following: list[str]) -> list[Finding]:
    """Question the causes of death that act once in each interval, beside some that do not."""
    others = {*following, *_in_functions(process)}
    untimed = [name for name in process.survival_parameters if name not in others]
    if not untimed:
        return []
    timed = [name for name, role in process.roles.items() if role.timed]
    remedy: Wording = ["give the process ", Remedy(per_time=[*timed, *untimed])]
    if any(process.roles[name].siblings for name in untimed):
        remedy = ["give each cause of death a step of its own, and ", remedy]
    doubt = Finding(
        f"The intervals are not all 1, and deaths depend on {listing(untimed)}, which is not "
        f"per unit of time as {listing(following)} is. It is then the chance over a whole interval "
        "of any length. Unless it describes something that happens once in each, ",
        remedy,
        ".",
        code="deaths-per-interval",
    )
    return [doubt]


def _staying_and_leaving(process: CheckedProcess) -> list[Finding]:
    """Question a parameter that would have to compound in opposite ways."""
    return [
        Finding(
            f"{name} is the chance of staying in one row and of leaving in another, so it "
            "cannot follow the lengths of the intervals in both. Write its rows the same way "
            "round, or give it two names.",
            code="staying-and-leaving",
        )
        for name, role in process.roles.items()
        if role.timed and {"staying", "leaving"} <= process.effects(name)
    ]
