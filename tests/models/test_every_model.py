"""Each model is whole: whatever one can do, they all can."""

import json
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr import cli
from bayescr.inference.posterior.density import Density
from bayescr.models.registry import built_in
from tests.helpers import SEED, SHEARWATERS, fit


def marked(codes="1", k=5, n=40, pad="0", **options):
    ch = [(pad * t + code).ljust(k * len(pad), "0") for t in range(k - 1) for code in codes.split()]
    ch = [history[: k * len(pad)] for history in ch]
    kind = cr.LiveDeadHistories if pad == "00" else cr.CaptureHistories
    frame = pd.DataFrame({"ch": ch, "freq": n}).merge(pd.DataFrame({"x": [0, 1]}), how="cross")
    return kind(frame, **options)


def recaptured(k=5, **options):
    return marked("1 11", k, **options)


def aged():
    ages = pd.DataFrame({"initial_age": [0, 3, np.nan], "initial_age_max": 5})
    return cr.CaptureHistories(marked(n=25).frame.merge(ages, how="cross"))


def nests():
    days = {"FirstFound": [1, 4, 9, 12], "LastPresent": [20, 24, 12, 30], "Fate": [0, 0, 1, 0]}
    frame = pd.DataFrame(days).assign(LastChecked=[20, 24, 15, 30], AgeFound=3, Freq=50)
    return cr.Nests(frame.assign(x=[0, 1, 0, 1]))


def traps():
    grid = pd.DataFrame([(k, 30 * (k % 7), 30 * (k // 7)) for k in range(49)])
    return cr.read_spatial(None, grid, "multi", n_occasions=5)


def recoveries():
    return cr.Recoveries(np.triu(np.ones((5, 5), int)), [800] * 5)


LIVE = {"phi": 0.7, "p": 0.6}
SITES = LIVE | {"psi": 0.2}
# The template of the data, the truth, any arguments, and the formula of a rival model.
CASES = {
    "CJS": (marked, LIVE, {}, {"phi": "~ x"}),
    "CJS classes": (
        lambda: marked(k=9, n=100),
        {"phi": 0.85, "p": [0.2, 0.8], "pi": 0.5},
        {"p": "~ mixture", "classes": 2},
        {"phi": "~ x"},
    ),
    "ProbitCJS": (marked, LIVE, {}, {"phi": "~ x"}),
    "BandRecovery": (
        recoveries,
        {"phi": 0.6, "recovery": 0.1},
        {"phi": "~ 1", "recovery": "~ 1"},
        {"phi": "~ Time"},
    ),
    "JollySeber": (marked, LIVE | {"pent.(Intercept)": -1, "N": 600}, {}, {"phi": "~ Time"}),
    "Multistate": (lambda: marked("A B"), SITES, {}, {"phi": "~ state"}),
    "Multievent": (
        lambda: marked("1 2 3", 6),
        SITES | {"pi": 0.6, "delta": 0.8},
        SHEARWATERS,
        {"formulas": {"phi": "~ x"}},
    ),
    "LiveDead": (
        lambda: marked(pad="00", n=80),
        LIVE | {"recovery": 0.4, "fidelity": 0.8},
        {},
        {"phi": "~ x"},
    ),
    "KnownFate": (lambda: marked("1010", pad="00"), {"phi": 0.8}, {}, {"phi": "~ x"}),
    "Closed": (recaptured, {"p": 0.3}, {"by": "x"}, {"p": "~ x"}),
    "Closed full": (recaptured, {"p": 0.3, "N": 300}, {"form": "full"}, {"p": "~ marked"}),
    "Closed id": (
        lambda: recaptured(10),
        {"p": 0.3, "p.id.sigma": 0.8},
        {"p": "~ (1|id)"},
        {"p": "~ x + (1|id)"},
    ),
    "RobustDesign": (
        lambda: recaptured(12, n=15, sessions=[3] * 4),
        {"phi": 0.8, "p": 0.4, "gamma": 0.25},
        {"by": "x"},
        {"phi": "~ x"},
    ),
    "RobustDesign classes": (
        lambda: recaptured(15, n=15, sessions=[5] * 3),
        {"phi": 0.8, "p": [0.25, 0.7], "gamma": 0.25, "pi": 0.5},
        {"p": "~ mixture", "classes": 2},
        {"phi": "~ x"},
    ),
    "RobustDesign states": (
        lambda: marked("A AAA B BBB", 9, n=8, sessions=[3] * 3),
        SITES | {"p": 0.4},
        {"p": "~ state"},
        {"phi": "~ state"},
    ),
    "Pradel sessions": (
        lambda: recaptured(9, n=10, sessions=[3] * 3),
        LIVE | {"p": 0.4, "recruitment": 0.3},
        {},
        {"p": "~ marked"},
    ),
    "JollySeber states": (
        lambda: marked("A B", 4),
        SITES | {"pi": 0.4, "pent.(Intercept)": -1, "N": 800},
        {},
        {"phi": "~ state"},
    ),
    "LiveDead resightings": (
        lambda: marked("10 12", pad="00", n=100),
        LIVE
        | dict.fromkeys(["recovery", "resight", "resight_dying"], 0.4)
        | {"fidelity": 0.7, "returns": 0.4},
        {},
        {"phi": "~ x"},
    ),
    "Multistate continuous": (
        lambda: marked("A B", 4, time_intervals=[1, 0.5, 2]),
        SITES,
        {"continuous": True},
        {"phi": "~ state"},
    ),
    "CJS transients with two tags": (
        lambda: marked("2 1", n=80),
        LIVE | {"transients": 0.3, "tag_loss": 0.15},
        {"transients": "~1", "tag_loss": "~1"},
        {"phi": "~ x"},
    ),
    "Removal": (
        lambda: cr.Removal({1: [150, 80, 50, 20], 2: [100, 60, 30, 20]}).data,
        {"p": 0.4},
        {},
        {"p": "~ site"},
    ),
    "AgeCurve": (aged, {"level": 0.15, "rate": 0.25, "p": 0.6}, {}, {"level": "~ x"}),
    "Pradel": (recaptured, LIVE | {"recruitment": 0.3}, {}, {"growth": "~ Time"}),
    "Spatial": (traps, {"D": 8, "g0": 0.25, "sigma": 25}, {}, {"g0": "~ Time"}),
    "NestSurvival": (nests, {"phi": 0.96}, {}, {"phi": "~ Age"}),
}


def test_no_model_is_left_out():
    assert {name.split()[0] for name in CASES} == set(built_in())


@pytest.fixture(scope="module", params=CASES)
def case(request):
    template, truth, arguments, rival = CASES[request.param]
    kind = getattr(cr, request.param.split()[0])
    model = kind(kind(template(), **arguments).simulate(truth, SEED), **arguments)
    with warnings.catch_warnings(action="ignore", category=cr.ConvergenceWarning):
        return model, model.mle(), fit(model, draws=500), truth, arguments, rival


def test_the_truth_is_recovered(case):
    model, best, posterior, truth, arguments, _ = case
    for name in set(truth) & set(model.problem.titles) - {"psi", "pi"}:
        table, drawn = best.predict(name), posterior.predict(name)
        assert (np.abs(table["estimate"] - truth[name]) < 4.5 * table["se"]).all()
        assert (np.abs(table["estimate"] - drawn["mean"]) < drawn["sd"]).all()
    if model.problem.abundance:
        table, drawn = best.abundance(), posterior.abundance(kind="expected")
        assert (np.abs(table["estimate"] - drawn["mean"]) < 1.5 * table["se"] + 5).all()
    assert posterior.diagnose().confounded == []
    for on in model.problem.likelihood.checks:
        if not 0.001 < posterior.check(on=on).p_value <= 1:
            # Among so many checks one may fail by chance, but then not on other data too.
            other = type(model)(model.simulate(truth, SEED + 1), **arguments)
            assert fit(other).check(on=on).p_value > 0.01
    assert posterior.loo().p == pytest.approx(best.npar, abs=2.5)
    drawn = model.prior_predictive(20, SEED)
    assert drawn["prior_predictive"]["counts"].shape[2:] == drawn["observed_data"]["counts"].shape


def test_pymc_has_the_same_density(case):
    model = case[0]
    built, density = model.build(), Density(model.problem.design, model.problem.likelihood)
    logp, points = (
        built.compile_fn(
            built["likelihood"],
            inputs=built.free_RVs,
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        ),
        case[2].idata["posterior"],
    )
    point = {rv.name: points[rv.name].values[0, 0] for rv in built.free_RVs}
    assert density.size == sum(np.size(x) for x in point.values())
    assert logp(point) == pytest.approx(model.problem.likelihood(case[2].core.values[0])[0])


@pytest.mark.filterwarnings("ignore:. did not converge")
def test_sets_and_averages(case):
    model, best, posterior, _, arguments, rival = case
    other = type(model)(model.data, **arguments | rival)
    with warnings.catch_warnings(action="ignore", category=cr.ConvergenceWarning):
        pairs = (
            {"a": best, "b": other.mle()},
            {"a": posterior, "b": fit(other)},
        )
        single = cr.fit_all(type(model), model.data, method="mle", progressbar=False, **arguments)
    assert single.table["neg2lnl"].item() == pytest.approx(best.neg2lnl, abs=1e-4)
    for results, column in zip(pairs, ("estimate", "mean"), strict=True):
        assert cr.compare(results)["weight"].sum() == pytest.approx(1)
        for name in model.problem.titles:
            mixed = cr.average(results, name)
            rows = mixed.iloc[:, : list(mixed).index("mode" if column == "mean" else column)]
            each = np.array([result.predict(name, rows)[column] for result in results.values()])
            assert (np.abs(mixed[column] - each.mean(axis=0)) < np.ptp(each, axis=0) + 0.01).all()


@pytest.mark.usefixtures("few_panels")
def test_plots_reports_and_files(case, tmp_path):
    model, *results = case[:3]
    assert pickle.loads(pickle.dumps(model)).problem.labels == model.problem.labels
    for i, result in enumerate(results):
        if not isinstance(model, cr.BandRecovery | cr.Spatial):
            np.testing.assert_allclose(result.states().sum(axis=1), 1)
            assert result.plot("states").has_data()
            plt.close("all")
        page = result.report(tmp_path / f"{i}.html").read_text()
        assert model.problem.title in page
        # A report draws each of the main pictures.
        assert "No plot" not in page
        for copy in cr.load(result.save(tmp_path / f"{i}.nc")), pickle.loads(pickle.dumps(result)):
            pd.testing.assert_frame_equal(copy.summary(), result.summary())
            assert copy.warnings == result.warnings
            if model.problem.abundance:
                pd.testing.assert_frame_equal(copy.abundance(), result.abundance())


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(x)}' for key, x in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def as_flags(name, value):
    flag = "--" + name.replace("_", "-")
    if value is True:
        return [flag]
    return [f"{flag}={','.join(map(str, value)) if isinstance(value, list) else value}"]


def test_command_line_and_analysis_files(case, tmp_path, capsys):
    model, best, _, _, arguments, _ = case
    data, path, reading = model.data, tmp_path / "data.csv", {}
    if isinstance(data, cr.Recoveries):
        data.to_frame().to_csv(path)
    elif isinstance(data, cr.SpatialCaptures):
        data.captures.to_csv(path, index=False)
        reading["detectors"] = str(tmp_path / "traps.csv")
        data.detectors.to_csv(reading["detectors"], index=False)
    else:
        data.frame.to_csv(path, index=False)
    kinds = {cr.Recoveries: "recoveries", cr.LiveDeadHistories: "live-dead", cr.Nests: "nests"}
    reading["kind"] = kinds.get(type(data), getattr(data, "kind", "histories"))
    reading |= {"accept": ["all-lost"]} if isinstance(model, cr.Removal) else {}
    if getattr(data, "sessions", None) and "detectors" not in reading:
        reading["sessions"] = data.sessions
    if (data.time_intervals != 1).any() and "sessions" not in reading:
        reading["time_intervals"] = data.time_intervals.tolist()
    flags = {"model": type(model).__name__, **reading, **arguments}
    if "initial" in arguments:
        flags = reading | {"process": tmp_path / "process.toml"}
        flags["process"].write_text("\n".join(f"{k} = {toml(x)}" for k, x in arguments.items()))
    words = [word for name, value in flags.items() for word in as_flags(name, value)]
    with warnings.catch_warnings(action="ignore"):
        assert cli.main(["fit", str(path), "--mle", *words]) == 0
        printed = capsys.readouterr().out.split("-2lnL ")[1].split(",")[0]
        assert float(printed) == pytest.approx(best.neg2lnl, abs=0.01)
        settings = {"model": type(model).__name__, "method": "mle", **arguments}
        lines = {"format": 1, "data": {"path": "data.csv", **reading}, "models": {"m": settings}}
        (tmp_path / "a.toml").write_text("\n".join(f"{k} = {toml(x)}" for k, x in lines.items()))
        assert cli.main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path / "out")]) == 0
    assert cr.load(next((tmp_path / "out").rglob("*.nc"))).neg2lnl == pytest.approx(best.neg2lnl)
