"""A few orthonormal functions on one cell that span K(x, y) there, and stage two in them."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dppcore.core.proposal import Proposal, scaled_proposal
from dppcore.core.rejection import draw_projection
from dppcore.formulas.formula import Formula, evaluate
from dppcore.methods.elimination import require_probabilities
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks, squared_norms
from dppcore.support.progress import listening
from dppcore_tree.cell import Cell

_RIDGE = 1e-3  # a larger one lowers the ceiling for most draws, and raises it for a few


def ridges_for(eigenvalues: Array) -> Array:
    """Weak modes are peaked and carry rounding noise, but hardly take part in any draw."""
    return np.asarray(_RIDGE * eigenvalues.max() / eigenvalues)


def pivot_of(kernel: Matrix, values: Matrix) -> Matrix:
    """For a cell with this kernel, at whose points the functions have these values."""
    pivot = kernel - np.eye(len(kernel))
    if not len(values):
        return pivot
    occupied = linalg.qr(values.conj().T)[0]
    return np.asarray(pivot + occupied @ occupied.conj().T)


def diagonal_of(block: Matrix, values: Matrix) -> Array:
    """The intensity at points where the functions of a block have these values."""
    return np.asarray((values @ block * values.conj()).sum(axis=1).real)


@dataclass(frozen=True, eq=False)
class CellBasis:
    """Functions φ(x) = K(x, pivots) @ coefficients, orthonormal on a cell.

    Attributes:
        block: The kernel on the cell: K(x, y) = φ(x) block φ(y)^H.
        ridges: For each function, how little it counts in `proposal`.
        proposal: Candidates, with a ceiling above Σ |φ|² / (1 + ridge).
    """

    kernel: Formula
    cell: Cell
    pivots: Points
    coefficients: Matrix
    block: Matrix
    ridges: Array
    proposal: Proposal

    def __len__(self) -> int:
        return len(self.pivots)

    def __call__(self, points: Points) -> Matrix:
        if not len(points):
            return self.block[:0]
        return np.asarray(evaluate(self.kernel, points, self.pivots) @ self.coefficients)

    @functools.cached_property
    def eigenpairs(self) -> tuple[Array, Matrix]:
        return linalg.eigh(self.block)

    def intensities(self, points: Points) -> Array:
        return diagonal_of(self.block, self(points))

    def pivot(self, kernel: Matrix, points: Points) -> Matrix:
        return pivot_of(kernel, self(points))

    def draw(self, kernel: Matrix, slack: float, rng: np.random.Generator) -> Points:
        """By the two stages."""
        is_untouched = np.array_equal(kernel, self.block)  # as a quarter of all tiles are
        eigenvalues, vectors = self.eigenpairs if is_untouched else linalg.eigh(kernel)
        require_probabilities(eigenvalues, slack)
        vectors = vectors[:, rng.random(len(eigenvalues)) < eigenvalues]
        if not vectors.shape[1]:
            return self.pivots[:0]
        # By Cauchy-Schwarz the span's density is at most this many times the weighted one.
        factor = 1 + float(self.ridges @ squared_norms(vectors))
        proposal = scaled_proposal(self.proposal, factor)
        with listening(None):
            return draw_projection(_Span(self, self.coefficients @ vectors), proposal, rng)


@dataclass(frozen=True, eq=False)
class _Span:
    basis: CellBasis
    coefficients: Array

    def __len__(self) -> int:
        return int(self.coefficients.shape[1])

    def in_chunks(self, points: Points) -> Iterator[tuple[slice, slice, Array]]:
        for part in chunks(len(points), len(self.basis), 1 << 16):
            sections = evaluate(self.basis.kernel, points[part], self.basis.pivots)
            yield part, slice(None), sections @ self.coefficients
