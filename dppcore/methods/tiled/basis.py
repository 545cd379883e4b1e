"""A small orthonormal basis for the kernel on one tile, and the two stages in that basis."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.interfaces.kernel import Kernel
from dppcore.probing.formula import evaluate
from dppcore.sampling.rejection.drawer import draw_projection
from dppcore.spectra.ceiling import grid_proposals
from dppcore.spectra.factor import pivoted_cholesky
from dppcore.spectra.proposal import scaled_proposal
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks, squared_norms
from dppcore.windows import Box

_MAX_RANK = 1500  # beyond it, tiles are no faster than one dense draw
_NODES_PER_REACH = 11  # enough for Ginibre at the first try; more would slow its set-up
_NODES_PER_MODE = 7  # at least, since products of two modes are integrated
_FINER = 1.3  # each quadrature than the one before
_RIDGE = 1e-3  # a larger one lowers the ceiling for most draws, and raises it for a few


class TileBasis:
    """The kernel's modes φ(x) = K(x, pivots) @ to_basis on a box centred at the origin.

    Attributes:
        pivots: The points whose kernel sections span the basis.
        to_basis: Their coefficients.
        to_block: C such that the kernel between tiles A and B is C_A^H K(pivots_A, pivots_B) C_B.
        kernel_block: The kernel on the tile itself, in the basis.
        error: By how much that changes under a finer quadrature.
    """

    def __init__(self, kernel: Kernel, sides: Array, reach: float, residual: float) -> None:
        self.kernel = kernel
        self.box = Box(-sides / 2, sides / 2)
        density, self.error = _NODES_PER_REACH / reach, math.inf
        while True:
            nodes, weights = self.box.quadrature(density, 6)
            intensities = kernel.diagonal(nodes)
            threshold = residual * intensities.max()
            factor = pivoted_cholesky(kernel, nodes, intensities, threshold, _MAX_RANK)
            if factor is None:
                raise NotApplicableError("the kernel needs too many modes for each tile")
            if len(nodes) >= _NODES_PER_MODE * len(factor.pivots):
                triangle = linalg.qr_triangle(factor.at_nodes * np.sqrt(weights[:, None]))
                _, strengths, rotation = linalg.svd(triangle)
                features = factor.whitening @ rotation.conj().T
                finer, masses = self.box.quadrature(_FINER * density, 6)
                values = evaluate(kernel, finer, factor.pivots) @ features
                gram = values.conj().T @ (values * masses[:, None])
                before, self.error = self.error, float(abs(gram - np.diag(strengths**2)).max())
                if self.error <= residual**0.5 or self.error > before / 2:  # or it is rounding
                    break
            density *= _FINER
        self.pivots = factor.pivots
        self.to_basis, self.to_block = features / strengths, features * strengths
        self.kernel_block = np.diag(strengths**2).astype(features.dtype)
        # Weak modes are peaked and carry rounding noise, but hardly take part in any draw.
        self._ridges = _RIDGE * (strengths[0] / strengths) ** 2
        (self._proposal,) = grid_proposals(self.box, self._weighted_density, 2 * density)

    def __len__(self) -> int:
        return len(self.pivots)

    def __call__(self, points: Points) -> Array:
        return np.asarray(evaluate(self.kernel, points, self.pivots) @ self.to_basis)

    def draw(self, vectors: Matrix, rng: np.random.Generator) -> Points:
        """The projection process on the functions whose coordinates are the columns given."""
        if not vectors.shape[1]:
            return np.empty((0, 2))
        # By Cauchy-Schwarz the span's density is at most this many times the weighted one.
        factor = 1 + float(self._ridges @ squared_norms(vectors))
        proposal = scaled_proposal(self._proposal, factor)
        return draw_projection(_Span(self, self.to_basis @ vectors), proposal, rng)

    def _weighted_density(self, points: Points) -> Array:
        weights = 1 / (1 + self._ridges[:, None])
        parts = chunks(len(points), len(self), 1 << 15)
        return np.concatenate([abs(self(points[part])) ** 2 @ weights for part in parts])


@dataclass(frozen=True, eq=False)
class _Span:
    basis: TileBasis
    coefficients: Array

    def __len__(self) -> int:
        return int(self.coefficients.shape[1])

    def in_chunks(self, points: Points) -> Iterator[tuple[slice, slice, Array]]:
        for part in chunks(len(points), len(self.basis), 1 << 16):
            sections = self.basis.kernel(points[part], self.basis.pivots)
            yield part, slice(None), sections @ self.coefficients
