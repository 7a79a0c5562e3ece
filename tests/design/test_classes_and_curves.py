"""Named classes of age, and a smooth for each level of a factor."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayescr as cr
from tests import plain
from tests.helpers import assert_gradient, birds, fit, generator

CLASSES = {"young": 0, "adult": 2}


def test_a_class_begins_at_its_limit():
    intervals = [1, 1, 0.5, 0.5, 1]
    frame = birds(80).assign(initial_age=[0, 1, 2, 0] * 20)
    data = cr.CaptureHistories(frame, time_intervals=intervals)
    model = cr.CJS(data, "~ 0 + age", "~ age", age_classes={"adult": 2, "young": 0})
    assert model.problem.labels == ["phi.ageyoung", "phi.ageadult", "p.(Intercept)", "p.ageadult"]
    elapsed = np.cumsum([0, *intervals])
    expected = 0.0
    for row in data.frame.itertuples():
        is_adult = elapsed - elapsed[row.ch.index("1")] + row.initial_age >= 2
        phi = np.where(is_adult[:-1], 0.8, 0.4) ** intervals
        expected += row.freq * math.log(
            plain.cjs(row.ch, phi.item, np.where(is_adult, 0.6, 0.3).item)
        )
    values = {"phi": {"young": 0.4, "adult": 0.8}, "p": {"young": 0.3, "adult": 0.6}}
    assert model.log_likelihood(values) == pytest.approx(expected)


def test_answers_are_those_of_the_same_bins():
    frame = birds()
    named = cr.CJS(frame, "~ age", age_classes=CLASSES).mle()
    binned = cr.CJS(frame, "~ age", age_bins=[0, 1.5, 99]).mle()
    assert named.reals("phi")["age"].tolist() == ["young", "adult"]
    np.testing.assert_allclose(named.reals("phi")["estimate"], binned.reals("phi")["estimate"])
    np.testing.assert_allclose(named.lifespan()["estimate"], binned.lifespan()["estimate"])
    young, adult = named.reals("phi")["estimate"]
    np.testing.assert_allclose(
        named.predict("phi", {"Age": [1, 2, 50]})["estimate"], [young, adult, adult]
    )
    assert named.predict("phi", {"age": ["adult"]})["estimate"].item() == pytest.approx(adult)
    assert named.contrast("phi", "age")["contrast"].item() == "adult - young"
    assert "young (from age 0 to under 2), and adult (from age 2)" in named.methods().text


def test_each_parameter_may_have_its_own_classes_or_bins():
    model = cr.CJS(
        birds(),
        "~ 1",
        "~ age",
        age_classes={"phi": CLASSES},
        age_bins={"p": [0, 1, 9]},
        fixed={"phi": {"age == 'young'": 0.5}},
    )
    assert model.design_data("phi").groupby("age")["fixed"].first().fillna(-1).tolist() == [0.5, -1]
    assert model.rows("p")["age"].tolist() == ["[0,1]", "(1,9]"]


def test_an_age_just_under_a_limit_is_a_doubt():
    data = cr.CaptureHistories(birds(), time_intervals=[0.98, 1, 1, 1, 1])
    with pytest.warns(UserWarning, match="age_classes=.*miss a class limit by only 0.02"):
        cr.CJS(data, "~ age", age_classes=CLASSES)
    cr.CJS(cr.CaptureHistories(birds(), time_intervals=[1.02] * 5), "~ age", age_classes=CLASSES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age_classes": {"young": 1, "adult": 2}}, "age 0 is below every class"),
        ({"age_classes": {"young": 0, "adult": 0}}, "another age"),
        ({"age_classes": {"young": 0}}, "two classes or more"),
        ({"age_classes": {"young": 0, "adult": "2"}}, "two classes or more"),
        ({"age_classes": {"young": 0, "adult": np.nan}}, "two classes or more"),
        ({"age_classes": [0, 2]}, "two classes or more"),
        ({"age_classes": {"Phi": CLASSES}}, "age_classes: unknown parameter"),
        ({"age_classes": CLASSES, "age_bins": [0, 1, 9]}, "both give the classes of phi"),
    ],
)
def test_bad_classes_are_refused(options, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.CJS(birds(), "~ age", **options)


def truth(sex, x):
    return np.where(sex == "F", 2 - 1.2 * x**2, 0.5 + 0.5 * x)


def tagged(n=3000):
    rng = generator()
    frame = pd.DataFrame({"sex": rng.choice(["F", "M"], n), "x": rng.integers(-8, 9, n) / 4})
    lived = rng.random(n) < special.expit(truth(frame["sex"], frame["x"]))
    return cr.LiveDeadHistories(frame.assign(ch=np.where(lived, "1000", "1100")))


def test_each_level_has_the_smooth_that_it_would_have_alone():
    data = tagged(600)
    model = cr.KnownFate(data, "~ s(x, by=sex, k=5)")
    assert model.problem.design.reported_labels == [
        "phi.(Intercept)", "phi.x", "phi.sexM", "phi.x:sexM", "phi.s(x):sexF.sigma", "phi.s(x):sexM.sigma"
    ]  # fmt: skip
    lines = {"F": (0.5, 0.2), "M": (0.9, -0.3)}
    effects = dict(zip("FM", generator().normal(0, 0.5, (2, 3)), strict=True))
    expected = 0.0
    for sex, (level, slope) in lines.items():
        alone = cr.KnownFate(cr.LiveDeadHistories(data.frame.query("sex == @sex")), "~ s(x, k=5)")
        own = {"phi.(Intercept)": level, "phi.x": slope, "phi.s(x).effect": effects[sex]}
        expected += alone.log_likelihood(own)
    values = dict(zip(model.problem.design.labels, [0.5, 0.2, 0.4, -0.5], strict=True))
    values |= {f"phi.s(x):sex{sex}.effect": effects[sex] for sex in "FM"}
    assert model.log_likelihood(values) == pytest.approx(expected)
    assert_gradient(model.problem.likelihood, model.problem.values_from(values))


def test_the_curves_of_a_simulation_are_found():
    model = cr.KnownFate(tagged(), "~ sex + s(x, by=sex)")
    rows = pd.DataFrame({"sex": ["F", "M"]}).merge(pd.DataFrame({"x": [-1.6, 0.1, 1.1]}), "cross")
    expected = special.expit(truth(rows["sex"], rows["x"]))
    drawn = fit(model)
    table = drawn.predict("phi", rows)
    assert (np.abs(table["mean"] - expected) < 4 * table["sd"]).all()
    np.testing.assert_allclose(
        model.mle(starts=1).predict("phi", rows)["estimate"], table["mean"], atol=0.03
    )
    sigmas = drawn.summary()["mean"]
    assert sigmas["phi.s(x):sexF.sigma"] > 2 * sigmas["phi.s(x):sexM.sigma"]
    with pytest.raises(cr.ModelError, match="never saw"):
        drawn.predict("phi", {"sex": ["U"], "x": [0]})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ s(Age, by=w)", r"by=factor\(w\)"),
        ("~ s(w, by=w)", "by needs a factor"),
        ("~ s(w, by=sex, by=time)", "not a smooth"),
        ("~ s(w, by=)", "not a smooth"),
        ("~ s(w, by=sex:time)", "not a smooth"),
        ("~ s(w, by=colour)", "unknown variable"),
        ("~ s(sex, by=cohort)", "one number for each row"),
        ("~ s(w, by=sex) + s(w, k=5, by=sex)", "twice"),
    ],
)
def test_bad_smooths_are_refused(formula, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.CJS(birds(), formula)
