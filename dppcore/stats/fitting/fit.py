"""Fitting a parametric family to one pattern."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.interfaces.kernel import Kernel
from dppcore.sampling.many import iter_samples
from dppcore.sampling.sampler import Sampler
from dppcore.stats import envelopes
from dppcore.stats.fitting.contrast import (
    default_correction,
    longest_distance,
    spacing_of,
)
from dppcore.stats.fitting.problem import LEAST_POINTS, Problem
from dppcore.stats.fitting.result import Fit
from dppcore.stats.fitting.trend import Covariates
from dppcore.stats.patterns import Flat, choice, one_pattern
from dppcore.stats.second_order import l_function
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, Seed
from dppcore.windows import Window

METHODS = ("k", "pcf", "j", "likelihood")
_USABLE_DRAWS = 0.9  # of a bootstrap; leaving out more would bias its intervals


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
    level = validate.number("level", level, above=0, below=1)
    bootstrap = _checked_draws("bootstrap", bootstrap, level)
    envelope = _checked_draws("envelope", envelope, level)
    simulation = _Simulation(level, workers, validate.generator(rng))
    problem = Problem(flat, family, method, dict(fixed or {}), _checked_range(r_range), trend)

    result, free = problem.solve(pattern)
    if bootstrap:
        intervals = simulation.intervals(problem, result, free, bootstrap)
        result = dataclasses.replace(result, intervals=intervals)
    if envelope:
        test = simulation.test(pattern, flat, result, envelope)
        result = dataclasses.replace(result, envelope=test)
    return result


def _checked_draws(name: str, count: int, level: float) -> int:
    count, least = validate.integer(name, count), envelopes.least_draws(level)
    if 0 < count < least:
        raise InputError(f"{name} must be 0 or at least {least} at level {level:g}, got {count}")
    return count


def _checked_range(r_range: tuple[float, float] | None) -> tuple[float, float] | None:
    if r_range is None:
        return None
    ends = validate.distances("r_range", r_range)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"r_range must be two rising distances, got {r_range!r}")
    return float(ends[0]), float(ends[1])


@dataclass(frozen=True)
class _Simulation:
    """What draws from the fitted kernel say about the fit."""

    level: float
    workers: int
    rng: np.random.Generator

    def intervals(
        self, problem: Problem, result: Fit, free: list[str], draws: int
    ) -> dict[str, tuple[float, float]]:
        """Percentile intervals from refits."""
        sampler = Sampler(result.kernel, problem.window)
        patterns = iter_samples(sampler, draws=draws, workers=self.workers, rng=self.rng)
        refits = [problem.solve(x)[0].parameters for x in patterns if len(x) >= LEAST_POINTS]
        if len(refits) < _USABLE_DRAWS * draws:
            raise InputError(
                "points must be more than these for a bootstrap: too many draws are nearly empty"
            )
        tails, intervals = [(1 - self.level) / 2, (1 + self.level) / 2], {}
        for name in ("intensity", *free):
            if name in result.parameters and name not in problem.fixed:
                low, high = np.quantile([refit[name] for refit in refits], tails, method="weibull")
                intervals[name] = float(low), float(high)
        return intervals

    def test(self, points: Points, window: Flat, result: Fit, draws: int) -> envelopes.Envelope:
        """The global envelope test on L, out to three spacings."""

        def statistic(sample: Array, _: Window, r: Array) -> Array:
            correction = default_correction(window)
            return np.asarray(
                l_function(sample, window, r, correction=correction, intensity=result.trend)
            )

        reach = min(longest_distance(window), 3 * spacing_of(points, window))
        return envelopes.envelope(
            points,
            window,
            result.kernel,
            np.linspace(0, reach, 65)[1:],
            statistic=statistic,
            simulations=draws,
            level=self.level,
            workers=self.workers,
            rng=self.rng,
        )
