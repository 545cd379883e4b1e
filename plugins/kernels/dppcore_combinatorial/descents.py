"""Where a random sequence falls.

Both processes are from Borodin, Diaconis and Fulman, "On adding a list of numbers (and other
one-dependent determinantal processes)". If j terms in a row fall with probability a_j, then
K(x, y) = k(y - x), where Σ k(m) z^m = -1 / (a_1 z + a_2 z² + ...).
"""

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, Points

_TERMS = 500  # k(m) is below 4^-m, and so all but underflows here
_Count = Annotated[int, dpp.Parameter("Number of places.", at_least=1, typical=(2, 12))]


@dataclass(frozen=True)
class _OneDependent(dpp.Kernel):
    """The descents of a stationary sequence, given the chances a_j of its falling runs."""

    n: _Count

    is_stationary = True

    @functools.cached_property
    def domain(self) -> dpp.Window:
        return dpp.Items(self.n)

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.asarray(self._series.take(y - x[:, None] + 2, mode="clip"))

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self._series[2])

    @abstractmethod
    def _ratios(self, lengths: Array) -> Array:
        """a_j / a_(j-1) for these j."""

    @functools.cached_property
    def _series(self) -> Array:
        """k(m) from m = -2, with a zero at each end."""
        chances = np.cumprod(self._ratios(np.arange(2, _TERMS + 1)))
        series = np.append(-1.0, np.zeros(_TERMS - 1))
        for term in range(1, _TERMS):
            series[term] = -chances[:term] @ series[term - 1 :: -1]
        return np.pad(series, 1)


@dataclass(frozen=True)
class Descents(_OneDependent):
    r"""The places where a random permutation of n + 1 things falls.

    $$K(x, y) = k(y - x), \quad \sum_m k(m) z^m = 1 / (1 - e^z)$$

    The sum starts at m = -1. Counting from 0, item i is in the sample if entry i is above entry
    i + 1. Its name for `make_kernel` is "descents". See Borodin, Diaconis and Fulman, "On adding a
    list of numbers (and other one-dependent determinantal processes)".

    Args:
        n: The number of places between neighbouring entries, at least 1.

    Examples:
        >>> from dppcore import theory
        >>> (24 * theory.count_pmf(Descents(n=3))).round(6).tolist()  # Eulerian numbers
        [1.0, 11.0, 11.0, 1.0]
    """

    def _ratios(self, lengths: Array) -> Array:
        return np.asarray(1 / lengths)


@dataclass(frozen=True)
class Carries(_OneDependent):
    r"""The carries while n + 1 random digits are added up.

    $$K(x, y) = k(y - x), \quad \sum_m k(m) z^m = 1 / (1 - (1 + z / b)^b)$$

    Here b is the base, and the sum starts at m = -1. Counting from 0, item i is in the sample if
    adding digit i + 1 makes a carry. Its name for `make_kernel` is "carries". See Borodin, Diaconis
    and Fulman, "On adding a list of numbers (and other one-dependent determinantal processes)".

    Args:
        n: The number of additions, at least 1.
        base: The base, at least 2. The digits are independent and uniform from 0 to `base` - 1.

    Examples:
        >>> from dppcore import theory
        >>> round(theory.count_mean(Carries(n=100, base=10)), 6)  # 45 of 100 pairs make a carry
        45.0
    """

    base: Annotated[int, dpp.Parameter("Number of digits.", at_least=2, typical=(2, 10))] = 10

    def _ratios(self, lengths: Array) -> Array:
        return np.asarray(np.maximum(1 - (lengths - 1) / self.base, 0) / lengths)
