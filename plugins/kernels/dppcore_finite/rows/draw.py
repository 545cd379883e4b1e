"""A random subset from the fixed-size L-ensemble of a similarity.

Up to `EXACT_UP_TO` rows it is drawn exactly, and so it is from the features of a cosine. Otherwise
rows are first drawn one by one, and then redrawn in groups by Gibbs steps, which leave the exact
law as it is and bring any other nearer.
"""

import math

import numpy as np

import dppcore as dpp
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    linalg,
    report_progress,
    require_memory,
    squared_norms,
)
from dppcore_finite.dense import LEnsemble
from dppcore_finite.low_rank import FeatureEnsemble
from dppcore_finite.rows.cholesky import BlockCholesky, GrowingCholesky
from dppcore_finite.rows.picks import Picks
from dppcore_finite.rows.similarity import Cosine, Distances, Similarity
from dppcore_finite.spectra import gram

EXACT_UP_TO = 1500  # rows; the time grows with their cube
_MOST_PRODUCTS = 3e10  # in the Gram matrix of the features
_PASSES = 2  # over all picks; each leaves about a quarter of them in place
# The picks that a Gibbs step redraws. More make its draw slow, and fewer need more factorisations.
_GROUP, _MOST_GROUPS = 400, 10
_OTHERS, _LEAST_OTHERS = 2, 500  # other rows in a step, for each pick and in all
_SCREENED, _MOST_PROPOSALS = 256, 8192  # in a round of the first pass: fewer calls against memory
_MOST_ENTRIES = 1e7  # of the factor for a round's proposals, where many rows are included
_LEAST_QUALITY = 1e-140  # relative to the best; its square must not underflow


def draw(
    similarity: Similarity, quality: Array, picks: Picks, ridge: float, rng: np.random.Generator
) -> None:
    """Complete the picks at random."""
    law, distances = _Law(similarity, quality, ridge, rng), Distances(similarity, ridge)
    drawn = rng.permutation(law.sample(picks.indices, picks.is_open, picks.left))
    _take_distinct(similarity, drawn, picks, ridge)
    # High qualities can lift copies on the ridge alone, so distinct rows take their places.
    while picks.left and (is_distinct := picks.is_open & ~distances.copies_of(picks.rows)).any():
        count = min(int(is_distinct.sum()), picks.left)
        others = rng.permutation(law.sample(picks.indices, is_distinct, count))
        picks.take(int(others[0]))
        _take_distinct(similarity, others[1:], picks, ridge)
    for row in drawn[picks.is_open[drawn]][: picks.left].tolist():
        picks.take(row)


def _take_distinct(similarity: Similarity, rows: Indices, picks: Picks, ridge: float) -> None:
    """Pick the rows in turn, apart from those that are copies of a pick."""
    if not len(rows):
        return
    distances = Distances(similarity, ridge, similarity.take(rows))
    for place, row in enumerate(rows.tolist()):
        if not distances.copies_of(picks.rows)[place]:
            picks.take(row)


class _Law:
    """The fixed-size L-ensemble of a similarity with these qualities and this ridge."""

    def __init__(
        self, similarity: Similarity, quality: Array, ridge: float, rng: np.random.Generator
    ) -> None:
        self._similarity, self._quality, self._ridge, self._rng = similarity, quality, ridge, rng

    def sample(self, included: Indices, is_open: Array, count: int) -> Indices:
        """`count` open rows, given that the others in the subset are `included`."""
        rows, size = np.flatnonzero(is_open), len(included) + count
        if (features := self._features(included, rows, count)) is not None:
            return np.asarray(
                rows[dpp.sample(FeatureEnsemble(features), size=count, rng=self._rng)]
            )
        group = max(_GROUP, math.ceil(count / _MOST_GROUPS))
        entries = 2.5 * size**2 + 10 * min(max(EXACT_UP_TO, (1 + _OTHERS) * group), len(rows)) ** 2
        require_memory(8 * entries, f"drawing {size} rows", "lower size")
        given = BlockCholesky(self._similarity, self._ridge)
        given.extend(included)
        if len(rows) <= EXACT_UP_TO:
            return self._exactly(given, rows, count)
        picks = self._one_by_one(given.copy(), is_open, count)
        steps = _PASSES * np.array_split(np.arange(count), math.ceil(count / group))
        for step, places in enumerate(steps):
            others = np.setdiff1d(rows, picks, assume_unique=True)
            wanted = min(max(_LEAST_OTHERS, _OTHERS * len(places)), len(others))
            pool = np.append(picks[places], self._rng.choice(others, wanted, replace=False))
            (kept := given.copy()).extend(np.delete(picks, places))
            picks[places] = self._exactly(kept, pool, len(places))
            report_progress((step + 1) / len(steps))
        return picks

    def _qualities(self, rows: Indices) -> Array:
        return np.asarray(
            np.maximum(self._quality[rows] / self._quality[rows].max(), _LEAST_QUALITY)
        )

    def _features(self, included: Indices, rows: Indices, count: int) -> Matrix | None:
        """B for which L = B Bᵀ on the rows given `included`, if it has the rank without a ridge."""
        similarity, width = self._similarity, self._similarity.width
        if not isinstance(similarity, Cosine) or count > width:
            return None
        if len(rows) * width * min(len(rows), width) > _MOST_PRODUCTS:
            return None
        require_memory(24.0 * len(rows) * width, "the rows' features", "use fewer rows or columns")
        features = similarity.unit_rows(rows)
        if len(included):
            _, values, directions = linalg.svd(similarity.unit_rows(included))
            spanned = directions[values**2 > self._ridge]
            features -= features @ spanned.T @ spanned
            features[squared_norms(features) < self._ridge**2] = 0  # only rounding is left
        values = linalg.eigvalsh(gram(features if width <= len(rows) else features.T))
        if values[-count] <= self._ridge:
            return None
        features *= self._qualities(rows)[:, None]
        return features

    def _exactly(self, given: BlockCholesky, pool: Indices, count: int) -> Indices:
        """`count` rows of the pool, given the others in the subset."""
        among = self._similarity.take(pool)
        matrix, solved = among.whole(), given.solve(among)
        matrix -= solved.T @ solved
        matrix = (matrix + matrix.T) / 2 + self._ridge * np.eye(len(pool))
        if not linalg.has_cholesky(matrix - self._ridge / 2 * np.eye(len(pool))):  # rounded values
            eigenvalues, vectors = linalg.eigh(matrix)
            matrix = (vectors * np.maximum(eigenvalues, self._ridge / 2)) @ vectors.T
        quality = self._qualities(pool)
        kernel = LEnsemble(matrix * np.outer(quality, quality))
        return np.asarray(pool[dpp.sample(kernel, size=count, rng=self._rng)])

    def _one_by_one(self, factor: BlockCholesky, is_open: Array, count: int) -> Indices:
        """Draw rows in turn, each in proportion to its residual times its squared quality.

        This is rejection sampling, with each row's last known residual as the envelope.
        """
        bounds = self._similarity.diagonal + self._ridge  # on the residuals, which only fall
        quality, proposals, picks = np.where(is_open, self._quality, 0), _SCREENED, list[int]()
        most = int(np.clip(_MOST_ENTRIES / (factor.count + 1), _SCREENED, _MOST_PROPOSALS))
        while len(picks) < count:
            chances = (quality / quality.max()) ** 2 * bounds
            rows = self._rng.choice(len(chances), proposals, p=chances / chances.sum())
            thresholds = self._rng.random(len(rows)) * bounds[rows] - self._ridge
            passed, matrix, solved = _screen(factor, bounds, rows, thresholds)
            taken = _in_turn(matrix, thresholds[passed], rows[passed], self._ridge)
            taken = taken[: count - len(picks)]
            if len(new := rows[passed][taken]):
                factor.add(new, matrix[np.ix_(taken, taken)], solved[:, taken])
            picks += new.tolist()
            quality[new] = 0
            wanted = proposals * _SCREENED / (len(passed) + 1)
            proposals = int(np.clip(wanted, _SCREENED, min(2 * proposals, most)))
        return np.array(picks, dtype=np.int64)


def _screen(
    factor: BlockCholesky, bounds: Array, rows: Indices, thresholds: Array
) -> tuple[Indices, Matrix, Matrix]:
    """The places whose residual is above its threshold, their Schur complement, and their `solve`.

    Most rows drop out after the first blocks, which cost little. Their `bounds` are lowered.
    """
    similarity, passed = factor.similarity, np.arange(len(rows))
    residuals, solved = similarity.diagonal[rows], np.empty((0, len(rows)))
    for block in factor.blocks:
        part = factor.substitute(block, similarity.take(rows[passed]), solved)
        residuals = np.maximum(residuals - np.einsum("ij,ij->j", part, part), 0)
        np.minimum.at(bounds, rows[passed], residuals + factor.ridge)
        kept = residuals > thresholds[passed]
        passed, residuals = passed[kept], residuals[kept]
        solved = np.vstack([solved[:, kept], part[:, kept]])
        if not len(passed):
            return passed, np.empty((0, 0)), solved
    passed, solved = passed[: 2 * _SCREENED], solved[:, : 2 * _SCREENED]
    return passed, similarity.take(rows[passed]).whole() - solved.T @ solved, solved


def _in_turn(matrix: Matrix, thresholds: Array, rows: Indices, ridge: float) -> Indices:
    """The places whose residual, given those taken before, is above their threshold."""
    factor = GrowingCholesky(np.maximum(matrix.diagonal(), 0), len(rows), ridge)
    taken: dict[int, int] = {}
    for place, row in enumerate(rows.tolist()):
        if row not in taken and factor.residuals[place] - ridge > thresholds[place]:
            factor.add(place, matrix[place])
            taken[row] = place
    return np.array([*taken.values()], dtype=np.int64)
