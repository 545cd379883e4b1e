"""What a fit says about its data, in words."""

from collections.abc import Mapping

import numpy as np

from dppcore.errors import InputError
from dppcore.stats.fitting.curves import Curves
from dppcore.stats.fitting.smooth import Bumps
from dppcore.stats.study import Study
from dppcore.support.arrays import Array
from dppcore.support.special import ball_volume

_FEW_POINTS = 20  # below this, the spread of a fitted range is as large as the range
_SPACINGS = np.array([0.25, 0.5, 1.0, 2.0])  # the distances at which pairs are counted
_CLOSE = 2  # the first so many of them are those at which repulsion shows
_EXCESS, _SHORTAGE = 3.0, -2.0  # in standard deviations: lower ones would raise false alarms
_EDGE_INFLATION = 1.1  # of a count's deviation by the edge weights, for a square window


def note_repeats(study: Study, *, refuse: bool) -> list[str]:
    repeats = study.count - sum(len(np.unique(x, axis=0)) for x in study.patterns)
    problem = f"{repeats} positions repeat others, which no such process can produce; merge them"
    if repeats and refuse:
        raise InputError(f"points must be distinct for a likelihood: {problem}")
    return [f"{problem}, as they make the data look less repulsive"] if repeats else []


def judge_spread(curves: Curves) -> tuple[bool, list[str]]:
    """Whether the data are clustered, and a note if they are that or uneven."""
    crowding = _crowding(curves)
    if not crowding.max() > _EXCESS:
        return False, []
    if crowding[:_CLOSE].min() > _SHORTAGE:
        return True, ["the data are clustered, so no determinantal process fits them"]
    return False, [
        "the points repel up close but are unevenly spread, which hides repulsion; "
        "try a tighter window" + " or a smooth trend" * (not curves.is_smooth)
    ]


def note_limits(curves: Curves, bounds: Mapping[str, str]) -> list[str]:
    study, trend = curves.study, curves.trend
    notes = [f"{name} stopped at its {end} bound" for name, end in bounds.items()]
    if study.count < _FEW_POINTS:
        notes.append(f"{study.count} points say very little about repulsion")
    if trend is None:
        return notes
    if isinstance(trend.covariates, Bumps):
        ratio = trend.largest * study.volume / study.count
        return [
            *notes,
            f"the intensity is smoothed over {trend.covariates.width:.3g}; the parameters hold "
            f"where it is largest, at {ratio:.2f} times its mean, and the typical ones around "
            "most points",
        ]
    slopes = ", ".join(f"{x:.4g}" for x in trend.coefficients)
    return [*notes, f"intensity is the trend's largest; the slopes of its logarithm are {slopes}"]


def _crowding(curves: Curves) -> Array:
    """By how many standard deviations pairs exceed those of independent points, near to far."""
    study = curves.study
    r = np.minimum(study.spacing * _SPACINGS, study.longest_distance)
    poisson = ball_volume(study.dim, r)
    expected_pairs = study.count * (study.count - 1) / 2 * poisson / study.volume
    observed = curves.k(study, r)
    # The root of a Poisson count has a deviation of 1/2, however small its mean.
    root_excess = np.sqrt(expected_pairs) * (np.sqrt(observed / poisson) - 1)
    return np.asarray(2 * root_excess / _EDGE_INFLATION)
