"""Give a model the parameters of a trait, and design rows at every point of its grid.

Animals that are alike but for the trait are of one *kind*. Each kind gets a further record for
each point of the grid, with no animals in it and the trait always at that point. The rows of those
records are survival and capture wherever the trait was not measured.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.data.histories import CaptureHistories
from bayescr.design.covariates.variables import SINCE_MARKING
from bayescr.design.links import IDENTITY, LOGIT, POSITIVE
from bayescr.errors import ModelError
from bayescr.likelihoods.markov.pooling import Options, PooledStudy, kinds_of_animal
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.records.study import Study
from bayescr.likelihoods.traits.measurements import Trait
from bayescr.protocol.parameters import Role

# The default priors' sds: of the mean, in sds of the measurements; and of the log of the sd.
_MEAN_SD, _LOG_SD = 2.0, 1.0


def parameter_names(trait: Trait) -> tuple[str, str, str]:
    """Name the trait's mean, its sd, and its persistence."""
    return f"{trait.name}_mean", f"{trait.name}_sd", f"{trait.name}_persistence"


def check_process(trait: Trait, process: CheckedProcess) -> None:
    """Refuse any model but one of survival and recapture, with one living state."""
    study = trait.study
    has_plain_cells = not any(row.functions or row.numbers for row in process.rows if row.names)
    is_plain = (
        len(process.states) == 2
        and len(process.transition) == len(process.observation) == 1
        and len(process.roles) == 2
        and len(process.survival_parameters) == len(process.acting("end")) == 1
        and process.effects(process.survival_parameters[0]) == {"staying"}
        and has_plain_cells
        and not process.models_first_captures
    )
    is_recaptures = isinstance(study.data, CaptureHistories) and len(study.codes) == 1
    if not is_plain or not is_recaptures or study.subjects.opening is not None:
        raise ModelError(
            f"mi({trait.name}), for a trait that changes with time, needs CJS on capture "
            "histories, without classes, transients or lost tags. Otherwise cut the trait into "
            "classes, and make those the states of Multistate or Multievent.",
            code="parts-do-not-combine",
        )


def with_trait_parameters(
    trait: Trait, process: CheckedProcess, formulas: Mapping[str, str]
) -> tuple[CheckedProcess, dict[str, str]]:
    """Add the trait's parameters, whose default priors follow its unit and origin."""
    mean, sd = trait.moments
    name_of_mean, name_of_sd, persistence = parameter_names(trait)
    reason = f"{trait.name} has a distribution before an animal is marked, too."
    refused = dict.fromkeys((*SINCE_MARKING, "id"), reason)
    refused[trait.name] = "A trait cannot describe its own distribution."
    roles = {
        name_of_mean: Role(
            f"Mean of {trait.name}",
            replace(IDENTITY, mean=mean, sd=_MEAN_SD * sd, unit=sd),
            when="any",
            refused=refused,
        ),
        name_of_sd: Role(
            f"Sd of {trait.name}",
            replace(POSITIVE, mean=float(np.log(sd)), sd=_LOG_SD, unit=sd),
            when="any",
            refused=refused,
            starts=(sd,),
        ),
        persistence: Role(
            f"Persistence of {trait.name}",
            LOGIT,
            when="interval",
            timed=True,
            refused={trait.name: refused[trait.name]},
            starts=(trait.rough_persistence,),
        ),
    }
    for name, role in roles.items():
        process = process.with_role(name, role)
    of_mean = "~ " + (" + ".join(_as_term(name) for name in trait.given) or "1")
    return process, {**formulas, name_of_mean: formulas.get(name_of_mean, of_mean)}


def _as_term(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


@dataclass(frozen=True)
class TraitDesign:
    """A study with the records of its grid, and the design of its parameters.

    Attributes
    ----------
    trait, grid, pooled
        The measurements, the grid's values, and all the records with their design.
    kind, record : numpy.ndarray
        For each of the trait's records: its kind, and its place among those of `pooled`.
    grid_record : numpy.ndarray
        The place there of the record at each kind and point of the grid.
    """

    trait: Trait
    grid: Array
    pooled: PooledStudy
    kind: Array
    record: Array
    grid_record: Array

    @classmethod
    def of(cls, trait: Trait, process: CheckedProcess, options: Options) -> "TraitDesign":
        """Make the records and the design."""
        grid = trait.grid(options.build.trait_grid_level + options.build.finer_missing_grid)
        study = _with_columns(trait, trait.study, trait.values)
        kind = kinds_of_animal(study, process, options, apart_from=trait.name)
        # The first animal of each kind to be marked is followed by the kind's grid.
        by_marking = np.argsort(study.start, kind="stable")
        example = by_marking[np.unique(kind[by_marking], return_index=True)[1]]
        limits.check(
            len(example) * len(grid) * len(study.subjects.times),
            limits.DESIGN_CELLS // 5,
            f"Kinds of animal times occasions times the points in the grid of {trait.name}",
            "Round the other covariates, so that more animals share their values.",
            ModelError,
        )
        n_records = np.ones(len(kind), int)
        n_records[example] += len(grid)
        record = np.cumsum(n_records) - n_records
        source = np.arange(len(kind)).repeat(n_records)
        grid_record = record[example, None] + 1 + np.arange(len(grid))
        values = trait.values[source]
        values[grid_record] = grid[:, None]
        last_end = pd.Series(study.end).groupby(kind).max().to_numpy()
        end = study.end[source]
        end[grid_record] = last_end[:, None]
        copies = _with_grid_records(trait, study, source, record, grid)
        copies = replace(_with_columns(trait, copies, values), end=end, summed=np.isnan(values))
        pooled = PooledStudy(copies, process, options)
        _check_formulas(trait, pooled)
        return cls(trait, grid, pooled, kind, record, grid_record)


def _with_columns(trait: Trait, study: Study, values: Array) -> Study:
    """Give the records these values of the trait, in a column for every occasion."""
    subjects = study.subjects
    covariates = trait.in_columns(subjects.covariates, values)
    return replace(study, subjects=replace(subjects, covariates=covariates))


def _with_grid_records(
    trait: Trait, study: Study, source: Array, record: Array, grid: Array
) -> Study:
    """Copy the records in `source`, of which only those at `record` have animals."""
    lead = record[source]
    is_grid = lead != np.arange(len(source))

    def place(i: int) -> str:
        if is_grid[i]:
            return (
                f"{trait.name} = {grid[i - lead[i] - 1]:.3g}, which a normal trait can be "
                "(transform its columns, and not the formula)"
            )
        return study.subjects.place(source[i])

    subjects = study.subjects.take(source)
    subjects = replace(
        subjects,
        count=np.where(is_grid, 0, subjects.count),
        place=place,
        lead=lead,
        lacking=is_grid,
        guessed=is_grid,
    )
    return replace(study.take(source), subjects=subjects)


def _check_formulas(trait: Trait, pooled: PooledStudy) -> None:
    """Refuse the terms that the sum over the grid cannot follow."""
    for name, parameter in pooled.design.parameters.items():
        cause = ""
        if parameter.spec.lagged:
            cause = "depend on the last capture. Leave td out"
        elif np.any(parameter.variables.offset):
            cause = "take unequal intervals in steps, as rw and ar do. Use (1|time)"
        elif parameter.link.signed and (parameter.random or parameter.given):
            cause = "be other than a sum of fixed effects. Simplify it"
        if cause:
            raise ModelError(
                f"With mi({trait.name}), {name} cannot {cause}.", code="parts-do-not-combine"
            )
