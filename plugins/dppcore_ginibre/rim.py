"""The method `rim`: a Ginibre ensemble of n points, as the infinite one with a rim of its own.

On a disc that stays a few spacings from the edge, the two have the same modes and all but the same
eigenvalues. So the disc is drawn by the fastest method for the infinite ensemble. Given its m
points z_i, the other n - m lie outside it, and are exactly the projection process on the functions
Π (w - z_i) w^k exp(-|w|² / 2) with k < n - m. Lengths are in units of 1 / sqrt(rate) here.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaln

import dppcore as dpp
from dppcore.spectra import PowerSpectrum
from dppcore.toolkit import Array, Indices, Matrix, Points, Rates, chunks, linalg, phasors
from dppcore_ginibre.finite_rank import ConditionedGinibre, TruncatedGinibre
from dppcore_ginibre.stationary import Ginibre

_RATES = Rates(call=0.3, points=2.7e-4, rim_products=2e-9)
_POINT_BYTES, _ENTRY_BYTES = 1e4, 100  # for the disc, and for each function and mode of the rim
_MISMATCH = (
    0.3  # of the tolerance: the chance that the two ensembles select other modes on the disc
)
_STEP = 0.1  # by which the disc shrinks until that holds
_LEAST_RADIUS = 4.0  # of a disc that is worth drawing apart
_BAND = (
    14.0  # times the radius: the modes that are alive on a circle lie within so many of its square
)
_NEGLIGIBLE = 1e-5  # of the tolerance, for a coefficient; their polynomial's range magnifies it
_FACTORS = 64  # that are multiplied before a logarithm is taken, so that nothing overflows


class RimMethod(dpp.Method):
    """Draws the bulk as infinite Ginibre points, and then the rim given those."""

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        split = _Split.of(request)
        if split.holds(request.window):
            count, rim, modes = request.kernel.expected_count(request.window), 0.0, 0.0
        else:
            count, rim = split.n, split.n - split.radius**2
            modes = rim + 0.7 * _BAND * split.radius
        seconds = _RATES.seconds(points=count, rim_products=rim * modes**2)
        return dpp.Cost(seconds, _POINT_BYTES * count + _ENTRY_BYTES * rim * modes)

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        split, ginibre = (
            _Split.of(request),
            functools.partial(dpp.Sampler, repeated=request.repeated),
        )
        is_inside = split.holds(request.window)
        bulk = ginibre(
            Ginibre(split.rate / math.pi),
            request.window if is_inside else dpp.Ball(split.radius / math.sqrt(split.rate)),
            tolerance=request.tolerance - split.error,
        )
        draw = _Draw(bulk, None if is_inside else split, _NEGLIGIBLE * request.tolerance)
        return dpp.Plan(draw, bulk.error_bound + split.error, self.estimate(request).seconds)


@dataclass(frozen=True)
class _Split:
    """The ensemble, the radius of the disc and that of the support, and the disc's error."""

    n: int
    rate: float
    radius: float
    support: float
    error: float

    @classmethod
    def of(cls, request: dpp.Request) -> "_Split":
        kernel = request.kernel
        if type(kernel) is not TruncatedGinibre and type(kernel) is not ConditionedGinibre:
            raise dpp.NotApplicableError("it needs a truncated or a conditioned Ginibre kernel")
        n, rate = kernel.n, kernel._powers.rate
        if request.size is not None and (request.size != n or request.window != kernel.domain):
            raise dpp.NotApplicableError("it cannot condition on a size")
        support = kernel._powers.support * math.sqrt(rate)
        for radius in math.sqrt(n) - _STEP * np.arange(1, _BAND / _STEP):
            if radius < _LEAST_RADIUS or n > 1e9:
                break
            if (error := _mismatch(n, radius, support)) <= _MISMATCH * request.tolerance:
                return cls(n, rate, float(radius), support, error)
        raise dpp.NotApplicableError("the ensemble has no bulk to speak of, or is too large")

    def holds(self, window: dpp.Window) -> bool:
        reach = window.farthest((0, 0)) if isinstance(window, dpp.Region) else math.inf
        return reach * math.sqrt(self.rate) <= self.radius


def _mismatch(n: int, radius: float, support: float) -> float:
    """Σ |λ - λ'| over the modes on the disc, from a hundred of those that can differ."""
    shapes = (
        np.linspace(max(radius**2 - _BAND * radius, 1), n, 100),
        np.linspace(n, n + _BAND * radius, 400),
    )
    lacking = gammaincc(shapes[0], support**2)
    inner = gammainc(shapes[0], radius**2) * lacking / (1 - lacking)
    # The second falls throughout, so its sum lies below its integral from one mode earlier.
    return float(
        np.trapezoid(inner, shapes[0])
        + inner[-1]
        + np.trapezoid(gammainc(shapes[1], radius**2), shapes[1])
    )


@dataclass(frozen=True, eq=False)
class _Draw:
    bulk: dpp.Sampler
    split: _Split | None
    negligible: float

    def __call__(self, rng: np.random.Generator) -> Points:
        inside, split = self.bulk.draw(rng=rng), self.split
        if split is None or len(inside) >= split.n:  # it has more only within the stated error
            return inside[: None if split is None else split.n]
        scale = math.sqrt(split.rate)
        rim = _RimSpectrum(split, scale * inside @ [1, 1j], self.negligible)
        outside = dpp.RejectionDrawer().draw(rim, np.arange(split.n - len(inside)), rng)
        return np.concatenate([inside, outside / scale])


class _RingPowers(PowerSpectrum):
    """w^k exp(-|w|² / 2) from k = `first` to n - 1, orthonormal outside the disc."""

    def __init__(self, split: _Split, first: int) -> None:
        extent, orders = math.sqrt(split.n), np.arange(first, split.n)
        super().__init__(dpp.Euclidean(2), extent, np.ones(len(orders)), first_order=first)
        self._tails = gammaincc(orders + 1, [[split.radius**2], [split.support**2]])
        self.log_norms = (np.log(np.subtract(*self._tails) * math.pi) + gammaln(orders + 1)) / 2
        self.log_coefficients = (orders + 1) * math.log(extent) - self.log_norms

    def log_weight(self, scaled_radii: Array) -> Array:
        return np.asarray(-((self.extent * scaled_radii) ** 2) / 2)

    def draw_radii(self, indices: Indices, rng: np.random.Generator) -> Array:
        near, far = self._tails[:, indices]
        tails = near + (far - near) * rng.random(len(indices))
        return np.asarray(np.sqrt(gammainccinv(indices + self.first_order + 1, tails)))


class _RimSpectrum(dpp.Spectrum):
    """The rim's functions, given the disc's points, as combinations of those powers."""

    def __init__(self, split: _Split, inside: Array, negligible: float) -> None:
        count, leading = split.n - len(inside), _leading(inside, split.radius, negligible)
        super().__init__(dpp.Euclidean(2), np.ones(count))
        self._powers = _RingPowers(split, len(inside) + 1 - len(leading))
        self._all = np.arange(count + len(leading) - 1)
        logs = self._powers.log_norms - self._all * math.log(split.radius)
        # Function k has the powers from k on, in rising order, and is scaled by its highest.
        functions, rows = np.zeros((len(self._all), count), dtype=complex), np.arange(len(leading))
        for k in range(count):
            functions[k + rows, k] = leading[::-1] * np.exp(logs[k + rows] - logs[k + rows[-1]])
        self._mixing = linalg.qr(functions)[0]

    def modes(self, points: Points, indices: Indices) -> Matrix:
        return np.asarray(self._powers.modes(points, self._all) @ self._mixing)

    def proposal(self, indices: Indices) -> dpp.Proposal:
        return dpp.Proposal(len(self._all), self._from_all_powers)

    def _from_all_powers(self, count: int, rng: np.random.Generator) -> tuple[Points, Array]:
        points = self._powers.proposal(self._all).draw(count, rng)[0]
        return points, self._powers.mode_density(points, self._all)


def _leading(zeros: Array, radius: float, negligible: float) -> Array:
    """The c_j in Π (1 - z_i / w) = Σ c_j (radius / w)^j, as far as they matter.

    They fall like exp(-j² / (4 radius²)), since the zeros fill the disc evenly.
    """
    count = min(math.ceil(_BAND * radius) + _FACTORS, len(zeros) + 1)
    inverses, logs = phasors(np.arange(count) / count, 1 / radius), np.zeros(count, dtype=complex)
    for part in chunks(len(zeros), 1, _FACTORS):
        logs += np.log((1 - np.outer(zeros[part], inverses)).prod(axis=0))
    coefficients = np.fft.fft(np.exp(logs), norm="forward")
    alive = np.flatnonzero(
        abs(coefficients) > max(negligible, 1e-14) * np.linalg.norm(coefficients)
    )
    return coefficients[: alive[-1] + 1]
