"""How far a kernel reaches."""

import numpy as np

from dppcore.probing.formula import Probed, evaluate
from dppcore.support.arrays import Array, Points
from dppcore.windows.patch import random_directions

_FALLEN = 0.7  # the correlation that marks a kernel's resolution


def correlations(kernel: Probed, start: Points, others: Points) -> Array:
    """|K| from one point to each of the others, over the root of their intensities."""
    moduli = abs(evaluate(kernel, start, others)[0])
    scales = np.sqrt(kernel.diagonal(start) * kernel.diagonal(others))
    return np.asarray(np.divide(moduli, scales, out=np.ones(len(others)), where=scales > 0))


def resolution(kernel: Probed, points: Points) -> float:
    """The distance at which the kernel has begun to fall, around the middle one of the points."""
    start = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()][None]
    distances = np.linalg.norm(np.ptp(points, axis=0)) * np.geomspace(1e-6, 0.5, 400)
    others = start + distances[:, None] * np.eye(points.shape[1])[0]
    inside = kernel.domain.contains(others)
    fallen = correlations(kernel, start, others[inside]) < _FALLEN
    return float(distances[inside][fallen.argmax() if fallen.any() else -1])


def largest_beyond(kernel: Probed, reach: float, rng: np.random.Generator) -> float:
    """The largest correlation with the origin that is found beyond `reach`, mostly just beyond."""
    dim = kernel.domain.dim
    distances = reach * (1 + 3 * rng.random((2000, 1)) ** 3)
    others = random_directions(2000, dim, rng) * distances
    return float(correlations(kernel, np.zeros((1, dim)), others).max())
