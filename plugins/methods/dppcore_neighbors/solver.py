"""Densities and hole probabilities for `dppcore.theory`, refined until their error is allowed."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import dppcore as dpp
from dppcore.formulas import total_mass
from dppcore.toolkit import Points
from dppcore_neighbors.cells import Grid
from dppcore_neighbors.conditioning import SingularError
from dppcore_neighbors.density import BlockSum, Expansion, cost_of
from dppcore_neighbors.lengths import Problem, problem_of, reach

_NARROW, _WIDE = 2, 3  # cells along each axis of a block
_LEAST_SIDES = (8.0, 5.0, 3.0)  # in resolutions, by dimension: (I - K)^-1 reaches further than K
_WIDENING = 1.3  # of the cells' sides, in one refinement
_SIDES_TRIED = 16  # for the cheapest first grid: small cells cost more in calls
_UNSEEN = 0.1  # of the allowed error: the share for pairs beyond the kernel's `reach`
_SIDE_PER_REACH = 0.55  # at least 1/2, so that wide blocks span it; a poor guess costs only time
_MASS_MARGIN = 10  # missed mass counts with the intensity given a hole, which exceeds that of K
_SEARCHING, _FINEST = 1e-8, 1e-12  # tolerances of the mean count that shows such mass
_LEAST_GAIN = 3  # that is hoped for from each further refinement, before the attempt is given up
_MOST_SECONDS, _MOST_SECONDS_PER_POINT = 15.0, 0.03  # estimated, for one sum: the larger holds
_SINGULAR_LEVELS = 3  # coarser rules may give K an eigenvalue above 1 that it does not have
_FAR = "far points matter, or the kernel is too rough, so blocks of neighbours would be too large"


class _Step(NamedTuple):
    """The outcome of one refinement: a value, and the estimate of one kind of error in it."""

    grid: Grid
    value: float
    error: float


class NeighborSolver(dpp.Solver):
    """Sums over overlapping blocks, whose time grows linearly with the window."""

    def estimate(self, quantity: str) -> dpp.Cost:
        if self.lacks_symmetry:
            raise dpp.NotApplicableError("it needs a Hermitian kernel")
        return _usual_cost(self._first_grid(None))

    def log_hole_probability(self) -> tuple[float, float]:
        return self.log_density(self.window.as_points([]))

    def log_density(self, points: Points) -> tuple[float, float]:
        """First widens the cells, on a coarse rule, and then refines their rule."""
        first = self._first_grid(points)
        for level in range(_SINGULAR_LEVELS + 1):
            with suppress(SingularError):
                return _Refinement(self, points).run(_finer(first, level))
        raise dpp.NotApplicableError("an eigenvalue is above 1, or too near it")

    def _first_grid(self, points: Points | None) -> Grid:
        """The cheapest grid across whose cells K is negligible; without points, only roughly."""
        problem = problem_of(self.kernel, self.window)
        unseen = _UNSEEN * self.allowed_error(-problem.count)
        side = _SIDE_PER_REACH * reach(problem, unseen, points is None, points)
        side = max(side, _LEAST_SIDES[problem.region.dim - 1])
        sides = (side * _WIDENING**power for power in range(_SIDES_TRIED))
        grids = [_grid(problem, side, 0) for side in sides]
        grid = min(grids, key=lambda grid: _usual_cost(grid).seconds)
        if not _is_affordable(grid, _WIDE):
            raise dpp.NotApplicableError(_FAR)
        return grid


class _Refinement:
    """One pattern's value, whose errors of truncation and of quadrature are measured in turn."""

    def __init__(self, solver: NeighborSolver, points: Points) -> None:
        self._solver, self._points = solver, points
        self._sums: dict[tuple[object, ...], Expansion] = {}

    def run(self, first: Grid) -> tuple[float, float]:
        """The value and its error.

        Wide blocks on the coarse rule give what far cells add to the value of narrow blocks. Only
        the latter is then found on finer rules.
        """
        can_refine = _is_affordable(_finer(first, 1), _fine_width(first))
        if not (can_refine and _is_affordable(first, _WIDE)):
            raise dpp.NotApplicableError(_FAR)
        if math.isnan(self._sum(first, _NARROW).value):
            return math.nan, math.inf
        wide = self._converge(first, _wider, _WIDE, self._truncation, lambda allowed: allowed / 2)

        def left_of(allowed: float) -> float:
            return allowed - wide.error if wide.error < allowed else wide.error / 2

        width = _fine_width(wide.grid)
        fine = self._converge(_finer(wide.grid, 1), _finer, width, self._quadrature, left_of)
        far_part = wide.value - self._sum(wide.grid, width).value
        error = wide.error + fine.error
        return fine.value + far_part, error if error < math.inf else math.inf

    def _converge(
        self,
        grid: Grid,
        refined: Callable[[Grid, int], Grid],
        width: int,
        measure: Callable[[Grid], _Step],
        share: Callable[[float], float],
    ) -> _Step:
        """Refine until the error has its `share` of the allowed one, or that looks too costly."""
        before = math.inf
        while True:
            step = measure(grid)
            excess = step.error / share(self._solver.allowed_error(step.value))
            if not 1 < excess < math.inf or self._sum(grid, width).rounding > step.error / 2:
                return step
            gain = max(before / step.error, _LEAST_GAIN)
            needed = max(1, math.ceil(math.log(excess) / math.log(gain)))
            if not _is_affordable(refined(grid, needed), width):
                return step
            grid, before = refined(grid, 1), step.error

    def _truncation(self, grid: Grid) -> _Step:
        """The value from wide blocks, whose error is at most its change from narrow ones.

        They reach twice as far, so that holds if the error falls as 1 / distance or faster. Both
        have the same nodes, so the error of quadrature cancels.
        """
        wide = self._sum(grid, _WIDE)
        if max(grid.shape) <= _WIDE:  # one block is the whole window
            return _Step(grid, wide.value, 0.0)
        unseen = _UNSEEN * self._solver.allowed_error(wide.value)
        return _Step(grid, wide.value, wide.distance(self._sum(grid, _NARROW)) + unseen)

    def _quadrature(self, grid: Grid) -> _Step:
        """The value on a grid's rule, with an error from its change since the level before.

        Even with a kink on the diagonal, the error falls as 1 / nodes or faster.
        """
        before, width = _finer(grid, -1), _fine_width(grid)
        fine, coarse = self._sum(grid, width), self._sum(before, width)
        margin = max(1.0, 1 / (grid.nodes_per_cell / before.nodes_per_cell - 1))
        error = margin * fine.distance(coarse) + fine.rounding
        return _Step(grid, fine.value, error + self._missed_mass(grid))

    def _missed_mass(self, grid: Grid) -> float:
        """The rule's error in the mean count, which shows a narrow feature that all levels miss."""
        if grid.problem.is_stationary:
            return 0.0
        mean, tolerance = self._mean_count
        return _MASS_MARGIN * (abs(mean - grid.mass()) + tolerance * mean)

    @functools.cached_property
    def _mean_count(self) -> tuple[float, float]:
        """With its relative error. If it can have spare digits, a dip shows by its faint tails."""
        kernel, window = self._solver.kernel, self._solver.window
        count = max(problem_of(kernel, window).count, 1)
        needed = self._solver.allowed_error(-count) / count / 100
        if needed > _SEARCHING:
            with suppress(dpp.ToleranceError):
                return total_mass(kernel, window, _SEARCHING), _SEARCHING
        needed = max(needed, _FINEST)
        return total_mass(kernel, window, needed), needed

    def _sum(self, grid: Grid, width: int) -> Expansion:
        key = grid.shape, grid.level, min(width, max(grid.shape))
        if key not in self._sums:
            blocks = BlockSum(grid, self._points, width)
            self._sums[key] = blocks.compute(checks_sign=not self._sums)
        return self._sums[key]


def _fine_width(grid: Grid) -> int:
    """Narrow blocks serve the finer rules, unless a wide one is the whole window."""
    return _WIDE if max(grid.shape) <= _WIDE else _NARROW


def _usual_cost(first: Grid) -> dpp.Cost:
    finest = cost_of(_finer(first, 2), _fine_width(first))
    return cost_of(first, _WIDE) + cost_of(first, _NARROW) + finest


def _is_affordable(grid: Grid, width: int) -> bool:
    most = max(_MOST_SECONDS, _MOST_SECONDS_PER_POINT * grid.problem.count)
    return cost_of(grid, width).seconds <= most


def _grid(problem: Problem, side: float, level: int) -> Grid:
    """A grid with cells of at least this side, and one cell along an axis that a block spans."""
    shape = tuple(count if count > _NARROW else 1 for count in Grid.shape_for(problem, side))
    return Grid(problem, shape, level)


def _wider(grid: Grid, steps: int) -> Grid:
    """The grid with wider cells along every axis that is still cut."""
    shape = (int(count / _WIDENING**steps) for count in grid.shape)
    return dataclasses.replace(grid, shape=tuple(x if x > _NARROW else 1 for x in shape))


def _finer(grid: Grid, levels: int) -> Grid:
    return dataclasses.replace(grid, level=grid.level + levels) if levels else grid
