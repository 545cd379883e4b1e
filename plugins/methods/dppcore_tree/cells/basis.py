"""What all bases on a continuous cell share, and how one becomes a leaf."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from dppcore.toolkit import Array, Matrix, Points, linalg
from dppcore_tree.cells.cell import Cell
from dppcore_tree.hierarchy.compression import Skeleton
from dppcore_tree.hierarchy.context import BuildContext
from dppcore_tree.hierarchy.parts import Part, PartProbes, probe_count
from dppcore_tree.nodes import Leaf, LeafBasis

_MOST_LEVEL = 10.0  # times the intensity at a place, to which an error there is relative at most


def bilinear_diagonal(left: Matrix, block: Matrix, right: Matrix) -> Array:
    """The diagonal of left block right^H. For functions at x and at y, that is K(x_i, y_i)."""
    return np.asarray((left @ block * right.conj()).sum(axis=1))


class ContinuousBasis(LeafBasis):
    """A basis on a continuous cell. A subclass defines `__call__` and `draw`."""

    cell: Cell

    def __len__(self) -> int:
        return len(self.block)

    @property
    def bounds(self) -> Array:
        # A curved cell bulges beyond its outline, so the box is twice as wide.
        radius = 2 * np.linalg.norm(self.cell.outline - self.cell.middle, axis=1).max()
        return np.array([self.cell.middle - radius, self.cell.middle + radius])

    def contains(self, points: Points) -> Array:
        return self.cell.contains(points)

    def intensities(self, values: Matrix) -> Array:
        """The intensity at points where the functions have these values."""
        return bilinear_diagonal(values, self.block, values).real

    def pivot(self, kernel: Matrix, points: Points) -> Matrix:
        pivot = kernel - np.eye(len(kernel))
        if not len(points):
            return pivot
        occupied = linalg.qr(self(points).conj().T)[0]
        return np.asarray(pivot + occupied @ occupied.conj().T)


_Basis = TypeVar("_Basis", bound=ContinuousBasis, covariant=True)


@dataclass(frozen=True, eq=False)
class Fitted(Generic[_Basis]):
    """A basis, and what the rest of the set-up needs of it.

    Attributes:
        skeleton: Points of the cell, one for each function.
        weights: They give a kernel column's coordinates: K(x, y) = φ(x) weights K(skeleton, y).
        intensities: At those points.
        level: The least intensity to which errors in the cell are relative.
        error: The error of the quadrature.
    """

    basis: _Basis
    skeleton: Points
    weights: Matrix
    intensities: Array
    level: float
    error: float

    def as_part(self, context: BuildContext, rng: np.random.Generator) -> Part:
        """The cell as a leaf, with its error measured at random probe points."""
        basis, cell = self.basis, self.basis.cell
        # Errors peak at the faces, so the probes crowd towards them.
        cube = rng.uniform(1e-3, 1 - 1e-3, (probe_count(len(basis)), cell.axes))
        points = cell.place(np.sin(np.pi / 2 * cube) ** 2)[0]
        values = basis(points)
        # Errors are relative to the largest intensity, but a faint place is held to more than that.
        local = np.maximum(basis.intensities(values), self.level)
        scales = np.sqrt(np.clip(context.peak, local, _MOST_LEVEL * local))
        probes = PartProbes(points, values, scales)
        error = probes[::2].error(context, basis.block, probes[1::2])
        box = np.array([cell.outline.min(axis=0), cell.outline.max(axis=0)]) / context.resolution
        levels = np.maximum(self.intensities, self.level)
        skeleton = Skeleton(self.skeleton, self.weights, box, levels)
        leaf = Leaf(basis, np.empty((len(basis), 0)))
        return Part(leaf, skeleton, probes, max(self.error, error))
