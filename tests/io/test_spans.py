"""Known fates from each animal's start, end and fate."""

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from tests.io.helpers import attempt, clean, gist, taken

SPANS = {"kind": "known-fate", "id": "id", "time": ["start", "end"], "dead": "fate"}
HEADER = "id,start,end,fate\n"
DATED = HEADER + (
    "a,2010-09-01,2011-11-15,dead\nb,2010-09-02,2013-10-01,alive\n"
    "c,2011-09-01,2012-12-01,dead\nd,2011-09-03,2013-10-01,alive"
)


def survival(data):
    return cr.KnownFate(data).mle().reals("phi")["estimate"].iloc[0]


def test_numbers_give_an_interval_for_each_unit():
    source = HEADER + "a,1,4,alive\nb,2,3,dead\nc,1,2,lost\nc,3,4,dead"
    data = clean(source, **SPANS, codes={"fate": {"lost": "missed"}})
    assert gist(data) == "101010 001100 100011"


def test_dates_give_the_exact_time_at_risk():
    data = clean(DATED, **SPANS, **taken(attempt(DATED, **SPANS)[1], "time_unit"))
    days = 440 + 1125 + 457 + 759
    assert survival(data) == pytest.approx((1 - 2 / days) ** 365.25, rel=1e-4)


def test_months_give_nearly_the_same_survival_and_years_are_questioned():
    rng = np.random.default_rng(1)
    start = pd.Timestamp("2010-09-01") + pd.to_timedelta(rng.integers(0, 60, 200), "D")
    death = start + pd.to_timedelta(rng.geometric(0.002, 200), "D")
    last = pd.Timestamp("2012-03-31")
    frame = pd.DataFrame({"id": range(101, 301), "start": start, "fate": death <= last})
    frame["end"] = death.where(frame["fate"], last)
    daily = 1 - frame["fate"].sum() / (frame["end"] - frame["start"]).dt.days.sum()
    monthly = clean(frame, **SPANS, occasions="month", time_unit="year")
    assert survival(monthly) == pytest.approx(daily**365.25, abs=0.02)
    assert attempt(frame, **SPANS, occasions="year")[1].findings[0].code == "spans-rounded"


def test_a_death_falls_in_the_month_of_its_date():
    source = HEADER + "a,2020-01-01,2020-03-01,dead\nb,2020-02-02,2020-03-30,alive"
    assert gist(clean(source, **SPANS, occasions="month")) == "101011 001010"
    breaks = ["2020-01-01", "2020-02-01", "2020-03-01"]
    assert gist(clean(source, **SPANS, occasions=breaks, time_intervals=[1, 1])) == "1010 0010"


def test_all_impossible_spans_are_named_at_once():
    rows = "a,3,1,alive\nb,2,2,dead\nc,1,2,dead\nc,3,4,alive\nd,1,3,alive\nd,2,4,alive\ne,1,4,dead"
    assert taken(attempt(HEADER + rows, **SPANS)[1], "leave_out") == {"leave_out": [2, 3, 5, 7]}


def test_other_kinds_point_to_known_fates():
    as_nests = attempt(DATED, kind="nests", columns=["start", "end", "end", "fate"])[1]
    assert taken(as_nests, "kind") == {"kind": "known-fate"}
    assert "kind='known-fate'" in attempt(DATED, **SPANS | {"kind": "nests"})[1]
    data = clean(DATED, **SPANS | {"kind": "live-dead"}, occasions="year")
    assert "missing from" not in " ".join(data.notes)
