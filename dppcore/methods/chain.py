"""The method `chain`: a projection kernel, by the chain rule on its formula.

Given k points, the next has a density in proportion to what they leave of K(x, x). That is the
algorithm of Hough, Krishnapur, Peres and Virág, with a growing Cholesky factor in place of modes.
"""

import math
from dataclasses import dataclass

import numpy as np

from dppcore.errors import NotApplicableError, SamplingError
from dppcore.interfaces.method import Method, Plan, Request
from dppcore.probing.fact import Fact
from dppcore.probing.formula import Probed, evaluate
from dppcore.probing.mass import mass_of, survey
from dppcore.sampling.rejection import drawer
from dppcore.spectra.ceiling import grid_proposals
from dppcore.spectra.factor import pivoted_cholesky, require_positive
from dppcore.spectra.proposal import Proposal
from dppcore.spectra.spectrum import focus_on
from dppcore.support import linalg
from dppcore.support.advice import spend
from dppcore.support.arrays import Array, Matrix, Points, squared_norms
from dppcore.support.cost import Cost, Rates
from dppcore.support.progress import report_progress
from dppcore.tree.layout import Ground, ground_of, require_suitable
from dppcore.tree.leaves import by_mass

_RATES = Rates(call=0.15, points=5e-5, formula_values=6e-7, products=2e-10)
_ENTRY_BYTES, _BATCH_BYTES = 24, 1e8  # for each entry of the factor, and for one batch
_PLACES = 6  # at which the kernel must reproduce itself
_CELL_POINTS, _ORDERS = 20, (60, 12, 7)  # of the grid on which its rank is found, by axes
_ALL_PLACES = 800  # points, up to which that grid takes less long than the rest of the set-up
_LAST_PROPOSALS, _LEFT_OVER = 200, 1e-3  # that try a finished draw, and the points they may find
_SAMPLED = (
    "the kernel was found to be a projection at a sample of places only, and each draw tries more; "
    "to remove the doubt, declare its `spectrum`"
)


class ChainMethod(Method):
    """Draws a projection kernel on its whole domain, with no spectrum."""

    _checking = "if cheap"  # it uses nothing of a plugin but the formula

    def estimate(self, request: Request) -> Cost:
        require_suitable(request.kernel, request.window)
        if request.window != request.kernel.domain:
            raise NotApplicableError("it needs the kernel's whole domain")
        return _cost(min(request.kernel.expected_count(request.window), 1e50))

    def prepare(self, request: Request) -> Plan:
        ground = ground_of(request.kernel, request.window, False)
        formula = ground.setting(request.tolerance).kernel
        count, error = _rank(ground, formula, request.tolerance)
        if request.size not in (None, count):
            raise NotApplicableError(f"every pattern has {count} points")
        focus = focus_on(ground.mass, ground.window)[0]
        density = (count / focus.volume) ** (1 / ground.window._freedoms)
        (proposal,) = grid_proposals(focus, lambda x: formula.diagonal(x)[:, None], density)
        return Plan(_Draw(formula, proposal, count), error, _cost(count).seconds - _cost(0).seconds)


def _cost(count: float) -> Cost:
    seconds = _RATES.seconds(points=count, formula_values=count**2, products=count**3)
    return Cost(seconds, _ENTRY_BYTES * count**2 + _BATCH_BYTES)


def _rank(ground: Ground, formula: Probed, tolerance: float) -> tuple[int, float]:
    """The number of points, and by how much the kernel was seen to differ from a projection."""
    places, accuracy = ground.places[:_PLACES], tolerance / 4
    scales = formula.diagonal(places) ** -0.5

    def reproduced(x: Points) -> Array:
        return squared_norms(evaluate(formula, x, places) * scales) / len(places)

    # For a projection, ∫ |K(x, y)|² dy = K(x, x). A rough look rules out most other kernels.
    for asked in (None, accuracy):
        squares = survey(reproduced, ground.window, places, asked)
        if squares is None or abs(squares.total - 1) > squares.error + tolerance:
            raise NotApplicableError("the kernel is not a projection")
    assert squares is not None
    mass = mass_of(ground.kernel, ground.window, accuracy / ground.mass.total)
    assert mass is not None
    count = round(mass.total)
    error = max(abs(mass.total - count), abs(squares.total - 1), mass.error, squares.error)
    if error > tolerance or not count:
        raise NotApplicableError("the kernel is not a projection, as far as its digits tell")
    spend(_cost(count).seconds)
    if count > _ALL_PLACES:
        Fact("sampled", remark=_SAMPLED).rely_on()
        return count, error
    return count, max(error, _beyond_rank(ground, formula, count, tolerance))


def _beyond_rank(ground: Ground, formula: Probed, count: int, tolerance: float) -> float:
    """The mass that `count` modes leave out. If there is none, each has the eigenvalue 1."""
    cells = by_mass(ground.setting(tolerance), ground.cells, _CELL_POINTS, ground.is_wanted)
    rules = [cell.rule(np.full(cell.axes, _ORDERS[cell.axes - 1])) for cell in cells]
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    intensities = formula.diagonal(nodes)
    factor = pivoted_cholesky(
        formula, nodes, intensities, tolerance / 10 * intensities.max(), count
    )
    if factor is None or len(factor.pivots) != count:
        raise NotApplicableError("the kernel is not a projection, as far as its digits tell")
    return float(weights @ abs(intensities - squared_norms(factor.at_nodes)))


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
        blocks, proposal, remaining, wasted = list[_Block](), self.proposal, self.count, 0
        while remaining:
            size = drawer.batch_size(self.count, remaining, proposal.mass)
            batch = drawer.Candidates.drawn(proposal, size, rng)
            while (breach := self._breach(batch, room := self.formula.diagonal(batch.points))) > 1:
                proposal, batch = drawer.raise_ceiling(proposal, batch, breach, rng)
            thresholds = batch.shares * np.asarray(batch.ceiling)
            alive, rows, _ = self._survivors(blocks, batch.points, room, thresholds)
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
        self, blocks: list[_Block], points: Points, room: Array, thresholds: Array
    ) -> tuple[Array, Matrix, Array]:
        """Which points beat their threshold given all blocks, their rows, and what is left there.

        Each block can only lower that, so a point is dropped as soon as it fails.
        """
        alive = np.flatnonzero(room > thresholds)
        rows, room = np.empty((len(alive), 0)), room[alive]
        for block in blocks:
            if not len(alive):
                break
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
        require_positive(intensities, intensities.max())
        left = self._survivors(blocks, points, intensities, np.full(len(points), -math.inf))[2]
        if abs(left / np.asarray(ceiling)).mean() * self.proposal.mass > _LEFT_OVER:
            raise _no_projection()


def _no_projection() -> SamplingError:
    return SamplingError(
        "a draw has shown that the kernel is no projection, or has too few digits for the method "
        "'chain'; use method='rejection'"
    )
