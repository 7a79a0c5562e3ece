"""Every family of priors has one density, whichever back end evaluates it."""

import numba
import numpy as np
import pytest

from bayescr.design.priors.density_kernel import log_prior
from bayescr.design.priors.distributions import FAMILIES, Distribution, compiled_table


@numba.njit
def run_prior(row, u):
    return log_prior(row, u)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "Fixed"])
def test_each_family_is_the_same_in_scipy_numba_and_pymc(name):
    import pymc as pm

    family = FAMILIES[name]
    # The arguments differ and increase, so that a swap shows, and lower is below upper.
    prior = Distribution.of(name, **{key: 1.3 + 0.7 * i for i, key in enumerate(family.defaults)})
    u = prior.quantile(np.linspace(0.1, 0.9, 5))
    expected = prior.frozen().logpdf(u)
    assert tuple(prior.frozen().support()) == pytest.approx(prior.support)
    np.testing.assert_allclose(np.diff(prior.log_density(u)), np.diff(expected), atol=1e-9)

    (row,) = compiled_table([prior])
    density, slope = np.array([run_prior(row, x) for x in u]).T
    np.testing.assert_allclose(np.diff(density), np.diff(expected), atol=1e-9)
    below, above = (prior.frozen().logpdf(u + h) for h in (-1e-6, 1e-6))
    smooth = np.abs(above + below - 2 * expected) < 1e-9  # The Laplace has a corner.
    np.testing.assert_allclose(slope[smooth], ((above - below) / 2e-6)[smooth], atol=1e-6)

    if family.for_users:
        theirs = pm.logp(getattr(pm, name).dist(**prior.arguments), u).eval(mode="FAST_COMPILE")
        np.testing.assert_allclose(theirs, expected, atol=1e-6)
    if not np.isfinite(prior.support).any():
        assert {family.location, family.scale} <= set(family.defaults)
