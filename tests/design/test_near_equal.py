"""Times, ages and levels that print alike are equal, and near misses are voiced."""

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from tests.helpers import birds, fit

BIRDS = birds(600, 10, phi=0.85)
GAPS = [1.3, 2.1, 0.7, 4.1, 2.2]
TIMES = 1 + np.cumsum([0, *GAPS])


@pytest.mark.parametrize(
    "formula",
    [
        "~ age",
        "~ I(Age <= 2 / U)",
        "~ I(Age * U < 4)",
        "~ I(Age %in% c(1 / U, 2 / U))",
        "~ factor(floor(Age * U / 4))",
        "~ I((Time * U) % 2 == 1)",
    ],
)
@pytest.mark.parametrize("unit", [12, 52])
def test_classes_of_age_are_the_same_in_any_unit(formula, unit):
    one, other = (
        cr.CJS(
            cr.CaptureHistories(BIRDS, time_intervals=[1 / u] * 9),
            formula.replace("U", str(u)),
            age_bins=[0, 2 / u, 8 / u],
        ).mle()
        for u in (1, unit)
    )
    assert (other.neg2lnl, other.warnings) == (pytest.approx(one.neg2lnl), [])


def test_summed_times_match_their_printed_values():
    frame = birds()
    for data in (
        cr.CaptureHistories(frame, times=TIMES),
        cr.CaptureHistories(frame, time_intervals=GAPS),
    ):
        rows = cr.CJS(data, fixed={"p": {"time <= 5.1": 0.5}}).design_data("p").dropna()
        assert sorted(set(rows["time"].round(6))) == [2.3, 4.4, 5.1]
        series = {"x": pd.Series([1, 3, 2, 5, 4, 2], TIMES)}
        result = cr.CJS(data, "~ x", time_covariates=series).mle()
        assert result.predict("phi", {"time": TIMES[:-1]})["x"].tolist() == [1, 3, 2, 5, 4]


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_levels_that_print_alike_are_one(kind):
    frame = BIRDS.assign(dose=np.resize([0.3, 0.1 + 0.2, 0.6], 600).astype(kind))
    result = cr.CJS(frame, "~ factor(dose)", "~ I(dose <= 0.3)").mle()
    assert list(result.summary().index[[1, 3]]) == ["phi.factor(dose)0.6", "p.I(dose <= 0.3)TRUE"]
    assert result.predict("phi", {"dose": [0.3, 0.1 + 0.2]})["estimate"].nunique() == 1
    assert len(fit(cr.CJS(frame, "~ (1|dose)")).predict("phi", {"dose": [0.1 + 0.2]})) == 1


def test_a_time_is_found_as_a_table_shows_it():
    monthly = cr.CaptureHistories(birds(600), time_intervals=[1 / 12] * 5, begin_time=2000)
    result = cr.CJS(monthly, p="~ time + factor(Age)").mle()
    found = result.predict("p", {"time": 2000.083333, "Age": 0.083333})
    assert found["estimate"][0] == pytest.approx(result.reals("p")["estimate"][0])


def test_long_tag_numbers_stay_apart():
    frame = BIRDS.assign(tag=985121031000100.0 + np.arange(600) % 3)
    assert cr.CJS(frame, "~ factor(tag)").mle().summary().index[2].endswith("985121031000102")


DATED = cr.CaptureHistories(birds(600), time_intervals=[0.986, 1.024, 0.983, 1.013, 0.986])


@pytest.mark.parametrize(
    "arguments",
    [
        {"phi": "~ I(Age < 1)"},
        {"p": "~ age", "age_bins": [0, 1, 20]},
        {"p": "~ age"},
        {"phi": "~ floor(Age)"},
        {"p": "~ I(Age %in% c(1, 2, 0.986))"},
        {"p": "~ I(1 <= Age <= 2)"},
        {"p": "~ factor(Age)"},
        {"fixed": {"phi": {"Age >= 1": 0.7}}},
    ],
)
def test_ages_that_straddle_a_limit_warn(arguments):
    with pytest.warns(UserWarning, match="miss a class limit by only 0.0"):
        assert "class limit" in " ".join(cr.CJS(DATED, **arguments).mle().warnings)


def test_the_advice_on_straddled_limits_is_right():
    whole = cr.CJS(birds(600), "~ I(Age < 1)", "~ age", age_bins=[0, 1, 20])
    advised = cr.CJS(DATED, "~ I(Age < 0.5)", "~ age", age_bins=[0, 1.5, 20])
    for name in ("phi", "p"):
        rows = [
            m.mle().predict(name, {"Age": [0, 1, 2], "age": [0, 1, 2]}) for m in (whole, advised)
        ]
        np.testing.assert_allclose(rows[0]["estimate"], rows[1]["estimate"], atol=0.01)
