"""The tree itself."""

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from dppcore.support.arrays import Array, Matrix, Points
from dppcore_tree.cell import Cell


class Basis(Protocol):
    """Orthonormal functions φ on a cell, in which the kernel there is φ(x) block φ(y)^H."""

    @property
    def block(self) -> Matrix: ...

    def __len__(self) -> int: ...

    def __call__(self, points: Points) -> Matrix: ...

    def draw(self, kernel: Matrix, slack: float, rng: np.random.Generator) -> Points:
        """The points for another block. A `BreachError` if it is invalid by more than `slack`."""

    def pivot(self, kernel: Matrix, points: Points) -> Matrix:
        """That by which the cell is eliminated, if it has this block and these points."""


class Continuous(Basis, Protocol):
    """A basis on a cell of a patch."""

    @property
    def cell(self) -> Cell: ...


@dataclass(frozen=True, eq=False)
class Leaf:
    """One cell.

    Attributes:
        basis: Its functions.
        seen: Orthonormal columns, for those combinations of them that act on other cells.
    """

    basis: Basis
    seen: Matrix


@dataclass(frozen=True, eq=False)
class Pair:
    """Two neighbouring parts of the window. If the kernel repeats, they may be the same node.

    Attributes:
        first: The part that is drawn first.
        second: The other.
        shift: By how much the second is moved from where its cells say that they lie.
        cross: The kernel between the two, in the functions that are seen of each.
        back: That from the second to the first, or `None` if it is the adjoint of `cross`.
        seen: The combinations of all those functions that act on the rest of the window.
    """

    first: "Node"
    second: "Node"
    shift: Array | float
    cross: Matrix
    back: Matrix | None
    seen: Matrix

    @property
    def from_second(self) -> Matrix:
        """`back`, in any case."""
        return self.cross.conj().T if self.back is None else self.back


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
        is_hermitian: Whether the kernel is.
    """

    root: Node
    cells: int
    error: float
    shift: Array | float = 0
    is_hermitian: bool = True
