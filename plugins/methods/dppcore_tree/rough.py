"""What the intensity says of a cell: its mass, and whether its basis has missed something."""

from typing import NamedTuple

import numpy as np

from dppcore.formulas.formula import evaluate
from dppcore.formulas.spectrum.factor import require_positive
from dppcore.support.arrays import Array, Points, chunks
from dppcore_tree.basis import CellBasis
from dppcore_tree.cell import Cell, Setting

_ORDER = 4  # nodes along an axis for a cell's mass, which steers its size
_DIAGONAL = 3e-6  # relative; a diagonal that is a limit of 0/0 may be off by a third of it
_ASIDE = 0.3  # about the share of their spacing by which witnesses are moved
_AT_ONCE = 32  # witnesses in one call of the formula


class Rough(NamedTuple):
    """The intensity at a few nodes of a cell. Errors in the cell are relative to `level`."""

    nodes: Points
    intensities: Array
    mass: float
    volume: float
    level: float
    allowed: float

    @classmethod
    def on(cls, setting: Setting, cell: Cell) -> "Rough":
        nodes, weights = cell.rule(np.full(cell.axes, _ORDER))
        intensities = setting.kernel.diagonal(nodes)
        require_positive(intensities, setting.peak)
        mass, volume = float(weights @ intensities), float(weights.sum())
        level = max(mass / volume, min(1 / volume, setting.peak))
        allowed = max(_DIAGONAL, 10 * setting.precision)
        return cls(nodes, intensities, mass, volume, level, allowed)

    def agrees_with(self, intensities: Array | float) -> bool:
        """A range far shorter than a grid's steps hides from its sections, but not from this."""
        gaps = abs(intensities - self.intensities)
        return bool(np.all(gaps <= self.allowed * np.maximum(self.intensities, self.level)))


def satisfies_witnesses(setting: Setting, basis: CellBasis, rough: Rough) -> bool:
    """A far finer rule, for a spike that the sections lack or a dip that the quadrature misses."""
    cell = basis.cell
    if (count := setting.witnesses * rough.volume) < 2 * len(basis):  # the nodes have seen more
        return True
    orders = cell.orders(count)
    x, weights = cell.rule(orders + orders % 2)
    # Beside the diagonal, where no limit is needed.
    y = setting.window.project_points(x + (cell.middle - x) * _ASIDE / count ** (1 / cell.axes))
    y = np.where(setting.window.contains(y)[:, None], y, x)
    parts, values = chunks(len(x), 1, _AT_ONCE), basis(x)
    exact = np.concatenate([evaluate(setting.kernel, x[i], y[i]).diagonal() for i in parts])
    rows = values @ basis.block
    gaps = abs((rows * basis(y).conj()).sum(axis=1) - exact)
    mass = weights @ (rows * values.conj()).sum(axis=1).real
    return bool(
        np.all(gaps <= rough.allowed * np.maximum(abs(exact), rough.level))
        and abs(mass - basis.block.trace().real) <= rough.allowed * max(mass, 1)
    )
