"""The cache of compiled code."""

import os
import shutil
import subprocess
import sys

import pytest

from bayescr.compiled import cache

# Small kernels, which take the same way through the cache as the likelihood and compile far sooner.
CODE = """
import numpy as np
from bayescr.compiled.entry_points import Packed
from bayescr.inference.transforms import affine_kernel, small_sigma_kernel, sticks_kernel
from bayescr.inference.transforms.vectors import WithGradient

small_sigma_kernel.step.compile()
sticks_kernel.step.compile()
x, out = WithGradient(np.array([3.0, 4.0]), np.zeros(2)), WithGradient.zeros(2)
affine_kernel.step(Packed(affine_kernel.build(np.ones(2), np.array([[5.0, 6], [0, 7]]), x, out)))
print(*out.value)
"""
ANSWER = "40.0 29.0\n"


def start(folder):
    environment = os.environ | {"BAYESCR_CACHE": str(folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", CODE], env=environment, text=True, **pipes)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nbc")}


def damaged_copy(folder, copy):
    shutil.copytree(folder, copy)
    files = sorted(copy.rglob("*.nb[ic]"))
    assert len(files) > 1
    for i, path in enumerate(files):
        whole = path.read_bytes()
        middle = len(whole) // 2
        zeroed = whole[:middle] + bytes(64) + whole[middle + 64 :]
        path.write_bytes(zeroed if path.suffix == ".nbc" else [b"", whole[:middle], whole][i % 3])
    return copy


def test_the_cache_serves_concurrent_processes_and_survives_damage(tmp_path):
    folder = tmp_path / "cache"
    running = [start(folder), start(folder)]
    printed, said = zip(*(process.communicate() for process in running), strict=True)
    assert printed == (ANSWER,) * 2
    assert "compiling, once" in said[0] + said[1]

    files = stamps(folder)
    assert files
    assert start(folder).communicate() == (ANSWER, "")
    assert files == stamps(folder)

    assert start(damaged_copy(folder, tmp_path / "damaged")).communicate()[0] == ANSWER


def test_the_cache_may_be_unwritable(tmp_path):
    (tmp_path / "file").touch()
    printed, said = start(tmp_path / "file" / "cache").communicate()
    assert printed == ANSWER
    assert "no cache can be written" in said


@pytest.mark.parametrize("kernel", ["likelihoods/link_kernel.py", "compiled/lanes.py"])
def test_any_change_to_a_kernel_changes_the_cache(kernel, tmp_path, monkeypatch):
    (tmp_path / "likelihoods").mkdir()
    (tmp_path / "compiled").mkdir()
    (tmp_path / "compiled/cache.py").touch()
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "compiled/cache.py"))
    hashes = set()
    for text in ("x = 1", "x = 2"):
        (tmp_path / kernel).write_text(text)
        hashes.add(cache.source_hash.__wrapped__())
    assert len(hashes) == 2
