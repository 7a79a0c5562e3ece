"""The code in the README and the manual runs, a page at a time."""

import re
import shlex

import pytest

from bayescr.cli import main
from tests.helpers import ROOT, SEED, outside

PUBLISHED = {"dipper": "dipper.inp", "geese": "geese.inp", "shearwaters": "sooty.inp"}
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if re.search(r"```(python|toml)\n|```sh\n[^`]*^bayescr ", page.read_text("utf-8"), re.M)
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore::bayescr.errors.IdentifiabilityWarning")
def test_code_runs(page, tmp_path, monkeypatch):
    blocks = re.findall(
        r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page.read_text("utf-8"), re.S | re.M
    )
    for name, file in PUBLISHED.items():
        if any(name in code for _, _, code in blocks):
            (tmp_path / file).symlink_to(outside(file).resolve())
    monkeypatch.chdir(tmp_path)
    names, ran = {}, 0
    for language, title, code in blocks:
        code = re.sub(r"\bseed( ?= ?)1\b", rf"seed\g<1>{SEED}", code)
        if title:
            (tmp_path / title).write_text(code)
        elif language == "python":
            exec(code, names)
            ran += 1
        elif language == "sh":
            for line in re.findall(r"^bayescr (.*)", code.replace("\\\n", " "), re.M):
                assert main(shlex.split(line, comments=True)) == 0
                ran += 1
    assert ran
