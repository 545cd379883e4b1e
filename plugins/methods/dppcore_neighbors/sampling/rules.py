"""A Gauss rule for each cell, with as many nodes as the kernel needs there."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import dppcore as dpp
from dppcore.toolkit import (
    Array,
    Matrix,
    Points,
    ThreadPool,
    linalg,
    report_progress,
    squared_distances,
    squared_norms,
)
from dppcore_neighbors.cells import Grid, Index
from dppcore_neighbors.conditioning import Cell, coupling

COARSEST, _FINEST = -6, 40  # levels
_GROWTH = 1.07  # of the nodes along an axis, from one level to the next
_LEAST_NODES = 3  # that are added to a side's length in resolutions, to give those at level 0
_GAIN = 4  # about, from one level to the next; a poor guess costs only time
_RESOLVED, _LEAST_GAIN = 1e-2, 1.4  # below this error, so small a gain shows a kink or a jump
_LEAST_SPAN = 4  # levels over which that gain is judged, since orders rise in uneven steps
_MARGIN = 1.5  # a rule's error over its difference from the next, if each is 3 times better
_USUAL_DROP = 5  # in level, from a cell's own rule to that one, at most
_MOST_NODES = 2500  # in one cell
_NOISE = 1e-6  # of the largest eigenvalue: how far below 0 rounding may take another
_BINS = 32  # of the distance, for each resolution
_RUN = 16  # cells in one task, each of which starts from the level of the one before


class Levels(NamedTuple):
    """How fine a cell's rules are: for its own modes, and for its effect on later cells.

    The second needs only the leading modes, and so fewer nodes.
    """

    own: int
    given: int


@dataclass(frozen=True)
class Fit:
    """A cell's rule, and what it shows of the kernel.

    Attributes:
        levels: Those of its rules.
        error: The summed error of its eigenvalues, or of K² if that is larger, over `scale`.
        mass: The mean count.
        scale: The larger of that and the mean over all cells.
        eigenvalue: The largest on the cell.
        reach: The distance, in resolutions, beyond which |K|² adds up to the allowed error.
    """

    levels: Levels
    error: float
    mass: float
    scale: float
    eigenvalue: float
    reach: float


class Rules:
    """Product rules at every level, on a grid whose window is a box."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.kernel = grid, grid.problem.kernel
        self._at_origin: dict[int, tuple[Array, Array]] = {}
        self._bins: dict[int, Array] = {}

    def window(self, index: Index) -> dpp.Window:
        """A cell, in every layer."""
        box = dpp.Box(self.grid.corner(index), self.grid.corner(np.add(index, 1)))
        whole = self.grid.problem.window
        return dpp.Layers(box, whole.count) if isinstance(whole, dpp.Layers) else box

    def distances(self, index: Index, points: Points) -> Array:
        """From a cell to each of the points, in resolutions."""
        grid = self.grid
        offsets = abs(grid.problem.places(points) - grid.corner(np.add(index, 0.5)))
        gaps = (offsets - grid.sides / 2).clip(0) / grid.problem.resolution
        return np.asarray(np.linalg.norm(gaps, axis=1))

    def orders(self, level: int) -> list[int]:
        """The nodes along each axis."""
        lengths = self.grid.sides / self.grid.problem.resolution
        return [math.ceil(_GROWTH**level * (x + _LEAST_NODES)) for x in lengths]

    def size(self, level: int) -> int:
        """The nodes in a cell."""
        problem = self.grid.problem
        return round(problem.window.volume / problem.region.volume) * math.prod(self.orders(level))

    def neighbor_nodes(self, level: int, radius: float) -> float:
        """About how many nodes the earlier cells have within a cell's radius."""
        grid = self.grid
        spans = np.minimum(1 + 2 * radius * grid.problem.resolution / grid.sides, grid.shape)
        return float(self.size(level) * (spans.prod() - 1) / 2)

    def cell(self, index: Index, level: int) -> Cell:
        """The rule of a cell."""
        if level not in self._at_origin:
            patches = self.window((0,) * len(index)).patches()
            rules = [patch.rule(self.orders(level)) for patch in patches]
            nodes, weights = map(np.concatenate, zip(*rules, strict=True))
            self._at_origin[level] = nodes, np.sqrt(weights)
        nodes, roots = self._at_origin[level]
        shift = np.zeros(nodes.shape[1])
        shift[: len(index)] = self.grid.sides * index
        return Cell(nodes + shift, roots)

    def fit_all(self, allowed: float, level: int, pool: ThreadPool) -> dict[Index, Fit]:
        """A rule within the `allowed` error for every cell, starting from this level."""

        def along(run: list[Index]) -> Iterator[tuple[Index, Fit]]:
            start = level
            for index in run:
                yield index, (fit := self.fit(index, allowed, start))
                start = max(fit.levels.own - (fit.error < allowed / _GAIN), COARSEST)

        indices = list(np.ndindex(self.grid.shape))
        fits: dict[Index, Fit] = {}
        runs = [indices[i : i + _RUN] for i in range(0, len(indices), _RUN)]
        for found in pool.map(lambda run: dict(along(run)), runs):
            fits |= found
            report_progress(len(fits) / len(indices))
        return fits

    def fit(self, index: Index, allowed: float, level: int) -> Fit:
        """The first rule, from this level on, whose eigenvalues differ little from the next's."""

        @functools.cache
        def nystrom(level: int) -> tuple[Matrix, Array]:
            cell = self.cell(index, level)
            block = coupling(self.kernel, cell, cell)
            return block, _checked_eigenvalues(block)

        last = level - 1, math.inf
        while level <= _FINEST and self.size(level) <= _MOST_NODES:
            finer = next(x for x in itertools.count(level) if self._is_finer(x, level))
            (block, own), (_, better) = nystrom(level), nystrom(finer)
            scale = max(better.sum(), self.grid.problem.count / math.prod(self.grid.shape))
            gaps = better - np.pad(own, (0, len(better) - len(own)))
            if (error := _MARGIN * abs(gaps).sum() / scale) <= allowed:
                squares = abs(block) ** 2
                given, more = self._given(index, level, squares, allowed * scale)
                reach = self._reach(level, squares, allowed * scale)
                levels, error = Levels(level, given), max(error, more / scale)
                return Fit(levels, error, better.sum(), scale, better[0], reach)
            span = level - last[0]
            if last[1] < _RESOLVED and span >= _LEAST_SPAN and last[1] / error < _LEAST_GAIN**span:
                break
            if last[1] >= _RESOLVED or span >= _LEAST_SPAN:
                last = level, error
            level = max(finer, level + int(math.log(error / allowed, _GAIN)))
        raise dpp.NotApplicableError("the kernel is too rough, or its range too long, for cells")

    def _is_finer(self, level: int, other: int) -> bool:
        return bool(np.greater(self.orders(level), self.orders(other)).all())

    def _given(self, index: Index, own: int, squares: Array, allowed: float) -> tuple[int, float]:
        """The coarsest level that still integrates |K(x, ·)|², and its error summed over x."""
        cell, exact = self.cell(index, own), squares.sum(axis=1)
        for level in range(own - _USUAL_DROP, own):
            mixed = coupling(self.kernel, cell, self.cell(index, level))
            if (error := abs(squared_norms(mixed) - exact).sum()) <= allowed:
                return level, error
        return own, 0.0

    def _reach(self, level: int, squares: Array, allowed: float) -> float:
        """The distance beyond which the pairs of nodes add at most `allowed` to the trace of K²."""
        if level not in self._bins:
            problem = self.grid.problem
            places = problem.places(self.cell((0,) * len(self.grid.shape), level).nodes)
            distances = np.sqrt(squared_distances(*[places / problem.resolution] * 2))
            self._bins[level] = (_BINS * distances).astype(np.uint16).ravel()
        beyond = np.bincount(self._bins[level], squares.ravel())[::-1].cumsum()
        return max(np.count_nonzero(beyond > allowed) / _BINS, 1.0)


def _checked_eigenvalues(block: Matrix) -> Array:
    """Those of a Nyström matrix, falling. No rule makes one negative if the kernel is valid."""
    eigenvalues = linalg.eigvalsh(block)[::-1]
    if eigenvalues[-1] < -_NOISE * max(eigenvalues[0], 1e-6):
        raise dpp.KernelError(
            "the kernel has an eigenvalue below 0, outside [0, 1]: the formula is not positive "
            "semidefinite, so no such process exists"
        )
    return eigenvalues
