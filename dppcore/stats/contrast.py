"""Minimum contrast: the distance between an estimated curve and a model's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore import theory
from dppcore.arrays import Array
from dppcore.errors import InputError
from dppcore.kernel import Kernel
from dppcore.special import ball_volume
from dppcore.stats.nearest import f_function, j_function
from dppcore.stats.patterns import Flat, cell_of
from dppcore.stats.second_order import (
    default_bandwidth,
    k_function,
    pair_correlation,
    smoothing_rule,
)
from dppcore.stats.trend import Trend
from dppcore.windows import Box


@dataclass(frozen=True, eq=False)
class Contrast:
    """The mean of (observed^power - model^power)² over the distances `r`."""

    name: str
    r: Array
    observed: Array
    model: Callable[[Kernel], Array]
    power: float

    def __call__(self, kernel: Kernel) -> float:
        unit = self.observed.max() or 1.0  # so that the search does not depend on the units
        return float(
            np.mean(
                ((self.observed / unit) ** self.power - (self.model(kernel) / unit) ** self.power)
                ** 2
            )
        )


def contrast(
    method: str,
    points: Array,
    window: Flat,
    trend: Trend | None,
    r_range: tuple[float, float] | None,
) -> Contrast:
    spacing = (window.volume / len(points)) ** (1 / window.dim)
    lower, upper = cell_of(window).bounds
    # spatstat's rule: a quarter of the shorter side, or the radius that holds 1,000 points.
    longest = min(
        (upper - lower).min() / 4,
        spacing * (1000 / ball_volume(window.dim, 1.0)) ** (1 / window.dim),
    )
    correction = default_correction(window)
    if method == "k":
        r = _steps(r_range or (0, longest), 513)
        observed = k_function(points, window, r, correction=correction, intensity=trend)
        return Contrast("K", r, observed, lambda kernel: theory.k_function(kernel, r), 0.5)
    if method == "pcf":
        r = _steps(r_range or (0, min(longest, 2 * spacing)), 129)
        half = default_bandwidth([points], window)
        observed = pair_correlation(
            points, window, r, bandwidth=half, correction=correction, intensity=trend
        )
        # The model is smoothed as the estimate is, which removes the smoothing bias.
        nodes, weights = smoothing_rule(r, half, window.dim)
        return Contrast(
            "g",
            r,
            observed,
            lambda kernel: np.average(
                theory.pair_correlation(kernel, nodes), axis=1, weights=weights
            ),
            1.0,
        )
    if trend is not None:
        raise InputError(
            "method='j' needs a constant intensity; use 'k', 'pcf' or 'likelihood' with a trend"
        )
    if r_range is None:  # J is noisy once little empty space is left
        trial = np.linspace(0, min(longest, spacing), 200)
        r_range = 0, max(trial[f_function(points, window, trial) <= 0.7].max(), trial[1])
    r = _steps(r_range, 13)
    return Contrast(
        "J",
        r,
        j_function(points, window, r),
        lambda kernel: theory.j_function(kernel, r, tolerance=1e-3),
        1.0,
    )


def _steps(ends: tuple[float, float], count: int) -> Array:
    return np.linspace(ends[0], ends[1], count)


def default_correction(window: Flat) -> str:
    return "translation" if isinstance(window, Box) and window.dim > 2 else "isotropic"
