"""Trying a claim between all pairs of places in a window, or a random sample of them.

Two distant places may be coupled though each looks as it should. Such a coupling is as smooth as
the kernel, so a coarse grid shows it: at a step of two resolutions, by over a tenth of its height.
"""

import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dppcore.formulas.fact import Fact
from dppcore.support.arrays import Array, Points, chunks
from dppcore.support.progress import report_progress
from dppcore.windows import Region
from dppcore.windows.patch import equal_steps, product_grid
from dppcore.windows.tiling import cells_over, nodes_inside

Gap: TypeAlias = Callable[[Points, Points], float]

COARSE_STEP = 2.0  # resolutions
VALUE_SECONDS = 2.5e-8  # of a short NumPy formula, such as a Gaussian's
_GROUP = 160  # nodes: the values between two groups stay in the cache
_SAMPLED_SHARE = 0.2  # of the budget, which is spent if it cannot pay for all pairs
_PATIENCE = 2.0  # times the budget's nominal time, after which a costly formula is let off


@dataclass(frozen=True, eq=False)
class Groups:
    """Nodes in groups of neighbours, which are made when they are needed.

    Attributes:
        count: The number of groups.
        size: The number of nodes in each, at most.
        nodes: Gives the nodes of a group.
        ends: A few outermost points. From them to all nodes, the longest offsets occur too.
    """

    count: int
    size: int
    nodes: Callable[[int], Points]
    ends: Points

    @classmethod
    def of(cls, nodes: Points) -> "Groups":
        """For nodes that are listed with their neighbours."""
        parts = [nodes[part] for part in chunks(len(nodes), 1, _GROUP)]
        return cls(len(parts), len(parts[0]), parts.__getitem__, nodes[[0, -1]])

    @classmethod
    def over(cls, window: Region, resolution: Array) -> "Groups":
        """A coarse grid over the window."""
        steps = COARSE_STEP * resolution
        corners, sides = cells_over(window, steps * round(_GROUP ** (1 / window.dim)))
        template = sides * product_grid([equal_steps(math.ceil(n))[0] for n in sides / steps])

        @functools.lru_cache(maxsize=4096)
        def nodes(group: int) -> Points:
            return nodes_inside(window, corners[group] + template, corners[group], sides)

        scattered = window.uniform(4000, rng=0)
        diagonals = product_grid([np.array([-1.0, 1.0])] * window.dim)[: 2 ** (window.dim - 1)]
        ends = scattered[((scattered - window.midpoint) @ diagonals.T).argmax(axis=0)]
        return cls(len(corners), len(template), nodes, ends)

    @property
    def pairs(self) -> float:
        """The number of pairs of nodes."""
        return self.count * (self.count + 1) / 2 * self.size**2


def over_pairs(gap: Gap, groups: Groups, allowed: float, budget: float) -> Fact:
    """Stops at the first departure above `allowed`. `budget` is in values of the formula."""
    complete, error = groups.pairs <= budget, 0.0
    chosen = _chosen(groups, math.inf if complete else _SAMPLED_SHARE * budget)
    # The clock decides only whether a doubt is reported, and never which points are drawn.
    deadline = time.thread_time() + _PATIENCE * budget * VALUE_SECONDS
    for done, (first, second) in enumerate(chosen):
        if time.thread_time() > deadline:
            complete = False
            break
        x, y = groups.nodes(first), groups.nodes(second)
        if not (error := _larger(error, gap, x, y)) <= allowed:
            return _refuted(x, y, error)
        report_progress(done / len(chosen))
    for y in () if complete else _in_bulk(groups):
        for x in groups.ends[:, None]:
            if not (error := _larger(error, gap, x, y)) <= allowed:
                return _refuted(x, y, error)
    return Fact("checked" if complete else "sampled", error)


def _chosen(groups: Groups, values: float) -> Sequence[Sequence[int]]:
    rng = np.random.default_rng(0)
    if math.isinf(values):
        pairs = list(itertools.combinations_with_replacement(range(groups.count), 2))
        return [pairs[i] for i in rng.permutation(len(pairs))]
    return list(rng.integers(groups.count, size=(math.ceil(values / groups.size**2), 2)).tolist())


def _in_bulk(groups: Groups) -> Iterator[Points]:
    for part in chunks(groups.count, groups.size, 1 << 12):
        yield np.concatenate([groups.nodes(group) for group in range(part.start, part.stop)])


def _larger(error: float, gap: Gap, x: Points, y: Points) -> float:
    with np.errstate(all="ignore"):
        return float(np.maximum(error, gap(x, y))) if len(x) and len(y) else error


def _refuted(x: Points, y: Points, gap: float) -> Fact:
    first, second = (np.median(z, axis=0).round(3).tolist() for z in (x, y))
    return Fact(
        "refuted",
        gap,
        f"the kernel is not stationary between the places around {first} and around {second}: "
        f"it departs by {gap:.2g}",
    )
