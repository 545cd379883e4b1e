"""Valid kernels that look stationary, isotropic or local to a few probes, and are not."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

import dppcore as dpp


def bell(x, y, scale):
    return np.exp(-cdist(np.atleast_2d(x), np.atleast_2d(y), "sqeuclidean") / scale**2)


@dataclass(frozen=True, kw_only=True)
class NearlyGaussian(dpp.Kernel):
    """Of intensity 1. Its spectral density peaks at (scale √π)^dim."""

    scale: float
    dim: int = 1

    @property
    def domain(self):
        return dpp.Euclidean(self.dim)

    def __call__(self, x, y):
        return bell(x, y, self.scale)


@dataclass(frozen=True, kw_only=True)
class Echoing(NearlyGaussian):
    """The spectral density is multiplied by 1 + strength cos(k·shift)."""

    shift: tuple
    strength: float = 1.0

    def __call__(self, x, y):
        echoes = bell(x + self.shift, y, self.scale) + bell(x - self.shift, y, self.scale)
        return bell(x, y, self.scale) + self.strength / 2 * echoes


@dataclass(frozen=True, kw_only=True)
class Coupled(NearlyGaussian):
    """Between 0 and twice the Gaussian operator, for a strength up to 1."""

    places: tuple
    strength: float = 0.95

    def __call__(self, x, y):
        links = bell(x, self.places, self.scale) @ bell(self.places[::-1], y, self.scale)
        return bell(x, y, self.scale) + self.strength * links


@dataclass(frozen=True, kw_only=True)
class Dented(NearlyGaussian):
    """A share of the mode at one place is taken out."""

    place: tuple
    strength: float = 1.0

    def __call__(self, x, y):
        mode = bell(x, self.place, self.scale) @ bell(self.place, y, self.scale)
        return bell(x, y, self.scale) - self.strength * mode


@dataclass(frozen=True, kw_only=True)
class Pinched(NearlyGaussian):
    """The scale shrinks around one place, as Paciorek and Schervish allow. The intensity stays."""

    place: tuple
    width: float
    least: float

    def __call__(self, x, y):
        u, v = (
            self.scale + (self.least - self.scale) * bell(z, self.place, self.width) for z in (x, y)
        )
        mean = (u**2 + v.T**2) / 2
        return (u * v.T / mean) ** (self.dim / 2) * np.exp(-cdist(x, y, "sqeuclidean") / mean)


@dataclass(frozen=True, kw_only=True)
class Stencilled(NearlyGaussian):
    """The intensity is `inside` within a ball, or a slab across one `axis`, and else `outside`."""

    place: tuple
    radius: float
    inside: float = 0.0
    outside: float = 1.0
    axis: int | None = None

    def __call__(self, x, y):
        axes = slice(None) if self.axis is None else [self.axis]
        u, v = (
            np.where(
                ((z - self.place)[:, axes] ** 2).sum(1) < self.radius**2, self.inside, self.outside
            )
            for z in (x, y)
        )
        return np.sqrt(np.outer(u, v)) * bell(x, y, self.scale)


@dataclass(frozen=True, kw_only=True)
class Whiskered(NearlyGaussian):
    """Round at short range, with a faint tail that reaches far along one direction of the plane."""

    angle: float
    length: float
    share: float

    def __call__(self, x, y):
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        frame = np.array([[cos, -sin], [sin, cos]]) / (self.length, self.scale)
        tail = bell(x @ frame, y @ frame, 1.0)
        return (1 - self.share) * bell(x, y, self.scale) + self.share * tail


def dense_moments(kernel, box, density):
    """The count's mean and variance, by one Gauss rule over all pairs of nodes."""
    nodes, weights = box.quadrature(density)
    mean = square = 0.0
    for start in range(0, len(nodes), 64):
        rows = slice(start, start + 64)
        values = kernel(nodes[rows], nodes)
        mean += weights[rows] @ values[:, rows].diagonal()
        square += weights[rows] @ values**2 @ weights
    return mean, mean - square
