"""What a spatial fit says of centres, surfaces and regions, against plain sums and known truths."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayescr as cr
from tests.helpers import generator
from tests.spatial import studies

MASK = cr.Mask(buffer=100, spacing=10)
PLOT = [(0, 0), (180, 0), (180, 180), (0, 180)]


@cache
def by_hand(seed=0):
    """Simulate snares without bayescr. Return the data, every centre, and each animal's sex."""
    rng = generator(seed)
    grid = studies.grid()
    centres = rng.uniform(-120, 300, (rng.poisson(10 * 4.2**2), 2))
    is_male = rng.random(len(centres)) < 0.4
    scaled = cdist(centres, grid[["x", "y"]]) / np.where(is_male, 30, 15)[:, None]
    chance = 0.3 * np.exp(-(scaled**2) / 2)
    animal, detector, occasion = np.nonzero(rng.random((*chance.shape, 6)) < chance[..., None])
    captures = pd.DataFrame(
        {"id": animal, "occasion": occasion + 1, "detector": grid["detector"].array[detector]}
    )
    captures["sex"] = np.where(animal % 4 == 0, None, np.where(is_male[animal], "M", "F"))
    return cr.SpatialCaptures(captures, grid, "proximity", n_occasions=6), centres, is_male


@cache
def posterior():
    return cr.Spatial(by_hand()[0], sigma="~ mi(sex)").fit(seed=1, progressbar=False)


def test_the_centres_are_as_near_the_truth_as_they_claim():
    found = posterior().centres()
    errors = found[["x", "y"]].to_numpy() - by_hand()[1][found["id"].astype(int)]
    scores = errors / found[["sd_x", "sd_y"]].to_numpy()
    assert 0.75 < scores.std() < 1.25


def test_a_missing_sex_follows_from_the_range():
    found = posterior().imputed("sex")
    is_male = by_hand()[2][found.index.astype(int)]
    assert ((found["M"] > 0.5) == is_male).mean() > 0.7


def test_the_realised_number_in_a_region_is_surer_than_the_expected_one():
    centres = by_hand()[1]
    truth = ((centres > 0) & (centres < 180)).all(axis=1).sum()
    realised, expected = (
        posterior().abundance(kind=kind, region=PLOT).iloc[-1] for kind in ("realised", "expected")
    )
    assert abs(realised["mean"] - truth) < 3.5 * realised["sd"]
    assert realised["sd"] < expected["sd"]
    assert expected["mean"] == pytest.approx(
        1.8**2 * posterior().reals("D")["mean"].sum(), rel=0.01
    )


def test_the_surfaces_are_plain_sums():
    data = studies.trapped("proximity")
    fit = cr.Spatial(data, D="~ scale(x)", mask=MASK).mle()
    g0, sigma = (fit.reals(name)["estimate"][0] for name in ("g0", "sigma"))
    expected, realised = fit.surface(), fit.surface(kind="realised")
    survey = data.surveys[0]
    chance = g0 * np.exp(-cdist(survey.xy, expected[["x", "y"]], "sqeuclidean") / (2 * sigma**2))
    counts = np.zeros((survey.n_animals, len(survey.xy)))
    np.add.at(counts, (survey.animal, survey.detector), 1)
    missed = expected["estimate"].to_numpy() * np.prod(1 - chance, axis=0) ** 5
    weights = missed * np.exp(counts @ np.log(chance / (1 - chance)))
    weights /= weights.sum(axis=1, keepdims=True)
    assert np.allclose(realised["density"], missed + weights.sum(axis=0) / 0.01, rtol=1e-4)
    assert np.allclose(fit.centres()[["x", "y"]], weights @ expected[["x", "y"]], atol=1e-3)
    total = (expected["estimate"] * expected["area"]).sum()
    assert fit.abundance()["estimate"].item() == pytest.approx(total)


@pytest.mark.parametrize("name", ["map", "captures", "centres", "detection", "D", "N", "check"])
def test_every_picture_is_drawn(name):
    assert posterior().plot(name) is not None
    plt.close("all")


def test_the_check_notices_ranges_that_differ():
    for table in ("moves", "detectors"):
        assert posterior().check(on=table).p_value > 0.002
    alike = cr.Spatial(by_hand()[0]).fit(seed=1, progressbar=False)
    assert alike.check().p_value < 0.05


@pytest.mark.filterwarnings("ignore:Single-catch")
def test_a_single_catch_trap_holds_one_animal():
    data = cr.Spatial(studies.layout("single")).simulate({"D": 60, "g0": 0.4, "sigma": 25}, seed=1)
    assert data.n_animals > 50
    assert not data.captures.duplicated(["occasion", "detector"]).any()


@pytest.mark.parametrize("form", ["full", "conditional"])
def test_a_layout_is_tried_before_the_fieldwork(form):
    model = cr.Spatial(studies.layout(), form=form, mask=cr.Mask(100, 15))
    truth = {"D": 8, "g0": 0.25, "sigma": 25}
    study = cr.simulation_study(model, truth, 8, method="mle", seed=1).loc[list(truth)]
    assert list(study["truth"]) == pytest.approx(list(truth.values()))
    assert (study["bias"].abs() < 4 * study["mean_se"] / np.sqrt(8)).all()
