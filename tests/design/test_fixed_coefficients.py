"""A coefficient or a sigma that `fixed` holds at one value."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayescr as cr
from bayescr.inference.posterior.density import Density
from bayescr.inference.posterior.prior_draws import draw_prior
from tests import plain
from tests.helpers import SEED, assert_gradient, assert_posterior, birds, fit, generator
from tests.models.test_every_term import NAMES, study, with_formula

DEATHS = np.array([2, 9, 4, 12, 6])


def tagged():
    """Five cohorts of 30 animals, each of which is followed for one interval."""
    rows = [
        {"ch": "00" * t + pair + "00" * (4 - t), "freq": n}
        for t, dead in enumerate(DEATHS)
        for pair, n in (("11", dead), ("10", 30 - dead))
    ]
    return cr.LiveDeadHistories(pd.DataFrame(rows))


def test_a_coefficient_at_0_is_a_term_left_out():
    frame = birds()
    held = cr.CJS(frame, "~ w + sex", fixed={"phi.w": 0}).mle()
    without = cr.CJS(frame, "~ sex").mle()
    assert (held.npar, held.aicc) == (without.npar, pytest.approx(without.aicc))
    table = held.summary()
    assert table.loc["phi.w", ["estimate", "se", "note"]].tolist() == [0, 0, "fixed"]
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(table.drop("phi.w")[columns], without.summary()[columns], atol=1e-4)
    limits = ["profile_lower", "profile_upper"]
    np.testing.assert_allclose(held.profile("p")[limits], without.profile("p")[limits], atol=1e-3)


def test_the_maximum_is_that_of_a_plain_likelihood_with_an_offset():
    frame = birds(80)

    def negative(x):
        phi, p = special.expit(x[0] + 0.5 * frame["w"]), special.expit(x[1])
        chances = [
            plain.cjs(ch, lambda t, a=a: a, lambda t: p)
            for ch, a in zip(frame["ch"], phi, strict=True)
        ]
        return -np.log(chances).sum()

    expected = optimize.minimize(negative, [-10, 0])
    best = cr.CJS(frame, "~ w", fixed={"phi.w": 0.5}).mle()
    assert best.neg2lnl == pytest.approx(2 * expected.fun, abs=1e-5)
    np.testing.assert_allclose(best.summary()["estimate"].drop("phi.w"), expected.x, atol=1e-3)


def marginal_likelihood(mean, sigma):
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    dying = special.expit(-(np.asarray(mean)[..., None, None] + sigma * z))
    each = dying ** DEATHS[:, None] * (1 - dying) ** (30 - DEATHS[:, None])
    return (each @ weights / weights.sum()).prod(axis=-1)


def test_a_fixed_sigma_gives_the_posterior_and_the_maximum_of_quadrature():
    priors = {"phi": "Normal(0, 2)"}
    model = cr.KnownFate(tagged(), "~ (1|time)", priors=priors, fixed={"phi.time.sigma": 1})
    grid = np.linspace(-3, 5, 1601)
    likelihood = marginal_likelihood(grid, 1)
    weight = likelihood * stats.norm(0, 2).pdf(grid)
    mean = np.average(grid, weights=weight)
    drawn = fit(model)
    intercept = drawn.core.reported["phi.(Intercept)"].to_numpy().reshape(4, -1)
    assert_posterior(intercept, mean, np.sqrt(np.average((grid - mean) ** 2, weights=weight)))
    assert (drawn.core.reported["phi.time.sigma"] == 1).all()
    assert "We fixed phi.time.sigma at 1." in drawn.methods().text
    best = model.mle()
    assert best.npar == 1
    # Laplace's approximation is this good with 30 animals a year.
    assert best.neg2lnl == pytest.approx(-2 * np.log(likelihood.max()), abs=0.1)
    assert best.summary()["estimate"].iloc[0] == pytest.approx(grid[likelihood.argmax()], abs=0.02)


@pytest.mark.parametrize("term", ["(1|id)", "(1|time)", "ar(time)"])
def test_a_sigma_fixed_at_its_estimate_changes_no_other(term):
    def phi(frame):
        years = np.array([0.6, 1.2, 0.9, -0.2, -0.6, 0.1, 0.8])
        return special.expit(1 + years * (term != "(1|id)"))

    def p(frame):
        return special.expit(generator(5).normal(0, 1.5, (len(frame), 1)) * (term == "(1|id)"))

    frame = birds(500, 8, phi=phi, p=p)
    name = "p" if term == "(1|id)" else "phi"
    free = cr.CJS(frame, **{name: f"~ {term}"}).mle(starts=1)
    estimates = free.summary()["estimate"]
    (label,) = estimates.filter(like="sigma").index
    held = cr.CJS(frame, **{name: f"~ {term}"}, fixed={label: estimates[label]}).mle(starts=2)
    assert (held.npar, held.neg2lnl) == (free.npar - 1, pytest.approx(free.neg2lnl, abs=1e-3))
    np.testing.assert_allclose(held.summary()["estimate"], estimates, atol=5e-3)


@pytest.mark.parametrize("link", ["logit", "hazard"])
def test_the_values_stay_as_given_in_any_unit_of_time(link):
    data = cr.CaptureHistories(birds(), time_intervals=[30] * 5)
    fixed = {"phi.sexM": -0.4, "phi.time.sigma": 0.3}
    problem = cr.CJS(data, "~ sex + w + ar(time)", link=link, fixed=fixed).problem
    drawn = problem.design.reported(draw_prior(problem, 50, generator()))
    for label, value in fixed.items():
        np.testing.assert_allclose(drawn[label], value, rtol=1e-12)
    density = Density(problem.design, problem.likelihood)
    assert_gradient(density, generator().normal(0, 0.3, density.size))


@pytest.mark.parametrize("name", [*NAMES, "Closed full", "Closed id", "CJS classes"])
def test_every_model_can_fix_a_coefficient(name):
    kind, data, arguments = study(name)
    parameter = "p" if kind is cr.Closed else "phi"
    formula = arguments.get(parameter, "~ 1") + " + Time"
    usual = kind(data, **arguments).mle(starts=3)
    model = with_formula(kind, data, arguments | {"fixed": {f"{parameter}.Time": 0}}, formula)
    best = model.mle(starts=3)
    assert (best.npar, best.neg2lnl) == (usual.npar, pytest.approx(usual.neg2lnl, abs=0.01))
    assert (model.problem.ordering is not None) == (name == "CJS classes")
    if model.problem.abundance:
        columns = ["estimate", "se", "lower", "upper"]
        np.testing.assert_allclose(best.abundance()[columns], usual.abundance()[columns], rtol=2e-3)


def test_values_need_not_repeat_it_and_may_not_contradict_it():
    fixed = {"phi.w": 0.02, "phi.time.sigma": 0.5}
    model = cr.CJS(birds(), "~ w + (1|time)", fixed=fixed)
    values = {"phi.(Intercept)": 0.3, "p": 0.6}
    expected = cr.CJS(birds(), "~ w + (1|time)").simulate(values | fixed, SEED)
    assert model.simulate(values, SEED).frame.equals(expected.frame)
    with pytest.raises(cr.ModelError, match="make phi.w 0.1, but the model fixes it at 0.02"):
        model.simulate(values | {"phi.w": 0.1})


def test_nuts_takes_over_from_gibbs():
    drawn = fit(cr.ProbitCJS(birds(), "~ sex", fixed={"phi.sexM": 0.2}))
    assert drawn.settings["method"] == "nuts"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"phi.weight": 1}}, "fixed: unknown label 'phi.weight'"),
        ({"fixed": {"phi.w": "1"}}, "not a number"),
        ({"fixed": {"phi.w": np.inf}}, "not a number"),
        ({"fixed": {"phi.w": {"time == 2": 1}}}, "not a number"),
        ({"fixed": {"phi.time.sigma": 0}}, "leave the term out"),
        ({"fixed": {"phi.time.rho1": 0.5}}, "only coefficients and sigmas"),
        ({"fixed": {"phi.w": 1}, "priors": {"phi.w": "Normal(0, 1)"}}, "also has a prior"),
    ],
)
def test_what_cannot_be_fixed_is_refused(options, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.CJS(birds(), "~ w + ar(time)", **options)


def test_with_everything_fixed_there_is_nothing_to_fit():
    model = cr.CJS(birds(), fixed={"phi.(Intercept)": 1, "p": 0.5})
    for method in (model.mle, model.fit):
        with pytest.raises(cr.ModelError, match="nothing to fit"):
            method()
    expected = cr.CJS(birds()).log_likelihood({"phi": special.expit(1), "p": 0.5})
    assert model.log_likelihood({}) == pytest.approx(expected)
