"""A quadrature rule for each cell, with as many nodes as the kernel needs there."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import dppcore as dpp
from dppcore.toolkit import (
    Array,
    Matrix,
    Patch,
    Points,
    ThreadPool,
    linalg,
    report_progress,
    squared_distances,
    squared_norms,
)
from dppcore_neighbors.cells import Grid, Index
from dppcore_neighbors.conditioning import MatrixRule, coupling

_FINEST = 50  # level; the coarsest is 0
_NODES, _GROWTH = 0.75, 1.06  # for each resolution at level 0, and their growth with each level
_SHORT = 1.2  # resolutions: a side gains from `_evened` as far as it is longer than this
_GAIN = 8  # about, from one level to the next; a poor guess costs only time
_RESOLVED, _LEAST_GAIN = 1e-2, 1.4  # below this error, so small a gain shows a kink or a jump
_LEAST_SPAN = 4  # levels over which that gain is judged, since orders rise in uneven steps
_MARGIN = 2  # a rule's error over its difference from the next, if each is twice as good
_USUAL_DROP = 3  # in level, from a cell's own rule to its rule as a neighbour, at most
_AMPLIFIED = 4  # times, about, that conditioning magnifies the latter's error; the pilot checks
_MOST_NODES = 3000  # in one cell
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
class RuleFit:
    """A cell's rule, and what it shows of the kernel.

    Attributes:
        levels: Those of its rules.
        error: The summed error of its eigenvalues, over `scale`.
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
    """Product rules at every level, on a grid whose window is a box.

    Args:
        grid: The cells.
        parts: For any cells of which only a part is wanted, that part in one layer.
        share: The mean size of the wanted parts, over that of a cell.
    """

    def __init__(
        self, grid: Grid, parts: Mapping[Index, dpp.Region] | None = None, share: float = 1.0
    ) -> None:
        self.grid, self.kernel, self.parts = grid, grid.problem.kernel, parts or {}
        self.mean_count = share * grid.problem.count / math.prod(grid.shape)
        self._rules: dict[tuple[Index | None, int], MatrixRule] = {}
        self._bins: dict[int, Array] = {}

    def box(self, index: Index) -> dpp.Box:
        """A whole cell, in one layer."""
        return dpp.Box(self.grid.corner(index), self.grid.corner(np.add(index, 1)))

    def window(self, index: Index) -> dpp.Window:
        """A cell or its part, in every layer."""
        return in_layers(self.parts.get(index) or self.box(index), self.grid.problem.window)

    def distances(self, index: Index, points: Points) -> Array:
        """From the box around a cell or its part to each of the points, in resolutions."""
        lower, upper = (self.parts.get(index) or self.box(index)).bounds
        places = self.grid.problem.places(points)
        gaps = (places - places.clip(lower, upper)) / self.grid.problem.resolution
        return np.asarray(np.linalg.norm(gaps, axis=1))

    def size(self, level: int) -> int:
        """The nodes in a whole cell."""
        problem = self.grid.problem
        layers = round(problem.window.volume / problem.region.volume)
        return layers * math.prod(_orders(self.grid.sides / problem.resolution, level))

    def neighbor_nodes(self, level: int, radius: float) -> float:
        """About how many nodes the earlier cells have within a cell's radius."""
        grid = self.grid
        spans = np.minimum(1 + 2 * radius * grid.problem.resolution / grid.sides, grid.shape)
        return float(self.size(level) * (spans.prod() - 1) / 2)

    def cell(self, index: Index, level: int) -> MatrixRule:
        """The rule of a cell or its part."""
        if index in self.parts:
            return self._rule(index, level)
        cell = self._rule(None, level)
        shift = np.zeros(cell.nodes.shape[1])
        shift[: len(index)] = self.grid.sides * index
        return MatrixRule(cell.nodes + shift, cell.roots)

    def _rule(self, index: Index | None, level: int) -> MatrixRule:
        """That of a part, or else of the grid's first whole cell."""
        if (index, level) not in self._rules:
            region = self.box((0,) * len(self.grid.shape)) if index is None else self.parts[index]
            rules = []
            for patch in region.patches():
                lengths = patch.lengths / self.grid.problem.resolution
                rules.append(_evened(patch, lengths).rule(_orders(lengths, level)))
            nodes, weights = map(np.concatenate, zip(*rules, strict=True))
            self._rules[index, level] = self.grid.in_layers(nodes, weights)
        return self._rules[index, level]

    def fit_all(self, allowed: float, level: int, pool: ThreadPool) -> dict[Index, RuleFit]:
        """A rule within the `allowed` error for every cell, starting from this level."""

        def along(run: list[Index]) -> Iterator[tuple[Index, RuleFit]]:
            start = level
            for index in run:
                yield index, (fit := self.fit(index, allowed, start))
                start = max(fit.levels.own - (fit.error < allowed / _GAIN), 0)

        indices = list(np.ndindex(self.grid.shape))
        fits: dict[Index, RuleFit] = {}
        runs = [indices[i : i + _RUN] for i in range(0, len(indices), _RUN)]
        for found in pool.map(lambda run: dict(along(run)), runs):
            fits |= found
            report_progress(len(fits) / len(indices))
        return fits

    def fit(self, index: Index, allowed: float, level: int = 0) -> RuleFit:
        """The first rule, from this level on, whose eigenvalues differ little from the next's."""

        @functools.cache
        def nystrom(level: int) -> tuple[Matrix, Array]:
            cell = self.cell(index, level)
            block = coupling(self.kernel, cell, cell)
            return block, _checked_eigenvalues(block)

        last = level - 1, math.inf
        while level <= _FINEST and len(self.cell(index, level)) <= _MOST_NODES:
            (block, own), (_, better) = nystrom(level), nystrom(level + 1)
            scale = max(better.sum(), self.mean_count)
            gaps = better - np.pad(own, (0, len(better) - len(own)))
            if (error := _MARGIN * abs(gaps).sum() / scale) <= allowed:
                squares = abs(block) ** 2
                given = self._given(index, level, squares, allowed * scale / _AMPLIFIED)
                reach = 0.0 if index in self.parts else self._reach(level, squares, allowed * scale)
                return RuleFit(Levels(level, given), error, better.sum(), scale, better[0], reach)
            span = level - last[0]
            if last[1] < _RESOLVED and span >= _LEAST_SPAN and last[1] / error < _LEAST_GAIN**span:
                break
            if last[1] >= _RESOLVED or span >= _LEAST_SPAN:
                last = level, error
            level += max(int(math.log(error / allowed, _GAIN)), 1)
        if index in self.parts:
            raise dpp.NotApplicableError("a cell has too many corners, or the kernel is too rough")
        raise dpp.NotApplicableError("the kernel is too rough, or its range too long, for cells")

    def _given(self, index: Index, own: int, squares: Array, allowed: float) -> int:
        """The coarsest level that integrates |K(x, ·)|² with this error, summed over x."""
        cell, exact = self.cell(index, own), squares.sum(axis=1)
        for level in range(max(own - _USUAL_DROP, 0), own):
            mixed = coupling(self.kernel, cell, self.cell(index, level))
            if abs(squared_norms(mixed) - exact).sum() <= allowed:
                return level
        return own

    def _reach(self, level: int, squares: Array, allowed: float) -> float:
        """The distance beyond which the pairs of nodes add at most `allowed` to the trace of K²."""
        if level not in self._bins:
            problem = self.grid.problem
            places = problem.places(self._rule(None, level).nodes)
            distances = np.sqrt(squared_distances(*[places / problem.resolution] * 2))
            self._bins[level] = (_BINS * distances).astype(np.uint16).ravel()
        beyond = np.bincount(self._bins[level], squares.ravel())[::-1].cumsum()
        return max(np.count_nonzero(beyond > allowed) / _BINS, 1.0)


def in_layers(region: dpp.Window, like: dpp.Window) -> dpp.Window:
    """The region in each layer of the other window, if that has layers."""
    return dpp.Layers(region, like.count) if isinstance(like, dpp.Layers) else region


def _orders(lengths: Array, level: int) -> list[int]:
    """The nodes along sides of so many resolutions. Each level adds at least one to each."""
    return [max(level, 0) + 1 + int(_NODES * _GROWTH**level * x) for x in lengths]


def _evened(patch: Patch, lengths: Array) -> Patch:
    """The same patch, with Gauss nodes moved from its ends towards the middle.

    They move by arcsin(αs) / arcsin(α) on [-1, 1], from Kosloff and Tal-Ezer. A kernel varies no
    faster near a cell's ends than elsewhere, so it saves a fifth of the nodes on each axis.
    """
    alpha = (lengths / (lengths + _SHORT)).clip(0.01)

    def place(cube: Array) -> tuple[Array, Array]:
        sines, most = alpha * (2 * cube - 1), np.arcsin(alpha)
        points, factors = patch.place((1 + np.arcsin(sines) / most) / 2)
        return points, factors * (alpha / most / np.sqrt(1 - sines**2)).prod(axis=1)

    return Patch(place, patch.lengths) if patch.circle is None else patch


def _checked_eigenvalues(block: Matrix) -> Array:
    """Those of a Nyström matrix, falling. No rule makes one negative if the kernel is valid."""
    eigenvalues = linalg.eigvalsh(block)[::-1]
    if eigenvalues[-1] < -_NOISE * max(eigenvalues[0], 1e-6):
        raise dpp.KernelError(
            "the kernel has an eigenvalue below 0, outside [0, 1]: the formula is not positive "
            "semidefinite, so no such process exists"
        )
    return eigenvalues
