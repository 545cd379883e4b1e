"""A Cholesky factorisation of a similarity that grows by one row for each pick."""

import numpy as np

from dppcore.toolkit import Array, Indices, Matrix, chunks, linalg, require_memory
from dppcore_finite.rows.similarity import Similarity

_BLOCK = 128  # picks that are added at once: larger products against a larger triangle to invert
_SMALL = 1e6  # entries, below which it is not worth asking for the memory limit


class GrowingCholesky:
    """A partial Cholesky factor of a matrix with this diagonal, and `ridge` added to it.

    Attributes:
        residuals: For each row, the factor by which it would multiply the picks' determinant.
    """

    def __init__(self, diagonal: Array, size: int, ridge: float) -> None:
        if size * len(diagonal) > _SMALL:
            job = f"choosing {size} of {len(diagonal)} rows"
            require_memory(8.0 * size * len(diagonal), job, "lower size, or use fewer rows")
        self.residuals: Array = diagonal + ridge
        self.picks: list[int] = []
        self._factor = np.empty((size, len(diagonal)), diagonal.dtype)
        self._ridge, self._floor = ridge, np.full(len(diagonal), ridge, diagonal.dtype)

    def columns(self, similarity: Similarity, rows: Indices) -> Matrix:
        """The Schur complement between these rows and all, apart from the ridge."""
        known = self._factor[: len(self.picks)]
        values = similarity.between(rows, similarity)
        values -= known[:, rows].T @ known
        return values

    def among(self, rows: Indices, more: int) -> "GrowingCholesky":
        """The same on these rows alone, with room for more picks."""
        count = len(self.picks)
        part = GrowingCholesky(self.residuals[rows], count + more, self._ridge)
        part._factor[:count], part.residuals = self._factor[:count, rows], self.residuals[rows]
        part.picks = [-1] * count
        return part

    def add(self, row: int, column: Array, since: int = 0) -> Array:
        """Pick a row, given its residual column after `since` picks. Returns the new factor row."""
        count = len(self.picks)
        later, new = self._factor[since:count], self._factor[count]
        np.subtract(column, later[:, row].dot(later), new)
        new *= self.residuals.item(row) ** -0.5
        self.picks.append(row)
        self._lower(new * new)
        return np.asarray(new)

    def extend(self, similarity: Similarity, rows: Indices) -> None:
        """Pick many rows at once."""
        for part in chunks(len(rows), 1, _BLOCK):
            columns, start = self.columns(similarity, rows[part]), len(self.picks)
            new = self._factor[start : start + len(columns)]
            np.matmul(whitening(columns[:, rows[part]], self._ridge), columns, out=new)
            self.picks += rows[part].tolist()
            self._lower(np.einsum("ij,ij->j", new, new))

    def _lower(self, squares: Array) -> None:
        self.residuals -= squares
        np.maximum(self.residuals, self._floor, out=self.residuals)  # only rounding goes below


def whitening(matrix: Matrix, ridge: float) -> Matrix:
    """A W with W (matrix + ridge I) Wᵀ = I. Eigenvalues below 0 count as rounding."""
    eigenvalues, vectors = linalg.eigh(matrix.astype(float))
    roots = np.sqrt(np.maximum(eigenvalues + ridge, ridge / 2))
    return np.asarray((vectors / roots).T.astype(matrix.dtype))
