"""Finding a few sections K(·, y) that span all the others on a cell, wherever y lies.

The y are sought in the cell and around it. Those in the cell alone would do, but would square the
precision that the formula must have.
"""

import math
from dataclasses import dataclass

import numpy as np

from dppcore.formulas.formula import called, evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, squared_distances, squared_norms
from dppcore.windows import Window
from dppcore.windows.patch import product_grid, unit_gauss
from dppcore_tree.cell import Cell, Setting, in_every_layer
from dppcore_tree.interpolation import ranked

# These were set by the largest error at dense probes, on the kernels of tests/benchmarks/tree.py.
_SHARE = 0.1  # of the precision, for a section: at a corner its error is some 40 times its norm
_HALO = 0.4  # sections around the cell, for each node in it
_FARTHEST = 100.0  # of those, in resolutions or widths of the cell
_NEAR = 10.0  # resolutions: however long the cell, many of them lie closer than this
_QUANTILES = (0, 0.15, 0.8, 1)  # of those, at four distances from the nearest to the farthest
_ASKEW = 0.5  # the scatter of their directions around a face's normal
_LEAST_SECTIONS = (16, 60, 200)  # by axes, of each kind in a round: small cells can afford many
_ROUNDS = (1, 8, 8)  # of the search, by axes; on a line, the first sections are dense enough
_NEIGHBOURS = 2  # tries near each of the sections that came last
_DEEPER, _CLOSE = 0.5, 3.0  # times the precision: to which a round adds sections, and that ends it
_BISECTIONS = 8  # of a step that leaves the window
_TRIED = (15, 45, 90)  # by axes: fresh sections, on which a basis is measured


@dataclass(frozen=True, eq=False)
class Sections:
    """The kernel's sections on one cell. Errors are relative to the intensity `level`."""

    setting: Setting
    cell: Cell
    level: float
    volume: float
    rng: np.random.Generator

    @property
    def allowed(self) -> float:
        """The norm of what may be left out of a scaled section."""
        return _SHARE * self.setting.precision * min(1.0, math.sqrt(self.level * self.volume))

    def spanning(self, orders: Array, room: float) -> tuple[Points, Matrix, Array]:
        """The places of sections that span all others on a grid, and what `_at` gives for them.

        Each round looks near the sections that were added last, which were the worst spanned. It
        gives up once there are more than the grid has `room` for.
        """
        points, weights = self.cell.even_rule(orders)
        others = np.vstack([self._between_nodes(orders), self._halo(_HALO * len(points))])
        pivots, columns, scales = others[:0], np.empty((len(points), 0)), np.empty(0)
        span = columns
        for left in range(_ROUNDS[self.cell.axes - 1], 0, -1):
            others = in_every_layer(self.setting.window, others)
            values, factors = self._at(points, weights, others)
            residuals = values - span @ (span.conj().T @ values) if len(pivots) else values
            norms = np.sqrt(squared_norms(residuals.T))
            if not len(missed := np.flatnonzero(norms > self.allowed)):
                break
            triangle, order = ranked(residuals[:, missed], self.rng)
            chosen = missed[order[: _rank(triangle, _DEEPER * self.allowed)]]
            pivots, scales = np.vstack([pivots, others[chosen]]), np.append(scales, factors[chosen])
            columns = np.hstack([columns, values[:, chosen]])
            if left == 1 or norms.max() < _CLOSE * self.allowed or len(pivots) > room:
                break
            fresh = residuals[:, chosen]
            span = np.hstack([span, linalg.qr(fresh - span @ (span.conj().T @ fresh))[0]])
            others = self._near(pivots[len(pivots) // 2 :])
        return pivots, columns, scales

    def missed_by(self, functions: Matrix, points: Points, weights: Array) -> float:
        """The most that orthonormal columns on a rule leave out of some fresh sections."""
        count = _TRIED[self.cell.axes - 1]
        others = np.vstack([self._within(count // 3), self._halo(count)])
        values = self._at(points, weights, in_every_layer(self.setting.window, others))[0]
        residuals = values - functions @ (functions.conj().T @ values)
        return float(squared_norms(residuals.T).max() ** 0.5)

    def _at(self, points: Points, weights: Array, others: Points) -> tuple[Matrix, Array]:
        """As columns of norm at most 1, with the factors that made them so."""
        kernel = self.setting.kernel
        if self.setting.is_wary:  # beyond the window, a sound formula may overflow
            values = called(kernel, points, others)
            values = np.where(np.isfinite(values).all(axis=0), values, 0)
        else:
            values = evaluate(kernel, points, others)
        values = values * np.sqrt(weights)[:, None]
        scales = np.maximum(squared_norms(values.T), self.level) ** -0.5
        values *= scales
        return values, scales

    def _within(self, count: int) -> Points:
        return self.cell.place(self.rng.random((count, self.cell.axes)))[0]

    def _between_nodes(self, orders: Array) -> Points:
        """Near the middles between Gauss nodes, so far from those."""
        nodes = (unit_gauss(order)[0] for order in orders.tolist())
        return self.cell.place(product_grid([0.55 * x[1:] + 0.45 * x[:-1] for x in nodes]))[0]

    def _halo(self, count: float) -> Points:
        """Points around the cell: most of them close, and some at every distance."""
        cell, units, rng = self.cell, self.setting.units, self.rng
        turns = np.arange(math.ceil(count))
        cube = np.sin(np.pi / 2 * rng.random((len(turns), cell.axes))) ** 2  # corners matter most
        inner, normals = cube.copy(), (turns, turns // 2 % cell.axes)
        cube[normals], inner[normals] = turns % 2, 0.5
        faces, behind = np.split(cell.place(np.vstack([cube, inner]).clip(1e-9, 1 - 1e-9))[0], 2)
        ways = (faces - behind) / units
        ways /= np.sqrt(squared_norms(ways))[:, None] + 1e-300
        if cell.axes > 1:
            ways += rng.normal(scale=_ASKEW, size=ways.shape)
        shortest, longest = min(*cell.lengths, _NEAR), max(cell.lengths)
        marks = np.log([shortest / 50, shortest / 5, 2 * longest, _FARTHEST * max(longest, 1)])
        shares = (turns + rng.random(len(turns))) / len(turns)
        distances = np.exp(np.interp(shares, _QUANTILES, marks))
        return _stepped(self.setting.surroundings, faces, distances[:, None] * ways * units)

    def _near(self, places: Points) -> Points:
        """Points at random steps from these places, and others from in and around the cell."""
        cell, units, rng = self.cell, self.setting.units, self.rng
        least = _LEAST_SECTIONS[cell.axes - 1]
        starts = np.repeat(places, max(_NEIGHBOURS, least // len(places)), axis=0)
        gaps = squared_distances(starts / units, cell.outline / units).min(axis=1) ** 0.5
        lengths = (gaps + min(cell.lengths)) * rng.uniform(0.03, 0.3, len(starts))
        steps = rng.normal(size=starts.shape) * lengths[:, None] * units
        moved = _stepped(self.setting.surroundings, starts, steps)
        return np.vstack(
            [moved, self._within(len(places) // 2), self._halo(max(len(places), least))]
        )


def _rank(triangle: Matrix, allowed: float) -> int:
    """The fewest leading columns that leave no more than this of any other."""
    tails = (abs(triangle[::-1]) ** 2).cumsum(axis=0).max(axis=1)
    return int((tails > allowed**2).sum())


def _stepped(window: Window, starts: Points, steps: Array) -> Points:
    """A step that would leave the window ends just inside, since sections there are the hardest."""

    def moved(origins: Points, by: Array) -> Points:
        return window.wrap_points(window.project_points(origins + by))

    ends = moved(starts, steps)
    if not (strays := ~window.contains(ends)).any():
        return ends
    places, steps = starts[strays], steps[strays]
    for _ in range(_BISECTIONS):
        steps = steps / 2
        trials = moved(places, steps)
        places = np.where(window.contains(trials)[:, None], trials, places)
    ends[strays] = places
    return np.asarray(ends[window.contains(ends)])
