"""∫ K(x, x) over a window, with nodes everywhere at the kernel's own resolution."""

import math

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError, ToleranceError
from dppcore.formulas.cells import PatchCells
from dppcore.formulas.formula import declares
from dppcore.formulas.iterated import STEPS, IteratedIntegral, TooRoughError
from dppcore.formulas.mass import Mass, intensity_mass, mass_of
from dppcore.formulas.ranges import resolution_at
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.formulas.stationarity.result import DECLARE
from dppcore.support.arrays import Array, Points
from dppcore.support.work import spend
from dppcore.windows import Box, Window
from dppcore.windows.layers import layer_count

_COARSEST, _FINEST = 0.6, 0.3  # mean steps between nodes, in resolutions
_CHEAP_NODES = 2.5e5  # up to which the steps are finer than the coarsest
MOST_NODES = 4e7  # about a minute, for an intensity that is read off the formula
_SPARE_NODES = (1e6, 6e6, 1e6)  # for closing in on features, by dimension; in 3 it is hopeless
_INACCURATE = "the mean count cannot be computed accurately enough"
_NODE_SECONDS = 2e-6
_HEAVIEST = 6  # cells in which the resolution is measured


def trace(
    kernel: Kernel, window: Window, tolerance: float, most_nodes: float = MOST_NODES
) -> float:
    """The mean count in a continuous window, within a relative `tolerance`."""
    is_declared = declares(kernel, "is_stationary")
    if (is_declared or window.intrinsic_dim > 3) and (even := Homogeneous.within(kernel, window)):
        return even.intensity * window.volume
    landmarks = kernel.domain.as_points(kernel.landmarks, "landmarks")
    rough = mass_of(kernel, window) if window.intrinsic_dim <= 3 else None
    if rough is not None and rough.total > 0:
        if (excess := rough.rounding / rough.total / tolerance) > 1:
            advice = "keep the window away from the kernel's pole"
            raise ToleranceError(f"{_INACCURATE}; {advice}", excess=excess)
        try:
            return _by_lines(kernel, window, rough, tolerance, most_nodes)
        except TooRoughError as error:
            landmarks = np.vstack([landmarks, error.places])
            spend(_NODE_SECONDS * _SPARE_NODES[0])
    mass = intensity_mass(kernel.diagonal, window, landmarks, tolerance)
    if mass is None:
        raise InputError(f"window must hold finitely many points, got {window}; bound it")
    if mass.error > (allowed := tolerance * abs(mass.total) + 1e-300):
        raise ToleranceError(f"{_INACCURATE}; use a smaller window", excess=mass.error / allowed)
    return mass.total


def _by_lines(kernel: Kernel, window: Window, rough: Mass, tolerance: float, most: float) -> float:
    """The mean count by iterated integrals, with panels that follow the `rough` mass."""
    cells, allowed, axes = rough.cells, tolerance * rough.total, len(rough.patches[0].lengths)
    resolution = _resolution(kernel, rough)
    if layer_count(window) or (not isinstance(window, Box) and math.isfinite(window.volume)):
        # The patches' axes are not the kernel's.
        resolution = resolution.min().repeat(axes)
    # The step in each cell, in resolutions, at which a hole between nodes would be allowed.
    densities = (abs(cells.masses) + cells.errors) / (cells.volumes + 1e-300)
    harmless = (allowed / np.maximum(densities * resolution.prod(), 1e-100 * allowed)) ** (1 / axes)

    def nodes_at(step: float) -> float:
        return float((cells.volumes / np.maximum(harmless, step) ** axes).sum() / resolution.prod())

    nodes = nodes_at(_COARSEST)
    if nodes > _CHEAP_NODES and (even := Homogeneous.within(kernel, window)):
        return even.intensity * window.volume
    if nodes > most:
        raise ToleranceError(f"{_INACCURATE}; add up the means of smaller windows; {DECLARE}")
    step = float(np.clip(_COARSEST * (nodes / _CHEAP_NODES) ** (1 / axes), _FINEST, _COARSEST))
    spend(_NODE_SECONDS * nodes_at(step) * (4 if step < _COARSEST else 1))  # two finer passes
    panels = STEPS * np.outer(np.maximum(harmless, step), resolution)
    share, budget = allowed / len(rough.patches) / 4, _SPARE_NODES[axes - 1] + 4 * nodes
    total, integral = 0.0, IteratedIntegral(kernel.diagonal, share, tolerance / 8 + 1e-14, budget)
    for owner, patch in enumerate(rough.patches):
        own = cells.owners == owner
        # Near a pole or a disc's centre, a cell is far shorter than its share of the patch.
        widths = panels[own] / np.clip(cells.lengths[own] / cells.sides[own], 1e-100, patch.lengths)
        # Narrow cells mark a spike, unless they are many: then they follow a jump, as lines can.
        plain, edges = (
            _edges(cells[own], x) for x in (widths, np.minimum(widths, cells[own].sides))
        )
        if _size(edges) > 2 * _size(plain) + 4 * _CHEAP_NODES:
            edges = plain
        total += integral.over(patch, edges, crosswise=step < _COARSEST)
    return total


def _edges(cells: PatchCells, widths: Array) -> list[Array]:
    """Panels along each axis that are no wider, in each cell, than its `widths`."""
    edges = []
    for lower, upper, widest in zip(cells.lower.T, cells.upper.T, widths.T, strict=True):
        cuts = np.union1d(lower, upper)
        covers = (lower < cuts[1:, None]) & (upper > cuts[:-1, None])
        ranks = np.append(0, (np.diff(cuts) * (covers / widest).max(axis=1)).cumsum())
        edges.append(np.interp(np.linspace(0, ranks[-1], math.ceil(ranks[-1]) + 1), ranks, cuts))
    return edges


def _size(edges: list[Array]) -> float:
    """About how many nodes the panels with these edges have."""
    return math.prod(float(STEPS * len(x)) for x in edges)


def _resolution(kernel: Kernel, rough: Mass) -> Array:
    """The kernel's resolution along each coordinate, in the cells with the most mass."""
    cells = rough.cells[np.argsort(-rough.cells.masses)[:_HEAVIEST]]
    inside = cells.lower + cells.sides * np.random.default_rng(0).random(cells.sides.shape)
    patches = [rough.patches[owner] for owner in cells.owners]
    places: Points = np.vstack([p.place(x[None])[0] for p, x in zip(patches, inside, strict=True)])
    return resolution_at(kernel, places, max(max(patch.lengths) for patch in rough.patches))
