"""A random subset from the fixed-size L-ensemble of a similarity.

Up to `EXACT_UP_TO` rows it is drawn exactly. Beyond, rows are first drawn one by one, and then
redrawn in groups by Gibbs steps, which leave the exact law as it is and bring any other nearer.
"""

import itertools
import math

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, linalg, report_progress, require_memory
from dppcore_finite.dense import LEnsemble
from dppcore_finite.rows.pivots import GrowingCholesky, whitening
from dppcore_finite.rows.similarity import Similarity

EXACT_UP_TO = 1500  # rows; the time grows with their cube
_PASSES = 2  # over all picks; each leaves about a quarter of them in place
_GROUP, _MOST_GROUPS = 400, 10  # picks a step: its eigenvectors against the others' factorisation
_OTHERS, _LEAST_OTHERS = 2, 500  # other rows in a step, for each pick and in all
_SCREENED, _MOST_PROPOSALS = 256, 8192  # in a round of the first pass: fewer calls against memory
_BLOCK = 400  # picks after which proposals may drop out


def drawn(
    similarity: Similarity,
    quality: Array,
    included: Indices,
    size: int,
    ridge: float,
    rng: np.random.Generator,
) -> Indices:
    """`included`, and then the rest of `size` rows."""
    is_open, count = quality > 0, size - len(included)
    is_open[included] = False
    group = max(_GROUP, math.ceil(count / _MOST_GROUPS))
    entries = 2.5 * size**2 + 10 * min(max(EXACT_UP_TO, (1 + _OTHERS) * group), len(quality)) ** 2
    require_memory(8 * entries, f"drawing {size} rows", "lower size")
    law = _Law(similarity, quality, ridge, rng)
    if is_open.sum() <= EXACT_UP_TO:
        return np.append(included, law.exactly(included, np.flatnonzero(is_open), count))
    picks = law.one_by_one(included, is_open, count)
    steps = _PASSES * np.array_split(np.arange(count), math.ceil(count / group))
    for step, places in enumerate(steps):
        others = np.setdiff1d(np.flatnonzero(is_open), picks, assume_unique=True)
        wanted = min(max(_LEAST_OTHERS, _OTHERS * len(places)), len(others))
        pool = np.append(picks[places], rng.choice(others, wanted, replace=False))
        kept = np.append(included, np.delete(picks, places))
        picks[places] = law.exactly(kept, pool, len(places))
        report_progress((step + 1) / len(steps))
    return np.append(included, picks)


class _Law:
    """The fixed-size L-ensemble of a similarity with these qualities and this ridge."""

    def __init__(
        self, similarity: Similarity, quality: Array, ridge: float, rng: np.random.Generator
    ) -> None:
        self._similarity, self._quality, self._ridge, self._rng = similarity, quality, ridge, rng

    def exactly(self, given: Indices, pool: Indices, count: int) -> Indices:
        """`count` rows of the pool, given that the others in the subset are `given`."""
        among = self._similarity.take(pool)
        matrix = among.whole()
        if len(given):
            explained = self._explained(given, among)
            matrix -= explained.T @ explained
        matrix = (matrix + matrix.T) / 2 + self._ridge * np.eye(len(pool))
        if not linalg.has_cholesky(matrix - self._ridge / 2 * np.eye(len(pool))):  # rounded values
            eigenvalues, vectors = linalg.eigh(matrix)
            matrix = (vectors * np.maximum(eigenvalues, self._ridge / 2)) @ vectors.T
        quality = np.maximum(self._quality[pool] / self._quality[pool].max(), 1e-140)
        kernel = LEnsemble(matrix * np.outer(quality, quality))
        return np.asarray(pool[dpp.sample(kernel, size=count, rng=self._rng)])

    def _explained(self, given: Indices, among: Similarity) -> Matrix:
        known = self._similarity.take(given)
        matrix, across = known.whole(), known.between(slice(None), among)
        matrix.flat[:: len(given) + 1] += self._ridge
        if linalg.has_cholesky(matrix):
            return linalg.solve_triangular(matrix.T, across, lower=True)
        return np.asarray(whitening(known.whole(), self._ridge) @ across)

    def one_by_one(self, included: Indices, is_open: Array, count: int) -> Indices:
        """Each pick is in proportion to the factor by which it multiplies the determinant."""
        size = len(included) + count
        growing, rng = _InverseRoot(self._similarity, size, self._ridge), self._rng
        if len(included):
            growing.add(
                included, self._similarity.take(included).whole(), np.empty((0, len(included)))
            )
        quality, proposals = np.where(is_open, self._quality, 0), _SCREENED
        while len(growing.picks) < size:
            chances = (quality / quality.max()) ** 2 * growing.bounds
            rows = rng.choice(len(chances), proposals, p=chances / chances.sum())
            thresholds = rng.random(len(rows)) * growing.bounds[rows] - self._ridge
            passed, matrix, explained = growing.screen(rows, thresholds)
            taken = _in_turn(matrix, thresholds[passed], rows[passed], self._ridge)
            taken = taken[: size - len(growing.picks)]
            if len(picks := rows[passed][taken]):
                growing.add(picks, matrix[np.ix_(taken, taken)], explained[:, taken])
            quality[picks] = 0
            wanted = proposals * _SCREENED / (len(passed) + 1)
            proposals = int(np.clip(wanted, _SCREENED, min(2 * proposals, _MOST_PROPOSALS)))
        return growing.picks[len(included) :]


class _InverseRoot:
    """The inverse root of the similarity among the picks alone, which is block triangular.

    Attributes:
        bounds: The last residual that was seen of each row. Residuals only fall.
    """

    def __init__(self, similarity: Similarity, size: int, ridge: float) -> None:
        self._similarity, self._ridge, self._ends = similarity, ridge, [0]
        self._inverse, self.picks = np.zeros((size, size)), np.empty(0, dtype=np.int64)
        self.bounds = similarity.diagonal + ridge

    def screen(self, rows: Indices, thresholds: Array) -> tuple[Indices, Matrix, Matrix]:
        """The places whose residual is above its threshold, their Schur complement, and a root of
        what it subtracts. Most rows drop out after the first blocks, which cost little.
        """
        passed, residuals = np.arange(len(rows)), self._similarity.diagonal[rows]
        values = explained = np.empty((0, len(rows)))
        for start, end in itertools.pairwise(self._ends):
            among = self._similarity.take(rows[passed])
            values = np.vstack([values, self._similarity.between(self.picks[start:end], among)])
            part = self._inverse[start:end, :end] @ values
            residuals = np.maximum(residuals - np.einsum("ij,ij->j", part, part), 0)
            np.minimum.at(self.bounds, rows[passed], residuals + self._ridge)
            kept = residuals > thresholds[passed]
            passed, residuals, values = passed[kept], residuals[kept], values[:, kept]
            explained = np.vstack([explained[:, kept], part[:, kept]])
            if not len(passed):
                return passed, np.empty((0, 0)), explained
        passed, explained = passed[: 2 * _SCREENED], explained[:, : 2 * _SCREENED]
        matrix = self._similarity.take(rows[passed]).whole() - explained.T @ explained
        return passed, matrix, explained

    def add(self, rows: Indices, matrix: Matrix, explained: Matrix) -> None:
        old, new = slice(len(self.picks)), slice(len(self.picks), len(self.picks) + len(rows))
        self._inverse[new, new] = own = whitening(matrix, self._ridge)
        self._inverse[new, old] = -own @ (explained.T @ self._inverse[old, old])
        self.picks = np.append(self.picks, rows)
        if len(self._ends) > 1 and self._ends[-1] - self._ends[-2] < _BLOCK:
            self._ends.pop()
        self._ends.append(new.stop)


def _in_turn(matrix: Matrix, thresholds: Array, rows: Indices, ridge: float) -> Indices:
    """The places whose residual, given those taken before, is above their threshold."""
    factor, taken = GrowingCholesky(np.maximum(matrix.diagonal(), 0), len(rows), ridge), set()
    for place, row in enumerate(rows.tolist()):
        if row not in taken and factor.residuals[place] - ridge > thresholds[place]:
            factor.add(place, matrix[place])
            taken.add(row)
    return np.array(factor.picks, dtype=np.int64)
