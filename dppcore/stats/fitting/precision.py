"""The covariance of a trend's coefficients, allowing for repulsion.

The coefficients solve Σ z(xᵢ) = ∫ z ρ, so their covariance is S⁻¹ V S⁻¹, where S = ∫ z zᵀ ρ and V
is the variance of that sum (Waagepetersen, "An estimating function approach to inference for
inhomogeneous Neyman-Scott processes"). With f = z ρ in the window and 0 outside, and with c = 1 - g
of integral m,

    V = S - ∫∫ f(u) f(v)ᵀ c(u - v) = (S - m ∫ f fᵀ) + ½ ∫∫ (f(u) - f(v)) (f(u) - f(v))ᵀ c(u - v).

In the last form nothing cancels, however rigid the process. Its first term is summed over the
nodes, and its second, which is small for a smooth trend, over random pairs with a fixed seed.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import with_limits
from dppcore.stats.fitting.covariates import Design, evaluate
from dppcore.stats.fitting.trend import Trend, weighted_sums
from dppcore.stats.patterns import Flat
from dppcore.stats.study import Study
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.support.special import ball_volume
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import periods_of, sides_of

_PAIRS = 100_000  # their noise moves a standard error by under 1%
_LEAST_PAIRS = 2000  # in each window, however many share those
_SHORTEST = 1e-5  # in spacings: the integral of c over a ball so small is negligible


def with_covariance(trend: Trend, design: Design, study: Study, kernel: Kernel | None) -> Trend:
    """`kernel` is the stationary one that is thinned to the trend; without it, none repels."""
    free = design.free_columns(trend.coefficients)

    def intensity(values: Matrix) -> Array:
        return np.asarray(np.exp(trend.intercept + weighted_sums(values, trend.coefficients)))

    levels = intensity(design.values)
    masses = levels * design.weights
    center = masses @ design.values[:, free] / masses.sum()
    centred = np.column_stack([np.ones(len(masses)), design.values[:, free] - center])
    whitening = linalg.inv(linalg.qr_triangle(centred * np.sqrt(masses)[:, None]))

    def scores(points: Points) -> Matrix:
        """f, for covariates that are mixed so that S is the identity."""
        values = evaluate(trend.covariates, points)
        mixed = whitening[0] + (values[:, free] - center) @ whitening[1:]
        return np.asarray(mixed * intensity(values)[:, None])

    variance = np.eye(len(whitening))
    if kernel is not None:
        rng, whitened = np.random.default_rng(0), centred @ whitening
        offsets, deficit = _repelled_offsets(kernel, study, rng)
        kept = masses * np.maximum(1 - deficit * levels, 0)
        variance = whitened.T @ (whitened * kept[:, None])
        for window, patterns in study.by_window().items():
            volume = window.volume * len(patterns)
            own = rng.choice(offsets, max(round(_PAIRS * volume / study.volume), _LEAST_PAIRS))
            variance += deficit * volume * _mean_square_change(scores, window, own, rng)

    to_coefficients = np.zeros((len(free) + 1, len(whitening)))
    to_coefficients[0] = whitening[0] - center @ whitening[1:]
    to_coefficients[1:][free] = whitening[1:]
    return dataclasses.replace(trend, covariance=to_coefficients @ variance @ to_coefficients.T)


def _repelled_offsets(
    kernel: Kernel, study: Study, rng: np.random.Generator
) -> tuple[Array, float]:
    """Offsets with a density in proportion to c, and m. Longer ones than a window do not count."""
    longest = max(math.hypot(*sides_of(window.flat_region)) for window in study.by_window())
    span = math.log(longest / (_SHORTEST * study.spacing))
    lengths = longest * np.exp(-span * (np.arange(_PAIRS) + 0.5) / _PAIRS)
    offsets = lengths[:, None] * random_directions(_PAIRS, study.dim, rng)
    home = study.windows[0]
    origin, between = home.flat_region.midpoint[None], functools.partial(with_limits, kernel)
    products = between(origin, origin + offsets)[0] * between(origin + offsets, origin)[:, 0]
    masses = abs(products) * study.dim * ball_volume(study.dim, lengths) * span / _PAIRS
    if periods_of(home):
        masses *= (abs(offsets) <= np.divide(periods_of(home), 2)).all(axis=1)
    if not masses.any():  # a range far below the shortest offset
        return offsets, 0.0
    deficit = masses.sum() / kernel.diagonal(origin)[0] ** 2
    return rng.choice(offsets, _PAIRS, p=masses / masses.sum()), float(deficit)


def _mean_square_change(
    scores: Callable[[Points], Matrix], window: Flat, offsets: Array, rng: np.random.Generator
) -> Matrix:
    """Half the mean of (f(u) - f(v)) (f(u) - f(v))ᵀ, for u in the window."""
    total = np.zeros((1, 1))
    for part in chunks(len(offsets), 1, _PAIRS // 4):
        starts = window.uniform(len(offsets[part]), rng=rng)
        ends = window.wrap_points(starts + offsets[part])
        changes, inside = scores(starts), window.contains(ends)
        # A pair that leaves the window stands for its reverse too, which is never drawn.
        if inside.any():
            changes[inside] = (changes[inside] - scores(ends[inside])) / math.sqrt(2)
        total = total + changes.T @ changes
    return np.asarray(total / len(offsets))
