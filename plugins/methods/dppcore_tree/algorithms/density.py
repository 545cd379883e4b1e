"""The Janossy density of a pattern, as the product of each cell's given the earlier ones."""

import math

import numpy as np

from dppcore import NotApplicableError
from dppcore.toolkit import Array, Matrix, Points, linalg
from dppcore_tree.algorithms.determinants import is_lost_in_rounding
from dppcore_tree.algorithms.elimination import eliminate
from dppcore_tree.nodes import LeafBasis, Tree


def log_density(tree: Tree, points: Points) -> float:
    """The log density. It is NaN if a cell has more points than functions, or no sure sign."""
    points = np.column_stack([points])  # items too become rows
    points = np.asfortranarray(points[np.argsort(points[:, 0])])
    is_free, logs = np.ones(len(points), dtype=bool), []

    def take(basis: LeafBasis, shift: Array | float) -> Points:
        """The cell's points. One on a face goes to the first cell that holds it."""
        lower, upper = basis.bounds + shift
        rows = np.arange(*np.searchsorted(points[:, 0], [lower[0], upper[0]]))
        rows = rows[is_free[rows] & ((points[rows] >= lower) & (points[rows] <= upper)).all(axis=1)]
        rows = rows[basis.contains(points[rows] - shift)]
        is_free[rows] = False
        return np.asarray(points[rows] - shift)

    def visit(basis: LeafBasis, kernel: Matrix, shift: Array | float) -> Matrix:
        """With V the functions at the cell's points, its density is |det pivot| det V V^H."""
        if len(own := take(basis, shift)) > len(kernel):
            logs.append(math.nan)
            return np.eye(len(kernel))
        pivot, values = basis.pivot(kernel, own), basis(own)
        sign, log = linalg.slogdet(pivot)
        if len(own):
            log += 2 * np.log(abs(linalg.qr_triangle(values.conj().T).diagonal()) + 1e-300).sum()
        # Each function that holds no point changes the determinant's sign.
        is_positive = (sign * (-1) ** (len(kernel) - len(own))).real > 0
        is_sure = tree.is_hermitian or (is_positive and not is_lost_in_rounding(pivot))
        logs.append(float(log) if is_sure else math.nan)
        return pivot

    eliminate(tree, visit)
    if is_free.any():
        raise NotApplicableError("a point lies where the kernel is negligible")
    return math.fsum(logs)
