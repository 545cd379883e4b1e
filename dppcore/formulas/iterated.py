"""Integration over a patch, one axis inside another.

Along a line a jump can be located, so a hole or a stripe costs little and loses no digits.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Points, chunks
from dppcore.windows.patch import Patch

_OnLines: TypeAlias = Callable[[Indices, Array], Array]

STEPS = 16  # between the nodes of a panel. Its ends are nodes, so no jump lies between panels.
_NODES = np.sin(np.linspace(0, np.pi / 2, STEPS + 1)) ** 2
_TO_CHEBYSHEV = linalg.inv(chebvander(2 * _NODES - 1, STEPS))
_WEIGHTS = 1 / (1 - np.arange(0, STEPS + 1, 2) ** 2) @ _TO_CHEBYSHEV[::2]  # Clenshaw and Curtis's
_INNER = 0.2  # times an axis's error is allowed inside it, or the noise would never settle
_LEAST_SHARE = 2e-3  # of a line's error, which even the narrowest panel may have
_HALVINGS = 34  # of the step in which a jump lies
_CALL = 50  # values, which take as long as any call of the function
_PASSES = 6
_BINS = 16  # to a panel; in each, the middle of the narrowest feature is kept


class TooRoughError(Exception):
    """The budget of values is spent. `places` are among those that needed the most."""

    def __init__(self, places: Points) -> None:
        self.places = places


@dataclass
class Budget:
    """The values that integrals may still spend on refining their first panels."""

    left: float


class IteratedIntegral:
    """An integral within about `absolute` plus `relative` times its value.

    A feature that some line crosses is remembered, and in the next pass all lines get a node in it.
    """

    def __init__(
        self,
        function: Callable[[Points], Array],
        patch: Patch,
        absolute: float,
        relative: float,
        budget: Budget,
    ) -> None:
        self._function, self._patch, self._budget = function, patch, budget
        self._absolute, self._relative = absolute, relative
        self._features = [np.empty((0, 2)) for _ in patch.lengths]  # middles and widths

    def over(self, edges: Sequence[Array]) -> float:
        """Starting from panels with these edges along each axis of the cube."""
        value = self._pass(edges, 0)
        is_plain = len(edges) == 1 or not any(len(features) for features in self._features)
        return value if is_plain else self.crosswise(edges)

    def crosswise(self, edges: Sequence[Array]) -> float:
        """The same by passes along each axis in turn, until two agree. It meets thinner stripes."""
        before = math.inf
        for turn in range(_PASSES):
            innermost = turn % len(edges)
            finer = [_halved(x) if axis == innermost else x for axis, x in enumerate(edges)]
            value = self._pass(finer, innermost)
            allowed = self._absolute + self._relative * abs(value)
            if len(edges) == 1 or abs(value - before) <= 2 * allowed:
                return value
            before = value
        raise TooRoughError(self._last_places)

    def _pass(self, edges: Sequence[Array], innermost: int) -> float:
        self._axes = [(innermost + 1 + i) % len(edges) for i in range(len(edges))]
        self._edges = [self._with_features(edges[axis], axis) for axis in self._axes]
        self._budget.left += math.prod((STEPS + 1) * len(x) for x in edges)
        return float(self._inside(np.empty((1, 0)))[0])

    def _with_features(self, edges: Array, axis: int) -> Array:
        middles = self._features[axis][np.argsort(self._features[axis][:, 1]), 0]
        bins = np.interp(middles, edges, _BINS * np.arange(len(edges))).astype(int)
        return np.union1d(edges, middles[np.unique(bins, return_index=True)[1]])

    def _inside(self, fixed: Array) -> Array:
        """For each row of outer coordinates, the integral over the remaining axes."""
        if (depth := fixed.shape[1]) < len(self._axes):
            parts = chunks(len(fixed), STEPS * len(self._edges[depth]), 1 << 19)
            return np.concatenate([self._along_lines(fixed[part]) for part in parts])
        cube = np.clip(fixed[:, np.argsort(self._axes)], 1e-100, 1 - 1e-14)  # a face may be a pole
        points, factors = self._patch.place(cube)
        self._budget.left -= max(len(points), _CALL)
        self._last_places = points[:: len(points) // 16 + 1]
        if self._budget.left < 0:
            raise TooRoughError(self._last_places)
        return np.asarray(self._function(points) * factors)

    def _along_lines(self, fixed: Array) -> Array:
        def at(lines: Indices, places: Array) -> Array:
            return self._inside(np.column_stack([fixed[lines], places]))

        depth, totals, jumps = fixed.shape[1], np.zeros(len(fixed)), [np.empty((0, 2))]
        edges = self._edges[depth]
        lines = np.repeat(np.arange(len(fixed)), len(edges) - 1)
        lower, upper = np.tile(edges[:-1], len(fixed)), np.tile(edges[1:], len(fixed))
        while len(lines):
            widths = upper - lower
            nodes = np.minimum(lower[:, None] + widths[:, None] * _NODES, upper[:, None])
            values = at(np.repeat(lines, STEPS + 1), nodes.ravel()).reshape(nodes.shape)
            sums = values @ _WEIGHTS * widths
            errors = abs(values @ _TO_CHEBYSHEV[-2:].T).sum(axis=1) * widths
            allowed = self._relative * abs(sums) + self._absolute * (widths + _LEAST_SHARE)
            rough = (errors > _INNER**depth * allowed) & (widths > 1e-13 * upper)
            np.add.at(totals, lines[~rough], sums[~rough])
            left, right, is_jump = _split(at, lines[rough], nodes[rough], values[rough])
            jumps.append(np.column_stack([lines[rough], left])[is_jump])
            lines = np.tile(lines[rough], 2)
            lower, upper = np.append(lower[rough], right), np.append(left, upper[rough])
        self._remember(np.concatenate(jumps), self._axes[depth])
        return totals

    def _remember(self, jumps: Array, axis: int) -> None:
        """A feature is what lies between two jumps on one line."""
        lines, places = jumps[np.lexsort(jumps.T[::-1])].T
        features = np.column_stack([(places[1:] + places[:-1]) / 2, np.diff(places)])
        self._features[axis] = np.vstack([self._features[axis], features[np.diff(lines) == 0]])


def _halved(edges: Array) -> Array:
    return np.union1d(edges, (edges[1:] + edges[:-1]) / 2)


def _split(at: _OnLines, lines: Indices, nodes: Array, values: Array) -> tuple[Array, Array, Array]:
    """Where each panel's two parts end and begin: on either side of a jump, or in the middle."""
    rows, steepest = np.arange(len(lines)), abs(np.diff(values)).argmax(axis=1)
    pair = rows[:, None], steepest[:, None] + np.arange(2)
    ends, heights = nodes[pair], values[pair]
    least = abs(np.diff(heights))[:, 0] / 3
    for _ in range(_HALVINGS):
        if not len(rows):
            break
        middles = ends[rows].mean(axis=1)
        found = at(lines[rows], middles)
        nearer = abs(heights[rows] - found[:, None]).argmin(axis=1)
        ends[rows, nearer], heights[rows, nearer] = middles, found
        rows = rows[abs(np.diff(heights[rows]))[:, 0] > least[rows]]  # a slope halves, a jump stays
    # In rounding noise, one place can give both heights. A cut there would gain nothing.
    is_jump = np.isin(np.arange(len(lines)), rows) & (ends[:, 0] < ends[:, 1])
    left, right = np.where(is_jump[:, None], ends, nodes[:, STEPS // 2, None]).T
    return left, right, is_jump
