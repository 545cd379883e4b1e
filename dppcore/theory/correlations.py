"""Joint intensities, and what follows from the pair correlation."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from dppcore.core.kernel import Kernel, require_kernel
from dppcore.errors import InputError, KernelError
from dppcore.formulas.formula import evaluate
from dppcore.formulas.quadrature import cumulative_integral
from dppcore.formulas.rounding import FIVE_DIGITS, has_close_pair, require_digits
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, Points, quiet_log, shaped_like
from dppcore.support.memo import remembering
from dppcore.support.resources import require_memory
from dppcore.support.special import plane_wave_average
from dppcore.theory.accuracy import inaccurate, not_negative, points_in
from dppcore.windows import Torus
from dppcore.windows.patch import product_grid
from dppcore.windows.queries import from_origin

_NEAR = 1e-3  # of the spacing; further apart, a quotient by the squared distance keeps ten digits


def intensity(kernel: Kernel, points: ArrayLike) -> Array:
    r"""The expected number of points per unit volume at each of `points`.

    $$\rho(x) = K(x, x)$$

    For an item of a finite set it is the probability of being drawn. See Macchi, "The coincidence
    approach to stochastic point processes".

    Args:
        kernel: The process.
        points: (n, d) locations in the kernel's domain, or (n,) items.

    Returns:
        The (n,) intensities.

    Examples:
        >>> bergman = dpp.make_kernel("bergman")  # 1 / (π (1 - |x|²)²)
        >>> (np.pi * intensity(bergman, [[0, 0], [0.5, 0.5]])).round(6)
        array([1., 4.])
    """
    x = points_in(require_kernel(kernel).domain, points)
    if kernel.palm_parent is not None and not kernel.domain.is_discrete:
        _require_digits_beside(*kernel.palm_parent, x)
    with np.errstate(all="ignore"):
        return validate.finite_array("the intensity", kernel.diagonal(x))


def _require_digits_beside(parent: Kernel, given: Points, x: Points) -> None:
    """Raise if rounding spoils K at the closest pair of a Palm point and a distinct one of `x`."""
    from scipy.spatial import KDTree

    gaps, nearest = KDTree(given).query(x)
    if len(apart := np.flatnonzero(gaps)):
        row = apart[gaps[apart].argmin()]
        pair = np.array([given[nearest[row]], x[row]])
        if has_close_pair(parent, pair, parent.diagonal(pair[:1])):
            require_digits(parent, pair, FIVE_DIGITS)


def joint_intensity(kernel: Kernel, points: ArrayLike) -> float:
    r"""The n-point correlation function: the density of finding a point at each of `points`.

    $$\rho(x_1, \ldots, x_n) = \det [K(x_i, x_j)]$$

    Unlike in `log_density`, there may be other points too. On a finite set it is the probability
    that all these items are drawn. See Macchi, "The coincidence approach to stochastic point
    processes".

    Args:
        kernel: The process.
        points: (n, d) locations in the kernel's domain, or (n,) items.

    Returns:
        The determinant, which is 1 for no points. One beyond the range of float64 is an error.

    Raises:
        ToleranceError: If two points are so close that the formula's rounding hides the value.

    Examples:
        >>> pair = dpp.make_kernel("marginal", matrix=[[0.5, 0.3], [0.3, 0.5]])
        >>> round(joint_intensity(pair, [0, 1]), 6)  # independent items would give 0.25
        0.16
    """
    x = points_in(require_kernel(kernel).domain, points)
    require_memory(200.0 * len(x) ** 2, f"the kernel at {len(x)} points", "use fewer")
    if not len(x):
        return 1.0
    matrix = evaluate(kernel, x, x)
    sign, log = linalg.slogdet(matrix)
    # Hadamard's bound gives the size of the terms, whose rounding may have any sign.
    noise = quiet_log(np.linalg.norm(matrix, axis=1)).sum() + math.log(1e-9)
    is_impossible = abs(sign - 1) > 1e-6 and log + math.log(abs(sign - 1)) > noise
    if is_impossible or has_close_pair(kernel, x, matrix.diagonal()):
        require_digits(kernel, x)
    if is_impossible:
        raise KernelError(
            "the joint intensity comes out negative or complex, so no such process exists; "
            "correct the formula"
        )
    if sign.real > 0 and abs(log) > 700:
        raise InputError(f"the joint intensity is exp({log:.6g}), beyond float64; use fewer points")
    return math.exp(log) if sign.real > 0 else 0.0


def pair_correlation(kernel: Kernel, r: ArrayLike) -> Any:
    r"""The pair correlation g: how common pairs at distance r are, against independent points.

    $$g(r) = 1 - K(x, y) K(y, x) / \rho^2, \qquad |x - y| = r$$

    It is averaged over directions where they differ, as on a torus. See Lavancier, Møller and
    Rubak, "Determinantal point process models and statistical inference".

    Args:
        kernel: A stationary kernel, on flat space, a torus or the sphere.
        r: A distance or an array of them, from 0. On the sphere it is an angle, at most π.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> round(pair_correlation(ginibre, 0.5), 4)  # 1 - exp(-π r²)
        0.5441
    """
    stationary = Homogeneous.out_to(require_kernel(kernel), r, allow_sphere=True)
    radii = stationary.radii(r, within_period=stationary.on_sphere)
    values, near = 1 - stationary.repulsion(radii), _NEAR * stationary.spacing
    if (radii < near).any():
        # So close to 0 it should rise with the distance, and if it does not, rounding may be why.
        bound = 1 - stationary.repulsion(np.array([near]))[0] + 1e-12
        for radius in radii[(radii < near) & (values > bound)]:
            steps = stationary.on_axis(np.array([0, radius]))
            require_digits(kernel, from_origin(kernel.domain, steps))
    return shaped_like(r, np.maximum(values, 0))


def k_function(kernel: Kernel, r: ArrayLike) -> Any:
    r"""Ripley's K: the mean number of other points within r of a point, over the intensity.

    $$K(r) = \int_{|x| \le r} g(|x|) \, dx$$

    Here g is the `pair_correlation`. For independent points K is the ball's volume, which is π r²
    in the plane. See Ripley, "The second-order analysis of stationary point processes".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> k_function(ginibre, [0.5, 1]).round(4)  # π r² - 1 + exp(-π r²)
        array([0.2413, 2.1848])
    """
    stationary = Homogeneous.out_to(require_kernel(kernel), r)
    radii = stationary.radii(r)
    noise = 1e-14 * float(stationary.surface(np.array(stationary.spacing)))

    def integrand(t: Array) -> Array:
        return np.asarray(stationary.surface(t) * np.maximum(1 - stationary.repulsion(t), 0))

    return shaped_like(r, cumulative_integral(integrand, radii, stationary.panel, noise))


@remembering()
def structure_factor(kernel: Kernel, k: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The structure factor S: the strength of the density's fluctuations at each wavenumber.

    $$S(k) = 1 - \rho \int (1 - g(x)) \, e^{-i k \cdot x} \, dx$$

    Here g is the pair correlation. S is 1 for independent points, and a process with S(0) = 0 is
    called hyperuniform. See Torquato and Stillinger, "Local density fluctuations, hyperuniformity,
    and order metrics".

    Args:
        kernel: A stationary kernel that is isotropic, or that lives on a torus.
        k: A wavenumber or an array of them, from 0, in radians per unit length. On a torus, (m, d)
            wavevectors whose entries are whole multiples of 2π / side.
        tolerance: The largest absolute error.

    Returns:
        A float for one wavenumber, or an array with the shape of `k`. On a torus, (m,) values.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> structure_factor(ginibre, [0, 2]).round(4)  # 1 - exp(-k² / 4π)
        array([0.    , 0.2726])
    """
    domain, tolerance = require_kernel(kernel).domain, validate.tolerance(tolerance)
    if isinstance(domain, Torus):
        stationary = Homogeneous.out_to(kernel, 0)
        return _on_torus(stationary, domain, domain.as_points(k, "k"), tolerance)
    wavenumbers = validate.distances("k", k)
    wavelength = 2 * math.pi / max(wavenumbers[wavenumbers > 0].min(initial=math.inf), 1e-100)
    stationary = Homogeneous.out_to(kernel, wavelength).with_far_offsets()
    if not stationary.is_isotropic:
        raise InputError(
            "kernel must be isotropic or periodic for a structure factor, but its pair correlation "
            "depends on the direction; estimate it from draws with stats.structure_factor"
        )
    return shaped_like(
        k, np.array([_isotropic(stationary, x, tolerance) for x in wavenumbers.flat])
    )


def _isotropic(stationary: Homogeneous[Kernel], k: float, tolerance: float) -> float:
    """S(k), under a smooth cut-off that is moved out until it no longer matters."""
    scale = min(stationary.panel, 4 / k) if k else stationary.panel
    plain: list[float] = []
    best = math.inf
    # The values may stall before a distant peak of the correlation, so start beyond the last.
    first = max(4 * stationary.spacing, 2 * stationary.last_peak(math.sqrt(tolerance) / 10))
    doublings = max(6, 17 - math.ceil(math.log2(first / stationary.spacing) - 1e-9))
    for reach in first * 2.0 ** np.arange(doublings):

        def integrand(t: Array, reach: float = reach) -> Array:
            wave = plane_wave_average(stationary.dim / 2 - 1, k * t)
            cut_off = erfc(6 * (2 * t / reach - 1)) / 2
            return np.asarray(
                stationary.repulsion_at(stationary.on_axis(t))
                * stationary.surface(t)
                * wave
                * cut_off
            )

        transform = cumulative_integral(
            integrand, np.array([reach]), scale, 1e-3 * tolerance / stationary.intensity / reach
        )
        plain.append(1 - stationary.intensity * float(transform[0]))
        # A tail that does not oscillate, as at k = 0, leaves an error in 1 / reach: take it out.
        extrapolated = [2 * late - early for early, late in itertools.pairwise(plain)]
        for values in (plain, extrapolated):
            if len(values) > 2:
                best = min(best, change := float(np.ptp(values[-3:])))
                if change <= tolerance:
                    return not_negative("the structure factor", values[-1], 10 * tolerance)
    raise inaccurate(f"the structure factor at k={k:g}", best / tolerance, "try another k")


def _on_torus(
    stationary: Homogeneous[Kernel], torus: Torus, wavevectors: Array, tolerance: float
) -> Array:
    """S at these wavevectors, by Fourier transforms on finer grids until two agree."""
    periods = torus.periods(wavevectors)
    size, before, change = 2 * int(abs(periods).max(initial=0)) + 4, None, math.inf
    while size**torus.dim <= 4e6:
        grid = product_grid([np.arange(size) * side / size for side in torus.sides])
        squares = stationary.exchange_at(grid).reshape([size] * torus.dim)
        transform = np.fft.fftn(squares).real[tuple(periods.T)] * torus.volume / squares.size
        values = np.maximum(1 - stationary.intensity * transform, 0)
        if before is not None and (change := abs(values - before).max(initial=0.0)) <= tolerance:
            return np.asarray(values)
        size, before = size * 3 // 2 + 1, values
    raise inaccurate("the structure factor", change / tolerance, "use smaller k")
