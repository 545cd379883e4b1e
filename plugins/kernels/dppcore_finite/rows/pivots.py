"""Pivoted Cholesky of a similarity, with the most unlike or most representative row as pivot."""

import numpy as np

from dppcore.toolkit import Array, Indices, Matrix, chunks, linalg, require_memory, squared_norms
from dppcore_finite.rows.similarity import Similarity

_BLOCK = 128  # picks that are added at once: larger products against a larger triangle to invert
_SMALL = 1e6  # entries, below which it is not worth asking for the memory limit
_LOOKAHEAD, _SHORTLIST = 48, 16  # picks guessed at once, and rows tried for each: wasted columns
_LOOKAHEAD_FROM = 3e6  # numbers read for one column, beyond which they no longer fit the cache
_RIGHT_GUESSES = 1 / 8  # the least share: a column in bulk costs about that much of one alone
_EXHAUSTED = 3.0  # ridges; a copy of a pick has a residual of up to 2
_CANDIDATES = 64  # a round; more find slightly better rows, at a column each
_ROUNDS = 150  # with more picks than this, a round makes several
_LEAST_POOL, _POOL_PER_PICK = 10_000, 3  # rows that stand for a larger data set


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


def most_unlike(
    similarity: Similarity, quality: Array, included: Indices, size: int, ridge: float
) -> Indices:
    """Rows picked greedily, each to raise the determinant most.

    After Chen, Zhang and Zhou, "Fast greedy MAP inference for determinantal point process to
    improve recommendation diversity".
    """
    factor = GrowingCholesky(similarity.diagonal, size, ridge)
    factor.extend(similarity, included)
    weights = np.where(quality > 0, quality, -1.0)
    weights[included] = -1
    look_ahead = similarity.width and len(weights) * (similarity.width + size) > _LOOKAHEAD_FROM
    while (done := len(factor.picks)) < size:
        if done and factor.residuals[weights > 0].max() < _EXHAUSTED * ridge:
            return _farthest(similarity, weights, factor.picks, size)
        likely = {_best(factor, weights)}
        if look_ahead:
            likely.update(_likely_next(factor, similarity, weights, min(_LOOKAHEAD, size - done)))
        columns = dict(zip(likely, factor.columns(similarity, np.array([*likely])), strict=True))
        while len(factor.picks) < size and (best := _best(factor, weights)) in columns:
            factor.add(best, columns[best], since=done)
            weights[best] = -1
            if factor.residuals.max() < _EXHAUSTED * ridge:
                break
        if len(factor.picks) - done <= _RIGHT_GUESSES * min(done, _LOOKAHEAD):
            look_ahead = False
    return np.array(factor.picks, dtype=np.int64)


def _farthest(similarity: Similarity, weights: Array, picks: list[int], size: int) -> Indices:
    """Continue by farthest-point sampling, as past the rank the residuals show only the ridge."""
    gaps = np.full(len(weights), np.inf)
    for step in range(size - 1):
        row = picks[step]
        squares = similarity.diagonal + similarity.diagonal[row] - 2 * similarity.column(row)
        np.minimum(gaps, np.maximum(squares, 1e-30), out=gaps)
        if step + 1 == len(picks):
            picks.append(int((weights * np.sqrt(gaps * similarity.diagonal + 1e-60)).argmax()))
            weights[picks[-1]] = -1
    return np.array(picks, dtype=np.int64)


def _best(factor: GrowingCholesky, weights: Array) -> int:
    return int((weights * np.sqrt(factor.residuals)).argmax())


def _likely_next(
    factor: GrowingCholesky, similarity: Similarity, weights: Array, count: int
) -> list[int]:
    """The next picks among the leading rows alone. One product then gives all their columns."""
    rows = np.argsort(-weights * np.sqrt(factor.residuals))[: _SHORTLIST * count]
    part, leading, weights = factor.among(rows, count), similarity.take(rows), weights[rows]
    for _ in range(count):
        best = _best(part, weights)
        part.add(best, leading.column(best))
        weights[best] = -1
    return [int(row) for row in rows[part.picks[-count:]]]


def most_representative(
    similarity: Similarity,
    quality: Array,
    included: Indices,
    size: int,
    ridge: float,
    rng: np.random.Generator,
) -> Indices:
    """Rows picked greedily, each to lower the trace of the Schur complement most.

    Each round compares a few candidates, drawn in proportion to residual times squared quality.
    """
    pool = _pool(quality, included, size, rng)
    similarity, weights, is_eligible = similarity.take(pool), quality[pool] ** 2, quality[pool] > 0
    factor = GrowingCholesky(similarity.diagonal, size, ridge)
    factor.extend(similarity, np.searchsorted(pool, included))
    while len(factor.picks) < size:
        is_eligible[factor.picks] = False
        candidates = np.flatnonzero(is_eligible)
        # The least exponential keys are a weighted sample without replacement.
        keys = rng.exponential(size=len(candidates)) / factor.residuals[candidates]
        candidates = candidates[np.argsort(keys / (weights[candidates] + 1e-200))]
        count = min(1 + size // _ROUNDS, size - len(factor.picks))
        candidates = candidates[: _CANDIDATES + count]
        _add_the_best(factor, candidates, factor.columns(similarity, candidates), weights, count)
    return pool[factor.picks]


def _add_the_best(
    factor: GrowingCholesky, candidates: Indices, columns: Matrix, weights: Array, count: int
) -> None:
    is_eligible = np.ones(len(candidates), dtype=bool)
    for turn in range(count):
        gains = weights[candidates] * squared_norms(columns) / factor.residuals[candidates]
        best = int(np.where(is_eligible, gains, -1).argmax())
        new = factor.add(int(candidates[best]), columns[best], since=len(factor.picks))
        is_eligible[best] = False
        if turn + 1 < count:
            columns -= new[candidates, None] * new


def _pool(quality: Array, included: Indices, size: int, rng: np.random.Generator) -> Indices:
    """All rows, or a uniform sample with enough that may be picked."""
    count = max(_LEAST_POOL, _POOL_PER_PICK * size)
    order = rng.permutation(len(quality))
    eligible = order[quality[order] > 0][: _POOL_PER_PICK * size]
    return np.unique(np.concatenate([order[:count], eligible, included]))
