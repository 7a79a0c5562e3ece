"""Notice ages and times that miss a class's limit by a few days."""

from collections.abc import Iterator

import numpy as np

from bayescr._typing import Array
from bayescr.design.parameter import Parameter
from bayescr.design.rounding import CLOCK_TOLERANCE
from bayescr.findings.record import Finding

# Nearer to a limit than this share of the usual interval, a value was probably meant to be on it.
_NEAR = 0.15


def near_limits(parameter: Parameter) -> list[Finding]:
    """Return a warning for each place where a survey's exact date decides an animal's class."""
    subjects = parameter.variables.subjects
    intervals = subjects.intervals
    near = _NEAR * min(subjects.usual_interval, intervals.min())
    # Whole intervals that are this short cannot miss a limit narrowly.
    if (intervals == np.round(intervals)).all() and intervals.min() < 1 / _NEAR:
        return []
    findings = []
    for what, distance, changes_class in _limits(parameter):
        gaps = np.abs(distance[changes_class])
        gaps = gaps[(gaps > CLOCK_TOLERANCE) & (gaps < near)]
        if len(gaps):
            doubt = Finding(
                f"in {what}, some ages or times miss a class limit by only "
                f"{gaps.min():.3g}, and so fall in the other class than they would on it. If whole "
                "intervals are meant, put each limit halfway between two ages (Age < 0.5, "
                "age_bins=[0, 1.5, 20]), or read the data with whole time_intervals.",
                code="near-class-limit",
                place=parameter.name,
            )
            findings.append(doubt)
    return findings


def _limits(parameter: Parameter) -> Iterator[tuple[str, Array, Array]]:
    """Yield what sets each limit, the values' distances from it, and which change their class."""
    spec, variables = parameter.spec, parameter.variables
    tests = [test for test, _ in spec.conditions if test]
    for expression in [*spec.formula.every_atom, *tests]:
        if {"Age", "age", "Time", "Cohort"} & set(expression.variables):
            for distance, changes_class in expression.steps(parameter.rows):
                yield expression.text, distance, changes_class
    if "age" in spec.names:
        ages = np.unique(parameter.cells.evaluate(variables, ["Age"])[1]["Age"])
        if variables.classes_of_age is None:
            yield "age, where each exact age is a class", np.diff(ages), np.diff(ages) > 0
        else:
            distance = variables.classes_of_age.past_limits(ages)
            yield str(variables.classes_of_age), distance, distance > 0
