"""Going through the cells in turn, each with its kernel given all that lies in the earlier ones.

Let C be a cell's kernel, and Q an orthonormal basis of its functions at the cell's points. Gaussian
elimination of the cell with the pivot C - I + Q Q^H conditions the rest on "exactly these points
here". This carries Poulson's "High-performance sampling of generic determinantal point processes"
over to continuous space.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dppcore.errors import SamplingError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.progress import listening
from dppcore.tree.basis import CellBasis
from dppcore.tree.nodes import Leaf, Node, Tree

# An unlikely pattern in one cell magnifies the error in the next, now and then by a lot.
_MAGNIFIED, _MOST_SLACK = 1000, 0.02
LOOSEST = 1e-4  # of a tolerance: beyond it, errors could hide an invalid kernel

Visit: TypeAlias = Callable[[CellBasis, Matrix, Array | float], Matrix]
"""From a cell's basis, its conditional kernel and its shift, the inverse of its pivot."""


def slack_for(error: float) -> float:
    """By how much a conditional eigenvalue may leave [0, 1] if the kernel has this error."""
    return min(_MAGNIFIED * error, _MOST_SLACK)


def pivot_of(kernel: Matrix, values: Matrix) -> Matrix:
    """For a cell with this kernel, at whose points the functions have these values."""
    pivot = kernel - np.eye(len(kernel))
    if not len(values):
        return pivot
    occupied = linalg.qr(values.conj().T)[0]
    return np.asarray(pivot + occupied @ occupied.conj().T)


def draw_cell(basis: CellBasis, kernel: Matrix, slack: float, rng: np.random.Generator) -> Points:
    """The two stages on a cell's conditional kernel, whose eigenvalues may stray by `slack`."""
    is_untouched = np.array_equal(kernel, basis.block)  # as a quarter of all tiles are
    eigenvalues, vectors = basis.eigenpairs if is_untouched else linalg.eigh(kernel)
    breach = max(-eigenvalues[0], eigenvalues[-1] - 1)
    if not breach <= slack:
        raise BreachError(breach)
    with listening(None):
        return basis.draw(vectors[:, rng.random(len(eigenvalues)) < eigenvalues], rng)


class BreachError(SamplingError):
    """Its argument is by how much a conditional eigenvalue lies outside [0, 1]."""


def eliminate(tree: Tree, visit: Visit) -> None:
    """Call `visit` on each cell."""

    def effect(node: Node, change: Matrix, shift: Array | float) -> Matrix:
        """Given what earlier cells take from the node's kernel, its own inverse pivot as seen."""
        seen = node.seen
        if isinstance(node, Leaf):
            kernel = node.basis.block - seen @ change @ seen.conj().T
            return np.asarray(seen.conj().T @ visit(node.basis, kernel, shift) @ seen)
        left, right = seen[: len(node.cross)], seen[len(node.cross) :]
        to_left, to_right = left.conj().T, right.conj().T
        moved = left @ change
        first = effect(node.first, moved @ to_left, shift)
        cross = node.cross - moved @ to_right
        carried = cross.conj().T @ first
        second = effect(
            node.second, right @ change @ to_right + carried @ cross, shift + node.shift
        )
        beyond = right - carried @ left
        return np.asarray(to_left @ first @ left + beyond.conj().T @ second @ beyond)

    effect(tree.root, np.zeros((0, 0)), tree.shift)
