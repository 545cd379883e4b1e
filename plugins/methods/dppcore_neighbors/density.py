"""The log density of a large pattern, from those of small blocks of cells that overlap.

On a line, add the log densities of all runs of w adjacent cells, and subtract those of the w - 1
cells that two such runs share. In more dimensions, do so along each axis. That is the cluster
expansion of Kikuchi, "A theory of cooperative phenomena". It counts every cell once, with the
window's edge as it is, and leaves out only what joins cells that are w or more apart.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import dppcore as dpp
from dppcore.formulas import evaluate
from dppcore.toolkit import (
    Array,
    Points,
    ThreadPool,
    chunks,
    product_grid,
    report_progress,
    require_memory,
    work_step,
)
from dppcore_neighbors.cells import Grid, Index
from dppcore_neighbors.conditioning import (
    RATES,
    MatrixRule,
    Occupancy,
    SingularError,
    Vacancy,
    coupling,
)

_ENTRY_BYTES = 64  # for each entry of a block: it, its parts and its factor, if complex
_MOST_THREADS = 4  # more would only wait for the interpreter
_TASK = 16  # batches; a task for each would cost more than a small one does
_BATCH = 96  # points, from blocks that share a factor: fewer calls against a larger matrix
_NEGATIVE = 1e-8  # an eigenvalue further below 0 is no rounding
_PRECISION = 1e-13  # of a compressed cell, which is near rounding
_MORE_NODES = 12  # along each axis of an integral over offsets, beyond twice those of a cell


@dataclass(frozen=True, eq=False)
class Expansion:
    """A log density, or a term of one.

    Attributes:
        value: The log density.
        log_intensities: For each point, the log of its intensity given the rest of the pattern.
        rounding: An estimate of the rounding error in the value.
    """

    value: float
    log_intensities: Array
    rounding: float

    def distance(self, other: Expansion) -> float:
        """The change in the value, plus its usual size, since the points' shares may cancel."""
        scatter = np.linalg.norm(self.log_intensities - other.log_intensities)
        return abs(self.value - other.value) + float(scatter)


class _Batch(NamedTuple):
    """Blocks of one shape that one `Vacancy` serves, with their points moved into its cells."""

    start: Index
    shape: Index
    sign: int
    blocks: int  # how many times the hole probability counts
    rows: Array  # of the points in the pattern
    points: Points
    owners: Array  # the block of each point


class BlockSum:
    """The expansion of one pattern on one grid, in blocks of `width` cells along each axis."""

    def __init__(self, grid: Grid, points: Points, width: int) -> None:
        self._grid, self._points, self._width = grid, points, width
        self._rows, self._is_met = grid.rows_by_cell(points), grid.is_met.copy()
        for index in self._rows:
            self._is_met[index] = True
        self._cell = functools.cache(self._new_cell)
        first = np.argwhere(grid.is_whole if grid.is_whole.any() else grid.is_met)[:1].tolist()
        self._compresses = any(self._compressed(grid.cell(tuple(x))).roots.ndim == 2 for x in first)
        between = functools.partial(coupling, grid.problem.kernel)
        self._between = functools.lru_cache(_couplings_kept(grid, width))(between)
        self._shared: dict[tuple[Index, Index], Vacancy] = {}

    def compute(self, *, checks_sign: bool = False) -> Expansion:
        """The expansion, which is NaN if the points are impossible as far as rounding can tell.

        Raises:
            SingularError: If the nodes give K an eigenvalue of 1 or more.
            NotApplicableError: If it `checks_sign`, and they give it a negative one.
        """
        grid, cost = self._grid, cost_of(self._grid, self._width)
        require_memory(cost.memory, "the blocks of cells", "use a smaller window")
        value, log_intensities = _square_trace_error(grid) / 2, np.zeros(len(self._points))
        rounding = np.finfo(float).eps * grid.nodes_per_cell * float(grid.is_met.sum())
        with (
            work_step("adding up blocks of cells", cost.seconds),
            ThreadPool(_MOST_THREADS) as pool,
        ):
            kinds = _block_kinds(grid.shape, self._width)
            batches = [batch for kind in kinds for batch in self._batches(*kind)]
            batches.sort(key=lambda x: x.start)  # so that a coupling is reused while it is cached
            tasks = [batches[part] for part in chunks(len(batches), 1, _TASK)]
            results = pool.map(lambda task: [self._term(x, checks_sign) for x in task], tasks)
            for done, terms in enumerate(results):
                for batch, term in zip(tasks[done], terms, strict=True):
                    value += batch.sign * term.value
                    np.add.at(log_intensities, batch.rows, batch.sign * term.log_intensities)
                    rounding += term.rounding
                report_progress((done + 1) / len(tasks))
        return Expansion(value, log_intensities, rounding)

    def _batches(self, shape: Index, sign: int, is_term: Array) -> Iterator[_Batch]:
        """The blocks of one shape. If the kernel is stationary, the first whole one serves all."""
        grid = self._grid
        rows, owners = self._members(shape, is_term)
        is_shared = is_term & _in_blocks(grid.is_whole, shape).all(-1) & grid.problem.is_stationary
        for block in np.flatnonzero(is_term & ~is_shared & _in_blocks(self._is_met, shape).any(-1)):
            own = slice(*np.searchsorted(owners, [block, block + 1]))
            start = tuple(map(int, np.unravel_index(block, is_term.shape)))
            yield _Batch(start, shape, sign, 1, rows[own], self._points[rows[own]], owners[own])
        if not is_shared.any():
            return
        start = tuple(map(int, np.unravel_index(is_shared.argmax(), is_term.shape)))
        self._shared[start, shape] = self._vacancy(start, shape)
        rows, owners = rows[is_shared.flat[owners]], owners[is_shared.flat[owners]]
        moved, starts = self._points[rows], np.transpose(np.unravel_index(owners, is_term.shape))
        grid.problem.places(moved)[:] -= grid.sides * (starts - start)
        yield _Batch(start, shape, sign, int(is_shared.sum()), rows[:0], moved[:0], owners[:0])
        cuts = np.unique(np.searchsorted(owners, owners[::_BATCH])).tolist()
        for part in itertools.starmap(slice, itertools.pairwise([*cuts, len(rows)])):
            yield _Batch(start, shape, sign, 0, rows[part], moved[part], owners[part])

    def _members(self, shape: Index, is_term: Array) -> tuple[Array, Array]:
        """Each pair of a point's row and a block that holds it, in the order of the blocks."""
        offsets = np.array(list(np.ndindex(shape)))
        starts = self._grid.indices_of(self._points)[:, None] - offsets
        rows, columns = np.nonzero(((starts >= 0) & (starts < is_term.shape)).all(-1))
        owners = np.ravel_multi_index(tuple(starts[rows, columns].T), is_term.shape)
        order = np.argsort(owners, kind="stable")
        order = order[is_term.flat[owners[order]]]
        return rows[order], owners[order]

    def _term(self, batch: _Batch, checks_sign: bool) -> Expansion:
        block = batch.start, batch.shape
        if checks_sign and batch.blocks and batch.shape == _largest(self._grid.shape, self._width):
            self._require_positive(*block)
        vacancy = self._shared.get(block) or self._vacancy(*block)
        try:
            given = Occupancy(vacancy, batch.points, batch.owners)
        except SingularError:
            return Expansion(math.nan, np.zeros(len(batch.points)), math.inf)
        value = batch.blocks * vacancy.log_probability + given.log_odds
        return Expansion(value, given.log_intensities(), given.rounding)

    def _vacancy(self, start: Index, shape: Index, factor: float = 1.0) -> Vacancy:
        """A block's `Vacancy`, for the kernel times `factor`."""
        indices = itertools.product(*map(range, start, np.add(start, shape)))
        cells = [self._cell(index) for index in indices if self._is_met[index]]
        between = self._between if factor == 1 else lambda a, b: factor * self._between(a, b)
        return Vacancy(self._grid.problem.kernel, cells, between)

    def _new_cell(self, index: Index) -> MatrixRule:
        if not self._grid.is_met[index]:  # a point on the window's edge may lie in a cell outside
            return MatrixRule(self._points[self._rows[index][:1]], np.zeros(1))
        cell = self._grid.cell(index)
        return self._compressed(cell) if self._compresses else cell

    def _compressed(self, cell: MatrixRule) -> MatrixRule:
        """The cell on under half of its nodes, if that is as good, as where a phase oscillates."""
        return cell.compressed(self._grid.problem.kernel, _PRECISION, len(cell) // 2)

    def _require_positive(self, start: Index, shape: Index) -> None:
        try:
            self._vacancy(start, shape, -1 / _NEGATIVE)
        except SingularError:
            raise dpp.NotApplicableError("the kernel has a negative eigenvalue") from None


def _square_trace_error(grid: Grid) -> float:
    """The rule's error in tr K² within the whole cells, or 0 unless the kernel is stationary.

    A kink on the diagonal errs in the same direction at every node. For a typical pattern that adds
    up to minus half of this, and what is left grows only as the root of the number of points.
    """
    problem, dim = grid.problem, len(grid.shape)
    if not (problem.is_stationary and grid.is_whole.any()):
        return 0.0
    index = np.argwhere(grid.is_whole)[0]
    cell = grid.cell(tuple(index))
    by_rule = np.linalg.norm(coupling(problem.kernel, cell, cell)) ** 2
    # Over the offsets from each corner, with nodes that crowd towards the kink.
    (cube,) = dpp.Box(np.zeros(dim), np.ones(dim)).patches()
    orders = grid.orders(grid.sides / problem.resolution)
    roots, weights = cube.rule([2 * order + _MORE_NODES for order in orders])
    weights = weights * (2 * roots * (1 - roots**2) * grid.sides**2).prod(axis=1)
    exact = 0.0
    for end in product_grid([np.arange(2)] * dim):
        corner = grid.corner(index + end)[None]
        origin = grid.in_layers(corner, np.ones(1))
        others = grid.in_layers(corner + (1 - 2 * end) * grid.sides * roots**2, weights)
        values = evaluate(problem.kernel, others.nodes, origin.nodes)
        exact += float(np.linalg.norm(others.weighted(values)) ** 2)
    return float(grid.is_whole.sum() * (by_rule - exact))


def cost_of(grid: Grid, width: int) -> dpp.Cost:
    """The cost of one `BlockSum`, found without cutting the window."""
    problem, largest = grid.problem, _largest(grid.shape, width)
    cells = math.prod(largest)
    nodes = cells * float(grid.nodes_per_cell)
    blocks = math.prod(max(count - width + 1.0, 1.0) for count in grid.shape)
    factored = max(1.0, blocks * problem.region.volume / (grid.sides * grid.shape).prod())
    if problem.is_stationary and dpp.Box.is_shape_of(problem.region):
        factored = 1.0
    elif problem.is_stationary and len(grid.shape) == 2:
        factored = min(factored, 1 + 2 * width * sum(blocks / count for count in grid.shape))
    columns = problem.count * min(blocks, cells)  # each point is in so many of the largest blocks
    seconds = RATES.seconds(
        blocks=(factored + columns / _BATCH) * cells,
        entries=(factored * nodes / 2 + columns) * nodes * max(problem.kernel.terms_per_entry, 1),
        products=(factored * nodes / 3 + columns) * nodes**2,
    )
    kept = min(_couplings_kept(grid, width), factored * cells**2) * grid.nodes_per_cell**2
    entries = min(factored, _MOST_THREADS) * nodes**2 + kept / 4 + (blocks + columns) * cells
    return dpp.Cost(seconds, _ENTRY_BYTES * entries)


def _largest(counts: Index, width: int) -> Index:
    return tuple(min(count, width) for count in counts)


def _couplings_kept(grid: Grid, width: int) -> int:
    """Enough for the blocks that start in one layer of cells across the first axis."""
    per_cell = (2 * width - 1) ** len(grid.shape) // 2 + 1
    return int(per_cell * width * math.prod(grid.shape[1:]) + _MOST_THREADS * _TASK)


def _block_kinds(counts: Index, width: int) -> Iterator[tuple[Index, int, Array]]:
    """Each shape of block, its sign, and whether the block at each start is a term."""
    along = []
    for count in counts:
        runs = max(count - width + 1, 1)
        overlaps = [(width - 1, -1, np.pad(np.ones(runs - 1, bool), 1))] if runs > 1 else []
        along.append([(min(count, width), 1, np.ones(runs, bool)), *overlaps])
    for kind in itertools.product(*along):
        shape, signs, masks = zip(*kind, strict=True)
        yield shape, math.prod(signs), functools.reduce(np.logical_and.outer, masks)


def _in_blocks(flags: Array, shape: Index) -> Array:
    """For the block of this shape at each start, its cells' flags along a last axis."""
    blocks = sliding_window_view(flags, shape)
    return blocks.reshape(*blocks.shape[: len(shape)], -1)
