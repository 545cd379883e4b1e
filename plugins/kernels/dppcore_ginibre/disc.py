"""The modes z^k exp(-rate |z|² / 2) on a centred disc or on the plane."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

import dppcore as dpp
from dppcore.spectra import PowerSpectrum, Truncation, truncate
from dppcore.toolkit import Array, Indices, Points, quiet_log, require_memory, squared_norms
from dppcore_ginibre.gamma import draw_truncated_gamma, log_incomplete_gammas, log_poisson


@dataclass(frozen=True)
class GaussianPowers:
    """The projection onto `rank` of these modes from k = `first` on, within radius `support`."""

    rate: float
    first: int = 0
    rank: float = math.inf
    support: float = math.inf

    def truncation(self, radius: float, tolerance: float, at_least: int = 1) -> Truncation:
        """How many modes matter on the centred disc of this radius."""
        if radius >= self.support:
            require_memory(150 * self.rank, f"a list of {self.rank:.3g} modes", "lower n")
            return Truncation(int(self.rank), -math.inf, 0.0)
        x = area_parameter(self.rate, radius)

        def log_terms(count: int) -> tuple[Array, Array]:
            log_edge = log_poisson(self.first + np.arange(count), x)
            norms = self.log_gammas(count, self.support)[0]
            return self.log_gammas(count, radius)[0] - norms, log_edge - norms

        return truncate(
            log_terms, modes_needed(x, tolerance), tolerance, at_least=at_least, rank=self.rank
        )

    def log_gammas(self, count: int, radius: float) -> tuple[Array, Array]:
        """The log of each mode's mass inside and outside that radius, on the whole plane."""
        lower, upper = log_incomplete_gammas(self.first + count, self.rate * radius * radius)
        return lower[self.first :], upper[self.first :]


class DiscSpectrum(PowerSpectrum):
    """The spectrum of `powers` on a centred disc of radius R, or on the plane.

    With P the regularised lower incomplete gamma function, the power z^k has the eigenvalue
    P(k + 1, rate R²) / P(k + 1, rate support²).
    """

    is_thread_safe = True

    def __init__(
        self, powers: GaussianPowers, window: dpp.Window, tolerance: float, at_least: int = 1
    ) -> None:
        radius = window.radius if dpp.Ball.is_shape_of(window) else math.inf
        cut = powers.truncation(radius, tolerance, at_least)
        inside, outside = powers.log_gammas(cut.count, radius)
        total, beyond = powers.log_gammas(cut.count, powers.support)
        if radius >= powers.support:
            outside = np.full(cut.count, -math.inf)
        elif math.isfinite(powers.support):
            outside = outside + quiet_log(-np.expm1(np.minimum(beyond - outside, 0)))
        plane_extent = (math.sqrt(powers.first + cut.count) + 8) / math.sqrt(powers.rate)
        super().__init__(
            window,
            min(radius, plane_extent),
            first_order=powers.first,
            log_eigenvalues=np.minimum(inside - total, 0),
            log_complements=np.minimum(outside - total, 0),
            log_dropped_mass=cut.log_dropped_mass,
            kernel_error=cut.kernel_error,
        )
        self._powers, self._tolerance = powers, tolerance
        self._limit = powers.rate * radius * radius
        self._x = powers.rate * self.extent**2
        shapes = powers.first + 1 + np.arange(cut.count)
        log_norms = gammaln(shapes) + inside + math.log(math.pi)
        self.log_coefficients = (shapes * math.log(self._x) - log_norms) / 2

    def log_weight(self, scaled_radii: Array) -> Array:
        return np.asarray(-self._x / 2 * scaled_radii**2)

    def draw_radii(self, indices: Indices, rng: np.random.Generator) -> Array:
        squares = draw_truncated_gamma(indices + (self.first_order + 1.0), self._limit, rng)
        return np.sqrt(squares / self._powers.rate)

    def bands(self, points: Points) -> tuple[Array, Array]:
        # Over k, the squared modes at a point follow the Poisson law of mean t. Chernoff's bounds
        # on its two tails put the modes outside this range below 1e-16.
        t = self._powers.rate * squared_norms(points)
        first, last = t - 12.2 * np.sqrt(t), (np.sqrt(t) + 6.1) ** 2
        # Modes beyond k = rate R² have little mass in the window, so normalising magnifies them.
        return first - self.first_order, np.where(last < self._limit, last, math.inf)

    def extended(self) -> dpp.Spectrum | None:
        return DiscSpectrum(self._powers, self.window, self._tolerance, 2 * len(self.eigenvalues))


def area_parameter(rate: float, radius: float) -> float:
    """rate R², which is the number of modes that the disc holds."""
    x = rate * radius * radius
    if not x > 1e-280:
        raise dpp.InputError(
            f"intensity times the window's area is {x:g}, too small for float64; raise either"
        )
    return x


def modes_needed(x: float, tolerance: float) -> float:
    """About how many modes meet the tolerance on a disc with rate R² = x."""
    return (math.sqrt(x) + math.sqrt(-math.log(tolerance)) + 1) ** 2


def is_centred_disc(window: dpp.Window) -> bool:
    return dpp.Ball.is_shape_of(window) and window.center == (0, 0)


def centred_cover(window: dpp.Window) -> dpp.Window:
    """The smallest centred disc that holds the window, or else the plane."""
    if isinstance(window, dpp.Region) and math.isfinite(window.volume):
        return dpp.Ball(window.farthest((0, 0)))
    return dpp.Euclidean(2)
