"""The truncated gamma law, far into its tails."""

import math

import numpy as np
from scipy.special import gammaln

from dppcore.toolkit import Array, compiled

_STIRLING_FROM = 50  # three terms of its series are then exact to rounding


def log_poisson(k: Array, x: float) -> Array:
    """log(x^k exp(-x) / k!), without the large terms that cancel near k = x.

    There it is minus the deviance k log(k / x) + x - k, less log √(2πk) and the error of Stirling's
    formula. See Loader, "Fast and accurate computation of binomial probabilities".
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
    done = 0
    while done < len(values):
        uniforms = rng.random((len(values) // 4 + 16, 2))
        done += _redraw_beyond(values[done:], shapes[done:], limit, uniforms)
    return values


@compiled("float64[:], float64[:], float64, float64[:, ::1]")
def _redraw_beyond(values: Array, shapes: Array, limit: float, uniforms: Array) -> int:
    """Redraws values above `limit` while `uniforms` last, and returns how many are settled.

    The density of log(limit / value) is log-concave, so a tangent gives an exponential envelope.
    It touches at the value `best`, which is chosen as for a truncated normal law (Robert,
    "Simulation of truncated normal variables"). Any value below the shape would be exact.
    """
    used = 0
    for index in range(len(values)):
        while values[index] > limit:
            if used == len(uniforms):
                return index
            shape = shapes[index]
            spread = 4 * limit * shape / (shape + 1)
            best = shape * spread / (2 * (shape + limit + math.sqrt((shape - limit) ** 2 + spread)))
            value = limit * (1 - uniforms[used, 0]) ** (1 / (shape - best))
            if math.log(1 - uniforms[used, 1]) <= best * math.log(value / best) + (best - value):
                values[index] = value
            used += 1
    return len(values)
