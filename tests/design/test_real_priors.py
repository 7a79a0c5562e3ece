"""Priors on probabilities themselves, and the preset "uniform"."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescr as cr
from bayescr.design.links import LINKS, POSITIVE
from bayescr.design.priors.distributions import RealPrior, compiled_table, distribution_from
from bayescr.inference.posterior.density import Density
from bayescr.inference.posterior.prior_draws import draw_prior
from tests import plain
from tests.design.test_distributions import run_prior
from tests.helpers import assert_gradient, assert_posterior, birds, fit, generator, histories
from tests.models.test_every_model import marked
from tests.models.test_every_term import NAMES, study

PRIORS = ["Beta(8, 2)", "Beta(0.5, 0.5)", "Uniform(0.2, 0.5)", "TruncatedNormal(0.8, 0.2, 0, 1)"]
SPLIT = {
    "initial": {"alive": 1},
    "transition": [{"alive": {"alive": "a", "gone": "b", "dead": "*"}, "gone": {"dead": 1}}],
    "observation": [{"alive": {"1": "p", "0": "*"}, "gone": {"0": 1}}],
    "per_time": [],
}


def prior_draws(model, name, n=4000):
    """Return the prior's draws of the estimated real values, and their rows."""
    reals = model.problem.reals(name)
    free = np.isnan(reals.fixed)
    return reals(draw_prior(model.problem, n, generator()))[:, free], reals.frame[free]


def assert_distributed(draws, distribution):
    for column in np.atleast_2d(draws.T):
        assert stats.kstest(column, distribution.cdf).pvalue > 1e-5


@pytest.mark.parametrize("link", [*LINKS.values(), POSITIVE], ids=lambda link: link.name)
@pytest.mark.parametrize("text", PRIORS)
def test_the_density_of_the_predictor_is_that_of_a_change_of_variable(link, text):
    of_value = distribution_from(text, "")
    prior = RealPrior.through(link, of_value)
    levels = np.linspace(0.1, 0.9, 5)
    u = prior.quantile(levels)

    def cdf(x):
        below = of_value.frozen().cdf(link.inverse(x))
        return below if link.sign > 0 else 1 - below

    np.testing.assert_allclose(cdf(u), levels)
    expected = np.log((cdf(u + 1e-5) - cdf(u - 1e-5)) / 2e-5)
    (row,) = compiled_table([prior])
    density, slope = np.array([run_prior(row, x) for x in u]).T
    np.testing.assert_allclose(np.diff(density), np.diff(expected), atol=1e-6)
    np.testing.assert_allclose(np.diff(prior.log_density(u)), np.diff(expected), atol=1e-6)
    below, above = (prior.log_density(u + h) for h in (-1e-6, 1e-6))
    np.testing.assert_allclose(slope, (above - below) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("link", ["logit", "hazard"])
def test_the_posterior_is_that_of_quadrature(link):
    data = cr.MArray([[6, 2, 1], [0, 5, 2], [0, 0, 7]], [20, 22, 18])
    phi, p = np.meshgrid((np.arange(200) + 0.5) / 200, (np.arange(200) + 0.5) / 400)
    weight = np.exp(plain.constant_marray(data, phi, p)) * stats.beta(8, 2).pdf(phi)
    weight /= weight.sum()
    priors = {"phi": "Real(Beta(8, 2))", "p": "Real(Uniform(0, 0.5))"}
    drawn = fit(cr.CJS(data, link=link, priors=priors))
    for name, grid in (("phi", phi), ("p", p)):
        mean = (weight * grid).sum()
        sd = np.sqrt((weight * (grid - mean) ** 2).sum())
        assert_posterior(drawn.draws(name).values[..., 0], mean, sd)
    assert "Beta(8, 2) on the probability for phi" in drawn.methods().text


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("formula", ["~ 1", "~ time", "~ 0 + sex", "~ sex * time"])
def test_each_value_has_the_prior_however_the_formula_is_coded(formula, link):
    model = cr.CJS(
        birds(occasions=4),
        formula,
        formula,
        link,
        priors={"preset": "uniform", "p": "Real(Beta(8, 2))"},
    )
    uniform, _ = prior_draws(model, "phi", 1500)
    assert_distributed(uniform, stats.uniform())
    assert_distributed(prior_draws(model, "p", 1500)[0], stats.beta(8, 2))
    assert np.abs(np.corrcoef(uniform.T) - np.eye(uniform.shape[1])).max() < 0.12


def test_beside_other_priors_it_is_on_the_probability_at_which_they_have_no_effect():
    for priors in (
        {"phi": "Real(Beta(8, 2))", "phi.w": "Normal(0, 0.1)"},
        {"phi.(Intercept)": "Real(Beta(8, 2))"},
    ):
        problem = cr.CJS(birds(), "~ w + (1|time)", priors=priors).problem
        values = draw_prior(problem, 2000, generator())
        assert_distributed(problem.reals("phi", {"w": [0]})(values), stats.beta(8, 2))


def test_a_rate_takes_a_prior_on_its_value():
    model = cr.Pradel(study("Pradel")[1], priors={"recruitment": "Real(Gamma(2, 4))"})
    assert_distributed(prior_draws(model, "recruitment")[0], stats.gamma(2, scale=1 / 4))


@pytest.mark.parametrize("formula", ["~ 0 + state:to", "~ 0 + state:to:factor(x)"])
def test_each_row_of_transitions_is_uniform(formula):
    fixed = {"psi": {"state == 'A' & to == 'D'": 0}}
    model = cr.Multistate(marked("A B C D"), psi=formula, priors="uniform", fixed=fixed)
    draws, rows = prior_draws(model, "psi")
    from_a = (rows["state"] == "A").to_numpy()
    # Under a flat Dirichlet each of K cells is Beta(1, K - 1), and any two sum to Beta(2, K - 2).
    assert_distributed(draws[:, from_a], stats.beta(1, 2))
    assert_distributed(draws[:, ~from_a], stats.beta(1, 3))
    one_row = ((rows["state"] == "B") & (rows.get("x", 0) == 0)).to_numpy()
    assert_distributed(draws[:, one_row][:, [0, 3]].sum(axis=1), stats.beta(2, 2))
    design = model.problem.design
    density = Density(design, model.problem.likelihood)
    y = generator().normal(0, 0.5, density.size)
    assert_gradient(density, y)
    values = density.values(y[None])
    np.testing.assert_allclose(design.independent(values)[0], y, atol=1e-10)
    np.testing.assert_allclose(design.from_independent(y[None]), values, atol=1e-10)


def test_cells_that_are_equal_divide_a_uniform_share():
    draws, rows = prior_draws(cr.Multistate(marked("A B C"), psi="~ 1", priors="uniform"), "psi")
    assert_distributed(draws[:, (rows["state"] == rows["to"]).to_numpy()], stats.uniform())


def test_entries_and_rows_of_several_parameters_are_uniform():
    entering = cr.JollySeber(study("JollySeber")[1], pent="~ time", priors="uniform")
    assert_distributed(prior_draws(entering, "pent")[0], stats.beta(1, 4))
    split = cr.Multievent(birds(), **SPLIT, priors="uniform")
    for name in "ab":
        assert_distributed(prior_draws(split, name)[0], stats.beta(1, 2))


def test_a_row_with_one_move_takes_any_prior():
    model = cr.Multistate(marked("A B"), priors={"psi.stateA:toB": "Real(Beta(2, 8))"})
    draws, rows = prior_draws(model, "psi")
    assert_distributed(draws[:, ((rows["state"] == "A") & (rows["to"] == "B"))], stats.beta(2, 8))


def test_moves_that_are_all_seen_have_a_dirichlet_posterior():
    counts = {"AA": 5, "AB": 2, "AC": 0, "BA": 1, "BB": 3, "BC": 4, "CA": 2, "CB": 2, "CC": 1}
    data = histories([ch for ch, n in counts.items() for _ in range(n)])
    drawn = fit(cr.Multistate(data, priors="uniform", fixed={"phi": 1, "p": 1}))
    draws = drawn.draws("psi").values
    for i, row in enumerate(drawn.reals("psi").itertuples()):
        total = sum(n + 1 for ch, n in counts.items() if ch[0] == row.state)
        own = counts[row.state + row.to] + 1
        exact = stats.beta(own, total - own)
        assert_posterior(draws[..., i], exact.mean(), exact.std())


def test_a_uniform_probit_is_conjugate():
    frame = birds(100)
    gibbs = fit(cr.ProbitCJS(frame, "~ sex", priors="uniform"))
    nuts = fit(cr.CJS(frame, "~ sex", priors="uniform")).reals("phi")
    assert gibbs.settings["method"] == "gibbs"
    assert (np.abs(gibbs.reals("phi")["mean"] - nuts["mean"]) < 0.15 * nuts["sd"]).all()


@pytest.mark.parametrize("name", [*NAMES, "CJS classes"])
def test_every_model_takes_the_preset(name):
    kind, data, arguments = study(name)
    problem = kind(data, **arguments, priors="uniform").problem
    for parameter in problem.design.parameters.values():
        descriptions = problem.design.priors[parameter.name].descriptions
        assert all(("niform" in text) == (parameter.link.top == 1) for text in descriptions)
    assert (problem.ordering is not None) == (name == "CJS classes")


@pytest.mark.parametrize(
    ("formula", "priors", "message"),
    [
        ("~ w", {"phi": "Real(Beta(8, 2))"}, "follow from others.*Give phi.w a prior"),
        ("~ sex + time", "uniform", "priors='uniform'.*follow from others"),
        ("~ s(w)", {"phi": "uniform"}, "follow from others"),
        ("~ sex", {"phi.sexM": "Real(Beta(8, 2))"}, "an effect on the logit scale"),
        ("~ sex", {"phi": "uniform", "phi.(Intercept)": "Normal(0, 1)"}, "an effect"),
        ("~ 0 + w", {"phi": "uniform"}, "an effect"),
        ("~ 1", {"phi": "Real(Normal(0.8, 0.1))"}, "outside 0 to 1.*TruncatedNormal"),
        ("~ 1", {"phi": "Real(Real(Beta(1, 1)))"}, "unknown distribution"),
        ("~ 1", {"phi": "Real(0.5)"}, "not a distribution"),
        ("~ (1|time)", {"phi.time.sigma": "Real(Uniform(0, 1))"}, "has no link"),
    ],
)
def test_what_cannot_be_expressed_is_refused(formula, priors, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.CJS(birds(), formula, priors=priors)


def test_what_a_row_cannot_have_is_refused():
    sites = marked("A B C")
    refused = {
        "must sum to at most 1": lambda: cr.Multistate(sites, priors={"psi": "Real(Beta(2, 8))"}),
        "share a coefficient": lambda: cr.Multistate(sites, psi="~ 0 + to", priors="uniform"),
        "another prior": lambda: cr.Multievent(birds(), **SPLIT, priors={"a": "uniform"}),
        "no upper end": lambda: cr.Pradel(study("Pradel")[1], priors={"recruitment": "uniform"}),
    }
    for message, make in refused.items():
        with pytest.raises(cr.ModelError, match=message):
            make()


def test_a_prior_on_the_link_scale_that_looks_real_is_offered_real():
    with pytest.warns(UserWarning, match=r"write 'Real\(Uniform\(0, 0.5\)\)'"):
        cr.CJS(pd.DataFrame({"ch": ["110", "011"]}), priors={"p": "Uniform(0, 0.5)"})
