"""The kernel as a block matrix in the tiles' bases.

Only a subspace of a tile's basis is coupled to an eliminated region. It is named by the direction
in which the region lies, and (0, 0) names the whole basis. Holding the neighbours of a region in
these subspaces keeps the matrices small.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from dppcore import Locality
from dppcore.formulas import evaluate
from dppcore.toolkit import Matrix, Points, linalg
from dppcore_tree.cells.basis import Fitted
from dppcore_tree.smooth.basis import CellBasis
from dppcore_tree.tiled.basis import tile_basis
from dppcore_tree.tiled.grid import DIRECTIONS, WHOLE, Tile, Tiling

_Result = TypeVar("_Result")

_SMALLEST_RESIDUAL = 1e-14  # below this, pivots are rounding
_SUBSPACE_SHARE = 1 / 8  # of the tolerance, for what one leaves out; `error` measures the result


def _cached_by_parity(method: Callable[..., _Result]) -> Callable[..., _Result]:
    """Cache a method of `Blocks` whose result is the same for all tiles of one parity."""

    def cached(blocks: "Blocks", tile: Tile, *others: Tile) -> _Result:
        if (key := (method.__name__, parity(tile), others)) not in blocks.cache:
            blocks.cache[key] = method(blocks, parity(tile), *others)
        result: _Result = blocks.cache[key]
        return result

    return functools.update_wrapper(cached, method)


class Blocks:
    """Computes each distinct block once. Tiles of one parity differ by a phase only."""

    def __init__(self, locality: Locality, grid: Tiling, tolerance: float) -> None:
        self.grid, self._locality, self._tolerance = grid, locality, tolerance
        self.cache: dict[object, Any] = {}

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.basis(WHOLE).block.dtype

    def basis(self, tile: Tile) -> CellBasis:
        return self._fitted(tile).basis

    @_cached_by_parity
    def _fitted(self, tile: Tile) -> Fitted[CellBasis]:
        # Between two tiles the error is the square root of what a basis misses on its own.
        residual = max((self._tolerance / 2) ** 2, _SMALLEST_RESIDUAL)
        return tile_basis(self._locality.kernel, self.grid.sides(tile), self.grid.narrow, residual)

    @_cached_by_parity
    def subspace(self, tile: Tile, subspace: Tile) -> Matrix:
        """Orthonormal columns that span the subspace, in the tile's basis."""
        if subspace == WHOLE:
            return np.eye(len(self.basis(tile)))
        facing = [(a, b) for a, b in DIRECTIONS if subspace[0] in (0, a) and subspace[1] in (0, b)]
        couplings = np.hstack([self._coupling(tile, WHOLE, direction) for direction in facing])
        vectors, singular, _ = linalg.svd(couplings)
        return vectors[:, singular > singular[0] * self._tolerance * _SUBSPACE_SHARE]

    def size(self, tile: Tile, subspace: Tile) -> int:
        return int(self.subspace(tile, subspace).shape[1])

    @_cached_by_parity
    def embedding(self, tile: Tile, narrow: Tile, wide: Tile) -> Matrix:
        """The matrix that takes coordinates in one subspace to those in one that holds it."""
        return np.asarray(self.subspace(tile, wide).conj().T @ self.subspace(tile, narrow))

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

    @_cached_by_parity
    def _coupling(self, tile: Tile, subspace: Tile, direction: Tile) -> Matrix:
        """The block from a subspace of a tile at the origin to its neighbour in this direction."""
        if subspace != WHOLE:
            whole = self._coupling(tile, WHOLE, direction)
            return np.asarray(self.subspace(tile, subspace).conj().T @ whole)
        neighbour = tile[0] + direction[0], tile[1] + direction[1]
        near, far = self._fitted(tile), self._fitted(neighbour)
        values = self._shifted_kernel(near.skeleton, far.skeleton, direction)
        return np.asarray(near.weights @ values @ far.weights.conj().T)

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
