"""The models under test. Each draws a truth from its priors, and simulates data from it."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, softmax

import bayescr as cr
from bayescr.design.matrices.splines import Smooth
from calibration import ageing, combined, integrated, simulators, spatial, traits
from calibration.truths import from_priors, population_sizes


def _animals(rng, n, occasions):
    frame = pd.DataFrame({"w": rng.normal(size=n), "sex": rng.choice(["F", "M"], n)})
    return frame, rng.integers(0, occasions - 1, n)


def _covariates(rng, inverse, intervals):
    truth, priors = from_priors(
        rng,
        {
            "phi.(Intercept)": (0.5, 0.5),
            "phi.w": (0, 0.5),
            "p.(Intercept)": (0, 0.5),
            "p.sexM": (0, 0.5),
        },
    )
    a, b, c, d = truth.values()
    frame, first = _animals(rng, 150, 6)
    phi = inverse(a + b * frame[["w"]].to_numpy()) ** intervals
    p = inverse(c + d * (frame[["sex"]] == "M").to_numpy())
    return frame.assign(ch=simulators.recaptures(rng, first, 6, phi, p)), truth, priors


def covariates(rng, told=(1, 2, 1, 1, 1)):
    frame, truth, priors = _covariates(rng, expit, np.array([1, 2, 1, 1, 1]))
    data = cr.CaptureHistories(frame, time_intervals=told)
    return cr.CJS(data, "~ w", "~ sex", priors=priors), truth


def wrong(rng):
    """A likelihood that takes a two-year interval for one year. The study must reject it."""
    return covariates(rng, told=None)


def gibbs(rng):
    frame, truth, priors = _covariates(rng, ndtr, 1)
    return cr.ProbitCJS(frame, "~ w", "~ sex", priors=priors), truth


def random_time(rng):
    truth, priors = from_priors(rng, {"phi.(Intercept)": (0.5, 0.5), "p.(Intercept)": (0, 0.5)})
    a, c = truth.values()
    truth["phi.time.sigma"] = abs(rng.normal(0, 0.7))
    priors["phi.time.sigma"] = "HalfNormal(0.7)"
    frame, first = _animals(rng, 400, 10)
    phi = expit(rng.normal(a, truth["phi.time.sigma"], 9))
    frame["ch"] = simulators.recaptures(rng, first, 10, phi, expit(c))
    return cr.CJS(frame, "~ (1|time)", priors=priors), truth


def autoregressive(rng):
    truth, priors = from_priors(
        rng, {"phi.(Intercept)": (0.5, 0.5), "recovery.(Intercept)": (-1, 0.5)}
    )
    a, c = truth.values()
    sigma = abs(rng.normal(0, 0.5))
    k1, k2 = rng.uniform(-1, 1, 2)
    priors["phi.time.sigma"] = "HalfNormal(0.5)"
    truth |= {"phi.time.sigma": sigma, "phi.time.rho1": k1 * (1 - k2), "phi.time.rho2": k2}
    e = [rng.normal(0, sigma / np.sqrt((1 - k1**2) * (1 - k2**2)))]
    e.append(rng.normal(k1 * e[0], sigma / np.sqrt(1 - k2**2)))
    while len(e) < 15:
        e.append(rng.normal(k1 * (1 - k2) * e[-1] + k2 * e[-2], sigma))
    released = np.full(15, 200)
    counts = simulators.recoveries(rng, released, expit(a + np.array(e)), np.full(15, expit(c)))
    data = cr.Recoveries(counts, released)
    return cr.BandRecovery(data, "~ ar(time, 2)", form="seber", priors=priors), truth


def jolly_seber(rng):
    """The 1/N prior is improper, so it is cut to 20..20,000, and only middling samples are kept.

    Selecting on the data leaves posteriors calibrated, and theirs are far from those limits.
    """
    while True:
        truth, priors = from_priors(
            rng,
            {
                "phi.(Intercept)": (0.5, 0.5),
                "p.(Intercept)": (0, 0.5),
                "pent.(Intercept)": (-0.5, 0.5),
            },
        )
        a, c, b = truth.values()
        size = population_sizes(rng)
        ch, present = simulators.population(rng, size, softmax([0, *[b] * 5]), expit(a), expit(c))
        if 80 <= len(ch) <= 600:
            truth |= {"N_super": size, "N at 3": present[2]}
            return cr.JollySeber(pd.DataFrame({"ch": ch}), priors=priors), truth


def multistate(rng):
    """Three sites, with a covariate, a forbidden move and losses on capture."""
    moves = ["AB", "BA", "BC", "CA", "CB"]
    truth, priors = from_priors(
        rng,
        {f"phi.state{s}": (1, 0.5) for s in "ABC"}
        | {"phi.w": (0, 0.5)}
        | {f"p.state{s}": (0.3, 0.5) for s in "ABC"}
        | {f"psi.state{s}:to{to}": (-1, 0.5) for s, to in moves},
    )
    frame, first = _animals(rng, 300, 6)
    level, logit_p = ([truth[f"{name}.state{s}"] for s in "ABC"] for name in ("phi", "p"))
    phi = expit(level + truth["phi.w"] * frame[["w"]].to_numpy())
    logits = [
        [0 if s == to else truth.get(f"psi.state{s}:to{to}", -np.inf) for to in "ABC"]
        for s in "ABC"
    ]
    psi = softmax(logits, axis=1)
    p = expit(logit_p)
    ch, released = simulators.movements(rng, first, 6, phi, psi, p, lost=0.05)
    frame = frame.assign(ch=ch, freq=np.where(released, 1, -1))
    fixed = {"psi": {"state == 'A' & to == 'C'": 0}}
    return cr.Multistate(frame, "~ 0 + state + w", "~ 0 + state", priors=priors, fixed=fixed), truth


def multievent(rng):
    """Two states, which the observer cannot always tell."""
    means = {"phi": 1, "psi": -1, "p": 0.3, "delta": 0.3}
    truth, priors = from_priors(
        rng,
        {"pi.(Intercept)": (0, 0.5)}
        | {f"{name}.state{s}": (mean, 0.5) for name, mean in means.items() for s in "AB"},
    )
    share = expit(truth["pi.(Intercept)"])
    rates = (expit([truth[f"{name}.state{s}"] for s in "AB"]) for name in means)
    ch = simulators.sightings(rng, rng.integers(0, 6, 400), 6, share, *rates)
    model = cr.Multievent(
        pd.DataFrame({"ch": ch}),
        initial={"A": "pi", "B": "*"},
        transition=[
            {"A": {"A": "phi", "dead": "*"}, "B": {"B": "phi", "dead": "*"}},
            {"A": {"A": "*", "B": "psi"}, "B": {"A": "psi", "B": "*"}},
        ],
        observation=[
            {"A": {"A": "p", "0": "*"}, "B": {"B": "p", "0": "*"}},
            {"A": {"1": "delta", "3": "*"}, "B": {"2": "delta", "3": "*"}},
        ],
        formulas=dict.fromkeys(means, "~ 0 + state"),
        priors=priors,
    )
    return model, truth


def live_dead(rng):
    """Burnham's model with covariates, and unequal intervals that scale survival alone."""
    truth, priors = from_priors(
        rng,
        {
            "phi.(Intercept)": (0.7, 0.5),
            "phi.w": (0, 0.5),
            "p.(Intercept)": (0, 0.5),
            "recovery.(Intercept)": (-0.7, 0.5),
            "fidelity.(Intercept)": (1.2, 0.5),
            "fidelity.sexM": (0, 0.5),
        },
    )
    a, b, c, d, e, f = truth.values()
    frame, first = _animals(rng, 300, 7)
    intervals = np.array([1, 2, 1, 1, 0.5, 2])
    phi = expit(a + b * frame[["w"]].to_numpy()) ** intervals
    fidelity = expit(e + f * (frame["sex"] == "M").to_numpy())
    frame["ch"] = simulators.live_and_dead(rng, first, phi, expit(c), expit(d), fidelity)
    data = cr.LiveDeadHistories(frame, time_intervals=intervals)
    return cr.LiveDead(data, "~ w", fidelity="~ sex", priors=priors), truth


def closed(rng):
    """A response to capture, and animals that differ. N is chosen as for Jolly-Seber."""
    while True:
        truth, priors = from_priors(rng, {"p.(Intercept)": (-1, 0.4), "p.marked": (0, 0.5)})
        a, b = truth.values()
        sigma = abs(rng.normal(0, 0.6))
        size = population_sizes(rng)
        logits = rng.normal(a, sigma, size)
        caught = simulators.trapping(rng, expit(logits), expit(logits + b), 8)
        ch = simulators.histories(caught)
        if 80 <= len(ch) <= 600:
            truth |= {"p.id.sigma": sigma, "N": size}
            priors["p.id.sigma"] = "HalfNormal(0.6)"
            return cr.Closed(pd.DataFrame({"ch": ch}), "~ marked + (1|id)", priors=priors), truth


def robust_design(rng):
    """Markovian emigration. The unmarked animals inside at each session have a 1/N prior."""
    while True:
        means = {"phi.(Intercept)": 1, "p.(Intercept)": -0.5, "gamma.(Intercept)": -1}
        truth, priors = from_priors(
            rng, {label: (mean, 0.5) for label, mean in (means | {"gamma.away": 0.5}).items()}
        )
        a, c, g, h = truth.values()
        unmarked = population_sizes(rng, 4)
        if unmarked.max() > 3000:  # Far too many would be caught.
            continue
        rates = expit(a), expit(c), expit([g, g + h])
        caught, inside = simulators.sessions(rng, unmarked, 3, *rates)
        new = np.bincount(caught[caught.any(axis=1)].argmax(axis=1) // 3, minlength=4)
        if ((new >= 40) & (new <= 300)).all():
            truth |= {"N at 1": inside[0], "N at 3": inside[2]}
            frame = pd.DataFrame({"ch": simulators.histories(caught)})
            data = cr.CaptureHistories(frame, sessions=[3] * 4)
            return cr.RobustDesign(data, p="~ 1", gamma="~ away", priors=priors), truth


def _sigmas(rng, truth, priors, scales):
    for label, scale in scales.items():
        truth[label] = abs(rng.normal(0, scale))
        priors[label] = f"HalfNormal({scale})"
    return [truth[label] for label in scales]


def _correlated(rng, truth, label, sigmas, n):
    """Draw a correlation from its default prior, and n pairs of effects."""
    r = truth[label] = rng.uniform(-1, 1)
    return (rng.multivariate_normal([0, 0], [[1, r], [r, 1]], n) * sigmas).T


def slope(rng):
    """Sites that differ in survival, and in how it depends on weight."""
    normals = {"phi.(Intercept)": (0.5, 0.5), "phi.w": (0, 0.5), "p.(Intercept)": (0.5, 0.5)}
    truth, priors = from_priors(rng, normals)
    a, b, c = truth.values()
    sigmas = _sigmas(rng, truth, priors, {"phi.site.sigma": 0.6, "phi.site.w.sigma": 0.5})
    level, tilt = _correlated(rng, truth, "cor(phi.site, phi.site.w)", sigmas, 12)
    frame, first = _animals(rng, 500, 5)
    site = np.arange(500) % 12
    w = frame["w"].round().clip(-1, 1).to_numpy()
    phi = expit(a + level[site] + (b + tilt[site]) * w)[:, None]
    frame = frame.assign(site=site, w=w, ch=simulators.recaptures(rng, first, 5, phi, expit(c)))
    return cr.CJS(frame, "~ w + (1 + w|site)", priors=priors), truth


def correlation(rng):
    """Yearly survival that is correlated with yearly reporting."""
    truth, priors = from_priors(
        rng, {"phi.(Intercept)": (0.3, 0.5), "recovery.(Intercept)": (-1, 0.5)}
    )
    means = np.array([*truth.values()])[:, None]
    sigmas = _sigmas(rng, truth, priors, {"phi.time.sigma": 0.5, "recovery.time.sigma": 0.5})
    effects = _correlated(rng, truth, "cor(phi.time, recovery.time)", sigmas, 15)
    released = np.full(15, 400)
    data = cr.Recoveries(simulators.recoveries(rng, released, *expit(means + effects)), released)
    return cr.BandRecovery(data, "~ (1|k|time)", "~ (1|k|time)", "seber", priors=priors), truth


def missing(rng):
    """Sex is more often unknown for animals that were caught once, and some were not weighed."""
    normals = {"phi.(Intercept)": (0.5, 0.5), "phi.sexM": (0, 0.7), "phi.w": (0, 0.5)}
    truth, priors = from_priors(rng, normals | {"p.(Intercept)": (0.3, 0.5)})
    a, b, c, d = truth.values()
    share = expit(rng.normal(0, 1.2 * np.sqrt(2)))
    frame, first = _animals(rng, 250, 5)
    male = rng.random(250) < share
    phi = expit(a + b * male + c * frame["w"].to_numpy())[:, None]
    frame["ch"] = simulators.recaptures(rng, first, 5, phi, expit(d))
    unsexed = rng.random(250) < 0.45 ** frame["ch"].str.count("1")
    frame["sex"] = pd.Series(np.where(male, "M", "F")).mask(unsexed)
    frame["w"] = frame["w"].mask(rng.random(250) < 0.2)
    if frame["sex"].nunique() < 2:
        return missing(rng)
    return cr.CJS(frame, "~ mi(sex) + mi(w)", priors=priors), truth | {"mi(sex).M": share}


def correlated(rng):
    """Males are heavier, half the animals were not weighed, and some were not sexed."""
    normals = {"phi.(Intercept)": (0.5, 0.5), "phi.sexM": (0, 0.7), "phi.w": (0, 0.5)}
    truth, priors = from_priors(rng, normals | {"p.(Intercept)": (0.3, 0.5)})
    a, b, c, d = truth.values()
    male = rng.random(300) < 0.5
    w = rng.normal(2 * male - 1, 0.75)
    phi = expit(a + b * male + c * w)[:, None]
    frame = pd.DataFrame(
        {"ch": simulators.recaptures(rng, rng.integers(0, 4, 300), 5, phi, expit(d))}
    )
    frame["sex"] = pd.Series(np.where(male, "M", "F")).mask(rng.random(300) < 0.15)
    frame["w"] = pd.Series(w).mask(rng.random(300) < 0.5)
    return cr.CJS(frame, "~ mi(sex) + mi(w)", priors=priors), truth


def own_effects(rng):
    """Animals that differ in capture, one of whose effects is ranked too."""
    truth, priors = from_priors(rng, {"phi.(Intercept)": (1.2, 0.5), "p.(Intercept)": (0, 0.5)})
    a, b = truth.values()
    (sigma,) = _sigmas(rng, truth, priors, {"p.id.sigma": 1})
    effects = rng.normal(0, sigma, 150)
    first = np.append(0, rng.integers(0, 7, 149))
    ch = simulators.recaptures(rng, first, 8, expit(a), expit(b + effects)[:, None])
    frame = pd.DataFrame({"id": [f"a{i:03}" for i in range(150)], "ch": ch})
    return cr.CJS(frame, p="~ (1|id)", priors=priors), truth | {"p.id.effect[a000]": effects[0]}


def hazards(rng):
    """Proportional hazards of death over unequal intervals, and MARK's loglog link for capture."""
    normals = {"phi.(Intercept)": (-1, 0.4), "phi.w": (0, 0.4), "p.(Intercept)": (0.5, 0.4)}
    truth, priors = from_priors(rng, normals | {"p.sexM": (0, 0.4)})
    a, b, c, d = truth.values()
    frame, first = _animals(rng, 150, 6)
    intervals = np.array([1, 2, 0.5, 1, 1])
    phi = np.exp(-np.exp(a + b * frame[["w"]].to_numpy()) * intervals)
    p = np.exp(-np.exp(-c - d * (frame[["sex"]] == "M").to_numpy()))
    frame["ch"] = simulators.recaptures(rng, first, 6, phi, p)
    data = cr.CaptureHistories(frame, time_intervals=intervals)
    link = {"phi": "hazard", "p": "loglog"}
    return cr.CJS(data, "~ w", "~ sex", link=link, priors=priors), truth


def real_priors(rng):
    """Priors on the probabilities of named age classes, with so few animals that they matter."""
    young, adult = rng.beta(8, 2, 2)
    p = rng.uniform(0.2, 0.6)
    frame, first = _animals(rng, 60, 6)
    is_adult = np.arange(5) - first[:, None] >= 2
    frame["ch"] = simulators.recaptures(rng, first, 6, np.where(is_adult, adult, young), p)
    truth = {
        "phi.(Intercept)": logit(young),
        "phi.ageadult": logit(adult) - logit(young),
        "p.(Intercept)": logit(p),
    }
    priors = {"phi": "Real(Beta(8, 2))", "p": "Real(Uniform(0.2, 0.6))"}
    return cr.CJS(frame, "~ age", priors=priors, age_classes={"young": 0, "adult": 2}), truth


def uniform_rows(rng):
    """Three sites, with uniform priors on every probability and row of transitions."""
    phi, p = rng.random(2)
    psi = rng.dirichlet(np.ones(3), 3)
    ch, _ = simulators.movements(
        rng, rng.integers(0, 4, 150), 5, np.full((150, 3), phi), psi, [p] * 3, 0
    )
    truth = {"phi.(Intercept)": logit(phi), "p.(Intercept)": logit(p)}
    for i, j in itertools.permutations(range(3), 2):
        truth[f"psi.state{'ABC'[i]}:to{'ABC'[j]}"] = np.log(psi[i, j] / psi[i, i])
    return cr.Multistate(pd.DataFrame({"ch": ch}), priors="uniform"), truth


def fixed_values(rng):
    """A slope and a sigma that are known. One year's effect is ranked too."""
    truth, priors = from_priors(rng, {"phi.(Intercept)": (0.5, 0.5), "p.(Intercept)": (0, 0.5)})
    a, c = truth.values()
    effects = rng.normal(0, 0.8, 7)
    frame, first = _animals(rng, 200, 8)
    phi = expit(a + 0.6 * frame[["w"]].to_numpy() + effects)
    frame["ch"] = simulators.recaptures(rng, first, 8, phi, expit(c))
    fixed = {"phi.w": 0.6, "phi.time.sigma": 0.8}
    model = cr.CJS(frame, "~ w + (1|time)", priors=priors, fixed=fixed)
    return model, truth | {"phi.time.effect[3]": effects[2]}


def smooths(rng):
    """A curve of weight for each sex. The spline's basis is bayescr's own, as it is the model."""
    lines = {"phi.(Intercept)": (0.5, 0.5), "phi.w": (0, 0.4), "phi.sexM": (0, 0.5)}
    truth, priors = from_priors(rng, lines | {"phi.w:sexM": (0, 0.4), "p.(Intercept)": (0.5, 0.5)})
    a, b, c, d, e = truth.values()
    sigmas = _sigmas(rng, truth, priors, {f"phi.s(w):sex{sex}.sigma": 0.7 for sex in "FM"})
    frame, first = _animals(rng, 300, 5)
    w = rng.integers(-4, 5, 300) / 2
    male = (frame["sex"] == "M").to_numpy().astype(int)
    weights = rng.normal(size=(2, 3)) * np.array(sigmas)[:, None]
    curves = (Smooth.through(w, 5, "", "w")(w) * weights[male]).sum(axis=1)
    phi = expit(a + c * male + (b + d * male) * w + curves)[:, None]
    frame = frame.assign(w=w, ch=simulators.recaptures(rng, first, 5, phi, expit(e)))
    return cr.CJS(frame, "~ s(w, k=5, by=sex)", priors=priors), truth


# A study's place seeds its data, so a new one goes at the end.
STUDIES = {
    "CJS with covariates": covariates,
    "CJS with (1|time)": random_time,
    "Probit CJS by Gibbs": gibbs,
    "Band recovery with AR(2)": autoregressive,
    "Jolly-Seber": jolly_seber,
    "Deliberately wrong": wrong,
    "Multistate": multistate,
    "Multievent": multievent,
    "Live-dead": live_dead,
    "Closed": closed,
    "Robust design": robust_design,
    "A random slope": slope,
    "Correlated survival and recovery": correlation,
    "Missing sex and weight": missing,
    "CJS with (1|id)": own_effects,
    "Missing weight that differs by sex": correlated,
    "Robust design with states": combined.states_in_sessions,
    "Robust design with (1|id)": combined.effects_in_sessions,
    "Pradel with sessions": combined.growth_in_sessions,
    "Jolly-Seber with states": combined.entries_by_state,
    "Barker": combined.resightings,
    "Multistate in continuous time": combined.continuous_time,
    "Transients and lost tags": combined.transients_and_lost_tags,
    "Hazard and loglog links": hazards,
    "Priors on probabilities, with age classes": real_priors,
    "Uniform rows of transitions": uniform_rows,
    "A fixed slope and sigma": fixed_values,
    "A smooth for each sex": smooths,
    "Removal with effort and sites": combined.removals,
    "Gompertz with unknown births": ageing.gompertz,
    "Weibull with unknown births": ageing.weibull,
    "Siler with unknown births": ageing.siler,
    "Spatial: traps on an island": spatial.traps,
    "Spatial: cameras with sex and a slope": spatial.cameras,
    "Spatial: conditional, exponential": spatial.snares,
    "A trait measured at captures": traits.changing_load,
    "Integrated: one stage, exact": integrated.small,
    "Integrated: three stages, Kalman": integrated.staged,
}
