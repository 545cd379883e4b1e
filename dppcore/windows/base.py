"""What every window offers."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, Seed, chunks
from dppcore.support.resources import require_memory
from dppcore.windows.patch import Patch

ROUNDING = 1e-12  # relative slack when one window is tested against another
_RADII = 256  # tried around a point: the last that holds is within 0.4% of the true one
_NODES_PER_RADIAN = 2.0  # equal steps around a circle need 1.5, and Gauss nodes fewer
_SHAPE_BOUND = ("sphere_share", "mean_wave", "_is_connected", "_meets_itself", "_unbroken_radii")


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

    def _vector(self, name: str, value: ArrayLike) -> Array:
        """One number for each axis, or one for all."""
        vector = validate.finite_array(name, value).ravel()
        if len(vector) not in (1, self.dim):
            raise InputError(f"{name} must hold {self.dim} numbers, got {len(vector)}")
        return vector

    def quadrature(self, density: float, level: int = 0) -> tuple[Array, Array]:
        """Gauss nodes and weights, about `density` nodes per unit length plus `level` per axis."""
        rules = [patch.quadrature(density, level) for patch in self.patches()]
        return np.concatenate([x for x, _ in rules]), np.concatenate([w for _, w in rules])

    def quadrature_size(self, density: float, level: int = 0) -> float:
        """How many nodes `quadrature` would return."""
        return sum(math.prod(map(float, p.orders(density, level))) for p in self.patches())

    def patches(self) -> Sequence[Patch]:
        """Smooth pieces that tile the window."""
        if math.isfinite(self.volume):
            raise InputError(
                f"window must have the method `patches` for integrals over it, and "
                f"{type(self).__name__} has none; define it, use a Polygon, or sample on a Box "
                "around the window and keep the points inside"
            )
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

    _is_connected = False  # whether each piece is known to be

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass that redefines its points must not inherit a built-in shape's formulas."""
        super().__init_subclass__(**options)
        for name in _SHAPE_BOUND if "_contains" in vars(cls) else ():
            owner = next(kind for kind in cls.__mro__ if name in vars(kind))
            if owner is not cls and owner.__module__.startswith(f"{__package__}."):
                setattr(cls, name, vars(Region)[name])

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

    def sphere_share(self, centers: Points, radii: Array) -> Array:
        """The share of each sphere that lies in the window, for (n, dim) centres in the window.

        The isotropic edge correction needs it. Only on a line does it follow from `contains`.

        Examples:
            >>> dpp.Box((0, 0), (4, 4)).sphere_share(np.array([[2.0, 1e-9]]), np.ones(1)).round(6)
            array([0.5])
        """
        if self.dim > 1:
            raise InputError(
                "window must define sphere_share(centers, radii) for the isotropic correction; "
                f"add it to {type(self).__name__}, or use correction='border' for K"
            )
        ends = [self.contains(centers + sign * radii[:, None]) for sign in (-1, 1)]
        return np.asarray(np.mean(ends, axis=0))

    def mean_wave(self, waves: Array) -> Array:
        """The mean of exp(i k·(x - midpoint)) over the window, for (n, dim) wavevectors k.

        The structure factor needs it. The default is a quadrature over `patches`.

        Examples:
            >>> dpp.Box(0, 2).mean_wave(np.array([[0.0], [np.pi / 2]])).round(4)
            array([1.    , 0.6366])
        """
        name = type(self).__name__
        advice = f"window must define mean_wave(waves) here; add it to {name}"
        if type(self).patches is Region.patches:
            raise InputError(f"{advice}, or add patches()")
        density = _NODES_PER_RADIAN * np.linalg.norm(waves, axis=1).max(initial=0.0)
        require_memory(64.0 * self.quadrature_size(density), "the window's transform", advice)
        nodes, weights = self.quadrature(density, level=4)
        if not math.isclose(weights.sum(), self.volume, rel_tol=1e-6):
            raise InputError(f"{advice}, or add patches() that have its volume")
        means = np.empty(len(waves), dtype=complex)
        for part in chunks(len(waves), len(nodes)):
            means[part] = np.exp(1j * waves[part] @ (nodes - self.midpoint).T) @ weights
        return means / self.volume

    @functools.cached_property
    def _known_limits(self) -> dict[str, Any]:
        """What `spans` has found, which simulations in one window ask for again and again."""
        return {}

    def _meets_itself(self, shifts: Array) -> Array:
        if not len(shifts):
            return np.empty(0, dtype=bool)
        return np.asarray(self.overlap(shifts)) > ROUNDING * self.volume

    def _unbroken_radii(self, points: Points, wanted: float) -> Array:
        """The radius up to which all spheres around each point meet the window.

        A value of at least `wanted` may fall short of that radius.
        """
        farthest = np.array([self.farthest(point) for point in points])
        if self._is_connected:
            return farthest
        fractions = np.linspace(0, 1, _RADII + 1)
        radii = np.outer(farthest, fractions[1:-1]).ravel()
        shares = np.asarray(self.sphere_share(np.repeat(points, _RADII - 1, axis=0), radii))
        held = np.cumprod(shares.reshape(len(points), -1) > ROUNDING, axis=1).sum(axis=1)
        return np.asarray(farthest * fractions[held])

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
