import numba
import numpy as np
import pytest
from scipy import special

from bayescr.design import link_kernel
from bayescr.design.links import LINKS, LOG, of_leaving
from bayescr.design.priors.distributions import distribution_from
from tests.helpers import generator


@numba.njit
def run_vector(link, eta, durations):
    out = np.empty((4, len(eta)))
    link_kernel.inverse_link(link, eta, out[0], out[1], out[2], out[3])
    link_kernel.raise_to(durations, out[0], out[1], out[2], out[3])
    return out


@numba.njit
def run_link(link, eta, duration, complement=False):
    return link_kernel.compounded_logs(link, eta, duration, complement)


@numba.njit
def run_inverse(link, eta):
    terms = link_kernel.log_terms(link, eta)
    return terms, link_kernel.from_log(link, terms[0])


def test_the_vectorised_links_are_exact_to_rounding():
    eta = np.concatenate([np.linspace(-690, 690, 20_001), generator(0).normal(size=9_999)])
    found = run_vector(link_kernel.LOGIT, eta, eta[:0])
    np.testing.assert_allclose(found[:2], special.expit([eta, -eta]), rtol=1e-15)
    for x, tolerance in ((eta / 20, 1e-12), (eta[-9_999:], 2e-14)):
        found = run_vector(link_kernel.PROBIT, x, x[:0])
        np.testing.assert_allclose(found[:2], special.ndtr([x, -x]), rtol=tolerance)


@pytest.mark.parametrize("link", [link.code for link in LINKS.values()])
@pytest.mark.parametrize("duration", [1.0, 0.3, 7.0])
def test_they_agree_with_the_links_in_logs(link, duration):
    ends = {
        link_kernel.CLOGLOG: (-12, 5),
        link_kernel.HAZARD: (-12, 4),
        link_kernel.LOGLOG: (-4, 12),
    }
    eta = np.linspace(*ends.get(link, (-12, 25)), 301)
    expected = np.array([run_link(link, x, duration) for x in eta]).T
    expected[:2] = np.exp(expected[:2])
    np.testing.assert_allclose(run_vector(link, eta, 0 * eta + duration), expected, rtol=1e-10)


@pytest.mark.parametrize("eta", [-200.0, -36.0, -34.0, -3.0, 0.0, 0.4, 9.0, 50.0])
def test_the_probit_holds_in_the_tails(eta):
    assert run_link(link_kernel.PROBIT, eta, 1.0)[:2] == pytest.approx(
        special.log_ndtr([eta, -eta]), rel=1e-12
    )


@pytest.mark.parametrize("link", [link.code for link in LINKS.values()])
@pytest.mark.parametrize("duration", [1.0, 0.3, 365.0])
def test_slopes_match_finite_differences(link, duration):
    for eta in (-45.0, -5.0, 0.3, 3.0, 10.0, 45.0):
        low, here, high = (np.array(run_link(link, eta + h, duration)) for h in (-1e-5, 0, 1e-5))
        np.testing.assert_allclose(here[2:], (high - low)[:2] / 2e-5, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("link", [*LINKS.values(), LOG], ids=lambda link: link.name)
def test_each_link_is_the_same_in_numpy_numba_and_pytensor(link):
    import pytensor.tensor as pt

    eta, step = np.linspace(-4, 2, 25), 1e-5
    p = link.inverse(eta)
    slope = (link.inverse(eta + step) - link.inverse(eta - step)) / (2 * step)
    np.testing.assert_allclose(link.forward(p), eta, atol=1e-10)
    np.testing.assert_allclose(link.to_log(eta), np.log(p), atol=1e-12)
    np.testing.assert_allclose(link.from_log(np.log(p)), eta, atol=1e-10)
    np.testing.assert_allclose(link.log_slope(eta), np.log(np.abs(slope)), atol=1e-7)

    def compiled(at):
        terms, back = zip(*(run_inverse(link.code, x) for x in at), strict=True)
        return np.array(terms).T, back

    (log_p, _, p_slope, _, curvature), back = compiled(eta)
    np.testing.assert_allclose(log_p, np.log(p), atol=1e-12)
    np.testing.assert_allclose(p_slope, slope / p, rtol=1e-7)
    np.testing.assert_allclose(back, eta, atol=1e-10)
    below, above = (np.log(np.abs(compiled(eta + h)[0][2])) for h in (-step, step))
    np.testing.assert_allclose(curvature, (above - below) / (2 * step), atol=1e-7)

    symbolic = link.symbolic()
    for name, x in {"forward": p, "inverse": eta, "to_log": eta, "from_log": log_p}.items():
        found = getattr(symbolic, name)(pt.as_tensor(x)).eval(mode="FAST_COMPILE")
        np.testing.assert_allclose(found, getattr(link, name)(x), atol=1e-7, err_msg=name)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
@pytest.mark.parametrize("complement", [False, True])
def test_each_link_compounds_over_time_alike_in_numpy_and_numba(link, complement):
    link, eta = of_leaving(link) if complement else link, np.linspace(-4, 2, 25)
    if link.name == "loglog":  # Its steep side is the other, where the plain 1 - p has no digits.
        eta = -eta
    logs = np.array([run_link(link.code, x, 0.3, complement) for x in eta]).T
    expected = link.compounded(link.inverse(eta), 0.3)
    np.testing.assert_allclose(np.exp(logs[:2]), [expected, 1 - expected], rtol=1e-9)
    np.testing.assert_allclose(link.inverse(link.power(eta, 0.3)[0]), expected, rtol=1e-9)
    for x in (-45.0, -5.0, 0.3, 10.0):
        low, here, high = (
            np.array(run_link(link.code, x + h, 0.3, complement)) for h in (-1e-5, 0, 1e-5)
        )
        np.testing.assert_allclose(here[2:], (high - low)[:2] / 2e-5, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_each_links_uniform_prior_is_uniform_on_the_probability(link):
    levels = np.linspace(0.05, 0.95, 19)
    eta = link.uniform_sign * distribution_from(link.uniform, "").quantile(levels)
    np.testing.assert_allclose(np.sort(link.inverse(eta)), levels)
