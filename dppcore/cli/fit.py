"""`dppcore fit`."""

import sys
from typing import Any

import click
import numpy as np
import shapely

from dppcore.cli.figures import check_picture_name
from dppcore.cli.fit_report import Group, print_json, print_table, save_picture, write_simulations
from dppcore.cli.options import note, refuse_overwriting, seed_option, table_argument
from dppcore.errors import InputError
from dppcore.host.registry import kernel_class
from dppcore.io import Table
from dppcore.io.output import require_writable
from dppcore.io.positions import Projection, read_positions
from dppcore.io.window_text import parse_window, window_file
from dppcore.support.arrays import Array, Points
from dppcore.support.progress import progress_bar
from dppcore.windows import Box, Polygon, Window

_MAX_PANELS = 16  # more rows make a picture too tall to read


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
@click.option("--simulate", metavar="FILE", help="Write patterns from the fitted model, as CSV.")
@click.option("--draws", type=click.IntRange(min=1), default=1, help="How many, for each group.")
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
    simulate: str | None,
    draws: int,
    **settings: Any,
) -> None:
    """Fit a model to the positions in a table."""
    kernel_class(model)
    _check_outputs([table.source, window_file(window)], plot, simulate)
    _check_rows(table, by)
    settings |= {"family": model, "fixed": dict(map(_assignment, fix)), "rng": seed}
    names = [] if columns is None else [columns] if table.find(columns) else columns.split(",")
    positions = read_positions(table, names, geographic)
    projection = Projection.around(positions.values) if positions.geographic else None
    points = positions.values if projection is None else projection(positions.values)
    region, origin = _window(window, table, points, projection)

    is_own_hull = window in (None, "hull") and table.frame is None
    patterns = _grouped(table, by, points, None if is_own_hull else region)
    if plot is not None and len(patterns) > _MAX_PANELS:
        raise InputError(f"plot shows at most {_MAX_PANELS} groups, got {len(patterns)}")
    groups = [
        _fit_group(label, pattern, region, merge_duplicates, by is not None, settings)
        for label, pattern in patterns.items()
    ]
    fitted = [group for group in groups if group.result]
    if not fitted:
        raise InputError(f"no group could be fitted: {groups[0].notes[-1]}")

    summary = {
        "model": model,
        "method": settings["method"],
        "coordinates": positions.description + ", projected to km" * positions.geographic,
        "window": origin,
        "volume": region.volume,
    }
    (print_json if as_json else print_table)(summary, groups)
    if plot is not None:
        save_picture(plot, fitted, region, positions.geographic)
    if simulate is not None:
        write_simulations(simulate, groups, region, projection, draws, seed)


def _check_outputs(sources: list[str | None], plot: str | None, simulate: str | None) -> None:
    check_picture_name(plot)
    for source in sources:
        refuse_overwriting(source, plot, simulate)
    if simulate is not None and simulate != "-":
        require_writable(simulate)


def _check_rows(table: Table, by: str | None) -> None:
    if not len(table):
        raise InputError(f"{table.source} has no rows below its header")
    if by is None and table.find("draw") and len(set(table.texts("draw"))) > 1:
        raise InputError(f"{table.source} holds several patterns; fit each with --by draw")


def _grouped(table: Table, by: str | None, points: Points, crop: Window | None) -> dict[str, Array]:
    """Each group's points, less any outside `crop`."""
    inside = np.ones(len(points), dtype=bool) if crop is None else crop.contains(points)
    if outside := np.count_nonzero(~inside):
        note(f"{outside} of {len(points)} rows lie outside the window and are left out")
    labels = np.array(["all"] * len(table) if by is None else table.labels(by))
    return {label: points[inside & (labels == label)] for label in sorted(set(labels.tolist()))}


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(value)
    except ValueError:
        raise InputError(f"fix must look like nu=1.5, got {text!r}") from None


def _window(
    text: str | None, table: Table, points: Points, projection: Projection | None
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
    label: str,
    points: Points,
    window: Window,
    merge: bool,
    may_skip: bool,
    settings: dict[str, Any],
) -> Group:
    from dppcore import stats

    distinct, notes = np.unique(points, axis=0), []
    if merge and len(distinct) < len(points):
        points, notes = distinct, [f"merged {len(points) - len(distinct)} repeated positions"]
    if may_skip and len(points) < 3:
        return Group(label, points, None, [*notes, "too few points to fit"])
    try:
        with progress_bar(sys.stderr.isatty(), delay=1.0):
            result = stats.fit(points, window, **settings)
    except InputError as error:
        raise InputError(_with_flag(f"group {label!r}: " * may_skip + str(error))) from None
    return Group(label, points, result, notes + list(map(_with_flag, result.notes)))


def _with_flag(message: str) -> str:
    return message.replace("merge them", "merge them with --merge-duplicates")
