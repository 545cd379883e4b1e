"""Probe points, at which to look for an intensity that a grid over the window would miss.

They lie at every scale around the origin, the window's ends and corners, and the kernel's
landmarks. If one lies on the flank of a spike, the top is found, and probed at every scale too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dppcore.errors import DPPError
from dppcore.support.arrays import Array, Points, chunks
from dppcore.windows import Window
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import corners_of

Intensity: TypeAlias = Callable[[Points], Array]

FARTHEST = 1e80  # in an unbounded window; a volume in three dimensions still fits float64
_NEAREST = 1e-80  # to the origin, for the same reason
_RESOLUTION = 1e-13  # of a coordinate: closer than this, points cannot be told apart
_ORDERS = 1e10  # the factor by which distances are searched below and above a known extent
_MAX_CENTRES = 64  # corners of a polygon; each costs a few hundred values
_MAX_SPIKES = 24  # maxima sought; each costs about 2,000 values
_TRIALS, _ROUNDS = 12, 60  # of a climb, for each axis; near a top each round halves its step
_SPIKE = 100.0  # times the median of its neighbours


@dataclass(frozen=True, eq=False)
class ProbePoints:
    """Points, the intensity at each, and the volume that each stands for."""

    points: Points
    values: Array
    volumes: Array

    def __add__(self, other: "ProbePoints") -> "ProbePoints":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ProbePoints(*map(np.concatenate, pairs))


def scattered(intensity: Intensity, window: Window, count: int) -> ProbePoints:
    """`count` probe points, uniform in the window."""
    points = window.uniform(count, rng=0)
    return ProbePoints(points, intensity(points), np.full(count, window.volume / count))


def at_every_scale(
    intensity: Intensity, window: Window, centres: Points, per_octave: float, size: float = 0.0
) -> ProbePoints:
    """Points of the window at distances from each centre that rise by equal factors.

    If `size`, the extent of the mass, is given, only distances within `_ORDERS` of it are tried.
    """
    rng, dim = np.random.default_rng(0), window.dim
    extent = min(math.hypot(*np.subtract(*window.coordinate_bounds)), FARTHEST)
    extent = min(extent, size * _ORDERS or math.inf)
    least = max(_NEAREST, size / _ORDERS)
    places, distances = [np.empty((0, dim))], [np.empty(0)]
    for centre in centres:
        nearest = min(max(_RESOLUTION * abs(centre).max(), least), 1e-3 * extent)
        count = math.ceil(per_octave * math.log2(extent / nearest))
        radii = np.repeat(np.geomspace(nearest, extent, count), 2 * dim)
        steps = random_directions(count * dim, dim, rng)
        places.append(centre + radii[:, None] * np.stack([steps, -steps], 1).reshape(-1, dim))
        distances.append(radii)
    points, radii = window.project_points(np.concatenate(places)), np.concatenate(distances)
    inside = window.contains(points)
    with np.errstate(over="ignore"):
        volumes = np.minimum(radii[inside] ** window.intrinsic_dim, 1e250)
    return ProbePoints(points[inside], leniently(intensity, points[inside]), volumes)


def at_landmarks(intensity: Intensity, window: Window, landmarks: Points) -> ProbePoints:
    """The landmarks in the window as probe points, each weighted by the whole of its cell."""
    points = _at_most(landmarks[window.contains(landmarks)], 16 * _MAX_CENTRES)
    return ProbePoints(points, leniently(intensity, points), np.full(len(points), np.inf))


def search_centres(window: Window, landmarks: Points) -> Points:
    """The landmarks, the origin, and the window's middle, corners and places nearest the origin."""
    lower, upper = window.coordinate_bounds
    nearest = np.clip(0, lower, upper)
    with np.errstate(invalid="ignore"):  # an unbounded window has no middle
        own = np.vstack(
            [nearest, lower / 2 + upper / 2, _at_most(corners_of(window), _MAX_CENTRES)]
        )
    centres = np.vstack([own, np.clip(_at_most(landmarks, 16 * _MAX_CENTRES), lower, upper)])
    return np.unique(window.project_points(centres[np.isfinite(centres).all(axis=1)]), axis=0)


def spikes(intensity: Intensity, window: Window, probes: ProbePoints) -> Points:
    """The local maxima of the modulus, near those probe points that far exceed their neighbours."""
    from scipy.spatial import KDTree

    sizes = abs(probes.values)
    occupied = np.flatnonzero(sizes > 0)
    if not len(occupied):
        return probes.points[:0]
    distances, near = KDTree(probes.points).query(probes.points[occupied], min(9, len(sizes)))
    values, around = sizes[occupied], sizes[near].reshape(len(occupied), -1)
    isolated = (values >= around.max(axis=1)) & (values / _SPIKE > np.median(around, axis=1))
    highest = np.flatnonzero(isolated)[np.argsort(-values[isolated])[:_MAX_SPIKES]]
    steps = distances.reshape(len(occupied), -1)[highest, -1]
    return climb(lambda x: abs(intensity(x)), window, probes.points[occupied[highest]], steps)


def climb(function: Intensity, window: Window, points: Points, steps: Array) -> Points:
    """Move each point uphill within the window, by random trials in a shrinking radius."""
    if not len(points):
        return points
    rng, rows = np.random.default_rng(0), np.arange(len(points))
    count = _TRIALS * window.dim
    for _ in range(_ROUNDS):
        moves = rng.uniform(-1, 1, (len(points), count, window.dim)) * steps[:, None, None]
        moves[:, 0] = 0
        trials = window.project_points((points[:, None] + moves).reshape(-1, window.dim))
        values, inside = np.full(len(trials), -np.inf), window.contains(trials)
        values[inside] = np.fmax(leniently(function, trials[inside]), -np.inf)  # NaN is no peak
        best = values.reshape(-1, count).argmax(axis=1)
        points, steps = trials[rows * count + best], steps * np.where(best, 0.85, 0.5)
    return points


def _at_most(rows: Array, count: int) -> Array:
    """Evenly spaced rows, no more than `count`."""
    return rows[:: len(rows) // count + 1]


def leniently(intensity: Intensity, points: Points) -> Array:
    """The intensity, or NaN where it fails: a sound formula may overflow at extreme scales."""
    if not len(points):
        return np.empty(0)
    try:
        with np.errstate(all="ignore"):
            values = intensity(points)
        return np.where(np.isfinite(values), values, np.nan)
    except (DPPError, ArithmeticError):
        if len(points) <= 8:
            return np.full(len(points), np.nan)
        parts = chunks(len(points), 1, max(8, len(points) // 16))
        return np.concatenate([leniently(intensity, points[part]) for part in parts])
