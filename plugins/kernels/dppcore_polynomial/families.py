"""Orthonormal polynomials on one axis, with the root of their weight folded in."""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import betaln, xlogy

from dppcore.spectra import DensityTable
from dppcore.toolkit import Array, Indices

_INSIDE = 1 - 2.0**-53  # the last number before 1, where a negative exponent's weight is finite
_FARTHEST, _RESCALE = 1e15, 8  # so many steps from so far out, where all is 0, cannot overflow


class OrthonormalPolynomials(ABC):
    """The first `count` functions p_k sqrt(w).

    Their squares are tabulated in a variable s of the family's choice, in which they are bounded.
    """

    def __init__(self, count: int) -> None:
        self.count = count

    @abstractmethod
    def recurrence(self) -> tuple[Array, Array]:
        """a and b in x p_k = b_k p_(k+1) + a_k p_k + b_(k-1) p_(k-1)."""

    @abstractmethod
    def log_weight(self, x: Array) -> Array:
        """The log of the weight, normalised to a probability density."""

    @abstractmethod
    def from_variable(self, s: Array) -> tuple[Array, Array]:
        """x, and the log of the weight times dx/ds."""

    @abstractmethod
    def first_edges(self) -> Array:
        """Panels in s that are fine enough to start from."""

    def functions(self, x: Array) -> Array:
        """The (count, len(x)) values."""
        x = np.clip(x, -_FARTHEST, _FARTHEST)
        return self._scaled(x, self.log_weight(x) / 2)

    def draw(self, degrees: Indices, rng: np.random.Generator) -> Array:
        """One point from the square of the function of each degree."""
        return self.from_variable(self._table.draw(degrees, rng))[0]

    @functools.cached_property
    def _table(self) -> DensityTable:
        return DensityTable(self._density, self.count, self.first_edges())

    def _density(self, degrees: Indices, s: Array) -> Array:
        x, log_weight = self.from_variable(s.ravel())
        values = self._scaled(x, log_weight / 2)
        return np.asarray(values[degrees, np.arange(s.size).reshape(s.shape)] ** 2)

    def _scaled(self, x: Array, log_factor: Array) -> Array:
        """p_k(x) exp(log_factor), with a running scale so that neither part overflows."""
        centers, steps = self.recurrence()
        values = np.empty((self.count, len(x)))
        previous, current = np.zeros(len(x)), np.ones(len(x))
        factor = np.exp(log_factor)
        for k in range(self.count):
            np.multiply(current, factor, out=values[k])
            following = ((x - centers[k]) * current - steps[k - 1] * previous) / steps[k]
            previous, current = current, following
            if (k + 1) % _RESCALE == 0:
                size = np.maximum(abs(previous), abs(current))
                previous, current = previous / size, current / size
                log_factor = log_factor + np.log(size)
                factor = np.exp(log_factor)
        values[abs(values) < 1e-100] = 0  # keeps denormal numbers out of matrix products
        return values


class Hermite(OrthonormalPolynomials):
    """The weight exp(-x² / 2)."""

    def recurrence(self) -> tuple[Array, Array]:
        return np.zeros(self.count), np.sqrt(np.arange(1, self.count + 1))

    def log_weight(self, x: Array) -> Array:
        return np.asarray(-(x**2 + math.log(2 * math.pi)) / 2)

    def from_variable(self, s: Array) -> tuple[Array, Array]:
        return s, self.log_weight(s)

    def first_edges(self) -> Array:
        reach = 2 * math.sqrt(self.count) + 12  # the mass beyond is below 1e-40
        return np.linspace(-reach, reach, self.count + 16)


class LaguerreFamily(OrthonormalPolynomials):
    """The weight x^alpha exp(-x). The variable has x = s^p, which takes the pole out of it."""

    def __init__(self, count: int, alpha: float) -> None:
        super().__init__(count)
        self.alpha, self._power = alpha, max(2.0, 1 / (alpha + 1))

    def recurrence(self) -> tuple[Array, Array]:
        k = np.arange(1.0, self.count + 1)
        return 2 * k - 1 + self.alpha, np.sqrt(k * (k + self.alpha))

    def log_weight(self, x: Array) -> Array:
        x = np.maximum(x, 1e-300)
        return np.asarray(xlogy(self.alpha, x) - x - math.lgamma(self.alpha + 1))

    def from_variable(self, s: Array) -> tuple[Array, Array]:
        log_s = np.log(np.maximum(s, 1e-300))
        x = np.maximum(np.exp(self._power * log_s), 1e-300)
        log_weight = (self._power * (self.alpha + 1) - 1) * log_s - x + math.log(self._power)
        return x, log_weight - math.lgamma(self.alpha + 1)

    def first_edges(self) -> Array:
        root = math.sqrt(self.count) + math.sqrt(self.count + self.alpha) + 10  # no mass beyond
        roots = np.linspace(0, root, self.count + 16 + int(root))
        roots = np.unique([*roots, *roots[1] * 10.0 ** -np.arange(1, 8)])
        return np.asarray(roots ** (2 / self._power))


class JacobiFamily(OrthonormalPolynomials):
    """The weight (1 - x)^a (1 + x)^b.

    The variable has 1 - x = s^p for s > 0 and 1 + x = |s|^q for s < 0, which takes the poles out
    of the weight and puts both ends of the interval where floating point is finest.
    """

    def __init__(self, count: int, a: float, b: float) -> None:
        super().__init__(count)
        self.a, self.b = a, b
        self._log_norm = (a + b + 1) * math.log(2) + betaln(a + 1, b + 1)
        self._powers = max(2.0, 1 / (a + 1)), max(2.0, 1 / (b + 1))

    def recurrence(self) -> tuple[Array, Array]:
        a, b = self.a, self.b
        k = np.arange(1.0, self.count + 1)
        total = 2 * k + a + b
        centers = np.append((b - a) / (a + b + 2), (b - a) * (b + a) / (total * (total + 2)))
        ratios = np.append(1.0, (k[1:] + a + b) / (total[1:] - 1))  # 0 / 0 at k = 1 if a + b = -1
        return centers, np.sqrt(4 * k * (k + a) * (k + b) * ratios / (total + 1)) / total

    def log_weight(self, x: Array) -> Array:
        x = np.clip(x, -_INSIDE if self.b < 0 else -1, _INSIDE if self.a < 0 else 1)
        return np.asarray(xlogy(self.a, 1 - x) + xlogy(self.b, 1 + x) - self._log_norm)

    def from_variable(self, s: Array) -> tuple[Array, Array]:
        right = s > 0
        near, far = np.where(right, self.a, self.b), np.where(right, self.b, self.a)
        power = np.where(right, *self._powers)
        log_s = np.log(np.maximum(abs(s), 1e-300))
        gap = np.exp(power * log_s)
        log_weight = (power * (near + 1) - 1) * log_s + far * np.log(2 - gap) + np.log(power)
        return np.where(right, 1, -1) * np.minimum(1 - gap, _INSIDE), log_weight - self._log_norm

    def first_edges(self) -> Array:
        panels = self.count // 4 + 3 + int(math.sqrt(max(self.a, self.b, 0)))
        gaps = 1 - np.cos(np.linspace(0, np.pi / 2, panels))[:-1]
        gaps = np.unique([*gaps, *gaps[1] * 100.0 ** -np.arange(1, 8), 1.0])
        right, left = (gaps ** (1 / power) for power in self._powers)
        return np.concatenate([-left[:0:-1], right])
