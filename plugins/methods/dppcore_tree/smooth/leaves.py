"""Halving cells until a small basis will do on each."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from dppcore import NotApplicableError
from dppcore.formulas import evaluate
from dppcore.toolkit import Array, chunks
from dppcore_tree.cells.basis import Fitted, bilinear_diagonal
from dppcore_tree.cells.cell import Cell, CellIntensity
from dppcore_tree.hierarchy.context import BuildContext
from dppcore_tree.smooth.basis import CellBasis
from dppcore_tree.smooth.columns import KernelColumns
from dppcore_tree.smooth.fitting import NegligibleCellError, fit_basis

MOST_POINTS = (80.0, 26.0, 8.0)  # in a cell, by axes; set by timing tests/benchmarks/tree.py
_MOST_MODES = (120, 260, 600)  # a larger cell has less overhead, but costs the cube of its modes
_SLIVER, _THIN = 10.0, 2.0  # the ratio of a cell's sides, of which none counts as fewer resolutions
_RECOVERY = 1.02  # by which the volume that last failed is raised again after each cell
_SMALLEST = 0.02  # of the resolution: a cell this small that still fails is not smooth
_ISOLATED = 60  # halvings that may close in on a jump on a line
_NEGLIGIBLE = 0.1  # of the precision: a cell with a jump and so few points is left out
_OFF_DIAGONAL = 0.3  # about the share of their spacing by which probe points are moved
_AT_ONCE = 32  # probe points in one call of the formula
_PILOT_SIZE, _GROWTH = 2.0, 1.5  # the first pilot, in resolutions; and modes gained by a doubling
_SHORT = 8.0  # resolutions


def fitted_cells(
    context: BuildContext,
    whole: Cell,
    most_points: float,
    rng: np.random.Generator,
    is_wanted: Callable[[Cell], bool] = lambda cell: True,
    probe_density: float = 0.0,
) -> Iterator[tuple[Fitted[CellBasis], float]]:
    """Halve a cell until each piece has a basis, and yield each basis with about its mass.

    `probe_density` points in each unit of volume look for features between a basis's nodes.
    """
    pending, modes, failures = [whole], 0.0, 0
    too_large = np.full(2, math.inf)  # a volume and a mass
    while pending:
        if not is_wanted(cell := pending.pop()):
            continue
        intensity, size = CellIntensity(context, cell), cell.lengths.max()
        # A sliver's modes grow with its length, so halving it saves work and adds few. Neighbours
        # are alike, so a size that has just failed is not tried again at once.
        is_sliver = size > _SLIVER * max(cell.lengths.min(), _THIN)
        extent = np.array([intensity.volume, intensity.mass])
        if intensity.mass > most_points or is_sliver or np.all(extent >= too_large):
            pending += cell.halves()[::-1]
            continue
        try:
            columns = KernelColumns(context, cell, intensity, rng)
            fitted = fit_basis(columns, modes, _MOST_MODES[cell.axes - 1])
        except NegligibleCellError:
            if intensity.agrees_with(0.0):
                continue
            fitted = None
        if fitted is not None and _is_accurate(context, fitted.basis, intensity, probe_density):
            modes, too_large = 1.05 * len(fitted.basis), _RECOVERY * too_large
            failures = failures if size < _SMALLEST else 0
            yield fitted, intensity.mass
        elif intensity.level * intensity.volume > _NEGLIGIBLE * context.precision:
            failures += size < _SMALLEST
            if failures > (_ISOLATED if cell.axes == 1 else 0):
                raise _not_smooth(cell)
            too_large = 0.6 * extent if size > 1 else too_large
            pending += cell.halves()[::-1]


def _is_accurate(
    context: BuildContext, basis: CellBasis, intensity: CellIntensity, probe_density: float
) -> bool:
    """Whether a basis gives the right intensity, and the right kernel and mass on a far finer rule.

    That rule finds a spike that the columns lack, or a dip that the quadrature missed.
    """
    if not intensity.agrees_with(basis.intensities(basis(intensity.nodes))):
        return False
    if (count := probe_density * intensity.volume) < 2 * len(basis):  # the fit had more nodes
        return True
    cell, window, orders = basis.cell, context.window, basis.cell.orders(count)
    x, weights = cell.rule(orders + orders % 2)
    # Beside the diagonal, where no limit is needed.
    y = window.project_points(x + (cell.middle - x) * _OFF_DIAGONAL / count ** (1 / cell.axes))
    y = np.where(window.contains(y)[:, None], y, x)
    parts, values = chunks(len(x), 1, _AT_ONCE), basis(x)
    exact = np.concatenate([evaluate(context.kernel, x[i], y[i]).diagonal() for i in parts])
    gaps = abs(bilinear_diagonal(values, basis.block, basis(y)) - exact)
    mass = float(weights @ basis.intensities(values))
    return bool(
        np.all(gaps <= intensity.allowed * np.maximum(abs(exact), intensity.level))
        and abs(mass - basis.block.trace().real) <= intensity.allowed * max(mass, 1)
    )


def pilot_basis(context: BuildContext, whole: Cell, place: Array) -> CellBasis:
    """The basis of about the largest cell that will do, around a place in the patch's cube.

    It predicts a tree's cost. Cells are tried from small to large, since failures cost the most.
    """
    rng, axes, nested = np.random.default_rng(0), whole.axes, [whole]

    def basis_on(cell: Cell, modes: float) -> CellBasis | None:
        with suppress(NegligibleCellError):
            columns = KernelColumns(context, cell, CellIntensity(context, cell), rng)
            if fitted := fit_basis(columns, modes, _MOST_MODES[axes - 1]):
                return fitted.basis
        return None

    while nested[-1].lengths.max() > _PILOT_SIZE:
        first, second = nested[-1].halves()
        nested.append(second if np.all(place >= second.lower) else first)
    basis, modes = None, 0.0
    for cell in nested[::-1]:
        is_full = basis is not None and CellIntensity(context, cell).mass > MOST_POINTS[axes - 1]
        if is_full or modes > _MOST_MODES[axes - 1]:
            break
        if (larger := basis_on(cell, modes)) is not None:
            basis, modes = larger, _GROWTH * len(larger)
        # On a short piece of a line, the last functions may be too close to rounding.
        elif basis is not None or axes > 1 or cell.lengths.max() >= _SHORT:
            break
    # On a line the place may be beside a jump, which then lies in one half only.
    for cell in nested[-1].halves() if axes == 1 else ():
        basis = basis or basis_on(cell, 0.0)
    if basis is None:
        raise _not_smooth(nested[-1])
    return basis


def _not_smooth(cell: Cell) -> NotApplicableError:
    return NotApplicableError(
        f"near {np.round(cell.middle, 4).tolist()} the formula has a kink, a jump or too much "
        "rounding for this tolerance"
    )
