"""The method `completion`: the cells of `neighbors`, given also what a surveyed window holds."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Points, ThreadPool, cached_per_call, split_box, work_step
from dppcore_neighbors.cells import Index
from dppcore_neighbors.conditioning import MatrixRule, Occupancy, SingularError, Vacancy
from dppcore_neighbors.lengths import one_layer, problem_of, reach
from dppcore_neighbors.sampling.drawing import MOST_THREADS, Sweep
from dppcore_neighbors.sampling.method import LOOSEST, OWN_SHARE, NeighborMethod, meeting
from dppcore_neighbors.sampling.pilot import calibrate
from dppcore_neighbors.sampling.rules import Rules, in_layers

_LEAST_SPAN = 5.0  # reaches, that the pilot needs; a narrower box is padded on the surveyed side
_TRIED = 2  # cells near the survey's closest points, and as many that are spread along its edge
_ASSUMPTION = (
    "Distant points are taken not to act on each other. That was measured on trial patterns, and "
    "for the surveyed one in a few cells. method='rejection' measures it all along the edge."
)


class CompletionMethod(NeighborMethod):
    """Draws the rest of a surveyed pattern cell after cell, in linear time.

    It serves a result of `given`, if `neighbors` serves the kernel that this was made from. A
    cell's part outside the surveyed window is drawn given all that is known of the cells around it.
    """

    probes_formula = False  # of the conditional kernel, that is
    _pilot_cells = 200  # since a cell beside the survey has neighbours on all sides

    def _unconditioned(self, request: dpp.Request) -> dpp.Request:
        """The request for the original kernel, on a box around what is to be drawn."""
        parent = _survey(request)[0]
        box = _padded(request.kernel, request.window, request.tolerance)
        return dataclasses.replace(request, process=parent, window=box)

    def _sweep(self, request: dpp.Request) -> tuple[Sweep, float, tuple[str, ...]]:
        whole, error, (_, *assumptions) = super()._sweep(self._unconditioned(request))
        tolerance = min(request.tolerance, LOOSEST)
        _, points, surveyed = _survey(request)
        survey = _Survey(whole, points, one_layer(surveyed), OWN_SHARE * tolerance)
        region = one_layer(request.window).flat_region
        assert region is not None
        rules, drawn = survey.rest(meeting(region, whole.rules.grid))
        cut = [index for index in drawn if index in rules.parts]
        seconds = sum(whole.cost(index).seconds for index in cut)
        with ThreadPool(MOST_THREADS) as pool:
            with work_step("fitting rules along the surveyed window's edge", seconds):
                fits = list(pool.map(lambda x: rules.fit(x, OWN_SHARE * tolerance), cut))
            levels = {x: whole.levels[x] for x in drawn}
            levels |= {x: fit.levels for x, fit in zip(cut, fits, strict=True)}
            sweep: Sweep = _Completion(
                rules, levels, whole.radii, whole.slack, whole.wider, whole.finer, survey=survey
            )
            if tried := survey.hardest(sweep, tolerance):
                sweep, edge = calibrate(sweep, tried, (1 - OWN_SHARE) * tolerance)
                error = max(error, edge + OWN_SHARE * tolerance)
        return sweep, error, (_ASSUMPTION, *assumptions)


class _Survey:
    """A surveyed window and its points, cut by the cells of a sweep over the whole process."""

    def __init__(self, whole: Sweep, points: Points, window: dpp.Window, allowed: float) -> None:
        self.whole, self._window, self._allowed = whole, window, allowed
        self.points = {x: points[rows] for x, rows in whole.rules.grid.rows_by_cell(points).items()}
        self._fitted: dict[Index, tuple[Rules, int] | None] = {}

    def rest(self, indices: list[Index]) -> tuple[Rules, list[Index]]:
        """Rules for what these cells have outside the window, and the cells that have any."""
        box, grid = self.whole.rules.box, self.whole.rules.grid
        rests = {x: part for x in indices if (part := split_box(box(x), self._window)[1])}
        share = sum(x.volume for x in rests.values()) / max(len(rests), 1) / grid.sides.prod()
        return Rules(grid, {x: y for x, y in rests.items() if y != box(x)}, share), list(rests)

    def part(self, index: Index) -> tuple[Rules, int] | None:
        """Rules for what a cell has inside the window, if anything, and their level."""
        if index not in self._fitted:
            rules, levels = self.whole.rules, self.whole.levels
            if (part := split_box(box := rules.box(index), self._window)[0]) is None:
                self._fitted[index] = None
            elif part == box and (index in levels or rules.grid.problem.is_stationary):
                self._fitted[index] = rules, (levels.get(index) or max(levels.values())).given
            else:
                rules = Rules(rules.grid, {index: part})
                self._fitted[index] = rules, rules.fit(index, self._allowed).levels.given
        return self._fitted[index]

    def hardest(self, sweep: Sweep, tolerance: float) -> list[Index]:
        """Some cells near the window: where its points are closest, and at even steps."""
        none = sweep.rules.grid.problem.window.as_points([])
        rounding, nothing = {}, dict.fromkeys(sweep.levels, none)
        unconditioned = Vacancy(sweep.rules.kernel, [])
        for index in sweep.levels:
            if len(near := sweep.near(index, nothing)) or any(map(self.part, sweep.around(index))):
                rounding[index] = Occupancy(unconditioned, near).rounding
        if max(rounding.values(), default=0) > tolerance:
            raise SingularError("points nearly repeat, so rounding hides their effect; drop some")
        spread = list(rounding)[:: -1 - len(rounding) // _TRIED]
        return sorted({*sorted(rounding, key=rounding.__getitem__)[-_TRIED:], *spread})


@dataclass(frozen=True, eq=False, kw_only=True)
class _Completion(Sweep):
    """A sweep whose `rules` are for the parts of cells outside the surveyed window."""

    survey: _Survey

    def _given_cells(self, index: Index) -> list[MatrixRule]:
        """All of each neighbour that is drawn earlier, and the surveyed part of any other cell."""
        whole, done = self.survey.whole, self.earlier(index)
        parts = {x: self.survey.part(x) for x in self.around(index)}
        parts |= {x: (whole.rules, whole.levels[x].given) for x in done}
        return [part[0].cell(x, part[1] + self.finer) for x, part in parts.items() if part]

    def _given_points(self, index: Index, found: Mapping[Index, Points]) -> list[Points]:
        # A point beyond the grid is listed with the nearest cell.
        seen = [self.survey.points[x] for x in self.around(index) if x in self.survey.points]
        return super()._given_points(index, found) + seen


def _survey(request: dpp.Request) -> tuple[dpp.Kernel, Points, dpp.Window]:
    if (survey := request.kernel.given_parent) is None:
        raise dpp.NotApplicableError("the kernel is not a short-range one from `given`")
    return survey


@cached_per_call
def _padded(kernel: dpp.Kernel, window: dpp.Window, tolerance: float) -> dpp.Window:
    assert kernel.given_parent is not None
    parent, _, surveyed = kernel.given_parent
    region = one_layer(window).bounded_region
    if region is None or isinstance(one_layer(parent.domain), dpp.Torus):
        raise dpp.NotApplicableError("it needs a bounded window in flat space")
    if in_layers(one_layer(surveyed), window) != surveyed:
        raise dpp.NotApplicableError("it needs a window with the layers of the surveyed one")
    if (rest := split_box(dpp.Box(*region.bounds), one_layer(surveyed))[1]) is None:
        raise dpp.NotApplicableError("the window lies within the surveyed one")
    (lower, upper), (first, last) = rest.bounds, one_layer(surveyed).coordinate_bounds
    problem = problem_of(parent, surveyed)
    length = reach(problem, tolerance * problem.count, roughly=True) * problem.resolution
    pad = np.maximum(_LEAST_SPAN * length - (upper - lower), 0)
    box = dpp.Box(np.clip(first, lower - pad, lower), np.clip(last, upper, upper + pad))
    return in_layers(box, window)
