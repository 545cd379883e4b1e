"""The image of any region under a dilation and a shift."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.windows.patch import Patch
from dppcore.windows.queries import has_patches, has_sphere_share
from dppcore.windows.region import Region


@dataclass(frozen=True, repr=False)
class Moved(Region):
    """The points `scale * x + shift`, for x in `source`."""

    source: Region
    scale: float
    shift: tuple[float, ...]

    _is_composite = True

    def __repr__(self) -> str:
        return f"{self.source!r}.affine({self.scale}, {self.shift})"

    @property
    def dim(self) -> int:
        return self.source.dim

    @property
    def volume(self) -> float:
        return self.source.volume * self.scale**self.dim

    @property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = map(self._images, self.source.bounds)
        return lower, upper

    def _contains(self, points: Points) -> Array:
        return self.source.contains(self._preimages(points))

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        return self._images(self.source.uniform(count, rng=rng))

    def distance_to_boundary(self, points: ArrayLike) -> Array:
        return self.scale * self.source.distance_to_boundary(self._preimages(points))

    def farthest(self, point: ArrayLike) -> float:
        return self.scale * self.source.farthest(self._preimages(point))

    def meets_boxes(self, lower: Array, upper: Array) -> Array:
        return self.source.meets_boxes(self._preimages(lower), self._preimages(upper))

    def overlap(self, shifts: Array) -> Array:
        return self.scale**self.dim * self.source.overlap(shifts / self.scale)

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Region:
        offset = self._vector("shift", shift) + np.multiply(scale, self.shift)
        return self.source.affine(scale * self.scale, offset)

    @property
    def pieces(self) -> Sequence[Region]:
        return [piece.affine(self.scale, self.shift) for piece in self.source.pieces]

    def _images(self, points: Points) -> Points:
        return np.asarray(self.scale * points + self.shift)

    def _preimages(self, points: ArrayLike) -> Points:
        return np.asarray(np.subtract(points, self.shift) / self.scale)


# Callers tell by a region's class which of the optional methods it has.
class _WithSphereShare(Moved):
    def sphere_share(self, centers: Points, radii: Array) -> Array:
        return self.source.sphere_share(self._preimages(centers), radii / self.scale)


class _WithPatches(Moved):
    def patches(self) -> Sequence[Patch]:
        return [
            Patch(
                functools.partial(self._place, x),
                tuple(self.scale * y for y in x.lengths),
                x.circle,
            )
            for x in self.source.patches()
        ]

    def _place(self, patch: Patch, cube: Array) -> tuple[Array, Array]:
        points, factors = patch.place(cube)
        return self._images(points), factors * self.scale**self.dim


class _WithBoth(_WithSphereShare, _WithPatches):
    pass


def moved(source: Region, scale: float, shift: ArrayLike) -> Moved:
    """The image of `source`, with those of the optional methods that it has."""
    kinds = (Moved, _WithPatches), (_WithSphereShare, _WithBoth)
    kind = kinds[has_sphere_share(source)][has_patches(source)]
    offset = np.broadcast_to(source._vector("shift", shift), source.dim)
    return kind(source, validate.number("scale", scale, above=0), tuple(offset.tolist()))
