"""Rows picked one by one, each to raise the determinant of the similarity most."""

import functools
from collections.abc import Callable

import numpy as np

from dppcore.toolkit import Array, Indices, require_memory
from dppcore_finite.rows.cholesky import BlockCholesky, GrowingCholesky
from dppcore_finite.rows.picks import Picks
from dppcore_finite.rows.similarity import Distances, Similarity

# A shortlist's length. A longer one takes fewer rounds, but updates more rows in vain.
_SHARE, _FEWEST_ROWS = 1 / 8, 500
_IN_CACHE = 3e6  # numbers that one step on all rows may read, before shortlists are quicker
_MOST_ENTRIES = 2.5e7  # of the factor on a shortlist, or of its part for the included rows


def most_unlike(similarity: Similarity, quality: Array, picks: Picks, ridge: float) -> None:
    """Complete the picks, each time with the largest gain: quality times the root of the residual.

    After Chen, Zhang and Zhou, "Fast greedy MAP inference for determinantal point process to
    improve recommendation diversity".
    """
    # Shortlists evaluate a pair of rows more than once, which is cheap only if they are dense.
    numbers = len(similarity) * (similarity.width + len(picks.rows) + picks.left)
    is_large = similarity.width and numbers > _IN_CACHE
    length = shortlist_length(picks) if is_large or has_many_included(picks) else len(similarity)
    pick_among = functools.partial(_pick_among, quality)
    lazy_greedy(BlockCholesky(similarity, ridge), picks, pick_among, length)
    farthest(similarity, quality, picks, ridge)


def _pick_among(
    quality: Array,
    rows: Indices,
    among: Similarity,
    factor: GrowingCholesky,
    picks: Picks,
    floor: float,
) -> Array:
    """One round of `lazy_greedy`. A row that the picks already span has the gain -inf."""
    quality = quality[rows]
    while True:
        is_wanted = picks.is_open & factor.is_independent
        gains = np.where(is_wanted, quality * np.sqrt(factor.residuals), -np.inf)
        best = int(gains.argmax())
        if not picks.left or gains[best] < max(floor, 0):
            return gains
        factor.add(best, among.column(best))
        picks.take(best)


def has_many_included(picks: Picks) -> bool:
    """Whether the included rows would take most of a large factor."""
    included = len(picks.rows)
    return included > picks.left and included * len(picks.is_open) > _MOST_ENTRIES


def shortlist_length(picks: Picks) -> int:
    most = _MOST_ENTRIES / (len(picks.rows) + picks.left)
    return max(int(min(_SHARE * len(picks.is_open), most)), _FEWEST_ROWS)


def lazy_greedy(
    given: BlockCholesky,
    picks: Picks,
    pick_among: Callable[[Indices, Similarity, GrowingCholesky, Picks, float], Array],
    length: int,
) -> None:
    """Pick in rounds, each from the `length` rows whose last known gains are highest.

    Gains only fall, so the last known one is an upper bound, and a row wins once it beats the
    bounds of all rows off the shortlist. See Minoux, "Accelerated greedy algorithms for maximizing
    submodular set functions".

    `pick_among` gets the shortlisted rows; the similarity, the factor and the picks among those
    rows; and that bound. It picks while the best gain is finite and at least the bound, and returns
    the rows' last gains.
    """
    size = len(picks.rows) + picks.left
    require_memory(4.0 * size**2, f"choosing {size} rows", "lower size")
    similarity, bounds = given.similarity, np.full(len(picks.is_open), np.inf)
    while picks.left and (bounds := np.where(picks.is_open, bounds, -np.inf)).max() > -np.inf:
        given.extend(picks.indices[given.count :])
        rows, among, floor = np.arange(len(bounds)), similarity, -np.inf
        if length < len(bounds):
            rows, floor = _shortlist(bounds, length)
            among = similarity.take(rows)
        with picks.among(rows) as part:
            bounds[rows] = pick_among(rows, among, given.for_rows(among, part.left), part, floor)


def _shortlist(bounds: Array, length: int) -> tuple[Indices, float]:
    """The sorted rows with the highest bounds, and the least gain that beats all other rows.

    Of equal gains the first row wins. So a tie is enough only if the list precedes its rivals.
    """
    rival = np.partition(bounds, -length - 1)[-length - 1]
    above, tied = np.flatnonzero(bounds > rival), np.flatnonzero(bounds == rival)
    rows = np.sort(np.append(above, tied)[:length])
    return rows, np.nextafter(rival, np.inf) if len(above) else rival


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
