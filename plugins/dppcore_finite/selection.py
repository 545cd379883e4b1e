"""From a data array to diverse rows."""

import math

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    Seed,
    chunks,
    finite_array,
    generator,
    integer,
    linalg,
    number,
    phasors,
    require_memory,
)
from dppcore_finite.base import checked_items
from dppcore_finite.conditioning import condition
from dppcore_finite.dense import LEnsemble
from dppcore_finite.greedy import most_likely
from dppcore_finite.low_rank import FeatureEnsemble

_EXACT_UP_TO = 1500  # rows
_WIDTHS = (1.5, 1.8, 2.2, 2.7, 3.3, 4.0)  # in spacings
_RAREST = 3e-4  # the share of rows below which a group is not worth a wider similarity
_RIDGE = 1e-6  # lets repeated rows be chosen; a larger one weakens the repulsion
_JITTER = math.sqrt(_RIDGE)  # acts on random features as the ridge does on the matrix


def select(
    data: ArrayLike,
    size: int,
    *,
    quality: ArrayLike | None = None,
    bandwidth: float | None = None,
    standardize: bool = True,
    include: ArrayLike = (),
    greedy: bool = False,
    rng: Seed = None,
) -> Indices:
    """Sorted indices of `size` diverse rows, drawn from a fixed-size L-ensemble.

    The similarity is exp(-distance² / (2 bandwidth²)), plus a small ridge so that any size can be
    met even if rows repeat. Beyond 1,500 rows it is represented by random Fourier features.

    Args:
        data: One row of numbers for each item.
        size: How many rows to choose.
        quality: A score of at least 0 for each row. A subset's probability is multiplied by the
            squares of its rows' scores, and a row that scores 0 is never chosen.
        bandwidth: The distance at which rows stop being alike. By default it follows the spacing
            of `size` rows picked at random.
        standardize: Scale each column to unit variance first. Turn it off for embeddings and
            positions, whose columns share a unit.
        include: Rows that must be among the chosen. They count towards `size`.
        greedy: Take the best row at each step, which spreads further, in place of a random draw.
        rng: A seed or a Generator.
    """
    points = finite_array("data", data)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not points.shape[1]:
        raise dpp.InputError(f"data must have shape (rows, columns), got {points.shape}")
    scores = _scores(quality, len(points))
    eligible = np.flatnonzero(scores)
    size = integer("size", size)
    if size > len(eligible):
        rows = "rows" if quality is None else "rows of positive quality"
        raise dpp.InputError(
            f"size must be at most {len(eligible)}, the number of {rows}, got {size}"
        )
    forced = checked_items("include", include, dpp.Items(len(points)))
    if len(forced) > size or not scores[forced].all():
        raise dpp.InputError(f"include must hold at most size = {size} rows, of positive quality")
    bandwidth = None if bandwidth is None else number("bandwidth", bandwidth, above=0)
    random = generator(rng)
    if size in (len(forced), len(eligible)):
        return forced if size == len(forced) else eligible
    points, unit = _centred(points[eligible], standardize)
    points /= (
        _default_bandwidth(points, size) if bandwidth is None else max(bandwidth / unit, 1e-12)
    )
    scores = scores[eligible] / scores.max()
    kernel = _ensemble(points, scores, max(256, 3 * size), random)
    kernel = condition(kernel, include=np.searchsorted(eligible, forced))
    chosen = most_likely(kernel, size) if greedy else dpp.sample(kernel, size=size, rng=random)
    return np.asarray(eligible[chosen])


def _ensemble(points: Points, scores: Array, width: int, rng: np.random.Generator) -> dpp.Kernel:
    """The similarity as a matrix, or for many rows as `width` random features."""
    if len(points) > max(_EXACT_UP_TO, 2 * width):
        require_memory(20.0 * len(points) * width, "the random features", "lower the size")
        return FeatureEnsemble(_fourier_features(points, scores, width, rng))
    require_memory(80.0 * len(points) ** 2, "the similarity matrix", "lower the size")
    similarity = np.exp(-_squared_distances(points, points) / 2)
    similarity.flat[:: len(points) + 1] = 1 + _RIDGE
    return LEnsemble(similarity * np.outer(scores, scores))


def _scores(quality: ArrayLike | None, rows: int) -> Array:
    if quality is None:
        return np.ones(rows)
    scores = finite_array("quality", quality)
    if scores.shape != (rows,):
        raise dpp.InputError(
            f"quality must hold one score for each of {rows} rows, got shape {scores.shape}"
        )
    if rows and scores.min() < 0:
        raise dpp.InputError(
            f"quality must be at least 0, got {scores.min():g} in row {scores.argmin()}"
        )
    return scores


def _centred(points: Points, standardize: bool) -> tuple[Array, float]:
    """The rows around their mean, in a safe unit, and the length of that unit."""
    points = points / 2 - points[0] / 2  # halved, so that no difference overflows
    peaks = np.maximum(abs(points).max(axis=0), 1e-300)
    points /= peaks if standardize else peaks.max()
    points -= points.mean(axis=0)
    if not standardize:
        return points, 2 * float(peaks.max())
    spread = points.std(axis=0)
    points /= np.where(spread > 0, spread, 1)
    return points, 1.0


def _default_bandwidth(points: Points, size: int) -> float:
    """The least of a few multiples of the spacing at which a handful of unusual rows counts.

    An isolated group of rows gives the similarity matrix an eigenvalue of about their number, and
    is likely to be drawn only if that is not far below the `size`-th largest.
    """
    rank = min(size, 100)
    probes = points[
        np.random.default_rng(0).choice(len(points), min(len(points), 400), replace=False)
    ]
    squares = _squared_distances(probes, probes) / _spacing(points, rank) ** 2
    for width in _WIDTHS:
        share = linalg.eigvalsh(np.exp(-squares / (2 * width**2)))[-rank] / len(probes)
        if share * rank / size <= max(3 / len(points), _RAREST):
            break
    return width * _spacing(points, size)


def _spacing(points: Points, size: int) -> float:
    """The typical distance from a row to the nearest of `size` others that differ from it."""
    picker = np.random.default_rng(0)
    probes = points[picker.choice(len(points), min(len(points), 500), replace=False)]
    others = points[picker.choice(len(points), max(size, 2), replace=False)]
    squares = _squared_distances(probes, others)
    nearest = np.where(squares > 1e-12, squares, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return math.sqrt(np.median(nearest)) if len(nearest) else 1.0


def _squared_distances(x: Points, y: Points) -> Array:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(x, y, "sqeuclidean"))


def _fourier_features(
    points: Points, scores: Array, width: int, rng: np.random.Generator
) -> Matrix:
    frequencies = rng.standard_normal((points.shape[1], width // 2)) / (2 * np.pi)
    features = np.empty((len(points), width // 2 * 2))
    for rows in chunks(len(points), width, 1 << 15):
        waves = phasors(points[rows] @ frequencies).view(float)
        waves += _JITTER * math.sqrt(6) * (rng.random(waves.shape) - 0.5)
        features[rows] = waves * scores[rows, None]
    return features
