"""A projection's rank and its candidate points, from the cells that a tree would start from."""

import functools
import math

import numpy as np

from dppcore.core.proposal import Proposal
from dppcore.errors import NotApplicableError
from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import Probed, evaluate
from dppcore.formulas.mass import mass_of
from dppcore.formulas.spectrum.factor import pivoted_cholesky
from dppcore.support.arrays import Array, Points, chunks, squared_norms
from dppcore_tree.cell import Cell, Setting
from dppcore_tree.envelope import node_proposal
from dppcore_tree.layout import Ground
from dppcore_tree.leaves import by_mass

_LOOSEST = 1e-5  # beyond this, errors could hide an invalid kernel
_PLACES = 6  # at which the kernel must reproduce itself
_CELL_POINTS, _ORDERS = 20, (48, 10, 6)  # a grid of a few nodes for each point, by axes
_FINER, _RULES = 1.25, 6  # the step between such grids, and how many are tried
_ALL_PLACES = 800  # points, up to which the rank is found on a grid; that takes about a second
_SAMPLED = (
    "the kernel was found to be a projection at a sample of places only, and each draw tries more; "
    "to remove the doubt, declare its `spectrum`"
)


def rank_of(ground: Ground, setting: Setting, tolerance: float) -> tuple[int, float]:
    """The number of points, and by how much the kernel was seen to differ from a projection.

    A valid kernel whose rank equals its trace is one. Raises `NotApplicableError` for any other.
    """
    tolerance = min(tolerance, _LOOSEST)
    cells = list(by_mass(setting, ground.cells, _CELL_POINTS, ground.is_wanted))
    # One mode among n has about 1 / n of the intensity.
    places, modes = ground.places[:_PLACES], max(ground.mass.total, 1)
    gap = modes * _reproduction_gap(setting.kernel, places, cells, tolerance / modes)
    mass = mass_of(ground.kernel, ground.window, tolerance / 4 / ground.mass.total)
    assert mass is not None
    count = round(mass.total)
    if (error := max(gap, abs(mass.total - count), mass.error)) > tolerance or not count:
        raise _not_a_projection()
    mass.rely_on()
    if count > _ALL_PLACES:
        Fact("sampled", remark=_SAMPLED).rely_on()
        return count, error
    nodes, weights = _grid(cells, 0)
    intensities = setting.kernel.diagonal(nodes)
    floor = tolerance / 10 * intensities.max()
    factor = pivoted_cholesky(setting.kernel, nodes, intensities, floor, count)
    if factor is None or len(factor.pivots) != count:
        raise _not_a_projection()
    return count, max(error, float(weights @ abs(intensities - squared_norms(factor.at_nodes))))


def intensity_proposal(ground: Ground, setting: Setting) -> Proposal:
    """Candidates with a ceiling above K(x, x)."""
    proposals = []
    for cell in by_mass(setting, ground.cells, _CELL_POINTS, ground.is_wanted):
        nodes, weights = cell.rule(orders := _orders(cell, 1))
        masses = weights * np.maximum(setting.kernel.diagonal(nodes), 0)
        proposals.append(node_proposal(cell.place, orders, masses))
    masses = np.array([proposal.mass for proposal in proposals])
    draw = functools.partial(_from_any, proposals, masses / masses.sum())
    return Proposal(float(masses.sum()), draw, estimated=True)


def _from_any(
    proposals: list[Proposal], shares: Array, count: int, rng: np.random.Generator
) -> tuple[Points, Array]:
    counts = rng.multinomial(count, shares)
    cells = np.flatnonzero(counts) if count else [shares.argmax()]
    drawn = [proposals[cell].draw(counts[cell], rng) for cell in cells]
    points, ceiling = map(np.concatenate, zip(*drawn, strict=True))
    order = rng.permutation(count)
    return points[order], ceiling[order]


def _reproduction_gap(
    formula: Probed, places: Points, cells: list[Cell], tolerance: float
) -> float:
    """For a projection, ∫ |K(x, y)|² dy = K(x, x)."""
    intensities, before = formula.diagonal(places), np.full(len(places), math.inf)
    for level in range(_RULES):
        nodes, weights = _grid(cells, level)
        parts = chunks(len(nodes), len(places), 1 << 16)
        squares = [weights[x] @ abs(evaluate(formula, nodes[x], places)) ** 2 for x in parts]
        shares = np.sum(squares, axis=0) / intensities
        gap, change = abs(shares - 1).max(), abs(shares - before).max()
        if gap <= tolerance:
            return float(gap)
        if gap > 2 * change:
            break
        before = shares
    raise _not_a_projection()


def _grid(cells: list[Cell], level: int) -> tuple[Points, Array]:
    rules = (cell.rule(_orders(cell, level)) for cell in cells)
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return nodes, weights


def _orders(cell: Cell, level: int) -> Array:
    return np.full(cell.axes, round(_ORDERS[cell.axes - 1] * _FINER**level))


def _not_a_projection() -> NotApplicableError:
    return NotApplicableError("the kernel is not a projection, as far as its digits tell")
