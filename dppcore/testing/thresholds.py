"""Deviations that a right sampler exceeds with probability at most `RISK`.

All come from finite-sample inequalities, with no normal approximation. A call makes fewer than
200 comparisons, and `check_family` at most 50 calls, so the total stays below 1e-6.
"""

import math

import numpy as np
from scipy.special import rel_entr

from dppcore.support.arrays import Array

RISK = 1e-10  # of a false alarm in one comparison; a higher one would see smaller faults
MAX_EXAMPLES = 50  # keeps the comparisons few enough for 1e-6 in all
_LOG = math.log(2 / RISK)


def bernstein(variance: Array | float, bound: float, count: int) -> Array:
    """For the mean of `count` independent terms, each within `bound` of its own mean.

    It also holds, with the Poisson variance, for sums over a determinantal process.
    """
    linear = bound * _LOG / (3 * count)
    return np.asarray(linear + np.sqrt(linear**2 + 2 * np.maximum(variance, 0) * _LOG / count))


def is_unlikely(
    observed: Array | float, expected: Array | float, slack: Array | float, count: int
) -> Array:
    """Chernoff's bound for the average of `count` terms in [0, 1], `expected` ± `slack`."""
    nearest = np.clip(np.clip(observed, expected - slack, expected + slack), 0, 1)
    return np.asarray(
        count * (rel_entr(observed, nearest) + rel_entr(1 - observed, 1 - nearest)) > _LOG
    )
