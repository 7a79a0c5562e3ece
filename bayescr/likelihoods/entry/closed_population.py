"""A population that is closed within each session (Otis et al. 1978; Huggins 1989).

An animal is there throughout the session in which it is first caught, and its likelihood is
conditional on being caught in that session:

    L(history) = sum over s of initial(s) * P(events | s) / sum over s of initial(s) * p*(s),

where p*(s) is the chance of at least one capture in the session for an animal in state s. In a
process without an initial row, both sums run over the states that the first capture shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayescr._display import label
from bayescr._typing import Array
from bayescr.design.covariates.variables import SINCE_MARKING
from bayescr.errors import ModelError, listing, quoted, unknown
from bayescr.findings.record import Finding, Remedy
from bayescr.likelihoods.circuit import Circuit
from bayescr.likelihoods.entry.availability import NumbersAlive
from bayescr.likelihoods.entry.closed_abundance import ClosedAbundance
from bayescr.likelihoods.entry.frequencies import Frequencies
from bayescr.likelihoods.entry.never_caught import NeverCaught, check_own_effects, with_populations
from bayescr.likelihoods.entry.session_chances import (
    by_shown_state,
    mixed,
    sessions_of,
    shown_by_event,
)
from bayescr.likelihoods.entry.strata import Strata
from bayescr.likelihoods.markov.matrices import Matrices
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Context, Entry
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.markov.unmarked import UnmarkedAnimals, whole_study
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.abundance import POPULATION_SIZE

_FORMS = ("conditional", "full")
_NEVER_CAUGHT = NeverCaught("The full form", "pass form='conditional'")


@dataclass(frozen=True)
class ClosedPopulation(Entry):
    """An animal is there throughout the session in which it is first caught, which gives N.

    The observation must be `Sessions` or `Removals`. The process's ``initial`` row gives the
    states of the unmarked animals; without one, the likelihood is conditional on the state in which
    each was first caught. N counts the animals that are in a state in which they can be caught,
    and the posterior has a 1/N prior on it.

    Parameters
    ----------
    by : str or sequence of str, optional
        Columns whose levels each get their own abundance.
    form : {"conditional", "full"}, default "conditional"
        The likelihood that `Model.mle` maximises. The full one has the log of the number never
        caught as a coefficient, and allows no covariate of an animal but those in `by`.
    covariates_of_groups : bool, default False
        Whether the covariates describe the groups in `by`, as those of sites do, and so are known
        for the animals never caught.
    """

    by: str | Sequence[str] | None = None
    form: str = "conditional"
    covariates_of_groups: bool = False

    def __post_init__(self) -> None:
        if self.form not in _FORMS:
            raise ModelError(unknown("form", self.form, _FORMS), code="unknown-name")

    def prepared(
        self, study: Study, process: CheckedProcess, context: Context
    ) -> tuple[Study, CheckedProcess]:
        """Group the records, and keep from capture what an uncaught animal would not have."""
        self._check_parts(study, process)
        study = replace(study, sample_size=_sample_size(study))
        study = with_populations(study, process, context, self.by)
        refused = _unknown_before_capture(study)
        if self.form == "full":
            if study.imputed:
                raise ModelError(
                    "the full form counts the animals never caught by their group, so it must "
                    "know every animal's. Pass ",
                    Remedy(form="conditional"),
                    ".",
                    code="unknown-for-never-caught",
                    place=study.imputed[0].name,
                )
            _NEVER_CAUGHT.check_populations(study)
            study = replace(study, counts_missed=True)
            if not self.covariates_of_groups:
                groups = list(study.populations)
                series = context.time_covariates
                refused = _NEVER_CAUGHT.refused_covariates(study.subjects, groups, series) | refused
        if self.covariates_of_groups:
            _NEVER_CAUGHT.check_covariates(study)
        of_capture = process.acting("occasion", "first")
        return study, process.changed(*of_capture, refused=refused, affects_first_capture=True)

    def _check_parts(self, study: Study, process: CheckedProcess) -> None:
        """Refuse the other parts with which N would be wrong."""
        if study.subjects.opening is None:
            raise ModelError(
                "ClosedPopulation needs closed sessions. Give it the observation Sessions.",
                code="parts-do-not-combine",
            )
        if process.sightings:
            raise ModelError(
                "Sessions has no sightings between occasions. Leave them out of the process.",
                code="parts-do-not-combine",
            )
        if process.initial is None:
            _check_first_captures_show_states(process)
            return
        (starts,) = process.start_groups
        unseen = [state for state in starts if state not in process.observable]
        if unseen:
            raise ModelError(
                f"The initial row has the state {quoted(unseen[0])}, in which no animal can be "
                "caught, so the data say nothing of its share. Leave it out of that row.",
                code="parts-do-not-combine",
            )
        shown = process.shown_states.values()
        unshared = [s for states in shown if len(states) > 1 for s in states if s not in starts]
        if self.form == "full" and unshared:
            raise ModelError(
                "The full form has one chance of being missed in each session, but no new animal "
                f"is in the hidden state {quoted(unshared[0])}, so its share is unknown. Pass ",
                Remedy(form="conditional"),
                ".",
                code="parts-do-not-combine",
            )

    def unmarked(self, circuit: Circuit, pooled: PooledStudy, cells: Matrices) -> UnmarkedAnimals:
        """Add each session's chances of at least one capture, p*, and of none."""
        process = pooled.process
        sessions = sessions_of(circuit, pooled, cells)
        session = np.unique(pooled.study.subjects.closing, return_inverse=True)[1]
        start = [
            {state: cell[0, :, t] for state, cell in cells.initial.items()}
            for t in range(len(session))
        ]
        shares = [start[each.opening] for each in sessions]
        caught = by_shown_state(circuit, pooled, [each.caught for each in sessions], shares)
        never = by_shown_state(circuit, pooled, [each.missed for each in sessions], shares)
        n_shown = len(process.shown_states)
        if process.initial is None or n_shown == 1:
            span = session[:, None] * n_shown + shown_by_event(pooled)
            return UnmarkedAnimals(start, caught, span, caught, never)
        # The likelihood also says in which state each animal is first caught.
        in_any_state = [
            mixed(circuit, each.caught, share, process.observable)
            for each, share in zip(sessions, shares, strict=True)
        ]
        span = session[:, None] + whole_study(pooled)
        return UnmarkedAnimals(start, np.column_stack(in_any_state), span, caught, never)

    def additions(self, markov: MarkovModel, observed: Additions) -> Additions:
        """Count the animals, and check how often they were caught."""
        study = markov.study
        assert study.population is not None
        check_own_effects(markov)
        strata = Strata(markov, study.population, study.populations)
        _check_recaptures(markov, strata.captures)
        checks = dict(observed.checks)
        if not study.removes:  # Otherwise every animal is caught once.
            checks = {"frequencies": Frequencies.of(strata), **checks}
        return replace(
            observed,
            abundance=ClosedAbundance(strata, full=self.form == "full"),
            numbers_alive=NumbersAlive(strata),
            checks=checks,
            doubts=[*observed.doubts, *_uncounted_states(strata)],
            purpose=POPULATION_SIZE,
        )


def _check_first_captures_show_states(process: CheckedProcess) -> None:
    """Refuse a process without an initial row in which a capture leaves the first state open."""
    groups = [set(group) for group in process.start_groups if set(group) & set(process.observable)]
    if groups != [set(states) for states in process.shown_states.values()]:
        raise ModelError(
            "ClosedPopulation needs the states of the unmarked animals, and here a capture does "
            "not show them. Give the process an initial row, such as {'A': 'pi', 'B': '*'}.",
            code="parts-do-not-combine",
        )


def _uncounted_states(strata: Strata) -> list[Finding]:
    """Question a total that takes in a state in some sessions, and leaves it out in others."""
    return [
        Finding(
            f"No animal can be caught in the state {quoted(state)} in session "
            f"{listing(map(label, times.tolist()))}, so N there leaves that state out, while in "
            "the other sessions it counts. Do not read the difference as a change in numbers.",
            code="state-not-counted",
        )
        for state, times in strata.uncounted().items()
    ]


def _sample_size(study: Study) -> int:
    """Return MARK's n: the captures of a robust design, or else animals times surveys."""
    subjects = study.subjects
    if subjects.has_sessions:
        return study.captures
    trials = int(subjects.count.sum()) * len(subjects.times)
    if subjects.unsurveyed is None:
        return trials
    return trials - int(subjects.count @ subjects.unsurveyed.sum(axis=1))


def _unknown_before_capture(study: Study) -> dict[str, str]:
    """Give the reason why capture cannot use each variable that starts with a first capture."""
    start = "It has no value for an animal that was not caught, whose chance N rests on. "
    refused = dict.fromkeys(SINCE_MARKING, start + "Use a column of the data, or marked.")
    refused["td"] = "Use marked, which is 1 once the animal has been caught in the session."
    refused = {name: why for name, why in refused.items() if name not in study.subjects.columns}
    refused["id"] = start + "Use classes=2; or write (1|id) in p."
    return refused


def _check_recaptures(markov: MarkovModel, captures: Array) -> None:
    """Refuse data without recaptures, unless the animals were removed or capture is known."""
    subjects = markov.study.subjects
    names = markov.pooled.process.acting("occasion")
    of_capture = [markov.pooled.design.parameters[name] for name in names]
    removal = not markov.study.released.any()
    removal |= any("marked" in p.spec.tested and 0 in p.fixed for p in of_capture)
    if captures.max() > 1 or removal or not any(p.labels for p in of_capture):
        return
    within = " within a session" if subjects.has_sessions else ""
    raise ModelError(
        f"None of the {subjects.count.sum():,} animals was caught twice{within}. Without "
        "recaptures the data set no upper limit to N. Check that the marks were read as ids; or if "
        "animals were removed on capture, use Removal or pass ",
        Remedy(fixed={names[0]: {"marked == 1": 0}}),
        ".",
        code="no-recaptures",
    )
