"""Give each record that lacks a covariate a copy for every value that it may have.

The likelihood then sums over the copies. Several incomplete covariates have a chain of regressions
on the complete predictors z:

    P(x_1, x_2, ... | z) = P(x_1 | z) * P(x_2 | x_1, z) * ...
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.data.base import column_names
from bayescr.data.cells import as_list
from bayescr.design import rules
from bayescr.design.covariates.missing import CovariateModel, Imputed
from bayescr.design.covariates.regressions import Covariate, regression
from bayescr.design.covariates.subjects import Subjects
from bayescr.design.covariates.variables import AGES, SINCE_MARKING
from bayescr.design.formulas.formula import Formula
from bayescr.design.formulas.terms import without_mi
from bayescr.design.rules import BuildOptions
from bayescr.errors import ModelError, unknown
from bayescr.findings.record import Finding
from bayescr.likelihoods.records.study import MissingValues, Study
from bayescr.likelihoods.records.unknown_ages import with_unknown_ages

_MOST_COPIES = 2_000
# With fewer animals that have both, one incomplete covariate does not predict another.
_FEWEST_JOINTLY = 10


def completed(
    study: Study,
    formulas: Mapping[str, str],
    options: BuildOptions,
    by: Sequence[str] = (),
    lacking: Sequence[str] = (),
    given_first_event: bool = False,
) -> Study:
    """Copy the records that lack what the formulas write in ``mi()``, or a column in `lacking`.

    `by` names columns that make groups. If the likelihood is conditional on each animal's first
    event, that shows its first state.
    """
    parsed = []
    if lacking or any("mi" in str(text) for text in formulas.values()):
        parsed = [Formula(text, name, rules=options.rules) for name, text in formulas.items()]
    in_mi = [name for formula in parsed for name in formula.imputed]
    declared = list(dict.fromkeys([*in_mi, *lacking]))
    ages = [name for name in declared if name in AGES and name not in study.subjects.covariates]
    columns = [name for name in declared if name not in ages]
    study = _with_covariates(study, formulas, parsed, columns, options, by, given_first_event)
    return with_unknown_ages(study) if ages else study


def _with_covariates(
    study: Study,
    formulas: Mapping[str, str],
    parsed: Sequence[Formula],
    columns: Sequence[str],
    options: BuildOptions,
    by: Sequence[str],
    given_first_event: bool,
) -> Study:
    """Copy the records that lack any of some columns."""
    subjects = study.subjects
    names = []
    for name in columns:
        _check(subjects, name, parsed)
        if subjects.covariates[name].hasnans:
            names.append(name)
            continue
        doubt = Finding(
            f"mi({name}) does nothing, because no {name} is missing. If a code such as 'U' or "
            "-99 means unknown, leave those cells empty.",
            code="nothing-missing",
        )
        study = replace(study, doubts=[*study.doubts, doubt])
    if not names:
        return study
    factors = [*by, *(name for formula in parsed for name in formula.factors(subjects.covariates))]
    predictors = pd.DataFrame(index=range(len(subjects.count)))
    has_predictors = options.rules > rules.SECOND
    if has_predictors:
        given = [name for formula in parsed for name in formula.given]
        used = {*by, *given, *(name for formula in parsed for name in formula.variables)}
        _check_given(study, given)
        # One order, whatever the formulas, so that models share their distribution.
        names = [n for n, x in subjects.covariates.items() if n in {*names, *given} and x.hasnans]
        predictors = _predictors(study, used, factors, given_first_event)
    text = " ".join(formulas.values())
    covariates = [_covariate(subjects, name, text, name in factors) for name in names]
    covariates = [replace(x, finer_grid=options.finer_missing_grid) for x in covariates]
    if has_predictors:  # Factors come first, and help to predict the measurements.
        covariates.sort(key=lambda covariate: covariate.measured)
    return _copied(study, covariates, predictors)


@dataclass(frozen=True)
class _Copies:
    """The copies so far: each one's original record, and its covariates with the gaps filled.

    `value` and `row` are as in `MissingValues`.
    """

    record: Array
    filled: pd.DataFrame
    value: Array
    row: Array


def _copied(study: Study, covariates: Sequence[Covariate], predictors: pd.DataFrame) -> Study:
    """Copy the records for one covariate after another. Each then helps to predict the next."""
    subjects = study.subjects
    no_columns = np.zeros((len(subjects.count), 0), int)
    copies = _Copies(
        record=np.arange(len(subjects.count)),
        filled=subjects.covariates.reset_index(drop=True),
        value=no_columns,
        row=no_columns,
    )
    regressions = []
    doubts = list(study.doubts)
    for i, covariate in enumerate(covariates):
        column = pd.Series(subjects.columns[covariate.name][copies.record])
        earlier = covariates[:i] if subjects.rules > rules.SECOND else []
        earlier_known = (copies.value[:, : len(earlier)] < 0).all(axis=1)
        if (earlier_known & column.notna()).sum() < _FEWEST_JOINTLY:
            earlier = []
            earlier_known = np.ones(len(column), bool)
        known = predictors.iloc[copies.record].reset_index(drop=True)
        for other in earlier:
            kind = float if other.measured else "category"
            known[other.name] = copies.filled[other.name].astype(kind)
        count = _counts_in_leads(subjects, copies.record)
        fitted = regression(covariate, column, known, count, earlier_known)
        missing = column.isna().to_numpy()
        n_values = np.where(missing, fitted.imputed.width, 1)
        _check_size(np.bincount(copies.record, n_values), len(subjects.times))
        copies = _with_each_value(
            copies, covariate, fitted.imputed, missing, fitted.row, fitted.value
        )
        regressions.append(fitted.imputed)
        doubts += fitted.findings
    return replace(_study_of_copies(study, copies, regressions), doubts=doubts)


def _counts_in_leads(subjects: Subjects, record: Array) -> Array:
    """Give each record's animals to its first copy, which is called its lead."""
    is_lead = np.diff(record, prepend=-1) > 0
    return np.where(is_lead, subjects.count[record], 0)


def _with_each_value(
    copies: _Copies,
    covariate: Covariate,
    imputed: Imputed,
    missing: Array,
    first_row: Array,
    value_of_row: Array,
) -> _Copies:
    """Repeat each copy that is `missing` a covariate, once for each row of its regression.

    A copy's rows are consecutive from its `first_row`. Those with a value of -1 are impossible.
    """
    n_values = np.where(missing, imputed.width, 1)
    source = np.repeat(np.arange(len(missing)), n_values)
    rank = np.arange(len(source)) - (np.cumsum(n_values) - n_values)[source]
    row = first_row[source] + rank
    missing = missing[source]
    value = np.full(len(source), -1)
    value[missing] = value_of_row[row[missing]]
    possible = ~missing | (value >= 0)
    source = source[possible]
    row = row[possible]
    value = value[possible]

    filled = copies.filled.iloc[source].reset_index(drop=True)
    column = filled[covariate.name]
    if covariate.measured:
        column = column.astype(float)
    filled[covariate.name] = column.where(value < 0, np.asarray(imputed.values)[value])
    return _Copies(
        record=copies.record[source],
        filled=filled,
        value=np.column_stack([copies.value[source], value]),
        row=np.column_stack([copies.row[source], row]),
    )


def _study_of_copies(study: Study, copies: _Copies, regressions: list[Imputed]) -> Study:
    """Return the study whose records are the copies."""
    subjects = study.subjects
    record = copies.record
    is_filled = copies.value >= 0
    lacking = is_filled.any(axis=1)
    incomplete, original = np.unique(record[lacking], return_inverse=True)
    missing = MissingValues(
        model=CovariateModel(
            regressions, copies.row[lacking], original, subjects.count[incomplete]
        ),
        value=copies.value,
        row=copies.row,
        given=subjects.covariates.iloc[record].reset_index(drop=True),
    )
    subjects = replace(
        subjects.take(record),
        covariates=copies.filled,
        count=_counts_in_leads(subjects, record),
        lead=np.searchsorted(record, record),
        lacking=lacking,
        guessed=(is_filled & [x.measured for x in regressions]).any(axis=1),
    )
    return replace(study.take(record), subjects=subjects, missing=missing)


def _check_size(copies: Array, occasions: int) -> None:
    remedy = "Use mi() for fewer covariates."
    limits.check(copies.max(), _MOST_COPIES, "Combinations of missing values", remedy, ModelError)
    what = "Copies of records times occasions"
    limits.check(copies.sum() * occasions, limits.DESIGN_CELLS // 10, what, remedy, ModelError)


def _predictors(
    study: Study, used: Collection[str], factors: Collection[str], given_first_event: bool
) -> pd.DataFrame:
    """Return what the variables in use say of each animal when it is first caught."""
    subjects = study.subjects
    first = subjects.first
    found = {}
    records = np.arange(len(first))
    if {"age", "Age"} & set(used):
        used = {*used, "initial_age"}
    for name, column in subjects.covariates.items():
        if name in used and name != "id" and not column.hasnans:
            own = pd.Series(subjects.columns[name])
            found[name] = own.astype("category") if name in factors else own
    for name, columns in subjects.varying.items():
        if name in used and name not in subjects.covariates:
            table = subjects.covariates[list(columns.values())].to_numpy()
            place = pd.Index(columns).get_indexer(first)
            own = pd.Series(table[records, place]).where(place >= 0).infer_objects()
            found[name] = own if own.dtype.kind in "biuf" else own.fillna("").astype("category")
    if "cohort" in used:
        found["cohort"] = pd.Series(first, dtype="category")
    elif "Cohort" in used:
        found["Cohort"] = pd.Series(subjects.elapsed.mean(axis=0)[first])
    if given_first_event and {"state", "stratum"} & set(used):
        found["state"] = pd.Series(study.histories.first_event, dtype="category")
    return pd.DataFrame(found, index=records)


def _check_given(study: Study, given: Sequence[str]) -> None:
    choices = [*study.subjects.covariates, *study.subjects.varying, *SINCE_MARKING, "state"]
    for name in given:
        if name not in choices:
            raise ModelError(
                unknown("variable", name, choices), code="unknown-name", place="mi(..., given=)"
            )


def group_columns(
    study: Study, by: str | Sequence[str] | None, formulas: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """Check a ``by`` argument. Return its columns, and those among them that may be missing."""
    lacking: list[str] = []
    names = [without_mi(n, "by", lacking.append) if isinstance(n, str) else n for n in as_list(by)]
    names = column_names(None if by is None else names, list(study.subjects.covariates))
    for name, text in formulas.items():
        formula = Formula(text, name, rules=study.subjects.rules)
        lacking += [n for n in formula.imputed if n in names]
    return names, lacking


def _check(subjects: Subjects, name: str, formulas: Sequence[Formula]) -> None:
    """Refuse an incomplete covariate that is no column, or that a formula uses without mi()."""
    if name not in subjects.covariates:
        raise ModelError(
            "mi() takes a column of the data, or a trait with a column for each occasion. ",
            unknown("column", name, list(subjects.covariates)),
            code="unknown-name",
            place=f"mi({name})",
        )
    for formula in formulas:
        outside_mi = name in formula.variables and name not in formula.imputed
        if outside_mi and subjects.covariates[name].hasnans:
            raise ModelError(
                f"{name} is missing for some animals. Write mi({name}).",
                code="covariate-missing",
                place=formula.place,
            )


def _covariate(subjects: Subjects, name: str, text: str, is_factor: bool) -> Covariate:
    """Take a column as a factor or as a measurement, by its values and by its use."""
    column = subjects.covariates[name]
    measured = not is_factor and column.dtype.kind in "iuf" and column.nunique() > 2
    logged = re.search(rf"\b(log\w*|sqrt)\s*\(\s*mi\s*\(\s*`?{re.escape(name)}`?\s*[,)]", text)
    return Covariate(name, measured, bool(logged))
