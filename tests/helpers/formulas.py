"""Kernels as an outside author would write them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

import dppcore as dpp


def as_complex(points):
    return points[:, 0] + 1j * points[:, 1]


def ginibre_formula(x, y):
    gap = as_complex(x)[:, None] - as_complex(y)
    return np.exp(-(abs(gap) ** 2) / 2 + 1j * (gap * as_complex(y).conj()).imag) / np.pi


@dataclass(frozen=True)
class Sine(dpp.Kernel):
    """Bulk limit of the GUE."""

    intensity: float = 1.0
    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        return self.intensity * np.sinc(self.intensity * (x - y.T))


@dataclass(frozen=True)
class Formula(dpp.Kernel):
    formula: object
    dim: int = 2

    @property
    def domain(self):
        return dpp.Euclidean(self.dim)

    def __call__(self, x, y):
        return self.formula(x, y)


def distances(x, y):
    return np.linalg.norm(x[:, None] - y, axis=2)


def from_modes(modes):
    """The projection onto the orthonormal columns of `modes(points)`."""
    return lambda x, y: modes(x) @ modes(y).conj().T


def hermite_formula(rank):
    degrees = np.arange(rank)
    norms = np.sqrt(special.factorial(degrees) * np.sqrt(2 * np.pi))
    return from_modes(lambda x: special.eval_hermitenorm(degrees, x) * np.exp(-x * x / 4) / norms)


def oblong_gaussian(x, y):
    return np.exp(-((x[:, :1] - y[:, 0]) ** 2) - ((x[:, 1:] - y[:, 1]) / 0.3) ** 2)
