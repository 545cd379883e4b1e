"""One fit, from the pattern to its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dppcore.errors import InputError
from dppcore.interfaces.kernel import Kernel
from dppcore.interfaces.parameters import parameters_of
from dppcore.probing.ranges import resolution
from dppcore.stats.fitting.contrast import Contrast, contrast
from dppcore.stats.fitting.curves import Curves
from dppcore.stats.fitting.family import Family
from dppcore.stats.fitting.likelihood import Likelihood
from dppcore.stats.fitting.result import Fit
from dppcore.stats.fitting.smooth import smooth_trend
from dppcore.stats.fitting.trend import Covariates, Trend, log_linear_trend
from dppcore.stats.fitting.verdicts import judge_spread, note_limits, note_repeats
from dppcore.stats.patterns import cell_of
from dppcore.stats.study import Study
from dppcore.support.arrays import Array
from dppcore.support.threads import single_threaded_blas
from dppcore.transforms import thin

LEAST_POINTS = 3  # the fewest with more than one distance between them
_STRONG_EVIDENCE = 3.0  # the log of a Bayes factor of 20


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a fit but the data, so that it can be repeated on draws."""

    family: str | type[Kernel]
    method: str
    fixed: dict[str, Any]
    r_range: tuple[float, float] | None
    trend: bool | str | Covariates

    @single_threaded_blas()
    def solve(self, study: Study) -> tuple[Fit, list[str]]:
        """The fit, and the names of the parameters that were free."""
        if study.count < LEAST_POINTS:
            raise InputError(
                f"points must number at least {LEAST_POINTS} for a fit, got {study.count}"
            )
        notes = note_repeats(study, refuse=self.method == "likelihood")
        trend = self._fit_trend(study)
        family, curves = self._family_for(study, trend), Curves(study, trend)
        curve = contrast(
            "pcf" if self.method == "likelihood" else self.method, curves, self.r_range
        )
        if self.method == "likelihood":
            position = self._maximise_likelihood(family, curve, study, trend, notes)
        else:
            position = family.best(curve, precision=1e-3 if self.method == "j" else 1e-5)

        kernel, bounds = family.member(position), family.at_bounds(position)
        clustered, spread_notes = judge_spread(curves)
        result = Fit(
            kernel if trend is None else thin(kernel, trend.retention),
            {name: getattr(kernel, name) for name in parameters_of(family.kind)},
            self.method,
            bounds,
            clustered,
            (*notes, *spread_notes, *note_limits(curves, bounds)),
            *self._curves(curve, kernel),
            trend,
            typical=self._typical(curve, curves) if curves.is_smooth else {},
            family=self.family if isinstance(self.family, str) else self.family.__name__,
        )
        return result, family.free

    def _fit_trend(self, study: Study) -> Trend | None:
        if self.trend == "auto":
            may_vary = self.method != "j" and "intensity" not in self.fixed
            return _smooth_if_needed(study) if may_vary and study.dim <= 3 else None
        if not self.trend:
            return None
        if "intensity" in self.fixed:
            raise InputError("fixed must not hold the intensity when a trend is fitted")
        if self.trend == "smooth":
            return smooth_trend(study)[0]
        return log_linear_trend(study, self.trend if callable(self.trend) else None)

    def _family_for(self, study: Study, trend: Trend | None) -> Family:
        intensity = study.count / study.volume if trend is None else trend.largest
        family = Family(self.family, self.fixed, intensity, study.dim)
        member = family.member(np.full(len(family.free), 0.5))
        for window in study.by_window():
            member.check_window(cell_of(window))
        return family

    def _typical(self, curve: Contrast, curves: Curves) -> dict[str, float]:
        assert curves.trend is not None
        intensity = float(curves.trend(np.concatenate(curves.study.patterns)).mean())
        family = Family(self.family, self.fixed, intensity, curves.study.dim)
        try:
            kernel = family.member(family.best(curve))
        except InputError:  # the family has no curve in r
            return {}
        return {name: getattr(kernel, name) for name in family.free} | {"intensity": intensity}

    def _curves(self, curve: Contrast, kernel: Kernel) -> tuple[str, Array, Array, Array]:
        try:
            return curve.name, curve.r, curve.observed, curve.model(kernel)
        except InputError:
            if self.method != "likelihood":  # which also fits kernels that have no curve in r
                raise
            return curve.name, np.empty(0), np.empty(0), np.empty(0)

    def _maximise_likelihood(
        self, family: Family, curve: Contrast, study: Study, trend: Trend | None, notes: list[str]
    ) -> Array:
        try:
            position = family.best(curve, precision=1e-2)
        except InputError:
            position = np.full(len(family.free), 0.5)
        # A pilot near Poisson would ask for needlessly small blocks; the loop refines if need be.
        position, points = np.maximum(position, 0.5), np.concatenate(study.patterns)
        width = 1.0
        while True:
            likelihood = Likelihood(study, family.member(position), trend)
            position = family.best(likelihood, start=position, precision=3e-3, width=width)
            width = max(position.max(initial=0.0), 0.05)  # finer nodes move it little, or down
            resolved = resolution(family.member(position), points) >= 0.85 * likelihood.step
            if resolved or likelihood.is_finest:
                break
        if len(likelihood.blocks) > len(study.patterns):
            notes.append(
                f"the likelihood is a product over {len(likelihood.blocks)} blocks of the window"
            )
        if not resolved:
            notes.append("the fitted range is too short to resolve; the data are close to Poisson")
        return position


def _smooth_if_needed(study: Study) -> Trend | None:
    """Clusters look like an uneven intensity too, and a trend must not explain them away."""
    trend, evidence = smooth_trend(study)
    return (
        trend if evidence > _STRONG_EVIDENCE and not judge_spread(Curves(study, trend))[0] else None
    )
