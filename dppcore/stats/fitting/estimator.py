"""Estimating the trend and the parameters, by minimum contrast or maximum likelihood."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError, KernelError
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting import diagnostics
from dppcore.stats.fitting.contrast import Contrast, Curves, contrast
from dppcore.stats.fitting.covariates import DesignMatrix, Named
from dppcore.stats.fitting.family import FINE_PRECISION, ParametricFamily
from dppcore.stats.fitting.intensity import log_linear_trend, with_covariance
from dppcore.stats.fitting.likelihood import maximum_likelihood
from dppcore.stats.fitting.result import Fit
from dppcore.stats.fitting.smooth import Bumps, smooth_trend
from dppcore.stats.fitting.trend import Trend
from dppcore.support.arrays import Array
from dppcore.support.threads import single_threaded_blas
from dppcore.transforms import thin

_AS_IF_INDEPENDENT = (
    "the family is not stationary, so the trend's standard errors are those of independent "
    "points, which are too large under repulsion"
)
_UNDERSTATED = "clusters make the trend's coefficients less certain than their standard errors say"
_J_PRECISION = 1e-3  # of a parameter's range; it is coarse, since each trial takes determinants


@dataclass(frozen=True, eq=False)
class Estimator:
    """The settings of a fit, so that a bootstrap can repeat it on other data."""

    family: ParametricFamily
    method: str
    r_range: tuple[float, float] | None
    trend: str | DesignMatrix | None  # a string is "smooth" or "auto"
    is_constrained: bool = False  # whether the unconstrained maximum has an eigenvalue above 1

    @single_threaded_blas()
    def fit_checked(self, data: Dataset) -> Fit:
        """As `fit`, but refuses a method that does not suit the family, or impossible data."""
        family = self.family
        if family.is_stationary_on_all_space:
            return self.fit(data)
        starts = [family.member(position) for position in (family.start, *family.starts())]
        diagnostics.require_any_possible(starts, data)
        if family.is_inhomogeneous and self.trend:
            raise InputError(
                f"trend needs a family of constant intensity, but that of {family.name} is uneven; "
                "use method='likelihood' without a trend"
            )
        if not family.is_stationary and self.method != "likelihood":
            raise InputError(
                f"method={self.method!r} needs a kernel that is stationary on flat space "
                f"or a torus, but {family.name} is not; use method='likelihood'"
            )
        result = self.fit(data)
        try:
            notes = diagnostics.require_possible(result.kernel, data)
        except KernelError:
            if self.is_constrained or self.method != "likelihood":
                raise
            return dataclasses.replace(self, is_constrained=True).fit_checked(data)
        return dataclasses.replace(result, notes=(*result.notes, *notes))

    @single_threaded_blas()
    def fit(self, data: Dataset) -> Fit:
        """The fitted trend and kernel, with notes, and without standard errors."""
        trend = self._fit_trend(data)
        largest = None if trend is None else trend.largest
        family = dataclasses.replace(self.family, data=data, intensity=largest)
        curves, by_likelihood = Curves(data, trend), self.method == "likelihood"
        plain = contrast("pcf" if by_likelihood else self.method, curves, self.r_range)
        curve = dataclasses.replace(
            plain, exact=lambda kernel: plain.exact(family.symmetry.declared_on(kernel, data))
        )
        if by_likelihood:
            position, notes = maximum_likelihood(family, trend, self.is_constrained)
        else:
            precision = _J_PRECISION if self.method == "j" else FINE_PRECISION
            position, notes = family.best(curve, precision=precision), []

        kernel, bounds = family.member(position), family.at_bounds(position)
        if family.is_inhomogeneous:
            clustered, findings = diagnostics.inhomogeneous_clustering_test(kernel, data)
        else:
            clustered, findings = diagnostics.clustering_test(curves)
        notes += [*findings, *diagnostics.caveats(curves, bounds)]
        parameters = family.parameters(position)
        if family.defaults:
            values = ", ".join(f"{name}={parameters[name]!r:.40}" for name in family.defaults)
            notes.append(f"not fitted, and left at their defaults: {values}")
        return Fit(
            kernel if trend is None else thin(kernel, trend.retention),
            parameters,
            self.method,
            bounds,
            clustered,
            tuple(notes),
            curve.name,
            *self._curves(curve, kernel),
            trend,
            typical=_typical(family, curve, trend),
            family=family.name,
        )

    def _fit_trend(self, data: Dataset) -> Trend | None:
        if isinstance(self.trend, DesignMatrix):
            return log_linear_trend(data, self.trend)
        if self.trend == "auto":
            return diagnostics.trend_if_needed(data)
        return smooth_trend(data)[0] if self.trend else None

    @single_threaded_blas()
    def with_standard_errors(self, result: Fit, data: Dataset, kernel: Kernel) -> Fit:
        """The fit with its trend's covariance. `kernel` is the fitted one before thinning."""
        if result.trend is None or not isinstance(self.trend, DesignMatrix):
            return result
        is_stationary = self.family.is_stationary
        trend = with_covariance(result.trend, self.trend, data, kernel if is_stationary else None)
        notes = [] if is_stationary else [_AS_IF_INDEPENDENT]
        notes += [_UNDERSTATED] if result.clustered else []
        return dataclasses.replace(result, trend=trend, notes=(*result.notes, *notes))

    def _curves(self, curve: Contrast, kernel: Kernel) -> tuple[Array, Array, Array]:
        """r, the data's curve and the kernel's. All are empty if the kernel has no curve in r."""
        try:
            if self.family.is_stationary:
                return curve.r, curve.observed, curve.model(kernel)
        except InputError:
            if self.method != "likelihood":
                raise
        return np.empty(0), np.empty(0), np.empty(0)


def _typical(family: ParametricFamily, curve: Contrast, trend: Trend | None) -> dict[str, float]:
    """The parameters refitted at the mean intensity of the data points: `Fit.typical`."""
    # Only under these trends may the largest intensity hang on a small part of the window.
    if trend is None or not isinstance(trend.covariates, Bumps | Named):
        return {}
    intensity = float(trend(np.concatenate(family.data.patterns)).mean())
    family = dataclasses.replace(family, intensity=intensity)
    try:
        parameters = family.parameters(family.best(curve))
    except InputError:  # the family has no curve in r
        return {}
    return {name: parameters[name] for name in family.free} | {"intensity": intensity}
