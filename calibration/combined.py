"""Studies of the models that combine parts. Their animals are followed one by one, as elsewhere."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import bayescr as cr
from calibration import simulators
from calibration.truths import from_priors, population_sizes


def _normal(rng, means, sd=0.5):
    return from_priors(rng, {label: (mean, sd) for label, mean in means.items()})


def _text(codes):
    """Join the codes of each animal that was ever caught."""
    return ["".join(row) for row in codes[(codes != "0").any(axis=1)]]


def _switch(rng, site, leaving):
    return np.where(rng.random(len(site)) < leaving[site], 1 - site, site)


def states_in_sessions(rng):
    """Two sites. The unmarked animals at each, in each session, have a 1/N prior."""
    means = {"phi.(Intercept)": 1, "p.stateA": -0.3, "p.stateB": -0.7}
    while True:
        truth, priors = _normal(rng, means | {"psi.stateA": -1, "psi.stateB": -1.5})
        phi, *chances = expit(list(truth.values()))
        p, leaving = np.reshape(chances, (2, 2))
        # Far too few or too many would be caught of any other number.
        unmarked = population_sizes(rng, (3, 2), most=600)
        site, codes, in_a = np.zeros(0, int), np.zeros((0, 9), str), []
        alive = np.zeros(0, bool)
        for session, new in enumerate(unmarked):
            alive &= (codes != "0").any(axis=1) & (rng.random(len(alive)) < phi)
            site = np.append(_switch(rng, site, leaving), np.repeat([0, 1], new))
            alive = np.append(alive, [True] * new.sum())
            codes = np.vstack([codes, np.full((new.sum(), 9), "0")])
            seen = alive[:, None] & (rng.random((len(site), 3)) < p[site, None])
            codes[:, 3 * session : 3 * session + 3] = np.where(
                seen, np.array([*"AB"])[site, None], "0"
            )
            in_a.append((alive & (site == 0)).sum())
        ch = _text(codes)
        first = pd.Series([(len(h) - len(h.lstrip("0"))) // 3 for h in ch]).astype(str)
        new = (first + [h.lstrip("0")[0] for h in ch]).value_counts()
        if len(new) == 6 and new.between(35, 150).all():
            data = cr.CaptureHistories(pd.DataFrame({"ch": ch}), sessions=[3] * 3)
            model = cr.RobustDesign(data, p="~ 0 + state", psi="~ 0 + state", priors=priors)
            return model, truth | {"N in A at 1": in_a[0], "N in A at 3": in_a[2]}


def effects_in_sessions(rng):
    """Animals that differ for life in capture, of which a fair sample is new in each session."""
    truth, priors = _normal(
        rng, {"phi.(Intercept)": 1, "p.(Intercept)": -0.5, "gamma.(Intercept)": -1.5}
    )
    a, c, g = truth.values()
    sigma = truth["p.id.sigma"] = abs(rng.normal(0, 0.7))
    priors["p.id.sigma"] = "HalfNormal(0.7)"
    first = np.arange(450) % 3
    p = expit(rng.normal(c, sigma, len(first)))
    caught = np.zeros((len(first), 3, 4), bool)
    alive = np.zeros(len(first), bool)
    for session in range(3):
        alive &= caught.any(axis=(1, 2)) & (rng.random(len(first)) < expit(a))
        inside = (alive & (rng.random(len(first)) > expit(g))) | (first == session)
        alive |= first == session
        caught[:, session] = inside[:, None] & (rng.random((len(first), 4)) < p[:, None])
    frame = pd.DataFrame({"ch": simulators.histories(caught.reshape(len(first), -1))})
    data = cr.CaptureHistories(frame, sessions=[4] * 3)
    return cr.RobustDesign(data, p="~ (1|id)", priors=priors), truth


def growth_in_sessions(rng):
    """A population with Poisson recruits, in proportion to its expected size."""
    means = {"phi.(Intercept)": 0.7, "p.(Intercept)": -0.8, "recruitment.(Intercept)": -1}
    truth, priors = _normal(rng, means, 0.4)
    phi, p = expit(list(truth.values())[:2])
    recruitment = np.exp(truth["recruitment.(Intercept)"])
    expected = 150 * np.append(1, recruitment * (phi + recruitment) ** np.arange(3))
    entry = np.repeat(np.arange(4), rng.poisson(expected))
    last = entry + rng.geometric(1 - phi, len(entry)) - 1
    session = np.arange(4).repeat(3)
    there = (session >= entry[:, None]) & (session <= last[:, None])
    frame = pd.DataFrame({"ch": simulators.histories(there & (rng.random(there.shape) < p))})
    return cr.Pradel(cr.CaptureHistories(frame, sessions=[3] * 4), priors=priors), truth


def entries_by_state(rng):
    """Jolly-Seber with two sites. The super-population is chosen as for one."""
    means = {"phi.(Intercept)": 0.7, "p.stateA": 0.3, "p.stateB": -0.3, "psi.stateA": -1}
    means |= {"psi.stateB": -1, "pi.(Intercept)": 0, "pent.(Intercept)": -0.5}
    while True:
        truth, priors = _normal(rng, means)
        phi, *chances, share = expit(list(truth.values())[:-1])
        p, leaving = np.reshape(chances, (2, 2))
        size = population_sizes(rng)
        entry = rng.choice(5, size, p=softmax([0, *[truth["pent.(Intercept)"]] * 4]))
        site = (rng.random(size) < share).astype(int)
        codes, alive, in_b = np.full((size, 5), "0"), np.zeros(size, bool), []
        for t in range(5):
            site = np.where(alive, _switch(rng, site, leaving), site)
            alive = (alive & (rng.random(size) < phi)) | (entry == t)
            seen = alive & (rng.random(size) < p[site])
            codes[seen, t] = np.array([*"AB"])[site[seen]]
            in_b.append((alive & (site == 1)).sum())
        ch = _text(codes)
        if 100 <= len(ch) <= 600:
            data = cr.CaptureHistories(pd.DataFrame({"ch": ch}))
            model = cr.JollySeber(data, p="~ 0 + state", psi="~ 0 + state", priors=priors)
            return model, truth | {"N_super": size, "N in B at 3": in_b[2]}


def resightings(rng):
    """Barker's model, with all seven parameters free."""
    means = {"phi": 1, "p": 0, "recovery": -1, "fidelity": 1, "returns": -1, "resight": -0.5}
    means["resight_dying"] = -1
    truth, priors = _normal(rng, {f"{name}.(Intercept)": mean for name, mean in means.items()})
    phi, p, found, stays, returns, seen, seen_dying = expit(list(truth.values()))
    histories = []
    for first in rng.integers(0, 5, 400):
        history, present = ["0"] * 12, True
        for t in range(first, 6):
            if t == first or (present and rng.random() < p):
                history[2 * t] = "1"
            if rng.random() > phi:
                chances = [(1 - found) * (1 - seen_dying), found, (1 - found) * seen_dying]
                history[2 * t + 1] = rng.choice([*"012"], p=chances)
                break
            history[2 * t + 1] = "2" if rng.random() < seen else "0"
            present = rng.random() < (stays if present else returns)
        histories.append("".join(history))
    return cr.LiveDead(pd.DataFrame({"ch": histories}), priors=priors), truth


def continuous_time(rng):
    """Two sites, with each move and death drawn at its own exponential waiting time."""
    means = {"phi.stateA": 1.2, "phi.stateB": 0.4, "p.(Intercept)": 0.3}
    truth, priors = _normal(rng, means | {"psi.stateA": -0.7, "psi.stateB": -1.2})
    a, b, c, *moves = truth.values()
    hazard, rate = -np.log(expit([a, b])), np.exp(moves)
    times = np.cumsum([0, 0.3, 2, 1, 0.2, 1.5])
    histories = []
    for first in rng.integers(0, 5, 400):
        history, site, now = ["0"] * 6, rng.integers(2), times[first]
        history[first] = "AB"[site]
        while now < times[-1]:
            until = now + rng.exponential(1 / (hazard[site] + rate[site]))
            for t in np.flatnonzero((times > now) & (times < until)):
                history[t] = "AB"[site] if rng.random() < expit(c) else "0"
            if rng.random() < hazard[site] / (hazard[site] + rate[site]):
                break
            site, now = 1 - site, until
        histories.append("".join(history))
    data = cr.CaptureHistories(pd.DataFrame({"ch": histories}), time_intervals=np.diff(times))
    formulas = {"phi": "~ 0 + state", "psi": "~ 0 + state"}
    return cr.Multistate(data, **formulas, continuous=True, priors=priors), truth


def transients_and_lost_tags(rng):
    """Animals with two tags, of which some leave at once, over unequal intervals."""
    means = {"phi": 1, "p": 0.3, "transients": -1, "tag_loss": -1.5}
    truth, priors = _normal(rng, {f"{name}.(Intercept)": mean for name, mean in means.items()})
    phi, p, transients, loss = expit(list(truth.values()))
    gaps = [1, 2, 1, 0.5, 1]
    histories = []
    for first in rng.integers(0, 5, 500):
        history, tags = ["0"] * 6, 2
        history[first] = "2"
        alive = rng.random() > transients
        for t in range(first, 5):
            alive = alive and rng.random() < phi ** gaps[t]
            tags = rng.binomial(tags, (1 - loss) ** gaps[t])
            if alive and rng.random() < p:
                history[t + 1] = str(tags)
        histories.append("".join(history))
    data = cr.CaptureHistories(pd.DataFrame({"ch": histories}), time_intervals=gaps)
    return cr.CJS(data, transients="~1", tag_loss="~1", priors=priors), truth


def removals(rng):
    """Six sites that differ in catchability, with unequal effort. Each N has a 1/N prior."""
    effort = np.array([1, 1.5, 0.7, 1])
    while True:
        truth, priors = _normal(rng, {"p.(Intercept)": -0.8}, 0.3)
        sigma = truth["p.site.sigma"] = abs(rng.normal(0, 0.3))
        priors["p.site.sigma"] = "HalfNormal(0.3)"
        catchability = np.exp(rng.normal(truth["p.(Intercept)"], sigma, 6))
        sizes = population_sizes(rng, 6, most=1000)
        # Each animal is caught once the effort so far passes its own exponential threshold.
        passes = [
            np.searchsorted(effort.cumsum(), rng.exponential(1 / k, size))
            for k, size in zip(catchability, sizes, strict=True)
        ]
        catches = np.array([np.bincount(own, minlength=5)[:4] for own in passes])
        if ((catches.sum(axis=1) >= 22) & (catches.sum(axis=1) <= 300)).all():
            model = cr.Removal(catches, "~ (1|site)", effort=effort, priors=priors)
            return model, truth | {"N in 1": sizes[0]}
