"""The β-ensembles: n points whose joint density is Π |x_i - x_j|^β times a weight at each."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np

import dppcore as dpp
from dppcore.toolkit import CircularEnsemble, Points
from dppcore_polynomial import tridiagonal
from dppcore_polynomial.kernels import Count, tridiagonal_cost

_Beta = Annotated[float, dpp.Parameter("Power of the repulsion.", at_least=1e-100, at_most=1e100)]
_Power = Annotated[float, dpp.Parameter("Power of the weight at an end.", above=-1, at_most=1e100)]


@dataclass(frozen=True)
class _Ensemble(dpp.PointProcess):
    n: Count
    beta: _Beta

    def expected_count(self, window: dpp.Window) -> float:
        return self.n  # an upper bound on a part of the domain

    @abstractmethod
    def _draw(self, rng: np.random.Generator) -> Points: ...

    def _cost(self) -> dpp.Cost:
        return tridiagonal_cost(self.n)


@dataclass(frozen=True)
class BetaHermite(_Ensemble):
    """The β-ensemble for the weight exp(-x² / 2). At β = 2 it is `gue`."""

    domain = dpp.Euclidean(1)

    def _draw(self, rng: np.random.Generator) -> Points:
        return tridiagonal.gue_points(self.n, rng, self.beta)


@dataclass(frozen=True)
class BetaLaguerre(_Ensemble):
    """The β-ensemble for the weight x^alpha exp(-x). At β = 2 it is `laguerre`."""

    alpha: _Power = 0.0
    domain = dpp.Box(0, math.inf)

    def _draw(self, rng: np.random.Generator) -> Points:
        return tridiagonal.laguerre_points(self.n, self.alpha, rng, self.beta)


@dataclass(frozen=True)
class BetaJacobi(_Ensemble):
    """The β-ensemble for the weight (1 - x)^a (1 + x)^b. At β = 2 it is `jacobi`."""

    a: _Power = 0.0
    b: _Power = 0.0
    domain = dpp.Box(-1, 1)

    def _draw(self, rng: np.random.Generator) -> Points:
        return tridiagonal.jacobi_points(self.n, self.a, self.b, rng, self.beta)


@dataclass(frozen=True)
class BetaCircular(_Ensemble):
    """The β-ensemble of angles, which repel by their chords. At β = 2 it is `cue`."""

    domain = dpp.Torus([2 * math.pi])

    def _draw(self, rng: np.random.Generator) -> Points:
        return CircularEnsemble(self.n, self.beta).draw(rng)[:, None]

    def _cost(self) -> dpp.Cost:
        return CircularEnsemble(self.n, self.beta).cost


class EnsembleMethod(dpp.Method):
    """The eigenvalues of a tridiagonal or five-diagonal matrix, for the β-ensembles."""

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
