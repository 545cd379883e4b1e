"""Finite ground sets."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Indices, Points
from dppcore.support.containers import as_array
from dppcore.support.resources import require_memory
from dppcore.windows.finite import FiniteSet


class Items(FiniteSet):
    """A finite set of items, which are known by their indices, with counting measure.

    Its points are int64 arrays of shape (n,). It is the domain of a kernel that is given by a
    matrix. As a window, it restricts the draws to some of that kernel's items.

    Args:
        indices: A number n, which stands for the items 0 to n - 1, or a list of distinct whole
            numbers of at least 0, in any order.

    Examples:
        >>> Items(5).indices
        array([0, 1, 2, 3, 4])
        >>> Items([3, 1]).contains([1, 2, 3])
        array([ True, False,  True])
    """

    def __init__(self, indices: int | ArrayLike) -> None:
        if np.isscalar(indices):
            count = validate.integer("the number of items", indices)
            require_memory(8.0 * count, f"a set of {count} items", "use fewer")
            chosen = np.arange(count, dtype=np.int64)
        else:
            chosen = np.sort(self.as_points(indices, "indices"))
            if len(chosen) and (chosen[0] < 0 or np.any(np.diff(chosen) == 0)):
                raise InputError("indices must be distinct and at least 0")
        chosen.flags.writeable = False
        self._indices = chosen

    @property
    def dim(self) -> int:
        return 1

    def __repr__(self) -> str:
        count = len(self._indices)
        if self._is_range:
            return f"Items({count})"
        return f"Items({self._indices.tolist()})" if count <= 40 else f"Items(<{count} indices>)"

    def as_points(self, points: ArrayLike, name: str = "points") -> Points:
        """`points` as a checked int64 array of shape (n,)."""
        given = as_array(name, sorted(points) if isinstance(points, set | frozenset) else points)
        if given.dtype.kind == "b":
            raise InputError(f"{name} must be item indices, not a mask; use numpy.flatnonzero")
        is_whole = given.dtype.kind in "iu"
        array = given.astype(float) if is_whole else validate.finite_array(name, given)
        is_whole = is_whole or not np.count_nonzero(array % 1)
        if (
            array.shape[1:] not in ((), (1,))
            or not is_whole
            or np.count_nonzero(abs(array) > 2**53)
        ):
            raise InputError(f"{name} must be a flat list of whole numbers, the items' indices")
        return array.astype(np.int64).reshape(-1)

    def positions(self, points: Points) -> Indices:
        """The place in `indices` of each of the (n,) `points`, which must all be in this set."""
        return points if self._is_range else np.searchsorted(self._indices, points)

    @property
    def _is_range(self) -> bool:
        return not len(self._indices) or bool(self._indices[-1] == len(self._indices) - 1)

    def _only(self, points: Points) -> Items:
        return Items(points)

    def _contains(self, points: Points) -> Array:
        if self._is_range:
            return (points >= 0) & (points < len(self._indices))
        return super()._contains(points)
