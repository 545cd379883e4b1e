"""The likelihood of a pattern under any kernel formula.

With quadrature nodes Z, the Janossy density of points X is |det(K - I_Z)| over X and Z together,
where each node carries the root of its weight. The nodes must resolve the kernel, so a large
window is cut into blocks and their log likelihoods are added. Each term is the true likelihood of
what its block holds, so the sum still has its maximum at the truth on average.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.formulas.formula import evaluate
from dppcore.formulas.ranges import resolution_at
from dppcore.formulas.stationarity.column import KernelColumn
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.symmetry import Symmetry
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.patterns import piece_of
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points, chunks
from dppcore.windows import Box, Region
from dppcore.windows.patch import product_grid, unit_gauss

_WHOLE_WINDOW_NODES = 1600  # beyond, one determinant is too slow for a search
_BLOCK_ORDERS = (400, 24, 9)  # nodes along a block's side, by dimension
_LEAST_POINTS_PER_BLOCK = 6  # with fewer, most close pairs would cross an edge
_NEARLY = 1.5  # the finest step: a search that comes so near would go on to it
_FEW_BLOCKS = 16  # up to so many, each may have its full size at a bearable cost
_BLOCKS_AT_ONCE = 500  # that share an elimination: less work against more memory
_MOST_EXPECTED = 2000  # points that the windows of an inhomogeneous kernel are resolved for
# In resolutions, by dimension; a long Gauss rule is sparse in its middle.
_STEPS = (0.5, 0.75, 0.75)
_CHORD_PROBES = 2000  # along a block, which locates the ends of a chord to 0.05% of it
_TABLE = 8192  # entries: linear interpolation is then good to about 1e-7
_TABLE_END = 1.01  # past a block's diameter, so that every distance has an entry above it
_RESOLVED = 0.75  # of the step: a fit that asks for a finer one is repeated
_TYPICAL_POINTS = 5  # points, from left to right, whose median resolution sets the step
_LONGEST_RANGE = 4  # diameters of the data, up to which a resolution is sought
_LONG_SIDE = 0.75  # of a full block's: midway between that and its half
_INSET = 1e-9  # of a block, so that one on the window's edge is inside however it rounds
_NEGLIGIBLE = 1e-20  # of the largest entry: 10,000 times below rounding

_Entries = Callable[[Points, Points], Array]


@dataclass(frozen=True, eq=False)
class _Block:
    """Nodes and then points, with the roots of their masses.

    Blocks with the same `shape` have the same nodes, as they were moved to the origin.
    """

    locations: Points
    roots: Array
    nodes: int
    shape: Hashable = None


class Likelihood:
    """Minus the log likelihood, on nodes fine enough for `pilot` and any longer range."""

    def __init__(
        self, data: Dataset, pilot: Kernel, trend: Trend | None, symmetry: Symmetry
    ) -> None:
        if data.dim > 3:
            raise InputError("method='likelihood' works in 1 to 3 dimensions; use 'k' or 'pcf'")
        self._trend, self._order = trend, _BLOCK_ORDERS[data.dim - 1]
        self._study, self._points = data, np.concatenate(data.patterns)
        # An inhomogeneous kernel has its points closer together than the window's mean says.
        expected = min(np.median(pilot.diagonal(self._points)) * data.volume, _MOST_EXPECTED)
        count = max(data.count, expected if trend is None else 0)
        finest = (_LEAST_POINTS_PER_BLOCK * data.volume / count) ** (1 / data.dim) / self._order
        wanted = self._step_for(pilot)
        self.step = wanted if wanted > _NEARLY * finest else finest
        self.is_finest = self.step == finest
        self._is_stationary = trend is None and symmetry >= Symmetry.STATIONARY
        self._may_tabulate = symmetry is Symmetry.RADIAL and data.dim > 1
        volume_of_block = (self._order * self.step) ** data.dim
        self._are_many = data.volume > _FEW_BLOCKS * volume_of_block
        self._diameter = 0.0
        self._rules: dict[Hashable, tuple[Array, Array]] = {}
        self.blocks: list[_Block] = []
        for pattern, window in data:
            owners = piece_of(pattern, window)
            for index, piece in enumerate(window.flat_region.pieces):
                self._add_piece(piece, pattern[owners == index])

    def resolves(self, kernel: Kernel) -> bool:
        """Whether the nodes are fine enough for this kernel."""
        return self._step_for(kernel) >= _RESOLVED * self.step

    def _step_for(self, kernel: Kernel) -> float:
        """The step that serves at a typical one of the points."""
        points = self._points[np.argsort(self._points[:, 0])]
        longest = _LONGEST_RANGE * math.hypot(*np.ptp(points, axis=0))
        locations = points[
            len(points) * np.arange(1, _TYPICAL_POINTS + 1) // (_TYPICAL_POINTS + 1), None
        ]
        typical = np.median([resolution_at(kernel, x, longest).min() for x in locations])
        return float(_STEPS[self._study.dim - 1] * typical)

    def _add_piece(self, piece: Region, points: Points) -> None:
        """Cut one piece of a window into blocks, and add them."""
        lower, upper = piece.bounds
        needed = (upper - lower) / self.step
        is_large = np.prod(needed + 3) > _WHOLE_WINDOW_NODES or self._are_many
        counts = np.ceil(needed / self._order) if is_large else np.ones(piece.dim)
        for corner, sides, inside in _cut(lower, upper - lower, counts, points):
            self._diameter = max(self._diameter, math.hypot(*sides))
            if self._is_stationary and piece.encloses(
                Box(corner + _INSET * sides, corner + (1 - _INSET) * sides)
            ):
                whole = Box(0 * sides, sides)
                self._add_block(whole, 0 * sides, sides, inside - corner, whole)
                continue
            # A block with nodes of its own costs the cube of their number, so many are kept small.
            is_long = sides > _LONG_SIDE * self._order * self.step
            halved = np.where(self._are_many & is_long, 2, 1)
            for part in _cut(corner, sides, halved, inside):
                self._add_block(piece, *part)

    def _add_block(
        self, piece: Region, corner: Array, sides: Array, points: Points, shape: Hashable = None
    ) -> None:
        if shape is None or shape not in self._rules:
            self._rules[shape] = _rule(piece, corner, sides, self.step)
        nodes, weights = self._rules[shape]
        locations, masses = np.vstack([nodes, points]), np.append(weights, np.ones(len(points)))
        if self._trend is not None:
            # A node may lie just outside a curved window, where a map need not have data.
            inside = np.append(piece.contains(nodes), np.ones(len(points), dtype=bool))
            masses[inside] *= np.minimum(self._trend(locations[inside]) / self._trend.largest, 1)
            masses[~inside] = 0
        if len(locations):
            self.blocks.append(_Block(locations, np.sqrt(masses), len(nodes), shape))

    def __call__(self, kernel: Kernel) -> float:
        entries, total = self._entries_of(kernel), 0.0
        alike: dict[Hashable, list[_Block]] = {}
        for block in self.blocks:
            alike.setdefault(block if block.shape is None else block.shape, []).append(block)
        for blocks in alike.values():
            summed = _log_densities_sharing_nodes if len(blocks) > 1 else _log_densities
            for part in chunks(len(blocks), 1, _BLOCKS_AT_ONCE):
                total -= summed(entries, blocks[part])
        return total

    def exceeds(self, kernel: Kernel, bound: float) -> bool:
        """Whether a Hermitian kernel has an eigenvalue above `bound` on one of the blocks."""
        entries = self._entries_of(kernel)
        distinct = {block if block.shape is None else block.shape: block for block in self.blocks}
        for block in (block for block in distinct.values() if block.nodes):
            nodes, roots = block.locations[: block.nodes], block.roots[: block.nodes]
            gap = bound * np.eye(block.nodes) - entries(nodes, nodes) * roots[:, None] * roots
            if np.allclose(gap, gap.conj().T) and not linalg.has_cholesky(gap):
                return True
        return False

    def _entries_of(self, kernel: Kernel) -> _Entries:
        """The kernel itself, or a fine table of it if it depends on distance alone.

        The table saves time if the formula is slow, as the Bessel function of a Matérn kernel is.
        """
        if not (self._may_tabulate and Symmetry.RADIAL.passes_quick_check(kernel, self._study)):
            return lambda x, y: _flushed(evaluate(kernel, x, y))
        # Even steps in the root of the distance are finest near 0, where close pairs need digits.
        distances = self._diameter * np.linspace(0, _TABLE_END, _TABLE) ** 2
        column = KernelColumn(kernel)
        values = _flushed(column.intensity * column.along_axis(distances).real)
        slopes = np.diff(values)

        def interpolated(x: Points, y: Points) -> Array:
            locations = np.sqrt(cdist(x, y) / self._diameter) * ((_TABLE - 1) / _TABLE_END)
            below = locations.astype(np.intp)
            return np.asarray(values[below] + slopes[below] * (locations - below))

        return interpolated


def _log_densities(entries: _Entries, blocks: list[_Block]) -> float:
    """The sum of the blocks' log Janossy densities."""
    total = 0.0
    for block in blocks:
        matrix = entries(block.locations, block.locations) * block.roots[:, None] * block.roots
        matrix[np.arange(block.nodes), np.arange(block.nodes)] -= 1
        total += linalg.slogdet(matrix)[1]
    return float(total)


def _log_densities_sharing_nodes(entries: _Entries, blocks: list[_Block]) -> float:
    """The same sum for blocks with the same nodes, by one Schur complement."""
    count = blocks[0].nodes
    nodes, roots = blocks[0].locations[:count], blocks[0].roots[:count]
    gap = np.eye(count) - entries(nodes, nodes) * roots[:, None] * roots
    log_void = linalg.slogdet(gap)[1]
    if not np.isfinite(log_void):
        return _log_densities(entries, blocks)
    all_points, total = np.concatenate([block.locations[count:] for block in blocks]), 0.0
    solved = linalg.solve(gap, entries(nodes, all_points) * roots[:, None]) * roots[:, None]
    from_points, start = entries(all_points, nodes), 0
    for points in (block.locations[count:] for block in blocks if len(block.locations) > count):
        own = slice(start, start := start + len(points))
        total += linalg.slogdet(entries(points, points) + from_points[own] @ solved[:, own])[1]
    return float(total + len(blocks) * log_void)


def _flushed(matrix: Array) -> Array:
    """Without entries far below rounding, whose products are subnormal and slow LAPACK down."""
    sizes = abs(matrix)
    return np.where(sizes > _NEGLIGIBLE * sizes.max(initial=0.0), matrix, 0)


def _cut(
    lower: Array, extent: Array, counts: Array, points: Points
) -> Iterator[tuple[Array, Array, Points]]:
    """The corner, sides and points of each part of a box."""
    sides, shape = extent / counts, tuple(counts.astype(int))
    cells = np.floor((points - lower) / sides).astype(int)
    owners = np.ravel_multi_index(tuple(cells.T), shape, mode="clip")
    ends = np.cumsum(np.bincount(owners, minlength=math.prod(shape)))
    parts = np.split(points[np.argsort(owners, kind="stable")], ends[:-1])
    for index, inside in zip(np.ndindex(shape), parts, strict=True):
        yield lower + sides * index, sides, inside


def _rule(window: Region, corner: Array, sides: Array, step: float) -> tuple[Array, Array]:
    """Gauss nodes on the part of a block in the window, chord by chord along the last axis."""
    rules = [unit_gauss(math.ceil(side / step) + 2) for side in sides[:-1]]
    feet, shares = np.empty((1, 0)), np.ones(1)  # a line is its own one chord
    if rules:
        feet = product_grid([x for x, _ in rules]) * sides[:-1] + corner[:-1]
        shares = product_grid([w for _, w in rules]).prod(axis=1) * sides[:-1].prod()
    fine = _CHORD_PROBES
    heights = corner[-1] + sides[-1] * (np.arange(fine) + 0.5) / fine
    probes = np.column_stack([np.repeat(feet, fine, axis=0), np.tile(heights, len(feet))])
    inside = np.pad(window.contains(probes).reshape(len(feet), fine), ((0, 0), (1, 1)))
    chords, ends = np.nonzero(np.diff(inside, axis=1))
    nodes, weights = [np.empty((0, len(sides)))], [np.empty(0)]
    for chord, (start, stop) in zip(
        chords[::2], ends.reshape(-1, 2) * sides[-1] / fine, strict=True
    ):
        x, w = unit_gauss(math.ceil((stop - start) / step) + 2)
        nodes.append(
            np.column_stack(
                [np.tile(feet[chord], (len(x), 1)), corner[-1] + start + (stop - start) * x]
            )
        )
        weights.append(shares[chord] * (stop - start) * w)
    return np.concatenate(nodes), np.concatenate(weights)
