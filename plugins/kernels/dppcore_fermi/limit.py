"""The Fermi sphere in infinite space."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, Points, harmonic_count, of_distance, plane_wave_average
from dppcore_fermi.periodic import Dimension, Intensity
from dppcore_fermi.precise import trailing_log_determinants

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
        return float(
            2
            * math.sqrt(math.pi)
            * (self.intensity * math.gamma(self.dim / 2 + 1)) ** (1 / self.dim)
        )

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
        if isinstance(window, dpp.Box) and self.dim == 1:
            window = dpp.Ball(window.volume / 2, [0])
        if not isinstance(window, dpp.Ball) or self._wavenumber * window.radius > _PRECISE_UP_TO:
            return None
        return _log_empty_ball(self.dim, self._wavenumber * window.radius)


def _log_empty_ball(dim: int, size: float) -> tuple[float, float] | None:
    """A product of Bessel-kernel determinants, one for each angular momentum l.

    The Bessel kernel of order v is Σ_j 2a J_a(x) J_a(y) / sqrt(xy) over a = v + 2j + 1, and the
    overlaps of these terms on (0, size) have closed forms. With v = l + d/2 - 1, momentum l + 2
    has the matrix of l less its first row, so two factorisations give all. A point at the centre
    takes the first row from l = 0.
    """
    import mpmath

    context = mpmath.mp.clone()
    context.dps = int(50 + 2 * size + (dim + 2) * max(0.0, -math.log10(size)))
    count = int(1.5 * size + 16)
    x = context.mpf(size)
    orders = [context.mpf(dim) / 2 + m for m in range(count + 1)]
    values = _bessel_values(orders[0], count, x, context)
    slopes = [a * values[m] - x * values[m + 1] for m, a in enumerate(orders[:-1])]
    tails = [context.zero]
    for value in reversed(values):
        tails.append(tails[-1] + value**2)
    tails.reverse()

    def rest(m: int, n: int) -> Any:
        if m == n:
            return 1 - values[m] ** 2 - 2 * tails[m + 1]
        wronskian = slopes[m] * values[n] - values[m] * slopes[n]
        return (
            -2 * context.sqrt(orders[m] * orders[n]) * wronskian / (orders[m] ** 2 - orders[n] ** 2)
        )

    void = shift = context.zero
    for parity in (0, 1):
        rows = range(parity, count, 2)
        logs = trailing_log_determinants([[rest(m, n) for n in rows] for m in rows], context)
        if logs is None:
            return None
        void += context.fsum(
            harmonic_count(m, dim) * log for m, log in zip(rows, logs, strict=False)
        )
        shift += 0 if parity else logs[1] - logs[0]
    return float(void), float(void + shift)


def _bessel_values(first: Any, count: int, x: Any, context: Any) -> list[Any]:
    """J(x) of the orders from `first` in steps of 1: `count` of them, and until they vanish."""
    top = count
    while context.besselj(first + top, x) ** 2 > context.eps:
        top += top // 4
    values = [context.besselj(first + m, x) for m in (top + 1, top)]
    for m in range(top, 0, -1):  # downwards the recurrence is stable
        values.append(2 * (first + m) / x * values[-1] - values[-2])
    return values[::-1]
