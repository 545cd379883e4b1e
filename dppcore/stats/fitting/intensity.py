"""A log-linear intensity by Poisson likelihood, and the covariance of its coefficients."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Collection

import numpy as np
from scipy.special import logsumexp, softmax

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.formulas.formula import with_limits
from dppcore.stats.dataset import Dataset, Windows
from dppcore.stats.fitting.covariates import Covariates, DesignMatrix, Named, design_of, evaluate
from dppcore.stats.fitting.trend import Trend, normalised_trend, weighted_sums
from dppcore.stats.patterns import Flat, Patterns
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.support.special import ball_volume
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import periods_of, sides_of

_CONSTANT = 1e-13  # a covariate's range against its size: less is rounding
# The deviation of a mix of standardised covariates. At the first half the digits are lost; the
# second holds for rasters, which are mostly stored with seven digits.
_COLLINEAR, _COLLINEAR_RASTERS = 1e-8, 1e-5
_INVOLVED = 1e-3  # the least part in such a mix, against the largest, of a covariate that is named
_MOST_STEPS, _STEP_TOLERANCE = 100, 1e-10  # of Newton's method, in which a slope moves by at most 1
_LEAST_VARIANCE = 1e-6  # the variance of a covariate under the trend, against 1 over the window
_ROUNDING = 1e-12  # of the log likelihood for each point
_PAIRS = 100_000  # their noise moves a standard error by under 1%
_LEAST_PAIRS = 2000  # in each window, however many share those
_SHORTEST = 1e-5  # in spacings: the integral of c over a ball so small is negligible


def fit_intensity(
    points: Patterns,
    window: Windows,
    covariates: Covariates | None = None,
    *,
    categorical: Collection[str] = (),
) -> Trend:
    r"""Fit an intensity whose logarithm is linear in some covariates z.

    $$\rho(x) = \exp(a + z(x) \cdot b), \qquad
    \sum_i \log \rho(x_i) - \int_W \rho(x) \, dx \to \max$$

    This is the likelihood of independent points, but its maximum is consistent for others too
    (Waagepetersen, "An estimating function approach to inference for inhomogeneous Neyman-Scott
    processes"). The integral is exact if all covariates are `Raster`s. The standard errors are
    those of independent points, which are too large under repulsion; `fit` allows for it.

    A raster that was clipped to the window leaves slivers without data along the edge. They take
    the nearest pixel's value, with a note, if that is at most three pixels away and they are at
    most a tenth of the window. Any other gap is an error, and so are covariates that are constant
    or follow from each other. A function beside rasters is taken at 100,000 places or more.

    Args:
        points: The (n, d) pattern, or a list of patterns.
        window: Where they were observed, or a list with the window of each.
        covariates: A dict from names to `Raster`s, or to functions that map (n, d) points to n
            numbers. Or one function that gives (n, p) values. By default the coordinates. Leave
            out the constant.
        categorical: The names of those covariates whose whole numbers stand for classes, of which
            each may have 100.

    Returns:
        The fitted intensity, with its coefficients in the order of the covariates.

    Examples:
        >>> square = dpp.Box((0, 0), (2, 2))
        >>> height = dpp.Raster([[10], [0]], (0, 0), (2, 2))
        >>> points = [[1, 0.5], [0.5, 1.5], [1, 1.2], [1.5, 1.7]]
        >>> trend = fit_intensity(points, square, {"height": height})
        >>> trend.names, np.exp(10 * trend.coefficients)  # three times as dense on the upper half
        (('height',), array([3.]))
    """
    data = Dataset.of(points, window)
    if not data.count:
        raise InputError("points must not be empty for a fit of their intensity")
    design = design_of(data, covariates, categorical)
    return with_covariance(log_linear_trend(data, design), design, data, None)


def log_linear_trend(data: Dataset, design: DesignMatrix) -> Trend:
    """The trend that maximises the Poisson likelihood, without its covariance."""
    center = evaluate(design.covariates, np.concatenate(data.patterns)).mean(axis=0)
    coefficients = np.zeros(len(center))
    for columns in design.class_columns():
        coefficients[columns[center[columns] == 0]] = -np.inf
    free = design.free_columns(coefficients)
    if free.any():
        occupied = ~design.values[:, np.isinf(coefficients)].any(axis=1)
        values, weights = design.values[occupied][:, free], design.weights[occupied]
        names = np.array(design.names)[free]
        has_rasters = isinstance(design.covariates, Named) and bool(design.covariates.rasters)
        least = _COLLINEAR_RASTERS if has_rasters else _COLLINEAR
        spread, whitening = _whitening(values, weights / weights.sum(), names, least)
        whitened = (values - center[free]) / spread @ whitening
        coefficients[free] = _newton(whitened, np.log(weights), whitening, names) / spread
    return normalised_trend(data, design.covariates, coefficients, design)


def _whitening(values: Matrix, shares: Array, names: Array, least: float) -> tuple[Array, Matrix]:
    """The covariates' deviations, and the matrix that makes the standardised ones uncorrelated."""
    if (constant := np.ptp(values, axis=0) <= _CONSTANT * abs(values).max(axis=0)).any():
        raise InputError(
            f"covariates must vary over the window, but {_listed(names[constant])} "
            f"{'is' if constant.sum() == 1 else 'are'} constant there; drop each such one"
        )
    triangle = linalg.qr_triangle((values - shares @ values) * np.sqrt(shares)[:, None])
    spread = np.linalg.norm(triangle, axis=0)
    square = np.pad(triangle / spread, ((0, len(names) - len(triangle)), (0, 0)))
    _, singular_values, axes = linalg.svd(square)
    if singular_values[-1] <= least:
        raise InputError(
            f"covariates must not be collinear, but over the window {_involved(names, axes[-1])} "
            "follow from each other; drop one of them"
        )
    return spread, axes.T / singular_values


def _newton(values: Matrix, log_weights: Array, whitening: Matrix, names: Array) -> Array:
    """The slopes at which the score, the weighted mean of `values`, is 0, by Newton's method."""
    slopes, logs = np.zeros(values.shape[1]), log_weights
    for _ in range(_MOST_STEPS):
        shares = softmax(logs)
        mean = shares @ values
        covariance = (values - mean).T @ ((values - mean) * shares[:, None])
        variances, axes = linalg.eigh(covariance)
        if variances[0] < _LEAST_VARIANCE:
            break
        step = linalg.solve(covariance, mean)
        if abs(step).max() < _STEP_TOLERANCE:
            return np.asarray(whitening @ (slopes - step))
        step /= max(1.0, abs(step).max())
        # For a small class with many points, the whole step would overshoot by far.
        before, change = logsumexp(logs), values @ step
        while logsumexp(logs - change) > before + _ROUNDING * (1 + abs(before)):
            step, change = step / 2, change / 2
        slopes, logs = slopes - step, logs - change
    raise InputError(
        f"points all lie at an extreme of {_involved(names, whitening @ axes[:, 0])}, so no trend "
        "fits; drop such a covariate, or if it holds classes, make it categorical"
    )


def _involved(names: Array, mix: Array) -> str:
    """The names of the covariates that take part in this linear combination, as text."""
    return _listed(names[abs(mix) > _INVOLVED * abs(mix).max()])


def _listed(names: Array) -> str:
    *others, last = map(repr, names.tolist())
    return f"{', '.join(others)} and {last}" if others else last


def with_covariance(
    trend: Trend, design: DesignMatrix, data: Dataset, kernel: Kernel | None
) -> Trend:
    """The trend with the sandwich covariance of its coefficients.

    `kernel` is the stationary kernel that is thinned to the trend, or `None` for a Poisson process.
    The coefficients solve Σ z(xᵢ) = ∫ z ρ, so their covariance is S⁻¹ V S⁻¹, where S = ∫ z zᵀ ρ and
    V is the variance of that sum (Waagepetersen, "An estimating function approach to inference for
    inhomogeneous Neyman-Scott processes"). With f = z ρ in the window and 0 outside, and with c = 1
    - g of integral m,

        V = S - ∫∫ f(u) f(v)ᵀ c(u - v)
          = (S - m ∫ f fᵀ) + ½ ∫∫ (f(u) - f(v)) (f(u) - f(v))ᵀ c(u - v).

    In the last form nothing cancels, however rigid the process. Its first term is summed over the
    nodes, and its second, which is small for a smooth trend, over random pairs with a fixed seed.
    """
    free = design.free_columns(trend.coefficients)

    def intensity(values: Matrix) -> Array:
        return np.asarray(np.exp(trend.intercept + weighted_sums(values, trend.coefficients)))

    intensities = intensity(design.values)
    masses = intensities * design.weights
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
        offsets, deficit = _offsets_by_repulsion(kernel, data, rng)
        kept = masses * np.maximum(1 - deficit * intensities, 0)
        variance = whitened.T @ (whitened * kept[:, None])
        for window, patterns in data.by_window().items():
            volume = window.volume * len(patterns)
            own = rng.choice(offsets, max(round(_PAIRS * volume / data.volume), _LEAST_PAIRS))
            variance += deficit * volume * _mean_square_change(scores, window, own, rng)

    to_coefficients = np.zeros((len(free) + 1, len(whitening)))
    to_coefficients[0] = whitening[0] - center @ whitening[1:]
    to_coefficients[1:][free] = whitening[1:]
    return dataclasses.replace(trend, covariance=to_coefficients @ variance @ to_coefficients.T)


def _offsets_by_repulsion(
    kernel: Kernel, data: Dataset, rng: np.random.Generator
) -> tuple[Array, float]:
    """Random offsets with a density in proportion to 1 - g, and the integral of 1 - g.

    Offsets that are longer than any window are left out.
    """
    longest = max(math.hypot(*sides_of(window.flat_region)) for window in data.by_window())
    span = math.log(longest / (_SHORTEST * data.spacing))
    lengths = longest * np.exp(-span * (np.arange(_PAIRS) + 0.5) / _PAIRS)
    offsets = lengths[:, None] * random_directions(_PAIRS, data.dim, rng)
    window = data.windows[0]
    origin, between = window.flat_region.midpoint[None], functools.partial(with_limits, kernel)
    products = between(origin, origin + offsets)[0] * between(origin + offsets, origin)[:, 0]
    masses = abs(products) * data.dim * ball_volume(data.dim, lengths) * span / _PAIRS
    if periods := periods_of(window):
        masses *= (abs(offsets) <= np.divide(periods, 2)).all(axis=1)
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
