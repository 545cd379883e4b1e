"""Equal blocks of sites, which can share one leaf if the formula depends on x - y alone."""

import math

import numpy as np

from dppcore.formulas import evaluate
from dppcore.toolkit import Array, Points, product_grid, report_progress, work_step
from dppcore_tree.hierarchy.context import BuildContext

_QUICK_BLOCKS = 8  # that a quick check tries
_FAR_VALUES = 4e6  # of the formula, for pairs of blocks that are not neighbours
SAMPLED = (
    "the kernel was found stationary at all places, but between distant places at a random sample "
    "of pairs only; if the kernel is stationary, declare `is_stationary = True` in its class"
)


class BlockGrid:
    """Copies of a `block` of at most `size` sites at the origin, which cover these sites.

    They start at `lower`, and their `counts` along the axes are powers of 2.
    """

    def __init__(self, sites: Points, resolution: Array, size: int) -> None:
        extents, counts = np.ptp(sites, axis=0) + 1, np.ones(sites.shape[1], dtype=int)
        while (sides := -(-extents // counts)).prod() > size and (sides / resolution).max() > 1:
            counts[(sides / resolution).argmax()] *= 2
        self.lower, self.sides, self.counts = sites.min(axis=0), sides, counts
        self.block = product_grid([np.arange(side) for side in sides])

    def is_stationary(self, context: BuildContext, is_quick: bool) -> bool:
        """Whether the kernel is the same on all copies as at the origin, or on just a few.

        Each copy is tried with itself and its neighbours, as are random pairs at every distance.
        """
        rng, block, sides, counts = np.random.default_rng(0), self.block, self.sides, self.counts
        corners = self.lower + sides * product_grid([np.arange(count) for count in counts])
        steps = np.vstack([0 * sides, np.diag(sides)[counts > 1]])
        near = np.concatenate(block + steps[:, None])
        usual = evaluate(context.kernel, block, near)

        def agrees(corner: Array, others: Points, values: Array) -> bool:
            moved = evaluate(context.kernel, block + corner, others + corner)
            return bool(abs(moved - values).max() <= context.precision)

        tried = rng.permutation(corners)[: _QUICK_BLOCKS if is_quick else None]
        with work_step("checking that the kernel is stationary"):
            for done, corner in enumerate(tried):
                if not agrees(corner, near, usual):
                    return False
                report_progress(done / len(tried))
        for _ in range(_QUICK_BLOCKS if is_quick else math.ceil(_FAR_VALUES / len(block) ** 2)):
            first = rng.integers(counts)
            second = first + rng.choice([-1, 1], len(counts)) * counts ** rng.random()
            others = block + sides * (second.clip(0, counts - 1).astype(int) - first)
            values = evaluate(context.kernel, block, others)
            if not agrees(self.lower + sides * first, others, values):
                return False
        return True
