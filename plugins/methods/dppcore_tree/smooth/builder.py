"""Building the tree of a smooth Hermitian kernel, and estimating what that costs."""

import dataclasses
import itertools
import math
import threading
from contextlib import ExitStack

import numpy as np

from dppcore import Box, Cost, Euclidean
from dppcore.formulas import CheckResult, StationarityCheck, declares
from dppcore.toolkit import Rates, report_progress, require_memory, work_step
from dppcore_tree.cells.cell import Cell
from dppcore_tree.cells.partition import Partition
from dppcore_tree.hierarchy.assembly import ADVICE, assembled, doubled
from dppcore_tree.hierarchy.context import BuildContext, Builder
from dppcore_tree.hierarchy.parts import Part
from dppcore_tree.intervals.builder import IntervalBuilder
from dppcore_tree.nodes import Tree
from dppcore_tree.smooth.leaves import MOST_POINTS, fitted_cells, pilot_basis

_PRECISION = 1 / 20  # of the tolerance, for each step of the set-up
_SHARED = 0.8  # of a cell's usual points: with a shared set-up, smaller cells are faster
_WORTH_A_CHECK = 2e4  # points, from which it pays to check whether a formula is stationary
_PROBES_PER_RESOLUTION, _MOST_PROBES = 30, 5e4  # in such a volume, and in all
_BATCHES, _BATCH_CELLS = 24, (1.0, 24.0)  # a thread's share of the cells at a time, and its limits
_FIRST_POINTS = 20  # after which the memory of all is predicted
_CELL_COPIES = 8  # square matrices that are kept for each cell, with those of the pairs above it

# `entries` and `products` count a cell's modes squared, and the largest part's rank cubed.
_RATES = Rates(call=0.05, cells=0.02, entries=8e-7, products=5e-8)
_DRAW_RATES = Rates(cells=7e-4, points=7e-5, entries=1e-7, products=4e-9)
_TOP_RANK = 0.45  # times a cell's modes and the number of cells along a cut; measured on Ginibre
_ENTRY_BYTES, _PRODUCT_BYTES, _BASE_BYTES = 70, 700, 5e7
_PILOT_PLACES = 32  # the pilot lies at a dense one of these; a sparse one predicts too many cells
_COMPLEX = 2.0  # times the time and the memory of a real kernel
_FEWEST_MODES = (1.3, 4.0, 12.0)  # for each point, by axes: those of the most frugal kernels


class SmoothBuilder(Builder):
    """Fits a basis on each cell, or on just one if the kernel is stationary."""

    def __init__(self, partition: Partition) -> None:
        self._partition, self.window = partition, partition.window

    def without_symmetry(self) -> Builder:
        return IntervalBuilder(self._partition)

    def context(self, tolerance: float) -> BuildContext:
        return self._partition.context(_PRECISION * tolerance)

    def build(self, context: BuildContext, most_points: float | None) -> Tree:
        most_points = most_points or MOST_POINTS[self.window.intrinsic_dim - 1]
        if not (check := self._equal_cells()):
            return assembled(context, self._leaves(context, most_points))
        rng, (lower, upper) = np.random.default_rng(0), self.window.coordinate_bounds
        # Near the origin, coordinates have the most digits. A cell's neighbours may be on any side.
        (patch,) = Box(0 * lower, upper - lower).patches()
        whole = Cell(patch, np.zeros(len(lower)), np.ones(len(lower)), context.resolution)
        assumptions = context.assumptions + check.assumptions
        context = dataclasses.replace(
            context, window=context.kernel.domain, assumptions=assumptions
        )
        fitted, _ = next(fitted_cells(context, whole, _SHARED * most_points, rng))
        counts = np.rint(1 / fitted.basis.cell.sides).astype(int)
        sides = (upper - lower) / counts
        return doubled(context, fitted.as_part(context, rng), sides, counts, lower)

    def costs(self, tolerance: float) -> tuple[Cost, Cost]:
        """They are predicted from one pilot cell, at a typical place."""
        partition, rng, axes = self._partition, np.random.default_rng(0), self.window.intrinsic_dim
        shares = partition.masses / partition.masses.sum()
        whole = partition.cells[rng.choice(len(shares), p=shares)]
        points, volumes = whole.place(cube := rng.random((_PILOT_PLACES, axes)))
        masses = volumes * partition.kernel.diagonal(points) * rng.uniform(0.5, 1, _PILOT_PLACES)
        place = whole.lower + whole.sides * cube[masses.argmax()]
        basis = pilot_basis(self.context(tolerance), whole, place)
        cells = max(partition.total / max(float(basis.block.trace().real), 1e-30), 1)
        # Even a cell with little mass must be fitted.
        distinct = 1 + math.log2(cells) if self._equal_cells() else cells + len(shares) - 1
        weight = _COMPLEX if basis.block.dtype.kind == "c" else 1.0
        return _costs(cells, partition.total, len(basis), axes, weight, distinct)

    def _equal_cells(self) -> CheckResult | None:
        """The check that cells of one size can share their set-up, if it is worth making."""
        kernel, window = self._partition.kernel, self.window
        is_box = Box.is_shape_of(window) and math.isfinite(window.volume)
        if not (is_box and isinstance(kernel.domain, Euclidean)):
            return None
        if declares(kernel, "is_stationary") or kernel.expected_count(window) > _WORTH_A_CHECK:
            return StationarityCheck.of(kernel, window).radial
        return None

    def _leaves(self, context: BuildContext, most_points: float) -> list[Part]:
        """A leaf for each cell. Threads take them in batches."""
        partition = self._partition
        unit = float(context.resolution[: self.window.intrinsic_dim].prod())
        density = min(_PROBES_PER_RESOLUTION / unit, _MOST_PROBES / float(partition.volumes.sum()))
        ended = threading.Event()  # so that an error or Ctrl-C need not wait for a whole batch

        def is_wanted(cell: Cell) -> bool:
            return not ended.is_set() and partition.is_wanted(cell)

        def leaves_in(numbered: tuple[int, Cell]) -> list[tuple[Part, float]]:
            rng = np.random.default_rng(numbered[0])
            found = fitted_cells(context, numbered[1], most_points, rng, is_wanted, density)
            return [(fitted.as_part(context, rng), mass) for fitted, mass in found]

        share = np.clip(partition.total / _BATCHES / most_points, *_BATCH_CELLS) * most_points
        batches = enumerate(partition.cut_by_mass(context, share))
        leaves, found, kept = [], 0.0, 0
        with work_step("finding the kernel's modes in each cell"), ExitStack() as exits:
            exits.callback(ended.set)
            for leaf, mass in itertools.chain.from_iterable(context.pool.map(leaves_in, batches)):
                leaves.append(leaf)
                found, kept = found + mass, kept + _CELL_COPIES * leaf.skeleton.weights.nbytes
                report_progress(done := min(found / partition.total, 1))
                # The first cells may lie in a thin tail, and so tell little of the others.
                memory = kept / done if found > _FIRST_POINTS else kept
                require_memory(memory, f"the tree on {self.window}", ADVICE)
        return leaves


def least_smooth_cost(count: float, axes: int) -> Cost:
    """The least cost of so many points, for any kernel. Cells may share their memory."""
    points, count = MOST_POINTS[axes - 1] * 2 / 3, min(count, 1e50)
    modes, cells = _FEWEST_MODES[axes - 1] * points, count / points
    set_up, draw = _costs(cells, count, modes, axes, 1.0, cells)
    return Cost((set_up + draw).seconds, draw.memory)


def _costs(
    cells: float, count: float, modes: float, axes: int, weight: float, distinct: float
) -> tuple[Cost, Cost]:
    """The costs of the set-up and of a draw, if only `distinct` cells need a fit of their own."""
    rank = _TOP_RANK * modes * cells ** (1 - 1 / axes)
    entries, products = weight * modes**2, weight * rank**3
    seconds = _RATES.seconds(cells=distinct, entries=distinct * entries * axes, products=products)
    memory = _ENTRY_BYTES * distinct * entries + _PRODUCT_BYTES * weight * rank**2 + _BASE_BYTES
    drawing = _DRAW_RATES.seconds(
        cells=cells, points=count, entries=cells * entries, products=products
    )
    return Cost(seconds, memory), Cost(drawing, 32.0 * axes * count)
