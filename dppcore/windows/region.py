"""Parts of flat space. This is the class to extend for a new shape."""

from __future__ import annotations

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support.arrays import Array, Points, chunks
from dppcore.support.resources import require_memory
from dppcore.windows.base import (
    ROUNDING,
    MissingMethodError,
    Window,
    has_built_in_shape,
    is_built_in,
    owner_of,
)
from dppcore.windows.patch import product_grid
from dppcore.windows.subclasses import keeps_the_points, replace_closed_forms

_RADII = 256  # tried around a point: the last that holds is within 0.4% of the true one
_NODES_PER_RADIAN = 2.0  # equal steps around a circle need 1.5, and Gauss nodes fewer
_PIXELS = 800  # along each side, from which a boundary is traced for a picture


class Region(Window):
    """A part of flat space, with a boundary: a `Ball`, a `Box`, a `Polygon`, or your own.

    A subclass defines `dim`, `volume`, `_contains`, `_uniform` and the abstract methods below.
    `patches` adds integrals over it, and `sphere_share` the isotropic edge correction. Whatever
    needs a method that is missing raises an error that names it.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass that redefines its points must not inherit a built-in shape's formulas."""
        super().__init_subclass__(**options)
        if not is_built_in(owner_of(cls, "_contains")):
            replace_closed_forms(cls, Region)

    @classmethod
    def is_shape_of(cls, window: object) -> TypeGuard[Self]:
        """Whether `window` is of this class, and not of a user's subclass with other points.

        Choose a closed form by this. `isinstance` also holds for an annulus that extends `Ball`.

        Examples:
            >>> dpp.Ball.is_shape_of(dpp.Ball(2)), dpp.Ball.is_shape_of(dpp.Box(0, 2))
            (True, False)
        """
        if not isinstance(window, cls):
            return False
        is_alike = type(window)._contains is cls._contains
        return is_alike or has_built_in_shape(window) or window._keeps_the_points

    @property
    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper corner of the bounding box, each of shape (dim,)."""

    @abstractmethod
    def distance_to_boundary(self, points: ArrayLike) -> Array:
        """The n distances to the boundary from (n, dim) points, which must lie in the window."""

    @abstractmethod
    def farthest(self, point: ArrayLike) -> float:
        """The largest distance from `point`, of shape (dim,), to any point of the window."""

    @abstractmethod
    def meets_boxes(self, lower: Array, upper: Array) -> Array:
        """Whether the window meets each of the boxes with these (n, dim) corners, as n booleans.

        It may say `True` of a box that it misses, which only costs time.
        """

    @abstractmethod
    def overlap(self, shifts: Array) -> Array:
        """The n volumes that the window shares with itself, when moved by these (n, dim) shifts.

        Examples:
            >>> dpp.Box((0, 0), (4, 2)).overlap(np.array([[1.0, 0.0], [5.0, 0.0]]))
            array([6., 0.])
        """

    @abstractmethod
    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Region:
        """The image under x -> scale x + shift.

        Args:
            scale: A positive number.
            shift: One number for each axis, or one for all.

        Examples:
            >>> dpp.Ball(1).affine(2, shift=(3, 0))
            Ball(radius=2.0, center=(3.0, 0.0))
        """

    @property
    def pieces(self) -> Sequence[Region]:
        """Its connected parts."""
        return (self,)

    @property
    def midpoint(self) -> Array:
        """The centre of the bounding box, of shape (dim,)."""
        lower, upper = self.bounds
        return np.asarray(lower / 2 + upper / 2)

    def cells_near(self, corner: Array, sides: Array, counts: Array, pad: Array) -> Array:
        """The (n, dim) indices of a grid's cells that meet the window when widened by `pad`.

        The grid starts at `corner`, and has `counts` cells with these `sides` along the axes.
        Blocks of cells are halved only where they meet the window, so a thin one costs little.
        """
        halves = np.array(list(itertools.product((0, 1), repeat=self.dim)))
        blocks = np.zeros((1, self.dim), dtype=np.int64)
        for level in reversed(range(int(counts.max() - 1).bit_length())):
            usable = halves[((halves << level) < counts).all(axis=1)]
            blocks = (blocks[:, None] + (usable << level)).reshape(-1, self.dim)
            blocks = blocks[(blocks < counts).all(axis=1)]
            lower = corner + blocks * sides
            blocks = blocks[self.meets_boxes(lower - pad, lower + sides * 2**level + pad)]
        return blocks

    def sphere_share(self, centers: Points, radii: Array) -> Array:
        """The share of each sphere's surface, or in the plane each circle, that is in the window.

        The isotropic edge correction needs it. Only on a line does it follow from `contains`.

        Args:
            centers: Points of the window, of shape (n, dim).
            radii: Positive numbers, of shape (n,).

        Returns:
            n numbers in [0, 1].

        Examples:
            >>> dpp.Box((0, 0), (4, 4)).sphere_share(np.array([[2.0, 1e-9]]), np.ones(1)).round(6)
            array([0.5])
        """
        if self.dim > 1:
            raise MissingMethodError(
                "window must define sphere_share(centers, radii) for the isotropic correction; "
                f"add it to {type(self).__name__}, or use correction='border' for K"
            )
        ends = [self.contains(centers + sign * radii[:, None]) for sign in (-1, 1)]
        return np.asarray(np.mean(ends, axis=0))

    def mean_wave(self, waves: Array) -> Array:
        """The n means of exp(i k·(x - midpoint)) over the window, for (n, dim) wavevectors k.

        The structure factor needs it. The default is a quadrature over `patches`.

        Examples:
            >>> dpp.Box(0, 2).mean_wave(np.array([[0.0], [np.pi / 2]])).round(4)
            array([1.    , 0.6366])
        """
        name = type(self).__name__
        advice = f"window must define mean_wave(waves) here; add it to {name}"
        if type(self).patches is Region.patches:
            raise MissingMethodError(f"{advice}, or add patches()")
        density = _NODES_PER_RADIAN * np.linalg.norm(waves, axis=1).max(initial=0.0)
        require_memory(64.0 * self.quadrature_size(density), "the window's transform", advice)
        nodes, weights = self.quadrature(density, level=4)
        if not math.isclose(weights.sum(), self.volume, rel_tol=1e-6):
            raise InputError(f"{advice}, or add patches() that have its volume")
        means = np.empty(len(waves), dtype=complex)
        for part in chunks(len(waves), len(nodes)):
            means[part] = np.exp(1j * waves[part] @ (nodes - self.midpoint).T) @ weights
        return means / self.volume

    def boundary(self) -> list[Points]:
        """For pictures in the plane: closed rings of (n, 2) points, with the inside on their left.

        The default traces `contains` on a fine grid.

        Examples:
            >>> [len(ring) for ring in dpp.Box((0, 0), (2, 1)).boundary()]
            [5]
        """
        from contourpy import contour_generator  # it comes with matplotlib

        lower, upper = self.bounds
        x, y = (lower + np.outer(np.linspace(-0.01, 1.01, _PIXELS), upper - lower)).T
        inside = self.contains(product_grid([x, y])).reshape(_PIXELS, _PIXELS).T
        return [np.asarray(ring) for ring in contour_generator(x, y, 1.0 * inside).lines(0.5)]

    @property
    def flat_region(self) -> Region:
        return self

    @property
    def bounded_region(self) -> Region | None:
        return self if math.isfinite(self.volume) else None

    @functools.cached_property
    def _keeps_the_points(self) -> bool:
        return keeps_the_points(self)

    @functools.cached_property
    def _known_limits(self) -> dict[str, Any]:
        """What `spans` has found, which simulations in one window ask for again and again."""
        return {}

    def _meets_itself(self, shifts: Array) -> Array:
        """Whether it overlaps its copy under each of the (n, dim) shifts."""
        return np.asarray(self.overlap(shifts)) > ROUNDING * self.volume

    def _unbroken_radii(self, points: Points, wanted: float) -> Array:
        """The radius up to which all spheres around each point meet the window.

        A value of at least `wanted` may fall short of that radius.
        """
        farthest = np.array([self.farthest(point) for point in points])
        if has_built_in_shape(self):  # it is connected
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
