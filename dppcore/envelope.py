"""A piecewise-constant envelope over any smooth function on a window."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from dppcore.arrays import Array
from dppcore.errors import KernelError
from dppcore.proposal import Proposal
from dppcore.windows import Window
from dppcore.windows.patch import Patch, product_grid

_MARGIN = 1.1
_PROBES = 1500
_PROBE_CEILING = 0.95  # a grid that lets a probe come closer than this is too coarse
_MAX_CELLS = 4e6


def grid_proposal(window: Window, function: Callable[[Array], Array], density: float) -> Proposal:
    """A proposal whose envelope lies above `function`, from a grid of about that `density`.

    The grid is refined until random probes stay well below the envelope. That is evidence and
    not proof, so the drawer compares every later proposal with its envelope as well.
    """
    rng = np.random.default_rng(0)
    level = 0
    while True:
        grid = _Grid(window, function, density, level)
        points, envelope = grid.draw(_PROBES, rng, evenly=True)
        if np.all(function(points) <= _PROBE_CEILING * envelope):
            return Proposal(float(grid.cumulative[-1]), grid.draw)
        density, level = 1.4 * density, level + 3
        if window.quadrature_size(density, level) > _MAX_CELLS:
            raise KernelError(
                f"the modes are too rough or too peaked for a grid envelope on {window}; "
                "override Spectrum.proposal"
            )


class _Grid:
    """Cells in each patch's cube, finer towards the faces, where modes peak."""

    def __init__(
        self, window: Window, function: Callable[[Array], Array], density: float, level: int
    ) -> None:
        self.patches = window.patches()
        cells = [_bound_cells(patch, function, density, level) for patch in self.patches]
        self.owners = np.repeat(np.arange(len(cells)), [len(heights) for *_, heights in cells])
        self.corners, self.sides, self.heights = map(np.concatenate, zip(*cells, strict=True))
        self.cumulative = np.cumsum(self.heights * self.sides.prod(axis=1))
        self.dim = window.dim

    def draw(
        self, count: int, rng: np.random.Generator, evenly: bool = False
    ) -> tuple[Array, Array]:
        if evenly:
            cells = rng.integers(len(self.heights), size=count)
        else:
            cells = np.searchsorted(self.cumulative, rng.random(count) * self.cumulative[-1])
        offsets = 1 - rng.random((count, self.sides.shape[1]))  # never 0, where volumes vanish
        cube = self.corners[cells] + offsets * self.sides[cells]
        if len(self.patches) == 1:
            points, volumes = self.patches[0].place(cube)
        else:
            points, volumes = np.empty((count, self.dim)), np.empty(count)
            owners = self.owners[cells]
            for owner in np.unique(owners):
                mine = owners == owner
                points[mine], volumes[mine] = self.patches[owner].place(cube[mine])
        return points, self.heights[cells] / volumes


def _bound_cells(
    patch: Patch, function: Callable[[Array], Array], density: float, level: int
) -> tuple[Array, Array, Array]:
    """Lower corners, sides and heights of the patch's cells, in cube coordinates."""
    edges = [
        np.sin(np.linspace(0, math.pi / 2, order + 1)) ** 2
        for order in patch.orders(density, level)
    ]
    points, volumes = patch.place(product_grid(edges))
    values = (function(points) * volumes).reshape([len(axis) for axis in edges])
    if not np.isfinite(values).all():
        raise KernelError("the modes must be finite on the whole window, its boundary included")
    heights = values + sum(_overshoot(values, axis) for axis in range(values.ndim))
    for axis in range(values.ndim):
        heights = np.maximum(np.delete(heights, 0, axis), np.delete(heights, -1, axis))
    corners = product_grid([axis[:-1] for axis in edges])
    sides = product_grid([np.diff(axis) for axis in edges])
    floor = (
        1e-3 * functools.reduce(np.multiply.outer, map(np.diff, edges)).ravel() @ heights.ravel()
    )
    return corners, sides, _MARGIN * heights.ravel() + floor


def _overshoot(values: Array, axis: int) -> Array:
    """Twice the most that a parabola through three neighbours rises between two of them."""
    padding = [(1, 1) if other == axis else (0, 0) for other in range(values.ndim)]
    concavity = np.pad(np.maximum(-np.diff(values, 2, axis), 0), padding, mode="edge")
    return np.asarray(maximum_filter1d(concavity, 3, axis) / 4)
