"""What a fit says about its data, in words."""

import contextlib
import itertools
from collections.abc import Mapping

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.stats.fitting.covariates import Named
from dppcore.stats.fitting.curves import Curves
from dppcore.stats.fitting.smooth import Bumps, smooth_trend
from dppcore.stats.fitting.spelling import option
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.patterns import tree_of
from dppcore.stats.study import Study
from dppcore.stats.twins import merged, twin_distance
from dppcore.support.arrays import Array
from dppcore.support.special import ball_volume

_FEW_POINTS = 20  # below this, the spread of a fitted range is as large as the range
_FEW_TWINS = 0.2  # of the points; clusters whose mean size is 1 have 0.37 beyond their first
_LEAST_SITES = 3  # the fewest that a fit takes
_SPACINGS = np.array([0.25, 0.5, 1.0, 2.0])  # the distances at which pairs are counted
_CLOSE = 2  # the first so many of them are those at which repulsion shows
_EXCESS, _SHORTAGE = 3.0, -2.0  # in standard deviations: lower ones would raise false alarms
_EDGE_INFLATION = 1.1  # of a count's deviation by the edge weights, for a square window
_STRONG_EVIDENCE = 3.0  # the log of a Bayes factor of 20
_NEAR = 0.2  # the mean count in a ball that is small enough for the intensity to be level in it
_HIGH_PEAK = 1.2  # against the typical intensity: it then lowers the largest scale by a tenth
_CAPPED_BY_PEAK = (
    "; that peak caps the model's repulsion, so if it comes from a rare class or a few extreme "
    "pixels, merge the class with another, or clip the map"
)


def without_twins(study: Study) -> tuple[Study, list[str]]:
    """The study with each group of twins as one point, and a note if it has twins.

    If twins are many and the groups do not repel, they are tight clusters, and all points stay.
    """
    if (distance := twin_distance(study)) is None:
        return study, []
    single = Study([merged(x, distance, tree_of(x, w)) for x, w in study], study.windows)
    found = (
        f"{study.count - single.count} positions repeat others to within {distance:.2g}, and such "
        "twins hide repulsion"
    )
    if single.count < _LEAST_SITES or (
        single.count < (1 - _FEW_TWINS) * study.count
        # Merging itself empties the nearest of the close distances.
        and _crowding(Curves(single, None))[_CLOSE - 1] > _SHORTAGE
    ):
        return study, [f"{found}; if each group is one site, {option('merge within')}"]
    return single, [
        f"{found}, so each group counts as one point, also in the intensity; if some twins lie "
        f"further apart, {option('merge within')}"
    ]


def note_repeats(study: Study, *, refuse: bool) -> list[str]:
    repeats = study.count - sum(len(np.unique(x, axis=0)) for x in study.patterns)
    problem = (
        f"{repeats} positions repeat others, which no such process can produce; {option('merge')}"
    )
    if repeats and refuse:
        raise InputError(f"points must be distinct for a likelihood: {problem}")
    return [f"{problem}, as they make the data look less repulsive"] if repeats else []


def judge_spread(curves: Curves) -> tuple[bool, list[str]]:
    """Whether the data are clustered, and a note if they are that or uneven."""
    crowding = _crowding(curves)
    if not crowding.max() > _EXCESS:
        return False, []
    advice = "try a tighter window" + ("" if curves.is_smooth else f" or {option('smooth')}")
    if not _look_clustered(crowding):
        return False, [
            f"the points repel up close but are unevenly spread, which hides repulsion; {advice}"
        ]
    with contextlib.suppress(InputError):  # a window without a quadrature has no trend
        if not curves.is_smooth and curves.study.dim <= 3 and trend_if_needed(curves.study):
            return False, [f"the points are unevenly spread, which hides any repulsion; {advice}"]
    return True, [
        "the data look clustered, which this model cannot be: the points attract, or their "
        f"intensity varies more sharply than the model's; if the latter, {advice}"
    ]


def judge_model(kernel: Kernel, study: Study) -> tuple[bool, list[str]]:
    """The same for a kernel of uneven intensity, against which each point's neighbour is judged."""
    near = 0
    for pattern, window in study:
        if len(pattern) > 1:
            tree = tree_of(pattern, window)
            distances, pairs = tree.query(tree.data, k=2)
            levels = kernel.diagonal(pattern)[pairs].max(axis=1)
            near += int((levels * ball_volume(study.dim, distances[:, 1]) < _NEAR).sum())
    # Independent points have fewer than this mean, and they come in twos.
    if near <= _NEAR * study.count + _EXCESS * (2 * _NEAR * study.count) ** 0.5:
        return False, []
    return True, [
        "the data are more clustered than the fitted intensity allows; try another family"
    ]


def trend_if_needed(study: Study) -> Trend | None:
    """Clusters look like an uneven intensity too, and a trend must not explain them away."""
    trend, evidence = smooth_trend(study)
    if evidence > _STRONG_EVIDENCE and not _look_clustered(_crowding(Curves(study, trend))):
        return trend
    return None


def _look_clustered(crowding: Array) -> bool:
    return bool(crowding.max() > _EXCESS and crowding[:_CLOSE].min() > _SHORTAGE)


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
    if isinstance(trend.covariates, Named):
        empty = ", ".join(itertools.compress(trend.names, np.isinf(trend.coefficients)))
        notes += [f"no point lies in {empty}, so the intensity is 0 there"] if empty else []
        return [*notes, *trend.notes, _about_the_peak(trend, study, "upper" in bounds.values())]
    slopes = ", ".join(f"{x:.4g}" for x in trend.coefficients)
    return [*notes, f"intensity is the trend's largest; the slopes of its logarithm are {slopes}"]


def _about_the_peak(trend: Trend, study: Study, is_capped: bool) -> str:
    ratio = trend.largest / np.median(trend(np.concatenate(study.patterns)))
    note = (
        f"the parameters hold where the intensity is largest, at {ratio:.2f} times that around a "
        "typical point, and the typical ones around most points"
    )
    return note + _CAPPED_BY_PEAK * bool(is_capped and ratio > _HIGH_PEAK)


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
