"""The Gram matrix of some functions on a window, and an orthonormal basis of their span.

Rules are applied in turn until two agree. For the basis they are compared on the orthonormal
functions, which a QR factorisation gives with half the loss of digits of the Gram matrix.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from dppcore.finite_rank.functions import VALUES_AT_ONCE, Features, ProbedValues, in_every_layer
from dppcore.finite_rank.rules import Nodes, rule_sequences
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks, squared_norms
from dppcore.support.resources import require_memory
from dppcore.support.work import spend
from dppcore.windows import Box, Layers, Window
from dppcore.windows.layers import layer_count, one_layer

# For each function at a node, and for each pair. Refit them by tests/benchmarks/functions.py.
VALUE_SECONDS, PRODUCT_SECONDS = 2e-8, 6e-11
ENTRY_BYTES = 200  # for each entry of the Gram matrix, with the work arrays beside it
ROUNDING = 2 * float(np.finfo(float).eps)
_GOAL, _ENOUGH = 1e-13, 1e-9  # the change at which to stop; the second if progress is slow
_SLOW = 3e6  # values of the functions in one rule
_RIDGE = 1e-13  # of each function's norm; it keeps the factor of dependent functions invertible
_FORMS = 4  # random combinations in the density, so that it has no zeros by chance
_NEGLIGIBLE = 1e-14  # of the mass of one function
_UNSEEN = 30.0  # times the density at any node: a probe point above that is on a peak between them


class _ProductIntegrals(ABC):
    """The integrals of all products of some functions, to which ever finer rules are applied.

    Attributes:
        count: The number of functions.
        error: The change between the last two rules, relative to the largest integral.
        support: If a product rule sufficed, the bounded window that it covered.
    """

    def __init__(self, features: Features, count: int, window: Window, landmarks: Points) -> None:
        require_memory(ENTRY_BYTES * count**2, f"{count} functions", "use fewer of them")
        self._features, self.count, self._window = features, count, window
        self._landmarks = landmarks[:, : one_layer(window).dim] if landmarks.ndim > 1 else landmarks
        self._probes = (
            None if window.is_discrete else ProbedValues.of(features, window, self._landmarks)
        )
        self._random = np.random.default_rng(0).standard_normal((count, _FORMS)) / math.sqrt(_FORMS)
        self.change = self.error = math.inf
        self.noise, self.floor = ROUNDING, 0.0
        self.support: Window | None = None

    @abstractmethod
    def _restart(self) -> None:
        """Forget all rules so far, and set `_forms` and `_result`."""

    @abstractmethod
    def _apply(self, blocks: Iterator[tuple[Matrix, Array]]) -> float:
        """Integrate, given the values and weights of a rule in blocks, and return the change."""

    _forms: Matrix  # the random combinations
    _result: Matrix

    def _factors(self, points: Points) -> Array | float:
        """The weight by which every product is multiplied at these points."""
        return 1.0

    def density(self, places: Points) -> Array:
        """The sum of squares of a few random combinations of the functions, over all layers."""
        points, values = in_every_layer(self._window, places), []
        for rows in chunks(len(points), self.count, VALUES_AT_ONCE):
            spend(VALUE_SECONDS * self.count * len(points[rows]))
            values.append(self._form(self._features(points[rows])) * self._factors(points[rows]))
        return np.asarray(np.concatenate([[], *values]).reshape(-1, len(places) or 1).sum(axis=0))

    def _form(self, values: Matrix) -> Array:
        with np.errstate(over="ignore"):  # a peak may be far above the probe points beside it
            return np.minimum(squared_norms(values @ self._forms), 1e200)

    def _converge(self, enough: float = _ENOUGH) -> None:
        """Set `_result`, `error` and `support` from the best pair of rules."""
        if self._window.is_discrete:
            self._restart()
            self._apply(self._blocks(*self._window.quadrature(0), []))
            self.error = 0.0
            return
        best = None
        for rules, is_adaptive in rule_sequences(self, one_layer(self._window), self._landmarks):
            self._restart()
            self.change, self.floor = math.inf, 0.0
            self._mark(self._window.as_points([]), np.empty(0))
            for rule in rules:
                before = self.change
                if not self._integrate(rule) and not is_adaptive:
                    continue
                if (error := max(self.change, self.floor)) < self.error:
                    best, self.error = (self._result, self.noise), error
                    self.support = None if is_adaptive else self._covered(rule[0])
                is_last = self.change > before / 10 or len(rule[0]) * self.count > _SLOW
                if self.change <= self.noise + (enough if is_last else _GOAL):
                    break
            if best is not None and self.error <= best[1] + enough:
                break
        if best is not None:
            self._result, self.noise = best

    def _covered(self, nodes: Points) -> Window:
        """The window, or if that is unbounded its part around the nodes."""
        if math.isfinite(self._window.volume):
            return self._window
        first, last = one_layer(self._window).coordinate_bounds
        lower, upper = nodes.min(axis=0), nodes.max(axis=0)
        margin = (upper - lower) / 50  # which reaches any face that a Gauss rule ended at
        box = Box(np.maximum(lower - margin, first), np.minimum(upper + margin, last))
        return Layers(box, count) if (count := layer_count(self._window)) else box

    def _integrate(self, rule: Nodes) -> bool:
        """Apply a rule, and return whether its nodes resolve the peak that the probes found."""
        nodes = in_every_layer(self._window, rule[0])
        weights = np.tile(rule[1], layer_count(self._window) or 1)
        spend(len(nodes) * self.count * (VALUE_SECONDS + PRODUCT_SECONDS * self.count))
        assert self._probes is not None
        peak, found = self._form(self._probes.values).max(), [np.empty(0)]
        self.change = self._apply(self._blocks(nodes, weights, found))
        densities = np.concatenate(found)
        self._mark(nodes, densities * weights)
        return bool(peak <= _UNSEEN * densities.max(initial=0.0))

    def _blocks(
        self, nodes: Points, weights: Array, densities: list[Array]
    ) -> Iterator[tuple[Matrix, Array]]:
        """The values and the weights, a few nodes at a time. The densities are appended."""
        for rows in chunks(len(nodes), self.count, max(VALUES_AT_ONCE, 4 * self.count**2)):
            values = self._features(nodes[rows])
            densities.append(self._form(values))
            yield values, weights[rows] * self._factors(nodes[rows])

    def _mark(self, nodes: Points, masses: Array) -> None:
        """Set `occupied` to the nodes and the probe points that have any mass."""
        assert self._probes is not None
        with np.errstate(over="ignore"):
            masses = np.append(masses, self._form(self._probes.values) * self._probes.volumes)
        points = np.concatenate([nodes, self._probes.points])[:, : one_layer(self._window).dim]
        self.occupied = points[masses > _NEGLIGIBLE * min(masses.max(), 1.0)]


class Gram(_ProductIntegrals):
    """The `matrix` of ∫ w conj(f_j) f_k over a window, for a real function w or 1.

    Its `error` is above the `tolerance` if no rule was good enough. The rules resolve no detail
    below the relative `noise`.
    """

    def __init__(
        self,
        features: Features,
        count: int,
        window: Window,
        landmarks: Points,
        weight: Callable[[Points], Array] | None = None,
        tolerance: float = _ENOUGH,
        noise: float = ROUNDING,
    ) -> None:
        super().__init__(features, count, window, landmarks)
        self._weight, self.noise = weight, noise
        self._converge(tolerance)
        self.matrix = self._result

    def _factors(self, points: Points) -> Array | float:
        return 1.0 if self._weight is None else self._weight(points)

    def _restart(self) -> None:
        self._forms, self._result = self._random, np.full((self.count, self.count), 1e150)

    def _apply(self, blocks: Iterator[tuple[Matrix, Array]]) -> float:
        before, self._result = self._result, np.zeros(self._result.shape)
        sizes = np.zeros(self.count)  # they do not cancel where w changes sign
        for values, weights in blocks:
            self._result = self._result + (values.conj().T * weights) @ values
            sizes += abs(weights) @ abs(values) ** 2
        return _largest_row(self._result - before) / (float(sizes.max()) or 1.0)


class OrthonormalBasis(_ProductIntegrals):
    """The upper triangular `mixing` for which `features(x) @ mixing` is orthonormal on a window.

    Attributes:
        noise: The relative error that rounding leaves in those functions.
        conditions: For each feature, its norm over its distance from the span of those before it,
            or more if they are nearly dependent themselves.
    """

    def __init__(self, features: Features, count: int, window: Window, landmarks: Points) -> None:
        super().__init__(features, count, window, landmarks)
        self._converge()
        self.mixing = self._result

    def _restart(self) -> None:
        if self._probes is None:
            nodes, self._norms = self._window.quadrature(0)[0], np.zeros(self.count)
            for rows in chunks(len(nodes), self.count, VALUES_AT_ONCE):
                self._norms = np.maximum(self._norms, abs(self._features(nodes[rows])).max(axis=0))
        else:
            self._norms = np.exp(self._probes.log_masses.max(axis=0) / 2)
        self._norms[self._norms < 1e-280] = 1
        self._result, self._forms = np.diag(1 / self._norms), self._random / self._norms[:, None]
        self._gram, self.noise = np.zeros((self.count, self.count)), ROUNDING

    def _apply(self, blocks: Iterator[tuple[Matrix, Array]]) -> float:
        identity = np.eye(self.count)
        factor = _RIDGE * identity
        for values, weights in blocks:
            scaled = values / self._norms * np.sqrt(weights)[:, None]
            factor = linalg.qr_triangle(np.concatenate([factor, scaled]))
        before = factor @ (self._norms[:, None] * self._result)
        inverse, norms = linalg.solve_triangular(factor, identity), np.sqrt(squared_norms(factor.T))
        norms[norms < 2 * _RIDGE] = 1  # such a function is 0, and so counts as dependent
        self._result, self._norms = inverse / self._norms[:, None], self._norms * norms
        self._forms = self._result @ self._random
        self.conditions = np.sqrt(squared_norms((norms[:, None] * inverse).T))
        self.noise = ROUNDING * float(np.linalg.norm(self.conditions))
        return _largest_row(before.conj().T @ before - identity)


def _largest_row(matrix: Matrix) -> float:
    """The largest norm of a row, which is how far one function's expansion is off."""
    with np.errstate(over="ignore"):
        return math.sqrt(squared_norms(matrix).max(initial=0.0))
