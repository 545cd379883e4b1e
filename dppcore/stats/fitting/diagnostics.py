"""Checks of a fit against its data: clustering, inhomogeneity, and a likelihood of 0.

Data are impossible if a point lies where the intensity is 0, if the kernel's matrix at the points
is singular, or if the eigenvalues on the window force more points or allow fewer.
"""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from dppcore.core.kernel import Kernel, checked_spectrum
from dppcore.errors import InputError, KernelError
from dppcore.formulas.formula import evaluate
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.contrast import Curves
from dppcore.stats.fitting.covariates import Named
from dppcore.stats.fitting.smooth import Bumps, smooth_trend
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.patterns import Flat, tree_of
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points, chunks
from dppcore.support.special import ball_volume

_FEW_POINTS = 20  # below this, the spread of a fitted range is as large as the range
_SPACINGS = np.array([0.25, 0.5, 1.0, 2.0])  # the distances at which pairs are counted
CLOSE = 2  # the first so many of them are those at which repulsion shows
_EXCESS, SHORTAGE = 3.0, -2.0  # in standard deviations: lower ones would give false positives
_EDGE_INFLATION = 1.1  # of a count's deviation by the edge weights, for a square window
_STRONG_EVIDENCE = 3.0  # the log of a Bayes factor of 20
_NEAR = 0.2  # the mean count in a ball that is small enough for the intensity to be constant in it
_HIGH_PEAK = 1.2  # against the typical intensity: it then lowers the largest scale by a tenth
_CAPPED_BY_PEAK = (
    "; that peak caps the model's repulsion, so if it comes from a rare class or a few extreme "
    "pixels, merge the class with another, or clip the raster"
)
_POINTS_AT_ONCE = 2000  # in one matrix, which then takes under a second
_LEAST_PIVOT = 1e-12  # of a correlation matrix of that size: a smaller one is rounding
_EIGENVALUE_TOLERANCE = 1e-7  # so near to 0 or 1 counts as that; a true draw all but never fails
_SPECTRUM_SECONDS = 4.0  # spent at most on a check, so that a refusal comes quickly


def clustering_test(curves: Curves) -> tuple[bool, list[str]]:
    """Whether the data are clustered, and a note if they are clustered or inhomogeneous."""
    excess = pair_excess(curves)
    if not excess.max() > _EXCESS:
        return False, []
    advice = "try a tighter window" + ("" if curves.is_smooth else " or a smooth trend")
    if not _look_clustered(excess):
        return False, [
            f"the points repel up close but are unevenly spread, which hides repulsion; {advice}"
        ]
    with contextlib.suppress(InputError):  # a window without a quadrature has no trend
        if not curves.is_smooth and curves.data.dim <= 3 and trend_if_needed(curves.data):
            return False, [f"the points are unevenly spread, which hides any repulsion; {advice}"]
    return True, [
        "the data look clustered, which this model cannot be: the points attract, or their "
        f"intensity varies more sharply than the model's; if the latter, {advice}"
    ]


def inhomogeneous_clustering_test(kernel: Kernel, data: Dataset) -> tuple[bool, list[str]]:
    """As `clustering_test`, by nearest-neighbour distances scaled by the kernel's intensity."""
    near = 0
    for pattern, window in data:
        if len(pattern) > 1:
            tree = tree_of(pattern, window)
            distances, pairs = tree.query(tree.data, k=2)
            intensities = kernel.diagonal(pattern)[pairs].max(axis=1)
            near += int((intensities * ball_volume(data.dim, distances[:, 1]) < _NEAR).sum())
    # Independent points have fewer than this mean, and they come in twos.
    if near <= _NEAR * data.count + _EXCESS * (2 * _NEAR * data.count) ** 0.5:
        return False, []
    return True, [
        "the data are more clustered than the fitted intensity allows; try another family"
    ]


def trend_if_needed(data: Dataset) -> Trend | None:
    """A smooth trend, if there is strong evidence for one and it leaves no clustering.

    Clusters look like inhomogeneity too, and a trend must not explain them away.
    """
    trend, evidence = smooth_trend(data)
    if evidence > _STRONG_EVIDENCE and not _look_clustered(pair_excess(Curves(data, trend))):
        return trend
    return None


def _look_clustered(excess: Array) -> bool:
    """Whether pairs are too many at some distance, with no sign of repulsion at short ones."""
    return bool(excess.max() > _EXCESS and excess[:CLOSE].min() > SHORTAGE)


def caveats(curves: Curves, bounds: Mapping[str, str]) -> list[str]:
    """Notes on parameters at their bounds, on a small sample, and on how to read the trend."""
    data, trend = curves.data, curves.trend
    notes = [f"{name} stopped at its {end} bound" for name, end in bounds.items()]
    if data.count < _FEW_POINTS:
        notes.append(f"{data.count} points say very little about repulsion")
    if trend is None:
        return notes
    if isinstance(trend.covariates, Bumps):
        ratio = trend.largest * data.volume / data.count
        return [
            *notes,
            f"the intensity is smoothed over {trend.covariates.width:.3g}; the parameters hold "
            f"where it is largest, at {ratio:.2f} times its mean, and the typical ones around "
            "most points",
        ]
    if isinstance(trend.covariates, Named):
        empty = ", ".join(itertools.compress(trend.names, np.isinf(trend.coefficients)))
        notes += [f"no point lies in {empty}, so the intensity is 0 there"] if empty else []
        ratio = trend.largest / np.median(trend(np.concatenate(data.patterns)))
        peak = (
            f"the parameters hold where the intensity is largest, at {ratio:.2f} times that around "
            "a typical point, and the typical ones around most points"
        )
        is_capped = "upper" in bounds.values() and ratio > _HIGH_PEAK
        return [*notes, *trend.notes, peak + _CAPPED_BY_PEAK if is_capped else peak]
    slopes = ", ".join(f"{x:.4g}" for x in trend.coefficients)
    return [*notes, f"intensity is the trend's largest; the slopes of its logarithm are {slopes}"]


def pair_excess(curves: Curves) -> Array:
    """The z-scores of the pair counts against a Poisson process, at each of `_SPACINGS`."""
    data = curves.data
    r = np.minimum(data.spacing * _SPACINGS, data.longest_distance)
    poisson = ball_volume(data.dim, r)
    expected_pairs = data.count * (data.count - 1) / 2 * poisson / data.volume
    observed = curves.k(data, r)
    # The root of a Poisson count has a deviation of 1/2, however small its mean.
    root_excess = np.sqrt(expected_pairs) * (np.sqrt(observed / poisson) - 1)
    return np.asarray(2 * root_excess / _EDGE_INFLATION)


def require_any_possible(kernels: Sequence[Kernel], data: Dataset) -> None:
    """Refuse points whose joint intensity is 0 under all of these kernels."""
    reason = _why_impossible(kernels[0], data)
    if reason and all(_why_impossible(kernel, data) for kernel in kernels[1:]):
        raise _impossible(kernels[0], reason)


def _why_impossible(kernel: Kernel, data: Dataset) -> str | None:
    """Why the points have a joint intensity of 0, or `None`. Repeated points count once."""
    for pattern, window in data:
        points = np.unique(pattern, axis=0)
        # Points that cannot occur together cannot occur among others, so groups may be tried.
        order = tree_of(points, window).indices
        for part in chunks(len(points), 1, _POINTS_AT_ONCE):
            if reason := _why_singular(kernel, points[order[part]]):
                return reason
    return None


def _why_singular(kernel: Kernel, points: Points) -> str | None:
    """Why the kernel's matrix at these points is singular, or `None` if it is not."""
    matrix = evaluate(kernel, points, points)
    intensities = matrix.diagonal().real
    if not intensities.min() > np.finfo(float).tiny:
        return f"its intensity is 0 at {points[intensities.argmin()].tolist()}"
    correlations = matrix / np.sqrt(intensities)[:, None] / np.sqrt(intensities)
    if np.allclose(correlations, correlations.conj().T):
        rank = len(linalg.partial_cholesky(correlations, _LEAST_PIVOT)[0])
    else:
        rank = int((linalg.svdvals(correlations) > _LEAST_PIVOT).sum())
    if rank < len(points):
        return f"only {rank} of {len(points)} points can occur together, to within rounding"
    return None


def require_possible(kernel: Kernel, data: Dataset) -> list[str]:
    """Refuse a fitted kernel that cannot give the data. The notes say what was not checked."""
    require_any_possible([kernel], data)
    notes = []
    for window, patterns in data.by_window().items():
        counts = [len(np.unique(pattern, axis=0)) for pattern in patterns]
        least, most = _count_range(kernel, window)
        if min(counts) < least:
            raise _impossible(kernel, f"it has at least {least} points there, not {min(counts)}")
        if max(counts) > most:
            raise _impossible(kernel, f"it has at most {most} points there, not {max(counts)}")
        if math.isinf(most):
            notes = [
                "it is not checked that the fitted kernel exists, and can have this many points"
            ]
    return notes


def _impossible(kernel: Kernel, reason: str) -> InputError:
    return InputError(
        f"points must be possible under the family, but are impossible under {kernel!r:.200}: "
        f"{reason}; change the values in fixed or the window, or fit a stationary family "
        "such as 'gaussian'"
    )


def _count_range(kernel: Kernel, flat: Flat) -> tuple[int, float]:
    """The fewest and the most points in the window; 0 and infinity if its spectrum is too slow."""
    window = flat if kernel.domain.encloses(flat) else flat.flat_region
    try:
        if kernel.spectrum_cost(window, _EIGENVALUE_TOLERANCE).seconds > _SPECTRUM_SECONDS:
            return 0, math.inf
        eigenvalues = checked_spectrum(kernel, window, _EIGENVALUE_TOLERANCE).eigenvalues
    except KernelError as error:
        raise KernelError(
            f"the best fit, {kernel!r:.200}, cannot be used: {error}; "
            "limit the family with parameter_bounds, or fix a parameter"
        ) from None
    except InputError:  # such as a window without a quadrature
        return 0, math.inf
    return int((eigenvalues > 1 - _EIGENVALUE_TOLERANCE).sum()), len(eigenvalues)
