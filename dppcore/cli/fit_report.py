"""What `dppcore fit` shows: a table, JSON, a picture and simulated patterns."""

import dataclasses
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from dppcore.cli.figures import saved_figure
from dppcore.cli.fit_data import Data
from dppcore.cli.options import note, printable
from dppcore.core.many import iter_samples
from dppcore.core.sampler import Sampler
from dppcore.io import write_rows
from dppcore.io.crs import DEGREES
from dppcore.io.export import PLANAR_NOTE
from dppcore.io.formats import GEOJSON, claimed_format
from dppcore.io.output import atomic_output
from dppcore.io.writing import coordinate_names, point_geometry, write_features
from dppcore.support.progress import stage
from dppcore.support.special import ball_volume
from dppcore.transforms import given
from dppcore.windows import Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dppcore.stats import Fit, Trend

_MOST_PATTERNS = 3  # of a pooled group; more would be too small to read
_SHADED_PIXELS = 500  # along each side of a raster, which is about as many as its panel has


@dataclass(frozen=True, eq=False)
class Group:
    """One row of the report: a fit to the patterns that have `windows`, or none if too small."""

    label: str
    count: int
    windows: dict[str, Window]
    result: "Fit | None"
    notes: list[str]


def print_json(summary: dict[str, Any], groups: list[Group]) -> None:
    click.echo(json.dumps(summary | {"groups": list(map(_as_dict, groups))}, indent=2))


def _as_dict(group: Group) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "group": group.label,
        "points": group.count,
        "volume": sum(window.volume for window in group.windows.values()),
        "notes": group.notes,
    }
    if (result := group.result) is not None:
        entry |= {
            "parameters": result.parameters,
            "at_bound": result.at_bound,
            "clustered": result.clustered,
            "intervals": result.intervals,
            "p_value": result.envelope and result.envelope.p_value,
            "p_value_if_random": result.randomness and result.randomness.p_value,
        }
        if result.trend is not None and (width := getattr(result.trend.covariates, "width", None)):
            entry |= {"smoothing": width, "typical": result.typical}
        elif result.trend is not None:
            entry["trend"] = _trend_as_dict(result.trend)
            entry |= {"typical": result.typical} if result.typical else {}
    return entry


def _trend_as_dict(trend: "Trend") -> dict[str, Any]:
    """The trend for JSON, with null for the infinite coefficient of a class without points."""
    assert trend.covariance is not None
    assert trend.standard_errors is not None
    coefficients, errors = (
        [x if math.isfinite(x) else None for x in values.tolist()]
        for values in (trend.coefficients, trend.standard_errors)
    )
    return {
        "intercept": trend.intercept,
        "intercept_standard_error": math.sqrt(trend.covariance[0, 0]),
        "coefficients": coefficients,
        "covariates": {
            name: {"coefficient": coefficient, "standard_error": error}
            for name, coefficient, error in zip(trend.names, coefficients, errors, strict=True)
        },
    }


def print_heading(title: str, summary: dict[str, Any]) -> None:
    click.echo(printable(f"{title}, method {summary['method']}; {summary['coordinates']}"))
    click.echo(printable(f"Window: {summary['window']}; size {summary['volume']:.6g}"))


def print_rows(rows: list[dict[str, str]]) -> None:
    """A table whose columns are the rows' keys."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    widths = {name: max(len(name), *(len(row.get(name, "")) for row in rows)) for name in names}
    for row in ({name: name for name in names}, *rows):
        click.echo("  ".join(row.get(name, "").ljust(widths[name]) for name in names).rstrip())


def print_table(summary: dict[str, Any], groups: list[Group]) -> None:
    print_heading(f"Model {summary['model']}", summary)
    rows = [
        {"group": printable(group.label), "points": str(group.count)}
        | ({} if group.result is None else group.result.figures())
        for group in groups
    ]
    print_rows(rows)
    for group in groups:
        coefficients = "" if group.result is None else group.result._coefficients()
        for line in (*coefficients.splitlines(), *group.notes):
            click.echo(printable(f"{group.label}: {line}"))


def save_picture(path: str, groups: list[Group], data: Data) -> None:
    """Draw a row for each fitted group: its first few patterns, and its curves."""
    fits = [(group.result, list(group.windows)) for group in groups if group.result]
    shown = min(len(fits[0][1]), _MOST_PATTERNS)
    with saved_figure(path, 4.5 * (shown + 1), 3.6 * len(fits)) as figure:
        cells = figure.add_gridspec(len(fits), shown + 1)
        for row, (result, labels) in enumerate(fits):
            for column, label in enumerate(labels[:shown] if data.dim <= 2 else []):
                _draw_points(figure.add_subplot(cells[row, column]), data, label, result)
            right = figure.add_subplot(cells[row, shown])
            _draw_curves(right, result, data.dim)
            right.set_xlabel("r (km)" if data.plane.projection else "r")


def _draw_points(axes: "Axes", data: Data, label: str, result: "Fit") -> None:
    from dppcore import plot

    points, window = data.patterns[label], data.windows[label]
    plot.pattern(points, window, ax=axes, zorder=3)
    if result.trend is not None and window.bounded_region is not None and data.dim == 2:
        image = plot.shade(axes, window.bounded_region, result.trend, _SHADED_PIXELS)
        image.set_alpha(0.55)
        axes.figure.colorbar(image, ax=axes, label="intensity", shrink=0.6)
    axes.locator_params(nbins=4)
    if data.plane.projection:
        axes.set(xlabel="km east", ylabel="km north")
    axes.set_title(f"{printable(label)}: {len(points)} points", parse_math=False)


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
        label = "smoothed g(r)" if result.statistic == "g" else f"{result.statistic}(r)"
        plot.curve(result.r, result.observed, result.fitted, label=label, ax=axes)


def write_simulations(
    path: str, groups: list[Group], data: Data, draws: int, seed: int | None, whole: Window | None
) -> None:
    """Patterns from each fitted model: in the file's coordinates, or for GeoJSON in degrees.

    With a window `whole`, each is the observed pattern, and then a draw of the rest in that window.
    """
    rng, is_map = np.random.default_rng(seed), claimed_format(path) is GEOJSON
    kernels = {x: group.result.kernel for group in groups if group.result for x in group.windows}

    def rows() -> Iterator[list[Any]]:
        for label, kernel in kernels.items():
            window, seen = data.windows[label], data.patterns[label]
            if whole is None:
                sampler, seen = Sampler(kernel, window), seen[:0]
            else:
                sampler = Sampler(given(kernel, seen, window), whole)
            for draw, new in enumerate(iter_samples(sampler, draws=draws, rng=rng)):
                points = data.plane.to_system(np.vstack([seen, new]), DEGREES if is_map else None)
                yield from ([label, draw, *point] for point in points.tolist())

    if is_map and data.plane.crs is None:
        note(f"{PLANAR_NOTE}; --crs would convert them")
    names = coordinate_names(next(iter(data.windows.values())))
    names = ["longitude", "latitude"] if data.plane.projection else names
    with stage("simulating"):
        if is_map:
            features = ((row[:2], point_geometry(row[2:])) for row in rows())
            with atomic_output(path) as file:
                write_features(file, ["group", "draw"], features)
        else:
            write_rows(path, ["group", "draw", *names], rows())
