"""Making a cell's kernel columns orthonormal, by quadratures that are refined until they agree."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dppcore.formulas import checked_matrix, evaluate
from dppcore.toolkit import Array, Matrix, Points, linalg
from dppcore_tree.cells.basis import Fitted, bilinear_diagonal
from dppcore_tree.cells.cell import Cell
from dppcore_tree.cells.envelope import node_proposal
from dppcore_tree.hierarchy.interpolation import pivot_rows
from dppcore_tree.hierarchy.parts import ASYMMETRY
from dppcore_tree.smooth.basis import CellBasis, ridges_for
from dppcore_tree.smooth.columns import KernelColumns

# By the number of axes, set by timing the kernels of tests/benchmarks/tree.py.
_NODES_PER_MODE = (1.5, 2.4, 3.0)  # on the grid that picks the columns
_LEAST_NODES = (12, 49, 125)
_FINER = (1.0, 1.1, 1.0)  # nodes along an axis, from that grid to the first quadrature
_LEAST_OVERSAMPLING = 0.9  # of `_NODES_PER_MODE`; a coarser grid may miss modes
_MORE_NODES = 1.4  # from one such grid to the next
_RULES = 8  # after so many quadratures, a smaller cell is the better way
_VALIDATION_SLACK = 6.0  # times what is allowed, by which a fresh column may be off
_QUADRATURE = 3.0  # times the precision, by which a quadrature may be
_SAFETY = 5.0  # on a quadrature's error, as extrapolated from the last two differences
_LEAST_GAIN = 2.0  # by which successive differences must fall, or there is a kink or a jump


class NegligibleCellError(Exception):
    """Every kernel column that was tried is negligible on a cell."""


class _NotConvergingError(Exception):
    """The quadratures on a cell do not converge."""


def fit_basis(columns: KernelColumns, modes: float, most: int) -> Fitted[CellBasis] | None:
    """A basis for these columns; `None` if it needs over `most` functions, or they are rough.

    `modes` is a guess at the number of functions.
    """
    cell = columns.cell
    per_mode = _NODES_PER_MODE[cell.axes - 1]
    nodes, tries = max(per_mode * modes, _LEAST_NODES[cell.axes - 1]), 2
    while tries:
        orders = cell.orders(nodes)
        weights = cell.even_rule(orders)[1]
        resolvable = len(weights) / (_LEAST_OVERSAMPLING * per_mode)
        pivots, values, scales = columns.spanning(orders, min(resolvable, most))
        if not len(pivots):
            raise NegligibleCellError
        if len(pivots) > most:
            return None
        if len(pivots) <= resolvable:
            whitening = linalg.inv(linalg.qr_triangle(values))
            first = _OnRule(cell, orders, values @ whitening / np.sqrt(weights)[:, None])
            try:
                fitted = _orthonormalised(columns, pivots, scales[:, None] * whitening, first)
            except _NotConvergingError:
                return None
            if fitted is not None:
                return fitted
            tries -= 1
        nodes = max(_MORE_NODES * len(weights), 1.1 * per_mode * len(pivots))
    return None


@dataclass(frozen=True, eq=False)
class _OnRule:
    """Some functions at the nodes of a Gauss rule."""

    cell: Cell
    orders: Array
    values: Matrix

    @functools.cached_property
    def rule(self) -> tuple[Points, Array]:
        return self.cell.rule(self.orders)

    @functools.cached_property
    def weighted(self) -> Matrix:
        return np.asarray(self.values * np.sqrt(self.rule[1])[:, None])

    @functools.cached_property
    def gram(self) -> Matrix:
        return np.asarray(self.weighted.conj().T @ self.weighted)

    def skeleton(self) -> tuple[Points, Matrix, Matrix]:
        """Nodes at which the functions interpolate well, their values, and the inverse of those."""
        nodes, weights = self.cell.even_rule(self.orders)
        scaled = self.values * np.sqrt(weights)[:, None]
        rows = pivot_rows(scaled)[: scaled.shape[1]]
        return nodes[rows], self.values[rows], linalg.inv(scaled[rows]) * np.sqrt(weights[rows])


def _orthonormalised(
    columns: KernelColumns, pivots: Points, coefficients: Matrix, coarse: _OnRule
) -> Fitted[CellBasis] | None:
    """The basis for the span of K(·, pivots) @ coefficients, or `None` if that misses something.

    The kernel is written in those functions by interpolation. They are then rotated to its
    eigenvectors, and made orthonormal on a rule that is fine enough, the strongest first.
    """
    context, cell, kernel = columns.context, columns.cell, columns.context.kernel
    rules = (
        _OnRule(cell, orders, evaluate(kernel, cell.rule(orders)[0], pivots) @ coefficients)
        for orders in _finer(coarse.orders)
    )
    fine = next(rules)
    # Two skeletons keep the formula off its diagonal, where it may be 0/0.
    (skeleton, at_skeleton, weights), (others, _, back) = fine.skeleton(), coarse.skeleton()
    block = weights @ evaluate(kernel, skeleton, others) @ back.conj().T
    if abs(block - block.conj().T).max() > ASYMMETRY * max(abs(block).max(), 1.0):
        checked_matrix(kernel, np.vstack([skeleton, others]))
        return None
    eigenvalues, vectors = (x[..., ::-1].copy() for x in linalg.eigh((block + block.conj().T) / 2))
    # An error between two modes moves the spectrum by the roots of their eigenvalues times it.
    modes = vectors * np.sqrt(abs(eigenvalues))
    fine, error = _first_accurate(itertools.chain([coarse, fine], rules), modes, context.precision)
    if (lower := linalg.cholesky(vectors.conj().T @ fine.gram @ vectors)) is None:
        return None
    root = lower.conj().T
    change, final = vectors @ linalg.inv(root), root * eigenvalues @ lower
    functions = fine.weighted @ change
    if columns.validation_error(functions, *fine.rule) > _VALIDATION_SLACK * columns.allowed:
        return None
    ridges = ridges_for(np.maximum(final.diagonal().real, context.precision))
    proposal = node_proposal(cell.place, fine.orders, abs(functions) ** 2 @ (1 / (1 + ridges)))
    return Fitted(
        CellBasis(kernel, cell, pivots, coefficients @ change, final, ridges, proposal),
        skeleton,
        root @ vectors.conj().T @ weights,
        bilinear_diagonal(at_skeleton, block, at_skeleton).real,
        columns.intensity.level,
        error,
    )


def _first_accurate(
    rules: Iterator[_OnRule], modes: Matrix, precision: float
) -> tuple[_OnRule, float]:
    """The first rule that gives these combinations' Gram matrix well enough, and its error."""
    before, allowed = 0.0, _QUADRATURE * precision
    for coarse, fine in itertools.pairwise(rules):
        step = float(abs(modes.conj().T @ (fine.gram - coarse.gram) @ modes).max())
        # Gauss rules converge at least geometrically, once they have begun to.
        if before and step > max(before / _LEAST_GAIN, allowed):
            break
        gain = _SAFETY * step / before if before > _SAFETY * step else 1.0
        if gain * step <= allowed:
            return fine, gain * step
        before = step
    raise _NotConvergingError


def _finer(orders: Array) -> Iterator[Array]:
    """The orders of ever finer Gauss rules."""
    orders = np.ceil(_FINER[len(orders) - 1] * orders).astype(int)
    for _ in range(_RULES):
        orders = orders + 2 + orders // 10
        orders += orders % 2  # or two rules could share their middle node
        yield orders
