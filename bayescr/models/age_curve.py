"""Mortality as a curve of age, with any unknown births summed out (Colchero and Clark 2012)."""

from dataclasses import dataclass, replace

import pandas as pd

from bayescr import parts
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.errors import ModelError, unknown
from bayescr.models.arguments import (
    Accept,
    AgeBins,
    AgeClasses,
    Fixed,
    GivenLinks,
    GivenPriors,
    GivenSeries,
    OptionalFormula,
)
from bayescr.models.base import Model
from bayescr.parts import Process


@dataclass(frozen=True)
class _Curve:
    """A hazard integrated over an interval, and the title and link of each of its parameters."""

    hazard: str
    parameters: dict[str, tuple[str, str]]


_CURVES = {
    "gompertz": _Curve(
        "gompertz(level, rate)",
        {"level": ("Mortality at birth", "log"), "rate": ("Rate of ageing", "identity")},
    ),
    "makeham": _Curve(
        "gompertz(level, rate) + constant * interval",
        {
            "level": ("Senescent mortality at birth", "log"),
            "rate": ("Rate of ageing", "log"),
            "constant": ("Mortality at any age", "log"),
        },
    ),
    "weibull": _Curve(
        "weibull(level, shape)",
        {"level": ("Level of mortality", "log"), "shape": ("Shape of mortality", "log")},
    ),
    "siler": _Curve(
        "gompertz(level, rate) + constant * interval + gompertz(juvenile, -decline)",
        {
            "level": ("Senescent mortality at birth", "log"),
            "rate": ("Rate of ageing", "log"),
            "constant": ("Mortality at any age", "log"),
            "juvenile": ("Juvenile mortality at birth", "log"),
            "decline": ("Decline of juvenile mortality", "log"),
        },
    ),
}


def _process(curve: _Curve, has_recoveries: bool) -> Process:
    """An animal escapes the curve's hazard, and is then caught; or it dies, and may be found."""
    survival = f"exp(-({curve.hazard}))" if "+" in curve.hazard else f"exp(-{curve.hazard})"
    titles = {name: title for name, (title, _) in curve.parameters.items()}
    process = Process(
        initial={"alive": 1},
        transition=[{"alive": {"alive": survival, "dead": "*"}}],
        observation=[{"alive": {"1": "p", "0": "*"}}],
        titles={**titles, "p": "Recapture probability"},
        links={name: link for name, (_, link) in curve.parameters.items()},
        cell_variables=False,
    )
    if not has_recoveries:
        return process
    return replace(
        process,
        transition=[
            {"alive": {"alive": survival, "died": "*"}, "found dead": {"dead": 1}},
            {"died": {"found dead": "recovery", "dead": "*"}},
        ],
        titles={**process.titles, "recovery": "Reporting probability"},
    )


class AgeCurve(Model):
    """Mortality as a curve of age, from recaptures and any dead recoveries.

    Parameters
    ----------
    data : CaptureHistories, LiveDeadHistories or pandas.DataFrame
        The histories. A column ``initial_age`` has each animal's age at its first capture, and is
        empty where that is unknown. ``initial_age_min`` and ``initial_age_max`` may bound it.
    curve : {"gompertz", "makeham", "weibull", "siler"}, default "gompertz"
        The hazard at age x. Gompertz's is ``level * exp(rate * x)``. Makeham's adds ``constant``,
        and Siler's adds ``juvenile * exp(-decline * x)`` to that. Weibull's is
        ``shape * level * (level * x) ** (shape - 1)``.
    level, rate : str, default "~1"
        Formulas for the curve's parameters. Each has a log link, but for Gompertz's `rate`, which
        may be negative and has the identity link.
    p : str, default "~1"
        A formula for capture.
    constant, juvenile, decline, shape : str, optional
        Formulas for the other curves' parameters; constant by default.
    recovery : str, optional
        With `LiveDeadHistories`, a formula for the chance that a dead animal is reported.
    link : str or dict, default "logit"
        The link of capture and recovery, as for `Model`.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.

    Notes
    -----
    An unknown age is summed out. That assumes steady births, and the same curve before the study.

    The results have ``mortality``, ``survivorship``, ``phi`` and ``life_expectancy`` by ``Age``,
    and `Fit.life_table` has them side by side.

    Examples
    --------
    >>> import pandas as pd, bayescr as cr
    >>> data = pd.DataFrame({"ch": ["1100", "1011", "0110"], "initial_age": [0, 2, None]})
    >>> cr.AgeCurve(data, "weibull").problem.design.labels
    ['level.(Intercept)', 'shape.(Intercept)', 'p.(Intercept)']
    """

    title = "age-curve"
    citations = ("colchero2012",)

    def __init__(
        self,
        data: CaptureHistories | LiveDeadHistories | pd.DataFrame,
        curve: str = "gompertz",
        level: str = "~1",
        rate: str = "~1",
        p: str = "~1",
        *,
        constant: OptionalFormula = None,
        juvenile: OptionalFormula = None,
        decline: OptionalFormula = None,
        shape: OptionalFormula = None,
        recovery: OptionalFormula = None,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        if str(curve).lower() not in _CURVES:
            raise ModelError(unknown("curve", curve, _CURVES), code="unknown-name")
        chosen = _CURVES[curve.lower()]
        self.title = f"{curve.capitalize()} mortality"
        has_recoveries = isinstance(data, LiveDeadHistories)
        if recovery is not None and not has_recoveries:
            raise ModelError(
                "recovery needs dead recoveries, but these data are only recaptures. Leave it out, "
                "or read the data with kind='live-dead'.",
                code="wrong-kind-of-data",
            )
        given = {
            "level": level,
            "rate": None if str(rate).replace(" ", "") == "~1" else rate,
            "constant": constant,
            "juvenile": juvenile,
            "decline": decline,
            "shape": shape,
        }
        extra = [name for name in given if given[name] and name not in chosen.parameters]
        if extra:
            raise ModelError(
                f"A {curve.capitalize()} curve has no {extra[0]}. Its parameters are "
                f"{', '.join(chosen.parameters)}. Give your formula to one of those.",
                code="bad-argument",
            )
        formulas = {name: given[name] or "~1" for name in chosen.parameters} | {"p": p}
        if has_recoveries:
            formulas["recovery"] = recovery or "~1"
        super().__init__(
            data,
            _process(chosen, has_recoveries),
            formulas,
            observation=parts.CapturesAndRecoveries() if has_recoveries else parts.Captures(),
            unknowns=[parts.MissingTraits("Age")],
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
