"""The Fermi sphere in infinite space."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, Points, of_distance, plane_wave_average
from dppcore_fermi.periodic import Dimension, Intensity
from dppcore_fermi.precise import log_empty_ball

_PRECISE_UP_TO = 400  # Fermi wavenumber times radius


@dataclass(frozen=True)
class FermiSphereLimit(dpp.Kernel):
    r"""Free fermions in infinite space: the sine kernel in one dimension, jinc in two.

    $$K(x, y) = ρ Γ(d/2 + 1) (2 / z)^{d/2} J_{d/2}(z)$$

    $$z = 2 \sqrt{π} (ρ Γ(d/2 + 1))^{1/d} |x - y|$$

    Here ρ is the intensity, d the dimension, and J the Bessel function of the first kind. This is
    the limit of `fermi-sphere` for large n: the projection onto all plane waves up to the Fermi
    wavenumber, which is z / |x - y|. On the line, K(x, y) = sin(πρ (x - y)) / (π (x - y)).

    Its name for `make_kernel` is `fermi-sphere-limit`. See Torquato, Scardicchio and Zachary,
    "Point processes in arbitrary dimension from fermionic gases, random matrix theory, and number
    theory".

    Args:
        dim: The dimension d of space, from 1 to 32. Points can be drawn in up to 3 dimensions.
        intensity: Points per unit volume, above 0.

    Examples:
        The chance that the sine process has no point in an interval of one mean spacing:

        >>> from dppcore import theory
        >>> log_chance = theory.log_hole_probability(FermiSphereLimit(dim=1), dpp.Box(0, 1))
        >>> round(float(np.exp(log_chance)), 5)
        0.17022
    """

    dim: Dimension = 2
    intensity: Intensity = 1.0
    is_stationary = True
    is_isotropic = True

    @property
    def domain(self) -> dpp.Window:
        """All of space, in `dim` dimensions."""
        return dpp.Euclidean(self.dim)

    @property
    def _wavenumber(self) -> float:
        """The Fermi wavenumber: the radius of the ball of volume (2π)^d times the intensity."""
        unit_ball = math.pi ** (self.dim / 2) / math.gamma(self.dim / 2 + 1)
        return 2 * math.pi * math.pow(self.intensity / unit_ball, 1 / self.dim)

    def __call__(self, x: Points, y: Points) -> Matrix:
        order, wavenumber = self.dim / 2, self._wavenumber
        return of_distance(
            lambda r: self.intensity * plane_wave_average(order, wavenumber * r), x, y
        )

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self.intensity)

    def expected_count(self, window: dpp.Window) -> float:
        return self.intensity * window.volume

    def precise_hole(self, window: dpp.Window) -> tuple[float, float] | None:
        if dpp.Box.is_shape_of(window) and self.dim == 1:
            window = dpp.Ball(window.volume / 2, [0])
        if not dpp.Ball.is_shape_of(window) or self._wavenumber * window.radius > _PRECISE_UP_TO:
            return None
        return log_empty_ball(self.dim, self._wavenumber * window.radius)
