"""One fit, from the pattern to its result."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.core.parameters import parameters_of
from dppcore.errors import InputError, KernelError
from dppcore.formulas.formula import declares
from dppcore.stats.fitting.contrast import Contrast, contrast
from dppcore.stats.fitting.covariates import Design, Named
from dppcore.stats.fitting.curves import Curves
from dppcore.stats.fitting.family import FINE_PRECISION, Family
from dppcore.stats.fitting.intensity import log_linear_trend
from dppcore.stats.fitting.likelihood import Likelihood
from dppcore.stats.fitting.possibility import impossible, require_possible, why_singular
from dppcore.stats.fitting.precision import with_covariance
from dppcore.stats.fitting.result import Fit
from dppcore.stats.fitting.smooth import Bumps, smooth_trend
from dppcore.stats.fitting.spelling import option
from dppcore.stats.fitting.symmetry import Symmetry
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.fitting.verdicts import (
    judge_model,
    judge_spread,
    note_limits,
    note_repeats,
    trend_if_needed,
)
from dppcore.stats.study import Study
from dppcore.support.arrays import Array
from dppcore.support.threads import single_threaded_blas
from dppcore.transforms import thin

LEAST_POINTS = 3  # the fewest with more than one distance between them
_SURELY_TOO_HIGH = 1.02  # an eigenvalue on resolving nodes: those of projections stay below this
_CEILINGS = 0.995, 0.95  # on whole windows, and on blocks, whose eigenvalues are about 5% lower
_CAPPED = (
    "the likelihood rises towards members that do not exist, so the fit stops a little short of "
    "them; the family's parameter_bounds can give the exact end"
)
_AS_IF_INDEPENDENT = (
    "the family is not stationary, so the trend's standard errors are those of independent "
    "points, which are too large under repulsion"
)
_TOO_SURE = "clusters make the trend's coefficients less certain than their standard errors say"
# Shares of a range. Trials that take determinants are slow, so such searches are short.
_J_PRECISION, _LIKELIHOOD_PRECISION = 1e-3, 3e-3
_PILOT_PRECISION = 1e-2  # it only sets the likelihood's first nodes and start
_LEAST_WIDTH = 0.05  # of a repeated search, so that it can leave a position near 0


def _has_peaks(trend: Trend | None) -> bool:
    """Whether the largest intensity may hang on a small part of the window."""
    return trend is not None and isinstance(trend.covariates, Bumps | Named)


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a fit but the data, so that it can be repeated on draws."""

    family: str | type[Kernel]
    method: str
    fixed: dict[str, Any]
    r_range: tuple[float, float] | None
    trend: bool | str | Design  # never `True`
    symmetry: Symmetry  # the most that is relied on
    is_capped: bool = False  # whether the best member is known not to exist

    @single_threaded_blas()
    def solve_checked(self, study: Study, family: Family) -> tuple[Fit, list[str]]:
        """As `solve`, but with an error if the method or the fitted kernel cannot serve."""
        if family.fills_space:
            return self.solve(study)
        starts = [family.member(position) for position in (family.start, *family.starts())]
        if all(why_singular(kernel, study) for kernel in starts):
            raise impossible(starts[0], str(why_singular(starts[0], study)))
        if family.is_uneven and self.trend:
            raise InputError(
                f"trend needs a family of constant intensity, but that of {family.name} is uneven; "
                f"use {option('method', 'likelihood')} without a trend"
            )
        if not family.is_stationary and self.method != "likelihood":
            raise InputError(
                f"{option('method', self.method)} needs a kernel that is stationary on flat space "
                f"or a torus, but {family.name} is not; use {option('method', 'likelihood')}"
            )
        result, free = self.solve(study)
        try:
            notes = require_possible(result.kernel, study)
        except KernelError:
            if self.is_capped or self.method != "likelihood":
                raise
            return dataclasses.replace(self, is_capped=True).solve_checked(study, family)
        return dataclasses.replace(result, notes=(*result.notes, *notes)), free

    @single_threaded_blas()
    def solve(self, study: Study) -> tuple[Fit, list[str]]:
        """The fit, and the names of the parameters that were free."""
        notes = note_repeats(study, refuse=self.method == "likelihood")
        trend = self._fit_trend(study)
        largest = None if trend is None else trend.largest
        family = Family(self.family, self.fixed, study, largest, bool(self.symmetry))
        curves, by_likelihood = Curves(study, trend), self.method == "likelihood"
        plain = contrast("pcf" if by_likelihood else self.method, curves, self.r_range)
        curve = dataclasses.replace(
            plain, exact=lambda kernel: plain.exact(self.symmetry.declared_on(kernel, study))
        )
        if by_likelihood:
            position = self._maximise_likelihood(family, curve, study, trend, notes)
        else:
            precision = _J_PRECISION if self.method == "j" else FINE_PRECISION
            position = family.best(curve, precision=precision)

        kernel, bounds = family.member(position), family.at_bounds(position)
        clustered, verdict = (
            judge_model(kernel, study) if family.is_uneven else judge_spread(curves)
        )
        notes += [*verdict, *note_limits(curves, bounds)]
        if family.defaults:
            values = ", ".join(f"{name}={getattr(kernel, name)!r:.40}" for name in family.defaults)
            notes.append(f"not fitted, and left at their defaults: {values}")
        result = Fit(
            kernel if trend is None else thin(kernel, trend.retention),
            {name: getattr(kernel, name) for name in parameters_of(family.kind)},
            self.method,
            bounds,
            clustered,
            tuple(notes),
            *self._curves(curve, kernel if family.is_stationary else None),
            trend,
            typical=self._typical(curve, curves) if _has_peaks(trend) else {},
            family=family.name,
        )
        return result, family.free

    def _fit_trend(self, study: Study) -> Trend | None:
        if self.trend == "auto":
            may_vary = self.method != "j" and "intensity" not in self.fixed
            return trend_if_needed(study) if may_vary and study.dim <= 3 else None
        if not self.trend:
            return None
        if "intensity" in self.fixed:
            raise InputError(
                f"{option('fixed')} must not hold the intensity when a trend is fitted"
            )
        if isinstance(self.trend, Design):
            return log_linear_trend(study, self.trend)
        return smooth_trend(study)[0]

    @single_threaded_blas()
    def with_errors(self, result: Fit, study: Study, kernel: Kernel) -> Fit:
        """With the covariance of its trend's coefficients. `kernel` is the one that is thinned."""
        if result.trend is None or not isinstance(self.trend, Design):
            return result
        trend = with_covariance(result.trend, self.trend, study, kernel if self.symmetry else None)
        notes = [] if self.symmetry else [_AS_IF_INDEPENDENT]
        notes += [_TOO_SURE] if result.clustered else []
        return dataclasses.replace(result, trend=trend, notes=(*result.notes, *notes))

    def _typical(self, curve: Contrast, curves: Curves) -> dict[str, float]:
        assert curves.trend is not None
        intensity = float(curves.trend(np.concatenate(curves.study.patterns)).mean())
        family = Family(self.family, self.fixed, curves.study, intensity, bool(self.symmetry))
        try:
            kernel = family.member(family.best(curve))
        except InputError:  # the family has no curve in r
            return {}
        return {name: getattr(kernel, name) for name in family.free} | {"intensity": intensity}

    def _curves(self, curve: Contrast, kernel: Kernel | None) -> tuple[str, Array, Array, Array]:
        """They are empty for a kernel that has no curve in r, which the likelihood also fits."""
        try:
            if kernel is not None:
                return curve.name, curve.r, curve.observed, curve.model(kernel)
        except InputError:
            if self.method != "likelihood":
                raise
        return curve.name, np.empty(0), np.empty(0), np.empty(0)

    def _maximise_likelihood(
        self, family: Family, curve: Contrast, study: Study, trend: Trend | None, notes: list[str]
    ) -> Array:
        position = family.start
        if not family.free:
            return position
        if family.is_stationary:
            with contextlib.suppress(InputError):
                position = family.best(curve, precision=_PILOT_PRECISION)
            # A pilot near Poisson would ask for needlessly small blocks; the loop refines them.
            position = np.maximum(position, 0.5)
        width = 1.0
        while True:
            likelihood = Likelihood(study, family.member(position), trend, self.symmetry)
            # Without a contrast as a pilot, one parameter is first tried all along its range.
            start = position if family.is_stationary or len(position) > 1 else None
            position = family.best(
                likelihood, start=start, precision=_LIKELIHOOD_PRECISION, width=width
            )
            # Finer nodes move it little, or down.
            width = max(position.max(initial=0.0), _LEAST_WIDTH)
            resolved = likelihood.resolves(family.member(position))
            if resolved or likelihood.is_finest:
                break
        is_cut, kernel = len(likelihood.blocks) > len(study.patterns), family.member(position)
        is_doubtful = resolved and not declares(kernel, "is_stationary")
        # The determinant's modulus goes on rising where an eigenvalue has passed 1.
        if self.is_capped or (is_doubtful and likelihood.exceeds(kernel, _SURELY_TOO_HIGH)):

            def capped(kernel: Kernel) -> float:
                ceiling = _CEILINGS[is_cut]
                return math.inf if likelihood.exceeds(kernel, ceiling) else likelihood(kernel)

            lowered = family.best(capped, start=position, precision=_LIKELIHOOD_PRECISION)
            if math.isfinite(capped(family.member(lowered))):
                position = lowered
                notes.append(_CAPPED)
        if is_cut:
            notes.append(
                f"the likelihood is a product over {len(likelihood.blocks)} blocks of the window"
            )
        if not resolved:
            notes.append(
                "the fitted range is too short to resolve; "
                + ("use a tighter window" if family.is_uneven else "the data are close to Poisson")
            )
        return position
