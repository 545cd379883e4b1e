"""For `chain`: a projection's rank and candidate points, from the first cells of a tree."""

import functools
import math

import numpy as np

from dppcore import Kernel, NotApplicableError, Proposal
from dppcore.formulas import evaluate, mass_by_cells, pivoted_cholesky
from dppcore.toolkit import Array, Points, chunks, squared_norms
from dppcore_tree.cells.cell import Cell
from dppcore_tree.cells.envelope import node_proposal
from dppcore_tree.cells.partition import Partition
from dppcore_tree.hierarchy.context import BuildContext

_LOOSEST = 1e-5  # beyond this, errors could hide an invalid kernel
_PLACES = 6  # at which the kernel must reproduce itself
_CELL_POINTS, _ORDERS = 20, (48, 10, 6)  # a grid of a few nodes for each point, by axes
_FINER, _RULES = 1.25, 6  # the step between such grids, and how many are tried
_ALL_PLACES = 800  # points, up to which the rank is found on a grid; that takes about a second
_SAMPLED = (
    "the kernel was found to be a projection at a sample of places only, and each draw tries more; "
    "to be certain, declare its `spectrum`"
)


def rank_of(
    partition: Partition, context: BuildContext, tolerance: float
) -> tuple[int, float, tuple[str, ...]]:
    """The number of points, the measured distance from a projection, and what is assumed.

    A valid kernel whose rank equals its trace is one. Raises `NotApplicableError` for any other.
    """
    tolerance = min(tolerance, _LOOSEST)
    cells = list(partition.cut_by_mass(context, _CELL_POINTS))
    # One mode among n has about 1 / n of the intensity.
    places, modes = partition.probes[:_PLACES], max(partition.total, 1)
    gap = modes * _reproduction_gap(context.kernel, places, cells, tolerance / modes)
    mass = mass_by_cells(partition.kernel, partition.window, tolerance / 4 / partition.total)
    assert mass is not None
    count = round(total := math.fsum(mass.masses))
    if (error := max(gap, abs(total - count), mass.errors.sum())) > tolerance or not count:
        raise _not_a_projection()
    if count > _ALL_PLACES:
        return count, error, (*mass.assumptions, _SAMPLED)
    nodes, weights = _grid(cells, 0)
    intensities = context.kernel.diagonal(nodes)
    floor = tolerance / 10 * intensities.max()
    factor = pivoted_cholesky(context.kernel, nodes, intensities, floor, count)
    if factor is None or len(factor.pivots) != count:
        raise _not_a_projection()
    residual = float(weights @ abs(intensities - squared_norms(factor.at_nodes)))
    return count, max(error, residual), mass.assumptions


def intensity_proposal(partition: Partition, context: BuildContext) -> Proposal:
    """Candidates with an envelope above K(x, x)."""
    proposals = []
    for cell in partition.cut_by_mass(context, _CELL_POINTS):
        nodes, weights = cell.rule(orders := _orders(cell, 1))
        masses = weights * np.maximum(context.kernel.diagonal(nodes), 0)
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
    points, envelope = map(np.concatenate, zip(*drawn, strict=True))
    order = rng.permutation(count)
    return points[order], envelope[order]


def _reproduction_gap(
    formula: Kernel, places: Points, cells: list[Cell], tolerance: float
) -> float:
    """The relative error in ∫ |K(x, y)|² dy = K(x, x), which holds for a projection."""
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
