r"""A process given that a region A holds exactly the points Y.

That A holds nothing else turns K into

$$H(x, y) = K(x, y) + K(x, A) (I - K_{AA})^{-1} K(A, y)$$

and the points then turn H into H(x, y) - H(x, Y) H(Y, Y)⁻¹ H(Y, y). The Janossy density of Y is
Det(I - K_AA) det H(Y, Y). The integrals over A are sums over quadrature nodes, as in Bornemann, "On
the numerical evaluation of Fredholm determinants".
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.formulas import evaluate, pivoted_cholesky
from dppcore.toolkit import Array, Matrix, Points, Rates, linalg

RATES = Rates(call=3e-3, blocks=3e-4, entries=3e-8, products=3e-11)  # of a factorisation here
_NEGLIGIBLE = 1e-20  # of a coupling: far below rounding, and its powers would be slow subnormals
_ROUNDING = 4 * np.finfo(float).eps  # of a diagonal entry, in its pivot


class SingularError(dpp.ToleranceError):
    """I - K on the nodes, or H on the points, is not positive definite."""


@dataclass(frozen=True, eq=False)
class MatrixRule:
    """A quadrature rule on a small region, as a matrix S: the integral of f* g is (S f)* (S g).

    Attributes:
        nodes: The n places at which f and g are needed.
        roots: S, of shape (r, n), or its diagonal, which holds the roots of the weights.
    """

    nodes: Points
    roots: Array

    def __len__(self) -> int:
        return len(self.roots)

    def weighted(self, values: Matrix) -> Matrix:
        """S times a matrix that has a row for each node."""
        return self.roots @ values if self.roots.ndim == 2 else self.roots[:, None] * values

    def compressed(self, kernel: dpp.Kernel, precision: float, most: int) -> MatrixRule:
        """The same rule for the kernel's columns on fewer nodes, if `most` of them are enough.

        The kernel is interpolated from those to within `precision` times its largest intensity.
        """
        diagonal = kernel.diagonal(self.nodes)
        if not precision * diagonal.max() > 0:
            return MatrixRule(self.nodes[:0], self.roots[:0])
        factor = pivoted_cholesky(kernel, self.nodes, diagonal, precision * diagonal.max(), most)
        if factor is None:
            return self
        triangle = linalg.qr_triangle(self.weighted(factor.at_nodes))
        return MatrixRule(factor.pivots, triangle @ factor.whitening.conj().T)


def coupling(kernel: dpp.Kernel, first: MatrixRule, second: MatrixRule) -> Matrix:
    """The block of the operator K between two cells."""
    values = first.weighted(evaluate(kernel, first.nodes, second.nodes))
    block = second.weighted(values.conj().T).conj().T
    block[abs(block) < _NEGLIGIBLE] = 0
    return block


class Vacancy:
    """The process given that some cells are empty.

    Args:
        kernel: A Hermitian kernel.
        cells: Their rules. With none, the process is as it was.
        between: `coupling` for this kernel, in case the caller has a cache of it.

    Attributes:
        log_probability: log Det(I - K) on the cells.

    Raises:
        SingularError: If the rule gives K an eigenvalue of 1 or more.
    """

    def __init__(
        self,
        kernel: dpp.Kernel,
        cells: Sequence[MatrixRule],
        between: Callable[[MatrixRule, MatrixRule], Matrix] | None = None,
    ) -> None:
        self.kernel, self._cells = kernel, cells
        self._nodes = np.concatenate([kernel.domain.as_points([]), *(x.nodes for x in cells)])
        between = between or functools.partial(coupling, kernel)
        ends = np.cumsum([0, *map(len, cells)])
        rows = [slice(*pair) for pair in itertools.pairwise(ends)]
        lower = {
            (i, j): between(a, b) for i, a in enumerate(cells) for j, b in enumerate(cells[: i + 1])
        }
        gap = np.eye(ends[-1], dtype=np.result_type(float, *lower.values()))
        for (i, j), block in lower.items():
            gap[rows[i], rows[j]] -= block
        self._factor = _cholesky(gap)
        self.log_probability = 2 * float(np.log(self._factor.diagonal().real).sum())

    def lift(self, x: Points) -> Matrix:
        """U(x), with a column for each point, such that H(x, y) = K(x, y) + U(x)* U(y)."""
        if not (len(self._factor) and len(x)):
            return np.empty((len(self._factor), len(x)))
        values = evaluate(self.kernel, self._nodes, x)
        starts = np.cumsum([len(cell.nodes) for cell in self._cells[:-1]], dtype=int)
        parts = zip(self._cells, np.split(values, starts), strict=True)
        columns = np.concatenate([cell.weighted(part) for cell, part in parts])
        columns[abs(columns) < _NEGLIGIBLE * abs(columns).max(initial=0.0)] = 0
        return linalg.solve_triangular(self._factor, columns, lower=True)


class Occupancy:
    """The process given that the cells of a `Vacancy` hold exactly these points.

    Args:
        vacancy: The process given that they are empty.
        points: The points Y. There may be none.
        groups: A label for each point, to treat several patterns at once, each on its own.

    Attributes:
        log_odds: log det H(Y, Y): the density of the points, over the probability of none.
        rounding: An estimate of the error in that, which is large if points nearly repeat.

    Raises:
        SingularError: If the points are impossible, as far as rounding can tell.
    """

    def __init__(self, vacancy: Vacancy, points: Points, groups: Array | None = None) -> None:
        self.vacancy, self._points, self._lifted = vacancy, points, vacancy.lift(points)
        matrix = self._given_vacancy(points, self._lifted) if len(points) else np.empty((0, 0))
        if groups is not None:
            matrix[groups[:, None] != groups] = 0
        self._factor = _cholesky(matrix)
        pivots = self._factor.diagonal().real ** 2
        self.log_odds = float(np.log(pivots).sum())
        errors = (_ROUNDING + vacancy.kernel.entry_error) * matrix.diagonal().real
        self.rounding = float((errors / pivots).sum())

    def log_intensities(self) -> Array:
        """For each point, the log of its intensity given all the others."""
        inverse = linalg.solve_triangular(self._factor, np.eye(len(self._factor)), lower=True)
        return np.asarray(-2 * np.log(np.linalg.norm(inverse, axis=0)))

    def lower(self, x: Points, lifted: Matrix) -> Matrix:
        """V(x), from the `Vacancy`'s U(x). The kernel is now K(x, y) + U(x)* U(y) - V(x)* V(y)."""
        if not len(self._points):
            return lifted[:0]
        return linalg.solve_triangular(self._factor, self._given_vacancy(x, lifted), lower=True)

    def _given_vacancy(self, x: Points, lifted: Matrix) -> Matrix:
        """H(Y, x), from U(x)."""
        values = evaluate(self.vacancy.kernel, self._points, x)
        return np.asarray(values + self._lifted.conj().T @ lifted)


def _cholesky(matrix: Matrix) -> Matrix:
    if (factor := linalg.cholesky(matrix) if len(matrix) else matrix) is None:
        raise SingularError("an eigenvalue is too near 1, or points nearly repeat")
    return factor
