"""Plane waves on a torus."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError
from dppcore.spectra.proposal import mixture_proposal
from dppcore.support.arrays import Array, Indices, Matrix, Points
from dppcore.support.jit import compiled
from dppcore.support.special import phasors
from dppcore.support.validate import finite_array
from dppcore.windows import Torus

# The Taylor series of sin(2πt) / t in t², from its last term; exact to rounding up to |t| = 1/4.
_SINE = tuple(
    (-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1)
)


class FourierSpectrum(Spectrum):
    r"""The spectrum of a real stationary kernel on a torus, whose modes are waves.

    $$K(x, y) = \frac{1}{V} \sum_k \lambda_k \cos(2 \pi k \cdot (x - y) / L)$$

    Here V is the volume, and each coordinate is divided by its own side L. See Lavancier, Møller
    and Rubak, "Determinantal point process models and statistical inference". The pair k, -k stands
    for a cosine and a sine, which takes a quarter of the arithmetic of two complex waves.

    Args:
        window: The torus.
        frequencies: Distinct (m, d) vectors k of whole numbers of periods. For the formula
            above, -k must be listed too and have the same eigenvalue.
        eigenvalues: The (m,) eigenvalues in [0, 1], one for each frequency.
        **details: Further keyword arguments of `Spectrum`, such as `dropped_mass`.

    Examples:
        >>> waves = FourierSpectrum(dpp.Torus(2), [[-1], [0], [1]], [0.5, 1, 0.5])
        >>> values = waves.modes(np.array([[0.3]]), np.arange(3))
        >>> (values**2 @ waves.eigenvalues).round(6)  # the intensity: two points on a length of 2
        array([1.])
    """

    window: Torus
    is_thread_safe = True

    def __init__(
        self,
        window: Torus,
        frequencies: Array,
        eigenvalues: ArrayLike | None = None,
        **details: Any,
    ) -> None:
        super().__init__(window, eigenvalues, **details)
        self.frequencies = finite_array("frequencies", frequencies)
        if self.frequencies.shape[1:] != (window.dim,):
            raise InputError(
                f"frequencies must have the shape (m, {window.dim}), got {self.frequencies.shape}"
            )

    @functools.cached_property
    def _waves(self) -> Array:
        """A column for each mode: its frequencies, its phase in turns, and its amplitude."""
        leading = (self.frequencies != 0).argmax(axis=1)
        signs = np.sign(self.frequencies[np.arange(len(leading)), leading])
        amplitudes = np.where(signs == 0, 1.0, math.sqrt(2)) / math.sqrt(self.window.volume)
        return np.vstack([self.frequencies.T, np.where(signs < 0, 0.25, 0.0), amplitudes])

    def _in_unit_cell(self, points: Points) -> Points:
        return np.ascontiguousarray((points - self.window.origin) / self.window.sides)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        waves = self._waves[:, indices]
        turns = self._in_unit_cell(points) @ waves[:-2] + waves[-2]
        return np.asarray(waves[-1] * phasors(turns).real)

    def _modes_in_draws(self, points: Points, indices: Indices) -> Matrix:
        if type(self).modes is not FourierSpectrum.modes:
            return self.modes(points, indices)
        values = np.empty((len(points), len(indices)))
        _fill_waves(values, self._in_unit_cell(points), self._waves.take(indices, axis=1))
        return values

    def proposal(self, indices: Indices) -> Proposal:
        return mixture_proposal(indices, self._points_from)

    def _points_from(self, indices: Indices, rng: np.random.Generator) -> Points:
        """One point from the squared mode of each entry of `indices`."""
        cell, uniforms = rng.random((len(indices), self.window.dim)), rng.random(len(indices))
        _to_squared_cosines(cell, uniforms, self._waves.take(indices, axis=1))
        return np.asarray(self.window.origin + cell * self.window.sides)


@compiled("float64[:, ::1], float64[:, ::1], float64[:, ::1]")
def _fill_waves(values: Matrix, cell: Points, waves: Array) -> None:
    """The value of each wave at each point of the unit cell."""
    dim = len(waves) - 2
    for p in range(len(values)):
        for k in range(values.shape[1]):
            values[p, k] = waves[dim, k]
        for axis in range(dim):
            coordinate = cell[p, axis]
            for k in range(values.shape[1]):
                values[p, k] += coordinate * waves[axis, k]
        for k in range(values.shape[1]):
            values[p, k] = waves[dim + 1, k] * _cosine(values[p, k])


@compiled("float64[:, ::1], float64[::1], float64[:, ::1]")
def _to_squared_cosines(cell: Points, uniforms: Array, waves: Array) -> None:
    """Gives uniform point p the density 2 cos² of wave p.

    It stays with the chance cos². Otherwise it moves by a quarter period, which turns the density
    sin² of such points into cos² as well.
    """
    dim = len(waves) - 2
    for p in range(len(cell)):
        turns, steepest = waves[dim, p], 0
        for axis in range(dim):
            turns += cell[p, axis] * waves[axis, p]
            if abs(waves[axis, p]) > abs(waves[steepest, p]):
                steepest = axis
        if waves[steepest, p] and uniforms[p] >= _cosine(turns) ** 2:
            moved = cell[p, steepest] + 0.25 / abs(waves[steepest, p])
            cell[p, steepest] = moved - math.floor(moved)


def _cosine(turns: float) -> float:
    """cos(2π turns) by a polynomial, which vectorises as the library's cosine does not."""
    t = 0.25 - abs(turns - np.rint(turns))
    total = 0.0
    for coefficient in _SINE:
        total = total * (t * t) + coefficient
    return float(total * t)
