"""A hidden Markov model and its data in words, for a paragraph on methods."""

from collections.abc import Callable

from bayescr._display import blocks_of, joined, label
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.cells import GOMPERTZ, WEIBULL
from bayescr.protocol.ordering import CLASS, Ordering

_HAZARDS = {
    GOMPERTZ: "gompertz(a, b) is the hazard a exp(b x)",
    WEIBULL: "weibull(a, k) is the hazard k a (a x)^(k - 1)",
}


def data_in_words(study: Study) -> str:
    """Describe the data as the object of a sentence."""
    described = str(blocks_of(study.data)[0]).partition(": ")[2]
    described = (
        described.replace(" released,", " releases, of which")
        .replace(" recaptured", " were recaptured")
        .replace(" recovered", " were recovered")
        .replace(" recoveries", " were recovered")
    )
    if not study.subjects.has_sessions:
        return described
    sessions = len(set(study.subjects.times.tolist()))
    return described.replace(" occasions", f" occasions in {sessions} sessions", 1)


def process_in_words(markov: MarkovModel, cite: Callable[..., str]) -> list[str]:
    """State any classes, unobservable states and functions, which the formulas do not show."""
    return _classes(markov, cite) + _unobservable(markov) + _functions(markov) + _ages(markov, cite)


def _classes(markov: MarkovModel, cite: Callable[..., str]) -> list[str]:
    process = markov.pooled.process
    initial = (process.roles[name] for name in process.acting("first"))
    shares = next((role for role in initial if CLASS in role.slots and role.siblings), None)
    if shares is None:
        return []
    # The last class is the rest, and has no cell of its own.
    number = len(shares.slots) + 1
    source = cite("pledger2000" if process.models_first_captures else "pledger2003")
    ordering = Ordering.of(markov.pooled.design, process.roles)
    order = f", which we numbered by rising {ordering.lead}" if ordering else ""
    return [f"Animals fell into {number} hidden lifelong classes{source}{order}."]


def _unobservable(markov: MarkovModel) -> list[str]:
    alive = markov.pooled.process.alive
    if len(alive) < 2:
        return []
    unobservable = [state for state in alive if not markov.can_be_seen(state)]
    if not 0 < len(unobservable) < len(alive):
        return []
    names = joined(f"'{label(state)}'" for state in unobservable)
    if len(unobservable) > 1:
        return [f"The states {names} were unobservable."]
    return [f"The state {names} was unobservable."]


def _functions(markov: MarkovModel) -> list[str]:
    process = markov.pooled.process
    cells: dict[str, list[str]] = {}
    for matrix in process.matrices:
        for state, row in matrix.items():
            for column, function in row.functions.items():
                cells.setdefault(function.text, []).append(f"from '{state}' to '{column}'")
    return [f"The chance {joined(places)} was {text}." for text, places in cells.items()]


def _ages(markov: MarkovModel, cite: Callable[..., str]) -> list[str]:
    """Explain any curves of age, and what summing out an age assumes."""
    functions = markov.pooled.process.functions_of_age
    used = {curve for function in functions for curve in function.curves}
    hazards = [text for curve, text in _HAZARDS.items() if curve in used]
    sentences = []
    if hazards:
        sentences.append(f"Here {joined(hazards)} at age x, integrated over the interval.")
    study = markov.study
    if study.ages is not None:
        n_unknown = study.subjects.count[study.ages.rank == 0].sum()
        sentences.append(
            f"The ages of {n_unknown:,} animals at their first capture were unknown. We summed "
            "over them, assuming steady births and the same mortality before the study"
            f"{cite('colchero2012')}."
        )
    return sentences
