"""Spectra on a centred disc whose modes are a radial profile times a power of the direction."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.spectra.proposal import mixture_proposal
from dppcore.spectra.table import DensityTable
from dppcore.support.arrays import Array, Indices, Matrix, Points
from dppcore.support.special import phasors
from dppcore.windows import Window

Profile: TypeAlias = Callable[[Array, Array], Array]


class RadialSpectrum(Spectrum):
    r"""The spectrum of a planar kernel that is unchanged by turns about the origin.

    $$\phi_k(r, \theta) = f_k(r) \, e^{i (m + k) \theta}$$

    A subclass defines `profile`, and may override `draw_radii` for speed. It works with both
    `method="rejection"` and `method="inversion"`. If you know the profiles but not the eigenvalues,
    use `radial_spectrum`.

    Args:
        window: A disc centred at the origin, or the plane.
        extent: The disc's radius, or one beyond which the modes are negligible.
        eigenvalues: The eigenvalues in [0, 1], one for each mode.
        first_order: The angular order m of mode 0.
        **details: Further keyword arguments of `Spectrum`, such as `dropped_mass`.

    Examples:
        >>> class Monomials(RadialSpectrum):
        ...     def profile(self, indices, radii):
        ...         return np.sqrt((indices + 1) / np.pi) * radii**indices
        >>> Monomials(dpp.Ball(1), 1.0, [1, 1, 1]).table.masses.sum(axis=1)  # the squared norms
        array([1., 1., 1.])
    """

    def __init__(
        self,
        window: Window,
        extent: float,
        eigenvalues: ArrayLike | None = None,
        *,
        first_order: int = 0,
        **details: Any,
    ) -> None:
        super().__init__(window, eigenvalues, **details)
        self.extent = extent
        self.first_order = first_order

    @abstractmethod
    def profile(self, indices: Indices, radii: Array) -> Array:
        """The real f_k(r), with ∫ f_k² 2πr dr = 1, for indices and radii > 0 that broadcast."""

    def draw_radii(self, indices: Indices, rng: np.random.Generator) -> Array:
        """Draw (n,) radii, one from the density f_k² 2πr of each of the (n,) `indices`."""
        return self.table.draw(indices, rng)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        radii, angles = self.polar(points)
        profiles = self.profile(indices[:, None], radii)
        profiles = np.where(abs(profiles) < 1e-60 / self.extent, 0, profiles)  # no denormals
        return phasors(np.outer(indices + self.first_order, angles / (2 * np.pi)), profiles).T

    def proposal(self, indices: Indices) -> Proposal:
        return mixture_proposal(indices, self._points_from)

    def _points_from(self, indices: Indices, rng: np.random.Generator) -> Points:
        return in_any_direction(self.draw_radii(indices, rng), rng)

    def polar(self, points: Points) -> tuple[Array, Array]:
        """The (n,) radii and (n,) angles of (n, 2) points. Radii are kept just above 0.

        That keeps their logarithms finite. The angles are in radians, from -π to π.
        """
        radii = np.maximum(np.hypot(points[:, 0], points[:, 1]), 1e-150 * self.extent)
        return radii, np.arctan2(points[:, 1], points[:, 0])

    @functools.cached_property
    def table(self) -> DensityTable:
        """A `DensityTable` of the densities f_k² 2πr of all the modes, from 0 to `extent`."""
        count = len(self.eigenvalues)
        return radial_table(self.profile, count, first_edges(self.extent, count))


def radial_table(profile: Profile, count: int, edges: Array) -> DensityTable:
    """The densities of the radius under the first `count` modes."""
    return DensityTable(functools.partial(radial_density, profile), count, edges)


def radial_density(profile: Profile, indices: Indices, radii: Array) -> Array:
    """2πr f_k(r)², for a real profile f."""
    with np.errstate(all="ignore"):  # the table reports a NaN, with its place
        return np.asarray(2 * np.pi * radii * np.asarray(profile(indices, radii)) ** 2)


def in_any_direction(radii: Array, rng: np.random.Generator) -> Points:
    points: Array = radii * np.exp(2j * np.pi * rng.random(len(radii)))
    return points.view(float).reshape(-1, 2)


def first_edges(extent: float, count: int) -> Array:
    return np.linspace(0, extent, math.isqrt(count) // 4 + 3)
