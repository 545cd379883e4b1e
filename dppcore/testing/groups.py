"""Statistics of many small patterns at once, since work on each would be mostly overhead."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dppcore.formulas.formula import Formula, evaluate
from dppcore.support.arrays import Array, Indices, Points, as_rows, chunks
from dppcore.support.patterns import JoinedPatterns
from dppcore.windows import Window

_AT_ONCE = 32  # points in one call of the formula: more need fewer calls, and waste more values


class SizeGroup(NamedTuple):
    """The patterns of one size: their positions in the list, points and kernel matrices."""

    positions: Indices
    points: Array
    matrices: Array


def grouped(patterns: list[Points], region: Window, formula: Formula) -> list[SizeGroup]:
    """The patterns by size, as far as they lie in the region. Empty ones are left out."""
    joined = JoinedPatterns.of(patterns)
    joined = joined.only(region.contains(joined.points))
    starts, groups = joined.sizes.cumsum() - joined.sizes, []
    for size in np.unique(joined.sizes[joined.sizes > 0]).tolist():
        positions = np.flatnonzero(joined.sizes == size)
        points = joined.points[starts[positions, None] + np.arange(size)]
        parts = chunks(len(points), size, _AT_ONCE)
        matrices = np.concatenate([_matrices(formula, points[part]) for part in parts])
        groups.append(SizeGroup(positions, points, matrices))
    return groups


def pooled(points: Array) -> Points:
    """The points of some patterns of one size, end to end."""
    return points.reshape(-1, *points.shape[2:])


def sums_over(patterns: list[Points], function: Callable[[Points], Array]) -> Array:
    """For each pattern, the sum over its points of the rows that `function` gives."""
    joined = JoinedPatterns.of(patterns)
    values = function(joined.points)
    sums = np.zeros((len(patterns), *values.shape[1:]))
    np.add.at(sums, joined.owners, values)
    return sums


def _matrices(formula: Formula, points: Array) -> Array:
    count, size = points.shape[:2]
    values = evaluate(formula, pooled(points), pooled(points)).reshape(count, size, count, size)
    return np.asarray(values[np.arange(count), :, np.arange(count)])


class Waves:
    """Cosines in random directions, whose frequencies are in units of each axis's `spread`."""

    def __init__(self, spread: Array, frequencies: Array, rng: np.random.Generator) -> None:
        self._vectors = rng.normal(size=(len(spread), len(frequencies))) * frequencies
        self._vectors /= np.where(spread > 0, spread, 1)[:, None]
        self._phases = rng.uniform(0, 2 * np.pi, len(frequencies))

    def __call__(self, points: Points) -> Array:
        return np.asarray(np.cos(as_rows(points) @ self._vectors + self._phases))
