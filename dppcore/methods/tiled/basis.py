"""The basis of one kind of tile: the tree's, with what pays for a cell that is used many times."""

import dataclasses
import functools

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.interfaces.kernel import Kernel
from dppcore.spectra.ceiling import grid_proposals
from dppcore.support.arrays import Array, Points, chunks
from dppcore.tree.basis import CellBasis
from dppcore.tree.cell import Cell, Setting
from dppcore.tree.fitting import Fitted, fit_basis
from dppcore.windows import Box

_MOST_MODES = 1500  # beyond it, tiles are no faster than one dense draw
_RIM_MODES = 20  # of Ginibre, for each reach along two sides; a first guess
_UNITS_PER_REACH = 5.0  # Ginibre's resolutions; it only sets how far around a tile the search goes
_CELLS_PER_REACH = 22  # of the ceiling, at the first try: enough for Ginibre


def tile_basis(kernel: Kernel, sides: Array, reach: float, precision: float) -> Fitted:
    """On a box with these sides, centred at the origin."""
    box, units = Box(-sides / 2, sides / 2), np.full(2, reach / _UNITS_PER_REACH)
    intensity = float(kernel.diagonal(np.zeros((1, 2)))[0])
    setting = Setting(kernel, kernel.domain, units, intensity, precision)
    cell, rng = Cell(box.patches()[0], np.zeros(2), np.ones(2), units), np.random.default_rng(0)
    modes = intensity * box.volume + _RIM_MODES * sides.sum() / reach
    fitted = fit_basis(setting, cell, intensity, modes, _MOST_MODES, rng)
    if fitted is None:
        raise NotApplicableError("the kernel needs too many modes for each tile")
    # A finer ceiling takes longer to build, and wastes fewer proposals.
    density = functools.partial(_weighted_density, fitted.basis)
    (proposal,) = grid_proposals(box, density, _CELLS_PER_REACH / reach)
    return dataclasses.replace(fitted, basis=dataclasses.replace(fitted.basis, proposal=proposal))


def _weighted_density(basis: CellBasis, points: Points) -> Array:
    weights, parts = 1 / (1 + basis.ridges[:, None]), chunks(len(points), len(basis), 1 << 15)
    return np.concatenate([abs(basis(points[part])) ** 2 @ weights for part in parts])
