"""The truncated gamma law, far into its tails."""

import math

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln

from dppcore.toolkit import Array, quiet_log

_UNDERFLOW = 1e-280  # smaller sums are taken in logarithms, which is slower
_STIRLING_FROM = 50  # three terms of its series are then exact to rounding


def log_poisson(k: Array, x: float) -> Array:
    """log(x^k exp(-x) / k!), without the large terms that cancel near k = x.

    After Loader, "Fast and accurate computation of binomial probabilities".
    """
    logs = np.asarray(k * math.log(x) - x - gammaln(k + 1))
    if x < _STIRLING_FROM * 2:
        return logs
    near = abs(k - x) < 0.2 * (k + x)
    m = k[near].astype(float)
    v = (m - x) / (m + x)
    series = np.polynomial.polynomial.polyval(v * v, 1 / np.arange(3, 27, 2))
    deviance = (m - x) * v + 2 * m * v**3 * series
    stirling = (1 / 12 - (1 / 360 - 1 / (1260 * m * m)) / (m * m)) / m
    logs[near] = -deviance - stirling - np.log(2 * np.pi * m) / 2
    return logs


def log_incomplete_gammas(count: int, x: float) -> tuple[Array, Array]:
    """log P(k + 1, x) and log Q(k + 1, x) for k below `count`, each to full relative accuracy.

    They are summed as the tails of a Poisson law, since SciPy's lose digits from k = 1e6 on.
    """
    if math.isinf(x):
        return np.zeros(count), np.full(count, -math.inf)
    split = int(min(count, x))  # below it the upper function is the smaller one
    beyond = (60 + int(10 * math.sqrt(x))) * (split < count)
    logs = log_poisson(np.arange(count + beyond), x)
    upper = _log_partial_sums(logs[:split])
    lower = _log_partial_sums(logs[:split:-1])[::-1][: count - split]
    return (
        np.concatenate([np.log1p(-np.exp(upper)), lower]),
        np.concatenate([upper, np.log1p(-np.exp(lower))]),
    )


def _log_partial_sums(logs: Array) -> Array:
    sums = np.cumsum(np.exp(logs))
    result = quiet_log(sums)
    small = int(np.searchsorted(sums, _UNDERFLOW))
    result[:small] = np.logaddexp.accumulate(logs[:small])
    return result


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
