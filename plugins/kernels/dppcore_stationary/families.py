"""The five families. In each, y is the distance over the scale, and k the frequency times it."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from scipy.special import kve

import dppcore as dpp
from dppcore.toolkit import Array, linalg, plane_wave_average, quiet_log
from dppcore_stationary.base import Isotropic
from dppcore_stationary.mellin import power_exponential_table

Intensity = Annotated[float, dpp.Parameter("Points per unit volume.", above=0)]
Scale = Annotated[float, dpp.Parameter("Range of the repulsion; the intensity limits it.", above=0)]
Dimension = Annotated[int, dpp.Parameter("Dimension of space.", at_least=1, at_most=32)]
Shape = Annotated[float, dpp.Parameter("Shape.", above=0, at_most=50)]
_Ranges = dict[str, tuple[float, float]]
_PIECES_PER_UNIT, _DEGREE = 32, 5  # of the table of Matérn's correlation, over log y
_FARTHEST = 1e8  # scales, beyond which the Bessel function loses its digits


@dataclass(frozen=True)
class Gaussian(Isotropic):
    r"""The Gaussian family, whose kernel falls as exp(-(distance / scale)²).

    $$K(x, y) = ρ \exp(-|x - y|^2 / α^2)$$

    Here ρ is the intensity and α the scale. In d dimensions the process exists if

    $$ρ (π α^2)^{d/2} ≤ 1$$

    Its name for `make_kernel` is `gaussian`. See Lavancier, Møller and Rubak, "Determinantal point
    process models and statistical inference".

    Args:
        intensity: Points per unit volume, above 0. It is spatstat's `lambda`.
        scale: The range of the repulsion, above 0 and at most `largest_scale`. It is spatstat's
            `alpha`.
        dim: The dimension d of space, from 1 to 32.

    Raises:
        KernelError: If the scale is so large that no process exists. The message gives the limit.

    Examples:
        >>> from dppcore import theory
        >>> kernel = Gaussian(intensity=100, scale=0.05)
        >>> round(kernel.largest_scale, 4)  # 1 / sqrt(100 π)
        0.0564
        >>> round(float(theory.pair_correlation(kernel, 0.05)), 4)  # 1 - exp(-2)
        0.8647
    """

    intensity: Intensity
    scale: Scale
    dim: Dimension = 2

    def correlation(self, y: Array) -> Array:
        return np.asarray(np.exp(-np.minimum(y * y, 700)))

    def log_volume(self) -> float:
        return self.dim / 2 * math.log(math.pi)

    def log_shape(self, frequency: Array) -> Array:
        return -((np.pi * np.minimum(frequency, 1e100)) ** 2)


@dataclass(frozen=True)
class Matern(Isotropic):
    """The Whittle-Matérn family, whose kernel has the smoothness nu.

    $$K(x, y) = ρ 2^{1 - ν} z^ν K_ν(z) / Γ(ν)$$

    Here ρ is the intensity, α the scale, z = |x - y| / α, and K_ν the modified Bessel function of
    the second kind. In d dimensions the process exists if

    $$ρ (4π α^2)^{d/2} ≤ Γ(ν) / Γ(ν + d/2)$$

    Its name for `make_kernel` is `matern`. See Lavancier, Møller and Rubak, "Determinantal point
    process models and statistical inference".

    Args:
        intensity: Points per unit volume, above 0. It is spatstat's `lambda`.
        scale: The range of the repulsion, above 0 and at most `largest_scale`. It is spatstat's
            `alpha`.
        nu: The smoothness ν, above 0 and at most 50. At 1/2 the kernel is ρ exp(-z), and for large
            ν its shape nears that of `Gaussian`.
        dim: The dimension d of space, from 1 to 32.

    Raises:
        KernelError: If the scale is so large that no process exists. The message gives the limit.

    Examples:
        >>> kernel = Matern(intensity=1, scale=0.25, nu=0.5)
        >>> kernel.correlation(np.array([0.0, 1.0, 2.0])).round(4)  # exp(-z)
        array([1.    , 0.3679, 0.1353])
    """

    intensity: Intensity
    scale: Scale
    nu: Shape
    dim: Dimension = 2
    shape_ranges: ClassVar[_Ranges] = {"nu": (0.5, 20.0)}

    def correlation(self, y: Array) -> Array:
        return np.exp(_log_matern(self.nu, y))

    def log_volume(self) -> float:
        half = self.dim / 2
        return half * math.log(4 * math.pi) + math.lgamma(self.nu + half) - math.lgamma(self.nu)

    def log_shape(self, frequency: Array) -> Array:
        return np.asarray(
            -(self.nu + self.dim / 2) * np.logaddexp(0, 2 * quiet_log(2 * np.pi * frequency))
        )


@dataclass(frozen=True)
class Cauchy(Isotropic):
    """The generalised Cauchy family, whose kernel falls as a power of the distance.

    $$K(x, y) = ρ (1 + |x - y|^2 / α^2)^{-ν - d/2}$$

    Here ρ is the intensity, α the scale and d the dimension. The process exists if

    $$ρ (π α^2)^{d/2} ≤ Γ(ν + d/2) / Γ(ν)$$

    Its name for `make_kernel` is `cauchy`. See Lavancier, Møller and Rubak, "Determinantal point
    process models and statistical inference".

    Args:
        intensity: Points per unit volume, above 0. It is spatstat's `lambda`.
        scale: The range of the repulsion, above 0 and at most `largest_scale`. It is spatstat's
            `alpha`.
        nu: The shape ν, above 0 and at most 50. A small one gives a long tail, for which a looser
            `tolerance` saves much time in sampling.
        dim: The dimension d of space, from 1 to 32.

    Raises:
        KernelError: If the scale is so large that no process exists. The message gives the limit.

    Examples:
        >>> kernel = Cauchy(intensity=1, scale=0.5, nu=1)
        >>> kernel.correlation(np.array([0.0, 1.0, 2.0])).round(4)  # 1, 1/4 and 1/25
        array([1.  , 0.25, 0.04])
    """

    intensity: Intensity
    scale: Scale
    nu: Shape
    dim: Dimension = 2
    shape_ranges: ClassVar[_Ranges] = {"nu": (0.5, 20.0)}

    def correlation(self, y: Array) -> Array:
        return np.asarray((1 + y * y) ** (-self.nu - self.dim / 2))

    def log_volume(self) -> float:
        half = self.dim / 2
        return half * math.log(math.pi) + math.lgamma(self.nu) - math.lgamma(self.nu + half)

    def log_shape(self, frequency: Array) -> Array:
        return _log_matern(self.nu, 2 * np.pi * frequency)


@dataclass(frozen=True)
class Bessel(Isotropic):
    """The Bessel family, which holds the most repulsive stationary process.

    $$K(x, y) = ρ 2^a Γ(a + 1) J_a(z) / z^a$$

    Here ρ is the intensity, α the scale, d the dimension, a = (σ + d) / 2, z = 2 √a |x - y| / α,
    and J_a the Bessel function of the first kind. The process exists if

    $$ρ (π α^2 / a)^{d/2} ≤ Γ(σ/2 + 1) / Γ(a + 1)$$

    Its name for `make_kernel` is `bessel`; the Bessel kernel of random matrices is `hard-edge`. See
    Biscio and Lavancier, "Quantifying repulsiveness of determinantal point processes".

    Args:
        intensity: Points per unit volume, above 0. It is spatstat's `lambda`.
        scale: The range of the repulsion, above 0 and at most `largest_scale`. It is spatstat's
            `alpha`.
        sigma: The shape σ, from 0 to 100. At 0 and the largest scale, this is the most repulsive
            process, which is also `fermi-sphere-limit`.
        dim: The dimension d of space, from 1 to 32.

    Raises:
        KernelError: If the scale is so large that no process exists. The message gives the limit.

    Examples:
        >>> largest = Bessel(intensity=1, scale=0.1, sigma=0).largest_scale
        >>> kernel, x = Bessel(intensity=1, scale=largest, sigma=0), np.eye(2)
        >>> np.allclose(kernel(x, x), dpp.make_kernel("fermi-sphere-limit")(x, x))
        True
    """

    intensity: Intensity
    scale: Scale
    sigma: Annotated[
        float, dpp.Parameter("Shape; 0 is the most repulsive.", at_least=0, at_most=100)
    ]
    dim: Dimension = 2
    shape_ranges: ClassVar[_Ranges] = {"sigma": (0.0, 20.0)}

    @property
    def _order(self) -> float:
        return (self.sigma + self.dim) / 2

    def correlation(self, y: Array) -> Array:
        return plane_wave_average(self._order, 2 * math.sqrt(self._order) * y)

    def correlation_bound(self, y: Array) -> Array:
        a, log_z = self._order, np.log(2 * math.sqrt(self._order) * y)
        # Landau's bound: |J_a(z)| <= 0.786 z^(-1/3).
        log_bound = a * math.log(2) + math.lgamma(a + 1) + math.log(0.786) - (a + 1 / 3) * log_z
        return np.asarray(np.exp(np.minimum(log_bound, 0)))

    def log_volume(self) -> float:
        a = self._order
        return (
            self.dim / 2 * math.log(math.pi / a)
            + math.lgamma(a + 1)
            - math.lgamma(self.sigma / 2 + 1)
        )

    def log_shape(self, frequency: Array) -> Array:
        room = 1 - (np.pi * np.minimum(frequency, 1e100)) ** 2 / self._order
        return np.where(room > 0, self.sigma / 2 * np.log(np.maximum(room, 1e-300)), -math.inf)


@dataclass(frozen=True)
class PowerExponential(Isotropic):
    r"""The family whose spectral density is proportional to exp(-(scale |k|)^nu).

    $$S(k) = ρ α^d V \exp(-(α |k|)^ν)$$

    $$V = Γ(d/2 + 1) / (π^{d/2} Γ(d/ν + 1))$$

    Here S is the Fourier transform of the kernel, at k cycles per unit length, ρ is the intensity,
    α the scale and d the dimension. The process exists if S(0) ≤ 1. The kernel has no closed form
    in general, and is computed numerically.

    Its name for `make_kernel` is `power-exponential`. See Lavancier, Møller and Rubak,
    "Determinantal point process models and statistical inference".

    Args:
        intensity: Points per unit volume, above 0. It is spatstat's `lambda`.
        scale: The range of the repulsion, above 0 and at most `largest_scale`. It is spatstat's
            `alpha`.
        nu: The shape ν, from 0.2 to 50. At 2 this is `Gaussian` with the scale α / π. A larger one
            allows a stronger repulsion.
        dim: The dimension d of space, from 1 to 32.

    Raises:
        KernelError: If the scale is so large that no process exists. The message gives the limit.

    Examples:
        >>> kernel = PowerExponential(intensity=1, scale=1, nu=2)
        >>> round(kernel.largest_scale / np.pi, 4), round(Gaussian(1, 0.1).largest_scale, 4)
        (0.5642, 0.5642)
    """

    intensity: Intensity
    scale: Scale
    nu: Annotated[float, dpp.Parameter("Shape; 2 is Gaussian.", at_least=0.2, at_most=50)]
    dim: Dimension = 2
    shape_ranges: ClassVar[_Ranges] = {"nu": (1.0, 20.0)}

    def correlation(self, y: Array) -> Array:
        return power_exponential_table(self.nu, self.dim).value(y)

    def correlation_bound(self, y: Array) -> Array:
        return power_exponential_table(self.nu, self.dim).bound(y)

    def log_volume(self) -> float:
        half = self.dim / 2
        return (
            math.lgamma(half + 1) - half * math.log(math.pi) - math.lgamma(self.dim / self.nu + 1)
        )

    def log_shape(self, frequency: Array) -> Array:
        return np.asarray(-np.exp(np.minimum(self.nu * quiet_log(frequency), 200)))


def _log_matern(nu: float, y: Array) -> Array:
    """The log of Matérn's correlation, from the table of `_matern_pieces`."""
    # Below this the function is 1 to rounding, and K_nu would overflow further down.
    tiny = max(10.0 ** (-9 / min(nu, 1)), 1e-300) if nu < 25 else 1e-3
    safe = np.clip(y, tiny, _FARTHEST)
    first, coefficients = _matern_pieces(nu, tiny)
    places = np.log(safe) * _PIECES_PER_UNIT
    starts = np.floor(places)
    pieces, within = (starts - first).astype(np.intp), places - starts
    logs = coefficients[-1].take(pieces, mode="clip")
    for row in coefficients[-2::-1]:
        logs = logs * within + row.take(pieces, mode="clip")
    near = -(np.minimum(y, tiny) ** 2) / (4 * (nu - 1)) if nu >= 25 else 0.0
    return np.where(y < tiny, near, np.minimum(logs - safe, 0))


@functools.lru_cache(8)
def _matern_pieces(nu: float, tiny: float) -> tuple[int, Array]:
    """y + log C(y) as polynomials in log y, which are far quicker than the Bessel function.

    The function is analytic in a wide strip, so they are as accurate as its values. The results are
    the index of the first piece, and the coefficients, with a column for each piece.
    """
    first, last = (math.floor(math.log(y) * _PIECES_PER_UNIT) for y in (tiny, _FARTHEST))
    nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    y = np.exp((nodes[:, None] + np.arange(first, last + 1)) / _PIECES_PER_UNIT)
    logs = (1 - nu) * math.log(2) - math.lgamma(nu) + nu * np.log(y) + np.log(kve(nu, y))
    return first, linalg.solve(np.vander(nodes, increasing=True), logs)
