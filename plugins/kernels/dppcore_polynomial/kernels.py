"""The GUE, the Laguerre ensemble and the multivariate Jacobi ensemble."""

from __future__ import annotations

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    chunks,
    finite_array,
    mixture_proposal,
    require_memory,
)
from dppcore_polynomial.edges import Exponent
from dppcore_polynomial.ensembles import POINT_BYTES, BetaHermite, BetaJacobi, BetaLaguerre, Count
from dppcore_polynomial.families import (
    Hermite,
    JacobiFamily,
    LaguerreFamily,
    OrthonormalPolynomials,
)


class _Products(dpp.Spectrum):
    """Mode k is the product over the axes of the function of degree `degrees[k, axis]`."""

    def __init__(
        self, window: dpp.Window, families: Sequence[OrthonormalPolynomials], degrees: Array
    ) -> None:
        super().__init__(window, np.ones(len(degrees)))
        self._families, self._degrees = families, degrees

    def modes(self, points: Points, indices: Indices) -> Matrix:
        values = np.ones((len(indices), len(points)))
        for family, x, degrees in zip(
            self._families, points.T, self._degrees[indices].T, strict=True
        ):
            values *= family.functions(x)[degrees]
        return values.T

    def proposal(self, indices: Indices) -> dpp.Proposal:
        return mixture_proposal(indices, self._points_from)

    def _points_from(self, indices: Indices, rng: np.random.Generator) -> Points:
        axes = zip(self._families, self._degrees[indices].T, strict=True)
        return np.column_stack([family.draw(degrees, rng) for family, degrees in axes])


class _PolynomialProjection(dpp.Kernel):
    """The projection onto the first n products of orthonormal polynomials."""

    n: int

    @abstractmethod
    def _families(self, count: int) -> Sequence[OrthonormalPolynomials]:
        """For each axis, its first `count` orthonormal polynomials."""

    @functools.cached_property
    def _whole(self) -> _Products:
        require_memory(
            POINT_BYTES * self.n * self.domain.dim, f"a list of {self.n} polynomials", "lower n"
        )
        degrees = _graded_degrees(self.n, self.domain.dim)
        return _Products(self.domain, self._families(int(degrees.max()) + 1), degrees)

    @property
    def terms_per_entry(self) -> float:
        return self.n

    def __call__(self, x: Points, y: Points) -> Matrix:
        everything = np.arange(self.n)
        right = self._whole.modes(y, everything).T
        values = np.empty((len(x), len(y)))
        for rows in chunks(len(x), self.n, 1 << 23):
            values[rows] = self._whole.modes(x[rows], everything) @ right
        return values

    def diagonal(self, x: Points) -> Array:
        return self._whole.mode_density(x, np.arange(self.n))

    def expected_count(self, window: dpp.Window) -> float:
        return self.n  # an upper bound on a part of the domain

    def cover(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Window | None:
        return self.domain

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        return self._whole if window == self.domain else super().spectrum(window, tolerance)

    def _tridiagonal(
        self, window: dpp.Window, process: BetaHermite | BetaLaguerre | BetaJacobi
    ) -> dpp.MatrixModel:
        size = self.n if window == self.domain else None
        return dpp.MatrixModel(process._draw, process._cost(), size)


@dataclass(frozen=True)
class GUE(_PolynomialProjection):
    r"""The eigenvalues of an n x n Gaussian Hermitian matrix whose entries have variance 1.

    $$K(x, y) = \sqrt{w(x) w(y)} \sum_{k<n} p_k(x) p_k(y)$$

    The p_k are the orthonormal (Hermite) polynomials for the weight w(x) = exp(-x² / 2). The joint
    density of the n points is in proportion to the product of (x_i - x_j)² over all pairs, times w
    at each point. Nearly all of them lie between -2√n and 2√n.

    This is the Gaussian unitary ensemble, and its name for `make_kernel` is `gue`. See Mehta,
    "Random matrices".

    Args:
        n: The number of points, at least 1.

    Examples:
        >>> from dppcore import theory
        >>> dpp.sample(GUE(n=10), rng=0).shape
        (10, 1)
        >>> theory.intensity(GUE(n=1), [[0.0], [1.0]]).round(4)  # the standard normal density
        array([0.3989, 0.242 ])
    """

    n: Count
    domain = dpp.Euclidean(1)

    @property
    def landmarks(self) -> ArrayLike:
        """The two edges -2√n and 2√n, between which nearly all points lie."""
        return [-2 * self.n**0.5, 2 * self.n**0.5]

    def _families(self, count: int) -> Sequence[OrthonormalPolynomials]:
        return [Hermite(count)]

    def matrix_model(self, window: dpp.Window, tolerance: float) -> dpp.MatrixModel:
        return self._tridiagonal(window, BetaHermite(self.n, 2))


@dataclass(frozen=True)
class Laguerre(_PolynomialProjection):
    r"""The eigenvalues of a complex Wishart matrix: n points for the weight x^alpha exp(-x).

    $$K(x, y) = \sqrt{w(x) w(y)} \sum_{k<n} p_k(x) p_k(y)$$

    The p_k are the orthonormal (Laguerre) polynomials for that weight w on (0, ∞). If alpha is a
    whole number, the matrix is X X^H, where X has n rows and n + alpha columns of independent
    complex Gaussian entries with variance 1.

    Its name for `make_kernel` is `laguerre`. See Forrester, "Log-gases and random matrices".

    Args:
        n: The number of points, at least 1.
        alpha: The power of the weight at 0, above -1 and at most 10,000.

    Examples:
        >>> points = dpp.sample(Laguerre(n=10, alpha=2), rng=0)
        >>> points.shape, bool(points.min() > 0)
        ((10, 1), True)
    """

    n: Count
    alpha: Exponent
    domain = dpp.Box(0, math.inf)

    def _families(self, count: int) -> Sequence[OrthonormalPolynomials]:
        return [LaguerreFamily(count, self.alpha)]

    def matrix_model(self, window: dpp.Window, tolerance: float) -> dpp.MatrixModel:
        return self._tridiagonal(window, BetaLaguerre(self.n, 2, self.alpha))


@dataclass(frozen=True)
class Jacobi(_PolynomialProjection):
    r"""The Jacobi polynomial ensemble of n points in the cube [-1, 1]^d.

    $$K(x, y) = \sqrt{w(x) w(y)} \sum_{k<n} p_k(x) p_k(y)$$

    $$w(x) = \prod_j (1 - x_j)^{a_j} (1 + x_j)^{b_j}$$

    Each p_k is a product of orthonormal Jacobi polynomials, one for each axis j. The products are
    ordered by their highest degree on any axis, and then lexicographically.

    Its name for `make_kernel` is `jacobi`. See Bardenet and Hardy, "Monte Carlo with determinantal
    point processes".

    Args:
        n: The number of points, at least 1.
        exponents: One row (a, b) for each axis, of shape (d, 2), with d up to 200. A single pair
            means d = 1. Each exponent is above -1 and at most 10,000.

    Examples:
        >>> dpp.sample(Jacobi(n=4, exponents=[[0, 0], [0.5, 0.5]]), rng=0).shape
        (4, 2)
    """

    n: Count
    exponents: Annotated[Any, dpp.Parameter("One pair a, b above -1 for each axis.")]

    def __post_init__(self) -> None:
        super().__post_init__()
        pairs = np.atleast_2d(finite_array("exponents", self.exponents))
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not 1 <= len(pairs) <= 200:
            raise dpp.InputError(
                f"exponents must have shape (d, 2), d up to 200, got {pairs.shape}"
            )
        if pairs.min() <= -1 or pairs.max() > 1e4:
            raise dpp.InputError(
                f"exponents must be above -1 and at most 1e4, got {pairs.tolist()}"
            )
        object.__setattr__(self, "exponents", tuple(map(tuple, pairs.tolist())))

    @functools.cached_property
    def domain(self) -> dpp.Window:
        """The cube [-1, 1]^d, with one axis for each row of `exponents`."""
        corner = np.ones(len(self.exponents))
        return dpp.Box(-corner, corner)

    def _families(self, count: int) -> Sequence[OrthonormalPolynomials]:
        distinct = {pair: JacobiFamily(count, *pair) for pair in set(self.exponents)}
        return [distinct[pair] for pair in self.exponents]

    def matrix_model(self, window: dpp.Window, tolerance: float) -> dpp.MatrixModel:
        if len(self.exponents) > 1:
            raise dpp.NotApplicableError("a Jacobi matrix exists in one dimension only")
        return self._tridiagonal(window, BetaJacobi(self.n, 2, *self.exponents[0]))

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        pair = st.tuples(st.floats(-0.5, 3), st.floats(-0.5, 3))
        return st.fixed_dictionaries(
            {"n": st.integers(1, 9), "exponents": st.lists(pair, min_size=1, max_size=2)}
        )


def _graded_degrees(count: int, dim: int) -> Array:
    """The degrees on each axis of the first `count` products, in the order that `Jacobi` states."""
    if dim == 1:
        return np.arange(count)[:, None]
    layers = (degrees for top in itertools.count() for degrees in _layer(top, dim))
    return np.array(list(itertools.islice(layers, count)))


def _layer(top: int, dim: int) -> Iterator[tuple[int, ...]]:
    """The degrees on `dim` axes whose highest is `top`, in lexicographic order."""
    for first in range(top if dim > 1 else 0):
        yield from ((first, *rest) for rest in _layer(top, dim - 1))
    yield from itertools.product([top], *[range(top + 1)] * (dim - 1))
