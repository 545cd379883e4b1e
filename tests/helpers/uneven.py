"""Kernels from the literature that are not stationary, typed as they are printed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import airy, erfc, eval_jacobi

import dppcore as dpp
from formulas import as_complex


@dataclass(frozen=True)
class Wall(dpp.Kernel):
    """Free fermions beside a hard wall."""

    domain = dpp.Box(0, np.inf)

    def __call__(self, x, y):
        return np.sinc(x - y.T) - np.sinc(x + y.T)


@dataclass(frozen=True)
class PrintedAiry(dpp.Kernel):
    """0/0 on the diagonal, and noisy near it."""

    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        (f, df, _, _), (g, dg, _, _) = airy(x), airy(y.T)
        return (f * dg - df * g) / (x - y.T)


def coherent(z, w):
    return np.exp(-(abs(z - w) ** 2) / 2 + 1j * ((z - w) * np.conj(w)).imag)


@dataclass(frozen=True)
class Quasihole(dpp.Kernel):
    """Ginibre without the mode at one place."""

    place: complex = 1.3 + 0.4j
    domain = dpp.Euclidean(2)

    def __call__(self, x, y):
        z, w = as_complex(x)[:, None], as_complex(y)
        return (coherent(z, w) - coherent(z, self.place) * coherent(self.place, w)) / np.pi


@dataclass(frozen=True)
class GinibreEdge(dpp.Kernel):
    """Forrester and Honner's. It overflows between points that are over 37 apart in height."""

    domain = dpp.Euclidean(2)

    def __call__(self, x, y):
        z, w = as_complex(x)[:, None], as_complex(y)
        return coherent(z, w) * erfc((z + w.conj()) / np.sqrt(2)) / (2 * np.pi)


@dataclass(frozen=True)
class HalfPlaneBergman(dpp.Kernel):
    domain = dpp.Box((-np.inf, 0), (np.inf, np.inf))

    def __call__(self, x, y):
        z, w = as_complex(x)[:, None], as_complex(y)
        return 12 / np.pi * z.imag * w.imag / (z - w.conj()) ** 4


@dataclass(frozen=True)
class Harmonic(dpp.Kernel):
    """The projection on the spherical harmonics up to a degree."""

    degree: int
    domain = dpp.Sphere()

    def __call__(self, x, y):
        return (self.degree + 1) / (4 * np.pi) * eval_jacobi(self.degree, 1, 0, x @ y.T)


@dataclass(frozen=True)
class Dirichlet(dpp.Kernel):
    """The projection on the lowest sine waves of the unit cube, `n` along each axis."""

    n: int
    dim: int = 1
    strength: float = 1.0

    @property
    def domain(self):
        return dpp.Box([0] * self.dim, [1] * self.dim)

    def __call__(self, x, y):
        left, right = (np.sin(np.pi * z.T[..., None] * np.arange(1, self.n + 1)) for z in (x, y))
        return self.strength * (2 * left @ right.mT).prod(axis=0)
