"""Many small patterns as a few arrays, since work on each alone would be mostly overhead."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dppcore.formulas.formula import Formula, evaluate
from dppcore.support.arrays import Array, Indices, Points, chunks
from dppcore.support.patterns import JoinedPatterns
from dppcore.windows import Window

_AT_ONCE = 32  # points in one call of the formula: fewer calls against values that are thrown away


class Alike(NamedTuple):
    """The patterns of one size: their places in the list, their points, and the kernel on each."""

    places: Indices
    points: Array
    matrices: Array


def grouped(patterns: list[Points], region: Window, formula: Formula) -> list[Alike]:
    """The patterns by size, as far as they lie in the region. Empty ones are left out."""
    stack = JoinedPatterns.of(patterns)
    stack = stack.only(region.contains(stack.points))
    starts, groups = stack.sizes.cumsum() - stack.sizes, []
    for size in np.unique(stack.sizes[stack.sizes > 0]).tolist():
        places = np.flatnonzero(stack.sizes == size)
        points = stack.points[starts[places, None] + np.arange(size)]
        parts = chunks(len(points), size, _AT_ONCE)
        matrices = np.concatenate([_matrices(formula, points[part]) for part in parts])
        groups.append(Alike(places, points, matrices))
    return groups


def pooled(points: Array) -> Points:
    """The points of some patterns of one size, end to end."""
    return points.reshape(-1, *points.shape[2:])


def sums_over(patterns: list[Points], function: Callable[[Points], Array]) -> Array:
    """For each pattern, the sum over its points of the rows that `function` gives."""
    stack = JoinedPatterns.of(patterns)
    values = function(stack.points)
    sums = np.zeros((len(patterns), *values.shape[1:]))
    np.add.at(sums, stack.owners, values)
    return sums


def _matrices(formula: Formula, points: Array) -> Array:
    count, size = points.shape[:2]
    values = evaluate(formula, pooled(points), pooled(points)).reshape(count, size, count, size)
    return np.asarray(values[np.arange(count), :, np.arange(count)])
