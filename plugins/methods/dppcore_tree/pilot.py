"""One cell that is fitted in advance, to foretell what a tree will cost."""

from contextlib import suppress

import numpy as np

from dppcore.support.arrays import Array
from dppcore_tree.basis import CellBasis
from dppcore_tree.cell import Cell, Setting
from dppcore_tree.fitting import DarkCellError, fit_basis
from dppcore_tree.leaves import MOST_MODES, MOST_POINTS, not_smooth
from dppcore_tree.rough import Rough

_PILOT_SIZE, _GROWTH = 2.0, 1.5  # the first pilot, in resolutions; and modes gained by a doubling
_SHORT = 8.0  # resolutions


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
        if (rough := Rough.on(setting, cell)).mass > MOST_POINTS[axes - 1] and basis is not None:
            break
        fitted = None
        with suppress(DarkCellError):
            fitted = fit_basis(setting, cell, rough.level, modes, MOST_MODES[axes - 1], rng)
        if fitted is None:
            # On a short piece of a line, the last functions may be too close to rounding.
            if basis is None and axes == 1 and cell.lengths.max() < _SHORT:
                continue
            break
        basis, modes = fitted.basis, _GROWTH * len(fitted.basis)
        if modes > MOST_MODES[axes - 1]:
            break
    if basis is not None:
        return basis
    # On a line the place may be beside a jump, which then lies in one half only.
    for cell in nested[-1].halves() if axes == 1 else ():
        with suppress(DarkCellError):
            level = Rough.on(setting, cell).level
            if (fitted := fit_basis(setting, cell, level, 0.0, MOST_MODES[0], rng)) is not None:
                return fitted.basis
    raise not_smooth(nested[-1])
