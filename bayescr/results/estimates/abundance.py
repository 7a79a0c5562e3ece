"""The size N of a closed population: its profile interval, and when it cannot be trusted.

N is the number caught plus the number missed. Its interval at probability 1 - alpha holds each N
whose profile log-likelihood is within c_hat * chi2(1, 1 - alpha) / 2 of the maximum.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayescr._display import label
from bayescr._typing import Array
from bayescr.errors import ModelError, listing, unknown
from bayescr.findings.record import Finding
from bayescr.inference.maximum_likelihood.mle import Maximum
from bayescr.inference.maximum_likelihood.profile import missed_profile
from bayescr.problem import Problem
from bayescr.protocol.abundance import AbundanceProfile
from bayescr.protocol.quantities import Quantities
from bayescr.results.estimates.prior_influence import LARGE_SHIFT, prior_shift

# With fewer animals missed than this, N is the number caught.
_NONE_MISSED = 0.01
# With this many missed for each one caught, N is on its way to infinity.
_INFINITE_RATIO = 1e3
# Unless animals differ unseen, a posterior of log N with a smaller sd than this has an upper end.
_PRECISE = 0.15

# The codes of the findings that this module gives.
ABUNDANCE_DOUBTS = (
    "none-caught",
    "abundance-at-minimum",
    "abundance-infinite",
    "abundance-no-upper-limit",
    "abundance-led-by-priors",
    "abundance-long-tail",
)


def check_kind(kind: str) -> None:
    """Check the kind of numbers that a user asks for."""
    if kind not in ("realised", "expected"):
        raise ModelError(unknown("kind", kind, ["realised", "expected"]), code="unknown-name")


def _named_rows(table: pd.DataFrame, rows: Array) -> str:
    """Name some rows of N, as in ``N (F at time 2; total at time 2)``."""
    kinds = [name for name in ("group", "state") if name in table and table[name].nunique() > 1]
    names = []
    for *levels, time in table.loc[rows, [*kinds, "time"]].itertuples(index=False):
        words = [", ".join(levels)] if levels else []
        if not pd.isna(time):
            words.append(f"time {label(time)}")
        names.append(" at ".join(words))
    return f"N ({listing(names)})" if any(names) else "N"


def with_kind(numbers: Quantities, kind: str) -> Quantities:
    """Label numbers of animals as realised or expected."""
    return replace(numbers, frame=numbers.frame.assign(kind=kind))


def blank_where_none_caught(table: pd.DataFrame, profile: AbundanceProfile) -> pd.DataFrame:
    """Blank the rows in which no animal was caught: their 0 is no estimate."""
    if profile.caught.all():
        return table
    none_caught = profile.caught == 0
    table = table.assign(note=np.where(none_caught, "none caught", table.get("note", "")))
    # The numbers stand between the columns that name a row, of which kind is last, and the note.
    table.loc[none_caught, table.columns[list(table).index("kind") + 1 : -1]] = np.nan
    return table


def _doubts_at_lower_end(
    frame: pd.DataFrame, profile: AbundanceProfile, none_missed: Array, confounded: Array
) -> list[Finding]:
    """Warn of rows of N in which no animal was caught, or in which none seems to be missed."""
    found = []
    if not profile.caught.all():
        doubt = Finding(
            f"{_named_rows(frame, profile.caught == 0)} cannot be estimated, because no such "
            "animal was caught. A total counts it as 0.",
            code="none-caught",
        )
        found.append(doubt)
    if profile.has_trap_response:
        at_minimum = (none_missed | confounded) & (profile.caught > 0)
        cause = (
            "With marked in the formula, first captures alone tell N, and a free last occasion "
            "takes every animal that is left. Do not report it: let time and marked share "
            "coefficients, as in '~ Time + marked'."
        )
    else:
        at_minimum = none_missed & (profile.caught > 0)
        cause = (
            "That is right only if hardly any animal could be missed, and heterogeneity hides "
            "those that are hard to catch. Report it as a minimum."
        )
    if at_minimum.any():
        doubt = Finding(
            f"{_named_rows(frame, at_minimum)} runs to the number caught. {cause}",
            code="abundance-at-minimum",
        )
        found.append(doubt)
    return found


class ProfileIntervals:
    """The profile-likelihood intervals of N at a maximum.

    `table` has N's estimates by the delta method, whose ``se`` scales the search for the limits.
    """

    def __init__(
        self,
        problem: Problem,
        profile: AbundanceProfile,
        best: Maximum,
        table: pd.DataFrame,
        c_hat: float,
    ) -> None:
        self._profile = profile
        self._table = table
        self._c_hat = c_hat
        self._missed = table["estimate"].to_numpy() - profile.caught
        self._confounded = np.zeros(len(table), bool)
        if "note" in table:
            self._confounded = np.asarray(table["note"] == "confounded")
        se_of_log = table["se"].to_numpy() / np.maximum(self._missed, 1e-300) / np.sqrt(c_hat)
        rows = np.flatnonzero((profile.caught > 0) & ~self._confounded).tolist()
        self._curves = {
            row: missed_profile(problem, profile, best, row, se_of_log[row]) for row in rows
        }
        # Both limits of every row, by the probability of the interval.
        self._intervals: dict[float, tuple[Array, Array]] = {}
        self._no_upper_end = np.isinf(self._limits(0.95, 1, roughly=True))
        self._infinite = self._no_upper_end & (self._missed > _INFINITE_RATIO * profile.caught)

    def _limits(self, prob: float, sign: int, roughly: bool = False) -> Array:
        """Return each row's upper limit if `sign` is 1, or its lower one if it is -1."""
        drop = special.chdtri(1, 1 - prob) / 2 * self._c_hat
        missed = np.full(len(self._missed), np.nan)
        for row, curve in self._curves.items():
            missed[row] = np.exp(curve.limit(drop, sign, roughly))
        return self._profile.caught + missed

    def added_to(self, table: pd.DataFrame, prob: float) -> pd.DataFrame:
        """Add the profile limits to a table of N, and blank what has no meaning."""
        notes = np.array(table.pop("note") if "note" in table else [""] * len(table), object)
        if prob not in self._intervals:
            self._intervals[prob] = self._limits(prob, -1), self._limits(prob, 1)
        table["profile_lower"], table["profile_upper"] = self._intervals[prob]
        at_minimum = (self._missed < _NONE_MISSED) & ~self._confounded
        table.loc[at_minimum | self._infinite, ["se", "lower", "upper"]] = np.nan
        table.loc[self._infinite, "estimate"] = np.inf
        notes[at_minimum] = "boundary"
        notes[np.isinf(table["profile_upper"])] = "no upper end"
        if notes.any():
            table = table.assign(note=notes)
        return blank_where_none_caught(table, self._profile)

    def doubts(self) -> list[Finding]:
        """Warn of an N that runs to either end, or whose profile has no upper one."""
        none_missed = self._missed < _NONE_MISSED
        found = _doubts_at_lower_end(self._table, self._profile, none_missed, self._confounded)
        if self._infinite.any():
            doubt = Finding(
                f"{_named_rows(self._table, self._infinite)} runs to infinity, so it has no "
                "estimate and its profile interval no upper end. Report only profile_lower, or "
                f"simplify {self._profile.capture_parameter}.",
                code="abundance-infinite",
            )
            found.append(doubt)
        only_limit_infinite = self._no_upper_end & ~self._infinite
        if only_limit_infinite.any():
            doubt = Finding(
                f"The 95% profile interval of {_named_rows(self._table, only_limit_infinite)} has "
                "no upper end: the data allow any number of animals that are almost never caught. "
                "The standard error, lower and upper hide this. Report profile_lower as a minimum.",
                code="abundance-no-upper-limit",
            )
            found.append(doubt)
        return found


def has_no_upper_end(
    problem: Problem, profile: AbundanceProfile, best: Maximum, drawn: Array
) -> Array:
    """Say which rows of N have a 95% profile interval with no upper end, beside a posterior.

    `drawn` has the draws of N, and `best` is the maximum that is nearest to the posterior.
    """
    found = np.zeros(len(profile.caught), bool)
    # Random effects that are held still would understate the profile's width.
    if not best.axes.size or problem.design.n_coefficients > problem.design.n_fixed:
        return found
    sd_of_log_missed = np.log(np.maximum(drawn - profile.caught, 0.5)).std(axis=0)
    is_imprecise = np.log(np.maximum(drawn, 1)).std(axis=0) > _PRECISE
    suspect = (profile.has_unseen_heterogeneity | is_imprecise) & (profile.caught > 0)
    conditional = profile.conditional()
    drop = special.chdtri(1, 0.05) / 2
    for row in np.flatnonzero(suspect).tolist():
        curve = missed_profile(problem, conditional, best, row, sd_of_log_missed[row])
        found[row] = np.isinf(curve.limit(drop, 1, roughly=True))
    return found


def posterior_doubts(
    problem: Problem,
    profile: AbundanceProfile,
    values: Array,
    *,
    drawn: Array,
    confounded: Array,
    no_upper_end: Array,
) -> list[Finding]:
    """Warn of a posterior of N that is the number caught, that its priors lead, or that is skewed.

    `drawn` has the draws of N at the `values`. The other two arrays flag its rows.
    """
    frame = problem.required_abundance().numbers(at_maximum=False).frame
    none_missed = (drawn == profile.caught).mean(axis=0) > 0.95
    found = _doubts_at_lower_end(frame, profile, none_missed, confounded)
    shift = prior_shift(problem, values, np.log(np.maximum(drawn, 1)))
    led_by_priors = (no_upper_end & ~confounded) | (shift > LARGE_SHIFT)
    if led_by_priors.any():
        doubt = Finding(
            f"The posterior of {_named_rows(frame, led_by_priors)} is led by the priors: the data "
            "say little about animals that are seldom caught. Fit again with other priors for "
            f"{profile.capture_parameter} and report both; mle() gives a profile interval that "
            "uses none.",
            code="abundance-led-by-priors",
        )
        found.append(doubt)
    median, upper = np.quantile(drawn, [0.5, 0.975], axis=0)
    long_tailed = (np.maximum(drawn.mean(axis=0), upper / 10) > 2 * median + 1) & ~led_by_priors
    if long_tailed.any():
        doubt = Finding(
            f"The posterior of {_named_rows(frame, long_tailed)} has a very long tail, in which "
            f"hardly any animal is caught and only the prior of {profile.capture_parameter} "
            "counts. Do not report its mean or sd. Use the default priors, or narrower ones.",
            code="abundance-long-tail",
        )
        found.append(doubt)
    return found
