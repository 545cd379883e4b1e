"""The truncated gamma law, far into its tails."""

import math

import numpy as np
from scipy.special import gammainc, gammaincc, gammaincinv, gammaln

from dppcore.toolkit import Array, quiet_log

_UNDERFLOW = 1e-280


def log_poisson(k: Array, x: float | Array) -> Array:
    """log(x^k exp(-x) / k!)."""
    return np.asarray(k * np.log(x) - x - gammaln(k + 1))


def log_incomplete_gammas(count: int, x: float) -> tuple[Array, Array]:
    """log P(k + 1, x) and log Q(k + 1, x) for k below `count`, each to full relative accuracy."""
    if math.isinf(x):
        return np.zeros(count), np.full(count, -math.inf)
    shapes = np.arange(1, count + 1)
    lower, upper = gammainc(shapes, x), gammaincc(shapes, x)
    log_lower = np.where(upper < 0.5, np.log1p(-np.minimum(upper, 0.5)), quiet_log(lower))
    log_upper = np.where(lower < 0.5, np.log1p(-np.minimum(lower, 0.5)), quiet_log(upper))
    # Where they underflow they are tails of a Poisson law, which can be summed in logarithms.
    if small := int((upper < _UNDERFLOW).sum()):
        log_upper[:small] = np.logaddexp.accumulate(log_poisson(np.arange(small), x))
    if small := int((lower < _UNDERFLOW).sum()):
        beyond = np.arange(count + 60 + int(2 * math.sqrt(x)), count - small, -1)
        log_lower[-small:] = np.logaddexp.accumulate(log_poisson(beyond, x))[::-1][:small]
    return log_lower, log_upper


def draw_truncated_gamma(shapes: Array, limit: float, rng: np.random.Generator) -> Array:
    """Gamma variables conditioned to lie below `limit`."""
    values = rng.standard_gamma(shapes)
    beyond = np.flatnonzero(values > limit)
    if not len(beyond):
        return values
    is_steep = shapes[beyond] > limit + 3 * math.sqrt(limit)
    mild, steep = beyond[~is_steep], beyond[is_steep]
    quantiles = (1 - rng.random(len(mild))) * gammainc(shapes[mild], limit)
    values[mild] = np.minimum(gammaincinv(shapes[mild], quantiles), limit)
    while len(steep):  # P may underflow here, but log(limit / value) is nearly exponential
        depth = rng.standard_exponential(len(steep)) / (shapes[steep] - limit)
        values[steep] = limit * np.exp(-depth)
        steep = steep[rng.standard_exponential(len(steep)) < limit * (np.expm1(-depth) + depth)]
    return values
