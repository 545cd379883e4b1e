import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import dppcore as dpp
from commands import run_apart
from dppcore import stats
from dppcore.host import hookspecs, registry
from dppcore.testing.harness import CHECKS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def text_of(path):
    return path.read_text(encoding="utf-8")


def examples_in(path):
    return re.findall(r"```python\n(.*?)```", text_of(path), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [p for p in (ROOT / "README.md", *sorted(DOCS.glob("*.md"))) if examples_in(p)],
    ids=lambda p: p.name,
)
def test_the_python_examples_run(page, tmp_path, fresh_registry):
    script = tmp_path / "example.py"
    script.write_text("\n".join(examples_in(page)), encoding="utf-8")
    assert "dpp" in runpy.run_path(str(script))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("kernels.md", dpp.kernel_names()),
        ("sampling.md", registry.plugins.names("method")),
        ("command-line.md", [f"dppcore {name}" for name in registry.plugins.names("command")]),
        ("plugins.md", [name for name in vars(hookspecs) if name.startswith("dpp_")]),
        ("theory.md", [x for x in stats.__all__ if x.islower() and "fit" not in x]),
        ("harness.md", list(CHECKS)),
    ],
)
def test_everything_that_is_offered_is_documented(page, names):
    assert names
    assert not [name for name in names if f"`{name}" not in text_of(DOCS / page)]


@pytest.mark.parametrize("name", re.findall(r"^::: (\S+)", text_of(DOCS / "api.md"), re.MULTILINE))
def test_public_names_exist_and_have_docstrings(name):
    module = importlib.import_module(name)
    assert not [item for item in module.__all__ if not getattr(module, item).__doc__]


def test_the_example_plugin_installs_and_is_found(tmp_path):
    options = [
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        str(tmp_path),
    ]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, str(DOCS / "examples" / "sine_plugin")],
        check=True,
    )
    drawn = run_apart(
        "sample", "sine", "--intensity", "2", "--window", "box:10", "--size", "19", path=tmp_path
    )
    assert len(drawn.rows) == 20
    checked = run_apart("check", "sine", "--examples", "1", "--draws", "200", path=tmp_path)
    assert (checked.status, checked.out.splitlines()[-1][:18]) == (0, "sine is consistent")


@pytest.mark.slow
def test_the_example_scripts_run(tmp_path, capsys):
    papers = runpy.run_path(str(DOCS / "examples" / "reproduce_papers.py"))
    papers["edge_figure"](tmp_path / "edge.png")
    papers["voronoi"](8)
    assert "| Ginibre, area |" in capsys.readouterr().out
    repelling, independent = runpy.run_path(str(DOCS / "examples" / "integration_rates.py"))[
        "variances"
    ](1, 64, 50)
    assert repelling < independent / 5
