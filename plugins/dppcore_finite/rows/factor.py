"""A Cholesky factorisation of the similarity that grows by one column for each pick."""

import numpy as np

from dppcore.toolkit import Array, Indices, Matrix, chunks, linalg, require_memory
from dppcore_finite.rows.similarity import Similarity

_BLOCK = 128  # picks that are added at once: larger products against a larger triangle to invert
_SMALL = 1e6  # entries, below which it is not worth asking for the memory limit


class Factor:
    """What the picks leave of the similarity, with `ridge` added to its diagonal.

    Attributes:
        residuals: For each row, the factor by which it would multiply the picks' determinant.
    """

    def __init__(self, similarity: Similarity, size: int, ridge: float) -> None:
        self.similarity, self.ridge = similarity, ridge
        self.residuals: Array = similarity.diagonal + ridge
        require_room(size, len(similarity))
        self._lines = np.empty((size, len(similarity)), self.residuals.dtype)
        self.picks: list[int] = []

    def columns(self, rows: Indices | slice) -> Matrix:
        """What is left between these rows and all, apart from the ridge."""
        known = self._lines[: len(self.picks)]
        values = self.similarity.between(rows, self.similarity)
        values -= known[:, rows].T @ known
        return values

    def among(self, rows: Indices, more: int) -> "Factor":
        """The same on these rows alone, with room for more picks."""
        count = len(self.picks)
        part = Factor(self.similarity.take(rows), count + more, self.ridge)
        part._lines[:count], part.residuals = self._lines[:count, rows], self.residuals[rows]
        part.picks = [-1] * count
        return part

    def caught_up(self, row: int, column: Array, since: int) -> Array:
        """A line of `columns` from when there were only `since` picks, as it would be now."""
        later = self._lines[since : len(self.picks)]
        return np.asarray(column - later[:, row] @ later)

    def add(self, row: int, column: Array) -> Array:
        """Pick a row, given its line of `columns`. Returns the new line of the factor."""
        line: Array = self._lines[len(self.picks)]
        np.multiply(column, self.residuals.item(row) ** -0.5, out=line)
        self.picks.append(row)
        self._lower(line * line)
        return line

    def extend(self, rows: Indices) -> None:
        """Pick many rows at once."""
        for part in chunks(len(rows), 1, _BLOCK):
            columns, start = self.columns(rows[part]), len(self.picks)
            lines = self._lines[start : start + len(columns)]
            np.matmul(whitening(columns[:, rows[part]], self.ridge), columns, out=lines)
            self.picks += rows[part].tolist()
            self._lower(np.einsum("ij,ij->j", lines, lines))

    def _lower(self, squares: Array) -> None:
        self.residuals -= squares
        np.maximum(self.residuals, self.ridge, out=self.residuals)  # only rounding goes below


def require_room(size: int, count: int) -> None:
    if size * count > _SMALL:
        job = f"choosing {size} of {count} rows"
        require_memory(8.0 * size * count, job, "lower size, or use fewer rows")


def whitening(matrix: Matrix, ridge: float) -> Matrix:
    """A W with W (matrix + ridge I) Wᵀ = I. Eigenvalues below 0 count as rounding."""
    strengths, vectors = linalg.eigh(matrix.astype(float))
    roots = np.sqrt(np.maximum(strengths + ridge, ridge / 2))
    return np.asarray((vectors / roots).T.astype(matrix.dtype))
