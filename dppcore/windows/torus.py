"""The torus that a box becomes when opposite faces are joined."""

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
from dppcore.windows.box import Box
from dppcore.windows.patch import Patch
from dppcore.windows.region import Region


@dataclass(frozen=True, init=False)
class Torus(Window):
    """Periodic space: a box whose opposite faces are joined. With one side it is a circle.

    Points are given in the cell from `origin` to `origin + sides`.

    Args:
        sides: The period along each axis, all positive. Their number sets the dimension.
        origin: The cell's lower corner. By default it is 0 on every axis.

    Examples:
        >>> torus = Torus((4, 2))
        >>> torus.volume
        8.0
        >>> torus.wrap(np.array([[5.0, -0.5]]))
        array([[1. , 1.5]])
    """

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

    def around(self, other: Window) -> Torus:
        """The same torus, with its cell moved if need be so that it holds `other`."""
        if isinstance(other, Torus):
            return other
        if isinstance(other, Region) and not self.cell.encloses(other):
            return Torus(self.sides, other.bounds[0])
        return self

    def wrap(self, points: Points) -> Points:
        """The same points of the torus, moved into the cell. Both arrays have shape (n, dim)."""
        points = np.asarray(points)
        moved = self.cell._patch.place((points - self.origin) / self.sides % 1)[0]
        return np.where(self._contains(points)[:, None], points, moved)

    def periods(self, wavevectors: Array) -> Array:
        """How many whole periods each wave has along each side.

        Args:
            wavevectors: An array of shape (n, dim), in radians per unit length.

        Returns:
            Integers of shape (n, dim).

        Raises:
            InputError: If a component is not a whole multiple of 2π over its side.
        """
        periods = np.multiply(wavevectors, self.sides) / (2 * np.pi)
        if np.any(abs(periods - np.rint(periods)) > 1e-6):
            raise InputError(
                f"k must be whole multiples of 2π / side on {self}; round them to such"
            )
        return np.asarray(np.rint(periods).astype(int))

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Torus:
        origin = scale * np.array(self.origin) + self._vector("shift", shift)
        return Torus(scale * np.array(self.sides), origin)

    @property
    def flat_region(self) -> Region:
        return self.cell

    wrap_points = wrap

    def _contains(self, points: Points) -> Array:
        return self.cell._contains(points)

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        return self.cell._uniform(count, rng)
