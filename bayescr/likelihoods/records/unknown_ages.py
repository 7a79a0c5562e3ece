"""Give each record of unknown age a copy for every age that it may have had when first caught.

The ages run in steps of the usual interval, from the record's lower limit to its upper one. Without
an upper limit they stop at a great age, whose copy also stands for all older animals.
`markov/age_weights.py` gives each copy's chance.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.design.covariates.subjects import Subjects
from bayescr.design.rounding import CLOCK_TOLERANCE, DECIMALS
from bayescr.errors import ModelError, quoted
from bayescr.likelihoods.records.study import Study, UnknownAges

AGE, LOWEST, HIGHEST = "initial_age", "initial_age_min", "initial_age_max"
# The great age is so many times the greatest that the study can have seen, and at least the second
# number of steps.
_MULTIPLE, _FEWEST_STEPS = 3, 30


def ages_in(subjects: Subjects, name: str, otherwise: float = np.nan) -> Array:
    """Return a column of ages as numbers, with `otherwise` wherever it has none."""
    if name not in subjects.covariates:
        return np.full(len(subjects.count), otherwise)
    given = subjects.covariates[name]
    ages = pd.to_numeric(given.astype(object), errors="coerce").to_numpy(float)
    invalid = given.notna().to_numpy() & ~(ages >= 0)
    if invalid.any():
        row = int(invalid.argmax())
        cause = "is below 0, so the birth would come after the first capture"
        raise ModelError(
            f"{name} is {quoted(given.iloc[row])}, which "
            f"{cause if ages[row] < 0 else 'is no number'}. Give the age at the first capture, or "
            "leave the cell empty if it is unknown.",
            code="bad-age",
            place=subjects.place(row),
        )
    return np.where(np.isnan(ages), otherwise, ages)


def _limits(subjects: Subjects) -> tuple[Array, Array]:
    """Return each record's least and greatest possible age at its first capture."""
    known = ages_in(subjects, AGE)
    lowest, highest = ages_in(subjects, LOWEST), ages_in(subjects, HIGHEST, np.inf)
    contradicted = (lowest > highest) | (known < lowest) | (known > highest)
    if contradicted.any():
        raise ModelError(
            f"{LOWEST}, {AGE} and {HIGHEST} are not in rising order. Correct them.",
            code="bad-age",
            place=subjects.place(int(contradicted.argmax())),
        )
    # An animal of unknown age is not newborn, for then its age would be plain.
    lowest = np.where(np.isnan(lowest), np.minimum(subjects.usual_interval, highest), lowest)
    return np.where(np.isnan(known), lowest, known), np.where(np.isnan(known), highest, known)


def age_scale(subjects: Subjects) -> float:
    """Return the greatest age that an animal is known to have, or else the study's length."""
    span = subjects.elapsed[:, -1].max()
    if subjects.caught is None:
        return float(span)
    row = np.arange(len(subjects.count)) if len(subjects.elapsed) > 1 else 0
    last = subjects.caught.shape[1] - 1 - subjects.caught[:, ::-1].argmax(axis=1)
    followed = subjects.elapsed[row, last] - subjects.elapsed[row, subjects.first]
    return float(max((_limits(subjects)[0] + followed).max(), subjects.usual_interval))


def with_unknown_ages(study: Study) -> Study:
    """Copy the records that lack ``initial_age``. They may be copies for other covariates too."""
    subjects = study.subjects
    if AGE not in subjects.covariates:
        raise ModelError(
            f"The model needs each animal's age at its first capture, in a column {AGE}. Give 0 "
            "for an animal marked at birth, and leave the cell empty where the age is unknown.",
            code="bad-age",
        )
    lowest, highest = _limits(subjects)
    is_unknown = subjects.covariates[AGE].isna().to_numpy()
    if not is_unknown.any():
        return study
    step = subjects.usual_interval
    span = max(subjects.elapsed[:, -1].max(), age_scale(subjects))
    great_age = np.maximum(max(_MULTIPLE * span, _FEWEST_STEPS * step), lowest)
    is_open = highest > great_age
    n_ages = 1 + np.floor((np.minimum(highest, great_age) - lowest) / step + CLOCK_TOLERANCE)
    # Limits that are not whole steps apart have the steps midway between them.
    youngest = np.where(is_open, lowest, (lowest + highest - (n_ages - 1) * step) / 2)
    # After a first capture on the last occasion, nothing tells an animal's age or depends on it.
    is_followed = subjects.first < len(subjects.times) - 1
    n_ages = np.where(is_followed, n_ages, 1).astype(int)
    limits.check(
        int(n_ages.sum()) * len(subjects.times),
        limits.DESIGN_CELLS // 5,
        "Possible ages times animals times occasions",
        f"Give the animals of unknown age a column {HIGHEST}, or pool the occasions.",
        ModelError,
    )
    source = np.repeat(np.arange(len(n_ages)), n_ages)
    rank = np.arange(len(source)) - (np.cumsum(n_ages) - n_ages)[source]
    ages = UnknownAges(
        source=source,
        rank=np.where((is_unknown & is_followed)[source], rank, -1),
        n_ages=n_ages[source],
        is_open=is_open[source],
        age=np.round(youngest[source] + rank * step, DECIMALS),
        covariate_lacking=np.broadcast_to(subjects.lacking, len(n_ages)),
        given=study.given.iloc[source].reset_index(drop=True),
    )
    return _copied(study, ages)


def _copied(study: Study, ages: UnknownAges) -> Study:
    """Return the study whose records are the copies."""
    before = study.subjects
    source = ages.source
    lead = np.searchsorted(source, before.leads[source])
    subjects = before.take(source)
    subjects = replace(
        subjects,
        covariates=subjects.covariates.assign(**{AGE: ages.age}).reset_index(drop=True),
        count=np.where(lead == np.arange(len(source)), subjects.count, 0),
        lead=lead,
        lacking=ages.covariate_lacking[source] | (ages.rank >= 0),
        # An animal is known to have reached its youngest possible age, and the rest are guesses.
        guessed=np.broadcast_to(before.guessed, len(before.count))[source] | (ages.rank > 0),
    )
    missing = study.missing
    if missing is not None:
        missing = replace(missing, value=missing.value[source], row=missing.row[source])
    copies = study.take(source)
    keys = [*copies.keys, subjects.first, ages.age]
    return replace(copies, subjects=subjects, missing=missing, ages=ages, keys=keys)
