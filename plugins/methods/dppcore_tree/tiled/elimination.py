"""One draw: a block LDL factorisation that samples each tile when it becomes the pivot.

The pivots are those of `tree.conditioning`, in the order of a nested dissection.
"""

import contextvars
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from dppcore.errors import SamplingError
from dppcore.methods.elimination import BreachError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.progress import report_progress
from dppcore.support.workspace import Workspace
from dppcore_tree.tiled.blocks import Blocks
from dppcore_tree.tiled.compressed import Compressed, Compressor
from dppcore_tree.tiled.factor import Factor
from dppcore_tree.tiled.grid import Tile
from dppcore_tree.tiled.ordering import Node
from dppcore_tree.tiled.separator import SeparatorMatrix

_Change = Matrix | Compressed

_WORK_BYTES = 48e6  # for each thread: all but the largest matrices then reuse their memory


class Elimination:
    """The state of one draw. Each tile has its own random stream, so threads change nothing."""

    def __init__(
        self,
        blocks: Blocks,
        turns: dict[Tile, int],
        slack: float,
        seed: list[int],
        compressor: Compressor | None = None,
    ) -> None:
        self._compressor = compressor
        self._blocks, self._turns, self._slack, self._seed = blocks, turns, slack, seed
        self._points = [np.empty((0, 2))] * len(turns)
        self._finished = itertools.count(1)
        self._abandoned = threading.Event()
        grid = blocks.grid
        self._palm: dict[Tile, list[Array]] = {}
        for tile, point in zip(grid.palm_tiles(), grid.palm_points, strict=True):
            self._palm.setdefault(tile, []).append(point - grid.centers(tile))

    def run(self, root: Node, threads: int) -> Array:
        self._solve_or_abandon(root, threads)
        return np.asarray(np.concatenate(self._points) + self._blocks.grid.anchor)

    def draw_tile(self, tile: Tile, kernel: Array) -> Points:
        """The tile's points, relative to its centre, from its conditional kernel."""
        rng = np.random.default_rng([*self._seed, self._turns[tile]])
        try:
            return self._blocks.basis(tile).draw(kernel, self._slack, rng)
        except BreachError as breach:
            raise SamplingError(
                f"a tile's kernel has an eigenvalue {breach.excess:.2g} outside [0, 1], more than "
                "the tolerance explains: no such process exists, or its locality is wrong"
            ) from None

    def _solve(self, node: Node, threads: int) -> _Change:
        """Draw everything in `node`, and return the change to the kernel on its ring."""
        changes = self._solve_children(node.children, threads)
        if (compressor := self._compressor) is not None and node.compressions:
            parts = [
                x if isinstance(x, Compressed) else compressor.from_dense(child.ring, x)
                for child, x in zip(node.children, changes, strict=True)
            ]
            merged = compressor.merged(node, parts)
            del changes, parts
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
        if self._abandoned.is_set():
            raise _AbandonedError
        kernel = matrix.pivot(tile)
        points = self.draw_tile(tile, kernel)
        if matrix.rows[tile].stop < len(matrix.matrix):
            kernel = linalg.inv(self._blocks.basis(tile).pivot(kernel, points))
        matrix.eliminate(tile, kernel)
        self._points[self._turns[tile]] = points + self._blocks.grid.centers(tile)
        report_progress(next(self._finished) / len(self._turns))

    def _solve_children(self, children: list[Node], threads: int) -> list[_Change]:
        if threads < 2 or len(children) < 2:
            return [self._solve(child, threads) for child in children]
        with ThreadPoolExecutor(1) as pool:
            context = contextvars.copy_context()
            other = pool.submit(context.run, self._solve_or_abandon, children[1], threads // 2)
            try:
                return [self._solve_or_abandon(children[0], threads // 2), other.result()]
            except _AbandonedError:
                other.result()  # raises the cause, if it was there
                raise
            except BaseException:
                self._abandoned.set()
                raise

    def _solve_or_abandon(self, node: Node, threads: int) -> _Change:
        try:
            with Workspace(_WORK_BYTES).in_use():
                return self._solve(node, threads)
        except BaseException:
            self._abandoned.set()
            raise


class _AbandonedError(Exception):
    """Another thread has failed or been interrupted."""
