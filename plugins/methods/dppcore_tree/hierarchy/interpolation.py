"""The interpolative decomposition: a few columns of a matrix that give all the others."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dppcore.toolkit import Array, Indices, Matrix, linalg, squared_norms

_RANDOM_VECTORS = 4  # from which a norm is estimated
_DIRECT = 3.0  # rows for each column, up to which they are not sketched
_SKETCH, _HASHES = 1.4, 4  # rows of a sketch for each column, and how many each row is added to


class Interpolation(NamedTuple):
    """The columns `rest` equal the columns `kept` times `coefficients`, within `error`."""

    kept: Indices
    rest: Indices
    coefficients: Matrix
    error: float

    def residuals(self, rows: Matrix, rng: np.random.Generator) -> Array:
        """An estimate of the norm of what it leaves out of each of these further rows."""
        random = rng.standard_normal((len(self.rest), _RANDOM_VECTORS)) / math.sqrt(_RANDOM_VECTORS)
        gaps = rows[:, self.rest] @ random - rows[:, self.kept] @ (self.coefficients @ random)
        return np.sqrt(squared_norms(gaps))


def decomposed(
    blocks: Iterator[Matrix], width: int, precision: float, rng: np.random.Generator
) -> Interpolation:
    """The decomposition of the matrix with these blocks of rows, in the Frobenius norm."""
    matrix, is_sketch = _rows_or_sketch(blocks, width, rng)
    if not matrix.size:
        return Interpolation(np.arange(0), np.arange(width), np.empty((0, width)), 0.0)
    triangle, order = rank_revealing_qr(matrix)
    tails = np.append(squared_norms(triangle)[::-1].cumsum()[::-1], 0)
    if is_sketch:  # a fit to a sketch uses up some of its rows
        tails *= len(matrix) / (len(matrix) - np.arange(len(tails)))
    rank = int(np.argmax(tails <= precision**2))
    coefficients = triangle[:rank, rank:]
    if coefficients.size:
        coefficients = linalg.solve_triangular(triangle[:rank, :rank], coefficients)
    return Interpolation(order[:rank], order[rank:], coefficients, math.sqrt(tails[rank]))


def _rows_or_sketch(
    blocks: Iterator[Matrix], width: int, rng: np.random.Generator
) -> tuple[Matrix, bool]:
    """All the rows, or a sketch of them if they are many; and whether it is a sketch."""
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
    """A sparse sign embedding of the rows, which keeps norms in the mean."""
    from scipy import sparse

    count = _HASHES * len(rows)
    signs = (2.0 * rng.integers(2, size=count) - 1) / math.sqrt(_HASHES)
    band = height // _HASHES
    targets = rng.integers(band, size=(len(rows), _HASHES)) + band * np.arange(_HASHES)
    entries = signs, targets.ravel(), np.arange(0, count + 1, _HASHES)
    return np.asarray(sparse.csc_array(entries, shape=(band * _HASHES, len(rows))) @ rows)


def rank_revealing_qr(matrix: Matrix) -> tuple[Matrix, Array]:
    """The R of a QR factorisation, and the order of the columns in which it reveals the rank."""
    from scipy.linalg import qr  # noqa: TID251  (it cannot fail to converge)

    triangle, order = qr(matrix, mode="r", pivoting=True)
    return triangle[: min(matrix.shape)], order


def pivot_rows(matrix: Matrix) -> Array:
    """The rows in the order in which Gaussian elimination takes them."""
    from scipy.linalg import get_lapack_funcs  # noqa: TID251  (LU cannot fail to converge)

    swaps = get_lapack_funcs("getrf", (matrix,))(matrix)[1]
    order = list(range(len(matrix)))
    for row, other in enumerate(swaps.tolist()):
        order[row], order[other] = order[other], order[row]
    return np.array(order)
