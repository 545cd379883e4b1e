"""The tree: a kernel on a window as a hierarchical matrix, with nested bases.

A leaf holds the kernel on one cell, and a pair holds the kernel between its two children. Each node
also has `outgoing`: orthonormal columns for the few combinations of its functions through which it
acts on the rest of the window. A pair's functions are the outgoing ones of its children.
"""

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from dppcore.toolkit import Array, Matrix, Points


class LeafBasis(Protocol):
    """Orthonormal functions φ on a cell, in which the kernel there is φ(x) block φ(y)^H."""

    block: Matrix

    @property
    def bounds(self) -> Array:
        """The lower and the upper corner of some box around the cell."""

    def __call__(self, points: Points) -> Matrix:
        """The functions at these points, with one row for each point."""

    def contains(self, points: Points) -> Array:
        """Whether each point lies in the cell."""

    def draw(self, kernel: Matrix, slack: float, rng: np.random.Generator) -> Points:
        """The cell's points, if `kernel` takes the place of `block`.

        Raises `InvalidProbabilityError` if a probability leaves [0, 1] by more than `slack`.
        """

    def pivot(self, kernel: Matrix, points: Points) -> Matrix:
        """The pivot that conditions the other cells on exactly these points in this one."""


@dataclass(frozen=True, eq=False)
class Leaf:
    """One cell."""

    basis: LeafBasis
    outgoing: Matrix


@dataclass(frozen=True, eq=False)
class Pair:
    """Two neighbouring parts of the window. For a stationary kernel they may be the same node.

    Attributes:
        first: The part that is drawn first.
        second: The other.
        shift: The translation of the second from where its cells say that they lie.
        cross: The kernel from the first to the second, in the outgoing functions of each.
        back: The kernel from the second to the first, or `None` if it is the adjoint of `cross`.
    """

    first: "Node"
    second: "Node"
    shift: Array | float
    cross: Matrix
    back: Matrix | None
    outgoing: Matrix

    @property
    def from_second(self) -> Matrix:
        """The kernel from the second to the first, whether or not it is stored."""
        return self.cross.conj().T if self.back is None else self.back


Node: TypeAlias = Leaf | Pair


@dataclass(frozen=True, eq=False)
class Tree:
    """A kernel on a window.

    Attributes:
        root: The whole window.
        cells: The number of leaves.
        error: The largest error that was measured: in kernel values, relative to the intensity
            around them, in a cell's quadrature, or in a compression.
        is_hermitian: Whether the kernel is Hermitian.
        assumptions: A sentence for each property of the kernel that was checked at a sample only.
        shift: The translation of all cells from where they say that they lie.
    """

    root: Node
    cells: int
    error: float
    is_hermitian: bool
    assumptions: tuple[str, ...] = ()
    shift: Array | float = 0
