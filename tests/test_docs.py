"""The examples in the README, the docs and the docstrings run."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
import sys

import pytest

import qiht_native as qn
from helpers import ROOT
from qiht_native._cli import main

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(p.read_text("utf-8"))
]


@pytest.mark.filterwarnings("error::qiht_native.AccuracyWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            for line in code.splitlines():
                assert line.startswith("qiht ")
                assert main(shlex.split(line)[1:]) == 0
    assert "qn" in names


@pytest.mark.parametrize(
    ("name", "size", "least"), [("ecg", 512, 14), ("image", 128, 10), ("radar", 16, 20)]
)
def test_the_worked_examples_run_at_a_small_size(name, size, least, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(size), str(tmp_path / "out.png")])
    runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))
    plain, better = map(float, re.findall(r"(\S+) dB", capsys.readouterr().out))
    assert better > max(plain, least)
    assert (tmp_path / "out.png").exists()


def test_the_example_of_an_array_finds_its_sources(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["directions", "64", str(tmp_path / "out.png")])
    names = runpy.run_path(str(ROOT / "docs" / "examples" / "directions.py"))
    assert sorted(names["directions"]) == pytest.approx(names["angles"], abs=0.7)


def test_the_examples_in_docstrings_run():
    names = [module.name for module in pkgutil.walk_packages(qn.__path__, "qiht_native.")]
    outcomes = [doctest.testmod(importlib.import_module(n)) for n in names if "._core_" not in n]
    assert sum(outcome.attempted for outcome in outcomes) > 20
    assert sum(outcome.failed for outcome in outcomes) == 0
