"""Windows from masks, and from the shapes of other libraries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

from dppcore.errors import InputError
from dppcore.windows.base import Window
from dppcore.windows.box import Box
from dppcore.windows.deferred import shapely
from dppcore.windows.mask import Mask
from dppcore.windows.polygon import MultiPolygon, Outline, Polygon
from dppcore.windows.raster import Raster

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


def as_window(geometry: Any) -> Window:
    """A window from a mask, from the shapes of other libraries, or from several pieces.

    Shapes that touch or overlap are joined, and an altitude is dropped. Coordinates are taken as
    planar, so project degrees first.

    Args:
        geometry: A `Raster`, which stands for its pixels that are neither 0 nor NaN; a Shapely
            shape, GeoJSON as a dict, or anything with `__geo_interface__`; or a list of such and
            of planar boxes and polygons. A window is returned as it is.

    Returns:
        A window in the plane: for shapes, a `Polygon` or a `MultiPolygon`.

    Examples:
        >>> as_window([dpp.Box((0, 0), (1, 1)), dpp.Box((5, 0), (7, 1))]).volume
        3.0
        >>> as_window(dpp.Raster(np.eye(3), (0, 0), (6, 6))).volume
        12.0
    """
    if isinstance(geometry, Window):
        return geometry
    if isinstance(geometry, Raster):
        return Mask.of(geometry)
    try:
        areas = [shapely.force_2d(part) for part in _parts(geometry) if not part.is_empty]
    except RecursionError:
        raise InputError("geometry is nested too deep; give a flat list of shapes") from None
    for area in areas:
        if not isinstance(area, shapely.Polygon):
            raise InputError(
                f"geometry must hold only areas, got a {area.geom_type}; take its buffer or its "
                "convex hull, or leave it out"
            )
        if not area.is_valid:
            raise InputError(
                f"geometry must have edges that do not cross ({shapely.is_valid_reason(area)}); "
                "repair it with "
                "shapely.make_valid(geometry, method='structure', keep_collapsed=False)"
            )
    if not areas:
        raise InputError("geometry must not be empty; give a polygon")
    joined: Any = shapely.get_parts(shapely.union_all(areas)) if len(areas) > 1 else areas
    polygons = [Polygon(x.exterior.coords, [hole.coords for hole in x.interiors]) for x in joined]
    return polygons[0] if len(polygons) == 1 else MultiPolygon(polygons)


def _parts(geometry: Any) -> Iterator[BaseGeometry]:
    if Outline.is_shape_of(geometry):
        yield from _parts(geometry.geometry)
    elif isinstance(geometry, Raster):
        yield from _parts(as_window(geometry))
    elif Box.is_shape_of(geometry) and geometry.dim == 2:
        (left, bottom), (right, top) = geometry.lower, geometry.upper
        yield shapely.box(left, bottom, right, top)
    elif isinstance(geometry, shapely.geometry.base.BaseGeometry):
        yield from _parts(list(geometry.geoms)) if hasattr(geometry, "geoms") else [geometry]
    elif hasattr(geometry, "__geo_interface__"):
        yield from _parts(geometry.__geo_interface__)
    elif isinstance(geometry, Mapping):
        inner = geometry.get("features", geometry.get("geometry"))
        yield from _parts(from_geojson(geometry) if inner is None else inner)
    elif isinstance(geometry, list | tuple) or getattr(geometry, "ndim", 0) == 1:
        for part in geometry:
            yield from _parts(part)
    else:
        raise InputError(
            "geometry must be a Shapely shape, GeoJSON as a dict, a planar Box, a Raster or a list "
            f"of such, got a {type(geometry).__name__}; for vertices use Polygon(vertices), and "
            "for an image Raster(image, lower, upper)"
        )


def from_geojson(geometry: Any) -> BaseGeometry:
    """The Shapely shape of a GeoJSON geometry. Positions may go on with a time or a measure."""
    try:
        with suppress(Exception):
            return shapely.geometry.shape(geometry)
        return shapely.geometry.shape(_planar(geometry))
    except Exception as error:  # Shapely fails in many ways on a malformed one
        raise InputError(f"geometry must be valid GeoJSON ({error}); correct it") from None


def _planar(part: Any) -> Any:
    """GeoJSON with each position cut to its first two numbers."""
    if isinstance(part, Mapping):
        return {key: _planar(value) for key, value in part.items()}
    if not isinstance(part, list | tuple):
        return part
    return part[:2] if part and isinstance(part[0], Real | str) else list(map(_planar, part))
