"""Links between a probability p and its linear predictor eta.

    logit    eta = log(p / (1 - p))
    probit   eta = the standard normal quantile of p
    cloglog  eta = log(-log(1 - p))
    hazard   eta = log(-log(p)), the log of the hazard that a chance of lasting p implies
    loglog   eta = -log(-log(p))
    log      eta = log(p), for weights and rates
    identity eta = p, for a rate of ageing, which may be negative

Each is one `Link` here, with its formulas for NumPy and for PyTensor, and the priors that suit it.
Its formulas for Numba are the branch for its `code` in ``link_kernel.py``. To add a link, write
those two and list it in `LINKS`. The tests then hold the three back ends equal.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayescr._typing import Array
from bayescr.design import link_kernel
from bayescr.errors import ModelError, unknown

type Numbers = Array | float
type Function = Callable[[Numbers], Array]


class SymbolicLink(NamedTuple):
    """A link's functions of the same names, on PyTensor's tensors."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    to_log: Callable[[Any], Any]
    from_log: Callable[[Any], Any]


@dataclass(frozen=True, kw_only=True)
class Link:
    """A link function, with the priors on its scale that suit a probability.

    Attributes
    ----------
    name : str
        The name that a user gives.
    code : int
        Its number in the compiled kernels.
    forward, inverse : callable
        From p to eta, and back.
    to_log, from_log : callable
        From eta to log(p), and back. They stay accurate where p is nearly 0 or 1.
    log_slope : callable
        From eta to log |dp / d eta|.
    sign : float
        1 if p rises with eta, and -1 if it falls.
    symbolic : callable
        Returns the `SymbolicLink`. It imports PyTensor, which is slow.
    complement_logs : pair of callable, or None
        From eta to log(1 - p), and back. None says that the link is symmetric: the complement
        has the predictor -eta.
    mean, sd : float
        A normal prior on eta with these is about uniform on p.
    uniform : str or None
        The distribution that, times `uniform_sign`, is exactly uniform on p.
    top : float
        The largest real value: 1 for a probability, and infinity for a rate.
    complement : bool
        Whether it is 1 - p that compounds over time, as for mortality. `to_log` and `from_log`
        then describe that complement.
    signed : bool
        Whether the real value may be negative. The kernels then hold its exponential.
    unit : float
        For a rate: the size that is usual in the study's unit of time.
    """

    name: str
    code: int
    forward: Function
    inverse: Function
    to_log: Function
    from_log: Function
    log_slope: Function
    sign: float = 1.0
    symbolic: Callable[[], SymbolicLink]
    complement_logs: tuple[Function, Function] | None = None
    mean: float
    sd: float
    uniform: str | None
    uniform_sign: float = 1.0
    top: float = 1.0
    complement: bool = False
    signed: bool = False
    unit: float = 1.0

    @property
    def bottom(self) -> float:
        """The least real value."""
        return -np.inf if self.signed else 0.0

    @property
    def is_symmetric(self) -> bool:
        """Whether the complement of a probability has the opposite linear predictor."""
        return self.complement_logs is None

    @property
    def is_proportional(self) -> bool:
        """Whether another unit of time only shifts the predictor, as it does a log hazard."""
        if self.complement:
            return self.code == link_kernel.CLOGLOG
        return self.code in (link_kernel.HAZARD, link_kernel.LOGLOG)

    def compounded(self, probability: Array, length: Numbers) -> Array:
        """Return the probability over a length of time, from that over one unit."""
        if self.complement:
            return 1 - (1 - probability) ** length
        return probability**length

    def power(self, eta: Numbers, exponent: float) -> tuple[Array, Array]:
        """Return the predictor of p to a power, and its slope in eta, the predictor of p."""
        log = self.to_log(eta)
        raised = self.from_log(exponent * log)
        log_ratio = self.log_slope(eta) - log - self.log_slope(raised) + exponent * log
        return raised, exponent * np.exp(log_ratio)


def _log_complement(log: Numbers) -> Array:
    """Return log(1 - p) from log(p), accurately at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(log > -0.7, np.log(-np.expm1(log)), np.log1p(-np.exp(log)))


def _symbolic_logit() -> SymbolicLink:
    import pytensor.tensor as pt

    return SymbolicLink(
        forward=lambda p: pt.log(p) - pt.log1p(-p),
        inverse=pt.sigmoid,
        to_log=lambda eta: -pt.softplus(-eta),
        from_log=lambda log: log - pt.log1mexp(log),
    )


LOGIT = Link(
    name="logit",
    code=link_kernel.LOGIT,
    forward=special.logit,
    # NumPy's exp takes a third of the time of SciPy's expit.
    inverse=lambda eta: 1 / (1 + np.exp(-np.maximum(eta, -700))),
    to_log=special.log_expit,
    from_log=lambda log: log - _log_complement(log),
    log_slope=lambda eta: special.log_expit(eta) + special.log_expit(-eta),
    symbolic=_symbolic_logit,
    mean=0.0,
    sd=1.7,
    uniform="Logistic(0, 1)",
)


def _symbolic_probit() -> SymbolicLink:
    import pymc as pm
    import pytensor.tensor as pt

    return SymbolicLink(
        forward=pm.math.probit,
        inverse=pm.math.invprobit,
        to_log=lambda eta: pm.logcdf(pm.Normal.dist(), eta),
        from_log=pt.ndtri_exp,
    )


PROBIT = Link(
    name="probit",
    code=link_kernel.PROBIT,
    forward=special.ndtri,
    inverse=special.ndtr,
    to_log=special.log_ndtr,
    from_log=special.ndtri_exp,
    log_slope=lambda eta: -0.5 * (eta * eta + np.log(2 * np.pi)),
    symbolic=_symbolic_probit,
    mean=0.0,
    sd=1.0,
    uniform="Normal(0, 1)",
)


def _cloglog_to_log(eta: Numbers) -> Array:
    hazard = np.exp(np.clip(eta, -40, 700))
    return np.where(eta < -40, eta, _log_complement(-hazard))


def _cloglog_from_log(log: Numbers) -> Array:
    return np.where(log < -40, log, np.log(-_log_complement(np.maximum(log, -40))))


def _symbolic_cloglog() -> SymbolicLink:
    import pytensor.tensor as pt

    return SymbolicLink(
        forward=lambda p: pt.log(-pt.log1p(-p)),
        inverse=lambda eta: -pt.expm1(-pt.exp(eta)),
        to_log=lambda eta: pt.log1mexp(-pt.exp(eta)),
        from_log=lambda log: pt.log(-pt.log1mexp(log)),
    )


CLOGLOG = Link(
    name="cloglog",
    code=link_kernel.CLOGLOG,
    forward=lambda p: np.log(-np.log1p(-p)),
    inverse=lambda eta: -np.expm1(-np.exp(np.minimum(eta, 700))),
    to_log=_cloglog_to_log,
    from_log=_cloglog_from_log,
    log_slope=lambda eta: eta - np.exp(np.minimum(eta, 700)),
    symbolic=_symbolic_cloglog,
    complement_logs=(lambda eta: -np.exp(eta), lambda log: np.log(np.negative(log))),
    mean=-0.5,
    sd=1.2,
    uniform="Gumbel(0, 1)",
    uniform_sign=-1.0,
)


def _symbolic_hazard() -> SymbolicLink:
    import pytensor.tensor as pt

    return SymbolicLink(
        forward=lambda p: pt.log(-pt.log(p)),
        inverse=lambda eta: pt.exp(-pt.exp(eta)),
        to_log=lambda eta: -pt.exp(eta),
        from_log=lambda log: pt.log(-log),
    )


HAZARD = Link(
    name="hazard",
    code=link_kernel.HAZARD,
    forward=lambda p: np.log(-np.log(p)),
    inverse=lambda eta: np.exp(-np.exp(np.minimum(eta, 700))),
    to_log=lambda eta: -np.exp(np.minimum(eta, 700)),
    from_log=lambda log: np.log(np.negative(log)),
    log_slope=CLOGLOG.log_slope,
    sign=-1.0,
    symbolic=_symbolic_hazard,
    complement_logs=(_cloglog_to_log, _cloglog_from_log),
    mean=CLOGLOG.mean,
    sd=CLOGLOG.sd,
    uniform="Gumbel(0, 1)",
    uniform_sign=-1.0,
)


def _symbolic_loglog() -> SymbolicLink:
    hazard = _symbolic_hazard()
    return SymbolicLink(
        forward=lambda p: -hazard.forward(p),
        inverse=lambda eta: hazard.inverse(-eta),
        to_log=lambda eta: hazard.to_log(-eta),
        from_log=lambda log: -hazard.from_log(log),
    )


LOGLOG = Link(
    name="loglog",
    code=link_kernel.LOGLOG,
    forward=lambda p: -HAZARD.forward(p),
    inverse=lambda eta: HAZARD.inverse(-eta),
    to_log=lambda eta: HAZARD.to_log(-eta),
    from_log=lambda log: -HAZARD.from_log(log),
    log_slope=lambda eta: HAZARD.log_slope(-eta),
    symbolic=_symbolic_loglog,
    complement_logs=(lambda eta: _cloglog_to_log(-eta), lambda log: -_cloglog_from_log(log)),
    mean=-HAZARD.mean,
    sd=HAZARD.sd,
    uniform="Gumbel(0, 1)",
)


def _symbolic_log() -> SymbolicLink:
    import pytensor.tensor as pt

    return SymbolicLink(forward=pt.log, inverse=pt.exp, to_log=pt.as_tensor, from_log=pt.as_tensor)


# For unnormalised weights, which a model turns into a multinomial logit.
LOG = Link(
    name="log",
    code=link_kernel.LOG,
    forward=np.log,
    inverse=np.exp,
    to_log=np.positive,
    from_log=np.positive,
    log_slope=np.positive,
    symbolic=_symbolic_log,
    mean=0.0,
    sd=1.7,
    uniform=None,
)
# For rates, such as growth, which may exceed 1.
POSITIVE = replace(LOG, top=np.inf)


def _symbolic_identity() -> SymbolicLink:
    import pytensor.tensor as pt

    same = pt.as_tensor
    return SymbolicLink(forward=same, inverse=same, to_log=same, from_log=same)


IDENTITY = replace(
    POSITIVE,
    name="identity",
    forward=np.positive,
    inverse=np.positive,
    symbolic=_symbolic_identity,
    signed=True,
)
# The links that a process may choose for a rate.
RATE_LINKS = {link.name: link for link in (POSITIVE, IDENTITY)}

# The links that a user may choose for a probability.
LINKS = {link.name: link for link in (LOGIT, PROBIT, CLOGLOG, HAZARD, LOGLOG)}
# The link under which 1 - p has the opposite predictor. A symmetric one is its own.
_MIRRORS = {CLOGLOG.name: LOGLOG, LOGLOG.name: CLOGLOG}

# One name for every probability, or a name for each of some parameters.
type GivenLinks = str | Mapping[str, str]


def mirror_of(link: Link) -> Link:
    """Return the link under which the complement of a probability has the opposite predictor."""
    return LINKS[link.name] if link.is_symmetric else _MIRRORS[link.name]


def of_leaving(link: Link) -> Link:
    """Return a link for the chance of dying or leaving, whose complement compounds over time."""
    if link.complement_logs is not None:
        to_log, from_log = link.complement_logs
        return replace(link, complement=True, to_log=to_log, from_log=from_log)
    return replace(
        link,
        complement=True,
        to_log=lambda eta: link.to_log(-eta),
        from_log=lambda log: -link.from_log(log),
    )


def link_named(name: str) -> Link:
    """Look up a link for a probability."""
    if not isinstance(name, str) or name not in LINKS:
        raise ModelError(unknown("link", name, LINKS), code="unknown-name")
    return LINKS[name]
