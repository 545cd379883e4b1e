"""Densities and hole probabilities for `dppcore.theory`, refined until their error is allowed."""

from __future__ import annotations

import functools
import math

import dppcore as dpp
from dppcore.formulas import mass_by_cells
from dppcore.toolkit import Points, require_memory, work_step
from dppcore_neighbors.cells import Grid
from dppcore_neighbors.conditioning import SingularError
from dppcore_neighbors.density import BlockSum, cost_of
from dppcore_neighbors.lengths import Problem, problem_of, reach

_LEAST_SIDES = (32.0, 4.0, 3.0)  # in resolutions, by dimension: smaller cells cost more in calls
_WIDENING = 1.3  # of the cells' sides, in one refinement
_MARGIN = 2  # at a kink, a rule's error may exceed its change from the level before
_SIDE_PER_REACH = 1.5  # (I - K)^-1 reaches further than K; a poor guess costs only time
_DIGITS_PER_LEVEL = 2  # that a smooth kernel gains; a poor guess costs only time
_LEAST_GAIN = 4  # that is hoped for from each further level, before the attempt is given up
_MOST_SECONDS, _MOST_SECONDS_PER_POINT = 15.0, 0.03  # estimated, for one pass: the larger holds
_USUAL_PASSES = 4  # over the window
_SINGULAR_LEVELS = 3  # coarser rules may give K an eigenvalue above 1 that it does not have
_FAR = "far points matter, or the kernel is too rough, so blocks of neighbours would be too large"


class NeighborSolver(dpp.Solver):
    """Sums over overlapping blocks, whose time grows linearly with the window."""

    def estimate(self, quantity: str) -> dpp.Cost:
        if self.lacks_symmetry:
            raise dpp.NotApplicableError("it needs a Hermitian kernel")
        grid = self._grid(self._first_side(roughly=True), self._first_level)
        if not self._is_affordable(grid):
            raise dpp.NotApplicableError(_FAR)
        cost = cost_of(grid)
        return dpp.Cost(_USUAL_PASSES * cost.seconds, cost.memory)

    def log_hole_probability(self) -> tuple[float, float]:
        return self.log_density(self.window.as_points([]))

    def log_density(self, points: Points) -> tuple[float, float]:
        """The value on ever finer grids.

        The error of quadrature is the change from the level before, and the error of leaving out
        far cells is the change on wider ones. Whichever is too large is refined.
        """

        @functools.cache
        def on(shape: tuple[int, ...], level: int) -> tuple[float, float]:
            grid = Grid(self._problem, shape, level)
            require_memory(
                (cost := cost_of(grid)).memory, "blocks of cells", "use a smaller window"
            )
            try:
                with work_step("adding up blocks of cells", cost.seconds):
                    return BlockSum(grid, points).compute()
            except SingularError:
                if level >= _SINGULAR_LEVELS:
                    raise dpp.NotApplicableError(_FAR) from None
                return math.nan, 0.0

        side, level, best = self._first_side(), self._first_level, (math.nan, math.inf)
        before = math.inf
        while self._is_affordable(grid := self._grid(side, level)):
            (coarse, _), (value, rounding) = on(grid.shape, level - 1), on(grid.shape, level)
            allowed = self.allowed_error(value if math.isfinite(value) else -self._problem.count)
            error = _MARGIN * abs(value - coarse)
            if error <= allowed / 2:
                error += self._missed_mass(grid, allowed)
            if error <= allowed / 2:
                side, before = self._widened(side), math.inf
                if max(grid.shape) > 2:  # or else one block is the whole window
                    if not self._is_affordable(wider := self._grid(side, level)):
                        break
                    narrow, (value, rounding) = value, on(wider.shape, level)
                    error += abs(value - narrow)
                if error + rounding <= allowed or rounding > allowed / 2:
                    return value, error + rounding
                best = value, error + rounding
            elif math.isfinite(error):
                gain = max(before / error, _LEAST_GAIN) if before < math.inf else math.inf
                needed = math.ceil(math.log(2 * error / allowed) / math.log(gain))
                if rounding > allowed / 2 or not self._is_affordable(
                    self._grid(side, level + needed)
                ):
                    return value, max(error + rounding, 2 * allowed)
                level, before = level + 1, error
            else:
                level += 1
        return best

    def _is_affordable(self, grid: Grid) -> bool:
        most = max(_MOST_SECONDS, _MOST_SECONDS_PER_POINT * self._problem.count)
        return cost_of(grid).seconds <= most

    @property
    def _first_level(self) -> int:
        count = max(self._problem.count, 1)
        digits = math.log10(count / self.allowed_error(-count))
        return max(1, round(digits / _DIGITS_PER_LEVEL) - 1)

    @functools.cached_property
    def _problem(self) -> Problem:
        return problem_of(self.kernel, self.window)

    def _grid(self, side: float, level: int) -> Grid:
        return Grid(self._problem, Grid.shape_for(self._problem, side), level)

    def _first_side(self, roughly: bool = False) -> float:
        """A cell's side, in resolutions, across which the kernel itself is negligible."""
        problem = self._problem
        allowed = self.allowed_error(-problem.count)
        return max(
            _SIDE_PER_REACH * reach(problem, allowed, roughly), _LEAST_SIDES[problem.region.dim - 1]
        )

    def _widened(self, side: float) -> float:
        """A side that makes the cells wider along every axis that is still cut."""
        grid = self._grid(side, 0)
        sides = grid.sides / self._problem.resolution
        cut = [x for x, count in zip(sides, grid.shape, strict=True) if count > 2]
        return float(_WIDENING * max(cut, default=side))

    def _missed_mass(self, grid: Grid, allowed: float) -> float:
        """The rules' error in the mean count, which shows a narrow feature that all levels miss."""
        problem = self._problem
        if problem.is_stationary:
            return 0.0
        cells = mass_by_cells(self.kernel, self.window, allowed / max(problem.count, 1) / 10)
        return math.inf if cells is None else abs(float(cells.masses.sum()) - grid.mass())
