"""Parts in combinations that no built-in model has, and the refusals of those that cannot work."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr import parts
from tests.helpers import assert_gradient, birds, generator
from tests.parts.test_seam_states_in_sessions import TWO_PONDS, PondsInSessions

ALIVE = cr.Process(
    {"alive": 1}, [{"alive": {"alive": "phi", "dead": "*"}}], [{"alive": {"1": "p", "0": "*"}}]
)
IN_SESSIONS = {"entry": parts.ClosedPopulation(), "observation": parts.Sessions()}
PONDS = ["A0 0B 00", "AA 00 A0", "00 B0 BB", "0B 00 00", "00 00 0A", "BB AA 0A", "00 A0 00"]


def ponds(histories=PONDS, **options):
    frame = pd.DataFrame({"ch": [history.replace(" ", "") for history in histories]})
    return cr.CaptureHistories(frame, states=["A", "B"], sessions=[2, 2, 2], **options)


def sum_over_paths(history, pi, phi, psi, p):
    """The chance of a history in sessions, given a capture in its first one."""
    sessions = list(itertools.dropwhile(lambda nights: set(nights) == {"0"}, history.split()))
    total = 0.0
    for path in itertools.product("AB-", repeat=len(sessions)):
        chance = {"A": pi, "B": 1 - pi, "-": 0}[path[0]]
        for gap, (before, after) in enumerate(itertools.pairwise(path), 3 - len(sessions)):
            if before == "-":
                chance *= after == "-"
            elif after == "-":
                chance *= 1 - phi[gap]
            else:
                chance *= phi[gap] * (1 - psi[before] if after == before else psi[before])
        for state, nights in zip(path, sessions, strict=True):
            caught = p.get(state, 0)
            for night in nights:
                chance *= 1 - caught if night == "0" else caught * (night == state)
        total += chance
    return total / (pi * (1 - (1 - p["A"]) ** 2) + (1 - pi) * (1 - (1 - p["B"]) ** 2))


@pytest.mark.parametrize("through", ["", "survived in "])
def test_states_in_sessions_are_the_sum_over_paths(through):
    """A process may also pass through other names within an interval, and still stand still."""
    pi, phi, *rest = generator().uniform(0.2, 0.8, 6)
    psi, p = dict(zip("AB", rest[:2], strict=True)), dict(zip("AB", rest[2:], strict=True))
    survival = {s: {through + s: "phi", "dead": "*"} for s in "AB"}
    moves = {through + s: {to: ("psi", {"start": s}), s: "*"} for s, to in ("AB", "BA")}
    process = cr.Process(TWO_PONDS.initial, [survival, moves], TWO_PONDS.observation)
    formulas = {"psi": "~ start", "p": "~ state"}
    data = ponds(time_intervals=[1, 2])
    model = cr.Model(data, process, formulas, **IN_SESSIONS, accept=["moves-per-interval"])
    values = {"pi": pi, "phi": phi, "psi": psi, "p": p}
    wanted = sum(np.log(sum_over_paths(ch, pi, [phi, phi**2], psi, p)) for ch in PONDS)
    assert model.log_likelihood(values) == pytest.approx(wanted)
    assert_gradient(model.problem.likelihood, model.problem.values_from(values))


def test_each_state_is_counted_by_its_own_chance_of_capture():
    model = PondsInSessions(ponds(), pi="~1")
    values = {"pi": 0.5, "phi": 0.7, "psi": 0.3, "p": {"A": 0.5, "B": 0.2}}
    numbers = model.problem.abundance.numbers(at_maximum=True)
    caught_in_a, caught_in_b = np.array([2, 2, 3]), np.array([2, 2, 1])
    in_a, in_b = caught_in_a / (1 - 0.5**2), caught_in_b / (1 - 0.8**2)
    wanted = [*in_a, *in_b, *(in_a + in_b)]
    assert numbers.frame["state"].tolist() == ["A"] * 3 + ["B"] * 3 + ["total"] * 3
    np.testing.assert_allclose(numbers(model.problem.values_from(values)[None])[0], wanted)


def test_a_move_within_a_session_is_named():
    with pytest.raises(cr.ModelError, match="history 'AB0000'.* cannot be met as B"):
        PondsInSessions(ponds([*PONDS, "AB 00 00"]))


def test_parts_given_to_model_itself_are_saved_and_sent_to_workers(tmp_path):
    entry = parts.SuperPopulation(by="sex")
    model = cr.Model(birds(), ALIVE, {"phi": "~ sex"}, entry=entry)
    result = model.mle()
    assert result.neg2lnl == pytest.approx(cr.JollySeber(birds(), "~ sex", by="sex").mle().neg2lnl)
    assert cr.load(result.save(tmp_path / "a.nc")).abundance().equals(result.abundance())
    assert pickle.loads(pickle.dumps(model)).problem.labels == model.problem.labels


def test_classes_combine_with_reports_of_the_dead():
    process = cr.Process(
        {"alive": 1},
        [
            {"alive": {"alive": "phi", "died": "*"}, "found dead": {"dead": 1}},
            {"died": {"found dead": "recovery", "dead": "*"}},
        ],
        ALIVE.observation,
    )
    histories = ["101100", "100001", "001010", "100000", "110000"]
    options = {"observation": parts.CapturesAndRecoveries()}

    def chances(values, **more):
        one = (cr.LiveDeadHistories(pd.DataFrame({"ch": [ch]})) for ch in histories)
        return np.exp([cr.Model(x, process, **options, **more).log_likelihood(values) for x in one])

    shared = {"p": 0.5, "recovery": 0.3}
    low, high = chances({"phi": 0.4, **shared}), chances({"phi": 0.8, **shared})
    mixed = chances(
        {"phi": [0.4, 0.8], "pi": 0.3, **shared},
        formulas={"phi": "~ mixture"},
        unknowns=[parts.Classes(2)],
    )
    np.testing.assert_allclose(mixed, 0.3 * low + 0.7 * high)


def test_individual_effects_are_the_same_integral_as_mle_makes():
    data = birds(150, p=lambda frame: generator().beta(1, 1, (len(frame), 1)))
    ours = cr.Model(data, ALIVE, {"p": "~ (1|id)"}, unknowns=parts.IndividualEffects("p"))
    assert ours.problem.design.size == 3
    theirs = cr.CJS(data, p="~ (1|id)").mle()
    assert ours.mle().neg2lnl == pytest.approx(theirs.neg2lnl, abs=0.01)


def test_a_missing_trait_that_no_formula_uses_changes_no_likelihood():
    frame = birds()
    frame.loc[::3, "sex"] = None
    result = cr.Model(frame, ALIVE, unknowns=[parts.MissingTraits("sex")]).mle()
    assert result.neg2lnl == pytest.approx(cr.CJS(frame).mle().neg2lnl)
    assert list(result.imputed("sex")) == ["F", "M"]


UNSEEN_START = cr.Process(
    {"A": "pi", "B": "*"}, [{"A": {"A": 1}}], [{"A": {"1": "p", "0": "*"}, "B": {"0": 1}}]
)
NO_MODELS = [
    (birds(), ALIVE, {"entry": parts.ClosedPopulation()}),
    (birds(), ALIVE, IN_SESSIONS),
    (birds(), UNSEEN_START, IN_SESSIONS),
    (ponds(), TWO_PONDS, {"observation": parts.Sessions()}),
    (ponds(), TWO_PONDS, IN_SESSIONS | {"entry": parts.SuperPopulation()}),
    (birds(), ALIVE, {"entry": parts.SuperPopulation(), "unknowns": parts.Classes(2)}),
    (birds(), ALIVE, {"entry": parts.PopulationGrowth(), "unknowns": parts.Classes(2)}),
    (cr.read(["AAB", "B0A"]), TWO_PONDS, {"entry": parts.PopulationGrowth()}),
    (cr.datasets.simulated_marray(), ALIVE, {"entry": parts.SuperPopulation()}),
    (birds(), ALIVE, {"entry": parts.SuperPopulation(), "unknowns": parts.IndividualEffects("p")}),
]


@pytest.mark.parametrize(("data", "process", "chosen"), NO_MODELS)
def test_parts_that_would_give_wrong_numbers_are_refused(data, process, chosen):
    with pytest.raises(cr.ModelError) as caught:
        cr.Model(data, process, **chosen)
    assert caught.value.findings[0].code == "parts-do-not-combine"


def test_a_part_in_the_wrong_place_is_refused_with_the_right_ones():
    with pytest.raises(cr.ModelError, match="entry: .*ClosedPopulation or FirstCapture"):
        cr.Model(birds(), ALIVE, entry=parts.Sessions())


def test_classes_need_a_name_for_their_shares_that_the_process_does_not_use():
    with pytest.raises(cr.ModelError, match="pi is a parameter of the process"):
        cr.Model(ponds(), TWO_PONDS, **IN_SESSIONS, unknowns=parts.Classes(2))


def test_an_accepted_doubt_is_still_listed_and_is_saved(tmp_path):
    data = cr.CaptureHistories(birds(), time_intervals=[1, 2, 1, 1, 1])
    with pytest.warns(UserWarning, match="not scaled by their lengths") as caught:
        cr.JollySeber(data)
    finding = caught[0].message.finding
    assert not cr.JollySeber(data, **finding.remedies[0]).findings
    model = cr.JollySeber(data, accept=[finding.code])
    assert [(x.code, x.accepted) for x in model.findings] == [("entries-per-interval", True)]
    assert cr.load(model.mle().save(tmp_path / "a.nc")).warnings == []


def test_a_state_that_is_not_surveyed_in_a_session_is_left_out_of_its_total():
    histories = ["A0 0B 00", "AA 00 A0", "00 BB BB", "BB 00 00", "00 00 AA", "00 B0 0A", "0B 0B 00"]
    fixed = {"p": {"state == 'A' & session == 2": 0}}
    with pytest.warns(UserWarning, match="state 'A' in session 2, so N there leaves"):
        PondsInSessions(ponds(histories), fixed=fixed)
    options = {
        "pi": "~1",
        "psi": "~1",
        "fixed": fixed,
        "accept": ["state-not-counted", "none-caught"],
    }
    result = PondsInSessions(ponds(histories * 10), **options).mle()
    second = result.abundance().query("state == 'total'").iloc[1]
    p = result.predict("p", {"state": ["B"], "session": [2]})["estimate"][0]
    assert second["estimate"] == pytest.approx(40 / (1 - (1 - p) ** 2))
    assert 40 < second["profile_lower"] < second["estimate"] < second["profile_upper"] < 100


def test_a_move_that_escapes_a_later_risk_counts_in_a_lifespan():
    """Animals that hide in an interval are safe in it."""
    steps = [
        {state: {"hiding": "hide", "exposed": "*"} for state in ("open", "sheltered")},
        {"exposed": {"exposed": "phi", "dead": "*"}},
        {"exposed": {"open": 1}, "hiding": {"sheltered": 1}},
    ]
    seen = [{state: {"1": "p", "0": "*"} for state in ("open", "sheltered")}]
    process = cr.Process({"open": 1}, steps, seen)
    result = cr.Model(birds(), process, fixed={"hide": 0.25}).mle()
    survival = 0.25 + 0.75 * result.reals("phi")["estimate"][0]
    np.testing.assert_allclose(result.cumulative(length=3, moves=True)["estimate"], survival**3)
