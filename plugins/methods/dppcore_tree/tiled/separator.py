"""The dense matrix on which one separator is eliminated."""

import numpy as np

from dppcore.support.arrays import Array, Matrix
from dppcore_tree.tiled.blocks import WHOLE, Blocks
from dppcore_tree.tiled.factor import Factor, rows_of
from dppcore_tree.tiled.grid import DIRECTIONS, Tile
from dppcore_tree.tiled.ordering import Node


def layout(views: dict[Tile, Tile], blocks: Blocks) -> tuple[dict[Tile, slice], int]:
    """Each tile's rows in a matrix over these views, and the number of rows."""
    return rows_of({tile: blocks.size(tile, view) for tile, view in views.items()})


def add_kernel(
    factor: Factor[Tile], tiles: list[Tile], views: dict[Tile, Tile], blocks: Blocks
) -> None:
    """Add the kernel on these tiles, and between them and any later ones of `views`."""
    for tile in tiles:
        columns = factor.rows[tile]
        factor.matrix[columns, columns] += blocks.basis(tile).block
        for other in ((tile[0] + a, tile[1] + b) for a, b in DIRECTIONS):
            if other in views and factor.rows[other].start > columns.start:
                factor.matrix[factor.rows[other], columns] += blocks.between(
                    other, views[other], tile
                )


class SeparatorMatrix(Factor[Tile]):
    """The kernel on a separator and its ring, given all that has been drawn inside."""

    def __init__(self, node: Node, blocks: Blocks) -> None:
        self._blocks = blocks
        self._views = dict.fromkeys(node.separator, WHOLE) | node.ring
        rows, size = layout(self._views, blocks)
        super().__init__(np.zeros((size, size), dtype=blocks.dtype), rows)
        add_kernel(self, node.separator, self._views, blocks)

    def absorb(self, child: Node, update: Matrix) -> None:
        """Add what a child's draws have done to the kernel on its ring."""
        sources, _ = layout(child.ring, self._blocks)
        widenings = {
            tile: self._blocks.widening(tile, view, self._views[tile])
            for tile, view in child.ring.items()
            if view != self._views[tile]
        }
        adjoints = {tile: widening.conj().T for tile, widening in widenings.items()}
        tiles = list(child.ring)
        for position, row in enumerate(tiles):
            strip = update[sources[row], : sources[row].stop]
            if row in widenings:
                strip = widenings[row] @ strip
            for column in tiles[: position + 1]:
                block = strip[:, sources[column]]
                if column in adjoints:
                    block = block @ adjoints[column]
                self.matrix[self.rows[row], self.rows[column]] += block

    def condition_on_point(self, tile: Tile, values: Array) -> None:
        """Condition a leaf on a point at which its basis takes these values."""
        own = self.rows[tile]
        section = self.matrix[:, own] @ values.conj()
        self.matrix -= np.outer(section, section.conj() / (values @ section[own]).real)
