"""What the isotropic families share: existence, padding, and the spectrum on a torus."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.spectra import ListingCost
from dppcore.toolkit import Array, Matrix, Points, Rates, finite_array, of_distance
from dppcore_stationary.frequencies import IMAGES_SHARE, DualLattice, listing_bytes

_LISTING_RATES = Rates(call=1e-3, modes=2e-7)
_NUMERICAL_RATES = Rates(products=3e-9)  # beyond the core's estimate, which knows no range
_FACTOR_BYTES = 60  # likewise, for each pair of modes
# Tuned: a torus with this many points, and this many times the window's, is slower to draw on
# than a numerical spectrum of this rank is to find.
_MANY_POINTS, _OVERSIZE, _QUICK_RANK = 100, 10, 400
_LAST_SHELLS, _LAST_SHARE = 20, 0.05  # a converged sum has at most this of the tolerance in them


class Isotropic(dpp.Kernel):
    """The base class for kernels of the distance alone, with a known spectral density.

    $$K(x, y) = ρ C(|x - y| / α)$$

    Here ρ is the intensity, α the scale and C the correlation, with C(0) = 1. The spectral density
    is the Fourier transform of K. A process exists only if that is at most 1, which means

    $$ρ α^d V ≤ 1$$

    where V is the integral of C over the d-dimensional space. A larger scale raises `KernelError`.
    See Lavancier, Møller and Rubak, "Determinantal point process models and statistical inference".

    On a `Torus`, K is summed over its periodic images, and its eigenfunctions are plane waves.
    Other windows can then be drawn as a part of a larger torus, with no numerical decomposition.

    A subclass is a frozen dataclass with the three fields below, and defines `correlation`,
    `log_volume` and `log_shape`.

    Attributes:
        intensity: Points per unit volume.
        scale: The range of the repulsion, as a length. It is at most `largest_scale`.
        dim: The dimension of space.

    Examples:
        The correlation exp(-y) on the line has the Fourier transform 2 / (1 + (2πk)²).

        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Exponential(Isotropic):
        ...     intensity: float
        ...     scale: float
        ...     dim: int = 1
        ...
        ...     def correlation(self, y):
        ...         return np.exp(-y)
        ...
        ...     def log_volume(self):
        ...         return np.log(2)
        ...
        ...     def log_shape(self, frequency):
        ...         return -np.log1p((2 * np.pi * frequency) ** 2)
        >>> round(Exponential(intensity=1, scale=0.25).largest_scale, 6)
        0.5
    """

    intensity: float
    scale: float
    dim: int
    is_stationary = True
    is_isotropic = True
    shape_ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """Where `stats.fit` looks for each further parameter."""

    @abstractmethod
    def correlation(self, y: Array) -> Array:
        """K / intensity at each distance `y`, in units of the scale. It has the shape of `y`."""

    @abstractmethod
    def log_volume(self) -> float:
        """The log of the integral of the correlation over space, at scale 1."""

    @abstractmethod
    def log_shape(self, frequency: Array) -> Array:
        """The log of the spectral density over its value at 0, at scale 1.

        It must not rise with the frequency.

        Args:
            frequency: Lengths of frequency vectors, in cycles per unit length, of any shape.

        Returns:
            An array of the same shape, with `-inf` where the density is 0.
        """

    def correlation_bound(self, y: Array) -> Array:
        """A bound on |correlation| that falls with the distance `y`, and has the shape of `y`.

        It sets how much larger than a window its torus must be. The default is |correlation|
        itself, so override it if the correlation oscillates.
        """
        return abs(self.correlation(y))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scale > self.largest_scale * (1 + 1e-12):
            digits = 5 - math.floor(math.log10(self.largest_scale))
            largest = math.floor(self.largest_scale * 10.0**digits) / 10.0**digits
            raise dpp.KernelError(
                f"scale must be at most {largest:.6g} at intensity {self.intensity:g}, or no such "
                f"process exists; got {self.scale:g}"
            )

    @property
    def largest_scale(self) -> float:
        """The scale beyond which no process exists, given the other parameters."""
        return math.exp(-(math.log(self.intensity) + self.log_volume()) / self.dim)

    @property
    def domain(self) -> dpp.Window:
        """All of space, in `dim` dimensions. A `Torus` is accepted as a window too."""
        return dpp.Euclidean(self.dim)

    def __call__(self, x: Points, y: Points) -> Matrix:
        def at(distances: Array) -> Array:
            return self.intensity * self.correlation(
                np.minimum(distances, 1e100 * self.scale) / self.scale
            )

        return of_distance(at, x, y)

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self.intensity)

    def log_spectral_density(self, frequency: Array) -> Array:
        r"""The log of the Fourier transform of K.

        $$\log \int K(x, 0) \exp(-2πi k · x) dx$$

        Args:
            frequency: An array of the lengths |k|, in cycles per unit length, of any shape.

        Returns:
            An array of the same shape. Its values are at most 0.

        Examples:
            >>> kernel = Gaussian(intensity=1, scale=0.5)
            >>> np.exp(kernel.log_spectral_density(np.array([0.0, 1.0]))).round(4)  # π / 4 at 0
            array([0.7854, 0.0666])
        """
        peak = min(self.dim * (math.log(self.scale) - math.log(self.largest_scale)), 0.0)
        return peak + self.log_shape(self.scale * frequency)

    def expected_count(self, window: dpp.Window) -> float:
        return self.intensity * window.volume

    def check_window(self, window: dpp.Window) -> None:
        super().check_window(window.cell if isinstance(window, dpp.Torus) else window)

    def cover(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Window | None:
        """A torus around `window`, so wide that the periodic images of K are negligible in it.

        It is `None` if K decays too slowly for that, or if a numerical spectrum of a small window
        is quicker. A torus is returned as it is.
        """
        if not isinstance(window, dpp.Region):
            return window
        lower, upper = window.bounds
        padding = _padding(self, float((upper - lower).min()), tolerance)
        if padding is None:
            return None
        torus = dpp.Torus(upper - lower + padding, lower)
        # A small window under a long tail is mostly padding, and needs few numerical modes.
        most = max(_MANY_POINTS, _OVERSIZE * self.expected_count(window))
        too_wide = self.expected_count(torus) > most
        return None if too_wide and self._numerical_rank(window, tolerance) < _QUICK_RANK else torus

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        if not isinstance(window, dpp.Torus):
            return super().spectrum(window, tolerance)
        return self.lattice(window).spectrum(tolerance)

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        if isinstance(window, dpp.Torus):
            modes = self.lattice(window).listed_count(tolerance)
            seconds = _LISTING_RATES.seconds(modes=modes)
            return ListingCost(seconds, listing_bytes(modes, self.dim), modes)
        plain = super().spectrum_cost(window, tolerance)
        if not isinstance(window, dpp.Region):
            return plain
        rank = self._numerical_rank(window, tolerance)
        return plain + dpp.Cost(_NUMERICAL_RATES.seconds(products=rank**3), _FACTOR_BYTES * rank**2)

    def _numerical_rank(self, window: dpp.Region, tolerance: float) -> float:
        """About the number of frequencies that a slightly larger box needs."""

        def modes(part: dpp.Region) -> float:
            lower, upper = part.bounds
            return self.lattice(dpp.Torus(upper - lower + 2 * self.scale)).listed_count(tolerance)

        apart = sum(map(modes, window.pieces)) if len(window.pieces) > 1 else math.inf
        return min(modes(window), apart, 1e50)

    def lattice(self, torus: dpp.Torus) -> DualLattice:
        """The frequencies of a torus, with this kernel's eigenvalues on them."""
        return DualLattice(torus, self.log_spectral_density, self.intensity)

    @classmethod
    def parameter_bounds(cls, known: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
        bounds = {name: ends for name, ends in cls.shape_ranges.items() if name not in known}
        if "scale" in known:
            return bounds
        if bounds or "intensity" not in known:
            return bounds | {"scale": (0.0, math.inf)}
        probe = cls(**{**known, "scale": 1e-300})
        return {"scale": (0.0, probe.largest_scale)}

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        def parameters(share: float, **others: Any) -> dict[str, Any]:
            return others | {"scale": share * cls.parameter_bounds(others)["scale"][1]}

        shapes = {name: st.floats(2.0, 5.0) for name in cls.shape_ranges}
        return st.builds(
            parameters,
            st.floats(0.5, 1),
            intensity=st.floats(0.1, 10),
            dim=st.integers(1, 2),
            **shapes,
        )


@functools.lru_cache(maxsize=64)
def _padding(kernel: Isotropic, side: float, tolerance: float) -> float | None:
    """The least gap between copies of a box at which all its images together are negligible."""
    shells = np.unique(np.geomspace(1, 1e6, 160).astype(int)).astype(float)
    images = np.diff(np.append(2 * shells - 1, 2e6 + 1) ** kernel.dim)
    gaps = np.geomspace(1e-3, 1e7, 500)
    sides = np.minimum((shells - 1) * side, 1e90 * kernel.scale) / kernel.scale

    def is_enough(gap: float) -> bool:
        terms = images * kernel.correlation_bound(sides + shells * gap)
        has_converged = terms[-_LAST_SHELLS:].sum() <= _LAST_SHARE * tolerance
        return bool(has_converged and terms.sum() <= IMAGES_SHARE * tolerance)

    least = bisect.bisect_left(gaps, True, key=is_enough)
    return float(gaps[least] * kernel.scale) if least < len(gaps) else None


def inhomogeneous(kernel: dpp.Kernel, intensity: Callable[[Points], ArrayLike]) -> dpp.Kernel:
    r"""A process with the pair correlation of a stationary kernel, and a varying intensity.

    $$K(x, y) = \sqrt{ρ(x) ρ(y)} K_0(x, y) / ρ_0$$

    Here K₀ is the given kernel and ρ₀ its intensity. Each of its points is kept with the chance
    ρ(x) / ρ₀. See Lavancier, Møller and Rubak, "Determinantal point process models and statistical
    inference".

    Args:
        kernel: A stationary kernel with a parameter `intensity`, which is at least the largest
            value of ρ.
        intensity: The function ρ. It maps points of shape (n, d) to n values, in points per unit
            volume. A value below 0 or above ρ₀ raises `InputError` when it is met, which is later
            than this call.

    Returns:
        The thinned kernel, as from `dppcore.thin`.

    Examples:
        >>> from dppcore import theory
        >>> kernel = inhomogeneous(Gaussian(intensity=100, scale=0.05), lambda x: 100 * x[:, 0])
        >>> theory.intensity(kernel, [[0.2, 0.5], [0.9, 0.5]]).round(6)
        array([20., 90.])
    """
    own = getattr(kernel, "intensity", None)
    if not (isinstance(kernel, dpp.Kernel) and isinstance(own, float) and callable(intensity)):
        raise dpp.InputError(
            "kernel must have a parameter `intensity`, and intensity be a function"
        )
    return dpp.thin(kernel, _Share(intensity, own))


@dataclasses.dataclass(frozen=True)
class _Share:
    """The chance that a point is kept."""

    intensity: Callable[[Points], ArrayLike]
    ceiling: float  # the kernel's own intensity; pickles store it under this name

    def __call__(self, points: Points) -> Array:
        values = finite_array("intensity(points)", self.intensity(points))
        if values.min() < 0 or values.max() > self.ceiling * (1 + 1e-12):
            raise dpp.InputError(
                f"intensity must lie between 0 and the kernel's own, {self.ceiling:g}, but ranges "
                f"from {values.min():g} to {values.max():g}; raise the kernel's intensity"
            )
        return np.asarray(np.minimum(values / self.ceiling, 1))
