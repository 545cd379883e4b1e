"""When the method `neighbors` applies, what it costs, and its set-up."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

import dppcore as dpp
from dppcore.formulas import NotHermitianError, mass_by_cells
from dppcore.toolkit import ThreadPool, cached_per_call, require_memory, work_step
from dppcore_neighbors.cells import Grid, Index
from dppcore_neighbors.lengths import Problem, one_layer, problem_of, reach
from dppcore_neighbors.sampling.drawing import MOST_THREADS, SHARED_BYTES, Sweep, cell_cost
from dppcore_neighbors.sampling.pilot import (
    COARSE,
    FAR,
    RADIUS_PER_REACH,
    calibrate,
    first_radii,
    hardest,
    require_gap,
)
from dppcore_neighbors.sampling.rules import Levels, RuleFit, Rules, in_layers

_LEAST_SECONDS, _LEAST_PER_POINT = 0.1, (2e-4, 2e-3, 2e-2)  # the latter by dimension
_REPEATED_SECONDS = 2.0  # that a `Sampler`'s draws lose, where other methods make them in batches
_FITTING = 0.5  # the time to fit a cell's rule, over that to draw it
_LEAST_SIDES = (20.0, 4.0, 2.0)  # in resolutions, by dimension: smaller cells cost more in calls
_SIDE_PER_REACH = 1.35  # at least, so that a cell shows how far the kernel reaches there
LOOSEST = 1e-2  # of a tolerance; beyond it, errors would hide an invalid kernel
OWN_SHARE = 0.4  # of the tolerance, for a cell's own rule; its neighbourhood has the rest
_SLACK = 1000  # times the tolerance, by which an unlikely pattern may magnify errors
_MOST_NODES, _LOW = 8000, 3  # in a cell and its neighbours, even at so low a level
_MOST_TERMS = 5000  # in each value of the formula; with more, even probing it is slow
_ASSUMPTION = (
    "Distant points are taken not to act on each other. That was measured on trial patterns where "
    "the eigenvalues are largest and the range longest, and elsewhere at a sample of pairs. The "
    "eigenvalues are checked on a few cells at a time. method='tree' needs neither assumption."
)


class NeighborMethod(dpp.Method):
    """Draws cell after cell, each given the earlier cells near it, in linear time.

    The kernel must be smooth and Hermitian, decay quickly, and keep its eigenvalues below 1. It
    need not be stationary. Its errors are those of a cell's conditional kernel, summed over its
    eigenvalues and divided by the cell's mean count. It draws the cells that meet the window and
    drops the points outside, so the window's bounding box must lie in the kernel's domain.
    """

    probes_formula = True
    _pilot_cells = 10  # that take as long to draw as the pilot takes

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        if request.size is not None:
            return self.retrying().estimate(request)
        request = self._unconditioned(request)
        region = _region(request.window)
        if request.kernel.terms_per_entry > _MOST_TERMS:
            raise dpp.NotApplicableError("the formula is too long a sum to be evaluated so often")
        count = request.kernel.expected_count(request.window)
        least = _LEAST_SECONDS + request.repeated * _REPEATED_SECONDS
        return dpp.Cost(least + _LEAST_PER_POINT[region.dim - 1] * count)

    def refined_estimate(self, request: dpp.Request, first: dpp.Cost) -> dpp.Cost:
        """It is predicted from the rule of the middle cell."""
        any_size = dataclasses.replace(request, size=None)
        tries = first.seconds / self.estimate(any_size).seconds  # for a size; otherwise 1
        free = self._unconditioned(any_size)
        rules, fit = _trial_grid(free.kernel, free.window, min(free.tolerance, LOOSEST))
        cells = math.prod(rules.grid.shape)
        one = _cost(rules, fit.levels, RADIUS_PER_REACH * fit.reach)
        passes = _FITTING + tries * (2 if request.repeated else 1)  # over all the cells
        seconds = one.seconds * (self._pilot_cells + cells * passes)
        seconds += _LEAST_SECONDS + request.repeated * _REPEATED_SECONDS
        return dpp.Cost(seconds, MOST_THREADS * one.memory + request.repeated * SHARED_BYTES)

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        if request.size is not None:
            return self.retrying().prepare(request)
        sweep, error, assumptions = self._sweep(request)
        costs = [sweep.cost(index) for index in sweep.levels]
        memory = MOST_THREADS * max((cost.memory for cost in costs), default=0)
        require_memory(memory, "a cell and its neighbours", "use a looser tolerance")
        with ThreadPool(MOST_THREADS) as pool:
            sweep = sweep.keeping_set_up(pool) if request.repeated else sweep
        return dpp.Plan(sweep, error, sum(cost.seconds for cost in costs), assumptions)

    def _unconditioned(self, request: dpp.Request) -> dpp.Request:
        """The request whose kernel and window set the cells."""
        return request

    def _sweep(self, request: dpp.Request) -> tuple[Sweep, float, tuple[str, ...]]:
        """The sweep over the cells that meet the window, its error, and what that assumes."""
        region, tolerance = _region(request.window), min(request.tolerance, LOOSEST)
        first, typical = _trial_grid(request.kernel, request.window, tolerance)
        with ThreadPool(MOST_THREADS) as pool:
            rules = _rules(first.grid.problem, tolerance, roughly=False)
            wanted, for_own = meeting(region, rules.grid), OWN_SHARE * tolerance
            seconds = math.prod(rules.grid.shape) * _cost(rules, typical.levels, 0).seconds
            try:
                with work_step("fitting a rule to each cell", seconds):
                    fits = rules.fit_all(for_own, typical.levels.own, pool)
                missed, assumptions = _missed_mass(request.kernel, rules, fits, for_own)
                own = max(missed, *(fit.error for fit in fits.values()))
                levels = {index: fit.levels for index, fit in fits.items()}
                sweep = Sweep(rules, levels, first_radii(fits), min(_SLACK * tolerance, 0.05))
                sweep, error = calibrate(sweep, hardest(sweep, fits, wanted), tolerance - own)
            except dpp.KernelError as invalid:
                if dpp.Box.is_shape_of(region):
                    raise
                raise dpp.NotApplicableError(f"in the box around the window, {invalid}") from None
        sweep = dataclasses.replace(sweep, levels={index: levels[index] for index in wanted})
        return sweep, own + error, (_ASSUMPTION, *assumptions)


def _region(window: dpp.Window) -> dpp.Region:
    region = one_layer(window).bounded_region
    if region is None or region.dim > 3:
        raise dpp.NotApplicableError("it needs a bounded window in flat space of 1 to 3 dimensions")
    return region


@cached_per_call
def _trial_grid(kernel: dpp.Kernel, window: dpp.Window, tolerance: float) -> tuple[Rules, RuleFit]:
    """A likely grid, and the rule of its middle cell. Most unsuitable kernels are declined here."""
    box = in_layers(dpp.Box(*_region(window).bounds), window)
    if not kernel.domain.encloses(box):
        raise dpp.NotApplicableError("the kernel's domain must hold the box around the window")
    with ThreadPool():
        try:
            if not (problem := problem_of(kernel, box)).count > tolerance:
                raise dpp.NotApplicableError("the mean count must be above the tolerance")
            rules = _rules(problem, tolerance, roughly=True)
            middle = tuple(count // 2 for count in rules.grid.shape)
            require_gap(rules, middle, coarse := rules.fit(middle, COARSE))
            return rules, rules.fit(middle, OWN_SHARE * tolerance, coarse.levels.own)
        except dpp.KernelError as invalid:
            if box == window and not isinstance(invalid, NotHermitianError):
                raise
            raise dpp.NotApplicableError(f"in the box around the window, {invalid}") from None


def _rules(problem: Problem, tolerance: float, roughly: bool) -> Rules:
    """Those of cells across which the kernel becomes negligible, unless they are too large."""
    # With a probe in every few resolutions, no coupling of the usual width falls between them.
    probes = max(problem.count, problem.window.volume / problem.resolution.prod() / 2)
    probed = problem if roughly else dataclasses.replace(problem, count=probes)
    found = reach(probed, tolerance * problem.count, roughly)
    side = max(_SIDE_PER_REACH * found, _LEAST_SIDES[problem.region.dim - 1])
    rules = Rules(Grid(problem, Grid.shape_for(problem, side), 0))
    if rules.size(_LOW) + rules.neighbor_nodes(_LOW, RADIUS_PER_REACH * found) > _MOST_NODES:
        raise dpp.NotApplicableError(FAR)
    return rules


def meeting(region: dpp.Region, grid: Grid) -> list[Index]:
    """The cells that meet the window."""
    indices = np.array(list(np.ndindex(grid.shape)))
    meets = region.meets_boxes(grid.corner(indices), grid.corner(indices + 1))
    return list(map(tuple, indices[meets].tolist()))


def _missed_mass(
    kernel: dpp.Kernel, rules: Rules, fits: dict[Index, RuleFit], tolerance: float
) -> tuple[float, tuple[str, ...]]:
    """The relative error of the rules' mean count, and what was assumed to find the true one.

    It shows a feature at one of the kernel's landmarks that is too narrow for any node to meet.
    """
    cells = mass_by_cells(kernel, rules.grid.problem.window, tolerance / 10)
    total = math.fsum(fit.mass for fit in fits.values())
    if cells is None or not (gap := abs(cells.masses.sum() - total)) < tolerance * total:
        raise dpp.NotApplicableError("the intensity has a feature that is too narrow for the cells")
    return gap / total, cells.assumptions


def _cost(rules: Rules, levels: Levels, radius: float) -> dpp.Cost:
    return cell_cost(rules.size(levels.own), rules.neighbor_nodes(levels.given, radius))
