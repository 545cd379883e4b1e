"""The plane cut into smooth patches along the boundaries of discs and polygons.

Vertical lines through all corners and crossings cut it into slabs. In a slab no two boundaries
cross, so the part between two in succession lies wholly inside or outside each shape.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from dppcore.support.arrays import Array
from dppcore.windows.ball import Ball
from dppcore.windows.patch import Patch
from dppcore.windows.region import Region

_Curve = functools.partial[Array]  # y, as a function of x
_INSIDE = np.array([0.25, 0.5, 0.75])  # of a slab: curves may touch at one of these, not at all


def patches_between(shapes: Sequence[Region], slack: float) -> list[Patch]:
    """Patches that no boundary crosses, and that tile the first shape and maybe more.

    Edges of different polygons must not cross, but for those of a first shape that is a box.
    Slabs narrower than `slack` are left out.
    """
    discs = [x for x in shapes if Ball.is_shape_of(x)]
    rings = [ring for x in shapes if not Ball.is_shape_of(x) for ring in x.boundary()]
    edges = np.concatenate([np.empty((0, 2, 2)), *(np.stack([x[:-1], x[1:]], 1) for x in rings)])
    lower, upper = shapes[0].bounds
    # Only what happens within the first shape's bounding box needs a cut.
    frame = np.array([[lower, [upper[0], lower[1]]], [[lower[0], upper[1]], upper]])
    edges = edges[((edges.max(axis=1) >= lower) & (edges.min(axis=1) <= upper)).all(axis=1)]
    corners = edges[(edges[..., 1] >= lower[1]) & (edges[..., 1] <= upper[1])]
    crossings = *_crossings(discs, np.concatenate([edges, frame])), *_at_heights(edges, frame)
    cuts = np.concatenate([corners[:, 0], *crossings])
    patches = []
    for start, end in itertools.pairwise(np.unique(cuts.clip(lower[0], upper[0]))):
        if end - start <= slack:
            continue
        x = start + (end - start) * _INSIDE
        spanning = edges[(edges[..., 0].min(axis=1) < x[1]) & (edges[..., 0].max(axis=1) > x[1])]
        curves: list[_Curve] = [functools.partial(_on_edge, edge) for edge in spanning]
        for disc, sign in itertools.product(discs, (-1, 1)):
            if abs(x[1] - disc.center[0]) < disc.radius:
                curves.append(functools.partial(_on_circle, disc, sign))
        curves = [f for f in curves if lower[1] - slack <= f(x).mean() <= upper[1] + slack]
        curves.sort(key=functools.partial(_total, x))
        for below, above in itertools.pairwise(curves):
            # Each curve is monotone in a slab, so these bound the patch's height and its steps.
            low, high = below(np.array([start, end])), above(np.array([start, end]))
            if (above(x) - below(x)).max() > slack:
                has_arc = _on_circle in (below.func, above.func)
                length = math.hypot(end - start, max(np.ptp(low), np.ptp(high)))
                lengths = length * (math.pi / 2 if has_arc else 1), float(high.max() - low.min())
                place = functools.partial(_place, start, end, below, above, has_arc)
                patches.append(Patch(place, lengths))
    return patches


def _crossings(discs: Sequence[Ball], edges: Array) -> Iterator[Array]:
    """The x at which circles turn, and at which they cross the edges or each other."""
    for disc in discs:
        yield disc.center[0] + disc.radius * np.arange(-1, 2)
        starts, steps = edges[:, 0] - disc.center, edges[:, 1] - edges[:, 0]
        squares, products = (steps**2).sum(axis=1), (starts * steps).sum(axis=1)
        discriminants = products**2 - squares * ((starts**2).sum(axis=1) - disc.radius**2)
        for sign in (-1, 1):
            along = sign * np.sqrt(discriminants.clip(0)) - products
            meets = (discriminants >= 0) & (along > 0) & (along < squares)
            yield edges[meets, 0, 0] + steps[meets, 0] * along[meets] / squares[meets]
    for first, second in itertools.combinations(discs, 2):
        step = np.subtract(second.center, first.center)
        if (
            abs(first.radius - second.radius)
            < (gap := np.hypot(*step))
            < first.radius + second.radius
        ):
            along = (gap**2 + first.radius**2 - second.radius**2) / (2 * gap)
            across = math.sqrt(max(first.radius**2 - along**2, 0)) * np.array([-1, 1])
            yield first.center[0] + (along * step[0] + across * step[1]) / gap


def _at_heights(edges: Array, level_edges: Array) -> Iterator[Array]:
    """The x at which edges cross the lines through some horizontal ones."""
    for height in level_edges[:, 0, 1]:
        crossing = edges[
            (edges[..., 1].min(axis=1) < height) & (edges[..., 1].max(axis=1) > height)
        ]
        yield _on_edge(crossing[..., ::-1].transpose(1, 2, 0), height)


def _total(x: Array, curve: _Curve) -> float:
    return float(curve(x).sum())


def _on_edge(edge: Array, x: Array) -> Array:
    (left, first), (right, last) = edge
    return np.asarray(first + (last - first) * (x - left) / (right - left))


def _on_circle(disc: Ball, sign: int, x: Array) -> Array:
    offsets = x - disc.center[0]
    squares = (disc.radius - offsets) * (disc.radius + offsets)
    return np.asarray(disc.center[1] + sign * np.sqrt(squares.clip(0)))


def _place(
    start: float, end: float, below: _Curve, above: _Curve, has_arc: bool, cube: Array
) -> tuple[Array, Array]:
    shares, slopes = cube[:, 0], np.ones(len(cube))
    if has_arc:  # a squared sine makes a circle smooth where its tangent is vertical
        shares, slopes = np.sin(np.pi / 2 * shares) ** 2, np.pi / 2 * np.sin(np.pi * shares)
    x = start + (end - start) * shares
    heights = (above(x) - (low := below(x))).clip(0)
    return np.column_stack([x, low + heights * cube[:, 1]]), (end - start) * slopes * heights
