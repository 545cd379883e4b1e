"""From a data set to diverse or representative rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Seed, generator, integer, number
from dppcore_finite.rows import scaling, similarity
from dppcore_finite.rows.draw import draw
from dppcore_finite.rows.greedy import most_unlike
from dppcore_finite.rows.picks import GroupQuotas, Picks, Quotas, positions
from dppcore_finite.rows.representative import most_representative
from dppcore_finite.rows.similarity import Metric, Similarity
from dppcore_finite.rows.tables import Rows, as_rows, checked_data, one_for_each_row

_RIDGE = 1e-6  # lets repeated rows be chosen; a larger one weakens the repulsion


def select(
    data: Any,
    size: int,
    *,
    quality: ArrayLike | None = None,
    bandwidth: float | None = None,
    standardize: bool | None = None,
    include: ArrayLike | None = (),
    greedy: bool = False,
    rng: Seed = None,
    metric: Metric = "euclidean",
    representative: bool = False,
    sort: bool = True,
    exclude: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    quotas: Quotas | None = None,
) -> Indices:
    r"""Choose `size` rows of a data set that are diverse, or that stand for the rest.

    By default the rows are a random draw from a k-DPP. With S the matrix of similarities and q the
    `quality`, a set A of `size` rows has the probability

    $$P(A) \propto \det(S_A + \epsilon I) \prod_{i \in A} q_i^2$$

    See Kulesza and Taskar, "Determinantal point processes for machine learning". The constant ε
    lets you ask for any number of rows, even if some repeat. It is 1e-6, or more if your own
    similarity is not positive semidefinite. It is 0 for "cosine" on an array whose rank is at least
    `size`. A row that repeats another pick is drawn anew while distinct rows are left.

    The draw is exact up to 1,500 rows, and if ε is 0 up to 3e10 / d² rows of d columns. Beyond that
    it is approximate, as it comes from a short Markov chain.

    `greedy` adds the row that raises this probability most, as in `most_likely`. `representative`
    adds the row that most lowers the trace of S minus its Nyström approximation, among about 64
    candidates. They are drawn as in Chen, Epperly, Tropp and Webber, "Randomly pivoted Cholesky:
    Practical approximation of a kernel matrix with few entry evaluations".

    Args:
        data: One row for each of N items: an (N, d) array, a DataFrame or a SciPy sparse matrix.
        size: How many rows to choose, from 0 to N.
        quality: A score of at least 0 for each row, of shape (N,). A row that scores 0 is chosen
            only if it is included. A Series is matched to a DataFrame by its index.
        bandwidth: For "euclidean", the h of the similarity exp(-distance² / (2 h²)), in the units
            of the columns after `standardize`. By default it follows the spacing of `size` rows
            picked at random.
        standardize: For "euclidean", `True` scales each column to unit variance, and `False`
            suits embeddings and positions, whose columns share a unit. The default is `True` with
            a `bandwidth`, and otherwise spares nearly constant columns and sparse matrices.
        include: The positions of rows that must be among the chosen, or a mask of them. They count
            towards `size` and the quotas.
        greedy: Take the row least like the others at each step, in place of a random draw.
        rng: A seed or a Generator. Without one, `representative` gives the same rows every time.
        metric: "euclidean", "cosine", "tanimoto", "precomputed" if `data` is the (N, N) matrix of
            similarities, or a function from two arrays of rows to their matrix of similarities.
        representative: Take rows that stand for the data, such as Nyström landmarks. It overrides
            `greedy`.
        sort: With `False`, the included rows come first, in ascending order, and then the others as
            they were picked.
        exclude: The positions or a mask of rows that must not be chosen. As with a quality of 0,
            they still help to set the bandwidth, and `representative` rows stand for them too.
        groups: A label for each row, for `quotas`. A Series is matched to a DataFrame by its index.
        quotas: The most rows from each group, or a pair (least, most), where `None` sets no limit.
            Or a dict with one of these for each group that has a quota. It needs `greedy` or
            `representative`.

    Returns:
        The positions of the chosen rows, of shape (size,). With pandas, pass them to `iloc`.

    Examples:
        >>> data = np.array([[0.0], [0.1], [5.0], [5.1], [9.0]])
        >>> select(data, 3, greedy=True).tolist()
        [0, 2, 4]
        >>> select(data, 3, rng=0).shape
        (3,)
        >>> select(data, 3, greedy=True, groups=list("aabbb"), quotas={"b": 1}).tolist()
        [0, 1, 4]
    """
    rows = checked_data(data, metric)
    count, size = rows.shape[0], integer("size", size)
    scores = _scores(quality, data, count)
    has_quotas = groups is not None or quotas is not None
    if has_quotas and not (greedy or representative):
        raise dpp.InputError(
            "a random draw takes no quotas; pass greedy=True or representative=True with them"
        )
    picks = Picks(
        size,
        scores > 0,
        sorted(positions("include", include, data, count)),
        positions("exclude", exclude, data, count),
        GroupQuotas.of(groups, quotas, data, count) if has_quotas else None,
    )
    standardize = None if standardize is None else bool(standardize)
    random = generator(0 if rng is None and representative else rng)
    if not count:
        return picks.indices
    # A wide similarity would send a greedy search to the outliers alone.
    width = scaling.spacing if greedy else scaling.width_for_spread
    width = scaling.width_for_cover if representative else width
    alike = similarity_of(rows, metric, max(size, 1), width, float, bandwidth, standardize)
    if not picks.left:
        return picks.indices
    if sort and picks.left == np.count_nonzero(picks.is_open):
        return np.union1d(picks.indices, np.flatnonzero(picks.is_open))
    scores = np.where(picks.is_open, scores, 0.0)
    scores = np.where(picks.is_open, np.maximum(scores / scores.max(), 1e-300), 0.0)
    problem = alike, scores, picks, _RIDGE + alike.defect(size)
    if representative:
        most_representative(*problem, random)
    elif greedy:
        most_unlike(*problem)
    else:
        draw(*problem, random)
    return np.sort(picks.indices) if sort else picks.indices


def similarity_of(
    data: Rows,
    metric: Metric,
    size: int,
    width: scaling.Width,
    precision: type,
    bandwidth: float | None = None,
    standardize: bool | None = None,
) -> Similarity:
    """The similarity that `metric` names. The rule `width` finds a bandwidth that is not given."""
    if metric == "euclidean":
        if bandwidth is None:
            return scaling.gaussian(as_rows(data, float), standardize, width, size)
        given = number("bandwidth", bandwidth, above=0)
        return scaling.gaussian(as_rows(data, float), standardize is not False, given, size)
    if bandwidth is not None or standardize:
        raise dpp.InputError(
            "bandwidth and standardize apply to metric='euclidean' alone; leave them out"
        )
    if callable(metric):
        return similarity.of_function(data, metric)
    if metric == "precomputed":
        return similarity.of_matrix(data)
    return similarity.of_products(as_rows(data, precision), metric)


def _scores(quality: ArrayLike | None, data: Any, rows: int) -> Array:
    if quality is None:
        return np.ones(rows)
    scores = one_for_each_row("quality", quality, data, rows)
    if rows and scores.min() < 0:
        raise dpp.InputError(
            f"quality must be at least 0, got {scores.min():g} in row {scores.argmin()}; take "
            "exp of the scores, or use rerank, which takes any"
        )
    return scores
