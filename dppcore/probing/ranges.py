"""How far a kernel reaches."""

import numpy as np

from dppcore.probing.formula import Probed, evaluate
from dppcore.support.arrays import Array, Points
from dppcore.support.memo import remembered
from dppcore.windows import Region
from dppcore.windows.patch import random_directions

_SMOOTH_POWER = 1.8  # 1 - |K| starts as the square of the distance, unless there is a kink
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


@remembered
def reach_in(kernel: Probed, window: Region, level: float) -> tuple[float | None, bool]:
    """How far the correlation stays above `level`, if not right across; and if it has a kink."""
    others = window.uniform(48, rng=0)
    start = others[kernel.diagonal(others).argmax()][None]
    distances = np.linalg.norm(others - start, axis=1)
    shares = np.geomspace(1e-6, 1, 48)
    line = start + shares[:, None] * (others[distances.argmax()] - start)
    inside = window.contains(line)
    values, lengths = correlations(kernel, start, line[inside]), shares[inside] * distances.max()
    falling = np.flatnonzero((values < 1 - 1e-7) & (values > 0.9))
    steps = np.diff(np.log([1 - values[falling], lengths[falling]]), axis=1).sum(axis=1)
    is_rough = len(falling) > 1 and steps[0] < _SMOOTH_POWER * steps[1]
    last = np.flatnonzero(values > level).max(initial=0)
    return (float(lengths[last + 1]) if last + 1 < len(lengths) else None), bool(is_rough)


def largest_beyond(kernel: Probed, reach: float, rng: np.random.Generator) -> float:
    """The largest correlation with the origin that is found beyond `reach`, mostly just beyond."""
    dim = kernel.domain.dim
    distances = reach * (1 + 3 * rng.random((2000, 1)) ** 3)
    others = random_directions(2000, dim, rng) * distances
    return float(correlations(kernel, np.zeros((1, dim)), others).max())
