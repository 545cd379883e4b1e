"""The lattice of whole numbers, and the sites of it that lie in a window."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support.arrays import Indices, Points
from dppcore.support.resources import require_memory
from dppcore.windows.base import ROUNDING, Window
from dppcore.windows.euclidean import Unbounded
from dppcore.windows.finite import FiniteSet
from dppcore.windows.patch import product_grid

_LARGEST = 2**53  # beyond, float64 no longer tells neighbouring sites apart
_SITE_BYTES = 64  # for each coordinate, while a region's sites are found


class _IntegerPoints(Window):
    """A window whose points are rows of whole numbers."""

    is_discrete = True

    def as_points(self, points: ArrayLike, name: str = "points") -> Points:
        """`points` as a checked int64 array of shape (n, dim). One point may be given flat."""
        array = super().as_points(points, name)
        if np.any(array % 1) or np.any(abs(array) > _LARGEST):
            raise InputError(f"{name} must be whole numbers, the coordinates of sites; round them")
        return array.astype(np.int64)


@dataclass(frozen=True, init=False, repr=False)
class Lattice(_IntegerPoints, Unbounded):
    """All points whose coordinates are whole numbers, as a kernel's domain, with counting measure.

    The formula gets int64 arrays of shape (n, dim), and so are the patterns. Any bounded region
    serves as a window, and stands for the sites in it and on its boundary.

    Args:
        dim: The number of coordinates, at least 1.

    Examples:
        >>> class HalfFilled(dpp.Kernel):
        ...     domain = Lattice(1)
        ...
        ...     def __call__(self, x, y):
        ...         return np.sinc((x - y.T) / 2) / 2
        >>> dpp.theory.count_mean(HalfFilled(), dpp.Box(-5, 5))  # half of the 11 sites
        5.5
    """

    def encloses(self, other: Window) -> bool:
        return (
            isinstance(other, _IntegerPoints)
            and other.dim == self.dim
            and other.intrinsic_dim == self.dim
        )

    def _sites_in(self, window: Window) -> Window:
        """The sites that a region of its dimension stands for, and any other window itself."""
        if window.flat_region is not window or window.dim != self.dim:
            return window
        if math.isinf(window.volume):
            raise InputError(f"window must be bounded on {self}, got {window}; give it finite ends")
        lower, upper = window.coordinate_bounds
        if abs(np.array([lower, upper])).max() > _LARGEST:
            raise InputError(f"window must lie within 2^53 of the origin on {self}, got {window}")
        first, last = np.floor(lower), np.ceil(upper)
        memory = _SITE_BYTES * self.dim * float((last - first + 1).prod())
        require_memory(memory, f"listing the sites of {window}", "use a smaller window")
        sites = product_grid([np.arange(a, b + 1) for a, b in zip(first, last, strict=True)])
        # A site on the boundary of Ball(sqrt(13)) must not be lost to the rounding of that root.
        inside, nudged = window._contains(sites), sites + ROUNDING * ((lower + upper) / 2 - sites)
        inside[~inside] = window._contains(nudged[~inside])
        return Sites(sites[inside].astype(np.int64), window)


class Sites(_IntegerPoints, FiniteSet):
    """Distinct rows of whole numbers, which stand for the window `source` and print like it."""

    def __init__(self, points: Points, source: Window) -> None:
        self._source, self._lower = source, points.min(axis=0) if len(points) else 0
        self._shape = (points - self._lower).max(axis=0, initial=0) + 1
        keys = self._keys_of(points)
        order = np.argsort(keys, kind="stable")
        self._indices, self._keys = points[order], keys[order]
        self._indices.flags.writeable = False

    def __repr__(self) -> str:
        return repr(self._source)

    @property
    def dim(self) -> int:
        return int(self._indices.shape[1])

    def positions(self, points: Points) -> Indices:
        return np.searchsorted(self._keys, self._keys_of(points))

    @property
    def intrinsic_dim(self) -> int:
        return self._source.intrinsic_dim

    def _only(self, points: Points) -> "Sites":
        return Sites(points, self._source)

    def _keys_of(self, points: Points) -> Indices:
        """Numbers that rise as the rows do, for the points of the box around the sites."""
        offsets = tuple((points - self._lower).T)
        return np.asarray(np.ravel_multi_index(offsets, self._shape.tolist(), mode="clip"))
