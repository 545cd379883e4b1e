"""A log-linear intensity, with its intercept and its maximum over the windows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp

from dppcore.errors import InputError
from dppcore.formulas.probes import climb
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.covariates import DesignMatrix, Function, Named, evaluate
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.windows import Euclidean, Region, Window
from dppcore.windows.cells import Cells
from dppcore.windows.patch import product_grid
from dppcore.windows.queries import corners_of, has_many_corners, sides_of

_SEARCH_SLACK = 1e-6  # by which the search for the largest value may fall short
_PLANAR_GRID, _SPATIAL_GRID = 65, 5  # points along a side in that search: fewer in more dimensions
_ASCENTS, _FIRST_STEP = 8, 1 / 16  # local searches, and their step as a share of the diameter
_BEST_CELLS, _INSET = 5000, 1e-6  # pixels whose corners are tried too, this far inside them
_LARGEST_LOG = 700  # exp overflows from 709.8


@dataclass(frozen=True, eq=False)
class Trend:
    """The intensity exp(intercept + covariates(x) @ coefficients). Call it on (n, d) points.

    `fit_intensity` returns one, and `fit` gives one as `Fit.trend`. It prints as a table.

    Attributes:
        intercept: The constant term.
        coefficients: One for each covariate, in their order, or for each class of a categorical
            one. The lowest class that holds points is the reference, with 0. A class without
            points has `-inf`.
        covariates: The function that gives the (n, p) values.
        largest: The largest intensity in the window of the fit.
        names: The name of each coefficient, such as "elevation" or "soil=3". A smooth trend has
            none.
        covariance: The (p + 1, p + 1) covariance of the intercept and the coefficients. A smooth
            trend has none.

    Examples:
        >>> soil = dpp.Raster([[1, 2]], (0, 0), (2, 1))
        >>> points = [[0.5, 0.5], [1.2, 0.1], [1.4, 0.6], [1.7, 0.3], [1.9, 0.8]]
        >>> field = dpp.Box((0, 0), (2, 1))
        >>> trend = fit_intensity(points, field, {"soil": soil}, categorical=["soil"])
        >>> print(trend)
        log intensity  coefficient  standard error
        intercept      0            1
        soil=1         0            (reference)
        soil=2         1.386        1.12
        >>> trend([[0.5, 0.5], [1.5, 0.5]])
        array([1., 4.])
    """

    intercept: float
    coefficients: Array
    covariates: Function
    largest: float
    names: tuple[str, ...] = ()
    covariance: Matrix | None = field(default=None, repr=False)

    def __call__(self, points: Points) -> Array:
        """The intensity at each of the (n, d) points."""
        logs = self.intercept + _linear_predictor(self.covariates, self.coefficients, points)
        return np.asarray(np.exp(np.minimum(logs, _LARGEST_LOG)))

    def __str__(self) -> str:
        if self.covariance is None:
            return repr(self)
        return "\n".join([self._table(), *(f"Note: {x}" for x in self.notes)])

    def _table(self) -> str:
        assert self.covariance is not None
        rows = [("log intensity", "coefficient", "standard error")]
        values, errors = (self.intercept, *self.coefficients), np.diag(self.covariance) ** 0.5
        for name, value, error in zip(("intercept", *self.names), values, errors, strict=True):
            missing = "(reference)" if value == 0 else "(no points)"
            shown = 0 if abs(value) < 1e-9 * error else value  # less is rounding
            rows.append((name, f"{shown:.4g}", f"{error:.3g}" if error else missing))
        width = max(len(name) for name, *_ in rows)
        return "\n".join(f"{name:{width}}  {value:11}  {error}" for name, value, error in rows)

    @property
    def notes(self) -> tuple[str, ...]:
        """Says so if a raster was extended to the window's edge."""
        return self.covariates.notes if isinstance(self.covariates, Named) else ()

    @property
    def standard_errors(self) -> Array | None:
        """One for each coefficient: 0 for a reference class, and `inf` for one without points."""
        if self.covariance is None:
            return None
        return np.where(np.isfinite(self.coefficients), np.diag(self.covariance)[1:] ** 0.5, np.inf)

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


def normalised_trend(
    data: Dataset, covariates: Function, coefficients: Array, design: DesignMatrix | None = None
) -> Trend:
    """The trend with these coefficients that expects as many points as the data have."""
    logs = functools.partial(_linear_predictor, covariates, coefficients)
    nodes, weights = data.quadrature if design is None else (design.nodes, design.weights)
    at_nodes = logs(nodes) if design is None else weighted_sums(design.values, coefficients)
    intercept = float(np.log(data.count) - logsumexp(at_nodes + np.log(weights)))
    highest = max(at_nodes.max(), logs(np.concatenate(data.patterns)).max())
    if design is None or not design.is_pixelwise:
        for index, (window, patterns) in enumerate(data.by_window().items()):
            known = _best_corners(logs, design.cells[index]) if design and design.cells else nodes
            known = np.vstack([known[window.contains(known)], *patterns])
            highest = max(highest, _maximum(logs, window.flat_region, known))
    names = () if design is None else design.names
    return Trend(intercept, coefficients, covariates, float(np.exp(intercept + highest)), names)


def weighted_sums(values: Matrix, coefficients: Array) -> Array:
    """`values @ coefficients`, in which a coefficient of -inf counts only in its own class."""
    if not (empty := np.isinf(coefficients)).any():
        return np.asarray(values @ coefficients)
    return np.where(
        values[:, empty].any(axis=1), -np.inf, values @ np.where(empty, 0, coefficients)
    )


def _linear_predictor(covariates: Function, coefficients: Array, points: Points) -> Array:
    """`covariates(points) @ coefficients`, in batches."""
    parts = chunks(len(points), len(coefficients))
    sums = [weighted_sums(evaluate(covariates, points[part]), coefficients) for part in parts]
    return np.concatenate([np.empty(0), *sums])


def _best_corners(function: Callable[[Array], Array], cells: Cells) -> Points:
    """The nodes and corners of the cells where `function` is highest.

    The maximum may lie at a pixel's corner, which a local search cannot reach across the jumps.
    """
    best = np.argsort(-function(cells.nodes))[:_BEST_CELLS]
    lower, upper = cells.corners_of(best)
    shares = product_grid([np.array([_INSET, 1 - _INSET])] * 2)[:, None]
    return np.vstack([cells.nodes[best], *(lower + shares * (upper - lower))])


def _maximum(function: Callable[[Array], Array], window: Region, known: Points) -> float:
    """The maximum over the window, by local ascent from `known` and from grids on its patches."""
    step = _FIRST_STEP * max(np.linalg.norm(sides_of(piece)) for piece in window.pieces)
    if has_many_corners(window):
        return _ascended(function, window, np.vstack([known, corners_of(window)]), step)
    patches = window.patches()
    along = max(3, round(_PLANAR_GRID / len(patches) ** 0.5)) if window.dim <= 2 else _SPATIAL_GRID
    grid = product_grid([np.linspace(0, 1, along)] * window.dim)
    values = function(np.concatenate([patch.place(grid)[0] for patch in patches]))
    best = patches[int(values.argmax()) // len(grid)]

    def on_best(cube: Array) -> Array:
        """Clipping lets an ascent slide along the boundary, where one in the window would stall."""
        return function(best.place(cube.clip(0, 1))[0])

    on_patch = _ascended(on_best, Euclidean(window.dim), grid, 1 / along)
    return max(on_patch, _ascended(function, window, known, step))


def _ascended(
    function: Callable[[Array], Array], space: Window, points: Points, step: float
) -> float:
    """The highest value that local ascents reach from the best of these points."""
    starts = points[np.argsort(-function(points))[:_ASCENTS]]
    tops = climb(function, space, starts, np.full(len(starts), step))
    return float(function(tops).max(initial=-np.inf))
