"""Checks that draws, and proposals, do not depend on each other.

Most are sign tests between two statistics that have the same law under independence.
"""

from collections.abc import Iterator

import numpy as np

from dppcore.support import linalg
from dppcore.support.arrays import Array, Points, as_rows
from dppcore.testing.case import Case
from dppcore.testing.groups import Waves, sums_over
from dppcore.testing.report import require
from dppcore.testing.spectrum_checks import some_modes
from dppcore.testing.thresholds import is_unlikely
from dppcore.windows.finite import FiniteSet

_BATCHES = ((8, 400), (200, 200))  # the size of a batch of proposals, and how many are compared
_LARGE_BATCH = 30_000  # shows a proposal that cycles through a fixed list of points
_SUBSETS = 200  # whose probability is found; each takes a determinant
_FREQUENCIES = np.geomspace(0.7, 6, 8)  # per standard deviation: from near linear to a few periods


def check_independent_draws(case: Case) -> None:
    """No draw repeats another, or resembles the one before it."""
    patterns = case.patterns()
    pooled = np.concatenate(patterns)
    if isinstance(window := case.window(), FiniteSet):
        _check_known_subsets(case, window)
    else:
        require(not _repeats(pooled), "the same points turn up in several draws")
    waves, third = _waves_for(pooled, case.rng("waves")), len(patterns) // 3
    sums = np.column_stack([sums_over(patterns, waves), list(map(len, patterns))])
    first, second, far = sums[: 2 * third : 2], sums[1 : 2 * third : 2], sums[len(sums) - third :]
    near_gaps, far_gaps = (((first - other) ** 2).sum(axis=1) for other in (second, far))
    require(not _differ(near_gaps, far_gaps), "a draw depends on the draw before it")


def check_independent_proposals(case: Case) -> None:
    """A batch of proposals has the statistics of one that is reassembled from separate batches."""
    proposal, rng = case.spectrum().proposal(some_modes(case, 4)), case.rng("batches")
    large_batch = proposal.draw(_LARGE_BATCH, rng)[0]
    require(
        case.window().is_discrete or not _repeats(large_batch), "proposals repeat within one batch"
    )
    waves = _waves_for(large_batch, rng)
    mean = waves(large_batch).mean(axis=0)
    for size, count in _BATCHES:
        batches = np.array([waves(proposal.draw(size, rng)[0]) for _ in range(2 * count)])
        intact, other = np.split(batches - mean, 2)
        mixed = other.swapaxes(0, 1).reshape(intact.shape)
        for (name, own), (_, null) in zip(_summaries(intact), _summaries(mixed), strict=True):
            require(
                not _differ(own, null),
                f"the proposals of one batch must be independent, and their {name} is off",
            )


def _summaries(batches: Array) -> Iterator[tuple[str, Array]]:
    """Yield named statistics of each batch. The axes are batch, position in it, and wave."""
    size = batches.shape[1]
    yield "spread", (batches.sum(axis=1) ** 2).sum(axis=1)
    yield "correlation with the next", (batches[:, 1:] * batches[:, :-1]).sum(axis=(1, 2))
    spectra = np.fft.rfft(batches.swapaxes(1, 2).astype(np.float32), 2 * size)
    lags = np.fft.irfft(spectra[:, None] * spectra[:, :, None].conj())[..., 1:size]
    yield "largest correlation at any lag", (lags**2).sum(axis=(1, 2)).max(axis=1)


def _check_known_subsets(case: Case, window: FiniteSet) -> None:
    """Subsets from the first half of the draws turn up in the second as often as they must."""
    patterns, items = case.patterns(), case.rules()[1][0]
    half, matrix = len(patterns) // 2, case.operators()[1]
    most = max(1, min(_SUBSETS, int(_SUBSETS * (300 / len(items)) ** 3)))
    absent = [tuple((~window._mask(x)).tolist()) for x in patterns]
    known = list(dict.fromkeys(absent[:half]))[:most]
    chance = sum(abs(linalg.det(matrix - np.diag(x))) for x in known)
    share = float(np.mean([x in known for x in absent[half:]]))
    require(
        not is_unlikely(share, chance, 1e-5, len(patterns) - half),
        f"earlier subsets come again in {share:.3g} of the draws, and must in {chance:.3g}",
    )


def _repeats(points: Points) -> bool:
    """Whether points repeat, other than the few that rounding merges, as at a pole on an edge."""
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    inner = np.ones(len(distinct), dtype=bool)
    for column in distinct.T if len(distinct) else ():
        inner &= np.minimum(column - column.min(), column.max() - column) > 1e-6 * np.ptp(column)
    return bool((counts[inner] > 1).sum() > 3)


def _differ(first: Array, second: Array) -> bool:
    """Whether the sign test rejects that both have one law. Near ties are left out."""
    untied = ~np.isclose(first, second, 1e-9, 1e-12)
    larger = first[untied] > second[untied]
    return bool(len(larger) and is_unlikely(larger.mean(), 0.5, 0.0, len(larger)))


def _waves_for(points: Points, rng: np.random.Generator) -> Waves:
    rows = as_rows(points)
    return Waves(rows.std(axis=0) if len(rows) else np.ones(rows.shape[1]), _FREQUENCIES, rng)
