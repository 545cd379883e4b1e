"""A block LDL factorisation, one pivot at a time, and the dense matrix of a separator."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

import numpy as np

from dppcore.toolkit import Array, Matrix
from dppcore_tree.tiled.blocks import Blocks
from dppcore_tree.tiled.grid import DIRECTIONS, Tile
from dppcore_tree.tiled.ordering import Node

_Key = TypeVar("_Key", bound=Hashable)

_STRIP = 64  # rows of the remainder updated by one product


def rows_of(sizes: Mapping[_Key, int]) -> tuple[dict[_Key, slice], int]:
    """The rows of blocks of these sizes, and their number."""
    edges = [0, *itertools.accumulate(sizes.values())]
    rows = itertools.starmap(slice, itertools.pairwise(edges))
    return dict(zip(sizes, rows, strict=True)), edges[-1]


def whole(lower: Matrix) -> Matrix:
    """The Hermitian matrix with this lower triangle."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.conj().T)


class Factor(Generic[_Key]):
    """Eliminates the first blocks of a Hermitian matrix, in order.

    Only the blocks on and below the diagonal hold the matrix. Above it, an eliminated block's rows
    store its column times the inverse pivot, so that every update is one product.
    """

    def __init__(self, matrix: Matrix, rows: Mapping[_Key, slice]) -> None:
        self.matrix, self.rows, self._done = matrix, rows, 0

    def pivot(self, key: _Key) -> Matrix:
        """The next diagonal block of the Schur complement. It updates that block column."""
        own = self.rows[key]
        self._update(slice(own.start, None), own)
        return self.matrix[own, own]

    def eliminate(self, key: _Key, inverse_pivot: Matrix) -> None:
        """Eliminate the block that `pivot` last returned, with this inverse pivot."""
        own = self.rows[key]
        scaled = self.matrix[own, own.stop :]
        np.matmul(inverse_pivot.conj(), self.matrix[own.stop :, own].T, out=scaled)
        np.conjugate(scaled, out=scaled)
        self._done = own.stop

    def remainder(self) -> Matrix:
        """The Schur complement of the eliminated blocks; again on and below the diagonal."""
        start = strip = self._done
        for end in (rows.stop for rows in self.rows.values()):
            if end - strip >= _STRIP or end == len(self.matrix):
                self._update(slice(strip, end), slice(start, end))
                strip = end
        return self.matrix[start:, start:]

    def _update(self, rows: slice, columns: slice) -> None:
        """Subtract what the eliminated blocks contribute to these entries."""
        if done := self._done:
            self.matrix[rows, columns] -= self.matrix[rows, :done] @ self.matrix[:done, columns]


def layout(subspaces: dict[Tile, Tile], blocks: Blocks) -> tuple[dict[Tile, slice], int]:
    """Each tile's rows in a matrix over these subspaces, and the number of rows."""
    return rows_of({tile: blocks.size(tile, subspace) for tile, subspace in subspaces.items()})


def add_kernel(
    factor: Factor[Tile], tiles: list[Tile], subspaces: dict[Tile, Tile], blocks: Blocks
) -> None:
    """Add the kernel on these tiles, and between them and any later ones of `subspaces`."""
    for tile in tiles:
        columns = factor.rows[tile]
        factor.matrix[columns, columns] += blocks.basis(tile).block
        for other in ((tile[0] + a, tile[1] + b) for a, b in DIRECTIONS):
            if other in subspaces and factor.rows[other].start > columns.start:
                block = blocks.between(other, subspaces[other], tile)
                factor.matrix[factor.rows[other], columns] += block


class SeparatorMatrix(Factor[Tile]):
    """The kernel on a separator and its boundary, given all that has been drawn inside."""

    def __init__(self, node: Node, blocks: Blocks) -> None:
        self._blocks, self._subspaces = blocks, node.subspaces
        rows, size = layout(self._subspaces, blocks)
        super().__init__(np.zeros((size, size), dtype=blocks.dtype), rows)
        add_kernel(self, node.separator, self._subspaces, blocks)

    def absorb(self, child: Node, update: Matrix) -> None:
        """Add a child's Schur complement update to the kernel on its boundary."""
        sources, _ = layout(child.boundary, self._blocks)
        embeddings = {
            tile: self._blocks.embedding(tile, subspace, self._subspaces[tile])
            for tile, subspace in child.boundary.items()
            if subspace != self._subspaces[tile]
        }
        adjoints = {tile: embedding.conj().T for tile, embedding in embeddings.items()}
        tiles = list(child.boundary)
        for position, row in enumerate(tiles):
            strip = update[sources[row], : sources[row].stop]
            if row in embeddings:
                strip = embeddings[row] @ strip
            for column in tiles[: position + 1]:
                block = strip[:, sources[column]]
                if column in adjoints:
                    block = block @ adjoints[column]
                self.matrix[self.rows[row], self.rows[column]] += block

    def condition_on_point(self, tile: Tile, values: Array) -> None:
        """Condition a leaf on a point at which its basis takes these values."""
        own = self.rows[tile]
        column = self.matrix[:, own] @ values.conj()
        self.matrix -= np.outer(column, column.conj() / (values @ column[own]).real)
