"""The ensembles' limits at their edges. Both kernels are (f(x) g(y) - g(x) f(y)) / (x - y)."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import airy, jv

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, Points

Exponent = Annotated[float, dpp.Parameter("Power at 0.", above=-1, at_most=1e4, typical=(-0.5, 4))]

_CLOSE = 1e-5  # wavelengths; nearer than this, the quotient has lost more than the diagonal is off


@dataclass(frozen=True)
class Airy(dpp.Kernel):
    """The soft edge of the GUE. P(no point above s) is Tracy and Widom's F₂(s).

    K(x, y) = (Ai(x) Ai'(y) - Ai'(x) Ai(y)) / (x - y).
    """

    domain = dpp.Euclidean(1)

    def __call__(self, x: Points, y: Points) -> Matrix:
        close = abs(x - y.T) * np.sqrt(1 + abs(x)) < _CLOSE
        return _quotient(self, x, y, _airy(x), _airy(y.T), close)

    def diagonal(self, x: Points) -> Array:
        value, slope = _airy(x[:, 0])
        # On the far left, where SciPy gives up, the intensity is sqrt(-x) / π to rounding.
        exact = np.maximum(slope**2 - x[:, 0] * value**2, 0)
        return np.asarray(np.where(x[:, 0] < -1e6, np.sqrt(abs(x[:, 0])) / np.pi, exact))

    def check_window(self, window: dpp.Window) -> None:
        super().check_window(window)
        if isinstance(window, dpp.Region) and window.bounds[0][0] < -1e6:
            raise dpp.InputError(f"window must start above -1e6 for the Airy kernel, got {window}")


@dataclass(frozen=True)
class HardEdge(dpp.Kernel):
    """The Bessel kernel on (0, ∞). At alpha = 0, P(no point below s) is exp(-s / 4).

    K(x, y) = (√x J_(α+1)(√x) J_α(√y) - √y J_(α+1)(√y) J_α(√x)) / (2 (x - y)).
    """

    alpha: Exponent
    domain = dpp.Box(0, math.inf)

    def __call__(self, x: Points, y: Points) -> Matrix:
        close = abs(x - y.T) <= _CLOSE * np.minimum(x / (1 + abs(self.alpha)), np.sqrt(x))
        return _quotient(self, x, y, self._pair(x), self._pair(y.T), close)

    def diagonal(self, x: Points) -> Array:
        root = np.sqrt(np.maximum(x[:, 0], 1e-300))
        own, above = jv(self.alpha, root), jv(self.alpha + 1, root)
        return np.asarray(
            np.maximum(own**2 + above**2 - 2 * self.alpha * own * above / root, 0) / 4
        )

    def _pair(self, x: Array) -> tuple[Array, Array]:
        root = np.sqrt(np.maximum(x, 1e-300))
        return root * jv(self.alpha + 1, root) / 2, jv(self.alpha, root)


def _airy(x: Array) -> tuple[Array, Array]:
    """Ai and Ai', with no work where they underflow."""
    values, alive = np.zeros((2, *x.shape)), (x < 110) & (x >= -1e6)
    values[:, alive] = airy(x[alive])[:2]
    return values[0], values[1]


def _quotient(
    kernel: dpp.Kernel,
    x: Points,
    y: Points,
    at_x: tuple[Array, Array],
    at_y: tuple[Array, Array],
    close: Matrix,
) -> Matrix:
    values = (at_x[0] * at_y[1] - at_x[1] * at_y[0]) / np.where(close, 1, x - y.T)
    rows, columns = np.nonzero(close)
    values[close] = kernel.diagonal((x[rows] + y[columns]) / 2)
    return np.asarray(values)
