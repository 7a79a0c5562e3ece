import gc
import os
import signal
from pathlib import Path

import hypothesis.core
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import bayescr as cr
from tests.helpers import FLOOD, SHIFT, fit, outside

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
_beside = Path(__file__).parents[2] / "shared" / "outside"
if _beside.is_dir():
    os.environ.setdefault("BAYESCR_DATA", str(_beside))


def pytest_configure(config):
    # Compiling and parsing make millions of small objects, each 700 of which start a collection.
    gc.set_threshold(50_000)
    # A shell's background jobs ignore Ctrl-C, and the tests that send it would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if SHIFT:
        settings.register_profile("shifted", settings.get_profile("seeded"), derandomize=False)
        settings.load_profile("shifted")
        hypothesis.core.global_force_seed = SHIFT


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def few_panels(monkeypatch):
    """Let a report draw two coefficients' densities and traces, which are most of its time."""
    monkeypatch.setattr("bayescr.results.presentation.pictures._USUAL_PANELS", 2)


@pytest.fixture(scope="session")
def dipper():
    outside("dipper.inp")
    return cr.datasets.dipper()


@pytest.fixture(scope="session")
def dipper_covariates():
    return cr.read(outside("dipper_covariates.csv"))


@pytest.fixture(scope="session")
def flood_fit(dipper):
    return fit(cr.CJS(dipper, "~ Flood", "~ sex", time_covariates=FLOOD))


@pytest.fixture(scope="session")
def marray():
    return cr.datasets.simulated_marray()


@pytest.fixture(scope="session")
def marray_fit(marray):
    return fit(cr.CJS(marray))


@pytest.fixture(scope="session")
def pintail_fit():
    return fit(
        cr.BandRecovery(cr.datasets.pintail(), "~ 1 + ar(time, 2)", "~ 0 + time", priors="winbugs")
    )


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **options
    ) as local:
        yield local
