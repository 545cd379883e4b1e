"""Long separators, in a form that stays small.

A run of tiles couples to all other tiles with a rank of about 100, whatever its length. So the
kernel is held as one dense block for each run, plus V core V^H, where V has a few columns for each
run. A run is drawn from its own block, and passes on what it has learnt through the core.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from dppcore.support import linalg
from dppcore.support.arrays import Matrix
from dppcore.support.resources import require_memory
from dppcore_tree.tiled.blocks import WHOLE, Blocks
from dppcore_tree.tiled.factor import Factor, rows_of, whole
from dppcore_tree.tiled.grid import DIRECTIONS, Tile
from dppcore_tree.tiled.ordering import Node
from dppcore_tree.tiled.separator import add_kernel, layout

_SKETCH = 116  # random vectors at the first try: above Ginibre's rank at the default tolerance
_HELD_OUT = 6  # more of them, on which the error is measured
_BORDER: Tile = (-9, -9)  # no tile: it names a run's columns of V
_CORE_COPIES = 3  # alive during a compression


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive tiles of one separator, their own block, and their columns of V."""

    views: dict[Tile, Tile]
    block: Matrix
    basis: Matrix


@dataclass(frozen=True, eq=False)
class Compressed:
    """A Hermitian matrix on some runs, which are named by the turn of their first tile."""

    runs: dict[int, Run]
    core: Matrix

    @property
    def rows(self) -> dict[int, slice]:
        return rows_of({name: run.basis.shape[1] for name, run in self.runs.items()})[0]


@dataclass(eq=False)
class _Growing:
    """A run of a parent, as its children's runs and its neighbours are added."""

    views: dict[Tile, Tile]
    rows: dict[Tile, slice]
    block: Matrix
    columns: list[Matrix] = field(default_factory=list)

    def extend(self, columns: Matrix) -> slice:
        start = sum(x.shape[1] for x in self.columns)
        self.columns.append(columns)
        return slice(start, start + columns.shape[1])


_Place = tuple[int, slice]  # a run, and some of its columns


class Compressor:
    """Works on compressed matrices. Each step moves a run's coupling by at most `cutoff`."""

    def __init__(self, blocks: Blocks, run_of: Mapping[Tile, int], cutoff: float) -> None:
        self._blocks, self._run_of, self._cutoff = blocks, run_of, cutoff

    def from_dense(self, ring: dict[Tile, Tile], lower: Matrix) -> Compressed:
        groups = self._grouped(ring)
        rows = rows_of({name: layout(views, self._blocks)[1] for name, views in groups.items()})[0]
        core, runs = whole(lower), {}
        for name, own in rows.items():
            runs[name] = Run(groups[name], core[own, own].copy(), np.eye(own.stop - own.start))
            core[own, own] = 0
        return self._truncated(Compressed(runs, core), has_bases=False)

    def merged(self, node: Node, children: list[Compressed]) -> Compressed:
        """The children's changes on the separator and the ring, and the kernel between runs."""
        growing = {}
        for name, views in self._grouped(dict.fromkeys(node.separator, WHOLE) | node.ring).items():
            tiles, size = layout(views, self._blocks)
            growing[name] = _Growing(views, tiles, np.zeros((size, size), dtype=self._blocks.dtype))
        places = [
            [(name, self._absorb(growing[name], run)) for name, run in x.runs.items()]
            for x in children
        ]
        couplings = list(self._couplings(node, growing))
        runs = {
            name: Run(x.views, x.block, np.hstack([x.block[:, :0], *x.columns]))
            for name, x in growing.items()
        }
        rows, size = rows_of({name: run.basis.shape[1] for name, run in runs.items()})
        require_memory(16.0 * _CORE_COPIES * size**2, "a separator", "use a smaller window")

        def indices(*parts: _Place) -> Matrix:
            return np.concatenate(
                [np.arange(0), *(np.arange(size)[rows[name]][own] for name, own in parts)]
            )

        core = np.zeros((size, size), dtype=self._blocks.dtype)
        for child, parts in zip(children, places, strict=True):
            core[np.ix_(indices(*parts), indices(*parts))] = child.core
        for first, second in couplings:
            core[indices(first), indices(second)] = core[indices(second), indices(first)] = 1
        for name, run in runs.items():
            own = rows[name]
            run.block[...] += run.basis @ core[own, own] @ run.basis.conj().T
            core[own, own] = 0
        return self._truncated(Compressed(runs, core), has_bases=True)

    def drawn(
        self, node: Node, matrix: Compressed, draw: Callable[[Factor[Tile], Tile], None]
    ) -> Compressed:
        """What is left on the ring, once `draw` has eliminated each tile of the separator."""
        core, runs = Factor(matrix.core, matrix.rows), dict(matrix.runs)
        for name in dict.fromkeys(self._run_of[tile] for tile in node.separator):
            run = runs.pop(name)
            rows, size = layout(run.views, self._blocks)
            bordered = np.zeros((size + run.basis.shape[1],) * 2, dtype=self._blocks.dtype)
            bordered[size:, :size] = run.basis.conj().T
            bordered[:size, :size] = (
                run.block + run.basis @ core.pivot(name) @ bordered[size:, :size]
            )
            own = Factor(bordered, rows | {_BORDER: slice(size, len(bordered))})
            add_kernel(own, list(run.views), run.views, self._blocks)
            for tile in run.views:
                draw(own, tile)
            core.eliminate(name, -own.remainder())
        return Compressed(runs, whole(core.remainder()))

    def _grouped(self, views: dict[Tile, Tile]) -> dict[int, dict[Tile, Tile]]:
        groups = itertools.groupby(views.items(), lambda item: self._run_of[item[0]])
        return {name: dict(items) for name, items in groups}

    def _absorb(self, parent: _Growing, run: Run) -> slice:
        parent.block += self._widened(
            parent, run.views, self._widened(parent, run.views, run.block).conj().T
        )
        return parent.extend(self._widened(parent, run.views, run.basis))

    def _widened(self, parent: _Growing, views: dict[Tile, Tile], matrix: Matrix) -> Matrix:
        """A matrix with rows for these views, with rows for the parent's instead."""
        if views == parent.views:
            return matrix
        result = np.zeros((len(parent.block), matrix.shape[1]), dtype=self._blocks.dtype)
        for tile, rows in layout(views, self._blocks)[0].items():
            narrow, wide, part = views[tile], parent.views[tile], matrix[rows]
            result[parent.rows[tile]] = (
                part if narrow == wide else self._blocks.widening(tile, narrow, wide) @ part
            )
        return result

    def _couplings(
        self, node: Node, growing: dict[int, _Growing]
    ) -> Iterator[tuple[_Place, _Place]]:
        """The kernel between neighbours in different runs, as pairs of columns."""
        for tile, (a, b) in itertools.product(node.separator, DIRECTIONS):
            other, name = (tile[0] - a, tile[1] - b), self._run_of[tile]
            if (later := self._run_of.get(other, -1)) > name:
                block = self._blocks.between(other, (a, b), tile)
                near = self._widened(growing[name], {tile: WHOLE}, block.conj().T)
                far = self._widened(growing[later], {other: (a, b)}, np.eye(len(block)))
                yield (name, growing[name].extend(near)), (later, growing[later].extend(far))

    def _truncated(self, matrix: Compressed, *, has_bases: bool) -> Compressed:
        """With few columns for each run. The core must be 0 within each."""
        core, rows, bases = matrix.core, matrix.rows, dict[int, Matrix]()
        rng, width = np.random.default_rng(0), _SKETCH + _HELD_OUT
        while len(bases) < len(rows):
            sketch = core @ rng.standard_normal((len(core), width)).astype(core.dtype)
            for name in rows.keys() - bases.keys():
                images = sketch[rows[name]]
                images = matrix.runs[name].basis @ images if has_bases else images
                basis = self._range_of(images, rows[name].stop - rows[name].start)
                if basis is not None:
                    bases[name] = basis
            width *= 2
        maps = {
            name: bases[name].conj().T @ run.basis if has_bases else bases[name].conj().T
            for name, run in matrix.runs.items()
        }
        for _ in range(2):
            parts = [maps[name] @ core[rows[name]] for name in rows]
            core = np.vstack([core[:0], *parts]).conj().T
        runs = {name: Run(run.views, run.block, bases[name]) for name, run in matrix.runs.items()}
        return Compressed(runs, np.ascontiguousarray(core))

    def _range_of(self, images: Matrix, most: int) -> Matrix | None:
        """The first few directions that hold the images of random vectors; `None` if it takes more.

        What the directions miss of an image that they have not seen is, in the mean square, the
        Frobenius norm of what they miss of the matrix.
        """
        seen, unseen = images[:, _HELD_OUT : _HELD_OUT + most], images[:, :_HELD_OUT]
        vectors = linalg.qr(seen)[0]  # an SVD would save a tenth of the rank, at more cost
        parts = vectors.conj().T @ unseen
        squares = np.append(
            (abs(parts) ** 2).sum(axis=1), (abs(unseen - vectors @ parts) ** 2).sum()
        )
        enough = np.flatnonzero(squares[::-1].cumsum()[::-1] <= _HELD_OUT * self._cutoff**2)
        if len(enough):
            return vectors[:, : enough[0]]
        return vectors if seen.shape[1] >= most else None
