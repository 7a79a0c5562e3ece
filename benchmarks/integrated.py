"""The integrated workloads: their data and models, and the peers' jobs, none of which is timed."""

import json
import os
from pathlib import Path

import numpy as np

import bayescr as cr

# The means and sds of the priors, in the order of the peers' vector.
PRIORS = {
    "phi.ageyoung": (0, 1.5),
    "phi.ageadult": (0, 1.5),
    "p.(Intercept)": (0, 1.5),
    "fecundity.(Intercept)": (1, 1),
    "sigma.(Intercept)": (1.5, 0.5),
}
START = [-1, 0, 0.5, 1.3, 1.5]
# Stan sums to the largest count and this many more: over five of the posterior's largest sigmas.
MARGIN = 50


def book_data():
    data = json.loads(Path(os.environ["BAYESCR_DATA"], "ipm.data.json").read_text())
    return data | {"m": np.reshape(data["m"], (2, 9, 10))}


def book_model(data):
    m = data["m"]
    marray = cr.MArray(m[:, :, :9], m.sum(axis=2), groups={"release_age": [0, 1]})
    marked = cr.CJS(marray, "~ 0 + age", age_classes={"young": 0, "adult": 1})
    life_cycle = {
        "survival": {"bird": {"bird": "phi(age=adult)"}},
        "recruitment": {"bird": {"bird": "fecundity / 2 * phi(age=young)"}},
    }
    broods = {"time": range(1, 10), "young": data["J"], "broods": data["R"]}
    priors = {label: f"Normal({mean}, {sd})" for label, (mean, sd) in PRIORS.items()}
    return cr.Integrated(marked, data["y"], life_cycle, broods, initial=[0, 200], priors=priors)


def _arrays(data):
    means, sds = np.transpose(list(PRIORS.values()))
    arrays = {key: data[key] for key in ("y", "m", "J", "R")}
    return arrays | {"K": len(data["y"]), "means": means, "sds": sds}


def book_stan(data):
    arrays = _arrays(data) | {"M": int(max(data["y"])) + MARGIN}
    return {"data": arrays, "inits": {"reported": START}, "metric": "dense_e"}


def book_jags(data):
    counts = np.array(data["y"], int)
    survivors = np.minimum(counts[:-1], counts[1:]) // 2
    inits = {"reported": START, "first": int(counts[0]) + 1, "survivors": survivors}
    inits["recruits"] = counts[1:] - survivors
    arrays = _arrays(data) | {"released": data["m"].sum(axis=2), "flat": np.ones(201)}
    return {"data": arrays, "inits": inits, "warm": 2000, "kept": 50_000}


def long_model(years=40, seed=1):
    """Simulate three stages of some thousands of birds, with year effects on both rates."""
    released = cr.Recoveries(np.eye(years - 1), [500] * (years - 1))
    rings = cr.BandRecovery(released, "~ (1|time)", form="seber")
    life_cycle = {
        "survival": {"one": {"two": "phi"}, "two": {"older": "phi"}, "older": {"older": "phi"}},
        "recruitment": {stage: {"one": "0.2 * fecundity"} for stage in ("two", "older")},
    }
    broods = {"time": range(1, years), "young": [100] * (years - 1), "broods": [50] * (years - 1)}
    template = cr.Integrated(
        rings,
        np.full(years, 3000),
        life_cycle,
        broods,
        fecundity="~ (1|time)",
        counted=["two", "older"],
        error="lognormal",
        initial=[500, 2500],
    )
    truth = {"phi": 0.7, "phi.time.sigma": 0.2, "recovery": 0.2, "sigma": 0.05}
    truth |= {"fecundity": 2.15, "fecundity.time.sigma": 0.2}
    return cr.Integrated(template.simulate(truth, seed), **template.problem.recipe.arguments)
