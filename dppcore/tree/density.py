"""The Janossy density of a pattern, as the product of each cell's given the earlier ones."""

import math

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points
from dppcore.tree.basis import CellBasis
from dppcore.tree.cell import Cell
from dppcore.tree.conditioning import eliminate, pivot_of
from dppcore.tree.nodes import Tree
from dppcore.windows.patch import Patch

_SLACK = 1e-12  # of a patch's cube, by which a point on a face may be found outside it


def log_density(tree: Tree, points: Points) -> float:
    """NaN if some cell holds more points than it has functions."""
    finder, logs = _Finder(points), []

    def visit(basis: CellBasis, kernel: Matrix, shift: Array | float) -> Matrix:
        values = basis(points[finder.take(basis.cell, shift)] - shift)
        if len(values) > len(basis):
            logs.append(math.nan)
            return np.zeros(kernel.shape)
        pivot = pivot_of(kernel, values)
        sides = abs(linalg.qr_triangle(values.conj().T).diagonal()) if len(values) else np.ones(1)
        logs.append(float(linalg.slogdet(pivot)[1] + 2 * np.log(sides + 1e-300).sum()))
        return linalg.inv(pivot)

    eliminate(tree, visit)
    if not finder.is_taken.all():
        raise NotApplicableError("a point lies where the kernel is negligible")
    return math.fsum(logs)


class _Finder:
    """Hands out each point once, to the first cell that holds it."""

    def __init__(self, points: Points) -> None:
        self._points, self.is_taken = points, np.zeros(len(points), dtype=bool)
        self._located: dict[int, tuple[Indices, Array]] = {}

    def take(self, cell: Cell, shift: Array | float) -> Indices:
        order, cube = self._in_cube(cell.patch)
        assert cell.patch.locate is not None
        lower = cell.lower
        if np.any(shift):
            moved, unmoved = cell.patch.locate(np.array([cell.middle + shift, cell.middle]))
            lower = lower + moved - unmoved
        lower, upper = lower - _SLACK, lower + cell.sides + _SLACK
        band = slice(*np.searchsorted(cube[:, 0], [lower[0], upper[0]]))
        inside = order[band][((cube[band] >= lower) & (cube[band] <= upper)).all(axis=1)]
        inside = inside[~self.is_taken[inside]]
        self.is_taken[inside] = True
        return np.asarray(inside)

    def _in_cube(self, patch: Patch) -> tuple[Indices, Array]:
        """The points in the order of their first cube coordinate, and those coordinates."""
        if patch.locate is None:
            raise NotApplicableError("the window's patches cannot locate a point")
        if id(patch) not in self._located:
            with np.errstate(all="ignore"):
                cube = np.nan_to_num(patch.locate(self._points), nan=-1.0)
            order = np.argsort(cube[:, 0])
            self._located[id(patch)] = order, np.asfortranarray(cube[order])
        return self._located[id(patch)]
