"""Intervals, rectangles and boxes."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support.arrays import Array, Points
from dppcore.windows.base import ROUNDING, Window, coordinates
from dppcore.windows.patch import Patch, box_patch, unit_gauss
from dppcore.windows.region import Region
from dppcore.windows.rings import Edges


@dataclass(frozen=True, init=False)
class Box(Region):
    """An interval, a rectangle or a box in any dimension, with sides along the axes.

    A corner may be infinite, as in the half-line `Box(3, math.inf)`. Such a box serves as a
    kernel's domain, or as a window for a kernel that has finitely many points there.

    Args:
        lower: The least value of each coordinate. A single number gives an interval.
        upper: The greatest value of each, which must be above `lower` on every axis.

    Examples:
        >>> plot = Box((0, 0), (4, 2))
        >>> plot.sides, plot.volume
        ((4.0, 2.0), 8.0)
        >>> Box(0, 5).contains([-1, 2, 5])
        array([False,  True,  True])
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        object.__setattr__(self, "lower", coordinates("lower", lower, allow_infinite=True))
        object.__setattr__(self, "upper", coordinates("upper", upper, allow_infinite=True))
        if len(self.lower) != len(self.upper):
            raise InputError(f"lower and upper must have the same length, got {self}")
        if not all(low < high for low, high in zip(self.lower, self.upper, strict=True)):
            raise InputError(f"lower must be below upper on every axis, got {self}")
        self._require_usable_size()

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def sides(self) -> tuple[float, ...]:
        """The length of each side."""
        return tuple(high - low for low, high in zip(self.lower, self.upper, strict=True))

    @property
    def volume(self) -> float:
        return math.prod(self.sides)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.array(self.lower), np.array(self.upper)

    def distance_to_boundary(self, points: ArrayLike) -> Array:
        x = self.as_points(points)
        return np.asarray(np.minimum(x - self.lower, self.upper - x).min(axis=1))

    def farthest(self, point: ArrayLike) -> float:
        x = self._vector("point", point)
        return math.hypot(*np.maximum(abs(x - self.lower), abs(x - self.upper)))

    def meets_boxes(self, lower: Array, upper: Array) -> Array:
        return np.asarray(((lower < self.upper) & (upper > self.lower)).all(axis=1))

    def overlap(self, shifts: Array) -> Array:
        return np.asarray(np.maximum(self.sides - abs(shifts), 0).prod(axis=1))

    def sphere_share(self, centers: Points, radii: Array) -> Array:
        if self.dim == 1:
            return super().sphere_share(centers, radii)
        if self.dim > 2:
            raise InputError(
                "correction='isotropic' needs a ball in over 2 dimensions; use 'translation'"
            )
        return self._edges.circle_share(centers, radii, self._contains)

    def mean_wave(self, waves: Array) -> Array:
        return np.asarray(np.sinc(waves * self.sides / (2 * np.pi)).prod(axis=1))

    def patches(self) -> Sequence[Patch]:
        if math.isinf(self.volume):
            return Window.patches(self)
        return [box_patch(*self.bounds)]

    def boundary(self) -> list[Points]:
        return [self._ring]

    def encloses(self, other: Window) -> bool:
        if not isinstance(other, Region) or other.dim != self.dim:
            return False
        lower, upper = other.bounds
        slack = ROUNDING * np.nan_to_num(self.sides, posinf=0)
        return bool(np.all(lower + slack >= self.lower) and np.all(upper - slack <= self.upper))

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Box:
        return Box(*(scale * corner + self._vector("shift", shift) for corner in self.bounds))

    @property
    def _ring(self) -> Points:
        (left, bottom), (right, top) = self.lower, self.upper
        return np.column_stack(
            [(right, right, left, left, right), (bottom, top, top, bottom, bottom)]
        )

    @functools.cached_property
    def _edges(self) -> Edges:
        return Edges([self._ring], np.zeros(1, dtype=np.intp))

    @functools.cached_property
    def _patch(self) -> Patch:
        return self.patches()[0]

    def _contains(self, points: Points) -> Array:
        return np.asarray(((points >= self.lower) & (points <= self.upper)).all(axis=1))

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        return self._patch.place(rng.random((count, self.dim)))[0]


def mean_box_overlap(sides: tuple[float, ...], t: Array) -> Array:
    """The volume that a box shares with itself shifted by t, averaged over directions."""
    if len(sides) == 1:
        return np.maximum(sides[0] - t, 0)
    # The shortest side comes last, where angles and heights near 0 keep their digits.
    *base, height = sorted(sides, reverse=True)
    if len(sides) == 2:
        first, last = np.arccos(np.minimum(base[0] / t, 1)), np.arcsin(np.minimum(height / t, 1))
        nodes, weights = unit_gauss(10)
        span = np.maximum(last - first, 0)
        angles = first[..., None] + span[..., None] * nodes
        shared = (base[0] - t[..., None] * np.cos(angles)) * (
            height - t[..., None] * np.sin(angles)
        )
        return np.asarray(shared @ weights * span * 2 / np.pi)
    # The height is uniform on a sphere; the rule is split wherever the other two axes have a kink.
    cuts = [
        np.sqrt(np.maximum(t * t - x * x, 0)) for x in (math.hypot(*base), max(base), min(base), 0)
    ]
    edges = np.minimum(np.column_stack(cuts), height)[:, :, None]
    nodes, weights = unit_gauss(40)
    nodes, weights = np.sin(np.pi * nodes / 2) ** 2, weights * np.pi / 2 * np.sin(np.pi * nodes)
    z = edges[:, :-1] + np.diff(edges, axis=1) * nodes
    flat = np.sqrt(np.maximum(t[:, None, None] ** 2 - z * z, 1e-24 * min(base) ** 2))
    values = (height - z) * mean_box_overlap(tuple(base), flat) * np.diff(edges, axis=1)
    return np.asarray((values @ weights).sum(axis=1) / t)
