"""Equal rectangles in rows and columns, and which of them lies under a point."""

import functools
from dataclasses import dataclass

import numpy as np

from dppcore.support.arrays import Array, Indices, Points

# Rounding may move a point by this share of a pixel, and by this share of its coordinates.
_PIXEL_SLACK, _COORDINATE_SLACK = 1e-9, 2e-15


def slack_of(corners: Array, sides: Array) -> Array:
    """The share of a pixel, along each axis, that is lost to rounding near these places."""
    return np.asarray(_PIXEL_SLACK + _COORDINATE_SLACK * abs(corners).max(axis=0) / sides)


@dataclass(frozen=True, eq=False)
class Pixels:
    """A grid in which some pixels are chosen.

    Attributes:
        chosen: Booleans, indexed by [x, y], with both rising.
        origin: The lower corner of the pixel (0, 0) of a grid that this one is cut from.
        sides: A pixel's width and height.
        first: The index in that grid of `chosen[0, 0]`. So all cuts have the very same lines.
    """

    chosen: Array
    origin: Array
    sides: Array
    first: tuple[int, int] = (0, 0)

    def place(self, indices: Array) -> Points:
        """The lower corners of the pixels with these (n, 2) indices, which may be fractions."""
        return np.asarray(self.origin + self.sides * (indices + self.first))

    def locate(self, points: Points) -> Array:
        """The inverse of `place`, as a row of x and one of y, and cut off just beyond the grid."""
        places = np.array(points.T, order="C")  # NumPy is slow along an axis of two
        for axis, along in enumerate(places):
            with np.errstate(over="ignore"):
                along[:] = (along - self.origin[axis]) / self.sides[axis] - self.first[axis]
            np.clip(along, -2, self.chosen.shape[axis] + 2, out=along)
        return places

    @functools.cached_property
    def corners(self) -> Points:
        return self.place(np.array([(0, 0), self.chosen.shape]))

    @property
    def lines(self) -> list[Array]:
        """Along each axis, the ends of all pixels."""
        axes = zip(self.origin, self.sides, self.first, self.chosen.shape, strict=True)
        return [start + side * (first + np.arange(n + 1)) for start, side, first, n in axes]

    def under(self, points: Points) -> tuple[Indices, Indices, Array]:
        """The index in x and in y of each point's chosen pixel, and whether it has one.

        A point on an edge belongs to the pixel with the larger coordinates, or if that is not
        chosen, to the other.
        """
        places, slack = self.locate(points), slack_of(self.corners, self.sides)[:, None]
        after, before = np.floor(places + slack), np.floor(places - slack)
        x, y = after.astype(np.intp)
        found = self._holds(x, y)
        on_edge = np.flatnonzero((after != before).any(axis=0) & ~found)
        for for_x, for_y in ((before, after), (after, before), (before, before)):
            others = np.array([for_x[0, on_edge], for_y[1, on_edge]], dtype=np.intp)
            held = self._holds(*others)
            (x[on_edge[held]], y[on_edge[held]]), found[on_edge[held]] = others[:, held], True
            on_edge = on_edge[~held]
        return x, y, found

    def cut(self, chosen: Array, columns: slice, rows: slice) -> "Pixels":
        """The grid of these columns and rows, in which the pixels `chosen` are chosen."""
        first = self.first[0] + columns.start, self.first[1] + rows.start
        return Pixels(np.ascontiguousarray(chosen), self.origin, self.sides, first)

    def _holds(self, x: Indices, y: Indices) -> Array:
        width, height = self.chosen.shape
        within = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        return np.asarray(within & self.chosen[x * within, y * within])
