"""What should not matter to a spatial model does not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescr as cr
from tests.helpers import generator
from tests.spatial import studies

KINDS = st.sampled_from(["multi", "proximity", "count", "binomial"])
SEEDS = st.integers(0, 50)
VALUES = {"D": 6, "g0": 0.2, "sigma": 28}
MASK = cr.Mask(buffer=150, spacing=7.5)
few = settings(max_examples=6, deadline=None)


def log_likelihood(data, values=VALUES, mask=MASK, **arguments):
    return cr.Spatial(data, mask=mask, **arguments).log_likelihood(values)


@few
@given(KINDS, SEEDS, st.floats(0, 6.3), st.sampled_from([1, -1]), st.floats(-5e6, 5e6))
def test_the_map_may_be_turned_mirrored_and_moved(kind, seed, angle, mirror, shift):
    data = studies.awkward(kind, seed)
    x, y = data.detectors["x"], mirror * data.detectors["y"]
    cos, sin = np.cos(angle), np.sin(angle)
    moved = data.detectors.assign(x=cos * x - sin * y + shift, y=sin * x + cos * y - shift)
    found = log_likelihood(studies.remade(data, detectors=moved))
    assert found == pytest.approx(log_likelihood(data), abs=1e-3)


@few
@given(KINDS, SEEDS)
def test_the_order_and_the_names_of_animals_and_detectors(kind, seed):
    data = studies.awkward(kind, seed)
    rng = generator(seed)
    captures = data.captures.merge(data.animals).sample(frac=1, random_state=rng)
    captures["id"] = [f"{9 - int(name)}z" for name in captures["id"]]
    # The effort follows the rows of the detectors.
    reversed_ = data.detectors.iloc[::-1].sort_values("session", kind="stable")
    other = studies.remade(data, captures, reversed_, effort=[e[::-1] for e in data.effort])
    assert log_likelihood(other) == pytest.approx(log_likelihood(data), abs=1e-8)


@few
@given(KINDS, SEEDS)
def test_an_occasion_without_effort_adds_nothing(kind, seed):
    data = studies.awkward(kind, seed)
    plain = data.detectors[["session", "detector", "x", "y"]]
    longer = studies.remade(
        data, None, plain, effort=[np.pad(e, ((0, 0), (0, 1))) for e in data.effort]
    )
    assert log_likelihood(longer) == pytest.approx(log_likelihood(data), abs=1e-8)


def test_units_change_neither_the_estimates_nor_the_default_priors():
    data = studies.trapped("proximity")
    in_km = data.detectors.assign(x=lambda t: t["x"] / 1000, y=lambda t: t["y"] / 1000)
    other = studies.remade(data, detectors=in_km, unit="km", effort=[24 * data.effort[0]])
    first = cr.Spatial(data, curve="HHN").fit(seed=1, progressbar=False)
    second = cr.Spatial(other, curve="HHN", per="km2").fit(seed=1, progressbar=False)
    shifts = np.log([100, 1 / 24, 1 / 1000])
    one, two = first.summary(), second.summary()
    assert (abs(two["mean"] - shifts - one["mean"]) < 0.1 * one["sd"]).all()
    assert np.allclose(two["sd"], one["sd"], rtol=0.1)
    assert first.reals("D", per="km2")["mean"][0] == pytest.approx(
        100 * first.reals("D")["mean"][0]
    )


def test_the_conditional_form_has_the_maximum_of_the_full_one():
    full, conditional = (
        cr.Spatial(studies.trapped(), mask=MASK, form=form).mle()
        for form in ("full", "conditional")
    )
    for name in ("D", "g0", "sigma"):
        one, two = full.reals(name), conditional.reals(name)
        assert two["estimate"][0] == pytest.approx(one["estimate"][0], rel=1e-4)
        assert two["se"][0] == pytest.approx(one["se"][0], rel=1e-3)
