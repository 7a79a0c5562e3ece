"""Survival over a span of time, and life expectancy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayescr import limits
from bayescr._display import label
from bayescr._typing import Array
from bayescr.design.parameter import timekeeper
from bayescr.design.rounding import DECIMALS
from bayescr.errors import ModelError, listing
from bayescr.results.core import Core
from bayescr.results.questions import Answer, Question
from bayescr.results.scope import Held, Scope, crossed, distinct_frame

_AGES, _DATES = {"age", "Age"}, {"time", "Time", "cohort", "Cohort", "session"}


def _number(value: object, name: str) -> float | None:
    if value is None:
        return None
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.number)
        or not np.isfinite(value)
    ):
        raise ModelError(f"{name} is {value!r}. Give a number.")
    return float(value)


class _Life:
    """The rows of a parameter that an animal passes through, from a given age on."""

    def __init__(self, scope: Scope, age: float | None, what: str) -> None:
        problem, self.scope = scope.problems[0], scope
        roles = problem.hidden.assembly.stages.roles
        role = roles[problem.sources(scope.name)[0].name]
        if (
            role.when != "interval"
            or role.siblings
            or scope.name in ("recruitment", "recovery", "gamma")
        ):
            raise ModelError(
                f"{scope.name} is no survival or growth, so it has no {what}. Use derive()."
            )
        self.timed, self.aged = role.timed, [n for n in scope.fixed if n in _AGES]
        self.ages = scope.seen(["Age"])["Age"].to_numpy(float) if self.aged else np.zeros(1)
        given = _number(age, "age")
        self.age = self.ages[0] if given is None else given
        if self.aged and self.age < self.ages[0]:
            raise ModelError(
                f"age is {self.age:g}, but no animal in the study was younger than "
                f"{self.ages[0]:g}. Start at that age or later."
            )
        moves = any(map(problem.hidden.assembly.stages.changes, roles))
        self.basis = ["while it stays in its state"] * (moves and "state" in scope.fixed)

    def steps(self, since: Array) -> tuple[pd.DataFrame, list[str]]:
        """Return the ages after these lengths of time, and what is assumed beyond the oldest."""
        ages = np.round(self.age + since, DECIMALS)
        columns = dict.fromkeys(self.aged, np.minimum(ages, self.ages[-1]))
        beyond = bool(self.aged and ages.max() > self.ages[-1])
        basis = [f"if survival stays as at age {self.ages[-1]:g}, the oldest in the study"] * beyond
        return pd.DataFrame(columns, index=range(len(since))), basis

    @property
    def changes(self) -> Array:
        """The lengths of time after which the age has another value."""
        return np.append(0, self.ages[self.ages > self.age + 1e-9] - self.age)

    def labels(self, base: pd.DataFrame) -> pd.DataFrame:
        """Add the age at the start, if it matters."""
        return base.assign(age=self.age) if self.aged else base

    def check_untimed(self) -> None:
        """Refuse lengths of time for what acts once in each of unequal intervals."""
        if not self.timed and not np.isin(self.scope.subjects.intervals, (0, 1)).all():
            raise ModelError(f"{self.scope.name} is not per unit of time. Give start and end.")


@dataclass(frozen=True)
class _Span:
    """Steps of a study: their labels, the time before each, their powers, and their ends."""

    times: Array
    since: Array
    powers: Array
    ends: Array


def _span(
    core: Core, life: _Life, start: float | None, end: float | None, length: float | None
) -> _Span:
    variables = timekeeper(core.problem.sources(life.scope.name)).variables
    subjects, times = variables.subjects, variables.times
    if len(subjects.intervals) > 1:
        raise ModelError(
            "These animals have their own time intervals. Give length, not start or end."
        )
    lengths = subjects.intervals[0, variables.occasions] * variables.share
    ends = np.append(times[1:], subjects.times[variables.occasions[-1] + 1])
    for name, value, choices in (("start", start, times), ("end", end, ends)):
        if value is not None and not np.isclose(choices, value, rtol=0, atol=1e-6).any():
            raise ModelError(
                f"{name} is {value:g}, but a span of this study can {name} only at "
                f"{listing(map(label, choices.tolist()), 40)}. Choose one of these."
            )
    after = times >= (times[0] if start is None else start) - 1e-6
    since = np.cumsum(lengths * after) - lengths
    if length is not None and length > lengths[after].sum() + 1e-6:
        raise ModelError(
            f"length is {length:g}, but from time {label(times[after][0].item())} the study lasts "
            f"only {lengths[after].sum():g}. Start earlier, or shorten it."
        )
    inside = after & (ends <= (np.inf if end is None else end + 1e-6))
    inside &= since < (np.inf if length is None else length - 1e-9)
    if not inside.any():
        raise ModelError(f"end is {end:g}, which is not after start. Swap them.")
    share = np.minimum(((np.inf if length is None else length) - since) / lengths, 1)
    ends = ends if (share[inside] > 1 - 1e-9).all() else times + (ends - times) * share
    powers = (lengths if life.timed else 1) * share
    return _Span(times[inside], since[inside], powers[inside], ends[inside])


def cumulative(
    scope: Scope, span: Sequence[object], age: float | None, at: Held, running: bool
) -> Question:
    """Multiply survival, or growth, over a `span`: its start, end and length."""
    life, (start, end, length) = (
        _Life(scope, age, "product over time"),
        map(_number, span, ("start", "end", "length")),
    )
    if length is not None and (end is not None or length <= 0):
        raise ModelError("Give either end, or a length above 0.")
    timeless = [n for n in scope.fixed if n not in _DATES and not scope.follows_time(n)]
    dated = start is not None or timeless != scope.fixed
    if length is not None:
        life.check_untimed()
    names, held = scope.others([*_AGES, *_DATES], at)
    base = crossed(distinct_frame(scope.seen([n for n in names if n in timeless])), held)

    def ask(core: Core) -> Answer:
        if dated or length is None:
            own = _span(core, life, start, end, length)
            (steps, basis), powers = life.steps(own.since), own.powers
            first = scope.subjects.elapsed[0, np.searchsorted(scope.subjects.times, own.times[0])]
            dates = {
                "time": own.times,
                "session": own.times,
                "cohort": own.times[0],
                "Cohort": first,
            }
            used = {*scope.fixed, *scope.random, "time"}
            steps = steps.assign(**{name: x for name, x in dates.items() if name in used})
            ends = pd.DataFrame({"start": own.times[0], "end": own.ends})
        else:
            count, remedy = running * length / scope.subjects.usual_interval, "Shorten length."
            limits.check(count, limits.STEPS, "Steps of a running product", remedy, ModelError)
            since = np.union1d(
                life.changes, np.arange(0, length, scope.subjects.usual_interval) if running else []
            )
            since = since[since < length - 1e-9]
            (steps, basis), powers = life.steps(since), np.diff(since, append=length)
            if life.aged and life.age + length > life.ages[-1] + scope.subjects.usual_interval:
                basis = life.steps(np.array([length]))[1]
            ends = pd.DataFrame({"length": np.cumsum(powers)})
        real, kept = (
            core.quantities(scope.name, crossed(base, steps)),
            slice(0 if running else -1, None),
        )

        def combine(reals: Array) -> Array:
            factors = reals.reshape(len(reals), len(base), -1) ** powers
            return np.cumprod(factors, axis=2)[..., kept].reshape(len(reals), -1)

        frame = crossed(life.labels(base), ends.iloc[kept])
        basis += life.basis + scope.basis([*base, *steps])
        return Answer(frame, [real], combine, "log" if real.rates else "logit", basis, real.chance)

    return ask


def lifespan(scope: Scope, age: float | None, at: Held) -> Question:
    """Integrate the chance of being alive, with a constant hazard between ages."""
    if scope.name in ("growth", "seniority"):
        raise ModelError(f"{scope.name} is no survival, so it has no lifespan. Use phi.")
    life = _Life(scope, age, "lifespan")
    life.check_untimed()
    names, held = scope.others(_AGES, at)
    dates = [n for n in (*names, *held) if n in _DATES or scope.follows_time(n)]
    base = crossed(distinct_frame(scope.seen(names)), held)
    steps, gaps = life.steps(life.changes)[0], np.diff(life.changes)
    basis = life.steps(np.array([np.inf]))[1] + life.basis + scope.basis(base)
    basis += [f"if survival stays as at this {listing(dates)}"] * bool(dates)

    def combine(reals: Array) -> Array:
        logs = np.log(np.maximum(reals, 1e-300)).reshape(len(reals), len(base), -1)
        alive = np.exp(np.cumsum(np.pad(logs[..., :-1] * gaps, ((0, 0), (0, 0), (1, 0))), axis=2))
        lived = gaps * special.exprel(logs[..., :-1] * gaps)
        return (alive[..., :-1] * lived).sum(axis=2) - alive[..., -1] / np.minimum(
            logs[..., -1], -1e-16
        )

    def ask(core: Core) -> Answer:
        real = core.quantities(scope.name, crossed(base, steps))
        if (real.fixed.reshape(len(base), -1)[:, -1] == 1).any():
            raise ModelError(
                f"{scope.name} is fixed at 1 here, so life has no end. Choose other rows with at."
            )
        return Answer(life.labels(base), [real], combine, "log", basis)

    return ask
