"""Likelihoods written the slow, obvious way. They share nothing with the package."""

import itertools
import math
from functools import partial

import numpy as np

LINKS = {
    "logit": lambda x: 1 / (1 + math.exp(-x)),
    "probit": lambda x: math.erfc(-x / math.sqrt(2)) / 2,
    "cloglog": lambda x: 1 - math.exp(-math.exp(x)),
    "loglog": lambda x: math.exp(-math.exp(-x)),
}


def life(ch, entry, final, phi, p, lost, start):
    """The chance of a history's captures from `start`, living from `entry` to `final`."""
    chance = math.prod(phi(t) for t in range(entry, final))
    if final < len(ch) - 1 and not lost:
        chance *= 1 - phi(final)
    for t in range(start, final + 1):
        if ch[t] != ".":
            chance *= p(t) if ch[t] == "1" else 1 - p(t)
    return chance


def cjs(ch, phi, p, lost=False):
    """Sum over the last occasion alive. phi(t) is for the interval from t, p(t) for occasion t."""
    first, last = ch.index("1"), ch.rindex("1")
    finals = [last] if lost else range(last, len(ch))
    return sum(life(ch, first, final, phi, p, lost, first + 1) for final in finals)


def popan(ch, phi, p, pent, lost=False):
    """Sum over entry and death. A history without a capture gives the chance of that."""
    first, last = (ch.index("1"), ch.rindex("1")) if "1" in ch else (len(ch) - 1, 0)
    return sum(
        pent[entry] * life(ch, entry, final, phi, p, lost, entry)
        for entry in range(first + 1)
        for final in ([last] if lost else range(max(entry, last), len(ch)))
    )


def multinomial(counts, released, cell):
    total = 0.0
    for i, row in enumerate(counts):
        cells = {j: cell(i, j) for j in range(i, len(row))}
        total += sum(row[j] * np.log(chance) for j, chance in cells.items() if row[j])
        total += (released[i] - sum(row)) * np.log(1 - sum(cells.values()))
    return total


def constant_marray(data, phi, p):
    return multinomial(
        data.counts, data.released, lambda i, j: phi * p * (phi * (1 - p)) ** (j - i)
    )


def session(ch, p):
    """The chance of a closed history, where p(t, marked) is that of a capture."""
    chances = (p(t, int("1" in ch[:t])) for t in range(len(ch)))
    return math.prod({"1": x, "0": 1 - x, ".": 1}[c] for c, x in zip(ch, chances, strict=True))


def robust(parts, phi, gamma, p, lost=False):
    """Sum over paths (0 inside, 1 away, 2 dead) from the first session with a capture."""
    caught = [s for s, part in enumerate(parts) if "1" in part]
    first, last, total = caught[0], caught[-1] if lost else len(parts) - 1, 0.0
    for later in itertools.product(range(3), repeat=last - first):
        path, chance = (0, *later), 1.0
        for s, state in enumerate(path, start=first):
            part = parts[s].rstrip("0.") if lost and s == last else parts[s]
            chance *= session(part, partial(p, s)) if state == 0 else "1" not in part
        for s, (old, new) in enumerate(itertools.pairwise(path), start=first):
            if old == 2:
                chance *= new == 2
            else:
                chance *= [phi(s) * (1 - gamma(s, old)), phi(s) * gamma(s, old), 1 - phi(s)][new]
        total += chance
    return total


def pradel_firsts(phi, growth, p, released):
    """Pradel's own recursion for the share of each occasion among first captures."""
    unseen, size, firsts = 1.0, 1.0, []
    for t, chance in enumerate(p):
        firsts.append(chance * unseen * size)
        if t < len(phi):
            kept, seniority = 1 - chance * (1 - released[t]), phi[t] / growth[t]
            unseen = 1 - seniority + seniority * unseen * (1 - chance) / kept
            size *= growth[t] * kept
    return np.array(firsts) / sum(firsts)
