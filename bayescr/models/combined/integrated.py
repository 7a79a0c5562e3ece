"""The integrated population model (Besbeas et al. 2002).

log L = log L(marked animals) + log L(counts | life cycle) + log L(productivity).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.data.base import Data
from bayescr.data.several.sets import DataSets
from bayescr.data.several.surveys import PopulationCounts, Productivity, as_table, counts_table
from bayescr.demography.life_cycle import GivenLifeCycle
from bayescr.design.covariates.time_covariates import checked_time_covariates
from bayescr.design.joint import Member
from bayescr.design.rules import BuildOptions
from bayescr.errors import ModelError, unknown
from bayescr.likelihoods.integrated.building import MARKED, SUMMINGS, build_integrated
from bayescr.likelihoods.integrated.counts import COUNTS
from bayescr.likelihoods.integrated.productivity import FECUNDITY, PRODUCTIVITY
from bayescr.likelihoods.integrated.specification import Population, all_times
from bayescr.likelihoods.integrated.state_space import ERRORS
from bayescr.likelihoods.joint.building import Combined
from bayescr.models.arguments import (
    Accept,
    Fixed,
    GivenPriors,
    GivenSeries,
    OptionalFormula,
    copied,
)
from bayescr.models.base import Model
from bayescr.models.combined.base import (
    CombinedModel,
    Recipes,
    as_dict,
    checked_fixed,
    data_of,
    problem_under,
    routed,
    with_stated,
)

type Range = Sequence[int]


class Integrated(CombinedModel):
    """Counts of a population, its marked animals and its productivity, joined by a life cycle.

    The numbers of animals are summed out. ``abundance()`` gives them by stage and year with their
    ``growth``, and ``project()`` carries them on.

    Parameters
    ----------
    marked : Model
        Any model of marked animals, such as `CJS` or a `Joint` one. Its parameters keep their
        names.
        With `models`, it is instead a mapping of the data ``marked``, ``counts`` and any
        ``productivity``, as `simulate` gives.
    counts : pandas.DataFrame, pandas.Series, dict or list
        A table of ``time`` and ``count``, counts by time, or one for each occasion of `marked`. A
        missing count is NaN, or has no row.
    life_cycle : dict
        ``survival`` and ``recruitment`` by origin and destination, and ``immigration`` by
        destination. Each cell is arithmetic in rates, as in ``"fecundity / 2 * phi(age=young)"``.
    productivity : pandas.DataFrame or dict, optional
        Rows of ``time``, ``young``, and either ``broods`` or, for an age ratio, ``adults``. Other
        columns are covariates.
    fecundity : str, optional
        A formula for the young of each brood or adult; constant by default.
    rates : dict, optional
        The link of each further rate that no data measure: "log", or that of a probability.
    formulas : dict, optional
        Formulas for those rates, and for ``sigma``, the counts' error.
    counted : str, sequence of str or dict, optional
        The stages that a count adds up; all by default. A dict gives them by column of `counts`.
    error : {"normal", "lognormal", "poisson"}, default "normal"
        The distribution of a count around the number of animals.
    initial : pair or dict, optional
        The least and greatest number in the first year, for each stage or by stage. It is uniform
        between them; by default from 0 to over twice the stage's share of the first count.
    summing : {"auto", "exact", "kalman"}, default "auto"
        By default the sum is exact for one stage with counts of up to 100.
    priors, fixed, accept
        As for `Model`, for any parameter of the whole model.
    time_covariates : dict or pandas.DataFrame, optional
        As for `Model`, for the formulas here. Those of `marked` belong in that model.
    models : dict, optional
        If `marked` is data: as for `Joint`, under the key ``"marked"``.

    Examples
    --------
    >>> import bayescr as cr
    >>> life_cycle = {"survival": {"bird": {"bird": "phi"}}, "recruitment": {"bird": {"bird": "b"}}}
    >>> marked = cr.CJS(cr.datasets.simulated_marray())
    >>> counts = [400, 430, 425, 470, 520, 510, 560]
    >>> model = cr.Integrated(marked, counts, life_cycle, rates={"b": "log"}, error="poisson")
    >>> round(float(model.mle().reals("b")["estimate"][0]), 1)
    0.3
    """

    title = "integrated population"
    citations = ("besbeas2002",)

    def __init__(
        self,
        marked: Model | Mapping[str, Any],
        counts: pd.DataFrame | pd.Series | Mapping[Any, Any] | ArrayLike | None = None,
        life_cycle: GivenLifeCycle | None = None,
        productivity: pd.DataFrame | Mapping[str, Any] | None = None,
        *,
        fecundity: OptionalFormula = None,
        rates: Mapping[str, str] | None = None,
        formulas: Mapping[str, str] | None = None,
        counted: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
        error: str = "normal",
        initial: Range | Mapping[str, Range] | None = None,
        summing: str = "auto",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        fixed: Fixed = None,
        models: Recipes = None,
        accept: Accept = None,
    ) -> None:
        for argument, choice, choices in (("error", error, ERRORS), ("summing", summing, SUMMINGS)):
            if choice not in choices:
                raise ModelError(unknown(argument, choice, choices), code="unknown-name")
        given = _sets(marked, counts, productivity)
        part = self._part_from(MARKED, given[MARKED], _checked_dict(models, "models"))
        table = _counts(given[COUNTS], part, counted)
        young = given.get(PRODUCTIVITY)
        if young is not None and not isinstance(young, Productivity):
            young = Productivity(as_table(young, PRODUCTIVITY))
        columns = [] if young is None else list(young.covariates)
        series = checked_time_covariates(time_covariates, all_times(table, young), columns)

        labels = Member(part.problem.design).labels
        all_priors = as_dict(priors)
        all_fixed = checked_fixed(fixed)
        part = with_stated(MARKED, part, routed(all_priors, labels), routed(all_fixed, labels))
        own_priors = {
            k: x for k, x in all_priors.items() if k == "preset" or not routed({k: x}, labels)
        }
        own_fixed = {k: x for k, x in all_fixed.items() if not routed({k: x}, labels)}
        own_formulas = _checked_dict(formulas, "formulas")
        if fecundity is not None and own_formulas.setdefault(FECUNDITY, fecundity) != fecundity:
            raise ModelError("fecundity has two formulas. Keep one.", code="bad-argument")

        self._population = Population(
            counts=table,
            productivity=young,
            life_cycle=copied(life_cycle),
            counted=copied(counted),
            error=error,
            initial=copied(initial),
            summing=summing,
            rates=_checked_dict(rates, "rates"),
            formulas=own_formulas,
            time_covariates=series,
            priors=copied(own_priors),
            fixed=copied(own_fixed),
        )
        known = [*self._population.roles, *labels]
        for argument, keys in (("priors", own_priors.keys() - {"preset"}), ("fixed", own_fixed)):
            wrong = [key for key in keys if not _is_of(key, list(self._population.roles))]
            if wrong:
                raise ModelError(
                    unknown("label", wrong[0], known), code="unknown-name", place=argument
                )
        # The data hold the tables, and the recipe of the marked animals holds what is theirs.
        self._arguments |= {
            COUNTS: None,
            PRODUCTIVITY: None,
            "priors": own_priors,
            "fixed": own_fixed,
        }
        self._arguments["time_covariates"] = series
        sets: dict[str, Data] = {MARKED: data_of(part), COUNTS: table}
        if young is not None:
            sets[PRODUCTIVITY] = young
        self._complete({MARKED: part}, DataSets(sets), accept)

    def _combined(self, options: BuildOptions) -> Combined:
        part = self._parts[MARKED]
        problem = problem_under(part, options, {name: name for name in part.problem.roles})
        return build_integrated(problem, self._population, options)


def _is_of(key: str, parameters: Sequence[str]) -> bool:
    """Say whether a key of `priors` or `fixed` can belong to one of some parameters."""
    return str(key).partition(".")[0] in parameters or (
        bool(parameters) and str(key).startswith("cor")
    )


def _sets(marked: object, counts: object, productivity: object) -> dict[str, Any]:
    """Gather the sets of data, which are given one by one or as one mapping."""
    sets = {MARKED: marked, COUNTS: counts, PRODUCTIVITY: productivity}
    if isinstance(marked, Mapping):
        wrong = [name for name in marked if name not in sets]
        if wrong:
            raise ModelError(
                unknown("set of data", wrong[0], sets),
                " For several studies of marked animals, give a Joint model.",
                code="unknown-name",
            )
        sets = {MARKED: None, **marked} | {
            k: x for k, x in sets.items() if k != MARKED and x is not None
        }
    if sets.get(COUNTS) is None:
        raise ModelError(
            "Integrated needs counts. Without them, fit the marked animals and use project().",
            code="bad-argument",
        )
    return sets


def _counts(given: object, marked: Model, counted: object) -> PopulationCounts:
    series = list(counted) if isinstance(counted, Mapping) else None
    if isinstance(given, PopulationCounts):
        return PopulationCounts(given.frame, series)
    return PopulationCounts(counts_table(given, marked.data.times), series)


def _checked_dict(given: Mapping[str, Any] | None, argument: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise ModelError(f"{argument} must be a dict, by name.", code="bad-argument")
    return dict(given or {})
