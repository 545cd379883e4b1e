"""From a table to what `dppcore fit` fits: the points of each group, and its window.

Every command loads this module, so `stats` and SciPy's trees are imported where they are used.
"""

import dataclasses
import itertools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from dppcore.cli.options import complete_rows, note
from dppcore.errors import InputError
from dppcore.io import Table
from dppcore.io.crs import looks_like_degrees
from dppcore.io.plane import MapProjection, Plane
from dppcore.io.positions import Positions, is_stray_at_zero, position_columns, read_positions
from dppcore.io.rasters import RasterFile
from dppcore.io.table import quoted_names
from dppcore.io.window_text import Outlines, WindowOption
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.windows import Box, Polygon, Raster, Window, as_window
from dppcore.windows.queries import piece_of
from dppcore.windows.raster import planar_region

_SURFACE = 0.3  # neighbours' squared gap in z against any two points'; it is 1 in a 3-D pattern
# The hulls' union over their sum: midway between two mingled groups' 1/2 and separate ones' 1.
_APART = 0.75
_LEAST_FOR_HULL = 10  # points: the hulls of fewer may lie apart by chance


@dataclass(frozen=True)
class DataOptions:
    """The options that say what the data are."""

    columns: str | None
    geographic: bool | None
    crs: str | None
    by: str | None
    pool: bool
    window: WindowOption
    skip_missing: bool
    merge_duplicates: float | None
    covariates: dict[str, RasterFile]


@dataclass(frozen=True, eq=False)
class Data:
    """What is fitted.

    Attributes:
        patterns: Each group's points, by its label.
        windows: Each group's window. A group whose points have no hull is absent.
        notes: What was done to a group's points, if anything.
        plane: The plane in which all these lie.
        rasters: The covariates.
        is_hull: Whether the windows are estimated from the points.
        summary: The coordinates, the window and its volume, for the report.
    """

    patterns: dict[str, Points]
    windows: dict[str, Window]
    notes: dict[str, str]
    plane: Plane
    rasters: dict[str, Raster]
    is_hull: bool
    summary: dict[str, Any]

    @property
    def dim(self) -> int:
        return int(next(iter(self.patterns.values())).shape[1])


def read_data(table: Table, asked: DataOptions) -> Data:
    """Each group's points, projected if in degrees, with its window and the covariates."""
    names = [] if asked.columns is None else table.split_names(asked.columns)
    columns = position_columns(table, names) if len(table) else []
    by = [] if asked.by is None else [asked.by]
    table, _ = complete_rows(table, asked.skip_missing, numbers=columns, labels=by)
    _check_groups(table, asked.by)
    positions = _positions(table, names, asked)
    labels = np.array(["all"] * len(table) if asked.by is None else table.labels(asked.by))
    points, projection, near = positions.values, None, np.full(len(table), True)
    if positions.geographic:
        projection = MapProjection.around(points)
        if not projection.reaches(points).all() and (own := asked.window.projection()):
            projection, near = own, own.reaches(points)  # the other rows lie outside the window
        points = projection(points[near])
    plane = Plane(positions.crs, projection, asked.geographic is False)
    patterns = {label: points[labels[near] == label] for label in sorted(set(labels.tolist()))}

    text = asked.window.text
    if is_hull := text in ("hull", "hulls") or (text is None and table.frame is None):
        windows, origin = _hulls(patterns, text, enlarge=True)
        if is_stray_at_zero(positions.values):
            note("a row at 0, 0 lies far from the others and widens the hull; give --window")
    else:
        windows, origin = _given_windows(patterns, table, asked, plane)
        patterns = _cropped(patterns, windows, len(table))
    rasters = _rasters(asked, windows.values(), plane)
    distinct = set(windows.values())
    of_each_fit = [distinct] if asked.pool else [{window} for window in distinct]
    if is_hull and not all(_covers(x, own) for x in rasters.values() for own in of_each_fit):
        windows, origin = _hulls(patterns, text, enlarge=False)
        note("a raster does not cover the enlarged hull, so the window is the bare one")
    patterns, notes = _merged(patterns, asked.merge_duplicates, " km" if projection else "")
    summary = {
        "coordinates": positions.description + (", projected to km" if projection else ""),
        "window": origin,
        "volume": sum(sorted(window.volume for window in set(windows.values()))),
    }
    return Data(patterns, windows, notes, plane, rasters, is_hull, summary)


def _positions(table: Table, names: list[str], asked: DataOptions) -> Positions:
    """The points, in the system of the window or of a raster if nothing else tells theirs."""
    positions = read_positions(table, names, asked.geographic, asked.crs)
    is_unknown = asked.geographic is None and positions.crs is None
    if is_unknown and (stated := _stated_system(asked, positions.values)):
        if looks_like_degrees(positions.values):  # the second reading lacks the hint at --lonlat
            for line in positions.notes:
                note(line)
        positions = read_positions(table, names, None, stated[1])
        note(f"the points are taken to be in {stated[0]}'s coordinate system; if not, pass --crs")
    if not names and table.has_header:
        positions = _without_altitude(positions, table, asked)
    for line in positions.notes:
        note(line)
    return positions


def _stated_system(asked: DataOptions, points: Points | None = None) -> tuple[str, str] | None:
    """The first of the other files that states a system: what a note calls it, and the system.

    A window whose coordinates are far from those of the `points` comes last.
    """
    files: list[tuple[str, WindowOption | RasterFile]] = [("the window", asked.window)]
    files += [(file.path, file) for file in asked.covariates.values()]
    if points is not None and asked.window.misses(points):
        files.append(files.pop(0))
    return next(((name, crs) for name, file in files if (crs := file.stated_system)), None)


def _rasters(asked: DataOptions, windows: Collection[Window], plane: Plane) -> dict[str, Raster]:
    """Each file's pixels around all the windows."""
    if not (asked.covariates and windows):
        return {}
    if plane.crs is None and (stated := _stated_system(asked)):  # --planar: the files must agree
        plane = dataclasses.replace(plane, crs=stated[1])
    corners = np.concatenate([planar_region(window, "a covariate").bounds for window in windows])
    frame = Box(corners.min(axis=0), corners.max(axis=0))
    return {name: file.around(frame, plane, note) for name, file in asked.covariates.items()}


def _covers(raster: Raster, windows: Collection[Window]) -> bool:
    """Whether a raster has data all over the windows, but for slivers that a fit fills."""
    from dppcore.stats.fitting.covariates import missing_share

    return missing_share(raster, [planar_region(x, "a covariate") for x in windows]) is not None


def _check_groups(table: Table, by: str | None) -> None:
    """Refuse, or note, a table whose rows seem to hold several patterns."""

    def varies(name: str) -> bool:
        return len(table.find(name)) == 1 and len(set(table.texts(name))) > 1

    if by is not None:
        if warning := table.doubt_about_labels(by):
            note(warning)
    elif varies("draw"):
        raise InputError(
            f"{table.source} holds several patterns; fit each with --by draw, or all with "
            "--by draw --pool"
        )
    elif varies("ImageNumber"):
        note("the rows come from several images; to keep them apart pass --by ImageNumber --pool")


def _without_altitude(positions: Positions, table: Table, asked: DataOptions) -> Positions:
    """Of three columns that were found by name, the third is dropped if it is only a height."""
    if positions.values.shape[1] != 3:
        return positions
    flat, heights = positions.values[:, :2], positions.values[:, 2]
    columns = position_columns(table)
    x_and_y, z = quoted_names(table, columns[:2]), quoted_names(table, columns[2:])
    if not np.ptp(heights):
        reason = "is constant"
    elif asked.covariates:
        reason = "lies outside a raster's plane"
    elif asked.window.file or (asked.window.text or "").rpartition(":")[2].count(",") == 1:
        reason = "lies outside a planar window"
    elif _is_surface(flat, heights):
        reason = "follows the other two as an altitude does"
    else:
        return positions.noting(f"{z} is a third axis; if it is an altitude, pass --columns X,Y")
    positions = dataclasses.replace(positions, values=flat, description=f"columns {x_and_y}")
    return positions.noting(f"{z} {reason}, so the fit is planar; --columns X,Y,Z would keep it")


def _is_surface(flat: Points, heights: Array) -> bool:
    """Whether the height of each point is close to that of its nearest neighbour in the plane."""
    from scipy.spatial import KDTree

    if len(flat) < _LEAST_FOR_HULL:
        return False
    neighbors = KDTree(flat).query(flat, k=2)[1][:, 1]
    heights = (heights - heights.mean()) / np.ptp(heights)
    return bool(np.mean((heights - heights[neighbors]) ** 2) < 2 * _SURFACE * heights.var())


def _hulls(
    groups: dict[str, Points], text: str | None, enlarge: bool
) -> tuple[dict[str, Window], str]:
    """Each group's window as estimated from the points, and its description."""
    everything = np.concatenate(list(groups.values()))
    kind = "enlarged " * enlarge + ("convex hull" if everything.shape[1] == 2 else "bounding box")
    if text == "hulls" or (text is None and _lie_apart(list(groups.values()))):
        hulls = {label: hull for label, x in groups.items() if (hull := _hull(x, enlarge))}
        return hulls, f"the {kind} of each group"
    if (hull := _hull(everything, enlarge)) is None:
        raise InputError("the points lie on one line or plane, so they have no hull; give --window")
    return dict.fromkeys(groups, hull), f"the {kind} of all points"


def _hull(points: Points, enlarge: bool) -> Window | None:
    """The convex hull in the plane, and otherwise the bounding box, or `None` if it is flat.

    Either falls short of the true window. With m of n points at its corners, the hull covers about
    1 - m / n of it (Ripley and Rasson, "Finding the edge of a Poisson forest"), and a side of the
    box (n - 1) / (n + 1). `enlarge` makes up for that by a dilation about the centroid.
    """
    count = len(np.unique(points, axis=0))
    if points.shape[1] != 2:
        lower, upper = points.min(axis=0), points.max(axis=0)
        margin = enlarge * (upper - lower) / max(count - 1, 1)
        return Box(lower - margin, upper + margin) if np.all(lower < upper) else None
    hull = shapely.convex_hull(shapely.multipoints(points))
    if not shapely.area(hull):
        return None
    corners = np.asarray(shapely.get_coordinates(hull)[:-1])
    centroid = np.asarray(shapely.get_coordinates(shapely.centroid(hull)))
    growth = (count / max(count - len(corners), 1)) ** 0.5 - 1
    return Polygon(corners + enlarge * growth * (corners - centroid))


def _lie_apart(patterns: list[Points]) -> bool:
    """Whether the groups are separate plots, and not kinds of point that share an area."""
    large = [x for x in patterns if len(x) >= _LEAST_FOR_HULL]
    if len(large) < 2:
        return False
    if large[0].shape[1] != 2:
        ends = [(x.min(axis=0), x.max(axis=0)) for x in large]
        return all(
            np.any((a[1] < b[0]) | (b[1] < a[0])) for a, b in itertools.combinations(ends, 2)
        )
    hulls = shapely.convex_hull([shapely.MultiPoint(x) for x in large])
    return bool(shapely.union_all(hulls).area > _APART * shapely.area(hulls).sum())


def _given_windows(
    groups: dict[str, Points], table: Table, asked: DataOptions, plane: Plane
) -> tuple[dict[str, Window], str]:
    """Each group's window from --window or from the file, and its description."""
    text, dim = asked.window.text, next(iter(groups.values())).shape[1]
    if text is None:
        assert table.frame is not None
        if plane.projection is not None:
            raise InputError(
                f"the frame in {table.source} cannot be projected with the points; give --window "
                "in degrees, or --window hull"
            )
        origin = f"the frame stated in the file, {table.frame.lower} to {table.frame.upper}"
        return dict.fromkeys(groups, table.frame), origin
    if asked.window.mask is not None:
        return _shared_or_split(groups, asked.window.mask.as_window(plane, note), text)
    if (name := asked.window.file) is None:
        return dict.fromkeys(groups, asked.window.from_numbers(dim, plane.projection)), text
    outlines = Outlines(*asked.window.contents, plane, note)
    own = {} if asked.by is None else outlines.by_label(asked.by)
    if own.keys() & groups.keys():
        if lacking := sorted(groups.keys() - own.keys()):
            raise InputError(f"{name} has no area whose {asked.by} is {lacking[0]!r}; add one")
        if empty := sorted(own.keys() - groups.keys()):
            note(
                f"{len(empty)} areas of {name} have no rows and are left out, such as "
                f"{empty[0]!r}; if they were searched and found empty, fit without --by"
            )
        return {label: own[label] for label in groups}, f"{text}, by its {asked.by}"
    return _shared_or_split(groups, outlines.whole(), text)


def _shared_or_split(
    groups: dict[str, Points], whole: Window, text: str
) -> tuple[dict[str, Window], str]:
    """Each group's own pieces of the window if no piece holds two groups, or else all of it."""
    region = planar_region(whole, text)
    if len(groups) > 1:
        owners = [piece_of(region, region.as_points(x)) for x in groups.values()]
        held = np.array([np.isin(np.arange(len(region.pieces)), x) for x in owners])
        if held.sum(axis=0).max() == 1 and held.any(axis=1).all():
            own = [as_window(list(itertools.compress(region.pieces, row))) for row in held]
            description = f"{text}, the pieces that each group occupies"
            return dict(zip(groups, own, strict=True)), description
    return dict.fromkeys(groups, whole), text


def _cropped(
    groups: dict[str, Points], windows: dict[str, Window], total: int
) -> dict[str, Points]:
    """Each group's points within its window, with a note if they are fewer than `total` in all."""
    kept = {label: points[windows[label].contains(points)] for label, points in groups.items()}
    if not (inside := sum(map(len, kept.values()))):
        raise InputError(
            "window holds none of the points; give both in one coordinate system, longitude "
            "first, or say the points' with --crs"
        )
    if inside < total:
        note(f"{total - inside} of {total} rows lie outside the window and are left out")
    return kept


def _merged(
    groups: dict[str, Points], distance: float | None, unit: str
) -> tuple[dict[str, Points], dict[str, str]]:
    """The groups with points this close merged, and a note for each group that lost some."""
    from dppcore.stats.fitting.duplicates import merge_within

    if distance is None:
        return groups, {}
    distance = validate.number("merge-duplicates", distance, at_least=0)
    merged = {label: merge_within(points, distance) for label, points in groups.items()}
    repeats = {label: len(groups[label]) - len(merged[label]) for label in groups}
    which = f"positions within {distance:g}{unit} of others" if distance else "repeated positions"
    return merged, {label: f"merged {count} {which}" for label, count in repeats.items() if count}
