"""The kernel as a block matrix in the tiles' bases.

Only the part of a tile's basis that faces an eliminated region feels that region. A *view* names
that part by the direction in which the region lies; (0, 0) is the whole basis. Keeping neighbours
in their views cuts the arithmetic to about a third.
"""

from typing import Any

import numpy as np

from dppcore.core.kernel import Locality
from dppcore.formulas.formula import evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points
from dppcore_tree.basis import CellBasis
from dppcore_tree.fitting import Fitted
from dppcore_tree.tiled.basis import tile_basis
from dppcore_tree.tiled.grid import DIRECTIONS, Grid, Tile

WHOLE: Tile = (0, 0)

_SMALLEST_RESIDUAL = 1e-14  # below this, pivots are rounding
_VIEW_SHARE = 1 / 8  # of the tolerance, for what a view leaves out; `error` measures the result


class Blocks:
    """Computes each distinct block once. Tiles of one parity differ by a phase only."""

    def __init__(self, locality: Locality, grid: Grid, tolerance: float) -> None:
        self.grid = grid
        self._locality = locality
        self._tolerance = tolerance
        self._bases: dict[Tile, Fitted[CellBasis]] = {}
        self._views: dict[tuple[Tile, Tile], Array] = {}
        self._couplings: dict[tuple[Tile, Tile, Tile], Array] = {}
        self._widenings: dict[tuple[Tile, Tile, Tile], Array] = {}

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.basis(WHOLE).block.dtype

    def basis(self, tile: Tile) -> CellBasis:
        return self._fitted(tile).basis

    def _fitted(self, tile: Tile) -> Fitted[CellBasis]:
        shape = parity(tile)
        if shape not in self._bases:
            # Between two tiles the error is the square root of what a basis misses on its own.
            residual = max((self._tolerance / 2) ** 2, _SMALLEST_RESIDUAL)
            kernel, sides = self._locality.kernel, self.grid.sides(shape)
            self._bases[shape] = tile_basis(kernel, sides, self.grid.narrow, residual)
        return self._bases[shape]

    def view(self, tile: Tile, view: Tile) -> Matrix:
        """Orthonormal columns that span the view."""
        key = parity(tile), view
        if key not in self._views:
            if view == WHOLE:
                self._views[key] = np.eye(len(self.basis(tile)))
            else:
                seen = [
                    d for d in DIRECTIONS if all(v in (0, x) for v, x in zip(view, d, strict=True))
                ]
                stacked = np.hstack([self._coupling(tile, WHOLE, d) for d in seen])
                triangle = linalg.qr_triangle(stacked.conj().T)
                vectors, strengths, _ = linalg.svd(triangle.conj().T)
                self._views[key] = vectors[
                    :, strengths > strengths[0] * self._tolerance * _VIEW_SHARE
                ]
        return self._views[key]

    def size(self, tile: Tile, view: Tile) -> int:
        return int(self.view(tile, view).shape[1])

    def widening(self, tile: Tile, narrow: Tile, wide: Tile) -> Matrix:
        """Takes coordinates in one view to those in a view that holds it."""
        key = parity(tile), narrow, wide
        if key not in self._widenings:
            self._widenings[key] = self.view(tile, wide).conj().T @ self.view(tile, narrow)
        return self._widenings[key]

    def between(self, tile: Tile, view: Tile, neighbour: Tile) -> Matrix:
        """The kernel from a view of `tile` to the whole of a neighbour."""
        direction = neighbour[0] - tile[0], neighbour[1] - tile[1]
        block = self._coupling(tile, view, direction)
        phase = self._locality.phase
        if phase is None:
            return block
        center, offset = self.grid.centers(tile), self.grid.step * direction
        origin = np.zeros((1, 2))
        # Two shifts in a row differ from their sum by a constant phase.
        twist = phase(origin, center + offset) / (
            phase(offset[None], center) * phase(origin, offset)
        )
        return np.asarray(block * twist[0])

    def error(self, tile: Tile, view: Tile, direction: Tile) -> float:
        """The largest error of one block at probe points, relative to the intensity."""
        neighbour = tile[0] + direction[0], tile[1] + direction[1]
        near, far = self.basis(tile), self.basis(neighbour)
        x, y = _probes(near), _probes(far)
        if direction == WHOLE:
            exact, block = evaluate(near.kernel, x, y), near.block
        else:
            exact = self._shifted_kernel(x, y, direction)
            block = self.view(tile, view) @ self._coupling(tile, view, direction)
        gap = abs(near(x) @ block @ far(y).conj().T - exact).max()
        return max(float(gap / self._fitted(tile).level), self._fitted(tile).error)

    def _coupling(self, tile: Tile, view: Tile, direction: Tile) -> Matrix:
        key = parity(tile), view, direction
        if key not in self._couplings:
            if view == WHOLE:
                near = self._fitted(tile)
                far = self._fitted((tile[0] + direction[0], tile[1] + direction[1]))
                values = self._shifted_kernel(near.skeleton, far.skeleton, direction)
                block = near.weights @ values @ far.weights.conj().T
            else:
                block = self.view(tile, view).conj().T @ self._coupling(tile, WHOLE, direction)
            self._couplings[key] = block
        return self._couplings[key]

    def _shifted_kernel(self, x: Points, y: Points, direction: Tile) -> Matrix:
        offset = self.grid.step * direction
        values = evaluate(self._locality.kernel, x, y + offset)
        return values if self._locality.phase is None else values * self._locality.phase(y, offset)


def parity(tile: Tile) -> Tile:
    return tile[0] % 2, tile[1] % 2


def _probes(basis: CellBasis) -> Points:
    """Points that crowd towards the edges and corners, where errors peak."""
    uniform = np.random.default_rng(0).uniform(-1.25, 1.25, (120, 2))
    return basis.cell.place((1 + np.clip(uniform, -1, 1)) / 2)[0]
