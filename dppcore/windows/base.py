"""What every window offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, Seed
from dppcore.windows.patch import Patch

ROUNDING = 1e-12  # relative slack when one window is tested against another


class Window(ABC):
    """An immutable set of locations with a measure: Lebesgue, surface or counting."""

    @property
    @abstractmethod
    def dim(self) -> int:
        """Coordinates per point."""

    @property
    @abstractmethod
    def volume(self) -> float:
        """Length, area, volume or number of items."""

    def contains(self, points: ArrayLike) -> Array:
        """Whether each point lies in the window, its boundary included."""
        return self._contains(self.as_points(points))

    def uniform(self, count: int, *, rng: Seed = None) -> Points:
        """`count` independent uniform points."""
        return self._uniform(validate.integer("count", count), validate.generator(rng))

    def as_points(self, points: ArrayLike, name: str = "points") -> Points:
        """`points` as a checked (n, dim) float64 array. One point may be given flat."""
        array = validate.finite_array(name, points)
        if array.ndim < 2 and (self.dim == 1 or array.size in (0, self.dim)):
            array = array.reshape(-1, self.dim)
        if array.ndim != 2 or array.shape[1] != self.dim:
            raise InputError(f"{name} must have shape (n, {self.dim}), got {array.shape}")
        return array

    def quadrature(self, density: float, level: int = 0) -> tuple[Array, Array]:
        """Gauss nodes and weights, about `density` nodes per unit length plus `level` per axis."""
        rules = [patch.quadrature(density, level) for patch in self.patches()]
        return np.concatenate([x for x, _ in rules]), np.concatenate([w for _, w in rules])

    def quadrature_size(self, density: float, level: int = 0) -> float:
        """How many nodes `quadrature` would return."""
        return sum(math.prod(map(float, p.orders(density, level))) for p in self.patches())

    def patches(self) -> Sequence[Patch]:
        """Smooth pieces that tile the window."""
        raise InputError(f"window must be bounded here, got {self}; give it finite ends")

    def encloses(self, other: "Window") -> bool:
        """Whether `other` is a part of this window."""
        return other == self

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> "Window":
        """The image under x -> scale x + shift, for a positive scale."""
        raise InputError(f"{self} cannot be scaled or shifted; use a kernel on flat space")

    @abstractmethod
    def _contains(self, points: Points) -> Array: ...

    @abstractmethod
    def _uniform(self, count: int, rng: np.random.Generator) -> Points: ...


class Region(Window):
    """A part of flat space, with a boundary: a `Ball`, a `Box`, a `Polygon` or several."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """Lower and upper corner of the bounding box."""

    @abstractmethod
    def distance_to_boundary(self, points: ArrayLike) -> Array:
        """Distance from each point of the window to its boundary."""

    @abstractmethod
    def farthest(self, point: ArrayLike) -> float:
        """The largest distance from `point` to the window."""

    @abstractmethod
    def meets_boxes(self, lower: Array, upper: Array) -> Array:
        """Whether the window meets each of the boxes with these (n, dim) corners."""

    @abstractmethod
    def overlap(self, shifts: Array) -> Array:
        """The volume that the window shares with itself moved by each of these (n, dim) shifts."""

    @abstractmethod
    def affine(self, scale: float, shift: ArrayLike = 0.0) -> "Region": ...

    @property
    def pieces(self) -> Sequence["Region"]:
        """Its connected parts."""
        return (self,)

    @property
    def midpoint(self) -> Array:
        """The centre of the bounding box."""
        lower, upper = self.bounds
        return np.asarray(lower / 2 + upper / 2)

    def _require_usable_size(self) -> None:
        lower, upper = self.bounds
        reach = abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0)
        unbounded = np.isinf([lower, upper]).any()
        if reach.max() > 1e100 or not (unbounded or 1e-250 < self.volume < 1e250):
            raise InputError(f"{self} is too large or too small for float64; change its units")
        if np.any(upper - lower < 1e-11 * reach):
            raise InputError(
                f"{self} is too narrow for float64 at that distance from the origin; "
                "subtract an offset from the coordinates"
            )


def coordinates(name: str, value: ArrayLike, *, allow_infinite: bool = False) -> tuple[float, ...]:
    """One point, or one number per axis, as a hashable tuple."""
    array = np.atleast_1d(validate.numeric_array(name, value, allow_infinite=allow_infinite))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must hold one number per axis, got shape {array.shape}")
    return tuple(array.tolist())
