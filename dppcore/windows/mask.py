"""Windows that are made of pixels."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support.arrays import Array, Points, chunks
from dppcore.support.resources import require_memory
from dppcore.windows.base import Window
from dppcore.windows.box import Box
from dppcore.windows.deferred import shapely
from dppcore.windows.patch import Patch, box_patch
from dppcore.windows.pixels import Pixels
from dppcore.windows.polygon import Outline
from dppcore.windows.raster import Raster
from dppcore.windows.region import Region

_TRANSFORM_BYTES = 32  # for each entry of a padded image: itself, its transform and the result
_CORNER_BYTES = 1000  # for each corner of the outline, in Shapely's objects and their index
_TOUCHING = 1e-9  # of a pixel: a box that reaches no further into one only touches it
_COARSER = "use a coarser mask"


class Mask(Outline):
    """The union of the chosen pixels. Those that touch, if only at a corner, are one piece.

    It overrides those methods of `Outline` that are faster on pixels than on polygons.
    """

    def __init__(self, pixels: Pixels) -> None:
        columns, rows = (np.flatnonzero(pixels.chosen.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            raise InputError("a mask must have pixels that are neither 0 nor no data; it has none")
        used = slice(int(columns[0]), columns[-1] + 1), slice(int(rows[0]), rows[-1] + 1)
        self._pixels = pixels.cut(pixels.chosen[used], *used)
        self._require_usable_size()

    @classmethod
    def of(cls, raster: Raster) -> Mask:
        """The pixels that are neither 0 nor NaN."""
        return cls(raster._pixels_where(abs(raster.values) > 0))

    def __repr__(self) -> str:
        return f"Mask(<{self._count:,} pixels>)"

    def __eq__(self, other: object) -> bool:
        return type(other) is Mask and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return Mask, (self._pixels,)  # without the tables, which are far larger

    @functools.cached_property
    def geometry(self) -> shapely.MultiPolygon:
        padded = np.pad(self._pixels.chosen, 1).view(np.int8)
        upright, level = _runs(np.diff(padded, axis=0)[:, 1:-1]), _runs(np.diff(padded)[1:-1].T)
        require_memory(2 * _CORNER_BYTES * len(level), "the mask's outline", _COARSER)
        sides = np.concatenate([upright, level[..., ::-1]]).astype(float)
        faces = shapely.get_parts(shapely.polygonize(np.asarray(shapely.linestrings(sides))))
        x, y = shapely.get_coordinates(shapely.point_on_surface(faces)).astype(np.intp).T
        whole = shapely.MultiPolygon(faces[self._pixels.chosen[x, y]].tolist())
        return shapely.transform(whole, self._pixels.place)

    @property
    def volume(self) -> float:
        return float(self._count * self._pixels.sides.prod())

    @property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = self._pixels.corners.copy()
        return lower, upper

    @functools.cached_property
    def pieces(self) -> Sequence[Region]:
        from scipy.ndimage import find_objects, label

        labels, count = label(self._pixels.chosen, np.ones((3, 3)))
        if count == 1:
            return (self,)
        return tuple(
            Mask(self._pixels.cut(labels[box] == number, *box))
            for number, box in enumerate(find_objects(labels), start=1)
        )

    def meets_boxes(self, lower: Array, upper: Array) -> Array:
        return np.asarray(self._counts_in(lower, upper, _TOUCHING)[0] > 0)

    def encloses(self, other: Window) -> bool:
        if type(other) is not Box or other.dim != 2:
            return other == self or super().encloses(other)
        lower, upper = other.bounds
        chosen, touched = self._counts_in(lower[None], upper[None], -_TOUCHING)
        return bool(chosen[0] == touched[0] > 0)

    def overlap(self, shifts: Array) -> Array:
        from scipy.ndimage import map_coordinates

        # Between whole steps, the overlap of two pixels is linear along each axis.
        steps = np.where(shifts[:, 1:] < 0, -shifts, shifts) / self._pixels.sides
        places = (steps + np.array([len(self._pixels.chosen), 0])).T
        counts = map_coordinates(self._shared_counts, places, float, order=1, mode="nearest")
        return np.asarray(counts * self._pixels.sides.prod())

    def mean_wave(self, waves: Array) -> Array:
        chosen, sums = self._pixels.chosen.astype(float), np.empty(len(waves), dtype=complex)
        x, y = ((line[1:] + line[:-1] - line[0] - line[-1]) / 2 for line in self._pixels.lines)
        for part in chunks(len(waves), max(chosen.shape)):
            along_x, along_y = np.exp(1j * np.outer(x, waves[part, 0])), np.outer(y, waves[part, 1])
            columns = (chosen @ np.exp(1j * along_y).view(float)).view(complex)
            sums[part] = (along_x * columns).sum(axis=0)
        of_one_pixel = np.sinc(waves * self._pixels.sides / (2 * np.pi)).prod(axis=1)
        return np.asarray(sums * of_one_pixel / self._count)

    def patches(self) -> Sequence[Patch]:
        return [box_patch(*corners) for corners in self._pixels.place(self._rectangles)]

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Mask:
        old = self._pixels
        origin = scale * old.origin + self._vector("shift", shift)
        return Mask(Pixels(old.chosen, origin, scale * old.sides, old.first))

    def _contains(self, points: Points) -> Array:
        return self._pixels.under(points)[2]

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        lower, sides = self._rectangles[:, 0], np.diff(self._rectangles, axis=1)[:, 0]
        chosen = rng.choice(len(sides), count, p=sides.prod(axis=1) / self._count)
        return self._pixels.place(lower[chosen] + sides[chosen] * rng.random((count, 2)))

    def _meets_itself(self, shifts: Array) -> Array:
        return self.overlap(shifts) > 0

    @functools.cached_property
    def _count(self) -> int:
        return int(np.count_nonzero(self._pixels.chosen))

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        chosen = self._pixels.chosen
        return (
            *self._pixels.corners.ravel().tolist(),
            chosen.shape,
            hashlib.sha256(chosen.data).digest(),
        )

    @functools.cached_property
    def _rectangles(self) -> Array:
        """Corners, as indices: each run of pixels is joined with its equals in the next columns."""
        runs = _runs(self._pixels.chosen.view(np.int8))
        runs = runs[np.lexsort((runs[:, 0, 0], runs[:, 0, 1], runs[:, 1, 1]))]
        goes_on = (np.diff(runs, axis=0) == [1, 0]).all(axis=(1, 2))
        lower, upper = runs[np.append(True, ~goes_on), 0], runs[np.append(~goes_on, True), 1]
        return np.stack([lower, upper + np.array([1, 0])], axis=1)

    @functools.cached_property
    def _running_counts(self) -> Array:
        return np.pad(self._pixels.chosen.cumsum(axis=0).cumsum(axis=1), (1, 0))

    def _counts_in(self, lower: Array, upper: Array, slack: float) -> tuple[Array, Array]:
        """How many chosen pixels each box reaches into, and how many pixels of any kind."""
        first = np.floor(self._pixels.locate(lower).T - slack).astype(np.intp)
        last = np.ceil(self._pixels.locate(upper).T + slack).astype(np.intp)
        (x0, y0), (x1, y1) = (np.clip(x, 0, self._pixels.chosen.shape).T for x in (first, last))
        sums = self._running_counts
        return sums[x1, y1] - sums[x0, y1] - sums[x1, y0] + sums[x0, y0], (last - first).prod(
            axis=1
        )

    @functools.cached_property
    def _shared_counts(self) -> Array:
        """The pixels shared under each whole step: -width to width in x, and 0 to height in y."""
        from scipy import fft

        width, height = self._pixels.chosen.shape
        shape = [fft.next_fast_len(2 * side + 1, real=True) for side in (width, height)]
        require_memory(_TRANSFORM_BYTES * shape[0] * shape[1], "the mask's overlaps", _COARSER)
        power = abs(fft.rfft2(self._pixels.chosen.astype(float), shape)) ** 2
        counts = fft.irfft2(power, shape)[np.arange(-width, width + 1), : height + 1]
        return np.asarray(np.rint(counts).astype(np.int32 if self._count < 2**31 else np.int64))


def _runs(signs: Array) -> Array:
    """The (n, 2, 2) first and last corners of the stretches of one sign along the second axis."""
    padded = np.pad(signs, ((0, 0), (1, 1)))
    lines, places = np.nonzero(np.diff(padded))
    starts = np.flatnonzero(padded[lines, places + 1])
    corners = np.column_stack([lines, places])
    return np.stack([corners[starts], corners[starts + 1]], axis=1)
