"""Plane waves on a box or a ball inside their torus, where their overlaps have a closed form."""

import functools
import math
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    linalg,
    plane_wave_average,
    require_memory,
    squared_distances,
)
from dppcore_fermi.precise import trailing_log_determinants

_PRECISE_UP_TO = 200  # frequencies
_ABOVE_NOISE = 100  # times its rounding, so that an eigenvalue that is kept has two digits
_DIGITS = 60, 150, 400, 1200  # tried in turn, until the pivots stand clear of the rounding


class RestrictedWaves(dpp.Spectrum):
    """The eigenvectors of the overlap matrix. Waves are measured from the window's midpoint."""

    def __init__(self, torus: dpp.Torus, frequencies: Array, window: dpp.Ball | dpp.Box) -> None:
        require_memory(64.0 * len(frequencies) ** 2, "the waves' overlaps", "lower n")
        self._waves = 2 * np.pi * frequencies / torus.sides
        self._midpoint = window.midpoint
        if isinstance(window, dpp.Ball):
            gaps = np.sqrt(squared_distances(self._waves, self._waves))
            overlaps = plane_wave_average(window.dim / 2, gaps * window.radius)
        else:
            turns = (frequencies * window.sides / torus.sides).T
            overlaps = functools.reduce(
                np.multiply, (np.sinc(axis[:, None] - axis) for axis in turns)
            )
        eigenvalues, vectors = linalg.eigh(overlaps * (window.volume / torus.volume))
        noise = 4e-16 * math.sqrt(len(eigenvalues)) * eigenvalues[-1]
        kept = np.flatnonzero(eigenvalues > _ABOVE_NOISE * noise)[::-1]
        dropped = float(abs(np.delete(eigenvalues, kept)).sum())
        super().__init__(
            window,
            eigenvalues[kept],
            dropped_mass=dropped,
            kernel_error=dropped / eigenvalues[-1],
            eigenvalue_error=noise,
        )
        self._mixing = vectors[:, kept] / np.sqrt(eigenvalues[kept] * torus.volume)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        # For frequencies closed under negation, cos + sin has the overlaps of the complex waves.
        angles = (points - self._midpoint) @ self._waves.T
        return np.asarray(math.sqrt(2) * np.cos(angles - np.pi / 4) @ self._mixing[:, indices])


def precise_hole(
    torus: dpp.Torus, frequencies: Array, window: dpp.Ball | dpp.Box
) -> tuple[float, float] | None:
    """det(I - M), and the same for the waves that vanish at the midpoint, in mpmath."""
    import mpmath

    count = len(frequencies)
    if count > _PRECISE_UP_TO or window.volume > torus.volume * (1 - 1e-9):
        return None
    context = mpmath.mp.clone()
    sides = [context.mpf(side) for side in torus.sides]

    def overlap(gap: tuple[float, ...]) -> Any:
        turns = [x / side for x, side in zip(gap, sides, strict=True)]
        if isinstance(window, dpp.Box):
            parts = zip(turns, window.sides, sides, strict=True)
            return context.fprod(context.sincpi(t * own) * own / whole for t, own, whole in parts)
        half, radius = context.mpf(window.dim) / 2, context.mpf(window.radius)
        share = (context.pi * radius**2) ** half / context.gamma(half + 1) / context.fprod(sides)
        return share * context.hyp0f1(half + 1, -((context.pi * radius * context.norm(turns)) ** 2))

    gaps = [[tuple(row) for row in abs(frequencies - one).tolist()] for one in frequencies]
    for digits in _DIGITS:
        context.dps = digits
        known = {gap: overlap(gap) for gap in set().union(*gaps)}
        rest = [[(i == j) - known[gap] for j, gap in enumerate(row)] for i, row in enumerate(gaps)]
        # In the basis of wave 0 and the differences from it, which vanish at the midpoint.
        for row in rest:
            row[1:] = [entry - row[0] for entry in row[1:]]
        rest[1:] = [[a - b for a, b in zip(row, rest[0], strict=True)] for row in rest[1:]]
        logs = trailing_log_determinants(rest, context)
        if logs is not None:
            return float(logs[0]), float(logs[1] - context.log(count))
    return None
