"""Trees for a smooth Hermitian kernel, and what they are expected to cost."""

import math

import numpy as np

from dppcore.support.cost import Cost, Rates
from dppcore_tree.builder import PRECISION, Builder
from dppcore_tree.cell import Setting
from dppcore_tree.cellwise import cell_by_cell
from dppcore_tree.doubling import by_doubling, repeats
from dppcore_tree.intervals.builder import IntervalBuilder
from dppcore_tree.layout import Ground
from dppcore_tree.leaves import MOST_POINTS
from dppcore_tree.nodes import Tree
from dppcore_tree.pilot import pilot_cell

# `entries` and `products` count a cell's modes squared, and the largest part's rank cubed.
_RATES = Rates(call=0.05, cells=0.02, entries=8e-7, products=5e-8)
_DRAW_RATES = Rates(cells=7e-4, points=7e-5, entries=1e-7, products=4e-9)
_TOP_RANK = 0.45  # times a cell's modes and the number of cells along a cut; measured on Ginibre
_ENTRY_BYTES, _PRODUCT_BYTES, _BASE_BYTES = 70, 700, 5e7
_PLACES = 32  # the pilot cell lies at a bright one of these; a faint one would foretell too many
_COMPLEX = 2.0  # times the time and the memory of a real kernel
_FEWEST_MODES = (1.3, 4.0, 12.0)  # for each point, by axes: those of the most frugal kernels


def least_cost(count: float, axes: int) -> Cost:
    """For so many points of a kernel that has not been looked at. Cells may share their memory."""
    points, count = MOST_POINTS[axes - 1] * 2 / 3, min(count, 1e50)
    modes, cells = _FEWEST_MODES[axes - 1] * points, count / points
    set_up, draw = _costs(cells, count, modes, axes, 1.0, cells)
    return Cost((set_up + draw).seconds, draw.memory)


class SmoothBuilder(Builder):
    def __init__(self, ground: Ground) -> None:
        self._ground, self.window = ground, ground.window

    def without_symmetry(self) -> Builder:
        return IntervalBuilder(self._ground)

    def setting(self, tolerance: float) -> Setting:
        return self._ground.setting(PRECISION * tolerance)

    def build(self, setting: Setting, most_points: float | None) -> Tree:
        ground = self._ground
        ground.mass.rely_on()
        build = by_doubling if repeats(ground.kernel, ground.window) else cell_by_cell
        return build(ground, setting, most_points or MOST_POINTS[self.window.intrinsic_dim - 1])

    def costs(self, tolerance: float) -> tuple[Cost, Cost]:
        """From one cell at a typical place."""
        ground, rng, axes = self._ground, np.random.default_rng(0), self.window.intrinsic_dim
        whole, cubes = ground.typical_cell(rng), rng.random((_PLACES, axes))
        points, volumes = whole.place(cubes)
        masses = volumes * ground.kernel.diagonal(points) * rng.uniform(0.5, 1, _PLACES)
        place = whole.lower + whole.sides * cubes[masses.argmax()]
        basis, count = pilot_cell(self.setting(tolerance), whole, place), ground.mass.total
        cells = max(count / max(float(basis.block.trace().real), 1e-30), 1)
        distinct = cells + len(ground.cells) - 1  # even a faint one must be fitted
        if repeats(ground.kernel, ground.window):
            distinct = 1 + math.log2(cells)
        weight = _COMPLEX if basis.block.dtype.kind == "c" else 1.0
        return _costs(cells, count, len(basis), axes, weight, distinct)


def _costs(
    cells: float, count: float, modes: float, axes: int, weight: float, distinct: float
) -> tuple[Cost, Cost]:
    rank = _TOP_RANK * modes * cells ** (1 - 1 / axes)
    entries, products = weight * modes**2, weight * rank**3
    seconds = _RATES.seconds(cells=distinct, entries=distinct * entries * axes, products=products)
    memory = _ENTRY_BYTES * distinct * entries + _PRODUCT_BYTES * weight * rank**2 + _BASE_BYTES
    drawing = _DRAW_RATES.seconds(
        cells=cells, points=count, entries=cells * entries, products=products
    )
    return Cost(seconds, memory), Cost(drawing, 32.0 * axes * count)
