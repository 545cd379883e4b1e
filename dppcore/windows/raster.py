"""Rasters: one number for each pixel."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support.arrays import Array, Points
from dppcore.support.containers import as_array
from dppcore.support.resources import require_memory
from dppcore.windows.base import Window
from dppcore.windows.box import Box
from dppcore.windows.cells import Cells, cells_in
from dppcore.windows.pixels import Pixels
from dppcore.windows.region import Region

PIXEL_BYTES = 20  # the values twice over, and a few masks of them
_EASTWARD = ("x", "lon", "long", "longitude", "easting")  # names of an axis

_readings: ContextVar[list[tuple[Raster, Points]] | None] = ContextVar("readings", default=None)


class NoDataError(InputError):
    """A raster was read where it has no value."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Raster:
    """A grid of pixels in the plane, with one number for each pixel. Call it on points.

    It serves as a covariate in `stats.fit`, as the chances in `thin`, and through `as_window` as
    a mask. `dppcore.io.read_raster` makes one from a file.

    After `thin`, `size=` and `theory` sum over the pixels, also for a function that calls a raster
    at its own points and is smooth within each pixel. Beyond the mean count and a size near it,
    they need the original kernel's spectrum on a box around the pixels that are not 0. They are
    refused if a `pushforward` or the function moves the pixels, so thin last.

    Args:
        values: Numbers of shape (rows, columns), with row 0 at the top, where y is largest. NaN
            and masked entries mean that there is no data. They are copied. An xarray DataArray is
            turned to agree with its coordinates.
        lower: The x and y of the lower left corner: the corner of a pixel, not its centre.
        upper: The same for its upper right corner.
        crs: The name of its coordinate system, if it has one. This is only a label.

    Examples:
        >>> heights = Raster([[1, 2], [3, np.nan]], lower=(0, 0), upper=(10, 10))
        >>> heights([[2, 8], [2, 2]])
        array([1., 3.])
        >>> dpp.as_window(heights).volume
        75.0
    """

    values: Array
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    crs: str | None
    _fineness = 1  # pixels along a side of each one that was measured, at most

    def __init__(
        self, values: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, crs: str | None = None
    ) -> None:
        frame = Box(lower, upper)
        if frame.dim != 2 or frame.bounded_region is None:
            raise InputError(f"lower and upper must each be a finite x and y, got {frame}")
        object.__setattr__(self, "values", _checked_values(values))
        object.__setattr__(self, "lower", frame.lower)
        object.__setattr__(self, "upper", frame.upper)
        object.__setattr__(self, "crs", crs)

    def __repr__(self) -> str:
        rows, columns = self.values.shape
        return f"Raster(<{rows} rows, {columns} columns>, lower={self.lower}, upper={self.upper})"

    def __call__(self, points: ArrayLike) -> Array:
        """The value under each of the (n, 2) points. A point without data is an `InputError`.

        A point between two pixels takes the one to its right, or above it, if that has data.
        """
        return self._values_under(points, "the raster")

    def _values_under(self, points: ArrayLike, name: str) -> Array:
        """As a call, with `name` for the raster in errors."""
        points = self._frame.as_points(points)
        if (readings := _readings.get()) is not None:  # within `noting_readings`
            readings.append((self, points))
        x, y, found = self._pixels.under(points)
        if not found.all():
            raise NoDataError(
                f"{name} must have data under all points, but has none under {(~found).sum():,} "
                f"of {len(points):,}, such as {points[found.argmin()].tolist()}"
                f"{self._extent_if_left(points[~found])}; leave them out, or fill the gaps"
            )
        return np.asarray(self._readable[-1 - y, x])

    def _require_cover(self, cells: Cells, name: str) -> None:
        """Refuse unless all of a window has data. The cells must not cross its pixels' edges."""
        missing = ~self._pixels.under(cells.nodes)[2]
        if not missing.any():
            return
        nodes, areas = cells.nodes[missing], cells.areas[missing]
        lower, upper = cells.corners_of(missing)
        raise InputError(
            f"{name} must have data all over the window, but has none in "
            f"{100 * areas.sum() / cells.areas.sum():.3g}% of it: an area of {areas.sum():.6g} "
            f"between {_short(lower.min(axis=0))} and {_short(upper.max(axis=0))}, such as at "
            f"{_short(nodes[areas.argmax()])}{self._extent_if_left(nodes)}; fill the gaps, or keep "
            "the window to where there is data, as a mask does"
        )

    def _cells_in(self, window: Window, name: str) -> Cells:
        """The parts into which its pixels cut a window, which it must cover."""
        cells = cells_in(planar_region(window, name), [self._pixels.lines])
        self._require_cover(cells, name)
        return cells

    def _extent_if_left(self, points: Points) -> str:
        if self._frame.contains(points).all():
            return ""
        return f" (it reaches only from {_short(self.lower)} to {_short(self.upper)})"

    @functools.cached_property
    def _frame(self) -> Box:
        return Box(self.lower, self.upper)

    @property
    def _readable(self) -> Array:
        """The values that points are given."""
        return self.values

    @functools.cached_property
    def _pixels(self) -> Pixels:
        """Those that have data."""
        return self._pixels_where(~np.isnan(self._readable))

    def _pixels_where(self, chosen: Array) -> Pixels:
        sides = np.divide(self._frame.sides, chosen.shape[::-1])
        return Pixels(chosen[::-1].T, np.array(self.lower), sides)


@contextmanager
def noting_readings() -> Iterator[list[tuple[Raster, Points]]]:
    """Collect the rasters that the block reads, each with the points at which it was read."""
    readings: list[tuple[Raster, Points]] = []
    token = _readings.set(readings)
    try:
        yield readings
    finally:
        _readings.reset(token)


def planar_region(window: Window, name: str) -> Region:
    """The window as a bounded part of the plane, which the raster `name` requires."""
    region = window.flat_region
    if region is None or region.dim != 2 or region.bounded_region is None:
        raise InputError(
            f"{name} is a raster, so window must be a bounded part of the plane: {window}"
        )
    return region


def _north_up(values: Any) -> Any:
    """An xarray DataArray, turned by its coordinates so that y falls and x rises."""
    if not hasattr(type(values), "indexes") or getattr(values, "ndim", 0) != 2:
        return values
    if str(values.dims[0]).lower() in _EASTWARD:
        values = values.T
    for axis, sign in zip(values.dims, (-1, 1), strict=True):
        if axis in values.indexes:
            values = values.sortby(axis, ascending=sign > 0)
    return values


def _checked_values(values: Any) -> Array:
    values = _north_up(values)
    masked = np.ma.isMaskedArray(values)
    given = as_array("values", values.data if masked else values)
    if given.dtype.kind not in "biuf" or given.ndim != 2 or not given.size:
        raise InputError(
            "values must be real numbers of shape (rows, columns), got "
            f"{given.dtype} of shape {given.shape}; of a colour image, take one band"
        )
    require_memory(PIXEL_BYTES * given.size, "the raster", "cut it down to the part that you need")
    array = np.array(given, dtype=float)
    if masked:
        array[np.ma.getmaskarray(values)] = np.nan
    if (infinite := np.isinf(array)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(
            f"values must be finite, got {array[row, column]} in row {row}, column {column}; "
            "use NaN for no data"
        )
    array.flags.writeable = False
    return array


def _short(point: ArrayLike) -> str:
    return "({:.9g}, {:.9g})".format(*np.asarray(point))
