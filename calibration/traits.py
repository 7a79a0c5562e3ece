"""Studies of a trait that is measured only at captures, which is simulated without any grid.

``python -m calibration.traits`` measures the bias of carrying its last value forward.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescr as cr
from calibration.truths import from_priors
from scripts.manual import markdown, replace_section

_EFFECT, _DATA_SETS = -0.8, 200


def with_loads(rng, n, intervals, survival, capture, mean, sd, persistence, share_measured=1.0):
    """Follow n animals. `survival` and `capture` are each an intercept and a slope on the logit."""
    occasions = len(intervals) + 1
    first = rng.integers(0, occasions - 1, n)
    load = rng.normal(mean, sd, n)
    alive = np.zeros(n, bool)
    loads = np.full((n, occasions), np.nan)
    caught = np.zeros((n, occasions), int)
    for t in range(occasions):
        if t > 0:
            alive &= rng.random(n) < expit(survival[0] + survival[1] * load) ** intervals[t - 1]
            kept = persistence ** intervals[t - 1]
            load = rng.normal(mean + kept * (load - mean), sd * np.sqrt(1 - kept**2))
        seen = (first == t) | (alive & (rng.random(n) < expit(capture[0] + capture[1] * load)))
        alive |= first == t
        caught[:, t] = seen
        loads[:, t] = np.where(seen & (rng.random(n) < share_measured), load, np.nan)
    frame = pd.DataFrame(loads, columns=[f"load{t + 1}" for t in range(occasions)])
    return frame.assign(ch=["".join(map(str, row)) for row in caught])


def changing_load(rng):
    """Survival and capture both depend on the load, and a tenth of the captures lack it."""
    means = {"phi.(Intercept)": 1, "phi.load": -0.6, "p.(Intercept)": 0, "p.load": 0.3}
    means |= {
        "load_mean.(Intercept)": 0,
        "load_sd.(Intercept)": 0,
        "load_persistence.(Intercept)": 0.7,
    }
    truth, priors = from_priors(rng, {label: (mean, 0.3) for label, mean in means.items()})
    a, b, c, d, mean, log_sd, persistence = truth.values()
    intervals = np.array([1, 1, 2, 1, 1])
    frame = with_loads(
        rng, 250, intervals, (a, b), (c, d), mean, np.exp(log_sd), expit(persistence), 0.9
    )
    data = cr.CaptureHistories(frame, times=np.arange(1, 7), time_intervals=intervals)
    return cr.CJS(data, "~ mi(load)", "~ mi(load)", priors=priors), truth


def _estimates(number):
    frame = with_loads(
        np.random.default_rng(number), 600, np.ones(7), (1, _EFFECT), (-0.4, 0), 0, 1, 0.5
    )
    loads = frame.filter(like="load")
    carried = frame.assign(**loads.ffill(axis=1))
    models = {
        "`mi(load)`": cr.CJS(frame, "~ mi(load)"),
        "The last value, carried forward": cr.CJS(carried, "~ load"),
    }
    return pd.DataFrame(
        {name: model.mle().summary().loc["phi.load"] for name, model in models.items()}
    ).T


def main():
    fits = pd.concat(map(_estimates, range(_DATA_SETS)))
    rows = []
    for name, own in fits.groupby(level=0, sort=False):
        covered = (own["lower"] <= _EFFECT) & (own["upper"] >= _EFFECT)
        estimate = own["estimate"].astype(float)
        rows.append(
            [name, f"{estimate.mean():.3f} ({estimate.sem():.3f})", f"{covered.mean():.1%}"]
        )
    table = markdown(["Method", "Mean estimate (its SE)", "95% coverage"], rows)
    replace_section(Path(__file__).parents[1] / "docs/validation.md", "carried", table)


if __name__ == "__main__":
    main()
