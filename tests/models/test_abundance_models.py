"""Warnings, invariances, simulators and bad input in the models of abundance and growth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import bayescr as cr
from tests.helpers import SEED, fit, generator, histories


def trapped(n=200, k=6, seed=0, p=0.25):
    rng = generator(seed)
    frame = pd.DataFrame({"sex": rng.choice(["F", "M"], n), "w": rng.normal(0, 1, n).round(1)})
    caught = rng.random((n, k)) < special.expit(special.logit(p) + 0.4 * frame[["w"]].to_numpy())
    return frame.assign(ch=["".join(map(str, 1 * row)) for row in caught])[caught.any(axis=1)]


def sessions(frame=None, sizes=(3, 3), **options):
    return cr.CaptureHistories(trapped() if frame is None else frame, sessions=sizes, **options)


NUMBERS = ["estimate", "se", "lower", "upper", "profile_lower", "profile_upper"]


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_units_order_and_labels_change_no_abundance(seed):
    frame = trapped(seed=seed)
    other = frame[::-1].assign(w=50 + 1000 * frame["w"], sex=frame["sex"].map({"F": "b", "M": "a"}))
    other["ch"] = other["ch"].str[::-1]
    one, two = (cr.Closed(f, "~ w", by="sex").mle().abundance() for f in (frame, other))
    np.testing.assert_allclose(one[NUMBERS], two[NUMBERS].iloc[[1, 0, 2]], rtol=2e-4)
    whole = cr.Closed(frame, "~ w").mle().abundance()
    np.testing.assert_allclose(whole[NUMBERS], one[NUMBERS][2:], rtol=2e-4)
    assert one["estimate"][:2].sum() == pytest.approx(one["estimate"][2])


def test_the_profile_of_a_total_maximises_over_its_split():
    frame = trapped()
    table = cr.Closed(frame, "~ sex", by="sex", form="full").mle().abundance()
    counts = frame["ch"].str.count("1").groupby(frame["sex"]).agg(["size", "sum"]).to_numpy()

    def height(sizes):
        caught, captures = counts.T
        ways, p = (
            special.gammaln(sizes + 1) - special.gammaln(sizes - caught + 1),
            captures / 6 / sizes,
        )
        return (ways + captures * np.log(p) + (6 * sizes - captures) * np.log(1 - p)).sum()

    for total in table[["profile_lower", "profile_upper"]].iloc[2]:
        bounds = counts[0, 0], total - counts[1, 0]
        best = optimize.minimize_scalar(
            lambda n, t=total: -height(np.array([n, t - n])), bounds=bounds
        )
        assert height(table["estimate"][:2].to_numpy()) + best.fun == pytest.approx(
            1.9207, abs=2e-3
        )


def test_overdispersion_widens_both_intervals():
    model = cr.Closed(trapped())
    plain, wide = (model.mle(c_hat=c).abundance(prob) for c, prob in [(None, 0.99), (2, 0.93145)])
    np.testing.assert_allclose(plain[NUMBERS[4:]], wide[NUMBERS[4:]], rtol=1e-4)
    assert wide["se"][0] == pytest.approx(plain["se"][0] * np.sqrt(2))


def test_removal_is_zippins_estimator():
    frame = pd.DataFrame({"ch": ["10", "01"], "freq": [60, 20]})
    for model in (
        cr.Closed(frame.assign(freq=-frame["freq"])),
        cr.Closed(frame, fixed={"p": {"marked == 1": 0}}),
    ):
        result = model.mle()
        assert result.abundance()["estimate"][0] == pytest.approx(60**2 / 40, abs=1e-3)
        assert not result.warnings


def test_n_at_the_number_caught_is_named():
    model = cr.Closed(trapped(40, 10, p=0.8), form="full")
    for method in (model.mle, lambda: fit(model)):
        with pytest.warns(cr.IdentifiabilityWarning, match="N runs to the number caught"):
            result = method()
        assert result.abundance().iloc[0, 4] == pytest.approx(40, abs=0.01)


@pytest.mark.parametrize("form", ["conditional", "full"])
def test_a_group_that_was_not_caught_in_a_session_has_no_estimate(form):
    frame = trapped()
    frame = frame[(frame["sex"] == "F") | frame["ch"].str.startswith("000")]
    model = cr.RobustDesign(
        sessions(frame), p="~ 1", by="sex", form=form, fixed={"gamma": 0, "phi": 0.9}
    )
    for method in (model.mle, lambda: fit(model)):
        with pytest.warns(cr.IdentifiabilityWarning, match=r"N \(M at time 1\) cannot be"):
            table = method().abundance()
        assert table["note"].tolist() == ["", "", "none caught", "", "", ""]
        assert table.iloc[:, 4].isna().tolist() == [False, False, True, False, False, False]


def test_heterogeneity_on_two_occasions_is_confounded():
    with pytest.warns(cr.IdentifiabilityWarning, match="cannot separate .*sigma.*affects .*N"):
        assert cr.Closed(trapped(k=2), "~ (1|id)").mle().npar == 1


def test_no_heterogeneity_puts_sigma_on_its_boundary():
    data = histories(["1100", "0011", "1010", "0101", "1000", "1110"], freq=[20] * 4 + [5, 5])
    row = cr.Closed(data, "~ (1|id)").mle().summary().loc["p.id.sigma"]
    assert (row["estimate"], row["note"]) == (pytest.approx(0, abs=0.01), "boundary")


def test_a_population_of_a_given_size_is_simulated():
    data = cr.Closed(trapped(), by="sex").simulate({"p": 0.2, "N": [4000, 8000]}, SEED)
    caught = data.frame.groupby("sex")["freq"].sum()
    np.testing.assert_allclose(caught, np.array([4000, 8000]) * (1 - 0.8**6), rtol=0.04)


def declining(growth=0.9, phi=0.7, **options):
    # Enough animals to put one year's growth over 4 standard errors below 1.
    template = histories(["11000000", "01100000"], freq=10_000)
    data = cr.Pradel(template, growth="~ 1").simulate(
        {"phi": phi, "p": 0.5, "growth": growth}, SEED
    )
    return cr.CaptureHistories(data.frame, **options)


@pytest.mark.parametrize("form", ["growth", "recruitment", "seniority"])
def test_a_decline_can_be_read_off(form):
    with warnings.catch_warnings(action="ignore", category=cr.ConvergenceWarning):
        result = fit(cr.Pradel(declining(), **{form: "~ Time + (1|time)"}), draws=400, tune=400)
    table = result.reals("growth")
    assert table["time"].tolist() == list(range(1, 8))
    assert np.abs(table["mean"] - 0.9).max() < 0.1
    assert table["p_decline"][3] > 0.9
    drawn = result.idata["posterior"]
    np.testing.assert_allclose(
        drawn["growth"].values, drawn["phi"].values + drawn["recruitment"].values
    )


@pytest.mark.parametrize("form", ["growth", "seniority", "recruitment"])
@pytest.mark.parametrize("unit", [365, 1 / 52])
def test_the_unit_of_time_changes_no_growth(form, unit):
    models = [cr.Pradel(declining(time_intervals=[x] * 7), **{form: "~ 1"}) for x in (1, unit)]
    one, other = (m.mle().reals("growth")["estimate"][0] for m in models)
    assert other**unit == pytest.approx(one, rel=1e-4)
    one, other = (m.prior_predictive(200, SEED)["prior"]["growth"].values for m in models)
    np.testing.assert_allclose(other**unit, one, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"fixed": {"phi": 0.7}}])
def test_a_small_weekly_study_declines_whatever_its_unit(options):
    counts = {"1100": 14, "1110": 5, "1010": 6, "1000": 30, "0110": 7, "0100": 12, "0011": 4}
    counts |= {"0010": 9, "0001": 8}
    frame, found = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}), []
    for unit in (1, 1 / 52):
        fixed = {name: value ** (1 / unit) for name, value in options.get("fixed", {}).items()}
        model = cr.Pradel(cr.CaptureHistories(frame, time_intervals=[unit] * 3), fixed=fixed)
        found.append(fit(model, draws=4000).draws("growth").values ** unit)
    assert found[0].mean() < 0.9
    assert found[1].mean() == pytest.approx(found[0].mean(), abs=0.1 * found[0].std())
    assert found[1].std() == pytest.approx(found[0].std(), rel=0.1)


@pytest.mark.parametrize(
    "options", [{"phi": "~ time"}, {"recruitment": "~ Time"}, {"recruitment": "~ (1|time)"}]
)
def test_recruitment_that_depends_on_the_unit_says_so(options):
    with pytest.warns(UserWarning, match="recruitment is about .* depends on the unit"):
        cr.Pradel(declining(time_intervals=[1 / 52] * 7), **options).mle()


def test_growth_below_survival_is_named():
    frame = declining(0.85, 0.75).frame
    late = frame["ch"].str.find("1") == 4
    frame["freq"] = np.where(late, frame["freq"] // 4, frame["freq"])
    with pytest.warns(cr.IdentifiabilityWarning, match="Growth falls below survival at time .*4"):
        result = cr.Pradel(frame[frame["freq"] > 0], growth="~ time").mle()
    assert result.reals("recruitment")["estimate"].min() < 0


NEST = {"FirstFound": [1, 3], "LastPresent": [8, 5], "LastChecked": [8, 7], "Fate": [0, 1]}
SINGLES = pd.DataFrame({"ch": ["100000", "010000", "000010"]})


def hand_built():
    frame = trapped()
    return frame.assign(
        **{f"c{t + 1}": 1 * frame["ch"].str[:t].str.contains("1") for t in range(6)}
    )


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: cr.Closed(SINGLES), "None of the 3 animals was caught twice.*marked == 1"),
        (lambda: cr.RobustDesign(sessions(SINGLES)), "twice within a session"),
        (lambda: cr.Pradel(SINGLES), "None of the 3 animals was caught twice"),
        (lambda: cr.Closed(trapped(), "~ w", form="full"), "no known w.*form='conditional'"),
        (lambda: cr.Closed(trapped(), "~ sex", form="full"), r"by=\['sex'\]"),
        (lambda: cr.Closed(trapped(), by="w", form="full"), "by: .*no known w"),
        (lambda: cr.Closed(trapped(), form="Huggins"), "unknown form"),
        (lambda: cr.Closed(trapped(), "~ td"), "Use marked"),
        (lambda: cr.Closed(trapped(), "~ age"), "not caught"),
        (lambda: cr.Closed(hand_built(), "~ c"), "follows an animal's own captures"),
        (lambda: cr.Closed(trapped(), "~ mixture + (1|id)", classes=2), "Use one of them"),
        (lambda: cr.Closed(trapped(), "~ (1 + marked|id)"), "Double the bar"),
        (lambda: cr.Closed(sessions()), "2 sessions.*RobustDesign"),
        (lambda: cr.RobustDesign(trapped()), r"sessions=\[3, 3, 4\]"),
        (lambda: cr.RobustDesign(sessions(), p="~ id"), "classes=2"),
        (lambda: sessions(sizes=[3, 4]), "add up to the 6 occasions"),
        (lambda: sessions(sizes=[6, 0]), "no occasions"),
        (lambda: cr.JollySeber(sessions()), "pool_sessions"),
        (lambda: cr.Pradel(trapped(), growth="~ 1", seniority="~ 1"), "growth and seniority"),
        (lambda: cr.Pradel(trapped(), "~ age"), "Use CJS"),
        (lambda: cr.NestSurvival(pd.DataFrame(NEST), "~ Age"), "AgeFound or AgeDay1"),
        (lambda: cr.NestSurvival(pd.DataFrame(NEST), "~ Fate"), "part of the outcome"),
        (lambda: cr.NestSurvival(pd.DataFrame(NEST).assign(AgeFound=[2, None]), "~ Age"), "row 1 has an unknown"),
        (lambda: cr.NestSurvival(pd.DataFrame(NEST).assign(AgeFound=2, AgeDay1=2)), "row 1: AgeDay1 is 2"),
        (lambda: cr.NestSurvival(pd.DataFrame(NEST).assign(FirstFound=6)), "row 1 .*out of order"),
        (lambda: cr.NestSurvival(histories(["11"])), "kind='nests'"),
        (lambda: cr.compare({f: cr.Closed(trapped(), form=f).mle() for f in ("full", "conditional")}), "same form="),
        (lambda: cr.compare({m.__name__: m(trapped()).mle() for m in (cr.Closed, cr.Pradel)}), "different events"),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::bayescr.IdentifiabilityWarning")
def test_bad_input_is_named(make, said):
    with pytest.raises((cr.ModelError, cr.DataError), match=said):
        make()


def test_a_group_called_total_is_not_the_total():
    frame = trapped().replace({"sex": {"M": "total"}})
    table = cr.Closed(frame, by="sex").mle().abundance().reset_index()
    assert table["group"].tolist() == ["F", "sex=total", "total"]


def test_occasions_on_which_nobody_looked_change_no_aicc():
    frame = trapped(30)
    dotted = frame.assign(ch=frame["ch"].str[:2] + "..." + frame["ch"].str[2:])
    assert cr.Closed(dotted).mle().aicc == pytest.approx(cr.Closed(frame).mle().aicc, abs=1e-6)


def test_a_very_long_tail_of_n_is_named():
    removed = histories(["100", "010", "001"], freq=[20, 12, 7])
    model = cr.Closed(removed, fixed={"p": {"marked == 1": 0}}, priors="winbugs")
    with warnings.catch_warnings(action="ignore"):
        result = fit(model)
    assert 39 <= result.abundance()["mode"][0] < 70
    assert any("very long tail" in text or "led by" in text for text in result.warnings)
