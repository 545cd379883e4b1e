"""Radial spectra whose modes are powers of z times a weight, evaluated by recurrence."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod

import numpy as np

from dppcore.spectra.radial import RadialSpectrum
from dppcore.support.arrays import Array, Indices, Matrix, Points
from dppcore.support.jit import compiled
from dppcore.support.special import phasors

_NEGLIGIBLE = 1e-40  # flushed to zero, so that denormal numbers never reach a matrix product
_LOG_RANGE = 140.0  # how far coefficients may differ within one block of powers
_LONGEST_BLOCK = 64  # over which a value that was flushed stays negligible, also where |u| > 1
_FARTHEST = 8.0  # |u| is cut off here, which happens only on the plane, where all modes are 0
_TILE = 32  # points whose recurrences advance together, in vector registers


class PowerSpectrum(RadialSpectrum):
    r"""A `RadialSpectrum` whose modes are powers of z = x + iy times one radial weight.

    $$\phi_k(z) = c_k \, u^{m + k} \, w(|u|) / R, \qquad u = z / R$$

    The modes of the Ginibre and Bergman kernels have this form, and it is fast to evaluate. A
    subclass defines `log_weight` and sets `log_coefficients`.

    Args:
        window: A disc centred at the origin, or the plane.
        extent: R, which is the disc's radius, or one beyond which the modes are negligible.
        eigenvalues: The eigenvalues in [0, 1], one for each mode.
        first_order: The power m of mode 0.
        **details: Further keyword arguments of `Spectrum`, such as `dropped_mass`.

    Attributes:
        log_coefficients: log c_k for each mode. They must give the modes norm 1 on the window.

    Examples:
        >>> class Monomials(PowerSpectrum):
        ...     log_coefficients = np.log(np.arange(1, 4) / np.pi) / 2
        ...
        ...     def log_weight(self, scaled_radii):
        ...         return np.zeros_like(scaled_radii)
        >>> Monomials(dpp.Ball(1), 1.0, [1, 1, 1]).table.masses.sum(axis=1)  # the squared norms
        array([1., 1., 1.])
    """

    log_coefficients: Array

    @abstractmethod
    def log_weight(self, scaled_radii: Array) -> Array:
        """The log of the weight w at an array of values of |u|, with the same shape."""

    def profile(self, indices: Indices, radii: Array) -> Array:
        scaled = radii / self.extent
        exponent = (indices + self.first_order) * np.log(scaled) + self.log_coefficients[indices]
        return np.asarray(np.exp(exponent + self.log_weight(scaled)) / self.extent)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        """The complex (len(points), len(indices)) values of the modes with these sorted indices.

        Since u^k = u^(block start) u^(offset), a whole block of modes needs only one exponential.
        """
        stride, log_peaks, scales = self._blocks
        radii, angles = self.polar(points)
        scaled, turns = np.minimum(radii / self.extent, _FARTHEST), angles / (2 * np.pi)
        blocks, offsets = np.divmod(indices, stride)
        fine = np.vander(phasors(turns, scaled), offsets.max(initial=0) + 1, increasing=True).T
        used, blocks = np.unique(blocks, return_inverse=True)
        orders = used[:, None] * stride + self.first_order
        exponents = orders * np.log(scaled) + log_peaks[used, None] + self.log_weight(scaled)
        moduli = np.exp(np.where(exponents > math.log(_NEGLIGIBLE), exponents, -np.inf))
        values = phasors(orders * turns, moduli)[blocks]
        values *= fine[offsets]
        values *= scales[indices, None]
        return np.asarray(values.T)

    def _modes_in_draws(self, points: Points, indices: Indices) -> Matrix:
        if type(self).modes is not PowerSpectrum.modes:
            return self.modes(points, indices)
        stride, log_peaks, scales = self._blocks
        orders = np.array(indices, dtype=np.int64)
        scales = scales[orders]  # which also checks the indices
        values = np.empty((len(points), len(orders)), dtype=complex)
        places = np.ascontiguousarray(points, dtype=float).view(complex)[:, 0] / self.extent
        radii = np.minimum(np.maximum(abs(places), 1e-150), _FARTHEST)
        weights = np.empty(len(radii))
        weights[:] = self.log_weight(radii)
        first = int(self.first_order)
        _fill_powers(values, places, radii, weights, orders, scales, log_peaks, stride, first)
        return values

    @functools.cached_property
    def _blocks(self) -> tuple[int, Array, Array]:
        """The block length, each block's largest log c_k, and each c_k relative to that."""
        logs = np.asarray(self.log_coefficients, dtype=float)
        steepest = abs(np.diff(logs)).max(initial=1.0)
        stride = max(1, min(_LONGEST_BLOCK, int(_LOG_RANGE / steepest)))
        log_peaks = np.maximum.reduceat(logs, np.arange(0, len(logs), stride))
        scales = np.exp(logs - np.repeat(log_peaks, stride)[: len(logs)]) / self.extent
        return stride, log_peaks, scales


@compiled(
    "complex128[:, ::1], complex128[::1], float64[::1], float64[::1], int64[::1], float64[::1],"
    "float64[::1], int64, int64"
)
def _fill_powers(
    values: Matrix,
    places: Array,
    radii: Array,
    log_weights: Array,
    indices: Indices,
    scales: Array,
    log_peaks: Array,
    stride: int,
    first_order: int,
) -> None:
    """values[p, j] = scales[j] exp(log_peaks[k // stride] + log_weights[p]) u^(first_order + k).

    Here k is indices[j], and u has the modulus radii[p] and the direction of places[p].
    """
    work = np.empty((7, _TILE))
    cos, sin, logs, x, y, real, imag = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    for tile in range((len(places) + _TILE - 1) // _TILE):
        start = tile * _TILE
        count, at, end = min(_TILE, len(places) - start), 0, 0
        for p in range(count):
            place, radius = places[start + p], radii[start + p]
            modulus = radius if 1e-150 < radius < _FARTHEST else math.hypot(place.real, place.imag)
            cos[p] = place.real / modulus if modulus else 1.0
            sin[p] = place.imag / modulus if modulus else 0.0
            logs[p] = math.log(radius)
        for j in range(len(indices)):
            if not at <= indices[j] < end:
                at, block = indices[j], indices[j] // stride
                end, order = (block + 1) * stride, first_order + at
                for p in range(count):
                    exponent = log_peaks[block] + log_weights[start + p] + order * logs[p]
                    real[p], imag[p] = 0.0 if exponent < -100 else math.exp(exponent), 0.0
                    x[p], y[p] = cos[p], sin[p] if order > 0 else -sin[p]
                order = abs(order)
                while order:  # the direction's power, by repeated squaring
                    if order % 2:
                        _multiply(real, imag, x, y, count)
                    for p in range(count):
                        x[p], y[p] = x[p] * x[p] - y[p] * y[p], 2 * x[p] * y[p]
                    order //= 2
                for p in range(count):
                    x[p], y[p] = cos[p] * radii[start + p], sin[p] * radii[start + p]
            while at < indices[j]:
                _multiply(real, imag, x, y, count)
                at += 1
            scale, column = scales[j], values[start:, j]
            for p in range(count):
                column[p] = complex(scale * real[p], scale * imag[p])


def _multiply(real: Array, imag: Array, x: Array, y: Array, count: int) -> None:
    """Multiplies real + i imag by x + i y, and flushes what is negligible."""
    for p in range(count):
        a, b = real[p] * x[p] - imag[p] * y[p], real[p] * y[p] + imag[p] * x[p]
        is_negligible = abs(a) + abs(b) < _NEGLIGIBLE
        real[p], imag[p] = 0.0 if is_negligible else a, 0.0 if is_negligible else b
