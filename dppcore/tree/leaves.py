"""Cutting a window into cells on each of which a small basis will do."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.probing.formula import evaluate
from dppcore.spectra.factor import require_positive
from dppcore.support.arrays import Array, Points, chunks
from dppcore.tree.basis import CellBasis
from dppcore.tree.cell import Cell, Setting
from dppcore.tree.fitting import DarkCellError, Fitted, fit_basis

# By the number of axes. Larger cells have less overhead, and cost the cube of their modes. These
# were set by timing the kernels of tests/benchmarks/tree.py.
MOST_POINTS = (80.0, 26.0, 8.0)
_MOST_MODES = (120, 260, 600)
_SLIVER, _THIN = 10.0, 2.0  # the ratio of a cell's sides, of which none counts as fewer resolutions
_RECOVERY = 1.02  # by which the volume that last failed is raised again after each cell
_SMALLEST = 0.02  # of the resolution: a cell this small that still fails is not smooth
_ISOLATED = 60  # halvings that may close in on a jump on a line
_NEGLIGIBLE = 0.1  # of the precision: a cell with a jump and so few points is left out
_DIAGONAL = 3e-6  # relative; a diagonal that is a limit of 0/0 may be off by a third of it
_ASIDE = 0.3  # about the share of their spacing by which witnesses are moved
_PILOT_SIZE, _GROWTH = 2.0, 1.5  # the first pilot, in resolutions; and modes gained by a doubling
_AT_ONCE = 32  # witnesses in one call of the formula
_ROUGH_ORDER = 4  # nodes along an axis for a cell's mass, which steers its size


def by_mass(
    setting: Setting, cells: list[Cell], most_points: float, is_wanted: Callable[[Cell], bool]
) -> Iterator[Cell]:
    """Halve these cells until each holds few enough points."""
    for cell in filter(is_wanted, cells):
        if _Rough.on(setting, cell).mass <= most_points:
            yield cell
        else:
            yield from by_mass(setting, cell.halves(), most_points, is_wanted)


def fitted_cells(
    setting: Setting,
    whole: Cell,
    most_points: float,
    is_wanted: Callable[[Cell], bool],
    rng: np.random.Generator,
) -> Iterator[tuple[Fitted, float]]:
    """Halve a cell until each part has a basis. Yields that, with about the part's mass."""
    pending, modes, hopeless, failures = [whole], 0.0, math.inf, 0
    while pending:
        if not is_wanted(cell := pending.pop()):
            continue
        rough, size = _Rough.on(setting, cell), cell.lengths.max()
        # A sliver's modes grow with its length, so halving it saves work and adds few. Neighbours
        # are alike, so a volume that has just failed is not tried again at once.
        is_sliver = size > _SLIVER * max(cell.lengths.min(), _THIN)
        if rough.mass > most_points or is_sliver or rough.volume >= hopeless:
            pending += cell.halves()[::-1]
            continue
        try:
            fitted = fit_basis(setting, cell, rough.level, modes, _MOST_MODES[cell.axes - 1], rng)
        except DarkCellError:
            if rough.agrees_with(0.0):
                continue
            fitted = None
        if (
            fitted is not None
            and rough.agrees_with(fitted.basis.intensities(rough.nodes))
            and _satisfies_witnesses(setting, fitted.basis, rough)
        ):
            modes, hopeless = 1.05 * len(fitted.basis), _RECOVERY * hopeless
            failures = failures if size < _SMALLEST else 0
            yield fitted, rough.mass
        elif rough.level * rough.volume > _NEGLIGIBLE * setting.precision:
            failures += size < _SMALLEST
            if failures > (_ISOLATED if cell.axes == 1 else 0):
                raise _not_smooth(cell)
            hopeless = 0.6 * rough.volume if size > 1 else hopeless
            pending += cell.halves()[::-1]


def pilot_cell(setting: Setting, whole: Cell, place: Array) -> CellBasis:
    """The basis of about the largest cell that will do, around a place in the patch's cube.

    Cells are tried from small to large, since those that fail cost the most.
    """
    rng, axes, nested = np.random.default_rng(0), whole.axes, [whole]
    while nested[-1].lengths.max() > _PILOT_SIZE:
        first, second = nested[-1].halves()
        nested.append(second if np.all(place >= second.lower) else first)
    basis, modes = None, 0.0
    for cell in nested[::-1]:
        if (rough := _Rough.on(setting, cell)).mass > MOST_POINTS[axes - 1] and basis is not None:
            break
        fitted = None
        with suppress(DarkCellError):
            fitted = fit_basis(setting, cell, rough.level, modes, _MOST_MODES[axes - 1], rng)
        if fitted is None:
            break
        basis, modes = fitted.basis, _GROWTH * len(fitted.basis)
        if modes > _MOST_MODES[axes - 1]:
            break
    if basis is not None:
        return basis
    # On a line the place may be beside a jump, which then lies in one half only.
    for cell in nested[-1].halves() if axes == 1 else ():
        with suppress(DarkCellError):
            level = _Rough.on(setting, cell).level
            if (fitted := fit_basis(setting, cell, level, 0.0, _MOST_MODES[0], rng)) is not None:
                return fitted.basis
    raise _not_smooth(nested[-1])


class _Rough(NamedTuple):
    """The intensity at a few nodes of a cell. Errors in the cell are relative to `level`."""

    nodes: Points
    intensities: Array
    mass: float
    volume: float
    level: float
    allowed: float

    @classmethod
    def on(cls, setting: Setting, cell: Cell) -> "_Rough":
        nodes, weights = cell.rule(np.full(cell.axes, _ROUGH_ORDER))
        intensities = setting.kernel.diagonal(nodes)
        require_positive(intensities, setting.peak)
        mass, volume = float(weights @ intensities), float(weights.sum())
        level = max(mass / volume, min(1 / volume, setting.peak))
        return cls(nodes, intensities, mass, volume, level, max(_DIAGONAL, 10 * setting.precision))

    def agrees_with(self, intensities: Array | float) -> bool:
        """A range far shorter than a grid's steps hides from its sections, but not from this."""
        gaps = abs(intensities - self.intensities)
        return bool(np.all(gaps <= self.allowed * np.maximum(self.intensities, self.level)))


def _satisfies_witnesses(setting: Setting, basis: CellBasis, rough: _Rough) -> bool:
    """A far finer rule, for a spike that the sections lack or a dip that the quadrature misses."""
    cell = basis.cell
    if (count := setting.witnesses * rough.volume) < 2 * len(basis):  # the nodes have seen more
        return True
    orders = cell.orders(count)
    x, weights = cell.rule(orders + orders % 2)
    # Beside the diagonal, where no limit is needed.
    y = setting.window._onto(x + (cell.middle - x) * _ASIDE / count ** (1 / cell.axes))
    y = np.where(setting.window._contains(y)[:, None], y, x)
    parts, values = chunks(len(x), 1, _AT_ONCE), basis(x)
    exact = np.concatenate([evaluate(setting.kernel, x[i], y[i]).diagonal() for i in parts])
    rows = values @ basis.block
    gaps = abs((rows * basis(y).conj()).sum(axis=1) - exact)
    mass = weights @ (rows * values.conj()).sum(axis=1).real
    return bool(
        np.all(gaps <= rough.allowed * np.maximum(abs(exact), rough.level))
        and abs(mass - basis.block.trace().real) <= rough.allowed * max(mass, 1)
    )


def _not_smooth(cell: Cell) -> NotApplicableError:
    return NotApplicableError(
        f"near {np.round(cell.middle, 4).tolist()} the formula has a kink, a jump or too much "
        "rounding for this tolerance"
    )
