"""Spectra on finite sets."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.arrays import Array, chunks, squared_norms
from dppcore.proposal import Proposal
from dppcore.spectrum import Spectrum, draw_items
from dppcore.windows import Items


class MatrixSpectrum(Spectrum):
    """Modes that are the columns of `vectors`, which has one row for each item of the window.

    Further keyword arguments are those of `Spectrum`.
    """

    window: Items

    def __init__(
        self, window: Items, vectors: Array, eigenvalues: ArrayLike | None = None, **details: Any
    ) -> None:
        super().__init__(window, eigenvalues, **details)
        self.vectors = vectors

    def modes(self, points: Array, indices: Array) -> Array:
        rows = self.vectors[self.window.positions(points)]
        return rows if len(indices) == rows.shape[1] else rows.take(indices, axis=1)

    def proposal(self, indices: Array) -> Proposal:
        items, rank = self.vectors.shape
        # Shared leverage scores need no pass over the items, at the price of more proposals.
        if rank == len(indices) or 40 * rank * rank < items * len(indices):
            return self._leverage_proposal
        mask = np.zeros(rank)
        mask[indices] = 1
        weights = np.empty(items)
        for rows in chunks(items, rank, 1 << 16):
            block = self.vectors[rows]
            weights[rows] = (block * block.conj()).real @ mask
        return self._proposal_from(weights)

    @functools.cached_property
    def _leverage_proposal(self) -> Proposal:
        return self._proposal_from(squared_norms(self.vectors))

    def _proposal_from(self, weights: Array) -> Proposal:
        cumulative = weights.cumsum()
        draw = functools.partial(draw_items, self.window.indices, weights, cumulative)
        return Proposal(float(cumulative[-1]), draw)
