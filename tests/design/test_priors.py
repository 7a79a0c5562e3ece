import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import bayescr as cr
from bayescr.inference.posterior.density import Density
from tests.helpers import SEED, assert_posterior, birds, fit

BIRDS = birds()


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_default_is_about_uniform_and_winbugs_exactly(marray, link):
    for arguments, distance in (({}, 0.06), ({"phi": "~ 0 + time", "priors": "winbugs"}, 0.03)):
        prior = cr.CJS(marray, link=link, **arguments).prior_predictive(4000, seed=SEED)["prior"]
        assert stats.kstest(prior["phi"].values[0, :, 0], "uniform").statistic < distance


def test_the_default_suits_survival_per_day_over_yearly_intervals():
    data = cr.CaptureHistories(BIRDS, time_intervals=[365] * 5)
    yearly = cr.CJS(data).prior_predictive(2000, seed=SEED)["prior"]["phi"].values ** 365
    assert np.median(yearly) == pytest.approx(0.5, abs=0.05)


def induced_prior(frame, formula):
    """The mean and covariance of the linear predictor, for the first animals at time 2."""
    design = cr.CJS(frame, formula).problem.design
    prior, predictor = (
        design.priors["phi"],
        design.rows("phi", frame.head(30).assign(time=2)).predictor,
    )
    root = predictor(prior.loading.T, slice(None))
    return np.vstack([predictor(prior.offset[None], slice(None)), root.T @ root])


@pytest.mark.parametrize("formula", ["~ w + sex", "~ sex * w + time", "~ I(w^2) + w + sex:time"])
def test_the_default_ignores_units_origins_and_baselines(formula):
    changed = BIRDS.assign(w=BIRDS["w"] * 1000 + 5000, sex=pd.Categorical(BIRDS["sex"], ["M", "F"]))
    np.testing.assert_allclose(
        induced_prior(changed, formula), induced_prior(BIRDS, formula), atol=1e-7
    )


def test_the_default_ignores_how_a_factor_is_coded_and_the_order_of_terms():
    np.testing.assert_allclose(
        induced_prior(BIRDS, "~ w + 0 + sex"), induced_prior(BIRDS, "~ sex + w"), atol=1e-9
    )


def test_survival_posteriors_ignore_units_origins_and_baselines():
    changed = BIRDS.assign(w=BIRDS["w"] / 1000 - 7, sex=pd.Categorical(BIRDS["sex"], ["M", "F"]))
    a, b = (
        fit(cr.CJS(f, "~ w + sex"), draws=3000).predict("phi", f.head(8)) for f in (BIRDS, changed)
    )
    assert (
        np.abs(a["mean"] - b["mean"]) < 4 * a["sd"] * np.sqrt(1 / a["ess"] + 1 / b["ess"])
    ).all()


def test_a_label_overrides_its_parameter_on_the_users_scale():
    model = cr.CJS(
        BIRDS,
        "~ w + sex",
        "~ sex",
        priors={"phi.w": "Normal(2, 0.1)", "p": "Uniform(-2, 2)", "p.sexM": "Exponential(2)"},
    )
    prior = model.prior_predictive(4000, seed=SEED)["prior"]
    slope, p = prior["phi_beta"].sel(phi_coef="phi.w").values.ravel(), prior["p_beta"].values[0]
    for draws, known in (
        (slope, stats.norm(2, 0.1)),
        (p[:, 0], stats.uniform(-2, 4)),
        (p[:, 1], stats.expon(0, 0.5)),
    ):
        assert stats.kstest(draws, known.cdf).pvalue > 0.001
    assert all(
        text in repr(model)
        for text in ("Normal(2, 0.1)", "Uniform(-2, 2)", "Exponential(2)", "default")
    )


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ("bugs", "default, uniform, winbugs"),
        ({"phi.Intercept": "Normal(0, 1)"}, "Did you mean 'phi.\\(Intercept\\)'"),
        ({"p": "Gaussian(0, 1)"}, "Normal, StudentT"),
        ({"p": "Normal"}, "with its arguments"),
        ({"p": "Normal(0, -1)"}, "sigma must be"),
        ({"p": "Normal(0, sd=1)"}, "Normal\\(mu, sigma\\)"),
        ({"p": "Normal(0, 1, 2)"}, "wrong arguments"),
        ({"p": "Uniform(2, 1)"}, "below upper"),
        ({"phi.time.sigma": "Normal(0, 1)"}, "HalfNormal"),
        ({"phi.time.rho1": "Uniform(-1, 1)"}, "pacf"),
    ],
)
def test_bad_priors(marray, priors, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.CJS(marray, "~ ar(time, 2)", priors=priors)


@pytest.mark.parametrize("prior", ["Uniform(0, 1)", "Beta(2, 2)", "Uniform(0.2, 0.9)"])
def test_a_bugs_style_prior_on_a_coefficient_warns_in_every_result(marray, prior, tmp_path):
    with pytest.warns(UserWarning, match="not the probability.*Real"):
        result = fit(cr.CJS(marray, priors={"phi": prior}))
    page = result.report(tmp_path / "a.html").read_text()
    for text in (*result.warnings, repr(result.diagnose()), page[: page.index(">Data<")]):
        assert "not the probability" in text


def test_weekly_survival_is_the_same_with_intervals_in_years():
    frame = birds(150, 10, p=0.4)
    weeks, years = (cr.CaptureHistories(frame, time_intervals=[d] * 9) for d in (1, 1 / 52))
    known = fit(cr.CJS(weeks), draws=5000).idata["posterior"]["phi"].values
    draws = fit(cr.CJS(years)).idata["posterior"]["phi"].values[..., 0] ** (1 / 52)
    assert_posterior(draws, known.mean(), known.std())
    for arguments in ({"priors": "winbugs"}, {"phi": "~ w"}):
        with pytest.warns(UserWarning, match="depends on the unit"):
            fit(cr.CJS(years, **arguments))


@pytest.mark.parametrize("pacf", [[0.7], [0.5, -0.6], [-0.4, 0.3, 0.6]])
def test_autoregressions_have_the_stationary_autocovariances(pacf):
    model, order, sigma = (
        cr.BandRecovery(cr.datasets.pintail(), f"~ ar(time, {len(pacf)})"),
        len(pacf),
        0.8,
    )
    design = model.problem.design
    placed, density = design.terms["phi.time"], Density(design, model.problem.likelihood)
    u = np.zeros(design.size)
    u[placed.sigma :] = sigma, *pacf
    y = np.tile(density.unconstrain(u)[0], (27, 1))
    y[:, placed.effects] = np.eye(27)
    values = density.values(y)
    root = values[:, placed.effects]
    rho = np.array([design.reported(values)[label][0] for label in placed.term.labels("rho")])

    companion = np.vstack([rho, np.eye(order)[:-1]])
    state = linalg.solve_discrete_lyapunov(companion, np.diag([sigma**2] + [0] * (order - 1)))
    theory = [(np.linalg.matrix_power(companion, lag) @ state)[0, 0] for lag in range(27)]
    np.testing.assert_allclose(root.T @ root, linalg.toeplitz(theory), atol=1e-10)
    simulated = placed.term.effects(np.full(27, sigma), np.tile(pacf, (27, 1)), np.eye(27))
    np.testing.assert_allclose(simulated, root, atol=1e-10)


def test_a_year_without_data_takes_its_step():
    skipped = cr.CaptureHistories(BIRDS, begin_time=2000, time_intervals=[1, 2, 1, 1, 1])
    assert cr.CJS(skipped, "~ ar(time, 1)").problem.design.terms["phi.time"].term.levels[
        "time"
    ].tolist() == list(range(2000, 2006))
    unsurveyed = BIRDS.assign(ch="1" + BIRDS["ch"].str[1] + "." + BIRDS["ch"].str[3:])
    assert cr.CJS(unsurveyed, p="~ ar(time, 1)").problem.design.terms["p.time"].term.size == 5
    with pytest.raises(cr.ModelError, match="equal steps"):
        cr.CJS(cr.CaptureHistories(BIRDS, time_intervals=[1, 1.57, 2.6, 1, 1]), "~ rw(time)")
