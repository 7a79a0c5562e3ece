"""A contact's part of log P as a short power series in its curve, which needs no log or division.

With a the curve and h its hazard, a contact adds to log P, beyond count * log(a),

    count * log(f(a) / (u a)) - exposure * h(a),

where f is u h, or exp(u h) - 1 at a detector that records presence with the effort u. The series of
that does not depend on the parameters. It serves a sampler up to the amplitude at which the terms
that it leaves out would matter.
"""

import numpy as np

from bayescr._typing import Array
from bayescr.likelihoods.spatial.computing.state_kernel import DEGREE

# The error that a series may leave in log P, at the detector itself.
_TOLERANCE = 1e-5
# The further terms by which that error is judged.
_FURTHER = 3
# Below these, each further term is under half of the one before.
_LARGEST_CHANCE, _LARGEST_HAZARD = 0.5, 2.0


def contact_series(contacts: Array, is_hazard: bool, saturates: bool) -> tuple[Array, Array]:
    """Return each contact's coefficients of a, a^2, ..., and the greatest a that they serve."""
    k = np.arange(1, DEGREE + _FURTHER + 1)
    effort = contacts["effort"][:, None] * saturates
    # The series of f / (u a), after its leading 1. Without saturation, it is the limit at u = 0.
    ratio = np.cumprod((effort if is_hazard else effort + k) / (k + 1), axis=1)
    logs = np.zeros_like(ratio)
    for n in range(len(k)):
        earlier = (k[:n] * logs[:, :n] * ratio[:, :n][:, ::-1]).sum(axis=1)
        logs[:, n] = ratio[:, n] - earlier / k[n]
    hazard = (k == 1) if is_hazard else 1 / k
    series = contacts["count"][:, None] * logs - contacts["exposure"][:, None] * hazard
    with np.errstate(divide="ignore"):
        by_term = (_TOLERANCE / 2 / np.abs(series[:, DEGREE:])) ** (1 / k[DEGREE:])
        limit = np.minimum(by_term.min(axis=1), _LARGEST_HAZARD / effort[:, 0])
    return series[:, :DEGREE].copy(), limit if is_hazard else np.minimum(limit, _LARGEST_CHANCE)
