"""The modes of a higher Landau level on a centred disc."""

import math

import numpy as np
from scipy.special import eval_genlaguerre, gammaln, logsumexp

import dppcore as dpp
from dppcore.spectra import RadialSpectrum, truncate
from dppcore.toolkit import Array, Indices, quiet_log
from dppcore_ginibre.disc import area_parameter, modes_needed
from dppcore_ginibre.gamma import log_incomplete_gammas


class LandauSpectrum(RadialSpectrum):
    """Mode k has angular order k - level and, in t = rate r², a Laguerre function for profile."""

    def __init__(
        self, rate: float, level: int, window: dpp.Ball, tolerance: float, at_least: int = 1
    ) -> None:
        x = area_parameter(rate, window.radius)

        def log_terms(count: int) -> tuple[Array, Array]:
            log_edge = 2 * _log_laguerre(*_degrees(np.arange(count), level), x)[0]
            return _log_masses(count, level, x)[0], log_edge

        guess = modes_needed((math.sqrt(x) + math.sqrt(level)) ** 2, tolerance)
        cut = truncate(log_terms, guess, tolerance, at_least=max(at_least, level + 1))
        inside, outside = _log_masses(cut.count, level, x)
        super().__init__(
            window,
            window.radius,
            first_order=-level,
            log_eigenvalues=inside,
            log_complements=outside,
            log_dropped_mass=cut.log_dropped_mass,
            kernel_error=cut.kernel_error,
        )
        self._arguments = rate, level, window, tolerance
        self._log_scales = (math.log(rate / math.pi) - inside) / 2

    def profile(self, indices: Indices, radii: Array) -> Array:
        rate, level, *_ = self._arguments
        t = np.maximum(rate * radii**2, 1e-305)
        log_values, signs = _log_laguerre(*_degrees(indices, level), t)
        return np.asarray(signs * np.exp(log_values + self._log_scales[indices]))

    def extended(self) -> dpp.Spectrum | None:
        return LandauSpectrum(*self._arguments, 2 * len(self.eigenvalues))


def _degrees(indices: Indices, level: int) -> tuple[Array, Array]:
    """The degree and the order of each mode's Laguerre polynomial."""
    return np.minimum(indices, level), abs(indices - level)


def _log_laguerre(degree: Array, order: Array, t: Array | float) -> tuple[Array, Array]:
    """Log modulus and sign of the Laguerre function that has unit norm on t > 0."""
    polynomial = eval_genlaguerre(degree, order, t)
    log_norm = gammaln(degree + 1) - gammaln(degree + order + 1)
    return (log_norm + order * np.log(t) - t) / 2 + quiet_log(abs(polynomial)), np.sign(polynomial)


def _log_masses(count: int, level: int, x: float) -> tuple[Array, Array]:
    """The log of each mode's mass below and above t = x.

    Integrating by parts lowers the degree and raises the order, until an incomplete gamma function
    is left. In either tail all the boundary terms have its sign, so nothing cancels.
    """
    degree, order = _degrees(np.arange(count), level)
    lower, upper = log_incomplete_gammas(max(count, level + 1), x)
    log_terms, signs = np.full((level + 1, count), -math.inf), np.ones((level + 1, count))
    for step in range(level):
        active = degree > step
        n, alpha = degree[active] - step, order[active] + step
        log_this, sign_this = _log_laguerre(n, alpha, x)
        log_next, sign_next = _log_laguerre(n - 1, alpha + 1, x)
        log_terms[step, active] = log_this + log_next + np.log(x / n) / 2
        signs[step, active] = sign_this * sign_next
    log_terms[level] = lower[degree + order]
    inside = logsumexp(log_terms, axis=0, b=signs)
    log_terms[level], signs[:level] = upper[degree + order], -signs[:level]
    outside = logsumexp(log_terms, axis=0, b=signs)
    half = -math.log(2)
    return (
        np.where(outside < half, np.log1p(-np.exp(np.minimum(outside, half))), inside),
        np.where(inside < half, np.log1p(-np.exp(np.minimum(inside, half))), outside),
    )
