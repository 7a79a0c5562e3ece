"""A population that grows, and whose size is not estimated (Pradel 1996).

Its size n_t is 1 on the first occasion. With mu_t the share of the animals caught that were
released, and u_t the part of it that is unmarked,

    left_t = n_t * (1 - p_t + p_t * mu_t),        n_t+1 = left_t * growth_t,
    u_t+1 = n_t+1 - left_t * phi_t + u_t * (1 - p_t) * phi_t.

A history is conditional on being caught at all, whose chance is in proportion to sum of u_t * p_t.
With closed sessions, t runs over those, and p_t is the chance of at least one capture in a session.
Each hidden class, and each value of an animal's own effect, has a recursion of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayescr._typing import Array
from bayescr.data.base import Data, column_names
from bayescr.data.pooling import distinct
from bayescr.design import rules
from bayescr.design.covariates.variables import ALIASES, SINCE_MARKING
from bayescr.design.formulas.formula import Formula
from bayescr.design.links import POSITIVE
from bayescr.errors import ModelError, unknown
from bayescr.findings.record import Finding
from bayescr.likelihoods.circuit import ONE, ZERO, Circuit
from bayescr.likelihoods.entry import growth_rates, recruits
from bayescr.likelihoods.entry.closed_abundance import ClosedAbundance
from bayescr.likelihoods.entry.frequencies import Frequencies
from bayescr.likelihoods.entry.growth_rates import GROWTH, RECRUITMENT, SENIORITY, TITLES
from bayescr.likelihoods.entry.never_caught import (
    check_live_captures,
    check_own_effects,
    with_populations,
)
from bayescr.likelihoods.entry.session_chances import by_shown_state, sessions_of
from bayescr.likelihoods.entry.strata import Strata
from bayescr.likelihoods.markov.matrices import Matrices, Vector
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Context, Entry
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.markov.probabilities import Probabilities
from bayescr.likelihoods.markov.unmarked import UnmarkedAnimals, whole_study
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.process.specification import DEAD
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.parameters import Role

_BACKWARDS = "Pradel's model also follows an animal back from its first capture, where it has no "


@dataclass(frozen=True)
class PopulationGrowth(Entry):
    """Unmarked animals are recruits to a population that grows, as in Pradel's model.

    Per unit of time, growth = survival + recruitment = survival / seniority. One of the three is a
    parameter with a formula, and the other two follow. The data are capture histories. The process
    has one living state, one parameter of survival per unit of time, and one of capture. With the
    observation `Sessions` the model also gives N, and capture may differ by `Classes` or
    `IndividualEffects`.

    Parameters
    ----------
    rate : {"recruitment", "growth", "seniority"}, default "recruitment"
        The one that is a parameter. The first two have a log link.
    by : str or sequence of str, optional
        Columns whose levels each have their own losses on capture, and with sessions their own N.
        The factors in the formulas always have their own losses.
    """

    rate: str = RECRUITMENT
    by: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.rate not in TITLES:
            raise ModelError(unknown("rate", self.rate, TITLES), code="unknown-name")

    def prepared(
        self, study: Study, process: CheckedProcess, context: Context
    ) -> tuple[Study, CheckedProcess]:
        """Let every animal be there from the first occasion to the last, and add the rate."""
        check_live_captures(study, process, "PopulationGrowth")
        survival = _checked_survival(process)
        _check_heterogeneity(study, process, context.formulas.get(survival, "~1"))
        _check_study(study)
        subjects = replace(study.subjects, refused=_refused_variables(study, context))
        study = replace(
            study,
            subjects=subjects,
            start=np.zeros_like(study.start),
            end=np.full_like(study.end, study.data.n_occasions - 1),
            sample_size=study.captures,
        )
        study = self._with_loss_groups(study, context)
        # If the first start makes the data impossible, growth is too far below survival.
        process = process.changed(survival, starts=(0.5, 0.05))
        process = process.with_role(self.rate, self._role(process, subjects.usual_interval))
        process = process.changed(*process.roles, affects_first_capture=True)
        if study.subjects.has_sessions:
            return with_populations(study, process, context, self.by), process
        return context.completed(study, process), process

    def _role(self, process: CheckedProcess, usual_interval: float) -> Role:
        """Centre the default prior on 0.4 recruits for each animal in an interval, or no growth."""
        (survival,) = process.survival_parameters
        like = process.roles[survival]
        role = Role(TITLES[self.rate], like.link, "interval", timed=True, only=like.only)
        if self.rate == GROWTH:
            return replace(role, link=replace(POSITIVE, sd=0.7), starts=(1.0,))
        if self.rate == RECRUITMENT:
            link = replace(POSITIVE, mean=float(np.log(0.4 / usual_interval)), sd=1.5)
            return replace(role, link=link, adds_to=survival, starts=(0.5 / usual_interval,))
        return role

    def _with_loss_groups(self, study: Study, context: Context) -> Study:
        """Give each group of animals its own share of losses on capture."""
        subjects = study.subjects
        names = column_names(self.by, list(subjects.covariates))
        for name, text in context.formulas.items():
            names += Formula(text, name, rules=subjects.rules).factors(subjects.covariates)
        if study.released.all() or subjects.rules <= rules.SECOND:
            names = []
        names = [column for column in subjects.covariates if column in names]
        incomplete = [name for name in names if subjects.covariates[name].hasnans]
        doubts = [
            Finding(
                f"Some animals were lost on capture, and {name} is unknown for some, so all its "
                f"levels are given the same share of losses. If that share differs by {name}, so "
                "will the estimates of growth. Do not compare them.",
                code="losses-pooled",
            )
            for name in incomplete
        ]
        names = [name for name in names if name not in incomplete]
        group = distinct((subjects.columns[name] for name in names), len(subjects.count))[0]
        doubts = [*study.doubts, *doubts]
        return replace(study, loss_group=group, loss_columns=names, keys=[group], doubts=doubts)

    def unmarked(
        self, circuit: Circuit, pooled: PooledStudy, cells: Matrices, with_losses: bool = True
    ) -> UnmarkedAnimals:
        """Add the recursion for n_t and u_t: the recruits, and the survivors that were missed."""
        growth = self._growth(circuit, pooled, cells.rates)
        assert cells.released is not None
        released = cells.released if with_losses else np.full_like(cells.released, ONE)
        sessions = sessions_of(circuit, pooled, cells)
        shares = {state: cell[0, :, 0] for state, cell in cells.initial.items()}
        start: list[Vector] = [{} for _ in range(released.shape[1])]
        first_captures = []
        for state, size in shares.items():
            unmarked = size
            for session in sessions:
                p, missed = session.caught[state], session.missed[state]
                start[session.opening][state] = unmarked
                first_captures.append((unmarked, p))
                if session is sessions[-1]:
                    break
                phi = cells.transition[0][state][state][0, :, session.closing + 1]
                left = circuit.total([(size, missed), (size, p, released[:, session.opening])])
                size = circuit.total([(left, growth[session.closing])])
                positive_terms = circuit.total([(size,), (unmarked, missed, phi)])
                unmarked = circuit.node([positive_terms], [left, phi], sign=-1)
        if self.rate == GROWTH:  # Only a formula for growth lets the recruits be negative.
            circuit.constrained = True
        condition = circuit.total(first_captures)[:, None]
        caught = condition
        if pooled.study.subjects.has_sessions:
            chances = [session.caught for session in sessions]
            caught = by_shown_state(circuit, pooled, chances, [shares] * len(sessions))
        return UnmarkedAnimals(
            start, condition, whole_study(pooled), caught, never=np.full_like(caught, ZERO)
        )

    def _growth(
        self, circuit: Circuit, pooled: PooledStudy, rates: Mapping[str, Array]
    ) -> list[Array]:
        """Return the growth over each interval, which a random walk may take in steps."""
        names = self.rate, *pooled.process.survival_parameters
        variables = [pooled.design.parameters[name].variables for name in names]
        finest = max(variables, key=lambda each: len(each.occasions))
        by_step = []
        for name, own in zip(names, variables, strict=True):
            is_coarser = len(own.occasions) < len(finest.occasions)
            steps = np.searchsorted(own.occasions, finest.occasions)
            by_step.append(rates[name][:, steps] if is_coarser else rates[name])
        rate, survival = by_step
        if self.rate == RECRUITMENT:
            rate = circuit.total([(rate,), (survival,)])
        elif self.rate == SENIORITY:
            rate = circuit.total([(circuit.power(rate, -1), survival)])
        intervals = finest.subjects.intervals[0]
        lengths = intervals[finest.occasions] * finest.share
        growth = [np.full(len(rate), ONE)] * len(intervals)
        for t, length, step in zip(finest.occasions, lengths, rate.T, strict=True):
            factor = step if length == 1 else circuit.power(step, length)
            growth[t] = circuit.total([(growth[t], factor)])
        return growth

    def additions(self, markov: MarkovModel, observed: Additions) -> Additions:
        """Give all three rates, check the first captures, and count the animals of any sessions."""
        study = markov.study
        derived = growth_rates.rates(markov, self.rate)
        fitted_doubts = None
        if self.rate == GROWTH:
            fitted_doubts = partial(growth_rates.below_survival, derived[RECRUITMENT])
        additions = replace(
            observed,
            events="Pradel",
            checks={**observed.checks, "first captures": recruits.FirstCaptures(markov)},
            simulate=partial(self._simulate, markov),
            derived=derived,
            fitted_doubts=fitted_doubts,
            purpose=GROWTH,
        )
        if study.population is None:
            return additions
        check_own_effects(markov)
        strata = Strata(markov, study.population, study.populations)
        return replace(
            additions,
            events=f"Pradel {observed.events}",
            checks={"frequencies": Frequencies.of(strata), **additions.checks},
            abundance=ClosedAbundance(strata, full=False, simulator=additions.simulate),
        )

    def _simulate(self, markov: MarkovModel, values: Array, rng: np.random.Generator) -> Data:
        """Simulate as many animals as were caught, of which none is lost on capture."""
        follow_unmarked = partial(self.unmarked, with_losses=False)
        lossless = Probabilities(markov.pooled, follow_unmarked, nodes=markov.pooled.nodes()[0])
        return recruits.simulate(markov, lossless, values, rng)


def _checked_survival(process: CheckedProcess) -> str:
    """Return the parameter of survival, and refuse a process in which it is not plain."""
    survival = process.acting("interval")
    plain = len(survival) == 1 and len(process.acting("occasion")) == 1
    plain = plain and not any(
        row.functions or row.numbers for row in process.rows if row is not process.initial
    )
    plain = plain and len(process.transition) == 1
    plain = plain and all(process.ever_reached(s) <= {s, DEAD} for s in process.living)
    if not (
        plain and process.roles[survival[0]].timed and process.effects(survival[0]) == {"staying"}
    ):
        raise ModelError(
            "PopulationGrowth needs a process without moves between states, which has one "
            "parameter of survival, in per_time, and one of capture. Write it as the process of "
            "CJS; or for entries by state, use SuperPopulation.",
            code="parts-do-not-combine",
        )
    return survival[0]


def _check_heterogeneity(study: Study, process: CheckedProcess, survival_formula: str) -> None:
    """Refuse the differences between animals under which a population has no one growth."""
    integrated = [name for name, role in process.roles.items() if role.integrates]
    is_varied = len(process.living) > 1 or bool(integrated)
    if len(study.codes) > 1 or (is_varied and not study.subjects.has_sessions):
        raise ModelError(
            "PopulationGrowth has no states, and can tell animals that are hard to catch from "
            "recruits only within closed sessions. Leave out the states, Classes and "
            "IndividualEffects; or for entries by state, use SuperPopulation.",
            code="parts-do-not-combine",
        )
    (survival,) = process.survival_parameters
    variables = Formula(survival_formula, survival, rules=study.subjects.rules).variables
    by_state = any(ALIASES.get(name, name) in process.roles[survival].slots for name in variables)
    if survival in integrated or (by_state and len(process.living) > 1):
        raise ModelError(
            "with survival that differs unseen, the population has no one rate of growth. Let "
            "only capture differ between hidden classes or animals.",
            code="parts-do-not-combine",
            place=survival,
        )


def _check_study(study: Study) -> None:
    """Refuse data from which no growth can be estimated."""
    n_animals = study.subjects.count.sum()
    if study.captures == n_animals:
        raise ModelError(
            f"None of the {n_animals:,} animals was caught twice. Without recaptures, growth "
            "cannot be told from a change in capture. Check that the marks were read as ids.",
            code="no-recaptures",
        )
    if len(study.subjects.intervals) > 1:
        raise ModelError(
            "These animals have their own time intervals, but a population grows on one clock. "
            "Give one list of time_intervals, or fit each site by itself.",
            code="unknown-for-never-caught",
        )


def _refused_variables(study: Study, context: Context) -> dict[str, str]:
    """Give the reason why no formula can use a variable that starts with a first capture."""
    subjects = study.subjects
    since_marking = [name for name in SINCE_MARKING if name not in subjects.columns]
    refused = dict.fromkeys(since_marking, _BACKWARDS + "time of marking. Use CJS.")
    refused |= dict.fromkeys(["id", "td"], _BACKWARDS + "identity or response to capture. Use CJS.")
    for name in set(subjects.varying) - {*context.time_covariates, *subjects.columns}:
        refused[name] = f"{_BACKWARDS}{name}. If all animals share it, put it in time_covariates."
    return refused
