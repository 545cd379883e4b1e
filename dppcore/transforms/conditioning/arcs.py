"""The plane cut into smooth patches along the boundaries of discs and polygons.

Vertical lines through all corners and crossings cut it into slabs. In a slab no two boundaries
cross, so the part between two in succession lies wholly inside or outside each shape.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dppcore.support.arrays import Array
from dppcore.windows import Ball, Region
from dppcore.windows.patch import Patch

_Curve = Callable[[Array], Array]  # y, as a function of x
_INSIDE = np.array([0.25, 0.5, 0.75])  # of a slab: curves may touch at one of these, not at all


def patches_between(shapes: Sequence[Region], slack: float) -> list[Patch]:
    """Patches that no boundary crosses, and that tile the first shape and more.

    Edges of different polygons must not cross. Slabs narrower than `slack` are left out.
    """
    discs = [x for x in shapes if isinstance(x, Ball)]
    rings = [ring for x in shapes if not isinstance(x, Ball) for ring in x.boundary()]
    edges = np.concatenate([np.empty((0, 2, 2)), *(np.stack([x[:-1], x[1:]], 1) for x in rings)])
    lower, upper = shapes[0].bounds
    cuts = np.unique(np.concatenate([edges[:, 0, 0], *_crossings(discs, edges)]))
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
        curves.sort(key=functools.partial(_total, x))
        for below, above in itertools.pairwise(curves):
            # Each curve is monotone in a slab, so these bound the patch's height and its steps.
            low, high = below(np.array([start, end])), above(np.array([start, end]))
            if (above(x) - below(x)).max() > slack:
                length = math.pi / 2 * math.hypot(end - start, max(np.ptp(low), np.ptp(high)))
                place = functools.partial(_place, start, end, below, above)
                patches.append(Patch(place, (length, float(high.max() - low.min()))))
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
    start: float, end: float, below: _Curve, above: _Curve, cube: Array
) -> tuple[Array, Array]:
    """x goes as a squared sine, which makes a circle smooth where its tangent is vertical."""
    x = start + (end - start) * np.sin(np.pi / 2 * cube[:, 0]) ** 2
    heights = (above(x) - (low := below(x))).clip(0)
    factors = np.pi / 2 * (end - start) * np.sin(np.pi * cube[:, 0]) * heights
    return np.column_stack([x, low + heights * cube[:, 1]]), factors
