"""The rest of bayescr treats a spatial model as it does any other."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr.cli import main
from tests.spatial import references, studies
from tests.spatial.test_results import by_hand

MASK = cr.Mask(buffer=100, spacing=15)
LAND = [(-60, -60), (260, -60), (260, 260), (-60, 260)]


def cover():
    x, y = np.mgrid[-150:340:20, -150:340:20].reshape(2, -1)
    return pd.DataFrame({"x": x, "y": y, "cover": np.sin(x / 90) + y / 200})


def sample(model, **options):
    return model.fit(seed=1, progressbar=False, **options)


def test_a_saved_fit_holds_its_mask(tmp_path):
    cover().to_csv(tmp_path / "cover.csv", index=False)
    mask = cr.Mask(habitat=LAND, covariates=tmp_path / "cover.csv")
    fit = sample(cr.Spatial(studies.trapped(), D="~ cover", mask=mask))
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "cover.csv").unlink()
    for again in (cr.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(again.surface(), fit.surface())
        pd.testing.assert_frame_equal(again.abundance(), fit.abundance())
    assert "Borchers" in fit.report(tmp_path / "fit.html").read_text()


def test_models_are_ranked_and_averaged(tmp_path):
    fits = cr.fit_all(
        cr.Spatial, by_hand()[0], g0=["~ 1", "~ marked"], sigma=["~ 1", "~ mi(sex)"], method="mle"
    )
    assert "sex" in fits.table.index[0]
    averaged = cr.average(fits, "D")
    assert abs(averaged["estimate"][0] - 10) < 3.5 * averaged["se"][0]
    fits.report(tmp_path / "set.html")


def test_posteriors_are_compared_across_curves():
    fits = {curve: sample(cr.Spatial(studies.trapped(), curve=curve)) for curve in ("HN", "HHN")}
    assert len(cr.compare(fits)) == 2
    assert len(cr.average(fits, "D")) == 1


def test_pymc_has_the_same_density():
    model = cr.Spatial(studies.trapped(), g0="~ marked", mask=MASK)
    ours = sample(model).summary()
    theirs = sample(model, method="pymc", draws=700, tune=300, chains=2, cores=1).summary()
    assert (abs(ours["mean"] - theirs["mean"]) < 0.25 * ours["sd"]).all()


def test_priors_on_real_values_and_fixed_coefficients():
    data = studies.trapped()
    priors = {"D": "Real(Uniform(0, 5))", "g0": "uniform"}
    fit = sample(cr.Spatial(data, mask=MASK, priors=priors, fixed={"sigma.(Intercept)": 3.2}))
    assert fit.reals("D")["hpd_upper"][0] <= 5
    assert fit.reals("sigma")["mean"][0] == pytest.approx(np.exp(3.2))
    plain = cr.Spatial(data, mask=MASK).mle()
    held = cr.Spatial(data, g0="~ marked", mask=MASK, fixed={"g0.marked": 0}).mle()
    assert held.aic == pytest.approx(plain.aic)


def test_the_shares_of_three_ages_can_be_uniform():
    data = studies.trapped()
    aged = data.captures.assign(age=lambda t: ["abbccc"[k % 6] for k in pd.factorize(t["id"])[0]])
    data = studies.remade(data, aged)
    model = cr.Spatial(data, by="age", mask=MASK, priors={"pi_age": "uniform"})
    counts = data.animals["age"].value_counts().sort_index().to_numpy() + 1
    shares = sample(model).reals("pi_age")["mean"]
    assert np.allclose(shares, (counts / counts.sum())[-len(shares) :], atol=0.01)


@pytest.mark.filterwarnings("ignore::bayescr.ConvergenceWarning")
def test_a_model_of_ones_own_gives_density():
    import pymc as pm

    model = cr.Spatial(studies.trapped(), mask=MASK)
    with pm.Model() as own:
        model.observe("mice", D=pm.Gamma("density", 2, 0.2) * np.ones(len(model.rows("D"))))
    idata = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False, model=own)
    found = model.result(idata).abundance(kind="expected")["mean"].item()
    ours = sample(cr.Spatial(studies.trapped(), mask=MASK, priors={"D": "Real(Gamma(2, 0.2))"}))
    assert found == pytest.approx(ours.abundance(kind="expected")["mean"].item(), rel=0.04)


def test_density_follows_a_random_walk_over_sessions():
    detectors = pd.concat([studies.grid(5).assign(session=year) for year in range(2001, 2007)])
    layout = cr.SpatialCaptures(None, detectors, "proximity", n_occasions=4)
    data = cr.Spatial(layout).simulate({"D": 8, "g0": 0.25, "sigma": 25}, seed=1)
    fit = sample(cr.Spatial(data, D="~ rw(time)", mask=MASK))
    assert fit.reals("D")["mean"].between(5, 12).sum() == 6


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    studies.trapped().captures.to_csv("mice.csv", index=False)
    studies.grid().to_csv("traps.csv", index=False)
    cover().to_csv("cover.csv", index=False)
    pd.DataFrame(LAND, columns=["x", "y"]).to_csv("land.csv", index=False)
    mask = cr.Mask(100, 15, LAND, cover())
    return cr.Spatial(studies.trapped(), D="~ cover", mask=mask, per="km2").mle().summary()


def test_the_command_line(files, capsys):
    study = ["mice.csv", "--detectors", "traps.csv"]
    assert main(["inspect", *study]) == 1
    assert "--kind multi" in capsys.readouterr().err
    assert main(["inspect", *study, "--kind", "multi"]) == 0
    mask = "--buffer 100 --spacing 15 --habitat land.csv --mask-covariates cover.csv"
    flags = f"--kind multi --D ~cover --per km2 {mask} --mle --save fit.nc"
    assert main(["fit", *study, *flags.split()]) == 0
    assert np.allclose(cr.load("fit.nc").summary()["estimate"], files["estimate"], atol=1e-4)
    assert main(["fit", "mice.csv", "--unit", "km"]) == 1
    assert "only to a spatial study" in capsys.readouterr().err


def test_the_command_line_knows_a_capthist(capsys):
    assert main(["inspect", str(references.secr("blackbear.RData"))]) == 0
    assert "proximity" in capsys.readouterr().out


def test_an_analysis_file(files, tmp_path, monkeypatch, capsys):
    (tmp_path / "mice.toml").write_text("""format = 1
        data = {path = "mice.csv", detectors = "traps.csv", kind = "multi"}
        [defaults]
        per = "km2"
        mask = {buffer = 100, spacing = 15, habitat = "land.csv", covariates = ["cover.csv"]}
        [sampler]
        method = "mle"
        [models.level]
        [models.cover]
        D = "~ cover"
    """)
    monkeypatch.chdir(tmp_path.parent)
    command = ["run", str(tmp_path / "mice.toml"), "--out", str(tmp_path / "out"), "--quiet"]
    assert main(command) == 0
    found = cr.load(tmp_path / "out/cover.nc").summary()
    assert np.allclose(found["estimate"], files["estimate"], atol=1e-4)
    assert (tmp_path / "out/cover.map.png").exists()
    assert main(command) == 0
    assert "reusing" in capsys.readouterr().out
