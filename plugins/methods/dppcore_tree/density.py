"""The Janossy density of a pattern, as the product of each cell's given the earlier ones."""

import functools
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points, as_rows
from dppcore.windows.patch import Patch
from dppcore_tree.cell import Cell
from dppcore_tree.conditioning import eliminate
from dppcore_tree.nodes import Basis, Continuous, Tree
from dppcore_tree.sites.basis import SiteBasis

_SLACK = 1e-12  # of a patch's cube, by which a point on a face may be found outside it


def log_density(tree: Tree, points: Points) -> float:
    """NaN if some cell holds more points than it has functions, or its density is lost."""
    points = as_rows(points)
    finder, logs = _Finder(points), []

    def visit(basis: Basis, kernel: Matrix, shift: Array | float) -> Callable[[], Matrix]:
        own = points[finder.take(basis, shift)] - shift
        if len(own) > len(basis):
            logs.append(math.nan)
            return lambda: np.eye(len(kernel))
        pivot, values = basis.pivot(kernel, own), basis(own)
        sides = abs(linalg.qr_triangle(values.conj().T).diagonal()) if len(own) else np.ones(1)
        sign, log = linalg.slogdet(pivot)
        is_positive = tree.is_hermitian or (sign * (-1) ** (len(basis) - len(own))).real > 0
        logs.append(float(log + 2 * np.log(sides + 1e-300).sum()) if is_positive else math.nan)
        return lambda: pivot

    eliminate(tree, visit)
    if not finder.is_taken.all():
        raise NotApplicableError("a point lies where the kernel is negligible")
    return math.fsum(logs)


class _Finder:
    """Hands out each point once, to the first cell that holds it."""

    def __init__(self, points: Points) -> None:
        self._points, self.is_taken = points, np.zeros(len(points), dtype=bool)
        self._located: dict[int, tuple[Indices, Array]] = {}

    def take(self, basis: Basis, shift: Array | float) -> Indices:
        if isinstance(basis, SiteBasis):
            sites = map(tuple, (basis.sites + shift).tolist())
            inside = np.array([self._rows[site] for site in sites if site in self._rows], dtype=int)
        else:
            inside = self._within(cast(Continuous, basis).cell, shift)
        inside = inside[~self.is_taken[inside]]
        self.is_taken[inside] = True
        return np.asarray(inside)

    @functools.cached_property
    def _rows(self) -> dict[tuple[int, ...], int]:
        return {tuple(site): row for row, site in enumerate(self._points.tolist())}

    def _within(self, cell: Cell, shift: Array | float) -> Indices:
        order, cube = self._in_cube(cell.patch)
        assert cell.patch.locate is not None
        lower = cell.lower
        if np.any(shift):
            moved, unmoved = cell.patch.locate(np.array([cell.middle + shift, cell.middle]))
            lower = lower + moved - unmoved
        lower, upper = lower - _SLACK, lower + cell.sides + _SLACK
        band = slice(*np.searchsorted(cube[:, 0], [lower[0], upper[0]]))
        return np.asarray(order[band][((cube[band] >= lower) & (cube[band] <= upper)).all(axis=1)])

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
