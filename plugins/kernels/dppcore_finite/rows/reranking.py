"""Re-ranking scored results, so that the first few do not repeat each other."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.toolkit import Array, Indices, chunks, integer, number
from dppcore_finite.rows import scaling
from dppcore_finite.rows.cholesky import BlockCholesky, GrowingCholesky
from dppcore_finite.rows.greedy import lazy_greedy, needs_shortlists
from dppcore_finite.rows.picks import GroupQuotas, Picks, Quotas, positions
from dppcore_finite.rows.relevance import standardised
from dppcore_finite.rows.selection import similarity_of
from dppcore_finite.rows.similarity import Metric, Similarity
from dppcore_finite.rows.tables import checked_data, one_for_each_row

# `python tests/benchmarks/rows.py frontier` shows what these trade.
_RIDGE = 0.15  # a larger one lowers the mean similarity, and raises the nearest one
_RELEVANCE = 1.0  # the worth of one standard deviation of the scores, at diversity 0.5
# `python tests/benchmarks/rows.py rerank` shows where each way to get the columns wins.
_WHOLE_PER_PICK, _MOST_WHOLE = 5, 2000  # rows up to which the whole matrix is one quick product
_SHORTLIST_FROM = 150_000  # numbers in the data
_EXPECTED_DROP = 1.2  # in the gains: a shorter list against having to lengthen it


def rerank(
    data: Any,
    scores: ArrayLike,
    size: int,
    *,
    diversity: float = 0.5,
    metric: Metric = "cosine",
    include: ArrayLike | None = None,
    exclude: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    quotas: Quotas | None = None,
) -> Indices:
    r"""Re-rank scored results, so that each is relevant and unlike those before it.

    The first pick has the best score. With w the `diversity`, A the picks so far and S the matrix
    of similarities, each further pick is the row i that maximises

    $$(1 - w) z_i + w \left( \log \frac{\det M_{A \cup \{i\}}}{\det M_A}
    - \max_{j \in A} S_{ij} \right)$$

    Here z is the score, standardised over the rows that are not excluded. M is S with 1 added to
    every entry and a further 0.15 to the diagonal, or more if your own similarity is not positive
    semidefinite. The determinants are used as in Chen, Zhang and Zhou, "Fast greedy MAP inference
    for determinantal point process to improve recommendation diversity". The last term is that of
    maximal marginal relevance.

    Outliers are left out of the standard deviation, so that masked and boosted scores do not set
    the scale. They are a minority of k distinct scores beyond a gap of 3 k² times the range of the
    others, or of 300 times. Among fewer than ten scores the gap must be wider.

    Args:
        data: One embedding for each of N items: an (N, d) array, a DataFrame or a SciPy sparse
            matrix. For "cosine" and "tanimoto", single precision is kept.
        scores: The relevance of each, of shape (N,), higher being better. Scale and offset do not
            matter, and -inf means never. A Series is matched to a DataFrame by its index.
        size: How many to return, from 0 to N.
        diversity: From 0, the plain ranking, to 1, where only the first pick looks at the scores.
        metric: As for `select`. For "euclidean" the columns keep their units.
        include: The positions of rows that start the list, in this order. They count towards `size`
            and the quotas.
        exclude: The positions of rows that must not be in the list, or a mask of them. A mask that
            is a Series is matched to a DataFrame by its index.
        groups: A label for each row, for `quotas`.
        quotas: As for `select`: the most rows from each group, a pair (least, most), or a dict.

    Returns:
        The positions of the rows in the order in which they were picked, of shape (size,).

    Examples:
        >>> embeddings, scores = [[1, 0], [1, 0.01], [0, 1], [1, 1]], [0.9, 0.89, 0.8, 0.1]
        >>> rerank(embeddings, scores, 2).tolist()  # row 1 all but repeats row 0
        [0, 2]
        >>> rerank(embeddings, scores, 2, diversity=0).tolist()
        [0, 1]
        >>> rerank(embeddings, scores, 2, groups=["a", "a", "a", "b"], quotas=1).tolist()
        [0, 3]
    """
    rows = checked_data(data, metric)
    count, size = rows.shape[0], integer("size", size)
    scores = one_for_each_row("scores", scores, data, count, may_mask=True)
    diversity = number("diversity", diversity, at_least=0, at_most=1)
    is_scored, excluded = scores > -np.inf, positions("exclude", exclude, data, count)
    if excluded:
        is_scored[excluded] = False
    limits = (
        None if groups is None and quotas is None else GroupQuotas.of(groups, quotas, data, count)
    )
    included = positions("include", include, data, count)
    picks = Picks(size, is_scored.copy(), included, excluded, limits)
    if not picks.left:
        return picks.indices
    similarity = similarity_of(rows, metric, size, scaling.width_for_cover, np.float32, None, False)
    if diversity < 1e-20:
        return _by_score(scores, picks)
    relevance = np.zeros(count, similarity.diagonal.dtype)
    scored = slice(None) if np.count_nonzero(is_scored) == count else is_scored  # spares a copy
    relevance[scored] = standardised(scores[scored], _RELEVANCE * (1 - diversity) / diversity)
    if not picks.rows:
        best = int(scores.argmax())
        picks.take(
            best if picks.is_open[best] else int(np.where(picks.is_open, scores, -np.inf).argmax())
        )
    ridge = _RIDGE + similarity.defect(size)
    if needs_shortlists(picks):
        _after_many_included(similarity, relevance, picks, ridge)
    elif count * similarity.width >= _SHORTLIST_FROM and picks.left > 3:
        _from_shortlist(similarity, relevance, picks, ridge)
    if picks.left:
        _Ranking.after(similarity, picks.rows, size, ridge).proceed(relevance, picks)
    return picks.indices


def _by_score(scores: Array, picks: Picks) -> Indices:
    for row in np.argsort(-scores, kind="stable"):
        if not picks.left:
            break
        if picks.is_open[row]:
            picks.take(int(row))
    return picks.indices


class _Ranking:
    """The state of the greedy search among some rows.

    Adding 1 to the similarity keeps opposite embeddings from counting as alike.
    """

    def __init__(
        self, similarity: Similarity, factor: GrowingCholesky, nearest: Array, columns: int
    ) -> None:
        is_short = len(nearest) <= min(_WHOLE_PER_PICK * columns, _MOST_WHOLE)
        whole = similarity.width and is_short
        self._column = similarity.whole().__getitem__ if whole else similarity.column
        self._factor, self._nearest, self._one = factor, nearest, np.array(1, nearest.dtype)

    @classmethod
    def after(cls, similarity: Similarity, picked: list[int], size: int, ridge: float) -> _Ranking:
        """The state once these rows are picked, with room for `size` in all."""
        factor = GrowingCholesky(similarity.diagonal + 1, size, ridge)
        ranking = cls(similarity, factor, similarity.diagonal - np.inf, size)
        for row in picked:
            ranking._add(row)
        return ranking

    def _add(self, row: int) -> None:
        column = self._column(row)
        self._factor.add(row, column + self._one)
        np.maximum(self._nearest, column, out=self._nearest)

    def proceed(self, relevance: Array, picks: Picks, floor: float = -np.inf) -> Array:
        """Pick while the best gain is at least `floor`, and return the last gains."""
        relevance, gains = np.where(picks.is_open, relevance, -np.inf), relevance.copy()
        residuals, nearest = self._factor.residuals, self._nearest
        while True:
            np.log(residuals, gains)
            gains -= nearest
            gains += relevance
            best = int(gains.argmax())
            if not -np.inf < gains.item(best) >= floor:
                return gains
            if picks.take(best):
                relevance[~picks.is_open] = -np.inf
            if not picks.left:
                return gains
            relevance[best] = -np.inf
            self._add(best)


def _from_shortlist(similarity: Similarity, relevance: Array, picks: Picks, ridge: float) -> None:
    """Pick from the likely rows alone, for as long as no other row could win."""
    if 2 * np.count_nonzero(relevance > -_EXPECTED_DROP) > len(relevance):
        return
    first, size = picks.rows[0], len(picks.rows) + picks.left
    nearest, own = similarity.column(first), similarity.diagonal + (1 + ridge)
    gains = np.log(np.maximum(own - (nearest + 1) ** 2 / own[first], ridge)) - nearest + relevance
    floor = np.inf
    while picks.left:  # later picks only lower the gains
        gains[~picks.is_open], gains[picks.rows] = -np.inf, np.inf
        floor = min(floor - _EXPECTED_DROP / 3, np.partition(gains, -size)[-size] - _EXPECTED_DROP)
        if 2 * len(short := np.flatnonzero(gains >= floor)) > len(relevance):
            return
        picked = short.searchsorted(picks.rows).tolist()
        ranking = _Ranking.after(similarity.take(short), picked, size, ridge)
        with picks.among(short) as part:
            ranking.proceed(relevance[short], part, floor)


def _after_many_included(
    similarity: Similarity, relevance: Array, picks: Picks, ridge: float
) -> None:
    """Complete the picks in rounds, so that the included rows need no factor on all rows."""

    def pick_among(
        rows: Indices, among: Similarity, factor: GrowingCholesky, floor: float
    ) -> Array:
        picked = picks.indices
        parts = (picked[part] for part in chunks(len(picked), len(rows), 1 << 21))
        nearest = np.max([similarity.between(x, among).max(axis=0) for x in parts], axis=0)
        with picks.among(rows) as part:
            return _Ranking(among, factor, nearest, part.left).proceed(relevance[rows], part, floor)

    lazy_greedy(BlockCholesky(similarity, ridge, shift=1.0), picks, pick_among)
