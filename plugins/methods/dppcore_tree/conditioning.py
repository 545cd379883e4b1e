"""Going through the cells in turn, each with its kernel given all that lies in the earlier ones.

Let C be a cell's kernel, and Q an orthonormal basis of its functions at the cell's points. Gaussian
elimination of the cell with the pivot C - I + Q Q^H conditions the rest on "exactly these points
here". This carries Poulson's "High-performance sampling of generic determinantal point processes"
over to continuous space, and needs no symmetry.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix
from dppcore_tree.nodes import Basis, Leaf, Node, Tree

# An unlikely pattern in one cell magnifies the error in the next, now and then by a lot.
_MAGNIFIED, _MOST_SLACK = 1000, 0.02
_LARGE = 4  # levels from the root, down to which parts count as large
LOOSEST = 1e-4  # of a tolerance: beyond it, errors could hide an invalid kernel

Visit: TypeAlias = Callable[[Basis, Matrix, Array | float], Callable[[], Matrix]]
"""From a cell's basis, its conditional kernel and its shift, a way to get its pivot."""


def slack_for(error: float) -> float:
    """By how much a conditional eigenvalue may leave [0, 1] if the kernel has this error."""
    return min(_MAGNIFIED * error, _MOST_SLACK)


def eliminate(
    tree: Tree,
    visit: Visit,
    *,
    keeps_symmetry: bool = True,
    watch: Callable[[Matrix], None] | None = None,
) -> None:
    """Call `visit` on each cell, and `watch` on the inverse pivot of each large part.

    `visit` `keeps_symmetry` if it gives a Hermitian kernel Hermitian pivots.
    """
    is_hermitian = tree.is_hermitian and keeps_symmetry

    def effect(node: Node, change: Matrix, shift: Array | float, depth: int) -> Matrix:
        """Given what earlier cells take from the node's kernel, its own inverse pivot as seen."""
        seen = node.seen
        if isinstance(node, Leaf):
            if not seen.shape[1]:  # as a single large leaf is, whose pivot would be costly
                visit(node.basis, node.basis.block, shift)
                return change
            pivot = visit(node.basis, node.basis.block - seen @ change @ seen.conj().T, shift)
            return np.asarray(seen.conj().T @ linalg.solve(pivot(), seen))
        left, right = seen[: len(node.cross)], seen[len(node.cross) :]
        to_left, to_right = left.conj().T, right.conj().T
        moved_left, moved_right = left @ change, right @ change
        first = effect(node.first, moved_left @ to_left, shift, depth + 1)
        cross = node.cross - moved_left @ to_right
        back = cross.conj().T if is_hermitian else node.from_second - moved_right @ to_left
        carried = back @ first
        if watch is not None and depth < _LARGE:
            watch(first)
        change = moved_right @ to_right + carried @ cross
        second = effect(node.second, change, shift + node.shift, depth + 1)
        beyond, early = right - carried @ left, to_left @ first
        before = beyond.conj().T if is_hermitian else to_right - early @ cross
        return np.asarray(early @ left + before @ second @ beyond)

    effect(tree.root, np.zeros((0, 0)), tree.shift, 0)
