"""Measuring, on small trial patterns, how far the earlier cells act on a cell."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping

import numpy as np

import dppcore as dpp
from dppcore.toolkit import linalg, work_step
from dppcore_neighbors.cells import Index
from dppcore_neighbors.conditioning import Cell, SingularError, Vacancy
from dppcore_neighbors.sampling.drawing import Sweep, cell_cost
from dppcore_neighbors.sampling.rules import COARSEST, Fit, Levels, Rules

RADIUS_PER_REACH = 1.85  # at first: (I - K)^-1 reaches further than K. A poor guess costs only time
COARSE = 1e-2  # the error of the rules with which trial patterns are drawn
_PATTERNS = 4  # for each cell that is tried
_WIDER = 1.35  # times the radius, with which a cell's kernel is compared
_MARGIN = 2  # times the mean change, which is itself random and leaves out what lies beyond
_WIDENING = 1.05, 1.5  # of the radius, at least and at most, if far points still matter
_MOST_PER_REACH = 4.0  # of the radius
_MOST_NODES = 8000  # within the wider radius
_ALIKE = 1.1  # a cell whose reach is within this factor of another's needs no trial of its own
_EXTRAPOLATION = 0.6  # 1/3 if the gap to the limit fell as the side⁻², but it starts more slowly
_NEAR_ONE = "the kernel has eigenvalues near 1, so far points matter"
FAR = "far points matter, so a cell would have too many neighbours"


def calibrate(
    rules: Rules, fits: Mapping[Index, Fit], wanted: list[Index], allowed: float
) -> tuple[dict[Index, float], float]:
    """For each cell, the radius within which the earlier ones matter; and the error of that.

    The radii are one multiple of the kernel's reach around each cell. It is tried where the
    eigenvalues are largest, and where the reach is longest.
    """
    strongest = max(wanted, key=lambda index: fits[index].eigenvalue)
    longest = max(wanted, key=lambda index: fits[index].reach)
    require_gap(rules, strongest, rules.fit(strongest, COARSE, COARSEST))
    are_alike = fits[longest].reach <= _ALIKE * fits[strongest].reach
    factor, reaches = RADIUS_PER_REACH, {}
    for index in fits:
        around = itertools.product(*((i - 1, i, i + 1) for i in index))
        reaches[index] = max(fits[x].reach for x in around if x <= index and x in fits)
    while factor <= _MOST_PER_REACH:
        radii = {index: factor * reach for index, reach in reaches.items()}
        tried = [strongest] if are_alike else [strongest, longest]
        error = _MARGIN * max(_change(rules, fits, index, radii[index]) for index in tried)
        if error <= allowed:
            return radii, error
        # The error falls exponentially with the radius, from about 1.
        factor *= np.clip(math.log(allowed / 2) / math.log(min(error, 0.5)), *_WIDENING)
    raise dpp.NotApplicableError(FAR)


def require_gap(rules: Rules, index: Index, fit: Fit) -> None:
    """Decline unless the largest eigenvalue stays below 1 as the region around a cell grows.

    No few cells would show an eigenvalue just above 1 in a large window. So it is extrapolated
    from the cell and a block of twice its side.
    """
    if fit.eigenvalue > 1.01 + fit.error * fit.scale:
        raise dpp.KernelError(
            f"the kernel has an eigenvalue of at least {fit.eigenvalue:.3g}, outside [0, 1], so no "
            "such process exists; lower its intensity or its range"
        )
    shape = rules.grid.shape
    most = (1 + _EXTRAPOLATION * fit.eigenvalue) / (1 + _EXTRAPOLATION)
    starts = np.clip(np.subtract(shape, 2), 0, index)
    spans = (range(start, min(start + 2, n)) for start, n in zip(starts, shape, strict=True))
    cells = [rules.cell(other, fit.levels.given) for other in itertools.product(*spans)]
    try:
        Vacancy(rules.kernel, [Cell(x.nodes, x.roots / math.sqrt(most)) for x in cells])
    except SingularError:
        raise dpp.NotApplicableError(_NEAR_ONE) from None


def _change(rules: Rules, fits: Mapping[Index, Fit], place: Index, radius: float) -> float:
    """The mean change in a cell's kernel if the radius is wider, in the trace norm for each point.

    The cell is the nearest to `place` that has earlier cells on all sides, as far as any has.
    """
    grid = rules.grid
    steps = np.ceil(radius * grid.problem.resolution / grid.sides).astype(int) + 1
    last = np.subtract(grid.shape, 1)
    highest = np.append(last[0], np.maximum(last - steps, steps)[1:])
    index = tuple(np.minimum(np.clip(place, steps, highest), last).tolist())
    # Coarse rules do, since both kernels have the same error from them.
    fit = rules.fit(index, COARSE, COARSEST)
    drops = np.subtract(fits[index].levels, fit.levels)
    everywhere = {x: Levels(*np.subtract(fits[x].levels, drops).tolist()) for x in fits}
    wide = Sweep(rules, everywhere, {index: _WIDER * radius}, math.inf, {})
    narrow = dataclasses.replace(wide, radii={index: radius})
    if (nodes := rules.neighbor_nodes(fit.levels.given, _WIDER * radius)) > _MOST_NODES:
        raise dpp.NotApplicableError(FAR)
    levels = {x: everywhere[x] for x in wide.earlier(index)}
    # The patterns need only be typical, so each of their cells is given fewer neighbours.
    trial = Sweep(rules, levels, dict.fromkeys(levels, radius / 2), math.inf, {})
    rng, total = np.random.default_rng(0), 0.0
    cost = cell_cost(rules.size(fit.levels.own), nodes)
    with work_step("measuring how far the points act", 2 * cost.seconds):
        try:
            trial = dataclasses.replace(trial, shared={x: trial.set_up(x) for x in levels})
            kernels = [(sweep, sweep.set_up(index)) for sweep in (narrow, wide)]
        except dpp.KernelError:  # which coarse rules do not prove
            raise dpp.NotApplicableError(_NEAR_ONE) from None
        for _ in range(_PATTERNS):
            found = trial.by_cell(rng)
            first, second = (kernel.given(sweep.near(index, found))[0] for sweep, kernel in kernels)
            total += abs(linalg.eigvalsh(first - second)).sum()
    return total / _PATTERNS / fit.scale
