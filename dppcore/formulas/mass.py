"""How much mass an intensity has in a window, and where."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.defaults import SEARCHED_SUPPORT
from dppcore.core.kernel import Kernel
from dppcore.errors import InputError, KernelError
from dppcore.formulas.cells import NEGLIGIBLE, ROUGH, PatchCells, integrate
from dppcore.formulas.effective_support import EffectiveSupport
from dppcore.formulas.limits import end_power, end_rounding
from dppcore.formulas.probes import (
    FARTHEST,
    Intensity,
    ProbePoints,
    at_every_scale,
    at_landmarks,
    leniently,
    scattered,
    search_centres,
    spikes,
)
from dppcore.formulas.quadrature import joined
from dppcore.support.arrays import Array, Points
from dppcore.support.memo import cached_per_call
from dppcore.windows import Box, Window
from dppcore.windows.layers import layer_count, one_layer
from dppcore.windows.patch import Patch, box_patch, graded_patch, in_layer, patch_in_layer
from dppcore.windows.queries import (
    has_connected_pieces,
    has_many_corners,
    has_patches,
    outward_patches,
)

SCATTERED = 2000  # random points for a rough mean
_PEAKED = 20.0  # the ratio of peak to mean at which an even grid wastes most of its nodes
_COMPACT = 8.0  # the same along each axis, for a Gaussian peak out to where it is negligible
_MOST_CUTS = 64  # landmarks of an interval; each adds a Gauss rule to every grid
_VAST = 1e8  # points; by then they are so far out that a limit on the diagonal may fail
_GRADED = 2.0**-10  # the share of its patch below which a cell holds a narrow feature
# Scattered probe points, and probe points for each doubling of the distance from a centre.
_PRETEST, _SEARCH = (256, 0.5), (20_000, 8.0)


@dataclass(frozen=True, eq=False)
class Mass:
    """The integral of an intensity, cell by cell."""

    patches: Sequence[Patch]
    cells: PatchCells
    is_cut: bool = False  # whether an interval was cut at landmarks or algebraic singularities
    rounding: float = 0.0  # the mass that rounding leaves uncertain beside such singularities
    is_searched: bool = False  # whether probe points had to search for it in a far wider window

    @property
    def total(self) -> float:
        return math.fsum(self.cells.masses)

    @property
    def size(self) -> float:
        """The sum of the cells' moduli, which exceeds the `total` if an integrand changes sign."""
        return math.fsum(abs(self.cells.masses))

    @property
    def error(self) -> float:
        return float(self.cells.errors.sum())

    @property
    def is_concentrated(self) -> bool:
        """Whether an even grid over the window would miss much of it, or a part of it."""
        cells = self.cells
        occupied = cells[abs(cells.masses) > NEGLIGIBLE * self.size]
        if not len(occupied):
            return False
        peak = (abs(occupied.masses) / occupied.volumes).max() * cells.volumes.sum() / self.size
        narrow = occupied.sides.min() < _GRADED * cells.sides.min(axis=1).max()
        return bool(self.is_cut or peak > _PEAKED or (narrow and self.error <= ROUGH * self.size))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The assumptions of any result that relies on where this mass was found."""
        return (SEARCHED_SUPPORT,) if self.is_searched else ()

    def worth_a_grid(self, window: Window) -> tuple[Window, float]:
        """The part of the window over which to lay a grid, and the mass outside it."""
        is_even = math.isfinite(window.volume) and not self.is_concentrated
        return (window, 0.0) if is_even else self.effective_support(window.dim)

    def effective_support(self, dim: int) -> tuple[EffectiveSupport, float]:
        """The cells that hold the mass, and how much the others hold."""
        sizes = abs(self.cells.masses) + self.cells.errors
        kept = sizes > NEGLIGIBLE * self.total / len(sizes)
        parts = [self.cells[kept & (self.cells.owners == i)] for i in range(len(self.patches))]
        cells = joined([_merged_if_compact(part) for part in parts if len(part)])
        return EffectiveSupport.of(dim, self.patches, cells), float(sizes[~kept].sum())


def _merged_if_compact(cells: PatchCells) -> PatchCells:
    """One cell around those of a single peak, since one large Gauss rule beats many small ones."""
    lower, upper = cells.lower.min(axis=0), cells.upper.max(axis=0)
    sides = upper - lower
    mass, peak = cells.masses.sum(), (cells.masses / cells.sides.prod(axis=1)).max()
    if peak * sides.prod() > _COMPACT ** len(sides) * mass or np.any(cells.sides < sides / 32):
        return cells
    return dataclasses.replace(
        cells[np.arange(1)], lower=lower[None], upper=upper[None], masses=np.array([mass])
    )


@cached_per_call
def mass_of(kernel: Kernel, window: Window, tolerance: float | None = None) -> Mass | None:
    """The kernel's mass, roughly or within a relative `tolerance`; `None` if it is infinite."""
    mass = mass_with(kernel, kernel.diagonal, window, tolerance)
    if mass is not None and not (mass.cells.masses.any() or _has_any_mass(kernel)):
        raise KernelError(
            f"the kernel's intensity is 0 wherever it was tried, in {window} and beyond, which "
            "does not prove that it has no points; use a window close around them, or name a "
            "place near them in the kernel's `landmarks`"
        )
    return mass


def mass_with(
    kernel: Kernel, integrand: Intensity, window: Window, tolerance: float | None = None
) -> Mass | None:
    """The integral of `integrand` cell by cell, guided by the kernel's landmarks; see `mass_of`."""
    landmarks = kernel.domain.as_points(kernel.landmarks, "landmarks")
    # Palm points are no kinks, and nodes that crowd towards them would meet the worst rounding.
    uncut = () if kernel.palm_parent is None else kernel.palm_parent[1][:, 0]
    return intensity_mass(integrand, window, landmarks, tolerance, uncut)


def scattered_mass(kernel: Kernel, window: Window) -> float | None:
    """A rough mass from random points, if quadrature is impossible, or slow and needless."""
    region = window.bounded_region
    if region is None or (has_patches(region) and not has_many_corners(region)):
        return None
    values = kernel.diagonal(region.uniform(SCATTERED, rng=0))
    is_even = values.max() < _PEAKED * values.mean()
    return region.volume * float(values.mean()) if is_even or not has_patches(region) else None


def holding_box(kernel: Kernel, window: Window, share: float) -> Box:
    """A box, within a window of finite mass, outside which lies about this share of it.

    With layers, it is the same box for all.
    """
    mass = mass_of(kernel, window)
    if mass is None:
        raise InputError(f"window must hold finitely many points, got {window}; bound it")
    if not mass.total > 0:
        return _cut_off(one_layer(window), 0.0)
    cells = mass.cells[mass.cells.masses > share * mass.total / len(mass.cells)]
    support = EffectiveSupport.of(window.dim, mass.patches, cells)
    nodes, weights = support.quadrature(0.0, 20 // window.dim)
    masses = weights * kernel.diagonal(nodes)
    order = np.argsort(masses)
    heavy = nodes[order[np.cumsum(masses[order]) > share * mass.total], : one_layer(window).dim]
    margin, (lower, upper) = 0.025 * np.ptp(heavy, axis=0), one_layer(window).coordinate_bounds
    return Box(np.maximum(heavy.min(0) - margin, lower), np.minimum(heavy.max(0) + margin, upper))


def intensity_mass(
    intensity: Intensity,
    window: Window,
    landmarks: Points,
    tolerance: float | None = None,
    uncut: ArrayLike = (),
) -> Mass | None:
    """The mass of any intensity or other real function, as in `mass_of`.

    An interval is cut at its landmarks, apart from those that are `uncut`.
    """
    if layer_count(window):
        return _layer_by_layer(intensity, window, landmarks, tolerance)
    centres = search_centres(window, landmarks)
    probes = at_every_scale(intensity, window, centres, _PRETEST[1])
    usual_peak = _PEAKED / 2
    if is_searched := math.isinf(window.volume):
        if _seems_infinite(probes):
            return None
        probes += _search(intensity, window, centres, _reach(probes))
        window = _cut_off(window, _reach(probes))
        centres, usual_peak = centres[:0], 5 * _PEAKED  # most of the cut-off box is margin
    even = scattered(intensity, window, _PRETEST[0])
    probes += even
    peaked = not np.nanmax(abs(probes.values)) < usual_peak * abs(even.values).mean()
    pieces, rounding = _cut_interval(intensity, window, np.setdiff1d(landmarks, uncut))
    # A pole at an end is a peak that needs no search.
    if peaked and not (
        even.values.all() and np.isin(list(rounding), window.coordinate_bounds).any()
    ):
        probes, is_searched = probes + _search(intensity, window, centres), True
    if window.dim > 1 and tolerance is None:  # a rough mass would pass over a light peak
        probes += at_landmarks(intensity, window, landmarks)
    patches = pieces or outward_patches(window)
    cells = integrate(intensity, patches, probes, tolerance)
    return Mass(patches, cells, bool(pieces), sum(rounding.values()), is_searched)


def _layer_by_layer(
    intensity: Intensity, window: Window, landmarks: Points, tolerance: float | None
) -> Mass | None:
    patches, cells, masses = list[Patch](), [], []
    for layer in range(layer_count(window)):
        within = functools.partial(_within_layer, intensity, layer)
        if (
            mass := intensity_mass(within, one_layer(window), landmarks[:, :-1], tolerance)
        ) is None:
            return None
        cells.append(dataclasses.replace(mass.cells, owners=mass.cells.owners + len(patches)))
        patches += [patch_in_layer(patch, layer) for patch in mass.patches]
        masses.append(mass)
    is_cut, rounding = any(x.is_cut for x in masses), sum(x.rounding for x in masses)
    return Mass(patches, joined(cells), is_cut, rounding, any(x.is_searched for x in masses))


def _within_layer(intensity: Intensity, layer: int, points: Points) -> Array:
    return intensity(in_layer(points, layer))


def _search(
    intensity: Intensity, window: Window, centres: Points, size: float = 0.0
) -> ProbePoints:
    """Many probe points, at every scale around the centres and around any spikes they meet."""
    count, per_octave = _SEARCH
    per_octave = min(per_octave, 100 / (len(centres) + 1))
    probes = at_every_scale(intensity, window, centres, per_octave, size)
    if math.isfinite(window.volume):
        probes += scattered(intensity, window, count)
    return probes + at_every_scale(intensity, window, spikes(intensity, window, probes), 1.0)


def _cut_interval(
    intensity: Intensity, window: Window, landmarks: Array
) -> tuple[list[Patch], dict[float, float]]:
    """An interval's patches between its landmarks, or none if its own patches will do.

    The second result maps each cut at which the intensity has an algebraic singularity
    to the mass that the formula's rounding leaves uncertain there.
    """
    region = window.bounded_region
    if region is None or region.dim != 1 or not has_connected_pieces(region):
        return [], {}
    (lower,), (upper,) = (corner.tolist() for corner in region.bounds)
    inner = landmarks[(landmarks > lower) & (landmarks < upper)]
    inner = inner if len(inner) <= _MOST_CUTS else inner[:0]
    cuts = np.unique([lower, upper, np.clip(0, lower, upper), *inner]).tolist()
    patches, rounding = list[Patch](), dict[float, float]()
    lenient = functools.partial(leniently, intensity)
    for pair in itertools.pairwise(cuts):
        near, far = sorted(pair, key=abs)  # a patch is finest at its start, and float64 at 0
        middle = near / 2 + far / 2
        powers = {end: power for end in pair if (power := end_power(lenient, end, middle))}
        if not powers:
            patches.append(box_patch(np.array([near]), np.array([far])))
            continue
        patches += [graded_patch(end, middle, powers.get(end, 0.0)) for end in pair]
        for end, power in powers.items():
            rounding[end] = rounding.get(end, 0.0) + end_rounding(lenient, end, middle, power)
    return patches if rounding or len(inner) else [], rounding


def _reach(probes: ProbePoints) -> float:
    """How far from the origin the probe points find mass that is not negligible."""
    with np.errstate(over="ignore"):
        masses = np.nan_to_num(abs(probes.values) * probes.volumes)
    occupied = masses > 0.01 * NEGLIGIBLE * masses.max(initial=0.0)
    return float(abs(probes.points[occupied]).max(initial=0.0))


def _seems_infinite(probes: ProbePoints) -> bool:
    """Whether the mass seems infinite: it reaches the far probes, or is vast and some are NaN."""
    with np.errstate(over="ignore"):
        is_vast = np.nanmax(abs(probes.values) * probes.volumes, initial=0.0) > _VAST
    return bool(_reach(probes) > FARTHEST / 1e10 or (is_vast and np.isnan(probes.values).any()))


def _cut_off(window: Window, reach: float) -> Box:
    """The part of an unbounded window that lies within a few times `reach` of the origin."""
    lower, upper = window.coordinate_bounds
    limit = 4 * max(reach, abs(np.clip(0, lower, upper)).max()) or 1.0
    return Box(np.maximum(lower, -limit), np.minimum(upper, limit))


def _has_any_mass(kernel: Kernel) -> bool:
    """Whether the kernel shows any mass in its whole domain."""
    centres = search_centres(kernel.domain, kernel.domain.as_points(kernel.landmarks, "landmarks"))
    return bool(np.any(at_every_scale(kernel.diagonal, kernel.domain, centres, 2.0).values > 0))
