"""The analysis of deviance (Skalski et al. 1993).

With D the deviance and k the parameters of a constant, a covariate's and a full model of time,

    F = ((D_constant - D_covariate) / (k_covariate - k_constant))
        / ((D_covariate - D_full) / (k_full - k_covariate)).
"""

import numpy as np
import pandas as pd
from scipy import special

from bayescr.errors import ModelError
from bayescr.results.estimates.core import Core
from bayescr.results.mle import MLEFit
from bayescr.results.questions.scope import Scope
from bayescr.selection.comparison import compare


def _nested(cores: list[Core], name: str) -> bool:
    """Say whether each formula can give whatever the one before it can."""
    rows = Scope(cores, name).all_rows()
    matrices = []
    offsets = []
    for core in cores:
        design = core.problem.design
        matrix = design.rows(name, rows).matrix
        held = design.held_or_nan(design.parameter(name).labels)
        matrices.append(matrix[:, np.isnan(held)])
        offsets.append(matrix @ np.nan_to_num(held))
    # What fixed coefficients add must be matched as well.
    smaller = [
        np.column_stack([matrices[i], offsets[i] - offsets[i + 1]]) for i in range(len(cores) - 1)
    ]
    return all(
        np.allclose(
            big @ np.linalg.lstsq(big, small)[0], small, atol=1e-6 * np.abs(small).max(initial=0)
        )
        for small, big in zip(smaller, matrices[1:], strict=True)
    )


def _has_random_term_in_time(fit: MLEFit) -> bool:
    terms = fit.core.problem.design.terms.values()
    return any("time" in placed.term.spec.variables for placed in terms)


def _changed_formulas(cores: list[Core]) -> list[str]:
    """Return the parameters whose formula is not the same in all the fits."""
    parameters = [core.problem.design.parameters for core in cores]
    formulas = [[p.spec.formula.text for p in own.values()] for own in parameters]
    by_parameter = zip(parameters[0], *formulas, strict=False)
    return [name for name, *texts in by_parameter if len(set(texts)) > 1]


def anodev(constant: MLEFit, covariate: MLEFit, full: MLEFit) -> pd.Series:
    """Test a covariate of the years against the variation that it leaves, and give its share.

    Unlike a likelihood-ratio test, this allows for the years differing in other ways too.

    Parameters
    ----------
    constant, covariate, full : MLEFit
        Fits that differ only in one parameter's formula: ``~ 1``, ``~ Flood`` and ``~ time``.

    Returns
    -------
    pandas.Series
        ``explained``, the covariate's share of the deviance between the first fit and the last;
        ``F``, with ``df1`` and ``df2``; and the ``p_value``.
    """
    fits = {"constant": constant, "covariate": covariate, "full": full}
    for name, fit in fits.items():
        if not isinstance(fit, MLEFit) or _has_random_term_in_time(fit):
            raise ModelError(
                f"{name} must come from mle(), with no random term in time. For a posterior or "
                "such a term, use the fit's explained().",
                code="fits-not-nested",
                place="anodev",
            )
    compare(fits, c_hat=1)  # Refuses fits whose likelihoods cannot be set side by side.
    explained = constant.neg2lnl - covariate.neg2lnl
    residual = covariate.neg2lnl - full.neg2lnl
    df1 = covariate.npar - constant.npar
    df2 = full.npar - covariate.npar
    cores: list[Core] = [fit.core for fit in fits.values()]
    changed = _changed_formulas(cores)
    is_out_of_order = min(df1, df2) < 1 or min(explained, residual) < -1e-4
    if is_out_of_order or len(changed) != 1 or not _nested(cores, changed[0]):
        raise ModelError(
            "anodev needs three nested fits that differ in one formula, from the smallest up, as "
            f"in '~ 1', '~ Flood' and '~ time'. These have {constant.npar}, {covariate.npar} and "
            f"{full.npar} parameters, and differ in {len(changed)} formulas.",
            code="fits-not-nested",
        )
    explained = max(explained, 0)
    residual = max(residual, 1e-12)
    ratio = explained / df1 / (residual / df2)
    found = {"explained": explained / (explained + residual), "F": ratio, "df1": df1, "df2": df2}
    return pd.Series(found | {"p_value": special.fdtrc(df1, df2, ratio)})
