"""The ways in which a kernel may be the same everywhere, each in a form that can be tried."""

import math
from abc import ABC, abstractmethod

import numpy as np

from dppcore.formulas.formula import ByColumns, Probed, exchange, with_limits
from dppcore.formulas.section import Section
from dppcore.formulas.stationary import StationaryModel
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, squared_distances
from dppcore.windows.queries import steps_between

_FAINT = 1e-6  # of the largest intensity; below it, errors count beside this and not their own


class Claim(ABC):
    """Says that the kernel between any points follows one `pattern` of their offsets.

    Attributes:
        kernel: The kernel.
        formula: The same, for many values.
        reach: The distance beyond which the pattern is taken as 0, once that is known.
    """

    def __init__(self, kernel: Probed) -> None:
        self.kernel, self.formula, self.reach = kernel, ByColumns(kernel), math.inf

    @abstractmethod
    def pattern(self, x: Points, y: Points) -> Matrix:
        """What is expected between these points, wherever they are moved together."""

    @abstractmethod
    def gaps_in_blocks(self, nodes: Array, values: Array, pattern: Matrix) -> Array:
        """The largest relative departure in each of some blocks of one shape.

        `nodes` is (blocks, n, dim), `values` is the kernel within each, and `pattern` is that of
        a block whose first node has been moved to the origin.
        """

    @abstractmethod
    def gap(self, x: Points, y: Points) -> float:
        """The largest relative departure between two sets of points."""

    def _beyond_reach(self, x: Points, y: Points) -> bool:
        apart = np.maximum(x.min(axis=0) - y.max(axis=0), y.min(axis=0) - x.max(axis=0))
        return math.hypot(*np.maximum(apart, 0)) > self.reach


class SameCorrelations(Claim):
    """The intensity and the pair correlation are those at the origin, whatever the gauge."""

    def __init__(self, section: Section[Probed]) -> None:
        super().__init__(section.kernel)
        self._section = section

    def pattern(self, x: Points, y: Points) -> Matrix:
        steps = steps_between(self.kernel.domain, x, y)
        return self._section.exchange_at(steps).reshape(len(x), len(y))

    def gaps_in_blocks(self, nodes: Array, values: Array, pattern: Matrix) -> Array:
        values = values / self._section.intensity
        return np.asarray(abs(exchange(values, values.swapaxes(1, 2)) - pattern).max(axis=(1, 2)))

    def gap(self, x: Points, y: Points) -> float:
        forward = with_limits(self.formula, x, y) / self._section.intensity
        is_far = self._beyond_reach(x, y)
        if is_far and self._section.seems_hermitian:
            return float(abs(forward).max() ** 2)
        products = exchange(forward, with_limits(self.formula, y, x).T / self._section.intensity)
        return float(abs(products - (0 if is_far else self.pattern(x, y))).max())


class OfDistanceAlone(Claim):
    """The kernel itself, and not just its modulus, is a real function of the distance."""

    def __init__(self, section: Section[Probed]) -> None:
        super().__init__(section.kernel)
        self._section = section

    def pattern(self, x: Points, y: Points) -> Matrix:
        return self._section.along_axis(np.sqrt(squared_distances(x, y))).real

    def gaps_in_blocks(self, nodes: Array, values: Array, pattern: Matrix) -> Array:
        return np.asarray(abs(values / self._section.intensity - pattern).max(axis=(1, 2)))

    def gap(self, x: Points, y: Points) -> float:
        values = with_limits(self.formula, x, y) / self._section.intensity
        return float(abs(values - (0 if self._beyond_reach(x, y) else self.pattern(x, y))).max())


class FollowsModel(Claim):
    """The kernel is what its `StationaryModel` reading says, with any intensity."""

    def __init__(self, model: StationaryModel) -> None:
        super().__init__(model.kernel)
        self._model, self._to_local = model, linalg.inv(model.frame).T

    def pattern(self, x: Points, y: Points) -> Matrix:
        return self._model.between(x @ self._to_local, y @ self._to_local)

    def gaps_in_blocks(self, nodes: Array, values: Array, pattern: Matrix) -> Array:
        intensities = values.diagonal(axis1=1, axis2=2).real
        factors = self._factors(nodes, nodes[:, :1], intensities)
        expected = factors[:, :, None] * pattern * factors[:, None].conj()
        scales = np.maximum(intensities.max(axis=1), _FAINT * self._model.intensity)
        return np.asarray(abs(values - expected).max(axis=(1, 2)) / scales)

    def gap(self, x: Points, y: Points) -> float:
        values = with_limits(self.formula, x, y)
        if not self._beyond_reach(x, y):
            left, right = (self._factors(z, x[:1], self.kernel.diagonal(z)) for z in (x, y))
            values = values - left[:, None] * self.pattern(x - x[0], y - x[0]) * right.conj()
        return float(abs(values).max() / self._model.intensity)

    def _factors(self, points: Array, anchor: Array, intensities: Array) -> Array:
        """The f for which K(x, y) is f(x) pattern(x - anchor, y - anchor) conj(f(y))."""
        model, roots = self._model, np.sqrt(np.maximum(intensities, 0))
        if model._carrier is None:
            return np.asarray(roots)
        local, pivot = ((z - model._origin[0]) @ self._to_local for z in (points, anchor))
        gauge = model._gauge(local.reshape(-1, model.dim)).reshape(roots.shape)
        if model.field:
            wedges = local[..., 0] * pivot[..., 1] - local[..., 1] * pivot[..., 0]
            gauge = gauge * np.exp(1j * model.field * wedges)
        return np.asarray(roots * gauge)
