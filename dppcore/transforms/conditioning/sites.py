"""Conditioning on which of some items or sites are drawn."""

from __future__ import annotations

import functools
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel
from dppcore.errors import ToleranceError
from dppcore.formulas.formula import evaluate, matrix_on
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.support.cost import Cost
from dppcore.support.resources import require_memory
from dppcore.transforms.conditioning.base import impossible
from dppcore.windows import Window
from dppcore.windows.finite import FiniteSet

_ROUNDING = 4e-16  # of an entry, relative to the largest in its row
_NOISE = 1e-3  # an error so large leaves open whether the pattern can occur at all


@dataclass(frozen=True, eq=False)
class GivenSites(Kernel):
    """K - K(·, A) (K(A, A) - D)^-1 K(A, ·), where D has a 1 for each empty site of A."""

    parent: Kernel
    points: Points
    window: FiniteSet
    tolerance: float

    def __post_init__(self) -> None:
        if not (error := self.entry_error) < _NOISE:
            raise impossible("its probability is 0, or too near it for float64")
        if error > self.tolerance:
            raise ToleranceError(
                "the pattern is so unlikely that conditioning on it magnifies the kernel's "
                f"rounding to {error:.1g}; use a smaller window",
                excess=error / self.tolerance,
            )

    @functools.cached_property
    def _inverse(self) -> tuple[Matrix, float]:
        """(K(A, A) - D)^-1, and its norm once the points' rows are scaled to a diagonal of 1."""
        job = f"conditioning on {self.window.volume:.0f} sites"
        require_memory(48 * self.window.volume**2, job, "give only those near the ones wanted")
        matrix = matrix_on(self.parent, self.window.indices)
        is_taken = self.window._mask(self.points)
        roots = np.sqrt(np.where(is_taken, abs(matrix.diagonal()), 1.0))
        matrix[np.diag_indices_from(matrix)] -= ~is_taken
        with suppress(np.linalg.LinAlgError, ToleranceError), np.errstate(all="ignore"):
            inverse = linalg.inv(matrix / roots / roots[:, None])
            # The geometric mean of two opposite entries is the same in every gauge.
            norm = np.sqrt(abs(inverse * inverse.T)).sum(axis=1).max()
            return inverse / roots / roots[:, None], float(norm)
        return matrix, math.inf

    @property
    def entry_error(self) -> float:
        return (self.parent.entry_error + _ROUNDING) * max(self._inverse[1], 1.0)

    @property
    def domain(self) -> Window:
        return self.parent.domain

    def __call__(self, x: Points, y: Points) -> Matrix:
        left, right = (
            evaluate(self.parent, *pair) for pair in ((x, self._sites), (self._sites, y))
        )
        values = evaluate(self.parent, x, y) - np.linalg.multi_dot([left, self._inverse[0], right])
        return np.asarray(values * np.outer(self.diagonal(x) > 0, self.diagonal(y) > 0))

    def diagonal(self, x: Points) -> Array:
        before, values = self.parent.diagonal(x), np.zeros(len(x))
        free = np.flatnonzero(~self.window.contains(x))
        for part in chunks(len(free), len(self._sites), 1 << 20):
            rows = free[part]
            left = evaluate(self.parent, x[rows], self._sites) @ self._inverse[0]
            explained = np.einsum("ij,ji->i", left, evaluate(self.parent, self._sites, x[rows]))
            values[rows] = before[rows] - explained.real
        # An item that is ruled out must not be left a chance.
        return np.where(abs(values) > len(self._sites) * self.entry_error * before, values, 0.0)

    @property
    def _sites(self) -> Points:
        return self.window.indices

    def check_window(self, window: Window) -> None:
        self.parent.check_window(window)

    def expected_count(self, window: Window) -> float:
        if math.isinf(window.volume):
            return self.parent.expected_count(window)
        return super().expected_count(window)

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        self.parent.spectrum_cost(window, tolerance)  # refuses one that is not Hermitian
        return super().spectrum_cost(window, tolerance)

    @property
    def may_be_stationary(self) -> bool:
        return False

    @property
    def landmarks(self) -> ArrayLike:
        return self.parent.landmarks

    @property
    def terms_per_entry(self) -> float:
        return self.parent.terms_per_entry + self.window.volume
