"""The β-ensembles: n points whose joint density is Π |x_i - x_j|^β times a weight at each."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, CircularEnsemble, Points, Rates, linalg

_RATES = Rates(call=1e-4, rotations=3e-8)
POINT_BYTES = 200  # for each point and axis

Count = Annotated[int, dpp.Parameter("Number of points.", at_least=1, typical=(1, 12))]
_Beta = Annotated[float, dpp.Parameter("Power of the repulsion.", at_least=1e-100, at_most=1e100)]
_Power = Annotated[float, dpp.Parameter("Power of the weight at an end.", above=-1, at_most=1e100)]


@dataclass(frozen=True)
class _Ensemble(dpp.PointProcess):
    """The eigenvalues of a sparse random matrix. `EnsembleMethod` describes the matrices."""

    n: Count
    beta: _Beta

    def expected_count(self, window: dpp.Window) -> float:
        return self.n  # an upper bound on a part of the domain

    @abstractmethod
    def _draw(self, rng: np.random.Generator) -> Points: ...

    def _cost(self) -> dpp.Cost:
        return dpp.Cost(_RATES.seconds(rotations=self.n**2), POINT_BYTES * self.n)

    @property
    def _shapes(self) -> Array:
        """The numbers β k / 2 for k from n - 1 down to 0, which set the laws of the entries."""
        return self.beta / 2 * np.arange(self.n - 1, -1, -1.0)


@dataclass(frozen=True)
class BetaHermite(_Ensemble):
    r"""The β-ensemble for the weight exp(-x² / 2). At β = 2 it is `gue`.

    Its n points on the line have a joint density in proportion to

    $$\prod_{i<j} |x_i - x_j|^β \prod_i \exp(-x_i^2 / 2)$$

    It is determinantal only at β = 2, so it is no `Kernel`: it can be sampled, but `theory` refuses
    it. Its name for `make_process` is `beta-hermite`. See Dumitriu and Edelman, "Matrix models for
    beta ensembles".

    Args:
        n: The number of points, at least 1.
        beta: The power β of the repulsion, from 1e-100 to 1e100. At 1 and 4 these are the
            eigenvalues of the Gaussian orthogonal and symplectic ensembles.

    Examples:
        >>> dpp.sample(BetaHermite(n=50, beta=1), rng=0).shape
        (50, 1)
    """

    domain = dpp.Euclidean(1)

    def _draw(self, rng: np.random.Generator) -> Points:
        off_diagonal = np.sqrt(rng.standard_gamma(self._shapes[:-1]))
        return linalg.eigvalsh_tridiagonal(rng.standard_normal(self.n), off_diagonal)[:, None]


@dataclass(frozen=True)
class BetaLaguerre(_Ensemble):
    r"""The β-ensemble for the weight x^alpha exp(-x). At β = 2 it is `laguerre`.

    Its n points in (0, ∞) have a joint density in proportion to

    $$\prod_{i<j} |x_i - x_j|^β \prod_i x_i^α \exp(-x_i)$$

    It is determinantal only at β = 2, so it is no `Kernel`: it can be sampled, but `theory` refuses
    it. Its name for `make_process` is `beta-laguerre`. See Dumitriu and Edelman, "Matrix models for
    beta ensembles".

    Args:
        n: The number of points, at least 1.
        beta: The power β of the repulsion, from 1e-100 to 1e100.
        alpha: The power α of the weight at 0, above -1 and at most 1e100.

    Examples:
        >>> points = dpp.sample(BetaLaguerre(n=50, beta=1, alpha=2), rng=0)
        >>> points.shape, bool(points.min() > 0)
        ((50, 1), True)
    """

    alpha: _Power = 0.0
    domain = dpp.Box(0, math.inf)

    def _draw(self, rng: np.random.Generator) -> Points:
        k = self._shapes
        main, side = rng.standard_gamma(k + (self.alpha + 1)), rng.standard_gamma(k[:-1])
        return np.maximum(_squared_singular_values(main, side), np.finfo(float).tiny)


@dataclass(frozen=True)
class BetaJacobi(_Ensemble):
    r"""The β-ensemble for the weight (1 - x)^a (1 + x)^b. At β = 2 it is `jacobi`.

    Its n points in [-1, 1] have a joint density in proportion to

    $$\prod_{i<j} |x_i - x_j|^β \prod_i (1 - x_i)^a (1 + x_i)^b$$

    It is determinantal only at β = 2, so it is no `Kernel`: it can be sampled, but `theory` refuses
    it. Its name for `make_process` is `beta-jacobi`. See Edelman and Sutton, "The beta-Jacobi
    matrix model, the CS decomposition, and generalized singular value problems".

    Args:
        n: The number of points, at least 1.
        beta: The power β of the repulsion, from 1e-100 to 1e100.
        a: The power of the weight at 1, above -1 and at most 1e100.
        b: The same at -1.

    Examples:
        As β grows, the points freeze. Here they maximise their distances, at -1, 0 and 1.

        >>> points = dpp.sample(BetaJacobi(n=3, beta=1e12), rng=0)
        >>> np.allclose(np.sort(points[:, 0]), [-1, 0, 1], atol=1e-3)
        True
    """

    a: _Power = 0.0
    b: _Power = 0.0
    domain = dpp.Box(-1, 1)

    def _draw(self, rng: np.random.Generator) -> Points:
        k, a, b = self._shapes, self.a, self.b
        main, side = rng.beta(k + (b + 1), k + (a + 1)), rng.beta(k[:-1], k[1:] + (a + b + 2))
        squares = _squared_singular_values(main * np.append(1.0, 1 - side), (1 - main[:-1]) * side)
        return np.asarray(np.clip(2 * squares - 1, np.nextafter(-1, 0), np.nextafter(1, 0)))


@dataclass(frozen=True)
class BetaCircular(_Ensemble):
    r"""The β-ensemble of angles, which repel by their chords. At β = 2 it is `cue`.

    Its n angles in [0, 2π) have a joint density in proportion to

    $$\prod_{j<k} |\exp(i x_j) - \exp(i x_k)|^β$$

    It is determinantal only at β = 2, so it is no `Kernel`: it can be sampled, but `theory` refuses
    it. Its name for `make_process` is `beta-circular`. See Killip and Nenciu, "Matrix models for
    circular ensembles".

    Args:
        n: The number of points, at least 1.
        beta: The power β of the repulsion, from 1e-100 to 1e100.

    Examples:
        As β grows, the angles become evenly spaced.

        >>> angles = dpp.sample(BetaCircular(n=4, beta=1e12), rng=0)
        >>> np.allclose(np.diff(np.sort(angles[:, 0])), np.pi / 2, atol=1e-3)
        True
    """

    domain = dpp.Torus([2 * math.pi])

    def _draw(self, rng: np.random.Generator) -> Points:
        return CircularEnsemble(self.n, self.beta).draw(rng)[:, None]

    def _cost(self) -> dpp.Cost:
        return CircularEnsemble(self.n, self.beta).cost


class EnsembleMethod(dpp.Method):
    """The eigenvalues of a tridiagonal or five-diagonal matrix, for the β-ensembles.

    The matrix is built from independent random numbers, and its eigenvalues have exactly the
    ensemble's law, for any β. A draw takes time n². All n points are drawn and then cropped to the
    window, so the only `size` that it accepts is n, on the whole domain.

    `beta-hermite` takes a tridiagonal matrix with normal and chi entries, and `beta-laguerre` the
    squared singular values of a bidiagonal one with chi entries. See Dumitriu and Edelman, "Matrix
    models for beta ensembles".

    `beta-jacobi` takes a bidiagonal matrix that is built from beta variables. Its squared singular
    values are (1 + x) / 2. See Edelman and Sutton, "The beta-Jacobi matrix model, the CS
    decomposition, and generalized singular value problems".

    `beta-circular` takes a five-diagonal unitary matrix. A large one is never formed: each angle is
    found as a root, from the recursion of its characteristic polynomial. See Killip and Nenciu,
    "Matrix models for circular ensembles".
    """

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        return _ensemble(request)._cost()

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        return dpp.Plan(_ensemble(request)._draw, 0.0, self.estimate(request).seconds)


def _ensemble(request: dpp.Request) -> _Ensemble:
    process = request.process
    if not isinstance(process, _Ensemble):
        raise dpp.NotApplicableError("it needs a β-ensemble")
    if request.size is not None and request.window != process.domain:
        raise dpp.NotApplicableError("a part of the domain cannot be given a size")
    if request.size not in (None, process.n):
        raise dpp.InputError(f"size must be n, which is {process.n}, got {request.size}; change n")
    return process


def _squared_singular_values(main: Array, side: Array) -> Points:
    """Those of the bidiagonal matrix whose two diagonals have these squares, as a column."""
    diagonal = main + np.append(0.0, side)
    return linalg.eigvalsh_tridiagonal(diagonal, np.sqrt(main[:-1] * side))[:, None]
