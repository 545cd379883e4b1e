"""tr K² = ∬ K(x, y) K(y, x) over x and y in a window. The count's variance is tr K - tr K²."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import ByColumns, Formula, evaluate, exchange
from dppcore.formulas.iterated import STEPS, IteratedIntegral, TooRoughError
from dppcore.formulas.quadrature import cumulative_integral
from dppcore.formulas.stationarity.check import check_of
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.formulas.stationarity.pairs import VALUE_SECONDS
from dppcore.support.arrays import Array, Points, chunks
from dppcore.support.work import spend
from dppcore.theory.outlines import trace_of_square_in
from dppcore.windows import Outline, Region, Window
from dppcore.windows.mask import Mask
from dppcore.windows.patch import Patch, box_patch
from dppcore.windows.queries import is_whole_space, mean_overlap, sides_of

_MOST_OFFSETS = 3e7  # a few seconds
_MOST_PAIRS, _MOST_IN_ONE = 1e9, 6e6  # of nodes: in the coarse rule, and between two cells
_MANY_PAIRS = (4e6, _MOST_PAIRS)  # from which a tree is faster: on a line, and elsewhere
_COARSE = 0.5  # nodes to a resolution, in the coarse rule
_LEVELS, _GROWTH = 12, 1.25  # the finer rules, and the factor between their densities
_RESOLVED = 6  # the level from which only a kink or a jump keeps the changes from falling fast
_CELL_SIDES = (100.0, 8.0, 4.0)  # in resolutions, by dimension: some hundred nodes each


def by_offsets(seen: Homogeneous[Kernel], window: Window, error: float) -> float | None:
    """tr K² for a stationary kernel, or `None` if no rule for the window meets `error`."""
    if not is_whole_space(seen.kernel.domain) or (region := window.bounded_region) is None:
        return None
    if mean_overlap(region) is not None and (region.dim > 3 or seen.is_isotropic):
        return by_distance(seen, region)
    if Outline.is_shape_of(region):
        found = trace_of_square_in(seen, region, error) if seen.is_isotropic else None
        if found is not None or not isinstance(region, Mask):
            return found
    return _by_overlaps(seen, region, error) if region.dim <= 3 else None


def has_many_pairs(kernel: Kernel, window: Window) -> bool:
    """Whether `by_pairs` would be slow even in its coarse search for the cells that interact."""
    resolution = float(check_of(kernel, window)._resolution.min())
    return window.quadrature_size(_COARSE / resolution) ** 2 > _MANY_PAIRS[window.dim > 1]


def by_pairs(
    kernel: Kernel, window: Window, mean: Callable[[], float], error: float
) -> tuple[float, float]:
    """tr K² for any kernel, and its error. The value is infinite if it cannot be found.

    The window is cut into cells, and each two of them get finer rules until they agree.
    """
    resolution = float(check_of(kernel, window)._resolution.min())
    side = _CELL_SIDES[window.dim - 1] * resolution
    if window.quadrature_size(_COARSE / resolution) ** 2 > _MOST_PAIRS:
        return math.inf, math.inf
    cells = [cell for patch in window.patches() for cell in patch._cut(side)]
    share, formula = error / len(cells) / 2, ByColumns(kernel)

    def refined(first: Patch, second: Patch, allowed: float) -> tuple[float, float, float]:
        """The sum over the two cells, its error, and the mass that the last rule finds in one."""
        value = change = math.inf
        for level in range(_LEVELS):
            density = _GROWTH**level / resolution
            (x, left), (y, right) = (cell.quadrature(density, level) for cell in (first, second))
            if level > 1 and len(x) * len(y) > _MOST_IN_ONE:
                break
            spend(2 * VALUE_SECONDS * len(x) * len(y))
            before, value = value, float(left @ _exchanges(formula, x, y) @ right)
            nodes, weights = x, left
            earlier, change = change, abs(value - before)
            if change <= allowed or (level >= _RESOLVED and change > earlier / 3):
                break
        return value, change, float(weights @ kernel.diagonal(nodes)) if first is second else 0.0

    total = changes = found = 0.0
    for cell in cells:
        value, change, mass = refined(cell, cell, share)
        total, changes, found = total + value, changes + change, found + mass
        if changes > error:  # a kink or a jump
            return math.inf, changes
    # Rules that miss a part of the intensity miss up to twice as much here.
    if (changes := changes + 2 * abs(found - mean())) > error:
        return math.inf, changes
    near = _near(formula, cells, _COARSE / resolution, 1e-2 * share / len(cells))
    for first, second in near:
        value, change, _ = refined(first, second, error / len(near) / 4)
        total, changes = total + 2 * value, changes + 2 * change
    return total, changes


def _near(
    formula: Formula, cells: list[Patch], density: float, negligible: float
) -> list[tuple[Patch, Patch]]:
    """The pairs of cells between which a coarse rule finds more than is negligible."""
    rules = [cell.quadrature(density, level=-4) for cell in cells]
    nodes, weights = (np.concatenate(column) for column in zip(*rules, strict=True))
    starts, near = np.cumsum([0] + [len(x) for x, _ in rules]), []
    spend(VALUE_SECONDS * len(nodes) ** 2)
    for index, (x, own) in enumerate(rules[1:], start=1):
        parts = chunks(starts[index], len(x), 1 << 15)
        sums = np.concatenate([own @ abs(_exchanges(formula, x, nodes[part])) for part in parts])
        totals = np.add.reduceat(sums * weights[: starts[index]], starts[:index])
        near += [(cells[index], cells[other]) for other in np.flatnonzero(totals > negligible)]
    return near


def _exchanges(formula: Formula, x: Points, y: Points) -> Array:
    """K(x, y) K(y, x) for all pairs."""
    return exchange(evaluate(formula, x, y), evaluate(formula, y, x).T).real


def _by_overlaps(seen: Homogeneous[Kernel], window: Region, error: float) -> float | None:
    """tr K² as an integral over x - y, weighted by the window's overlap with its translate."""

    def integrand(offsets: Points) -> Array:
        return np.asarray(
            2 * seen.intensity**2 * seen.repulsion_at(offsets) * window.overlap(offsets)
        )

    reach = seen.reach(1e-2 * math.sqrt(error / window.volume / seen.intensity))
    sides = np.minimum(sides_of(window), reach)
    counts = np.ceil(sides / (STEPS * seen.resolution / 2)).astype(int)
    corners = [sides * (1, *signs) for signs in itertools.product((1, -1), repeat=window.dim - 1)]
    edges = [np.linspace(0, 1, count + 1) for count in counts]
    integral = IteratedIntegral(integrand, error / 16, 1e-13, _MOST_OFFSETS)
    with suppress(TooRoughError, NotImplementedError):  # a window may lack `overlap`
        if math.prod(STEPS * counts) <= _MOST_OFFSETS:
            return sum(integral.over(box_patch(0 * corner, corner), edges) for corner in corners)
    return None


def by_distance(seen: Homogeneous[Kernel], window: Region) -> float:
    """tr K² as an integral over the distance, for a window that knows its mean overlap."""
    known = mean_overlap(window)
    assert known is not None
    overlap, kinks = known

    def integrand(t: Array) -> Array:
        return np.asarray(seen.repulsion(t) * seen.surface(t) * overlap(t))

    scale = min(seen.panel, kinks[-1])
    noise = 1e-14 * window.volume * float(seen.surface(np.array(scale))) * scale / kinks[-1]
    return seen.intensity**2 * float(cumulative_integral(integrand, kinks, scale, noise)[-1])
