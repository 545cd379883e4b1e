"""Choosing a window on which a kernel can be checked well."""

import math
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import with_limits
from dppcore.formulas.mass import holding_box
from dppcore.formulas.probes import at_every_scale, search_centres
from dppcore.formulas.ranges import correlations
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.memo import cached_per_call
from dppcore.windows import Ball, Box, Items, Region, Window
from dppcore.windows.layers import layer_count, one_layer
from dppcore.windows.patch import in_layer
from dppcore.windows.queries import sides_of

_TYPICAL_COUNTS = (8, 8, 3)  # by dimension: small windows are mostly boundary, which costs modes
_MOST_ITEMS, _MOST_POINTS = 300, 40  # up to these, the whole domain is quick enough to check
_FEW_SITES = 12
_LOG_SCALES = 30  # the search spans e^-30 to e^30, which covers any unit of length
_HALVINGS = 8  # of a step of e: finer than the two digits that the scale is rounded to
_ROUGH_LEVELS = (24, 2, -2)  # by dimension: some tens of nodes
_PER_OCTAVE, _COARSE_LEVELS = 2.0, (200, 26, 8)  # for `coarse_mass`: about 2,000 values in all
_NEGLIGIBLE = 1e-10  # of the largest share of the mass
_SHORTEST_RANGES = (0.02, 0.13, 0.4)  # of a half-side, by dimension, that the rules still resolve


def default_window(kernel: Kernel, *, coarse: bool = False) -> Window:
    """The whole domain if it holds few points, and otherwise a part that holds about eight."""
    domain = kernel.domain
    if isinstance(domain, Items):
        return domain if domain.volume <= _MOST_ITEMS else Items(domain.indices[:_MOST_ITEMS])
    if layer_count(domain):
        return default_window(_AllLayers(kernel), coarse=coarse)
    if domain.is_discrete:
        return _few_sites(kernel)
    whole = domain.flat_region or domain
    if domain.flat_region is None and math.isfinite(domain.volume):
        return domain
    is_declared = type(kernel).expected_count is not Kernel.expected_count
    if coarse and not is_declared and math.isinf(domain.volume):
        total = coarse_mass(kernel, domain)[1]
    else:
        total = kernel.expected_count(domain)
    if total <= _MOST_POINTS:
        return domain
    shape, center = _starting_shape(kernel, whole, total)
    wanted = min(_TYPICAL_COUNTS[min(shape.dim, 3) - 1], 0.5 * total)
    is_rough = math.isinf(total) and not is_declared

    def too_large(log_scale: float) -> bool:
        part = scaled_about(shape, center, math.exp(log_scale))
        if not domain.encloses(part):
            return True
        count = rough_count(kernel, part) if is_rough else kernel.expected_count(part)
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
    return scaled_about(shape, center, float(f"{math.exp(low):.2g}"))


def _few_sites(kernel: Kernel) -> Box:
    """A box around any landmark, with so few sites that all their subsets can be listed."""
    sides = np.ones(kernel.domain.dim, dtype=int)
    while (sides.prod() // sides.min()) * (sides.min() + 1) <= _FEW_SITES:
        sides[sides.argmin()] += 1
    middle = np.vstack([kernel.domain.as_points(kernel.landmarks), 0 * sides])[0]
    return Box(middle - sides // 2 - 0.5, middle - sides // 2 + sides - 0.5)


@dataclass(frozen=True)
class _AllLayers(Kernel):
    """The sum of a kernel over its layers, which tells where the points are and how many."""

    kernel: Kernel

    @property
    def domain(self) -> Window:
        return one_layer(self.kernel.domain)

    @property
    def landmarks(self) -> Array:
        return self.kernel.domain.as_points(self.kernel.landmarks)[:, :-1]

    def __call__(self, x: Points, y: Points) -> Matrix:
        layers = range(layer_count(self.kernel.domain))
        parts = [with_limits(self.kernel, in_layer(x, k), in_layer(y, k)) for k in layers]
        return np.asarray(np.sum(parts, axis=0))


def scaled_about(shape: Region, center: Array, scale: float) -> Region:
    return shape.affine(scale, center * (1 - scale))


@cached_per_call
def coarse_mass(kernel: Kernel, window: Window) -> tuple[Box | None, float]:
    """A box around the mass in an unbounded window, or `None`, and the mean count.

    It is far quicker than `holding_box`, and may miss a narrow peak.
    """
    anchors = search_centres(window, window.as_points(kernel.landmarks))
    seen = at_every_scale(kernel.diagonal, window, anchors, _PER_OCTAVE, size=1.0)
    masses = np.nan_to_num(seen.values * seen.volumes)
    if not masses.any() or window.dim > 3:
        return None, kernel.expected_count(window)
    reach = 2 * abs(seen.points[masses > _NEGLIGIBLE * masses.max()]).max()
    if reach > abs(seen.points).max():
        outermost = abs(seen.points).max(axis=1) > reach / 8
        is_infinite = masses[outermost].max() >= masses[~outermost].max(initial=0.0)
        return None, math.inf if is_infinite else kernel.expected_count(window)
    lower, upper = window.coordinate_bounds
    box = Box(np.maximum(lower, -reach), np.minimum(upper, reach))
    nodes, weights = box.quadrature(0.0, _COARSE_LEVELS[window.dim - 1])
    masses = weights * kernel.diagonal(nodes)
    kept = nodes[masses >= _NEGLIGIBLE * masses.max()]
    margin = 2 * sides_of(box) / len(nodes) ** (1 / window.dim)
    ends = kept.min(axis=0) - margin, kept.max(axis=0) + margin
    return Box(*(np.clip(end, *box.bounds) for end in ends)), float(masses.sum())


def rough_count(kernel: Kernel, window: Window) -> float:
    """The mean count by one small rule, which is enough for a window of a few points."""
    nodes, weights = window.quadrature(0.0, _ROUGH_LEVELS[min(window.dim, 3) - 1])
    return float(weights @ kernel.diagonal(nodes))


def integrated_count(kernel: Kernel, window: Window) -> float:
    """The integral of the diagonal. A kernel's own `expected_count` may be only an upper bound."""
    return Kernel.expected_count(
        kernel, window if kernel.domain.encloses(window) else Box(*window.coordinate_bounds)
    )


def _spans_many_ranges(kernel: Kernel, part: Region) -> bool:
    """Whether the kernel has fallen to a half within a small share of the window."""
    center = part.midpoint[None]
    share = _SHORTEST_RANGES[min(part.dim, 3) - 1]
    near = center + share * (part.bounds[1] - center) * np.eye(part.dim)
    return bool(correlations(kernel, center, near).min() < 0.5)


def _starting_shape(kernel: Kernel, whole: Window, total: float) -> tuple[Region, Array]:
    """A shape, and the place about which it grows or shrinks."""
    if (region := whole.bounded_region) is not None:
        return region, region.midpoint
    lower, upper = whole.coordinate_bounds
    center = np.clip(0.0, lower, upper)
    if whole.dim <= 3 and math.isfinite(total):
        box = holding_box(kernel, whole, 0.05)
        if (abs(box.midpoint) > 0.1 * np.subtract(box.upper, box.lower)).any():
            center = box.midpoint
    if whole.flat_region is not None:
        return Box(np.maximum(center - 1, lower), np.minimum(center + 1, upper)), center
    return Ball(1, center), center
