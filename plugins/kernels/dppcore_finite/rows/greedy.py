"""Rows picked one by one, each to raise the determinant of the similarity most."""

from collections.abc import Callable

import numpy as np

from dppcore.toolkit import Array, Indices
from dppcore_finite.rows.cholesky import BlockCholesky, GrowingCholesky
from dppcore_finite.rows.picks import Picks
from dppcore_finite.rows.similarity import Distances, Similarity

_LOOKAHEAD, _SHORTLIST = 48, 16  # picks guessed at once, and rows tried for each: wasted columns
_LOOKAHEAD_FROM = 3e6  # numbers read for one column, beyond which they no longer fit the cache
_RIGHT_GUESSES = 1 / 8  # the least share: a column in bulk costs about that much of one alone
_MOST_ENTRIES, _FEWEST_ROWS = 2.5e7, 1000  # of a factor for the included rows, and in a shortlist


def most_unlike(similarity: Similarity, quality: Array, picks: Picks, ridge: float) -> None:
    """Complete the picks, each time with the largest gain: quality times the root of the residual.

    After Chen, Zhang and Zhou, "Fast greedy MAP inference for determinantal point process to
    improve recommendation diversity".
    """

    def pick_among(
        rows: Indices, among: Similarity, factor: GrowingCholesky, floor: float
    ) -> Array:
        with picks.among(rows) as part:
            return _Search(among, factor, quality[rows], part).proceed(floor)

    lazy_greedy(BlockCholesky(similarity, ridge), picks, pick_among)
    farthest(similarity, quality, picks, ridge)


def needs_shortlists(picks: Picks) -> bool:
    """Whether the included rows would take most of a large factor."""
    included = len(picks.rows)
    return included > picks.left and included * len(picks.is_open) > _MOST_ENTRIES


def lazy_greedy(
    given: BlockCholesky,
    picks: Picks,
    pick_among: Callable[[Indices, Similarity, GrowingCholesky, float], Array],
) -> None:
    """Pick greedily among the rows whose last known gains are highest, since gains only fall.

    See Minoux, "Accelerated greedy algorithms for maximizing submodular set functions". Given some
    rows and their factor, `pick_among` picks while the best gain is finite and at least the last
    argument. It returns their gains.
    """
    similarity, bounds = given.similarity, np.full(len(picks.is_open), np.inf)
    length = len(bounds)
    if needs_shortlists(picks):
        length = max(int(_MOST_ENTRIES / (len(picks.rows) + picks.left)), _FEWEST_ROWS)
    while picks.left and (bounds := np.where(picks.is_open, bounds, -np.inf)).max() > -np.inf:
        given.extend(picks.indices[given.count :])
        rows, among, floor = np.arange(len(bounds)), similarity, -np.inf
        if length < len(bounds):
            order = np.argsort(-bounds, kind="stable")
            rows, floor = np.sort(order[:length]), bounds[order[length]]
            among = similarity.take(rows)
        bounds[rows] = pick_among(rows, among, given.for_rows(among, picks.left), floor)


class _Search:
    """The greedy search among some rows."""

    def __init__(
        self, similarity: Similarity, factor: GrowingCholesky, quality: Array, picks: Picks
    ) -> None:
        self._similarity, self._factor = similarity, factor
        self._quality, self.picks = quality, picks

    def proceed(self, floor: float) -> Array:
        """Pick while the best gain is at least `floor`, and return the gains that are left."""
        similarity, factor, picks = self._similarity, self._factor, self.picks
        numbers = len(similarity) * (similarity.width + factor.count + picks.left)
        look_ahead, gains = similarity.width and numbers > _LOOKAHEAD_FROM, self._gains()
        while (best := self._best(gains, floor)) is not None:
            likely, done = {best}, factor.count
            if look_ahead:
                likely.update(self._likely_next(gains, min(_LOOKAHEAD, picks.left)))
            columns = dict(
                zip(likely, factor.columns(similarity, np.array([*likely])), strict=True)
            )
            while best is not None and best in columns:
                factor.add(best, columns[best], since=done)
                picks.take(best)
                best = self._best(gains := self._gains(), floor)
            if factor.count - done <= _RIGHT_GUESSES * min(done, _LOOKAHEAD):
                look_ahead = False
        return gains

    def _gains(self) -> Array:
        is_wanted = self.picks.is_open & self._factor.is_independent
        return np.where(is_wanted, self._quality * np.sqrt(self._factor.residuals), -np.inf)

    def _best(self, gains: Array, floor: float) -> int | None:
        best = int(gains.argmax())
        return best if self.picks.left and gains[best] >= max(floor, 0) else None

    def _likely_next(self, gains: Array, count: int) -> list[int]:
        """The next picks among the leading rows alone. One product then gives all their columns."""
        rows = np.argsort(-gains)[: _SHORTLIST * count]
        leading, factor = self._similarity.take(rows), self._factor.among(rows, count)
        trial = _Search(leading, factor, self._quality[rows], self.picks.trial(rows))
        while (
            len(trial.picks.rows) < count and (best := trial._best(trial._gains(), 0)) is not None
        ):
            factor.add(best, leading.column(best))
            trial.picks.take(best)
        return list(rows[trial.picks.rows].tolist())


def farthest(similarity: Similarity, quality: Array, picks: Picks, ridge: float) -> None:
    """Complete the picks by farthest-point sampling, with copies of picks last.

    Past the similarity's rank, the residuals would show only the ridge.
    """
    distances = Distances(similarity, ridge)
    while picks.left:
        is_wanted = picks.is_open & ~distances.copies_of(picks.rows)
        if is_wanted.any():
            gains = np.where(is_wanted, quality * np.sqrt(distances.squares), -1)
        else:
            gains = np.where(picks.is_open, quality, -1)
        picks.take(int(gains.argmax()))
