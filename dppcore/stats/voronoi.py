"""Voronoi cells in the plane."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import Voronoi

from dppcore.errors import InputError
from dppcore.stats.patterns import Flat, Patterns, observed
from dppcore.support.arrays import Array, Indices, Points
from dppcore.windows import Window
from dppcore.windows.queries import periods_of

_MARGIN = 10  # spacings of a torus's copies at first: wider than any cell of random points
# In units of the pattern's size, so far out that their cells miss the window. They form no exact
# square, since four points on one circle are a degenerate case.
_DUMMY_POINTS = 4 * np.array([[1, 1.01], [-1.02, 1], [-1, -1.03], [1.04, -1]])
_LEAST_TRIANGLE = 1e-12  # of a cell's area: a side that spans less is rounding


@dataclass(frozen=True, eq=False)
class VoronoiCells:
    """The result of `voronoi_cells`. Each attribute has shape (m,), with one entry for each cell.

    Attributes:
        sides: The number of sides.
        areas: The area.
        patterns: The index of the pattern that the cell comes from.
        indices: The index of its point in that pattern.
    """

    sides: Array
    areas: Array
    patterns: Array
    indices: Indices


def voronoi_cells(points: Patterns, window: Window) -> VoronoiCells:
    r"""Side counts and areas of the Voronoi cells that points outside the window could not change.

    $$V_i = \{u: |u - x_i| \le |u - x_j| \text{ for all } j\}$$

    On a `Torus` that is every cell. Elsewhere it is those of all points beyond one margin from the
    boundary, the least at which none could change, so that small cells are not favoured. For their
    statistics under a DPP, see Scardicchio, Zachary and Torquato, "Statistical properties of
    determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        points: An (n, 2) pattern of distinct points, or a list of such patterns.
        window: Where they were observed: a bounded region or a `Torus`, in two dimensions.

    Returns:
        The cells of all the patterns together.

    Examples:
        >>> torus = dpp.Torus((5, 4))
        >>> cells = voronoi_cells(torus.uniform(20, rng=0), torus)
        >>> float(cells.sides.mean()), round(float(cells.areas.sum()), 6)  # six, by Euler's formula
        (6.0, 20.0)
    """
    patterns, flat = observed(points, window)
    require_planar(flat)
    measured = [_measure(pattern, flat) for pattern in patterns]
    sides, areas, to_boundary, censored = map(np.concatenate, zip(*measured, strict=True))
    owners = np.repeat(np.arange(len(patterns)), list(map(len, patterns)))
    indices = np.concatenate([np.arange(len(pattern)) for pattern in patterns])
    kept = to_boundary > censored.max(initial=-math.inf)
    return VoronoiCells(sides[kept], areas[kept], owners[kept], indices[kept])


def require_planar(window: Flat) -> None:
    if window.dim != 2:
        raise InputError(f"window must be planar for Voronoi cells, got dimension {window.dim}")


def diagram(points: Points, window: Flat) -> Any:
    """SciPy's diagram around the window's midpoint, in which the first cells are these points'."""
    cell = window.flat_region
    lower, upper = cell.bounds
    sites = points - cell.midpoint
    if len(np.unique(sites, axis=0)) < len(sites):
        raise InputError(
            "points must be distinct to have Voronoi cells; use numpy.unique(points, axis=0)"
        )
    if not periods_of(window):
        return _bounded_diagram(sites, math.hypot(*(upper - lower)))
    margin = min(_MARGIN * math.sqrt(window.volume / len(points)), math.hypot(*(upper - lower)))
    while True:
        found = _bounded_diagram(_with_images(sites, upper - lower, margin))
        own = (found.ridge_points < len(sites)).any(axis=1)
        corners = found.vertices[np.array(found.ridge_vertices)[own]]
        radial = corners - found.points[found.ridge_points[own, :1]]
        if 2 * np.linalg.norm(radial, axis=2).max() <= margin:  # no further image could matter
            return found
        margin *= 2


def _with_images(sites: Array, sides: Array, margin: float) -> Array:
    """The sites on a torus, and then their copies within `margin` of its cell."""
    copies = [range(-math.ceil(margin / side), math.ceil(margin / side) + 1) for side in sides]
    shifts = (shift for shift in itertools.product(*copies) if any(shift))
    images = np.concatenate([sites + sides * shift for shift in shifts])
    return np.vstack([sites, images[(abs(images) < sides / 2 + margin).all(axis=1)]])


def _bounded_diagram(sites: Array, size: float = 0.0) -> Any:
    """The diagram with four far dummy points, which close every cell of any pattern."""
    return Voronoi(np.vstack([sites, max(size, abs(sites).max(initial=0.0)) * _DUMMY_POINTS]))


def _measure(points: Points, window: Flat) -> tuple[Array, Array, Array, Array]:
    """Sides, areas, each point's distance to the boundary, and that of the censored cells."""
    count = len(points)
    if not count:
        return np.empty(0, dtype=int), np.empty(0), np.empty(0), np.empty(0)
    found = diagram(points, window)
    owners = found.ridge_points.T.ravel()
    mine = owners < count
    owners, ends = owners[mine], found.vertices[np.tile(found.ridge_vertices, (2, 1))[mine]]
    radial = ends - found.points[owners, None]
    triangles = abs(radial[:, 0, 0] * radial[:, 1, 1] - radial[:, 0, 1] * radial[:, 1, 0]) / 2
    areas = np.bincount(owners, triangles, count)
    sides = np.bincount(owners[triangles > _LEAST_TRIANGLE * areas[owners]], minlength=count)
    if periods_of(window):
        return sides, areas, np.ones(count), np.empty(0)
    window = window.flat_region
    # No point outside can change a corner whose empty circle lies inside the window.
    corners = ends.reshape(-1, 2) + window.midpoint
    radii = np.linalg.norm(radial, axis=2).ravel()
    to_boundary = window.distance_to_boundary(points)
    corner_owners = np.repeat(owners, 2)
    near = np.flatnonzero(2 * radii > to_boundary[corner_owners])
    is_final = window.contains(corners[near])
    is_final &= window.distance_to_boundary(corners[near]) >= radii[near]
    return sides, areas, to_boundary, to_boundary[corner_owners[near[~is_final]]]
