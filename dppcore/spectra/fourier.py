"""Plane waves on a torus."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.spectra.base import Spectrum
from dppcore.spectra.proposal import Proposal
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks
from dppcore.support.special import cosines
from dppcore.windows import Torus


class FourierSpectrum(Spectrum):
    """The real modes of K(x, y) = Σ λ_k cos(2π k·(x - y) / sides) / volume.

    The pair k, -k stands for a cosine and a sine, which takes a quarter of the arithmetic of
    two complex waves. Further keyword arguments are those of `Spectrum`.

    Args:
        window: The torus.
        frequencies: Distinct (m, d) vectors k of whole numbers of periods. For the formula
            above, -k must be listed too and have the same eigenvalue.
        eigenvalues: One for each frequency.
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
        self.frequencies = np.asarray(frequencies, dtype=float)
        leading = (self.frequencies != 0).argmax(axis=1)
        signs = np.sign(self.frequencies[np.arange(len(leading)), leading])
        self._quarter_turns = 0.25 * (signs < 0)
        self._amplitudes = np.where(signs == 0, 1.0, math.sqrt(2)) / math.sqrt(window.volume)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        frequencies = np.ascontiguousarray(self.frequencies[indices].T)
        shifts, amplitudes = self._quarter_turns[indices], self._amplitudes[indices]
        cell = self._unit_cell(points)
        values = np.empty((len(points), len(indices)))
        for rows in chunks(len(points), len(indices), 1 << 13):
            np.multiply(cosines(cell[rows] @ frequencies + shifts), amplitudes, out=values[rows])
        return values

    def proposal(self, indices: Indices) -> Proposal:
        return Proposal(len(indices), functools.partial(self._draw_mixture, indices))

    def _unit_cell(self, points: Points) -> Array:
        return np.asarray((points - self.window.origin) / self.window.sides)

    def _draw_mixture(
        self, indices: Indices, count: int, rng: np.random.Generator
    ) -> tuple[Array, None]:
        """Pick a mode and a point, and keep the pair in proportion to the mode's square there."""
        kept = np.empty((0, self.window.dim))
        while len(kept) < count:
            tries = int(2.2 * (count - len(kept))) + 16
            chosen = indices[rng.integers(len(indices), size=tries)]
            points = self.window.uniform(tries, rng=rng)
            turns = np.einsum("ij,ij->i", self._unit_cell(points), self.frequencies[chosen])
            turns += self._quarter_turns[chosen]
            waves = cosines(turns) * self._amplitudes[chosen]
            accepted = 2 * rng.random(tries) < waves**2 * self.window.volume
            kept = np.concatenate([kept, points[accepted]])
        return kept[:count], None
