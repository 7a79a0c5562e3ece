"""Name what a study never observed, where that leaves some of its model without evidence."""

import numpy as np

from bayescr._display import label
from bayescr._typing import Array
from bayescr.errors import listing, quoted
from bayescr.findings.record import Finding
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.records.study import Study


def unobserved(markov: MarkovModel) -> list[Finding]:
    """Question any states never seen, any intervals with nobody at risk, and a lack of returns."""
    return [*_unseen_states(markov), *_nobody_at_risk(markov), *_no_returns(markov)]


def _no_returns(markov: MarkovModel) -> list[Finding]:
    """Question a study in which no animal was met again after any time had passed."""
    study = markov.study
    seen = study.histories
    if study.at_risk is not None or not markov.pooled.process.survival_parameters:
        return []
    if (seen.last > study.subjects.closing[seen.first]).any():
        return []
    text = (
        "No animal was met again, so the data cannot tell low survival from low detection. "
        "Do not report either; check that the recaptures or recoveries were read."
    )
    if study.subjects.has_sessions:
        text = (
            "No animal was met again in a later session, so the data cannot tell low survival from "
            "emigration. Do not report either; check that the animals keep their ids between "
            "sessions."
        )
    return [Finding(text, code="no-returns")]


def _unseen_states(markov: MarkovModel) -> list[Finding]:
    """Question a state in which animals can be met, but none was."""
    process = markov.pooled.process
    if len(process.alive) < 2:
        return []
    met = set(markov.study.codes_met)
    observable = [state for state in process.alive if state in process.observable]
    never_met = [state for state in observable if met.isdisjoint(process.events(state))]
    unseen = [state for state in never_met if markov.can_be_seen(state)]
    if not unseen:
        return []
    doubt = Finding(
        f"No animal was ever met in the state {listing(map(quoted, unseen))}. The model still lets "
        "animals go there unseen, which changes the estimates for the other states. Leave it out "
        "of the states, unless animals can really be there.",
        code="state-never-met",
    )
    return [doubt]


def times_unwatched(study: Study) -> Array:
    """Return the starts of the intervals in which no animal of known fate was at risk."""
    if study.at_risk is None:
        return study.subjects.times[:0]
    return study.subjects.times[:-1][~study.at_risk.any(axis=0)]


def _nobody_at_risk(markov: MarkovModel) -> list[Finding]:
    """Question a survival that has a value of its own for an interval with nobody at risk."""
    times = times_unwatched(markov.study)
    names = markov.pooled.process.acting("interval")
    parameters = (markov.pooled.design.parameters[name] for name in names)
    by_time = next((p for p in parameters if "time" in p.encoder.factors), None)
    if by_time is None or not len(times):
        return []
    # An interval before the first release or after the last check may have no value at all.
    valued = by_time.rows.loc[by_time.free, "time"]
    fixed = by_time.rows.loc[~by_time.free, "time"]
    times = times[(times >= valued.min()) & (times <= valued.max()) & ~np.isin(times, fixed)]
    if not len(times):
        return []
    doubt = Finding(
        f"No animal was at risk at time {listing(map(label, times.tolist()))}, so {by_time.name} "
        "cannot be estimated there, and nor can survival over a span that includes it. Give a "
        "formula that bridges the gap, such as '~ Time', or ask about the spans on either side.",
        code="nobody-at-risk",
    )
    return [doubt]
