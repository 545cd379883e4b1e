"""A smooth intensity whose shape and smoothness both come from the data.

The log intensity is a sum of Gaussian radial basis functions (bumps) on a grid, with independent
normal coefficients. Their variance and the grid's step maximise the marginal Poisson likelihood, in
Laplace's approximation. The step is at least 2.5 mean spacings.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.trend import Trend, normalised_trend
from dppcore.stats.patterns import boundary_distance
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.windows.patch import product_grid
from dppcore.windows.queries import sides_of

_SHORTEST_STEP = 2.5  # in spacings: finer bumps would follow single points, and fake repulsion
_MOST_BUMPS = 400  # the time of a fit grows with their square
_NODES = 4000  # ten for each bump
_NARROWING = 0.8  # of a bump's deviation against the step: wider ones are nearly collinear
_SHRINKING = 2**-0.5  # from one step that is tried to the next
_LEAST_EXPONENT = -50  # a bump is far below rounding there, and products of two do not underflow
_ON_BOUNDARY = 1e-9  # in spacings: less is rounding
# Of a coefficient. They allow deviations from 4.5 down to 0.01, which is as good as flat.
_LEAST_PRECISION, _FIRST_PRECISION, _MOST_PRECISION = 0.05, 4.0, 1e4
_MOST_STEPS = 40  # a few times as many as convergence takes
_LONGEST_STEP = 2  # of a coefficient in one step, since Newton's may overshoot from afar
_STEP_TOLERANCE, _RATIO_TOLERANCE = 0.01, 0.05  # about 1% of the intensity, and 5% of the precision
_TINY = 1e-12  # keeps a division finite if all coefficients are 0


@dataclass(frozen=True, eq=False)
class Bumps:
    """Covariates: a Gaussian of deviation `width` around each centre."""

    centers: Points
    width: float

    def __call__(self, points: Points) -> Matrix:
        squares = cdist(points, self.centers, "sqeuclidean")
        return np.asarray(np.exp(np.maximum(squares / (-2 * self.width**2), _LEAST_EXPONENT)))


def smooth_trend(data: Dataset) -> tuple[Trend, float]:
    """The trend, and the log of its Bayes factor against a constant intensity."""
    nodes, weights = data.grid_nodes(_NODES)
    # A hull's corners lie on the boundary by design, and would raise the intensity there.
    inner = [x[boundary_distance(x, window) > _ON_BOUNDARY * data.spacing] for x, window in data]
    points = np.concatenate(inner if any(map(len, inner)) else data.patterns)
    candidates = []
    for bumps in _bases(data, nodes):
        parts = chunks(len(points), len(bumps.centers))
        center = sum(bumps(points[part]).sum(axis=0) for part in parts) / len(points)
        found = _penalised_fit(bumps(nodes) - center, np.log(weights / data.volume), len(points))
        candidates.append((bumps, *found))
    bumps, coefficients, evidence = max(candidates, key=lambda candidate: candidate[2])
    return normalised_trend(data, bumps, coefficients), evidence


def _bases(data: Dataset, nodes: Points) -> Iterator[Bumps]:
    """Bases on ever finer grids over the windows."""
    pieces = [piece for window in data.by_window() for piece in window.flat_region.pieces]
    shortest = _SHORTEST_STEP * data.spacing
    step = max(shortest, *(sides_of(piece).max() / 2 for piece in pieces))
    corners, origin = product_grid([np.arange(2.0)] * data.dim), nodes.mean(axis=0)
    is_first = True
    while step >= shortest:
        cells = np.unique(np.floor((nodes - origin) / step), axis=0)
        centers = np.unique((cells[:, None] + corners).reshape(-1, data.dim), axis=0)
        if len(centers) > _MOST_BUMPS and not is_first:
            return
        yield Bumps(origin + step * centers, _NARROWING * step)
        step, is_first = step * _SHRINKING, False


def _penalised_fit(values: Matrix, log_shares: Array, count: int) -> tuple[Array, float]:
    """The coefficients and the log evidence, by Newton's method and MacKay's update in turn.

    `values` holds the bumps at the nodes, less their mean over the `count` data points, and
    `log_shares` each node's share of the volume. `precision` is that of the coefficients' prior.
    """
    coefficients, precision = np.zeros(values.shape[1]), _FIRST_PRECISION
    for _ in range(_MOST_STEPS):
        shares = softmax(values @ coefficients + log_shares)
        mean = shares @ values
        weighted = (values - mean) * np.sqrt(count * shares)[:, None]
        curvatures, axes = linalg.eigh(weighted.T @ weighted)
        gradient = count * mean + precision * coefficients
        step = axes @ (axes.T @ gradient / (curvatures + precision))
        coefficients = coefficients - step / max(1.0, abs(step).max() / _LONGEST_STEP)
        effective_parameters = (curvatures / (curvatures + precision)).sum()
        wanted = effective_parameters / max(coefficients @ coefficients, _TINY)
        wanted = min(max(wanted, _LEAST_PRECISION), _MOST_PRECISION)
        if (
            abs(step).max() < _STEP_TOLERANCE
            and abs(math.log(wanted / precision)) < _RATIO_TOLERANCE
        ):
            break
        precision = wanted
    log_likelihood = -count * logsumexp(values @ coefficients + log_shares)
    penalty = precision * coefficients @ coefficients + np.log1p(curvatures / precision).sum()
    return coefficients, float(log_likelihood - penalty / 2)
