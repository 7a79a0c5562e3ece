"""A robust design with states, written from outside the package with public names alone."""

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr import parts

PHI, MOVE, P = 0.8, {"A": 0.3, "B": 0.1}, {"A": 0.5, "B": 0.25}
SESSIONS, NIGHTS, RECRUITS = 5, 4, 250

TWO_PONDS = cr.Process(
    initial={"A": "pi", "B": "*"},
    transition=[
        {"A": {"A": "phi", "dead": "*"}, "B": {"B": "phi", "dead": "*"}},
        {"A": {"B": "psi", "A": "*"}, "B": {"A": "psi", "B": "*"}},
    ],
    observation=[{"A": {"A": "p", "0": "*"}, "B": {"B": "p", "0": "*"}}],
    titles={"pi": "Share in A", "phi": "Survival", "psi": "Movement", "p": "Capture"},
)


class PondsInSessions(cr.Model):
    title = "multistate robust design"

    def __init__(self, data, pi="~ session", phi="~1", psi="~ state", p="~ state", **options):
        super().__init__(
            data,
            TWO_PONDS,
            {"pi": pi, "phi": phi, "psi": psi, "p": p},
            entry=parts.ClosedPopulation(),
            observation=parts.Sessions(),
            **options,
        )


def toads(rng):
    """Follow each toad by itself. Return the data, and the true number in each session."""
    histories, present = [], np.zeros(SESSIONS, int)
    for arrival in np.repeat(range(SESSIONS), RECRUITS):
        pond, history = rng.choice(["A", "B"]), "0" * NIGHTS * arrival
        for session in range(arrival, SESSIONS):
            present[session] += 1
            history += "".join(np.where(rng.random(NIGHTS) < P[pond], pond, "0"))
            if rng.random() > PHI:
                break
            if rng.random() < MOVE[pond]:
                pond = "B" if pond == "A" else "A"
        histories.append(history.ljust(SESSIONS * NIGHTS, "0"))
    caught = pd.DataFrame({"ch": [history for history in histories if set(history) != {"0"}]})
    return cr.CaptureHistories(caught, states=["A", "B"], sessions=[NIGHTS] * SESSIONS), present


@pytest.fixture(scope="module")
def study():
    data, present = toads(np.random.default_rng(1))
    return PondsInSessions(data).fit(seed=1, progressbar=False), present


def test_the_fit_recovers_the_truth(study):
    fit, present = study
    for name, truth in (("phi", [PHI]), ("psi", [*MOVE.values()]), ("p", [*P.values()])):
        reals = fit.reals(name)
        assert (abs(reals["mean"] - truth) < 4 * reals["sd"]).all()
    numbers = fit.abundance().query("state == 'total'")
    assert (abs(numbers["mean"] - present) < 4 * numbers["sd"]).all()
    assert (numbers["sd"] < 0.05 * present).all()


def test_it_is_scored_and_checked(study):
    fit, _ = study
    assert fit.loo().p == pytest.approx(len(fit.summary()), abs=1.5)
    assert 0.001 < fit.check().p_value < 0.999
    assert 0.001 < fit.check(on="releases").p_value < 0.999


def test_it_is_saved_and_reported(study, tmp_path):
    fit, _ = study
    again = cr.load(fit.save(tmp_path / "toads.nc"))
    assert again.reals("psi").equals(fit.reals("psi"))
    assert again.abundance().equals(fit.abundance())
    page = fit.report(tmp_path / "toads.html").read_text(encoding="utf-8")
    assert "Multistate robust design" in page and "Movement (psi)" in page
