"""Products of dense matrices, and designs that are kept sparse, change no number."""

import string
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayescr as cr
from bayescr.design.matrices import basis, fixed_effects, storage
from bayescr.likelihoods.markov import recursion
from tests.helpers import assert_gradient, generator


def sites(n_sites, n=500, occasions=5):
    rng = generator()
    letters = [*string.ascii_uppercase[:n_sites]]
    codes = np.where(rng.random((n, occasions)) < 0.45, rng.choice(letters, (n, occasions)), "0")
    frame = pd.DataFrame({"ch": [ch for ch in map("".join, codes) if ch.strip("0")]})
    return frame.assign(sex=rng.choice(["f", "m"], len(frame)), w=rng.normal(size=len(frame)))


def kept_from(frame, origin, destination):
    """Leave out the histories that show a move, so that it can be fixed at 0."""
    return frame[~frame["ch"].str.contains(origin + destination)]


MODELS = {
    "whole lanes": lambda: cr.Multistate(sites(8), "~ state", "~ state + time"),
    "padded": lambda: cr.Multistate(sites(9), "~ state", "~ time"),
    "a matrix for each sex": lambda: cr.Multistate(sites(9, 900), "~ sex", psi="~ to + sex"),
    "a matrix for each year": lambda: cr.Multistate(sites(9), psi="~ to + time"),
    "trap dependence": lambda: cr.Multistate(sites(9), p="~ td + state"),
    "own effects": lambda: cr.Multistate(sites(9, 150), p="~ (1|id)", psi="~ to"),
    "a move that is impossible": lambda: cr.Multistate(
        kept_from(sites(9), "A", "B"), fixed={"psi": {"state == 'A' and to == 'B'": 0}}
    ),
}


def n_products(model):
    program = model.problem.likelihood.markov.program
    return sum(len(circuit.products) for circuit in program.circuits)


@pytest.mark.parametrize("name", MODELS)
def test_a_product_of_matrices_gives_what_its_terms_do(name, monkeypatch):
    at_once = MODELS[name]()
    monkeypatch.setattr(recursion, "_MANY_COLUMNS", 10**9)
    by_terms = MODELS[name]()
    assert n_products(at_once) > 0
    assert n_products(by_terms) == 0
    ours, theirs = at_once.problem.likelihood, by_terms.problem.likelihood
    values = generator().normal(0, 0.4, by_terms.problem.design.size)
    # The second is so far out that products underflow, and the kernel works in logs.
    for point in (values, 600 * values):
        assert ours(point)[0] == pytest.approx(theirs(point)[0], rel=1e-12)
        np.testing.assert_allclose(ours(point)[1], theirs(point)[1], rtol=1e-8, atol=1e-8)
    assert_gradient(ours, values)


def test_many_states_agree_with_a_plain_forward_recursion():
    frame = sites(9)
    model = cr.Multistate(frame, "~ 0 + state", "~ 0 + state")
    assert n_products(model) > 0
    rng = generator()
    letters = string.ascii_uppercase[:9]
    survival, capture = rng.normal(0, 0.5, (2, 9))
    moves = rng.normal(0, 0.5, (9, 9)) * (1 - np.eye(9))
    named = {}
    for i, state in enumerate(letters):
        named |= {f"phi.state{state}": survival[i], f"p.state{state}": capture[i]}
        others = [(j, to) for j, to in enumerate(letters) if to != state]
        named |= {f"psi.state{state}:to{to}": moves[i, j] for j, to in others}

    phi, p = special.expit(survival), special.expit(capture)
    step = np.eye(10)
    step[:9] = np.column_stack([phi[:, None] * special.softmax(moves, axis=1), 1 - phi])
    emission = {code: p[i] * np.eye(10)[i] for i, code in enumerate(letters)}
    emission["0"] = np.append(1 - p, 1)
    expected = 0.0
    for first, *later in frame["ch"].str.lstrip("0"):
        chances = np.eye(10)[letters.index(first)]
        for code in later:
            chances = chances @ step * emission[code]
        expected += np.log(chances.sum())
    assert model.log_likelihood(named) == pytest.approx(expected, rel=1e-12)


def test_an_animals_own_matrix_is_multiplied_term_by_term():
    model = cr.Multistate(sites(9, 100), psi="~ w")
    assert n_products(model) == 0
    assert_gradient(model.problem.likelihood, generator().normal(0, 0.4, model.problem.design.size))


WIDE = {
    "every move": lambda: cr.Multistate(sites(11)),
    "a fixed move": lambda: cr.Multistate(
        kept_from(sites(11), "A", "B"), fixed={"psi": {"state == 'A' and to == 'B'": 0}}
    ),
    "stated priors": lambda: cr.Multistate(sites(11), priors={"psi": "Normal(0, 2)"}),
    "moves and a curve": lambda: cr.Multistate(sites(11, 60), psi="~ 0 + state:to + poly(w, 2)"),
    "an interaction": lambda: cr.Multistate(sites(11, 900, 7), p="~ state * time * sex", psi="~ 1"),
}


@pytest.mark.parametrize("name", WIDE)
def test_a_sparse_design_is_the_dense_one(name, monkeypatch):
    kept_sparse = WIDE[name]().problem
    for module in (storage, fixed_effects, basis):
        monkeypatch.setattr(module, "MANY_COLUMNS", 10**9)
    plain = WIDE[name]().problem
    parameters = kept_sparse.design.parameters
    assert not all(isinstance(x.encoder.stored, np.ndarray) for x in parameters.values())
    for role, parameter in parameters.items():
        other = plain.design.parameters[role]
        assert parameter.labels == other.labels
        np.testing.assert_array_equal(parameter.matrix, other.matrix)
        prior, other_prior = kept_sparse.design.priors[role], plain.design.priors[role]
        np.testing.assert_allclose(prior.loading, other_prior.loading, atol=1e-12)
        assert prior.descriptions == other_prior.descriptions
        free_rows = parameter.rows[parameter.free]
        np.testing.assert_array_equal(parameter.encoder(free_rows, str), other.encoder.matrix)
    np.testing.assert_allclose(kept_sparse.start, plain.start, atol=1e-10)
    values = generator().normal(0, 0.4, plain.design.size)
    assert kept_sparse.likelihood(values)[0] == pytest.approx(plain.likelihood(values)[0])


def test_making_a_model_takes_less_memory_than_its_dense_design_would():
    frame = sites(26, 200, 4)
    cr.Multistate(sites(11))  # Imports what wide designs need.
    tracemalloc.start()
    try:
        model = cr.Multistate(frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    design = model.problem.design
    dense = design.parameters["psi"].matrix.nbytes + design.priors["psi"].loading.nbytes
    assert peak < dense
