"""A super-population whose animals enter before each occasion (Schwarz and Arnason 1996).

With b_t the share that enters before occasion t, the chance of being there and not yet caught is

    w_1 = b_1,        w_t+1 = w_t * (1 - p_t) * phi_t + b_t+1,

and a history is conditional on being caught at all, which has the chance sum of w_t * p_t.
With states, w_t is a vector and phi_t a matrix. Each state s then has entries of its own, which are
scaled by its share of the super-population, initial(s).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.design import rules
from bayescr.design.covariates.variables import SINCE_MARKING
from bayescr.design.links import LOG
from bayescr.errors import ModelError
from bayescr.findings.record import Finding, Remedy
from bayescr.likelihoods.circuit import ZERO, Circuit
from bayescr.likelihoods.derived.unequal_intervals import ignores_lengths
from bayescr.likelihoods.entry.never_caught import (
    NeverCaught,
    check_live_captures,
    with_populations,
)
from bayescr.likelihoods.entry.open_abundance import OpenAbundance
from bayescr.likelihoods.markov.matrices import Matrices, advance, pick
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Context, Entry
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.markov.unmarked import UnmarkedAnimals, caught_and_missed, whole_study
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.abundance import POPULATION_SIZE
from bayescr.protocol.parameters import Role

_NEVER_CAUGHT = NeverCaught("Jolly-Seber", "use CJS")


@dataclass(frozen=True)
class SuperPopulation(Entry):
    """A share of a super-population enters before each occasion, as in the POPAN model.

    It gives the size of the super-population, the numbers present and the births. The data are
    capture histories, in which each capture shows the animal's state. The process's ``initial``
    row has the states in which animals enter. A formula can use only time, the states and the
    columns in `by`.

    Parameters
    ----------
    by : str or sequence of str, optional
        Columns whose levels each have their own super-population.
    parameter : str, default "pent"
        The name of the share that enters. It has a multinomial logit link against the first
        occasion, and is labelled by the occasion at which the new animals are first present.
    """

    by: str | Sequence[str] | None = None
    parameter: str = "pent"

    def prepared(
        self, study: Study, process: CheckedProcess, context: Context
    ) -> tuple[Study, CheckedProcess]:
        """Let every animal be there from the first occasion to the last, and add the entry."""
        _check_parts(study, process)
        study = with_populations(study, process, context, self.by)
        groups = list(study.populations)
        refused = _NEVER_CAUGHT.refused_covariates(study.subjects, groups, context.time_covariates)
        lacking = dict.fromkeys(SINCE_MARKING, "time of marking")
        lacking |= dict.fromkeys(["id", "td"], "identity or response to capture")
        for name, what in lacking.items():
            if name not in groups:
                refused[name] = f"{_NEVER_CAUGHT.lack(what)} Use CJS."
        study = replace(
            study,
            subjects=replace(study.subjects, refused=refused),
            start=np.zeros_like(study.start),
            end=np.full_like(study.end, study.data.n_occasions - 1),
            counts_missed=True,
        )
        if context.options.rules > rules.SECOND:
            study = replace(study, sample_size=study.captures)
        _NEVER_CAUGHT.check_populations(study)
        role = Role("Probability of entry", LOG, "entry", always=(*groups, "time"))
        if len(process.origins) > 1:
            slots = pd.DataFrame({"state": pd.Categorical(process.origins, process.origins)})
            role = replace(role, slots=slots, always=(*groups, "state", "time"))
        process = process.with_role(self.parameter, role)
        return study, process.changed(*process.roles, affects_first_capture=True)

    def unmarked(self, circuit: Circuit, pooled: PooledStudy, cells: Matrices) -> UnmarkedAnimals:
        """Add the forward recursion for w_t, the chance of being there and not yet caught."""
        n_profiles, n_occasions = next(iter(cells.entry.values())).shape
        unmarked: dict[str, Array] = {}
        start = []
        first_captures = []
        for t in range(n_occasions):
            lookup = partial(pick, caught=0, profile=np.arange(n_profiles), occasion=t)
            for matrix in cells.transition:
                unmarked = advance(unmarked, matrix, lookup, circuit.total)
            for state, cell in cells.initial.items():
                entering = cells.entry[state][:, t], cell[0, :, 0]
                unmarked[state] = circuit.total([(unmarked.get(state, ZERO),), entering])
            start.append(dict(unmarked))
            for state, there in start[t].items():
                captures, missed = caught_and_missed(cells, state, t)
                first_captures += [(there, capture) for capture in captures]
                unmarked[state] = circuit.total([(there, missed)])
        never = circuit.total([(chance,) for chance in unmarked.values()])
        caught = circuit.total(first_captures)[:, None]
        return UnmarkedAnimals(start, caught, whole_study(pooled), caught, never[:, None])

    def additions(self, markov: MarkovModel, observed: Additions) -> Additions:
        """Count the animals, and question entries that are alike in long and short intervals."""
        doubts = list(observed.doubts)
        if ignores_lengths(markov.pooled, self.parameter):
            doubt = Finding(
                f"The intervals are unequal, but {self.parameter} is not scaled by their lengths, "
                "so as many animals enter in a long one as in a short one, which distorts N. Pass ",
                Remedy(**{self.parameter: "~ time"}),
                ", or let it depend on the logs of the lengths through time_covariates. A skipped "
                "year can also be entered as an occasion with '.' in every history.",
                code="entries-per-interval",
            )
            doubts.append(doubt)
        return replace(
            observed,
            events="Jolly-Seber",
            abundance=OpenAbundance(markov, markov.study.populations),
            doubts=doubts,
            purpose=POPULATION_SIZE,
        )


def _check_parts(study: Study, process: CheckedProcess) -> None:
    """Refuse the other parts with which the animals never caught cannot be counted."""
    check_live_captures(study, process, "SuperPopulation")
    if study.subjects.opening is not None:
        raise ModelError(
            "SuperPopulation has one capture on each occasion, and no closed sessions. For "
            "recruits and N from sessions, use the entry PopulationGrowth.",
            code="parts-do-not-combine",
        )
    has_hidden_states = any(len(states) > 1 for states in process.shown_states.values())
    has_other_codes = len(study.codes) > len(process.shown_states)
    if has_hidden_states or has_other_codes or any(x.integrates for x in process.roles.values()):
        raise ModelError(
            "SuperPopulation cannot tell animals that are hard to catch from those that enter "
            "late, so each capture must show one state, in which all animals are alike. Leave out "
            "any Classes, IndividualEffects and uncertain states.",
            code="parts-do-not-combine",
        )
    if len(process.living) == 1:
        process.only_state("SuperPopulation")
