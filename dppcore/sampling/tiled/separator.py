"""The dense matrix on which one separator is eliminated."""

import itertools
from dataclasses import dataclass

import numpy as np

from dppcore.sampling.tiled.blocks import WHOLE, Blocks
from dppcore.sampling.tiled.grid import DIRECTIONS, Tile
from dppcore.sampling.tiled.ordering import Node
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix

_STRIP = 192  # columns of the ring updated by one product


def layout(views: dict[Tile, Tile], blocks: Blocks) -> tuple[dict[Tile, slice], int]:
    """Each tile's rows in a matrix over these views, and the number of rows."""
    edges = [0, *itertools.accumulate(blocks.size(*item) for item in views.items())]
    return dict(
        zip(views, itertools.starmap(slice, itertools.pairwise(edges)), strict=True)
    ), edges[-1]


class SeparatorMatrix:
    """The kernel on a separator and its ring, given all that has been drawn inside.

    Only the blocks on and below the diagonal hold the matrix. Above it, an eliminated tile's rows
    store its column times the inverse pivot, so that every update is one product.
    """

    def __init__(self, node: Node, blocks: Blocks) -> None:
        self._blocks = blocks
        self._ring = node.ring
        self._views = dict.fromkeys(node.separator, WHOLE) | node.ring
        self._rows, size = layout(self._views, blocks)
        self._ring_start = self._rows[node.separator[-1]].stop if node.separator else 0
        self._matrix = np.zeros((size, size), dtype=blocks.basis(WHOLE).kernel_block.dtype)
        for tile in node.separator:
            columns = self._rows[tile]
            self._matrix[columns, columns] = blocks.basis(tile).kernel_block
            for other in ((tile[0] + a, tile[1] + b) for a, b in DIRECTIONS):
                if other in self._rows and self._rows[other].start > columns.start:
                    block = blocks.between(other, self._views[other], tile)
                    self._matrix[self._rows[other], columns] = block

    def absorb(self, child: Node, update: Matrix) -> None:
        """Add what a child's draws have done to the kernel on its ring."""
        runs = self._runs(child.ring)
        for position, rows in enumerate(runs):
            strip = update[rows.source, : rows.source.stop]
            if rows.widening is not None:
                strip = rows.widening @ strip
            for columns in runs[: position + 1]:
                block = strip[:, columns.source]
                if columns.adjoint is not None:
                    block = block @ columns.adjoint
                self._matrix[rows.target, columns.target] += block

    def pivot(self, tile: Tile) -> Matrix:
        """The next tile's kernel given everything before it."""
        own = self._rows[tile]
        if own.start:
            done = slice(0, own.start)
            self._matrix[own.start :, own] -= (
                self._matrix[own.start :, done] @ self._matrix[done, own]
            )
        return self._matrix[own, own]

    def condition_on_point(self, tile: Tile, values: Array) -> None:
        """Condition a leaf on a point at which its basis takes these values."""
        own = self._rows[tile]
        section = self._matrix[:, own] @ values.conj()
        self._matrix -= np.outer(section, section.conj() / (values @ section[own]).real)

    def eliminate(self, tile: Tile, pivot: Matrix) -> None:
        own = self._rows[tile]
        if own.stop < len(self._matrix):
            below = self._matrix[own.stop :, own]
            scaled = self._matrix[own, own.stop :]
            np.matmul(linalg.inv(pivot).conj(), below.T, out=scaled)
            np.conjugate(scaled, out=scaled)

    def ring_update(self) -> Matrix:
        """The change to the kernel on the ring, once the whole separator is eliminated."""
        start, matrix = self._ring_start, self._matrix
        update = matrix[start:, start:].copy()
        strip = start
        for tile in self._ring:
            end = self._rows[tile].stop
            if end - strip >= _STRIP or end == len(matrix):
                change = matrix[strip:, :start] @ matrix[:start, strip:end]
                update[strip - start :, strip - start : end - start] -= change
                strip = end
        return update

    def _runs(self, ring: dict[Tile, Tile]) -> list["_Run"]:
        """A child's ring, with tiles merged where they can be added as one block."""
        sources, _ = layout(ring, self._blocks)
        runs: list[_Run] = []
        for tile, view in ring.items():
            source, target, here = sources[tile], self._rows[tile], self._views[tile]
            if view != here:
                widening = self._blocks.widening(tile, view, here)
                runs.append(_Run(source, target, widening, widening.conj().T))
                continue
            if runs and runs[-1].widening is None and runs[-1].target.stop == target.start:
                last = runs.pop()
                source = slice(last.source.start, source.stop)
                target = slice(last.target.start, target.stop)
            runs.append(_Run(source, target))
        return runs


@dataclass(frozen=True)
class _Run:
    """Rows of a child's update, where they go, and the change of view on the way."""

    source: slice
    target: slice
    widening: Array | None = None
    adjoint: Array | None = None
