"""Edge corrections: how much each observed pair stands for."""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import betainc

from dppcore.errors import InputError, ToleranceError
from dppcore.stats.patterns import Flat, clearance
from dppcore.support.arrays import Array, Points, chunks, squared_norms
from dppcore.windows import Ball, Box, Outline, Polygon, Region, Torus

PairShares: TypeAlias = Callable[[Array, Array, Array], Array]
"""From the pairs' indices and distances to the share of such pairs that the window shows."""

_EXACT_OVERLAPS = 4000  # about what the smallest table costs
_TABLE_ERROR = 1e-3  # far below the noise of any estimate; a tenth costs ten times the work


def pair_shares(correction: str, window: Flat, reach: float) -> Callable[[Array], PairShares]:
    """Does the set-up for a window; the result is then called once for each pattern."""
    if correction == "none" or isinstance(window, Torus):
        return lambda points: lambda first, second, distances: np.ones(len(first))
    if correction == "translation":
        overlap = _PolygonOverlap(window, reach) if isinstance(window, Outline) else window.overlap
        return lambda points: lambda i, j, _: overlap(points[i] - points[j]) / window.volume
    if isinstance(window, Box) and window.dim > 2:
        raise InputError(
            "correction='isotropic' needs a ball in over 2 dimensions; use 'translation'"
        )

    def for_pattern(points: Points) -> PairShares:
        room = clearance(points, window)

        def shares(first: Array, second: Array, distances: Array) -> Array:
            result = np.ones(len(first))
            cut = distances > room[first]
            result[cut] = _sphere_share(window, points[first[cut]], distances[cut])
            return result

        return shares

    return for_pattern


class _PolygonOverlap:
    """Exact for a few thousand shifts. For more, a table that is refined until checks pass."""

    def __init__(self, polygon: Outline, reach: float) -> None:
        self._polygon, self._reach = polygon, reach
        self._table: Array | None = None
        self._budget = _EXACT_OVERLAPS

    def __call__(self, shifts: Array) -> Array:
        self._budget -= len(shifts)
        if self._budget >= 0 or not self._reach:
            return self._polygon.overlap(shifts)
        if self._table is None:
            self._table = self._tabulate(shifts[:: len(shifts) // 200 + 1])
        return self._look_up(self._table, shifts)

    def _tabulate(self, probes: Points) -> Array:
        exact = self._polygon.overlap(probes)
        for size in (16, 32, 64, 128, 256):
            radii, angles = (
                np.linspace(0, self._reach, size + 1),
                np.linspace(0, np.pi, 3 * size + 1),
            )
            shifts = np.outer(radii, np.exp(1j * angles)).reshape(-1, 1).view(float)
            table = self._polygon.overlap(shifts).reshape(size + 1, -1)
            if np.all(abs(self._look_up(table, probes) - exact) <= _TABLE_ERROR * exact):
                return table
        raise ToleranceError(
            "the polygon is too intricate for the translation correction; use 'isotropic'"
        )

    def _look_up(self, table: Array, shifts: Array) -> Array:
        from scipy.ndimage import map_coordinates

        radii = np.hypot(*shifts.T) / self._reach * (table.shape[0] - 1)
        angles = np.arctan2(shifts[:, 1], shifts[:, 0]) % np.pi / np.pi * (table.shape[1] - 1)
        return np.asarray(map_coordinates(table, [radii, angles], order=1, mode="nearest"))


def _sphere_share(window: Region, centers: Points, radii: Array) -> Array:
    """The part of each sphere that lies in the window, for spheres that cross its boundary."""
    if window.dim == 1:
        ends = [window.contains(centers + sign * radii[:, None]) for sign in (-1, 1)]
        return np.asarray(np.maximum(np.mean(ends, axis=0), 0.5))
    if isinstance(window, Ball):
        offsets = np.maximum(np.sqrt(squared_norms(centers - window.center)), 1e-12 * window.radius)
        cosines = np.clip((window.radius**2 - offsets**2 - radii**2) / (2 * offsets * radii), -1, 1)
        return np.asarray(betainc((window.dim - 1) / 2, (window.dim - 1) / 2, (1 + cosines) / 2))
    shares = np.zeros(len(radii))
    for part in chunks(len(radii), 1, 1 << 14):
        z = centers[part, 0] + 1j * centers[part, 1]
        for ring in oriented_rings(window):
            for start, end in itertools.pairwise([*ring, ring[0]]):
                if start != end:
                    shares[part] += _angle_outside(start - z, end - start, radii[part])
    return shares / (2 * np.pi)


def _angle_outside(start: Array, edge: complex, radii: Array) -> Array:
    """The signed angle that the part of an edge outside a centred circle subtends."""
    turned = start * (edge.conjugate() / abs(edge))
    height, first, last = -turned.imag, turned.real, turned.real + abs(edge)
    half = np.sqrt(np.maximum(radii**2 - height**2, 0))
    whole = np.arctan2(last, abs(height)) - np.arctan2(first, abs(height))
    inside = np.arctan2(np.clip(last, -half, half), abs(height)) - np.arctan2(
        np.clip(first, -half, half), abs(height)
    )
    return np.asarray(np.sign(height) * (whole - inside))


def oriented_rings(window: Region) -> list[Array]:
    """A planar box's or polygon's rings as complex numbers, with the inside on their left."""
    if len(window.pieces) > 1:
        return [ring for piece in window.pieces for ring in oriented_rings(piece)]
    (window,) = window.pieces
    if not isinstance(window, Polygon):
        (left, bottom), (right, top) = window.bounds
        return [np.array([left, right, right, left]) + 1j * np.array([bottom, bottom, top, top])]
    rings = [np.array(ring) @ [1, 1j] for ring in (window.vertices, *window.holes)]
    areas = [((ring - ring[0]).conj() * np.roll(ring - ring[0], -1)).imag.sum() for ring in rings]
    return [
        ring if (area > 0) == (i == 0) else ring[::-1]
        for i, (ring, area) in enumerate(zip(rings, areas, strict=True))
    ]
