"""The likelihood of a pattern, and the intensity given a pattern."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel
from dppcore.core.method import Request
from dppcore.core.selection import ImpossibleSizeError
from dppcore.core.two_stage import StageOne
from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.support.memo import remembering
from dppcore.theory.accuracy import (
    accurate_spectrum,
    checked,
    inaccurate,
    points_in,
    spectrum_tolerance,
)
from dppcore.theory.bordered import Bordered
from dppcore.theory.dispatch import Dispatch, UnresolvedError
from dppcore.theory.holes import log_hole_probability
from dppcore.theory.subsets import subset_chance
from dppcore.windows import Window
from dppcore.windows.finite import FiniteSet

_ALL_BUT_IMPOSSIBLE = "the pattern is all but impossible, so drop points that nearly repeat"


@remembering()
def log_density(
    kernel: Kernel,
    points: ArrayLike,
    window: Window | None = None,
    *,
    size: int | None = None,
    tolerance: float = 1e-6,
) -> float:
    r"""The log of the Janossy density: of there being exactly these points in the window.

    $$j(x_1, \ldots, x_n) = \mathrm{Det}(I - K) \det [L(x_i, x_j)], \quad L = K (I - K)^{-1}$$

    K is restricted to the window, and j integrates over ordered n-tuples to n! P(N = n). For a
    finite kernel j is the subset's probability. See Macchi, "The coincidence approach to stochastic
    point processes".

    Args:
        kernel: The process.
        points: The (n, d) pattern, or (n,) items.
        window: Where it was observed. By default the whole domain, if that holds finitely many
            points.
        size: Condition on this number of points, which divides j by P(N = size).
        tolerance: The cap on the logarithm's estimated absolute error, for each point.

    Returns:
        The logarithm, which is `-inf` for an impossible pattern.

    Examples:
        >>> coins = dpp.make_kernel("marginal", matrix=np.diag([0.5, 0.2]))
        >>> round(float(np.exp(log_density(coins, [0]))), 6)  # 0.5 (1 - 0.2)
        0.4
        >>> round(float(np.exp(log_density(coins, [0], size=1))), 6)
        0.8
    """
    kernel, window = checked(kernel, window, tolerance)
    x = window.wrap_points(points_in(window, points))
    size = None if size is None else validate.integer("size", size)
    if size not in (None, len(x)) or _repeats(x):
        return -math.inf
    if size is None and not len(x):
        return log_hole_probability(kernel, window, tolerance=tolerance)
    allowed = tolerance * max(len(x), 1)

    def by_spectrum() -> float:
        if isinstance(window, FiniteSet):
            return subset_chance(kernel, window, x, size, tolerance).log_within(allowed)
        try:
            system = _accurate_system(kernel, window, x, tolerance)
        except ImpossibleSizeError:
            if size is not None:
                raise
            return -math.inf
        return system.log_density(given_size=size is not None)

    quantity = "log_density" if size is None else "log_density_given_size"
    dispatch = Dispatch(kernel, window, quantity, "the density", lambda _: allowed, (x,))
    try:
        return float(dispatch.solve(by_spectrum))
    except UnresolvedError as error:
        if _has_zero_intensity(kernel, x):
            return -math.inf
        advice = "use a smaller window, or drop points that nearly repeat"
        raise inaccurate("the density", error.excess, advice) from None


@remembering()
def papangelou(
    kernel: Kernel,
    locations: ArrayLike,
    points: ArrayLike,
    window: Window | None = None,
    *,
    tolerance: float = 1e-6,
) -> Array:
    r"""The intensity at each of `locations`, given that the rest of the pattern is `points`.

    $$c(u, X) = j(X \cup \{u\}) / j(X)$$

    Here j is the density of `log_density`. On a finite set c gives the odds that an item is drawn,
    given which of all the others are. See Georgii and Yoo, "Conditional intensity and Gibbsianness
    of determinantal point processes".

    Args:
        kernel: The process. It must be Hermitian, unless it lives on a finite set.
        locations: The (m, d) places u in the window, or (m,) items.
        points: The (n, d) pattern X, or (n,) items. One that cannot occur is an error.
        window: Where it was observed. By default the whole domain, if that holds finitely many
            points.
        tolerance: The cap on the absolute error of the pattern's `log_density`, for each point.

    Returns:
        The (m,) intensities, which are 0 at the pattern's own points.

    Examples:
        >>> pair = dpp.make_kernel("l-ensemble", matrix=[[2, 1], [1, 2]])
        >>> papangelou(pair, [0, 1], []).round(6)
        array([2., 2.])
        >>> papangelou(pair, [0, 1], [0]).round(6)  # item 0 repels item 1
        array([0. , 1.5])
    """
    kernel, window = checked(kernel, window, tolerance)
    x = window.wrap_points(points_in(window, points))
    new = window.wrap_points(points_in(window, locations, "locations"))
    if _repeats(x):
        raise _impossible()
    if isinstance(window, FiniteSet):
        chance = subset_chance(kernel, window, x, None, tolerance)
        if chance.log_within(tolerance * max(len(x), 1)) == -math.inf:
            raise _impossible()
        return np.where(window._mask(x)[window.positions(new)], 0.0, chance.ratios(new))
    if not len(x) and log_hole_probability(kernel, window, tolerance=tolerance) == -math.inf:
        raise _impossible()
    try:
        system = _accurate_system(kernel, window, x, tolerance)
    except ImpossibleSizeError:
        raise _impossible() from None
    if system.log_determinant == -math.inf:
        raise _impossible()
    return system.ratios(new)


def _repeats(points: Points) -> bool:
    return len(np.unique(points, axis=0)) < len(points)


def _impossible() -> InputError:
    return InputError("points must be a pattern that the kernel can produce, but its density is 0")


def _accurate_system(kernel: Kernel, window: Window, points: Points, tolerance: float) -> Bordered:
    """The pattern's bordered matrix, from a spectrum that is fine enough for its density."""
    if not len(points):
        return Bordered(accurate_spectrum(kernel, window, tolerance), points)
    best = math.inf
    for asked in (tolerance / 30, tolerance / 1e4):
        # Stage one refines the spectrum until it is good enough for this many points.
        request = Request(kernel, window, len(points), tolerance, repeated=False)
        spectrum, _ = StageOne(request, spectrum_tolerance(kernel, window, asked)).on(window)
        system = Bordered(spectrum, points)
        if system.log_determinant == -math.inf and _has_zero_intensity(kernel, points):
            return system
        best = min(best, system.error() + system.rounding() / len(points))
        if best <= tolerance:
            return system
    raise inaccurate("the density", best / tolerance if best < 1 else math.inf, _ALL_BUT_IMPOSSIBLE)


def _has_zero_intensity(kernel: Kernel, points: Points) -> bool:
    """Whether the intensity is 0 at some point, and not merely lost in a subtraction."""
    zeros = points[kernel.diagonal(points) == 0]
    if not kernel.entry_error:
        return len(zeros) > 0
    given = kernel.domain.as_points(kernel.landmarks)  # they include the Palm points
    return any(np.array_equal(x, y) for x in zeros for y in given)
