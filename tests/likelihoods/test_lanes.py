"""The kernel's order and its vector lanes change no number."""

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr.likelihoods import arrangement, kernel
from bayescr.likelihoods.markov import recursion
from tests.helpers import assert_gradient, birds, generator


def measured(n=700):
    return birds(n, 7).assign(w=generator(1).normal(size=n))


def sites(n=600, n_sites=7):
    rng = generator()
    codes = np.where(
        rng.random((n, 5)) < 0.5, rng.choice([*"ABCDEFGHIJKLMN"[:n_sites]], (n, 5)), "0"
    )
    return pd.DataFrame({"ch": [ch for ch in map("".join, codes) if ch.strip("0")]})


MODELS = {
    "covariates": lambda: cr.CJS(measured(), "~ w + time", "~ sex + time"),
    "both by animal": lambda: cr.CJS(measured(), "~ w", "~ w + td", link="probit"),
    "unequal intervals": lambda: cr.CJS(
        cr.CaptureHistories(measured(), time_intervals=[1, 0.5, 2, 1, 3, 1]), "~ w"
    ),
    "own effects": lambda: cr.Closed(birds(300, 9), "~ (1|id)"),
    "many states": lambda: cr.Multistate(sites(2000, 14), "~ state", "~ time"),
}


def share_in_lanes(model):
    layout = model.problem.likelihood.markov.program.arrays[0]
    blocks = layout[1 : 1 + layout[0, 0]]
    runs = np.concatenate([layout[x[kernel.BLOCK_RUNS] : x[kernel.BLOCK_END]] for x in blocks])
    runs = runs[runs[:, kernel.RUN_KIND] != kernel.MATRIX_PRODUCT]
    sizes = runs[:, kernel.RUN_END] - runs[:, kernel.RUN_START]
    return sizes[runs[:, kernel.RUN_ADVANCING] > 0].sum() / sizes.sum()


@pytest.mark.parametrize("name", MODELS)
def test_lanes_give_what_one_node_at_a_time_does(name, monkeypatch):
    in_lanes = MODELS[name]()
    monkeypatch.setattr(arrangement, "_SHORTEST", 10**9)
    monkeypatch.setattr(recursion, "_MANY_COLUMNS", 10**9)
    plain = MODELS[name]()
    assert share_in_lanes(in_lanes) > 0.25
    assert share_in_lanes(plain) == 0
    ours, theirs = in_lanes.problem.likelihood, plain.problem.likelihood
    values = generator().normal(0, 0.4, plain.problem.design.size)
    # The second is so far out that products underflow, and the kernel works in logs.
    for point in (values, 300 * values):
        assert ours(point)[0] == pytest.approx(theirs(point)[0], rel=1e-12)
        np.testing.assert_allclose(ours(point)[1], theirs(point)[1], rtol=1e-9, atol=1e-9)
    assert_gradient(ours, values)
    terms = [x.pointwise(values[None]).chunks(1)[0](values[None]) for x in (ours, theirs)]
    np.testing.assert_allclose(terms[0][1], terms[1][1], rtol=1e-11, atol=1e-12)


def test_a_closed_population_with_constant_capture_costs_only_its_frequencies():
    frame = birds(400, 12)[["ch"]]
    in_order = frame.assign(ch=["".join(sorted(ch)) for ch in frame["ch"]])
    models = [cr.Closed(data, "~ (1|id)").problem.likelihood for data in (frame, in_order)]
    assert models[0].cost == models[1].cost
    values = np.array([-0.5, 0.8])
    assert models[0](values)[0] == pytest.approx(models[1](values)[0], rel=1e-13)


def test_each_move_has_the_prior_that_the_general_rule_gives(monkeypatch):
    from bayescr.design.priors import assignment

    by_blocks = cr.Multistate(sites()).problem.design.priors["psi"]
    monkeypatch.setattr(assignment, "loading_by_cell", lambda parameter: None)
    general = cr.Multistate(sites()).problem.design.priors["psi"]
    np.testing.assert_allclose(by_blocks.loading, general.loading, atol=1e-12)
    assert by_blocks.descriptions == general.descriptions
