"""Finding out whether a formula is a projection, on the cells that a tree would start from."""

import math

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.probing.fact import Fact
from dppcore.probing.formula import Probed, evaluate
from dppcore.probing.mass import mass_of
from dppcore.spectra.factor import pivoted_cholesky
from dppcore.support.arrays import Array, Points, chunks, squared_norms
from dppcore.tree.cell import Cell
from dppcore.tree.layout import Ground
from dppcore.tree.leaves import by_mass

_PLACES = 6  # at which the kernel must reproduce itself
_CELL_POINTS, _ORDERS = 20, (48, 10, 6)  # a grid of a few nodes for each point, by axes
_FINER, _RULES = 1.25, 6  # the step between such grids, and how many are tried
_ALL_PLACES = 800  # points, up to which the rank is found on a grid; that takes about a second
_SAMPLED = (
    "the kernel was found to be a projection at a sample of places only, and each draw tries more; "
    "to remove the doubt, declare its `spectrum`"
)


def rank_of(ground: Ground, tolerance: float) -> tuple[int, float]:
    """The number of points, and by how much the kernel was seen to differ from a projection.

    A valid kernel whose rank equals its trace is one. Raises `NotApplicableError` for any other.
    """
    setting = ground.setting(tolerance)
    cells = list(by_mass(setting, ground.cells, _CELL_POINTS, ground.is_wanted))
    gap = _reproduction_gap(setting.kernel, ground.places[:_PLACES], cells, tolerance)
    mass = mass_of(ground.kernel, ground.window, tolerance / 4 / ground.mass.total)
    assert mass is not None
    count = round(mass.total)
    if (error := max(gap, abs(mass.total - count), mass.error)) > tolerance or not count:
        raise _not_a_projection()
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
    axes = cells[0].axes
    orders = np.full(axes, round(_ORDERS[axes - 1] * _FINER**level))
    nodes, weights = map(np.concatenate, zip(*(cell.rule(orders) for cell in cells), strict=True))
    return nodes, weights


def _not_a_projection() -> NotApplicableError:
    return NotApplicableError("the kernel is not a projection, as far as its digits tell")
