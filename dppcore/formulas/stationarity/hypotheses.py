"""The ways in which a kernel may be stationary, each in a form that can be compared with it."""

import math
from abc import ABC, abstractmethod

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import ByColumns, exchange, with_limits
from dppcore.formulas.stationarity.column import KernelColumn
from dppcore.formulas.stationarity.model import StationaryModel
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, squared_distances
from dppcore.windows.queries import steps_between

_LEAST_SCALE = 1e-6  # of the largest intensity; errors at lower ones are relative to this


class Hypothesis(ABC):
    """Says that the kernel between any points follows from its `column`.

    Attributes:
        column: The kernel around one point.
        formula: The kernel, in the form that is fastest for many values.
        reach: The distance beyond which the kernel is expected to be 0, once that is known.
    """

    def __init__(self, column: KernelColumn[Kernel]) -> None:
        self.column, self.formula, self.reach = column, ByColumns(column.kernel), math.inf

    @abstractmethod
    def expected(self, x: Points, y: Points) -> Matrix:
        """The normalised kernel, or 1 - g, that the hypothesis predicts between these points."""

    @abstractmethod
    def block_errors(self, nodes: Array, values: Array, expected: Matrix) -> Array:
        """The largest relative departure in each of some blocks of one shape.

        `nodes` is (blocks, n, dim), `values` is the kernel within each, and `expected` is for a
        block whose first node has been moved to the origin.
        """

    @abstractmethod
    def error(self, x: Points, y: Points) -> float:
        """The largest relative departure between two sets of points."""

    def _beyond_reach(self, x: Points, y: Points) -> bool:
        apart = np.maximum(x.min(axis=0) - y.max(axis=0), y.min(axis=0) - x.max(axis=0))
        return math.hypot(*np.maximum(apart, 0)) > self.reach


class SameCorrelations(Hypothesis):
    """The intensity and the pair correlation are those at the origin, whatever the gauge."""

    def expected(self, x: Points, y: Points) -> Matrix:
        steps = steps_between(self.column.kernel.domain, x, y)
        return self.column.exchange_at(steps).reshape(len(x), len(y))

    def block_errors(self, nodes: Array, values: Array, expected: Matrix) -> Array:
        values = values / self.column.intensity
        return np.asarray(abs(exchange(values, values.swapaxes(1, 2)) - expected).max(axis=(1, 2)))

    def error(self, x: Points, y: Points) -> float:
        forward = with_limits(self.formula, x, y) / self.column.intensity
        is_far = self._beyond_reach(x, y)
        if is_far and self.column.seems_hermitian:
            return float(abs(forward).max() ** 2)
        products = exchange(forward, with_limits(self.formula, y, x).T / self.column.intensity)
        return float(abs(products - (0 if is_far else self.expected(x, y))).max())


class Radial(Hypothesis):
    """The kernel itself, and not just its modulus, is a real function of the distance."""

    def expected(self, x: Points, y: Points) -> Matrix:
        return self.column.along_axis(np.sqrt(squared_distances(x, y))).real

    def block_errors(self, nodes: Array, values: Array, expected: Matrix) -> Array:
        return np.asarray(abs(values / self.column.intensity - expected).max(axis=(1, 2)))

    def error(self, x: Points, y: Points) -> float:
        values = with_limits(self.formula, x, y) / self.column.intensity
        return float(abs(values - (0 if self._beyond_reach(x, y) else self.expected(x, y))).max())


class FollowsModel(Hypothesis):
    """The kernel is its `StationaryModel`, phases included, with any intensity."""

    def __init__(self, model: StationaryModel) -> None:
        super().__init__(model._column)
        self._model = model
        self._to_local = linalg.inv(model.frame).T  # maps offsets to the model's coordinates

    def expected(self, x: Points, y: Points) -> Matrix:
        return self._model.between(x @ self._to_local, y @ self._to_local)

    def block_errors(self, nodes: Array, values: Array, expected: Matrix) -> Array:
        intensities = values.diagonal(axis1=1, axis2=2).real
        factors = self._factors(nodes, nodes[:, :1], intensities)
        scaled = factors[:, :, None] * expected * factors[:, None].conj()
        scales = np.maximum(intensities.max(axis=1), _LEAST_SCALE * self._model.intensity)
        return np.asarray(abs(values - scaled).max(axis=(1, 2)) / scales)

    def error(self, x: Points, y: Points) -> float:
        values = with_limits(self.formula, x, y)
        if not self._beyond_reach(x, y):
            left, right = (self._factors(z, x[:1], self.column.kernel.diagonal(z)) for z in (x, y))
            values = values - left[:, None] * self.expected(x - x[0], y - x[0]) * right.conj()
        return float(abs(values).max() / self._model.intensity)

    def _factors(self, points: Array, first: Array, intensities: Array) -> Array:
        """The f for which K(x, y) is f(x) expected(x - first, y - first) conj(f(y))."""
        model, roots = self._model, np.sqrt(np.maximum(intensities, 0))
        if model._gauge_slope is None:
            return np.asarray(roots)
        local, pivot = ((z - self.column.origin[0]) @ self._to_local for z in (points, first))
        gauge = model._gauge(local.reshape(-1, model.dim)).reshape(roots.shape)
        if model.field:
            wedges = local[..., 0] * pivot[..., 1] - local[..., 1] * pivot[..., 0]
            gauge = gauge * np.exp(1j * model.field * wedges)
        return np.asarray(roots * gauge)
