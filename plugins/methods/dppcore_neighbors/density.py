"""The log density of a large pattern, from those of small blocks of cells that overlap.

On a line, add the log densities of all pairs of adjacent cells, and subtract those of the cells
that two pairs share. In more dimensions, do so along each axis. That is the cluster expansion of
Kikuchi, "A theory of cooperative phenomena". It counts every cell once, with the window's edge as
it is, and leaves out only what joins cells that do not touch.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import dppcore as dpp
from dppcore.toolkit import Array, Points, Rates, ThreadPool, chunks, report_progress
from dppcore_neighbors.cells import Grid, Index
from dppcore_neighbors.conditioning import Occupancy, Vacancy, coupling

_RATES = Rates(call=5e-3, blocks=3e-4, entries=3e-8, products=3e-11)
_ENTRY_BYTES = 64  # for each entry of a block: it, its parts and its factor, if complex
_MOST_THREADS = 4  # more would only wait for the interpreter
_FEW_BLOCKS = 9  # so few are large, and better served by the threads of BLAS
_TASK = 64  # blocks; a task for each would cost more than a small block does


@dataclass(frozen=True, order=True)
class Block:
    """A box of cells from `start`, with one or two along each axis."""

    start: Index
    shape: Index

    def indices(self) -> Iterator[Index]:
        ranges = (range(a, a + n) for a, n in zip(self.start, self.shape, strict=True))
        return itertools.product(*ranges)


class BlockSum:
    """The expansion on one grid, for one pattern."""

    def __init__(self, grid: Grid, points: Points) -> None:
        self._grid, self._points, self._rows = grid, points, grid.rows_by_cell(points)
        self._cell = functools.cache(grid.cell)
        between = functools.partial(coupling, grid.problem.kernel)
        self._between = functools.lru_cache(_couplings_kept(grid))(between)
        # For each shape, a block that stands for all whole ones if the kernel is stationary.
        self._shared: dict[Index, tuple[Block, Vacancy]] = {}

    def compute(self) -> tuple[float, float]:
        """The log density, and an estimate of its rounding error."""
        grid, total = self._grid, np.zeros(2)
        is_occupied = np.zeros(grid.shape, dtype=bool)
        for index in self._rows:
            is_occupied[index] = True
        terms = []
        for shape, sign, is_term in _block_kinds(grid.shape):
            is_shared = (
                is_term
                & _in_blocks(grid.is_whole, shape, np.logical_and)
                & grid.problem.is_stationary
            )
            if is_shared.any():
                block = Block(tuple(np.argwhere(is_shared)[0].tolist()), shape)
                self._shared[shape] = block, (vacancy := self._vacancy(block))
                total[0] += sign * is_shared.sum() * vacancy.log_probability
            has_own = ~is_shared & _in_blocks(grid.is_met, shape, np.logical_or)
            for start in np.argwhere(
                is_term & (has_own | _in_blocks(is_occupied, shape, np.logical_or))
            ):
                terms.append((Block(index := tuple(start.tolist()), shape), sign, is_shared[index]))
        terms.sort()  # so that a coupling is used again while it is cached
        if len(terms) <= _FEW_BLOCKS:
            total += self._sum(terms)
        else:
            with ThreadPool(_MOST_THREADS) as pool:
                tasks = [terms[part] for part in chunks(len(terms), 1, _TASK)]
                for done, part in enumerate(pool.map(self._sum, tasks), 1):
                    total += part
                    report_progress(done / len(tasks))
        return float(total[0]), float(total[1])

    def _sum(self, terms: list[tuple[Block, int, bool]]) -> Array:
        """The terms' signed sum, less the shared hole probabilities, and its rounding error."""
        total = np.zeros(2)
        patterns: dict[Index, list[tuple[int, Points]]] = {}
        for block, sign, is_shared in terms:
            rows = [self._rows[index] for index in block.indices() if index in self._rows]
            points = self._points[np.concatenate(rows) if rows else []]
            if is_shared:
                places = self._grid.problem.places(points)
                places -= self._grid.sides * np.subtract(
                    block.start, self._shared[block.shape][0].start
                )
                patterns.setdefault(block.shape, []).append((sign, points))
                continue
            total[0] += sign * (vacancy := self._vacancy(block)).log_probability
            if rows:
                total += _log_odds(vacancy, [(sign, points)])
        for shape, signed in patterns.items():
            total += _log_odds(self._shared[shape][1], signed)
        return total

    def _vacancy(self, block: Block) -> Vacancy:
        cells = [self._cell(index) for index in block.indices() if self._grid.is_met[index]]
        return Vacancy(self._grid.problem.kernel, cells, self._between)


def _log_odds(vacancy: Vacancy, patterns: list[tuple[int, Points]]) -> Array:
    """The signed sum of the log odds of several patterns in the same cells, and its rounding."""
    lifted = vacancy.lift(np.concatenate([points for _, points in patterns]))
    total, end = np.zeros(2), 0
    for sign, points in patterns:
        occupancy = Occupancy(vacancy.kernel, points, lifted[:, end : (end := end + len(points))])
        total += sign * occupancy.log_odds, occupancy.rounding
    return total


def _block_nodes(grid: Grid) -> int:
    """The number of nodes in the largest block, if its cells are whole."""
    return int(grid.nodes_per_cell * math.prod(min(count, 2) for count in grid.shape))


def cost_of(grid: Grid) -> dpp.Cost:
    """The cost of one `BlockSum`, found without cutting the window."""
    problem, nodes = grid.problem, float(_block_nodes(grid))
    blocks = math.prod(max(count - 1.0, 1.0) for count in grid.shape)
    factored = used = max(1.0, blocks * problem.region.volume / (grid.sides * grid.shape).prod())
    if problem.is_stationary and isinstance(problem.region, dpp.Box | dpp.Outline):
        edge = sum(blocks / count for count in grid.shape)
        factored = 1.0 if isinstance(problem.region, dpp.Box) else min(used, 1 + 4 * edge)
        used = min(used, factored + 2 ** len(grid.shape) * problem.count)
    columns = 3 ** len(grid.shape) * problem.count * nodes
    seconds = _RATES.seconds(
        blocks=used * 2 ** len(grid.shape),
        entries=(factored * nodes**2 / 2 + columns) * max(problem.kernel.terms_per_entry, 1),
        products=factored * nodes**3 / 2 + columns * nodes,
    )
    kept = min(_couplings_kept(grid), factored * 3 ** len(grid.shape)) * grid.nodes_per_cell**2
    entries = min(factored, _MOST_THREADS) * nodes**2 + kept / 4 + blocks
    return dpp.Cost(seconds, _ENTRY_BYTES * entries)


def _couplings_kept(grid: Grid) -> int:
    """Enough for two layers of cells across the first axis, and for the threads' tasks."""
    return 3 ** len(grid.shape) * math.prod(grid.shape[1:]) + _MOST_THREADS * _TASK


def _block_kinds(counts: Index) -> Iterator[tuple[Index, int, Array]]:
    """Each shape of block, its sign, and whether the block at each start is a term."""
    along = [
        [(min(n, 2), 1, np.ones(max(n - 1, 1), bool)), (1, -1, np.arange(n) % max(n - 1, 1) > 0)]
        for n in counts
    ]
    for kind in itertools.product(*along):
        shape, signs, masks = zip(*kind, strict=True)
        yield shape, math.prod(signs), functools.reduce(np.logical_and.outer, masks)


def _in_blocks(flags: Array, shape: Index, reduce: np.ufunc) -> Array:
    """For the block of this shape at each start, whether all or any of its cells are flagged."""
    blocks = sliding_window_view(flags, shape)
    return np.asarray(reduce.reduce(blocks, axis=tuple(range(-len(shape), 0))))
