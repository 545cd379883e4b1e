"""Measuring, on small trial patterns, the error from a cell's neighbourhood and its rule."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Points, linalg, require_memory, work_step
from dppcore_neighbors.cells import Index
from dppcore_neighbors.conditioning import MatrixRule, SingularError, Vacancy
from dppcore_neighbors.sampling.drawing import Sweep
from dppcore_neighbors.sampling.rules import Levels, RuleFit, Rules

RADIUS_PER_REACH = 1.85  # at first: (I - K)^-1 reaches further than K. A poor guess costs only time
COARSE = 1e-2  # the error of the rules with which trial patterns are drawn
_PATTERNS = (64, 6, 4)  # by dimension: across a short border, rare patterns make most of the error
_WIDER = 1.35  # times the radius, with which a cell's kernel is compared
_MARGIN = 2  # times the mean change, which is itself random and leaves out what lies beyond
_WIDENING = 1.05, 1.5  # of the radius, at least and at most, if far points still matter
_WIDEST, _MOST_FINER = 2.2, 6  # times the first radius, and levels above the first rules
_MOST_NODES = 10_000  # within the wider radius
_ALIKE = 1.1  # a cell whose reach is within this factor of another's needs no trial of its own
_EXTRAPOLATION = 0.6  # 1/3 if the gap to the limit fell as the side⁻², but it starts more slowly
_NEAR_ONE = "the kernel has eigenvalues near 1, so far points matter"
FAR = "far points matter, so a cell would have too many neighbours"


def first_radii(fits: Mapping[Index, RuleFit]) -> dict[Index, float]:
    """For each cell, one multiple of the kernel's reach there and in the cells just before it."""
    radii = {}
    for index in fits:
        around = itertools.product(*((i - 1, i, i + 1) for i in index))
        reach = max(fits[x].reach for x in around if x <= index and x in fits)
        radii[index] = RADIUS_PER_REACH * reach
    return radii


def hardest(sweep: Sweep, fits: Mapping[Index, RuleFit], wanted: list[Index]) -> list[Index]:
    """Cells near the largest eigenvalue and the longest reach, with earlier cells on all sides."""
    strongest = max(wanted, key=lambda index: fits[index].eigenvalue)
    longest = max(wanted, key=lambda index: fits[index].reach)
    require_gap(sweep.rules, strongest, sweep.rules.fit(strongest, COARSE))
    are_alike = fits[longest].reach <= _ALIKE * fits[strongest].reach
    last, found = np.subtract(sweep.rules.grid.shape, 1), []
    for place in [strongest] if are_alike else [strongest, longest]:
        steps = np.subtract(sweep.around(place)[-1], place) + 1
        highest = np.append(last[0], np.maximum(last - steps, steps)[1:])
        found.append(tuple(np.minimum(np.clip(place, steps, highest), last).tolist()))
    return found


def calibrate(sweep: Sweep, tried: list[Index], allowed: float) -> tuple[Sweep, float]:
    """The sweep with neighbourhoods that are wide and fine enough in these cells, and its error."""
    whole = Rules(sweep.rules.grid)
    coarse = whole.fit(tried[0], COARSE).levels
    drops = Levels(*np.subtract(whole.fit(tried[0], allowed, coarse.own).levels, coarse).tolist())
    errors: dict[Index, float] = {}
    while sweep.wider <= _WIDEST and sweep.finer <= _MOST_FINER:
        errors |= _errors(sweep, tried, drops, _WIDER)
        worst = max(errors, key=errors.__getitem__)
        if not (tried := [index for index in tried if errors[index] > allowed]):
            return sweep, errors[worst]
        if _errors(sweep, [worst], drops, 1.0)[worst] > errors[worst] / 2:  # from the rule alone
            sweep = dataclasses.replace(sweep, finer=sweep.finer + 1)
        else:  # the error falls exponentially with the radius, from about 1
            factor = np.clip(math.log(allowed / 2) / math.log(min(errors[worst], 0.5)), *_WIDENING)
            sweep = dataclasses.replace(sweep, wider=float(factor) * sweep.wider)
    raise dpp.NotApplicableError(FAR)


def require_gap(rules: Rules, index: Index, fit: RuleFit) -> None:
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
        Vacancy(rules.kernel, [MatrixRule(x.nodes, x.roots / math.sqrt(most)) for x in cells])
    except SingularError:
        raise dpp.NotApplicableError(_NEAR_ONE) from None


def _errors(sweep: Sweep, tried: list[Index], drops: Levels, wider: float) -> dict[Index, float]:
    """From the mean change in each cell's kernel if its neighbourhood is wider and finer.

    The change is in the trace norm, for each point. Coarse rules are lower by the `drops`.
    """
    # A coarse rule does for the cell itself, since both kernels have the same error from that.
    levels = {x: Levels(own - drops.own, given) for x, (own, given) in sweep.levels.items()}
    plain = dataclasses.replace(sweep, levels=levels)
    better = dataclasses.replace(plain, wider=wider * sweep.wider, finer=sweep.finer + 1)
    if max(len(better.neighborhood(index)) for index in tried) > _MOST_NODES:
        raise dpp.NotApplicableError(FAR)
    costs = [better.cost(index) for index in tried]
    require_memory(max(x.memory for x in costs), "a cell's neighbours", "use a looser tolerance")
    # The patterns need only be typical, so their cells get coarse rules and fewer neighbours.
    needed = {x: levels[x] for index in tried for x in better.earlier(index)}
    trial = dataclasses.replace(
        sweep, levels=needed, slack=math.inf, wider=sweep.wider / 2, finer=-drops.given
    )
    rng, errors = np.random.default_rng(0), {}
    with work_step("measuring how far the points act", 2 * sum(cost.seconds for cost in costs)):
        try:
            trial = dataclasses.replace(trial, shared={x: trial.set_up(x) for x in needed})
            patterns = [trial.by_cell(rng) for _ in range(_PATTERNS[len(tried[0]) - 1])]
            for index in tried:
                first, second = (_kernels(x, index, patterns) for x in (plain, better))
                scale = max(np.trace(second, axis1=1, axis2=2).real.mean(), sweep.rules.mean_count)
                change = abs(linalg.eigvalsh(first - second)).sum(axis=1).mean()
                errors[index] = float(_MARGIN * change / scale)
        except dpp.KernelError:  # which coarse rules do not prove
            raise dpp.NotApplicableError(_NEAR_ONE) from None
    return errors


def _kernels(sweep: Sweep, index: Index, patterns: list[dict[Index, Points]]) -> Array:
    """A cell's Nyström matrix, given each of the patterns."""
    kernel = sweep.set_up(index)
    return np.array([kernel.given(sweep.near(index, found))[0] for found in patterns])
