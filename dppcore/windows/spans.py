"""The distances up to which the edge corrections hold in a window.

An edge correction divides by the chance that a pair is seen, so it holds only while that chance
is nowhere 0. Each limit is the least value of a function, which is found by a search. The search
can miss only a set so small that none of its first samples lie in it, and the bias that such a
set leaves is as small.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.support.arrays import Array, Points
from dppcore.windows.base import ROUNDING, has_built_in_shape
from dppcore.windows.patch import random_directions
from dppcore.windows.region import Region

_SAMPLES = 2000  # over the whole window, so that a missed set is about 0.05% of it
_TRIALS = 48  # in each round of the search
_ROUNDS, _SHRINKING = 62, 0.8  # the last step is a millionth of the first
_MINOR_PIECE = 0.01  # of the volume: the samples of a smaller piece are not refined


def shift_limit(window: Region, wanted: float) -> float:
    """The length of the shortest shift that leaves no overlap, or `wanted` if that is less."""
    known = window._known_limits
    if "shift" not in known and wanted > 2 * depth(window):
        known["shift"] = _shortest_disjoint_shift(window)
    return float(min(wanted, known.get("shift", math.inf)))


def sphere_limits(window: Region, wanted: float) -> Array:
    """For each piece, the radius up to which all spheres around its points meet the window.

    None exceeds `wanted`.
    """
    known = window._known_limits
    searched, limits = known.get("spheres", (-1.0, None))
    if searched < wanted:
        limits = np.array([_sphere_limit(window, piece, wanted) for piece in window.pieces])
        known["spheres"] = wanted, limits
    return np.asarray(np.minimum(limits, wanted))


def depth(window: Region) -> float:
    """The radius of a ball that fits in the window, and is not far from the largest."""
    known = window._known_limits
    if "depth" not in known:
        known["depth"] = window.distance_to_boundary(_trial_points(window, 4 * _TRIALS)).max()
    return float(known["depth"])


def _shortest_disjoint_shift(window: Region) -> float:
    lower, upper = window.bounds
    sides, rng = upper - lower, np.random.default_rng(0)
    shortest, longest = 2 * depth(window), float(sides.min())
    if shortest >= (1 - ROUNDING) * longest:  # as in a ball or a box
        return longest

    def length_if_disjoint(shifts: Points, least: float) -> Array:
        lengths = np.linalg.norm(shifts, axis=1)
        disjoint = lengths < least
        if disjoint.any():
            disjoint[disjoint] = ~window._meets_itself(shifts[disjoint])
        return np.where(disjoint, lengths, math.inf)

    search = _RandomSearch(length_if_disjoint, np.diag(sides)[sides.argmin()], longest)
    # Even steps in the logarithm serve small pieces that lie far apart too.
    lengths = np.geomspace(shortest, longest, _SAMPLES)
    shifts = random_directions(_SAMPLES, window.dim, rng) * lengths[:, None]
    for batch in np.array_split(shifts, _SAMPLES // _TRIALS):
        search.try_at(batch)
    return search.refined(search.least / 2)


def _sphere_limit(window: Region, piece: Region, wanted: float) -> float:
    lower, upper = piece.bounds
    length, share = (upper - lower).max(), piece.volume / window.volume
    # A connected piece has a point at least half its length from any other.
    if has_built_in_shape(piece) and wanted <= length / 2:
        return wanted

    def radii_in_piece(points: Points, _: float) -> Array:
        radii, inside = np.full(len(points), math.inf), piece.contains(points)
        if inside.any():
            radii[inside] = window._unbroken_radii(points[inside], wanted)
        return radii

    search = _RandomSearch(radii_in_piece, lower, math.inf)
    search.try_at(_trial_points(piece, round(share * _SAMPLES) + _TRIALS))
    return search.least if share < _MINOR_PIECE else search.refined(length / 8)


def _trial_points(window: Region, count: int) -> Points:
    """Random points, and the midpoint, at which a symmetric window has its extremes."""
    points = np.vstack([window.midpoint, window.uniform(count, rng=0)])
    return points if window.contains(points[:1])[0] else points[1:]


@dataclass
class _RandomSearch:
    """The least value so far of `function(points, least)`, which may skip what is no lower."""

    function: Callable[[Points, float], Array]
    place: Array
    least: float

    def try_at(self, points: Points) -> None:
        values = self.function(points, self.least)
        if values.min() < self.least:
            self.place, self.least = points[values.argmin()], float(values.min())

    def refined(self, step: float) -> float:
        """The least value after trials around `place`, in a radius that shrinks from `step`."""
        rng = np.random.default_rng(0)
        for scale in step * _SHRINKING ** np.arange(_ROUNDS):
            self.try_at(self.place + scale * rng.normal(size=(_TRIALS, len(self.place))))
        return self.least
