"""Plane waves on a torus."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.spectra.proposal import mixture_proposal
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks
from dppcore.support.special import cosines
from dppcore.support.validate import finite_array
from dppcore.windows import Torus

_TRIES = 1000  # made at once: more need fewer calls, and more are thrown away
_MOST_TRIES = 12  # for one point; half of them succeed, so all fail once in 4,000 times
_CHUNK = 1 << 13  # cosines at once: 64 kB, which stay in the cache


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

    def __init__(
        self,
        window: Torus,
        frequencies: Array,
        eigenvalues: ArrayLike | None = None,
        **details: Any,
    ) -> None:
        super().__init__(window, eigenvalues, **details)
        self.frequencies = finite_array("frequencies", frequencies)
        leading = (self.frequencies != 0).argmax(axis=1)
        signs = np.sign(self.frequencies[np.arange(len(leading)), leading])
        self._quarter_turns = np.where(signs < 0, 0.25, 0.0)
        self._amplitudes = np.where(signs == 0, 1.0, math.sqrt(2)) / math.sqrt(window.volume)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        frequencies = np.ascontiguousarray(self.frequencies[indices].T)
        shifts, amplitudes = self._quarter_turns[indices], self._amplitudes[indices]
        cell = self._unit_cell(points)
        values = np.empty((len(points), len(indices)))
        for rows in chunks(len(points), len(indices), _CHUNK):
            np.multiply(cosines(cell[rows] @ frequencies + shifts), amplitudes, out=values[rows])
        return values

    def proposal(self, indices: Indices) -> Proposal:
        return mixture_proposal(indices, functools.partial(wave_points, self))

    def _unit_cell(self, points: Points) -> Array:
        return np.asarray((points - self.window.origin) / self.window.sides)


def wave_points(spectrum: FourierSpectrum, indices: Indices, rng: np.random.Generator) -> Points:
    """One point from the squared mode of each entry of `indices`, by rejection."""
    window = spectrum.window
    cell, left = np.empty((len(indices), window.dim)), np.arange(len(indices))
    while len(left):
        modes, tries = indices[left], min(_TRIES // len(left) + 1, _MOST_TRIES)
        places = rng.random((tries, len(left), window.dim))
        turns = np.einsum("ijk,jk->ij", places, spectrum.frequencies.take(modes, axis=0))
        waves = cosines(turns + spectrum._quarter_turns[modes])
        accepted = rng.random(turns.shape) < waves * waves
        cell[left] = places[accepted.argmax(axis=0), np.arange(len(left))]
        left = left[~accepted.any(axis=0)]
    return np.asarray(window.origin + cell * window.sides)


def wave_values(spectrum: FourierSpectrum, points: Points, indices: Indices, used: Array) -> Array:
    """Modes with axes (draw, point, mode), and 0 where not `used`."""
    cell = np.concatenate([spectrum._unit_cell(points), np.ones((*points.shape[:2], 1))], axis=2)
    waves = np.dstack([spectrum.frequencies[indices], spectrum._quarter_turns[indices]])
    values = cell @ waves.transpose(0, 2, 1)
    amplitudes = (spectrum._amplitudes[indices] * used)[:, None]
    for part in chunks(len(values), values[0].size, _CHUNK):
        np.multiply(cosines(values[part]), amplitudes[part], out=values[part])
    return np.asarray(values)
