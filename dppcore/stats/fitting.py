"""Fitting a parametric family to one pattern."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore import validate
from dppcore.arrays import Array, Seed
from dppcore.errors import InputError
from dppcore.kernel import Kernel
from dppcore.parameters import parameters_of
from dppcore.sampling.many import iter_samples
from dppcore.sampling.sampler import Sampler
from dppcore.special import ball_volume
from dppcore.stats import envelopes
from dppcore.stats.contrast import Contrast, contrast, default_correction
from dppcore.stats.family import Family
from dppcore.stats.likelihood import Likelihood, resolution
from dppcore.stats.patterns import Flat, cell_of, choice, one_pattern
from dppcore.stats.second_order import k_function, l_function
from dppcore.stats.trend import Covariates, Trend, fit_intensity
from dppcore.transforms import thin
from dppcore.windows import Window

METHODS = ("k", "pcf", "j", "likelihood")
_LEAST_POINTS = 3
_FEW_POINTS = 20


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`. Read `notes` before trusting it.

    Attributes:
        kernel: The fitted kernel, ready to sample.
        parameters: Its parameters. With a trend, `intensity` is the largest in the window.
        method: How it was fitted.
        at_bound: "lower" or "upper" for each parameter that stopped at the end of its range.
        clustered: Whether the data have significantly too many close pairs for any such process.
        notes: All of that in words, and anything else that limits the fit.
        statistic: The name of the curves below: "K", "g" or "J".
        r: Their distances.
        observed: The data's curve.
        fitted: The fitted kernel's.
        trend: The fitted intensity, if one was asked for.
        intervals: Bootstrap intervals of the fitted parameters, if asked for.
        envelope: The envelope test on L, if asked for.
    """

    kernel: Kernel
    parameters: dict[str, Any]
    method: str
    at_bound: dict[str, str]
    clustered: bool
    notes: tuple[str, ...]
    statistic: str = field(repr=False)
    r: Array = field(repr=False)
    observed: Array = field(repr=False)
    fitted: Array = field(repr=False)
    trend: Trend | None = field(default=None, repr=False)
    intervals: dict[str, tuple[float, float]] | None = None
    envelope: envelopes.Envelope | None = field(default=None, repr=False)


def fit(
    points: ArrayLike,
    window: Window,
    family: str | type[Kernel],
    *,
    method: str = "pcf",
    fixed: Mapping[str, Any] | None = None,
    r_range: tuple[float, float] | None = None,
    trend: bool | Covariates = False,
    bootstrap: int = 0,
    envelope: int = 0,
    level: float = 0.95,
    workers: int = 1,
    rng: Seed = None,
) -> Fit:
    """Fit a family's parameters. The intensity is the number of points over the volume.

    Args:
        points: The pattern.
        window: Where it was observed.
        family: A kernel's name or class. Its real parameters that have bounds are fitted.
        method: Minimum contrast on "pcf", "k" (with spatstat's settings) or "j", or "likelihood".
        fixed: Parameters to hold at these values.
        r_range: The distances over which a contrast is taken.
        trend: `True` for an intensity that is log-linear in the coordinates, or a function that
            gives other covariates.
        bootstrap: The number of refits to draws from the fitted kernel, for intervals.
        envelope: The number of draws for a global envelope test.
        level: The coverage of the intervals and of the envelope.
        workers: Processes for those draws.
        rng: A seed or a Generator for them.
    """
    pattern, flat = one_pattern(points, window)
    choice("method", method, METHODS)
    bootstrap, envelope = (
        validate.integer("bootstrap", bootstrap),
        validate.integer("envelope", envelope),
    )
    level, generator = validate.number("level", level, above=0, below=1), validate.generator(rng)
    for name, count in {"bootstrap": bootstrap, "envelope": envelope}.items():
        if 0 < count < (least := envelopes.least_draws(level)):
            raise InputError(
                f"{name} must be 0 or at least {least} at level {level:g}, got {count}"
            )
    if r_range is not None:
        ends = validate.distances("r_range", r_range)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"r_range must be two rising distances, got {r_range!r}")
    problem = _Problem(flat, family, method, dict(fixed or {}), r_range, trend)
    result, free = problem.solve(pattern)
    if bootstrap:
        draws = iter_samples(
            Sampler(result.kernel, flat), draws=bootstrap, workers=workers, rng=generator
        )
        refits = [problem.solve(draw)[0].parameters for draw in draws if len(draw) >= _LEAST_POINTS]
        if len(refits) < 0.9 * bootstrap:
            raise InputError(
                f"points must be more than {len(pattern)} for a bootstrap: "
                "too many draws are nearly empty"
            )
        names = [
            name
            for name in ("intensity", *free)
            if name in result.parameters and name not in problem.fixed
        ]
        tails = [(1 - level) / 2, (1 + level) / 2]
        quantiles = {
            name: np.quantile([refit[name] for refit in refits], tails, method="weibull")
            for name in names
        }
        result = dataclasses.replace(
            result, intervals={name: (float(a), float(b)) for name, (a, b) in quantiles.items()}
        )
    if envelope:
        lower, upper = cell_of(flat).bounds
        reach = min((upper - lower).min() / 4, 3 * (flat.volume / len(pattern)) ** (1 / flat.dim))

        def statistic(sample: Array, _: Window, r: Array) -> Array:
            return np.asarray(
                l_function(
                    sample, flat, r, correction=default_correction(flat), intensity=result.trend
                )
            )

        r = np.linspace(0, reach, 65)[1:]
        test = envelopes.envelope(
            pattern,
            flat,
            result.kernel,
            r,
            statistic=statistic,
            simulations=envelope,
            level=level,
            workers=workers,
            rng=generator,
        )
        result = dataclasses.replace(result, envelope=test)
    return result


@dataclass(frozen=True, eq=False)
class _Problem:
    window: Flat
    family: str | type[Kernel]
    method: str
    fixed: dict[str, Any]
    r_range: tuple[float, float] | None
    trend: bool | Covariates

    def solve(self, points: Array) -> tuple[Fit, list[str]]:
        """The fit, and the names of the parameters that were free."""
        window = self.window
        if len(points) < _LEAST_POINTS:
            raise InputError(
                f"points must number at least {_LEAST_POINTS} for a fit, got {len(points)}"
            )
        trend = (
            fit_intensity(points, window, None if self.trend is True else self.trend)
            if self.trend
            else None
        )
        if trend is not None and "intensity" in self.fixed:
            raise InputError("fixed must not hold the intensity when a trend is fitted")
        family = Family(
            self.family,
            self.fixed,
            len(points) / window.volume if trend is None else trend.largest,
            window.dim,
        )
        family.member(np.full(len(family.free), 0.5)).check_window(cell_of(window))
        notes = []
        if repeats := len(points) - len(np.unique(points, axis=0)):
            problem = (
                f"{repeats} positions repeat others, which no such process can produce; merge them"
            )
            if self.method == "likelihood":
                raise InputError(f"points must be distinct for a likelihood: {problem}")
            notes.append(f"{problem}, as they make the data look less repulsive")

        curve = contrast(
            "pcf" if self.method == "likelihood" else self.method,
            points,
            window,
            trend,
            self.r_range,
        )
        if self.method == "likelihood":
            position = self._maximise_likelihood(family, curve, points, trend, notes)
        else:
            position = family.best(curve, precision=1e-3 if self.method == "j" else 1e-5)
        kernel, bounds = family.member(position), family.at_bounds(position)
        crowding = _crowding(points, window, trend)
        clustered = bool(crowding.max() > 3 and crowding[:2].min() > -2)
        if clustered:
            notes.append("the data are clustered, so no determinantal process fits them")
        elif crowding.max() > 3:
            notes.append(
                "the points repel up close but are unevenly spread, which hides repulsion; "
                "try a tighter window or a trend"
            )
        notes += [f"{name} stopped at its {end} bound" for name, end in bounds.items()]
        if len(points) < _FEW_POINTS:
            notes.append(f"{len(points)} points say very little about repulsion")
        if trend is not None:
            slopes = ", ".join(f"{x:.4g}" for x in trend.coefficients)
            notes.append(
                f"intensity is the trend's largest; the slopes of its logarithm are {slopes}"
            )
        parameters = {name: getattr(kernel, name) for name in parameters_of(family.kind)}
        fitted = kernel if trend is None else thin(kernel, trend.retention)
        try:
            curves = curve.name, curve.r, curve.observed, curve.model(kernel)
        except InputError:
            if self.method != "likelihood":  # which also fits kernels that have no curve in r
                raise
            curves = curve.name, np.empty(0), np.empty(0), np.empty(0)
        return Fit(
            fitted, parameters, self.method, bounds, clustered, tuple(notes), *curves, trend
        ), family.free

    def _maximise_likelihood(
        self, family: Family, curve: Contrast, points: Array, trend: Trend | None, notes: list[str]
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


def _crowding(points: Array, window: Flat, trend: Trend | None) -> Array:
    """By how many standard deviations pairs exceed those of independent points, near to far."""
    lower, upper = cell_of(window).bounds
    spacing = (window.volume / len(points)) ** (1 / window.dim)
    r = np.minimum(spacing * np.array([0.25, 0.5, 1.0, 2.0]), (upper - lower).min() / 4)
    poisson = ball_volume(window.dim, r)
    pairs = len(points) * (len(points) - 1) / 2 * poisson / window.volume
    observed = k_function(points, window, r, correction=default_correction(window), intensity=trend)
    # Square roots steady the variance of small counts; 1.1 allows for the edge weights.
    return np.asarray(2 * np.sqrt(pairs) * (np.sqrt(observed / poisson) - 1) / 1.1)
