"""Up to what distance a window shows pairs of points of every kind.

An edge correction divides by the chance that a pair is seen, so it holds only while that chance
is nowhere 0. Each limit is the least value of a function, which is found by a search. The search
can miss only a set so small that none of its first samples lie in it, and the bias that such a
set leaves is as small.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from dppcore.support.arrays import Array, Points
from dppcore.windows.base import has_built_in_shape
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
    shortest, longest = min(2 * depth(window), sides.min()), sides.min()

    def length_if_disjoint(shifts: Points, best: float) -> Array:
        lengths = np.linalg.norm(shifts, axis=1)
        disjoint = lengths < best
        disjoint[disjoint] = ~window._meets_itself(shifts[disjoint])
        return np.where(disjoint, lengths, math.inf)

    # Even steps in the logarithm serve small pieces that lie far apart too.
    lengths = np.geomspace(shortest, longest, _SAMPLES)
    shifts = random_directions(_SAMPLES, window.dim, rng) * lengths[:, None]
    start, best = np.diag(sides)[sides.argmin()], float(longest)
    for batch in np.array_split(shifts, _SAMPLES // _TRIALS):
        start, best = _better(length_if_disjoint, batch, start, best)
    return _refined(length_if_disjoint, start, best, best / 2)


def _sphere_limit(window: Region, piece: Region, wanted: float) -> float:
    lower, upper = piece.bounds
    # A connected piece has a point at least half its length from any other.
    if has_built_in_shape(piece) and wanted <= (upper - lower).max() / 2:
        return wanted
    share = piece.volume / window.volume
    radii = functools.partial(_radii_within, window, piece, wanted)
    start, best = _better(
        radii, _trial_points(piece, round(share * _SAMPLES) + _TRIALS), lower, math.inf
    )
    return best if share < _MINOR_PIECE else _refined(radii, start, best, (upper - lower).max() / 8)


def _radii_within(window: Region, piece: Region, wanted: float, points: Points, _: float) -> Array:
    radii, inside = np.full(len(points), math.inf), piece.contains(points)
    if inside.any():
        radii[inside] = window._unbroken_radii(points[inside], wanted)
    return radii


def _trial_points(window: Region, count: int) -> Points:
    """Random points, and the midpoint, at which a symmetric window has its extremes."""
    points = np.vstack([window.midpoint, window.uniform(count, rng=0)])
    return points if window.contains(points[:1])[0] else points[1:]


def _better(
    function: Callable[[Points, float], Array], trials: Points, start: Array, best: float
) -> tuple[Array, float]:
    """The least place so far and its value. `function` may skip what cannot be below `best`."""
    values = function(trials, best)
    return (trials[values.argmin()], float(values.min())) if values.min() < best else (start, best)


def _refined(
    function: Callable[[Points, float], Array], start: Array, best: float, step: float
) -> float:
    """The least value that a random search finds around `start`, in a shrinking radius."""
    rng = np.random.default_rng(0)
    for scale in step * _SHRINKING ** np.arange(_ROUNDS):
        trials = start + scale * rng.normal(size=(_TRIALS, len(start)))
        start, best = _better(function, trials, start, best)
    return best
