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


@dataclass(frozen=True)
class OnDomain(dpp.Kernel):
    formula: object
    place: object

    @property
    def domain(self):
        return self.place

    def __call__(self, x, y):
        return self.formula(x, y)


def airy_formula(x, y):
    (a, b, *_), (c, d, *_) = special.airy(x), special.airy(y.T)
    return (a * d - b * c) / (x - y.T)


def bessel_formula(alpha):
    def formula(x, y):
        u, v = np.sqrt(x), np.sqrt(y.T)
        top = special.jv(alpha, u) * v * special.jvp(alpha, v) - special.jvp(
            alpha, u
        ) * u * special.jv(alpha, v)
        return top / (2 * (x - y.T))

    return formula


def laguerre_formula(rank, alpha):
    k = np.arange(rank)
    norms = np.sqrt(special.gamma(k + alpha + 1) / special.factorial(k))
    return from_modes(
        lambda x: special.eval_genlaguerre(k, alpha, x) * x ** (alpha / 2) * np.exp(-x / 2) / norms
    )


def stereographic_formula(rank):
    def formula(x, y):
        z, w = (as_complex(p) / (1 - p[:, 2]) for p in (x, y))
        norms = np.sqrt(np.outer(1 + abs(z) ** 2, 1 + abs(w) ** 2))
        return rank / (4 * np.pi) * ((1 + np.outer(z, w.conj())) / norms) ** (rank - 1)

    return formula


def weyl_heisenberg_formula(x, y):
    """The first Hermite function as the window, in time and frequency."""
    squares = np.pi * distances(x, y) ** 2
    turns = (x[:, :1] + y[:, 0]) * (x[:, 1:] - y[:, 1]) / 2
    return (1 - squares) * np.exp(-squares / 2 + 2j * np.pi * turns)


def mittag_leffler_formula(rank, b=1.5, alpha=0.3):
    """For the weight |z|^(2 alpha) exp(-|z|^(2b))."""
    k = np.arange(rank)
    log_norms = special.gammaln((k + alpha + 1) / b) + np.log(np.pi / b)

    def modes(x):
        z = as_complex(x)[:, None]
        return np.exp(
            k * np.log(z) + alpha * np.log(abs(z)) - abs(z) ** (2 * b) / 2 - log_norms / 2
        )

    return from_modes(modes)


def weighted_bergman_formula(x, y, alpha=2.0):
    z, w = as_complex(x), as_complex(y)
    weights = np.outer(1 - abs(z) ** 2, 1 - abs(w) ** 2) ** (alpha / 2)
    return (alpha + 1) / np.pi * weights / (1 - np.outer(z, w.conj())) ** (alpha + 2)


def kinked_sine(x, y):
    """A thinned sine kernel, read at a speed that jumps from 0.7 to 1.3 at the origin."""
    return 0.5 * np.sinc(x + 0.3 * abs(x) - (y + 0.3 * abs(y)).T)
