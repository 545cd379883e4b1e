"""The method `chain`: a projection kernel, by the chain rule on its formula.

Given k points, the next has a density in proportion to what they leave of K(x, x). That is the
algorithm of Hough, Krishnapur, Peres and Virág, with a growing Cholesky factor in place of modes.

A formula is taken for a projection if its trace is a whole number n, it reproduces itself at random
places, and, up to 800 points, its rank on a grid is n. Each draw ends by checking that nothing of
the kernel is left.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore import Cost, Kernel, Method, NotApplicableError, Plan, Proposal, Request, SamplingError
from dppcore.formulas import evaluate
from dppcore.toolkit import (
    Array,
    ChainRule,
    Indices,
    Matrix,
    Points,
    Rates,
    ThreadPool,
    linalg,
    squared_norms,
    work_step,
)
from dppcore_tree.cells.partition import partition_of, require_suitable
from dppcore_tree.method import cost_of_single_draws
from dppcore_tree.projections import intensity_proposal, rank_of

_RATES = Rates(call=0.15, points=3e-4, formula_values=3e-7, products=4e-10)
_TRACE_VALUES = (3e4, 1.5e5, 1e6)  # of the formula, for each cell of the rough mass, by axes
_ENTRY_BYTES, _BATCH_BYTES = 24, 1e8  # for each entry of the factor, and for one batch
_LAST_PROPOSALS, _LEFT_OVER = 200, 1e-3  # that try a finished draw, and the points they may find
_PARTS = 4  # of a batch, which are screened by separate threads
_THREADED_FROM = 300  # points; with fewer, starting threads costs more than they save


class ChainMethod(Method):
    """Draws a projection kernel on its whole domain, with no spectrum.

    A projection of rank n has n points. Given the first k of them, X, the next has the density

    $$p(x) = (K(x, x) - K(x, X) K(X, X)^{-1} K(X, x)) / (n - k)$$

    It is drawn by rejection, while a Cholesky factor of K(X, X) grows. This is the algorithm of
    Hough, Krishnapur, Peres and Virág, "Determinantal processes and independence", run on the
    formula in place of the eigenfunctions. It takes n³ time and n² memory.
    """

    probes_formula = True

    def estimate(self, request: Request) -> Cost:
        require_suitable(request.kernel, request.window)
        if request.window != request.kernel.domain:
            raise NotApplicableError("it needs the kernel's whole domain")
        count = min(request.kernel.expected_count(request.window), 1e50)
        return _cost(count) + cost_of_single_draws(_draw_cost(count), request.repeated)

    def refined_estimate(self, request: Request, first: Cost) -> Cost:
        """It adds the cost of the trace, for which every cell of the rough mass is refined."""
        cells = partition_of(request.kernel, request.window, False).cells
        values = len(cells) * _TRACE_VALUES[cells[0].axes - 1]
        seconds = _RATES.seconds(points=0, formula_values=values, products=0)
        return first + Cost(seconds - _cost(0).seconds)

    def prepare(self, request: Request) -> Plan:
        partition = partition_of(request.kernel, request.window, False)
        context = partition.context(request.tolerance)
        count, error, assumptions = rank_of(partition, context, request.tolerance)
        if request.size not in (None, count):
            raise NotApplicableError(f"every pattern has {count} points")
        # The rank may be far above the estimated count, so the cost of a draw is counted too.
        with work_step("bounding the intensity", _cost(count).seconds):
            draw = _Draw(context.kernel, intensity_proposal(partition, context), count)
        return Plan(draw, error, _draw_cost(count).seconds, assumptions)


def _cost(count: float) -> Cost:
    seconds = _RATES.seconds(points=count, formula_values=count**2, products=count**3)
    return Cost(seconds, _ENTRY_BYTES * count**2 + _BATCH_BYTES)


def _draw_cost(count: float) -> Cost:
    return Cost(_cost(count).seconds - _cost(0).seconds)


@dataclass(frozen=True, eq=False)
class _Block:
    """Points that were accepted together: their rows of the factor, and the inverse of its end."""

    points: Points
    earlier: Matrix
    whitening: Matrix


@dataclass(frozen=True, eq=False)
class _Draw:
    formula: Kernel
    proposal: Proposal
    count: int

    def __call__(self, rng: np.random.Generator) -> Points:
        parts = _PARTS if self.count >= _THREADED_FROM else 1
        with ThreadPool(parts) as pool:
            factor = _Cholesky(self.formula, pool, parts)
            try:
                points = factor.draw(self.count, self.proposal, rng)
            except SamplingError as error:
                raise _no_projection() from error
            # The points of a projection leave no conditional intensity anywhere.
            probes, envelope = self.proposal.draw(min(_LAST_PROPOSALS, self.count), rng)
            left = factor.conditional_intensities(probes)
        if abs(left / np.asarray(envelope)).mean() * self.proposal.mass > _LEFT_OVER:
            raise _no_projection()
        return points


class _Cholesky(ChainRule):
    """The Cholesky factor of the kernel at the accepted points, which grows by blocks."""

    def __init__(self, formula: Kernel, pool: ThreadPool, parts: int) -> None:
        self._formula, self._pool, self._parts = formula, pool, parts
        self._blocks: list[_Block] = []

    def screen(
        self, points: Points, thresholds: Callable[[Array, Indices | slice], Array]
    ) -> tuple[Indices, Matrix]:
        intensities = self._formula.diagonal(points)
        levels = thresholds(intensities, slice(None))
        parts = np.array_split(np.arange(len(points)), self._parts)
        found = self._pool.map(functools.partial(self._solve, points, intensities, levels), parts)
        kept, rows, _ = map(np.concatenate, zip(*found, strict=True))
        if not len(kept):
            return kept, np.empty((0, 0))
        gram = evaluate(self._formula, points[kept], points[kept]) - rows @ rows.conj().T
        self._screened = points[kept], rows, gram
        return kept, gram.copy()

    def accept(self, chosen: list[int]) -> None:
        points, rows, gram = self._screened
        if (lower := linalg.cholesky(gram[np.ix_(chosen, chosen)])) is None:
            raise _no_projection()
        block = _Block(points[chosen], rows[chosen].conj().T, linalg.inv(lower).conj().T)
        self._blocks.append(block)

    def conditional_intensities(self, points: Points) -> Array:
        """The intensity at each point, given all the accepted ones."""
        levels, everywhere = np.full(len(points), -math.inf), np.arange(len(points))
        return self._solve(points, self._formula.diagonal(points), levels, everywhere)[2]

    def _solve(
        self, points: Points, intensities: Array, thresholds: Array, part: Indices
    ) -> tuple[Indices, Matrix, Array]:
        """Those of `points[part]` that pass, their rows of the factor, and their intensities.

        This is forward substitution. Each block can only lower a conditional intensity, so a point
        is dropped as soon as that falls below its threshold.
        """
        kept = part[intensities[part] > thresholds[part]]
        rows, left = np.empty((len(kept), 0)), intensities[kept]
        for block in self._blocks:
            if not len(kept):
                return kept, np.empty((0, sum(len(x.points) for x in self._blocks))), left
            values = evaluate(self._formula, points[kept], block.points) - rows @ block.earlier
            fresh = values @ block.whitening
            left = left - squared_norms(fresh)
            passed = left > thresholds[kept]
            kept, left, rows = kept[passed], left[passed], np.hstack([rows[passed], fresh[passed]])
        return kept, rows, left


def _no_projection() -> SamplingError:
    return SamplingError(
        "a draw has shown that the kernel is no projection, or has too few digits for the method "
        "'chain'; use method='rejection'"
    )
