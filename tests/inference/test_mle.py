import warnings

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr.inference.optimisation import multistart
from bayescr.models.registry import formula_names
from tests.helpers import birds, fit, histories

BIRDS = birds(500, phi=lambda f: 1 / (1 + np.exp(-1 + (f[["w"]] - 20) ** 2 / 20)))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_raw_covariates_in_the_ten_thousands_and_their_squares(link):
    raw, tame = (
        cr.CJS(BIRDS.assign(w=w), "~ w + I(w^2)", link=link).mle()
        for w in (BIRDS["w"] * 100 + 30_000, BIRDS["w"] - 20)
    )
    assert (raw.converged, raw.npar, raw.neg2lnl) == (
        True,
        4,
        pytest.approx(tame.neg2lnl, abs=1e-6),
    )
    np.testing.assert_allclose(
        raw.reals("phi")[["estimate", "se"]], tame.reals("phi")[["estimate", "se"]], atol=1e-5
    )
    assert raw.summary()["se"].iloc[2] * 1e4 == pytest.approx(
        tame.summary()["se"].iloc[2], rel=1e-4
    )


@pytest.mark.parametrize("method", [cr.CJS.mle, fit])
def test_the_last_phi_and_p_are_named_and_marked(marray, method):
    with pytest.warns(cr.IdentifiabilityWarning, match="phi.time6, p.time7"):
        result = method(cr.CJS(marray, "~ time", "~ time"))
    for table in (
        result.reals("phi"),
        result.reals("p"),
        result.predict("p", {"time": [2, 3, 4, 5, 6, 7]}),
    ):
        assert table["note"].tolist() == [""] * 5 + ["confounded"]
        if "se" in table:
            assert table[["se", "lower", "upper"]].isna().sum().tolist() == [1, 1, 1]


def test_an_estimate_on_a_boundary_still_counts():
    result = cr.CJS(histories(["111", "110", "100", "011", "010"], freq=[9, 6, 12, 8, 7])).mle()
    p, phi = result.reals("p").iloc[0], result.reals("phi").iloc[0]
    assert (result.npar, p["note"], p["estimate"]) == (2, "boundary", pytest.approx(1))
    assert np.isnan(p["se"])
    assert (phi["estimate"], phi["se"]) == pytest.approx(
        (32 / 57, np.sqrt(32 * 25 / 57**3)), rel=1e-5
    )


def test_survival_around_an_unsurveyed_year_is_confounded():
    frame = BIRDS.assign(ch="1" + BIRDS["ch"].str[1] + "." + BIRDS["ch"].str[3:])
    with pytest.warns(cr.IdentifiabilityWarning, match="phi at time 2, 3"):
        assert cr.CJS(frame, "~ time").mle().npar == 5


def test_fixing_a_value_resolves_the_confounding(marray):
    result = cr.CJS(marray, "~ time", "~ time", fixed={"p": {"time == 7": 1}}).mle()
    assert result.npar == 11
    assert result.reals("p").iloc[-1].tolist() == [7, 1, 0, 1, 1, "fixed"]


def test_a_long_study_counts_all_its_parameters():
    result = cr.CJS(birds(6000, 120, phi=0.8, p=0.5), "~ time").mle()
    assert (result.converged, result.npar) == (True, 120)


def test_failing_to_converge_warns(marray, monkeypatch):
    maximise = multistart.maximise
    for module in ("maximum_likelihood.mle", "optimisation.multistart", "optimisation.optimise"):
        monkeypatch.setattr(f"bayescr.inference.{module}.climb", lambda objective, x: x)
    monkeypatch.setattr(multistart, "maximise", lambda f, x, *_: maximise(f, x, 1e-9, 0))
    with pytest.warns(cr.ConvergenceWarning) as caught:
        assert not cr.CJS(marray).mle().converged
    assert "did not reach" in str(caught[0].message)


def test_a_study_without_recaptures_warns():
    with pytest.warns(cr.IdentifiabilityWarning, match="No animal was met again"):
        cr.CJS(histories(["100", "010"], freq=20)).mle()


def test_the_best_of_several_maxima_is_found_and_the_others_are_named(tmp_path):
    """These animals have two maxima, so they are not to be drawn anew with other seeds."""
    rng, rows = np.random.default_rng(59), []
    for _ in range(60):
        first, alive, history = rng.integers(0, 6), True, ["0"] * 7
        history[first] = "1"
        for t in range(first + 1, 7):
            alive &= rng.random(2)[0] < 0.7
            if alive and rng.random() < 0.4:
                history[t], _ = "1", rng.random()
        rng.integers(1, 4)
        rows.append("".join(history))
    frame = pd.DataFrame({"ch": rows, "sex": rng.choice(["F", "M"], 60)})
    with pytest.warns(cr.ConvergenceWarning, match="starts disagree"):
        result = cr.CJS(frame, "~ time + sex", "~ time + sex").mle()
        assert cr.load(result.save(tmp_path / "a.nc")).starts.equals(result.starts)
    assert result.neg2lnl == pytest.approx(189.454, abs=1e-3)
    assert result.summary().loc["phi.sexM", "estimate"] == pytest.approx(-0.62, abs=0.01)
    assert "others stopped at lower maxima" in repr(result)


def test_a_single_maximum_is_reached_from_every_start(marray):
    assert "8 of 8 starts agreed" in repr(cr.CJS(marray).mle())


SELDOM_MISSED = {
    "10000": 40, "11000": 22, "11100": 14, "11110": 8, "11111": 12, "10100": 2, "01000": 35,
    "01100": 20, "01110": 12, "01111": 18, "00100": 38, "00110": 22, "00111": 30, "00010": 36,
    "00011": 50, "00001": 85,
}  # fmt: skip


@pytest.mark.parametrize(
    ("kind", "counts", "npar"),
    [
        (cr.JollySeber, SELDOM_MISSED, 12),
        (cr.CJS, SELDOM_MISSED, 7),
        (cr.CJS, {"10000": 40, "11000": 32, "11100": 26, "11110": 20, "11111": 82}, 7),
    ],
)
def test_outcomes_that_did_not_occur_still_identify(kind, counts, npar):
    data = histories(list(counts), freq=list(counts.values()))
    with pytest.warns(cr.IdentifiabilityWarning):
        result = kind(
            data, **{n: "~ time" for n in formula_names(kind) if n in ("phi", "p", "pent")}
        ).mle()
    assert result.npar == npar
    assert result.reals("phi")["note"].tolist() == ["", "", "", "confounded"]


def test_recoveries_that_did_not_occur_still_identify():
    data = cr.Recoveries([[9, 0, 0, 0], [0, 7, 0, 2], [0, 0, 8, 0], [0, 0, 0, 6]], [200] * 4)
    with warnings.catch_warnings(action="ignore"):
        assert cr.BandRecovery(data, "~ time", "~ time").mle().npar == 7


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("freq", [1, 500])
def test_an_occasion_without_captures_leaves_values_undetermined_but_counted(seed, freq):
    frame = birds(2000, p=np.array([0.6, 0, 0.6, 0.6, 0.6]), seed=seed).assign(freq=freq)
    frame = frame.query("not ch.str.startswith('001')")
    with pytest.warns(cr.IdentifiabilityWarning, match="flat in some values of phi"):
        result = cr.CJS(frame, "~ time", "~ I(time == 3)").mle()
    assert result.npar == 7
    assert result.reals("phi")["note"].tolist()[1:3] == ["undetermined"] * 2


def test_c_hat_widens_every_interval(tmp_path):
    model = cr.JollySeber(birds())
    plain, wide = model.mle(), cr.load(model.mle(c_hat=4).save(tmp_path / "a.nc"))
    for table in (cr.MLEFit.summary, cr.MLEFit.abundance, lambda result: result.reals("pent")):
        np.testing.assert_allclose(table(wide)["se"], 2 * table(plain)["se"])
    assert "c_hat = 4" in repr(wide)
    assert cr.compare({"a": wide}).equals(cr.compare({"a": plain}, c_hat=4))
    for c_hat in (None, 4):
        assert cr.average({"a": wide}, "p", c_hat=c_hat)["se"][0] == pytest.approx(
            wide.reals("p")["se"][0]
        )
    with pytest.raises(cr.ModelError, match="different values of c_hat"):
        cr.compare({"a": wide, "b": plain})
