import ast
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dppcore as dpp
from commands import run_apart
from dppcore import stats
from dppcore.core import hookspecs, registry
from dppcore.testing.harness import CHECKS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
FERMIONS = DOCS / "examples" / "fermion_plugin"
SLOW_PAGES = ("README", "harness")
SLOW_TUTORIALS = ("compare-and-complete", "fit-a-pattern", "write-a-window")


def text_of(path):
    return path.read_text(encoding="utf-8")


def examples_in(path):
    return re.findall(r"```python\n(.*?)```", text_of(path), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES), id=page.name)
        for page in (ROOT / "README.md", *sorted(DOCS.glob("*.md")))
        if examples_in(page)
    ],
)
def test_the_python_examples_run(page, tmp_path, monkeypatch, fresh_registry):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "example.py"
    script.write_text("\n".join(examples_in(page)), encoding="utf-8")
    assert "dpp" in runpy.run_path(str(script))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("kernels.md", dpp.kernel_names()),
        ("methods.md", registry.plugins.names("method")),
        ("command-line.md", [f"dppcore {name}" for name in registry.plugins.names("command")]),
        ("plugins.md", [name for name in vars(hookspecs) if name.startswith("dpp_")]),
        ("theory.md", [x for x in stats.__all__ if x.islower() and "fit" not in x]),
        ("harness.md", list(CHECKS)),
    ],
)
def test_everything_that_is_offered_is_documented(page, names):
    assert names
    assert not [name for name in names if f"`{name}" not in text_of(DOCS / page)]


@pytest.fixture
def remake():
    plt.switch_backend("agg")
    return runpy.run_path(str(DOCS / "examples" / "remake.py"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW_TUTORIALS), id=page.name)
        for page in sorted((DOCS / "tutorials").glob("*.md"))
    ],
)
def test_a_tutorial_prints_and_draws_what_it_shows(page, remake, fresh_registry):
    text, figures = remake["run_tutorial"](page)
    assert figures
    assert all(path.exists() and figure.axes for path, figure in figures.items())
    # The numbers may differ between machines.
    assert text.count("\n") == pytest.approx(text_of(page).count("\n"), abs=2)
    assert text.count("```text") == text_of(page).count("```text")


@pytest.mark.slow
def test_the_gallery_draws_every_process(remake):
    entries = list(remake["run_gallery"]())
    assert {x[0] for x in entries} == {*dpp.kernel_names(), *registry.plugins.names("process")}
    assert all(path.exists() and len(points) > 5 for _, path, _, points, _ in entries)


def install(package, target):
    options = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", target]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, package], check=True)


def definitions_in(code):
    return [ast.dump(node) for node in ast.parse(code).body if hasattr(node, "name")]


def test_the_drawer_tutorial_shows_the_code_of_its_package():
    page = DOCS / "tutorials" / "write-a-drawer.md"
    shown = definitions_in("\n".join(examples_in(page)))
    assert shown == definitions_in(text_of(FERMIONS / "warm_fermions.py"))
    for language, source in [("py", "test_warm_fermions.py"), ("toml", "pyproject.toml")]:
        excerpts = re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)
        assert excerpts
        assert all(excerpt in text_of(FERMIONS / source) for excerpt in excerpts)


@pytest.mark.slow
def test_the_fermion_plugin_installs_and_passes_its_own_tests(tmp_path):
    site = tmp_path / "site"
    install(FERMIONS, site)
    subprocess.run(
        [sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider", FERMIONS],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        check=True,
    )
    options = ["--level", "10", "--temperature", "0.5", "--method", "chain-rule", "--size", "9"]
    assert len(run_apart("sample", "warm-fermions", *options, path=site).rows) == 10


@pytest.mark.slow
def test_the_example_plugin_installs_and_is_found(tmp_path):
    install(DOCS / "examples" / "sine_plugin", tmp_path)
    drawn = run_apart(
        "sample", "sine", "--intensity", "2", "--window", "box:10", "--size", "19", path=tmp_path
    )
    assert len(drawn.rows) == 20
    checked = run_apart("check", "sine", "--examples", "1", "--draws", "200", path=tmp_path)
    assert (checked.status, checked.out.splitlines()[-1][:18]) == (0, "sine is consistent")


@pytest.mark.slow
def test_the_example_scripts_run(tmp_path, capsys):
    pictures = runpy.run_path(str(DOCS / "examples" / "method_pictures.py"))
    assert all(pictures[name]().axes for name in ("two_stages", "front", "tree"))
    papers = runpy.run_path(str(DOCS / "examples" / "reproduce_papers.py"))
    papers["edge_figure"](tmp_path / "edge.png")
    papers["voronoi"](8)
    assert "| Ginibre, area |" in capsys.readouterr().out
    repelling, independent = runpy.run_path(str(DOCS / "examples" / "integration_rates.py"))[
        "variances"
    ](1, 64, 50)
    assert repelling < independent / 5
