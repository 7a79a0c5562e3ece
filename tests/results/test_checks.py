import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr.classical import goodness
from tests.helpers import ROOT, birds, fit


@pytest.mark.parametrize(
    ("fault", "test", "advice", "cure"),
    [
        ({"transients": 0.35}, "3.SR", "transients", {"phi": "~ I(Age == 0)"}),
        ({"p_after_capture": 0.75}, "2.CT", "trap-happy", {"p": "~ td"}),
        ({"p_after_capture": 0.15}, "2.CT", "trap-shy", {"p": "~ td"}),
    ],
)
def test_faults_are_caught_and_the_suggested_formula_cures_them(fault, test, advice, cure):
    data = cr.CaptureHistories(birds(2500, 8, phi=0.8, p=0.45, **fault))
    row = cr.goodness_of_fit(data).loc[test]
    assert row["p_value"] < 0.001
    assert advice in row["suggests"]
    assert next(iter(cure.values())) in row["suggests"]
    assert fit(cr.CJS(data)).check().p_value < 0.01
    assert fit(cr.CJS(data, **cure)).check().p_value > 0.01


def test_a_true_model_passes():
    p_values = [
        cr.goodness_of_fit(cr.CaptureHistories(birds(600, seed=s))).loc["total", "p_value"]
        for s in range(60)
    ]
    assert np.mean(np.array(p_values) < 0.05) < 0.15
    result = fit(cr.CJS(birds(2500, 8)))
    check = result.check()
    assert check.p_value > 0.01
    assert check.cells["residual"].abs().is_monotonic_decreasing
    assert check.cells["expected"].sum() == pytest.approx(check.cells["observed"].sum(), rel=0.02)
    assert az.plot_ppc_tstat(result.idata, backend="matplotlib").viz["figure"].item().axes


def test_an_marray_gives_only_the_second_tests():
    data = cr.CaptureHistories(birds(600))
    whole, part = cr.goodness_of_fit(data), cr.goodness_of_fit(data.marray())
    pd.testing.assert_frame_equal(whole.loc[["2.CT", "2.CL"]], part.loc[["2.CT", "2.CL"]])
    assert part.loc[["3.SR", "3.SM"], "chi2"].isna().all()
    assert whole.loc["total", "c_hat"] == pytest.approx(
        whole["chi2"][:4].sum() / whole["df"][:4].sum()
    )


def test_diagnose_finds_weak_and_prior_led_parameters(marray, marray_fit):
    assert repr(marray_fit.diagnose()).startswith("No problems found")
    led = fit(cr.CJS(marray, priors={"p": "Normal(1, 0.15)"})).diagnose()
    assert "p.(Intercept)" in led.prior_sensitive
    with pytest.warns(cr.IdentifiabilityWarning):
        vague = fit(cr.CJS(marray, "~ 0 + time", "~ 0 + time")).diagnose()
    assert (vague.ok, vague.confounded) == (False, ["phi.time6", "p.time7"])
    assert {"phi.time6", "p.time7"} <= set(vague.weak)
    assert "phi.time1" not in vague.weak


def test_the_squirrel_tables_standard_errors():
    theirs = pd.read_csv(ROOT / "tests/fixtures/gray_squirrel_estimates.csv", index_col="period")
    ours = cr.jolly_seber_estimates(cr.datasets.gray_squirrel())
    theirs.loc[15, "N_se"] = 8.75  # The table prints 9.20, which its own formula does not give.
    # In period 22, N is below n and its variance is negative. The table prints 0; we give NaN.
    assert np.isnan(ours.loc[22, "N_se"])
    theirs.loc[22, "N_se"] = np.nan
    for column, tolerance in (("N_se", 0.011), ("phi_se", 0.0015), ("B_se", 0.025)):
        known = theirs[column].dropna()
        np.testing.assert_allclose(ours.loc[known.index, column], known, atol=tolerance)
    assert ours.loc[[1, 13, 23], "N"].isna().all()
    assert ours.loc[[22, 23], ["phi", "B"]].isna().all(axis=None)
    assert ours.loc[[2, 3, 5, 12], "note"].tolist() == [
        "",
        "phi above 1",
        "B below 0",
        "few recaptures",
    ]


def test_uncorrected_estimates_are_the_time_dependent_mle(dipper):
    jolly = cr.jolly_seber_estimates(dipper, bias_corrected=False)
    result = cr.CJS(dipper, "~ time", "~ time", fixed={"p": {"time == 7": 1}}).mle()
    for name in ("phi", "p"):
        np.testing.assert_allclose(
            jolly[[name, f"{name}_se"]].dropna(),
            result.reals(name)[["estimate", "se"]][:5],
            atol=1e-5,
        )


def test_statistics_give_the_likelihood_of_their_histories():
    data = cr.CaptureHistories(
        birds().assign(freq=np.resize([1, 1, -1], 300)), time_intervals=[1, 2, 1, 1, 1]
    )
    whole, summary = (cr.CJS(d, "~ time", "~ Time") for d in (data, data.statistics()))
    values = dict(zip(whole.problem.design.labels, np.linspace(-1, 1, 7), strict=True))
    assert summary.log_likelihood(values) == pytest.approx(whole.log_likelihood(values))


def test_the_squirrels_get_a_posterior_but_nothing_that_needs_the_cells():
    table = cr.datasets.gray_squirrel()
    result = fit(cr.CJS(table, p="~ (1|time)"))
    assert 0.85 < result.reals("phi")["mean"][0] < 0.97
    for refused in (result.loo, result.check, lambda: cr.CJS(table, p="~ td")):
        with pytest.raises(cr.ModelError, match="ummary statistics"):
            refused()
    table.loc[5, "z"] += 1
    with pytest.raises(cr.DataError, match="time 5: z must"):
        cr.CJS(table)


@pytest.mark.parametrize(
    ("table", "chi2", "df"),
    [
        ([[3, 1, 0, 1], [1, 0, 0, 4]], None, 1),
        ([[9, 0, 9], [9, 0, 9]], 0, 1),
        ([[0, 5, 0], [0, 4, 0]], 0, 0),
    ],
)
def test_sparse_tables_pool_with_their_empty_columns_in(table, chi2, df):
    found = goodness._independence(np.array(table, float))
    assert (found[0], found[1]) == (pytest.approx(3.6 if chi2 is None else chi2, abs=0.01), df)


@pytest.mark.parametrize(
    ("model", "animals", "occasions", "phi", "draws"),
    [
        ("CJS", 1000, 365, "~ 1", 1000),
        ("JollySeber", 400, 365, "~ 1", 1000),
        ("CJS", 10_000, 6, "~ (1|id)", 50),
    ],
)
def test_checks_and_reports_stay_under_a_gigabyte(model, animals, occasions, phi, draws, tmp_path):
    code = f"""
import bayescr as cr
from tests.helpers import birds
fit = cr.{model}(birds({animals}, {occasions}), "{phi}").fit({draws}, 50, 2, 1, False)
fit.check(), fit.diagnose(), fit.report({str(tmp_path / "a.html")!r})
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    if sys.platform != "linux":
        pytest.skip("the peak memory is read from /proc")
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=ROOT, check=True)
    assert int(run.stdout) < 1e6
