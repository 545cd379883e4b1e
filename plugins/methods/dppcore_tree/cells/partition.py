"""The first cells of a continuous window, which follow the features of the intensity."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from dppcore import (
    Box,
    Euclidean,
    Kernel,
    Layers,
    NotApplicableError,
    Outline,
    Region,
    Torus,
    Window,
)
from dppcore.formulas import columnwise, declares, hermitian_form, mass_by_cells, resolution_at
from dppcore.toolkit import cached_per_call
from dppcore_tree.cells.cell import Cell, CellIntensity
from dppcore_tree.hierarchy.context import BuildContext, ignoring_layers

_NEGLIGIBLE = 1e-15  # points, or of the whole mass if that is less: cells with less are left out
_PROBES, _RESOLUTION_PROBES = 24, 6  # random points, and those at which the resolution is measured
_BESIDE = 0.3  # resolutions: a step over which the kernel is far from 0
_MOST_TERMS = 1.2e9  # times the points: an hour, at the rate in method.py
_SET_UP_POINTS = 1000  # which take about as many values of the formula as finding its mass does


class Partition:
    """Cells that hold a kernel's mass in a window, and what is learnt from them.

    Attributes:
        window: What the cells tile: the window that was asked for, or a box around it.
        is_wanted: Whether a cell may meet the window that was asked for.
        total: The mass of the whole window. `masses` and `volumes` are those of the `cells`.
        probes: Random points, where the mass is.
        resolution: The kernel's length scale along each coordinate.
    """

    def __init__(self, kernel: Kernel, window: Window, is_wanted: Callable[[Cell], bool]) -> None:
        found = mass_by_cells(kernel, window)
        if found is None or not (total := math.fsum(found.masses)) > 0:
            raise NotApplicableError("the window must hold some points, and finitely many")
        self.kernel, self.window, self.is_wanted, self.total = kernel, window, is_wanted, total
        self._assumptions = found.assumptions
        sizes = abs(found.masses) + found.errors
        kept = np.flatnonzero(sizes > _NEGLIGIBLE * min(total, 1.0) / len(sizes))
        self.masses, self.volumes = abs(found.masses[kept]), found.volumes[kept]
        rng = np.random.default_rng(0)
        rows = rng.choice(kept, _PROBES, p=self.masses / self.masses.sum())
        cube = found.lower[rows] + found.sides[rows] * rng.random(found.sides[rows].shape)
        placed = (found.patches[i].place(x[None])[0] for i, x in zip(rows, cube, strict=True))
        self.probes = np.vstack(list(placed))
        longest = max(max(patch.lengths) for patch in found.patches)
        resolution = resolution_at(kernel, self.probes[:_RESOLUTION_PROBES], longest)
        layer = window.window if isinstance(window, Layers) else window
        if not isinstance(layer, Region | Euclidean | Torus):  # its axes mean nothing
            resolution = np.full(len(resolution), resolution[: layer.dim].min())
        self.resolution = ignoring_layers(window, resolution)
        self.cells = [
            Cell(found.patches[i], found.lower[i], found.sides[i], self.resolution) for i in kept
        ]

    @functools.cached_property
    def _hermitian_kernel(self) -> Kernel:
        probes, space = self.probes, self.kernel.domain
        near = space.wrap_points(space.project_points(probes + _BESIDE * self.resolution))
        return columnwise(hermitian_form(self.kernel, probes), probes, near[space.contains(near)])

    def context(self, precision: float, *, is_hermitian: bool = True) -> BuildContext:
        """The context of a build. It raises a `KernelError` if `is_hermitian` is seen to fail."""
        return BuildContext(
            self._hermitian_kernel if is_hermitian else self.kernel,
            self.window,
            self.resolution,
            peak=float((self.masses / (self.volumes + 1e-300)).max()),
            precision=precision,
            is_homogeneous=declares(self.kernel, "is_isotropic", before_thinning=True),
            assumptions=self._assumptions,
            is_hermitian=is_hermitian,
        )

    def cut_by_mass(self, context: BuildContext, most_points: float) -> Iterator[Cell]:
        """The wanted cells, halved until each holds few enough points."""
        pending = self.cells[::-1]
        while pending:
            if not self.is_wanted(cell := pending.pop()):
                continue
            if CellIntensity(context, cell).mass <= most_points:
                yield cell
            else:
                pending += cell.halves()[::-1]


@cached_per_call
def partition_of(kernel: Kernel, window: Window, may_overhang: bool) -> Partition:
    """The first cells. If they `may_overhang`, an intricate window is covered by its box."""
    require_suitable(kernel, window)
    if may_overhang and (region := window.bounded_region) is not None:
        is_intricate = Outline.is_shape_of(region) or type(region).patches is Region.patches
        if is_intricate and kernel.domain.encloses(box := Box(*region.bounds)):
            return Partition(kernel, box, functools.partial(_meets, region))
    return Partition(kernel, window, lambda cell: True)


def _meets(region: Region, cell: Cell) -> bool:
    lower, upper = cell.outline.min(axis=0), cell.outline.max(axis=0)
    margin = 1e-8 * (upper - lower)  # the outline stays just inside the cell
    return bool(region.meets_boxes((lower - margin)[None], (upper + margin)[None])[0])


def require_suitable(kernel: Kernel, window: Window) -> None:
    """Raise `NotApplicableError` if it is plain at once that cells cannot serve."""
    if window.is_discrete or window.intrinsic_dim > 3:
        raise NotApplicableError("it needs a continuous window of 1 to 3 dimensions")
    if not kernel.domain.encloses(window):
        raise NotApplicableError("the formula is not the kernel on a periodic window")
    if (terms := kernel.terms_per_entry) and _may_exceed(kernel, window, _MOST_TERMS / terms):
        raise NotApplicableError(f"the formula is a sum of {terms:.3g} terms, too many")


def _may_exceed(kernel: Kernel, window: Window, most: float) -> bool:
    """Whether the work may be more than that for so many points."""
    if most < _SET_UP_POINTS:
        return True
    if kernel.expected_count(window) <= most:
        return False
    if math.isinf(window.volume):
        return True
    # The expected count may be only an upper bound.
    return bool(window.volume * kernel.diagonal(window.uniform(_PROBES, rng=0)).mean() > most)
