"""Whether a formula on a lattice depends on x - y alone, so that equal blocks can share a node."""

import math

import numpy as np

from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import Probed, declares, evaluate
from dppcore.support.arrays import Array, Points
from dppcore.support.progress import report_progress, stage
from dppcore.windows.patch import product_grid
from dppcore_tree.doubling import REPEATS

_GLANCE = 8  # blocks that are tried first, and all that are if the kernel is declared stationary
_FAR_VALUES = 4e6  # for pairs of blocks that lie further apart: about a fifth of a second


def is_repeated(
    kernel: Probed, block: Points, lower: Array, counts: Array, allowed: float, *, glance: bool
) -> bool:
    """Compares the block at the origin with its copies on a grid from `lower`.

    Each copy is tried with itself and its next ones, and random pairs at every distance are too.
    """
    rng, sides = np.random.default_rng(0), block.max(axis=0) + 1
    corners = lower + sides * product_grid([np.arange(count) for count in counts])
    steps = np.vstack([0 * sides, np.diag(sides)[counts > 1]])
    near = np.concatenate(block + steps[:, None])
    usual = evaluate(kernel, block, near)

    def agrees(corner: Array, others: Points, values: Array) -> bool:
        return bool(
            abs(evaluate(kernel, block + corner, others + corner) - values).max() <= allowed
        )

    is_brief = glance or declares(kernel._unthinned, "is_stationary")
    tried = rng.permutation(corners)[: _GLANCE if is_brief else None]
    with stage("checking that the kernel is stationary"):
        for done, corner in enumerate(tried):
            if not agrees(corner, near, usual):
                return False
            report_progress(done / len(tried))
    for _ in range(_GLANCE if is_brief else math.ceil(_FAR_VALUES / len(block) ** 2)):
        first = rng.integers(counts)
        second = np.clip(
            first + rng.choice([-1, 1], len(counts)) * counts ** rng.random(), 0, counts - 1
        )
        others = block + sides * (second.astype(int) - first)
        if not agrees(lower + sides * first, others, evaluate(kernel, block, others)):
            return False
    if not is_brief:
        Fact("sampled", remark=REPEATS).rely_on()
    return True
