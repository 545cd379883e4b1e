"""One fit, from the pattern to its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dppcore.errors import InputError
from dppcore.interfaces.kernel import Kernel
from dppcore.interfaces.parameters import parameters_of
from dppcore.probing.ranges import resolution
from dppcore.stats.fitting.contrast import Contrast, contrast
from dppcore.stats.fitting.family import Family
from dppcore.stats.fitting.likelihood import Likelihood
from dppcore.stats.fitting.result import Fit
from dppcore.stats.fitting.trend import Covariates, Trend, fit_intensity
from dppcore.stats.fitting.verdicts import judge_spread, note_limits, note_repeats
from dppcore.stats.patterns import Flat, cell_of
from dppcore.support.arrays import Array, Points
from dppcore.transforms import thin

LEAST_POINTS = 3  # the fewest with more than one distance between them


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a fit but the points, so that it can be repeated on draws."""

    window: Flat
    family: str | type[Kernel]
    method: str
    fixed: dict[str, Any]
    r_range: tuple[float, float] | None
    trend: bool | Covariates

    def solve(self, points: Points) -> tuple[Fit, list[str]]:
        """The fit, and the names of the parameters that were free."""
        if len(points) < LEAST_POINTS:
            raise InputError(
                f"points must number at least {LEAST_POINTS} for a fit, got {len(points)}"
            )
        trend = self._fit_trend(points)
        family = self._family_for(points, trend)
        notes = note_repeats(points, refuse=self.method == "likelihood")
        statistic = "pcf" if self.method == "likelihood" else self.method
        curve = contrast(statistic, points, self.window, trend, self.r_range)
        if self.method == "likelihood":
            position = self._maximise_likelihood(family, curve, points, trend, notes)
        else:
            position = family.best(curve, precision=1e-3 if self.method == "j" else 1e-5)

        kernel, bounds = family.member(position), family.at_bounds(position)
        clustered, spread_notes = judge_spread(points, self.window, trend)
        result = Fit(
            kernel if trend is None else thin(kernel, trend.retention),
            {name: getattr(kernel, name) for name in parameters_of(family.kind)},
            self.method,
            bounds,
            clustered,
            (*notes, *spread_notes, *note_limits(len(points), bounds, trend)),
            *self._curves(curve, kernel),
            trend,
        )
        return result, family.free

    def _fit_trend(self, points: Points) -> Trend | None:
        if not self.trend:
            return None
        if "intensity" in self.fixed:
            raise InputError("fixed must not hold the intensity when a trend is fitted")
        return fit_intensity(points, self.window, None if self.trend is True else self.trend)

    def _family_for(self, points: Points, trend: Trend | None) -> Family:
        intensity = len(points) / self.window.volume if trend is None else trend.largest
        family = Family(self.family, self.fixed, intensity, self.window.dim)
        family.member(np.full(len(family.free), 0.5)).check_window(cell_of(self.window))
        return family

    def _curves(self, curve: Contrast, kernel: Kernel) -> tuple[str, Array, Array, Array]:
        try:
            return curve.name, curve.r, curve.observed, curve.model(kernel)
        except InputError:
            if self.method != "likelihood":  # which also fits kernels that have no curve in r
                raise
            return curve.name, np.empty(0), np.empty(0), np.empty(0)

    def _maximise_likelihood(
        self, family: Family, curve: Contrast, points: Points, trend: Trend | None, notes: list[str]
    ) -> Array:
        try:
            position = family.best(curve, precision=1e-2)
        except InputError:
            position = np.full(len(family.free), 0.5)
        # A pilot near Poisson would ask for needlessly small blocks; the loop refines if need be.
        position = np.maximum(position, 0.5)
        while True:
            likelihood = Likelihood(points, self.window, family.member(position), trend)
            position = family.best(likelihood, start=position, precision=3e-3)
            resolved = resolution(family.member(position), points) >= 0.85 * likelihood.step
            if resolved or likelihood.is_finest:
                break
        if len(likelihood.blocks) > 1:
            notes.append(
                f"the likelihood is a product over {len(likelihood.blocks)} blocks of the window"
            )
        if not resolved:
            notes.append("the fitted range is too short to resolve; the data are close to Poisson")
        return position
