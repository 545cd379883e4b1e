"""Test functions for the patterns."""

import numpy as np

from dppcore.support.arrays import Array, Points, as_rows, squared_distances
from dppcore.testing.case import Case
from dppcore.testing.report import NotCheckedError, place, require
from dppcore.windows.queries import periods_of


class Bumps:
    """Smooth functions with values in [0, 1], centred where the points are, of several widths."""

    def __init__(self, case: Case, widths: tuple[float, ...], each: int) -> None:
        self.flat_region = region = case.region()
        nodes, weights = case.rules()[1]
        if not len(nodes):
            raise NotCheckedError("the window is empty")
        mass = weights * case.kernel.diagonal(nodes) + 1e-300
        self._centers = nodes[
            case.rng("bumps").choice(len(nodes), each * len(widths), p=mass / mass.sum())
        ]
        flat = as_rows(nodes)
        size = 4 * np.sqrt(mass @ (flat - mass @ flat / mass.sum()) ** 2 / mass.sum())
        widening = 2 if region.dim > 2 else 1  # or a bump in space would hold too few points
        self._widths = np.repeat(widths, each) * (size.max() or 1.0) * widening

    def __call__(self, points: Points) -> Array:
        x, centers = (as_rows(p).astype(float) for p in (points, self._centers))
        if periods := periods_of(self.flat_region):
            radii = np.tile(periods, 2) / (2 * np.pi)
            angles = (p * 2 * np.pi / periods for p in (x, centers))
            x, centers = (radii * np.hstack([np.cos(a), np.sin(a)]) for a in angles)
        values = np.exp(-np.minimum(squared_distances(x, centers) / (2 * self._widths**2), 600))
        return np.asarray(values * self.flat_region.contains(points)[:, None])

    def require_close(self, observed: Array, exact: Array, allowed: Array, what: str) -> None:
        """Each array has an entry for each bump. A failure names the worst one's place."""
        excess = abs(observed - exact) - allowed
        at = excess.argmax()
        require(
            excess[at] <= 0,
            f"near {place(self._centers[at])} {what} is {observed[at]:.4f} and "
            f"must be {exact[at]:.4f}",
        )


class Waves:
    """Cosines in random directions, whose frequencies are in units of each axis's `spread`."""

    def __init__(self, spread: Array, frequencies: Array, rng: np.random.Generator) -> None:
        self._vectors = rng.normal(size=(len(spread), len(frequencies))) * frequencies
        self._vectors /= np.where(spread > 0, spread, 1)[:, None]
        self._phases = rng.uniform(0, 2 * np.pi, len(frequencies))

    def __call__(self, points: Points) -> Array:
        return np.asarray(np.cos(as_rows(points) @ self._vectors + self._phases))
