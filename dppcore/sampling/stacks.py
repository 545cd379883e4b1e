"""Draws that are made several at a time, because each alone is mostly overhead."""

import itertools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dppcore.support.arrays import Array, Indices, Points, as_rows
from dppcore.support.cost import Cost

# With these, a formula on a line keeps its stacks up to about 200 points, where they stop paying.
_DRAWS, _LONGEST = 100, 2.0


def cost_of_no_stacks(draw: Cost, repeated: bool) -> Cost:
    """What a method loses by making its draws one by one, if many small ones are wanted."""
    return Cost(min(_DRAWS * draw.seconds, _LONGEST) if repeated else 0.0)


class Stack(NamedTuple):
    """Several patterns end to end, and the size of each."""

    points: Points
    sizes: Indices

    @classmethod
    def of(cls, patterns: list[Points]) -> "Stack":
        return cls(np.concatenate(patterns), np.array(list(map(len, patterns))))

    @property
    def owners(self) -> Indices:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def only(self, kept: Array) -> "Stack":
        return Stack(self.points[kept], np.bincount(self.owners[kept], minlength=len(self.sizes)))

    def sorted(self) -> "Stack":
        """With the items of each pattern in rising order."""
        return Stack(
            self.points[np.lexsort((*as_rows(self.points).T[::-1], self.owners))], self.sizes
        )

    def patterns(self) -> list[Points]:
        points = np.ascontiguousarray(self.points)
        if self.sizes.min() == self.sizes.max():
            return list(points.reshape(len(self.sizes), self.sizes[0], *points.shape[1:]))
        edges = itertools.pairwise([0, *self.sizes.cumsum().tolist()])
        return [points[start:stop] for start, stop in edges]


class Stackable(ABC):
    """A plan's `draw` that can also make many independent draws in one go."""

    stack_size: int = 1
    """How many draws to make together; 1 if that does not pay."""

    @abstractmethod
    def stack(self, count: int, rng: np.random.Generator) -> Stack:
        """`count` patterns."""
