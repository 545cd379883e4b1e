"""Finding a few kernel columns K(·, y) that span all the others on a cell, wherever y lies.

The y are sought in the cell and around it. Those in the cell alone would do, but would square the
precision that the formula must have.
"""

import math
from dataclasses import dataclass

import numpy as np

from dppcore.formulas import evaluate
from dppcore.toolkit import (
    Array,
    Matrix,
    Points,
    linalg,
    product_grid,
    squared_distances,
    squared_norms,
    unit_gauss,
)
from dppcore_tree.cells.cell import Cell, CellIntensity, in_every_layer
from dppcore_tree.hierarchy.context import BuildContext
from dppcore_tree.hierarchy.interpolation import rank_revealing_qr

# These were set by the largest error at dense probes, on the kernels of tests/benchmarks/tree.py.
_SHARE = 0.1  # of the precision, for a column: at a corner its error is some 40 times its norm
_OUTSIDE = 0.4  # points around the cell, for each node in it
_FARTHEST = 100.0  # of those, in resolutions or widths of the cell
_NEAR = 10.0  # resolutions: however long the cell, many of them lie closer than this
_QUANTILES = (0, 0.15, 0.8, 1)  # of those, at four distances from the nearest to the farthest
_SCATTER = 0.5  # of their directions around a face's normal
_LEAST_COLUMNS = (16, 60, 200)  # by axes, of each kind in a round: small cells can afford many
_ROUNDS = (1, 8, 8)  # of the search, by axes; on a line, the first columns are dense enough
_NEIGHBOURS = 2  # tries near each of the columns that came last
_DEEPER, _CLOSE = 0.5, 3.0  # times the precision: to which a round adds columns, and that ends it
_PIECES = 16  # into which a step that leaves the window is cut, twice over, to find the boundary
_VALIDATION_COLUMNS = (15, 45, 90)  # by axes


@dataclass(frozen=True, eq=False)
class KernelColumns:
    """The kernel's columns on one cell, with errors relative to the level of its `intensity`."""

    context: BuildContext
    cell: Cell
    intensity: CellIntensity
    rng: np.random.Generator

    @property
    def allowed(self) -> float:
        """The norm of what may be left out of a scaled column."""
        mass = self.intensity.level * self.intensity.volume
        return _SHARE * self.context.precision * min(1.0, math.sqrt(mass))

    def spanning(self, orders: Array, room: float) -> tuple[Points, Matrix, Array]:
        """The y of columns that span all others on a grid, and what `_scaled` gives for them.

        Each round looks near the columns that were added last, which were the worst spanned. It
        gives up once there are more than the grid has `room` for.
        """
        points, weights = self.cell.even_rule(orders)
        others = np.vstack([self._between_nodes(orders), self._around(_OUTSIDE * len(points))])
        pivots, columns, scales = others[:0], np.empty((len(points), 0)), np.empty(0)
        span = columns
        for left in range(_ROUNDS[self.cell.axes - 1], 0, -1):
            others = in_every_layer(self.context.window, others)
            values, factors = self._scaled(points, weights, others)
            residuals = values - span @ (span.conj().T @ values) if len(pivots) else values
            norms = np.sqrt(squared_norms(residuals.T))
            if not len(missed := np.flatnonzero(norms > self.allowed)):
                break
            triangle, order = rank_revealing_qr(residuals[:, missed])
            # The most that the leading columns leave of any other, from the last to the first.
            tails = (abs(triangle[::-1]) ** 2).cumsum(axis=0).max(axis=1)
            chosen = missed[order[: (tails > (_DEEPER * self.allowed) ** 2).sum()]]
            pivots, scales = np.vstack([pivots, others[chosen]]), np.append(scales, factors[chosen])
            columns = np.hstack([columns, values[:, chosen]])
            if left == 1 or norms.max() < _CLOSE * self.allowed or len(pivots) > room:
                break
            fresh = residuals[:, chosen]
            span = np.hstack([span, linalg.qr(fresh - span @ (span.conj().T @ fresh))[0]])
            others = self._near(pivots[len(pivots) // 2 :])
        return pivots, columns, scales

    def validation_error(self, functions: Matrix, points: Points, weights: Array) -> float:
        """The most that orthonormal functions on a rule leave out of some fresh columns."""
        count = _VALIDATION_COLUMNS[self.cell.axes - 1]
        others = np.vstack([self._within(count // 3), self._around(count)])
        values = self._scaled(points, weights, in_every_layer(self.context.window, others))[0]
        residuals = values - functions @ (functions.conj().T @ values)
        return float(squared_norms(residuals.T).max() ** 0.5)

    def _scaled(self, points: Points, weights: Array, others: Points) -> tuple[Matrix, Array]:
        """The columns at `others` on a rule, scaled to norms of at most 1, and their factors."""
        is_beyond = self.context.validation_failed  # beyond the window, a formula may overflow
        values = evaluate(self.context.kernel, points, others, finite=not is_beyond)
        if is_beyond:
            values = np.where(np.isfinite(values).all(axis=0), values, 0)
        values = values * np.sqrt(weights)[:, None]
        scales = np.maximum(squared_norms(values.T), self.intensity.level) ** -0.5
        values *= scales
        return values, scales

    def _within(self, count: int) -> Points:
        return self.cell.place(self.rng.random((count, self.cell.axes)))[0]

    def _between_nodes(self, orders: Array) -> Points:
        """Points near the middles between Gauss nodes, and so far from those."""
        nodes = (unit_gauss(order)[0] for order in orders.tolist())
        return self.cell.place(product_grid([0.55 * x[1:] + 0.45 * x[:-1] for x in nodes]))[0]

    def _around(self, count: float) -> Points:
        """Points around the cell: most of them close, and some at every distance."""
        cell, resolution, rng = self.cell, self.context.resolution, self.rng
        rows = np.arange(math.ceil(count))
        cube = np.sin(np.pi / 2 * rng.random((len(rows), cell.axes))) ** 2  # corners matter most
        inner, normals = cube.copy(), (rows, rows // 2 % cell.axes)
        cube[normals], inner[normals] = rows % 2, 0.5
        faces, behind = np.split(cell.place(np.vstack([cube, inner]).clip(1e-9, 1 - 1e-9))[0], 2)
        directions = (faces - behind) / resolution
        directions /= np.sqrt(squared_norms(directions))[:, None] + 1e-300
        if cell.axes > 1:
            directions += rng.normal(scale=_SCATTER, size=directions.shape)
        shortest, longest = min(*cell.lengths, _NEAR), max(cell.lengths)
        logs = np.log([shortest / 50, shortest / 5, 2 * longest, _FARTHEST * max(longest, 1)])
        distances = np.exp(np.interp((rows + rng.random(len(rows))) / len(rows), _QUANTILES, logs))
        return self._stepped(faces, distances[:, None] * directions * resolution)

    def _near(self, places: Points) -> Points:
        """Points at random steps from these places, and others from in and around the cell."""
        cell, resolution, rng = self.cell, self.context.resolution, self.rng
        least = _LEAST_COLUMNS[cell.axes - 1]
        starts = np.repeat(places, max(_NEIGHBOURS, least // len(places)), axis=0)
        gaps = squared_distances(starts / resolution, cell.outline / resolution).min(axis=1) ** 0.5
        lengths = (gaps + min(cell.lengths)) * rng.uniform(0.03, 0.3, len(starts))
        moved = self._stepped(starts, rng.normal(size=starts.shape) * lengths[:, None] * resolution)
        within = self._within(len(places) // 2)
        return np.vstack([moved, within, self._around(max(len(places), least))])

    def _stepped(self, starts: Points, steps: Array) -> Points:
        """The ends of these steps, or points just inside the window, where columns are hardest."""
        # With distant couplings, a far point may act like one just outside the window.
        context = self.context
        window = context.kernel.domain if context.validation_failed else context.window
        ends = window.wrap_points(window.project_points(starts + steps))
        if not (outside := ~window.contains(ends)).any():
            return ends
        places, steps = starts[outside], steps[outside]
        for _ in range(2):
            steps = steps / _PIECES
            trials = np.concatenate(places + np.arange(_PIECES)[:, None, None] * steps)
            trials = window.wrap_points(window.project_points(trials))
            inside = window.contains(trials).reshape(_PIECES, -1)
            farthest = (inside * np.arange(_PIECES)[:, None]).max(axis=0)
            places = trials.reshape(_PIECES, *places.shape)[farthest, np.arange(len(places))]
        ends[outside] = places
        return np.asarray(ends[window.contains(ends)])
