"""Legendre polynomials on one cell of a line, and drawing its points in order.

Let K(x, y) = φ(x) C φ(y)^T, and G be the Gram matrix of the φ over a stretch of the cell. That
stretch is empty with probability det(I - C G), and given that, C becomes (I - C G)^-1 C.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from dppcore.toolkit import Array, Matrix, Points, linalg, unit_gauss
from dppcore_tree.algorithms.drawing import require_probabilities
from dppcore_tree.cells.basis import ContinuousBasis
from dppcore_tree.cells.cell import Cell

# Shares of what is left of a cell, at which the chance of no point is checked to fall. They crowd
# towards the last point, since a wrong formula is most likely to show beside it.
_CHECKED_ENDS = (np.arange(7) / 6) ** 2
_ROUNDING = 1e-13  # of the cell's length


def polynomials(cube: Array, count: int) -> Matrix:
    """The first `count` orthonormal polynomials on [0, 1], at these places."""
    norms = np.sqrt(2 * np.arange(count) + 1)
    return np.asarray(legendre.legvander(2 * cube - 1, count - 1) * norms)


@dataclass(frozen=True, eq=False)
class PolynomialBasis(ContinuousBasis):
    """Polynomials in the cell's own coordinate, over the root of its volume factor."""

    cell: Cell
    block: Matrix

    def __call__(self, points: Points) -> Matrix:
        cube = self.cell.locate(points)
        factors = self.cell.place(cube)[1]
        return np.asarray(polynomials(cube[:, 0], len(self)) / np.sqrt(factors)[:, None])

    def draw(self, kernel: Matrix, slack: float, rng: np.random.Generator) -> Points:
        series, identity = _series(len(self)), np.eye(len(self))
        places, start = list[float](), 0.0
        while True:
            known = identity + kernel @ series.gram(start)
            place = _next_place(series, known, kernel, start, slack, rng.random())
            if place is None:
                return self.cell.place(np.array(places)[:, None])[0]
            kernel = linalg.solve(known - kernel @ series.gram(place), kernel)
            values = series.values(place)
            column, row = kernel @ values, values @ kernel
            kernel = kernel - np.outer(column, row / (row @ values))
            places.append(start := place)


@dataclass(frozen=True, eq=False)
class _Series:
    """The polynomials, and their Gram matrix from 0, as Chebyshev series that are quick to sum."""

    of_values: Matrix
    of_gram: Matrix

    def values(self, place: float) -> Array:
        return np.asarray(_chebyshev(place, len(self.of_values)) @ self.of_values)

    def gram(self, place: Array | float) -> Array:
        entries = _chebyshev(place, len(self.of_gram)) @ self.of_gram
        return np.asarray(entries.reshape(*np.shape(place), *self.of_values.shape))


def _chebyshev(place: Array | float, count: int) -> Array:
    """The first `count` Chebyshev polynomials of [0, 1]."""
    return np.asarray(np.cos(np.multiply.outer(np.arccos(2 * place - 1), np.arange(count))))


@functools.cache
def _series(count: int) -> _Series:
    """Those of `count` polynomials, by interpolation. Their Gram matrix has twice their degree."""
    ends = (chebyshev.chebpts1(2 * count) + 1) / 2
    nodes, weights = unit_gauss(count)
    values = polynomials(np.outer(ends, nodes), count)  # on a rule for [0, end], for each end
    grams = ends[:, None, None] * (values.mT * weights) @ values
    to_series = linalg.inv(_chebyshev(ends, 2 * count))
    of_values = (to_series @ polynomials(ends, count))[:count]
    return _Series(of_values, to_series @ grams.reshape(2 * count, -1))


def _next_place(
    series: _Series, known: Matrix, kernel: Matrix, start: float, slack: float, level: float
) -> float | None:
    """Where the chance of no point since `start` falls to `level`, if it does within the cell."""
    from scipy.optimize import brentq

    ends = np.minimum(start + (1 - start) * _CHECKED_ENDS, 1.0)
    chances = np.append(1.0, linalg.det(known - kernel @ series.gram(ends[1:])))
    require_probabilities(np.append(-np.diff(chances), chances[-1]), slack)
    if chances[-1].real >= level:
        return None
    after = int(np.argmax(chances.real < level))
    bracket = dict(zip(ends[after - 1 : after + 1], chances.real[after - 1 :], strict=False))

    def excess(place: float) -> float:
        if place in bracket:
            return float(bracket[place] - level)
        return float(linalg.det(known - kernel @ series.gram(place)).real - level)

    return float(brentq(excess, *bracket, xtol=_ROUNDING, rtol=math.ulp(4.0)))
