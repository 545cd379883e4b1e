"""A log-linear intensity, fitted by Poisson likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from dppcore.errors import InputError
from dppcore.probing.witnesses import climb
from dppcore.stats.patterns import cell_of, one_pattern
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, Points
from dppcore.windows import Region, Window
from dppcore.windows.patch import product_grid

_SEARCH_SLACK = 1e-6  # by which the search for the largest value may fall short

Covariates = Callable[[Points], ArrayLike]


@dataclass(frozen=True, eq=False)
class Trend:
    """The intensity exp(intercept + covariates(x) @ coefficients). Call it on (n, d) points.

    Attributes:
        intercept: The constant term.
        coefficients: One for each covariate.
        covariates: The function that gives them.
        largest: The largest intensity in the window of the fit.
    """

    intercept: float
    coefficients: Array
    covariates: Covariates
    largest: float

    def __call__(self, points: Points) -> Array:
        logs = self.intercept + _evaluate(self.covariates, points) @ self.coefficients
        return np.asarray(np.exp(np.minimum(logs, 700)))

    def retention(self, points: Points) -> Array:
        """The intensity as a share of `largest`. Where it would exceed 1, that is an error."""
        shares = self(points) / self.largest
        if shares.max(initial=0.0) > 1 + _SEARCH_SLACK:
            raise InputError(
                f"the trend reaches {shares.max():.4g} times its largest value in the window of "
                f"the fit, at {points[shares.argmax()].tolist()}; stay in that window, or make a "
                "kernel of a higher intensity `top` and use "
                "thin(kernel, lambda x: fit.trend(x) / top)"
            )
        return np.asarray(np.minimum(shares, 1))


def fit_intensity(points: ArrayLike, window: Window, covariates: Covariates | None = None) -> Trend:
    """Maximise the Poisson likelihood, which is consistent for a determinantal process too.

    Args:
        points: The pattern.
        window: Where it was observed.
        covariates: Maps (n, d) points to (n, p) values, without a constant. By default the
            coordinates themselves.
    """
    pattern, flat = one_pattern(points, window)
    covariates = np.asarray if covariates is None else covariates
    if not len(pattern) or not callable(covariates):
        raise InputError(
            "points must not be empty, and covariates must be a function of the points"
        )
    density = (2e4 / flat.volume) ** (1 / flat.dim)
    while flat.quadrature_size(density) > 2e5 + 2 * flat.quadrature_size(0):
        density /= 2
    nodes, weights = flat.quadrature(density)
    values = _evaluate(covariates, nodes)
    center, spread = _evaluate(covariates, pattern).mean(axis=0), values.std(axis=0)
    scaled = (values - center) / np.where(spread > 0, spread, 1)
    if linalg.svdvals(scaled - scaled.mean(axis=0))[-1] <= 1e-8 * len(nodes) ** 0.5:
        raise InputError("covariates must vary over the window and not be collinear; drop one")
    slopes = _balance(scaled, np.log(weights))
    coefficients = slopes / spread
    intercept = (
        np.log(len(pattern)) - logsumexp(scaled @ slopes + np.log(weights)) - center @ coefficients
    )
    highest = _highest(
        lambda x: _evaluate(covariates, x) @ coefficients,
        cell_of(flat),
        np.vstack([nodes, pattern]),
    )
    return Trend(float(intercept), coefficients, covariates, float(np.exp(intercept + highest)))


def _highest(function: Callable[[Array], Array], window: Region, known: Array) -> float:
    """The best of these points and of a grid, and then uphill from the best few."""
    cube = product_grid([np.linspace(0, 1, 65 if window.dim <= 2 else 5)] * window.dim)
    places = np.concatenate([known, *(patch.place(cube)[0] for patch in window.patches())])
    values = function(places)
    starts = places[np.argsort(-values)[:8]]
    steps = np.full(len(starts), np.linalg.norm(np.subtract(*window.bounds)) / 16)
    return float(max(values.max(), function(climb(function, window, starts, steps)).max()))


def _balance(values: Array, log_weights: Array) -> Array:
    """Newton's method for the slopes at which the weighted mean of `values` is 0."""
    slopes = np.zeros(values.shape[1])
    for _ in range(100):
        shares = softmax(values @ slopes + log_weights)
        mean = shares @ values
        covariance = (values - mean).T @ ((values - mean) * shares[:, None])
        if linalg.eigvalsh(covariance)[0] < 1e-6:
            break
        step = linalg.solve(covariance, mean)
        slopes -= step / max(1.0, abs(step).max())
        if abs(step).max() < 1e-10:
            return slopes
    raise InputError(
        "points all lie at an extreme of the covariates, so no trend fits; drop a covariate"
    )


def _evaluate(covariates: Covariates, points: Points) -> Array:
    values = validate.finite_array("covariates(points)", covariates(points))
    if values.ndim not in (1, 2) or len(values) != len(points):
        raise InputError(
            f"covariates must return one row for each of {len(points)} points, got shape "
            f"{values.shape}"
        )
    return values[:, None] if values.ndim == 1 else values
