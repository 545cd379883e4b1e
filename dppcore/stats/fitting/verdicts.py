"""What a fit says about its data, in words."""

from collections.abc import Mapping

import numpy as np

from dppcore.errors import InputError
from dppcore.stats.fitting.contrast import (
    default_correction,
    longest_distance,
    spacing_of,
)
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.patterns import Flat
from dppcore.stats.second_order import k_function
from dppcore.support.arrays import Array, Points
from dppcore.support.special import ball_volume

_FEW_POINTS = 20  # below this, the spread of a fitted range is as large as the range
_SPACINGS = np.array([0.25, 0.5, 1.0, 2.0])  # the distances at which pairs are counted
_CLOSE = 2  # the first so many of them are those at which repulsion shows
_EXCESS, _SHORTAGE = 3.0, -2.0  # in standard deviations: lower ones would raise false alarms
_EDGE_INFLATION = 1.1  # of a count's deviation by the edge weights, for a square window


def note_repeats(points: Points, *, refuse: bool) -> list[str]:
    repeats = len(points) - len(np.unique(points, axis=0))
    problem = f"{repeats} positions repeat others, which no such process can produce; merge them"
    if repeats and refuse:
        raise InputError(f"points must be distinct for a likelihood: {problem}")
    return [f"{problem}, as they make the data look less repulsive"] if repeats else []


def judge_spread(points: Points, window: Flat, trend: Trend | None) -> tuple[bool, list[str]]:
    """Whether the data are clustered, and a note if they are that or uneven."""
    crowding = _crowding(points, window, trend)
    if not crowding.max() > _EXCESS:
        return False, []
    if crowding[:_CLOSE].min() > _SHORTAGE:
        return True, ["the data are clustered, so no determinantal process fits them"]
    return False, [
        "the points repel up close but are unevenly spread, which hides repulsion; "
        "try a tighter window or a trend"
    ]


def note_limits(count: int, bounds: Mapping[str, str], trend: Trend | None) -> list[str]:
    notes = [f"{name} stopped at its {end} bound" for name, end in bounds.items()]
    if count < _FEW_POINTS:
        notes.append(f"{count} points say very little about repulsion")
    if trend is not None:
        slopes = ", ".join(f"{x:.4g}" for x in trend.coefficients)
        notes.append(f"intensity is the trend's largest; the slopes of its logarithm are {slopes}")
    return notes


def _crowding(points: Points, window: Flat, trend: Trend | None) -> Array:
    """By how many standard deviations pairs exceed those of independent points, near to far."""
    r = np.minimum(spacing_of(points, window) * _SPACINGS, longest_distance(window))
    poisson = ball_volume(window.dim, r)
    expected_pairs = len(points) * (len(points) - 1) / 2 * poisson / window.volume
    observed = k_function(points, window, r, correction=default_correction(window), intensity=trend)
    # The root of a Poisson count has a deviation of 1/2, however small its mean.
    root_excess = np.sqrt(expected_pairs) * (np.sqrt(observed / poisson) - 1)
    return np.asarray(2 * root_excess / _EDGE_INFLATION)
