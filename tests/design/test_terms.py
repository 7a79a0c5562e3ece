"""How slopes, correlations, smooths and missing values are read, and what changes nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayescr as cr
from tests.helpers import SEED, birds, fit, generator

BIRDS = birds(240, 7, phi=lambda f: special.expit(np.sin(f[["w"]].to_numpy() / 2) + 0.7))
BIRDS = BIRDS.assign(
    site=np.arange(240) % 4, plot=np.arange(240) // 4 % 3, one="a", few=np.arange(240) % 3
)
GAPS = BIRDS.assign(
    sex=BIRDS["sex"].mask(BIRDS.index % 3 == 0), w=BIRDS["w"].mask(BIRDS.index % 7 == 0)
)


@pytest.mark.parametrize(
    ("phi", "p", "labels"),
    [
        ("(1|site/plot)", "1", "phi.site.sigma phi.site:plot.sigma"),
        ("(0 + w|site)", "1", "phi.site.w.sigma"),
        ("(1 + Time||site)", "1", "phi.site.sigma phi.site.Time.sigma"),
        ("(Time|site)", "1", "phi.site.sigma phi.site.Time.sigma cor(phi.site,phi.site.Time)"),
        (
            "(0 + sex|time)",
            "1",
            "phi.time.sexF.sigma phi.time.sexM.sigma cor(phi.time.sexF,phi.time.sexM)",
        ),
        ("(1|k|time)", "(1|k|time)", "phi.time.sigma p.time.sigma cor(phi.time,p.time)"),
        ("(sex + (0 + log(w)|site))", "s(age)", "phi.site.log(w).sigma p.s(Age).sigma"),
    ],
)
def test_labels(phi, p, labels):
    design = cr.CJS(BIRDS, phi, p).problem.design
    assert [
        n.replace(" ", "") for n in design.reported_labels if n not in design.labels
    ] == labels.split()


@pytest.mark.parametrize(
    ("phi", "p", "said"),
    [
        ("(1 + w|one)", "1", "phi.one needs at least two levels.*Remove"),
        ("s(few)", "1", r"s\(few\) needs 4 distinct values, but few has 3. Use few itself"),
        ("s(time, k=9)", "1", r"Write s\(Time, k=6\)"),
        ("s(site, bs=sex)", "1", r"Write s\(x\)"),
        ("s(sex)", "1", r"For a factor, write \(1\|sex\)"),
        ("sex * s(w)", "1", "cannot be part of an interaction"),
        (
            "(1|k|time)",
            "(1|k|site)",
            "phi.time, p.site, but these have different groups.*same group",
        ),
        ("(1|k|time)", "(1|j|time)", "nothing to be correlated with"),
        ("(1|site) + (1 + Time|site)", "1", "twice"),
        ("(1|log(w))", "1", "is not a random term"),
        ("mi(log(w))", "1", r"scale\(mi\(weight\)\)"),
        ("mi(Time)", "1", "takes a column of the data"),
    ],
)
def test_bad_terms_are_named(phi, p, said):
    with pytest.raises(cr.ModelError, match=said):
        cr.CJS(BIRDS, phi, p)


def test_doubts_and_remedies():
    for phi, p in (("~ sex", "~ 1"), ("~ mi(sex)", "~ sex")):
        with pytest.raises(cr.ModelError, match=r"Write mi\(sex\)"):
            cr.CJS(GAPS, phi, p)
    with pytest.warns(UserWarning, match=r"mi\(sex\) does nothing"):
        cr.CJS(BIRDS, "~ mi(sex)")
    with pytest.warns(UserWarning, match=r"center\(w\)"):
        cr.CJS(BIRDS, "~ (1 + w|site)")
    with pytest.raises(cr.ModelError, match=r"LKJ\(eta\)"):
        cr.CJS(BIRDS, "~ (Time|site)", priors={"cor": "Uniform(-1, 1)"})


@pytest.mark.parametrize("eta", [1, 3])
def test_each_correlation_has_the_margin_of_the_lkj_prior(eta):
    model = cr.CJS(BIRDS, "~ (sex|k|time)", "~ (1|k|time)", priors={"cor": f"LKJ({eta})"})
    prior = model.prior_predictive(2000, SEED)["prior"]
    for label in model.problem.design.groups[0].labels:
        assert (
            stats.kstest(
                prior[label].values.ravel(), stats.beta(eta + 0.5, eta + 0.5, -1, 2).cdf
            ).pvalue
            > 1e-4
        )


def test_a_missing_sex_is_a_weighted_sum_of_likelihoods():
    values = {"phi": {"F": 0.5, "M": 0.8}, "p": 0.6}
    unknown = GAPS[GAPS["sex"].isna()]
    anchor = pd.DataFrame({"ch": ["1100000"] * 2, "sex": ["F", "M"]})

    def total(frame):
        both = cr.CJS(pd.concat([anchor, frame[["ch", "sex"]]]), "~ sex").log_likelihood(values)
        return both - cr.CJS(anchor, "~ sex").log_likelihood(values)

    each = {
        ch: [np.exp(total(pd.DataFrame({"ch": [ch], "sex": s}))) for s in "FM"]
        for ch in set(unknown["ch"])
    }
    wanted = total(GAPS.dropna(subset="sex")) + sum(
        np.log(np.dot(each[ch], [0.3, 0.7])) for ch in unknown["ch"]
    )
    shares = {"mi(sex).F": 0.3, "mi(sex).M": 0.7}
    assert cr.CJS(GAPS, "~ mi(sex)").log_likelihood(values | shares) == pytest.approx(wanted)


@settings(max_examples=4)
@given(st.sampled_from([1e-3, 50.0]), st.floats(-100, 100), st.integers(0, 9))
def test_units_order_and_labels_change_nothing(unit, origin, seed):
    for frame, phi in ((BIRDS, "~ s(w) + (0 + center(w)|site)"), (GAPS, "~ mi(w) * mi(sex)")):
        other = frame.assign(w=unit * (frame["w"] + origin), site=-frame["site"]).replace(
            {"sex": {"F": "z"}}
        )
        models = [cr.CJS(x, phi) for x in (frame, other.sample(frac=1, random_state=seed))]
        a, b = (model.mle(starts=1) for model in models)
        assert a.neg2lnl == pytest.approx(b.neg2lnl, abs=1e-4)
        one = a.predict("phi", {"w": [22.0], "sex": "F"})
        two = b.predict("phi", {"w": [unit * (22 + origin)], "sex": "z"})
        np.testing.assert_allclose(one[["estimate", "se"]], two[["estimate", "se"]], atol=2e-4)


def test_the_grid_of_a_measurement_is_not_taken_for_data(tmp_path):
    result = fit(cr.CJS(GAPS, "~ s(mi(w))", "~ mi(sex)"), draws=700)
    line = result.plot("phi", x="w").lines[0].get_xdata()
    assert (line.min(), line.max()) == (GAPS["w"].min(), GAPS["w"].max())
    assert result.contrast("p", "sex")["contrast"].tolist() == ["M - F"]
    assert result.imputed("w")["mean"].mean() == pytest.approx(GAPS["w"].mean(), abs=1)
    assert "No plot" not in result.report(tmp_path / "a.html").read_text()


def test_intervals_keep_their_coverage_with_30_percent_of_sexes_hidden():
    rng = generator()
    ch = [("0" * t + "1").ljust(6, "0") for t in rng.integers(0, 5, 600)]
    sex = rng.choice(np.array(["F", "M", None]), 600, p=[0.35, 0.35, 0.3])
    model = cr.CJS(pd.DataFrame({"ch": ch, "sex": sex}), "~ mi(sex)")
    truth = {"phi": {"F": 0.55, "M": 0.8}, "p": 0.6}
    table = cr.simulation_study(
        model, truth, 150, method="mle", starts=1, seed=SEED, progressbar=False
    )
    table = table.filter(regex="^p", axis=0)
    assert (np.abs(table["coverage"] - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / 150)).all()
    assert (np.abs(table["bias"]) < 4 * table["bias_mcse"]).all()


@pytest.mark.parametrize(("occasions", "slope", "coarse"), [(6, 1, False), (100, 4, True)])
def test_the_grid_of_a_measurement_checks_its_error(occasions, slope, coarse):
    rng = generator()
    w = rng.normal(0, 1, 400)
    caught = rng.random((400, occasions)) < special.expit(slope * w - 0.5)[:, None]
    ch, known = ["1" + "".join(map(str, 1 * row)) for row in caught], np.arange(400) % 2 == 0
    frame = pd.DataFrame({"ch": ch, "w": np.where(known, w, np.nan)})
    with warnings.catch_warnings(action="ignore", category=cr.IdentifiabilityWarning):
        result = cr.CJS(frame, p="~ mi(w)", fixed={"phi": 1}).mle()
    (a, b, mean, sd), k = result.summary()["estimate"], caught.sum(axis=1)

    def logs(k, w):
        return k * special.log_expit(a + b * w) + (occasions - k) * special.log_expit(-a - b * w)

    def on_grid(points):
        x = w[known].mean() + w[known].std() * np.linspace(-4.8, 4.8, points)
        summed = logs(k[~known, None], x) + special.log_softmax(-(((x - mean) / sd) ** 2) / 2)
        return logs(k[known], w[known]).sum() + special.logsumexp(summed, axis=1).sum()

    error = result.core.problem.missing_error(result.core.centre[None])
    assert error == pytest.approx(abs(on_grid(25) - on_grid(44)), abs=0.01)
    given_known = result.model.log_likelihood(result.summary()["estimate"])
    assert (abs(on_grid(2001) - given_known) > 0.01) == coarse
    assert ("over a grid of values" in " ".join(result.warnings)) == coarse
