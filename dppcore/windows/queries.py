"""What the library knows about the built-in windows, beyond the interface of `Window`.

Each function takes any window, and gives a user's own the answer that is safe for all.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from dppcore.support.arrays import Array, Indices, Points, squared_distances
from dppcore.windows.ball import Ball
from dppcore.windows.base import Window, has_built_in_shape
from dppcore.windows.box import Box, mean_box_overlap
from dppcore.windows.euclidean import Euclidean
from dppcore.windows.patch import Patch, box_patch, product_grid
from dppcore.windows.polygon import Outline
from dppcore.windows.region import Region
from dppcore.windows.sphere import Sphere
from dppcore.windows.torus import Torus

_MANY_CORNERS = 2000  # the Gauss rules of so many patches have over 70,000 nodes


def is_flat(window: Window) -> bool:
    """Whether it is a part of flat space or a torus, with Lebesgue measure."""
    return isinstance(window, Region | Euclidean | Torus)


def is_whole_space(window: Window) -> bool:
    """Whether it is all of flat space."""
    return isinstance(window, Euclidean)


def is_homogeneous(window: Window) -> bool:
    """Whether shifts or rotations take any of its points to any other."""
    return isinstance(window, Euclidean | Torus | Sphere)


def periods_of(window: Window) -> tuple[float, ...] | None:
    """The lengths after which its axes repeat, if it is a torus."""
    return window.sides if isinstance(window, Torus) else None


def injectivity_radius(window: Window) -> float:
    """The radius beyond which a ball would wrap around and meet itself."""
    if isinstance(window, Torus):
        return min(window.sides) / 2
    return math.pi if isinstance(window, Sphere) else math.inf


def from_origin(window: Window, steps: Array) -> Points:
    """Where these steps lead, along geodesics, from the origin, or from the sphere's pole."""
    if not isinstance(window, Sphere):
        return steps
    angles = np.linalg.norm(steps, axis=1, keepdims=True)
    return np.hstack([steps * np.sinc(angles / np.pi), np.cos(angles)])


def steps_between(window: Window, x: Points, y: Points) -> Array:
    """A row for each pair: y - x, or on the sphere, their angle as a step from the pole."""
    if not isinstance(window, Sphere):
        return np.asarray((y - x[:, None]).reshape(-1, window.dim))
    chords, complements = (np.sqrt(squared_distances(x, z)) for z in (y, -y))
    return np.outer(2 * np.arctan2(chords, complements), [1, 0])


def in_order(window: Window, points: Points) -> Points:
    """A pattern as it is handed to the user: sorted, if the window is discrete."""
    if not window.is_discrete:
        return np.ascontiguousarray(points)
    return np.sort(points) if points.ndim == 1 else points[np.lexsort(points.T[::-1])]


def disc_radius(window: Window) -> float | None:
    """Its radius, if it is the plane or a disc around the origin."""
    if Ball.is_shape_of(window) and window.center == (0, 0):
        return window.radius
    return math.inf if isinstance(window, Euclidean) and window.dim == 2 else None


def corners_of(window: Window) -> Points:
    """Extreme points of the window or of its bounding box. Some may be infinite."""
    if Outline.is_shape_of(window):
        return window.corners
    lower, upper = window.coordinate_bounds
    if window.dim > 3:
        corners = np.array([lower, upper])
    else:
        corners = product_grid(list(np.transpose([lower, np.clip(0, lower, upper), upper])))
    if not Ball.is_shape_of(window):
        return corners
    offsets = np.vstack([corners, np.zeros(window.dim)]) - window.center
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True).clip(window.radius)
    return np.asarray(window.center + offsets * (window.radius / lengths))


def outward_patches(window: Window) -> Sequence[Patch]:
    """Its patches. Those of a box start at the origin, where float64 is finest."""
    if not (Box.is_shape_of(window) and window.dim <= 3):
        return window.patches()
    start = np.clip(0, *window.bounds)
    corners = map(np.array, itertools.product(*zip(window.lower, window.upper, strict=True)))
    return [box_patch(start, corner) for corner in corners if np.all(corner != start)]


def sides_of(region: Region) -> Array:
    """The sides of its bounding box."""
    lower, upper = region.bounds
    return np.asarray(upper - lower)


def piece_of(region: Region, points: Points) -> Indices:
    """The index in `region.pieces` of each point's piece, or -1."""
    indices = np.full(len(points), -1)
    for index, piece in enumerate(region.pieces):
        indices[piece.contains(points)] = index
    return indices


def has_connected_pieces(region: Region) -> bool:
    """Whether each of its `pieces` is known to be connected, as those of built-in shapes are."""
    return has_built_in_shape(region)


def has_many_corners(region: Region) -> bool:
    """Whether its patches are too many to be visited one by one for a rough answer."""
    return Outline.is_shape_of(region) and len(region.corners) > _MANY_CORNERS


def has_patches(region: Region) -> bool:
    """Whether its class defines `patches`."""
    return type(region).patches is not Region.patches


def has_sphere_share(region: Region) -> bool:
    """Whether `sphere_share` will answer."""
    if Box.is_shape_of(region) and region.dim > 2:
        return False
    return region.dim == 1 or type(region).sphere_share is not Region.sphere_share


def mean_overlap(region: Region) -> tuple[Callable[[Array], Array], Array] | None:
    """`overlap` averaged over directions, and the distances of its kinks, if it is known."""
    if Ball.is_shape_of(region):
        axis = np.eye(region.dim)[0]
        return lambda t: region.overlap(t[:, None] * axis), np.array([2 * region.radius])
    if Box.is_shape_of(region) and region.dim <= 3:
        kinks = np.array([*region.sides, math.hypot(*region.sides)])
        return functools.partial(mean_box_overlap, region.sides), kinks
    return None
