"""Priors, modes and bad input in the models with states."""

import re
import string

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr.inference.posterior.density import Density
from bayescr.results.estimates import convergence
from tests.helpers import ROOT, SEED, SHEARWATERS, birds, fit, generator, histories

MOVES = np.array([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.25, 0.25, 0.5]])


def sites(n=60):
    marked = histories([f"{'0' * t}{s}".ljust(5, "0") for t in range(4) for s in "ABC"], freq=n)
    return cr.Multistate(marked).simulate({"phi": 0.8, "p": 0.6, "psi": MOVES}, SEED)


@pytest.mark.parametrize("psi", ["~ 0 + state:to", "~ 0 + state:to:time"])
def test_the_remainder_changes_neither_prior_nor_likelihood(psi):
    data, logs = sites(), []
    table = np.repeat(generator().dirichlet([5] * 3, (2, 3)), 1 + 3 * ("time" in psi), axis=2)
    for remainder in (None, {"A": "C", "B": "A"}):
        model = cr.Multistate(data, psi=psi, remainder=remainder)
        design = model.problem.design
        values = np.array(
            [model.problem.values_from({"phi": 0.7, "p": 0.5, "psi": x}) for x in table]
        )
        density = Density(design, model.problem.likelihood)
        logs.append(np.diff([density(u)[0] for u in design.independent(values)]))
    np.testing.assert_allclose(*logs, rtol=1e-8)


def test_the_default_prior_is_about_uniform_on_the_simplex():
    psi = cr.Multistate(sites()).prior_predictive(3000, SEED)["prior"]["psi"].values[0]
    np.testing.assert_allclose(psi.mean(axis=0), 1 / 3, atol=0.025)
    np.testing.assert_allclose(psi.std(axis=0), np.sqrt(2 / 36), atol=0.035)


@pytest.mark.parametrize("n_states", [4, 6, 12, 20])
@pytest.mark.parametrize("others", ["1", "0 + state", "state + to"])
def test_the_prior_of_a_moves_covariate_does_not_narrow_with_more_states(n_states, others):
    states = list(string.ascii_uppercase[:n_states])
    data = histories([f"{state}{state}0" for state in states])
    moves = f"~ {others} + I(1 * (state == 'A' & to == 'B'))"
    design = cr.Multistate(data, psi=moves).problem.design
    (column,) = [i for i, name in enumerate(design.parameters["psi"].labels) if "I(" in name]
    # The covariate's effect per sd of itself, as for survival in any model.
    spread = design.parameters["psi"].matrix[:, column].std()
    assert np.linalg.norm(design.priors["psi"].loading[column]) * spread > 1.25 - 1e-9


def test_a_strong_covariate_of_moves_is_not_pulled_towards_zero():
    states = list("ABCDEFGHIJKL")
    west = "c('A', 'B', 'C', 'D')"
    moves = f"~ 0 + state + I(1 * ((state %in% {west}) != (to %in% {west})))"
    is_west = np.arange(12) < 4
    weights = np.where(is_west[:, None] == is_west, 0.05, 0.05 * np.exp(-3))
    np.fill_diagonal(weights, 1)
    truth = {"phi": 0.8, "p": 0.6, "psi": weights / weights.sum(axis=1, keepdims=True)}
    marked = histories([state + "000" for state in states], freq=250)
    model = cr.Multistate(cr.Multistate(marked).simulate(truth, SEED), psi=moves)
    posterior, maximum = fit(model).summary(), model.mle().summary()
    (label,) = posterior.index[posterior.index.str.startswith("psi.I(")]
    difference = posterior.loc[label, "mean"] - maximum.loc[label, "estimate"]
    assert abs(difference) < 0.5 * maximum.loc[label, "se"]


def test_lists_of_new_data_that_differ_in_length_are_named():
    best = cr.Multistate(sites()).mle()
    with pytest.raises(cr.ModelError, match="state has 2, to has 3"):
        best.predict("psi", {"state": ["A", "B"], "to": ["A", "B", "C"]})


def test_names_and_order_of_states_change_nothing():
    data = sites()
    renamed = cr.CaptureHistories(data.frame[::-1], states={"C": "x", "A": "y z", "B": "10"})
    one, other = (cr.Multistate(d, "~ state").mle() for d in (data, renamed))
    assert one.neg2lnl == pytest.approx(other.neg2lnl, abs=1e-6)
    found = other.predict("psi", {"state": ["y z", 10], "tostratum": ["x", "y z"]})
    np.testing.assert_allclose(
        found[["estimate", "se"]], one.reals("psi")[["estimate", "se"]].iloc[[2, 3]], atol=1e-5
    )


def test_states_are_certain_when_seen_and_sum_to_one():
    data = histories(["AB0A", "0B00", "BA00"], freq=[3, 2, -1], id=["a", "b", "c"])
    model = cr.Multistate(data, fixed={"p": 0.5, "psi": 0.3})
    table = fit(model).states()
    np.testing.assert_allclose(table.sum(axis=1), 1)
    assert table.loc["a"].round(9).to_dict("list") == {
        "A": [1, 0, 0.5, 1],
        "B": [0, 1, 0.5, 0],
        "dead": [0] * 4,
    }
    assert (table.loc["b"].index.tolist(), table.loc["c"].index.tolist()) == ([2, 3, 4], [1, 2])
    assert 0 < table.loc[("b", 3), "dead"] < table.loc[("b", 4), "dead"] < 1


@pytest.mark.parametrize(
    ("chains", "said"),
    [
        ([[1, 0], [1, 0]], "All chains missed a mode.*20%"),
        ([[1, 0], [0, 1]], "different modes: they spent 100%, 0%"),
    ],
)
def test_chains_are_held_to_the_optimisers_modes(chains, said):
    mixed = pd.DataFrame({"ess": [1e3], "ess_tail": 1e3, "r_hat": 1.0})
    (finding,) = convergence.not_converged(
        mixed, 0, {"modes": {"mass": [0.8, 0.2], "chains": chains}}
    )
    assert re.search(said, finding.text)


# No animal is truly unobservable here, so a sample may also have rival maxima, or be flat in p.
@pytest.mark.filterwarnings("ignore:The starts disagree", "ignore:The likelihood of this sample")
def test_what_cannot_be_identified_is_named():
    data = sites(200)
    pooled = cr.read(data.frame, codes={"B": "A", "C": "A"})
    with pytest.warns(cr.IdentifiabilityWarning, match="cannot separate .*phi.stateU"):
        cr.Multistate(pooled, "~ state", unobservable=["U"]).mle()


def changed(part, step, row, cells):
    steps = [dict(matrix) for matrix in SHEARWATERS[part]]
    steps[step][row] = cells
    return SHEARWATERS | {part: steps}


EVENTS = ["1032", "2210", "0301"]


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: cr.CJS(cr.read(EVENTS)), r"1032.*code '2'.*codes=\{'2': '1', '3': '1'\}"),
        (lambda: cr.Pradel(cr.read(EVENTS)), "Pradel has no states"),
        (lambda: cr.Multievent(cr.read([*EVENTS, "0140"]), **SHEARWATERS), "row 3.*'0140' has the code '4'.*events are 1, 3, 2"),
        (lambda: cr.Multievent(cr.read(EVENTS), **changed("transition", 1, "A", {"A": 0.5, "B": "psi"})), "transition step 2, row 'A' cannot sum to 1"),
        (lambda: cr.Multievent(cr.read(EVENTS), **changed("transition", 1, "b", {"A": 1})), "row 'b', which nothing reaches"),
        (lambda: cr.Multievent(cr.read(EVENTS), **changed("transition", 1, "A", {"A": "*", "C": "psi"})), "'C' has no row in observation"),
        (lambda: cr.Multievent(cr.read(EVENTS), **SHEARWATERS, fixed={"psi": 0}), "'2210' is impossible.*met as 1.*occasion 3.*values of psi"),
        (lambda: cr.Multievent(cr.read(EVENTS), **SHEARWATERS, per_time=["p"]), "per_time: unknown"),
        (lambda: cr.Multistate(cr.read(EVENTS), unobservable="U", fixed={"psi": {"to == 'U'": 0}}), "Nothing reaches the state 'U'"),
        (lambda: cr.Multistate(cr.read(EVENTS), unobservable=[1]), "is a state of the data"),
        (lambda: cr.Multistate(cr.read(EVENTS), unobservable=[f"u{i}" for i in range(99)]), "over the limit of 60"),
        (lambda: cr.Multistate(cr.read(EVENTS), remainder={1: 4}), "remainder: unknown state '4'"),
        (lambda: cr.Multistate(cr.read(EVENTS), fixed={"psi": {"state == 1": 0.6}}), "sum to more than 1"),
        (lambda: cr.Multistate(cr.read(EVENTS), recovery="~1"), "kind='live-dead'"),
        (lambda: cr.KnownFate(pd.DataFrame({"ch": ["1001"]})), "row 0.*not at risk"),
        (lambda: cr.CJS(birds(), classes=0), "whole number from 1"),
    ],
)  # fmt: skip
def test_bad_models_are_named(make, said):
    with pytest.raises(cr.ModelError, match=said):
        make()


def test_an_undeclared_code_names_its_row_and_the_states():
    with pytest.raises(cr.DataError, match="row 1: history 'A0X' has the code 'X'.*are A, B"):
        cr.CaptureHistories(pd.DataFrame({"ch": ["AB0", "A0X"]}), states=["A", "B"])


def test_a_column_called_state_still_works_in_cjs():
    frame = birds()
    renamed = frame.rename(columns={"sex": "state", "w": "mixture"})
    assert cr.CJS(renamed, "~ state + mixture").mle().neg2lnl == pytest.approx(
        cr.CJS(frame, "~ sex + w").mle().neg2lnl
    )


@pytest.fixture(scope="module")
def recipes():
    """The processes that the manual shows."""
    found = {"cr": cr}
    for code in re.findall(
        r"```python\n([A-Z_]+ = .*?)```", (ROOT / "docs/models/multievent.md").read_text(), re.S
    ):
        exec(code, found)
    return found


def test_the_manuals_trap_dependence_and_transience_equal_their_formulas(recipes):
    data = cr.CJS(birds(800), "~ I(Age == 0)", "~ td").simulate(
        {"phi": [0.5] + [0.8] * 4, "p": [0.3, 0.7]}, SEED
    )
    for name, formulas in (
        ("TRAP_DEPENDENCE", {"p": "~ td"}),
        ("TRANSIENCE", {"phi": "~ I(Age == 0)"}),
    ):
        fits = {
            name: cr.Multievent(data, **recipes[name]).mle(),
            "cjs": cr.CJS(data, **formulas).mle(),
        }
        assert cr.compare(fits)["delta"].max() < 1e-4


@pytest.mark.parametrize(
    ("name", "codes", "truth"),
    [
        ("UNCERTAIN_STATE", "123", {"pi": 0.7, "phi": [0.8, 0.7], "psi": [0.2, 0.3], "p": [0.6, 0.5], "delta": [0.4, 0.7]}),
        ("TAG_LOSS", "21", {"phi": 0.8, "keep": 0.85, "p": 0.6}),
        ("MEMORY", "AB", {"pi": [0.3, 0.2, 0.1], "phi": 0.8, "psi": [0.1, 0.6, 0.5, 0.2], "p": 0.7}),
    ],
)  # fmt: skip
def test_the_manuals_other_processes_recover_their_truth(recipes, name, codes, truth):
    marked = histories([f"{'0' * t}{codes[0]}".ljust(6, "0") for t in range(4)], freq=1500)
    data = cr.Multievent(marked, **recipes[name]).simulate(truth, SEED)
    result = cr.Multievent(data, **recipes[name]).mle()
    for parameter, values in truth.items():
        table = result.reals(parameter)
        assert (np.abs(table["estimate"] - values) < 4.5 * table["se"]).all(), parameter


def test_states_end_when_tracking_does():
    collars = pd.DataFrame({"ch": ["10000000", "10001000", "10110000", "10101010"]})
    states = cr.KnownFate(collars).mle().states()
    rows = cr.LiveDeadHistories(collars).frame["ch"]
    alive = {ch: states.loc[i, "alive"].tolist() for i, ch in rows.items()}
    assert alive == {
        "10000000": [1, 1],
        "10001000": [1, 1, 1, 1],
        "10110000": [1, 1, 0, 0, 0],
        "10101010": [1, 1, 1, 1, 1],
    }


def test_a_death_in_the_last_interval_is_shown():
    marked = pd.DataFrame({"ch": ["10000000", "00100000"], "freq": 300})
    truth = {"phi": 0.7, "p": 0.5, "recovery": 0.4, "fidelity": 0.8}
    data = cr.LiveDead(marked).simulate(truth, SEED)
    states = cr.LiveDead(data, fixed={"fidelity": 0.8}).mle().states()
    late = data.frame.index[data.frame["ch"].str.endswith("1")]
    assert len(late)
    for animal in late:
        assert states.loc[animal, "dead"].tolist()[-2:] == pytest.approx([0, 1])


def test_predict_refuses_a_cell_that_the_parameter_is_not_in():
    found = cr.Multievent(
        histories(["110", "101", "100", "111", "011", "010"], freq=9),
        initial={"A": 1},
        transition=[{"A": {"A": "phi", "dead": "*"}}],
        observation=[{"A": {"1": "p", "0": "*"}}],
    ).mle()
    assert len(found.predict("phi", {"state": "A", "to": "A"})) == 1
    with pytest.raises(cr.ModelError, match="no cell state=A, to=dead. Choose from: state=A, to=A"):
        found.predict("phi", {"state": "A", "to": "dead"})
