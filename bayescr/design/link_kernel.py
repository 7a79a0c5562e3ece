"""The links of `bayescr.design.links`, compiled.

For a linear predictor eta, a link gives a probability p and its complement q = 1 - p. The
likelihood needs both, with the slopes d log(p) / d eta and d log(q) / d eta. Over a duration t the
probability is p^t, or 1 - q^t if it is the complement that compounds.

A new link needs a code, and a branch in `log_terms` and in `from_log`. A loop in `inverse_link` is
optional, and only makes it faster.
"""

import math

from bayescr._typing import Array
from bayescr.compiled.jit import FAST, helper
from bayescr.compiled.math_kernel import MILLS_CENTRE, exp_and_expm1, log_positive, mills_series

LOGIT, PROBIT, CLOGLOG, LOG, HAZARD, LOGLOG = range(6)

# Values below this, or above its inverse, are computed again in logs.
TINY = 1e-250
_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


@helper()
def _log_ndtr(x: float) -> float:
    """Return the log of the standard normal distribution function."""
    if x > 0:
        return math.log1p(-0.5 * math.erfc(x / math.sqrt(2)))
    if x > -35:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    # Further out erfc underflows, and the asymptotic series is exact to rounding.
    u = 1 / (x * x)
    series = 1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u))))
    return -0.5 * x * x - math.log(-x) - _LOG_SQRT_2PI + math.log(series)


@helper()
def _of_hazard(log_hazard: float) -> tuple[float, float, float]:
    """Return the logs of the chances of an event and of none, and the slope of the first."""
    log_none = -math.exp(min(log_hazard, 700.0))
    if log_hazard > 0:
        log_event = math.log1p(-math.exp(log_none))
    else:
        log_event = math.log(-math.expm1(log_none)) if log_hazard > -40 else log_hazard
    return log_event, log_none, math.exp(log_hazard + log_none - log_event)


@helper()
def log_terms(link: int, eta: float) -> tuple[float, float, float, float, float]:
    """Return log(p), log(q), their slopes, and the slope of the log of the first slope.

    They are accurate however far out eta is. The log link has no complement, so its q is 1.
    """
    if link == LOGIT:
        shared = math.log1p(math.exp(-abs(eta)))
        log_p = min(eta, 0.0) - shared
        log_q = min(-eta, 0.0) - shared
        log_density = log_p + log_q
        p_slope = math.exp(log_density - log_p)
        return log_p, log_q, p_slope, -math.exp(log_density - log_q), p_slope - 1
    if link == PROBIT:
        log_p = _log_ndtr(eta)
        log_q = _log_ndtr(-eta)
        log_density = -0.5 * eta * eta - _LOG_SQRT_2PI
        p_slope = math.exp(log_density - log_p)
        return log_p, log_q, p_slope, -math.exp(log_density - log_q), -eta - p_slope
    if link == CLOGLOG:
        log_p, log_q, p_slope = _of_hazard(eta)
        return log_p, log_q, p_slope, log_q, 1 + log_q - p_slope
    if (link == HAZARD) | (link == LOGLOG):
        sign = 1.0 if link == HAZARD else -1.0
        log_q, log_p, q_slope = _of_hazard(sign * eta)
        return log_p, log_q, sign * log_p, sign * q_slope, sign
    return eta, 0.0, 1.0, 0.0, 0.0


@helper()
def from_log(link: int, log_p: float) -> float:
    """Return the linear predictor at which the probability has this log."""
    if link == LOG:
        return log_p
    if (link == HAZARD) | (link == LOGLOG):
        return math.log(-log_p) if link == HAZARD else -math.log(-log_p)
    log_q = math.log(-math.expm1(log_p)) if log_p > -0.7 else math.log1p(-math.exp(log_p))
    if link == LOGIT:
        return log_p - log_q
    if link == CLOGLOG:
        return math.log(-log_q) if log_p > -40 else log_p
    # The probit. Newton's method rises steadily to the root from this start, in the smaller tail.
    log_tail = min(log_p, log_q)
    x = -math.sqrt(-2 * log_tail)
    for _ in range(8):
        here = _log_ndtr(x)
        x += (log_tail - here) * math.exp(here + 0.5 * x * x) * math.sqrt(2 * math.pi)
    return x if log_p < log_q else -x


@helper()
def compounded_logs(
    link: int, eta: float, duration: float, complement: bool
) -> tuple[float, float, float, float]:
    """Return the logs of the probability over a duration and of its complement, and their slopes.

    With `complement` it is q that is raised to the duration, as for a chance of dying.
    """
    log_p, log_q, p_slope, q_slope, _ = log_terms(link, eta)
    if duration == 1 or link == LOG:
        return log_p, log_q, p_slope, q_slope
    if complement:
        log_p, log_q, p_slope, q_slope = log_q, log_p, q_slope, p_slope
    log_p *= duration
    p_slope *= duration
    if log_q < -40:  # Then 1 - p^t is t q, to rounding.
        log_q += math.log(duration)
    else:
        log_q = math.log(-math.expm1(log_p))
        q_slope = -p_slope * math.exp(log_p - log_q)
    if complement:
        return log_q, log_p, q_slope, p_slope
    return log_p, log_q, p_slope, q_slope


@helper(FAST)
def inverse_link(link: int, eta: Array, p: Array, q: Array, p_slope: Array, q_slope: Array) -> None:
    """Write p, q and the slopes of their logs for each predictor, in loops that vectorise."""
    if link == LOGIT:
        for i in range(len(eta)):
            odds = exp_and_expm1(eta[i])[0]
            rest = 1 / (1 + odds)
            p[i], q[i] = odds * rest, rest
            p_slope[i], q_slope[i] = rest, -odds * rest
    elif link == PROBIT:
        for i in range(len(eta)):
            x = eta[i]
            scale = 1 / (abs(x) + MILLS_CENTRE)
            series = mills_series((abs(x) - MILLS_CENTRE) * scale)
            density = exp_and_expm1(-0.5 * x * x - _LOG_SQRT_2PI)[0]
            mills_ratio = series * scale
            tail = density * mills_ratio
            # One division gives the density over the smaller tail, and over the larger.
            shared = 1 / (mills_ratio * (1 - tail))
            steep, gentle = shared * (1 - tail), shared * tail
            p[i] = 1 - tail if x > 0 else tail
            q[i] = tail if x > 0 else 1 - tail
            p_slope[i] = gentle if x > 0 else steep
            q_slope[i] = -steep if x > 0 else -gentle
    elif link <= LOGLOG:
        # The links that start from exp(eta) share a loop, since each takes long to compile.
        sign = -1.0 if link == LOGLOG else 1.0
        is_event = link == CLOGLOG
        for i in range(len(eta)):
            hazard = exp_and_expm1(sign * eta[i])[0]
            none, minus_event = exp_and_expm1(-hazard)
            event_slope = -sign * hazard * none / minus_event
            none_slope = -sign * hazard
            p[i] = hazard if link == LOG else (-minus_event if is_event else none)
            q[i] = 1.0 if link == LOG else (none if is_event else -minus_event)
            p_slope[i] = 1.0 if link == LOG else (event_slope if is_event else none_slope)
            q_slope[i] = 0.0 if link == LOG else (none_slope if is_event else event_slope)
    else:
        # A probability of 0 sends its block of the likelihood to `compounded_logs`.
        for i in range(len(eta)):
            p[i] = q[i] = 0.0


@helper(FAST)
def raise_to(durations: Array, p: Array, q: Array, p_slope: Array, q_slope: Array) -> None:
    """Turn what `inverse_link` wrote for each p into the same for p to the power of a duration."""
    for i in range(len(durations)):
        power, minus_q = exp_and_expm1(durations[i] * log_positive(p[i], -q[i]))
        # A value that has lost its digits becomes 0, which sends its block to the logs.
        power = power if (p[i] > TINY) & (q[i] > TINY) else 0.0
        slope = durations[i] * p_slope[i]
        p[i], q[i] = power, -minus_q
        p_slope[i], q_slope[i] = slope, slope * power / minus_q
