"""The law of the number of points in a window."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError, NotApplicableError
from dppcore.interfaces.kernel import Kernel, require_kernel
from dppcore.probing.homogeneous import Homogeneous
from dppcore.probing.mass import mass_of
from dppcore.support import linalg
from dppcore.support.advice import names_a_tolerance
from dppcore.support.arrays import Array, shaped_like
from dppcore.theory.accuracy import (
    accurate_spectrum,
    checked,
    has_closed_form,
    inaccurate,
    not_negative,
    whole_matrix,
)
from dppcore.theory.integrals import cumulative_integral
from dppcore.theory.outlines import trace_of_square_in
from dppcore.windows import Ball, Box, Euclidean, Items, Outline, Window
from dppcore.windows.patch import unit_gauss


@names_a_tolerance
def count_mean(kernel: Kernel, window: Window | None = None, *, tolerance: float = 1e-8) -> float:
    r"""The expected number of points.

    $$\mathrm{E} N = \int_W K(x, x) \, dx$$

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> round(count_mean(ginibre, dpp.Box((0, 0), (2, 3))), 6)
        6.0
    """
    window = checked(kernel, window, tolerance)
    if isinstance(window, Items):
        return float(kernel.diagonal(window.indices).sum())
    if seen := Homogeneous.within(kernel, window):
        return seen.intensity * window.volume
    if has_closed_form(kernel, window):
        spectrum = accurate_spectrum(kernel, window, tolerance)
        return math.fsum(spectrum.eigenvalues) + spectrum.dropped_mass
    if not kernel.expected_count(window):
        return 0.0
    mass = mass_of(kernel, window, tolerance)
    if mass is None:
        raise InputError(f"window must hold finitely many points, got {window}; bound it")
    if mass.error > tolerance * abs(mass.total) + 1e-300:
        raise inaccurate("the mean count", mass.error / (tolerance * abs(mass.total) + 1e-300))
    return not_negative("the mean count", mass.total, mass.error)


@names_a_tolerance
def count_variance(
    kernel: Kernel, window: Window | None = None, *, tolerance: float = 1e-8
) -> float:
    r"""The variance of the number of points.

    $$\mathrm{Var} N = \sum_k \lambda_k (1 - \lambda_k)$$

    The $\lambda_k$ are the kernel's eigenvalues on the window.

    Examples:
        >>> count_variance(dpp.make_kernel("marginal", matrix=np.eye(4) / 2))
        1.0
    """
    window = checked(kernel, window, tolerance)
    if not has_closed_form(kernel, window) and (seen := Homogeneous.within(kernel, window)):
        flat = isinstance(kernel.domain, Euclidean) and seen.is_isotropic
        mean, trace = seen.intensity * window.volume, None
        if flat and (isinstance(window, Ball) or (isinstance(window, Box) and window.dim <= 3)):
            trace = trace_of_square(seen, window)
        elif flat and isinstance(window, Outline):
            trace = trace_of_square_in(seen, window, tolerance * mean)
        if trace is not None:
            return not_negative("the count's variance", mean - trace, tolerance * mean)
    eigenvalues, complements, dropped = _coins(kernel, window, tolerance)
    return float((eigenvalues * complements).sum().real) + dropped


@names_a_tolerance
def count_pmf(kernel: Kernel, window: Window | None = None, *, tolerance: float = 1e-8) -> Array:
    """P(exactly k points) for k = 0, 1, ...; the entries beyond the end are negligible."""
    eigenvalues, complements, _ = _coins(kernel, checked(kernel, window, tolerance), tolerance)
    return bernoulli_sum(eigenvalues, complements)


@names_a_tolerance
def number_variance(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    """The variance of the count in a ball of radius r, for a stationary kernel."""
    seen = Homogeneous(require_kernel(kernel))
    radii = seen.radii(r).flat
    return shaped_like(
        r,
        np.array(
            [count_variance(kernel, seen.ball(x), tolerance=tolerance) if x else 0.0 for x in radii]
        ),
    )


def bernoulli_sum(heads: Array, tails: Array) -> Array:
    """The law of the number of heads. Entries keep their relative accuracy until underflow."""

    def product(start: int, stop: int) -> tuple[int, Array]:
        if stop - start == 1:
            return 0, np.array([tails[start], heads[start]])
        (first, left), (second, right) = (
            product(start, (start + stop) // 2),
            product((start + stop) // 2, stop),
        )
        law = np.convolve(left, right)
        alive = np.flatnonzero(abs(law) > 1e-305)
        return first + second + int(alive[0]), law[alive[0] : alive[-1] + 1]

    if not len(heads):
        return np.ones(1)
    offset, law = product(0, len(heads))
    result = np.zeros(len(heads) + 1 if len(heads) <= 10_000 else offset + len(law))
    result[offset : offset + len(law)] = np.maximum(law.real, 0)
    return result


def trace_of_square(seen: Homogeneous[Kernel], window: Ball | Box) -> float:
    """∬ |K|² over the window twice, as one integral over the distance."""

    def integrand(t: Array) -> Array:
        overlap = (
            window.overlap(t[:, None] * np.eye(seen.dim)[0])
            if isinstance(window, Ball)
            else _mean_box_overlap(window.sides, t)
        )
        return np.asarray(seen.repulsion(t) * seen.surface(t) * overlap)

    kinks = np.array(
        [2 * window.radius]
        if isinstance(window, Ball)
        else [*window.sides, math.hypot(*window.sides)]
    )
    scale = min(seen.spacing, kinks[-1])
    noise = 1e-14 * window.volume * float(seen.surface(np.array(scale))) * scale / kinks[-1]
    return seen.intensity**2 * float(cumulative_integral(integrand, kinks, scale, noise)[-1])


def _mean_box_overlap(sides: tuple[float, ...], t: Array) -> Array:
    """The volume that a box shares with itself shifted by t, averaged over directions."""
    if len(sides) == 1:
        return np.maximum(sides[0] - t, 0)
    # The shortest side comes last, where angles and heights near 0 keep their digits.
    *base, height = sorted(sides, reverse=True)
    if len(sides) == 2:
        first, last = np.arccos(np.minimum(base[0] / t, 1)), np.arcsin(np.minimum(height / t, 1))
        nodes, weights = unit_gauss(10)
        span = np.maximum(last - first, 0)
        angles = first[..., None] + span[..., None] * nodes
        shared = (base[0] - t[..., None] * np.cos(angles)) * (
            height - t[..., None] * np.sin(angles)
        )
        return np.asarray(shared @ weights * span * 2 / np.pi)
    # The height is uniform on a sphere; the rule is split wherever the other two axes have a kink.
    cuts = [
        np.sqrt(np.maximum(t * t - x * x, 0)) for x in (math.hypot(*base), max(base), min(base), 0)
    ]
    edges = np.minimum(np.column_stack(cuts), height)[:, :, None]
    nodes, weights = unit_gauss(40)
    nodes, weights = np.sin(np.pi * nodes / 2) ** 2, weights * np.pi / 2 * np.sin(np.pi * nodes)
    z = edges[:, :-1] + np.diff(edges, axis=1) * nodes
    flat = np.sqrt(np.maximum(t[:, None, None] ** 2 - z * z, 1e-24 * min(base) ** 2))
    values = (height - z) * _mean_box_overlap(tuple(base), flat) * np.diff(edges, axis=1)
    return np.asarray((values @ weights).sum(axis=1) / t)


def _coins(kernel: Kernel, window: Window, tolerance: float) -> tuple[Array, Array, float]:
    """The eigenvalues, their complements, and the mass of those not listed."""
    try:
        spectrum = accurate_spectrum(kernel, window, tolerance)
    except NotApplicableError:
        if not isinstance(window, Items):
            raise
        if kernel.entry_error > tolerance:
            raise inaccurate(
                "the count's law", kernel.entry_error / tolerance, "scale L down"
            ) from None
        eigenvalues = linalg.eigvals(whole_matrix(kernel, window))
        return eigenvalues, 1 - eigenvalues, 0.0
    return spectrum.eigenvalues, np.exp(spectrum.log_complements), spectrum.dropped_mass
