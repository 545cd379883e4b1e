"""Minimum contrast: the data's summary functions, and their distance from a model's."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore import theory
from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.stats.dataset import Dataset
from dppcore.stats.edges import pair_table
from dppcore.stats.fitting.smooth import Bumps
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.nearest import DistanceFunctions
from dppcore.stats.patterns import RangeError, checked_radii, close_pairs
from dppcore.stats.second_order import (
    Pairs,
    require_corrected,
    smoothed_at,
    smoothing_rule,
    summed_up_to,
)
from dppcore.support.arrays import Array
from dppcore.support.special import ball_volume

_TABLE_STEP = 0.4  # in spacings: a sixth of the finest grid of a smooth trend
_MOST_STEPS = 64  # beyond, the window's own shape varies faster than the trend's
_FOR_JUMPS = 4  # times as many nodes and distances, for a discontinuous trend
_K_DISTANCES, _MOST_NEIGHBOURS = 513, 1000  # spatstat's; r ends where a ball holds so many
_PCF_DISTANCES, _J_DISTANCES = 129, 13  # fewer for a smoothed curve; each J takes determinants
_J_TOLERANCE = 1e-3  # of the model's curve: the precision of the search that uses it


class Curves:
    """K, g and L reweighted by a trend, for any dataset in the windows of `data`.

    Under a smooth trend, a pair is not weighed by the intensity at its two ends, which those
    very points have raised. It is weighed by the pairs expected at its distance, as in Shaw,
    Møller and Waagepetersen, "Globally intensity-reweighted estimators for K- and pair
    correlation functions". The same is done if the trend is 0 in some class of a raster, since
    no weight at its ends could make up for a pair that is never seen.
    """

    def __init__(self, data: Dataset, trend: Trend | None) -> None:
        self.data, self.trend = data, trend
        self.is_smooth = trend is not None and isinstance(trend.covariates, Bumps)
        self._has_empty_class = trend is not None and bool(np.isinf(trend.coefficients).any())
        self._expected: dict[float, tuple[Array, Array]] = {}

    def k(self, data: Dataset, r: Array) -> Array:
        return summed_up_to(self._pairs(data, float(r.max())), r)

    def pair_correlation(self, r: Array) -> Array:
        pairs = self._pairs(self.data, float(r.max()) + self.data.bandwidth)
        return smoothed_at(pairs, r, self.data.bandwidth, self.data.dim)

    def normalised_l(self, data: Dataset, r: Array) -> Array:
        """L for rank tests. Under a smooth trend, which fixes its level, it ends at r itself."""
        volumes = self.k(data, r) / ball_volume(data.dim, 1.0)
        if self.is_smooth and volumes[-1] > 0:
            volumes *= r[-1] ** data.dim / volumes[-1]
        return np.asarray(volumes ** (1 / data.dim))

    def _pairs(self, data: Dataset, reach: float) -> Pairs:
        """The distances up to `reach`, with their weights in K."""
        if not (self.is_smooth or self._has_empty_class):
            yield from data.pairs(reach, self.trend)
            return
        if reach not in self._expected:
            self._expected[reach] = self._expected_pairs(reach)
        for pattern, window in data:
            for _, _, distances in close_pairs(pattern, window, reach):
                yield distances, 1 / np.interp(distances, *self._expected[reach])

    def _expected_pairs(self, reach: float) -> tuple[Array, Array]:
        """A table, by distance, of the density of pairs of a Poisson process with this trend."""
        assert self.trend is not None
        windows = [(window, len(xs)) for window, xs in self.data.by_window().items()]
        for window, _ in windows:
            checked_radii(reach, window)
        steps = min(math.ceil(reach / (_TABLE_STEP * self.data.spacing)), _MOST_STEPS)
        fineness = 1 if self.is_smooth else _FOR_JUMPS
        distances, totals = pair_table(windows, reach, self.trend, steps + 1, fineness)
        if not totals.all():
            raise RangeError(
                f"the trend must expect pairs at distances up to {reach:.3g}, but the classes that "
                "hold points are too small; make those classes the window, as a mask does",
                distances[(totals == 0).argmax() - 1] / 2,
            )
        return distances, totals


@dataclass(frozen=True, eq=False)
class Contrast:
    """The mean of (observed^power - model^power)² over the distances `r`.

    With `free_level`, the model's curve is first scaled by least squares. That absorbs the
    inhomogeneity that a smooth trend has missed, or the random variation that it has fitted.
    """

    name: str
    r: Array
    observed: Array
    exact: Callable[[Kernel], Array]
    power: float
    free_level: bool = False

    def model(self, kernel: Kernel) -> Array:
        """The kernel's curve at `r`."""
        curve = self.exact(kernel)
        if not self.free_level:
            return curve
        modelled, estimated = (curve / curve.max()) ** self.power, self.observed**self.power
        scaled = modelled * (modelled @ estimated) / (modelled @ modelled)
        return np.asarray(scaled ** (1 / self.power))

    def __call__(self, kernel: Kernel) -> float:
        unit = self.observed.max() or 1.0  # so that the search does not depend on the units
        gaps = (self.observed / unit) ** self.power - (self.model(kernel) / unit) ** self.power
        return float(np.mean(gaps**2))


def contrast(method: str, curves: Curves, r_range: tuple[float, float] | None) -> Contrast:
    """The contrast of the method "k", "pcf" or "j", on `r_range` or its default distances."""
    data, free_level = curves.data, curves.is_smooth
    radius = (_MOST_NEIGHBOURS / ball_volume(data.dim, 1.0)) ** (1 / data.dim)  # in spacings
    longest = min(data.longest_distance, radius * data.spacing)
    near = min(longest, 2 * data.spacing)
    if method == "k":  # a smooth trend absorbs the information in K at long distances
        start, end = r_range or (0, near if curves.is_smooth else longest)
        r = np.linspace(start, end, _K_DISTANCES)
        require_corrected(data.corrected(end), end, name="r_range")
        exact = functools.partial(theory.k_function, r=r)
        return Contrast("K", r, curves.k(data, r), exact, 0.5, free_level)
    if method == "pcf":
        start, end = r_range or (0, near)
        r = np.linspace(start, end, _PCF_DISTANCES)
        require_corrected(data.corrected(end + data.bandwidth), end, data.bandwidth, "r_range")
        nodes, weights = smoothing_rule(r, data.bandwidth, data.dim)

        def smoothed(kernel: Kernel) -> Array:
            """The model's g, smoothed as the estimate is, which removes the smoothing bias."""
            return np.asarray(np.average(theory.pair_correlation(kernel, nodes), 1, weights))

        return Contrast("g", r, curves.pair_correlation(r), smoothed, 1.0, free_level)
    if curves.trend is not None:
        raise InputError(
            "method='j' needs a constant intensity; use 'k', 'pcf' or 'likelihood' with a trend"
        )
    nearest = DistanceFunctions(list(data.by_window().items()))
    start, end = r_range or (0, nearest.j_end(min(longest, data.spacing)))
    r = np.linspace(start, end, _J_DISTANCES)
    exact = functools.partial(theory.j_function, r=r, tolerance=_J_TOLERANCE)
    return Contrast("J", r, nearest.j(r, "r_range"), exact, 1.0)
