"""Find a life cycle's rates among a model's parameters, year by year.

A year is one unit of the model's time, and a rate at time t acts from t to t + 1.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr._typing import Array
from bayescr.demography.life_cycle import Rate
from bayescr.design.covariates.variables import ALIASES
from bayescr.design.parameter import Parameter
from bayescr.errors import ModelError, listing, unknown
from bayescr.findings.record import Finding
from bayescr.protocol.parameters import Role


def of_years(parameter: Parameter) -> list[str]:
    """List the variables of a parameter that the year settles."""
    source = parameter.variables.source
    return [x for x in parameter.spec.names if x in ("time", "Time") or source(x) == "series"]


def rows_of(rate: Rate, years: Array) -> pd.DataFrame:
    """Return the new data at which a rate is its parameter's real value in some years."""
    return pd.DataFrame({"time": years, **dict(rate.selection)})


def check_rate(
    rate: Rate, sources: Sequence[Parameter], roles: Mapping[str, Role]
) -> list[Finding]:
    """Refuse a rate that is not one number for each year. Return any doubt about its unit."""
    doubts = []
    for parameter in sources:
        _check_selection(rate, parameter)
        doubts += _check_clock(rate, parameter, roles[parameter.name])
    return doubts


def _check_selection(rate: Rate, parameter: Parameter) -> None:
    variables, spec = parameter.variables, parameter.spec
    given = {ALIASES.get(name, name) for name, _ in rate.selection}
    choices = [name for name in variables.names if name != "time"]
    wrong = sorted(given - set(choices))
    if wrong:
        raise ModelError(
            unknown("variable", wrong[0], choices), code="unknown-name", place=str(rate)
        )
    if any(
        name in given and not isinstance(x, str)
        for name, x in rate.selection
        if name.lower() == "age"
    ):
        given |= {"age", "Age"}  # A number stands for both.
    groups = [group for name in spec.names for group in variables.groups_of(name)]
    needed = [*spec.always, *spec.formula.fixed_variables, *spec.tested, *groups]
    lacking = [x for x in needed if ALIASES.get(x, x) not in given and x not in of_years(parameter)]
    if lacking:
        levels = [label(x) for x in parameter.rows[lacking[0]].drop_duplicates().tolist()]
        raise ModelError(
            f"{rate.name} differs by {lacking[0]} ({listing(levels, 6)}). Say which is meant, "
            f"as in {rate.name}({lacking[0]}={levels[-1]!r}).",
            code="rate-not-settled",
            place=str(rate),
        )


def _check_clock(rate: Rate, parameter: Parameter, role: Role) -> list[Finding]:
    subjects = parameter.variables.subjects
    between = subjects.intervals.any(axis=0)
    lengths = subjects.intervals.mean(axis=0)[between]
    steps = np.diff(subjects.times)[between]
    are_years = (steps % 1 == 0).all() and (np.abs(lengths - steps) < 0.25).all()
    cause = ""
    if parameter.variables.within and of_years(parameter):
        cause = "varies within closed sessions"
    elif of_years(parameter) and not are_years:
        cause = "varies between occasions that are not whole units of time apart"
    elif role.when == "interval" and not role.follows_interval and (abs(lengths - 1) > 0.25).any():
        cause = "is per interval, and the intervals are not all 1"
    if cause:
        raise ModelError(
            f"{rate.name} {cause}, so it has no one value for a step of the life cycle. Give the "
            "times in steps of the life cycle, such as years, or make the rate constant in time.",
            code="rate-not-settled",
            place=str(rate),
        )
    if not role.follows_interval or 2 / 3 < subjects.usual_interval < 1.5:
        return []
    doubt = Finding(
        f"{rate.name} is per unit of time, and its study's usual interval is "
        f"{subjects.usual_interval:.3g}. Make sure that the unit is one step of the life cycle, or "
        f"raise it to a power, as in '{rate.name} ^ 12' for months.",
        code="rate-in-other-unit",
    )
    return [doubt]
