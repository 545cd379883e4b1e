"""The Ginibre ensemble's counterpart on the sphere."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, xlogy

import dppcore as dpp
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    mixture_proposal,
    phasors,
    require_memory,
)
from dppcore_ginibre.finite_rank import Count

_LEAST_LOG = -160.0  # of the squared correlation; below it, the kernel is 1e-34 of the intensity


@dataclass(frozen=True)
class SphericalEnsemble(dpp.Kernel):
    r"""The eigenvalues of A^-1 B for two Gaussian matrices, projected onto the unit sphere.

    $$K(x, y) = n (c_x c_y + s_x s_y \exp(i (φ_x - φ_y)))^{n - 1} / (4π)$$

    A point has the polar angle θ and the azimuth φ, with c = cos(θ / 2) and s = sin(θ / 2). The n x
    n matrices have independent complex entries, and the projection is stereographic. There are
    exactly n points, which are unit vectors, and no rotation changes their law.

    Its name for `make_kernel` is `spherical-ensemble`. See Hough, Krishnapur, Peres and Virág,
    "Zeros of Gaussian analytic functions and determinantal point processes".

    Args:
        n: The number of points, at least 1.

    Examples:
        >>> points = dpp.sample(SphericalEnsemble(n=10), rng=0)
        >>> points.shape, np.allclose(np.linalg.norm(points, axis=1), 1)
        ((10, 3), True)
    """

    n: Count
    domain = dpp.Sphere()
    is_stationary = True

    def __call__(self, x: Points, y: Points) -> Matrix:
        (c, s, turns), (c2, s2, turns2) = _half_angles(x), _half_angles(y)
        overlaps = np.column_stack([c, phasors(turns, s)]) @ np.array([c2, phasors(-turns2, s2)])
        values = np.zeros(overlaps.shape, dtype=complex)
        squares = overlaps.real**2 + overlaps.imag**2
        # The power in polar form is twice as fast, and is needed for close pairs only.
        near = squares >= (math.exp(_LEAST_LOG / (self.n - 1)) if self.n > 1 else 0)
        moduli = self.n / (4 * np.pi) * squares[near] ** ((self.n - 1) / 2)
        values[near] = phasors((self.n - 1) / (2 * np.pi) * np.angle(overlaps[near]), moduli)
        return values

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self.n / (4 * np.pi))

    def expected_count(self, window: dpp.Window) -> float:
        return self.n

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        require_memory(100.0 * self.n, f"a list of {self.n} modes", "lower n")
        return _Spinors(window, np.ones(self.n))


class _Spinors(dpp.Spectrum):
    """Mode k is c^(n - 1 - k) s^k exp(ikφ), so its s² follows a beta law."""

    def modes(self, points: Points, indices: Indices) -> Matrix:
        c, s, turns = (column[:, None] for column in _half_angles(points))
        rest = len(self.eigenvalues) - 1 - indices
        log_norms = betaln(indices + 1, rest + 1) + math.log(4 * math.pi)
        logs = xlogy(rest, c) + xlogy(indices, s) - log_norms / 2
        return phasors(turns * indices, np.exp(np.maximum(logs, -100)))  # no denormal numbers

    def proposal(self, indices: Indices) -> dpp.Proposal:
        return mixture_proposal(indices, self._points_from)

    def _points_from(self, k: Indices, rng: np.random.Generator) -> Points:
        squares = rng.beta(k + 1, len(self.eigenvalues) - k)
        around = phasors(rng.random(len(k)), 2 * np.sqrt(squares * (1 - squares)))
        return np.column_stack([around.real, around.imag, 1 - 2 * squares])


def _half_angles(points: Points) -> tuple[Array, Array, Array]:
    """cos(θ / 2), sin(θ / 2), and φ in turns."""
    half = np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, 2]) / 2
    return np.cos(half), np.sin(half), np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi)
