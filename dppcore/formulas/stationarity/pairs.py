"""Comparing a kernel with a hypothesis between all pairs of places, or a sample of them.

Two distant places may be coupled though each looks as it should. Such a coupling is as smooth as
the kernel, so a coarse grid shows it: at a step of two resolutions, by over a tenth of its height.
"""

import functools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dppcore.formulas.stationarity.result import CheckResult
from dppcore.support.arrays import Array, Points, chunks
from dppcore.support.progress import report_progress
from dppcore.windows import Region
from dppcore.windows.patch import equal_steps, product_grid
from dppcore.windows.tiling import cells_over, nodes_inside

COARSE_STEP = 2.0  # resolutions
VALUE_SECONDS = 2.5e-8  # of a short NumPy formula, such as a Gaussian's
_GROUP = 160  # nodes: the values between two groups stay in the cache
_SAMPLED_SHARE = 0.2  # of the budget, which is spent if it cannot pay for all pairs
_OVERTIME = 2.0  # times the budget's nominal time, after which a costly formula is only sampled


@dataclass(frozen=True, eq=False)
class NodeGroups:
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
    def of(cls, nodes: Points) -> "NodeGroups":
        """The groups of nodes that are listed next to their neighbours."""
        parts = [nodes[part] for part in chunks(len(nodes), 1, _GROUP)]
        return cls(len(parts), len(parts[0]), parts.__getitem__, nodes[[0, -1]])

    @classmethod
    def over(cls, window: Region, resolution: Array) -> "NodeGroups":
        """The groups of a coarse grid over the window."""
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


def over_pairs(
    error_between: Callable[[Points, Points], float],
    groups: NodeGroups,
    allowed: float,
    budget: float,
    assumption: str,
) -> CheckResult:
    """Apply `error_between` to all pairs of groups, and fail at the first result above `allowed`.

    Beyond `budget` values of the formula, pairs are sampled and the result has the `assumption`.
    """
    rng, error, assumptions = np.random.default_rng(0), 0.0, list[str]()
    if groups.count * (groups.count + 1) / 2 * groups.size**2 <= budget:
        chosen = rng.permutation(np.column_stack(np.triu_indices(groups.count)))
    else:
        count = math.ceil(_SAMPLED_SHARE * budget / groups.size**2)
        chosen, assumptions = rng.integers(groups.count, size=(count, 2)), [assumption]
    # Pairs that the deadline leaves out are not compared, and the result then has the assumption.
    deadline = time.thread_time() + _OVERTIME * budget * VALUE_SECONDS

    def pairs() -> Iterator[tuple[Points, Points]]:
        for done, (first, second) in enumerate(chosen.tolist()):
            if time.thread_time() > deadline:
                assumptions[:] = [assumption]
                break
            yield groups.nodes(first), groups.nodes(second)
            report_progress(done / len(chosen))
        if assumptions:  # every node and the longest offsets still occur
            for part in chunks(groups.count, groups.size, 1 << 12):
                nodes = np.concatenate([groups.nodes(i) for i in range(part.start, part.stop)])
                yield from ((end, nodes) for end in groups.ends[:, None])

    for x, y in pairs():
        with np.errstate(all="ignore"):
            gap = error_between(x, y) if len(x) and len(y) else 0.0
        if not gap <= allowed:
            first, second = (np.median(z, axis=0).round(3).tolist() for z in (x, y))
            return CheckResult(
                gap,
                failure=f"the kernel is not stationary between the places around {first} and "
                f"around {second}: it departs by {gap:.2g}",
            )
        error = max(error, gap)
    return CheckResult(error, tuple(assumptions))
