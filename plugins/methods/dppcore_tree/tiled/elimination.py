"""One draw: a block LDL factorisation that samples each tile when it becomes the pivot.

The pivots are those of `dppcore_tree.algorithms.elimination`, in the order of a nested dissection.
"""

import itertools

import numpy as np

from dppcore import SamplingError
from dppcore.toolkit import Array, Matrix, Points, ThreadPool, linalg, report_progress
from dppcore_tree.algorithms.drawing import InvalidProbabilityError
from dppcore_tree.tiled.blocks import Blocks
from dppcore_tree.tiled.compressed import Compressed, Compressor
from dppcore_tree.tiled.factor import Factor, SeparatorMatrix
from dppcore_tree.tiled.grid import Tile
from dppcore_tree.tiled.ordering import Node

_Change = Matrix | Compressed


class TileElimination:
    """The state of one draw. Each tile has its own random stream, so threads change nothing."""

    def __init__(
        self,
        blocks: Blocks,
        order: dict[Tile, int],
        slack: float,
        seed: list[int],
        compressor: Compressor | None = None,
    ) -> None:
        self._compressor = compressor
        self._blocks, self._order, self._slack, self._seed = blocks, order, slack, seed
        self._points = [np.empty((0, 2))] * len(order)
        self._finished = itertools.count(1)
        self._failure: BaseException | None = None  # of any thread; it stops the others
        grid = blocks.grid
        self._palm: dict[Tile, list[Array]] = {}
        for tile, point in zip(grid.palm_tiles(), grid.palm_points, strict=True):
            self._palm.setdefault(tile, []).append(point - grid.centers(tile))

    def draw(self, root: Node, pool: ThreadPool) -> Points:
        """The points of all tiles."""
        try:
            self._solve_level([root], pool)
        except BaseException as error:
            self._failure = error
            raise
        return np.asarray(np.concatenate(self._points) + self._blocks.grid.origin)

    def draw_tile(self, tile: Tile, kernel: Array) -> Points:
        """The tile's points, relative to its centre, from its conditional kernel."""
        rng = np.random.default_rng([*self._seed, self._order[tile]])
        try:
            return self._blocks.basis(tile).draw(kernel, self._slack, rng)
        except InvalidProbabilityError as error:
            raise SamplingError(
                f"a tile's kernel has an eigenvalue {error.excess:.2g} outside [0, 1], more than "
                "the tolerance explains: no such process exists, or its locality is wrong"
            ) from None

    def _solve_level(self, nodes: list[Node], pool: ThreadPool) -> list[_Change]:
        """Solve independent nodes side by side. If they are too few, their children go first."""
        children = [child for node in nodes for child in node.children]
        if len(nodes) >= pool.size or not children:
            return list(pool.map(self._solve, nodes))
        changes = self._solve_level(children, pool)
        groups = {node: [changes.pop(0) for _ in node.children] for node in nodes}
        return list(pool.map(lambda node: self._solve(node, groups[node]), nodes))

    def _solve(self, node: Node, changes: list[_Change] | None = None) -> _Change:
        """Draw all that is left in `node`, and return the change to the kernel on its boundary.

        `changes` are those of its children, if they have been drawn.
        """
        try:
            return self._draw_separator(node, changes or list(map(self._solve, node.children)))
        except BaseException as error:
            self._failure = error
            raise

    def _draw_separator(self, node: Node, changes: list[_Change]) -> _Change:
        """The change on the boundary. The children's list is emptied, to free their memory."""
        if (compressor := self._compressor) is not None and node.compressions:
            parts = [
                x if isinstance(x, Compressed) else compressor.from_dense(child.boundary, x)
                for child, x in zip(node.children, changes, strict=True)
            ]
            merged = compressor.merged(node, parts)
            changes.clear()
            del parts
            return compressor.drawn(node, merged, self._eliminate)
        matrix = SeparatorMatrix(node, self._blocks)
        for child in node.children:
            change = changes.pop(0)
            assert not isinstance(change, Compressed)
            matrix.absorb(child, change)
        for tile in node.separator:
            for point in self._palm.get(tile, ()):
                matrix.condition_on_point(tile, self._blocks.basis(tile)(point[None])[0])
            self._eliminate(matrix, tile)
        return matrix.remainder()

    def _eliminate(self, matrix: Factor[Tile], tile: Tile) -> None:
        """Draw a tile, and condition the rest of the matrix on its points."""
        if self._failure is not None:
            raise self._failure
        kernel = matrix.pivot(tile)
        points = self.draw_tile(tile, kernel)
        if matrix.rows[tile].stop < len(matrix.matrix):
            kernel = linalg.inv(self._blocks.basis(tile).pivot(kernel, points))
        matrix.eliminate(tile, kernel)
        self._points[self._order[tile]] = points + self._blocks.grid.centers(tile)
        report_progress(next(self._finished) / len(self._order))
