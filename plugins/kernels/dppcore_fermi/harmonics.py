"""The harmonic ensemble on the sphere."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import eval_jacobi, sph_legendre_p_all

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, Points


@dataclass(frozen=True)
class SphericalHarmonics(dpp.Kernel):
    r"""Fermions on the unit sphere that fill all harmonics up to a degree: (degree + 1)² points.

    $$K(x, y) = \sum_{l=0}^L (2l + 1) P_l(x · y) / (4π)$$

    Here L is the degree and P_l the Legendre polynomial. The points are unit vectors, and no
    rotation changes their law. This is also called the harmonic ensemble.

    Its name for `make_kernel` is `spherical-harmonics`. See Scardicchio, Zachary and Torquato,
    "Statistical properties of determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        degree: The highest degree L, from 0 to 600.

    Examples:
        >>> dpp.sample(SphericalHarmonics(degree=2), rng=0).shape
        (9, 3)
    """

    degree: Annotated[
        int, dpp.Parameter("Highest degree.", at_least=0, at_most=600, typical=(0, 3))
    ]
    domain = dpp.Sphere()
    is_stationary = True

    def __call__(self, x: Points, y: Points) -> Matrix:
        cosines = np.clip(x @ y.T, -1, 1)
        return np.asarray((self.degree + 1) / (4 * np.pi) * eval_jacobi(self.degree, 1, 0, cosines))

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self.expected_count(self.domain) / (4 * np.pi))

    def expected_count(self, window: dpp.Window) -> float:
        return (self.degree + 1) ** 2

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        return _Harmonics(window, np.ones((self.degree + 1) ** 2))


class _Harmonics(dpp.Spectrum):
    """Real spherical harmonics; mode l² + l + m has degree l and order m."""

    def modes(self, points: Points, indices: Indices) -> Matrix:
        degrees = np.sqrt(indices).astype(int)
        orders = indices - degrees * (degrees + 1)
        top = int(degrees.max(initial=0))
        polar = np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, 2])
        azimuth = np.arctan2(points[:, 1], points[:, 0])
        signed = np.arange(-top, top + 1)[:, None]
        waves = math.sqrt(2) * np.cos(signed * azimuth + np.where(signed < 0, np.pi / 2, 0.0))
        waves[top] = 1
        legendre = sph_legendre_p_all(top, top, polar)[0]
        return np.asarray((legendre[degrees, abs(orders)] * waves[orders + top]).T)

    def proposal(self, indices: Indices) -> dpp.Proposal:
        return dpp.Proposal(len(self.eigenvalues), self._draw_uniform)

    def _draw_uniform(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        height = len(self.eigenvalues) / (4 * np.pi)  # all harmonics together are constant
        return self.window.uniform(count, rng=rng), np.full(count, height)
