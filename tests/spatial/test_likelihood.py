"""The spatial kernel against a plain likelihood, finite differences, and secr's fits."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import bayescr as cr
from bayescr.compiled.entry_points import FORWARD
from bayescr.errors import quietly
from bayescr.likelihoods.spatial.computing import kernel
from tests.helpers import assert_gradient, assert_posterior, chains, fit, generator
from tests.spatial import plain, references
from tests.spatial.studies import awkward, grid, remade, trapped

KINDS = ("multi", "proximity", "count", "binomial")
CURVES = ("HN", "EX", "HR", "HHN", "HEX", "HHR")
MASK = cr.Mask(60, 17)


def sampled(model, values):
    """The value and the gradient as a sampler gets them."""
    gradient = np.zeros(len(values))
    call = model.problem.likelihood.compiled(np.array(values), gradient)
    return kernel.evaluate(call.owner, FORWARD), gradient


def assert_plain(model, given, expected):
    values = model.problem.values_from(given)
    likelihood = model.problem.likelihood
    assert likelihood(values)[0] == pytest.approx(expected, abs=1e-8)
    assert_gradient(likelihood, values)
    # A sampler's version lacks a constant, and is a little rougher.
    other = values + 0.05 * (np.abs(values) > 0.1)
    rise = sampled(model, other)[0] - sampled(model, values)[0]
    assert rise == pytest.approx(likelihood(other)[0] - likelihood(values)[0], abs=2e-3)
    np.testing.assert_allclose(
        sampled(model, values)[1], likelihood(values)[1], rtol=2e-3, atol=1e-2
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("curve", CURVES)
def test_every_detector_and_curve_with_behaviour_effort_and_deaths(kind, curve):
    data = awkward(kind)
    model = cr.Spatial(
        data,
        "~ x + Session",
        "~ marked + marked_here + bait",
        "~ td + td_here + road",
        curve=curve,
        mask=MASK,
    )
    b = [1.5, 0.004, -0.3, -1.3, 0.3, 0.6, 0.2, 3.3, -0.1, 0.2, 0.15, 1.2][
        : model.problem.design.size
    ]
    inverse = np.exp if len(curve) == 3 else expit

    def parameters(v):
        g0 = inverse(
            b[3] + b[4] * v["marked"] + b[5] * v["marked_here"] + b[6] * v[f"bait{v['time']}"]
        )
        return (
            g0,
            np.exp(b[7] + b[8] * v["td"] + b[9] * v["td_here"] + b[10] * v["road"]),
            np.exp(1.2),
        )

    expected = plain.log_likelihood(
        data,
        curve,
        60,
        17,
        parameters,
        lambda v: np.exp(b[0] + b[1] * v["x"] + b[2] * v["Session"]),
    )
    assert_plain(model, dict(zip(model.problem.labels, b, strict=True)), expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("g0", [0.02, 0.3, 0.9])
def test_equal_effort_which_multiplies_and_uses_series(kind, g0):
    data = awkward(kind)
    data = remade(
        data, effort=[np.full(x.shape, 3.0 if kind == "binomial" else 1.0) for x in data.effort]
    )
    model = cr.Spatial(data, g0="~ marked", mask=MASK)
    eta = np.log(g0 / (1 - g0))
    expected = plain.log_likelihood(
        data, "HN", 60, 17, lambda v: (expit(eta + 0.3 * v["marked"]), 28, 0), lambda v: 4
    )
    assert_plain(model, {"D": 4, "g0.(Intercept)": eta, "g0.marked": 0.3, "sigma": 28}, expected)


@pytest.mark.parametrize("kind", ["multi", "proximity"])
@pytest.mark.parametrize("form", ["full", "conditional"])
def test_hidden_classes_with_a_sex_that_is_partly_known(kind, form):
    data = awkward(kind)
    measured = " + w" if form == "conditional" else ""
    model = cr.Spatial(
        data, g0=f"~ mixture + bk{measured}", sigma="~ mi(sex)", classes=2, form=form, mask=MASK
    )
    slope = 0.2 if measured else 0
    given = {
        "g0.(Intercept)": -2,
        "g0.mixture2": 1,
        "g0.bk": 0.4,
        "sigma": {"F": 25, "M": 35},
        "pi": 0.3,
        "pi_sex": 0.6,
    }
    given |= {"g0.w": slope} if measured else {"D": 5}
    classes = [
        (p * q, {"mixture": m, "sex": s})
        for m, p in enumerate([0.3, 0.7])
        for s, q in zip("FM", [0.4, 0.6], strict=True)
    ]

    def parameters(v):
        return (
            expit(-2 + v["mixture"] + 0.4 * v["marked_here"] + slope * v.get("w", 0)),
            {"F": 25, "M": 35}[v["sex"]],
            0,
        )

    assert_plain(
        model,
        given,
        plain.log_likelihood(
            data, "HN", 60, 17, parameters, None if measured else lambda v: 5, classes
        ),
    )


def test_groups_with_their_own_density_and_shares_of_three_levels():
    data = awkward("count")
    model = cr.Spatial(data, "~ mi(sex) * y", "~ age", mask=MASK)
    given = {"D.(Intercept)": 1, "D.sexM": -0.4, "D.y": 0.003, "D.sexM:y": -0.005, "sigma": 30}
    given |= {"g0": {"a": 0.1, "b": 0.2, "c": 0.3}, "pi_age.ageb": 0.5, "pi_age.agec": -0.2}
    shares = dict(zip("abc", softmax([0, 0.5, -0.2]), strict=True))
    classes = [(shares[age], {"age": age, "sex": sex}) for age in "abc" for sex in "FM"]

    def density(v):
        return np.exp(1 + 0.003 * v["y"] + (v["sex"] == "M") * (-0.4 - 0.005 * v["y"]))

    assert_plain(
        model,
        given,
        plain.log_likelihood(
            data, "HN", 60, 17, lambda v: (given["g0"][v["age"]], 30, 0), density, classes
        ),
    )
    reals = model.problem.reals("pi_age")
    np.testing.assert_allclose(
        reals(model.problem.values_from(given)[None])[0], list(shares.values())
    )


def test_random_terms_of_sessions_detectors_and_animals():
    data = awkward("proximity", n=4)
    model = cr.Spatial(
        data,
        "~ (1|session)",
        "~ (1|detector) + (1|id)",
        "~ rain",
        mask=MASK,
        session_covariates={"rain": [0, 2]},
    )
    effects = generator().normal(0, 0.3, 6)
    given = {
        "D": 5,
        "D.session.effect": [0.2, -0.1],
        "g0": 0.2,
        "g0.detector.effect": effects,
        "g0.id.sigma": 0.5,
    }
    given |= {"sigma.(Intercept)": 3.3, "sigma.rain": 0.1}
    nodes, weights = np.polynomial.hermite_e.hermegauss(11)
    classes = [(w / weights.sum(), {"e": e}) for e, w in zip(nodes, weights, strict=True)]

    def parameters(v):
        return (
            expit(np.log(0.25) + effects[int(v["detector"][1])] + 0.5 * v["e"]),
            np.exp(3.3 + 0.2 * v["Session"]),
            0,
        )

    expected = plain.log_likelihood(
        data, "HN", 60, 17, parameters, lambda v: 5 * np.exp([0.2, -0.1][v["Session"]]), classes
    )
    assert model.log_likelihood(given) == pytest.approx(expected, abs=1e-3)
    assert_gradient(model.problem.likelihood, model.problem.values_from(given))


def test_fixed_values_and_covariates_of_occasions():
    data = awkward("multi")
    fixed = {"D": {"x < 0": 0}, "sigma": 30, "g0": {"time == 2": 1}}
    moon = pd.DataFrame(
        {
            "session": [2001] * 4 + [2002] * 3,
            "time": [1, 2, 3, 4, 1, 2, 3],
            "moon": np.arange(7) / 7,
        }
    )
    model = cr.Spatial(data, g0="~ moon", mask=MASK, fixed=fixed, time_covariates=moon)

    def parameters(v):
        return (1 if v["time"] == 2 else expit(-1 + (4 * v["Session"] + v["time"] - 1) / 7)), 30, 0

    expected = plain.log_likelihood(data, "HN", 60, 17, parameters, lambda v: 5 * (v["x"] >= 0))
    assert_plain(model, {"D": 5, "g0.(Intercept)": -1, "g0.moon": 1}, expected)


@pytest.mark.parametrize(
    ("curve", "g0", "sigma"), [("HN", 0.2, 6), ("HHN", 40, 15), ("EX", 0.9, 4), ("HHR", 3, 12)]
)
def test_windows_lose_nothing_on_a_wide_mask_far_from_the_maximum(curve, g0, sigma):
    """A lone detection amid a high hazard puts the centre far from the detector."""
    caught = pd.DataFrame(
        {"id": [1, 2, 2, 3], "occasion": [1, 1, 2, 2], "detector": ["k4", "k0", "k8", "k1"]}
    )
    data = cr.SpatialCaptures(caught, grid(3), "proximity", n_occasions=3)
    model = cr.Spatial(data, curve=curve, mask=cr.Mask(200, 7))
    given = {"D": 3, "g0": g0, "sigma": sigma} | ({"z": 9} if "HR" in curve else {})
    assert_plain(
        model,
        given,
        plain.log_likelihood(data, curve, 200, 7, lambda v: (g0, sigma, 9), lambda v: 3),
    )


def test_hundreds_of_detections_of_one_animal_do_not_underflow():
    caught = pd.DataFrame(
        {"id": 1, "occasion": 1, "detector": ["k0", "k1", "k3"], "count": [400, 300, 200]}
    )
    model = cr.Spatial(
        cr.SpatialCaptures(caught, grid(3), "count", n_occasions=1), mask=cr.Mask(40, 1)
    )
    values = model.problem.values_from({"D": 1, "g0": 0.01, "sigma": 20})
    assert -1e5 < model.problem.likelihood(values)[0] < -5000
    assert_gradient(lambda x: tuple(each / 1000 for each in model.problem.likelihood(x)), values)


def test_far_clusters_cost_no_cells_between_them():
    near = trapped()
    far = near.detectors.assign(x=near.detectors["x"] + 60_000, y=near.detectors["y"] + 60_000)
    detectors = pd.concat([near.detectors, far.assign(detector=far["detector"] + "'")])
    captures = near.captures
    copies = captures.assign(id=captures["id"] + "'", detector=captures["detector"] + "'")
    both = cr.SpatialCaptures(pd.concat([captures, copies]), detectors, "multi", n_occasions=5)
    given = {"D": 8, "g0": 0.25, "sigma": 25}
    one, two = (
        cr.Spatial(data, mask=cr.Mask(100, 20)).log_likelihood(given) for data in (near, both)
    )
    assert two == pytest.approx(2 * one, abs=1e-8)


@pytest.mark.parametrize("reference", list(references.fits()), ids=lambda reference: reference[0])
def test_the_reference_fits(reference):
    _, make, cells, log_likelihood, coefficients, errors = reference
    model = make()
    assert model.problem.space.mask_in_words.startswith(f"{cells:,} cells")
    assert model.problem.likelihood(np.array(coefficients))[0] == pytest.approx(
        log_likelihood, abs=2e-5
    )
    with quietly():  # A few of secr's masks are too narrow.
        best = model.mle(starts=2 if model.problem.ordering else 1)
    table = best.summary()
    assert best.neg2lnl == pytest.approx(-2 * log_likelihood, abs=4e-5)
    np.testing.assert_allclose(table["estimate"], coefficients, atol=2e-4)
    known = ~np.isnan(errors)
    np.testing.assert_allclose(table["se"][known], np.array(errors)[known], atol=6e-4, rtol=0.01)


def test_derived_densities_and_numbers_are_those_of_secr():
    demo = cr.Spatial(references.demo(), form="conditional", mask=references.default_mask()).mle(
        starts=1
    )
    assert demo.reals("D")[["estimate", "se"]].iloc[0].tolist() == pytest.approx(
        [5.4798, 0.64455], abs=2e-5
    )
    mice = cr.Spatial(
        references.esg_with_males(),
        "~1",
        "~ male",
        "~ male",
        form="conditional",
        mask=references.default_mask(),
    )
    assert mice.mle(starts=1).reals("D")["estimate"][0] == pytest.approx(8.98635, abs=1e-4)
    with quietly():
        bears = cr.Spatial(references.bears(), g0="~ bk", mask=references.park("secr")).mle(
            starts=1
        )
    assert bears.neg2lnl == pytest.approx(2 * 1039.23436, abs=4e-5)
    for kind, se in (("expected", 55.0), ("realised", 50.8)):
        row = bears.abundance(kind=kind).iloc[0]
        assert row["estimate"] == pytest.approx(444.60, abs=0.01)
        # secr's SE is that of a log-normal, which is 0.4% above the delta method's here.
        assert row["se"] == pytest.approx(se, rel=0.006)


@pytest.mark.parametrize(
    ("alternating", "by_occasion", "summed"),
    [(False, -198.162485, -110.509068), (True, -202.290261, -116.259871)],
)
def test_effort_and_binomial_sums_are_those_of_secr(alternating, by_occasion, summed):
    data = references.ovenbirds_2005(alternating)
    sums = references.summed(
        data, "binomial", [np.floor(data.effort[0].sum(axis=1, keepdims=True))]
    )
    mask = cr.Mask(200, 24.95)
    found = [
        cr.Spatial(x, curve="HHN", form="conditional", mask=mask).log_likelihood(
            {"g0": 0.037, "sigma": 65.3}
        )
        for x in (data, sums)
    ]
    assert found == pytest.approx([by_occasion, summed], abs=2e-5)


def test_the_hazard_rate_of_the_stoats_is_a_step():
    with quietly():
        best = cr.Spatial(references.stoats(), curve="HR", mask=references.default_mask(1000)).mle(
            starts=1
        )
    assert "curve-is-a-step" in [finding.code for finding in best.findings]


@pytest.mark.parametrize("mask", [references.default_mask(1000), None], ids=["secr", "chosen"])
def test_the_exact_posterior_of_the_stoats(mask):
    priors = {"D": "Normal(-3, 2)", "g0": "Normal(0, 1.7)", "sigma": "Normal(5.5, 1)"}
    result = fit(cr.Spatial(references.stoats(), mask=mask, priors=priors))
    for name, mean, sd in (
        ("D", -3.8179, 0.2823),
        ("g0", -2.8142, 0.4277),
        ("sigma", 5.5231, 0.1656),
    ):
        assert_posterior(chains(result, f"{name}.(Intercept)"), mean, sd)
    assert result.reals("sigma")["mean"][0] == pytest.approx(253.93, rel=0.012)
