"""Distances to the nearest point: F, G, J and their extremes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.arrays import Array
from dppcore.errors import InputError
from dppcore.stats.patterns import (
    Flat,
    Patterns,
    checked_radii,
    choice,
    clearance,
    in_tree_frame,
    lattice_in,
    observed,
    one_pattern,
    tree_of,
)
from dppcore.theory.homogeneous import like
from dppcore.windows import Window

_CORRECTIONS = ("kaplan-meier", "border", "none")


def nearest_neighbor_distances(points: ArrayLike, window: Window) -> Array:
    """Each point's distance to the nearest other, uncorrected; `inf` for a point on its own."""
    return _nearest_other(*one_pattern(points, window))


def nearest_neighbor_extremes(points: Patterns, window: Window) -> tuple[Array, Array]:
    """The least and the greatest nearest-neighbour distance of each pattern of two or more points.

    In a window with a boundary, the greatest is among the points that are nearer to their neighbour
    than to the boundary, since the others may have a nearer one outside.
    """
    patterns, flat = observed(points, window)
    extremes = []
    for pattern in patterns:
        if len(pattern) > 1:
            distances = _nearest_other(pattern, flat)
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
    patterns, flat = observed(points, window)
    distances = np.concatenate([_nearest_other(pattern, flat) for pattern in patterns])
    room = clearance(np.concatenate(patterns), flat)
    return like(r, _distribution(distances, room, checked_radii(r, flat), correction))


def f_function(
    points: Patterns, window: Window, r: ArrayLike, *, correction: str = "kaplan-meier"
) -> Any:
    """The share of the window that lies within r of a point, from a grid of test locations."""
    patterns, flat = observed(points, window)
    places = lattice_in(flat, max(4 * max(map(len, patterns)), 20_000 // len(patterns), 500))
    distances = [
        tree_of(pattern, flat).query(in_tree_frame(places, flat))[0] for pattern in patterns
    ]
    room = np.tile(clearance(places, flat), len(patterns))
    return like(
        r, _distribution(np.concatenate(distances), room, checked_radii(r, flat), correction)
    )


def j_function(
    points: Patterns, window: Window, r: ArrayLike, *, correction: str = "kaplan-meier"
) -> Any:
    """J = (1 - G) / (1 - F): 1 for independent points, and above 1 for repulsion."""
    empty = 1 - np.ravel(f_function(points, window, r, correction=correction))
    if not np.all(empty > 1e-12):
        limit = np.ravel(r)[empty <= 1e-12].min()
        raise InputError(
            f"r must be below {limit:g}, at which no empty space is left and J is undefined"
        )
    return like(r, (1 - np.ravel(g_function(points, window, r, correction=correction))) / empty)


def _nearest_other(points: Array, window: Flat) -> Array:
    if not len(points):
        return np.empty(0)
    tree = tree_of(points, window)
    return np.asarray(tree.query(tree.data, k=2)[0][:, 1])


def _distribution(distances: Array, room: Array, radii: Array, correction: str) -> Array:
    """The law of distances that are seen in full only if they are below `room`."""
    choice("correction", correction, _CORRECTIONS)
    if not len(distances):
        return np.zeros(len(radii))
    if correction == "none":
        return np.searchsorted(np.sort(distances), radii, side="right") / len(distances)
    seen = distances <= room
    if correction == "border":
        eligible = len(room) - np.searchsorted(np.sort(room), radii)
        if not eligible.all():
            raise InputError(
                f"r must be at most {room.max():g}: nothing is further from the boundary"
            )
        reached = np.searchsorted(np.sort(distances[seen]), radii, side="right")
        return np.asarray((reached - np.searchsorted(np.sort(room[seen]), radii)) / eligible)
    ends = np.minimum(distances, room)
    order = np.lexsort((~seen, ends))
    survival = np.cumprod(1 - seen[order] / np.arange(len(ends), 0, -1))
    return np.asarray(
        1 - np.append(1.0, survival)[np.searchsorted(ends[order], radii, side="right")]
    )
