"""A few columns of a matrix that give all the others: an interpolative decomposition."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, squared_norms

_SUMS = 4  # random ones, from which a norm is estimated
_DIRECT = 3.0  # rows for each column, up to which they are not sketched
_SKETCH, _HASHES = 1.4, 4  # rows of a sketch for each column, and how many each point is added to
_GREEDY = 200  # columns, up to which QR picks its own; beyond, LU does so several times faster


class Kept(NamedTuple):
    """An interpolative decomposition: the kernel at `rest` is that at `kept`, times `shares`."""

    kept: Indices
    rest: Indices
    shares: Matrix
    error: float

    def missed(self, rows: Matrix, rng: np.random.Generator) -> Array:
        """About the norm of what it leaves out of each of these further rows."""
        sums = rng.standard_normal((len(self.rest), _SUMS)) / math.sqrt(_SUMS)
        residuals = rows[:, self.rest] @ sums - rows[:, self.kept] @ (self.shares @ sums)
        return np.sqrt(squared_norms(residuals))


def decomposed(
    blocks: Iterator[Matrix], width: int, precision: float, rng: np.random.Generator
) -> Kept:
    """For the matrix with these rows. The error is in the Frobenius norm."""
    matrix, is_sketch = _gathered(blocks, width, rng)
    if not matrix.size:
        return Kept(np.arange(0), np.arange(width), np.empty((0, width)), 0.0)
    triangle, order = ranked(matrix, rng)
    tails = np.append(squared_norms(triangle)[::-1].cumsum()[::-1], 0)
    if is_sketch:  # a fit to a sketch uses up some of its rows
        tails *= len(matrix) / (len(matrix) - np.arange(len(tails)))
    rank = int(np.argmax(tails <= precision**2))
    shares = triangle[:rank, rank:]
    if shares.size:
        shares = linalg.solve_triangular(triangle[:rank, :rank], shares)
    return Kept(order[:rank], order[rank:], shares, math.sqrt(tails[rank]))


def _gathered(
    blocks: Iterator[Matrix], width: int, rng: np.random.Generator
) -> tuple[Matrix, bool]:
    """All the rows, or if they are many, a few random sums of them; and whether they were."""
    waiting: list[Matrix] = [np.empty((0, width))]
    sketch, height = None, math.ceil(_SKETCH * width) + 16
    for block in blocks:
        waiting.append(block)
        if sum(map(len, waiting)) > _DIRECT * width + 16:
            more = _sketch(np.concatenate(waiting), height, rng)
            sketch, waiting = more if sketch is None else sketch + more, waiting[:1]
    rest = np.concatenate(waiting)
    return (rest, False) if sketch is None else (sketch + _sketch(rest, height, rng), True)


def _sketch(rows: Matrix, height: int, rng: np.random.Generator) -> Matrix:
    """Adds each row, with random signs, to a few others. Norms are kept in the mean."""
    count = _HASHES * len(rows)
    signs = (2.0 * rng.integers(2, size=count) - 1) / math.sqrt(_HASHES)
    band = height // _HASHES
    targets = rng.integers(band, size=(len(rows), _HASHES)) + band * np.arange(_HASHES)
    entries = signs, targets.ravel(), np.arange(0, count + 1, _HASHES)
    return np.asarray(sparse.csc_array(entries, shape=(band * _HASHES, len(rows))) @ rows)


def ranked(matrix: Matrix, rng: np.random.Generator) -> tuple[Matrix, Array]:
    """The R of a QR factorisation whose columns are in an order that reveals the rank."""
    if min(matrix.shape) <= _GREEDY:
        return linalg.pivoted_triangle(matrix)
    # Dong and Martinsson, "Simpler is better": LU picks good columns from random sums of rows.
    mixed = rng.standard_normal((min(matrix.shape), len(matrix))) @ np.ascontiguousarray(
        matrix
    ).view(float)
    order = linalg.pivot_rows(mixed.view(matrix.dtype).T)
    return linalg.qr_triangle(matrix[:, order]), order
