"""The process of the Arnason-Schwarz model, which every model with observed states shares.

An animal survives where it is, moves, and is caught where it arrives:

    P(S_t+1 = s | S_t = r) = phi(r) * psi(r, s),        P(caught | S_t = s) = p(s).
"""

from collections.abc import Mapping, Sequence

from bayescr import limits
from bayescr._display import label
from bayescr.data import cells
from bayescr.errors import ModelError, quoted, unknown
from bayescr.findings.record import Remedy
from bayescr.likelihoods.process.specification import FOUND, NOT_LIVING, UNSEEN, Cell, Process


def multistate_process(
    states: Sequence[str],
    unobservable: Sequence[str] = (),
    *,
    remainder: Mapping[str, str] | None = None,
    recoveries: bool = False,
    continuous: bool = False,
) -> Process:
    """Write the process of survival ``phi``, moves ``psi`` and capture ``p`` in some states.

    Parameters
    ----------
    states : sequence of str
        The states that captures show. With none, every capture is a ``"1"``.
    unobservable : sequence of str, optional
        Further states, in which no animal is ever caught.
    remainder : dict, optional
        For any state, the destination that takes the rest of its row in place of staying.
    recoveries : bool, default False
        Whether a dead animal is reported with the chance ``recovery``.
    continuous : bool, default False
        Whether ``psi`` is a rate, and moves and deaths compete within an interval.

    Returns
    -------
    Process
        It has no ``initial`` row, so it is conditional on the state at first capture. With one
        state there is no ``psi``.
    """
    seen = list(states) or ["1"]
    every_state = _checked_states(seen, unobservable)
    rests = _checked_remainder(remainder, every_state)
    _check_continuous(continuous, rests)
    titles = {"phi": "Apparent survival", "p": "Recapture probability"}
    if len(every_state) > 1:
        titles["psi"] = "Rate of moving" if continuous else "Transition probability"
    survival: dict[str, dict[str, Cell]] = {}
    movement: dict[str, dict[str, Cell]] = {}
    capture: dict[str, dict[str, Cell]] = {}
    if recoveries:
        survival[FOUND] = {"dead": 1}
        titles["recovery"] = "Reporting probability"
    for state in every_state:
        here = {"state": state}
        died = f"died in {state}" if recoveries else "dead"
        survival[state] = {state: ("phi", here), died: "*"}
        rest = rests.get(state, state)
        movement[state] = {
            to: ("*" if to == rest else "psi", {**here, "to": to}) for to in every_state
        }
        if recoveries:
            movement[died] = {FOUND: ("recovery", here), "dead": "*"}
        capture[state] = {state: ("p", here), UNSEEN: "*"} if state in seen else {UNSEEN: 1}
    return Process(
        initial=None,
        transition=[survival, movement],
        observation=[capture],
        titles=titles,
        cell_variables=False,
        continuous=continuous,
    )


def _check_continuous(continuous: object, remainder: Mapping[str, str]) -> None:
    if continuous not in (True, False):
        raise ModelError(f"continuous is {continuous!r}. Give True or False.", code="bad-argument")
    if continuous and remainder:
        raise ModelError(
            "In continuous time every move has a rate, and none is the rest of a row. Leave out "
            "remainder.",
            code="bad-argument",
        )


def _checked_states(seen: list[str], unobservable: Sequence[str]) -> list[str]:
    """Return the states of the data, followed by the unobservable ones."""
    states = [*seen, *map(label, cells.as_list(unobservable))]
    limits.check(len(states), limits.STATES, "States", "Pool some.", ModelError)
    for state in states:
        if state in (*NOT_LIVING, UNSEEN):
            raise ModelError(
                f"{quoted(state)} cannot be a living state. Rename it; or for animals found dead, "
                "read the data with ",
                Remedy(kind="live-dead"),
                ".",
                code="bad-argument",
            )
        if states.count(state) > 1:
            raise ModelError(
                f"{quoted(state)} is a state of the data, or is listed twice. Give a new name for "
                "each state in which no animal can be caught.",
                code="bad-argument",
                place="unobservable",
            )
    return states


def _checked_remainder(remainder: Mapping[str, str] | None, states: list[str]) -> dict[str, str]:
    """Return, by state, the destination that takes the rest of its row in place of staying."""
    if not isinstance(remainder, Mapping | None):
        raise ModelError("remainder must be a dict, such as {'A': 'B'}.", code="bad-argument")
    rest = {label(state): label(to) for state, to in (remainder or {}).items()}
    for state in (*rest, *rest.values()):
        if state not in states:
            raise ModelError(
                unknown("state", state, states), code="unknown-name", place="remainder"
            )
    return rest
