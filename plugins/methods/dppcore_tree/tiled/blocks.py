"""The kernel as a block matrix in the tiles' bases.

Only a subspace of a tile's basis is coupled to an eliminated region. It is named by the direction
in which the region lies, and (0, 0) names the whole basis. Holding the neighbours of a region in
these subspaces keeps the matrices small.
"""

from typing import Any

import numpy as np

from dppcore import Locality
from dppcore.formulas import evaluate
from dppcore.toolkit import Array, Matrix, Points, linalg
from dppcore_tree.cells.basis import Fitted
from dppcore_tree.smooth.basis import CellBasis
from dppcore_tree.tiled.basis import tile_basis
from dppcore_tree.tiled.grid import DIRECTIONS, Tile, Tiling

WHOLE: Tile = (0, 0)

_SMALLEST_RESIDUAL = 1e-14  # below this, pivots are rounding
_SUBSPACE_SHARE = (
    1 / 8
)  # of the tolerance, for what a subspace leaves out; `error` measures the result


class Blocks:
    """Computes each distinct block once. Tiles of one parity differ by a phase only."""

    def __init__(self, locality: Locality, grid: Tiling, tolerance: float) -> None:
        self.grid = grid
        self._locality = locality
        self._tolerance = tolerance
        self._bases: dict[Tile, Fitted[CellBasis]] = {}
        self._subspaces: dict[tuple[Tile, Tile], Array] = {}
        self._couplings: dict[tuple[Tile, Tile, Tile], Array] = {}
        self._embeddings: dict[tuple[Tile, Tile, Tile], Array] = {}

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

    def subspace(self, tile: Tile, subspace: Tile) -> Matrix:
        """Orthonormal columns that span the subspace, in the tile's basis."""
        key = parity(tile), subspace
        if key not in self._subspaces:
            if subspace == WHOLE:
                self._subspaces[key] = np.eye(len(self.basis(tile)))
            else:
                seen = [
                    d
                    for d in DIRECTIONS
                    if all(v in (0, x) for v, x in zip(subspace, d, strict=True))
                ]
                couplings = np.hstack([self._coupling(tile, WHOLE, d) for d in seen])
                triangle = linalg.qr_triangle(couplings.conj().T)
                vectors, singular, _ = linalg.svd(triangle.conj().T)
                self._subspaces[key] = vectors[
                    :, singular > singular[0] * self._tolerance * _SUBSPACE_SHARE
                ]
        return self._subspaces[key]

    def size(self, tile: Tile, subspace: Tile) -> int:
        return int(self.subspace(tile, subspace).shape[1])

    def embedding(self, tile: Tile, narrow: Tile, wide: Tile) -> Matrix:
        """Takes coordinates in one subspace to those in a subspace that holds it."""
        key = parity(tile), narrow, wide
        if key not in self._embeddings:
            self._embeddings[key] = self.subspace(tile, wide).conj().T @ self.subspace(tile, narrow)
        return self._embeddings[key]

    def between(self, tile: Tile, subspace: Tile, neighbour: Tile) -> Matrix:
        """The kernel from a subspace of `tile` to the whole of a neighbour."""
        direction = neighbour[0] - tile[0], neighbour[1] - tile[1]
        block = self._coupling(tile, subspace, direction)
        phase = self._locality.phase
        if phase is None:
            return block
        center, offset = self.grid.centers(tile), self.grid.step * direction
        origin = np.zeros((1, 2))
        # Two shifts in a row differ from their sum by a constant phase.
        factor = phase(origin, center + offset) / (
            phase(offset[None], center) * phase(origin, offset)
        )
        return np.asarray(block * factor[0])

    def error(self, tile: Tile, subspace: Tile, direction: Tile) -> float:
        """The largest error of one block at probe points, relative to the intensity."""
        neighbour = tile[0] + direction[0], tile[1] + direction[1]
        near, far = self.basis(tile), self.basis(neighbour)
        x, y = _probes(near), _probes(far)
        if direction == WHOLE:
            exact, block = evaluate(near.kernel, x, y), near.block
        else:
            exact = self._shifted_kernel(x, y, direction)
            block = self.subspace(tile, subspace) @ self._coupling(tile, subspace, direction)
        gap = abs(near(x) @ block @ far(y).conj().T - exact).max()
        return max(float(gap / self._fitted(tile).level), self._fitted(tile).error)

    def _coupling(self, tile: Tile, subspace: Tile, direction: Tile) -> Matrix:
        """The block from a subspace of a tile at the origin to its neighbour in this direction."""
        key = parity(tile), subspace, direction
        if key not in self._couplings:
            if subspace == WHOLE:
                near = self._fitted(tile)
                far = self._fitted((tile[0] + direction[0], tile[1] + direction[1]))
                values = self._shifted_kernel(near.skeleton, far.skeleton, direction)
                block = near.weights @ values @ far.weights.conj().T
            else:
                block = self.subspace(tile, subspace).conj().T @ self._coupling(
                    tile, WHOLE, direction
                )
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
