"""Prior distributions, named and parameterised as in PyMC.

Each is one `Family` in `FAMILIES`, which says how SciPy and the compiled density express it. PyMC
has it under the same name and arguments. To add one, write its record, and a branch in
``density_kernel.py`` if no form there fits. The tests then hold the three back ends equal.
"""

import ast
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayescr._typing import Array
from bayescr.design.formulas.expressions import parse
from bayescr.design.links import Link
from bayescr.design.priors import density_kernel as kernel
from bayescr.errors import ModelError, listing, quoted, unknown

if TYPE_CHECKING:
    from scipy.stats._distribution_infrastructure import ContinuousDistribution
    from scipy.stats.distributions import rv_frozen

INF = math.inf
REAL = "Real"
_POSITIVE = (0.0, INF)


class Form(NamedTuple):
    """One of the compiled density's forms, and the numbers that it takes."""

    code: int
    a: float
    b: float
    nu: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Family:
    """A family of prior distributions.

    Attributes
    ----------
    defaults : mapping
        Its arguments in order, with their defaults. None stands for one that must be given.
    scipy : callable
        From the module ``scipy.stats`` and the arguments, to SciPy's distribution.
    compiled : callable
        From the arguments, to the `Form` that has the same density up to a constant.
    support : pair of float
        The lowest and highest value. Arguments named ``lower`` and ``upper`` replace them.
    location, scale : str
        The arguments that shift and stretch it, if it has no bounds.
    takes_precision : bool
        Whether ``tau=`` may be given in place of ``sigma=``.
    for_users : bool
        Whether a user may name it. The others are not in PyMC, and serve only as defaults.
    written : str
        How it is shown, from its name and the list of its numbers.
    """

    defaults: Mapping[str, float | None]
    scipy: Callable[..., Any]
    compiled: Callable[..., Form]
    support: tuple[float, float] = (-INF, INF)
    location: str = "mu"
    scale: str = "sigma"
    takes_precision: bool = False
    for_users: bool = True
    written: str = "{name}({numbers})"


FAMILIES = {
    "Normal": Family(
        defaults={"mu": 0, "sigma": 1},
        scipy=lambda stats, mu, sigma: stats.norm(mu, sigma),
        compiled=lambda mu, sigma: Form(kernel.NORMAL, mu, sigma),
        takes_precision=True,
    ),
    "StudentT": Family(
        defaults={"nu": None, "mu": 0, "sigma": 1},
        scipy=lambda stats, nu, mu, sigma: stats.t(nu, mu, sigma),
        compiled=lambda nu, mu, sigma: Form(kernel.STUDENT, mu, sigma, nu),
    ),
    "Cauchy": Family(
        defaults={"alpha": None, "beta": None},
        scipy=lambda stats, alpha, beta: stats.cauchy(alpha, beta),
        compiled=lambda alpha, beta: Form(kernel.STUDENT, alpha, beta, nu=1),
        location="alpha",
        scale="beta",
    ),
    "Logistic": Family(
        defaults={"mu": 0, "s": 1},
        scipy=lambda stats, mu, s: stats.logistic(mu, s),
        compiled=lambda mu, s: Form(kernel.LOGISTIC, mu, s),
        scale="s",
    ),
    "Laplace": Family(
        defaults={"mu": None, "b": None},
        scipy=lambda stats, mu, b: stats.laplace(mu, b),
        compiled=lambda mu, b: Form(kernel.LAPLACE, mu, b),
        scale="b",
    ),
    "Gumbel": Family(
        defaults={"mu": None, "beta": None},
        scipy=lambda stats, mu, beta: stats.gumbel_r(mu, beta),
        compiled=lambda mu, beta: Form(kernel.GUMBEL, mu, beta),
        scale="beta",
    ),
    "Uniform": Family(
        defaults={"lower": 0, "upper": 1},
        scipy=lambda stats, lower, upper: stats.uniform(lower, upper - lower),
        compiled=lambda lower, upper: Form(kernel.FLAT, 0, 1),
    ),
    "Beta": Family(
        defaults={"alpha": None, "beta": None},
        scipy=lambda stats, alpha, beta: stats.beta(alpha, beta),
        compiled=lambda alpha, beta: Form(kernel.BETA, alpha, beta),
        support=(0.0, 1.0),
    ),
    "TruncatedNormal": Family(
        defaults={"mu": 0, "sigma": 1, "lower": -INF, "upper": INF},
        scipy=lambda stats, mu, sigma, lower, upper: stats.truncnorm(
            (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
        ),
        compiled=lambda mu, sigma, lower, upper: Form(kernel.NORMAL, mu, sigma),
    ),
    "HalfNormal": Family(
        defaults={"sigma": 1},
        scipy=lambda stats, sigma: stats.halfnorm(0, sigma),
        compiled=lambda sigma: Form(kernel.NORMAL, 0, sigma),
        support=_POSITIVE,
        takes_precision=True,
    ),
    "HalfStudentT": Family(
        defaults={"nu": None, "sigma": 1},
        scipy=lambda stats, nu, sigma: stats.truncate(
            stats.make_distribution(stats.t)(df=nu) * sigma, 0
        ),
        compiled=lambda nu, sigma: Form(kernel.STUDENT, 0, sigma, nu),
        support=_POSITIVE,
    ),
    "HalfCauchy": Family(
        defaults={"beta": None},
        scipy=lambda stats, beta: stats.halfcauchy(0, beta),
        compiled=lambda beta: Form(kernel.STUDENT, 0, beta, nu=1),
        support=_POSITIVE,
    ),
    "Exponential": Family(
        defaults={"lam": None},
        scipy=lambda stats, lam: stats.expon(0, 1 / lam),
        compiled=lambda lam: Form(kernel.GAMMA, 1, lam),
        support=_POSITIVE,
    ),
    "Gamma": Family(
        defaults={"alpha": None, "beta": None},
        scipy=lambda stats, alpha, beta: stats.gamma(alpha, 0, 1 / beta),
        compiled=lambda alpha, beta: Form(kernel.GAMMA, alpha, beta),
        support=_POSITIVE,
    ),
    "InverseGamma": Family(
        defaults={"alpha": None, "beta": None},
        scipy=lambda stats, alpha, beta: stats.invgamma(alpha, 0, beta),
        compiled=lambda alpha, beta: Form(kernel.INVERSE_GAMMA, alpha, beta),
        support=_POSITIVE,
    ),
    "LogNormal": Family(
        defaults={"mu": 0, "sigma": 1},
        scipy=lambda stats, mu, sigma: stats.lognorm(sigma, 0, math.exp(mu)),
        compiled=lambda mu, sigma: Form(kernel.LOG_NORMAL, mu, sigma),
        support=_POSITIVE,
        takes_precision=True,
    ),
    # A partial correlation under an LKJ prior: a symmetric beta distribution from -1 to 1.
    "Partial": Family(
        defaults={"shape": None, "lower": -1, "upper": 1},
        scipy=lambda stats, shape, lower, upper: stats.beta(shape, shape, lower, upper - lower),
        compiled=lambda shape, lower, upper: Form(kernel.BETA, shape, shape),
        for_users=False,
    ),
    # A coefficient or a sigma that `fixed` holds at one value.
    "Fixed": Family(
        defaults={"lower": None, "upper": None},
        scipy=lambda stats, lower, upper: stats.randint(0, 1, loc=lower),
        compiled=lambda lower, upper: Form(kernel.FLAT, 0, 1),
        for_users=False,
    ),
    # An sd whose precision is Gamma(alpha, beta), as is usual in BUGS.
    "PrecisionGamma": Family(
        defaults={"alpha": None, "beta": None},
        scipy=lambda stats, alpha, beta: stats.gengamma(alpha, -2, 0, math.sqrt(beta)),
        compiled=lambda alpha, beta: Form(kernel.PRECISION_GAMMA, alpha, beta),
        support=_POSITIVE,
        for_users=False,
        written="Gamma({numbers}) on the precision",
    ),
}


@dataclass(frozen=True)
class Distribution:
    """One of the `FAMILIES`, by its name, with a number for each of its arguments."""

    # Draws of a user's PyMC model carry a checksum of this class's repr, so keep its fields.
    name: str
    values: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, name: str, **values: float) -> "Distribution":
        """Make one from keyword arguments."""
        return cls(name, tuple(values.items()))

    @classmethod
    def fixed_at(cls, value: float) -> "Distribution":
        """Make the prior that allows only one value."""
        return cls.of("Fixed", lower=value, upper=value)

    @property
    def is_fixed(self) -> bool:
        """Whether it allows only one value."""
        return self.name == "Fixed"

    @property
    def family(self) -> Family:
        """The family's record."""
        return FAMILIES[self.name]

    @property
    def arguments(self) -> dict[str, float]:
        """The arguments by PyMC's names."""
        return dict(self.values)

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest value."""
        lowest, highest = self.family.support
        arguments = self.arguments
        return arguments.get("lower", lowest), arguments.get("upper", highest)

    @property
    def scale(self) -> float:
        """The value of the argument that stretches a distribution without bounds."""
        return self.arguments[self.family.scale]

    def __str__(self) -> str:
        if self.is_fixed:
            return f"fixed at {self.support[0]:g}"
        numbers = ", ".join(f"{value:.4g}" for _, value in self.values)
        return self.family.written.format(name=self.name, numbers=numbers)

    def frozen(self) -> "rv_frozen | ContinuousDistribution":
        """Return the same distribution from SciPy."""
        from scipy import stats

        return self.family.scipy(stats, **self.arguments)

    def log_density(self, x: Array) -> Array:
        """Return the log density within the support, up to a constant."""
        if self.is_fixed:
            return np.zeros(np.shape(x))
        if self.name in ("Normal", "HalfNormal"):  # The defaults avoid SciPy's slow import.
            return -(((x - self.arguments.get("mu", 0)) / self.arguments["sigma"]) ** 2) / 2
        return self.frozen().logpdf(x)

    def quantile(self, q: Array) -> Array:
        """Return the quantiles at the probabilities `q`."""
        if self.is_fixed:
            return np.full(np.shape(q), self.support[0])
        frozen = self.frozen()
        return frozen.ppf(q) if hasattr(frozen, "ppf") else frozen.icdf(q)

    def compiled(self) -> list[float]:
        """Return its row in the table that the compiled density reads."""
        return [*self.family.compiled(**self.arguments), *self.support, 0, 0]


@dataclass(frozen=True)
class RealPrior(Distribution):
    """The prior of a linear predictor whose real value, by a `link`, has the prior `of_value`."""

    of_value: Distribution
    link: Link

    @classmethod
    def through(cls, link: Link, of_value: Distribution) -> "RealPrior":
        """Make one."""
        return cls(REAL, (), of_value, link)

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest predictor."""
        with np.errstate(divide="ignore"):
            lowest, highest = np.sort(self.link.forward(np.array(self.of_value.support)))
        return float(lowest), float(highest)

    def __str__(self) -> str:
        return f"{REAL}({self.of_value})"

    def log_density(self, x: Array) -> Array:
        """Return the log density of the predictor, up to a constant."""
        inside = np.clip(self.link.inverse(x), 1e-300, self.link.top * (1 - 1e-16))
        return self.of_value.log_density(inside) + self.link.log_slope(x)

    def quantile(self, q: Array) -> Array:
        """Return the predictor's quantiles at the probabilities `q`."""
        values = self.of_value.quantile(q if self.link.sign > 0 else 1 - q)
        return self.link.forward(np.clip(values, 1e-300, self.link.top * (1 - 1e-16)))

    def compiled(self) -> list[float]:
        """Return its row in the table that the compiled density reads."""
        inner_form, *numbers = self.of_value.family.compiled(**self.of_value.arguments)
        return [kernel.REAL, *numbers, *self.support, inner_form, self.link.code]


def compiled_table(priors: list[Distribution]) -> Array:
    """Return priors as the compiled density reads them: a row of form and support for each."""
    rows = [prior.compiled() for prior in priors]
    return np.array(rows, dtype=float).reshape(-1, kernel.COLUMNS)


def distribution_from(text: str, place: str) -> Distribution:
    """Read text such as "Normal(0, sigma=2)". Any refusal names the `place`."""
    names = [name for name, family in FAMILIES.items() if family.for_users]
    node = parse(text, place)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        raise ModelError(
            f"{quoted(text)} is not a distribution with its arguments. Write one "
            f"like 'Normal(0, 1)', from: {listing(names, 40)}.",
            code="bad-prior",
            place=place,
        )
    name = node.func.id.removeprefix("pm.")
    if name not in names:
        raise ModelError(unknown("distribution", name, names), code="unknown-name", place=place)
    family = FAMILIES[name]
    given = _given_arguments(node, name, text, place)
    for key, value in given.items():
        may_be_negative = key in (family.location, "lower", "upper")
        if not math.isfinite(value) or (value <= 0 and not may_be_negative):
            raise ModelError(
                f"in {quoted(text)}, {key} must be finite and above 0.",
                code="bad-prior",
                place=place,
            )
    filled = {**family.defaults, **given}
    values = {key: float(value) for key, value in filled.items() if value is not None}
    if values.get("lower", -INF) >= values.get("upper", INF):
        raise ModelError(
            f"in {quoted(text)}, lower must be below upper.", code="bad-prior", place=place
        )
    return Distribution.of(name, **values)


def _given_arguments(call: ast.Call, name: str, text: str, place: str) -> dict[str, float]:
    """Return the numbers in a call by argument, having checked that they are those it needs."""
    family = FAMILIES[name]
    usage = f"Write {name}({', '.join(family.defaults)}) with numbers."
    nodes = dict(zip(family.defaults, call.args, strict=False))
    nodes |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    try:
        given = {key: float(ast.literal_eval(node)) for key, node in nodes.items()}
    except (ValueError, TypeError, OverflowError):
        raise ModelError(
            f"{quoted(text)} has an argument that is no number. {usage}",
            code="bad-prior",
            place=place,
        ) from None
    if family.takes_precision and "sigma" not in given and given.get("tau", 0) > 0:
        given["sigma"] = given.pop("tau") ** -0.5
    required = {key for key, default in family.defaults.items() if default is None}
    too_many = len(given) < len(call.args) + len(call.keywords)
    if too_many or not required <= given.keys() <= family.defaults.keys():
        raise ModelError(
            f"{quoted(text)} has the wrong arguments. {usage}", code="bad-prior", place=place
        )
    return given
