"""The probability that a window is empty."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from dppcore.core.kernel import Kernel
from dppcore.core.spectrum import Spectrum
from dppcore.errors import ToleranceError, TooLargeError
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.support.arrays import quiet_log
from dppcore.support.memo import remembering
from dppcore.theory.accuracy import (
    accurate_spectrum,
    checked,
    has_closed_form,
    inaccurate,
)
from dppcore.theory.dispatch import Dispatch
from dppcore.theory.rough_holes import empty_ball_estimates, empty_window_estimates
from dppcore.theory.subsets import subset_chance
from dppcore.windows import Ball, Window
from dppcore.windows.finite import FiniteSet
from dppcore.windows.queries import has_connected_pieces, is_whole_space

_SLOW = 2.0  # estimated seconds of a spectrum, beyond which a way without one is tried first


@dataclass(frozen=True)
class Hole:
    """log P(empty) as `void`, as `particle` given a point at the centre, and their `error`."""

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

    Large holes need the digits of 1 - λ. Discs have them at any size for the Ginibre family and
    `bergman`. Extended precision gives them for up to 200 fermions on a torus, and for
    `fermi-sphere-limit` on balls whose radius times the Fermi wavenumber is at most 400. Other
    kernels need `precise_hole`, or a looser tolerance: the hole of 20 sites in `discrete-sine`
    takes 1e-3.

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
    kernel, window = checked(kernel, window, tolerance)

    def by_spectrum() -> float:
        if isinstance(window, FiniteSet):
            empty = subset_chance(kernel, window, window.indices[:0], None, tolerance)
            return empty.log_within(tolerance * max(1.0, -empty.log))
        return _first_accurate(_by_spectra(kernel, window, tolerance, None), window, tolerance).void

    def allowed(void: float) -> float:
        return tolerance * max(1.0, -void)

    direct = () if window.is_discrete else _without_spectrum(kernel, window, tolerance, None)
    dispatch = Dispatch(kernel, window, "log_hole_probability", _name(window), allowed)
    return float(dispatch.solve(by_spectrum, before=((x.void, x.error) for x in direct)))


def ball_hole(
    stationary: Homogeneous[Kernel], radius: float, tolerance: float, in_probability: bool = False
) -> Hole:
    """log P(empty) for the ball of this radius at the origin, without and with a point there.

    `in_probability` asks only that the probabilities be within `tolerance`, and not their logs.
    """
    if radius < 1e-30 * stationary.spacing:
        return Hole(0.0, 0.0, 0.0)
    ball = stationary.ball(radius)
    problem = stationary.kernel, ball, tolerance, stationary
    estimates = itertools.chain(_without_spectrum(*problem), _by_spectra(*problem))
    return _first_accurate(estimates, ball, tolerance, in_probability)


def _name(window: Window) -> str:
    return f"the probability that {window} is empty"


def _first_accurate(
    estimates: Iterable[Hole], window: Window, tolerance: float, in_probability: bool = False
) -> Hole:
    """The first estimate that meets the tolerance, or a `ToleranceError`."""
    errors: list[float] = []
    try:
        for estimate in estimates:
            error = estimate.relative_error
            if in_probability and estimate.error < 1:
                largest = math.exp(max(estimate.particle, estimate.void))
                error = min(error, 2 * estimate.error * largest)
            if error <= tolerance:
                return estimate
            errors.append(error)
    except (ToleranceError, TooLargeError):
        if not errors:
            raise
    raise inaccurate(_name(window), min(errors, default=math.inf) / tolerance)


def _without_spectrum(
    kernel: Kernel, window: Window, tolerance: float, stationary: Homogeneous[Kernel] | None
) -> Iterator[Hole]:
    """Ever finer estimates from the kernel's own formula for holes, or from its radial profile."""
    cover = kernel.cover(window)
    if cover is None and (precise := kernel.precise_hole(window)):
        yield Hole(*precise, 0.0)
    if cover == window:
        return
    if Ball.is_shape_of(window):
        if radial := _radial(kernel, window, stationary):
            yield from (Hole(*values) for values in empty_ball_estimates(radial, window.radius))
    elif kernel.spectrum_cost(window, tolerance / 4).seconds > _SLOW and (
        radial := _radial(kernel, window, stationary)
    ):
        yield from _by_offsets(radial, window, tolerance)


def _by_spectra(
    kernel: Kernel, window: Window, tolerance: float, stationary: Homogeneous[Kernel] | None
) -> Iterator[Hole]:
    """Estimates from ever finer spectra, or the kernel's own formula if the first falls short."""
    is_ball = Ball.is_shape_of(window) and not has_closed_form(kernel, window)
    if is_ball and _radial(kernel, window, stationary):
        return  # the radial problem has more digits than any spectrum of the ball
    asked = tolerance / 4
    while True:
        spectrum = accurate_spectrum(kernel, window, asked)
        yield (estimate := _from_spectrum(spectrum, stationary))
        if precise := kernel.precise_hole(window):
            yield Hole(*precise, 0.0)
        if asked <= 1e-12 or spectrum.error_bound < 1e-12:
            return
        # No finer than is needed, since the formula may not have the digits.
        gain = min(10 * max(estimate.relative_error / tolerance, 1), 300)
        asked = max(spectrum.error_bound / gain, 1e-12)


def _by_offsets(
    stationary: Homogeneous[Kernel], window: Window, tolerance: float
) -> Iterator[Hole]:
    """Ever finer estimates for a window that is no `Ball`, though an interval serves as one."""
    region = window.bounded_region if window.dim == 1 else None
    if region is not None and has_connected_pieces(region):
        yield from (Hole(*values) for values in empty_ball_estimates(stationary, window.volume / 2))
    else:
        for void, error in empty_window_estimates(stationary, window, tolerance):
            yield Hole(void, void, error)


def _radial(
    kernel: Kernel, window: Window, stationary: Homogeneous[Kernel] | None
) -> Homogeneous[Kernel] | None:
    """The kernel as a function of distance, if it is one in this window."""
    if not is_whole_space(kernel.domain):
        return None
    stationary = stationary or Homogeneous.within(kernel, window)
    return stationary if stationary is not None and stationary.depends_on_distance_alone else None


def _from_spectrum(spectrum: Spectrum, stationary: Homogeneous[Kernel] | None) -> Hole:
    """log P(empty) = Σ log(1 - λ) and its error; with `stationary`, also given a point at 0."""
    complements = spectrum.log_complements
    void = float(complements.sum()) - spectrum.dropped_mass
    error = spectrum.dropped_mass
    if spectrum.eigenvalue_error:
        share = math.log(spectrum.eigenvalue_error) - complements.min(initial=0.0)
        if share > -1:  # an eigenvalue cannot be told from 1
            return Hole(math.nan, math.nan, math.inf)
        error += 2 * math.exp(share)
    if stationary is None or not len(complements):
        return Hole(void, void, error)
    # Scardicchio, Zachary and Torquato's (24): the ratio is K (I - K)^-1 at the point, over K.
    values = spectrum.modes(stationary.origin, np.arange(len(complements)))[0]
    terms = 2 * (spectrum.log_eigenvalues + quiet_log(abs(values))) - complements
    ratio = np.logaddexp(0, logsumexp(terms) - math.log(stationary.intensity))
    return Hole(void, min(void + float(ratio), 0.0), error)
