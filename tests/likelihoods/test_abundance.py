"""Closed populations, the robust design, Pradel's model and nests, against plain likelihoods."""

import itertools
import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayescr as cr
from tests import plain
from tests.helpers import assert_gradient, generator

SEEDS, LINKS = st.integers(0, 10**6), st.sampled_from(list(plain.LINKS))
# The logs of p and of 1 - p, which would lose its digits where p nears 1.
IN_LOGS = {
    "logit": lambda x: (special.log_expit(x), special.log_expit(-x)),
    "probit": lambda x: (special.log_ndtr(x), special.log_ndtr(-x)),
    "cloglog": lambda x: (np.log(-np.expm1(-np.exp(x))), -np.exp(x)),
    "loglog": lambda x: IN_LOGS["cloglog"](-x)[::-1],
}


def study(rng, k, n=30, dots=0.05):
    cells = rng.choice(["0", "1", "."], (n, k), p=[0.6 - dots, 0.4, dots])
    cells[range(n), rng.integers(0, k, n)] = "1"
    cells[:2] = "1"
    frame = {
        "ch": ["".join(row) for row in cells],
        "freq": np.append([1, 1], rng.choice([1, 3, -1], n - 2)),
        "w": rng.normal(size=n),
        "sex": np.resize(["F", "M"], n),
    }
    return pd.DataFrame(frame)


def unseen(ch):
    return ch.replace("1", "0")


def until_lost(row):
    return row.ch.rstrip("0.") if row.freq < 0 else row.ch


def at(model, b):
    return model.log_likelihood(dict(zip(model.problem.labels, b, strict=True)))


@given(SEEDS, st.integers(3, 7), LINKS, st.sampled_from(["", "classes", "id"]))
def test_conditional_closed(seed, k, link, mixed):
    rng = generator(seed)
    frame, b = study(rng, k, 12), rng.normal(0, 0.4, 6)
    extra = {"": "", "classes": "+ mixture", "id": "+ (1|id)"}[mixed]
    classes, x = 1 + (mixed == "classes"), rng.normal(size=(len(frame), k))
    frame[[f"x{t + 1}" for t in range(k)]] = x
    model = cr.Closed(frame, f"~ x + Time + marked {extra}", link=link, classes=classes)
    b[4] = abs(b[4])

    def log_chance(row, ch):
        def given_effect(effect):
            t, marked = np.arange(len(ch)), np.array(["1" in ch[:i] for i in range(len(ch))])
            eta = b[0] + b[1] * x[row.Index, t] + b[2] * t + b[3] * marked
            hit, miss = IN_LOGS[link](eta + effect)
            return hit[[c == "1" for c in ch]].sum() + miss[[c == "0" for c in ch]].sum()

        if mixed == "id":
            z = np.linspace(-11, 11, 441)
            logs = [given_effect(b[4] * each) for each in z]
            return special.logsumexp(logs + special.log_softmax(-z * z / 2))
        share = special.expit(b[5]) if mixed else 1
        return special.logsumexp([given_effect(0), given_effect(b[4])], b=[share, 1 - share])

    expected = sum(
        abs(row.freq)
        * (log_chance(row, until_lost(row)) - np.log(-np.expm1(log_chance(row, unseen(row.ch)))))
        for row in frame.itertuples()
    )
    b = b[: len(model.problem.labels)]
    with warnings.catch_warnings(record=True, action="always") as doubts:
        found = at(model, b)
    if doubts:  # Values so unlikely that an animal's effect lies beyond the widest grid.
        assert (mixed, doubts[0].category) == ("id", cr.ConvergenceWarning)
        assert expected < -200
    else:
        assert found == pytest.approx(expected, rel=1e-5 if mixed == "id" else 1e-9)
    assert_gradient(model.problem.likelihood, b)


def test_a_log_likelihood_says_when_its_grid_cannot_be_refined(monkeypatch):
    model = cr.Closed(pd.DataFrame({"ch": ["1100", "0101", "1111"]}), "~ 1 + (1|id)")
    with pytest.warns(cr.ConvergenceWarning, match="wrong by as much as"):
        at(model, [0, 1000])
    exact = at(model, [0, 0.5])
    monkeypatch.setattr("bayescr.limits.INTEGRATED", 1)
    with pytest.warns(cr.ConvergenceWarning, match="an unknown amount"):
        assert at(model, [0, 0.5]) == pytest.approx(exact, abs=1e-3)


@given(SEEDS, st.integers(2, 6))
def test_full_closed_by_group(seed, k):
    rng = generator(seed)
    frame, b = study(rng, k, dots=0), rng.normal(0, 0.6, 5)
    model = cr.Closed(frame, "~ sex + marked", by="sex", form="full")
    assert model.problem.labels[3:] == ["N.sexF", "N.sexM"]
    expected = 0
    for male, (_, own) in enumerate(frame.groupby("sex")):

        def chance(ch, male=male):
            return plain.session(ch, lambda t, m: special.expit(b[:3] @ [1, male, m]))

        never, caught = np.exp(b[3 + male]), own["freq"].abs().sum()
        expected += sum(abs(r.freq) * np.log(chance(until_lost(r))) for r in own.itertuples())
        expected += math.lgamma(caught + never + 1) - math.lgamma(never + 1)
        expected += never * np.log(chance("0" * k))
    assert at(model, b) == pytest.approx(expected, rel=1e-9)
    assert_gradient(model.problem.abundance.full_likelihood, b)
    for row in range(3):
        assert_gradient(partial(model.problem.abundance.log_missed, row=row), b)


@pytest.mark.filterwarnings("ignore:The intervals are unequal")
@given(SEEDS, st.lists(st.integers(2, 3), min_size=2, max_size=4), st.integers(1, 2))
def test_robust_design_is_the_sum_over_paths(seed, sizes, classes):
    rng, ends = generator(seed), np.cumsum([0, *sizes])
    frame, gaps = study(rng, ends[-1], 15), rng.choice([0.5, 1, 2], len(sizes) - 1)
    x = rng.normal(size=(len(frame), len(sizes)))
    frame[[f"x{s + 1}" for s in range(len(sizes))]] = x
    data = cr.CaptureHistories(
        frame, sessions=sizes, time_intervals=gaps, times=range(1, len(sizes) + 1)
    )
    p = "~ x + Time + marked" + " + mixture" * (classes - 1)
    model = cr.RobustDesign(data, "~ sex", p, "~ away + w", classes=classes)
    b = rng.normal(0, 0.5, len(model.problem.labels))
    named, expected = dict(zip(model.problem.labels, b, strict=True)), 0
    shares = [special.expit(b[-1]), special.expit(-b[-1])] if classes > 1 else [1]
    for row in frame.itertuples():
        parts = [row.ch[i:j] for i, j in itertools.pairwise(ends)]
        first, chance, caught = next(s for s, part in enumerate(parts) if "1" in part), 0, 0

        def phi(s, row=row):
            return special.expit(b[0] + b[1] * (row.sex == "M")) ** gaps[s]

        def gamma(s, away, row=row):
            return special.expit(b[5 + classes : 8 + classes] @ [1, away, row.w])

        for k, share in enumerate(shares):

            def capture(s, t, marked, row=row, k=k):
                eta = b[2:6] @ [1, x[row.Index, s], t, marked]
                return special.expit(eta + k * named.get("p.mixture2", 0))

            chance += share * plain.robust(parts, phi, gamma, capture, row.freq < 0)
            caught += share * (1 - plain.session(unseen(parts[first]), partial(capture, first)))
        expected += abs(row.freq) * np.log(chance / caught)
    assert at(model, b) == pytest.approx(expected, rel=1e-9)
    assert_gradient(model.problem.likelihood, b)
    if classes == 1:
        assert_gradient(partial(model.problem.abundance.log_missed, row=1), b)


@given(SEEDS, st.integers(3, 7), st.sampled_from(["recruitment", "growth", "seniority"]))
def test_pradel(seed, k, form):
    rng = generator(seed)
    frame, gaps = study(rng, k, dots=0), rng.choice([0.5, 1, 2], k - 1)
    data = cr.CaptureHistories(frame, time_intervals=gaps)
    model = cr.Pradel(data, "~ w", "~ Time", **{form: "~ sex"})
    b, expected = rng.normal([0, 0, 0, 0, 0.5, 0], 0.15), 0
    caught = np.array([[c == "1" for c in ch] for ch in frame["ch"]])
    p = special.expit(b[2] + b[3] * np.cumsum([0, *gaps]))
    for row in frame.itertuples():
        alike = (frame["sex"] == row.sex) & ((frame["w"] == row.w) | (frame["w"].nunique() > 2))
        freq = frame["freq"].to_numpy() * alike.to_numpy()
        lost = np.bincount(frame["ch"].str.rfind("1"), np.maximum(-freq, 0), k)
        released = 1 - lost / np.maximum(np.abs(freq) @ caught, 1)
        phi, eta = special.expit(b[0] + b[1] * row.w), b[4] + b[5] * (row.sex == "M")
        rate = {"recruitment": phi + np.exp(eta), "growth": np.exp(eta)}
        growth = rate.get(form, phi / special.expit(eta))
        first = plain.pradel_firsts(phi**gaps, growth**gaps, p, released)[row.ch.index("1")]
        later = plain.cjs(row.ch, (phi**gaps).item, p.item, row.freq < 0)
        expected += abs(row.freq) * np.log(first * later)
    assert at(model, b) == pytest.approx(expected, rel=1e-9)
    assert_gradient(model.problem.likelihood, b)


@given(SEEDS, LINKS)
def test_nests(seed, link):
    rng, n = generator(seed), 20
    found, fate = rng.integers(1, 15, n), rng.integers(0, 2, n)
    present = found + rng.integers(1 - fate, 9)
    frame = pd.DataFrame({"FirstFound": found, "LastPresent": present, "Fate": fate}).assign(
        LastChecked=present + fate * rng.integers(1, 6, n),
        Freq=rng.integers(1, 4, n),
        AgeFound=rng.integers(0, 9, n),
        w=rng.normal(size=n),
    )
    model, b = cr.NestSurvival(frame, "~ w + Age + Time", link=link), rng.normal(0, 0.03, 4)
    expected = 0
    for row in frame.itertuples():

        def survives(start, stop, row=row):
            rows = (
                [1, row.w, row.AgeFound + t - row.FirstFound, t - 1] for t in range(start, stop)
            )
            return math.prod(plain.LINKS[link](b @ x) for x in rows)

        fails = 1 - survives(row.LastPresent, row.LastChecked) * row.Fate if row.Fate else 1
        expected += row.Freq * np.log(survives(row.FirstFound, row.LastPresent) * fails)
    assert at(model, b) == pytest.approx(expected, rel=1e-9)
    assert_gradient(model.problem.likelihood, b)


@pytest.mark.parametrize(
    "make",
    [
        lambda f: cr.Closed(f, "~ Time + marked + (1|id)"),
        lambda f: cr.Closed(f, "~ mixture + marked", classes=3),
        lambda f: cr.Pradel(f, "~ Time", "~ time", recruitment="~ time"),
    ],
)
def test_all_histories_sum_to_one(make):
    model = make(pd.DataFrame({"ch": [f"{i:05b}" for i in range(1, 32)]}))
    values = generator().normal(0, 0.5, (1, len(model.problem.labels)))
    logs = model.problem.likelihoods[0].markov.program.pointwise(0, slice(None), values)
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("occasions", "sigma"), [(4, 2.5), (18, 2.0), (60, 1.5)])
def test_the_grid_of_effects_is_accurate(occasions, sigma):
    z = np.linspace(-9, 9, 4001)
    p, weights = special.expit(-2 + sigma * z), special.softmax(-z * z / 2)
    counts = np.arange(1, occasions + 1)
    frame = pd.DataFrame({"ch": [("1" * n).ljust(occasions, "0") for n in counts]})
    chances = stats.binom.pmf(counts[:, None], occasions, p) @ weights
    wanted = np.log(chances / chances.sum() / special.comb(occasions, counts))
    program = cr.Closed(frame, "~ (1|id)").problem.likelihood.markov.program
    found = program.pointwise(0, slice(None), np.array([[-2, sigma]]))[:, 0]
    assert np.abs(found - wanted) @ chances / chances.sum() < 1e-4
