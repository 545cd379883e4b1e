"""Low-rank factors of a kernel, by blocked pivoted Cholesky on a set of nodes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.errors import KernelError
from dppcore.formulas.formula import Formula, evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points, squared_norms
from dppcore.support.progress import report_progress
from dppcore.support.resources import require_memory

ADVICE = "use a smaller window, or give the kernel a closed-form spectrum"
SIZE_ADVICE = "ask for fewer points, or give the kernel a closed-form spectrum"
_CANDIDATES = 256  # pivots tried at once: larger products against less greedy choices
_NOISE = 1e-6  # of the largest intensity: how far below 0 rounding may take a residual
_GREED = 0.1  # the least pivot, over the largest residual, that keeps the factorisation stable
_SPARE = 1e-3  # of the tolerance: so little that the modes left out never decide whether it is met
_WEAKEST = 1e-14  # of the largest eigenvalue: some fifty roundings of the eigensolver


class IndefiniteError(KernelError):
    """The formula's values have a negative eigenvalue, which may show at a few `points`."""

    points: Points | None = None


@dataclass(frozen=True, eq=False)
class LowRankFactor:
    """The features f(x) = K(x, pivots) @ whitening, with K(x, y) close to f(x) f(y)^H.

    Attributes:
        pivots: The chosen nodes.
        whitening: The inverse conjugate transpose of the Cholesky factor of K(pivots, pivots).
        at_nodes: f at every node, one row each.
    """

    pivots: Points
    whitening: Matrix
    at_nodes: Matrix


def pivoted_cholesky(
    formula: Formula, nodes: Points, diagonal: Array, threshold: float, max_rank: int
) -> LowRankFactor | None:
    """A low-rank factor f of a Hermitian kernel, with K(x, y) close to f(x) f(y)^H on some nodes.

    Args:
        formula: A kernel, or a function like one.
        nodes: The n points among which the pivots are chosen.
        diagonal: K(x, x) at each of them.
        threshold: How much of the diagonal may be left at any node.
        max_rank: The rank beyond which the factorisation is given up.

    Returns:
        `None` if it was given up. Otherwise an object with the r `pivots`, the (r, r) matrix
        `whitening` for which f(x) = K(x, pivots) @ whitening, and the (n, r) values `at_nodes`.

    Raises:
        KernelError: If the kernel is seen not to be positive semidefinite.

    Examples:
        >>> kernel = dpp.make_kernel("cue", n=3)
        >>> nodes = kernel.domain.uniform(20, rng=0)
        >>> pivoted_cholesky(kernel, nodes, kernel.diagonal(nodes), 1e-9, 10).at_nodes.shape
        (20, 3)
    """
    rng = np.random.default_rng(0)
    residual = diagonal.astype(float)
    scale = residual.max()
    entries = _entries(formula, nodes)
    rows = np.empty((0, len(nodes)), entries(np.arange(1), np.arange(len(nodes))[-2:]).dtype)
    pivots = np.empty(0, dtype=int)
    while (largest := residual.max()) > threshold:
        if len(pivots) > max_rank:
            return None
        digits = math.log(scale / largest) / math.log(scale / threshold)
        report_progress(max(digits, len(pivots) / min(len(nodes), max_rank)))
        floor = max(threshold, _GREED * largest)
        large = np.flatnonzero(residual > floor)
        candidates = rng.choice(large, min(_CANDIDATES, len(large)), replace=False)
        known = rows[: len(pivots)]
        block = (
            entries(candidates, candidates) - known[:, candidates].T @ known[:, candidates].conj()
        )
        residual[candidates] = block.diagonal().real
        if residual[candidates].max() <= floor:
            continue
        order, triangle = linalg.partial_cholesky(block, floor)
        chosen = candidates[order]
        columns = entries(np.arange(len(nodes)), chosen).T - known[:, chosen].conj().T @ known
        fresh = linalg.inv(triangle.conj()) @ columns
        residual -= squared_norms(fresh.T)
        if largest < _NOISE * scale and residual.min() < -largest:
            break  # these pivots are the formula's rounding; the caller measures what is left
        require_positive(residual, scale, nodes[np.r_[pivots, chosen, residual.argmin()]])
        if len(pivots) + len(chosen) > len(rows):
            rows = _enlarged(
                known, min(2 * (len(pivots) + len(chosen)), max_rank + _CANDIDATES, len(nodes))
            )
        rows[len(pivots) : len(pivots) + len(chosen)] = fresh
        pivots = np.concatenate([pivots, chosen])
        residual[pivots] = 0
    at_nodes = rows[: len(pivots)].T
    inverse = linalg.solve_triangular(at_nodes[pivots], np.eye(len(pivots)), lower=True)
    return LowRankFactor(nodes[pivots], inverse.conj().T, at_nodes)


def _enlarged(rows: Array, count: int) -> Array:
    """A copy with room for `count` rows."""
    require_memory(2.0 * count * rows.shape[1] * rows.itemsize, "the numerical spectrum", ADVICE)
    larger = np.empty((count, rows.shape[1]), rows.dtype)
    larger[: len(rows)] = rows
    return larger


def require_positive(residual: Array, scale: float, points: Points | None = None) -> None:
    """Raise an `IndefiniteError` if a residual, which comes from these points, is negative."""
    if residual.min() < -_NOISE * abs(scale):
        error = IndefiniteError(
            "the kernel has an eigenvalue below 0, outside [0, 1]: the formula is not positive "
            "semidefinite, so no such process exists"
        )
        error.points = points
        raise error


def is_significant(eigenvalues: Array, tolerance: float) -> Array:
    """A mask of the modes to keep: not those that are rounding noise, or negligible in sum."""
    largest, rising = eigenvalues.max(initial=0.0), np.argsort(eigenvalues, kind="stable")
    up_to_here = np.empty(len(eigenvalues))
    up_to_here[rising] = np.cumsum(abs(eigenvalues[rising]))
    spare = _SPARE * tolerance * min(largest, 1.0)
    return np.asarray((up_to_here > spare) & (eigenvalues > _WEAKEST * largest))


def significant_eigenpairs(gram: Matrix, tolerance: float) -> tuple[Array, Matrix, float]:
    """The eigenvalues to keep, falling; their eigenvectors; and the sum of the others."""
    eigenvalues, vectors = linalg.eigh(gram)
    kept = np.flatnonzero(is_significant(eigenvalues, tolerance))[::-1]
    return eigenvalues[kept], vectors[:, kept], float(abs(np.delete(eigenvalues, kept)).sum())


def _entries(formula: Formula, nodes: Points) -> Callable[[Indices, Indices], Matrix]:
    """A function from row and column indices to K there. With few nodes, K is computed once."""
    if len(nodes) > _CANDIDATES:
        return lambda rows, columns: evaluate(formula, nodes[rows], nodes[columns])
    whole = evaluate(formula, nodes, nodes)
    return lambda rows, columns: whole[np.ix_(rows, columns)]
