"""Published and independently computed maxima of the models that combine parts."""

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from tests.helpers import assert_reals, outside
from tests.models.test_state_references import assert_maximum, moves


@pytest.fixture(scope="module")
def toad_records():
    records = pd.read_csv(outside("BorealToad_Dispersal.csv"))
    year = pd.to_datetime(records["Date"], format="%m/%d/%Y").dt.year
    # The references take each spelling of a tag for a toad, even one with a space at its end.
    return records.assign(year=year, Tag=pd.factorize(records["Tag"])[0] + 1)


def in_sessions(records, **options):
    return cr.read(records, id="Tag", session="year", time="Survey", covariates=[], **options)


@pytest.fixture(scope="module")
def toads(toad_records):
    return in_sessions(toad_records, state="Pond")


AWAY = {"unobservable": ["U"], "remainder": {"U": "1"}}


@pytest.mark.parametrize(
    ("options", "npar", "neg2lnl", "survival", "to_away"),
    [
        (
            {"form": "full", "psi": "~ early + state", "time_covariates": {"early": [1, 0, 0]}},
            12,
            -12674.3590,
            (0.79215, 0.01226),
            [0.12720, 0.20275],
        ),
        (
            {"form": "full", "psi": "~ I(time == 1) + I(time == 2)"},
            12,
            -12674.1338,
            (0.79035, 0.01186),
            [0.20069, 0.12746, 0.12746],
        ),
        ({"psi": "~ time"}, 8, 12362.1892, (0.79035, 0.01186), [0.20038, 0.12673, 0.12707]),
    ],
)
def test_a_robust_design_with_an_unobservable_state(options, npar, neg2lnl, survival, to_away):
    data = cr.read(outside("rd_simple1.inp"), sessions=[3] * 4)
    result = cr.RobustDesign(data, **AWAY, **options).mle()
    assert_maximum(result, npar, neg2lnl)
    assert_reals(result.reals("phi"), *survival, tolerance=1e-5)
    leaving = result.reals("psi").query("state == '1' and to == 'U'")
    np.testing.assert_allclose(sorted(leaving["estimate"]), sorted(to_away), atol=2e-5)


def test_one_observable_state_is_the_plain_robust_design():
    data = cr.read(outside("rd_simple1.inp"), sessions=[3] * 4)
    assert_maximum(cr.RobustDesign(data, form="full", fixed={"gamma": 0}).mle(), 9, -12549.1254)
    plain = cr.RobustDesign(data, gamma="~ away", form="full").mle()
    with_states = cr.RobustDesign(data, **AWAY, psi="~ state", form="full").mle()
    assert with_states.neg2lnl == pytest.approx(plain.neg2lnl, abs=1e-5)
    for away in (False, True):
        one, other = (x.abundance(away=away)[["estimate", "se"]] for x in (plain, with_states))
        np.testing.assert_allclose(one, other, rtol=1e-4)


def test_toads_in_three_ponds_after_following_the_advice_on_unvisited_ponds(toads):
    with pytest.warns(UserWarning, match="No animal was caught where state == 'A'") as caught:
        cr.RobustDesign(toads, "~ state", "~ state")
    (advice,) = caught[0].message.finding.remedies
    result = cr.RobustDesign(toads, "~ state", "~ state", **advice).mle()
    assert_maximum(result, 12, 13259.8854)
    assert_reals(result.reals("phi"), [0.54954, 0.81618, 0.42247], tolerance=1e-5)
    assert result.reals("phi")["se"][0] == pytest.approx(0.02851, rel=1e-3)
    psi = [0.01305, 0.10297, 0.00677, 0.19611, 0.00951, 0.02233]
    assert_reals(moves(result), psi, tolerance=1e-5)
    first_night = {"state": list("ABC"), "session": 2016, "time": 1}
    p = [0.22428, 0.36308, 0.17073]
    assert_reals(result.predict("p", first_night), p, tolerance=1e-5)

    numbers = result.core.numbers()
    last = numbers(result.core.maximum.values[None])[0][numbers.frame["time"] == 2020]
    caught = [toads.frame["ch"].str[-3:].str.contains(pond).sum() for pond in "ABC"]
    by_pond = caught / (1 - (1 - np.array(p)) ** 3)
    np.testing.assert_allclose(last, [*by_pond, by_pond.sum()], rtol=1e-4)


def test_growth_of_the_toads_in_one_pond(toad_records):
    result = cr.Pradel(in_sessions(toad_records.query("Pond == 'C'")), p="~ session").mle()
    assert_maximum(result, 7, 9477.3107)
    assert_reals(result.reals("phi"), 0.39127, 0.01955, tolerance=1e-5)
    assert_reals(result.reals("recruitment"), 0.47222, 0.02612, tolerance=1e-5)
    assert_reals(result.reals("p"), [0.10547, 0.20862, 0.15837, 0.23470, 0.19015], tolerance=1e-5)


def test_sessions_of_one_occasion_are_pradels_plain_model():
    frame = cr.read(outside("dipper.inp"), groups={"sex": ["Male", "Female"]}).frame
    data = cr.CaptureHistories(frame, sessions=[1] * 7)
    assert_maximum(cr.Pradel(data).mle(), 3, 1837.6123)
    alive = cr.Process(
        {"alive": 1}, [{"alive": {"alive": "phi", "dead": "*"}}], [{"alive": {"1": "p", "0": "*"}}]
    )
    chosen = {"entry": cr.parts.PopulationGrowth(), "observation": cr.parts.Sessions()}
    model = cr.Model(data, alive, **chosen, accept=["session-of-one-occasion"])
    assert_maximum(model.mle(), 3, 1837.6123)


@pytest.mark.parametrize(
    ("gaps", "neg2lnl", "hazards", "se", "rates"),
    [
        (
            [1, 1, 1, 1],
            2670.8728,
            [0.65853, 0.11721, 0.94032],
            0.06372,
            [0.01286, 0.12444, 0.00778, 0.26890, 0.00893, 0.01944],
        ),
        (
            [1, 2, 0.5, 1.5],
            2725.8250,
            [0.48802, 0.04870, 0.64466],
            0.05077,
            [0.01036, 0.10793, 0.00681, 0.23314, 0.00654, 0.01423],
        ),
    ],
)
def test_toads_in_continuous_time(toads, gaps, neg2lnl, hazards, se, rates):
    data = cr.CaptureHistories(toads.pool_sessions().frame, time_intervals=gaps)
    result = cr.Multistate(data, "~ state", "~ state", continuous=True).mle()
    assert_maximum(result, 12, neg2lnl)
    phi = result.reals("phi")
    np.testing.assert_allclose(-np.log(phi["estimate"]), hazards, atol=2e-5)
    assert phi["se"][0] / phi["estimate"][0] == pytest.approx(se, rel=1e-3)
    assert_reals(result.reals("psi"), rates, tolerance=2e-5)


def test_jolly_seber_with_three_states():
    """The file has expected counts. A multiple of them is whole, and has the same maximum."""
    scale = 100_000
    table = pd.read_csv(outside("MSJS3state.inp"), sep=r"[\s;]+", header=None, engine="python")
    expected = table.groupby(0)[1].sum()
    frame = pd.DataFrame({"ch": expected.index, "freq": (scale * expected).round().to_numpy(int)})
    model = cr.JollySeber(
        cr.CaptureHistories(frame),
        phi="~ 0 + state:time",
        p="~ 0 + state:I(time > 2)",
        pent="~ 0 + state:time",
        psi="~ 0 + state:to:time",
    )
    result = model.mle(c_hat=scale)
    assert result.npar == 44
    assert result.neg2lnl / scale == pytest.approx(8111.2519, abs=1e-3)
    assert_reals(result.reals("phi"), 0.9)
    assert_reals(result.reals("p"), 0.6)
    assert_reals(result.reals("pi"), [1 / 2, 1 / 3, 1 / 6])

    numbers = result.abundance().set_index(["quantity", "state"])[["estimate", "se"]] / scale
    numbers = numbers.sort_index(kind="stable")
    in_states = [180, 249.59, 377.21, 422.15, 120, 193.39, 296.20, 350.09, 60, 121, 194.19, 248.60]
    np.testing.assert_allclose(numbers.loc["N"].loc[list("EFG"), "estimate"], in_states, atol=0.02)
    size, se = numbers.loc["N_super"].iloc[0]
    assert (size, se) == (pytest.approx(1200, abs=0.01), pytest.approx(28.05, rel=1e-3))
    # MARK leaves out the binomial variance of the number never caught.
    binomial = size * (size - expected.sum()) / expected.sum()
    assert np.sqrt(se**2 - binomial) == pytest.approx(22.88, rel=1e-3)


@pytest.mark.parametrize(
    ("phi", "npar", "neg2lnl", "survival", "reports"),
    [
        ("~ age + BCI", 7, 9461.4003, [0.46562, 0.54430, 0.77703], [0.10299, 0.39682, 0.08791]),
        ("~ age", 6, 9474.5584, [0.46538, 0.54484, 0.77762], [0.10285, 0.39675, 0.08795]),
    ],
)
def test_buzzards_seen_alive_between_occasions(phi, npar, neg2lnl, survival, reports):
    data = cr.read(outside("df.barker.RDS"), kind="live-dead", covariates=["BCI"])
    fixed = {"p": 0, "fidelity": 1, "returns": 0}
    result = cr.LiveDead(data, phi, fixed=fixed, age_bins=[0, 0.5, 1.5, 20]).mle()
    assert_maximum(result, npar, neg2lnl)
    ages = {"age": [0, 1, 2], "BCI": 0}
    assert_reals(result.predict("phi", ages), survival, tolerance=2e-5)
    names = "recovery", "resight", "resight_dying"
    assert_reals(pd.concat(map(result.reals, names)), reports, tolerance=2e-5)


def test_barkers_model_without_resightings_or_returns_is_burnhams():
    data = cr.read(outside("ld1.inp"), kind="live-dead", groups={"as": ["young", "adult"]})
    fixed = {"resight": 0, "resight_dying": 0, "returns": 0}
    assert_maximum(cr.LiveDead(data, fixed=fixed).mle(), 4, 103035.6148)
