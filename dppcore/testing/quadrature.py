"""Integrals for the checks, each with an estimate of its own error."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import betainc

from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix
from dppcore.testing.report import NotCheckedError
from dppcore.windows import Window
from dppcore.windows.patch import Patch, equal_steps, product_grid
from dppcore.windows.queries import periods_of

Rule: TypeAlias = tuple[Array, Array]

_COARSER = ((0.36, -3), (0.6, -2), (1, 0))  # densities and levels of three rules, to see a trend
_CONVERGED = 1e-7  # a relative change of the mass that is too small to show a trend
_CONTRACTION = 0.75  # the most that a change may be of the one before
_NEGLIGIBLE = 1e-11  # of the largest entry or eigenvalue; far below what any check can see


def rules_for(
    window: Window, budget: int, intensity: Callable[[Array], Array]
) -> tuple[Rule, Rule]:
    """A coarse and a fine rule of up to `budget` nodes, on which the intensity converges."""
    if window.is_discrete:
        if window.volume > 2 * budget:
            raise NotCheckedError("there are too many items; check a window of fewer")
        return window.quadrature(0), window.quadrature(0)
    if periods_of(window):  # equal steps are best for periodic functions
        order = int(budget ** (1 / window.dim) + 0.5)
        if order < 4:
            raise NotCheckedError("the dimension is too high for quadrature")
        lower = order - 1 if order < 8 else order * 2 // 3
        return _equal_steps(window, lower), _equal_steps(window, order)
    if window.quadrature_size(0) > 4 * budget:
        raise NotCheckedError("the window is too intricate for quadrature; check a box or a ball")
    patches = window.patches()
    density = 1e-3 / max(max(patch.lengths) for patch in patches)
    for factor in (4, 1.1):
        while sum(math.prod(patch.orders(factor * density)) for patch in patches) <= budget:
            density *= factor
    options = []
    for graded in (False, True):
        rules = [_gauss(patches, density * share, level, graded) for share, level in _COARSER]
        first, second, third = (weights @ intensity(nodes) for nodes, weights in rules)
        if abs(third - second) <= _CONTRACTION * abs(second - first) + _CONVERGED * third:
            options.append((abs(third - second), rules[1], rules[2]))
            if abs(third - second) <= _CONVERGED * third:
                break
    if not options:
        raise NotCheckedError("the intensity is too singular for quadrature on this window")
    _, coarse, fine = min(options, key=lambda option: option[0])
    return coarse, fine


def with_error(coarse: Array | float, fine: Array | float) -> tuple[Array, Array]:
    """The fine value, and a bound on its error that allows for slow convergence."""
    return np.asarray(fine), np.asarray(4 * np.abs(fine - coarse) + 1e-5 * np.abs(fine) + 1e-9)


def integral(function: Callable[[Array], Array], rules: tuple[Rule, Rule]) -> tuple[Array, Array]:
    """The integral of a function, or of each of its columns, and a bound on its error."""
    return with_error(*(weights @ function(nodes) for nodes, weights in rules))


def eigenpairs_of(matrix: Matrix) -> tuple[Array, Matrix]:
    """A Hermitian matrix's eigenpairs, rising. At a low rank, the vanishing ones are left out."""
    floor = _NEGLIGIBLE * abs(matrix).max(initial=0.0)
    if floor > 0:
        pivots, triangle = linalg.partial_cholesky(matrix, floor)
        if 0 < len(pivots) < len(matrix) / 2:
            rows = linalg.solve_triangular(triangle, matrix[pivots], lower=True)
            # A negative eigenvalue would be left in the residual.
            if abs(matrix - rows.conj().T @ rows).max() <= 10 * floor:
                values, vectors = linalg.eigh(rows @ rows.conj().T)
                kept = values > _NEGLIGIBLE * values[-1]
                return values[kept], rows.conj().T @ (vectors[:, kept] / np.sqrt(values[kept]))
    return linalg.eigh(matrix)


def _equal_steps(torus: Window, order: int) -> Rule:
    nodes, volumes = torus.patches()[0].place(product_grid([equal_steps(order)[0]] * torus.dim))
    return nodes, volumes / len(nodes)


def _gauss(patches: Sequence[Patch], density: float, level: int, graded: bool) -> Rule:
    if graded:
        patches = [Patch(functools.partial(_graded, patch), patch.lengths) for patch in patches]
    # An even order keeps nodes off the centre, where a sound formula may hold 0 log 0.
    rules = (p.rule([n - n % 2 for n in p.orders(density, level)]) for p in patches)
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return nodes, weights


def _graded(patch: Patch, cube: Array) -> Rule:
    """Map the cube with nodes graded towards its faces, which weakens a pole there."""
    points, volumes = patch.place(betainc(2, 2, cube))
    return points, volumes * (6 * cube * (1 - cube)).prod(axis=1)
