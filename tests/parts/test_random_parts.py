"""Parts drawn at random, with losses, missed surveys, groups and unequal intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

import bayescr as cr
from bayescr import parts
from tests.helpers import SEED, assert_gradient
from tests.parts import plain_paths
from tests.parts.plain_paths import Animal, Plan

DOUBTS = ["moves-per-interval", "entries-per-interval", "session-of-one-occasion"]
# A failing plan is small already, and shrinking it would take minutes.
QUICK = settings(
    deadline=None, database=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
)


@st.composite
def plans(draw, entry, sound):
    """Draw a plan: one that a model exists for if it must be `sound`, or else any."""

    def choice(*options, allowed=True):
        return draw(st.sampled_from(options)) if allowed or not sound else options[0]

    n = draw(st.integers(3, 4))
    in_sessions = choice(entry == "closed", entry != "closed", allowed=entry == "growth")
    has_states = entry != "growth"
    sites = choice(("A",), ("A", "B"), allowed=has_states)
    away = choice(False, True, allowed=has_states)
    reports = "" if in_sessions else choice("", "dead", "dead and alive", allowed=entry == "first")
    return Plan(
        entry=entry,
        sites=sites,
        away=away,
        sizes=(2, *(draw(st.integers(1, 3)) for _ in range(n - 1))) if in_sessions else (1,) * n,
        gaps=tuple(choice(1, 0.5, 2.5) for _ in range(n if reports else n - 1)),
        hidden=choice("", "classes", "effects", allowed=entry == "first" or in_sessions),
        continuous=choice(False, True, allowed=len(sites) + away > 1),
        reports=reports,
        transients=choice(False, True, allowed=entry == "first"),
        losses=draw(st.booleans()),
        missed_survey=draw(st.booleans()),
    )


def random_animals(plan, rng):
    """Make possible histories, with every state, group and first session among them."""
    n = len(plan.sizes)
    animals = []
    for i in range(4 * n):
        group, first = "ab"[i % 2], i // 2 % n
        last = n - 1 if i < 4 else rng.integers(first, n)
        sessions = []
        for t, size in enumerate(plan.sizes):
            site = (
                plan.sites[i // (2 * n) % len(plan.sites)] if t == first else rng.choice(plan.sites)
            )
            nights = [rng.choice([site, "0"]) if first <= t <= last else "0" for _ in range(size)]
            if t in (first, last):
                nights[0 if i else slice(None)] = site if i else [site] * size
            sessions.append("".join(nights))
        if plan.missed_survey and group == "b":
            if first == 1 and plan.sizes[1] == 1:
                continue
            sessions[1] = sessions[1][:-1] + "."
        last = max(t for t, nights in enumerate(sessions) if nights.strip("0."))
        lost = plan.losses and i >= 4 and rng.random() < 0.3
        reports = ["0"] * n if plan.reports else []
        if plan.reports == "dead and alive":
            end = last if lost else n
            reports[first:end] = rng.choice(["0", "2"], end - first)
        if plan.reports and not lost and rng.random() < 0.4:
            death = rng.integers(last, n)
            reports[death:] = "1".ljust(n - death, "0")
        animals.append(Animal(group, tuple(sessions), tuple(reports), lost))
    return animals


def as_data(plan, animals):
    pairs = (zip(x.sessions, x.reports or [""] * len(x.sessions), strict=True) for x in animals)
    frame = pd.DataFrame(
        {
            "ch": ["".join(map("".join, history)) for history in pairs],
            "freq": [-1 if animal.lost else 1 for animal in animals],
            "g": [animal.group for animal in animals],
        }
    )
    if plan.reports:
        return cr.LiveDeadHistories(frame, time_intervals=plan.gaps, states=plan.sites)
    sessions = plan.sizes if max(plan.sizes) > 1 else None
    return cr.CaptureHistories(
        frame, time_intervals=plan.gaps, states=plan.sites, sessions=sessions
    )


def process_of(plan):
    process = parts.multistate_process(
        plan.sites, ["U"] * plan.away, recoveries=bool(plan.reports), continuous=plan.continuous
    )
    survival, moves = (dict(matrix) for matrix in process.transition)
    capture = dict(process.observation[0])
    changes = {}
    if plan.reports == "dead and alive":
        survival["just died"] = {"dead": 1}
        for state in plan.states:
            moves[f"died in {state}"] = {
                "found dead": ("recovery", {"state": state}),
                "just died": "*",
            }
        changes["sightings"] = dict.fromkeys(plan.states, "seen") | {"just died": "seen_dying"}
    if plan.transients:
        changes["marking"] = [{s: {f"passing {s}": "transients", s: "*"} for s in plan.sites}]
        capture |= {f"passing {s}": {s: 1} for s in plan.sites}
        moves |= {f"passing {s}": {"dead": 1} for s in plan.sites}
    if plan.entry in ("super", "growth"):
        first, *others = plan.sites
        changes["initial"] = {first: "*"} | {s: ("pi", {"state": s}) for s in others}
    steps = (
        [survival, moves] if len(plan.states) > 1 or plan.reports or plan.transients else [survival]
    )
    return replace(process, transition=steps, observation=[capture], **changes)


def model_of(plan, animals):
    data = as_data(plan, animals)
    observation = parts.Sessions() if max(plan.sizes) > 1 else parts.Captures()
    if plan.reports:
        observation = parts.CapturesAndRecoveries()
    entry = {
        "first": parts.FirstCapture(),
        "closed": parts.ClosedPopulation("g"),
        "super": parts.SuperPopulation("g"),
        "growth": parts.PopulationGrowth(by="g"),
    }[plan.entry]
    by_state = " + state" if len(plan.states) > 1 else ""
    p = ["~ g", *["state"] * (len(plan.sites) > 1), *["marked"] * (max(plan.sizes) > 1)]
    p += {"": [], "classes": ["mixture"], "effects": ["(1|id)"]}[plan.hidden]
    formulas = {"phi": "~ g" + by_state, "p": " + ".join(p)}
    if by_state:
        formulas["psi"] = "~ state"
    if plan.reports:
        formulas["recovery"] = "~ g" + by_state
    if plan.entry == "super" and len(plan.sites) > 1:
        formulas["pent"] = "~ g + state"
    unknowns = {
        "": [],
        "classes": [parts.Classes(2, shares="share")],
        "effects": [parts.IndividualEffects("p")],
    }[plan.hidden]
    chosen = {"entry": entry, "observation": observation, "unknowns": unknowns}
    return cr.Model(data, process_of(plan), formulas, **chosen, accept=DOUBTS)


def assert_sum_over_paths(plan, model, animals, rng):
    values = {label: rng.normal(0, 0.6) for label in model.problem.design.labels}
    if plan.hidden == "effects":
        values["p.id.sigma"] = 0.5
    # An own effect is integrated on a grid, and all else is exact.
    tolerance = 1e-3 if plan.hidden == "effects" else 1e-7
    vector = model.problem.values_from(values)
    wanted = plain_paths.log_likelihood(plan, values, animals)
    assert model.problem.likelihood(vector)[0] == pytest.approx(wanted, abs=tolerance)
    assert_gradient(model.problem.likelihood, vector)


@pytest.mark.parametrize("entry", ["first", "closed", "super", "growth"])
@seed(SEED)
@settings(QUICK, max_examples=20)
@given(drawn=st.data())
def test_parts_that_combine_give_the_sum_over_paths(entry, drawn):
    plan = drawn.draw(plans(entry, sound=True))
    rng = np.random.default_rng(drawn.draw(st.integers(0, 2**30)))
    animals = random_animals(plan, rng)
    assert_sum_over_paths(plan, model_of(plan, animals), animals, rng)


@pytest.mark.parametrize("entry", ["first", "closed", "super", "growth"])
@seed(SEED)
@settings(QUICK, max_examples=15)
@given(drawn=st.data())
def test_any_other_parts_are_right_too_or_are_refused_with_the_reason(entry, drawn):
    plan = drawn.draw(plans(entry, sound=False))
    rng = np.random.default_rng(drawn.draw(st.integers(0, 2**30)))
    animals = random_animals(plan, rng)
    try:
        model = model_of(plan, animals)
    except cr.ModelError as error:
        assert error.findings[0].code == "parts-do-not-combine"
    else:
        assert_sum_over_paths(plan, model, animals, rng)
