"""The truncated gamma law, far into its tails."""

import math

import numpy as np
from scipy.special import gammaln

from dppcore.toolkit import Array

_STIRLING_FROM = 50  # three terms of its series are then exact to rounding

_TRIES = 200  # made at once: fewer calls against more that are thrown away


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
    # Ten standard deviations on, the terms of the lower function are below rounding.
    beyond = 60 + int(10 * math.sqrt(x)) if split < count else 0
    logs = log_poisson(np.arange(count + beyond), x)
    upper = np.logaddexp.accumulate(logs[:split])
    lower = np.logaddexp.accumulate(logs[:split:-1])[::-1][: count - split]
    return (
        np.concatenate([np.log1p(-np.exp(upper)), lower]),
        np.concatenate([upper, np.log1p(-np.exp(lower))]),
    )


def draw_truncated_gamma(shapes: Array, limit: float, rng: np.random.Generator) -> Array:
    """Gamma variables conditioned to lie below `limit`."""
    values = rng.standard_gamma(shapes)
    beyond = np.flatnonzero(values > limit)
    is_steep = shapes[beyond] > limit + 0.5 * math.sqrt(limit)
    for left, attempt in ((beyond[~is_steep], _plain_tries), (beyond[is_steep], _steep_tries)):
        while len(left):  # a third of the tries succeed, at least
            tries = attempt(shapes[left], limit, max(_TRIES // len(left), 2), rng)
            values[left] = tries[(tries <= limit).argmax(axis=0), np.arange(len(left))]
            left = left[values[left] > limit]
    return values


def _plain_tries(shapes: Array, limit: float, count: int, rng: np.random.Generator) -> Array:
    return rng.standard_gamma(shapes, (count, len(shapes)))


def _steep_tries(shapes: Array, limit: float, count: int, rng: np.random.Generator) -> Array:
    """Far below its mean, log(limit / value) is nearly exponential. A failed try is infinite."""
    log_ratios, thresholds = rng.standard_exponential((2, count, len(shapes)))
    log_ratios /= shapes - limit
    return np.where(
        thresholds >= limit * (np.expm1(-log_ratios) + log_ratios),
        limit * np.exp(-log_ratios),
        np.inf,
    )
