"""Long separators, in a form that stays small.

A segment of tiles couples to all other tiles with a rank of about 100, whatever its length. So the
kernel is held as one dense block for each segment, plus V core V^H, where V has a few columns for
each segment. A segment is drawn from its own block, and conditions the others through the core.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dppcore.toolkit import Matrix, linalg, require_memory, squared_norms
from dppcore_tree.tiled.blocks import Blocks
from dppcore_tree.tiled.factor import Factor, add_kernel, layout, rows_of, whole
from dppcore_tree.tiled.grid import DIRECTIONS, WHOLE, Tile
from dppcore_tree.tiled.ordering import Node

_SKETCH = 116  # random vectors at the first try: above Ginibre's rank at the default tolerance
_HELD_OUT = 6  # more of them, on which the error is measured
_BORDER: Tile = (-9, -9)  # no tile: it names a segment's columns of V
_CORE_COPIES = 3  # held during a compression


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive tiles of one separator, their own block, and their columns of V."""

    subspaces: dict[Tile, Tile]
    block: Matrix
    basis: Matrix


@dataclass(frozen=True, eq=False)
class Compressed:
    """A Hermitian matrix on some segments, which are named by the position of their first tile."""

    segments: dict[int, Segment]
    core: Matrix

    @property
    def rows(self) -> dict[int, slice]:
        return _columns_of(self.segments)[0]


def _columns_of(segments: dict[int, Segment]) -> tuple[dict[int, slice], int]:
    """Each segment's columns of V, which are its rows of the core, and their number."""
    return rows_of({name: segment.basis.shape[1] for name, segment in segments.items()})


class _Assembly:
    """A segment of a parent, as its children's segments and its neighbours are added."""

    def __init__(self, subspaces: dict[Tile, Tile], blocks: Blocks) -> None:
        self._subspaces, self._blocks = subspaces, blocks
        self._rows, size = layout(subspaces, blocks)
        self._block = np.zeros((size, size), dtype=blocks.dtype)
        self.columns: list[Matrix] = []

    def absorb(self, segment: Segment) -> slice:
        """Add a child's segment, and return where its columns of V now lie."""
        half = self._embedded(segment.subspaces, segment.block)
        self._block += self._embedded(segment.subspaces, half.conj().T)
        return self.extend(segment.subspaces, segment.basis)

    def extend(self, subspaces: dict[Tile, Tile], columns: Matrix) -> slice:
        """Add columns to V that have rows for these subspaces, and return where they lie."""
        start = sum(x.shape[1] for x in self.columns)
        self.columns.append(self._embedded(subspaces, columns))
        return slice(start, start + columns.shape[1])

    def finished(self) -> Segment:
        return Segment(self._subspaces, self._block, np.hstack([self._block[:, :0], *self.columns]))

    def _embedded(self, subspaces: dict[Tile, Tile], matrix: Matrix) -> Matrix:
        """A matrix with rows for these subspaces, with rows for this segment's instead."""
        if subspaces == self._subspaces:
            return matrix
        result = np.zeros((len(self._block), matrix.shape[1]), dtype=self._block.dtype)
        for tile, rows in layout(subspaces, self._blocks)[0].items():
            narrow, wide, part = subspaces[tile], self._subspaces[tile], matrix[rows]
            if narrow != wide:
                part = self._blocks.embedding(tile, narrow, wide) @ part
            result[self._rows[tile]] = part
        return result


_Place = tuple[int, slice]  # a segment, and some of its columns


class Compressor:
    """Builds and eliminates compressed matrices, with errors of at most `cutoff` in each step."""

    def __init__(self, blocks: Blocks, segment_of: Mapping[Tile, int], cutoff: float) -> None:
        self._blocks, self._segment_of, self._cutoff = blocks, segment_of, cutoff

    def from_dense(self, boundary: dict[Tile, Tile], lower: Matrix) -> Compressed:
        """The compressed form of a matrix on a boundary, given by its lower triangle."""
        groups = self._grouped(boundary)
        sizes = {name: layout(subspaces, self._blocks)[1] for name, subspaces in groups.items()}
        core, segments = whole(lower), {}
        for name, own in rows_of(sizes)[0].items():
            segments[name] = Segment(groups[name], core[own, own].copy(), np.eye(sizes[name]))
            core[own, own] = 0
        return self._truncated(Compressed(segments, core), list(segments))

    def merged(self, node: Node, children: list[Compressed]) -> Compressed:
        """The children's Schur complement updates, plus the kernel between the node's segments.

        Each segment's V gets its columns from both children side by side, and then those for its
        couplings. So the core is the children's cores and identities, until it is truncated.
        """
        groups = self._grouped(node.subspaces)
        parents = {name: _Assembly(subspaces, self._blocks) for name, subspaces in groups.items()}
        places = [
            [(name, parents[name].absorb(segment)) for name, segment in child.segments.items()]
            for child in children
        ]
        couplings = list(self._couplings(node, parents))
        segments = {name: parent.finished() for name, parent in parents.items()}
        rows, size = _columns_of(segments)
        require_memory(16.0 * _CORE_COPIES * size**2, "a separator", "use a smaller window")

        def at(name: int, own: slice) -> slice:
            return slice(rows[name].start + own.start, rows[name].start + own.stop)

        core = np.zeros((size, size), dtype=self._blocks.dtype)
        for child, parts in zip(children, places, strict=True):
            moves = zip(child.rows.values(), itertools.starmap(at, parts), strict=True)
            for (old_rows, new_rows), (old, new) in itertools.product(moves, repeat=2):
                core[new_rows, new] = child.core[old_rows, old]
        for first, second in couplings:
            np.fill_diagonal(core[at(*first), at(*second)], 1)
            np.fill_diagonal(core[at(*second), at(*first)], 1)
        for name, segment in segments.items():  # the core's diagonal blocks move into their own
            own = rows[name]
            segment.block[...] += segment.basis @ core[own, own] @ segment.basis.conj().T
            core[own, own] = 0
        grown = [name for name, x in parents.items() if len(x.columns) > 1]  # others are small
        return self._truncated(Compressed(segments, core), grown)

    def drawn(
        self, node: Node, matrix: Compressed, draw: Callable[[Factor[Tile], Tile], None]
    ) -> Compressed:
        """The Schur complement on the boundary, once `draw` has eliminated the separator."""
        core, segments = Factor(matrix.core, matrix.rows), dict(matrix.segments)
        for name in dict.fromkeys(self._segment_of[tile] for tile in node.separator):
            segment = segments.pop(name)
            rows, size = layout(segment.subspaces, self._blocks)
            bordered = np.zeros((size + segment.basis.shape[1],) * 2, dtype=self._blocks.dtype)
            bordered[size:, :size] = segment.basis.conj().T
            from_core = segment.basis @ core.pivot(name) @ bordered[size:, :size]
            bordered[:size, :size] = segment.block + from_core
            own = Factor(bordered, rows | {_BORDER: slice(size, len(bordered))})
            add_kernel(own, list(segment.subspaces), segment.subspaces, self._blocks)
            for tile in segment.subspaces:
                draw(own, tile)
            core.eliminate(name, -own.remainder())
        return Compressed(segments, whole(core.remainder()))

    def _grouped(self, subspaces: dict[Tile, Tile]) -> dict[int, dict[Tile, Tile]]:
        groups = itertools.groupby(subspaces.items(), lambda item: self._segment_of[item[0]])
        return {name: dict(items) for name, items in groups}

    def _couplings(self, node: Node, parents: dict[int, _Assembly]) -> Iterator[tuple[_Place, ...]]:
        """The kernel between neighbours in different segments, as pairs of columns."""
        for tile, (a, b) in itertools.product(node.separator, DIRECTIONS):
            other, name = (tile[0] - a, tile[1] - b), self._segment_of[tile]
            if (later := self._segment_of.get(other, -1)) > name:
                block = self._blocks.between(other, (a, b), tile)
                near = parents[name].extend({tile: WHOLE}, block.conj().T)
                far = parents[later].extend({other: (a, b)}, np.eye(len(block)))
                yield (name, near), (later, far)

    def _truncated(self, matrix: Compressed, names: list[int]) -> Compressed:
        """The matrix with few columns for these segments, by a randomised range finder.

        The diagonal blocks of the core must be 0.
        """
        core, rows, segments, maps = matrix.core, matrix.rows, dict(matrix.segments), {}
        vectors = functools.cache(lambda n: np.random.default_rng(n).normal(size=(n, len(core))))
        for name in names:
            segment, width, basis = segments[name], _SKETCH + _HELD_OUT, None
            columns = core[:, rows[name]]
            while basis is None:
                # With real vectors and a Hermitian core, a real product does half the work.
                sketch = vectors(width) @ columns.view(float)
                images = segment.basis @ sketch.view(core.dtype).conj().T
                basis, width = self._range_of(images, columns.shape[1]), 2 * width
            maps[name] = basis.conj().T @ segment.basis
            segments[name] = Segment(segment.subspaces, segment.block, basis)
        new, size = _columns_of(segments)
        result = np.zeros((size, size), dtype=core.dtype)
        for first, second in itertools.combinations(rows, 2):
            block = core[rows[first], rows[second]]
            block = maps[first] @ block if first in maps else block
            block = block @ maps[second].conj().T if second in maps else block
            result[new[first], new[second]], result[new[second], new[first]] = block, block.conj().T
        return Compressed(segments, result)

    def _range_of(self, images: Matrix, most: int) -> Matrix | None:
        """An orthonormal basis of the range, from random vectors' images; `None` if too few.

        The residual of a held-out image is, in the mean square, the Frobenius norm of the
        matrix's residual.
        """
        fitted, held_out = images[:, _HELD_OUT : _HELD_OUT + most], images[:, :_HELD_OUT]
        vectors = linalg.qr(fitted)[0]  # an SVD would save a tenth of the rank, at more cost
        parts = vectors.conj().T @ held_out
        beyond = squared_norms(held_out - vectors @ parts).sum()
        squares = np.append(squared_norms(parts), beyond)
        enough = np.flatnonzero(squares[::-1].cumsum()[::-1] <= _HELD_OUT * self._cutoff**2)
        if len(enough):
            return vectors[:, : enough[0]]
        return vectors if fitted.shape[1] >= most else None
