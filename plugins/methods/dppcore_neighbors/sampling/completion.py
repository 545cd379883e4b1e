"""The method `completion`: the cells of `neighbors`, given also what a surveyed window holds."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Points, ThreadPool, cached_per_call, split_box, work_step
from dppcore_neighbors.cells import Grid, Index
from dppcore_neighbors.conditioning import Cell, Occupancy, SingularError
from dppcore_neighbors.lengths import problem_of, reach
from dppcore_neighbors.sampling.drawing import MOST_THREADS, CellKernel, Sweep
from dppcore_neighbors.sampling.method import NeighborMethod
from dppcore_neighbors.sampling.rules import Levels, Rules

_LEAST_SPAN = 5.0  # reaches, that the pilot needs; a narrower box is padded on the surveyed side
_LOOSEST = 1e-2  # of a rule's tolerance
_FIXED_LENGTH = 3  # resolutions that are added to a side, when nodes are shared out by length
_SHARE = 0.5  # of the tolerance: a cell has up to twice the neighbours that the pilot gave it
_MOST_NODES = 4000  # in one part of a cell
_SHARED_BYTES = 3e8  # of set-up that a `Sampler` keeps for its draws
_ASSUMPTION = (
    "Distant points are taken not to act on each other. That was measured on trial patterns, and "
    "not on the surveyed one. method='rejection' measures it for the pattern at hand."
)


class CompletionMethod(dpp.Method):
    """Draws the rest of a surveyed pattern cell after cell, in linear time.

    It serves a result of `given`, if `neighbors` serves the kernel that this was made from. A
    cell's part outside the surveyed window is drawn given all that is known of the cells around it.
    """

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        if request.size is not None:
            return self.retrying().estimate(request)
        return NeighborMethod().estimate(_unconditioned(request))

    def refined_estimate(self, request: dpp.Request, first: dpp.Cost) -> dpp.Cost:
        free = _unconditioned(dataclasses.replace(request, size=None))
        return NeighborMethod().refined_estimate(free, first)

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        if request.size is not None:
            return self.retrying().prepare(request)
        free = _unconditioned(request)
        plan = NeighborMethod().prepare(dataclasses.replace(free, repeated=False))
        whole = plan.draw
        assert isinstance(whole, Sweep)
        _, points, surveyed = _survey(request)
        grid = whole.rules.grid
        split = functools.cache(lambda x: split_box(_box(grid, x), _one_layer(surveyed)))
        indices, region = np.array(list(whole.levels)), _one_layer(request.window).flat_region
        assert region is not None
        meets = region.meets_boxes(grid.corner(indices), grid.corner(indices + 1))
        drawn = [x for x in itertools.compress(whole.levels, meets) if split(x)[1]]
        near = sorted({other for x in drawn for other in _around(whole, x)})
        usual = max(whole.levels.values())
        inside, outside = (
            _Parts(grid, {x: part for x in indices if (part := split(x)[side])}, usual.own)
            for side, indices in enumerate((near, drawn))
        )

        def levels_of(parts: _Parts, x: Index) -> Levels:
            is_known = x in whole.levels or grid.problem.is_stationary
            if is_known and parts.regions[x] == _box(grid, x):
                return whole.levels.get(x, usual)
            return parts.fit(x, min(free.tolerance, _LOOSEST), usual.own).levels

        with ThreadPool(MOST_THREADS) as pool:
            with work_step("fitting rules along the surveyed window's edge", plan.draw_seconds):
                given, own = (
                    list(pool.map(functools.partial(levels_of, parts), parts.regions))
                    for parts in (inside, outside)
                )
            known = {x: inside.cell(x, y.given) for x, y in zip(inside.regions, given, strict=True)}
            seen = {x: _points_near(whole, x, points, free.tolerance) for x in drawn}
            levels = dict(zip(drawn, own, strict=True))
            sweep = _Completion(outside, levels, whole.radii, whole.slack, {}, whole, known, seen)
            if request.repeated:
                totals = itertools.accumulate(
                    16 * sum(map(len, sweep.cells(x))) ** 2 for x in drawn
                )
                kept = [x for x, total in zip(drawn, totals, strict=True) if total < _SHARED_BYTES]
                shared = dict(zip(kept, pool.map(sweep.set_up, kept), strict=True))
                sweep = dataclasses.replace(sweep, shared=shared)
        seconds = 2 * plan.draw_seconds * len(drawn) / len(whole.levels)
        draw = sweep if drawn else lambda _: points[:0].copy()
        assumptions = _ASSUMPTION, *plan.assumptions[1:]  # the first is about the same thing
        return dpp.Plan(draw, plan.error_bound / _SHARE, seconds, assumptions)


class _Parts(Rules):
    """Rules for parts of cells, which at the `usual` level are as dense as a whole cell's."""

    def __init__(self, grid: Grid, regions: Mapping[Index, dpp.Region], usual: int) -> None:
        super().__init__(grid)
        self.regions, self._usual = regions, usual

    def window(self, index: Index) -> dpp.Window:
        return _in_layers(self.regions[index], self.grid.problem.window)

    def cell(self, index: Index, level: int) -> Cell:
        fixed, rules = _FIXED_LENGTH * self.grid.problem.resolution, []
        for patch in self.window(index).patches():
            # The same number is spared at every level, so that each level refines every patch.
            share = (patch.lengths + fixed) / (self.grid.sides + fixed)
            spared = np.rint((1 - share) * self.orders(self._usual)).astype(int)
            rules.append(patch.rule((self.orders(level) - spared).clip(1).tolist()))
        nodes, weights = map(np.concatenate, zip(*rules, strict=True))
        if len(nodes) > _MOST_NODES:
            raise dpp.NotApplicableError("the surveyed window has too many corners in one cell")
        return Cell(nodes, np.sqrt(weights))

    def _reach(self, level: int, squares: Array, allowed: float) -> float:
        return 0.0  # that of the whole cells holds


@dataclass(frozen=True, eq=False)
class _Completion(Sweep):
    """A sweep whose `rules` are for the parts of cells outside the surveyed window.

    Attributes:
        whole: The sweep over whole cells.
        known: The rule for each cell's surveyed part.
        seen: The surveyed points within each cell's radius.
    """

    whole: Sweep
    known: Mapping[Index, Cell]
    seen: Mapping[Index, Points]

    def cells(self, index: Index) -> list[Cell]:
        """All of each neighbour that is drawn earlier, and the surveyed part of any other cell."""
        whole, done = self.whole, self.earlier(index)
        cells = [whole.rules.cell(x, whole.levels[x].given) for x in done]
        cells += [self.known[x] for x in _around(whole, index) if x in self.known and x not in done]
        return [
            Cell(cell.nodes[is_near], cell.roots[is_near])
            for cell in cells
            if (is_near := self.rules.distances(index, cell.nodes) < self.radii[index]).any()
        ]

    def set_up(self, index: Index) -> CellKernel:
        own = self.rules.cell(index, self.levels[index].own)
        return CellKernel(self.rules.kernel, own, self.cells(index))

    def near(self, index: Index, found: Mapping[Index, Points]) -> Points:
        return np.concatenate([super().near(index, found), self.seen[index]])


def _survey(request: dpp.Request) -> tuple[dpp.Kernel, Points, dpp.Window]:
    if (survey := request.kernel.given_parent) is None:
        raise dpp.NotApplicableError("the kernel is not a short-range one from `given`")
    return survey


def _unconditioned(request: dpp.Request) -> dpp.Request:
    """The request for the original kernel, on a box around what is to be drawn."""
    _survey(request)
    tolerance = _SHARE * request.tolerance
    box = _padded(request.kernel, request.window, tolerance)
    return dataclasses.replace(
        request, process=_survey(request)[0], window=box, tolerance=tolerance
    )


@cached_per_call
def _padded(kernel: dpp.Kernel, window: dpp.Window, tolerance: float) -> dpp.Window:
    assert kernel.given_parent is not None
    parent, _, surveyed = kernel.given_parent
    region = _one_layer(window).bounded_region
    if region is None or isinstance(_one_layer(parent.domain), dpp.Torus):
        raise dpp.NotApplicableError("it needs a bounded window in flat space")
    if _in_layers(_one_layer(surveyed), window) != surveyed:
        raise dpp.NotApplicableError("it needs a window with the layers of the surveyed one")
    if (rest := split_box(dpp.Box(*region.bounds), _one_layer(surveyed))[1]) is None:
        raise dpp.NotApplicableError("the window lies within the surveyed one")
    (lower, upper), (first, last) = rest.bounds, _one_layer(surveyed).coordinate_bounds
    problem = problem_of(parent, surveyed)
    length = reach(problem, tolerance * problem.count, roughly=True) * problem.resolution
    pad = np.maximum(_LEAST_SPAN * length - (upper - lower), 0)
    box = dpp.Box(np.clip(first, lower - pad, lower), np.clip(last, upper, upper + pad))
    return _in_layers(box, window)


def _points_near(sweep: Sweep, index: Index, points: Points, tolerance: float) -> Points:
    """Those within a cell's radius."""
    near = np.asarray(points[sweep.rules.distances(index, points) < sweep.radii[index]])
    unlifted = np.empty((0, len(near)))
    if len(near) and Occupancy(sweep.rules.kernel, near, unlifted).rounding > tolerance:
        raise SingularError("points nearly repeat, so rounding hides their effect; drop some")
    return near


def _around(sweep: Sweep, index: Index) -> list[Index]:
    """A cell and those that may lie within its radius, also beyond the grid."""
    grid = sweep.rules.grid
    steps = np.ceil(sweep.radii[index] * grid.problem.resolution / grid.sides).astype(int).tolist()
    spans = (range(i - n, i + n + 1) for i, n in zip(index, steps, strict=True))
    return list(itertools.product(*spans))


def _box(grid: Grid, index: Index | Array) -> dpp.Box:
    return dpp.Box(grid.corner(index), grid.corner(np.add(index, 1)))


def _one_layer(window: dpp.Window) -> dpp.Window:
    return window.window if isinstance(window, dpp.Layers) else window


def _in_layers(region: dpp.Window, like: dpp.Window) -> dpp.Window:
    return dpp.Layers(region, like.count) if isinstance(like, dpp.Layers) else region
