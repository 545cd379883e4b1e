"""How alike two rows are, computed only for the pairs that are asked about."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, chunks, finite_array, linalg
from dppcore_finite.rows.tables import Rows, as_rows, dense, row_squares

Metric: TypeAlias = str | Callable[[Any, Any], ArrayLike]

_FAR = 1e7  # squared bandwidths from the centre; beyond, products would lose the ridge's digits
_COPY = 1e-2  # of the ridge: a squared distance that may be mere rounding
_ASYMMETRY = 1e-2  # of the diagonal; more is no rounding
_DIAGONAL_BLOCK = 16  # rows: fewer calls of a user's function against values thrown away
_PROBED_ROWS = 48, 2000  # the fewest and most that test a similarity, at the cost of their cube


@dataclass(frozen=True, eq=False)
class Similarity(ABC):
    """A symmetric matrix that is never formed whole. Its diagonal is at most 1."""

    diagonal: Array

    def __len__(self) -> int:
        return len(self.diagonal)

    @abstractmethod
    def between(self, picks: Indices | slice, others: Self) -> Matrix:
        """A new matrix, with a row for each of `picks` and a column for each row of `others`."""

    @property
    def width(self) -> int:
        """The length of the rows if they are dense, where columns are cheaper in bulk."""
        rows = getattr(self, "rows", None)
        return rows.shape[1] if isinstance(rows, np.ndarray) else 0

    def column(self, pick: int) -> Array:
        return np.asarray(self.between(slice(pick, pick + 1), self)[0])

    def take(self, indices: Indices) -> Self:
        """The same among these rows alone."""
        arrays = {name: x for name, x in vars(self).items() if name in self._by_row}
        return dataclasses.replace(self, **{name: x[indices] for name, x in arrays.items()})

    def whole(self) -> Matrix:
        return self.between(slice(None), self)

    def defect(self, size: int) -> float:
        """An estimate of how far below 0 an eigenvalue may lie among `size` rows."""
        return 0.0

    _by_row = ("diagonal", "rows", "squares", "scales", "places")


@dataclass(frozen=True, eq=False)
class Gaussian(Similarity):
    """exp(-distance² / 2), for rows in units of the bandwidth."""

    rows: Rows
    squares: Array
    is_wide: bool

    @classmethod
    def of(cls, rows: Rows) -> "Gaussian":
        squares = row_squares(rows)
        is_wide = isinstance(rows, np.ndarray) and squares.max() > _FAR
        return cls(np.ones_like(squares), rows, squares, is_wide)

    def between(self, picks: Indices | slice, others: Self) -> Matrix:
        values = self.squared_distances(picks, others)
        values *= -0.5
        return np.exp(np.maximum(values, -60, out=values), out=values)  # no denormal numbers

    def squared_distances(self, picks: Indices | slice, others: Self) -> Matrix:
        if self.is_wide:
            from scipy.spatial.distance import cdist

            return np.asarray(cdist(self.rows[picks], others.rows, "sqeuclidean"))
        values = _products(-2 * self.rows[picks], others.rows)
        values += self.squares[picks, None]
        values += others.squares
        return np.maximum(values, 0, out=values)


@dataclass(frozen=True, eq=False)
class Cosine(Similarity):
    """x·y / (|x| |y|), and 0 for a row of zeros."""

    rows: Rows
    scales: Array

    def between(self, picks: Indices | slice, others: Self) -> Matrix:
        values = _products(self.rows[picks], others.rows)
        values *= others.scales
        values *= self.scales[picks, None]
        return values

    def unit_rows(self, indices: Indices) -> Matrix:
        """A copy of these dense rows, with unit norms."""
        rows: Matrix = self.rows[indices]
        rows *= self.scales[indices, None]
        return rows

    def column(self, pick: int) -> Array:
        if not isinstance(self.rows, np.ndarray):
            return super().column(pick)
        values: Array = self.rows.dot(self.rows[pick])  # the inner loop of `rerank`
        values *= self.scales
        values *= self.scales[pick, ...]  # as an array, which NumPy need not convert
        return values


@dataclass(frozen=True, eq=False)
class Tanimoto(Similarity):
    """x·y / (|x|² + |y|² - x·y), which is Jaccard's index for rows of 0 and 1."""

    rows: Rows
    squares: Array

    def between(self, picks: Indices | slice, others: Self) -> Matrix:
        values = _products(self.rows[picks], others.rows)
        unions = self.squares[picks, None] + others.squares - values
        return np.asarray(np.divide(values, unions, out=values, where=unions > 0))


@dataclass(frozen=True, eq=False)
class UserSimilarity(Similarity):
    """The user's own values, divided by the largest on their diagonal."""

    places: Indices
    values: Callable[[Indices, Indices], Matrix]
    scale: float

    @classmethod
    def of(cls, values: Callable[[Indices, Indices], Matrix], diagonal: Array) -> "UserSimilarity":
        if diagonal.min() < 0 or not diagonal.max() > 0:
            raise _not_a_similarity()
        scale = float(diagonal.max())
        return cls(diagonal / scale, np.arange(len(diagonal)), values, scale)

    def between(self, picks: Indices | slice, others: Self) -> Matrix:
        values = self.values(self.places[picks], others.places) / self.scale
        if abs(values).max(initial=0.0) > 1 + _ASYMMETRY:
            raise _not_a_similarity()
        return values

    def defect(self, size: int) -> float:
        count = min(max(2 * size, _PROBED_ROWS[0]), _PROBED_ROWS[1], len(self))
        probe = self.take(np.arange(count) * len(self) // count).whole()
        if abs(probe - probe.T).max() > _ASYMMETRY:
            raise dpp.InputError("the similarity must be symmetric; average it with its transpose")
        # Picks seek out the worst rows, which an even sample does not.
        return 3 * max(0.0, -float(linalg.eigvalsh((probe + probe.T) / 2)[0]))


class Distances:
    """The distance from some rows to the nearest pick, in the similarity's feature space.

    Attributes:
        squares: The squared distances, as of the last call of `copies_of`.
    """

    def __init__(self, whole: Similarity, ridge: float, among: Similarity | None = None) -> None:
        self._whole, self._among = whole, whole if among is None else among
        self._rounding, self._seen = ridge * _COPY, 0
        self.squares: Array = np.where(self._among.diagonal > 0, 4.0, 0.0)  # the most there can be

    def copies_of(self, picks: list[int]) -> Array:
        """Whether each row is 0 or equals a pick. The list may only grow from call to call."""
        new, self._seen = np.array(picks[self._seen :], dtype=np.int64), len(picks)
        for part in chunks(len(new), len(self._among), 1 << 22):
            values = self._whole.between(new[part], self._among)
            values -= self._whole.diagonal[new[part], None] / 2
            squares = self._among.diagonal - 2 * values.max(axis=0)
            np.minimum(self.squares, np.maximum(squares, 0), out=self.squares)
        return np.asarray(self.squares <= self._rounding)


def of_products(rows: Rows, metric: Metric) -> Similarity:
    """Cosine or Tanimoto."""
    squares, limit = row_squares(rows), 1e18 if rows.dtype == np.float32 else 1e150
    least, most = squares.item(squares.argmin()), squares.item(squares.argmax())
    if not (least > 1 / limit and most < limit):  # a NaN, a row of zeros, or extremes
        rows = _rescaled(rows, each=metric == "cosine")
        squares = row_squares(rows)
    diagonal = np.sign(squares)
    if metric == "tanimoto":
        return Tanimoto(diagonal, rows, squares)
    return Cosine(diagonal, rows, np.reciprocal(np.sqrt(squares + (diagonal == 0))))


def of_matrix(data: Rows) -> Similarity:
    matrix = as_rows(data, None)
    if matrix.shape[0] != matrix.shape[1]:
        raise dpp.InputError(
            f"data must be a square matrix of similarities for metric='precomputed', got shape "
            f"{matrix.shape}"
        )

    def values(picks: Indices, others: Indices) -> Matrix:
        sparse = not isinstance(matrix, np.ndarray)
        part = dense(matrix[picks][:, others]) if sparse else matrix[np.ix_(picks, others)]
        return finite_array("the similarity", part)

    return UserSimilarity.of(values, finite_array("the diagonal of data", matrix.diagonal()))


def of_function(rows: Rows, function: Callable[[Any, Any], ArrayLike]) -> Similarity:
    """The similarity that a user's function gives. `rows` may hold anything, such as texts."""

    def values(picks: Indices, others: Indices) -> Matrix:
        found = finite_array("the result of metric", function(rows[picks], rows[others]))
        if found.shape != (len(picks), len(others)):
            raise dpp.InputError(
                f"metric must return the similarity of each pair, of shape "
                f"{(len(picks), len(others))} for that many rows, got shape {found.shape}"
            )
        return found

    every = np.arange(rows.shape[0])
    parts = (every[part] for part in chunks(len(every), 1, _DIAGONAL_BLOCK))
    return UserSimilarity.of(values, np.concatenate([values(x, x).diagonal() for x in parts]))


def _products(few: Rows, many: Rows) -> Matrix:
    if isinstance(many, np.ndarray):
        return np.asarray(few @ many.T)
    return dense(many @ (dense(few).T if few.shape[0] == 1 else few.T)).T


def _rescaled(rows: Rows, *, each: bool) -> Rows:
    """Divided by the largest entry: of each row, or of all."""
    finite_array("data", rows if isinstance(rows, np.ndarray) else rows.data)
    peaks = dense(abs(rows).max(axis=1)).reshape(-1, 1)
    peaks = peaks if each else np.full_like(peaks, peaks.max())
    peaks[peaks == 0] = 1
    return rows / peaks if isinstance(rows, np.ndarray) else rows.multiply(1 / peaks).tocsr()


def _not_a_similarity() -> dpp.InputError:
    return dpp.InputError(
        "the similarity must be largest on its diagonal, and not negative there; turn distances d "
        "into similarities with exp(-(d / width)²)"
    )
