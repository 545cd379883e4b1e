"""The probability that a window is empty."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from dppcore.core.kernel import Kernel
from dppcore.core.spectrum import Spectrum
from dppcore.errors import ToleranceError, TooLargeError
from dppcore.formulas.homogeneous import Homogeneous
from dppcore.support.arrays import quiet_log
from dppcore.support.memo import remembering
from dppcore.theory.accuracy import accurate_spectrum, checked, inaccurate
from dppcore.theory.by_tree import by_spectrum_or_trees, from_trees
from dppcore.theory.rough_holes import empty_ball_estimates, empty_window_estimates
from dppcore.theory.subsets import subset_chance
from dppcore.windows import Ball, Euclidean, Window
from dppcore.windows.finite import FiniteSet
from dppcore.windows.queries import has_connected_pieces
from dppcore_tree.determinants import log_hole

_SLOW = 2.0  # estimated seconds of a spectrum, beyond which a way without one is tried first


@dataclass(frozen=True)
class Hole:
    """log P(empty), the same given a point at the window's centre, and their absolute error."""

    void: float
    particle: float
    error: float

    @property
    def relative_error(self) -> float:
        """The error of the logarithm relative to its size, or to 1 if that is larger."""
        if not 0 < self.error < math.inf:
            return self.error
        return self.error / max(1.0, min(-self.void, 1e300))


@remembering()
def log_hole_probability(
    kernel: Kernel, window: Window | None = None, *, tolerance: float = 1e-8
) -> float:
    r"""The log of the probability that a window is empty, even where that probability underflows.

    $$\log P(N = 0) = \sum_k \log(1 - \lambda_k)$$

    The $\lambda_k$ are the kernel's eigenvalues on the window. See equation (17) of Scardicchio,
    Zachary and Torquato, "Statistical properties of determinantal point processes in
    high-dimensional Euclidean spaces".

    Args:
        kernel: The process.
        window: The hole. It may be unbounded if it holds finitely many points. By default the whole
            domain.
        tolerance: The largest error of the logarithm: relative, or absolute if that is above -1.

    Returns:
        The logarithm, which is `-inf` if the window cannot be empty.

    Raises:
        ToleranceError: If the hole is so large that an eigenvalue cannot be told from 1, and the
            kernel has no closed form for it.

    Examples:
        >>> round(log_hole_probability(dpp.make_kernel("ginibre"), dpp.Ball(10)), 3)
        -2742.626
        >>> airy = dpp.make_kernel("airy")  # gives the Tracy-Widom distribution
        >>> round(float(np.exp(log_hole_probability(airy, dpp.Box(-2, np.inf)))), 6)
        0.413224
    """
    window = checked(kernel, window, tolerance)
    if isinstance(window, FiniteSet):
        if (found := _by_tree(kernel, window, tolerance)) and found.relative_error <= tolerance:
            return found.void
        empty = subset_chance(kernel, window, window.indices[:0], None, tolerance)
        return empty.log_within(tolerance * max(1.0, -empty.log))

    def by_spectrum() -> float:
        return hole(kernel, window, tolerance).void

    allowed, what = _allowed(tolerance), f"the probability that {window} is empty"
    return float(by_spectrum_or_trees(kernel, window, by_spectrum, log_hole, allowed, what))


def _allowed(tolerance: float) -> Callable[[float], float]:
    return lambda void: tolerance * max(1.0, -void)


def hole(
    kernel: Kernel,
    window: Window,
    tolerance: float,
    seen: Homogeneous[Kernel] | None = None,
    *,
    in_probability: bool = False,
) -> Hole:
    """The first estimate that is good enough. With `seen`, also the value around a point.

    `in_probability` asks only that the probabilities be within `tolerance`, and not their logs.
    """
    best = math.inf
    for estimate in _estimates(kernel, window, tolerance, seen):
        error = estimate.relative_error
        if in_probability and estimate.error < 1:
            error = min(error, 2 * estimate.error * math.exp(max(estimate.particle, estimate.void)))
        if error <= tolerance:
            return estimate
        best = min(best, error)
    raise inaccurate(f"the probability that {window} is empty", best / tolerance)


def _estimates(
    kernel: Kernel, window: Window, tolerance: float, seen: Homogeneous[Kernel] | None
) -> Iterator[Hole]:
    """Estimates from each route that is open, the cheapest first."""
    cover = kernel.cover(window)
    if cover is None and (precise := kernel.precise_hole(window)):
        yield Hole(*precise, 0.0)
    asked, has_estimate = tolerance / 4, False
    if cover != window and isinstance(window, Ball) and (radial := _radial(kernel, window, seen)):
        yield from (Hole(*values) for values in empty_ball_estimates(radial, window.radius))
        return
    is_slow = cover != window and kernel.spectrum_cost(window, asked).seconds > _SLOW
    if is_slow and (radial := _radial(kernel, window, seen)):
        for estimate in _by_offsets(radial, window, tolerance):
            has_estimate = True
            yield estimate
    if seen is None and (found := _by_tree(kernel, window, tolerance)) is not None:
        yield found
        return
    while True:
        try:
            spectrum = accurate_spectrum(kernel, window, asked)
        except (ToleranceError, TooLargeError):
            if not has_estimate:
                raise
            break
        has_estimate = True
        yield (estimate := _from_spectrum(spectrum, seen))
        if asked <= 1e-12 or spectrum.error_bound < 1e-12:
            break
        # No finer than is needed, since the formula may not have the digits.
        gain = min(10 * max(estimate.relative_error / tolerance, 1), 300)
        asked = max(spectrum.error_bound / gain, 1e-12)
    if precise := kernel.precise_hole(window):
        yield Hole(*precise, 0.0)


def _by_tree(kernel: Kernel, window: Window, tolerance: float) -> Hole | None:
    found = from_trees(kernel, window, log_hole, _allowed(tolerance))
    return None if found is None else Hole(found[0], found[0], found[1])


def _by_offsets(seen: Homogeneous[Kernel], window: Window, tolerance: float) -> Iterator[Hole]:
    if (
        window.dim == 1
        and (region := window.bounded_region) is not None
        and has_connected_pieces(region)
    ):
        yield from (Hole(*values) for values in empty_ball_estimates(seen, window.volume / 2))
    else:
        for void, error in empty_window_estimates(seen, window, tolerance):
            yield Hole(void, void, error)


def _radial(
    kernel: Kernel, window: Window, seen: Homogeneous[Kernel] | None
) -> Homogeneous[Kernel] | None:
    if not isinstance(kernel.domain, Euclidean):
        return None
    seen = seen or Homogeneous.within(kernel, window)
    return seen if seen is not None and seen.depends_on_distance_alone else None


def _from_spectrum(spectrum: Spectrum, seen: Homogeneous[Kernel] | None) -> Hole:
    complements = spectrum.log_complements
    void = float(complements.sum()) - spectrum.dropped_mass
    error = spectrum.dropped_mass
    if spectrum.eigenvalue_error:
        share = math.log(spectrum.eigenvalue_error) - complements.min(initial=0.0)
        if share > -1:  # an eigenvalue cannot be told from 1
            return Hole(math.nan, math.nan, math.inf)
        error += 2 * math.exp(share)
    if seen is None or not len(complements):
        return Hole(void, void, error)
    # Scardicchio, Zachary and Torquato's (24): the ratio is K (I - K)^-1 at the point, over K.
    values = spectrum.modes(seen.origin, np.arange(len(complements)))[0]
    terms = 2 * (spectrum.log_eigenvalues + quiet_log(abs(values))) - complements
    ratio = np.logaddexp(0, logsumexp(terms) - math.log(seen.intensity))
    return Hole(void, min(void + float(ratio), 0.0), error)
