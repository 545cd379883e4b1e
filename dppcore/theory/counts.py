"""The law of the number of points in a window."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, require_kernel
from dppcore.errors import NotApplicableError
from dppcore.formulas.formula import declares
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.formulas.trace import MOST_NODES, trace
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, shaped_like
from dppcore.support.memo import remembering
from dppcore.theory.accuracy import (
    accurate_spectrum,
    checked,
    has_closed_form,
    has_own_spectrum,
    inaccurate,
    not_negative,
    whole_matrix,
)
from dppcore.theory.dispatch import Dispatch, Estimate
from dppcore.theory.square_trace import by_offsets, by_pairs, has_many_pairs
from dppcore.transforms.derived import pixelwise
from dppcore.windows import Window

# Seconds. A quick spectrum is preferred, since it also shows an eigenvalue outside [0, 1].
_QUICK_SPECTRUM = 2.0
_SLACK = 1e-6  # by which a count's probability may fall below 0 through rounding
_OWN_DIAGONAL = 20  # how much faster a `diagonal` is than reading it off the formula


@remembering()
def count_mean(kernel: Kernel, window: Window | None = None, *, tolerance: float = 1e-8) -> float:
    r"""The expected number of points in a window.

    $$\mathrm{E} N = \int_W K(x, x) \, dx = \sum_k \lambda_k$$

    The $\lambda_k$ are the kernel's eigenvalues on the window. See Hough, Krishnapur, Peres and
    Virág, "Determinantal processes and independence".

    Args:
        kernel: The process.
        window: Where to count. By default the whole domain, if that holds finitely many points.
        tolerance: The largest relative error.

    Returns:
        The mean count.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> round(count_mean(ginibre, dpp.Box((0, 0), (2, 3))), 6)
        6.0
    """
    kernel, window = checked(kernel, window, tolerance)
    if window.is_discrete:
        return trace(kernel, window, tolerance)
    # Made periodic on a torus, a stationary kernel has another intensity.
    is_uniform = declares(kernel, "is_stationary") and kernel.domain.encloses(window)
    if has_closed_form(kernel, window) and not is_uniform:
        spectrum = accurate_spectrum(kernel, window, tolerance)
        return math.fsum(spectrum.eigenvalues) + spectrum.dropped_mass
    return _mean(kernel, window, tolerance)


@remembering()
def count_variance(
    kernel: Kernel, window: Window | None = None, *, tolerance: float = 1e-8
) -> float:
    r"""The variance of the number of points in a window.

    $$\mathrm{Var} N = \sum_k \lambda_k (1 - \lambda_k)$$

    The $\lambda_k$ are the kernel's eigenvalues on the window. See Hough, Krishnapur, Peres and
    Virág, "Determinantal processes and independence".

    Args:
        kernel: The process.
        window: Where to count. By default the whole domain, if that holds finitely many points.
        tolerance: The largest error, relative to the mean count (on a finite set, to at least 1).

    Returns:
        The variance. For a Hermitian kernel it is at most the mean.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre")
        >>> round(count_variance(ginibre, dpp.Ball(10)), 4)  # independent points would give 100
        5.6384
    """
    return _variance(*checked(kernel, window, tolerance), tolerance)


@remembering()
def count_pmf(kernel: Kernel, window: Window | None = None, *, tolerance: float = 1e-8) -> Array:
    r"""The probability of exactly n points in a window, for n = 0, 1, 2, ...

    $$\sum_n P(N = n) \, z^n = \prod_k (1 - \lambda_k + \lambda_k z)$$

    For a Hermitian kernel, N is thus a sum of independent Bernoulli variables, one for each
    eigenvalue on the window. See Hough, Krishnapur, Peres and Virág, "Determinantal processes and
    independence".

    Args:
        kernel: The process.
        window: Where to count. By default the whole domain, if that holds finitely many points.
        tolerance: The largest absolute error of a probability.

    Returns:
        A vector with P(N = n) at index n. The probabilities beyond its end are negligible.

    Examples:
        >>> count_pmf(dpp.make_kernel("marginal", matrix=np.eye(2) / 2)).round(6)
        array([0.25, 0.5 , 0.25])
    """
    kernel, window = checked(kernel, window, tolerance)

    def by_spectrum() -> Array:
        return bernoulli_sum(*_eigenvalues(kernel, window, tolerance)[:2])

    dispatch = Dispatch(kernel, window, "count_pmf", "the count's law", lambda _: tolerance)
    return np.asarray(dispatch.solve(by_spectrum))


@remembering()
def number_variance(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The variance of the number of points in a ball B of radius r.

    $$\sigma^2(r) = \rho |B| - \int_B \int_B K(x, y) K(y, x) \, dx \, dy$$

    It is ρ |B| for independent points, and grows more slowly than the volume for a hyperuniform
    process. See Torquato and Stillinger, "Local density fluctuations, hyperuniformity, and order
    metrics".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.
        tolerance: The largest error, relative to the mean count.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> number_variance(dpp.make_kernel("ginibre"), [1, 2, 10]).round(4)  # about r / √π
        array([0.5238, 1.1103, 5.6384])
    """
    stationary, tolerance = (
        Homogeneous.out_to(require_kernel(kernel), r),
        validate.tolerance(tolerance),
    )
    radii = stationary.radii(r).flat
    variances = [
        _variance(kernel, stationary.ball(x), tolerance, stationary) if x else 0.0 for x in radii
    ]
    return shaped_like(r, np.array(variances))


def bernoulli_sum(heads: Array, tails: Array) -> Array:
    """P(N = 0), P(N = 1), ... for a sum of Bernoulli variables, from their chances of 1 and 0."""
    offset, law = _signed_sum(heads, tails)  # which keeps relative accuracy until underflow
    result = np.zeros(len(heads) + 1 if len(heads) <= 10_000 else offset + len(law))
    result[offset : offset + len(law)] = np.maximum(law, 0)
    return result


def _signed_sum(heads: Array, tails: Array) -> tuple[int, Array]:
    """The coefficients of Π (tails + heads z), unclipped: the first degree kept, and the list."""

    def product(start: int, stop: int) -> tuple[int, Array]:
        if stop - start == 1:
            return 0, np.array([tails[start], heads[start]])
        (first, left), (second, right) = (
            product(start, (start + stop) // 2),
            product((start + stop) // 2, stop),
        )
        law = np.convolve(left, right)
        nonzero = np.flatnonzero(abs(law) > 1e-305)
        return first + second + int(nonzero[0]), law[nonzero[0] : nonzero[-1] + 1]

    offset, law = product(0, len(heads)) if len(heads) else (0, np.ones(1))
    return offset, law.real


def _mean(kernel: Kernel, window: Window, tolerance: float) -> float:
    """The integral of the intensity over a continuous window."""
    if (split := pixelwise(kernel, window)) is not None:
        return split.mean(window, tolerance)
    if not kernel.expected_count(window):
        return 0.0
    speed = 1 if type(kernel).diagonal is Kernel.diagonal else _OWN_DIAGONAL
    mean = trace(kernel, window, tolerance, most_nodes=speed * MOST_NODES)
    return not_negative("the mean count", mean, 1e-300)


def _variance(
    kernel: Kernel, window: Window, tolerance: float, stationary: Homogeneous[Kernel] | None = None
) -> float:
    """tr K - tr K², by the cheapest route that is accurate enough."""
    what = "the count's variance"

    @functools.cache
    def allowed() -> float:
        if window.is_discrete:
            return tolerance * max(kernel.expected_count(window), 1.0)
        return tolerance * Kernel.expected_count(kernel, window)  # an override may be only a bound

    def by_spectrum() -> float:
        eigenvalues, complements, dropped = _eigenvalues(kernel, window, tolerance)
        return float((eigenvalues * complements).sum().real) + dropped

    before: Iterable[Estimate] = ()
    after: Iterable[Estimate] = ()
    if not window.is_discrete and not has_own_spectrum(kernel, window):
        if stationary := stationary or Homogeneous.within(kernel, window):
            mean = stationary.intensity * window.volume
            if (square := by_offsets(stationary, window, tolerance * mean)) is not None:
                return not_negative(what, mean - square, tolerance * mean)
        before = _over_pairs(kernel, window, tolerance, allowed, many=False)
        after = _over_pairs(kernel, window, tolerance, allowed, many=True)
    dispatch = Dispatch(kernel, window, "count_variance", what, lambda _: allowed())
    variance = float(dispatch.solve(by_spectrum, before, after))
    return variance if variance >= 0 else not_negative(what, variance, allowed())


def _over_pairs(
    kernel: Kernel, window: Window, tolerance: float, allowed: Callable[[], float], many: bool
) -> Iterator[Estimate]:
    """Yield the variance by a double quadrature, if the spectrum is slow, and its error.

    It yields nothing unless `has_many_pairs` equals `many`. So the caller can try a cheap
    quadrature before the solvers, and a costly one after them.
    """
    if window.dim > 3 or math.isinf(window.volume):
        return
    if kernel.spectrum_cost(window, tolerance).seconds <= _QUICK_SPECTRUM:
        return
    if has_many_pairs(kernel, window) == many:
        mean = functools.cache(lambda: _mean(kernel, window, tolerance))  # a refusal needs none
        square, error = by_pairs(kernel, window, mean, allowed())
        if error < math.inf:
            yield (mean() - square if math.isfinite(square) else 0.0), error


def _eigenvalues(kernel: Kernel, window: Window, tolerance: float) -> tuple[Array, Array, float]:
    """The eigenvalues, their complements, and the mass of those not listed."""
    try:
        spectrum = accurate_spectrum(kernel, window, tolerance)
    except NotApplicableError:
        if not window.is_discrete:
            raise
        if kernel.entry_error > tolerance:
            excess = kernel.entry_error / tolerance
            raise inaccurate("the count's law", excess, "scale L down") from None
        eigenvalues = linalg.eigvals(whole_matrix(kernel, window))
        not_negative("a count's chance", _signed_sum(eigenvalues, 1 - eigenvalues)[1].min(), _SLACK)
        return eigenvalues, 1 - eigenvalues, 0.0
    return spectrum.eigenvalues, np.exp(spectrum.log_complements), spectrum.dropped_mass
