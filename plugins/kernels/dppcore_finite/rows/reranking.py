"""Re-ranking scored results, so that the first few do not repeat each other."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, integer, number
from dppcore_finite.rows import scaling
from dppcore_finite.rows.pivots import GrowingCholesky
from dppcore_finite.rows.selection import similarity_of
from dppcore_finite.rows.similarity import Metric, Similarity
from dppcore_finite.rows.tables import checked_data, one_for_each_row

# `python tests/benchmarks/rows.py frontier` shows what these trade.
_RIDGE = 0.15  # a larger one lowers the mean similarity, and raises the nearest one
_RELEVANCE = 1.0  # the worth of one standard deviation of the scores, at diversity 0.5
# `python tests/benchmarks/rows.py rerank` shows where each way to get the columns wins.
_WHOLE_PER_PICK, _MOST_WHOLE = 5, 2000  # rows up to which the whole matrix is one quick product
_SHORTLIST_FROM = 150_000  # numbers in the data
_EXPECTED_DROP = 1.2  # in the gains: a shorter list against having to start again


def rerank(
    data: Any, scores: ArrayLike, size: int, *, diversity: float = 0.5, metric: Metric = "cosine"
) -> Indices:
    r"""Re-rank scored results, so that each is relevant and unlike those before it.

    The first pick has the best score. With w the `diversity`, A the picks so far and S the matrix
    of similarities, each further pick is the row i that maximises

    $$(1 - w) z_i + w \left( \log \frac{\det M_{A \cup \{i\}}}{\det M_A}
    - \max_{j \in A} S_{ij} \right)$$

    Here z is the standardised score, and M is S with 1 added to every entry and a further 0.15 to
    the diagonal, or more if your own similarity is not positive semidefinite. The determinants are
    used as in Chen, Zhang and Zhou, "Fast greedy MAP inference for determinantal point process to
    improve recommendation diversity". The last term is that of maximal marginal relevance.

    Args:
        data: One embedding for each of N items: an (N, d) array, a DataFrame or a SciPy sparse
            matrix. For "cosine" and "tanimoto", single precision is kept.
        scores: The relevance of each, of shape (N,), higher being better. Scale and offset do not
            matter. A Series is matched to a DataFrame by its index.
        size: How many to return, from 0 to N.
        diversity: From 0, the plain ranking, to 1, where only the first pick looks at the scores.
        metric: As for `select`. For "euclidean" the columns keep their units.

    Returns:
        The positions of the rows in the order in which they were picked, of shape (size,).

    Examples:
        >>> embeddings, scores = [[1, 0], [1, 0.01], [0, 1], [1, 1]], [0.9, 0.89, 0.8, 0.1]
        >>> rerank(embeddings, scores, 2).tolist()  # row 1 all but repeats row 0
        [0, 2]
        >>> rerank(embeddings, scores, 2, diversity=0).tolist()
        [0, 1]
    """
    rows = checked_data(data, metric)
    count, size = rows.shape[0], integer("size", size)
    scores = one_for_each_row("scores", scores, data, count)
    diversity = number("diversity", diversity, at_least=0, at_most=1)
    if size > count:
        raise dpp.InputError(
            f"size must be at most {count}, the number of rows, got {size}; pass "
            "min(size, len(scores))"
        )
    if not size:
        return np.empty(0, dtype=np.int64)
    similarity = similarity_of(rows, metric, size, scaling.width_for_cover, np.float32, None, False)
    if diversity < 1e-20:
        return np.argsort(-scores, kind="stable")[:size]
    relevance = _standardised(scores, _RELEVANCE * (1 - diversity) / diversity)
    ridge, first = _RIDGE + similarity.defect(size), int(scores.argmax())
    relevance = relevance.astype(similarity.diagonal.dtype)
    if count * similarity.width >= _SHORTLIST_FROM and size > 4:
        picks = _from_shortlist(similarity, relevance, first, size, ridge)
        if picks is not None:
            return picks
    return _in_order(similarity, relevance, first, size, ridge)[0]


def _standardised(scores: Array, worth: float) -> Array:
    """The best is 0, and a standard deviation is `worth`."""
    values = scores / 2
    values -= values.max()
    if not (span := -values.min()):
        return values
    values /= span
    mean = values.sum() / len(values)
    values *= worth / math.sqrt(values @ values / len(values) - mean**2)
    return values


def _from_shortlist(
    similarity: Similarity, relevance: Array, first: int, size: int, ridge: float
) -> Indices | None:
    """The same picks from the likely rows alone, if no other row could have beaten one of them."""
    if 2 * np.count_nonzero(relevance > -_EXPECTED_DROP) > len(relevance):
        return None
    nearest, own = similarity.column(first), similarity.diagonal + (1 + ridge)
    gains = np.log(np.maximum(own - (nearest + 1) ** 2 / own[first], ridge)) - nearest + relevance
    gains[first] = np.inf
    threshold = np.partition(gains, -size)[-size] - _EXPECTED_DROP  # later picks only lower gains
    short = np.flatnonzero(gains > threshold)
    if len(short) < size or 2 * len(short) > len(relevance):
        return None
    start = int(np.searchsorted(short, first))
    picks, least = _in_order(similarity.take(short), relevance[short], start, size, ridge)
    return short[picks] if least > threshold else None


def _in_order(
    similarity: Similarity, relevance: Array, best: int, size: int, ridge: float
) -> tuple[Indices, float]:
    """The picks from `best` on, and the gain of the last.

    Adding 1 to the similarity keeps opposite embeddings from counting as alike.
    """
    whole = similarity.width and len(relevance) <= min(_WHOLE_PER_PICK * size, _MOST_WHOLE)
    column_of = similarity.whole().__getitem__ if whole else similarity.column
    factor = GrowingCholesky(similarity.diagonal + 1, size, ridge)
    ones, nearest = np.ones_like(relevance), np.full_like(relevance, -np.inf)
    gains, relevance = np.zeros_like(relevance), relevance.copy()
    for _ in range(size - 1):
        column = column_of(best)
        factor.add(best, column + ones)
        np.maximum(nearest, column, out=nearest)
        relevance[best] = -np.inf
        np.log(factor.residuals, gains)
        gains -= nearest
        gains += relevance
        best = int(gains.argmax())
    return np.array([*factor.picks, best], dtype=np.int64), gains[best]
