"""∫ f(x) K(x, x) dx over any window, for an integrand with spikes, poles and jumps.

A rough subdivision into cells (`mass`) finds the spikes and the poles. Integrals along lines
(`iterated`), with nodes at the kernel's own resolution, then locate the jumps. If those do not
converge, or there are over three axes, the cells are refined instead.
"""

import math

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError, ToleranceError
from dppcore.formulas.cells import PatchCells
from dppcore.formulas.formula import declares
from dppcore.formulas.iterated import STEPS, IteratedIntegral, TooRoughError
from dppcore.formulas.mass import Mass, intensity_mass, mass_of, mass_with
from dppcore.formulas.probes import Intensity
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
    kernel: Kernel,
    window: Window,
    tolerance: float,
    weight: Intensity | None = None,
    *,
    most_nodes: float = MOST_NODES,
) -> float:
    """The mean of Σ f(x) over the points in a window, within `tolerance` times that of Σ |f(x)|.

    The `weight` f maps n points to n real numbers, and is 1 by default. A feature far narrower than
    the kernel's resolution may be missed, and in a vast window so may an island amid zeros.
    """

    def integrand(x: Points) -> Array:
        return kernel.diagonal(x) if weight is None else weight(x) * kernel.diagonal(x)

    def if_stationary() -> float | None:
        even = Homogeneous.within(kernel, window) if weight is None else None
        return None if even is None else even.intensity * window.volume

    if window.is_discrete:
        return float(integrand(window.quadrature(0)[0]).sum())
    has_many_axes = window.intrinsic_dim > 3
    if (has_many_axes or declares(kernel, "is_stationary")) and (mean := if_stationary()):
        return mean
    landmarks, rough = kernel.domain.as_points(kernel.landmarks, "landmarks"), None
    if not has_many_axes:
        rough = mass_of(kernel, window) if weight is None else mass_with(kernel, integrand, window)
    if rough is not None and rough.size > 0:
        if (excess := rough.rounding / rough.size / tolerance) > 1:
            advice = "keep the window away from the kernel's pole"
            raise ToleranceError(f"{_INACCURATE}; {advice}", excess=excess)
        lines = _Lines(kernel, window, rough, tolerance)
        if lines.nodes > _CHEAP_NODES and (mean := if_stationary()):
            return mean
        if lines.nodes > most_nodes:
            raise ToleranceError(f"{_INACCURATE}; add up the means of smaller windows; {DECLARE}")
        try:
            return lines.integrate(integrand)
        except TooRoughError as error:
            landmarks = np.vstack([landmarks, error.places])
            spend(_NODE_SECONDS * _SPARE_NODES[0])
    return _by_cells(integrand, window, landmarks, tolerance)


def _by_cells(integrand: Intensity, window: Window, landmarks: Points, tolerance: float) -> float:
    """The integral from cells that are refined until it is within the tolerance."""
    mass = intensity_mass(integrand, window, landmarks, tolerance)
    if mass is None:
        raise InputError(f"window must hold finitely many points, got {window}; bound it")
    if mass.error > (allowed := tolerance * mass.size + 1e-300):
        raise ToleranceError(f"{_INACCURATE}; use a smaller window", excess=mass.error / allowed)
    return mass.total


class _Lines:
    """Iterated integrals, with panels that follow the `rough` mass.

    Attributes:
        nodes: The fewest that their first pass can have.
    """

    def __init__(self, kernel: Kernel, window: Window, rough: Mass, tolerance: float) -> None:
        resolution = _resolution(kernel, window, rough)
        self._rough, self._resolution, self._tolerance = rough, resolution, tolerance
        self._axes, cells, allowed = rough.cells.lower.shape[1], rough.cells, tolerance * rough.size
        # The step in each cell, in resolutions, below which a missed hole is within the tolerance.
        densities = (abs(cells.masses) + cells.errors) / (cells.volumes + 1e-300)
        holes = allowed / np.maximum(densities * resolution.prod(), 1e-100 * allowed + 1e-300)
        self._harmless = holes ** (1 / self._axes)
        # Zeros at a cell's nodes say nothing of an island between them, so look if that is cheap.
        if window.volume <= _CHEAP_NODES * (_COARSEST * resolution).prod():
            self._harmless[densities == 0] = 0
        self.nodes = self._nodes_at(_COARSEST)

    def _nodes_at(self, step: float) -> float:
        """The number of nodes at this step, in resolutions, or a longer one where harmless."""
        counts = self._rough.cells.volumes / np.maximum(self._harmless, step) ** self._axes
        return float(counts.sum() / self._resolution.prod())

    def integrate(self, function: Intensity) -> float:
        """The integral over all patches. Raises `TooRoughError` if it does not converge."""
        rough, cells, axes, tolerance = self._rough, self._rough.cells, self._axes, self._tolerance
        step = _COARSEST * (self.nodes / _CHEAP_NODES) ** (1 / axes)
        step = float(np.clip(step, _FINEST, _COARSEST))
        spend(_NODE_SECONDS * self._nodes_at(step) * (4 if step < _COARSEST else 1))  # finer passes
        panels = STEPS * np.outer(np.maximum(self._harmless, step), self._resolution)
        share = tolerance * rough.size / len(rough.patches) / 4
        budget = _SPARE_NODES[axes - 1] + 4 * self.nodes
        total, integral = 0.0, IteratedIntegral(function, share, tolerance / 8 + 1e-14, budget)
        for owner, patch in enumerate(rough.patches):
            own = cells[mine := cells.owners == owner]
            # Near a pole or a disc's centre, a cell is far shorter than its share of the patch.
            widths = panels[mine] / np.clip(own.lengths / own.sides, 1e-100, patch.lengths)
            # Narrow cells mark a spike. If they are many they follow a jump, as lines can.
            plain, edges = _edges(own, widths), _edges(own, np.minimum(widths, own.sides))
            if _size(edges) > 2 * _size(plain) + 4 * _CHEAP_NODES:
                if axes == 3 and rough.is_concentrated:  # plain panels would step over the spike
                    raise TooRoughError(patch.place(own.lower[:0])[0])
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


def _resolution(kernel: Kernel, window: Window, rough: Mass) -> Array:
    """The kernel's resolution along each axis of the patches, in the cells with the most mass."""
    cells = rough.cells[np.argsort(-abs(rough.cells.masses))[:_HEAVIEST]]
    inside = cells.lower + cells.sides * np.random.default_rng(0).random(cells.sides.shape)
    patches = [rough.patches[owner] for owner in cells.owners]
    places: Points = np.vstack([p.place(x[None])[0] for p, x in zip(patches, inside, strict=True)])
    resolution = resolution_at(kernel, places, max(max(patch.lengths) for patch in rough.patches))
    if layer_count(window) or (not Box.is_shape_of(window) and math.isfinite(window.volume)):
        return np.full(inside.shape[1], resolution.min())  # the patches' axes are not the kernel's
    return resolution
