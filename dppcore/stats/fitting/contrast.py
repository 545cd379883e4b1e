"""Minimum contrast: the distance between an estimated curve and a model's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore import theory
from dppcore.errors import InputError
from dppcore.interfaces.kernel import Kernel
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.nearest import f_function, j_function
from dppcore.stats.patterns import Flat, cell_of
from dppcore.stats.second_order import (
    default_bandwidth,
    k_function,
    pair_correlation,
    smoothing_rule,
)
from dppcore.support.arrays import Array, Points
from dppcore.support.special import ball_volume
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
    points: Points,
    window: Flat,
    trend: Trend | None,
    r_range: tuple[float, float] | None,
) -> Contrast:
    # spatstat's rule also stops at the radius that holds 1,000 points.
    spacing = spacing_of(points, window)
    crowded = spacing * (1000 / ball_volume(window.dim, 1.0)) ** (1 / window.dim)
    longest = min(longest_distance(window), crowded)
    if method == "k":
        return _on_k(points, window, trend, r_range or (0, longest))
    if method == "pcf":
        return _on_pcf(points, window, trend, r_range or (0, min(longest, 2 * spacing)))
    if trend is not None:
        raise InputError(
            "method='j' needs a constant intensity; use 'k', 'pcf' or 'likelihood' with a trend"
        )
    return _on_j(
        points, window, r_range or _with_empty_space(points, window, min(longest, spacing))
    )


def spacing_of(points: Points, window: Flat) -> float:
    return float((window.volume / len(points)) ** (1 / window.dim))


def longest_distance(window: Flat) -> float:
    """A quarter of the shortest side, beyond which edge corrections dominate."""
    lower, upper = cell_of(window).bounds
    return float((upper - lower).min() / 4)


def _on_k(points: Points, window: Flat, trend: Trend | None, ends: tuple[float, float]) -> Contrast:
    r = np.linspace(*ends, 513)
    observed = k_function(points, window, r, correction=default_correction(window), intensity=trend)
    return Contrast("K", r, observed, lambda kernel: theory.k_function(kernel, r), 0.5)


def _on_pcf(
    points: Points, window: Flat, trend: Trend | None, ends: tuple[float, float]
) -> Contrast:
    r, half = np.linspace(*ends, 129), default_bandwidth([points], window)
    observed = pair_correlation(
        points, window, r, bandwidth=half, correction=default_correction(window), intensity=trend
    )
    # The model is smoothed as the estimate is, which removes the smoothing bias.
    nodes, weights = smoothing_rule(r, half, window.dim)

    def model(kernel: Kernel) -> Array:
        return np.asarray(np.average(theory.pair_correlation(kernel, nodes), 1, weights))

    return Contrast("g", r, observed, model, 1.0)


def _on_j(points: Points, window: Flat, ends: tuple[float, float]) -> Contrast:
    r = np.linspace(*ends, 13)
    observed = j_function(points, window, r)
    return Contrast(
        "J", r, observed, lambda kernel: theory.j_function(kernel, r, tolerance=1e-3), 1.0
    )


def _with_empty_space(points: Points, window: Flat, longest: float) -> tuple[float, float]:
    """The distances up to which 30% of the window is empty; beyond them J is noisy."""
    trial = np.linspace(0, longest, 200)
    return 0, max(trial[f_function(points, window, trial) <= 0.7].max(), trial[1])


def default_correction(window: Flat) -> str:
    return "translation" if isinstance(window, Box) and window.dim > 2 else "isotropic"
