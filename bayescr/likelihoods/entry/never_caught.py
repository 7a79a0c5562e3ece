"""What a model cannot know of the animals that it counts, but that were never caught."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayescr.data.base import group_rows
from bayescr.design.covariates.subjects import Subjects
from bayescr.errors import ModelError
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.parts import Context
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.records.missing_covariates import group_columns
from bayescr.likelihoods.records.study import Study


def with_populations(
    study: Study, process: CheckedProcess, context: Context, by: str | Sequence[str] | None
) -> Study:
    """Return the completed records, in the populations whose sizes are wanted."""
    columns, lacking = group_columns(study, by, context.formulas)
    study = context.completed(study, process, columns, lacking)
    population, table = group_rows(study.subjects.covariates[columns], study.subjects.place)
    return replace(study, population=population, populations=table, keys=[*study.keys, population])


def check_live_captures(study: Study, process: CheckedProcess, part: str) -> None:
    """Refuse any data but histories of live captures, for an entry into an open population."""
    is_histories = study.groups is None and study.at_risk is None
    if not is_histories or study.reported or study.removes or process.sightings:
        raise ModelError(
            f"{part} needs histories of live captures alone, since nothing is reported of an "
            "unmarked animal. Use the observation Captures with such data, or the entry "
            "FirstCapture.",
            code="parts-do-not-combine",
        )
    if process.initial is None or process.marking:
        raise ModelError(
            f"{part} needs the states in which new animals enter. Give the process an initial "
            "row, such as {'A': 'pi', 'B': '*'}, and no marking.",
            code="parts-do-not-combine",
        )


def check_own_effects(markov: MarkovModel) -> None:
    """Refuse the animals' own effects that the data cannot estimate, or that cannot be sampled."""
    pooled = markov.pooled
    has_classes = any(len(states) > 1 for states in pooled.process.shown_states.values())
    for name, role in pooled.process.roles.items():
        terms = pooled.design.parameters[name].random
        integrated = role.integrates and any(term.spec.integrated for term in terms)
        if integrated and has_classes:
            raise ModelError(
                "classes and (1|id) both describe how animals differ, and the data cannot tell "
                "them apart. Use one of them.",
                code="parts-do-not-combine",
                place=name,
            )
    if pooled.options.build.grid_level is not None:
        return
    for group in pooled.design.groups:
        if group.labels and not group.sampled:
            raise ModelError(
                "A model of abundance integrates an animal's own effects out, and cannot "
                "correlate them. Double the bar, as in (1 + marked||id).",
                code="own-effects-correlated",
                place=group.labels[0],
            )


@dataclass(frozen=True)
class NeverCaught:
    """The refusals of a likelihood that counts the animals that were never caught.

    Attributes
    ----------
    likelihood : str
        Its name, with which each reason begins.
    otherwise : str
        What to do in its place, such as "use CJS".
    """

    likelihood: str
    otherwise: str

    def lack(self, what: str) -> str:
        """Say that these animals have no known value of something."""
        return (
            f"{self.likelihood} also counts animals that were never caught, which have no known "
            f"{what}."
        )

    def refused_covariates(
        self, subjects: Subjects, by: list[str], time_covariates: Collection[str]
    ) -> dict[str, str]:
        """Give the reason why a formula can use no covariate of an animal but the groups."""
        refused = {
            name: f"{self.lack(name)} If it is a group, pass by={[*by, name]!r}; "
            f"else {self.otherwise}."
            for name in subjects.covariates
            if name not in by
        }
        for name in set(subjects.varying) - {*time_covariates, *by}:
            refused[name] = (
                f"{self.lack(name)} If it is the same for all animals, put it in time_covariates."
            )
        return refused

    def check_covariates(self, study: Study) -> None:
        """Refuse a covariate that is said to describe the populations, but varies within one."""
        assert study.population is not None
        levels = study.subjects.covariates.groupby(study.population).nunique(dropna=False)
        differing = [name for name in levels if levels[name].max() > 1]
        if differing:
            raise ModelError(
                f"{differing[0]} differs between animals of one group, so it does not describe "
                "the group. Add it to by, or leave it out of the data.",
                code="unknown-for-never-caught",
            )

    def check_populations(self, study: Study) -> None:
        """Refuse what a population's never-caught animals cannot share with its caught ones."""
        assert study.population is not None
        for name, levels in study.populations.items():
            measured = levels.dtype.kind == "f" and (levels % 1 != 0).any()
            if name == "id" or measured:
                raise ModelError(
                    f"{self.lack(str(name))} Give a column of groups, such as sex.",
                    code="unknown-for-never-caught",
                    place="by",
                )
        subjects = study.subjects
        first_alike = np.unique(study.population, return_index=True)[1][study.population]
        tables = {"'.' occasions": subjects.unsurveyed, "time intervals": subjects.intervals}
        for what, table in tables.items():
            if table is None or len(table) == 1:
                continue
            differs = (table != table[first_alike]).any(axis=1)
            if differs.any():
                record = int(differs.argmax())
                raise ModelError(
                    f"{subjects.place(record)} has other {what} than "
                    f"{subjects.place(first_alike[record])}. {self.lack(f'{what} of their own')} "
                    f"Make them the same within each level of by, or {self.otherwise}.",
                    code="unknown-for-never-caught",
                )
