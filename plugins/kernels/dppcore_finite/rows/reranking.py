"""Re-ranking scored results, so that the first few do not repeat each other."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, integer, number
from dppcore_finite.rows import scaling
from dppcore_finite.rows.cholesky import GrowingCholesky
from dppcore_finite.rows.selection import similarity_of
from dppcore_finite.rows.similarity import Metric, Similarity, checked_metric
from dppcore_finite.rows.tables import checked_data, one_for_each_row

# `python tests/benchmarks/rows.py frontier` shows what these trade.
_RIDGE = 0.15  # a larger one lowers the mean similarity, and raises the nearest one
_RELEVANCE = 1.0  # the worth of one standard deviation of the scores, at diversity 0.5
# `python tests/benchmarks/rows.py rerank` shows where each way to get the columns wins.
_WHOLE_PER_PICK, _MOST_WHOLE = 5, 2000  # rows up to which the whole matrix is one quick product
_WORTH_A_SHORTLIST = 150_000  # numbers in the data
_FALL = 1.2  # that the merits are expected to take: a shorter list against having to start again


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
    rows = checked_data(data, checked_metric(metric))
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
    bonuses = _standardised(scores, _RELEVANCE * (1 - diversity) / diversity)
    ridge, first = _RIDGE + similarity.defect(size), int(scores.argmax())
    bonuses = bonuses.astype(similarity.diagonal.dtype)
    if count * similarity.width >= _WORTH_A_SHORTLIST and size > 4:
        picks = _from_shortlist(similarity, bonuses, first, size, ridge)
        if picks is not None:
            return picks
    return _in_order(similarity, bonuses, first, size, ridge)[0]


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
    similarity: Similarity, bonuses: Array, first: int, size: int, ridge: float
) -> Indices | None:
    """The same picks from the likely rows alone, if no other row could have beaten one of them."""
    if 2 * np.count_nonzero(bonuses > -_FALL) > len(bonuses):
        return None
    nearest, own = similarity.column(first), similarity.diagonal + (1 + ridge)
    merits = np.log(np.maximum(own - (nearest + 1) ** 2 / own[first], ridge)) - nearest + bonuses
    merits[first] = np.inf
    bar = np.partition(merits, -size)[-size] - _FALL  # merits only fall with further picks
    short = np.flatnonzero(merits > bar)
    if len(short) < size or 2 * len(short) > len(bonuses):
        return None
    start = int(np.searchsorted(short, first))
    picks, least = _in_order(similarity.take(short), bonuses[short], start, size, ridge)
    return short[picks] if least > bar else None


def _in_order(
    similarity: Similarity, bonuses: Array, best: int, size: int, ridge: float
) -> tuple[Indices, float]:
    """The picks from `best` on, and the merit of the last.

    Adding 1 to the similarity keeps opposite embeddings from counting as alike.
    """
    whole = similarity.width and len(bonuses) <= min(_WHOLE_PER_PICK * size, _MOST_WHOLE)
    column_of = similarity.whole().__getitem__ if whole else similarity.column
    factor = GrowingCholesky(similarity.diagonal + 1, size, ridge)
    ones, nearest = np.ones_like(bonuses), np.full_like(bonuses, -np.inf)
    merits, bonuses = np.zeros_like(bonuses), bonuses.copy()
    for _ in range(size - 1):
        column = column_of(best)
        factor.add(best, column + ones)
        np.maximum(nearest, column, out=nearest)
        bonuses[best] = -np.inf
        np.log(factor.residuals, merits)
        merits -= nearest
        merits += bonuses
        best = int(merits.argmax())
    return np.array([*factor.picks, best], dtype=np.int64), merits[best]
