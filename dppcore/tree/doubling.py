"""Building the tree of a kernel that repeats: each part is the one before it, twice."""

import dataclasses
import math

import numpy as np

from dppcore.interfaces.kernel import Kernel
from dppcore.probing.fact import Fact
from dppcore.probing.formula import declares
from dppcore.probing.structure import structure_of
from dppcore.probing.trials import DECLARE
from dppcore.tree.budget import WARY, require_prospects, require_room, scouts_for
from dppcore.tree.cell import Cell, Setting
from dppcore.tree.compression import Surroundings
from dppcore.tree.joining import joined, opened
from dppcore.tree.layout import Ground
from dppcore.tree.leaves import fitted_cells
from dppcore.tree.nodes import Tree
from dppcore.windows import Box, Window
from dppcore.windows.patch import product_grid

_SHARED = 0.8  # of a cell's usual points: with a shared set-up, smaller cells are faster
_WORTH_A_CHECK = 2e4  # points, from which it pays to try whether an undeclared formula repeats
_REPEATS = (
    "the kernel was found stationary at all places, but between distant places at a random sample "
    f"of pairs only; {DECLARE}"
)


def repeats(kernel: Kernel, window: Window) -> bool:
    """Whether equal cells can share their set-up."""
    if not (isinstance(window, Box) and math.isfinite(window.volume)):
        return False
    is_worth_it = (
        declares(kernel, "is_stationary") or kernel.expected_count(window) > _WORTH_A_CHECK
    )
    if not (kernel.domain._is_whole_space and is_worth_it):
        return False
    record = structure_of(kernel, window)
    return record.seems_homogeneous and bool(record.distance_alone)


def by_doubling(ground: Ground, setting: Setting, most_points: float) -> Tree:
    rng, window = np.random.default_rng(0), ground.window
    lower, upper = window._box
    record = structure_of(ground.kernel, window)
    facts = record.homogeneity, record.distance_alone
    if not record.is_declared and any(fact.basis == "sampled" for fact in facts):
        Fact("sampled", remark=_REPEATS).rely_on()
    # Near the origin, coordinates have the most digits. Any cell's neighbours may lie on any side.
    local = Box(0 * lower, upper - lower)
    setting = dataclasses.replace(setting, window=ground.kernel.domain)
    whole = Cell(local.patches()[0], np.zeros(window.dim), np.ones(window.dim), setting.units)
    fitted, _ = next(fitted_cells(setting, whole, _SHARED * most_points, lambda cell: True, rng))
    counts = np.rint(1 / fitted.basis.cell.sides).astype(int)
    cells, part, ranks = int(counts.prod()), opened(setting, fitted, rng), list[int]()
    while True:
        sides, width = (upper - lower) / counts, len(part.skeleton.points)
        copies = math.prod((2.0 * counts - 1).tolist())
        require_room(width, beside=32.0 * window.dim * copies * width)
        shifts = sides * product_grid([np.arange(1 - count, count) for count in counts])
        # One part stands for all, so each of the others can have many scouts.
        scouts = max(scouts_for(setting, copies * width**2, copies * width), WARY)
        around = Surroundings.of_copies(setting, part.skeleton, shifts, scouts)
        half = part.close(around, len(shifts) // 2, rng)
        if copies == 1:
            return Tree(half.node, cells, half.error, lower)
        ranks.append(len(half.skeleton.points))
        require_prospects(ranks, int(counts.prod()), window.dim)
        axis = np.where(counts > 1, sides / setting.units, math.inf).argmin()
        counts[axis] //= 2
        part = joined(setting, half, half, sides * (np.arange(window.dim) == axis))
