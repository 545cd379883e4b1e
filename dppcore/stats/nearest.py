"""Distances to the nearest point: F, G, J and their extremes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.stats.patterns import (
    Patterns,
    RangeError,
    checked_radii,
    choice,
    clearance,
    in_tree_frame,
    lattice_in,
    observed,
    one_pattern,
    tree_of,
)
from dppcore.support.arrays import Array, shaped_like
from dppcore.windows import Window

_CORRECTIONS = ("kaplan-meier", "border", "none")


def nearest_neighbor_distances(points: ArrayLike, window: Window) -> Array:
    """Each point's distance to the nearest other, uncorrected; `inf` for a point on its own."""
    return _nearest_other(tree_of(*one_pattern(points, window)))


def nearest_neighbor_extremes(points: Patterns, window: Window) -> tuple[Array, Array]:
    """The least and the greatest nearest-neighbour distance of each pattern of two or more points.

    In a window with a boundary, the greatest is among the points that are nearer to their neighbour
    than to the boundary, since the others may have a nearer one outside.
    """
    patterns, flat = observed(points, window)
    extremes = []
    for pattern in patterns:
        if len(pattern) > 1:
            distances = _nearest_other(tree_of(pattern, flat))
            sure = distances[distances <= clearance(pattern, flat)]
            extremes.append((distances.min(), sure.max(initial=distances.min())))
    least, greatest = np.reshape(extremes, (-1, 2)).T
    return least, greatest


def g_function(
    points: Patterns, window: Window, r: ArrayLike, *, correction: str = "kaplan-meier"
) -> Any:
    """The share of points that have a neighbour within r.

    `correction` is "kaplan-meier", "border" or "none". A `Torus` needs none.
    """
    return shaped_like(r, _Indexed(points, window, r, correction).g())


def f_function(
    points: Patterns, window: Window, r: ArrayLike, *, correction: str = "kaplan-meier"
) -> Any:
    """The share of the window that lies within r of a point, from a grid of test locations."""
    return shaped_like(r, _Indexed(points, window, r, correction).f())


def j_function(
    points: Patterns, window: Window, r: ArrayLike, *, correction: str = "kaplan-meier"
) -> Any:
    """J = (1 - G) / (1 - F): 1 for independent points, and above 1 for repulsion."""
    indexed = _Indexed(points, window, r, correction)
    return shaped_like(r, j_from(np.ravel(r), indexed.f(), indexed.g()))


def j_from(radii: Array, f: Array, g: Array) -> Array:
    if not np.all(1 - f > 1e-12):
        limit = radii[1 - f <= 1e-12].min()
        raise RangeError(
            f"r must be below {limit:g}, at which no empty space is left and J is undefined", limit
        )
    return np.asarray((1 - g) / (1 - f))


class _Indexed:
    """Checked patterns with their spatial trees, which F and G share."""

    def __init__(self, points: Patterns, window: Window, r: ArrayLike, correction: str) -> None:
        self._patterns, self._window = observed(points, window)
        self._radii = checked_radii(r, self._window)
        self._correction = choice("correction", correction, _CORRECTIONS)
        self._trees = [tree_of(pattern, self._window) for pattern in self._patterns]

    def g(self) -> Array:
        distances = np.concatenate([_nearest_other(tree) for tree in self._trees])
        room = clearance(np.concatenate(self._patterns), self._window)
        return _distribution(distances, room, self._radii, self._correction)

    def f(self) -> Array:
        patterns, window = self._patterns, self._window
        places = lattice_in(window, max(4 * max(map(len, patterns)), 20_000 // len(patterns), 500))
        distances = [tree.query(in_tree_frame(places, window))[0] for tree in self._trees]
        room = np.tile(clearance(places, window), len(patterns))
        return _distribution(np.concatenate(distances), room, self._radii, self._correction)


def _nearest_other(tree: Any) -> Array:
    return np.asarray(tree.query(tree.data, k=2)[0][:, 1]) if tree.n else np.empty(0)


def _distribution(distances: Array, room: Array, radii: Array, correction: str) -> Array:
    """The law of distances that are seen in full only if they are below `room`."""
    if not len(distances):
        return np.zeros(len(radii))
    if correction == "none":
        return np.searchsorted(np.sort(distances), radii, side="right") / len(distances)
    seen = distances <= room
    if correction == "border":
        eligible = len(room) - np.searchsorted(np.sort(room), radii)
        if not eligible.all():
            raise RangeError(
                f"r must be at most {room.max():g}: nothing is further from the boundary",
                radii[eligible == 0].min(),
            )
        reached = np.searchsorted(np.sort(distances[seen]), radii, side="right")
        return np.asarray((reached - np.searchsorted(np.sort(room[seen]), radii)) / eligible)
    ends = np.minimum(distances, room)
    order = np.lexsort((~seen, ends))
    survival = np.cumprod(1 - seen[order] / np.arange(len(ends), 0, -1))
    return np.asarray(
        1 - np.append(1.0, survival)[np.searchsorted(ends[order], radii, side="right")]
    )
