"""Choosing the leaves of a tree over sites: many small ones, equal ones, or a single one."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dppcore import Window
from dppcore.core.kernel import Kernel
from dppcore.errors import KernelError, NotApplicableError
from dppcore.formulas.balance import balanced_form
from dppcore.formulas.formula import (
    NotHermitianError,
    Probed,
    Rewritten,
    columnwise,
    evaluate,
    is_hermitian,
    matrix_on,
    with_limits,
)
from dppcore.support.arrays import Array, Indices, Matrix, Points, as_rows, in_halves
from dppcore.support.cost import Cost
from dppcore.support.progress import report_progress, stage
from dppcore.support.resources import require_memory
from dppcore.support.threads import in_threads
from dppcore.windows.patch import product_grid
from dppcore_tree.builder import SKEW_PRECISION, Builder
from dppcore_tree.cell import Setting, units_of
from dppcore_tree.cellwise import assembled
from dppcore_tree.doubling import doubled
from dppcore_tree.nodes import Leaf, Tree
from dppcore_tree.sites.basis import SiteBasis
from dppcore_tree.sites.cost import LEAF_SITES, compressed_costs, single_leaf_costs
from dppcore_tree.sites.repetition import is_repeated

_PRECISION = 1 / 200  # of the tolerance; with no quadrature to refine, digits are cheap
_GLANCE = 48  # sites at which the symmetry is tried first: so many in a row, and so many anywhere
_WORTH_SHARING = 10_000  # sites, from which it pays to try whether the formula repeats
_MOST_OVERHANG = 2.0  # the sites of a box around the window, over the window's own
_QUICK = 0.1  # estimated seconds of a single leaf, below which nothing else is considered


class _OnRows(Rewritten):
    """A kernel on items, for items that are given as a column."""

    def __call__(self, x: Points, y: Points) -> Matrix:
        return with_limits(self.kernel, x[:, 0], y[:, 0])


@dataclass(frozen=True, eq=False)
class SiteBuilder(Builder):
    kernel: Kernel
    window: Window
    may_overhang: bool
    is_hermitian: bool = True

    def without_symmetry(self) -> Builder:
        return dataclasses.replace(self, is_hermitian=False)

    def setting(self, tolerance: float) -> Setting:
        precision = tolerance * (_PRECISION if self.is_hermitian else SKEW_PRECISION)
        return Setting(
            self._formula,
            self.window,
            self._units,
            peak=1.0,
            precision=precision,
            is_hermitian=self.is_hermitian,
            noise=self.kernel.entry_error,
        )

    def costs(self, tolerance: float) -> tuple[Cost, Cost]:
        return self._cheaper(self.setting(tolerance))[1]

    def build(self, setting: Setting, most_points: float | None) -> Tree:
        if not len(self._sites) or (most_points is None and self._cheaper(setting)[0]):
            return self._single_leaf(setting)
        size = int(most_points or LEAF_SITES)
        if self._repeats(setting, size, glance=False):
            block, counts = self._grid(size)
            part = SiteBasis.on(setting, block).opened(setting)
            return doubled(setting, part, block.max(axis=0) + 1, counts, self._sites.min(axis=0))
        groups = list(self._groups(self._sites, size))
        leaves = in_threads(lambda x: SiteBasis.on(setting, x), groups, setting.threads)
        parts = []
        with stage("reading the kernel in each cell"):
            for leaf in leaves:
                parts.append(leaf.opened(setting))
                report_progress(len(parts) / len(groups))
        try:
            return assembled(setting, parts)
        except NotHermitianError:
            raise
        except NotApplicableError:  # it does not compress after all
            if most_points is not None:
                raise
            return self._single_leaf(setting)

    @functools.cached_property
    def _sites(self) -> Points:
        return as_rows(self.window.quadrature(0)[0])

    @functools.cached_property
    def _units(self) -> Array:
        return units_of(self.window, np.ones(self.window.dim))

    @functools.cached_property
    def _formula(self) -> Probed:
        """For sites as rows: seen to be Hermitian at a glance, or else in a balanced gauge."""
        sites, is_flat = self._sites, self.window.as_points([]).ndim == 1
        formula: Probed = _OnRows(self.kernel) if is_flat else self.kernel
        if not len(sites):
            return formula
        middle = sites[len(sites) // 2 :][:_GLANCE]
        tried = np.vstack([middle, np.random.default_rng(0).choice(sites, _GLANCE)])
        formula = columnwise(formula, middle, tried)
        if self.is_hermitian:
            if not is_hermitian(matrix_on(formula, tried)):
                raise NotHermitianError("the kernel is not Hermitian")
            return formula
        with stage("balancing the kernel's rows against its columns"):
            return balanced_form(
                formula,
                sites / self._units,
                lambda i, j: abs(evaluate(formula, sites[i], sites[j])),
                _Positions(sites),
            )

    def _cheaper(self, setting: Setting) -> tuple[bool, tuple[Cost, Cost]]:
        """Whether a single leaf is, and the costs."""
        single = single_leaf_costs(len(self._sites), self.is_hermitian)
        if (single[0] + single[1]).seconds < _QUICK:
            return True, single
        is_shared = self._repeats(setting, LEAF_SITES, glance=True)
        many = compressed_costs(setting, self._sites, is_shared)
        is_single = (single[0] + single[1]).seconds < (many[0] + many[1]).seconds
        return is_single, single if is_single else many

    def _single_leaf(self, setting: Setting) -> Tree:
        set_up, draw = single_leaf_costs(len(self._sites), self.is_hermitian)
        require_memory((set_up + draw).memory, f"the matrix on {self.window}", "use fewer sites")
        with stage("reading the kernel", set_up.seconds):
            leaf = Leaf(SiteBasis.on(setting, self._sites), np.empty((len(self._sites), 0)))
        return Tree(leaf, 1, setting.noise, is_hermitian=self.is_hermitian)

    def _groups(self, sites: Points, size: int) -> Iterator[Points]:
        if len(sites) <= size:
            yield sites
            return
        for half in in_halves(sites / self._units):
            yield from self._groups(sites[half], size)

    def _grid(self, size: int) -> tuple[Points, Array]:
        """A block at the origin, and how many along each axis cover the window: powers of 2."""
        extents = np.ptp(self._sites, axis=0) + 1
        counts = np.ones(len(extents), dtype=int)
        while (sides := -(-extents // counts)).prod() > size and (sides / self._units).max() > 1:
            counts[(sides / self._units).argmax()] *= 2
        return product_grid([np.arange(side) for side in sides]), counts

    def _repeats(self, setting: Setting, size: int, *, glance: bool) -> bool:
        is_worth_it = len(self._sites) * LEAF_SITES / size >= _WORTH_SHARING
        is_endless = math.isinf(self.kernel.domain.volume)  # the blocks reach beyond the window
        if not (is_worth_it and is_endless and self.may_overhang and self.is_hermitian):
            return False
        block, counts = self._grid(size)
        if len(block) * counts.prod() > _MOST_OVERHANG * len(self._sites):
            return False
        lower = self._sites.min(axis=0)
        try:
            return is_repeated(
                setting.kernel, block, lower, counts, setting.precision, glance=glance
            )
        except (KernelError, IndexError):  # a table may end with the window
            return False


class _Positions:
    """Finds the row of each site in a sorted array of sites."""

    def __init__(self, listed: Points) -> None:
        self._lower, self._shape = listed.min(axis=0), (np.ptp(listed, axis=0) + 1).tolist()
        self._keys = self._keys_of(listed)

    def __call__(self, sites: Points) -> Indices:
        return np.searchsorted(self._keys, self._keys_of(sites))

    def _keys_of(self, sites: Points) -> Indices:
        offsets = tuple((sites - self._lower).T)
        return np.asarray(np.ravel_multi_index(offsets, self._shape, mode="clip"))
