"""A few orthonormal functions that span the kernel on one cell, and drawing from them."""

from dataclasses import dataclass

import numpy as np

from dppcore import Kernel, Proposal, RejectionDrawer, Spectrum
from dppcore.formulas import evaluate
from dppcore.toolkit import Array, Indices, Matrix, Points, linalg, squared_norms, work_step
from dppcore_tree.algorithms.drawing import require_probabilities
from dppcore_tree.cells.basis import ContinuousBasis
from dppcore_tree.cells.cell import Cell

_RIDGE = 1e-3  # a larger one lowers the envelope for most draws, and raises it for a few


def ridges_for(eigenvalues: Array) -> Array:
    """By how much each mode is discounted in the envelope.

    Weak modes are peaked and carry rounding noise, but hardly take part in any draw.
    """
    return np.asarray(_RIDGE * eigenvalues.max() / eigenvalues)


@dataclass(frozen=True, eq=False)
class CellBasis(ContinuousBasis):
    """Functions φ(x) = K(x, pivots) @ coefficients, orthonormal on a cell.

    Attributes:
        block: The kernel on the cell: K(x, y) = φ(x) block φ(y)^H.
        ridges: For each function, how little it counts in `proposal`.
        proposal: Candidates, with an envelope above Σ |φ|² / (1 + ridge).
    """

    kernel: Kernel
    cell: Cell
    pivots: Points
    coefficients: Matrix
    block: Matrix
    ridges: Array
    proposal: Proposal

    def __call__(self, points: Points) -> Matrix:
        if not len(points):
            return self.block[:0]
        return np.asarray(evaluate(self.kernel, points, self.pivots) @ self.coefficients)

    def draw(self, kernel: Matrix, slack: float, rng: np.random.Generator) -> Points:
        """Select eigenvectors by their eigenvalues, and draw the projection on those."""
        eigenvalues, vectors = linalg.eigh(kernel)
        require_probabilities(eigenvalues, slack)
        vectors = vectors[:, rng.random(len(eigenvalues)) < eigenvalues]
        if not (count := vectors.shape[1]):
            return self.pivots[:0]
        with work_step(None):
            return RejectionDrawer().draw(_SelectedModes(self, vectors), np.arange(count), rng)


class _SelectedModes(Spectrum):
    """The projection on some combinations of a cell's functions. All its modes are drawn."""

    def __init__(self, basis: CellBasis, vectors: Matrix) -> None:
        super().__init__(basis.kernel.domain, np.ones(vectors.shape[1]))
        self._basis, self._coefficients = basis, basis.coefficients @ vectors
        # By Cauchy-Schwarz, its intensity is at most this many times the basis's envelope.
        self._factor = 1 + float(basis.ridges @ squared_norms(vectors))

    def modes(self, points: Points, indices: Indices) -> Matrix:
        columns = evaluate(self._basis.kernel, points, self._basis.pivots)
        return np.asarray(columns @ self._coefficients)

    def proposal(self, indices: Indices) -> Proposal:
        proposal = self._basis.proposal
        return Proposal(self._factor * proposal.mass, self._candidates, proposal.estimated)

    def _candidates(self, count: int, rng: np.random.Generator) -> tuple[Points, Array]:
        points, envelope = self._basis.proposal.draw(count, rng)
        return points, self._factor * np.asarray(envelope)
