"""Test functions for the patterns."""

import numpy as np

from dppcore.support.arrays import Array, Points, squared_distances
from dppcore.testing.case import Case
from dppcore.testing.report import NotCheckedError


class Bumps:
    """Smooth functions with values in [0, 1], centred where the points are, of several widths."""

    def __init__(self, case: Case, widths: tuple[float, ...], each: int) -> None:
        self._region = region = case.region()
        nodes, weights = case.rules()[1]
        if not len(nodes):
            raise NotCheckedError("the window is empty")
        mass = weights * case.kernel.diagonal(nodes) + 1e-300
        self._centers = nodes[
            case.rng("bumps").choice(len(nodes), each * len(widths), p=mass / mass.sum())
        ]
        flat = nodes.reshape(len(nodes), -1)
        size = 4 * np.sqrt(mass @ (flat - mass @ flat / mass.sum()) ** 2 / mass.sum())
        self._widths = (
            np.repeat(widths, each) * (size.max() or 1.0) * min(region.dim, 2) ** (region.dim > 2)
        )

    def __call__(self, points: Points) -> Array:
        x, centers = (
            p.reshape(len(p), self._region.dim).astype(float) for p in (points, self._centers)
        )
        if periods := self._region._periods:
            radii = np.tile(periods, 2) / (2 * np.pi)
            angles = (p * 2 * np.pi / periods for p in (x, centers))
            x, centers = (radii * np.hstack([np.cos(a), np.sin(a)]) for a in angles)
        values = np.exp(-np.minimum(squared_distances(x, centers) / (2 * self._widths**2), 600))
        return np.asarray(values * self._region.contains(points)[:, None])

    def center(self, index: np.intp) -> object:
        return np.round(self._centers[index], 3).tolist()
