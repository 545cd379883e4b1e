"""The kernel at some places, given what a surveyed window holds near them, for `dppcore.given`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

import dppcore as dpp
from dppcore.formulas import checked_matrix, evaluate
from dppcore.toolkit import (
    Array,
    Matrix,
    Points,
    cached_per_call,
    chunks,
    product_grid,
    require_memory,
    squared_norms,
    work_step,
)
from dppcore_neighbors.cells import Grid
from dppcore_neighbors.conditioning import RATES, MatrixRule, Occupancy, SingularError, Vacancy
from dppcore_neighbors.lengths import Problem, one_layer, problem_of

_SIDES = (32.0, 7.0, 5.0)  # of the cells in resolutions, by dimension: large rules waste less
_MOST_NODES = 12_000  # of the one dense matrix
_NEAR_PLACES, _FAR_PLACES = 400, 100  # at which errors are measured
_LEAST_DISTANCE = 4.0  # in resolutions, up to which the surveyed window is always used
_RESOLVENT = 2.4  # (I - K)^-1 reaches further than K; a poor guess costs only time
_FEWEST_MORE = 100  # nodes that a wider part must add, if there are so many
_PROBES = 2000  # in the surveyed window, besides its points, for the kernel's direct effect
_WIDENING = 1.25  # of the distance up to which the surveyed window is used, in one refinement
_MARGIN = 2  # an error may exceed the change that one refinement makes
_DIGITS_PER_LEVEL = 3  # that a smooth kernel gains; a poor guess costs only time
_SINGULAR_LEVELS = 3  # coarser rules may give K an eigenvalue above 1 that it does not have
_NODES_PER_LEVEL = 1.2  # along each axis, about
_SINGULAR = (
    "the kernel cannot be conditioned in float64, since it has an eigenvalue too near 1 on the "
    "surveyed window, as a rigid process has on a large one, or points nearly repeat; survey a "
    "smaller window, or drop such points"
)


class ConditionalSolver(dpp.Solver):
    """One Schur complement on the near part of the window, which is widened as far as needed."""

    def estimate(self, quantity: str) -> dpp.Cost:
        problem_of(self.kernel, self.window)
        return dpp.Cost(1.0)

    def conditional_kernel(self, points: Points, places: Points) -> tuple[dpp.Kernel, float]:
        """The error is the change in the intensity on a wider part, plus that on a finer rule."""
        near = _Neighborhood(problem_of(self.kernel, self.window), points, places)
        allowed = self.allowed_error(1.0)
        first = level = max(0, round(-math.log10(allowed) / _DIGITS_PER_LEVEL) - 1)
        distance, best, before = near.first_distance(allowed), math.inf, math.inf
        while True:
            wider = near.widened(distance)
            if (size := max(near.size(wider, level), near.size(distance, level + 1))) > _MOST_NODES:
                break
            try:
                # The distance comes first, since a rule is inexact where it is cut off.
                if (far := near.change((distance, level), (wider, level))) > allowed / 3:
                    distance, best = wider, far
                    continue
                best = far + near.change((distance, level), (distance, level + 1))
            except SingularError:
                if (level := level + 1) > first + _SINGULAR_LEVELS:
                    raise SingularError(_SINGULAR) from None
                continue
            kernel = near.kernel(distance, level)
            if best <= allowed or kernel.rounding > allowed:
                return replace(kernel, error=best + kernel.rounding), best + kernel.rounding
            # Give up if twice the last gain, at each level that is left, would not be enough.
            levels = math.log(_MOST_NODES / size) / (near.dim * math.log(_NODES_PER_LEVEL))
            if levels * math.log(2 * max(before / best, 1)) < math.log(best / allowed):
                break
            level, before = level + 1, best
        if best < math.inf:
            return self.kernel, best
        raise dpp.TooLargeError(
            f"the conditional kernel needs over {_MOST_NODES} nodes in the surveyed window, since "
            "far points matter or the window wanted has a long edge in common with it; use a "
            "smaller window, or a larger tolerance"
        )


@dataclass(frozen=True, eq=False)
class _Conditional(dpp.Kernel):
    """K(x, y) + U(x)* U(y) - V(x)* V(y)."""

    parent: dpp.Kernel
    occupancy: Occupancy
    error: float = 0.0

    @property
    def domain(self) -> dpp.Window:
        return self.parent.domain

    @property
    def entry_error(self) -> float:
        return self.error

    @property
    def rounding(self) -> float:
        return max(self.occupancy.rounding, self.parent.entry_error)

    def _factors(self, x: Points) -> tuple[Matrix, Matrix]:
        lifted = self.occupancy.vacancy.lift(x)
        return lifted, self.occupancy.lower(x, lifted)

    def __call__(self, x: Points, y: Points) -> Matrix:
        (up, down), (other_up, other_down) = self._factors(x), self._factors(y)
        change = up.conj().T @ other_up - down.conj().T @ other_down
        return np.asarray(evaluate(self.parent, x, y) + change)

    def diagonal(self, x: Points) -> Array:
        values = np.array(self.parent.diagonal(x))
        for rows in chunks(len(x), _MOST_NODES, 1 << 23):
            up, down = self._factors(x[rows])
            values[rows] += squared_norms(up.T) - squared_norms(down.T)
        return values.clip(0)


@cached_per_call
def _grid(problem: Problem, level: int) -> Grid:
    return Grid(problem, Grid.shape_for(problem, _SIDES[problem.region.dim - 1]), level)


_cell = cached_per_call(Grid.cell)  # which the parts of one `given` share


class _Neighborhood:
    """The parts of a surveyed window within some distances of the places, in resolutions."""

    def __init__(self, problem: Problem, points: Points, places: Points) -> None:
        from scipy.spatial import KDTree

        self._problem, self._points, self.dim = problem, points, problem.region.dim
        self._tree = KDTree(self._copies(places))
        self._cells: dict[tuple[int, int], tuple[MatrixRule, Array]] = {}
        self._intensities: dict[tuple[float, int], Array] = {}
        self._kernels: dict[tuple[float, int], _Conditional] = {}
        # Errors are measured at one place in each small box: the nearest boxes, and a few others.
        nodes = np.concatenate([cell.nodes for cell, _ in self._around(_LEAST_DISTANCE, 0, 1)])
        gaps = KDTree(self._copies(nodes)).query(self._scaled(places))[0]
        places = places[np.argsort(gaps)]
        boxes = np.column_stack([self._scaled(places) // 1, places[:, self.dim :]])
        places = places[np.sort(np.unique(boxes, axis=0, return_index=True)[1])]
        others = places[_NEAR_PLACES :: 1 + len(places) // _FAR_PLACES]
        self._probes = np.concatenate([places[:_NEAR_PLACES], others])
        self._scale = max(float(problem.kernel.diagonal(places).max()), 1e-300)
        some = np.concatenate([places[:12], nodes[:: 1 + len(nodes) // 99]])
        checked_matrix(problem.kernel, some)  # only its lower triangle is used from here on

    def first_distance(self, allowed: float) -> float:
        """Beyond it, neither the points nor their absence matter, to first order in |K|²."""
        window, kernel = self._problem.window, self._problem.kernel
        sample = np.concatenate([window.uniform(_PROBES, rng=0), self._points])
        weights = np.full(len(sample), window.volume / _PROBES)
        if len(self._points):
            weights[_PROBES:] = 1 / kernel.diagonal(self._points)
        distances, effects = self._distances(sample), np.zeros(len(self._probes))
        order = np.argsort(-distances)
        for part in chunks(len(order), len(self._probes), 1 << 18):
            rows = order[part]
            terms = weights[rows, None] * abs(evaluate(kernel, sample[rows], self._probes)) ** 2
            sums = effects + terms.cumsum(axis=0)
            if (matters := sums.max(axis=1) > allowed * self._scale).any():
                return max(_RESOLVENT * float(distances[rows[matters.argmax()]]), _LEAST_DISTANCE)
            effects = sums[-1]
        return _LEAST_DISTANCE

    def widened(self, distance: float) -> float:
        """A distance that takes in more of the window, also if a gap in it comes next."""
        found = np.sort(np.concatenate([x for _, x in self._around(distance, 0, 2**self.dim)]))
        more = found[found > distance][:_FEWEST_MORE]
        return max(_WIDENING * distance, float(more.max(initial=0.0)))

    def size(self, distance: float, level: int) -> int:
        """The number of nodes."""
        return sum(map(len, self._within(distance, level)))

    def change(self, *approximations: tuple[float, int]) -> float:
        """The first one's relative error, from the intensity at two distances or levels."""
        for key in approximations:
            if key not in self._intensities:
                self._intensities[key] = self.kernel(*key).diagonal(self._probes)
        first, second = (self._intensities[key] for key in approximations)
        self._kernels = {key: x for key, x in self._kernels.items() if key == approximations[0]}
        return _MARGIN * float(abs(first - second).max()) / self._scale

    def kernel(self, distance: float, level: int) -> _Conditional:
        """The kernel given the nodes and the points within this distance."""
        if (distance, level) not in self._kernels:
            parent, cells = self._problem.kernel, self._within(distance, level)
            points = self._points[self._distances(self._points) <= distance]
            size, width = sum(map(len, cells)), evaluate(parent, *[self._probes[:2]] * 2).itemsize
            require_memory(3.0 * width * size**2, "the conditional kernel", "use a smaller window")
            seconds = RATES.seconds(blocks=1, entries=size**2 / 2, products=size**3 / 3)
            with work_step("conditioning on the surveyed window", seconds):
                occupancy = Occupancy(Vacancy(parent, cells), points)
            self._kernels[distance, level] = _Conditional(parent, occupancy)
        return self._kernels[distance, level]

    def _within(self, distance: float, level: int) -> list[MatrixRule]:
        """The cells, less their further nodes. What is left of I - K is still positive definite."""
        return [
            cell if cell.roots.ndim == 2 else MatrixRule(cell.nodes[is_near], cell.roots[is_near])
            for cell, distances in self._around(distance, level)
            if (is_near := distances <= distance).any()
        ]

    def _around(self, distance: float, level: int, more: int = 0) -> list[tuple[MatrixRule, Array]]:
        """The cells that may reach within this distance and the next few, with nodes' distances."""
        grid = _grid(self._problem, level)
        indices = np.argwhere(grid.is_met)
        radius = np.linalg.norm(grid.sides / self._problem.resolution) / 2
        gaps = self._distances(grid.corner(indices + 0.5)) - radius
        rows = np.argsort(gaps)[: np.count_nonzero(gaps <= distance) + more].tolist()
        for row in rows:
            if (row, level) not in self._cells:
                cell = _cell(grid, tuple(indices[row]))
                self._cells[row, level] = cell, self._distances(cell.nodes)
        return [self._cells[row, level] for row in rows]

    def _scaled(self, x: Points) -> Array:
        return np.asarray(self._problem.places(x) / self._problem.resolution)

    def _distances(self, x: Points) -> Array:
        return np.asarray(self._tree.query(self._scaled(x))[0])

    def _copies(self, x: Points) -> Array:
        """The scaled places. On a torus they are repeated in the cells all around."""
        if not isinstance(torus := one_layer(self._problem.kernel.domain), dpp.Torus):
            return self._scaled(x)
        shifts = product_grid([np.arange(-2, 3) * side for side in torus.sides])
        spots = torus.around(self._problem.region).wrap(self._problem.places(x))
        return self._scaled(np.concatenate(spots + shifts[:, None]))
