"""Scores in units of their standard deviation, which a few extreme ones do not decide."""

import math

import numpy as np

from dppcore.toolkit import Array

# A gap sets k scores apart if it is over 3 k² times the range of the others, or over 300 times.
_LEAST_GAP, _MOST_GAP = 3.0, 300.0
_ODDS = 1e4  # against so wide a gap by chance, which matters among a handful of scores
_DECISIVE = 10.0  # a difference of relevance that no difference of similarity can outweigh


def standardised(scores: Array, worth: float) -> Array:
    """The finite scores, shifted and scaled so that a standard deviation is `worth`.

    The best score that is no outlier becomes 0.
    """
    values = scores / 2  # so that no difference overflows
    (ranked := values.copy()).sort()
    low, high = _range_without_outliers(ranked)
    if low == high:
        return np.zeros(len(values))
    has_outliers = low > ranked[0] or high < ranked[-1]
    usual = values[(values >= low) & (values <= high)] if has_outliers else values
    usual -= high
    usual /= high - low
    mean = usual.sum() / len(usual)
    scale = worth / math.sqrt(usual.dot(usual) / len(usual) - mean**2)
    if not has_outliers:
        return np.multiply(usual, scale, out=usual)
    # Narrower gaps give the same picks, and leave the digits that tell outliers from each other.
    with np.errstate(over="ignore"):
        gaps = np.minimum(np.diff(ranked) / (high - low), 1e300) * scale
    levels = np.append(0, np.minimum(gaps, _DECISIVE).cumsum())
    return np.asarray(levels[ranked.searchsorted(values)] - levels[ranked.searchsorted(high)])


def _range_without_outliers(ranked: Array) -> tuple[float, float]:
    """The range of the majority of the distinct scores, up to the first wide gap on either side."""
    low, high, quarter = ranked.item(0), ranked.item(-1), len(ranked) // 4
    gaps = ranked[1:] - ranked[:-1]
    widest = gaps.item(gaps.argmax()) if len(gaps) else 0.0
    if widest <= min((high - low) / 3, _LEAST_GAP * (ranked.item(~quarter) - ranked.item(quarter))):
        return low, high
    distinct = ranked[np.append(True, gaps > 0)]
    inside_out = distinct[np.argsort(abs(distinct - distinct[len(distinct) // 2]), kind="stable")]
    lows, highs = np.minimum.accumulate(inside_out), np.maximum.accumulate(inside_out)
    inner = np.arange(max((len(distinct) + 1) // 2, 2), len(distinct))  # the counts to try
    below = distinct.searchsorted(lows[inner - 1])
    beyond = np.maximum(below, len(distinct) - inner - below)  # on one side
    ratios = np.minimum(_LEAST_GAP * beyond**2, _MOST_GAP)
    ratios, ranges = np.maximum(ratios, _ODDS ** (1 / (inner - 1))), highs - lows
    cuts = inner[(ranges[inner] - ranges[inner - 1]) / ratios > ranges[inner - 1]]
    return (lows.item(cuts[0] - 1), highs.item(cuts[0] - 1)) if len(cuts) else (low, high)
