"""Doubts about the codes in histories, and the states that were made of them."""

from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.cells import Location
from bayescr.errors import listing, quoted
from bayescr.findings.record import Argument, Finding, Remedy, Wording
from bayescr.io.arguments.legend import Legend
from bayescr.io.arguments.options import Options
from bayescr.io.building.histories import HistoryCodes, HistoryStates
from bayescr.io.building.history_codes import (
    LettersAsAnswers,
    OccasionCells,
    UnexplainedStates,
    cell_meaning,
)
from bayescr.io.building.record_states import StateUsage
from bayescr.io.checks.results import Findings
from bayescr.io.values.fates import DEAD, DEAD_WORDS
from bayescr.io.values.spreadsheet import ERROR_VALUES, fold_spelling

_MISTAKEN = {"O": "0", "o": "0", "l": "1", "I": "1"}


def check_state_usage(usage: StateUsage, options: Options) -> Findings:
    """Question codes that were taken for states, but may be slips or mean something else."""
    names = usage.names
    events = usage.events
    legend = usage.legend
    if names == ["1"] or not names:
        return
    rows = {name: (events == i).any(axis=1) for i, name in enumerate(names, 1)}
    if legend.names is not None:
        unmet = [name for name in names if not rows[name].any()]
        if unmet:
            yield Finding(f"No animal was met in state {listing(unmet)}.", code="state-not-met")
        return
    counts = {name: int(rows[name].sum()) for name in names}
    confirm: list[Wording] = ["pass ", Remedy(states=names), "."]
    meant = {name: _likely_meant(name, counts, bool((events == 0).any())) for name in names}
    missed = _code_for_missed(usage)
    final = [
        name for name in names if name not in legend.explained and _seems_dead(name, missed, usage)
    ]
    odd = [
        name
        for name in names
        if name not in (*legend.explained, *final)
        and (meant[name] or _is_rare(rows[name], counts, usage))
    ]
    if odd:
        mended = {name: meant[name] for name in odd if meant[name]}
        how: list[Wording] = [Remedy(codes=mended)]
        if len(mended) < len(odd):
            how = [Argument("codes"), "{" + listing(f"{name!r}: ?" for name in odd) + "}"]
        yield Finding(
            f"the code {listing(map(repr, odd))} was read as a state of its own, but may be a "
            f"slip: {odd[0]!r} is in {counts[odd[0]]:,} of {len(events):,} histories. Correct it, "
            "or say what it stands for, in ",
            how,
            ". If it is a state, ",
            confirm,
            code="state-may-be-slip",
            place=usage.place(int(rows[odd[0]].argmax())),
        )
    for name in final:
        others = {} if missed is None else {missed: "0"}
        found_dead: list[Wording] = [Remedy(kind="live-dead", codes=others | {name: DEAD})]
        if "state" in options.given:
            found_dead = [Remedy(kind="live-dead", dead={options.given["state"]: [name]})]
        yield Finding(
            f"{int(usage.animals[rows[name]].sum()):,} animals have the code {name!r}, and none is "
            "met after it, but it was read as a live state. If it means found dead, pass ",
            found_dead,
            ", or keep the live captures alone with ",
            Remedy(codes=others | {name: "0"}),
            ". If it is a state or event of your model, ",
            confirm,
            code="state-may-be-death",
            place=usage.place(int(rows[name].argmax())),
        )


def _code_for_missed(usage: StateUsage) -> str | None:
    """In histories without a 0, return the code that fills most cells and those before marking."""
    events = usage.events
    if len(events) < 10 or (events == 0).any():
        return None
    commonest = np.bincount(events.ravel()).argmax()
    # Some animal is marked in every row, and most rows begin or end with misses.
    is_alone = (events == commonest).all(axis=1)
    at_ends = (events[:, 0] == commonest) | (events[:, -1] == commonest)
    if is_alone.mean() > 0.5 or at_ends.mean() <= 0.5:
        return None
    return usage.names[commonest - 1]


def _seems_dead(name: str, missed: str | None, usage: StateUsage) -> bool:
    """Say whether a code always ends a history, never begins one, and so probably means dead."""
    is_met = usage.events > 0
    if missed is not None:
        is_met = usage.events != usage.names.index(missed) + 1
    has_code = is_met & (usage.events == usage.names.index(name) + 1)
    is_other = is_met & ~has_code
    so_far = np.cumsum(is_other, axis=1)
    is_followed = so_far < so_far[:, -1:]
    if not has_code.any() or (has_code & (is_followed | (so_far == 0))).any():
        return False
    repeats = has_code.sum(axis=1) > 1
    if repeats.any():
        # The dead may be entered as dead to the end, while a live state is missed now and then.
        since = np.cumsum(has_code, axis=1) > 0
        return bool((has_code == since).all() and repeats.sum() >= 3)
    if name.lower() in DEAD_WORDS or name in ("D", "d"):
        return True
    # How unlikely it is that none of these animals returns, if they do so like the others.
    met = np.cumsum(is_met, axis=1)
    returning = usage.animals @ (is_other & (met < met[:, -1:]))
    share = returning / np.maximum(usage.animals @ is_other, 1)
    surprise = (usage.animals @ has_code) @ -np.log1p(-np.minimum(share, 0.9))
    return bool(surprise > -np.log(0.05))


def _likely_meant(name: str, counts: Mapping[str, int], zeros: bool) -> str | None:
    """Return the commoner code that this one resembles."""
    letters: Collection[str] = [other for other in counts if other != name and other.isalpha()]
    lookalike = _MISTAKEN.get(name)
    if lookalike == "0" and not (letters and zeros and 4 * counts[name] > max(counts.values())):
        return lookalike
    if lookalike == "1" and lookalike in counts and not letters:
        return lookalike
    plain = fold_spelling(pd.Series(list(counts), list(counts), dtype="str"))
    # Single letters of both cases are needed when there are many states.
    times = 4 if len(name) == 1 else 1
    for other in plain.index[plain == plain[name]]:
        if (counts[other], other) > (times * counts[name], name):
            return str(other)
    return None


def _is_rare(rows: Array, counts: Mapping[str, int], usage: StateUsage) -> bool:
    """Say whether the state that these `rows` have is in very few histories."""
    n = rows.sum()
    share = usage.animals[rows].sum() / max(usage.animals.sum(), 1)
    few = n <= max(2, len(rows) // 500) and 5 * n <= max(counts.values())
    return bool(few and (20 * n <= len(rows) or share <= 0.01))


def check_history_codes(decision: HistoryCodes, options: Options) -> Findings:
    """Question dots in histories without a 0, where they are more likely to mean missed."""
    if _dots_may_be_misses(decision.ch, decision.legend, options):
        yield Finding(
            "No history has a 0, and a dot was read as not surveyed, so no animal was ever "
            "missed. If a dot means missed, pass ",
            Remedy(codes={".": "0"}),
            "; if not, ",
            Remedy(codes={".": "."}),
            ".",
            code="dots-may-be-misses",
        )


def _dots_may_be_misses(ch: pd.Series, legend: Legend, options: Options) -> bool:
    if "." in legend.explained or "blanks" in options.given or len(ch) < 3:
        return False
    if ch.head(100).str.contains("0").any() or ch.str.contains("0").any():
        return False
    return ch.str.replace("[^.]", "1", regex=True).nunique() > 1


def check_history_states(decision: HistoryStates, options: Options) -> Findings:
    """Question each state, and histories in which no animal is ever missed."""
    yield from _doubt_never_missed(decision, options)
    yield from check_state_usage(decision.usage, options)


def _doubt_never_missed(decision: HistoryStates, options: Options) -> Findings:
    usage = decision.usage
    live = decision.live
    if (
        usage.legend.names is not None
        or options.are_fates_known
        or _dots_may_be_misses(decision.ch, usage.legend, options)
    ):
        return
    if len(live) >= 10 and not live.str.contains("[0Oo]").any():
        missed = _code_for_missed(usage)
        how: list[Wording] = ["If a code means missed, name it in ", Argument("codes"), "{?: '0'}"]
        if missed is not None:
            share = (usage.events == usage.names.index(missed) + 1).mean()
            how = [
                f"The code {missed!r} fills {share:.0%} of the cells, as misses would. If it means "
                "missed, pass ",
                Remedy(codes={missed: "0"}),
            ]
        yield Finding(
            "No history has a 0, so every animal was read as met on every occasion. ",
            how,
            "; if not, pass ",
            Remedy(states=usage.names),
            ".",
            code="never-missed",
        )


def check_occasion_cells(decision: OccasionCells, options: Options) -> Findings:
    """Question a code such as ND, which fills whole columns after the first and is nowhere else."""
    legend = decision.legend
    if legend.names is not None or decision.n_rows <= 2:
        return
    filling = Counter(texts[0] for texts in decision.texts[1:] if len(texts) == 1)
    for text, n_columns in filling.items():
        known = text.lower() in cells.MISSING | ERROR_VALUES or cell_meaning(text, legend, None)
        if known or decision.counts[text] != n_columns * decision.n_rows:
            continue
        advice: list[Wording] = [
            f"{quoted(text)} fills the whole of an occasion's column. If nobody looked then, pass ",
            Remedy(codes={text: "."}),
            "; if it is a state, ",
            Remedy(codes={text: text}),
            ".",
        ]
        if len(text) > 1:
            yield Finding(advice, code="unknown-code")
        else:
            yield Finding(advice, code="code-fills-occasion")


def check_answers(decision: LettersAsAnswers, options: Options) -> Findings:
    """Question letters such as N, which could mean no or a state."""
    meant = {text: "0" if text.lower() in cells.NO else "1" for text in decision.answers}
    advice: list[Wording] = [
        f"{listing(map(repr, decision.answers))} could mean yes or no, or a state. For yes and "
        "no, pass ",
        Remedy(codes=meant),
        "; for states, ",
        Remedy(states=decision.states),
        ".",
    ]
    if decision.others:
        yield Finding(
            advice,
            f" Also check the code {listing(map(repr, decision.others))}.",
            code="unknown-code",
            place=decision.place,
        )
    else:
        yield Finding(
            advice,
            " They were read as yes and no.",
            code="letter-may-be-state",
            place=decision.place,
        )


def check_unexplained_states(decision: UnexplainedStates, options: Options) -> Findings:
    """Question small numbers that were taken for states, but stand as counts would."""
    table = decision.table
    events = decision.events
    codes = decision.codes
    if codes == ["1"] or not all(map(str.isdecimal, codes)) or len(table) < 3:
        return
    confirm: list[Wording] = ["If they are states, pass ", Remedy(states=codes), "."]
    ones = codes[0] == "1" and events[:-1].max() <= 1
    if ones and events[-1].all():
        yield Finding(
            Location(cells.place_in(table)(len(table) - 1)),
            " alone has other numbers than 0 and 1, which were read as states. If this row holds "
            "totals, remove it. ",
            confirm,
            code="states-may-be-totals",
        )
    elif len(table) <= table.shape[1] and len(codes) > 3 and not np.tril(events, -1).any():
        yield Finding(
            "The numbers were read as states, but form a triangle. For a table of counts, pass ",
            Remedy(kind="marray"),
            " or ",
            Remedy(kind="recoveries"),
            ". ",
            confirm,
            code="states-may-be-counts",
        )
