"""The dense matrix on which one separator is eliminated."""

from dataclasses import dataclass

import numpy as np

from dppcore.methods.tiled.blocks import WHOLE, Blocks
from dppcore.methods.tiled.factor import Factor, rows_of
from dppcore.methods.tiled.grid import DIRECTIONS, Tile
from dppcore.methods.tiled.ordering import Node
from dppcore.support.arrays import Array, Matrix


def layout(views: dict[Tile, Tile], blocks: Blocks) -> tuple[dict[Tile, slice], int]:
    """Each tile's rows in a matrix over these views, and the number of rows."""
    return rows_of({tile: blocks.size(tile, view) for tile, view in views.items()})


def add_kernel(
    factor: Factor[Tile], tiles: list[Tile], views: dict[Tile, Tile], blocks: Blocks
) -> None:
    """Add the kernel on these tiles, and between them and any later ones of `views`."""
    for tile in tiles:
        columns = factor.rows[tile]
        factor.matrix[columns, columns] += blocks.basis(tile).kernel_block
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
        stretches = self._stretches(child.ring)
        for position, rows in enumerate(stretches):
            strip = update[rows.source, : rows.source.stop]
            if rows.widening is not None:
                strip = rows.widening @ strip
            for columns in stretches[: position + 1]:
                block = strip[:, columns.source]
                if columns.adjoint is not None:
                    block = block @ columns.adjoint
                self.matrix[rows.target, columns.target] += block

    def condition_on_point(self, tile: Tile, values: Array) -> None:
        """Condition a leaf on a point at which its basis takes these values."""
        own = self.rows[tile]
        section = self.matrix[:, own] @ values.conj()
        self.matrix -= np.outer(section, section.conj() / (values @ section[own]).real)

    def _stretches(self, ring: dict[Tile, Tile]) -> list["_Stretch"]:
        """A child's ring, with tiles merged where they can be added as one block."""
        sources, _ = layout(ring, self._blocks)
        stretches: list[_Stretch] = []
        for tile, view in ring.items():
            source, target, here = sources[tile], self.rows[tile], self._views[tile]
            if view != here:
                widening = self._blocks.widening(tile, view, here)
                stretches.append(_Stretch(source, target, widening, widening.conj().T))
                continue
            if (
                stretches
                and stretches[-1].widening is None
                and stretches[-1].target.stop == target.start
            ):
                last = stretches.pop()
                source = slice(last.source.start, source.stop)
                target = slice(last.target.start, target.stop)
            stretches.append(_Stretch(source, target))
        return stretches


@dataclass(frozen=True)
class _Stretch:
    """Rows of a child's update, where they go, and the change of view on the way."""

    source: slice
    target: slice
    widening: Array | None = None
    adjoint: Array | None = None
