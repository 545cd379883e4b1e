"""The tree itself."""

from dataclasses import dataclass
from typing import TypeAlias

from dppcore.support.arrays import Array, Matrix
from dppcore.tree.basis import CellBasis


@dataclass(frozen=True, eq=False)
class Leaf:
    """One cell.

    Attributes:
        basis: Its functions.
        seen: Orthonormal columns, for those combinations of them that act on other cells.
    """

    basis: CellBasis
    seen: Matrix


@dataclass(frozen=True, eq=False)
class Pair:
    """Two neighbouring parts of the window. If the kernel repeats, they may be the same node.

    Attributes:
        first: The part that is drawn first.
        second: The other.
        shift: By how much the second is moved from where its cells say that they lie.
        cross: The kernel between the two, in the functions that are seen of each.
        seen: The combinations of all those functions that act on the rest of the window.
    """

    first: "Node"
    second: "Node"
    shift: Array | float
    cross: Matrix
    seen: Matrix


Node: TypeAlias = Leaf | Pair


@dataclass(frozen=True, eq=False)
class Tree:
    """A kernel on a window.

    Attributes:
        root: The whole window.
        cells: The number of leaves.
        error: The largest that was measured: in kernel values, relative to the intensity around
            them, in a cell's quadrature, or in a compression.
        shift: By how much all cells are moved from where they say that they lie.
    """

    root: Node
    cells: int
    error: float
    shift: Array | float = 0.0
