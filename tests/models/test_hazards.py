"""The hazard and loglog links, a link for each parameter, and hazard ratios."""

import math

import numpy as np
import pytest

import bayescr as cr
from bayescr.inference.posterior.density import Density
from bayescr.inference.posterior.prior_draws import draw_prior
from tests import plain
from tests.helpers import SEED, assert_gradient, birds, fit, generator
from tests.models.test_every_term import NAMES, study

INTERVALS = np.array([1, 2, 0.5, 1, 1])
DYING = {
    "initial": {"alive": 1},
    "transition": [{"alive": {"dead": "m", "alive": "*"}}],
    "observation": [{"alive": {"1": "p", "0": "*"}}],
    "per_time": ["m"],
}


def lasting(eta):
    return math.exp(-math.exp(eta))


def animals(unit=1.0, n=300):
    def phi(frame):
        hazard = 0.3 * np.exp(0.7 * (frame[["sex"]] == "M").to_numpy())
        return np.exp(-hazard * INTERVALS)

    return cr.CaptureHistories(birds(n, phi=phi), time_intervals=INTERVALS * unit)


@pytest.mark.parametrize(
    ("link", "of_phi", "of_p"),
    [
        ("hazard", lasting, plain.LINKS["cloglog"]),
        ("loglog", plain.LINKS["loglog"], plain.LINKS["loglog"]),
        ({"phi": "hazard"}, lasting, plain.LINKS["logit"]),
        ({"p": "probit", "phi": "loglog"}, plain.LINKS["loglog"], plain.LINKS["probit"]),
    ],
    ids=["hazard", "loglog", "one", "each"],
)
def test_the_likelihood_is_the_plain_one(link, of_phi, of_p):
    data = animals(n=60)
    model = cr.CJS(data, "~ w", "~ sex", link=link)
    values = {"phi.(Intercept)": -1.0, "phi.w": 0.04, "p.(Intercept)": 0.2, "p.sexM": -0.5}
    expected = 0.0
    for row in data.frame.itertuples():
        phi = of_phi(-1 + 0.04 * row.w) ** INTERVALS
        p = of_p(0.2 - 0.5 * (row.sex == "M"))
        expected += row.freq * math.log(plain.cjs(row.ch, phi.item, lambda t, p=p: p))
    assert model.log_likelihood(values) == pytest.approx(expected, rel=1e-12)
    problem = model.problem
    density = Density(problem.design, problem.likelihood)
    assert_gradient(density, generator().normal(0, 0.3, density.size))


def test_log_hazard_ratios_are_the_same_in_any_unit_of_time():
    years, days = (
        cr.CJS(animals(unit), "~ sex + w", link={"phi": "hazard"}).mle() for unit in (1, 365)
    )
    assert days.neg2lnl == pytest.approx(years.neg2lnl, abs=1e-6)
    shift = np.array([np.log(365), 0, 0, 0])
    one, other = years.summary(), days.summary()
    np.testing.assert_allclose(other["estimate"] + shift, one["estimate"], atol=1e-4)
    np.testing.assert_allclose(other["se"], one["se"], rtol=1e-3)
    assert abs(one["estimate"]["phi.sexM"] - 0.7) < 4 * one["se"]["phi.sexM"]


@pytest.mark.parametrize("link", ["hazard", "loglog"])
@pytest.mark.parametrize("unit", [365, 1 / 52])
def test_the_default_prior_says_the_same_in_any_unit_of_time(link, unit):
    """So the whole posterior does, for a formula that has no value of its own for each class."""
    found = []
    for each in (1, unit):
        problem = cr.CJS(animals(each), "~ sex + w + (1|time)", link=link).problem
        values = draw_prior(problem, 20, generator())
        density = Density(problem.design, problem.likelihood)
        found.append((values[:, 1:], density(generator().normal(0, 0.3, density.size))[0]))
    np.testing.assert_allclose(found[0][0], found[1][0], atol=1e-8)
    assert found[0][1] == pytest.approx(found[1][1], rel=1e-9)


def test_a_long_unit_of_time_is_no_doubt_for_a_hazard():
    data = animals(1 / 52)
    assert cr.CJS(data, "~ w", link="hazard").mle().warnings == []
    with pytest.warns(UserWarning, match="depends on the unit"):
        cr.CJS(data, "~ w").mle()


@pytest.mark.parametrize("link", ["hazard", "cloglog"])
def test_a_chance_of_dying_has_the_same_log_hazard(link):
    data = animals(2)
    of_survival = cr.CJS(data, "~ sex + w", link={"phi": "hazard"}).mle()
    of_death = cr.Multievent(data, **DYING, formulas={"m": "~ sex + w"}, link={"m": link}).mle()
    np.testing.assert_allclose(
        of_death.summary()["estimate"], of_survival.summary()["estimate"], atol=1e-4
    )
    ours = of_death.contrast("m", "sex", kind="hazard ratio")["estimate"].item()
    assert ours == pytest.approx(np.exp(of_survival.summary()["estimate"]["phi.sexM"]), rel=1e-3)


def test_the_default_prior_of_a_loglog_mortality_is_the_same_in_any_unit():
    over_interval = []
    for unit in (1, 12):
        problem = cr.Multievent(animals(unit), **DYING, link="loglog").problem
        dying = problem.reals("m")(draw_prior(problem, 20, generator()))
        over_interval.append((1 - dying) ** unit)
    np.testing.assert_allclose(*over_interval, atol=1e-8)


def test_intervals_run_upwards_and_match_those_of_the_opposite_link():
    hazard, loglog = (
        cr.CJS(animals(), "~ sex", link={"phi": x}).mle() for x in ("hazard", "loglog")
    )
    columns = ["estimate", "se", "lower", "upper"]
    table = hazard.reals("phi")[columns]
    assert (table["lower"] < table["estimate"]).all() and (table["se"] > 0).all()
    np.testing.assert_allclose(table, loglog.reals("phi")[columns], atol=1e-5)
    limits = ["profile_lower", "profile_upper"]
    np.testing.assert_allclose(
        hazard.profile("phi")[limits], loglog.profile("phi")[limits], atol=1e-3
    )
    np.testing.assert_allclose(
        hazard.lifespan()["estimate"], loglog.lifespan()["estimate"], rtol=1e-4
    )
    mixed = cr.average({"a": hazard, "b": loglog}, "phi")
    np.testing.assert_allclose(mixed["estimate"], table["estimate"], atol=1e-5)


def test_a_hazard_ratio_is_the_exponential_of_its_coefficient():
    model = cr.CJS(animals(), "~ sex + w", "~ sex", link="hazard")
    best, drawn = model.mle(), fit(model, draws=400)
    for name in ("phi", "p"):
        ratio = best.contrast(name, "sex", kind="hazard ratio")
        columns = ["estimate", "lower", "upper"]
        coefficient = best.summary().loc[f"{name}.sexM", columns].to_numpy(float)
        np.testing.assert_allclose(ratio[columns].iloc[0], np.exp(coefficient), rtol=1e-4)
    mean = drawn.contrast("phi", "w", [20, 22], kind="hazard_ratio")["mean"]
    np.testing.assert_allclose(mean, np.exp(2 * drawn.core.reported["phi.w"]).mean())
    assert "its coefficients are log hazard ratios" in drawn.methods().text
    assert "(p) was ~ sex with a cloglog link" in drawn.methods().text


def test_a_hazard_ratio_needs_no_hazard_link():
    ratios = [
        cr.CJS(animals(unit), "~ sex", link=link).mle().contrast("phi", "sex", kind="hazard ratio")
        for unit, link in ((1, "hazard"), (30, "logit"))
    ]
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(ratios[0][columns], ratios[1][columns], rtol=1e-3)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "ProbitCJS"])
def test_every_model_takes_a_hazard(name):
    """With constant parameters the link changes no estimate."""
    kind, data, arguments = study(name)
    usual = kind(data, **arguments).mle(starts=1)
    for link in ("hazard", {"p" if kind is cr.Closed else "phi": "loglog"}):
        model = kind(data, **arguments, link=link)
        assert model.mle(starts=1).neg2lnl == pytest.approx(usual.neg2lnl, abs=1e-3)
    parameters = kind(data, **arguments, link="hazard").problem.design.parameters
    expected = {"phi": "hazard", "p": "cloglog", "recovery": "cloglog"}
    assert all(parameters[x].link.name == expected[x] for x in expected.keys() & parameters.keys())


def test_a_parameter_that_a_part_adds_has_its_own_link():
    data = study("Pradel")[1]

    def links(link):
        parameters = cr.Pradel(data, seniority="~1", link=link).problem.design.parameters
        return [parameters[name].link.name for name in ("phi", "p", "seniority")]

    assert links("hazard") == ["hazard", "cloglog", "hazard"]
    assert links({"phi": "hazard"}) == ["hazard", "logit", "logit"]
    assert links({"seniority": "probit"}) == ["logit", "logit", "probit"]


def test_classes_come_in_order_of_rising_survival():
    frame = birds(600, 9, phi=lambda frame: np.where(frame[["sex"]] == "M", 0.4, 0.9), p=0.8)
    best = cr.CJS(frame, "~ mixture", classes=2, link="hazard").mle(starts=3, seed=SEED)
    assert best.reals("phi")["estimate"].is_monotonic_increasing


def test_what_has_no_such_link_is_refused():
    sites, growing = study("Multistate")[1], study("Pradel")[1]
    powers = DYING | {"transition": [{"alive": {"alive": "m ** interval", "dead": "*"}}]}
    refused = {
        "unknown parameter 'Phi'": lambda: cr.CJS(animals(), link={"Phi": "hazard"}),
        "link\\['phi'\\]: unknown link": lambda: cr.CJS(animals(), link={"phi": "hazzard"}),
        "multinomial logit": lambda: cr.Multistate(sites, link={"psi": "hazard"}),
        "is a rate": lambda: cr.Pradel(growing, link={"recruitment": "hazard"}),
        "whose hazard": lambda: cr.Multievent(
            animals(), **powers | {"per_time": []}, link="hazard"
        ),
    }
    for message, make in refused.items():
        with pytest.raises(cr.ModelError, match=message):
            make()
    with pytest.raises(cr.ModelError, match="shares of a whole"):
        cr.Multistate(sites).mle(starts=1).contrast("psi", "state", kind="hazard ratio")
