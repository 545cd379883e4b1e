"""Drawing n points whose density is Π |z_i - z_j|² times a radial weight, ring by ring.

Given the m points z_i in a centred disc, the others are exactly the projection process outside it
on the functions Π (w - z_i) w^k with k < n - m. Only the first of these depend on the z_i: the rest
span the same space as plain powers. So a ring that holds all of the first ones is a small
projection process, on them and on the powers that Bernoulli trials select.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, betaln, gammaincc, gammainccinv, gammaln

import dppcore as dpp
from dppcore.spectra import PowerSpectrum
from dppcore.toolkit import Array, Indices, Matrix, Points, chunks, linalg, phasors, report_progress

BAND = 14.0  # standard deviations of the order, beyond which a power is negligible on a circle
_FIRST_RING = 300  # powers that it holds; a smaller ring would be mostly overhead
_FACTORS = 64  # that are multiplied before a logarithm is taken, so that nothing overflows


@dataclass(frozen=True)
class Weight(ABC):
    """The radial weight in the density of n points, which lie within the radius `support`."""

    n: int
    support: float

    @abstractmethod
    def log_root(self, radii: Array) -> Array:
        """Half the log of the weight at these radii."""

    @abstractmethod
    def log_masses(self, orders: Array) -> Array:
        """The log of the integral of |w^order|² times the weight, over the whole plane."""

    @abstractmethod
    def tails(self, orders: Array, radius: float) -> Array:
        """The share of that mass beyond a radius."""

    @abstractmethod
    def radii(self, orders: Array, tails: Array) -> Array:
        """The inverse of `tails`."""

    @abstractmethod
    def deviation(self, radius: float) -> float:
        """The standard deviation of the order, with each power weighted by its square there."""


class Gaussian(Weight):
    """exp(-|w|²)."""

    def log_root(self, radii: Array) -> Array:
        return np.asarray(-(radii**2) / 2)

    def log_masses(self, orders: Array) -> Array:
        return np.asarray(gammaln(orders + 1) + math.log(math.pi))

    def tails(self, orders: Array, radius: float) -> Array:
        return np.asarray(gammaincc(orders + 1, radius**2))

    def radii(self, orders: Array, tails: Array) -> Array:
        return np.asarray(np.sqrt(gammainccinv(orders + 1, tails)))

    def deviation(self, radius: float) -> float:
        return radius


class Stereographic(Weight):
    """(1 + |w|²)^-(n + 1), which makes the points uniform on the sphere."""

    def log_root(self, radii: Array) -> Array:
        return np.asarray(-(self.n + 1) / 2 * np.log1p(radii**2))

    def log_masses(self, orders: Array) -> Array:
        return np.asarray(betaln(orders + 1, self.n - orders) + math.log(math.pi))

    def tails(self, orders: Array, radius: float) -> Array:
        return np.asarray(betainc(self.n - orders, orders + 1, 1 / (1 + radius**2)))

    def radii(self, orders: Array, tails: Array) -> Array:
        return np.asarray(np.sqrt(1 / betaincinv(self.n - orders, orders + 1, tails) - 1))

    def deviation(self, radius: float) -> float:
        return math.sqrt(self.n) * radius / (1 + radius**2)


def completed(
    weight: Weight, inside: Array, radius: float, negligible: float, rng: np.random.Generator
) -> Array:
    """All n points as complex numbers, given those within a radius.

    An amplitude or a probability that is `negligible` is left out.
    """
    while len(inside) < weight.n and radius < weight.support:
        ring = Ring(weight, inside, radius, negligible, rng)
        if count := len(ring.eigenvalues):
            inside = np.append(
                inside, dpp.RejectionDrawer().draw(ring, np.arange(count), rng) @ [1, 1j]
            )
        radius = ring.outer
        report_progress(len(inside) / weight.n)
    return inside[: weight.n]  # a disc of the infinite ensemble has more only within its error


class Ring(dpp.Spectrum):
    """The projection that draws the points on a ring beyond `inner`, given those `inside` it.

    The ring ends at `outer`, where the functions that depend on those points have become
    negligible. Its modes are those functions, and the plain powers that their trials select.
    """

    def __init__(
        self,
        weight: Weight,
        inside: Array,
        inner: float,
        negligible: float,
        rng: np.random.Generator,
    ) -> None:
        first, self._mixing = _conditioned_functions(weight, inside, inner, negligible)
        plain = first + len(self._mixing)  # the order from which the functions are plain powers
        last_held = np.array(max(plain, _FIRST_RING))
        self.outer = weight.support
        if last_held < weight.n:
            self.outer = min(float(weight.radii(last_held, np.array(negligible))), weight.support)
        is_last = self.outer == weight.support
        stop = (
            weight.n if is_last else plain + _FIRST_RING + 3 * BAND * weight.deviation(self.outer)
        )
        orders = np.arange(first, min(math.ceil(stop), weight.n))
        near, far, end = (weight.tails(orders, x) for x in (inner, self.outer, weight.support))
        chances = (near - far) / (near - end)  # the ring's share of the mass beyond `inner`
        is_taken = (orders < plain) | ((rng.random(len(orders)) < chances) & (chances > negligible))
        self._taken = np.flatnonzero(is_taken)
        self._powers = _Powers(weight, orders[: self._taken.max(initial=0) + 1], inner, self.outer)
        super().__init__(dpp.Euclidean(2), np.ones(is_taken.sum() + first - len(inside)))

    def modes(self, points: Points, indices: Indices) -> Matrix:
        values, mixed = self._powers.modes(points, self._taken), len(self._mixing)
        return np.hstack([values[:, :mixed] @ self._mixing, values[:, mixed:]])

    def proposal(self, indices: Indices) -> dpp.Proposal:
        return dpp.Proposal(len(self._taken), self._from_the_powers)

    def _from_the_powers(self, count: int, rng: np.random.Generator) -> tuple[Points, Array]:
        points = self._powers.proposal(self._taken).draw(count, rng)[0]
        return points, self._powers.mode_density(points, self._taken)


class _Powers(PowerSpectrum):
    """Consecutive powers times the weight's root, orthonormal on a ring."""

    def __init__(self, weight: Weight, orders: Array, inner: float, outer: float) -> None:
        extent = outer if math.isfinite(outer) else math.sqrt(weight.n)
        super().__init__(dpp.Euclidean(2), extent, np.ones(len(orders)), first_order=orders[0])
        self._weight = weight
        self._tails = np.array([weight.tails(orders, x) for x in (inner, outer)])
        log_masses = np.log(np.subtract(*self._tails)) + weight.log_masses(orders)
        self.log_coefficients = (orders + 1) * math.log(extent) - log_masses / 2

    def log_weight(self, scaled_radii: Array) -> Array:
        return self._weight.log_root(self.extent * scaled_radii)

    def draw_radii(self, indices: Indices, rng: np.random.Generator) -> Array:
        near, far = self._tails[:, indices]
        tails = near + (far - near) * rng.random(len(indices))
        return self._weight.radii(indices + self.first_order, tails)


def _conditioned_functions(
    weight: Weight, inside: Array, radius: float, negligible: float
) -> tuple[int, Matrix]:
    """An orthonormal basis, outside the disc, of those functions Π (w - z_i) w^k that need the z_i.

    Each column holds one function's coefficients in the normalised powers of w. The order of the
    first row is returned with them.
    """
    if not len(inside):
        return 0, np.empty((0, 0))
    band = math.ceil(BAND * weight.deviation(radius)) + _FACTORS
    leading = _leading_coefficients(inside, radius, band, negligible)
    orders = np.arange(first := len(inside) + 1 - len(leading), min(len(inside) + band, weight.n))
    masses = weight.tails(orders, radius) - weight.tails(orders, weight.support)
    # The norm of each power outside the disc, over its modulus on the circle.
    logs = (np.log(masses) + weight.log_masses(orders)) / 2 - orders * math.log(radius)
    rows = np.arange(len(leading))
    highest = logs[rows[-1] :]  # of each function's highest power
    count = int((highest < highest.min() - math.log(negligible)).sum())
    functions = np.zeros((count + rows[-1], count), dtype=complex)
    for k in range(count):
        functions[k + rows, k] = leading[::-1] * np.exp(logs[k + rows] - highest[k])
    return first, linalg.qr(functions)[0]


def _leading_coefficients(zeros: Array, radius: float, most: int, negligible: float) -> Array:
    """The c_j in Π (1 - z_i / w) = Σ c_j (radius / w)^j, as far as they matter.

    They fall like exp(-j² / (2 deviation)²), since the zeros fill the disc as the weight does.
    """
    count = min(most, len(zeros) + 1)
    inverses, logs = phasors(np.arange(count) / count, 1 / radius), np.zeros(count, dtype=complex)
    for part in chunks(len(zeros), 1, _FACTORS):
        logs += np.log((1 - np.outer(zeros[part], inverses)).prod(axis=0))
    coefficients = np.fft.fft(np.exp(logs), norm="forward")
    last = np.flatnonzero(abs(coefficients) > negligible * np.linalg.norm(coefficients))[-1]
    if count <= len(zeros) and last >= count - _FACTORS // 2:  # later ones may have wrapped around
        return _leading_coefficients(zeros, radius, 2 * most, negligible)
    return coefficients[: last + 1]
