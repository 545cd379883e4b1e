"""The part of one window that lies outside another."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError, NotApplicableError
from dppcore.support.arrays import Array, Points
from dppcore.windows.arcs import patches_between
from dppcore.windows.ball import Ball
from dppcore.windows.base import ROUNDING, MissingMethodError, Window, has_built_in_shape
from dppcore.windows.box import Box
from dppcore.windows.deferred import shapely
from dppcore.windows.geometry import as_window
from dppcore.windows.layers import Layers, layer_count, one_layer
from dppcore.windows.patch import Patch, box_patch, product_grid
from dppcore.windows.polygon import Outline
from dppcore.windows.queries import periods_of
from dppcore.windows.region import Region


def remainder(window: Window, surveyed: Window, domain: Window) -> Window | None:
    """`window` less `surveyed`, both of them bounded parts of `domain`; `None` if nothing is left.

    Raises:
        NotApplicableError: If their shapes are such that it cannot be tiled by smooth patches.
    """
    if surveyed.encloses(window):
        return None
    if count := layer_count(window):
        rest = remainder(*map(one_layer, (window, surveyed, domain)))
        if layer_count(surveyed) < count and rest != one_layer(window):
            raise NotApplicableError(
                f"window must not meet {surveyed} in only some layers; use one beside it"
            )
        return None if rest is None else Layers(rest, count)
    outer, inner = window.flat_region, surveyed.flat_region
    if outer is None or inner is None:
        raise _unknown(window, surveyed)
    lower, upper = (x[None] for x in outer.bounds)
    holes = [x for x in _copies(inner, outer, domain) if x.meets_boxes(lower, upper)[0]]
    if not holes:
        return window
    shapes = [outer, *holes]
    if not _can_be_cut(shapes):
        raise _unknown(window, surveyed)
    if outer.dim == 2 and not any(Ball.is_shape_of(x) for x in shapes):
        return _polygons(outer, holes)
    rest = Remainder(outer, tuple(holes))
    if outer.dim != 2 and len(rest.patches()) == 1:
        return Box(*rest.bounds)
    return rest if rest.patches() else None


def split_box(box: Box, region: Window) -> tuple[Region | None, Region | None]:
    """The parts of a box inside and outside a region, each with smooth `patches`.

    Args:
        box: A bounded box.
        region: A box, or in one or two dimensions any of the built-in shapes.

    Returns:
        The two parts. One that is empty is `None`.

    Raises:
        NotApplicableError: If the region has another shape.

    Examples:
        >>> [round(x.volume, 4) for x in split_box(dpp.Box((0, 0), (1, 1)), dpp.Ball(1))]
        [0.7854, 0.2146]
    """
    if not isinstance(region, Region) or not _can_be_cut([box, region]):
        raise _unknown(box, region)
    parts = (Remainder(box, (region,), is_inside=x) for x in (True, False))
    inside, outside = (x if x.patches() else None for x in parts)
    return (inside, outside) if inside and outside else (inside and box, outside and box)


def _can_be_cut(shapes: Sequence[Region]) -> bool:
    return all(has_built_in_shape(x) and (x.dim <= 2 or Box.is_shape_of(x)) for x in shapes)


def union(first: Window, second: Window) -> Window:
    """Two surveyed windows as one."""
    if all((Box.is_shape_of(x) or Outline.is_shape_of(x)) and x.dim == 2 for x in (first, second)):
        return as_window([first, second])
    raise InputError(
        "window must be a planar box or polygon, like that which was given before, for the two to "
        "be joined; apply `given` once, to a window that holds both patterns"
    )


def _unknown(window: Window, surveyed: Window) -> NotApplicableError:
    return NotApplicableError(
        f"the part of {window} outside the surveyed {surveyed} can be found only for intervals, "
        "boxes, discs and polygons; use such shapes, or a Box that does not meet the surveyed one"
    )


def _copies(inner: Region, outer: Region, domain: Window) -> list[Region]:
    """The region, or on a torus those of its copies that may meet `outer`."""
    if not (periods := periods_of(domain)):
        return [inner]
    nearest = np.rint((outer.midpoint - inner.midpoint) / periods)
    steps = nearest + product_grid([np.arange(-1, 2)] * inner.dim)
    return [inner.affine(1, step * periods) for step in steps]


def _polygons(outer: Region, holes: Sequence[Region]) -> Window | None:
    whole, taken = (as_window(list(x)) for x in ([outer], holes))
    assert Outline.is_shape_of(whole)
    assert Outline.is_shape_of(taken)
    parts = shapely.get_parts(shapely.difference(whole.geometry, taken.geometry))
    # Where two edges coincide but for rounding, a sliver is left between them.
    parts = parts[shapely.area(parts) > _slack(outer) * shapely.length(parts)]
    if len(parts) == 1 and parts[0].equals(parts[0].envelope):
        return Box(*np.reshape(parts[0].bounds, (2, 2)))
    return as_window(parts) if len(parts) else None


def _slack(region: Region) -> float:
    """The width below which a part of the region is an artefact of rounding."""
    lower, upper = region.bounds
    return float(ROUNDING * (upper - lower).max() + 1e-15 * abs(np.array([lower, upper])).max())


@dataclass(frozen=True, repr=False)
class Remainder(Region):
    """A region less some others, which do not overlap: all boxes, or in the plane any shapes.

    With `is_inside` it is the region's part within them instead. On a line, `graded` may hold
    patches that suit a kernel with a pole at an end.
    """

    outer: Region
    holes: tuple[Region, ...]
    graded: Sequence[Patch] = field(default=(), compare=False)
    is_inside: bool = False

    _is_composite = True  # so it need not be connected, and no shortcut for a shape applies

    def __repr__(self) -> str:
        word = "within" if self.is_inside else "less"
        return f"{self.outer} {word} {' and '.join(map(str, self.holes))}"

    @property
    def dim(self) -> int:
        return self.outer.dim

    def patches(self) -> Sequence[Patch]:
        return self.graded or self._patches

    def intervals(self) -> list[Box]:
        """On a line, the intervals that it consists of."""
        return [Box(*corners) for corners in zip(*self._boxes, strict=True)]

    @functools.cached_property
    def _patches(self) -> list[Patch]:
        shapes, slack = [self.outer, *self.holes], _slack(self.outer)
        if self.dim == 2:
            patches = patches_between(shapes, slack)
        else:
            ends = np.concatenate([x.bounds for x in shapes]).clip(*self.outer.bounds)
            spans = itertools.product(*(itertools.pairwise(np.unique(x)) for x in ends.T))
            patches = [box_patch(*np.transpose(span)) for span in spans]
        middle = np.full((1, self.dim), 0.4)  # off the centre, where two boundaries tend to touch
        return [
            x for x in patches if min(x.lengths) > slack and self._contains(x.place(middle)[0])[0]
        ]

    @functools.cached_property
    def volume(self) -> float:
        level = 40 if self.dim == 2 else -5  # near its turning point, an arc needs many nodes
        return float(sum(patch.quadrature(0, level)[1].sum() for patch in self._patches))

    @functools.cached_property
    def _boxes(self) -> Array:
        """The two corners of a box around each patch, whose sides are monotone curves."""
        cube = product_grid([np.arange(2.0)] * self.dim)
        corners = np.array([patch.place(cube)[0] for patch in self._patches])
        return np.array([corners.min(axis=1), corners.max(axis=1)])

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self._boxes[0].min(axis=0), self._boxes[1].max(axis=0)

    def _contains(self, points: Points) -> Array:
        inside = self.outer.contains(points)
        if self.is_inside:
            return np.asarray(inside & np.any([x.contains(points) for x in self.holes], axis=0))
        for hole in self.holes:
            if len(rows := np.flatnonzero(inside & hole.contains(points))):
                inside[rows] = hole.distance_to_boundary(points[rows]) <= 0
        return inside

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        """By rejection from the patches' cubes, whose volume factors are bounded by `lengths`."""
        heights = np.array([math.prod(patch.lengths) for patch in self._patches])
        points = np.empty((0, self.dim))
        while len(points) < count:
            owners = rng.choice(len(heights), 4 * count, p=heights / heights.sum())
            tried, factors = rng.random((len(owners), self.dim)), np.empty(len(owners))
            for owner in np.unique(owners):
                mine = owners == owner
                tried[mine], factors[mine] = self._patches[owner].place(tried[mine])
            points = np.vstack([points, tried[rng.random(len(owners)) * heights[owners] < factors]])
        return points[:count]

    def distance_to_boundary(self, points: ArrayLike) -> Array:
        raise MissingMethodError(f"the distance to the boundary of {self} is not known")

    def overlap(self, shifts: Array) -> Array:
        raise MissingMethodError(f"the overlap of {self} with itself is not known")

    def farthest(self, point: ArrayLike) -> float:
        return min(self.outer.farthest(point), Box(*self.bounds).farthest(point))

    def meets_boxes(self, lower: Array, upper: Array) -> Array:
        meets = [((lower < b) & (upper > a)).all(axis=1) for a, b in zip(*self._boxes, strict=True)]
        return np.asarray(np.any(meets, axis=0) & self.outer.meets_boxes(lower, upper))

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Region:
        outer, *holes = (x.affine(scale, shift) for x in (self.outer, *self.holes))
        return Remainder(outer, tuple(holes), is_inside=self.is_inside)
