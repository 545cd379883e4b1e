"""Many small patterns in one array, since work on each alone would be mostly overhead."""

import itertools
from typing import NamedTuple

import numpy as np

from dppcore.support.arrays import Array, Indices, Points, as_rows


class JoinedPatterns(NamedTuple):
    """Several patterns end to end, and the size of each."""

    points: Points
    sizes: Indices

    @classmethod
    def of(cls, patterns: list[Points]) -> "JoinedPatterns":
        return cls(np.concatenate(patterns), np.array(list(map(len, patterns))))

    @property
    def owners(self) -> Indices:
        """For each point, the number of its pattern."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def only(self, kept: Array) -> "JoinedPatterns":
        return JoinedPatterns(
            self.points[kept], np.bincount(self.owners[kept], minlength=len(self.sizes))
        )

    def sorted(self) -> "JoinedPatterns":
        """These patterns, with the items of each in rising order."""
        return JoinedPatterns(
            self.points[np.lexsort((*as_rows(self.points).T[::-1], self.owners))], self.sizes
        )

    def patterns(self) -> list[Points]:
        points = np.ascontiguousarray(self.points)
        if self.sizes.min() == self.sizes.max():
            return list(points.reshape(len(self.sizes), self.sizes[0], *points.shape[1:]))
        edges = itertools.pairwise([0, *self.sizes.cumsum().tolist()])
        return [points[start:stop] for start, stop in edges]
