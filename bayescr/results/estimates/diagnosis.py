"""One verdict on a posterior, with two measures of how much each coefficient owes to its prior.

The overlap is the area under both the prior's density and the posterior's. The sensitivity is how
far the posterior moves when the prior or the likelihood is raised to a power near 1.
"""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescr._display import Block, Displayed
from bayescr._typing import Array
from bayescr.data.findings import display_line
from bayescr.errors import listing
from bayescr.findings.record import Finding, open_warnings, texts_of
from bayescr.problem import Problem
from bayescr.results.estimates.convergence import NOT_CONVERGED
from bayescr.results.estimates.core import Core
from bayescr.results.estimates.prior_influence import PriorInfluence

# Conventional thresholds; the second is ArviZ's.
OVERLAP = 0.35
SENSITIVITY = 0.05
_BINS = 50
# The codes of the findings that decide the verdict, and so are not listed among the doubts.
_DECIDING = (*NOT_CONVERGED, "confounded")


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Displayed):
    """What can and cannot be trusted in a posterior.

    Attributes
    ----------
    convergence : list of str
        What is wrong with the sampling, if anything.
    confounded, weak, prior_sensitive : list of str
        The labels that the data cannot separate, that they barely inform (prior-posterior overlap
        above 35%), and that move when the prior is power-scaled (sensitivity above 0.05). The last
        two are listed only if the same shows in their parameter's real values.
    table : pandas.DataFrame
        The measures behind the verdict, by label.
    doubts : list of str
        The warnings about the data and the model.
    cautions : list of str
        Which real values owe much to their priors.
    findings : list of Finding
        The fit's findings and those cautions, as records. Any that you have accepted are here, but
        not in `doubts` or `cautions`. Accepting changes neither `convergence` nor `ok`.
    """

    convergence: list[str]
    confounded: list[str]
    weak: list[str]
    prior_sensitive: list[str]
    table: pd.DataFrame
    doubts: list[str]
    cautions: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the chains converged and nothing is confounded."""
        return not (self.convergence or self.confounded)

    def _blocks(self) -> list[Block]:
        accepted = [
            display_line(finding)
            for finding in self.findings
            if finding.accepted and finding.code not in _DECIDING
        ]
        if not self.ok:
            verdict = "Not to be trusted as it stands."
        elif self.cautions or self.doubts or accepted:
            verdict = "Converged, with cautions."
        else:
            verdict = "No problems found."
        lines: list[Block] = [verdict, *self.convergence]
        if self.confounded:
            lines.append(f"The data cannot separate {listing(self.confounded)}.")
        return [*lines, *self.doubts, *self.cautions, *accepted, self.table]


def _overlap(prior: Array, posterior: Array) -> float:
    """Measure the shared area on the prior's own quantiles, where the prior is flat."""
    rank = np.searchsorted(np.sort(prior), posterior) / len(prior)
    share = np.histogram(rank, _BINS, (0, 1))[0] / len(posterior)
    return float(np.minimum(share, 1 / _BINS).sum())


def _measures(problem: Problem, values: Array, chains: int) -> pd.DataFrame:
    """Return each reported label's overlap, and its sensitivity to the prior and the likelihood."""
    import xarray as xr
    from arviz_stats import psense

    from bayescr.inference.posterior.prior_draws import log_prior, reported_prior
    from bayescr.results.estimates import trace

    design = problem.design
    posterior = design.varying(values)
    # A user's own PyMC model may have added to any prior.
    prior = {} if design.extension else reported_prior(design, 4000)
    table = pd.DataFrame(index=list(posterior))
    table["overlap"] = [
        _overlap(prior[name], x) if name in prior else np.nan for name, x in posterior.items()
    ]

    # The kernel's total counts every animal, as power-scaling needs.
    totals = {
        "log_prior": log_prior(design, values),
        "log_likelihood": np.array([problem.likelihood(row)[0] for row in values]),
    }
    draws = np.arange(len(values) // chains)
    groups = {name: trace.dataset({"total": (x, {})}, chains, draws) for name, x in totals.items()}
    by_label = np.array([*posterior.values()]).T, {"label": list(posterior)}
    groups["posterior"] = trace.dataset({"x": by_label}, chains, draws)
    tree = xr.DataTree.from_dict(groups)
    for group in ("prior", "likelihood"):
        flat = np.ptp(totals[f"log_{group}"]) < 1e-12
        with warnings.catch_warnings(action="ignore"):
            table[f"{group}_sensitivity"] = 0.0 if flat else psense(tree, group=group)["x"].values
    table.loc[~table.index.isin(list(prior)), "prior_sensitivity"] = np.nan
    return table


def diagnose(
    core: Core, values: Array, *, chains: int, mixing: pd.DataFrame, influence: PriorInfluence
) -> Diagnosis:
    """Measure the priors' part in a posterior's `values`, and join that to its findings."""
    problem = core.problem
    measures = _measures(problem, values, chains)
    table = mixing.loc[measures.index, ["ess", "r_hat"]].join(measures)
    confounded = core.confounded_labels()
    # A coefficient is listed only if the same shows in its parameter's real values.
    weak_reals = [*confounded, *_labels_of(problem, influence.weak)]
    sensitive_reals = [*weak_reals, *_labels_of(problem, influence.shifted)]
    weak = (table["overlap"] > OVERLAP) & table.index.isin(weak_reals)
    sensitive = (table["prior_sensitivity"] > SENSITIVITY) & table.index.isin(sensitive_reals)
    findings = core.findings()
    cautions = core.settled(influence.findings)
    return Diagnosis(
        convergence=texts_of(x for x in findings if x.code in NOT_CONVERGED),
        confounded=confounded,
        weak=list(table.index[weak]),
        prior_sensitive=list(table.index[sensitive]),
        table=table,
        doubts=texts_of(x for x in open_warnings(findings) if x.code not in _DECIDING),
        cautions=texts_of(x for x in cautions if not x.accepted),
        findings=findings + cautions,
    )


def _labels_of(problem: Problem, names: Collection[str]) -> list[str]:
    """Return the labels behind some real values. A sigma stands for itself."""
    sources = [p for name in names if name in problem.titles for p in problem.sources(name)]
    return [*names, *(label for parameter in sources for label in parameter.labels)]
