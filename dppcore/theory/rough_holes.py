"""Empty windows for any real kernel that depends on distance alone, however rough.

The first two terms of log det(I - K) are known exactly, and only the rest is discretised. On a ball
the kernel splits into one small radial problem for each angular momentum.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import eval_jacobi

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import evaluate
from dppcore.formulas.spectrum.factor import require_positive
from dppcore.formulas.spectrum.grids import grid_sequence
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.support import linalg
from dppcore.support.arrays import Array
from dppcore.support.memo import cached_per_call
from dppcore.support.special import ball_volume, harmonic_count
from dppcore.theory.square_trace import by_distance, by_offsets
from dppcore.windows import Window
from dppcore.windows.patch import unit_gauss

_MOST_NODES = 1800  # of a dense matrix: about a second
_GROWTH, _SAFETY = 1.5, 4  # of the nodes; a first-order rule's error is then twice its last change


def empty_ball_estimates(
    stationary: Homogeneous[Kernel], radius: float
) -> Iterator[tuple[float, float, float]]:
    """Yield ever finer values of log P(empty), of that given a central point, and their error."""
    mean = stationary.intensity * float(ball_volume(stationary.dim, radius))
    known = -mean - by_distance(stationary, stationary.ball(radius)) / 2
    history: list[tuple[int, Array]] = []
    limit = None
    order = 8 + int(3 * radius / stationary.spacing)
    while order <= (1500 if stationary.dim == 1 else 130):
        nodes, weights = unit_gauss(order)
        radii = radius * nodes
        roots = np.sqrt(radius * weights * stationary.surface(radii))
        blocks, multiplicities = _blocks(stationary, radii)
        blocks *= np.outer(roots, roots)
        eigenvalues = linalg.eigvalsh(blocks)
        gap = 1 - eigenvalues.max()
        if gap > 0:
            void = known + float(multiplicities @ _later_terms(eigenvalues))
            column = stationary.along_axis(radii).real * roots
            response = linalg.solve(np.eye(len(nodes)) - blocks[0], column)
            particle = void + math.log1p(stationary.intensity * column @ response)
            history.append((len(nodes), values := np.array([void, particle])))
            rounding = 1e-15 * order**0.5 * min(mean, 1) / gap
            if len(history) > 1:
                yield void, particle, abs(values - history[-2][1]).max() + rounding
            earlier, limit = limit, _extrapolated(history[-3:])
            if earlier is not None and limit is not None:
                yield limit[0], limit[1], 2 * abs(limit - earlier).max() + 10 * rounding
        order = order * 3 // 2


def empty_window_estimates(
    stationary: Homogeneous[Kernel], window: Window, tolerance: float
) -> Iterator[tuple[float, float]]:
    """Ever finer values of log P(empty) for a window of any shape, and their error."""
    mean = stationary.intensity * window.volume
    allowed = 0.1 * tolerance * max(mean, 1)
    grids = grid_sequence(window, mean, _MOST_NODES)
    if len(grids) < 3 or (square := by_offsets(stationary, window, allowed)) is None:
        return
    chosen = grids[-1:]
    for grid in grids[::-1]:
        if _GROWTH * window.quadrature_size(*grid) <= window.quadrature_size(*chosen[0]):
            chosen.insert(0, grid)
    values: list[float] = []
    for grid in chosen:
        eigenvalues = _eigenvalues_on(stationary.kernel, window, grid)
        require_positive(eigenvalues, eigenvalues.max())
        if (gap := 1 - eigenvalues.max()) > 0:
            values.append(-mean - square / 2 + float(_later_terms(eigenvalues)))
        if gap > 0 and len(values) > 2:
            earlier, last = abs(np.diff(values[-3:]))
            # Two values can agree by chance, so the change before counts too.
            yield values[-1], max(_SAFETY * last, earlier / 100) + allowed + 1e-14 * mean / gap


@cached_per_call
def _eigenvalues_on(kernel: Kernel, window: Window, grid: tuple[float, int]) -> Array:
    """The eigenvalues of the Nyström matrix on the quadrature of this density and level."""
    nodes, weights = window.quadrature(*grid)
    matrix = evaluate(kernel, nodes, nodes).real
    return linalg.eigvalsh(matrix * np.sqrt(np.outer(weights, weights)))


def _later_terms(eigenvalues: Array) -> Array:
    """Σ log(1 - λ) without the first two terms of its series."""
    return np.asarray((np.log1p(-eigenvalues) + eigenvalues + eigenvalues**2 / 2).sum(axis=-1))


def _extrapolated(history: list[tuple[int, Array]]) -> Array | None:
    """The limit of three values whose error is a power of the order, as under a kink."""
    from scipy.optimize import brentq

    if len(history) < 3:
        return None
    steps = 1 / (np.array([order for order, _ in history]) + 0.5)  # of a Gauss rule's nodes
    limits = []
    for values in np.transpose([values for _, values in history]):

        def mismatch(power: float, values: Array = values) -> float:
            slopes = np.diff(values) / np.diff(steps**power)
            return float(slopes[1] - slopes[0])

        if not mismatch(0.5) * mismatch(8.0) < 0:
            return None
        terms = steps ** brentq(mismatch, 0.5, 8.0)
        limits.append(values[2] - terms[2] * (values[2] - values[1]) / (terms[2] - terms[1]))
    return np.array(limits)


def _blocks(stationary: Homogeneous[Kernel], radii: Array) -> tuple[Array, Array]:
    """The radial kernel on these radii for each spherical harmonic degree, and multiplicities."""
    dim, count = stationary.dim, len(radii)
    if dim == 1:
        angles, multiplicities = np.array([0, np.pi]), np.ones(2)
        harmonics = np.array([[0.5, 0.5], [0.5, -0.5]])  # the even and the odd part
    else:
        nodes, weights = unit_gauss(3 * count)
        angles, degrees = np.pi * nodes, np.arange(3 * count // 2)[:, None]
        weights = weights * np.sin(angles) ** (dim - 2)
        # The zonal harmonics are Gegenbauer polynomials, or Chebyshev's in the plane.
        zonal = functools.partial(eval_jacobi, degrees, (dim - 3) / 2, (dim - 3) / 2)
        harmonics = zonal(np.cos(angles)) / zonal(1.0) * weights / weights.sum()
        multiplicities = np.array([float(harmonic_count(k, dim)) for k in range(len(degrees))])
    rows, columns = np.triu_indices(count)
    inner, outer = radii[rows], radii[columns]
    distances = np.sqrt((outer - inner) ** 2 + 4 * inner * outer * np.sin(angles[:, None] / 2) ** 2)
    blocks = np.empty((len(harmonics), count, count))
    blocks[:, rows, columns] = blocks[:, columns, rows] = (
        harmonics @ stationary.along_axis(distances).real
    )
    return stationary.intensity * blocks, multiplicities
