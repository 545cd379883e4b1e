"""`dppcore fit`."""

import dataclasses
import json
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click
import numpy as np
import shapely

from dppcore.arrays import Array
from dppcore.cli.figures import check_picture_name, saved_figure
from dppcore.cli.options import note, printable, seed_option, table_argument
from dppcore.errors import InputError
from dppcore.io import Table
from dppcore.io.positions import Projection, read_positions
from dppcore.io.window_text import parse_window
from dppcore.progress import progress_bar
from dppcore.registry import kernel_class
from dppcore.special import ball_volume
from dppcore.windows import Box, Polygon, Window

if TYPE_CHECKING:
    from dppcore.stats import Fit

_MAX_PANELS = 16


@dataclass(frozen=True, eq=False)
class _Group:
    label: str
    points: Array
    result: "Fit | None"
    notes: list[str]


@click.command()
@click.option("--model", required=True, help="A kernel's name, such as beta-ginibre or gaussian.")
@click.option(
    "--method", default="pcf", type=click.Choice(["pcf", "k", "j", "likelihood"]), show_default=True
)
@click.option("--r-range", type=(float, float), metavar="FROM TO", help="Distances for a contrast.")
@click.option("--columns", metavar="X,Y", help="The coordinates.  [default: found by name]")
@click.option(
    "--lonlat/--planar", "geographic", default=None, help="Degrees or not.  [default: by name]"
)
@click.option("--by", metavar="COLUMN", help="Fit each group of rows on its own.")
@click.option(
    "--window", help="hull, box:X0,Y0:X1,Y1, ball:R:X,Y or polygon:FILE.  [default: hull]"
)
@click.option("--merge-duplicates", is_flag=True, help="Count a repeated position once.")
@click.option(
    "--fix", multiple=True, metavar="NAME=VALUE", help="Hold a parameter; may be repeated."
)
@click.option("--trend", is_flag=True, help="Let the log intensity be linear in the coordinates.")
@click.option("--bootstrap", default=0, metavar="N", help="Refit N draws, for 95% intervals.")
@click.option("--envelope", default=0, metavar="N", help="Test the fit against N draws.")
@click.option("--workers", type=click.IntRange(min=1), default=1, help="Processes for those draws.")
@seed_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", metavar="FILE", help="A picture of the estimate against the model.")
@table_argument
def fit(
    table: Table,
    model: str,
    columns: str | None,
    geographic: bool | None,
    by: str | None,
    window: str | None,
    merge_duplicates: bool,
    fix: tuple[str, ...],
    seed: int | None,
    as_json: bool,
    plot: str | None,
    **settings: Any,
) -> None:
    """Fit a model to the positions in a table."""
    kernel_class(model)
    check_picture_name(plot)
    settings |= {"family": model, "fixed": dict(map(_assignment, fix)), "rng": seed}
    if not len(table):
        raise InputError(f"{table.source} has no rows below its header")
    names = [] if columns is None else [columns] if table.find(columns) else columns.split(",")
    positions = read_positions(table, names, geographic)
    projection = Projection.around(positions.values) if positions.geographic else None
    points = positions.values if projection is None else projection(positions.values)
    region, origin = _window(window, table, points, projection)
    inside = region.contains(points) | (window in (None, "hull") and table.frame is None)
    if not inside.all():
        note(
            f"{np.count_nonzero(~inside)} of {len(points)} rows lie outside the window and are "
            "left out"
        )
    labels = np.array(["all"] * len(table) if by is None else table.labels(table.column(by)))
    distinct = sorted(set(labels.tolist()))
    if plot is not None and len(distinct) > _MAX_PANELS:
        raise InputError(f"plot shows at most {_MAX_PANELS} groups, got {len(distinct)}")
    groups = []
    for label in distinct:
        with progress_bar(sys.stderr.isatty(), delay=1.0):
            groups.append(
                _fit_group(
                    label,
                    points[inside & (labels == label)],
                    region,
                    merge_duplicates,
                    by is not None,
                    settings,
                )
            )
    if not any(group.result for group in groups):
        raise InputError(f"no group could be fitted: {groups[0].notes[-1]}")
    summary = {
        "model": model,
        "method": settings["method"],
        "coordinates": positions.description + ", projected to km" * positions.geographic,
        "window": origin,
        "volume": region.volume,
    }
    if as_json:
        click.echo(json.dumps(summary | {"groups": list(map(_as_dict, groups))}, indent=2))
    else:
        _print_table(summary, groups)
    if plot is not None:
        _save_picture(
            plot, [group for group in groups if group.result], region, positions.geographic
        )


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(value)
    except ValueError:
        raise InputError(f"fix must look like nu=1.5, got {text!r}") from None


def _window(
    text: str | None, table: Table, points: Array, projection: Projection | None
) -> tuple[Window, str]:
    if text not in (None, "hull"):
        return parse_window(str(text), points.shape[1], note, projection), str(text)
    if text is None and table.frame is not None:
        return (
            table.frame,
            f"the frame stated in the file, {table.frame.lower} to {table.frame.upper}",
        )
    if points.shape[1] != 2:
        return Box(points.min(axis=0), points.max(axis=0)), "the bounding box of all points"
    hull = shapely.convex_hull(shapely.multipoints(points))
    if not shapely.area(hull):
        raise InputError("the points lie on one line, so they have no hull; give --window")
    return Polygon(shapely.get_coordinates(hull)), "the convex hull of all points"


def _fit_group(
    label: str, points: Array, window: Window, merge: bool, may_skip: bool, settings: dict[str, Any]
) -> _Group:
    from dppcore import stats

    distinct, notes = np.unique(points, axis=0), []
    if merge and len(distinct) < len(points):
        points, notes = distinct, [f"merged {len(points) - len(distinct)} repeated positions"]
    if may_skip and len(points) < 3:
        return _Group(label, points, None, [*notes, "too few points to fit"])
    try:
        result = stats.fit(points, window, **settings)
    except InputError as error:
        raise InputError(_with_flag(f"group {label!r}: " * may_skip + str(error))) from None
    return _Group(label, points, result, notes + list(map(_with_flag, result.notes)))


def _with_flag(message: str) -> str:
    return message.replace("merge them", "merge them with --merge-duplicates")


def _as_dict(group: _Group) -> dict[str, Any]:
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


def _print_table(summary: dict[str, Any], groups: list[_Group]) -> None:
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
                    row[name] = f"{value:.4g}" + (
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


def _save_picture(path: str, groups: list[_Group], window: Window, in_kilometres: bool) -> None:
    from dppcore import plot

    with saved_figure(path, 9, 3.6 * len(groups)) as figure:
        for position, group in enumerate(groups):
            result = group.result
            assert result is not None
            if window.dim <= 2:
                left = figure.add_subplot(len(groups), 2, 2 * position + 1)
                plot.pattern(group.points, window, ax=left)
                left.set_title(
                    f"{printable(group.label)}: {len(group.points)} points", parse_math=False
                )
            right = figure.add_subplot(len(groups), 2, 2 * position + 2)
            if (test := result.envelope) is not None:
                centred = dataclasses.replace(
                    test, lower=test.lower - test.r, upper=test.upper - test.r
                )
                plot.curve(
                    test.r,
                    test.observed - test.r,
                    test.mean - test.r,
                    envelope=centred,
                    label="L(r) - r",
                    ax=right,
                )
            elif result.statistic == "K":  # K itself rises so fast that it would hide the fit
                curves = (
                    (k / ball_volume(window.dim, 1.0)) ** (1 / window.dim) - result.r
                    for k in (result.observed, result.fitted)
                )
                plot.curve(result.r, *curves, label="L(r) - r", ax=right)
            else:
                plot.curve(
                    result.r,
                    result.observed,
                    result.fitted,
                    label=f"{result.statistic}(r)",
                    ax=right,
                )
            right.set_xlabel("r (km)" if in_kilometres else "r")
