"""Ginibre ensembles of exactly n points."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore_ginibre.disc import DiscSpectrum, GaussianPowers, centred_cover, is_centred_disc
from dppcore_ginibre.matrices import matrix_model
from dppcore_ginibre.stationary import Ginibre, Intensity

Count = Annotated[int, dpp.Parameter("Number of points.", at_least=1, typical=(1, 12))]

_RING_WIDTH = 10  # in 1 / sqrt(rate); so far from its ring, a mode has fallen by e^-50 or more


class _FiniteRank(dpp.Kernel):
    """The projection onto the first n powers of z, times a Gaussian."""

    n: int

    @property
    @abstractmethod
    def _powers(self) -> GaussianPowers: ...

    @property
    def landmarks(self) -> ArrayLike:
        edge = math.sqrt(self.n / self._powers.rate)
        return [(0, 0), (edge, 0), (0, edge), (-edge, 0), (0, -edge)]

    @functools.cached_property
    def _whole(self) -> DiscSpectrum:
        return DiscSpectrum(self._powers, self.domain, 0.5)

    @property
    def terms_per_entry(self) -> float:
        # On average: a share 2 w / √n of the points lies near the edge, and sums 2 w √n modes.
        return min(self.n, 4 * _RING_WIDTH**2)

    def _significant_modes(self, x: Points) -> Indices:
        """The modes that are not vanishingly small at all of these points."""
        scaled = np.sqrt(self._powers.rate * squared_norms(x))
        last = min(float(self.n), (scaled.max(initial=0.0) + _RING_WIDTH) ** 2)
        first = max(min(scaled.min(initial=math.inf), math.sqrt(last)) - _RING_WIDTH, 0) ** 2
        return np.arange(int(first), int(last))

    def _in_bulk(self, x: Points) -> Array:
        """Whether each point is so far from the edge that the kernel is the infinite one."""
        return np.asarray(np.sqrt(self._powers.rate * squared_norms(x)) < self.n**0.5 - _RING_WIDTH)

    def __call__(self, x: Points, y: Points) -> Matrix:
        if self._in_bulk(x).all() or self._in_bulk(y).all():
            return Ginibre(self._powers.rate / math.pi)(x, y)
        orders = np.intersect1d(self._significant_modes(x), self._significant_modes(y))
        values = np.zeros((len(x), len(y)), dtype=complex)
        for part in chunks(len(orders), len(x) + len(y), 1 << 22):
            some = orders[part]
            values += self._whole.modes(x, some) @ self._whole.modes(y, some).conj().T
        return values

    def diagonal(self, x: Points) -> Array:
        values, outer = np.full(len(x), self._powers.rate / math.pi), ~self._in_bulk(x)
        if outer.any():
            values[outer] = self._whole.mode_density(x[outer], self._significant_modes(x[outer]))
        return values

    def expected_count(self, window: dpp.Window) -> float:
        return min(self.n, self._powers.rate / math.pi * window.volume)

    def cover(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Window | None:
        return centred_cover(window)

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        if window == self.domain or is_centred_disc(window):
            return DiscSpectrum(self._powers, window, tolerance)
        return super().spectrum(window, tolerance)


@dataclass(frozen=True)
class TruncatedGinibre(_FiniteRank):
    r"""The eigenvalues of an n x n complex Gaussian matrix.

    $$K(x, y) = ρ e^{-c (|x|^2 + |y|^2) / 2} \sum_{k<n} (c x \bar{y})^k / k!$$

    Points of the plane are read as complex numbers, ρ is the intensity, and c = πρ. The entries of
    the matrix are independent, with variance 1 / c. There are exactly n points, and most lie within
    √(n / c) of the origin.

    Its name for `make_kernel` is `truncated-ginibre`. See Ginibre, "Statistical ensembles of
    complex, quaternion, and real matrices".

    Args:
        n: The number of points, at least 1.
        intensity: Points per unit area, well inside that radius. It must be above 0.

    Examples:
        >>> dpp.sample(TruncatedGinibre(n=10), rng=0).shape
        (10, 2)
    """

    n: Count
    intensity: Intensity = 1 / math.pi
    domain = dpp.Euclidean(2)

    @property
    def _powers(self) -> GaussianPowers:
        return GaussianPowers(math.pi * self.intensity, rank=self.n)

    def matrix_model(self, window: dpp.Window, tolerance: float) -> dpp.MatrixModel:
        return matrix_model(self._powers, centred_cover(window), tolerance)


@dataclass(frozen=True)
class ConditionedGinibre(_FiniteRank):
    r"""Exactly n Ginibre points in a centred disc.

    $$K(x, y) = ρ e^{-c (|x|^2 + |y|^2) / 2} \sum_{k<n} (c x \bar{y})^k / g_k$$

    Points are read as complex numbers, c = n / radius², and ρ = c / π. The divisor g_k is the lower
    incomplete gamma function γ(k + 1, n). This is `truncated-ginibre` at intensity ρ, given that no
    point falls outside the disc. That raises the intensity, most of all at the edge.

    Its name for `make_kernel` is `conditioned-ginibre`. See Decreusefond, Flint and Vergne,
    "Efficient simulation of the Ginibre point process".

    Args:
        n: The number of points, at least 1.
        radius: The radius of the disc, above 0.

    Examples:
        >>> points = dpp.sample(ConditionedGinibre(n=10, radius=2), rng=0)
        >>> len(points), bool(dpp.Ball(2).contains(points).all())
        (10, True)
    """

    n: Count
    radius: Annotated[float, dpp.Parameter("Radius of the disc.", above=0, typical=(0.2, 10))]

    def __post_init__(self) -> None:
        super().__post_init__()
        dpp.Ball(self.radius)  # refuses a radius that float64 cannot hold

    @property
    def domain(self) -> dpp.Window:
        """The disc of this radius around the origin."""
        return dpp.Ball(self.radius)

    def expected_count(self, window: dpp.Window) -> float:
        # Conditioning raises the intensity above Ginibre's, most of all at the edge.
        return self.n if window == self.domain else dpp.Kernel.expected_count(self, window)

    @property
    def _powers(self) -> GaussianPowers:
        return GaussianPowers(self.n / self.radius**2, rank=self.n, support=self.radius)
