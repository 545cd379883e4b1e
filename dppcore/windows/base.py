"""What every window offers."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, Seed
from dppcore.windows.patch import Patch

if TYPE_CHECKING:
    from dppcore.windows.region import Region

ROUNDING = 1e-12  # relative slack when one window is tested against another
_MAY_BE_LEFT_OUT = (
    "affine",
    "distance_to_boundary",
    "farthest",
    "meets_boxes",
    "overlap",
    "patches",
    "_uniform",
)


class MissingMethodError(InputError, NotImplementedError):
    """A window lacks a method that the job needs."""


class Window(ABC):
    """An immutable set of locations with a measure: Lebesgue, surface or counting.

    A window says where a kernel lives, which is its `domain`, or where points are wanted. Its
    points are float64 arrays of shape (n, dim). On a `Lattice` they are int64, and on `Items` they
    are int64 of shape (n,).

    A new shape in flat space extends `Region`. Any other window must define `dim`, `volume`,
    `_contains(points)` and `_uniform(count, rng)`, and `patches` for integrals over it. The two
    with an underscore do the work of `contains` and `uniform`, on arguments that have been checked.
    It may define `coordinate_bounds`; if it is curved, `intrinsic_dim` and `project_points`; and if
    it is periodic, `wrap_points`.
    """

    is_discrete: bool = False
    """Whether it has counting measure, as `Items` and `Lattice` have.

    Its points are then whole numbers. If they are finitely many, `quadrature` lists them in order.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in _MAY_BE_LEFT_OUT if not is_built_in(cls) else ():
            if isinstance(method := vars(cls).get(name), FunctionType):
                setattr(cls, name, _named_if_missing(method, name))

    @property
    @abstractmethod
    def dim(self) -> int:
        """The number of coordinates of a point."""

    @property
    @abstractmethod
    def volume(self) -> float:
        """Its length, area, volume or number of items, which may be `math.inf`."""

    @property
    def intrinsic_dim(self) -> int:
        """The number of directions in which a point can move: by default `dim`, and 2 on a sphere.

        The coordinate that names a layer does not count.
        """
        return self.dim

    @property
    def coordinate_bounds(self) -> tuple[Array, Array]:
        """The lower and the upper corner of a box that holds its points, each of shape (dim,).

        They are those of `flat_region`, and by default infinite if there is none.
        """
        if self.flat_region is not None:
            return self.flat_region.bounds
        return np.full(self.dim, -math.inf), np.full(self.dim, math.inf)

    @property
    def flat_region(self) -> Region | None:
        """The `Region` in which its points are given: itself, a torus's cell, or else `None`."""
        return None

    @property
    def bounded_region(self) -> Region | None:
        """Itself if it is a `Region` of finite volume, and otherwise `None`, as for a torus."""
        return None

    def contains(self, points: ArrayLike) -> Array:
        """n booleans: whether each of the (n, dim) points is in the window or on its boundary."""
        return self._contains(self.as_points(points))

    def uniform(self, count: int, *, rng: Seed = None) -> Points:
        """Draw independent uniform points. The window must have a finite volume.

        Args:
            count: How many points. On a finite set they may repeat.
            rng: A seed or a `numpy.random.Generator`.

        Returns:
            Points of shape (count, dim), or (count,) on `Items`.
        """
        return self._uniform(validate.integer("count", count), validate.generator(rng))

    def as_points(self, points: ArrayLike, name: str = "points") -> Points:
        """Convert and check points. They need not lie in the window.

        Args:
            points: Finite numbers of shape (n, dim). One point may be given flat, and so may any
                number of points on a line.
            name: What an error message calls the argument.

        Returns:
            A float64 array of shape (n, dim), which may share memory with `points`.
        """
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
        """A rule for integrals over the window: that of f is about `weights @ f(nodes)`.

        It is a Gauss rule on each of the `patches`. A finite set gives its points, with weight 1.

        Args:
            density: About how many nodes to use per unit length.
            level: How many more to add along each axis of each patch.

        Returns:
            The nodes, of shape (m, dim), or (m,) on `Items`, and their m weights.

        Examples:
            >>> nodes, weights = dpp.Box(0, 3).quadrature(1)
            >>> round(float(weights @ nodes[:, 0] ** 2), 9)
            9.0
        """
        rules = [patch.quadrature(density, level) for patch in self.patches()]
        return np.concatenate([x for x, _ in rules]), np.concatenate([w for _, w in rules])

    def quadrature_size(self, density: float, level: int = 0) -> float:
        """How many nodes `quadrature` would return."""
        return sum(math.prod(map(float, p.orders(density, level))) for p in self.patches())

    def patches(self) -> Sequence[Patch]:
        """Smooth images of the unit cube that tile the window, each a `dppcore.toolkit.Patch`."""
        if math.isfinite(self.volume):
            raise MissingMethodError(
                f"window must have the method `patches` for integrals over it, and "
                f"{type(self).__name__} has none; define it, use a Polygon, or sample on a Box "
                "around the window and keep the points inside"
            )
        raise InputError(f"window must be bounded here, got {self}; give it finite ends")

    def encloses(self, other: Window) -> bool:
        """Whether `other` is known to be a part of this window. By default it must equal it.

        A kernel accepts the windows that its `domain` encloses, so a domain of your own needs this
        if you want to work in a part of it.
        """
        return other == self

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Window:
        """The image under x -> scale x + shift, for a window in flat space or a torus.

        Args:
            scale: A positive number.
            shift: One number for each axis, or one for all.
        """
        raise InputError(f"{self} cannot be scaled or shifted; use a kernel on flat space")

    def project_points(self, points: Points) -> Points:
        """For (n, dim) points that have stepped off a curved space, the nearest ones on it.

        The default returns them as they are. A boundary is ignored, so follow it with `contains`.

        Examples:
            >>> dpp.Sphere().project_points(np.array([[0.0, 3.0, 4.0]]))
            array([[0. , 0.6, 0.8]])
        """
        return points

    def wrap_points(self, points: Points) -> Points:
        """The same (n, dim) points of a periodic space, each given within one period.

        The default returns them as they are.

        Examples:
            >>> dpp.Torus(4).wrap_points(np.array([[5.0]]))
            array([[1.]])
        """
        return points

    @abstractmethod
    def _contains(self, points: Points) -> Array:
        """`contains`, for points that have been checked."""

    @abstractmethod
    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        """`uniform`, for arguments that have been checked."""


def has_built_in_shape(window: Window) -> bool:
    """Whether its points are those of a built-in class, and not redefined by a subclass."""
    return is_built_in(owner_of(type(window), "_contains"))


def owner_of(kind: type, name: str) -> type:
    """The class, `kind` or one of its bases, whose definition of `name` it uses."""
    return next(base for base in kind.__mro__ if name in vars(base))


def is_built_in(kind: type) -> bool:
    """Whether the class belongs to this package, and is not made of other windows."""
    is_composite = getattr(kind, "_is_composite", False)
    return kind.__module__.startswith(f"{__package__}.") and not is_composite


def _named_if_missing(method: Callable[..., Any], name: str) -> Callable[..., Any]:
    """An abstract method may have been filled in with `raise NotImplementedError`."""

    @functools.wraps(method)
    def naming(self: Window, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(self, *args, **kwargs)
        except MissingMethodError:
            raise
        except NotImplementedError as error:
            raise MissingMethodError(
                f"window must define {name} here, but it raises NotImplementedError; write it in "
                f"{type(self).__name__}"
            ) from error

    return naming


def coordinates(name: str, value: ArrayLike, *, allow_infinite: bool = False) -> tuple[float, ...]:
    """One point, or one number per axis, as a hashable tuple."""
    array = np.atleast_1d(validate.numeric_array(name, value, allow_infinite=allow_infinite))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must hold one number per axis, got shape {array.shape}")
    return tuple(array.tolist())
