"""The likelihood that is conditional on each animal's first capture (Cormack 1964).

L(history) = sum over states s of initial(s) * P(first event | s, seen) * P(later events | s).
"""

from dataclasses import dataclass

from bayescr.errors import ModelError, quoted
from bayescr.likelihoods.circuit import Circuit
from bayescr.likelihoods.markov.matrices import Matrices
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Additions, Context, Entry
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.records.study import Study


@dataclass(frozen=True)
class FirstCapture(Entry):
    """Animals come into the data when they are marked, and the model says nothing of how.

    Parameters
    ----------
    every_state_reached : bool, default False
        Whether to refuse a process with a living state that no animal can be in, because none was
        caught in it and every move into it is fixed at 0.
    """

    every_state_reached: bool = False

    models_first_captures = False

    def prepared(
        self, study: Study, process: CheckedProcess, context: Context
    ) -> tuple[Study, CheckedProcess]:
        """Refuse sessions, in which an animal is followed from before its first capture."""
        if study.subjects.opening is not None:
            raise ModelError(
                "Sessions follows an animal from the start of its first session, which "
                "FirstCapture cannot do. Use the entry ClosedPopulation.",
                code="parts-do-not-combine",
            )
        return context.completed(study, process), process

    def unmarked(self, circuit: Circuit, pooled: PooledStudy, cells: Matrices) -> None:
        """Add nothing, since the likelihood says nothing of the unmarked animals."""

    def additions(self, markov: MarkovModel, observed: Additions) -> Additions:
        """Add nothing."""
        if self.every_state_reached and len(markov.pooled.process.living) > 1:
            _check_reached(markov)
        return observed


def _check_reached(markov: MarkovModel) -> None:
    """Refuse a living state that no animal can be in."""
    process = markov.pooled.process
    met = set(markov.study.codes_met)
    there = {state for state in process.living if met.intersection(process.events(state))}
    for _ in process.living:
        following = there
        for matrix in markov.probabilities.cells.transition:
            moved = {state for state in following if state not in matrix}
            for state in following - moved:
                moved |= {to for to, cell in matrix[state].items() if cell[..., 1:].any()}
            following = moved
        if following <= there:
            break
        there = there | following
    unreached = [state for state in process.living if state not in there]
    if unreached:
        raise ModelError(
            f"Nothing reaches the state {quoted(unreached[0])}: no animal was caught in it, and "
            "every move into it is fixed at 0. Free a move, or leave the state out.",
            code="state-not-reached",
        )
