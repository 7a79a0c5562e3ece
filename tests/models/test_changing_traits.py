"""A trait that is measured only at captures: against a plain sum, plain CJS, and known truths."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm

import bayescr as cr
from bayescr.inference.posterior.density import Density
from calibration.traits import with_loads
from tests.helpers import SEED, assert_gradient, fit, generator

N = np.nan
INTERVALS = [1, 2, 1]
ANIMALS = pd.DataFrame(
    [
        ("1100", 1, 0.5, 1.0, N, N),
        ("1001", 2, -1.0, N, N, 0.3),
        ("1010", -1, 2.0, N, 1.2, N),
        ("1110", 1, 0.1, N, -0.4, N),
        ("1100", -1, 0.9, N, N, N),
        ("0110", 1, N, N, 1.5, N),
        ("0100", 3, N, N, N, N),
        ("0101", 1, N, -1.3, N, N),
        ("0010", 1, N, N, 0.0, N),
        ("0001", 1, N, N, N, 0.7),
    ],
    columns=["ch", "freq", "load1", "load2", "load3", "load4"],
).assign(male=[0, 1] * 5)
VALUES = {
    "phi.(Intercept)": 1,
    "phi.load": -0.7,
    "phi.male": 0.3,
    "p.(Intercept)": 0.2,
    "p.load": 0.4,
}
VALUES |= {
    "load_mean.(Intercept)": 0.2,
    "load_mean.male": 0.3,
    "load_sd": 0.9,
    "load_persistence": 0.6,
}
FEW = ["trait-seldom-measured"]


def small_model(frame=ANIMALS):
    data = cr.CaptureHistories(frame, times=[1, 2, 3, 4], time_intervals=INTERVALS)
    return cr.CJS(data, "~ mi(load, given=male) + male", "~ mi(load)", accept=FEW)


def plain_paths(animal):
    """Yield each last occasion alive, with Gauss-Hermite paths of the load and their weights."""
    z, w = np.polynomial.hermite_e.hermegauss(24)
    ch, mean = animal.ch, 0.2 + 0.3 * animal.male
    first, last = ch.index("1"), ch.rindex("1")
    for end in [last] if animal.freq < 0 else range(last, 4):
        weight, loads = np.ones(1), []
        for t in range(first, end + 1):
            kept = 0.6 ** INTERVALS[t - 1] if t > first else 0
            centre = mean + kept * (loads[-1] - mean) if loads else np.full(1, mean)
            sd = 0.9 * np.sqrt(1 - kept**2)
            if t > first:
                weight = weight * expit(1 - 0.7 * loads[-1] + 0.3 * animal.male) ** INTERVALS[t - 1]
            measured = getattr(animal, f"load{t + 1}")
            if np.isnan(measured):
                loads = [x.repeat(len(z)) for x in loads] + [(centre[:, None] + sd * z).ravel()]
                weight = np.outer(weight, w / w.sum()).ravel()
            else:
                loads.append(np.full(len(weight), measured))
                weight = weight * (norm.pdf(measured, centre, sd) if t > first else 1)
            if t > first:
                p = expit(0.2 + 0.4 * loads[-1])
                weight = weight * (p if ch[t] == "1" else 1 - p)
        if end < 3 and animal.freq > 0:
            weight = weight * (1 - expit(1 - 0.7 * loads[-1] + 0.3 * animal.male) ** INTERVALS[end])
        yield dict(zip(itertools.count(first), loads, strict=False)), weight


def test_the_likelihood_matches_a_plain_sum_and_has_the_right_gradient():
    model = small_model()
    logs = [np.log(sum(w.sum() for _, w in plain_paths(x))) for x in ANIMALS.itertuples()]
    assert model.log_likelihood(VALUES) == pytest.approx(ANIMALS["freq"].abs() @ logs, abs=2e-3)
    values = model.problem.parameters.values_from(VALUES)
    assert_gradient(model.problem.likelihood, values)
    (chunk,) = model.problem.likelihood.pointwise(values[None]).chunks(1)
    np.testing.assert_allclose(chunk(values[None])[1][:, 0], logs, atol=1e-3)


def test_trajectories_match_the_plain_paths():
    problem = small_model().problem
    values = problem.parameters.values_from(VALUES)[None]
    table = problem.states.imputed(lambda _: values, "load")
    decoded = problem.states.decoded(lambda _: values, None)
    np.testing.assert_allclose(decoded["alive"], table["alive"], atol=1e-9)
    for animal in ANIMALS.itertuples():
        paths = list(plain_paths(animal))
        total = sum(weight.sum() for _, weight in paths)
        for time, row in table.loc[animal.Index].iterrows():
            alive = [(loads[time - 1], weight) for loads, weight in paths if time - 1 in loads]
            loads, weight = map(np.concatenate, zip(*alive, strict=True))
            mean = np.average(loads, weights=weight)
            wanted = [
                mean,
                np.sqrt(np.average((loads - mean) ** 2, weights=weight)),
                weight.sum() / total,
            ]
            np.testing.assert_allclose(
                row[["mean", "sd", "alive"]].astype(float), wanted, atol=2e-3
            )


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.sampled_from([1000, 0.01, -1]), st.sampled_from([0, 3000]), st.permutations(range(10)))
def test_neither_the_traits_unit_and_origin_nor_the_order_changes_the_posterior(
    unit, origin, order
):
    moved = ANIMALS.assign(**(ANIMALS.filter(like="load") + origin) * unit).iloc[order]
    drawn = [
        model.prior_predictive(400, SEED)["prior_predictive"]["counts"].values.mean(axis=(0, 1))
        for model in (small_model(), small_model(moved))
    ]
    np.testing.assert_allclose(*drawn, atol=0.25)
    values = VALUES | {"load_sd": 0.9 * abs(unit), "load_mean.male": 0.3 * unit}
    values |= {"load_mean.(Intercept)": (0.2 + origin) * unit}
    values |= {"phi.load": -0.7 / unit, "phi.(Intercept)": 1 + 0.7 * origin}
    values |= {"p.load": 0.4 / unit, "p.(Intercept)": 0.2 - 0.4 * origin}
    # Each of the six later measurements has a density per unit.
    found = small_model(moved).log_likelihood(values) + 6 * np.log(abs(unit))
    assert found == pytest.approx(small_model().log_likelihood(VALUES), abs=1e-4)


@pytest.fixture(scope="module")
def frame():
    return with_loads(generator(2), 400, np.ones(5), (1, -0.8), (0, 0), 0, 1, 0.6, 0.9)


@pytest.fixture(scope="module")
def model(frame):
    return cr.CJS(frame, "~ mi(load)")


def test_without_an_effect_it_is_cjs_and_is_compared_only_with_its_like(frame, model):
    none, plain = cr.CJS(frame, "~ mi(load)", fixed={"phi.load": 0}).mle(), cr.CJS(frame).mle()
    for label in plain.summary().index:
        np.testing.assert_allclose(
            *(x.summary().loc[label][:2].astype(float) for x in (none, plain)), atol=1e-4
        )
    assert cr.compare({"none": none, "load": model.mle()}).index[0] == "load"
    with pytest.raises(cr.ModelError, match="different events"):
        cr.compare({"none": none, "plain": plain})


def test_a_posterior_finds_the_truth_and_is_whole(model, tmp_path):
    posterior = fit(model, draws=400)
    truth = {"phi.load": -0.8, "load_mean.(Intercept)": 0, "load_sd.(Intercept)": 0}
    table = posterior.summary().loc[list(truth)]
    assert (np.abs(table["mean"] - list(truth.values())) < 4 * table["sd"]).all()
    assert posterior.loo().p == pytest.approx(6, abs=2)
    assert posterior.check().p_value > 0.001
    assert len(posterior.plot("load").lines) == 3
    assert posterior.plot("phi").get_xlabel() == "load"
    assert "autoregression" in str(posterior.methods())
    for copy in cr.load(posterior.save(tmp_path / "a.nc")), pickle.loads(pickle.dumps(posterior)):
        pd.testing.assert_frame_equal(copy.summary(), posterior.summary())
    built = model.build()
    logp = built.compile_fn(built["likelihood"], inputs=built.free_RVs, mode="FAST_COMPILE")
    point = {rv.name: posterior.idata["posterior"][rv.name].values[0, 0] for rv in built.free_RVs}
    assert Density(model.problem.design, model.problem.likelihood).size == 6
    assert logp(point) == pytest.approx(model.problem.likelihood(posterior.core.values[0])[0])


def test_simulated_data_give_back_their_values(frame, tmp_path):
    truth = {"phi.(Intercept)": 1.5, "phi.load": 0.5, "p.(Intercept)": 0, "p.load": -0.5}
    truth |= {
        "load_mean.(Intercept)": 1,
        "load_sd.(Intercept)": 0,
        "load_persistence.(Intercept)": 1,
    }
    formulas = "~ mi(load)", "~ mi(load)"
    first = frame["ch"].str.index("1")
    marked = frame[frame.filter(like="load").notna().to_numpy()[frame.index, first]]
    best = cr.CJS(cr.CJS(marked.assign(freq=4), *formulas).simulate(truth, SEED), *formulas).mle()
    table = best.summary().loc[list(truth)]
    assert (np.abs(table["estimate"] - list(truth.values())) < 4 * table["se"]).all()
    assert "No plot" not in best.report(tmp_path / "report.html").read_text()


def test_a_steep_effect_gets_a_finer_grid():
    steep = with_loads(generator(), 300, np.ones(4), (4, -12), (0, 0), 0, 1, 0.3)
    problem = cr.CJS(steep, "~ mi(load)", fixed={"phi.load": -12}).problem
    assert problem.options.trait_grid_level > 0


def test_records_give_the_same_likelihood(frame, model):
    caught = np.array([[code == "1" for code in ch] for ch in frame["ch"]])
    animal, t = np.nonzero(caught)
    rows = pd.DataFrame(
        {"id": animal, "year": t + 2001, "load": frame.filter(like="load").to_numpy()[caught]}
    )
    data = cr.read(rows, id="id", time="year", conflicts={"load": "each"})
    values = model.problem.start
    found = cr.CJS(data, "~ mi(load)").problem.likelihood(values)[0]
    assert found == pytest.approx(model.problem.likelihood(values)[0])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"load4": 0}, {}, "was not caught at time 4"),
        ({"load1": "high"}, {}, "no number"),
        ({}, {"p": "~ load"}, r"Write mi\(load\)"),
        ({}, {"phi": "~ load"}, r"write mi\(load\)"),
        ({}, {"p": "~ td"}, "Leave td out"),
        ({}, {"transients": "~1"}, "needs CJS on capture histories"),
        ({"male": [0, N] * 5}, {"p": "~ mi(male)"}, "only missing covariate"),
        ({}, {"phi": "~ log(mi(load) + 2)"}, "transform its columns"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.CJS(ANIMALS.assign(**change), **{"phi": "~ mi(load)", **options}, accept=FEW)


def test_measurements_that_do_not_suit_the_model_are_questioned(frame):
    loads = frame.filter(like="load")
    male = frame.index.to_numpy() % 2
    with pytest.warns(UserWarning, match="given=male"):
        cr.CJS(frame.assign(male=male, **loads.add(male, axis=0)), "~ mi(load) + male")
    with pytest.warns(UserWarning, match="skewness"):
        cr.CJS(frame.assign(**np.exp(loads)), "~ mi(load)")
    with pytest.warns(UserWarning, match="measured again only 5 times"):
        cr.CJS(ANIMALS, "~ mi(load)")
