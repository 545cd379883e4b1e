"""Boxes, and the torus that a box becomes when opposite faces are joined."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support.arrays import Array, Points
from dppcore.windows.base import ROUNDING, Region, Window, coordinates
from dppcore.windows.patch import Patch, box_patch
from dppcore.windows.rings import circle_share


@dataclass(frozen=True, init=False)
class Box(Region):
    """The box between two opposite corners, in any dimension. `Box(0, 5)` is an interval.

    A corner may be infinite, as in the half-line `Box(3, math.inf)`, for a kernel that has finitely
    many points there.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    _is_connected = True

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
        (left, bottom), (right, top) = self.lower, self.upper
        return circle_share(shapely.box(left, bottom, right, top), centers, radii)

    def mean_wave(self, waves: Array) -> Array:
        return np.asarray(np.sinc(waves * self.sides / (2 * np.pi)).prod(axis=1))

    def patches(self) -> Sequence[Patch]:
        if math.isinf(self.volume):
            return Window.patches(self)
        return [box_patch(*self.bounds)]

    def encloses(self, other: Window) -> bool:
        if not isinstance(other, Region) or other.dim != self.dim:
            return False
        lower, upper = other.bounds
        slack = ROUNDING * np.nan_to_num(self.sides, posinf=0)
        return bool(np.all(lower + slack >= self.lower) and np.all(upper - slack <= self.upper))

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> "Box":
        return Box(*(scale * corner + self._vector("shift", shift) for corner in self.bounds))

    @functools.cached_property
    def _patch(self) -> Patch:
        return self.patches()[0]

    def _contains(self, points: Points) -> Array:
        return np.asarray(((points >= self.lower) & (points <= self.upper)).all(axis=1))

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        return self._patch.place(rng.random((count, self.dim)))[0]


@dataclass(frozen=True, init=False)
class Torus(Window):
    """Periodic space. Points are given in the cell from `origin` to `origin + sides`."""

    sides: tuple[float, ...]
    origin: tuple[float, ...]

    def __init__(self, sides: ArrayLike, origin: ArrayLike | None = None) -> None:
        object.__setattr__(self, "sides", coordinates("sides", sides))
        corner = (0.0,) * self.dim if origin is None else coordinates("origin", origin)
        object.__setattr__(self, "origin", corner)
        if min(self.sides) <= 0 or len(corner) != self.dim:
            raise InputError(f"sides must be positive, one for each axis of origin, got {self}")
        if max(*self.sides, *map(abs, corner)) > 1e100:
            raise InputError(f"{self} is too large for float64; change its units")
        self.cell._require_usable_size()

    @functools.cached_property
    def cell(self) -> Box:
        """The box that holds one period."""
        return Box(self.origin, np.add(self.origin, self.sides))

    @property
    def dim(self) -> int:
        return len(self.sides)

    @property
    def volume(self) -> float:
        return math.prod(self.sides)

    def patches(self) -> Sequence[Patch]:
        return self.cell.patches()

    def encloses(self, other: Window) -> bool:
        """Whether `other` fits within one period. It may lie across the cell's faces."""
        if isinstance(other, Torus):
            return other.dim == self.dim and np.allclose(other.sides, self.sides, ROUNDING, 0)
        if not isinstance(other, Region) or other.dim != self.dim:
            return False
        lower, upper = other.bounds
        return bool(np.all((upper - lower) * (1 - ROUNDING) <= self.sides))

    def around(self, other: Window) -> "Torus":
        """The same torus, with its cell moved if need be so that it holds `other`."""
        if isinstance(other, Torus):
            return other
        if isinstance(other, Region) and not self.cell.encloses(other):
            return Torus(self.sides, other.bounds[0])
        return self

    def wrap(self, points: Points) -> Points:
        """The same points of the torus, each given within the cell."""
        moved = self.cell._patch.place((points - self.origin) / self.sides % 1)[0]
        return np.where(self._contains(points)[:, None], points, moved)

    def periods(self, wavevectors: Array) -> Array:
        """The whole periods along each side of wavevectors given in radians per unit length."""
        periods = wavevectors * self.sides / (2 * np.pi)
        if np.any(abs(periods - np.rint(periods)) > 1e-6):
            raise InputError(
                f"k must be whole multiples of 2π / side on {self}; round them to such"
            )
        return np.asarray(np.rint(periods).astype(int))

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> "Torus":
        origin = scale * np.array(self.origin) + self._vector("shift", shift)
        return Torus(scale * np.array(self.sides), origin)

    def _contains(self, points: Points) -> Array:
        return self.cell._contains(points)

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        return self.cell._uniform(count, rng)
