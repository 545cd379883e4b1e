"""A log-linear intensity, fitted by Poisson likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from dppcore import validate
from dppcore.arrays import Array
from dppcore.errors import InputError
from dppcore.stats.patterns import cell_of, one_pattern
from dppcore.windows import Window
from dppcore.windows.patch import product_grid

Covariates = Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False)
class Trend:
    """The intensity exp(intercept + covariates(x) @ coefficients). Call it on (n, d) points.

    Attributes:
        intercept: The constant term.
        coefficients: One for each covariate.
        covariates: The function that gives them.
        largest: The largest intensity on a fine grid over the window.
    """

    intercept: float
    coefficients: Array
    covariates: Covariates
    largest: float

    def __call__(self, points: Array) -> Array:
        logs = self.intercept + _evaluate(self.covariates, points) @ self.coefficients
        return np.asarray(np.exp(np.minimum(logs, 700)))

    def retention(self, points: Array) -> Array:
        """The intensity as a share of its largest value."""
        return np.asarray(np.minimum(self(points) / self.largest, 1))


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
    if np.linalg.matrix_rank(scaled - scaled.mean(axis=0), tol=1e-8 * len(nodes) ** 0.5) < len(
        center
    ):
        raise InputError("covariates must vary over the window and not be collinear; drop one")
    slopes = _balance(scaled, np.log(weights))
    coefficients = slopes / spread
    intercept = (
        np.log(len(pattern)) - logsumexp(scaled @ slopes + np.log(weights)) - center @ coefficients
    )
    corners = product_grid([np.linspace(0, 1, 65 if flat.dim <= 2 else 5)] * flat.dim)
    places = [nodes, pattern, *(patch.place(corners)[0] for patch in cell_of(flat).patches())]
    highest = intercept + (_evaluate(covariates, np.concatenate(places)) @ coefficients).max()
    return Trend(float(intercept), coefficients, covariates, float(np.exp(highest)))


def _balance(values: Array, log_weights: Array) -> Array:
    """Newton's method for the slopes at which the weighted mean of `values` is 0."""
    slopes = np.zeros(values.shape[1])
    for _ in range(100):
        shares = softmax(values @ slopes + log_weights)
        mean = shares @ values
        covariance = (values - mean).T @ ((values - mean) * shares[:, None])
        if np.linalg.eigvalsh(covariance)[0] < 1e-6:
            break
        step = np.linalg.solve(covariance, mean)
        slopes -= step / max(1.0, abs(step).max())
        if abs(step).max() < 1e-10:
            return slopes
    raise InputError(
        "points all lie at an extreme of the covariates, so no trend fits; drop a covariate"
    )


def _evaluate(covariates: Covariates, points: Array) -> Array:
    values = validate.finite_array("covariates(points)", covariates(points))
    if values.ndim not in (1, 2) or len(values) != len(points):
        raise InputError(
            f"covariates must return one row for each of {len(points)} points, got shape "
            f"{values.shape}"
        )
    return values[:, None] if values.ndim == 1 else values
