"""Two rules for the next pick: the most unlike the others, and the most like the rest."""

import numpy as np

from dppcore.toolkit import Array, Indices, Matrix, squared_norms
from dppcore_finite.rows.cholesky import GrowingCholesky
from dppcore_finite.rows.similarity import Similarity

_LOOKAHEAD, _SHORTLIST = 48, 16  # picks guessed at once, and rows tried for each: wasted columns
_LOOKAHEAD_FROM = 3e6  # numbers read for one column, beyond which they no longer fit the cache
_RIGHT_GUESSES = 1 / 8  # the least share: a column in bulk costs about that much of one alone
_EXHAUSTED = 3.0  # ridges; a copy of a pick has a residual of up to 2
_CANDIDATES = 64  # a round; more find slightly better rows, at a column each
_ROUNDS = 150  # with more picks than this, a round makes several
_LEAST_POOL, _POOL_PER_PICK = 10_000, 3  # rows that stand for a larger data set


def most_unlike(
    similarity: Similarity, quality: Array, included: Indices, size: int, ridge: float
) -> Indices:
    """Each pick raises the determinant most.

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
    """Of candidates drawn in proportion to their residuals, each pick lowers the trace most."""
    pool = _pool(quality, included, size, rng)
    similarity, weights, is_open = similarity.take(pool), quality[pool] ** 2, quality[pool] > 0
    factor = GrowingCholesky(similarity.diagonal, size, ridge)
    factor.extend(similarity, np.searchsorted(pool, included))
    while len(factor.picks) < size:
        is_open[factor.picks] = False
        candidates = np.flatnonzero(is_open)
        waits = rng.exponential(size=len(candidates)) / factor.residuals[candidates]
        candidates = candidates[np.argsort(waits / (weights[candidates] + 1e-200))]
        count = min(1 + size // _ROUNDS, size - len(factor.picks))
        candidates = candidates[: _CANDIDATES + count]
        _add_the_best(factor, candidates, factor.columns(similarity, candidates), weights, count)
    return pool[factor.picks]


def _add_the_best(
    factor: GrowingCholesky, candidates: Indices, columns: Matrix, weights: Array, count: int
) -> None:
    is_open = np.ones(len(candidates), dtype=bool)
    for turn in range(count):
        gains = weights[candidates] * squared_norms(columns) / factor.residuals[candidates]
        best = int(np.where(is_open, gains, -1).argmax())
        new = factor.add(int(candidates[best]), columns[best], since=len(factor.picks))
        is_open[best] = False
        if turn + 1 < count:
            columns -= new[candidates, None] * new


def _pool(quality: Array, included: Indices, size: int, rng: np.random.Generator) -> Indices:
    """All rows, or a uniform sample with enough that may be picked."""
    count = max(_LEAST_POOL, _POOL_PER_PICK * size)
    order = rng.permutation(len(quality))
    eligible = order[quality[order] > 0][: _POOL_PER_PICK * size]
    return np.unique(np.concatenate([order[:count], eligible, included]))
