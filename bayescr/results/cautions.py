"""What a reader should know about a fit before reporting its estimates."""

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr.data.base import row_names
from bayescr.errors import (
    ConvergenceWarning,
    DataWarning,
    IdentifiabilityWarning,
    ModelError,
    listing,
)
from bayescr.likelihoods.reals import Quantities
from bayescr.results.abundance import prior_pull
from bayescr.results.core import Core
from bayescr.results.optimum import Optimum
from bayescr.results.posterior import Posterior

# A posterior this wide, as a share of its prior's width, has learnt little.
_UNINFORMED, _SAMPLE = 0.8, 200
# Squaring the priors would move a value by this many of its posterior sds.
_PULLED = 0.8
_HEADINGS: dict[type[Warning], str] = {
    ConvergenceWarning: "Fitting",
    IdentifiabilityWarning: "What the data cannot tell",
}


def _naming(name: str, frame: pd.DataFrame, rows: np.ndarray) -> str:
    """Name some of a parameter's values in a few words."""
    if rows.all():
        return name
    if "time" in frame and frame.loc[rows, "time"].nunique() <= 5:
        return f"{name} at time {listing(map(label, sorted(set(frame.loc[rows, 'time']))))}"
    return (
        f"{name} ({'; '.join(row_names(frame[rows]))})"
        if rows.sum() < 3
        else f"{rows.sum()} values of {name}"
    )


def _priors(core: Posterior) -> list[str]:
    """Name the real values and sds that the data hardly inform, or that the priors pull on."""
    from bayescr.inference.prior_draws import draw_prior

    problem, values = core.problem, core.typical_values(2000)
    prior = draw_prior(
        problem, 1000 if problem.design.size < 2000 else 100, np.random.default_rng(0)
    )
    labels = core.coefficients.frame.index
    reported: dict[str, Quantities] = {name: problem.reals(name) for name in problem.titles}
    for i in np.flatnonzero(labels.str.endswith(".sigma")):
        reported[labels[i]] = core.coefficients.take(np.array([i]))
    weak, pulled = [], []
    for name, reals in reported.items():
        free = np.flatnonzero(np.isnan(reals.fixed))
        if (
            not len(free)
            or not (
                sound := ~core.confounded(reals := reals.take(free[:: -(-len(free) // _SAMPLE)]))
            ).any()
        ):
            continue
        ours, theirs = reals(values), reals(prior)
        # A rank among the prior's draws is uniform before the data, on any scale.
        ranks = np.array(
            [np.searchsorted(np.sort(b), a) for a, b in zip(ours.T, theirs.T, strict=True)]
        )
        vague = sound & (ranks.std(axis=1) / len(prior) * np.sqrt(12) > _UNINFORMED)
        led = sound & ~vague & (prior_pull(problem, values, ours) > _PULLED)
        weak += [_naming(name, reals.frame, vague)] if vague.any() else []
        pulled += [_naming(name, reals.frame, led)] if led.any() else []
    texts = (
        (weak, "The data say little about {}: the posterior is nearly as wide as the prior."),
        (pulled, "The priors move {} noticeably. Fit again with others, and report both."),
    )
    return [text.format("; ".join(names)) for names, text in texts if names]


def cautions(core: Core) -> dict[str, list[str]]:
    """Return a fit's warnings and lesser cautions, under headings."""
    found: dict[str, list[str]] = {}
    for kind, text in core.alerts:
        if text.startswith("The data cannot separate") and (names := core.inestimable()):
            text = (
                f"The data cannot separate {'; '.join(names)}. The tables leave these out. "
                "Simplify "
                "a formula, or fix one of the values."
            )
        if kind is not DataWarning:
            found.setdefault(_HEADINGS.get(kind, "The model"), []).append(text)
    if isinstance(core, Posterior):
        found["Priors"] = _priors(core)
        try:
            p_value = core.usual_check.p_value
        except ModelError:
            p_value = 1
        text = (
            f"The model fits poorly (predictive p = {p_value:.3f}), so its intervals may be too "
            "narrow."
        )
        found["Fit"] = [text] * (p_value < 0.05)
    elif isinstance(core, Optimum) and core.on_boundary:
        found["Boundaries"] = ["Some estimates lie on a boundary. Report their profile intervals."]
    return {heading: texts for heading, texts in found.items() if texts}
