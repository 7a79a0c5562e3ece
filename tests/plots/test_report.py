import os
import re
import shutil

import pytest

import bayescr as cr
from bayescr import cli
from tests.helpers import FLOOD, ROOT, SEED, birds, fit

HOSTILE = "<script>document.title='run'</script><img src=x>"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    data = cr.CaptureHistories(birds().replace({"sex": {"M": HOSTILE}}), notes=[HOSTILE])
    with pytest.warns(UserWarning):
        fits = cr.fit_all(
            cr.CJS,
            data,
            phi=["~ sex", "~ time", f"~ {HOSTILE}"],
            p="~ time",
            seed=SEED,
            progressbar=False,
        )
    return fits.report(tmp_path_factory.mktemp("report") / "report.html")


def test_answers_come_first_and_text_is_escaped(page):
    html = page.read_text()
    order = ['id="verdict"', "Failed:", 'id="estimates"', 'id="ranking"', ">Contents<"]
    order += [">Data</h2>", "Each model", ">Methods</h2>", 'id="key"']
    assert sorted(order, key=html.index) == order
    assert "cannot separate" in html[html.index("Each model") : html.index(">Methods</h2>")]
    assert f"seed {SEED}" in html[html.index(">Methods</h2>") :]
    assert f"bayescr {cr.__version__}" in html
    assert "<script" not in html
    assert "&lt;script&gt;" in html


@pytest.fixture(scope="module")
def reports(page, dipper, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    options = {"time_covariates": FLOOD, "method": "mle", "progressbar": False}
    with pytest.warns(cr.IdentifiabilityWarning):
        fits = cr.fit_all(cr.CJS, dipper, phi=["~ Flood", "~ time"], p=["~ 1", "~ time"], **options)
    assert cli.main(["run", str(ROOT / "models/pintail_ar2.toml"), "--out", str(folder / "p")]) == 0
    dippers, pintails = fits.report(folder / "d.html"), folder / "p" / "report.html"
    return {"hostile": page, "dippers": dippers, "pintails": pintails}


@pytest.fixture(scope="module")
def chrome(tmp_path_factory):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    for flag in [
        *flags.split(),
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
        *["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def shown(chrome, path, width, media="screen"):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    chrome.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    chrome.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    chrome.get(path.as_uri())
    return chrome.execute_script("""
        const text = id => document.getElementById(id).innerText;
        const ends = ['#estimates table', '#figure img'].map(
            name => document.querySelector(name).getBoundingClientRect().bottom);
        const height = document.documentElement.scrollHeight;
        document.querySelectorAll('details').forEach(part => part.open = true);
        return {ends, height, title: document.title,
            estimates: text('estimates'), verdict: text('verdict'),
            overflow: document.documentElement.scrollWidth - innerWidth,
            drawn: [...document.images].map(image => image.naturalWidth > 0),
            fetched: performance.getEntriesByType('resource').map(entry => entry.name)}""")


def test_survival_and_its_figure_are_on_the_first_screen(chrome, reports):
    for name, survival in (("dippers", r"0\.607"), ("pintails", r"0\.6\d\d")):
        found = shown(chrome, reports[name], 1280)
        assert max(found["ends"]) < 800
        assert re.search(f"(?s)urvival.*{survival}", found["estimates"])
        assert "cannot be trusted" not in found["verdict"]
        assert found["height"] < 8000
    assert (reports["pintails"].parent / "published.csv").is_file()
    assert "WinBUGS" in reports["pintails"].read_text()


def test_nothing_is_cut_off_or_fetched(chrome, reports):
    for name, path in reports.items():
        for width, media in ((1280, "screen"), (375, "screen"), (700, "print")):
            found = shown(chrome, path, width, media)
            assert found["overflow"] <= 0, (name, width)
            assert found["title"] != "run"
            assert len(found["drawn"]) > 3
            assert all(found["drawn"])
            assert not found["fetched"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: cr.JollySeber(birds(), by="sex").mle(),
        lambda: fit(cr.ProbitCJS(birds(), "~ w")),
        lambda: fit(cr.CJS(cr.datasets.gray_squirrel())),
    ],
)
def test_every_kind_of_result_has_a_report(make, tmp_path):
    result = make()
    assert "Methods" in result.report(tmp_path / "a.html").read_text()
    with pytest.raises(FileExistsError):
        result.report(tmp_path / "a.html")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_data_and_design_warnings_are_in_the_verdict(tmp_path):
    data = cr.CaptureHistories(birds(100), notes=["A note."], warnings=["A doubt."])
    result = cr.CJS(data, priors={"p": "Beta(1, 1)"}).mle()
    html = result.report(tmp_path / "a.html").read_text()
    verdict = html[: html.index('id="answers"')]
    assert verdict.count("A doubt.") == verdict.count("restricts its coefficient") == 1
    assert "A note." in html
