"""Building the tree of a kernel that repeats: each part is the one before it, twice."""

import dataclasses
import math

import numpy as np

from dppcore import Euclidean
from dppcore.core.kernel import Kernel
from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import declares
from dppcore.formulas.structure import structure_of
from dppcore.formulas.trials import DECLARE
from dppcore.support.arrays import Array
from dppcore.windows import Box, Window
from dppcore.windows.patch import product_grid
from dppcore_tree.budget import WARY, require_prospects, require_room, scouts_for
from dppcore_tree.cell import Cell, Setting
from dppcore_tree.compression import Surroundings
from dppcore_tree.joining import Open, joined, opened
from dppcore_tree.layout import Ground
from dppcore_tree.leaves import fitted_cells
from dppcore_tree.nodes import Tree

_SHARED = 0.8  # of a cell's usual points: with a shared set-up, smaller cells are faster
_WORTH_A_CHECK = 2e4  # points, from which it pays to try whether an undeclared formula repeats
REPEATS = (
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
    if not (isinstance(kernel.domain, Euclidean) and is_worth_it):
        return False
    record = structure_of(kernel, window)
    return record.seems_homogeneous and bool(record.distance_alone)


def by_doubling(ground: Ground, setting: Setting, most_points: float) -> Tree:
    rng, window = np.random.default_rng(0), ground.window
    lower, upper = window.coordinate_bounds
    record = structure_of(ground.kernel, window)
    facts = record.homogeneity, record.distance_alone
    if not record.is_declared and any(fact.basis == "sampled" for fact in facts):
        Fact("sampled", remark=REPEATS).rely_on()
    # Near the origin, coordinates have the most digits. Any cell's neighbours may lie on any side.
    local = Box(0 * lower, upper - lower)
    setting = dataclasses.replace(setting, window=ground.kernel.domain)
    whole = Cell(local.patches()[0], np.zeros(window.dim), np.ones(window.dim), setting.units)
    fitted, _ = next(fitted_cells(setting, whole, _SHARED * most_points, lambda cell: True, rng))
    counts = np.rint(1 / fitted.basis.cell.sides).astype(int)
    return doubled(setting, opened(setting, fitted, rng), (upper - lower) / counts, counts, lower)


def doubled(setting: Setting, part: Open, sides: Array, counts: Array, lower: Array) -> Tree:
    """For a grid from `lower`, of copies of a part at the origin. `counts` are powers of 2."""
    rng, cells, ranks = np.random.default_rng(0), int(counts.prod()), list[int]()
    while True:
        width, copies = len(part.skeleton.points), math.prod((2.0 * counts - 1).tolist())
        require_room(width, beside=32.0 * len(sides) * copies * width)
        shifts = sides * product_grid([np.arange(1 - count, count) for count in counts])
        # One part stands for all, so each of the others can have many scouts.
        scouts = max(scouts_for(setting, copies * width**2, copies * width), WARY)
        around = Surroundings.of_copies(setting, part.skeleton, shifts, scouts)
        half = part.close(around, len(shifts) // 2, rng)
        if copies == 1:
            return Tree(half.node, cells, half.error, lower)
        ranks.append(len(half.skeleton.points))
        require_prospects(ranks, int(counts.prod()), setting.window.intrinsic_dim)
        is_cut = (
            np.arange(len(sides)) == np.where(counts > 1, sides / setting.units, math.inf).argmin()
        )
        part = joined(setting, half, half, np.where(is_cut, sides, 0))
        sides, counts = np.where(is_cut, 2 * sides, sides), np.where(is_cut, counts // 2, counts)
