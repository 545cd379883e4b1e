"""The exact parts into which the lines of some grids cut a planar window."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Points, chunks
from dppcore.support.resources import require_memory
from dppcore.windows.patch import unit_gauss
from dppcore.windows.pixels import slack_of
from dppcore.windows.region import Region

_CELL_BYTES = 120  # for the areas, the nodes, and looking up a map at them
_NODE_BYTES = 50  # for each further node of a cell: its weight, two values and their products
_MOST_STEPS = 10  # along one axis, for each cell that is asked for along the side of a square


@dataclass(frozen=True, eq=False)
class Cells:
    """The rectangles of a grid that meet a window.

    Attributes:
        lines: The grid's x and its y.
        nodes: For each rectangle its centre, or if that is outside the window, a point within both.
        areas: The area of the window in each.
    """

    lines: Sequence[Array]
    nodes: Points
    areas: Array

    def corners_of(self, which: Array) -> tuple[Points, Points]:
        """The lower and the upper corners of these rectangles."""
        homes = _homes(self.lines, self.nodes[which])
        lower, upper = (
            np.column_stack(
                [line[home + step] for line, home in zip(self.lines, homes, strict=True)]
            )
            for step in (0, 1)
        )
        return lower, upper

    def bounds_of(self, which: Array) -> tuple[Array, Array]:
        lower, upper = self.corners_of(which)
        return lower.min(axis=0), upper.max(axis=0)


@dataclass(frozen=True, eq=False)
class CellRule:
    """A quadrature rule on a window, for functions that are smooth within each cell of a grid.

    Attributes:
        lines: The grid's x and its y.
        axes: The x and the y of the nodes, which are the Gauss nodes of each whole cell.
        weights: One for each x and y. They are 0 in cells that miss the window, and may be
            negative in those that its rim crosses.
    """

    lines: Sequence[Array]
    axes: Sequence[Array]
    weights: Array

    def values_of(self, function: Callable[[Points], Array]) -> Array:
        """A function at the nodes, shaped like `weights`, and 0 where they are."""
        values: Array = np.zeros(self.weights.shape)
        for part in chunks(len(values), values.shape[1], 1 << 17):
            x, y = np.nonzero(self.weights[part])
            if len(x):
                nodes = np.column_stack([self.axes[0][part][x], self.axes[1][y]])
                values[part][x, y] = function(nodes)
        return values

    def largest_in_cells(self, values: Array) -> Array:
        """For each column and row of cells, the largest of these values at its nodes."""
        columns, rows = (len(line) - 1 for line in self.lines)
        return np.asarray(values.reshape(columns, len(values) // columns, rows, -1).max((1, 3)))


def cells_in(window: Region, grids: Sequence[Sequence[Array]], least: int = 1) -> Cells:
    """The window, cut along the lines of all grids, and further into about `least` parts or more.

    Each grid is given by the x of its upright lines and the y of its level ones.
    """
    lower, upper = window.bounds
    step = math.sqrt(window.volume / least)
    steps = np.clip((upper - lower) / step, 1, _MOST_STEPS * math.sqrt(least))
    lines, middles, weights, kept = _cut(window, grids, steps, 1)
    homes = _homes([line - start for line, start in zip(lines, lower, strict=True)], middles)
    areas, widest = weights[..., 0, 0], np.array([np.diff(line).max() for line in lines])
    numbers = np.cumsum(kept).reshape(kept.shape) - 1
    centres = [(line[1:] + line[:-1]) / 2 for line in lines]
    nodes = np.column_stack([x[i] for x, i in zip(centres, np.nonzero(kept), strict=True)])
    crossed = kept[homes]
    _move_inside(window, nodes, numbers[homes][crossed], middles[crossed] + lower, widest)
    return Cells(lines, nodes, areas[kept])


def cell_rule(window: Region, grids: Sequence[Sequence[Array]], order: int) -> CellRule:
    """A rule with `order` by `order` nodes in each of the cells into which grids cut a window."""
    lines, _, weights, kept = _cut(window, grids, np.ones(2), order)
    weights[~kept] = 0
    axes = [(x[:-1, None] + np.diff(x)[:, None] * unit_gauss(order)[0]).ravel() for x in lines]
    return CellRule(lines, axes, weights.transpose(0, 2, 1, 3).reshape(len(axes[0]), -1))


def _cut(
    window: Region, grids: Sequence[Sequence[Array]], parts: Array, order: int
) -> tuple[list[Array], Points, Array, Array]:
    """The lines, points on the rim from the lower corner, `_weights`, and the cells with area."""
    lower, upper = window.bounds
    lines = [
        _merged(lower[axis], upper[axis], [grid[axis] for grid in grids], parts[axis])
        for axis in (0, 1)
    ]
    require_memory(
        (_CELL_BYTES + _NODE_BYTES * (order**2 - 1)) * len(lines[0]) * len(lines[1]),
        f"an integral over {len(lines[0]) - 1:,} by {len(lines[1]) - 1:,} pixels",
        "use coarser maps on one grid, or a smaller window",
    )
    # Around the window's own corner, far-off coordinates keep their digits.
    local = [line - start for line, start in zip(lines, lower, strict=True)]
    middles, steps = _split_edges([ring - lower for ring in window._fine_boundary()], local)
    weights = _weights(local, middles, steps, order)
    areas, widest = weights.sum(axis=(2, 3)), np.array([np.diff(line).max() for line in lines])
    kept = areas > slack_of(np.array([lower, upper]), widest).sum() * areas.max()
    return lines, middles, weights, kept


def _merged(start: float, end: float, given: list[Array], least: float) -> Array:
    """The lines between two ends, without twins, and with more where they lie far apart."""
    lines = np.unique(np.clip(np.concatenate([[start, end], *given]), start, end))
    widest = np.diff(lines).max(keepdims=True)
    lines = lines[np.diff(lines, prepend=-np.inf) > widest * slack_of(lines[:, None], widest)]
    lines[-1] = end
    parts = np.ceil(np.diff(lines) * least / (end - start))
    return np.asarray(np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), lines))


def _split_edges(rings: list[Points], lines: list[Array]) -> tuple[Points, Array]:
    """The midpoints and the steps of the rings' edges, cut wherever they cross a line."""
    starts = np.concatenate([ring[:-1] for ring in rings])
    ends = np.concatenate([ring[1:] for ring in rings])
    edges, shares = [np.arange(len(starts))] * 2, [np.zeros(len(starts)), np.ones(len(starts))]
    for line, start, end in zip(lines, starts.T, ends.T, strict=True):
        first = np.searchsorted(line, np.minimum(start, end), side="right")
        counts = np.maximum(np.searchsorted(line, np.maximum(start, end)) - first, 0)
        own = np.repeat(edges[0], counts)
        crossed = line[np.arange(len(own)) + (first - counts.cumsum() + counts)[own]]
        edges.append(own)
        shares.append((crossed - start[own]) / (end - start)[own])
    edge, share = np.concatenate(edges), np.concatenate(shares)
    order = np.lexsort((share, edge))
    edge, share = edge[order], share[order, None]
    cuts, goes_on = starts[edge] + (ends - starts)[edge] * share, edge[1:] == edge[:-1]
    return (cuts[1:] + cuts[:-1])[goes_on] / 2, np.diff(cuts, axis=0)[goes_on]


def _homes(lines: Sequence[Array], points: Points) -> tuple[Indices, ...]:
    return tuple(np.searchsorted(line[1:-1], x) for line, x in zip(lines, points.T, strict=True))


def _weights(lines: list[Array], middles: Points, steps: Array, order: int) -> Array:
    """The window's integral of each cell's Lagrange polynomials, indexed [column, row, x, y].

    By Green's theorem: a rising edge adds the strip to its left, and a falling one takes it.
    """
    nodes, shares = unit_gauss(order)
    lagrange = linalg.inv(polynomial.polyvander(nodes, order - 1))
    homes, shape = _homes(lines, middles), (len(lines[0]) - 1, len(lines[1]) - 1)
    lower, sides = (
        np.column_stack([x[home] for x, home in zip(ends, homes, strict=True)])
        for ends in (lines, map(np.diff, lines))
    )
    u, v = ((middles - lower) / sides).T[..., None] + (steps / sides).T[..., None] * (nodes - 0.5)
    rises = polynomial.polyvander(v, order - 1) @ lagrange * (steps[:, 1:] * shares)[..., None]
    runs = polynomial.polyvander(u, order) @ polynomial.polyint(lagrange) * sides[:, :1, None]
    heights, weights = np.zeros((*shape, 1, order)), np.zeros((*shape, order, order))
    np.add.at(heights, homes, rises.sum(axis=1, keepdims=True))
    np.add.at(weights, homes, runs.transpose(0, 2, 1) @ rises)
    widths = np.outer(np.diff(lines[0])[:-1], shares)[:, None, :, None]
    weights[:-1] += heights[:0:-1].cumsum(axis=0)[::-1] * widths
    return weights


def _move_inside(window: Region, nodes: Points, cells: Indices, rim: Points, sides: Array) -> None:
    """A node outside the window moves to the nearest of the boundary's points in its cell."""
    order = np.lexsort((abs((rim - nodes[cells]) / sides).max(axis=1), cells))
    cells, firsts = np.unique(cells[order], return_index=True)
    outside = ~window.contains(nodes[cells])
    nodes[cells[outside]] = rim[order][firsts][outside]
