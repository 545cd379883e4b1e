"""Windows as the command line gives them: by numbers, a vector file or a table of vertices."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io import crs as systems
from dppcore.io.formats import split_part
from dppcore.io.libraries import errors_naming
from dppcore.io.plane import MapProjection, Plane
from dppcore.io.rasters import RasterFile
from dppcore.io.reading import read_outlines
from dppcore.io.shapes import read_shapes, shape_columns
from dppcore.io.table import Table
from dppcore.io.vertices import Vertices
from dppcore.support.arrays import Array
from dppcore.windows import Ball, Box, Items, Polygon, Torus, Window, as_window

SYNTAX = (
    "ball:R, ball:R:X,Y, box:WIDTH,HEIGHT, box:X0,Y0:X1,Y1, torus:WIDTH,HEIGHT, polygon:FILE, "
    "mask:FILE or items:I,J,..."
)
_KINDS = ("ball", "box", "torus", "items")
_POLAR = 80  # degrees of latitude: nearer a pole, a small box may span most longitudes
_LONGEST_EDGE = 0.25  # degrees: an edge is straight in its own system, and bends in another
_UNKNOWN = Plane()
_MOST_CUTS = 100_000  # far more than an outline that can be projected needs


class WindowOption:
    """The text of `--window`. A polygon's file is read at most once, so it may be a pipe."""

    def __init__(self, text: str | None) -> None:
        self.text = text
        kind, _, self._rest = (text or "").partition(":")
        kind = kind.strip().lower()
        self._kind = "ball" if kind in ("disc", "disk") else kind
        self.file: str | None = None
        self._layer: str | None = None
        self.mask: RasterFile | None = None
        if self._kind == "polygon":
            self.file, self._layer = split_part(self._rest)
        elif self._kind == "mask":
            self.mask = RasterFile(self._rest)
            self.file = self.mask.path

    @functools.cached_property
    def contents(self) -> tuple[Table, Array | None]:
        """A polygon's table, and its shapes unless it lists vertices. Their system is its `crs`."""
        assert self.file is not None
        table = read_outlines(self.file, self._layer)
        for column in shape_columns(table):
            shapes, stated = read_shapes(table, column)
            if shapely.area(shapes).any() or column == table.geometry_column:
                return dataclasses.replace(table, crs=stated), shapes
        return table, None

    @functools.cached_property
    def stated_system(self) -> str | None:
        """The coordinate system of the window's file, unless that is degrees or unknown."""
        if self.mask is not None:
            return self.mask.stated_system
        crs = None if self.file is None else self.contents[0].crs
        if crs is None or crs == systems.ASSUMED_DEGREES or systems.is_degrees(crs):
            return None
        return crs if systems.is_known(crs) else None

    def misses(self, points: Array) -> bool:
        """Whether the box around the file's shapes, as they are written, holds no point."""
        if self._kind != "polygon" or (shapes := self.contents[1]) is None or points.shape[1] < 2:
            return False
        frame = shapely.box(*shapely.total_bounds(shapes))
        return not shapely.intersects_xy(frame, points[:, 0], points[:, 1]).any()

    def window(
        self, dim: int, note: Callable[[str], None], plane: Plane = _UNKNOWN
    ) -> Window | None:
        """The window in the plane of the points, if one is given."""
        if self.text is None:
            return None
        if self.mask is not None:
            return self.mask.as_window(plane, note)
        if self.file is not None:
            return Outlines(*self.contents, plane, note).whole()
        return self.from_numbers(dim, plane.projection)

    def projection(self) -> MapProjection | None:
        """The projection around the window, taken in degrees, if it has a place of its own."""
        places = _pairs(_numbers(self._rest))
        if self.file is not None:
            window: Any = self.window(2, lambda line: None, Plane(crs=systems.DEGREES))
            places = window.corners
        is_placed = len(places) and systems.could_be_degrees(places)
        return MapProjection.around(places) if is_placed else None

    def from_numbers(self, dim: int, projection: MapProjection | None) -> Window:
        """The window of a text that names no file; `dim` is that of a ball without a centre.

        With a projection, corners and centres are in degrees, and radii in kilometres.
        """
        text, parts = self.text, _numbers(self._rest)
        if self._kind not in _KINDS:
            raise InputError(f"window must be one of {SYNTAX}, got {text!r}")
        if projection is not None and not systems.could_be_degrees(_pairs(parts)):
            raise InputError(
                f"window must be in degrees, as the points are taken to be, got {text!r}"
            )
        match self._kind, parts, projection:
            case "ball", [[radius]], _:
                return Ball(radius, [0] * dim)
            case "ball", [[radius], center], None:
                return Ball(radius, center)
            case "ball", [[radius], [x, y]], MapProjection():
                return Ball(radius, projection(np.array([[x, y]]))[0])
            case "box", [sides], None if len(sides) in (1, dim):
                return Box([0] * dim, sides * (dim // len(sides)))
            case "box", [lower, upper], None:
                return Box(lower, upper)
            case "box", [[x0, y0], [x1, y1]], MapProjection():
                return Polygon(projection(_box_in_degrees(x0, y0, x1, y1)))
            case "torus", [sides], None:
                return Torus(sides * dim if len(sides) == 1 else sides)
            case "items", [indices], None:
                return Items(indices)
        raise InputError(f"window must have dimension {dim} and be one of {SYNTAX}, got {text!r}")


def _pairs(parts: list[list[float]]) -> Array:
    """The (n, 2) array of those lists that may be a longitude and a latitude."""
    return np.reshape([part for part in parts if len(part) == 2], (-1, 2))


def _numbers(text: str) -> list[list[float]]:
    """The lists between the colons, or none if something is no number."""
    try:
        return [[float(number) for number in part.split(",")] for part in text.split(":")]
    except ValueError:
        return []


def _box_in_degrees(x0: float, y0: float, x1: float, y1: float) -> Array:
    """Points along a box's outline. If x0 > x1, it crosses the antimeridian, as in RFC 7946."""
    width = x1 - x0 + 360 if x1 < x0 else x1 - x0
    is_reversed = 180 < width < 360 and max(abs(y0), abs(y1)) < _POLAR
    if is_reversed or y1 <= y0 or width <= 0:
        west, east = (x1, x0) if is_reversed else (x0, x1)
        corrected = f"box:{west},{min(y0, y1)}:{east},{max(y0, y1)}"
        way = f"give --window {corrected}" if y0 != y1 and width > 0 else "give it an area"
        raise InputError(f"window must run from its south-west corner to its north-east; {way}")
    outline = shapely.segmentize(shapely.box(x0, y0, x0 + width, y1), _LONGEST_EDGE)
    return shapely.get_coordinates(outline)


class Outlines:
    """The areas in a file, in the plane of the points."""

    def __init__(
        self, table: Table, shapes: Array | None, plane: Plane, note: Callable[[str], None]
    ) -> None:
        self._table, self._report = table, note
        for line in table.notes:
            self._note(line)
        if not len(table):
            raise InputError(f"{table.source} must hold a polygon, but has no rows")
        self._shapes = None if shapes is None else _placed(shapes, table, plane)
        if shapes is None:
            self._vertices = Vertices(table, plane)
            self._table = self._vertices.table

    def whole(self) -> Window:
        return self._window(np.arange(len(self._table)))

    def by_label(self, column: str) -> dict[str, Window]:
        """A window for each label, if the file has such a column."""
        if not self._table.find(column):
            return {}
        labels = np.array(self._table.labels(column))
        return {x: self._window(np.flatnonzero(labels == x)) for x in set(labels.tolist())}

    def _note(self, line: str) -> None:
        self._report(f"{self._table.source}: {line}")

    def _window(self, rows: Array) -> Window:
        with errors_naming(self._table.source):
            if self._shapes is None:
                return self._vertices.window(rows, self._note)
            return as_window(self._valid_areas(self._shapes[rows]))

    def _valid_areas(self, shapes: Array) -> Array:
        parts = shapely.get_parts(shapely.get_parts(shapes))
        areas = parts[shapely.get_dimensions(parts) == 2]
        if not len(areas):
            raise InputError("a window must be an area, but the file has only points or lines")
        if len(areas) < len(parts):
            self._note(f"{len(parts) - len(areas)} points or lines are no part of the window")
        for index in np.flatnonzero(~shapely.is_valid(areas)):
            self._note("mended a polygon whose edges cross")
            areas[index] = shapely.make_valid(
                areas[index], method="structure", keep_collapsed=False
            )
        return np.asarray(areas)


def _placed(shapes: Array, table: Table, plane: Plane) -> Array:
    """A table's shapes in the plane of the points."""
    values = shapely.get_coordinates(shapes)
    crs = systems.system_of(values, table.crs)[0]
    if table.crs in (None, systems.ASSUMED_DEGREES) and plane.projection is None:
        # Beside planar points, a guess that the shapes are in degrees needs more support.
        is_map = systems.looks_like_degrees(values) or (plane.crs and table.crs)
        crs = crs if is_map and not plane.is_declared_planar else None
    if systems.is_degrees(crs):
        if not systems.could_be_degrees(values):
            raise InputError(
                f"{table.source} states degrees, but its coordinates reach "
                f"{abs(values).max():g}; state its true system, as in SRID=32632, or none"
            )
        shapes = shapely.transform(shapes, systems.unwrapped)
        edge = max(_LONGEST_EDGE, shapely.length(shapes).sum() / _MOST_CUTS)
        shapes = shapely.segmentize(shapes, edge)
    return np.asarray(shapely.transform(shapes, lambda x: plane.place(x, crs, table.source)))
