"""Block Gaussian elimination of a tree, which gives each cell's kernel given the earlier cells.

Let C be a cell's kernel, and Q an orthonormal basis of its functions at the cell's points.
Eliminating the cell with the pivot C - I + Q Q^H conditions the rest on "exactly these points
here". This carries Poulson's "High-performance sampling of generic determinantal point processes"
over to continuous space, and needs no symmetry.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dppcore.toolkit import Array, Matrix, linalg
from dppcore_tree.nodes import Leaf, LeafBasis, Node, Tree

_TOP_LEVELS = 4  # from the root, in which the inverse pivots are measured

Visit: TypeAlias = Callable[[LeafBasis, Matrix, Array | float], Matrix]
"""It takes a cell's basis, conditional kernel and shift, and returns its pivot."""


def eliminate(
    tree: Tree, visit: Visit, *, keeps_symmetry: bool = True, sizes: list[float] | None = None
) -> None:
    """Call `visit` on each cell in turn, and eliminate the cell with the pivot that it gives.

    Args:
        tree: The kernel.
        visit: What to do with each cell.
        keeps_symmetry: Whether `visit` gives a Hermitian kernel Hermitian pivots.
        sizes: If given, it collects the largest entry of each large part's inverse pivot.
    """
    is_hermitian = tree.is_hermitian and keeps_symmetry

    def inverse_pivot(node: Node, update: Matrix, shift: Array | float, depth: int) -> Matrix:
        """Eliminate a node, whose kernel is lowered by the Schur `update` from earlier cells.

        Both the update and the result are in the node's outgoing functions.
        """
        outgoing = node.outgoing
        if isinstance(node, Leaf):
            if not outgoing.shape[1]:  # it acts on no other cell, and its pivot may be singular
                visit(node.basis, node.basis.block, shift)
                return update
            kernel = node.basis.block - outgoing @ update @ outgoing.conj().T
            pivot = visit(node.basis, kernel, shift)
            return np.asarray(outgoing.conj().T @ linalg.solve(pivot, outgoing))
        left, right = outgoing[: len(node.cross)], outgoing[len(node.cross) :]
        to_left, to_right = left.conj().T, right.conj().T
        left_update, right_update = left @ update, right @ update
        first = inverse_pivot(node.first, left_update @ to_left, shift, depth + 1)
        if sizes is not None and depth < _TOP_LEVELS:
            sizes.append(float(abs(first).max(initial=0.0)))
        cross = node.cross - left_update @ to_right
        back = cross.conj().T if is_hermitian else node.from_second - right_update @ to_left
        multiplier = back @ first
        update = right_update @ to_right + multiplier @ cross
        second = inverse_pivot(node.second, update, shift + node.shift, depth + 1)
        # The inverse of a 2 x 2 block matrix, from the inverses of its two pivots.
        columns, from_first = right - multiplier @ left, to_left @ first
        rows = columns.conj().T if is_hermitian else to_right - from_first @ cross
        return np.asarray(from_first @ left + rows @ second @ columns)

    inverse_pivot(tree.root, np.zeros((0, 0)), tree.shift, 0)
