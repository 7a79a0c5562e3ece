"""Derived quantities, against plain computations on the draws and against the bootstrap."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import bayescr as cr
from tests.helpers import FLOOD, SEED, birds, fit, generator, histories
from tests.models.test_abundance_models import trapped
from tests.models.test_every_model import nests

pytestmark = pytest.mark.filterwarnings("ignore::bayescr.ConvergenceWarning")


def study(**options):
    frame = birds(700, 7, phi=lambda f: np.where(f["sex"] == "M", 0.75, 0.6)[:, None])
    return cr.CaptureHistories(frame, begin_time=1981, **options)


@pytest.fixture(scope="module")
def yearly():
    model = cr.CJS(study(), "~ Flood + sex + (1|time)", time_covariates=FLOOD)
    with warnings.catch_warnings(action="ignore"):
        result = fit(model, draws=300, tune=300)
    b, effects = result.core.reported.to_numpy().T, result.idata["posterior"]["phi.time.effect"]
    fixed = b[0] + b[1] * np.array(FLOOD["Flood"])[:, None, None] + b[2] * np.arange(2)[:, None]
    # By time, sex and draw: the real values, and those of a typical year.
    return (
        result,
        special.expit(fixed + effects.values.reshape(-1, 6).T[:, None]),
        special.expit(fixed),
    )


def assert_summarises(table, draws):
    np.testing.assert_allclose(table["mean"], np.mean(draws, axis=-1).ravel(), rtol=1e-9)
    np.testing.assert_allclose(table["sd"], np.std(draws, axis=-1, ddof=1).ravel(), rtol=1e-7)


def test_draws_are_in_time_order_and_reals_keep_theirs(yearly):
    result, phi, _ = yearly
    assert result.reals("phi")["time"][:6].tolist() == [1981, 1984, 1985, 1986, 1981, 1984]
    draws = result.draws("phi")
    assert (draws.dims, draws.shape) == (("chain", "draw", "row"), (4, 300, 12))
    assert draws["time"].values.tolist() == sorted([*range(1981, 1987)] * 2)
    np.testing.assert_allclose(draws.values.reshape(-1, 12).T, phi.reshape(12, -1))
    asked = result.draws("phi", {"time": [1983, 1981], "sex": "M"})
    np.testing.assert_allclose(asked.values.reshape(-1, 2).T, phi[[2, 0], 1])


def test_contrasts(yearly):
    result, phi, typical = yearly
    table = result.contrast("phi", "sex")
    assert table[["Flood", "contrast"]].values.tolist() == [[0, "M - F"], [1, "M - F"]]
    assert set(table["basis"]) == {"for a typical year"}
    gap = typical[:2, 1] - typical[:2, 0]
    assert_summarises(table, gap)
    np.testing.assert_allclose(table["p_positive"], (gap > 0).mean(axis=1))
    table = result.contrast("phi", "sex", kind="ratio", reference="M", at={"time": [1983]})
    assert_summarises(table, phi[2, 0] / phi[2, 1])
    odds = np.exp(result.core.reported["phi.Flood"].to_numpy())
    assert_summarises(result.contrast("phi", "Flood", kind="odds ratio"), [odds, odds])
    assert_summarises(result.contrast("phi", "time", [1981, 1982]), phi[1] - phi[0])


def test_means_say_which_they_are(yearly):
    result, phi, typical = yearly
    table = result.mean()
    assert_summarises(table, phi.mean(axis=0))
    assert table["basis"][0] == "averaged over 6 years"
    table = result.mean(typical=True)
    assert_summarises(table, typical.mean(axis=0))
    assert "for a typical year" in table["basis"][0]
    counts = result.model.data.frame.groupby("sex")["freq"].sum()
    both = result.mean(over=["time", "sex"], weighted=True)
    assert_summarises(both, np.average(phi.mean(axis=0), 0, counts))
    assert_summarises(result.mean(geometric=True), phi.prod(axis=0) ** (1 / 6))


def test_spans_lifespans_and_functions(yearly):
    result, phi, typical = yearly
    assert_summarises(result.cumulative(), phi.prod(axis=0))
    table = result.cumulative("phi", 1982, 1985, running=True, at={"sex": "F"})
    assert table["end"].tolist() == [1983, 1984, 1985]
    assert_summarises(table, phi[1:4, 0].cumprod(axis=0))
    assert_summarises(result.cumulative(start=1982, length=1.5), phi[1] * phi[2] ** 0.5)
    assert_summarises(result.lifespan(), -1 / np.log(typical[:2]))
    p = result.draws("p").values.ravel()
    table = result.derive(lambda phi, p: {"back": phi * p, "worst": phi.min("row")})
    assert_summarises(table, [*(phi.reshape(12, -1) * p), phi.min(axis=(0, 1))])
    assert table["quantity"].tolist() == ["back"] * 12 + ["worst"]
    assert table["sex"][:2].tolist() == ["F", "M"]


def test_ages_and_unequal_intervals():
    gaps = [1, 2, 1, 1, 0.5, 1]
    result = cr.CJS(study(time_intervals=gaps), "~ age", age_bins=[0, 0, 9]).mle()
    young, old = result.reals("phi")["estimate"]
    assert result.cumulative()["estimate"].item() == pytest.approx(young * old**5.5)
    assert result.cumulative(length=2, age=1)["estimate"].item() == pytest.approx(old**2)
    result = cr.CJS(study(), "~ I(Age == 0)").mle()
    old, young = (result.predict("phi", {"Age": [age]})["estimate"].item() for age in (1, 0))
    alive = integrate.quad(lambda t: young ** min(t, 1) * old ** max(t - 1, 0), 0, 200, points=[1])
    row = result.lifespan().iloc[0]
    assert row["estimate"] == pytest.approx(alive[0])
    assert "stays as at age 5" in row["basis"]
    assert "stays as at age 5" in result.cumulative(length=9)["basis"][0]
    assert result.lifespan(age=2)["estimate"].item() == pytest.approx(-1 / np.log(old))


def test_nest_success_and_change_in_size():
    data = cr.NestSurvival(nests()).simulate({"phi": 0.96}, SEED)
    result = cr.NestSurvival(data, "~ Age").mle()
    daily = result.predict("phi", {"Age": range(3, 18)})["estimate"]
    assert result.cumulative(length=15)["estimate"].item() == pytest.approx(daily.prod())
    result = fit(cr.Pradel(study()), draws=200, tune=200)
    table, growth = result.cumulative("growth"), result.draws("growth").values.ravel()
    assert_summarises(table, growth**6)
    assert table["p_decline"].item() == (growth < 1).mean()


def answers(result):
    return pd.concat([
        result.contrast("phi", "sex"),
        result.contrast("phi", "sex", kind="odds ratio"),
        result.cumulative(length=3),
        result.lifespan(),
        result.mean(over="sex"),
        result.derive(lambda phi, p: phi * p),
    ])  # fmt: skip


def test_the_delta_method_agrees_with_a_parametric_bootstrap():
    model = cr.CJS(study(), "~ sex")
    best, again = model.mle(), []
    for seed in generator().integers(2**31, size=250):
        data = model.simulate(best.summary()["estimate"], seed)
        b = cr.CJS(data, "~ sex").mle(starts=1).summary()["estimate"].to_numpy()
        phi, p = special.expit(b[0] + [0, b[1]]), special.expit(b[2])
        again.append(
            [phi[1] - phi[0], np.exp(b[1]), *phi**3, *-1 / np.log(phi), phi.mean(), *phi * p]
        )
    table = answers(best)
    np.testing.assert_allclose(table["se"], np.std(again, axis=0), rtol=0.17)
    assert (np.abs(table["estimate"] - np.mean(again, axis=0)) < 0.4 * table["se"]).all()
    np.testing.assert_allclose(
        best.draws("phi").std(["chain", "draw"]), best.reals("phi")["se"], rtol=0.06
    )


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_answers_are_averaged(method):
    options = {"draws": 500, "tune": 300, "seed": SEED} if method == "nuts" else {}
    fits = cr.fit_all(
        cr.CJS, birds(200), phi=["~ 1", "~ sex"], method=method, progressbar=False, **options
    )
    weight, column = (
        fits.table["weight"]["phi(~sex) p(~1)"],
        "estimate" if method == "mle" else "mean",
    )
    gap = fits["phi(~sex) p(~1)"].contrast("phi", "sex")[column].item()
    assert fits.contrast("phi", "sex")[column].item() == pytest.approx(weight * gap, abs=0.004)
    lives = [
        fits[name].lifespan()[column].to_numpy() * w for name, w in fits.table["weight"].items()
    ]
    np.testing.assert_allclose(fits.lifespan()[column], lives[0] + lives[1], rtol=0.02)
    assert len(answers(fits)) == 9
    np.testing.assert_allclose(
        fits.draws("phi").mean(["chain", "draw"]), fits.predict("phi")[column], atol=0.005
    )


def test_abundance_is_averaged_and_derived():
    fits = cr.fit_all(
        cr.Closed, trapped(), p=["~ 1", "~ w"], by="sex", method="mle", progressbar=False
    )
    tables, weight = (
        [fits[name].abundance() for name in fits.table.index],
        fits.table["weight"].to_numpy(),
    )
    sizes, errors = (np.array([t[column] for t in tables]) for column in ("estimate", "se"))
    table = cr.average(fits, "N")
    pd.testing.assert_frame_equal(table, fits.abundance())
    np.testing.assert_allclose(table["estimate"], weight @ sizes)
    np.testing.assert_allclose(
        table["se"] ** 2, weight @ (errors**2 + (sizes - weight @ sizes) ** 2)
    )
    density = fits.best.derive(lambda N: N / 4)
    np.testing.assert_allclose(
        4 * density[["estimate", "se"]], tables[0][["estimate", "se"]], rtol=1e-4
    )
    result = fit(fits.best.model, draws=300, tune=300)
    np.testing.assert_allclose(4 * result.derive(lambda N: N / 4)["sd"], result.abundance()["sd"])


@pytest.mark.filterwarnings("ignore::bayescr.IdentifiabilityWarning")
def test_confounding_is_carried_only_where_it_matters():
    model = cr.CJS(study(), "~ time", "~ time")
    for result in (model.mle(), fit(model, draws=200, tune=200)):
        assert result.cumulative(running=True)["note"].tolist()[-2:] == ["", "confounded"]
        assert result.mean()["note"].item() == "confounded"
        assert result.draws("phi")["note"].values.tolist()[-1] == "confounded"
        assert "note" not in result.derive(lambda phi, p: phi[..., -1] * p[..., -1])


def test_an_estimate_on_a_boundary_gets_its_profile_interval():
    frame = pd.DataFrame(
        {"ch": ["1010", "1010", "1011"], "sex": ["F", "M", "M"], "freq": [10, 6, 4]}
    )
    result = cr.KnownFate(frame, "~ sex").mle()
    row = result.reals("phi").iloc[0]
    # Twenty intervals were survived, so twice the drop in log-likelihood is -40 log(phi).
    assert row[["profile_lower", "profile_upper"]].tolist() == pytest.approx(
        [np.exp(-3.8415 / 40), 1], abs=1e-4
    )
    ends = result.profile("phi")[["profile_lower", "profile_upper"]].to_numpy()[1]
    np.testing.assert_allclose(
        2 * (16 * np.log(0.8 / ends) + 4 * np.log(0.2 / (1 - ends))), 3.8415, atol=2e-3
    )
    assert result.contrast("phi", "sex")["note"].item() == "rests on a boundary"


@pytest.mark.parametrize(
    ("ask", "said"),
    [
        (lambda r: r.contrast("phi", "sex", ["F", "male"]), "unknown level of sex 'male'"),
        (lambda r: r.contrast("phi", "Sex"), "unknown variable 'Sex'"),
        (lambda r: r.contrast("p", "sex"), "p is constant"),
        (lambda r: r.contrast("phi", "sex", kind="sum"), "unknown kind"),
        (lambda r: r.cumulative("phi", 1979), "start only at 1981"),
        (lambda r: r.cumulative("phi", end=1990), "end only at 1982"),
        (lambda r: r.cumulative("phi", 1985, 1983), "not after start"),
        (lambda r: r.cumulative(start=1985, length=5), "lasts only 2"),
        (lambda r: r.cumulative("p"), "no survival"),
        (lambda r: r.lifespan(at={"sex": "X"}), "X"),
        (lambda r: r.derive(lambda s: s), "named after.*phi, p"),
        (lambda r: r.derive(lambda phi: phi.mean()), "a number for each draw"),
        (lambda r: r.draws("N"), "does not estimate abundance"),
        (lambda r: r.model.simulate({"phi": {"F": 0.5}, "p": 0.5}), "unknown level of Flood, sex"),
    ],
)
def test_bad_questions_are_named(yearly, ask, said):
    with pytest.raises(cr.ModelError, match=said):
        ask(yearly[0])


def design():
    ch = [("0" * t + "1").ljust(6, "0") for t in range(5)]
    return histories(ch * 2, freq=40, sex=["F"] * 5 + ["M"] * 5)


def test_the_constant_model_has_its_coverage():
    truth = {"phi": 0.7, "p": 0.5}
    table = cr.simulation_study(
        cr.CJS(design()), truth, 300, method="mle", starts=1, seed=SEED, progressbar=False
    )
    assert table.index.tolist() == ["phi.(Intercept)", "p.(Intercept)", "phi", "p"]
    assert (np.abs(table["coverage"] - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / 300)).all()
    assert (np.abs(table["bias"]) < 4 * table["bias_mcse"]).all()
    np.testing.assert_allclose(table["mean_se"], table["sd"], rtol=0.15)
    assert table["power"].iloc[0] == 1
    assert table["power"].iloc[1] == pytest.approx(1 - table["coverage"].iloc[1])


def test_a_study_takes_values_by_level_and_runs_anywhere():
    model, truth = cr.CJS(design(), "~ sex"), {"phi": {"M": 0.8, "F": 0.5}, "p": 0.6}
    options = {"seed": SEED, "progressbar": False, "draws": 200, "tune": 200, "retries": 0}
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(2) as pool:
        here, there = (
            cr.simulation_study(model, truth, 4, executor=x, **options) for x in (None, pool)
        )
    pd.testing.assert_frame_equal(here, there)
    assert here["truth"][["phi[sex=F]", "phi[sex=M]"]].tolist() == pytest.approx([0.5, 0.8])
    assert here["power"]["phi.sexM"] == 1
    sizes = cr.simulation_study(
        cr.Closed(trapped()), {"p": 0.3, "N": 200}, 5, method="mle", seed=SEED, progressbar=False
    )
    assert abs(sizes["bias"]["N[total]"]) < 15


def test_a_weighted_mean_counts_each_combination_by_its_animals():
    cells = [("F", "A", 72, 18), ("M", "B", 72, 18), ("F", "B", 3, 7), ("M", "A", 3, 7)]
    rows = [(ch, s, t, k) for s, t, *n in cells for ch, k in zip(("11", "10"), n, strict=True)]
    frame = pd.DataFrame(rows, columns=["ch", "sex", "site", "freq"])
    result = cr.CJS(frame, "~ sex * site", fixed={"p": 1}).mle()
    for over in (["sex", "site"], "sex"):
        np.testing.assert_allclose(result.mean(over=over, weighted=True)["estimate"], 0.75)
    with pytest.raises(cr.ModelError, match="time is no column"):
        result.mean(weighted=True)
    with pytest.raises(cr.ModelError, match="integrated out"):
        cr.CJS(birds(), "~ (1|id)").mle().mean(over="id")


def test_a_mean_counts_intervals_by_their_lengths():
    result = cr.Pradel(study(time_intervals=[5, 1, 1, 1, 1, 1]), recruitment="~ Time").mle()
    row = result.mean("growth", geometric=True).iloc[0]
    assert row["estimate"] ** 10 == pytest.approx(result.cumulative("growth")["estimate"].item())
    assert "10 in all" in row["basis"]


@pytest.mark.parametrize(
    ("phi", "p", "n"),
    [
        ("Flood", "sex", 4),
        ("time", "sex", 12),
        ("Flood", "time", 6),
        ("sex + Time", "time + sex", 12),
    ],
)
def test_derive_pairs_rows_by_their_variables(phi, p, n):
    result = cr.CJS(study(), phi, p, time_covariates=FLOOD).mle()
    table = result.derive(lambda phi, p: phi * p)
    rows = table.iloc[:, : list(table).index("estimate")]
    later = rows.assign(time=rows["time"] + 1) if "time" in rows else rows
    assert len(table) == n
    wanted = result.predict("phi", rows)["estimate"] * result.predict("p", later)["estimate"]
    np.testing.assert_allclose(table["estimate"], wanted)


def test_numbers_keep_their_errors_when_groups_are_unknown():
    frame = trapped()
    result = cr.Closed(
        frame.assign(sex=frame["sex"].mask(frame.index % 3 == 0)), by="mi(sex)"
    ).mle()
    np.testing.assert_allclose(
        result.derive(lambda N: N)["se"], result.abundance()["se"], rtol=1e-3
    )
    with pytest.raises(cr.ModelError, match="do not correspond"):
        cr.Closed(frame, "~ time", by="sex").mle().derive(lambda N, p: N * p)


def test_a_running_product_past_its_limit_is_refused():
    with pytest.raises(cr.ModelError, match="over the limit"):
        cr.CJS(birds()).mle().cumulative("phi", length=1e9, running=True)
