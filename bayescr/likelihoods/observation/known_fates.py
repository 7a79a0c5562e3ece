"""Animals whose fates are known in every interval in which they are followed.

L(animal) = product over the intervals t at risk of S_t if it survived, and else of 1 - S_t.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.design import rules
from bayescr.errors import ModelError
from bayescr.findings.record import Remedy
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Observation
from bayescr.likelihoods.observation.known_fate_check import Deaths
from bayescr.likelihoods.observation.known_fate_simulation import outcomes, simulate
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.process.specification import FOUND
from bayescr.likelihoods.records.from_data import as_data, history_study
from bayescr.likelihoods.records.study import Histories, Study


@dataclass(frozen=True)
class KnownFates(Observation):
    """An animal's fate is known in every interval in which it is followed, as by radio tracking.

    The data are `LiveDeadHistories`, with 10 for an interval survived, 11 for a death and 00 for
    not at risk. The process has one living state, which leads to itself or to ``"found dead"``.
    The default prior of survival is centred on an even chance of lasting the mean time at risk.
    """

    def data_from(self, data: object, model: str) -> LiveDeadHistories:
        """Accept LDLD histories without states."""
        given = as_data(data, (LiveDeadHistories,), model)
        if given.states:
            raise ModelError(
                f"{model} has no states. Pool them with read(..., ",
                Remedy(codes=dict.fromkeys(given.states, "1")),
                ").",
                code="event-not-in-process",
            )
        if given.n_resightings:
            raise ModelError(
                f"{model} takes 0 or 1 for each interval, but these data have a 2, for a live "
                "resighting. Correct it, or use LiveDead.",
                code="not-known-fates",
            )
        if not given.has_last_interval:
            raise ModelError(
                f"{model} needs the intervals in which each animal was at risk, but these data "
                "were read as captures. Read them with ",
                Remedy(kind="known-fate"),
                ", or use LiveDead.",
                code="not-known-fates",
            )
        return given

    def study(self, data: Data, by_animal: bool) -> Study:
        """Follow each animal from its marking to any death, pausing while it is not at risk."""
        assert isinstance(data, LiveDeadHistories)
        return _study(data, by_animal)

    def adapted(self, process: CheckedProcess, study: Study) -> CheckedProcess:
        """Set the default prior of survival on the mean time at risk."""
        state = process.only_state("KnownFates")
        if set(process.transition[0][state].columns) != {state, FOUND} or process.observable:
            raise ModelError(
                f"KnownFates sees every death, so the row {state!r} must lead to {state!r} and to "
                f"{FOUND!r} alone, and be seen only as '0'. Change the process, or use "
                "CapturesAndRecoveries.",
                code="parts-do-not-combine",
            )
        staying = [n for n in process.survival_parameters if process.effects(n) == {"staying"}]
        process = process.changed(
            *staying, rules_out={0.0: "it survived from", 1.0: "it died after"}
        )
        if study.subjects.rules <= rules.SECOND:
            return process
        timed = [name for name in staying if process.roles[name].timed]
        return process.changed(*timed, prior_span=mean_time_at_risk(study))

    def additions(self, markov: MarkovModel) -> Additions:
        """Check the deaths among the animals at risk, and simulate the planned follow-up."""
        return Additions(
            events="known-fate",
            checks={"deaths": Deaths(markov)},
            outcomes=partial(outcomes, markov),
            simulate=partial(simulate, markov),
        )


def _study(data: LiveDeadHistories, by_animal: bool) -> Study:
    """Keep only each animal's marking and any death, and pause it while it is not at risk."""
    study = history_study(data, by_animal)
    subjects = study.subjects
    events = study.histories.events
    # By record and interval.
    at_risk = events[:, :-1] == 1
    died = events[:, 1:] > 1
    not_at_risk = (died & ~at_risk).any(axis=1)
    _refuse_any(study, not_at_risk, "was found dead while not at risk (01). Write 11")
    _refuse_any(
        study,
        data.core.frame["freq"].to_numpy()[study.origin] < 0,
        "has a negative frequency. Make it positive, and write 00 once it was not followed",
    )
    intervals = np.arange(at_risk.shape[1])
    after_death = died.any(axis=1, keepdims=True) & (intervals > died.argmax(axis=1)[:, None])
    paused = ~at_risk & (intervals > subjects.first[:, None]) & ~after_death
    is_marking = np.arange(events.shape[1]) == subjects.first[:, None]
    events = np.where(is_marking | (events > 1), events, 0)
    return replace(
        study,
        subjects=replace(subjects, paused=paused, unsurveyed=None, caught=None),
        histories=Histories.of(events, released=~died.any(axis=1)),
        n_cohorts=len(intervals),
        at_risk=at_risk,
        sample_size=int(subjects.count @ at_risk.sum(axis=1)),
    )


def _refuse_any(study: Study, wrong: Array, cause: str) -> None:
    """Refuse the first record that is `wrong`, if there is one."""
    if wrong.any():
        raise ModelError(
            f"the animal {cause}; or if fates are not known, use LiveDead.",
            code="not-known-fates",
            place=study.subjects.place(int(wrong.argmax())),
        )


def mean_time_at_risk(study: Study) -> float:
    """Return the mean over animals, in which a death falls in the middle of its interval."""
    died = study.histories.events[:, 1:] > 1
    times = ((np.asarray(study.at_risk) - died / 2) * study.subjects.intervals).sum(axis=1)
    # Rounding keeps the prior the same in whatever order the records come.
    return float(f"{np.average(times, weights=study.subjects.count):.12g}")
