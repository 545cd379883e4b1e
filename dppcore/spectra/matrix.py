"""Spectra on finite sets."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.spectra.proposal import item_proposal
from dppcore.support.arrays import Array, Indices, Matrix, Points
from dppcore.support.containers import as_array
from dppcore.windows.finite import FiniteSet

# One envelope serves all draws if the modes are few, or few for the items. It bears on speed alone.
_FEW_MODES, _ITEMS_PER_MODE = 32, 10


class MatrixSpectrum(Spectrum):
    r"""The spectrum of a kernel on a finite set, given by the eigenvectors of its matrix.

    $$K = V \operatorname{diag}(\lambda) V^H$$

    Args:
        window: The n items.
        vectors: The real or complex (n, m) matrix V, with orthonormal columns and one row for
            each item of the window.
        eigenvalues: The (m,) eigenvalues in [0, 1].
        **details: Further keyword arguments of `Spectrum`, such as `eigenvalue_error`.

    Examples:
        >>> vectors = np.array([[0.6, 0], [0.8, 0], [0, 1]])
        >>> spectrum = MatrixSpectrum(dpp.Items(3), vectors, [1.0, 0.5])
        >>> spectrum.leverages(np.array([0]))  # each item's chance, if only mode 0 is selected
        array([0.36, 0.64, 0.  ])
    """

    window: FiniteSet

    def __init__(
        self,
        window: FiniteSet,
        vectors: Matrix,
        eigenvalues: ArrayLike | None = None,
        **details: Any,
    ) -> None:
        super().__init__(window, eigenvalues, **details)
        self.vectors: Matrix = as_array("vectors", vectors)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        rows = self.vectors[self.window.positions(points)]
        return rows if len(indices) == rows.shape[1] else rows.take(indices, axis=1)

    def leverages(self, indices: Indices) -> Array:
        """The (n,) values of Σ |φ_k|² at all items, over the modes with these sorted indices."""
        return self.mode_density(self.window.indices, indices)

    def proposal(self, indices: Indices) -> Proposal:
        items, rank = len(self.vectors), len(self.eigenvalues)
        # Scores over all modes are shared by all draws, at the price of more proposals.
        if rank <= max(len(indices), _FEW_MODES) or _ITEMS_PER_MODE * rank < items:
            return self._proposal_for_all_modes
        return item_proposal(self.window, self.leverages(indices))

    @functools.cached_property
    def _proposal_for_all_modes(self) -> Proposal:
        return item_proposal(self.window, self.leverages(np.arange(len(self.eigenvalues))))
