"""Where a tree's first cells lie, and which of its parts are joined."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore import Euclidean, Layers, Outline, Torus
from dppcore.core.kernel import Kernel
from dppcore.errors import NotApplicableError
from dppcore.formulas.cells import PatchCells
from dppcore.formulas.formula import Probed, columnwise
from dppcore.formulas.gauge import hermitian_form
from dppcore.formulas.mass import Mass, mass_of
from dppcore.formulas.ranges import resolution_at
from dppcore.support.arrays import Array, Indices, Points
from dppcore.support.memo import remembered
from dppcore.windows import Box, Region, Window
from dppcore_tree.cell import Cell, Setting, units_of

_NEGLIGIBLE = 1e-15  # points, or of the whole mass if that is less: cells with less are left out
_PER_RESOLUTION, _WITNESSES = 30, 5e4  # the most in such a volume, and in all: a third of a second
_PLACES = 6  # at which the resolution is measured
_BESIDE = 0.3  # resolutions: a step over which the kernel is far from 0
_BALANCE = 0.35  # the least share of a part's cells on either side of a cut
_MOST_TERMS = 1.2e9  # times the points: an hour, at the rate in methods/tree.py
_SET_UP_POINTS = 1000  # which take about as many values of the formula as finding its mass does


@dataclass(frozen=True, eq=False)
class Ground:
    """A kernel's mass in a window, as cells that follow the features which a survey has found.

    Attributes:
        window: What the cells tile: the window, or a box around it.
        is_wanted: Whether a cell may meet the window that was asked for.
    """

    kernel: Kernel
    window: Window
    mass: Mass
    is_wanted: Callable[[Cell], bool]

    @functools.cached_property
    def _alive(self) -> PatchCells:
        sizes = abs(self.mass.cells.masses) + self.mass.cells.errors
        return self.mass.cells[sizes > _NEGLIGIBLE * min(self.mass.total, 1.0) / len(sizes)]

    @property
    def cells(self) -> list[Cell]:
        alive, patches = self._alive, self.mass.patches
        boxes = zip(alive.owners, alive.lower, alive.sides, strict=True)
        return [Cell(patches[owner], lower, sides, self.units) for owner, lower, sides in boxes]

    @functools.cached_property
    def places(self) -> Points:
        """Random points, where the mass is."""
        rng, masses = np.random.default_rng(0), abs(self._alive.masses)
        cells = self._alive[rng.choice(len(masses), 4 * _PLACES, p=masses / masses.sum())]
        cubes = zip(
            cells.owners, cells.lower + cells.sides * rng.random(cells.sides.shape), strict=True
        )
        return np.vstack([self.mass.patches[owner].place(x[None])[0] for owner, x in cubes])

    @functools.cached_property
    def units(self) -> Array:
        """The kernel's resolution along each coordinate."""
        longest = max(max(patch.lengths) for patch in self.mass.patches)
        units = resolution_at(self.kernel, self.places[:_PLACES], longest)
        layer = self.window.window if isinstance(self.window, Layers) else self.window
        if not isinstance(layer, Region | Euclidean | Torus):  # its axes mean nothing
            units = np.full(len(units), units[: layer.dim].min())
        return units_of(self.window, units)

    @property
    def witnesses(self) -> float:
        """How many can be afforded for each unit of volume."""
        resolution = float(self.units[: self.window.intrinsic_dim].prod())
        return min(_PER_RESOLUTION / resolution, _WITNESSES / float(self._alive.volumes.sum()))

    def typical_cell(self, rng: np.random.Generator) -> Cell:
        masses = abs(self._alive.masses)
        return self.cells[rng.choice(len(masses), p=masses / masses.sum())]

    @functools.cached_property
    def formula(self) -> Probed:
        """The kernel, in the form in which cells use it."""
        places, space = self.places, self.kernel.domain
        near = space.wrap_points(space.project_points(places + _BESIDE * self.units))
        return columnwise(hermitian_form(self.kernel, places), places, near[space.contains(near)])

    @property
    def peak(self) -> float:
        """About the largest intensity."""
        return float((self._alive.masses / (self._alive.volumes + 1e-300)).max())

    def setting(self, precision: float) -> Setting:
        return Setting(self.formula, self.window, self.units, self.peak, precision)


def require_suitable(kernel: Kernel, window: Window) -> None:
    if window.is_discrete or window.intrinsic_dim > 3:
        raise NotApplicableError("it needs a continuous window of 1 to 3 dimensions")
    if not kernel.domain.encloses(window):
        raise NotApplicableError("the formula is not the kernel on a periodic window")
    if _has_too_many_terms(kernel, window):
        raise NotApplicableError(
            f"the formula is a sum of {kernel.terms_per_entry:.3g} terms, too many"
        )


def _has_too_many_terms(kernel: Kernel, window: Window) -> bool:
    """Whether the formula is so long a sum that a tree would take hours."""
    if not kernel.terms_per_entry:
        return False
    most = _MOST_TERMS / kernel.terms_per_entry
    if most < _SET_UP_POINTS:
        return True
    if kernel.expected_count(window) <= most:
        return False
    if math.isinf(window.volume):
        return True
    # The expected count may be only an upper bound.
    return bool(window.volume * kernel.diagonal(window.uniform(4 * _PLACES, rng=0)).mean() > most)


@remembered
def ground_of(kernel: Kernel, window: Window, may_overhang: bool) -> Ground:
    """If it `may_overhang`, an intricate window is covered by the cells of its box that meet it."""
    require_suitable(kernel, window)
    is_wanted: Callable[[Cell], bool] = _always
    region = window.bounded_region
    if may_overhang and region is not None and _is_better_boxed(kernel, region):
        window, is_wanted = Box(*region.bounds), functools.partial(_meets, region)
    mass = mass_of(kernel, window)
    if mass is None or not mass.total > 0:
        raise NotApplicableError("the window must hold some points, and finitely many")
    return Ground(kernel, window, mass, is_wanted)


def _is_better_boxed(kernel: Kernel, region: Region) -> bool:
    is_awkward = isinstance(region, Outline) or type(region).patches is Region.patches
    return is_awkward and kernel.domain.encloses(Box(*region.bounds))


def _always(cell: Cell) -> bool:
    return True


def _meets(region: Region, cell: Cell) -> bool:
    lower, upper = cell.outline.min(axis=0), cell.outline.max(axis=0)
    margin = 1e-8 * (upper - lower)  # the outline stays just inside the cell
    return bool(region.meets_boxes((lower - margin)[None], (upper + margin)[None])[0])


def pairings(middles: Points) -> list[list[tuple[int, int, int]]]:
    """A k-d tree over cells, as rounds of (first, second, their parent). Cells come first."""
    rounds: list[list[tuple[int, int, int]]] = []
    count = len(middles)

    def split(members: Indices) -> tuple[int, int]:
        """The number of their node, and its height."""
        nonlocal count
        if len(members) == 1:
            return int(members[0]), 0
        own = middles[members]
        # By the typical distance from the median, which a few large cells do not sway.
        spreads = np.sort(abs(own - np.median(own, axis=0)), axis=0)[len(own) * 2 // 3]
        along = own[:, spreads.argmax()]
        order, least = np.argsort(along, kind="stable"), math.ceil(_BALANCE * (len(members) - 1))
        # A wide gap between middles is a straight line of faces, along which ranks are low.
        cuts = np.arange(least, len(members) - least + 1)
        evenness = 1 - abs(cuts / len(members) - 0.5)
        cut = cuts[(np.diff(along[order])[cuts - 1] * evenness).argmax()]
        (first, low), (second, high) = split(members[order[:cut]]), split(members[order[cut:]])
        if (height := max(low, high)) == len(rounds):
            rounds.append([])
        rounds[height].append((first, second, count))
        count += 1
        return count - 1, height + 1

    split(np.arange(len(middles)))
    return rounds
