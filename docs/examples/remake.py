"""Runs the tutorials and the gallery, and writes their output and pictures into the manual.

    python docs/examples/remake.py [PAGE ...]

Name pages, such as `gallery` or `pick-rows`, to renew only those.
"""

import contextlib
import io
import re
import sys
import types
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np

import dppcore as dpp
from dppcore import plot
from dppcore_combinatorial import plot_tiling, to_partition

DOCS = Path(__file__).parents[1]
STEP = re.compile(
    r"(?P<head>```python\n(?P<code>.*?)```\n)(?P<output>\n```text\n.*?```\n)?"
    r"(?P<tail>\n!\[[^]]*\]\((?P<picture>[^)]*)\))?",
    re.DOTALL,
)
ENTRY = re.compile(r"^\| !\[(.*?)\]\((.*?)\) \| `(.*)` \|$", re.MULTILINE)
STYLE = {"figure.figsize": (5.5, 3.6), "figure.constrained_layout.use": True, "font.size": 10}


def run_tutorial(page):
    """The page with its output renewed, and its figures by their path."""
    script, figures = types.ModuleType("tutorial"), {}

    def run(step):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(step["code"], vars(script))
        if step["picture"]:
            figures[page.parent / step["picture"]] = plt.gcf()
        plt.close("all")
        output = f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else ""
        return step["head"] + output + (step["tail"] or "")

    # Not `mock.patch.dict`, which would also drop the extension modules that the page imports.
    sys.modules["tutorial"] = script
    try:
        with plt.rc_context(STYLE):
            return STEP.sub(run, page.read_text("utf-8")), figures
    finally:
        del sys.modules["tutorial"]


def run_gallery():
    """For each line: its name, its picture's path, the window, the draw and the page's names."""
    text, names = (DOCS / "gallery.md").read_text("utf-8"), {}
    exec(STEP.search(text)["code"], names)

    def seeded(*arguments, **options):
        sampler = dpp.Sampler(*arguments, **options)
        return sampler.window, sampler.draw(rng=1)

    for name, picture, line in ENTRY.findall(text):
        with mock.patch.object(dpp, "sample", seeded):
            window, points = eval(line, names)
        yield name, DOCS / picture, window, points, names


def young_diagram(points):
    figure, rows = plt.figure(figsize=(3.4, 1.8)), to_partition(points)
    axes, scale = figure.add_axes((0, 0, 1, 1), aspect="equal"), rows.sum() ** 0.5
    for row, column in (
        (row, column) for row, length in enumerate(rows) for column in range(length)
    ):
        x, y = column - row + np.array([0, 1, 0, -1]), column + row + np.array([0, 1, 2, 1])
        axes.fill(x / scale, y / scale, facecolor="#1f3a5f", linewidth=0.3, edgecolor="white")
    u = np.linspace(-2, 2, 200)
    axes.plot(u, 2 / np.pi * (u * np.arcsin(u / 2) + np.sqrt(4 - u * u)), color="#c8553d")
    axes.set_axis_off()
    return figure


def arctic_circle(diamond, items):
    figure = plt.figure(figsize=(3.4, 3.4))
    axes = plot_tiling(diamond, items, ax=figure.add_axes((0, 0, 1, 1)))
    axes.add_patch(plt.Circle((0, 0), diamond.n / 2**0.5, fill=False, color="black"))
    axes.set_axis_off()
    return figure


def thumbnail(name, window, points, names):
    if name == "plancherel":
        return young_diagram(points)
    if name == "aztec-diamond":
        return arctic_circle(names["diamond"], points)
    is_line = window.dim == 1 and isinstance(window, dpp.Box | dpp.Euclidean)
    is_line = is_line or name in ("discrete-sine", "descents", "carries")
    figure = plt.figure(figsize=(1.7, 0.5 if is_line else 1.7))
    axes, grid = figure.add_axes((0, 0, 1, 1)), names["grid"]
    if name == "spanning-tree":
        axes.plot(*grid[names["edges"][points]].T, color="#1f3a5f", linewidth=1.2)
    elif isinstance(window, dpp.Items) and not is_line:
        axes.scatter(*grid.T, s=2, color="0.8")
        plot.pattern(grid[points], ax=axes, s=14)
    elif isinstance(window, dpp.Sphere):  # the half that faces us
        plot.pattern(points[points[:, 2] > 0, :2], dpp.Ball(1), ax=axes, s=6)
    elif window.dim == 1 and not is_line:
        plot.pattern(np.hstack([np.cos(points), np.sin(points)]), dpp.Ball(1), ax=axes, s=14)
    else:
        plot.pattern(points, window, ax=axes, s=6)
    axes.set_axis_off()
    return figure


def save(figure, path):
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100, metadata={"Software": None})
    plt.close(figure)


def renew(page):
    if page.stem == "gallery":
        for name, path, *drawn in run_gallery():
            save(thumbnail(name, *drawn), path)
        return
    text, figures = run_tutorial(page)
    page.write_text(text, "utf-8")
    for path, figure in figures.items():
        save(figure, path)


if __name__ == "__main__":
    plt.switch_backend("agg")
    pages = {x.stem: x for x in (*sorted((DOCS / "tutorials").glob("*.md")), DOCS / "gallery.md")}
    if unknown := set(sys.argv[1:]) - set(pages):
        sys.exit(f"PAGE must be one of {', '.join(pages)}, got {min(unknown)!r}")
    for name in sys.argv[1:] or pages:
        renew(pages[name])
