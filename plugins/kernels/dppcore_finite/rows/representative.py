"""Rows picked one by one, each to lower the error of the Nyström approximation most."""

import numpy as np

from dppcore.toolkit import Array, Indices
from dppcore_finite.rows.cholesky import BlockCholesky
from dppcore_finite.rows.greedy import farthest
from dppcore_finite.rows.picks import Picks
from dppcore_finite.rows.similarity import Distances, Similarity

_CANDIDATES = 64  # drawn in a round; more find slightly better rows, at a column each
_BEST = 8  # further ones in a round, which are those of the best quality
_ROUNDS = 150  # with more picks than this, a round makes several
_LEAST_POOL, _POOL_PER_PICK = 10_000, 3  # rows that stand for a larger data set


def most_representative(
    similarity: Similarity, quality: Array, picks: Picks, ridge: float, rng: np.random.Generator
) -> None:
    """Complete the picks with rows that lower the trace of the Schur complement most.

    Each round compares a few candidates, drawn in proportion to residual times squared quality.
    """
    pool, shares = _pool(quality, picks, rng)
    given = BlockCholesky(similarity, ridge)
    given.extend(picks.indices)
    search = _Search(given, picks, pool, quality[pool], shares)
    per_round = 1 + picks.left // _ROUNDS
    while picks.left and len(candidates := search.candidates(per_round, rng)):
        search.add_the_best(candidates, min(per_round, picks.left))
    farthest(similarity, quality, picks, ridge)  # if the pool has only copies left


class _Search:
    """The search in a pool of rows, each of which counts with its share in the trace."""

    def __init__(
        self, given: BlockCholesky, picks: Picks, pool: Indices, quality: Array, shares: Array
    ) -> None:
        self._picks, self._pool, self._shares = picks, pool, shares
        self._whole, self._similarity = given.similarity, given.similarity.take(pool)
        self._factor = given.for_rows(self._similarity, picks.left)
        self._distances = Distances(given.similarity, given.ridge, self._similarity)
        self._log_weights = 2 * np.log(np.maximum(quality, 1e-300))

    def candidates(self, count: int, rng: np.random.Generator) -> Indices:
        """Places in the pool. Rows that the picks already span wait until no others are left."""
        is_open = self._picks.is_open[self._pool]
        places = np.flatnonzero(is_open & self._factor.is_independent)
        if not len(places):
            places = np.flatnonzero(is_open & ~self._distances.copies_of(self._picks.rows))
        logs = self._log_weights[places] + np.log(self._factor.residuals[places])
        # The largest logs plus Gumbel variables are a weighted sample without replacement.
        drawn = np.argsort(-logs - rng.gumbel(size=len(places)))[: _CANDIDATES + count]
        if len(places) and np.ptp(self._log_weights[places]):
            drawn = np.union1d(drawn, np.argsort(-logs)[: _BEST + count])
        return places[drawn]

    def add_the_best(self, candidates: Indices, count: int) -> None:
        """Pick up to `count` of the candidates."""
        factor, picks, rows = self._factor, self._picks, self._pool[candidates]
        columns = factor.columns(self._similarity, candidates)
        were_independent, first = factor.is_independent[candidates], len(picks.rows)
        distances = Distances(self._whole, factor.ridge, self._whole.take(rows))
        for turn in range(count):
            is_wanted = picks.is_open[rows] & ~distances.copies_of(picks.rows[first:])
            is_wanted &= factor.is_independent[candidates] >= were_independent
            if not is_wanted.any():
                return
            drops = np.einsum("ij,ij,j->i", columns, columns, self._shares)
            gains = self._log_weights[candidates] + np.log(
                drops / factor.residuals[candidates] + 1e-300
            )
            best = int(np.where(is_wanted, gains, -np.inf).argmax())
            new = factor.add(int(candidates[best]), columns[best], since=factor.count)
            picks.take(int(rows[best]))
            if turn + 1 < count:
                columns -= new[candidates, None] * new


def _pool(quality: Array, picks: Picks, rng: np.random.Generator) -> tuple[Indices, Array]:
    """All rows, or a uniform sample with the best rows added, and each one's weight."""
    order = rng.permutation(len(quality))
    sample = order[: max(_LEAST_POOL, _POOL_PER_PICK * picks.left)]
    best = order[np.argsort(-quality[order], kind="stable")]
    best, wanted = best[picks.is_open[best]], _POOL_PER_PICK * picks.left + _CANDIDATES
    added = best[:wanted]
    if picks.groups is not None:  # no group may crowd out those that will be needed
        codes = picks.groups.codes[best]
        ranks = _ranks_within(codes)
        is_owed = ranks < (_POOL_PER_PICK * picks.owed + _CANDIDATES * (picks.owed > 0))[codes]
        added = np.append(best[ranks < _POOL_PER_PICK * picks.room[codes]][:wanted], best[is_owed])
    pool = np.union1d(sample, added)
    # An added row stands for itself alone, and one of the sample for all those that it left out.
    is_added = np.isin(pool, added)
    rate = (~is_added).sum() / max(len(quality) - int(is_added.sum()), 1)
    return pool, np.where(is_added, rate or 1.0, 1.0)


def _ranks_within(codes: Indices) -> Indices:
    """For each entry, how many equal ones come before it."""
    order, ranks = np.argsort(codes, kind="stable"), np.empty_like(codes)
    ranks[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return ranks
