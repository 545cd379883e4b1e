"""Partial Cholesky factors of a similarity plus a ridge, whose pivots are the rows picked so far.

A row's residual is its diagonal entry in the Schur complement of the picks. Picking the row would
multiply their determinant by that.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.toolkit import Array, Indices, Matrix, chunks, linalg, require_memory
from dppcore_finite.rows.similarity import Similarity

BLOCK = 256  # picks that are added at once; more make products faster, and the block's inverse slow
_INDEPENDENT = 3.0  # a residual, in ridges; that of a copy of a pick is up to 2
_SMALL = 1e6  # entries, below which it is not worth asking for the memory limit


@dataclass(frozen=True, eq=False)
class _Block:
    """A block row of the factor: its pivots, its left part, and its diagonal block's inverse."""

    rows: Indices
    left: Matrix
    inverse: Matrix

    @property
    def places(self) -> slice:
        return slice(self.left.shape[1], self.left.shape[1] + len(self.rows))


class BlockCholesky:
    """The factor among the picks alone, of the similarity plus `shift`, with a ridge.

    Attributes:
        count: The number of picks.
    """

    def __init__(self, similarity: Similarity, ridge: float, shift: float = 0.0) -> None:
        self.similarity, self.ridge, self.shift, self.count = similarity, ridge, shift, 0
        self.blocks: list[_Block] = []

    def copy(self) -> "BlockCholesky":
        """A copy that can be extended separately."""
        other = BlockCholesky(self.similarity, self.ridge, self.shift)
        other.blocks, other.count = list(self.blocks), self.count
        return other

    def extend(self, rows: Indices) -> None:
        """Pick these rows."""
        if (entries := (self.count + len(rows)) ** 2 / 2) > _SMALL:
            require_memory(8 * entries, f"including {len(rows)} rows", "include fewer")
        for part in chunks(len(rows), 1, BLOCK):
            among = self.similarity.take(rows[part])
            solved = self.solve(among)
            self.add(rows[part], among.whole() + self.shift - solved.T @ solved, solved)

    def add(self, rows: Indices, complement: Matrix, solved: Matrix) -> None:
        """Pick rows whose Schur complement and `solve` are known."""
        block = _Block(rows, solved.T.copy(), _inverse_root(complement, self.ridge))
        if self.blocks and len(self.blocks[-1].rows) + len(rows) <= BLOCK:
            block = _joined(self.blocks.pop(), block)
        self.blocks.append(block)
        self.count += len(rows)

    def solve(self, among: Similarity, out: Matrix | None = None) -> Matrix:
        """The factor's entries for other rows, in columns, by forward substitution."""
        out = np.empty((self.count, len(among)), among.diagonal.dtype) if out is None else out
        for block in self.blocks:
            out[block.places] = self.substitute(block, among, out[: block.places.start])
        return out

    def substitute(self, block: _Block, among: Similarity, solved: Matrix) -> Matrix:
        """One block of `solve`, given those before it."""
        values = self.similarity.between(block.rows, among)
        values -= block.left @ solved - self.shift
        return np.asarray(block.inverse @ values)

    def for_rows(self, among: Similarity, more: int) -> "GrowingCholesky":
        """The factor on these rows, with room for more picks."""
        factor = GrowingCholesky(among.diagonal + self.shift, self.count + more, self.ridge)
        factor.fill(self.count, lambda out: self.solve(among, out))
        return factor


def _joined(first: _Block, second: _Block) -> _Block:
    corner = -second.inverse @ second.left[:, first.places] @ first.inverse
    return _Block(
        np.append(first.rows, second.rows),
        np.vstack([first.left, second.left[:, : first.places.start]]),
        np.block([[first.inverse, np.zeros_like(corner.T)], [corner, second.inverse]]),
    )


def _inverse_root(matrix: Matrix, ridge: float) -> Matrix:
    """A W with W (matrix + ridge I) Wᵀ = I. Eigenvalues below 0 count as rounding."""
    eigenvalues, vectors = linalg.eigh(matrix.astype(float))
    roots = np.sqrt(np.maximum(eigenvalues + ridge, ridge / 2))
    return np.asarray((vectors / roots).T.astype(matrix.dtype))


class GrowingCholesky:
    """A partial Cholesky factor of a matrix with this diagonal, and `ridge` added to it.

    Attributes:
        residuals: The residual of each row of the matrix.
        count: The number of picks.
    """

    def __init__(self, diagonal: Array, size: int, ridge: float) -> None:
        if size * len(diagonal) > _SMALL:
            job = f"choosing {size} of {len(diagonal)} rows"
            require_memory(8.0 * size * len(diagonal), job, "lower size, or use fewer rows")
        self.residuals: Array = diagonal + ridge
        self.ridge, self.count = ridge, 0
        self._factor = np.empty((size, len(diagonal)), diagonal.dtype)
        self._floor = np.array(ridge, diagonal.dtype)

    @property
    def is_independent(self) -> Array:
        """Whether each row's residual is more than the ridge alone would leave."""
        return np.asarray(self.residuals >= _INDEPENDENT * self.ridge)

    def fill(self, count: int, write: Callable[[Matrix], Matrix]) -> None:
        """Let a function write the factor's first rows, in place."""
        known, self.count = write(self._factor[:count]), count
        self._lower(np.einsum("ij,ij->j", known, known))

    def columns(self, similarity: Similarity, rows: Indices) -> Matrix:
        """The Schur complement between these rows and all, apart from the ridge."""
        known = self._factor[: self.count]
        values = similarity.between(rows, similarity)
        values -= known[:, rows].T @ known
        return values

    def among(self, rows: Indices, more: int) -> "GrowingCholesky":
        """The same on these rows alone, with room for more picks."""
        part = GrowingCholesky(self.residuals[rows], self.count + more, self.ridge)
        part._factor[: self.count] = self._factor[: self.count, rows]
        part.residuals, part.count = self.residuals[rows], self.count
        return part

    def add(self, row: int, column: Array, since: int = 0) -> Array:
        """Pick a row, given its residual column after `since` picks. Returns the new factor row."""
        later = self._factor[since : self.count]
        new: Array = self._factor[self.count]
        later[:, row].dot(later, new)
        np.subtract(column, new, new)
        new /= np.sqrt(self.residuals[row, ...])
        self.count += 1
        self._lower(new * new)
        return new

    def _lower(self, squares: Array) -> None:
        self.residuals -= squares
        np.maximum(self.residuals, self._floor, out=self.residuals)  # only rounding goes below
