"""K and the pair correlation of a study, given its trend."""

import numpy as np

from dppcore.errors import InputError
from dppcore.stats.fitting.smooth import Bumps
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.patterns import checked_radii, close_pairs, lattice_in
from dppcore.stats.second_order import Pairs, smoothed_at, summed_up_to
from dppcore.stats.study import Study
from dppcore.support.arrays import Array
from dppcore.support.special import ball_volume
from dppcore.windows import Torus
from dppcore.windows.patch import random_directions

_PLACES, _DISTANCES = 6000, 9  # for the expected pairs, which are then good to about 0.5%


class Curves:
    """Estimates for any study in the windows of this one.

    Under a smooth trend, a pair is not weighed by the intensity at its two ends, which those
    very points have raised. It is weighed by the pairs expected at its distance, as in Shaw,
    Møller and Waagepetersen, "Globally intensity-reweighted estimators for K- and pair
    correlation functions".
    """

    def __init__(self, study: Study, trend: Trend | None) -> None:
        self.study, self.trend = study, trend
        self.is_smooth = trend is not None and isinstance(trend.covariates, Bumps)
        self._expected: dict[float, Array] = {}

    def k(self, study: Study, r: Array) -> Array:
        return summed_up_to(self._pairs(study, float(r.max())), r)

    def pair_correlation(self, study: Study, r: Array, half: float) -> Array:
        return smoothed_at(self._pairs(study, float(r.max()) + half), r, half, study.dim)

    def comparable_l(self, study: Study, r: Array) -> Array:
        """L, for rank tests. A smooth trend has used up the data's level, so that is set alike."""
        volumes = self.k(study, r) / ball_volume(study.dim, 1.0)
        if self.is_smooth and volumes[-1] > 0:
            volumes *= r[-1] ** study.dim / volumes[-1]
        return np.asarray(volumes ** (1 / study.dim))

    def _pairs(self, study: Study, reach: float) -> Pairs:
        if not self.is_smooth:
            yield from study.pairs(reach, self.trend)
            return
        table = np.linspace(0, reach, _DISTANCES)
        if reach not in self._expected:
            self._expected[reach] = self._expected_pairs(table)
        for pattern, window in study:
            checked_radii(reach, window)
            for _, _, distances in close_pairs(pattern, window, reach):
                yield distances, 1 / np.interp(distances, table, self._expected[reach])

    def _expected_pairs(self, distances: Array) -> Array:
        """The integral of λ(x) λ(x + step) over the windows, averaged over the step's direction."""
        assert self.trend is not None
        totals, rng = np.zeros(len(distances)), np.random.default_rng(0)
        groups = self.study.by_window()
        for window, patterns in groups.items():
            places = lattice_in(window, _PLACES // len(groups) + 200)
            masses = self.trend(places) * len(patterns) * window.volume / len(places)
            directions = random_directions(len(places), window.dim, rng)
            for i, distance in enumerate(distances):
                for ends in (places + distance * directions, places - distance * directions):
                    if isinstance(window, Torus):
                        ends = window.origin + (ends - window.origin) % window.sides
                    totals[i] += masses @ (self.trend(ends) * window.contains(ends)) / 2
        if not totals.all():
            raise InputError(
                f"r_range must end below {distances[totals == 0][0]:g}, which spans the window"
            )
        return totals
