"""Intervals, discs and balls."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, squared_norms
from dppcore.support.special import ball_volume, plane_wave_average
from dppcore.windows.base import ROUNDING, Window, coordinates
from dppcore.windows.box import Box
from dppcore.windows.patch import Patch, angles_of, directions, random_directions
from dppcore.windows.region import Region


@dataclass(frozen=True, init=False)
class Ball(Region):
    """An interval, a disc or a ball: the points within `radius` of `center`.

    Args:
        radius: A positive number.
        center: One coordinate for each axis, which sets the dimension. The default is the origin
            of the plane.

    Examples:
        >>> Ball(5).contains([[3, 4], [4, 4]])
        array([ True, False])
        >>> round(Ball(1, center=(0, 0, 0)).volume, 4)  # 4π / 3
        4.1888
    """

    radius: float
    center: tuple[float, ...]

    def __init__(self, radius: float, center: ArrayLike = (0, 0)) -> None:
        object.__setattr__(self, "radius", validate.number("radius", radius, above=0))
        object.__setattr__(self, "center", coordinates("center", center))
        if self.radius > 1e100:  # its bounds could overflow, and pass for infinite ones
            raise InputError(f"{self} is too large for float64; change its units")
        self._require_usable_size()

    @classmethod
    def around(cls, region: Region) -> Ball:
        """The smallest ball that holds `region` and is centred at its `midpoint`."""
        if Ball.is_shape_of(region):
            return region
        return cls(region.farthest(region.midpoint), region.midpoint)

    @property
    def dim(self) -> int:
        return len(self.center)

    @property
    def volume(self) -> float:
        # A product overflows to inf, which is then refused; a power would raise.
        return ball_volume(self.dim, 1.0) * math.prod([self.radius] * self.dim)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.subtract(self.center, self.radius), np.add(self.center, self.radius)

    def distance_to_boundary(self, points: ArrayLike) -> Array:
        offsets = self.as_points(points) - self.center
        return np.asarray(self.radius - np.sqrt(squared_norms(offsets)))

    def farthest(self, point: ArrayLike) -> float:
        return self.radius + math.hypot(*(self._vector("point", point) - self.center))

    def meets_boxes(self, lower: Array, upper: Array) -> Array:
        return self._contains(np.clip(self.center, lower, upper))

    def overlap(self, shifts: Array) -> Array:
        """The volume shared with each shifted copy: two caps, by the incomplete beta function."""
        squares = np.minimum(squared_norms(shifts / (2 * self.radius)), 1)
        return np.asarray(self.volume * (1 - betainc(0.5, (self.dim + 1) / 2, squares)))

    def sphere_share(self, centers: Points, radii: Array) -> Array:
        if self.dim == 1:
            return super().sphere_share(centers, radii)
        offsets = np.maximum(np.sqrt(squared_norms(centers - self.center)), ROUNDING * self.radius)
        cosines = np.clip((self.radius**2 - offsets**2 - radii**2) / (2 * offsets * radii), -1, 1)
        return np.asarray(betainc((self.dim - 1) / 2, (self.dim - 1) / 2, (1 + cosines) / 2))

    def mean_wave(self, waves: Array) -> Array:
        return plane_wave_average(self.dim / 2, np.linalg.norm(waves, axis=1) * self.radius)

    def patches(self) -> Sequence[Patch]:
        if self.dim == 1:
            return Box(*self.bounds).patches()
        half_turn = math.pi * self.radius
        lengths = self.radius, 2 * half_turn, *[half_turn] * (self.dim - 2)
        return [Patch(self._place, lengths, 1, self._locate)]

    def boundary(self) -> list[Points]:
        return [self._ring(360)]

    def encloses(self, other: Window) -> bool:
        return (
            isinstance(other, Region)
            and other.dim == self.dim
            and other.farthest(self.center) <= self.radius * (1 + ROUNDING)
        )

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Ball:
        center = scale * np.array(self.center) + self._vector("shift", shift)
        return Ball(scale * self.radius, center)

    def _ring(self, sides: int) -> Points:
        """The closed ring of the regular polygon that is inscribed in a disc."""
        turns = np.arange(sides + 1)[:, None] % sides / sides
        return np.asarray(self.center + self.radius * directions(turns)[0])

    def _place(self, cube: Array) -> tuple[Array, Array]:
        vectors, surface = directions(cube[:, 1:])
        radii = self.radius * cube[:, 0]
        volumes = self.radius * radii ** (self.dim - 1) * surface
        return vectors * radii[:, None] + self.center, volumes

    def _locate(self, points: Points) -> Array:
        offsets = (points - self.center) / self.radius
        return np.column_stack([np.sqrt(squared_norms(offsets)), angles_of(offsets)])

    def _contains(self, points: Points) -> Array:
        return squared_norms(points - self.center) <= self.radius**2

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        radii = self.radius * rng.random((count, 1)) ** (1 / self.dim)
        return np.asarray(random_directions(count, self.dim, rng) * radii + self.center)
