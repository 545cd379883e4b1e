"""A spectrum carried to another window by a change of variables."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.support.arrays import Array, Indices, Matrix, Points
from dppcore.windows import Window

PointMap: TypeAlias = Callable[[Points], Points]


class MappedSpectrum(Spectrum):
    r"""A spectrum that is carried to another window by a change of variables T.

    $$\psi_k(y) = g(y) \, \phi_k(T^{-1}(y))$$

    The eigenvalues stay the same. Points are drawn from `base` and then moved by T, so whatever
    makes `base` fast is kept.

    Args:
        base: The spectrum before the change of variables, with the modes φ_k.
        window: The image of its window under T.
        forward: T, which maps (n, d) points of the base window into `window`.
        inverse: The function that undoes `forward`.
        factor: g, which maps (n, d) points of `window` to (n,) real or complex numbers. Their
            squared modulus must be the absolute Jacobian determinant of `inverse`.

    Examples:
        >>> flat = FourierSpectrum(dpp.Torus(1), [[0]], [1.0])  # one uniform point in [0, 1]
        >>> squared = MappedSpectrum(
        ...     flat, dpp.Box(0, 1), np.square, np.sqrt, lambda y: (4 * y[:, 0]) ** -0.25
        ... )
        >>> squared.mode_density(np.array([[1 / 16], [1 / 4]]), np.array([0]))  # 1 / (2 √y)
        array([2., 1.])
    """

    def __init__(
        self, base: Spectrum, window: Window, forward: PointMap, inverse: PointMap, factor: PointMap
    ) -> None:
        super().__init__(
            window,
            log_eigenvalues=base.log_eigenvalues,
            log_complements=base.log_complements,
            log_dropped_mass=base.log_dropped_mass,
            kernel_error=base.kernel_error,
            eigenvalue_error=base.eigenvalue_error,
        )
        self.size_advice, self.assumptions = base.size_advice, base.assumptions
        self._base, self._forward, self._inverse, self._factor = base, forward, inverse, factor

    def modes(self, points: Points, indices: Indices) -> Matrix:
        values = self._base.modes(self._inverse(points), indices)
        return np.asarray(values * self._factor(points)[:, None])

    def proposal(self, indices: Indices) -> Proposal:
        proposal = self._base.proposal(indices)
        return Proposal(proposal.mass, functools.partial(self._carry, proposal), proposal.estimated)

    def extended(self) -> Spectrum | None:
        longer = self._base.extended()
        if longer is None:
            return None
        return MappedSpectrum(longer, self.window, self._forward, self._inverse, self._factor)

    def source(self) -> tuple[Spectrum, PointMap]:
        spectrum, first = self._base.source()
        return spectrum, functools.partial(composed, self._forward, first)

    def _carry(
        self, proposal: Proposal, count: int, rng: np.random.Generator
    ) -> tuple[Points, Array | None]:
        points, envelope = proposal.draw(count, rng)
        points = self._forward(points)
        return points, None if envelope is None else envelope * abs(self._factor(points)) ** 2


def composed(outer: PointMap, inner: PointMap, points: Points) -> Array:
    """outer(inner(points)). Unlike a lambda, a `partial` of it can be pickled."""
    return outer(inner(points))
