"""The three rates of Pradel's model, of which one has a formula and the other two follow.

Per unit of time, with survival phi,

    growth = phi + recruitment = phi / seniority.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bayescr._display import label
from bayescr._typing import Array, Positions
from bayescr.batches import batches
from bayescr.data.pooling import distinct
from bayescr.design.parameter import NewData, with_coarsest_times
from bayescr.errors import listing
from bayescr.findings.record import Finding
from bayescr.likelihoods.derived.reals import reals
from bayescr.likelihoods.entry.strata import Strata
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.parameters import Derived
from bayescr.protocol.quantities import DECLINE, Quantities

RECRUITMENT = "recruitment"
GROWTH = "growth"
SENIORITY = "seniority"
TITLES = {RECRUITMENT: "Recruitment", GROWTH: "Population growth", SENIORITY: "Seniority"}


def rates(markov: MarkovModel, own: str) -> dict[str, Derived]:
    """Describe all three rates of a model whose formula is for one of them."""
    pooled = markov.pooled
    (survival,) = pooled.process.survival_parameters
    found = {
        name: Derived(
            title,
            sources=(own,) if name == own else (own, survival),
            reals=partial(_rate, pooled, own, name),
            multiplies=name != RECRUITMENT,
        )
        for name, title in TITLES.items()
    }
    if not pooled.study.released.all():
        groups = tuple(pooled.study.loss_columns)
        left = Derived(
            "Share left",
            sources=tuple(pooled.process.acting("occasion")),
            reals=partial(_left_after_removals, pooled),
            by=groups,
        )
        if pooled.study.subjects.has_sessions:
            left = replace(left, sources=(survival,), reals=partial(_left_after_sessions, markov))
        found[GROWTH] = replace(found[GROWTH], removals=left)
    return found


def below_survival(recruitment: Derived, values: Array) -> list[Finding]:
    """Question negative recruitment, at the maximum or in a tenth of the draws."""
    recruits = recruitment.reals(None, 0)
    share = (recruits(values) < -1e-6).mean(axis=0)
    rows = recruits.frame[share > 0.1]
    if not len(rows):
        return []
    when = f" at time {listing(rows['time'].unique())}" if "time" in rows else ""
    often = f" in up to {share.max():.0%} of the draws" if len(values) > 1 else ""
    doubt = Finding(
        f"Growth falls below survival{when}{often}, which means negative recruitment. Give the "
        "formula to recruitment or seniority instead, which rule that out.",
        code="negative-recruitment",
    )
    return [doubt]


def _left_after_removals(pooled: PooledStudy, newdata: NewData, seed: int | None) -> Quantities:
    """Describe the share of a population that is not removed on an occasion, 1 - p (1 - mu)."""
    study = pooled.study
    capture = reals(pooled, pooled.process.acting("occasion")[0], newdata, seed)
    group = _loss_groups(study, capture.frame)
    occasion = np.searchsorted(study.subjects.times, capture.frame["time"])
    removed = 1 - study.shares_released[group, occasion]

    def linked(values: Array, at: Positions) -> Array:
        return 1 - capture(values, at) * removed[at]

    return Quantities(
        capture.frame, linked, inverse=lambda x, _: x, fixed=np.full(len(group), np.nan)
    )


def _left_after_sessions(markov: MarkovModel, newdata: NewData, seed: int | None) -> Quantities:
    """Describe the same for closed sessions, where the share caught is their number over N."""
    study = markov.study
    assert study.loss_group is not None
    frame = pd.DataFrame(newdata)
    strata = Strata(markov, study.loss_group, pd.DataFrame(index=np.unique(study.loss_group)))
    group = _loss_groups(study, frame)
    session = np.searchsorted(np.asarray(strata.times), frame["time"])
    removed = 1 - study.shares_released[group, strata.openings[session]]

    def linked(values: Array, at: Positions) -> Array:
        shares = []
        for batch in batches(values, strata.cost):
            caught = strata.caught(batch)
            present = strata.summed(caught * (1 + strata.odds(batch)))
            shares.append(strata.summed(caught) / np.maximum(present, 1))
        return 1 - np.concatenate(shares)[:, group[at], 0, session[at]] * removed[at]

    return Quantities(frame, linked, inverse=lambda x, _: x, fixed=np.full(len(frame), np.nan))


def _loss_groups(study: Study, rows: pd.DataFrame) -> Array:
    """Give each row the loss group of the first record with the same levels."""
    assert study.loss_group is not None
    columns = list(study.loss_columns)
    both = pd.concat([study.subjects.covariates[columns], rows[columns]])
    levels, first_with_levels = distinct((both[name].map(label) for name in columns), len(both))
    return study.loss_group[first_with_levels[levels[len(study.origin) :]]]


def _converted(rate: Array, phi: Array, own: str, wanted: str) -> Array:
    """Turn the rate that has the formula, `own`, into another."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if own == RECRUITMENT:
            growth = phi + rate
        elif own == SENIORITY:
            growth = phi / rate
        else:
            growth = rate
        if wanted == RECRUITMENT:
            return growth - phi
        return phi / growth if wanted == SENIORITY else growth


def _log(x: Array) -> Array:
    return np.log(np.maximum(x, 1e-300))


def _logit(x: Array) -> Array:
    return special.logit(np.clip(x, 1e-300, 1 - 1e-16))


def _scale(own: str, wanted: str) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """Return the link on which a derived rate's interval is made, and its inverse."""
    # Only a formula for growth lets recruitment be negative, and seniority exceed 1.
    if own == GROWTH and wanted == RECRUITMENT:
        return np.positive, np.positive
    if own != GROWTH and wanted == SENIORITY:
        return _logit, special.expit
    return _log, np.exp


def _rate(
    pooled: PooledStudy, own: str, wanted: str, newdata: NewData, seed: int | None
) -> Quantities:
    """Describe one of the three rates, in a model whose formula is for `own`."""
    chance = DECLINE if wanted == GROWTH else None
    basis = []
    if wanted == GROWTH and not pooled.study.released.all():
        basis = ["without the animals removed on capture"]
    if wanted == own:
        return replace(reals(pooled, own, newdata, seed), chance=chance, basis=basis)
    (survival_name,) = pooled.process.survival_parameters
    if newdata is None:
        both = [pooled.design.parameters[name] for name in (own, survival_name)]
        variables = list(dict.fromkeys(name for parameter in both for name in parameter.spec.names))
        combinations = pooled.combinations(with_coarsest_times(both).name, variables)
        newdata = combinations.dropna().reset_index(drop=True)
    rate = reals(pooled, own, newdata, seed)
    survival = reals(pooled, survival_name, newdata, seed)
    link, inverse = _scale(own, wanted)

    def linked(values: Array, at: Positions) -> Array:
        return link(_converted(rate(values, at), survival(values, at), own, wanted))

    return Quantities(
        frame=rate.frame.join(survival.frame.drop(columns=rate.frame.columns, errors="ignore")),
        linked=linked,
        inverse=lambda x, _: inverse(x),
        fixed=_converted(rate.fixed, survival.fixed, own, wanted),
        rates=inverse is not special.expit,
        chance=chance,
        basis=basis,
    )
