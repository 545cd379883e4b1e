"""What the spectrum of a formula is expected to cost."""

import math

from dppcore.errors import NotApplicableError
from dppcore.formulas.formula import Formula, evaluate
from dppcore.support.arrays import Matrix, Points
from dppcore.support.cost import Cost, Rates
from dppcore.support.work import spend
from dppcore.windows import Region, Window

_RATES = Rates(call=0.03, formula_values=4e-6, products=6e-9)
_LEVEL_RATES = Rates(call=0.01, formula_values=3e-7, products=8e-11)  # timed on Matérn
_FINITE_RATES = Rates(products=2e-10)
_FACTOR_BYTES, _MATRIX_BYTES = 200, 40  # for each pair of modes, and for each pair of items
_MODES_PER_POINT, _EDGE_MODES = 2.5, 30  # of a band-limited kernel, which needs the fewest
MODES_PER_REACH = 8  # along each axis, of a real Gaussian kernel
_MODES_PER_CELL, _EDGE_CELLS = 10, 1.2  # of a Ginibre one, in cells as wide as its reach
_RANK_ROOM = 3000  # modes allowed beyond five a point; more admit more kernels, but refuse later
_ROTATIONAL_SECONDS, _ROTATIONAL_BYTES = 4e-3, 5e4  # for each point; the formula's own cost decides


def numerical_cost(window: Window, count: float, reach: float | None = None) -> Cost:
    """A rough cost for `count` points, better if the kernel's `reach` is known."""
    if window.is_discrete:
        return Cost(
            _FINITE_RATES.seconds(products=window.volume**3), _MATRIX_BYTES * window.volume**2
        )
    if math.isinf(count):
        raise NotApplicableError(f"the kernel has infinitely many points on {window}")
    rank = _MODES_PER_POINT * count + _EDGE_MODES
    if reach is not None and (region := window.bounded_region) is not None:
        rank = max(rank, _MODES_PER_CELL * _cells(region, reach, _EDGE_CELLS))
    return _factor_cost(rank)


def slow_convergence(window: Region, reach: float | None, is_rough: bool) -> Cost:
    """The extra time for a rough or short-range kernel. It is too unsure to refuse on memory."""
    rank = _RANK_ROOM if is_rough else 0.0
    if reach is not None:
        rank = max(rank, MODES_PER_REACH**window.dim * _cells(window, reach, 0.5))
    return Cost(_factor_cost(rank).seconds if rank else 0.0)


def most_modes(count: float) -> int:
    """The rank beyond which a numerical spectrum of `count` points is given up."""
    return int(_RANK_ROOM + 5 * count)


def _factor_cost(rank: float) -> Cost:
    rank = min(rank, 1e50)  # so that its cube is finite
    return Cost(_RATES.seconds(formula_values=rank**2, products=rank**3), _FACTOR_BYTES * rank**2)


def level_seconds(nodes: int, rank: float) -> float:
    """The time to factor the formula on one grid."""
    return product_seconds(nodes, rank) + _entry_seconds(nodes * rank)


def product_seconds(nodes: int, rank: float) -> float:
    """The time for the linear algebra on one grid. `counted` counts the formula's entries."""
    return _LEVEL_RATES.seconds(formula_values=0, products=(nodes + 2 * rank) * rank**2)


def _entry_seconds(entries: float) -> float:
    """The time for so many values of the formula, less the fixed cost of a call."""
    return _LEVEL_RATES.seconds(formula_values=entries, products=0) - product_seconds(0, 0)


def counted(formula: Formula, x: Points, y: Points) -> Matrix:
    """K(x, y), with its entries counted as work."""
    spend(_entry_seconds(len(x) * len(y)))
    return evaluate(formula, x, y)


def _cells(window: Region, reach: float, rim: float) -> float:
    """How many cubes of side `reach` cover the window, with `rim` more along each axis."""
    boxes = (piece.bounds for piece in window.pieces)
    return float(sum(math.prod((upper - lower) / reach + rim) for lower, upper in boxes))


def rotational_cost(count: float) -> Cost:
    """The cost of the radial problems for `count` points."""
    return Cost(_ROTATIONAL_SECONDS * count, _ROTATIONAL_BYTES * count)
