"""What is doubtful about a trait's measurements, before any fit."""

import numpy as np
import pandas as pd
from scipy import special

from bayescr.errors import listing
from bayescr.findings.record import Finding
from bayescr.likelihoods.traits.design import TraitDesign, parameter_names
from bayescr.likelihoods.traits.measurements import FEWEST_PAIRS

# A covariate goes with the trait if it explains this share of it, with a p-value below the second.
_EXPLAINED, _CERTAIN = 0.05, 0.001
# The measurements are far from normal if their skewness is above this, by three standard errors.
_SKEWED = 1.0


def doubts_about_trait(design: TraitDesign) -> list[Finding]:
    """Question measurements that are few or skewed, or that differ between groups."""
    trait = design.trait
    doubts = []
    n_pairs = int(trait.pairs["count"].sum())
    is_recaptured = (trait.study.histories.last > trait.study.histories.first).any()
    if is_recaptured and n_pairs < FEWEST_PAIRS:
        doubt = Finding(
            f"{trait.name} was measured again only {n_pairs} times, which says little of how it "
            "changes. Its effects then rest on the priors. Use its value at marking.",
            code="trait-seldom-measured",
        )
        doubts.append(doubt)
    mean, sd = trait.moments
    standardised = (trait.values[trait.is_measured] - mean) / sd
    skewness = np.mean(standardised**3)
    if abs(skewness) - 3 * np.sqrt(6 / len(standardised)) > _SKEWED:
        doubt = Finding(
            f"{trait.name} is taken to be normal, but its measurements have a skewness of "
            f"{skewness:.1f}. Transform its columns, as by their logs. If many are 0, make "
            "classes of it, and use Multistate.",
            code="trait-not-normal",
        )
        doubts.append(doubt)
    related = _related_columns(design)
    if related:
        doubt = Finding(
            f"{trait.name} differs by {listing(related)}, but is given one mean for all, which "
            f"biases the effects of both. Write mi({trait.name}, "
            f"given={' + '.join([*trait.given, *related])}).",
            code="trait-differs-by-group",
        )
        doubts.append(doubt)
    return doubts


def _related_columns(design: TraitDesign) -> list[str]:
    """List the formulas' columns that explain the first measurements, and are not in the mean."""
    trait = design.trait
    subjects = trait.study.subjects
    parameters = design.pooled.design.parameters
    of_mean = parameters[parameter_names(trait)[0]].spec.names
    used = (name for each in parameters.values() for name in each.spec.formula.fixed_variables)
    columns = [name for name in dict.fromkeys(used) if name in subjects.covariates]
    first = trait.values[np.arange(len(trait.values)), trait.is_measured.argmax(axis=1)]
    is_known = ~np.isnan(first)

    def residual(names: list[str]) -> tuple[float, int]:
        """Return a regression's sum of squared residuals, and its degrees of freedom."""
        frame = pd.DataFrame({name: subjects.columns[name] for name in names}, range(len(first)))
        matrix = pd.get_dummies(frame.assign(**{" ": 1})[is_known]).fillna(0).to_numpy(float)
        slopes, _, rank, _ = np.linalg.lstsq(matrix, first[is_known])
        return float(((first[is_known] - matrix @ slopes) ** 2).sum()), len(matrix) - int(rank)

    given = [name for name in of_mean if name in subjects.covariates]
    before, df_before = residual(given)
    related = []
    for name in columns:
        after, df_after = residual([*given, name])
        if 0 < df_after < df_before and after < (1 - _EXPLAINED) * before:
            p_value = special.betainc(df_after / 2, (df_before - df_after) / 2, after / before)
            related += [name] if p_value < _CERTAIN else []
    return related
