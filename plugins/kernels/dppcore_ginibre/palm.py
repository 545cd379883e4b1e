"""The β-Ginibre process seen from one of its points."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, Points, squared_norms
from dppcore_ginibre.disc import DiscSpectrum, GaussianPowers, centred_cover, is_centred_disc
from dppcore_ginibre.matrices import matrix_model
from dppcore_ginibre.stationary import Beta, BetaGinibre, Intensity, listing_cost

_FAR = 80  # rate |x|², from which the amplitude exp(-rate |x|² / 2) is below rounding


@dataclass(frozen=True)
class PalmGinibre(dpp.Kernel):
    r"""β-Ginibre given a point at the origin, which is not returned.

    $$K(x, y) = ρ (\exp(c x \bar{y}) - 1) \exp(-c |x|^2 / 2 - c |y|^2 / 2)$$

    Points of the plane are read as complex numbers, ρ is the intensity, and c = πρ / β. This is the
    reduced Palm version of `beta-ginibre`: the other points, as a typical point sees them.

    Its name for `make_kernel` is `palm-ginibre`. For β = 1, see Decreusefond and Moroz, "Optimal
    transport between determinantal point processes and application to fast simulation".

    Args:
        beta: The repulsion β, above 0 and at most 1, as in `BetaGinibre`.
        intensity: Points per unit area, far from the origin. Its ratio to `beta` must lie between
            1e-200 and 1e200.

    Examples:
        A disc of radius 2 would hold 4 points on average. About one of them is missing.

        >>> from dppcore import theory
        >>> round(theory.count_mean(PalmGinibre(), dpp.Ball(2)), 4)  # 3 + exp(-4)
        3.0183
    """

    beta: Beta = 1.0
    intensity: Intensity = 1 / math.pi
    domain = dpp.Euclidean(2)

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._unconditioned  # has the same rules

    @functools.cached_property
    def _unconditioned(self) -> BetaGinibre:
        return BetaGinibre(self.beta, self.intensity)

    @property
    def palm_parent(self) -> tuple[dpp.Kernel, Points]:
        return self._unconditioned, np.zeros((1, 2))

    @property
    def _powers(self) -> GaussianPowers:
        return GaussianPowers(math.pi * self.intensity / self.beta, first=1)

    def __call__(self, x: Points, y: Points) -> Matrix:
        rate = self._powers.rate
        left, right = (np.exp(-np.minimum(rate * squared_norms(p) / 2, 300)) for p in (x, y))
        through_origin = self.intensity * np.outer(left, right)
        values = self._unconditioned(x, y) - through_origin
        products = rate * np.outer(x[:, 0] + 1j * x[:, 1], y[:, 0] - 1j * y[:, 1])
        near = abs(products) < 1  # where the difference above loses its digits
        values[near] = through_origin[near] * np.expm1(products[near])
        return np.asarray(values)

    def diagonal(self, x: Points) -> Array:
        return np.asarray(-self.intensity * np.expm1(-self._powers.rate * squared_norms(x)))

    def expected_count(self, window: dpp.Window) -> float:
        return self.intensity * window.volume

    def cover(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Window | None:
        return self._unconditioned.cover(window) if self._is_far(window) else centred_cover(window)

    def _is_far(self, window: dpp.Window) -> bool:
        """Whether the point at the origin changes the kernel there by less than rounding."""
        if not isinstance(window, dpp.Region):
            return False
        nearest = np.clip(0, *window.bounds)
        return bool(self._powers.rate * (nearest @ nearest) > _FAR)

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        if self._is_far(window):
            return self._unconditioned.spectrum(window, tolerance)
        if not is_centred_disc(window):
            return super().spectrum(window, tolerance)
        return DiscSpectrum(self._powers, window, tolerance).thinned(self.beta)

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        if self._is_far(window):
            return self._unconditioned.spectrum_cost(window, tolerance)
        if not is_centred_disc(window):
            return super().spectrum_cost(window, tolerance)
        return listing_cost(self.expected_count(window) / self.beta)

    def locality(self, tolerance: float) -> dpp.Locality:
        locality = self._unconditioned.locality(tolerance)
        return dataclasses.replace(locality, palm_points=np.zeros((1, 2)))

    def matrix_model(self, window: dpp.Window, tolerance: float) -> dpp.MatrixModel:
        return matrix_model(self._powers, centred_cover(window), tolerance, self.beta)
