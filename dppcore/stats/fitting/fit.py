"""Fitting a parametric family to one pattern or several."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.stats import envelopes
from dppcore.stats.dataset import LEAST_POINTS, Dataset, Windows
from dppcore.stats.fitting.covariates import (
    Covariates,
    DesignMatrix,
    checked_categorical,
    design_of,
)
from dppcore.stats.fitting.duplicates import describe_repeats, without_near_duplicates
from dppcore.stats.fitting.estimator import Estimator
from dppcore.stats.fitting.family import ParametricFamily
from dppcore.stats.fitting.likelihood import Observations
from dppcore.stats.fitting.result import Fit
from dppcore.stats.fitting.simulation import Simulation, repels_too_little
from dppcore.stats.patterns import Patterns, choice
from dppcore.support import validate
from dppcore.support.arrays import Seed
from dppcore.windows.queries import periods_of

METHODS = ("k", "pcf", "j", "likelihood")
_DILATED = (
    "the patterns differ in intensity by more than chance, so each is dilated to their mean, and "
    "lengths hold at that intensity; fit them one by one to compare them"
)
_NO_INTERVALS = (
    "draws from the model repel less than the data, so they give no interval for the typical "
    "repulsion; for one, fit a part of the window in which the intensity is even"
)


def fit(
    points: Patterns,
    window: Windows,
    family: str | type[Kernel],
    *,
    method: str = "pcf",
    fixed: Mapping[str, Any] | None = None,
    r_range: tuple[float, float] | None = None,
    trend: bool | str | Covariates = False,
    categorical: Collection[str] = (),
    bootstrap: int = 0,
    envelope: int = 0,
    randomness: int = 0,
    level: float = 0.95,
    workers: int = 1,
    rng: Seed = None,
) -> Fit:
    r"""Fit a family of kernels to one pattern, or to several.

    The intensity is the number of points over the volume. Every other real parameter that has
    bounds is fitted, unless it is in `fixed`. Three of the methods minimise the contrast between a
    curve T that is estimated from the data and the same curve of the model:

    $$\int_a^b (\hat{T}(r)^q - T_\theta(r)^q)^2 \, dr \to \min$$

    - "pcf" takes the pair correlation, with q = 1, up to two mean spacings. The model's curve is
      smoothed like the estimate, so that smoothing adds no bias.
    - "k" takes Ripley's K with spatstat's settings: q = 1/2, up to a quarter of the window's
      shortest side. It stops sooner at 1,000 neighbours, or under a smooth trend at two spacings.
      It looks furthest, so it suffers most from an uneven intensity.
    - "j" takes the J function, with q = 1, until balls around the points cover 70% of the window,
      but not beyond one mean spacing. It allows no trend.
    - "likelihood" maximises the density of `theory.log_density`, edges included, in one to three
      dimensions. It alone sees anisotropy, and it refuses repeated points. Where that density
      cannot be had, or would take minutes to maximise, a composite likelihood of close pairs
      stands in for it, and a note says so.

    A family that is not stationary on its whole space needs "likelihood". If its own intensity is
    uneven, its parameter `intensity` is fitted like the others, and it takes no trend. A `float`
    with one bound takes the other from its `typical` range. Other fields stay at their defaults.

    A few near-duplicate points, such as the antennas on one roof, would hide all repulsion. So if
    there are far more than chance gives, within 0.2 spacings in the plane, each group counts as one
    point, with a note. All stay if they are over a fifth of the points and the groups do not repel,
    if rounding explains them, or if the family's intensity is uneven.

    An uneven intensity looks like clustering and hides repulsion, so give such data a `trend`. The
    model is then the family at the largest intensity, thinned at random to that trend. Several
    patterns share one intensity. If there is no trend and their counts differ by more than chance,
    each is first rescaled to the mean intensity, with a note.

    For contrasts and the likelihood see Lavancier, Møller and Rubak, "Determinantal point process
    models and statistical inference", and Biscio and Lavancier, "Contrast estimation for parametric
    stationary determinantal point processes". For J see Bardenet, Lavancier, Mary and Vasseur, "On
    a few statistical applications of determinantal point processes".

    Args:
        points: The (n, d) pattern, or a list of independent patterns that share one model. There
            must be at least 3 points in all.
        window: Where they were observed, or a list with the window of each. A window is a bounded
            region or a `Torus`.
        family: A kernel's name, such as "gaussian", "matern" or "beta-ginibre", or its class.
        method: "pcf", "k", "j" or "likelihood".
        fixed: Parameters to hold at these values, such as `{"nu": 2}`. A few hundred points say
            little about a shape, so it is usual to fix it.
        r_range: The distances (a, b) of the contrast, in place of those above. The defaults never
            pass a quarter of the shortest side, nor the reach of the edge correction.
        trend: `False` for a constant intensity. Otherwise covariates in which its logarithm is
            linear: a dict from names to `Raster`s and functions, or any other form that
            `fit_intensity` takes. `True` stands for the coordinates. "smooth" estimates the
            intensity with no formula, and "auto" does that only if it is 20 times as likely as a
            constant and leaves no clusters.
        categorical: The names of those covariates whose whole numbers stand for classes.
        bootstrap: The number of refits to draws from the fitted kernel, for percentile intervals.
            Like the next two, it is 0 or at least 1 / (1 - level) - 1, which is 19 at 0.95. A few
            hundred are usual.
        envelope: The number of draws for a global envelope test of the fitted kernel, on L.
        randomness: The number of draws for the same test against independent points, which follow
            the trend if there is one.
        level: The coverage of the intervals and of the envelopes, strictly between 0 and 1.
        workers: How many processes draw from the fitted kernel.
        rng: A seed or a Generator for the draws. The estimate itself is not random.

    Returns:
        A `Fit`, which prints as a summary. Its `kernel` is ready to sample, `parameters` has the
        estimates, `notes` says what limits them, and `aic` compares it with other fits.

    Raises:
        InputError: If the method does not suit the family, or the fitted kernel cannot produce the
            data. Clustered data are no error: they set `Fit.clustered`.
        TooLargeError: If the draws would take over 30 days, or their curves not fit in memory.

    Examples:
        >>> window = dpp.Box((0, 0), (12, 12))
        >>> points = dpp.sample(dpp.make_kernel("ginibre", intensity=1), window, rng=0)
        >>> fit(points, window, "beta-ginibre").parameters["beta"] > 0.7  # the truth is 1
        True

        A grid is more regular than any Gaussian kernel, so the scale stops at its largest, 1 / √π:

        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> print(fit(grid, dpp.Box((0, 0), (6, 6)), "gaussian"))
        gaussian fitted by pcf to 36 points
          intensity  1
          scale      0.5641
        Note: scale stopped at its upper bound
    """
    data = Dataset.of(points, window)
    choice("method", method, METHODS)
    level = validate.number("level", level, above=0, below=1)
    bootstrap = _checked_draws("bootstrap", bootstrap, level, data.count, workers)
    envelope = _checked_draws("envelope", envelope, level, data.count, workers)
    randomness = _checked_draws("randomness", randomness, level, data.count, 1)
    if data.count < LEAST_POINTS:
        raise InputError(f"points must number at least {LEAST_POINTS} for a fit, got {data.count}")
    if method == "likelihood" and (repeats := describe_repeats(data)):
        raise InputError(f"points must be distinct for a likelihood: {repeats}")
    fixed, generator = _checked_fixed(fixed), validate.generator(rng)
    merged, notes = without_near_duplicates(data)
    members = ParametricFamily(family, fixed, merged)
    if notes and members.is_inhomogeneous:  # which may itself crowd points together
        members, notes = dataclasses.replace(members, data=data), []
    data = members.data

    trend_model = _checked_trend(trend, categorical, data)
    on_torus, holds_intensity = any(map(periods_of, data.windows)), "intensity" in fixed
    if trend_model == "auto" and (on_torus or holds_intensity or method == "j" or data.dim > 3):
        trend_model = None
    if trend_model and on_torus and (bootstrap or envelope):
        raise InputError("a trend cannot be simulated on a Torus; give its cell as a Box")
    if trend_model and holds_intensity:
        raise InputError("fixed must not hold the intensity when a trend is fitted")

    asked = Estimator(members, method, _checked_range(r_range), trend_model)
    estimator, fitted, result = _fit_family(asked)
    if fitted is not data:
        notes.append(_DILATED)
    if repeats := describe_repeats(data):
        notes.append(f"{repeats}, as they make the data look less repulsive")
    notes += result.notes
    if bootstrap and repels_too_little(result):
        notes.append(_NO_INTERVALS)
    simulation = Simulation(fitted, level, workers, generator)
    return dataclasses.replace(
        result,
        counts=tuple(map(len, data.patterns)),
        notes=tuple(notes),
        _observations=Observations.of(estimator.family, fitted, result.trend),
        intervals=simulation.intervals(estimator, result, bootstrap) if bootstrap else None,
        envelope=simulation.against_model(result, envelope) if envelope else None,
        randomness=simulation.against_randomness(result.trend, randomness) if randomness else None,
    )


def _fit_family(asked: Estimator) -> tuple[Estimator, Dataset, Fit]:
    """The estimator with "auto" decided, the data that it fitted, and the fit.

    The fit is repeated if its kernel lacks a symmetry that the search assumed.
    """
    family, data, estimator = asked.family, asked.family.data, asked
    if asked.trend in (None, "auto"):
        if not family.is_stationary_on_all_space:  # the family itself sets the intensity
            estimator = dataclasses.replace(asked, trend=None)
        elif data.counts_differ:
            estimator = dataclasses.replace(asked, trend=None)
            data = data.rescaled_to_one_intensity()
    result = estimator.fit_checked(data)
    kernel = family.kind(**result.parameters)
    if (found := family.symmetry.confirmed_for(kernel, data)) < family.symmetry:
        family = dataclasses.replace(family, symmetry=found)
        return _fit_family(dataclasses.replace(asked, family=family))
    if estimator.trend == "auto":
        estimator = dataclasses.replace(asked, trend=None if result.trend is None else "smooth")
    return estimator, data, estimator.with_standard_errors(result, data, kernel)


def _checked_fixed(fixed: Mapping[str, Any] | None) -> dict[str, Any]:
    try:
        return dict(fixed or {})
    except (TypeError, ValueError):
        raise InputError(
            f"fixed must map names to values, got {fixed!r:.40}; write it as {{'scale': 0.5}}"
        ) from None


def _checked_trend(
    trend: Any, categorical: Collection[str], data: Dataset
) -> str | DesignMatrix | None:
    """The argument `trend` as "smooth", "auto", the design matrix of its covariates, or `None`."""
    checked_categorical(categorical, trend)
    if isinstance(trend, str):
        return choice("trend", trend, ("smooth", "auto"))
    is_switch = trend is None or np.isscalar(trend)
    if (is_switch or isinstance(trend, Mapping | list | tuple)) and not trend:
        return None
    return design_of(data, None if is_switch else trend, categorical)


def _checked_draws(name: str, count: int, level: float, points: int, workers: int) -> int:
    count, least = validate.integer(name, count), envelopes.least_draws(level)
    if 0 < count < least:
        raise InputError(f"{name} must be 0 or at least {least} at level {level:g}, got {count}")
    envelopes.require_draws(name, count, points, workers, refits=name == "bootstrap")
    return count


def _checked_range(r_range: tuple[float, float] | None) -> tuple[float, float] | None:
    if r_range is None:
        return None
    ends = validate.distances("r_range", r_range)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"r_range must be two rising distances, got {r_range!r}")
    return float(ends[0]), float(ends[1])
