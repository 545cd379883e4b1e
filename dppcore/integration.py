"""Monte Carlo integration with determinantal points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, require_kernel
from dppcore.core.many import iter_samples
from dppcore.core.sampler import Sampler
from dppcore.errors import InputError
from dppcore.formulas.mass import holding_box
from dppcore.formulas.stationarity.check import check_of
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, Seed
from dppcore.support.resources import require_memory
from dppcore.windows import Box, Window

_PROBES = 20_000  # enough to find a gap in the intensity of the tolerated share
_PER_RESOLUTION = 4  # more probes in each cell of that size, so that a small hole is met too
_PER_POINT, _MOST_PROBES = 100, 1e7  # these cap them, at the time of a few draws and by memory
_NEGLIGIBLE = 1e-5  # of the mean intensity: points all but never fall there
_TOLERATED_SHARE = 1e-3  # of the integral, that may lie where the intensity is negligible


@dataclass(frozen=True)
class Integral:
    """The result of `integrate`: numbers, or arrays if the integrand is vector-valued.

    Attributes:
        estimate: The mean of the draws' estimates. It has the shape of one row of the integrand.
        standard_error: Its standard error, of the same shape, or `None` after a single draw.
    """

    estimate: Any
    standard_error: Any


def integrate(
    f: Callable[[Points], ArrayLike],
    kernel: Kernel,
    window: Window | None = None,
    *,
    draws: int = 1,
    rng: Seed = None,
) -> Integral:
    r"""Estimate the integral of `f` over a window, without bias, from determinantal points.

    $$\int_W f(x) \, dx \approx \sum_i \frac{f(x_i)}{K(x_i, x_i)}$$

    The sum is over one pattern, and is averaged over the draws. With n points of the kernel
    "jacobi" in d dimensions, and a smooth f that vanishes near the boundary, its variance falls as
    $n^{-1 - 1/d}$, against $1 / n$ for independent points (Bardenet and Hardy, "Monte Carlo with
    determinantal point processes").

    Args:
        f: Maps (n, d) points to n values, or to an array with n rows. They may be complex.
        kernel: The process whose points are used.
        window: Where to integrate. `None` is the kernel's whole domain. A kernel that lives on a
            finite box is stretched onto any finite box of the same dimension.
        draws: The number of independent patterns. Two or more give a standard error.
        rng: A seed or a `numpy.random.Generator`.

    Returns:
        The estimate and its standard error.

    Raises:
        InputError: If the intensity is found to vanish, or nearly so, where `f` does not. The
            estimate would miss that part. Nearly so means that over 0.1% of the integral of |f|
            lies where it is below 1e-5 of its mean, as judged at 20,000 or more test points.

    Examples:
        >>> nodes = dpp.make_kernel("jacobi", n=100, exponents=[-0.5, -0.5])
        >>> result = integrate(lambda x: np.sin(x[:, 0]), nodes, dpp.Box(0, np.pi), draws=5, rng=0)
        >>> round(result.estimate, 1)
        2.0
    """
    if not callable(f):
        raise InputError(f"f must be a function of (n, d) points, got {f!r}")
    draws = validate.integer("draws", draws, at_least=1)
    require_memory(200.0 * draws, f"integrating over {draws} draws", "use fewer")
    domain = require_kernel(kernel).domain
    integrand = _Integrand(f)
    if Box.is_shape_of(domain) and Box.is_shape_of(window) and _stretches(domain, window):
        integrand, window = _Integrand(f, (domain, window)), domain
    sampler = Sampler(kernel, window)
    if not domain.encloses(sampler.window):  # made periodic, a kernel has another intensity
        raise InputError(f"window must be a part of {domain} to integrate over; use a Box")
    probe_sets = _probe_sets(kernel, sampler.window, sampler.expected_count)
    for probes in probe_sets:
        _require_coverage(integrand, kernel, probes, sampler.window)
    totals = [
        np.tensordot(1 / kernel.diagonal(points), integrand(points), 1) if len(points) else None
        for points in iter_samples(sampler, draws=draws, rng=rng)
    ]
    example = next((total for total in totals if total is not None), None)
    if example is None:
        example = integrand(probe_sets[0][:1]).sum(axis=0)
    values = np.array([0 * example if total is None else total for total in totals])
    spread = values.std(axis=0, ddof=1) / math.sqrt(draws) if draws > 1 else None
    return Integral(_plain(values.mean(axis=0)), _plain(spread))


@dataclass(frozen=True)
class _Integrand:
    """The user's f, validated, and pulled back from the second box of `stretch` to the first."""

    f: Callable[[Points], ArrayLike]
    stretch: tuple[Box, Box] | None = None

    def __call__(self, points: Points) -> Array:
        volume_ratio = 1.0
        if self.stretch is not None:
            source, target = self.stretch
            points = (points - source.lower) / source.sides * target.sides + target.lower
            volume_ratio = target.volume / source.volume
        values = validate.finite_array("f(points)", self.f(points), allow_complex=True)
        if values.shape[:1] != (len(points),):
            raise InputError(
                f"f must return one value or row for each of {len(points)} points, "
                f"got shape {values.shape}"
            )
        return values * volume_ratio


def _stretches(domain: Box, window: Box) -> bool:
    return window.dim == domain.dim and math.isfinite(domain.volume * window.volume)


def _probe_sets(kernel: Kernel, window: Window, count: float) -> list[Array]:
    """Uniform points: in an unbounded window, at three scales around the kernel's mass."""
    if window.is_discrete:
        return [window.quadrature(0)[0]]
    if math.isfinite(window.volume):
        check, wanted = check_of(kernel, window), 0.0
        if not check.is_declared and window.dim <= 3:
            wanted = _PER_RESOLUTION * window.volume / check._resolution.prod()
        extra = min(wanted, _PER_POINT * count, _MOST_PROBES)
        return [window.uniform(_PROBES + math.ceil(extra), rng=0)]
    bulk = holding_box(kernel, window, 1e-2)
    boxes = (bulk.affine(scale, (1 - scale) * bulk.midpoint) for scale in (3, 30, 300))
    return [x[window.contains(x)] for x in (box.uniform(_PROBES, rng=0) for box in boxes)]


def _require_coverage(
    integrand: _Integrand, kernel: Kernel, probes: Points, window: Window
) -> None:
    """Refuse a kernel whose intensity all but vanishes at probe points where f does not."""
    intensities = kernel.diagonal(probes)
    if not len(probes):
        return
    negligible = intensities <= _NEGLIGIBLE * intensities.mean()
    if not negligible.any():
        return

    def share_at(chosen: Array) -> Array:
        few = probes[np.flatnonzero(chosen)[:_PROBES]]
        if not len(few):
            return np.zeros(1)
        return np.asarray(abs(integrand(few)).reshape(len(few), -1).mean(axis=0) * chosen.mean())

    missed = share_at(negligible)
    whole = missed + share_at(~negligible)
    never_drawn = share_at(intensities == 0) > 1e-12 * whole
    if np.any(never_drawn | (missed > _TOLERATED_SHARE * whole)):
        raise InputError(
            f"kernel must have points wherever f is not 0, but its intensity vanishes on "
            f"{negligible.mean():.2%} of {window}, so the estimate would be biased; "
            "use a smaller window or another kernel"
        )


def _plain(value: Array | None) -> Any:
    return value if value is None or value.ndim else value.item()
