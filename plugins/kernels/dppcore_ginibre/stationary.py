"""The stationary members of the family. Their kernels change only by a phase when shifted."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import eval_laguerre

import dppcore as dpp
from dppcore.spectra import ListingCost, MappedSpectrum
from dppcore.toolkit import Array, Matrix, Points, Rates, chunks, phasors
from dppcore_ginibre.disc import DiscSpectrum, GaussianPowers
from dppcore_ginibre.landau import LandauSpectrum
from dppcore_ginibre.matrices import matrix_model

_LISTING_RATES = Rates(call=3e-4, modes=1e-6)
_MODE_BYTES = 150  # for its eigenvalue, norm and tails
_FAR = 600  # rate |x - y|² at which K is negligible, and its square not yet a slow, denormal number

Intensity = Annotated[float, dpp.Parameter("Points per unit area.", above=0, typical=(0.05, 5))]
Beta = Annotated[
    float,
    dpp.Parameter(
        "Repulsion: near 0 is Poisson, 1 is Ginibre.", above=0, at_most=1, typical=(0.2, 1)
    ),
]


class _Stationary(dpp.Kernel):
    """One Landau level, with each point kept with the chance `_retention`."""

    domain = dpp.Euclidean(2)
    is_stationary = True
    is_isotropic = True
    intensity: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1e-200 < self._rate < 1e200:
            raise dpp.InputError(
                f"intensity / beta must lie between 1e-200 and 1e200 for float64, got {self}; "
                "change the units"
            )

    @property
    def _retention(self) -> float:
        return 1.0

    @property
    def _rate(self) -> float:
        return math.pi * self.intensity / self._retention

    @abstractmethod
    def _centred_spectrum(self, disc: dpp.Ball, tolerance: float) -> dpp.Spectrum: ...

    def __call__(self, x: Points, y: Points) -> Matrix:
        # Written in x - y, so that nothing large cancels far from the origin.
        values = np.empty((len(x), len(y)), dtype=complex)
        first, second = np.ascontiguousarray(y.T)
        rate = self._rate
        first_turns, second_turns = y.T * (rate / (2 * np.pi))
        for rows in chunks(len(x), len(y), 1 << 14):
            across, along = x[rows, :1] - first, x[rows, 1:] - second
            squares = np.minimum(rate * (across * across + along * along), _FAR)
            turns = along * first_turns - across * second_turns
            values[rows] = phasors(turns, self.intensity * self._modulus(squares))
        return values

    def _modulus(self, squares: Array) -> Array:
        """|K| / intensity, with its sign, as a function of rate |x - y|²."""
        return np.exp(-0.5 * squares)

    def _reach(self, tolerance: float) -> float:
        return math.sqrt(-2 * math.log(tolerance) / self._rate)

    def _phase(self, points: Points, shift: Array) -> Array:
        """The g for which K(x + shift, y + shift) = g(x) K(x, y) conj(g(y))."""
        cross = points[:, 1] * shift[0] - points[:, 0] * shift[1]
        return np.asarray(np.exp(1j * self._rate * cross))

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self.intensity)

    def expected_count(self, window: dpp.Window) -> float:
        return self.intensity * window.volume

    def cover(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Window | None:
        return dpp.Ball.around(window) if isinstance(window, dpp.Region) else None

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        if not isinstance(window, dpp.Region):
            return super().spectrum(window, tolerance)
        # Far from the origin the phases lose digits, so the work is done around it.
        if dpp.Ball.is_shape_of(window):
            center = np.array(window.center)
            centred = self._centred_spectrum(dpp.Ball(window.radius), tolerance)
        else:
            center = window.midpoint
            centred = super().spectrum(window.affine(1.0, -center), tolerance)
        if centred.window == window:
            return centred
        return MappedSpectrum(
            centred,
            window,
            functools.partial(np.add, center),
            functools.partial(np.add, -center),
            functools.partial(self._phase_around, center),
        )

    def _phase_around(self, center: Array, points: Points) -> Array:
        return self._phase(points - center, center)

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        if not dpp.Ball.is_shape_of(window):
            return super().spectrum_cost(window, tolerance)
        return listing_cost(self._rate * window.radius**2)

    def locality(self, tolerance: float) -> dpp.Locality:
        return dpp.Locality(self, self._reach(tolerance), self._phase)


class _LowestLevel(_Stationary):
    def _centred_spectrum(self, disc: dpp.Ball, tolerance: float) -> dpp.Spectrum:
        return DiscSpectrum(GaussianPowers(self._rate), disc, tolerance).thinned(self._retention)

    def matrix_model(self, window: dpp.Window, tolerance: float) -> dpp.MatrixModel:
        disc = self.cover(window) or window
        return matrix_model(GaussianPowers(self._rate), disc, tolerance, self._retention)


@dataclass(frozen=True)
class Ginibre(_LowestLevel):
    r"""The Ginibre process: eigenvalues of an infinite complex Gaussian matrix.

    $$K(x, y) = ρ \exp(c x \bar{y} - c |x|^2 / 2 - c |y|^2 / 2)$$

    Points of the plane are read as complex numbers, ρ is the intensity, and c = πρ. The process is
    stationary and isotropic, with the pair correlation 1 - exp(-c r²) at distance r.

    Its name for `make_kernel` is `ginibre`. See Ginibre, "Statistical ensembles of complex,
    quaternion, and real matrices".

    Args:
        intensity: Points per unit area, between 1e-200 and 1e200. The default, 1/π, gives c = 1.

    Examples:
        At the default intensity, a disc of radius R holds R² points on average.

        >>> from dppcore import theory
        >>> round(theory.count_mean(Ginibre(), dpp.Ball(2)), 6)
        4.0
        >>> round(theory.count_variance(Ginibre(), dpp.Ball(2)), 4)  # a Poisson process has 4
        1.1103
    """

    intensity: Intensity = 1 / math.pi


@dataclass(frozen=True)
class BetaGinibre(_LowestLevel):
    r"""A Ginibre process thinned by beta and shrunk back to the same intensity.

    $$K(x, y) = ρ \exp(c x \bar{y} - c |x|^2 / 2 - c |y|^2 / 2)$$

    Points of the plane are read as complex numbers, ρ is the intensity, and c = πρ / β. The pair
    correlation at distance r is 1 - exp(-c r²), so β sets the range of the repulsion.

    Its name for `make_kernel` is `beta-ginibre`. See Deng, Zhou and Haenggi, "The Ginibre point
    process as a model for wireless networks with repulsion".

    Args:
        beta: The chance β that a point is kept, above 0 and at most 1. At 1 this is `Ginibre`, and
            near 0 it is close to a Poisson process.
        intensity: Points per unit area, after the thinning and shrinking. Its ratio to `beta` must
            lie between 1e-200 and 1e200.

    Examples:
        >>> from dppcore import theory
        >>> kernel = BetaGinibre(beta=0.5)
        >>> round(float(theory.pair_correlation(kernel, 1.0)), 4)  # 1 - exp(-2)
        0.8647
    """

    beta: Beta
    intensity: Intensity = 1 / math.pi

    @property
    def _retention(self) -> float:
        return self.beta


@dataclass(frozen=True)
class PolyanalyticGinibre(_Stationary):
    r"""Fermions that fill one higher Landau level.

    $$K(x, y) = ρ L_q(c |x - y|^2) \exp(c x \bar{y} - c (|x|^2 + |y|^2) / 2)$$

    Points of the plane are read as complex numbers, ρ is the intensity, and c = πρ. The Laguerre
    polynomial L_q has the degree q = `level`. A Landau level is the set of states with one energy,
    for a charged particle in a uniform magnetic field.

    Its name for `make_kernel` is `polyanalytic-ginibre`. See Haimi and Hedenmalm, "The polyanalytic
    Ginibre ensembles". Their kernel fills several levels at once, and is a sum of these.

    Args:
        level: The Landau level, from 0 to 50. At 0 this is `Ginibre`.
        intensity: Points per unit area, between 1e-200 and 1e200.

    Examples:
        Points do not repel at all at the distances where the polynomial is 0.

        >>> from dppcore import theory
        >>> theory.pair_correlation(PolyanalyticGinibre(level=1), [0.5, 1, 1.5]).round(3)
        array([0.562, 1.   , 0.835])
    """

    level: Annotated[
        int, dpp.Parameter("Landau level; 0 is Ginibre.", at_least=0, at_most=50, typical=(0, 4))
    ]
    intensity: Intensity = 1 / math.pi

    def _modulus(self, squares: Array) -> Array:
        return np.asarray(eval_laguerre(self.level, squares) * super()._modulus(squares))

    def _reach(self, tolerance: float) -> float:
        squares = np.linspace(0, _FAR, 10 * _FAR + 1)
        moduli = abs(self._modulus(squares))
        return math.sqrt((squares[moduli > tolerance][-1] + 0.1) / self._rate)

    def _centred_spectrum(self, disc: dpp.Ball, tolerance: float) -> dpp.Spectrum:
        return LandauSpectrum(self._rate, self.level, disc, tolerance)


def listing_cost(modes: float) -> dpp.Cost:
    return ListingCost(_LISTING_RATES.seconds(modes=modes), _MODE_BYTES * modes, modes)
