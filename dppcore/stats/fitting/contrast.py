"""Minimum contrast: the distance between an estimated curve and a model's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore import theory
from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.stats.fitting.curves import Curves
from dppcore.stats.fitting.spelling import option
from dppcore.stats.nearest import Nearest
from dppcore.stats.second_order import require_corrected, smoothing_rule
from dppcore.support.arrays import Array
from dppcore.support.special import ball_volume

_K_DISTANCES, _MOST_NEIGHBOURS = 513, 1000  # spatstat's; its range stops at so full a ball
_PCF_DISTANCES, _J_DISTANCES = 129, 13  # fewer for a smoothed curve; each J takes determinants
_J_TOLERANCE = 1e-3  # of the model's curve: the precision of the search that uses it


@dataclass(frozen=True, eq=False)
class Contrast:
    """The mean of (observed^power - model^power)² over the distances `r`.

    With `free_level`, the model's curve is first scaled to fit best. That takes up what a smooth
    trend has left of the unevenness, or has taken from the points' own fluctuations.
    """

    name: str
    r: Array
    observed: Array
    exact: Callable[[Kernel], Array]
    power: float
    free_level: bool = False

    def model(self, kernel: Kernel) -> Array:
        curve = self.exact(kernel)
        if not self.free_level:
            return curve
        ours, theirs = (curve / curve.max()) ** self.power, self.observed**self.power
        return np.asarray((ours * (ours @ theirs) / (ours @ ours)) ** (1 / self.power))

    def __call__(self, kernel: Kernel) -> float:
        unit = self.observed.max() or 1.0  # so that the search does not depend on the units
        gaps = (self.observed / unit) ** self.power - (self.model(kernel) / unit) ** self.power
        return float(np.mean(gaps**2))


def contrast(method: str, curves: Curves, r_range: tuple[float, float] | None) -> Contrast:
    study = curves.study
    crowded = study.spacing * (_MOST_NEIGHBOURS / ball_volume(study.dim, 1.0)) ** (1 / study.dim)
    longest = min(study.longest_distance, crowded)
    near = min(longest, 2 * study.spacing)
    if method == "k":  # further out, a smooth trend has taken what K could tell
        return _on_k(curves, r_range or (0, near if curves.is_smooth else longest))
    if method == "pcf":
        return _on_pcf(curves, r_range or (0, near))
    if curves.trend is not None:
        raise InputError(
            f"{option('method', 'j')} needs a constant intensity; "
            "use 'k', 'pcf' or 'likelihood' with a trend"
        )
    nearest = Nearest(list(study.by_window().items()))
    return _on_j(nearest, r_range or (0, nearest.j_end(min(longest, study.spacing))))


def _on_k(curves: Curves, ends: tuple[float, float]) -> Contrast:
    r = np.linspace(*ends, _K_DISTANCES)
    require_corrected(curves.study.corrected(ends[1]), ends[1], name=option("r_range"))
    observed = curves.k(curves.study, r)
    return Contrast(
        "K", r, observed, lambda kernel: theory.k_function(kernel, r), 0.5, curves.is_smooth
    )


def _on_pcf(curves: Curves, ends: tuple[float, float]) -> Contrast:
    study = curves.study
    r, half = np.linspace(*ends, _PCF_DISTANCES), study.bandwidth
    require_corrected(study.corrected(ends[1] + half), ends[1], half, option("r_range"))
    # The model is smoothed as the estimate is, which removes the smoothing bias.
    nodes, weights = smoothing_rule(r, half, study.dim)

    def model(kernel: Kernel) -> Array:
        return np.asarray(np.average(theory.pair_correlation(kernel, nodes), 1, weights))

    return Contrast("g", r, curves.pair_correlation(study, r, half), model, 1.0, curves.is_smooth)


def _on_j(nearest: Nearest, ends: tuple[float, float]) -> Contrast:
    r = np.linspace(*ends, _J_DISTANCES)
    observed = nearest.j(r, option("r_range"))
    return Contrast(
        "J", r, observed, lambda kernel: theory.j_function(kernel, r, tolerance=_J_TOLERANCE), 1.0
    )
