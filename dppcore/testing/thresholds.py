"""Deviations that a right sampler exceeds with probability at most `RISK`.

All come from finite-sample inequalities, with no normal approximation. A call makes fewer than
1,000 comparisons. `check_family` makes at most 50 calls, and fewer than 15,000 comparisons without
draws, so the total stays below 1e-6.
"""

import math

import numpy as np
from scipy.special import rel_entr

from dppcore.support.arrays import Array

RISK = 1.5e-11  # of a false alarm in one comparison; a higher one would see smaller faults
MAX_EXAMPLES = 50  # keeps the comparisons few enough for 1e-6 in all
# A sequential test takes another batch while its evidence grows by this much for each.
EVIDENCE_PER_BATCH, MOST_BATCHES = 0.06, 16
_SLOPES = np.geomspace(0.05, 6, 10)
_MIXTURES = np.array([0.1, 0.5, 0.99])  # weights of the alternative; small ones suit a rare fault
_LOG = math.log(2 / RISK)


def bernstein(variance: Array | float, bound: float, count: int) -> Array:
    """Bernstein's bound for the mean of `count` independent terms, within `bound` of their means.

    It also holds, with the Poisson variance, for sums over a determinantal process.
    """
    linear = bound * _LOG / (3 * count)
    return np.asarray(linear + np.sqrt(linear**2 + 2 * np.maximum(variance, 0) * _LOG / count))


def is_unlikely(
    observed: Array | float, expected: Array | float, slack: Array | float, count: int
) -> Array:
    """Whether Chernoff's bound rejects the mean `expected` ± `slack` of `count` terms in [0, 1]."""
    nearest = np.clip(np.clip(observed, expected - slack, expected + slack), 0, 1)
    return np.asarray(
        count * (rel_entr(observed, nearest) + rel_entr(1 - observed, 1 - nearest)) > _LOG
    )


def sequential_evidence(observed: Array, expected: Array, slack: Array, count: int) -> Array:
    """A statistic that rejects above 1. `expected` averages each term's mean given those before.

    For a fixed θ, exp(θ Σ x) / Π (1 + μ (e^θ - 1)) is a supermartingale, and the product is at most
    that of the average μ. The risk is shared among a few θ. By Ville's inequality it holds
    however often one looks.
    """
    slopes = np.outer([-1, 1], _SLOPES).reshape(-1, 1)
    means = np.clip(expected + np.sign(slopes) * slack, 0, 1)
    evidence = count * (slopes * observed - np.log1p(means * np.expm1(slopes)))
    return np.asarray(evidence.max(axis=0) / (_LOG + math.log(len(_SLOPES))))


def likelihood_evidence(log_ratios: Array, slack: float) -> float:
    """A statistic that rejects above 1, from each draw's log likelihood ratio to an alternative.

    Under the right law a ratio has mean 1, and so has a product of its mixtures with 1. Ville's
    inequality bounds that, however often one looks. `slack` is the error of a log ratio.
    """
    weights = _MIXTURES[:, None]
    gains = np.logaddexp(np.log1p(-weights), np.log(weights) + log_ratios - slack)
    return float(gains.sum(axis=1).max() / (_LOG + math.log(len(_MIXTURES))))


def ranks_differ(first: Array, second: Array, rng: np.random.Generator) -> bool:
    """Wilcoxon's rank sum, with ties broken at random.

    Its generating function is at most that of the normal law of the same variance.
    """
    m, n = len(first), len(second)
    order = np.lexsort([rng.random(m + n), np.concatenate([first, second])])
    excess = np.flatnonzero(order < m).sum() - m * (m + n - 1) / 2
    return bool(excess**2 > 2 * _LOG * m * n * (m + n + 1) / 12)
