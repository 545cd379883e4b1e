"""Polygons, with holes and in several pieces."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, Points, chunks, squared_norms
from dppcore.windows.ball import Ball
from dppcore.windows.base import ROUNDING, Window
from dppcore.windows.deferred import shapely
from dppcore.windows.patch import Patch
from dppcore.windows.region import Region
from dppcore.windows.rings import Edges

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Ring: TypeAlias = tuple[tuple[float, float], ...]


class Outline(Region):
    """A part of the plane with straight edges, in one piece or several."""

    @property
    @abstractmethod
    def geometry(self) -> BaseGeometry:
        """The same window as a Shapely object."""

    @property
    def corners(self) -> Points:
        """The vertices of all rings, of shape (n, 2). Each ring ends with its first one again."""
        return shapely.get_coordinates(self.geometry)

    @property
    def dim(self) -> int:
        return 2

    @property
    def volume(self) -> float:
        return float(self.geometry.area)

    @property
    def bounds(self) -> tuple[Array, Array]:
        corners = np.array(self.geometry.bounds)
        return corners[:2], corners[2:]

    def distance_to_boundary(self, points: ArrayLike) -> Array:
        return self._edges.distances(self.as_points(points))

    def farthest(self, point: ArrayLike) -> float:
        return float(np.sqrt(squared_norms(self._vector("point", point) - self.corners).max()))

    def meets_boxes(self, lower: Array, upper: Array) -> Array:
        boxes = shapely.box(lower[:, 0], lower[:, 1], upper[:, 0], upper[:, 1])
        return np.asarray(shapely.intersects(self._indexed(), boxes))

    def overlap(self, shifts: Array) -> Array:
        areas = np.empty(len(shifts))
        for part, local, copies in self._moved(shifts):
            areas[part] = shapely.area(shapely.intersection(local, copies))
        return areas

    def sphere_share(self, centers: Points, radii: Array) -> Array:
        return self._edges.circle_share(centers, radii, self._contains)

    def mean_wave(self, waves: Array) -> Array:
        means = np.ones(len(waves), dtype=complex)
        # The edges' terms cancel to rounding for a wave that is nearly constant.
        varies = np.linalg.norm(waves, axis=1) * self.farthest(self.midpoint) >= 1e-6
        means[varies] = self._edges.wave_integral(self.midpoint, waves[varies]) / self.volume
        return means

    def patches(self) -> Sequence[Patch]:
        return [_triangle_patch(corners) for corners in self._triangles]

    def boundary(self) -> list[Points]:
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(self.geometry)))
        corners, owners = shapely.get_coordinates(rings, return_index=True)
        return np.split(corners, np.flatnonzero(np.diff(owners)) + 1)

    def encloses(self, other: Window) -> bool:
        if not isinstance(other, Region) or other.dim != 2 or math.isinf(other.volume):
            return False
        if Ball.is_shape_of(other):
            clearance = self.distance_to_boundary(other.center)[0]
            return bool(self.contains(other.center)[0] and clearance >= other.radius)
        lower, upper = other.bounds
        outline = other.geometry if Outline.is_shape_of(other) else shapely.box(*lower, *upper)
        return bool(self.geometry.covers(outline))

    @functools.cached_property
    def _edges(self) -> Edges:
        holes = shapely.get_num_interior_rings(shapely.get_parts(self.geometry))
        return Edges(Outline.boundary(self), np.arange(len(holes)).repeat(holes + 1))

    @functools.cached_property
    def _triangles(self) -> Array:
        pieces = shapely.constrained_delaunay_triangles(self.geometry)
        return shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]

    def _moved(self, shifts: Array) -> Iterator[tuple[slice, BaseGeometry, Array]]:
        """In batches: the shape around its midpoint, and a copy of it for each shift."""
        midpoint = self.midpoint
        local = shapely.transform(self.geometry, lambda x: x - midpoint)
        corners = shapely.get_coordinates(local)
        shapely.prepare(local)
        for part in chunks(len(shifts), len(corners)):
            copies = np.full(len(shifts[part]), local, dtype=object)
            moved = (corners + shifts[part, None]).reshape(-1, 2)
            yield part, local, shapely.set_coordinates(copies, moved)

    def _meets_itself(self, shifts: Array) -> Array:
        meets = np.empty(len(shifts), dtype=bool)
        for part, local, copies in self._moved(shifts):
            meets[part] = shapely.intersects(local, copies)
        return meets

    def _unbroken_radii(self, points: Points, wanted: float) -> Array:
        # Circles meet a piece from its nearest point to its farthest, and such ranges may chain.
        places = np.array(shapely.points(points))
        # The nearest edge belongs to the point's own piece.
        radii = self._edges.distances(points) + ROUNDING * abs(points).max()
        growing = np.arange(len(points))
        while len(growing):
            before = radii[growing]
            own, met = self._edges.parts_within(points[growing], before)
            farthest = shapely.hausdorff_distance(places[growing[own]], self._hulls[met])
            np.maximum.at(radii, growing[own], farthest)
            growing = growing[(before < radii[growing]) & (radii[growing] < wanted)]
        return np.asarray(radii)

    @functools.cached_property
    def _hulls(self) -> Array:
        """The corners of each piece's convex hull."""
        hulls = shapely.convex_hull(shapely.get_parts(self.geometry))
        return np.asarray(shapely.extract_unique_points(hulls))

    def _indexed(self) -> BaseGeometry:
        """A copy with a spatial index. The index is not safe to share between threads."""
        copy = shapely.from_wkb(self.geometry.wkb)
        shapely.prepare(copy)
        return copy

    def _contains(self, points: Points) -> Array:
        return np.asarray(shapely.intersects_xy(self._indexed(), points[:, 0], points[:, 1]))

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        areas = abs(linalg.det(self._triangles[:, 1:] - self._triangles[:, :1]))
        chosen = self._triangles[rng.choice(len(areas), count, p=areas / areas.sum())]
        weights = rng.dirichlet(np.ones(3), count)[:, 1:, None]
        return np.asarray(chosen[:, 0] + (weights * (chosen[:, 1:] - chosen[:, :1])).sum(axis=1))


@dataclass(frozen=True, init=False, repr=False)
class Polygon(Outline):
    """A polygon in the plane, less its holes.

    A ring of vertices may run either way, and may or may not end with its first vertex again.

    Args:
        vertices: The outer ring, in order, of shape (n, 2) with n at least 3.
        holes: A ring of the same form for each hole.

    Raises:
        InputError: If edges cross, or the rings do not outline one connected area.

    Examples:
        >>> yard = Polygon([(0, 0), (6, 0), (0, 6)], holes=[[(1, 1), (3, 1), (1, 3)]])
        >>> yard.volume
        16.0
        >>> yard.contains([[4, 1], [1.5, 1.5]])
        array([ True, False])
    """

    vertices: Ring
    holes: tuple[Ring, ...]

    def __init__(self, vertices: ArrayLike, holes: Iterable[ArrayLike] = ()) -> None:
        object.__setattr__(self, "vertices", _ring("vertices", vertices))
        object.__setattr__(self, "holes", tuple(_ring("each of holes", hole) for hole in holes))
        if not self.geometry.is_valid:
            raise InputError(
                "vertices and holes must outline one area whose edges do not cross "
                f"({shapely.is_valid_reason(self.geometry)}); list each ring's vertices in order"
            )
        self._require_usable_size()

    def __repr__(self) -> str:
        if len(self.vertices) + sum(map(len, self.holes)) > 16:
            return f"Polygon(<{len(self.vertices)} vertices, {len(self.holes)} holes>)"
        return f"Polygon(vertices={self.vertices}, holes={self.holes})"

    @functools.cached_property
    def geometry(self) -> shapely.Polygon:
        """The same polygon as a Shapely object."""
        return shapely.Polygon(self.vertices, self.holes)

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Polygon:
        offset = self._vector("shift", shift)
        outer, *holes = (scale * np.array(ring) + offset for ring in (self.vertices, *self.holes))
        return Polygon(outer, holes)


@dataclass(frozen=True, init=False, repr=False)
class MultiPolygon(Outline):
    """A window of several polygons, such as separate plots or islands.

    Args:
        polygons: One or more `Polygon`s, which neither overlap nor share an edge. `as_window`
            joins those that do.

    Examples:
        >>> island = dpp.Polygon([(0, 0), (2, 0), (0, 2)])
        >>> islands = MultiPolygon([island, island.affine(2, shift=(10, 0))])
        >>> islands.volume, len(islands.pieces)
        (10.0, 2)
    """

    polygons: tuple[Polygon, ...]

    def __init__(self, polygons: Iterable[Polygon]) -> None:
        object.__setattr__(self, "polygons", tuple(polygons))
        if not self.polygons or not all(Polygon.is_shape_of(x) for x in self.polygons):
            raise InputError(
                "polygons must be one or more Polygons; for other shapes use as_window"
            )
        if not self.geometry.is_valid:
            raise InputError(
                "polygons must neither overlap nor share an edge "
                f"({shapely.is_valid_reason(self.geometry)}); as_window(polygons) joins such ones"
            )

    def __repr__(self) -> str:
        return f"MultiPolygon(<{len(self.polygons)} pieces>)"

    @functools.cached_property
    def geometry(self) -> shapely.MultiPolygon:
        """The same window as a Shapely object."""
        return shapely.MultiPolygon([polygon.geometry for polygon in self.polygons])

    @property
    def pieces(self) -> Sequence[Region]:
        return self.polygons

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> MultiPolygon:
        return MultiPolygon(polygon.affine(scale, shift) for polygon in self.polygons)


def _ring(name: str, vertices: ArrayLike) -> Ring:
    array = validate.finite_array(name, vertices)
    if array.ndim == 2 and len(array) > 1 and np.array_equal(array[0], array[-1]):
        array = array[:-1]
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < 3:
        raise InputError(f"{name} must be at least 3 (x, y) pairs, got shape {array.shape}")
    return tuple((x, y) for x, y in array.tolist())


def _triangle_patch(corners: Array) -> Patch:
    # One side of the square collapses onto the sharpest corner, so slivers need few nodes.
    opposite = np.linalg.norm(np.roll(corners, 1, axis=0) - np.roll(corners, 2, axis=0), axis=1)
    apex, first, second = np.roll(corners, -int(opposite.argmin()), axis=0)
    frame = apex, first - apex, second - first
    return Patch(
        functools.partial(_place_in_triangle, *frame),
        (float(opposite.max()), float(opposite.min())),
        locate=functools.partial(_locate_in_triangle, *frame),
    )


def _locate_in_triangle(apex: Array, side: Array, base: Array, points: Points) -> Array:
    x, y = (points - apex).T
    along, across = x * base[1] - y * base[0], y * side[0] - x * side[1]
    return np.column_stack([along / (side[0] * base[1] - side[1] * base[0]), across / along])


def _place_in_triangle(apex: Array, side: Array, base: Array, cube: Array) -> tuple[Array, Array]:
    points = apex + cube[:, :1] * (side + cube[:, 1:] * base)
    return points, cube[:, 0] * abs(side[0] * base[1] - side[1] * base[0])
