"""The method `chain`: a projection kernel, by the chain rule on its formula.

Given k points, the next has a density in proportion to what they leave of K(x, x). That is the
algorithm of Hough, Krishnapur, Peres and Virág, with a growing Cholesky factor in place of modes.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dppcore.core import rejection as drawer
from dppcore.core.method import Method, Plan, Request
from dppcore.core.proposal import Proposal
from dppcore.errors import NotApplicableError, SamplingError
from dppcore.formulas.formula import Probed, evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, squared_norms
from dppcore.support.cost import Cost, Rates
from dppcore.support.progress import report_progress
from dppcore.support.threads import available_threads, in_threads, single_threaded_blas
from dppcore.support.work import spend
from dppcore.transforms.derived import note_probed_retention, require_no_pixels
from dppcore_tree.layout import ground_of, require_suitable
from dppcore_tree.projections import intensity_proposal, rank_of
from dppcore_tree.repeated import cost_of_single_draws

_RATES = Rates(call=0.15, points=3e-4, formula_values=3e-7, products=4e-10)
_ENTRY_BYTES, _BATCH_BYTES = 24, 1e8  # for each entry of the factor, and for one batch
_LAST_PROPOSALS, _LEFT_OVER = 200, 1e-3  # that try a finished draw, and the points they may find
_SHARES = 4  # of a batch, which threads sift apart
_THREADED_FROM = 300  # points; with fewer, starting threads costs more than they save


class ChainMethod(Method):
    """Draws a projection kernel on its whole domain, with no spectrum.

    A projection of rank n has n points. Given the first k of them, X, the next has the density

    $$p(x) = (K(x, x) - K(x, X) K(X, X)^{-1} K(X, x)) / (n - k)$$

    It is drawn by rejection, while a Cholesky factor of K(X, X) grows. This is the algorithm of
    Hough, Krishnapur, Peres and Virág, "Determinantal processes and independence", run on the
    formula in place of the eigenfunctions. It takes n³ time and n² memory.
    """

    _checking = "if cheap"  # it uses nothing of a plugin but the formula

    def estimate(self, request: Request) -> Cost:
        require_suitable(request.kernel, request.window)
        if request.window != request.kernel.domain:
            raise NotApplicableError("it needs the kernel's whole domain")
        require_no_pixels(request.kernel, request.window)
        count = min(request.kernel.expected_count(request.window), 1e50)
        return _cost(count) + cost_of_single_draws(_draw_cost(count), request.repeated)

    def prepare(self, request: Request) -> Plan:
        note_probed_retention(request.kernel, request.window)
        ground = ground_of(request.kernel, request.window, False)
        setting = ground.setting(request.tolerance)
        count, error = rank_of(ground, setting, request.tolerance)
        spend(_cost(count).seconds)
        if request.size not in (None, count):
            raise NotApplicableError(f"every pattern has {count} points")
        draw = _Draw(setting.kernel, intensity_proposal(ground, setting), count)
        return Plan(draw, error, _draw_cost(count).seconds)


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
    formula: Probed
    proposal: Proposal
    count: int

    def __call__(self, rng: np.random.Generator) -> Points:
        threads = available_threads() if self.count >= _THREADED_FROM else 1
        with single_threaded_blas():
            return self._drawn(rng, threads)

    def _drawn(self, rng: np.random.Generator, threads: int) -> Points:
        blocks, proposal, remaining, wasted = list[_Block](), self.proposal, self.count, 0
        while remaining:
            size = drawer.batch_size(self.count, remaining, proposal.mass)
            batch = drawer.Candidates.drawn(proposal, size, rng)
            while (breach := self._breach(batch, room := self.formula.diagonal(batch.points))) > 1:
                proposal, batch = drawer.raise_ceiling(proposal, batch, breach, rng)
            thresholds = batch.shares * np.asarray(batch.ceiling)
            sift = functools.partial(self._survivors, blocks, batch.points, room, thresholds)
            shares = np.array_split(
                np.arange(len(room)), _SHARES if self.count >= _THREADED_FROM else 1
            )
            found = list(in_threads(sift, shares, threads))
            alive, rows, _ = map(np.concatenate, zip(*found, strict=True))
            chosen = self._accepted(blocks, batch.points[alive], rows, thresholds[alive], remaining)
            remaining, wasted = remaining - chosen, 0 if chosen else wasted + size
            if wasted * remaining > drawer.PATIENCE * proposal.mass:
                raise _no_projection()
            report_progress(1 - (remaining / self.count) ** 0.5)
        self._require_nothing_left(blocks, rng)
        return np.concatenate([block.points for block in blocks])

    @staticmethod
    def _breach(batch: drawer.Candidates, intensities: Array) -> float:
        return float((intensities / np.asarray(batch.ceiling)).max())

    def _survivors(
        self, blocks: list[_Block], points: Points, room: Array, thresholds: Array, share: Array
    ) -> tuple[Array, Matrix, Array]:
        """Which of a share of the points beat their thresholds, their rows, and what is left there.

        Each block can only lower that, so a point is dropped as soon as it fails.
        """
        alive = share[room[share] > thresholds[share]]
        rows, room = np.empty((len(alive), 0)), room[alive]
        for block in blocks:
            if not len(alive):
                return alive, np.empty((0, sum(len(x.points) for x in blocks))), room
            values = evaluate(self.formula, points[alive], block.points) - rows @ block.earlier
            fresh = values @ block.whitening
            room = room - squared_norms(fresh)
            kept = room > thresholds[alive]
            alive, room, rows = alive[kept], room[kept], np.hstack([rows[kept], fresh[kept]])
        return alive, rows, room

    def _accepted(
        self, blocks: list[_Block], points: Points, rows: Matrix, thresholds: Array, most: int
    ) -> int:
        """Adds a block of the survivors that also beat the earlier ones, and gives their number."""
        if not len(points):
            return 0
        gram = evaluate(self.formula, points, points) - rows @ rows.conj().T
        if not (chosen := drawer.accept_in_order(gram.copy(), thresholds, most)):
            return 0
        if (lower := linalg.stacked_cholesky(gram[np.ix_(chosen, chosen)][None])) is None:
            raise _no_projection()
        blocks.append(_Block(points[chosen], rows[chosen].conj().T, linalg.inv(lower[0]).conj().T))
        return len(chosen)

    def _require_nothing_left(self, blocks: list[_Block], rng: np.random.Generator) -> None:
        points, ceiling = self.proposal.draw(min(_LAST_PROPOSALS, self.count), rng)
        intensities = self.formula.diagonal(points)
        everywhere = np.full(len(points), -math.inf), np.arange(len(points))
        left = self._survivors(blocks, points, intensities, *everywhere)[2]
        if abs(left / np.asarray(ceiling)).mean() * self.proposal.mass > _LEFT_OVER:
            raise _no_projection()


def _no_projection() -> SamplingError:
    return SamplingError(
        "a draw has shown that the kernel is no projection, or has too few digits for the method "
        "'chain'; use method='rejection'"
    )
