"""Cutting a window into cells on each of which a small basis will do."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore_tree.basis import CellBasis
from dppcore_tree.cell import Cell, Setting
from dppcore_tree.fitting import DarkCellError, Fitted, fit_basis
from dppcore_tree.rough import Rough, satisfies_witnesses

# By the number of axes. Larger cells have less overhead, and cost the cube of their modes. These
# were set by timing the kernels of tests/benchmarks/tree.py.
MOST_POINTS = (80.0, 26.0, 8.0)
MOST_MODES = (120, 260, 600)
_SLIVER, _THIN = 10.0, 2.0  # the ratio of a cell's sides, of which none counts as fewer resolutions
_RECOVERY = 1.02  # by which the volume that last failed is raised again after each cell
_SMALLEST = 0.02  # of the resolution: a cell this small that still fails is not smooth
_ISOLATED = 60  # halvings that may close in on a jump on a line
_NEGLIGIBLE = 0.1  # of the precision: a cell with a jump and so few points is left out


def by_mass(
    setting: Setting, cells: list[Cell], most_points: float, is_wanted: Callable[[Cell], bool]
) -> Iterator[Cell]:
    """Halve these cells until each holds few enough points."""
    for cell in filter(is_wanted, cells):
        if Rough.on(setting, cell).mass <= most_points:
            yield cell
        else:
            yield from by_mass(setting, cell.halves(), most_points, is_wanted)


def fitted_cells(
    setting: Setting,
    whole: Cell,
    most_points: float,
    is_wanted: Callable[[Cell], bool],
    rng: np.random.Generator,
) -> Iterator[tuple[Fitted[CellBasis], float]]:
    """Halve a cell until each part has a basis. Yields that, with about the part's mass."""
    pending, modes, failures = [whole], 0.0, 0
    hopeless = np.full(2, math.inf)  # a volume and a mass
    while pending:
        if not is_wanted(cell := pending.pop()):
            continue
        rough, size = Rough.on(setting, cell), cell.lengths.max()
        # A sliver's modes grow with its length, so halving it saves work and adds few. Neighbours
        # are alike, so a size that has just failed is not tried again at once.
        is_sliver = size > _SLIVER * max(cell.lengths.min(), _THIN)
        extent = np.array([rough.volume, rough.mass])
        if rough.mass > most_points or is_sliver or np.all(extent >= hopeless):
            pending += cell.halves()[::-1]
            continue
        try:
            fitted = fit_basis(setting, cell, rough.level, modes, MOST_MODES[cell.axes - 1], rng)
        except DarkCellError:
            if rough.agrees_with(0.0):
                continue
            fitted = None
        if (
            fitted is not None
            and rough.agrees_with(fitted.basis.intensities(rough.nodes))
            and satisfies_witnesses(setting, fitted.basis, rough)
        ):
            modes, hopeless = 1.05 * len(fitted.basis), _RECOVERY * hopeless
            failures = failures if size < _SMALLEST else 0
            yield fitted, rough.mass
        elif rough.level * rough.volume > _NEGLIGIBLE * setting.precision:
            failures += size < _SMALLEST
            if failures > (_ISOLATED if cell.axes == 1 else 0):
                raise not_smooth(cell)
            hopeless = 0.6 * extent if size > 1 else hopeless
            pending += cell.halves()[::-1]


def not_smooth(cell: Cell) -> NotApplicableError:
    return NotApplicableError(
        f"near {np.round(cell.middle, 4).tolist()} the formula has a kink, a jump or too much "
        "rounding for this tolerance"
    )
