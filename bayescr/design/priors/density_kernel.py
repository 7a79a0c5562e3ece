"""The log densities of the priors in ``distributions.py``, compiled.

Each family there names one of these forms. Up to a constant, and with z = (u - a) / b:

    NORMAL            -z^2 / 2
    STUDENT           -(nu + 1) log(1 + z^2 / nu) / 2
    LOGISTIC          -z - 2 log(1 + exp(-z))
    LAPLACE           -|z|
    GUMBEL            -z - exp(-z)
    FLAT              0
    BETA              (a - 1) log(u - lower) + (b - 1) log(upper - u)
    GAMMA             (a - 1) log(u) - b u
    INVERSE_GAMMA     -(a + 1) log(u) - b / u
    LOG_NORMAL        -log(u) - ((log(u) - a) / b)^2 / 2
    PRECISION_GAMMA   -(2 a + 1) log(u) - b / u^2

A prior on a real value x = g^-1(u) has the form REAL, and one of the others as its inner form f:

    REAL              f(x) + log |dx / du|
"""

import math

from bayescr._typing import Array
from bayescr.compiled.jit import helper, inlined
from bayescr.design.link_kernel import LOG, log_terms

NORMAL, STUDENT, LOGISTIC, LAPLACE, GUMBEL = range(5)
FLAT, BETA, GAMMA, INVERSE_GAMMA, LOG_NORMAL, PRECISION_GAMMA, REAL = range(5, 12)
# The columns of a table of priors.
COLUMNS = 8
FORM, A, B, NU, LOWER, UPPER, INNER_FORM, LINK = range(COLUMNS)


@helper()
def log_prior(prior: Array, u: float) -> tuple[float, float]:
    """Return the log density at u of one row of a table of priors, and its slope in u."""
    if prior[FORM] != REAL:
        return _log_form(prior[FORM], prior, u)
    link = int(prior[LINK])
    log_x, log_rest, log_slope, _, curvature = log_terms(link, u)
    x = math.exp(log_x)
    if prior[INNER_FORM] == BETA:  # In logs, since x itself rounds to 1.
        if link == LOG:
            log_rest = math.log(-math.expm1(log_x))
        density = (prior[A] - 1) * log_x + (prior[B] - 1) * log_rest
        slope = (prior[A] - 1 - (prior[B] - 1) * math.exp(log_x - log_rest)) * log_slope
    else:
        density, slope = _log_form(prior[INNER_FORM], prior, x)
        slope *= x * log_slope
    return density + log_x + math.log(abs(log_slope)), slope + log_slope + curvature


@helper()
def _log_form(form: float, prior: Array, u: float) -> tuple[float, float]:
    a, b = prior[A], prior[B]
    z = (u - a) / b
    if form == NORMAL:
        return -0.5 * z * z, -z / b
    if form == STUDENT:
        nu = prior[NU]
        return -0.5 * (nu + 1) * math.log1p(z * z / nu), -(nu + 1) * z / (nu + z * z) / b
    if form == LOGISTIC:
        small = math.exp(-abs(z))
        slope = math.copysign((1 - small) / (1 + small), -z)
        return -abs(z) - 2 * math.log(1 + small), slope / b
    if form == LAPLACE:
        return -abs(z), math.copysign(1 / b, -z)
    if form == GUMBEL:
        return -z - math.exp(-z), math.expm1(-z) / b
    if form == FLAT:
        return 0.0, 0.0
    if form == BETA:
        above, below = u - prior[LOWER], prior[UPPER] - u
        density = (a - 1) * math.log(above) + (b - 1) * math.log(below)
        return density, (a - 1) / above - (b - 1) / below
    return _log_positive_prior(form, a, b, u)


@inlined()
def _log_positive_prior(form: float, a: float, b: float, u: float) -> tuple[float, float]:
    log = math.log(u)
    if form == GAMMA:
        return (a - 1) * log - b * u, (a - 1) / u - b
    if form == INVERSE_GAMMA:
        return -(a + 1) * log - b / u, (b / u - a - 1) / u
    if form == LOG_NORMAL:
        return -log - 0.5 * ((log - a) / b) ** 2, -(1 + (log - a) / (b * b)) / u
    return -(2 * a + 1) * log - b / (u * u), (2 * b / (u * u) - 2 * a - 1) / u
