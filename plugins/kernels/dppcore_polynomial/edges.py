"""The ensembles' limits at their edges. Both kernels are (f(x) g(y) - g(x) f(y)) / (x - y)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import airy, jv, kv

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, Points, unit_gauss

Exponent = Annotated[float, dpp.Parameter("Power at 0.", above=-1, at_most=1e4, typical=(-0.5, 4))]

_CLOSE_FOR_SERIES = 1e-3  # wavelengths; nearer than this, the quotient loses more than a series
_CLOSE = 0.01  # the same for a mean of slopes by three Gauss nodes
_ASYMPTOTIC_BELOW = -50.0  # from here on, seven terms of Airy's asymptotic series reach rounding
_LEFT_END = -1e6  # of any window: the phase of the waves there is near 1e9 radians
_RIGHT_END = 110.0  # beyond, Ai underflows


@dataclass(frozen=True)
class Airy(dpp.Kernel):
    """The soft edge of the GUE. P(no point above s) is Tracy and Widom's F₂(s).

    $$K(x, y) = (Ai(x) Ai'(y) - Ai'(x) Ai(y)) / (x - y)$$

    Here Ai is the Airy function. For large n, this is the law of n^(1/6) (λ - 2√n) over the
    eigenvalues λ of `gue`. The points grow denser without end to the left, so a window must start
    above -1e6. It may reach to infinity on the right.

    Its name for `make_kernel` is `airy`, and it has no parameters. See Tracy and Widom,
    "Level-spacing distributions and the Airy kernel".

    Examples:
        >>> from dppcore import theory
        >>> log_chance = theory.log_hole_probability(Airy(), dpp.Box(-2, np.inf))
        >>> round(float(np.exp(log_chance)), 4)  # F₂(-2)
        0.4132
    """

    domain = dpp.Euclidean(1)

    def __call__(self, x: Points, y: Points) -> Matrix:
        close = abs(x - y.T) * np.sqrt(1 + abs(x)) < _CLOSE_FOR_SERIES
        return _quotient(x, y, _airy(x), _airy(y.T), close, _airy_series)

    def diagonal(self, x: Points) -> Array:
        # On the far left, beyond any window, the intensity is sqrt(-x) / π to rounding.
        exact = _airy_series(x, x)
        return np.asarray(np.where(x[:, 0] < _LEFT_END, np.sqrt(abs(x[:, 0])) / np.pi, exact))

    def check_window(self, window: dpp.Window) -> None:
        """Raise `InputError` unless `window` lies on the line and starts above -1e6."""
        super().check_window(window)
        if isinstance(window, dpp.Region) and window.bounds[0][0] < _LEFT_END:
            raise dpp.InputError(f"window must start above -1e6 for the Airy kernel, got {window}")


@dataclass(frozen=True)
class HardEdge(dpp.Kernel):
    """The Bessel kernel on (0, ∞). At alpha = 0, P(no point below s) is exp(-s / 4).

    $$K(x, y) = (u J_{α+1}(u) J_α(v) - v J_{α+1}(v) J_α(u)) / (2 (x - y))$$

    Here u = √x, v = √y, and J is the Bessel function of the first kind. For large n, this is the
    law of 4nλ over the eigenvalues λ of `laguerre`, which cannot pass the edge at 0. There are
    infinitely many points, so a window must be bounded.

    Its name for `make_kernel` is `hard-edge`. See Tracy and Widom, "Level spacing distributions and
    the Bessel kernel".

    Args:
        alpha: The power α of the intensity at 0, above -1 and at most 10,000, as in `Laguerre`.

    Examples:
        >>> from dppcore import theory
        >>> round(theory.log_hole_probability(HardEdge(alpha=0), dpp.Box(0, 2)), 6)
        -0.5
    """

    alpha: Exponent
    domain = dpp.Box(0, math.inf)

    def __call__(self, x: Points, y: Points) -> Matrix:
        close = abs(x - y.T) <= _CLOSE * np.minimum(x / (1 + abs(self.alpha)), np.sqrt(x))
        sides = self._pair(x), self._pair(y.T)
        return _quotient(x, y, *sides, close, self._by_slopes)

    def diagonal(self, x: Points) -> Array:
        root = np.sqrt(np.maximum(x[:, 0], 1e-300))
        own, above = jv(self.alpha, root), jv(self.alpha + 1, root)
        return np.asarray(
            np.maximum(own**2 + above**2 - 2 * self.alpha * own * above / root, 0) / 4
        )

    def _by_slopes(self, x: Points, y: Points) -> Array:
        """K(x_i, y_i) with each difference quotient as a mean slope, in which nothing cancels."""
        nodes, weights = unit_gauss(3)
        between = np.maximum(y + (x - y) * nodes, 1e-300)
        (f, g), (f_at_y, g_at_y) = self._pair(between), self._pair(y)
        f_slope = g / 4 - self.alpha / 2 * f / between
        x_g_slope = self.alpha / 2 * g - f  # x g', since g' itself overflows near 0
        values = (f_slope * g_at_y - x_g_slope * (f_at_y / between)) @ weights
        return np.where((x == y)[:, 0], self.diagonal(x), values)

    def _pair(self, x: Array) -> tuple[Array, Array]:
        root = np.sqrt(np.maximum(x, 1e-300))
        return root * jv(self.alpha + 1, root) / 2, jv(self.alpha, root)


def _airy(x: Array) -> tuple[Array, Array]:
    """Ai and Ai', with no work where they underflow."""
    values = np.zeros((2, *x.shape))
    near, far = (x >= _ASYMPTOTIC_BELOW) & (x <= 1), (x > 1) & (x < _RIGHT_END)
    if (left := (x >= _LEFT_END) & (x < _ASYMPTOTIC_BELOW)).any():
        values[:, left] = _airy_asymptotic(-x[left])
    values[:, near] = airy(x[near])[:2]
    root = np.sqrt(x[far])  # here SciPy's airy is slower, and loses digits
    values[:, far] = kv([[1 / 3], [2 / 3]], 2 / 3 * root**3) * [root, -(root**2)] / (np.pi * 3**0.5)
    return values[0], values[1]


def _airy_asymptotic(z: Array) -> Array:
    """Ai(-z) and Ai'(-z) by their asymptotic series, in a phase that keeps its digits.

    SciPy rounds the phase 2 z^1.5 / 3, and the kernel's quotient magnifies that into noise.
    """
    root = np.round(np.sqrt(z) * 128 / 3) * 3 / 128  # so short that its own phase is exact
    whole = 2 * root * root * root / 3
    rest = whole * np.expm1(1.5 * np.log1p((z - root * root) / (root * root)))
    wave = np.exp(1j * whole) * np.exp(1j * (rest - np.pi / 4)) / math.sqrt(math.pi)
    term, value, slope = wave, wave, wave
    for k in range(1, 8):
        term = term * (-1j * (6 * k - 5) * (6 * k - 1) / (72 * k) / (whole + rest))
        value, slope = value + term, slope - term * (6 * k + 1) / (6 * k - 1)
    return np.array([value.real / z**0.25, slope.imag * z**0.25])


def _airy_series(x: Points, y: Points) -> Array:
    """K(x_i, y_i), up to the fourth power of their distance."""
    middle, half = (x + y)[:, 0] / 2, (x - y)[:, 0] / 2
    value, slope = _airy(middle)
    intensity = np.maximum(slope**2 - middle * value**2, 0)
    return np.asarray(intensity + half**2 * (2 * middle * intensity + value * slope) / 3)


def _quotient(
    x: Points,
    y: Points,
    at_x: tuple[Array, Array],
    at_y: tuple[Array, Array],
    close: Matrix,
    limit: Callable[[Points, Points], Array],
) -> Matrix:
    values = (at_x[0] * at_y[1] - at_x[1] * at_y[0]) / np.where(close, 1, x - y.T)
    rows, columns = np.nonzero(close)
    values[close] = limit(x[rows], y[columns])
    return np.asarray(values)
