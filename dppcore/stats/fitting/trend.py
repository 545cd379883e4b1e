"""A log-linear intensity, fitted by Poisson likelihood."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from dppcore.errors import InputError
from dppcore.probing.witnesses import climb
from dppcore.stats.patterns import Patterns
from dppcore.stats.study import Study, Windows
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, Points, chunks
from dppcore.windows import Region
from dppcore.windows.patch import product_grid

_SEARCH_SLACK = 1e-6  # by which the search for the largest value may fall short
_PLANAR_GRID, _SPATIAL_GRID = 65, 5  # places along a side in that search: fewer in more dimensions
_CLIMBERS, _FIRST_STRIDE = 8, 1 / 16  # the best places go uphill, by this share of the diameter
_LARGEST_LOG = 700  # exp overflows from 709.8
_COLLINEAR = 1e-8  # the deviation of a mix of standardised covariates: half the digits are lost
_MOST_STEPS, _SETTLED = 100, 1e-10  # of Newton's method, in which a slope moves by at most 1
_COLLAPSED = 1e-6  # the variance of a covariate under the trend, against 1 over the window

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
        logs = self.intercept + _combined(self.covariates, self.coefficients, points)
        return np.asarray(np.exp(np.minimum(logs, _LARGEST_LOG)))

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


def fit_intensity(points: Patterns, window: Windows, covariates: Covariates | None = None) -> Trend:
    """Maximise the Poisson likelihood, which is consistent for a determinantal process too.

    Args:
        points: The pattern, or a list of patterns.
        window: Where they were observed, or a list with the window of each.
        covariates: Maps (n, d) points to (n, p) values, without a constant. By default the
            coordinates themselves.
    """
    return log_linear_trend(Study.of(points, window), covariates)


def log_linear_trend(study: Study, covariates: Covariates | None) -> Trend:
    covariates = np.asarray if covariates is None else covariates
    if not study.count or not callable(covariates):
        raise InputError(
            "points must not be empty, and covariates must be a function of the points"
        )
    pattern = np.concatenate(study.patterns)
    nodes, weights = study.quadrature
    values = _evaluate(covariates, nodes)
    center, spread = _evaluate(covariates, pattern).mean(axis=0), values.std(axis=0)
    scaled = (values - center) / np.where(spread > 0, spread, 1)
    _, strengths, axes = linalg.svd(scaled - scaled.mean(axis=0))
    if strengths[-1] <= _COLLINEAR * len(nodes) ** 0.5:
        raise InputError("covariates must vary over the window and not be collinear; drop one")
    whitening = axes.T * (len(nodes) ** 0.5 / strengths)
    slopes = whitening @ _balance(scaled @ whitening, np.log(weights))
    return normalised_trend(study, covariates, slopes / spread)


def normalised_trend(study: Study, covariates: Covariates, coefficients: Array) -> Trend:
    """The trend with these coefficients that expects as many points as the study has."""
    logs = functools.partial(_combined, covariates, coefficients)
    nodes, weights = study.quadrature
    intercept = np.log(study.count) - logsumexp(logs(nodes) + np.log(weights))
    highest = max(
        _highest(logs, window._region, np.vstack([nodes[window.contains(nodes)], *patterns]))
        for window, patterns in study.by_window().items()
    )
    return Trend(float(intercept), coefficients, covariates, float(np.exp(intercept + highest)))


def _combined(covariates: Covariates, coefficients: Array, points: Points) -> Array:
    parts = chunks(len(points), len(coefficients))
    sums = [_evaluate(covariates, points[part]) @ coefficients for part in parts]
    return np.concatenate([np.empty(0), *sums])


def _highest(function: Callable[[Array], Array], window: Region, known: Array) -> float:
    """The best of these points and of a grid, and then uphill from the best few."""
    along = _SPATIAL_GRID
    if window.dim <= 2:
        along = max(3, round(_PLANAR_GRID / len(window.patches()) ** 0.5))
    cube = product_grid([np.linspace(0, 1, along)] * window.dim)
    places = np.concatenate([known, *(patch.place(cube)[0] for patch in window.patches())])
    values = function(places)
    starts = places[np.argsort(-values)[:_CLIMBERS]]
    width = max(np.linalg.norm(np.subtract(*piece.bounds)) for piece in window.pieces)
    steps = np.full(len(starts), _FIRST_STRIDE * width)
    return float(max(values.max(), function(climb(function, window, starts, steps)).max()))


def _balance(values: Array, log_weights: Array) -> Array:
    """Newton's method for the slopes at which the weighted mean of `values` is 0."""
    slopes = np.zeros(values.shape[1])
    for _ in range(_MOST_STEPS):
        shares = softmax(values @ slopes + log_weights)
        mean = shares @ values
        covariance = (values - mean).T @ ((values - mean) * shares[:, None])
        if linalg.eigvalsh(covariance)[0] < _COLLAPSED:
            break
        step = linalg.solve(covariance, mean)
        slopes -= step / max(1.0, abs(step).max())
        if abs(step).max() < _SETTLED:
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
