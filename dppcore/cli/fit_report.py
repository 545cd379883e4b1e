"""What `dppcore fit` shows: a table, JSON, a picture and simulated patterns."""

import dataclasses
import decimal
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from dppcore.cli.figures import saved_figure
from dppcore.cli.options import printable
from dppcore.io import write_rows
from dppcore.io.positions import Projection
from dppcore.io.writing import coordinate_names
from dppcore.sampling.many import iter_samples
from dppcore.sampling.sampler import Sampler
from dppcore.support.arrays import Points
from dppcore.support.progress import progress_bar
from dppcore.support.special import ball_volume
from dppcore.windows import Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dppcore.stats import Fit

# Rounding down keeps a printed scale valid when the fit lies at the largest one.
_FOUR_DIGITS = decimal.Context(prec=4, rounding=decimal.ROUND_DOWN)


@dataclass(frozen=True, eq=False)
class Group:
    label: str
    points: Points
    result: "Fit | None"
    notes: list[str]


def print_json(summary: dict[str, Any], groups: list[Group]) -> None:
    click.echo(json.dumps(summary | {"groups": list(map(_as_dict, groups))}, indent=2))


def _as_dict(group: Group) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "group": group.label,
        "points": len(group.points),
        "notes": group.notes,
    }
    if (result := group.result) is not None:
        entry |= {
            "parameters": result.parameters,
            "at_bound": result.at_bound,
            "clustered": result.clustered,
        }
        entry |= {
            "intervals": result.intervals,
            "p_value": result.envelope and result.envelope.p_value,
        }
        if result.trend is not None:
            entry["trend"] = {
                "intercept": result.trend.intercept,
                "coefficients": result.trend.coefficients.tolist(),
            }
    return entry


def print_table(summary: dict[str, Any], groups: list[Group]) -> None:
    click.echo(
        printable(f"Model {summary['model']}, method {summary['method']}; {summary['coordinates']}")
    )
    click.echo(printable(f"Window: {summary['window']}; size {summary['volume']:.6g}"))
    rows = []
    for group in groups:
        row = {"group": printable(group.label), "points": str(len(group.points))}
        if (result := group.result) is not None:
            for name, value in result.parameters.items():
                interval = (result.intervals or {}).get(name)
                if isinstance(value, float):
                    row[name] = f"{float(_FOUR_DIGITS.create_decimal(repr(value))):g}" + (
                        f" ({interval[0]:.3g} to {interval[1]:.3g})" if interval else ""
                    )
            if result.envelope is not None:
                row["p-value"] = f"{result.envelope.p_value:.3g}"
        rows.append(row)
    names = list(dict.fromkeys(name for row in rows for name in row))
    widths = {name: max(len(name), *(len(row.get(name, "")) for row in rows)) for name in names}
    for row in ({name: name for name in names}, *rows):
        click.echo("  ".join(row.get(name, "").ljust(widths[name]) for name in names).rstrip())
    for group in groups:
        for line in group.notes:
            click.echo(printable(f"{group.label}: {line}"))


def save_picture(path: str, groups: list[Group], window: Window, in_kilometres: bool) -> None:
    with saved_figure(path, 9, 3.6 * len(groups)) as figure:
        for row, group in enumerate(groups):
            assert group.result is not None
            if window.dim <= 2:
                left = figure.add_subplot(len(groups), 2, 2 * row + 1)
                _draw_points(left, group, window, in_kilometres)
            right = figure.add_subplot(len(groups), 2, 2 * row + 2)
            _draw_curves(right, group.result, window.dim)
            right.set_xlabel("r (km)" if in_kilometres else "r")


def _draw_points(axes: "Axes", group: Group, window: Window, in_kilometres: bool) -> None:
    from dppcore import plot

    plot.pattern(group.points, window, ax=axes)
    axes.locator_params(nbins=4)
    if in_kilometres and window.dim == 2:
        axes.set(xlabel="km east", ylabel="km north")
    axes.set_title(f"{printable(group.label)}: {len(group.points)} points", parse_math=False)


def _draw_curves(axes: "Axes", result: "Fit", dim: int) -> None:
    from dppcore import plot

    if (test := result.envelope) is not None:
        centred = dataclasses.replace(test, lower=test.lower - test.r, upper=test.upper - test.r)
        observed, mean = test.observed - test.r, test.mean - test.r
        plot.curve(test.r, observed, mean, envelope=centred, label="L(r) - r", ax=axes)
    elif result.statistic == "K":  # K itself rises so fast that it would hide the fit
        curves = (
            (k / ball_volume(dim, 1.0)) ** (1 / dim) - result.r
            for k in (result.observed, result.fitted)
        )
        plot.curve(result.r, *curves, label="L(r) - r", ax=axes)
    else:
        label = "smoothed " * (result.statistic == "g") + f"{result.statistic}(r)"
        plot.curve(result.r, result.observed, result.fitted, label=label, ax=axes)


def write_simulations(
    path: str,
    groups: list[Group],
    window: Window,
    projection: Projection | None,
    draws: int,
    seed: int | None,
) -> None:
    """Patterns from each fitted model, in the coordinates of the user's file."""
    rng = np.random.default_rng(seed)

    def rows() -> Iterator[list[object]]:
        for group in groups:
            if group.result is not None:
                patterns = iter_samples(Sampler(group.result.kernel, window), draws=draws, rng=rng)
                for draw, points in enumerate(patterns):
                    shown = points if projection is None else projection.to_degrees(points)
                    yield from ([group.label, draw, *point] for point in shown.tolist())

    names = coordinate_names(window) if projection is None else ["longitude", "latitude"]
    with progress_bar(sys.stderr.isatty(), delay=1.0):
        write_rows(path, ["group", "draw", *names], rows())
