"""Rank the truth among the posterior draws, and test the ranks for uniformity."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from bayescr.errors import quietly
from bayescr.inference.parallel.executors import run_tasks
from bayescr.results.estimates.summaries import array_stats
from calibration.studies import STUDIES

KEPT = 199
BINS = 10
LEVEL = 0.01


def _numbers(fit, label):
    """Return the draws of a number of animals, such as "N_super", "N at 3" or "N in B at 3"."""
    name, _, time = label.partition(" at ")
    name, _, level = name.partition(" in ")
    sizes = fit.draws(name)
    if level:
        column = "state" if "state" in sizes.coords else "group"
        sizes = sizes.sel(row=sizes[column].astype(str) == level)
    if time:
        sizes = sizes.sel(row=sizes["time"] == int(time))
    return sizes.values.ravel()


def replicate(name, number):
    """Fit one simulated data set, with the default settings."""
    rng = np.random.default_rng([list(STUDIES).index(name), number])
    with quietly():  # Those of the fit are counted below.
        model, truth = STUDIES[name](rng)
        fit = model.fit(seed=number, progressbar=False, cores=1)
    draws = dict(fit.core.reported)
    rows = []
    draws |= dict(zip(model.problem.design.value_labels, fit.core.values.T, strict=True))
    for label in set(truth) - set(draws):
        draws[label] = _numbers(fit, label)
    for label, value in truth.items():
        sample = np.asarray(draws[label])
        # Thinned, so that the draws are nearly independent; ties among counts break at random.
        thinned = sample[:: len(sample) // KEPT][:KEPT]
        rank = (thinned < value).sum() + rng.integers((thinned == value).sum() + 1)
        low, high = array_stats().hdi(sample, 0.95)
        rows.append(
            {
                "label": label,
                "rank": rank,
                "covered": low <= value <= high,
                "warned": bool(set(fit.warnings) - set(model.findings)),
            }
        )
    return pd.DataFrame(rows)


@dataclass
class Outcome:
    """All replicates of one study."""

    ranks: pd.DataFrame

    @property
    def p_value(self):
        """The smallest chi-square p-value over the parameters, times their number (Bonferroni)."""
        counts = pd.crosstab(self.ranks["label"], self.ranks["rank"] * BINS // (KEPT + 1))
        counts = counts.reindex(columns=range(BINS), fill_value=0)
        return min(1.0, stats.chisquare(counts, axis=1).pvalue.min() * len(counts))

    @property
    def uniform(self):
        return self.p_value > LEVEL

    @property
    def coverage(self):
        return self.ranks.groupby("label")["covered"].mean()


def calibrate(name, datasets, executor=None, progressbar=False, first=0):
    tasks = {number: partial(replicate, name, first + number) for number in range(datasets)}
    results = dict(run_tasks(tasks, executor, progressbar))
    for result in results.values():
        if isinstance(result, Exception):
            raise result
    return Outcome(pd.concat(results[number] for number in tasks))
