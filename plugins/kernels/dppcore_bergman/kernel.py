"""The Bergman kernel and its spectrum on discs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.spectra import MappedSpectrum, PowerSpectrum, truncate
from dppcore.toolkit import Array, Indices, Matrix, Points, product_grid, squared_norms
from dppcore_bergman.hyperbolic import Mobius, as_complex, centre, enclosing_disc


@dataclass(frozen=True)
class Bergman(dpp.Kernel):
    r"""The zeros of a power series with independent complex Gaussian coefficients.

    $$K(x, y) = 1 / (π (1 - x \bar{y})^2)$$

    Points of the open unit disc are read as complex numbers. They pile up without end towards the
    unit circle, so a window must stay strictly inside it. A centred disc of radius R holds R² /
    (1 - R²) points on average. The disc's Möbius transformations leave the law as it is.

    Its name for `make_kernel` is `bergman`, and it has no parameters. See Peres and Virág, "Zeros
    of the i.i.d. Gaussian power series: a conformally invariant determinantal process".

    Examples:
        >>> from dppcore import theory
        >>> round(theory.count_mean(Bergman(), dpp.Ball(0.5)), 6)
        0.333333
    """

    domain = dpp.Ball(1)

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.asarray(1 / (np.pi * (1 - np.outer(as_complex(x), as_complex(y).conj())) ** 2))

    def diagonal(self, x: Points) -> Array:
        return np.asarray(1 / (np.pi * (1 - squared_norms(x)) ** 2))

    def check_window(self, window: dpp.Window) -> None:
        """Raise `InputError` unless `window` lies strictly inside the unit circle."""
        if isinstance(window, dpp.Region) and window.dim == 2 and window.farthest((0, 0)) >= 1:
            raise dpp.InputError(
                "window must stay strictly inside the unit circle, where Bergman points pile up "
                f"without end, got {window}; use a disc of radius below 1, such as 0.99"
            )
        super().check_window(window)

    def expected_count(self, window: dpp.Window) -> float:
        if not dpp.Ball.is_shape_of(window):
            return super().expected_count(window)
        if window == self.domain:
            return math.inf
        _, radius = centre(window)
        return radius**2 / max((1 - radius) * (1 + radius), 1e-300)

    def cover(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Window | None:
        if dpp.Polygon.is_shape_of(window) or dpp.MultiPolygon.is_shape_of(window):
            return enclosing_disc(window.corners)
        if dpp.Box.is_shape_of(window):
            return enclosing_disc(product_grid(list(np.transpose(window.bounds))))
        return window

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        if not dpp.Ball.is_shape_of(window):
            return super().spectrum(window, tolerance)
        self.check_window(window)
        shift, radius = centre(window)
        centred = _DiscSpectrum(radius, tolerance)
        if not shift:
            return centred
        inverse = Mobius(-shift)
        return MappedSpectrum(centred, window, Mobius(shift), inverse, inverse.derivative)


class _DiscSpectrum(PowerSpectrum):
    """Modes sqrt((k + 1) / π) (z / R)^k / R, with eigenvalues R^(2k + 2)."""

    def __init__(self, radius: float, tolerance: float, at_least: int = 1) -> None:
        step = 2 * math.log(radius)

        def log_terms(count: int) -> tuple[Array, Array]:
            shapes = np.arange(1.0, count + 1)
            return step * shapes, step * shapes + np.log(shapes)

        guess = (math.log(tolerance) + math.log(-math.expm1(step)) - 4) / step
        cut = truncate(log_terms, guess, tolerance, at_least=at_least)
        super().__init__(
            dpp.Ball(radius),
            radius,
            log_eigenvalues=log_terms(cut.count)[0],
            log_dropped_mass=cut.log_dropped_mass,
            kernel_error=cut.kernel_error,
        )
        self._tolerance = tolerance
        self.log_coefficients = np.log(np.arange(1, cut.count + 1) / np.pi) / 2

    def log_weight(self, scaled_radii: Array) -> Array:
        return np.zeros_like(scaled_radii)

    def draw_radii(self, indices: Indices, rng: np.random.Generator) -> Array:
        return np.asarray(
            self.extent * np.exp(-rng.standard_exponential(len(indices)) / (2 * indices + 2))
        )

    def extended(self) -> dpp.Spectrum | None:
        return _DiscSpectrum(self.extent, self._tolerance, 2 * len(self.eigenvalues))
