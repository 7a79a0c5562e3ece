"""A likelihood for any mixture of parts, by summing over every path of states, one at a time.

It shares no code with bayescr. An animal's hidden class or own effect is the last axis of an array.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import expit

DEAD = "dead"


@dataclass(frozen=True)
class Plan:
    """The parts of a model, and the design of its study."""

    entry: str  # "first", "closed", "super" or "growth"
    sites: tuple  # The states that can be seen.
    away: bool  # Whether there is also an unobservable state, U.
    sizes: tuple  # The occasions of each session.
    gaps: tuple  # The time after each session, with one after the last if deaths are reported.
    hidden: str  # "", "classes" or "effects"
    continuous: bool
    reports: str  # "", "dead" or "dead and alive"
    transients: bool
    losses: bool
    missed_survey: bool

    @property
    def states(self):
        return [*self.sites, "U"] if self.away else list(self.sites)


@dataclass(frozen=True)
class Animal:
    """Captures by session, as strings; and by interval "0", "1" (dead) or "2" (seen alive)."""

    group: str
    sessions: tuple
    reports: tuple
    lost: bool


class Truth:
    """The probabilities of one group at some coefficients, of which the absent ones are 0."""

    def __init__(self, plan, coefficients, group):
        self.plan = plan
        self.b = lambda label: coefficients.get(label, 0.0)
        self.group = group
        self.shift, self.weight = np.zeros(1), np.ones(1)
        if plan.hidden == "classes":
            share = expit(self.b("share.(Intercept)"))
            self.shift, self.weight = (
                np.array([0, self.b("p.mixture2")]),
                np.array([share, 1 - share]),
            )
        if plan.hidden == "effects":
            nodes, weights = np.polynomial.hermite_e.hermegauss(40)
            self.shift, self.weight = nodes * self.b("p.id.sigma"), weights / weights.sum()

    def eta(self, name, state=""):
        terms = "(Intercept)", f"g{self.group}", f"state{state}"
        return sum(self.b(f"{name}.{term}") for term in terms)

    def transitions(self, gap):
        """Return the chances of each living state, and of dying in each, by the state before."""
        states = self.plan.states
        n = len(states)
        phi = expit([self.eta("phi", s) for s in states])
        weights = np.exp([self.eta("psi", s) for s in states])[:, None] * (1 - np.eye(n))
        if self.plan.continuous:
            generator = np.zeros((2 * n, 2 * n))
            generator[:n] = np.hstack([weights, np.diag(-np.log(phi))])
            generator -= np.diag(generator.sum(axis=1))
            return np.hsplit(linalg.expm(generator * gap)[:n], 2)
        moves = (weights + np.eye(n)) / (1 + weights.sum(axis=1, keepdims=True))
        return phi[:, None] ** gap * moves, np.diag(1 - phi**gap)

    def step(self, before, after, t, report):
        """Return the chance of a change of state over interval t, with what was reported of it."""
        if before == DEAD:
            return float(after == DEAD and report == "0")
        states = self.plan.states
        living, dying = self.transitions(self.plan.gaps[t])
        sighted = self.plan.reports == "dead and alive"
        seen, seen_dying = (expit(self.eta(name)) * sighted for name in ("seen", "seen_dying"))
        if after != DEAD:
            reported = {"0": 1 - seen, "1": 0, "2": seen}[report]
            return living[states.index(before), states.index(after)] * reported
        found = expit([self.eta("recovery", s) for s in states]) * bool(self.plan.reports)
        reported = {"0": (1 - found) * (1 - seen_dying), "1": found, "2": (1 - found) * seen_dying}
        return dying[states.index(before)] @ reported[report]

    def captures(self, state, nights):
        """Return the chance of a session's record in a state."""
        chance = np.ones_like(self.shift)
        marked = False
        for night in nights.replace(".", ""):
            p = expit(self.eta("p", state) + self.shift + marked * self.b("p.marked"))
            p = p * (state in self.plan.sites)
            chance = chance * (1 - p if night == "0" else p * (night == state))
            marked |= night != "0"
        return chance

    def onward(self, state, t, sessions, reports):
        """Sum over the paths from a state just after session t. A list that stops is a loss."""
        n_steps = (len(reports) if self.plan.reports else len(sessions) - 1) - t
        total = np.zeros_like(self.shift)
        for path in itertools.product([*self.plan.states, DEAD], repeat=n_steps):
            chance = np.ones_like(self.shift)
            for at, (before, after) in enumerate(itertools.pairwise((state, *path)), start=t):
                chance = chance * self.step(before, after, at, reports[at] if reports else "0")
                if at + 1 < len(sessions):
                    chance = chance * self.captures(after, sessions[at + 1])
            total += chance
        return total


def without_captures(sessions):
    return tuple("".join("." if x == "." else "0" for x in nights) for nights in sessions)


def followed(animal):
    """Cut a history where the animal was lost on capture."""
    if not animal.lost:
        return animal.sessions, animal.reports
    last = max(t for t, nights in enumerate(animal.sessions) if nights.strip("0."))
    return (*animal.sessions[:last], animal.sessions[last].rstrip("0.")), animal.reports[:last]


def first_capture(animal):
    t = min(t for t, nights in enumerate(animal.sessions) if nights.strip("0."))
    return t, animal.sessions[t].strip("0.")[0]


def entering(truth, sessions):
    """Return the chance that a member of the super-population has these captures."""
    sites = truth.plan.sites
    shares = np.exp([0, *(truth.eta("pi", site) for site in sites[1:])])
    total = 0.0
    for site, share in zip(sites, shares / shares.sum(), strict=True):
        pent = np.exp([0, *[truth.eta("pent", site)] * (len(truth.plan.sizes) - 1)])
        for t, nights in enumerate(sessions):
            there = share * pent[t] / pent.sum() * truth.captures(site, nights)
            total += there * truth.onward(site, t, sessions, ())
            if nights.strip("0."):
                break
    return total


def unmarked(truth, blank, animals):
    """Return Pradel's unmarked part of the population in each session, and its chance of capture."""
    (site,) = truth.plan.sites
    phi = expit(truth.eta("phi"))
    caught = [1 - truth.captures(site, nights) for nights in blank]
    size = np.ones_like(truth.shift)
    found = [size]
    for t, gap in enumerate(truth.plan.gaps):
        handled = [x for x in animals if x.sessions[t].strip("0.")]
        lost = sum(x.lost and len(followed(x)[0]) == t + 1 for x in handled) / max(len(handled), 1)
        left = size * (1 - caught[t] * lost)
        size = left * (phi + np.exp(truth.eta("recruitment"))) ** gap
        found.append(size - left * phi**gap + found[t] * (1 - caught[t]) * phi**gap)
    return np.array(found), np.array(caught)


def chance_of(truth, animal, same_group):
    sessions, reports = followed(animal)
    blank = without_captures(animal.sessions)
    first, state = first_capture(animal)
    entry = truth.plan.entry
    if entry == "super":
        return (
            truth.weight @ entering(truth, sessions) / (1 - truth.weight @ entering(truth, blank))
        )
    later = truth.onward(state, first, sessions, reports)
    if truth.plan.transients:
        share = expit(truth.eta("transients"))
        never_again = not "".join((*sessions[first + 1 :], *reports)).strip("0.")
        later = share * never_again + (1 - share) * later
    if entry == "first":
        return truth.weight @ later
    later = later * truth.captures(state, sessions[first])
    if entry == "closed":
        return truth.weight @ later / (truth.weight @ (1 - truth.captures(state, blank[first])))
    there, caught = unmarked(truth, blank, same_group)
    return truth.weight @ (there[first] * later) / (truth.weight @ (there * caught).sum(axis=0))


def log_likelihood(plan, coefficients, animals):
    total = 0.0
    for group in {animal.group for animal in animals}:
        truth = Truth(plan, coefficients, group)
        own = [animal for animal in animals if animal.group == group]
        total += sum(np.log(chance_of(truth, animal, own)) for animal in own)
    return total
