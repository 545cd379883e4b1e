"""A block LDL factorisation, one pivot at a time."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

import numpy as np

from dppcore.support.arrays import Matrix

_Key = TypeVar("_Key", bound=Hashable)

_STRIP = 96  # columns of the remainder updated by one product


def rows_of(sizes: Mapping[_Key, int]) -> tuple[dict[_Key, slice], int]:
    """The rows of blocks of these sizes, and their number."""
    edges = [0, *itertools.accumulate(sizes.values())]
    rows = itertools.starmap(slice, itertools.pairwise(edges))
    return dict(zip(sizes, rows, strict=True)), edges[-1]


def whole(lower: Matrix) -> Matrix:
    """The Hermitian matrix with this lower triangle."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.conj().T)


class Factor(Generic[_Key]):
    """Eliminates the first blocks of a Hermitian matrix, in order.

    Only the blocks on and below the diagonal hold the matrix. Above it, an eliminated block's rows
    store its column times the inverse pivot, so that every update is one product.
    """

    def __init__(self, matrix: Matrix, rows: Mapping[_Key, slice]) -> None:
        self.matrix, self.rows, self._done = matrix, rows, 0

    def pivot(self, key: _Key) -> Matrix:
        """The next block, given all before it."""
        own, done = self.rows[key], slice(self._done)
        if self._done:
            self.matrix[own.start :, own] -= self.matrix[own.start :, done] @ self.matrix[done, own]
        return self.matrix[own, own]

    def eliminate(self, key: _Key, inverse_pivot: Matrix) -> None:
        own = self.rows[key]
        scaled = self.matrix[own, own.stop :]
        np.matmul(inverse_pivot.conj(), self.matrix[own.stop :, own].T, out=scaled)
        np.conjugate(scaled, out=scaled)
        self._done = own.stop

    def remainder(self) -> Matrix:
        """The blocks that are left, given all the others; again on and below the diagonal."""
        start, matrix = self._done, self.matrix
        rest, strip = matrix[start:, start:].copy(), start
        if not start:
            return rest
        for end in (rows.stop for rows in self.rows.values() if start < rows.stop):
            if end - strip >= _STRIP or end == len(matrix):
                change = matrix[strip:, :start] @ matrix[:start, strip:end]
                rest[strip - start :, strip - start : end - start] -= change
                strip = end
        return rest
