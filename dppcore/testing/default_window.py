"""Choosing a window on which a kernel can be checked well."""

import math

import numpy as np

from dppcore.errors import InputError
from dppcore.interfaces.kernel import Kernel
from dppcore.probing.mass import holding_box
from dppcore.probing.ranges import correlations
from dppcore.support.arrays import Array
from dppcore.windows import Ball, Box, Items, Region, Window

_TYPICAL_COUNTS = (8, 8, 3)  # by dimension: small windows are mostly boundary, which costs modes
_MOST_ITEMS, _MOST_POINTS = 300, 40  # up to these, the whole domain is quick enough to check
_LOG_SCALES = 30  # the search spans e^-30 to e^30, which covers any unit of length
_HALVINGS = 8  # of a step of e: finer than the two digits that the scale is rounded to
_SHORTEST_RANGES = (0.02, 0.13, 0.4)  # of a half-side, by dimension, that the rules still resolve


def default_window(kernel: Kernel) -> Window:
    """The whole domain if it holds few points, and otherwise a part that holds about eight."""
    domain = kernel.domain
    if isinstance(domain, Items):
        return domain if domain.volume <= _MOST_ITEMS else Items(domain.indices[:_MOST_ITEMS])
    whole = domain._region or domain
    if domain._region is None and math.isfinite(domain.volume):
        return domain
    try:
        if kernel.expected_count(kernel.resolve_window(None)) <= _MOST_POINTS:
            return domain
    except InputError:
        pass
    shape, anchor = _seed_shape(kernel, whole)
    total = kernel.expected_count(domain)
    wanted = min(_TYPICAL_COUNTS[min(shape.dim, 3) - 1], 0.5 * total)

    def too_large(log_scale: float) -> bool:
        part = scaled_about(shape, anchor, math.exp(log_scale))
        if not domain.encloses(part):
            return True
        count = kernel.expected_count(part)
        count = integrated_count(kernel, part) if count == total else count
        return count >= wanted or _spans_many_ranges(kernel, part)

    # Grown by steps, so that the formula is never tried far beyond where it is needed.
    high = math.log(0.95)
    while shape is not whole and high < _LOG_SCALES and not too_large(high):
        high += 1
    low = high - 1
    while low > -_LOG_SCALES and too_large(low):
        low, high = low - 1, low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if too_large(middle) else (middle, high)
    return scaled_about(shape, anchor, float(f"{math.exp(low):.2g}"))


def scaled_about(shape: Region, anchor: Array, scale: float) -> Region:
    return shape.affine(scale, anchor * (1 - scale))


def integrated_count(kernel: Kernel, window: Window) -> float:
    """From the diagonal, since a kernel's own `expected_count` may be only an upper bound."""
    return Kernel.expected_count(
        kernel, window if kernel.domain.encloses(window) else Box(*window._box)
    )


def _spans_many_ranges(kernel: Kernel, part: Region) -> bool:
    """Whether the kernel has fallen to a half within a small share of the window."""
    center = part.midpoint[None]
    share = _SHORTEST_RANGES[min(part.dim, 3) - 1]
    near = center + share * (part.bounds[1] - center) * np.eye(part.dim)
    return bool(correlations(kernel, center, near).min() < 0.5)


def _seed_shape(kernel: Kernel, whole: Window) -> tuple[Region, Array]:
    """A shape, and the place about which it grows or shrinks."""
    if (region := whole._bounded) is not None:
        return region, region.midpoint
    lower, upper = whole._box
    anchor = np.clip(0.0, lower, upper)
    if whole.dim <= 3 and math.isfinite(kernel.expected_count(whole)):
        box = holding_box(kernel, whole, 0.05)
        if (abs(box.midpoint) > 0.1 * np.subtract(box.upper, box.lower)).any():
            anchor = box.midpoint
    if whole._region is not None:
        return Box(np.maximum(anchor - 1, lower), np.minimum(anchor + 1, upper)), anchor
    return Ball(1, anchor), anchor
