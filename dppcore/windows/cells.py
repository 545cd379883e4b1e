"""The exact parts into which the lines of some grids cut a planar window."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial import polynomial

from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Points, chunks
from dppcore.support.resources import require_memory
from dppcore.windows.ball import Ball
from dppcore.windows.patch import unit_gauss
from dppcore.windows.pixels import slack_of
from dppcore.windows.region import Region

Lines: TypeAlias = Sequence[Array]  # the x of its vertical lines, and the y of its horizontal ones

_CELL_BYTES = 120  # for the areas, the nodes, and looking up a raster at them
_NODE_BYTES = 50  # for each further node of a cell: its weight, two values and their products
_DISC_SIDES = 1 << 18  # of a polygon that lacks 1e-10 of its disc's area
_MOST_STEPS = 10  # along one axis, for each cell that is asked for along the side of a square


@dataclass(frozen=True, eq=False)
class Cells:
    """The rectangles of a grid that meet a window.

    Attributes:
        lines: The grid.
        nodes: For each rectangle its centre, or if that is outside the window, a point within both.
        areas: The area of the window in each.
    """

    lines: Lines
    nodes: Points
    areas: Array

    def corners_of(self, which: Array) -> tuple[Points, Points]:
        """The lower and the upper corners of these rectangles."""
        return cell_corners(self.lines, _cell_indices(self.lines, self.nodes[which]))


@dataclass(frozen=True, eq=False)
class CellRule:
    """A quadrature rule on a window, for functions that are smooth within each cell of a grid.

    Attributes:
        lines: The grid.
        axes: The x and the y of the nodes, which are the Gauss nodes of each whole cell.
        weights: One for each x and y. They are 0 in cells that miss the window, and may be
            negative in those that its boundary crosses.
    """

    lines: Lines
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


def cells_in(window: Region, grids: Sequence[Lines], least: int = 1) -> Cells:
    """The window, cut along the lines of all grids, and further into `least` parts or more."""
    lower, upper = window.bounds
    step = math.sqrt(window.volume / least)
    steps = np.clip((upper - lower) / step, 1, _MOST_STEPS * math.sqrt(least))
    rule, edge_points, edge_cells = _rule_and_edges(window, grids, steps, 1)
    nodes, kept = np.stack(np.meshgrid(*rule.axes, indexing="ij"), axis=-1), rule.weights > 0
    _move_inside(window, rule, nodes, edge_points, edge_cells)
    return Cells(rule.lines, nodes[kept], rule.weights[kept])


def cell_rule(window: Region, grids: Sequence[Lines], order: int) -> CellRule:
    """A rule with `order` by `order` nodes in each of the cells into which grids cut a window."""
    return _rule_and_edges(window, grids, np.ones(2), order)[0]


def cell_corners(lines: Lines, indices: Sequence[Indices]) -> tuple[Points, Points]:
    """The lower and the upper corners of the cells in these columns and rows."""
    (x, y), (columns, rows) = lines, indices
    return np.column_stack([x[columns], y[rows]]), np.column_stack([x[columns + 1], y[rows + 1]])


def _rule_and_edges(
    window: Region, grids: Sequence[Lines], parts: Array, order: int
) -> tuple[CellRule, Points, tuple[Indices, ...]]:
    """The rule, and the midpoint and the cell of each segment into which it cuts the boundary."""
    lower, upper = window.bounds
    lines = [
        _merged(lower[axis], upper[axis], [grid[axis] for grid in grids], parts[axis])
        for axis in (0, 1)
    ]
    require_memory(
        (_CELL_BYTES + _NODE_BYTES * (order**2 - 1)) * len(lines[0]) * len(lines[1]),
        f"an integral over {len(lines[0]) - 1:,} by {len(lines[1]) - 1:,} pixels",
        "use coarser rasters on one grid, or a smaller window",
    )
    rings = [window._ring(_DISC_SIDES)] if Ball.is_shape_of(window) else window.boundary()
    # Around the window's own corner, far-off coordinates keep their digits.
    local = [line - start for line, start in zip(lines, lower, strict=True)]
    middles, steps = _split_edges([ring - lower for ring in rings], local)
    weights = _weights(local, middles, steps, order)
    areas, widest = weights.sum(axis=(2, 3)), np.array([np.diff(line).max() for line in lines])
    weights[areas <= slack_of(np.array([lower, upper]), widest).sum() * areas.max()] = 0
    axes = [(x[:-1, None] + np.diff(x)[:, None] * unit_gauss(order)[0]).ravel() for x in lines]
    rule = CellRule(lines, axes, weights.transpose(0, 2, 1, 3).reshape(len(axes[0]), -1))
    return rule, middles + lower, _cell_indices(local, middles)


def _merged(start: float, end: float, given: list[Array], least: float) -> Array:
    """The lines between two ends, without near duplicates, and with more in wide gaps."""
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


def _cell_indices(lines: Lines, points: Points) -> tuple[Indices, ...]:
    """The column and the row of each point's cell."""
    return tuple(np.searchsorted(line[1:-1], x) for line, x in zip(lines, points.T, strict=True))


def _weights(lines: list[Array], middles: Points, steps: Array, order: int) -> Array:
    """The window's integral of each cell's Lagrange polynomials, indexed [column, row, x, y].

    By Green's theorem: a rising edge adds the strip to its left, and a falling one takes it.
    """
    nodes, shares = unit_gauss(order)
    lagrange = linalg.inv(polynomial.polyvander(nodes, order - 1))
    cells, shape = _cell_indices(lines, middles), (len(lines[0]) - 1, len(lines[1]) - 1)
    lower, upper = cell_corners(lines, cells)
    sides = upper - lower
    u, v = ((middles - lower) / sides).T[..., None] + (steps / sides).T[..., None] * (nodes - 0.5)
    rises = polynomial.polyvander(v, order - 1) @ lagrange * (steps[:, 1:] * shares)[..., None]
    runs = polynomial.polyvander(u, order) @ polynomial.polyint(lagrange) * sides[:, :1, None]
    heights, weights = np.zeros((*shape, 1, order)), np.zeros((*shape, order, order))
    np.add.at(heights, cells, rises.sum(axis=1, keepdims=True))
    np.add.at(weights, cells, runs.transpose(0, 2, 1) @ rises)
    widths = np.outer(np.diff(lines[0])[:-1], shares)[:, None, :, None]
    weights[:-1] += heights[:0:-1].cumsum(axis=0)[::-1] * widths
    return weights


def _move_inside(
    window: Region, rule: CellRule, nodes: Array, points: Points, cells: tuple[Indices, ...]
) -> None:
    """Move each node outside the window to the nearest of the boundary's `points` in its cell."""
    sides = [np.diff(line).max() for line in rule.lines]
    numbers = np.ravel_multi_index(cells, rule.weights.shape)
    order = np.lexsort((abs((points - nodes[cells]) / sides).max(axis=1), numbers))
    nearest = order[np.unique(numbers[order], return_index=True)[1]]
    columns, rows = cells
    moved = nearest[~window.contains(nodes[columns[nearest], rows[nearest]])]
    nodes[columns[moved], rows[moved]] = points[moved]
