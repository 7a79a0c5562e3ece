"""Links, real priors, fixed coefficients, age classes and smooths work with all that a model has."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit

import bayescr as cr
from bayescr import cli
from bayescr.inference.posterior.density import Density
from bayescr.inference.pymc_model.named_draws import values_of
from tests.helpers import SEED, birds, fit, generator
from tests.models.test_every_model import marked, toml

pytestmark = pytest.mark.filterwarnings("ignore::bayescr.ConvergenceWarning")
CJS = {
    "phi": "~ age + w + (1|time)",
    "p": "~ sex",
    "link": {"phi": "hazard", "p": "loglog"},
    "priors": {"p": "Real(Uniform(0.2, 0.9))", "phi.(Intercept)": "Real(Beta(8, 2))"},
    "age_classes": {"young": 0, "adult": 2},
    "fixed": {"phi.w": 0.01, "phi.time.sigma": 0.2},
}
FLAGS = [
    *("--phi", CJS["phi"], "--p", CJS["p"], "--link", "phi=hazard", "--link", "p=loglog"),
    *("--priors", "p=Real(Uniform(0.2, 0.9))", "--priors", "phi.(Intercept)=Real(Beta(8, 2))"),
    *("--age-classes", "young=0,adult=2", "--fix", "phi.w=0.01", "--fix", "phi.time.sigma=0.2"),
]


def animals():
    frame = birds()
    return frame.assign(w=frame["w"].round() - 20)


def sites():
    return cr.Multistate(marked("A B C", n=15)).simulate({"phi": 0.7, "p": 0.6, "psi": 0.2}, SEED)


MODELS = {
    "cjs": lambda: cr.CJS(animals(), **CJS),
    "rows": lambda: cr.Multistate(sites(), "~ state", priors="uniform", link="hazard"),
    "smooths": lambda: cr.CJS(animals(), "~ s(w, k=4, by=sex)", fixed={"p.(Intercept)": 0.4}),
}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    model = MODELS[request.param]()
    return model, fit(model, draws=500), model.mle(starts=1)


def test_pymc_has_the_same_posterior_density(case):
    """Each density is taken to the model's own values, by the Jacobian of its coordinates."""
    model = case[0]
    design, built = model.problem.design, model.build()
    varying = [i for i in range(design.size) if i not in design.held]
    names = [f"{name}_beta" for name in design.parameters]
    names += [f"{name}.{part}" for part in ("effect", "sigma") for name in design.terms]
    outputs = built.replace_rvs_by_values([built[name] for name in names])
    compute = built.compile_fn(
        [built.logp(), *outputs],
        inputs=built.value_vars,
        mode="FAST_COMPILE",
        on_unused_input="ignore",
    )
    start = built.initial_point()
    ends = np.cumsum([np.size(x) for x in start.values()])

    def theirs(x):
        parts = zip(start.items(), np.split(x, ends[:-1]), strict=True)
        logp, *values = compute({name: part.reshape(np.shape(x)) for (name, x), part in parts})
        return logp, np.hstack(values)

    density = Density(design, model.problem.likelihood)

    def ours(x):
        y = np.zeros(design.size)
        y[varying] = x
        return density(y)[0], density.values(y[None])[0]

    def in_values(function, x):
        steps = 1e-6 * np.eye(len(x))
        jacobian = np.array([function(x + h)[1] - function(x - h)[1] for h in steps]) / 2e-6
        return function(x)[0] - np.linalg.slogdet(jacobian[:, varying])[1]

    gaps = []
    for x in generator().normal(0, 0.4, (3, len(varying))):
        values = theirs(x)[1]
        u = np.zeros(design.size)
        u[design.without_effects] = design.independent(values[None])[0]
        for name, placed in design.terms.items():
            u[placed.effects] = design.noise(name, values[None])[0]
        y = density.unconstrain(u)[0][varying]
        np.testing.assert_allclose(ours(y)[1], values, atol=1e-9)
        gaps.append(in_values(theirs, x) - in_values(ours, y))
    assert np.ptp(gaps) < 1e-5


def test_the_draws_have_the_variables_of_the_pymc_model(case):
    model, drawn, _ = case
    built, posterior = model.build(), drawn.idata["posterior"]
    shared = [x for x in built.deterministics if x.name in posterior]
    compute = built.compile_fn(
        shared, inputs=built.free_RVs, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    found = compute({rv.name: posterior[rv.name].values[0, 0] for rv in built.free_RVs})
    for variable, value in zip(shared, found, strict=True):
        np.testing.assert_allclose(value, posterior[variable.name].values[0, 0], atol=1e-9)
    np.testing.assert_allclose(values_of(model.problem, posterior.to_dataset()), drawn.core.values)


def test_a_value_that_fixed_coefficients_settle_is_fixed():
    model = MODELS["smooths"]()
    (row,) = model.mle(starts=1).reals("p").itertuples()
    assert (row.estimate, row.se, row.note) == (pytest.approx(expit(0.4)), 0, "fixed")
    with pm.Model():
        given = model.observe("birds", p=0.9)
    assert given["p"].eval(mode="FAST_COMPILE") == pytest.approx(0.9)


def test_a_pymc_model_may_give_a_parameter_that_has_them():
    model = MODELS["cjs"]()
    with pm.Model() as graph:
        model.observe("birds", phi=0.7)
    assert [variable.name for variable in graph.free_RVs] == ["birds::p_raw"]


def test_answers_checks_and_pictures(case):
    model, drawn, best = case
    np.testing.assert_allclose(drawn.reals("p")["mean"], best.reals("p")["estimate"], atol=0.05)
    diagnosis = drawn.diagnose()
    assert diagnosis.confounded == [] and diagnosis.table.notna().all(axis=None)
    assert drawn.check().p_value > 0.001
    assert np.isfinite(drawn.to_arviz()["log_prior"].to_dataset().to_dataarray()).all()
    assert np.isfinite(model.prior_predictive(20, SEED)["prior"]["phi"]).all()
    for name, options in (("density", {}), ("density", {"scale": "real"}), ("forest", {})):
        assert drawn.plot(name, **options) is not None
        plt.close("all")


def test_reports_and_files(case, tmp_path):
    model, *results = case
    again = pickle.loads(pickle.dumps(model)).problem.design
    assert again.prior_table().equals(model.problem.design.prior_table())
    for i, result in enumerate(results):
        assert "No plot" not in result.report(tmp_path / f"{i}.html").read_text()
        loaded = cr.load(result.save(tmp_path / f"{i}.nc"))
        pd.testing.assert_frame_equal(loaded.summary(), result.summary())
        assert loaded.methods().text == result.methods().text


def test_a_simulation_study_leaves_out_what_is_fixed():
    model = cr.CJS(
        animals(), "~ age + w", link="hazard", age_classes=CJS["age_classes"], fixed={"phi.w": 0}
    )
    truth = {"phi.(Intercept)": -0.5, "phi.ageadult": -0.7, "p": 0.6}
    table = cr.simulation_study(model, truth, 4, method="mle", seed=SEED, progressbar=False)
    assert "phi.ageadult" in table.index and "phi.w" not in table.index


def test_command_line_and_analysis_files(tmp_path, capsys):
    path = tmp_path / "birds.csv"
    animals().to_csv(path, index=False)
    expected = MODELS["cjs"]().problem.design.prior_table()
    assert (
        cli.main(
            ["fit", str(path), "--mle", "--starts=1", *FLAGS, "--save", str(tmp_path / "a.nc")]
        )
        == 0
    )
    settings = {"method": "mle", "starts": 1, **CJS}
    lines = {"format": 1, "data": {"path": "birds.csv"}, "models": {"m": settings}}
    (tmp_path / "a.toml").write_text("\n".join(f"{k} = {toml(x)}" for k, x in lines.items()))
    assert cli.main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path / "out")]) == 0
    for saved in (tmp_path / "a.nc", next((tmp_path / "out").rglob("*.nc"))):
        model = cr.load(saved).model
        assert model.problem.design.prior_table().equals(expected)
        assert "hazard link" in str(model) and "loglog link" in str(model)
    capsys.readouterr()
    assert (
        cli.main(["fit", str(path), "--priors", "uniform", "--link", "hazard", "--phi", "~ w"]) != 0
    )
    assert "priors='uniform'" in capsys.readouterr().err
    for flags in (["--link", "hazard", "--link", "p=logit"], ["--fix", "phi=1"]):
        with pytest.raises(SystemExit):
            cli.build_parser().parse_args(["fit", str(path), *flags])
