"""The quadrature grids that the numerical spectrum tries, and where among them to start."""

import numpy as np

from dppcore.formulas.effective_support import EffectiveSupport
from dppcore.formulas.formula import Formula
from dppcore.formulas.spectrum.cost import counted
from dppcore.support import linalg
from dppcore.support.arrays import chunks, squared_norms
from dppcore.support.memo import cached_per_call
from dppcore.windows import Window

_PROBES = 24  # typical places; nothing here is a search
_UNRESOLVED = (
    0.3  # a larger relative change between grids means that they do not resolve the kernel
)
_NOISY = 1e-6  # a change that is below this and grows again is the formula's rounding
_NEIGHBOURS = 128  # pivots that a point is predicted from
_RIDGE = 1e-13  # of the intensity; a residual must be far above it to mean anything
# Tuned. The last three are for 1, 2 and 3 axes: small steps overshoot less, and take more grids.
_FIRST_DENSITY = 1.7  # nodes along an axis, for each mean spacing of the points
_DENSITY_GROWTH = 1.3, 1.1, 1.06
_LEVEL_STEP, _LEVEL_DIVISOR = (8, 2, 2), (4, 6, 12)
_FAST_FALL = 10  # of the change from one grid to the next; with less, convergence counts as slow
_STILL_HELPING = 1.5  # if twice the neighbours divide the residual by this, the kernel is smooth


def grid_sequence(window: Window, count: float, max_nodes: float) -> list[tuple[float, int]]:
    """The arguments of `Window.quadrature` for ever finer grids.

    They do not depend on the tolerance, so one that was met once is met again.
    """
    axes = len(window.patches()[0].lengths)
    density, level = _FIRST_DENSITY * (count / window.volume) ** (1 / axes), 0
    grids = []
    while window.quadrature_size(density, level) <= max_nodes:
        grids.append((density, level))
        density *= _DENSITY_GROWTH[axes - 1]
        level += _LEVEL_STEP[axes - 1] + level // _LEVEL_DIVISOR[axes - 1]
    return grids


@cached_per_call
def first_promising(
    formula: Formula,
    window: Window,
    grids: tuple[tuple[float, int], ...],
    max_rank: int,
    tolerance: float,
) -> tuple[int, float]:
    """The index of the grid from which to start, and an estimate of tr K² / tr K.

    It is the first grid on which ∫ K(x, z) K(z, y) dz has converged for a few x and y. That test is
    far cheaper than a factorisation, which would fail wherever it does. If convergence is slow the
    index is 0, as coarse grids show the rate cheaply. The ratio is 0 if even the finest grid does
    not resolve the kernel, and 1 for a rough kernel, which `least_residual` judges better.
    """
    probes = window.uniform(_PROBES, rng=0)
    intensity = max(counted(formula, probes, probes).trace().real, 1e-300)
    before, last_change, ratio = None, np.inf, 0.0
    for position, grid in enumerate(grids):
        nodes, weights = window.quadrature(*grid)
        if len(nodes) > max_rank and least_residual(formula, window, max_rank):
            return 0, 1.0
        square = np.zeros((len(probes), len(probes)), dtype=complex)
        for part in chunks(len(nodes), len(probes), 1 << 18):
            columns = counted(formula, probes, nodes[part])
            square += (columns * weights[part]) @ columns.conj().T
        ratio = float(square.trace().real / intensity)
        if before is not None:
            change = abs(square - before).max() / max(abs(square).max(), 1e-300)
            if change <= max(tolerance, 1e-13):
                return position - 1 if change < last_change / _FAST_FALL else 0, ratio
            if last_change < change < _NOISY:
                return 0, ratio
            last_change = change
        before = square
    return 0, ratio if last_change < _UNRESOLVED else 0.0


@cached_per_call
def least_residual(formula: Formula, window: Window, rank: int) -> float:
    """An estimate of the residual's trace after `rank` Cholesky pivots, or 0 if there is none.

    The residual at a point is its variance given the pivots, as in kriging. For a rough kernel the
    nearest few pivots determine it (the screening effect). For a smooth one it keeps falling as
    more are added, so nothing is predicted.
    """
    if isinstance(window, EffectiveSupport):
        return 0.0  # its places are not alike, and pivots go where they are needed
    pivots, residuals = window.uniform(2 * rank, rng=1), []  # twice as many, since they are random
    for probe in window.uniform(_PROBES // 2, rng=0):
        nearest = pivots[np.argsort(squared_norms(pivots - probe))[:_NEIGHBOURS]]
        points = np.vstack([probe, nearest])
        matrix = counted(formula, points, points)
        if not (intensity := matrix[0, 0].real) > 0:
            return 0.0
        matrix = matrix + _RIDGE * abs(matrix).max() * np.eye(len(points))
        few, many = (
            1 / linalg.inv(matrix[:count, :count])[0, 0].real
            for count in (len(points) // 2, len(points))
        )
        residuals.append(
            many if many > max(few / _STILL_HELPING, 1e3 * _RIDGE * intensity) else 0.0
        )
    return float(np.median(residuals)) * window.volume
