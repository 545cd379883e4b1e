"""Inference by simulation: bootstrap intervals, and tests of a model or of complete randomness."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dppcore.errors import InputError
from dppcore.stats.dataset import LEAST_POINTS, Dataset, Windows
from dppcore.stats.envelopes import Envelope, least_draws, rank_test, require_draws
from dppcore.stats.fitting.contrast import Curves
from dppcore.stats.fitting.estimator import Estimator
from dppcore.stats.fitting.result import Fit
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.patterns import Flat, Patterns
from dppcore.support import validate
from dppcore.support.arrays import Points, Seed

_USABLE_DRAWS = 0.9  # of a bootstrap; leaving out more would bias its intervals
_DISTANCES = 64  # of a test's curves: more detail against more time
_REACH = 3  # spacings, up to which those curves go
_SPARE_PROPOSALS = 100  # in each round of thinning, so that a small pattern takes few rounds


def complete_randomness(
    points: Patterns,
    window: Windows,
    *,
    simulations: int = 199,
    level: float = 0.95,
    rng: Seed = None,
) -> Envelope:
    r"""Test against as many independent uniform points, by a global envelope on L.

    $$p = \frac{1 + \#\{\text{draws at least as extreme as the data}\}}{1 + \text{simulations}}$$

    The p-value is exact, since nothing is fitted. L is taken at 64 distances, up to three mean
    spacings or a quarter of the window's shortest side, whichever is less. The curves are ranked as
    in `envelope`, after Myllymäki, Mrkvička, Grabarnik, Seijo and Hahn, "Global envelope tests for
    spatial processes".

    Args:
        points: The (n, d) pattern, or a list of patterns.
        window: Where they were observed, or a list with the window of each.
        simulations: How many draws to compare with: at least 1 / (1 - level) - 1, or 19 at 0.95.
        level: The band's coverage, strictly between 0 and 1.
        rng: A seed or a Generator.

    Returns:
        The p-value and the curves. `observed` lies below the band for repulsion, and above it for
        clusters or an uneven intensity.

    Examples:
        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> complete_randomness(grid, dpp.Box((0, 0), (6, 6)), simulations=39, rng=0).p_value < 0.1
        True
    """
    data = Dataset.of(points, window)
    level = validate.number("level", level, above=0, below=1)
    draws = validate.integer("simulations", simulations, at_least=least_draws(level))
    require_draws("simulations", draws, data.count)
    return Simulation(data, level, 1, validate.generator(rng)).against_randomness(None, draws)


def repels_too_little(result: Fit) -> bool:
    """Whether the fit at the peak intensity is at its bound, so draws repel less than `typical`."""
    return bool(result.typical) and "upper" in result.at_bound.values()


@dataclass(frozen=True)
class Simulation:
    """Parametric bootstraps and Monte Carlo tests in the data's windows."""

    data: Dataset
    level: float
    workers: int
    rng: np.random.Generator

    def intervals(
        self, estimator: Estimator, result: Fit, draws: int
    ) -> dict[str, tuple[float, float]]:
        """Percentile intervals from refits."""
        datasets = self.data.simulated(result.kernel, draws, self.workers, self.rng)
        refits = [estimator.fit(x).estimates() for x in datasets if x.count >= LEAST_POINTS]
        if len(refits) < _USABLE_DRAWS * draws:
            raise InputError(
                "points must be more than these for a bootstrap: too many draws are nearly empty"
            )
        tails, intervals = [(1 - self.level) / 2, (1 + self.level) / 2], {}
        family = estimator.family
        typical = ["intensity"] if repels_too_little(result) else result.typical
        for name in ("intensity", *family.free, *(f"typical {name}" for name in typical)):
            if name in result.estimates() and name not in family.fixed:
                low, high = np.quantile([refit[name] for refit in refits], tails, method="weibull")
                intervals[name] = float(low), float(high)
        return intervals

    def against_model(self, result: Fit, draws: int) -> Envelope:
        datasets = self.data.simulated(result.kernel, draws, self.workers, self.rng)
        return self._test(result.trend, datasets, draws)

    def against_randomness(self, trend: Trend | None, draws: int) -> Envelope:
        datasets = (
            Dataset([self._independent(len(x), w, trend) for x, w in self.data], self.data.windows)
            for _ in range(draws)
        )
        return self._test(trend, datasets, draws)

    def _independent(self, count: int, window: Flat, trend: Trend | None) -> Points:
        """`count` independent points, which follow the trend if there is one."""
        kept = window.uniform(count if trend is None else 0, rng=self.rng)
        while trend is not None and len(kept) < count:
            proposals = window.uniform(2 * count + _SPARE_PROPOSALS, rng=self.rng)
            accepted = self.rng.random(len(proposals)) < trend.retention(proposals)
            kept = np.concatenate([kept, proposals[accepted]])
        return kept[:count]

    def _test(self, trend: Trend | None, datasets: Iterable[Dataset], draws: int) -> Envelope:
        """The global envelope test on L, at short distances."""
        reach = min(self.data.longest_distance, _REACH * self.data.spacing)
        r = np.linspace(0, reach, _DISTANCES + 1)[1:]
        curve = Curves(self.data, trend).normalised_l
        return rank_test(curve, r, self.data, datasets, draws, self.level)
