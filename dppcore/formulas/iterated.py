"""Integration over a patch, one axis inside another.

Along a line a jump can be located, so a hole or a stripe costs little and loses no digits.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dppcore.formulas.quadrature import Rule, Subdivision, along_lines
from dppcore.support.arrays import Array, Indices, Points, chunks
from dppcore.windows.patch import Patch

STEPS = 16  # intervals between the Clenshaw-Curtis nodes of a panel
_INNER = 0.2  # inner tolerance over outer: inner errors are noise to the outer integral
_LEAST_SHARE = 2e-3  # of a line's error, which even the narrowest panel may have
_CALL = 50  # values, which take as long as any call of the function
_PASSES = 6  # at most, before the integrand is taken to be too rough
_BINS = 16  # in a panel; each bin adds at most one edge, at its narrowest feature


class TooRoughError(Exception):
    """The budget of values is spent. `places` are among those that needed the most."""

    def __init__(self, places: Points) -> None:
        self.places = places


class IteratedIntegral:
    """Integrals of a function, each within about `absolute` plus `relative` times its value.

    A feature is an interval between two jumps. Once it is found on one line, the next pass puts a
    panel's edge in its middle on all parallel lines.
    All the integrals together may spend `budget` values on refining their first panels.
    """

    def __init__(
        self, function: Callable[[Points], Array], absolute: float, relative: float, budget: float
    ) -> None:
        self._function, self._budget = function, budget
        self._absolute, self._relative = absolute, relative

    def over(self, patch: Patch, edges: Sequence[Array], *, crosswise: bool = False) -> float:
        """The integral over a patch, from panels with these edges along each axis of its cube.

        If it meets a feature, or if `crosswise`, it makes finer passes with each axis innermost in
        turn, until two agree. Those meet thinner stripes.
        """
        self._patch = patch
        self._features = [np.empty((0, 2)) for _ in edges]  # middles and widths
        if not crosswise:
            value = self._pass(edges, 0)
            if len(edges) == 1 or not any(map(len, self._features)):
                return value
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

    def rule(self, patch: Patch, edges: Sequence[Array], order: int) -> tuple[Points, Array]:
        """The nodes and the weights of Gauss rules of this order, on the panels that are needed."""
        self._patch, self._features = patch, [np.empty((0, 2)) for _ in edges]
        if len(edges) > 1:
            self._pass(edges, 0)  # which finds the features
        self._begin(edges, 0)
        gauss, cube, weights = Rule.gauss(order), np.empty((1, 0)), np.ones(1)
        for _ in edges:
            panels = self._panels(cube)
            lines = panels.owners.repeat(order)
            places = gauss.nodes_in(panels.lower, panels.upper).ravel()
            cube = np.column_stack([cube[lines], places])
            weights = weights[lines] * gauss.weights_in(panels.lower, panels.upper).ravel()
        points, factors = patch.place(cube[:, np.argsort(self._axes)])
        return points, weights * factors

    def _pass(self, edges: Sequence[Array], innermost: int) -> float:
        self._begin(edges, innermost)
        return float(self._inside(np.empty((1, 0)))[0])

    def _begin(self, edges: Sequence[Array], innermost: int) -> None:
        """Start a pass: order the axes, add edges at the features, and top up the budget."""
        self._axes = [(innermost + 1 + i) % len(edges) for i in range(len(edges))]
        self._edges = [self._with_features(edges[axis], axis) for axis in self._axes]
        self._budget += math.prod((STEPS + 1) * len(x) for x in edges)

    def _with_features(self, edges: Array, axis: int) -> Array:
        """The panels' edges, and the middle of the narrowest feature in each bin of a panel."""
        middles = self._features[axis][np.argsort(self._features[axis][:, 1]), 0]
        bins = np.interp(middles, edges, _BINS * np.arange(len(edges))).astype(int)
        return np.union1d(edges, middles[np.unique(bins, return_index=True)[1]])

    def _inside(self, fixed: Array) -> Array:
        """For each row of outer coordinates, the integral over the remaining axes."""
        if (depth := fixed.shape[1]) < len(self._axes):
            parts = chunks(len(fixed), STEPS * len(self._edges[depth]), 1 << 19)
            return np.concatenate([self._along_next_axis(fixed[part]) for part in parts])
        cube = np.clip(fixed[:, np.argsort(self._axes)], 1e-100, 1 - 1e-14)  # a face may be a pole
        points, factors = self._patch.place(cube)
        self._budget -= max(len(points), _CALL)
        self._last_places = points[:: len(points) // 16 + 1]
        if self._budget < 0:
            raise TooRoughError(self._last_places)
        return np.asarray(self._function(points) * factors)

    def _along_next_axis(self, fixed: Array) -> Array:
        panels = self._panels(fixed)
        return np.bincount(panels.owners, panels.masses)

    def _panels(self, fixed: Array) -> Subdivision:
        """For each row of outer coordinates, the panels along the next axis."""

        def at(lines: Indices, places: Array) -> Array:
            return self._inside(np.column_stack([fixed[lines], places]))

        def allowed(masses: Array, widths: Array, _: Array) -> Array:
            error = self._relative * abs(masses) + self._absolute * (widths + _LEAST_SHARE)
            return np.asarray(_INNER**depth * error / 2)  # for each of the last two coefficients

        depth = fixed.shape[1]
        edges = self._edges[depth][:, None]
        lines = np.repeat(np.arange(len(fixed)), len(edges) - 1)
        boxes = lines, np.tile(edges[:-1], (len(fixed), 1)), np.tile(edges[1:], (len(fixed), 1))
        panels = along_lines(at, Rule.clenshaw_curtis(STEPS), boxes, allowed)
        axis = self._axes[depth]
        self._features[axis] = np.vstack([self._features[axis], _features(panels)])
        return panels


def _features(panels: Subdivision) -> Array:
    """The middle and the width of each stretch of a line that lies between two jumps."""
    panels = panels[np.lexsort((panels.lower[:, 0], panels.owners))]
    before_jump = np.flatnonzero(panels.upper[:-1, 0] < panels.lower[1:, 0])
    lines, places = panels.owners[before_jump], panels.upper[before_jump, 0]
    stretches = np.column_stack([(places[1:] + places[:-1]) / 2, np.diff(places)])
    return np.asarray(stretches[np.diff(lines) == 0])


def _halved(edges: Array) -> Array:
    return np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
