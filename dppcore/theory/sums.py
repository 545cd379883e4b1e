"""The law of a sum Σ f(x) over the points in a window."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, require_kernel
from dppcore.errors import InputError
from dppcore.finite_rank.functions import sizes_of, stepped_inwards
from dppcore.formulas.mass import holding_box
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.support.memo import remembering
from dppcore.theory.accuracy import checked, inaccurate
from dppcore.theory.weighted import Weighted
from dppcore.windows import Ball, Box, Window
from dppcore.windows.queries import is_flat, is_whole_space

_FIRST_COUNT, _LAST_COUNT = 8, 1500  # mean counts in the windows that approach an unbounded one
_FAR = 1e30  # beyond such a coordinate, a value that is not finite comes from an overflow
_OUTSIDE = 1e-6  # share of the points beyond the box in which f is sought again
_MARGIN = 1.03  # for the errors of two rough integrals
_LARGEST_LOG = math.log(np.finfo(float).max)


@remembering()
def laplace_functional(
    kernel: Kernel,
    f: Callable[[Points], ArrayLike],
    window: Window | None = None,
    *,
    tolerance: float = 1e-8,
) -> float:
    r"""The mean of exp(-Σ f(x)), where the sum runs over the points in a window.

    $$\mathrm{E} \, e^{-\sum f(x)} = \mathrm{Det}\left(I - (1 - e^{-f}) K\right)$$

    See Shirai and Takahashi, "Random point fields associated with certain Fredholm determinants I:
    fermion, Poisson and boson point processes".

    A jump of f along a curve is slow to integrate, so end the window there if you can. Over
    infinitely many points, the value is the limit of growing windows around the origin.

    Args:
        kernel: The process.
        f: Maps (n, d) points, or n items, to n real numbers, as a `Raster` does. It may jump, be
            negative, or be `inf` where no point is allowed.
        window: Where to sum, by default the whole domain. In flat space, but not on a lattice or
            in layers, it may hold infinitely many points if f decays away from the origin. A narrow
            peak of f can be missed in a far wider window, so end the window where f vanishes.
        tolerance: The largest absolute error; for a result above e, the largest relative error of
            its logarithm.

    Returns:
        The mean.

    Examples:
        >>> gue = dpp.make_kernel("gue", n=4)  # its trace is a normal variable of variance 4
        >>> round(float(np.log(laplace_functional(gue, lambda x: x[:, 0] / 2))), 6)
        0.5
    """
    problem = _weighted(kernel, f, lambda values: -np.expm1(-values), window, tolerance)
    if _is_infinite(problem.kernel, problem.window):
        log = _in_the_limit(
            problem,
            lambda part: part.log_determinant() - (problem.mean - part.mean),
            tolerance * max(1.0, problem.mean) / math.e,
        )
    else:
        log = problem.log_determinant()
    if log > _LARGEST_LOG:
        raise InputError(f"f gives the mean exp({log:.6g}), which overflows; scale f down")
    return math.exp(log)


@remembering()
def linear_statistic(
    kernel: Kernel,
    f: Callable[[Points], ArrayLike],
    window: Window | None = None,
    *,
    tolerance: float = 1e-8,
) -> tuple[float, float]:
    r"""The mean and the variance of Σ f(x), where the sum runs over the points in a window.

    $$\int f(x) K(x, x) \, dx, \qquad
    \int f(x)^2 K(x, x) \, dx - \iint f(x) f(y) K(x, y) K(y, x) \, dx \, dy$$

    See Soshnikov, "Gaussian limit for determinantal random point fields".

    Args:
        kernel: The process.
        f: Maps (n, d) points, or n items, to n real numbers, as a `Raster` does. It may jump.
        window: Where to sum, by default the whole domain. In flat space, but not on a lattice or
            in layers, it may hold infinitely many points if f decays away from the origin. A narrow
            peak of f can be missed in a far wider window, so end the window where f vanishes.
        tolerance: The largest error: of the mean relative to the mean of Σ |f(x)|, and of the
            variance relative to the mean of Σ f(x)².

    Returns:
        The mean and the variance.

    Examples:
        >>> cue = dpp.make_kernel("cue", n=10)
        >>> np.round(linear_statistic(cue, lambda x: 1 + np.cos(3 * x[:, 0])), 6)
        array([10. ,  1.5])
    """
    problem = _weighted(kernel, f, np.asarray, window, tolerance)
    if not _is_infinite(problem.kernel, problem.window):
        return problem.mean, problem.variance()
    mean, squares = problem.mean, problem.mean_of_squares
    variance = _in_the_limit(
        problem,
        lambda part: part.variance() + (squares - part.mean_of_squares),
        tolerance * squares,
    )
    return mean, max(variance, 0.0)


@dataclass(frozen=True, eq=False)
class _Weight:
    """`transform(f(x))`, with the user's values checked."""

    f: Callable[[Points], ArrayLike]
    transform: Callable[[Array], Array]
    kernel: Kernel
    window: Window

    def __call__(self, points: Points) -> Array:
        weights = self._unchecked(points)
        if (failed := ~np.isfinite(weights)).any():
            weights[failed] = self._at_singularities(points[failed])
        return weights

    def _at_singularities(self, points: Points) -> Array:
        """Replace weights that are not finite: by 0 if no point can lie there, else from nearby."""
        weights, occupied = np.zeros(len(points)), sizes_of(points) < _FAR
        occupied[occupied] = self.kernel.diagonal(points[occupied]) > 0
        places = points[occupied]
        beside = places if self.window.is_discrete else stepped_inwards(self.window, places)
        weights[occupied] = self._unchecked(beside)
        if len(failed := points[~np.isfinite(weights)]):
            raise InputError(
                f"f must be finite, but is NaN or overflows at {failed[0].tolist()}; give its "
                "value there with np.where, or use a smaller window"
            )
        return weights

    def _unchecked(self, points: Points) -> Array:
        if not len(points):
            return np.empty(0)
        with np.errstate(all="ignore"):
            values = np.asarray(self.f(points.copy()))
            count = len(points)
            if values.shape not in ((count,), (count, 1), ()) or values.dtype.kind not in "biuf":
                raise InputError(
                    f"f must return one real number for each of {count} points, got "
                    f"{values.dtype} of shape {values.shape}"
                )
            return np.array(self.transform(np.broadcast_to(values.ravel(), count).astype(float)))


def _weighted(
    kernel: Kernel,
    f: Callable[[Points], ArrayLike],
    transform: Callable[[Array], Array],
    window: Window | None,
    tolerance: float,
) -> Weighted:
    """The checked arguments, with `transform(f(x))` as the weight."""
    if not callable(f):
        raise InputError(
            f"f must be a function of the points, got {type(f).__name__}; for a value at each "
            "item, pass lambda items: values[items]"
        )
    whole = require_kernel(kernel).domain if window is None else window
    if not _is_infinite(kernel, whole):
        kernel, whole = checked(kernel, window, tolerance)
    weight = _Weight(f, transform, kernel, whole)
    problem = Weighted(kernel, weight, whole, validate.tolerance(tolerance))
    if math.isinf(whole.volume) and is_flat(whole) and not _is_infinite(kernel, whole):
        box = holding_box(kernel, whole, _OUTSIDE)
        if box.volume and dataclasses.replace(problem, window=box).size > _MARGIN * problem.size:
            raise _missed(whole)
    return problem


def _missed(window: Window) -> InputError:
    """The error for an f that the search of an unbounded window has missed, wholly or in part."""
    return InputError(
        f"f is 0, or has a peak too narrow to be found in {window}; give a bounded window around "
        "the places where it is not 0"
    )


def _is_infinite(kernel: Kernel, window: Window) -> bool:
    """Whether the window is an unbounded part of flat space with infinitely many points."""
    if getattr(window, "volume", 0) != math.inf:  # `checked` refuses what is no window
        return False
    is_inside = not kernel.domain.is_discrete and is_flat(window) and kernel.domain.encloses(window)
    return is_inside and math.isinf(kernel.expected_count(window))


def _in_the_limit(
    problem: Weighted, value_from: Callable[[Weighted], float], allowed: float
) -> float:
    """The limit of a value from growing windows, which treats the points outside as independent.

    Their repulsion changes it by the order of the mean of Σ w(x)² outside. That is quick to find,
    so it picks the first two windows to compare.
    """
    parts = [
        dataclasses.replace(problem, window=window, tolerance=problem.tolerance / 2)
        for window in _growing(problem.kernel, problem.window)
    ]
    whole = problem.mean_of_squares
    if not whole or (parts and parts[-1].mean_of_squares > whole * (1 + problem.tolerance)):
        raise _missed(problem.window)
    first, error = len(parts), math.inf
    for index, part in reversed(list(enumerate(parts))):
        if (error := whole - part.mean_of_squares) > allowed:
            break
        first = max(index - 1, 0)
    for before, value in itertools.pairwise(map(value_from, parts[first:])):
        if value == before or (error := abs(value - before)) <= allowed:
            return value
    raise inaccurate("the sum over all points", error / (allowed or 1e-300), "bound the window")


def _growing(kernel: Kernel, window: Window) -> Iterator[Window]:
    """Bounded parts of the window around the origin, with ever more points."""
    lower, upper = window.coordinate_bounds
    centre, least = np.clip(0.0, lower, upper), float(_FIRST_COUNT)

    def part(radius: float) -> Window:
        if is_whole_space(window) and window.dim > 1:
            return Ball(radius, centre)
        return Box(np.maximum(lower, centre - radius), np.minimum(upper, centre + radius))

    radius = max(1e-12, 1e-9 * abs(centre).max())
    while radius < _FAR and (count := kernel.expected_count(part(radius))) <= _LAST_COUNT:
        if count >= least:
            yield part(radius)
            least = 1.5 * count
        radius *= 1.25 ** (1 / window.dim) if count > 1 else 2
