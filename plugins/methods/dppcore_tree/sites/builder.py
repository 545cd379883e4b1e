"""Choosing the leaves of a tree over sites: many small ones, equal ones, or a single one."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dppcore import Cost, Kernel, KernelError, NotApplicableError, Window
from dppcore.formulas import (
    NotHermitianError,
    balanced_form,
    checked_matrix,
    columnwise,
    declares,
    evaluate,
)
from dppcore.toolkit import Array, Matrix, Points, report_progress, require_memory, work_step
from dppcore_tree.hierarchy.assembly import assembled, doubled
from dppcore_tree.hierarchy.context import (
    NON_HERMITIAN_PRECISION,
    BuildContext,
    Builder,
    ignoring_layers,
)
from dppcore_tree.nodes import Tree
from dppcore_tree.sites.basis import site_leaf, site_part
from dppcore_tree.sites.cost import LEAF_SITES, compressed_costs, single_leaf_costs
from dppcore_tree.sites.grid import SAMPLED, BlockGrid

_PRECISION = 1 / 200  # of the tolerance; with no quadrature to refine, digits are cheap
_PRETEST = 48  # sites at which the symmetry is tried first: so many in a row, and so many anywhere
_WORTH_SHARING = 10_000  # sites, from which it pays to check whether the formula is stationary
_MOST_OVERHANG = 2.0  # the sites of a box around the window, over the window's own
_QUICK = 0.1  # estimated seconds of a single leaf, below which nothing else is considered


@dataclass(frozen=True, eq=False)
class _OnRows(Kernel):
    """A kernel on items, for items that are given as a column."""

    kernel: Kernel

    @property
    def domain(self) -> Window:
        return self.kernel.domain

    @property
    def entry_error(self) -> float:
        return self.kernel.entry_error

    def __call__(self, x: Points, y: Points) -> Matrix:
        return evaluate(self.kernel, x[:, 0], y[:, 0], finite=False)


@dataclass(frozen=True, eq=False)
class SiteBuilder(Builder):
    """Builds trees on a finite window. If they `may_overhang`, they may cover a box around it."""

    kernel: Kernel
    window: Window
    may_overhang: bool
    is_hermitian: bool = True

    def without_symmetry(self) -> Builder:
        return dataclasses.replace(self, is_hermitian=False)

    def context(self, tolerance: float) -> BuildContext:
        return BuildContext(
            self._formula,
            self.window,
            self._resolution,
            peak=1.0,
            precision=tolerance * (_PRECISION if self.is_hermitian else NON_HERMITIAN_PRECISION),
            is_homogeneous=declares(self.kernel, "is_stationary", before_thinning=True),
            is_hermitian=self.is_hermitian,
        )

    def costs(self, tolerance: float) -> tuple[Cost, Cost]:
        return self._cheaper(self.context(tolerance))[1]

    def build(self, context: BuildContext, most_points: float | None) -> Tree:
        if not len(self._sites) or (most_points is None and self._cheaper(context)[0]):
            return self._single_leaf(context)
        size = int(most_points or LEAF_SITES)
        if grid := self._equal_blocks(context, size, is_quick=context.is_homogeneous):
            if not context.is_homogeneous:
                context = dataclasses.replace(context, assumptions=(SAMPLED,))
            part = site_part(context, grid.block)
            return doubled(context, part, grid.sides, grid.counts, grid.lower)
        groups, leaves = list(self._groups(self._sites, size)), []
        with work_step("reading the kernel in each cell"):
            for leaf in context.pool.map(functools.partial(site_part, context), groups):
                leaves.append(leaf)
                report_progress(len(leaves) / len(groups))
        try:
            return assembled(context, leaves)
        except NotApplicableError as error:
            if most_points is not None or isinstance(error, NotHermitianError):
                raise
            return self._single_leaf(context)  # it does not compress after all

    @functools.cached_property
    def _sites(self) -> Points:
        return np.column_stack([self.window.quadrature(0)[0]])

    @functools.cached_property
    def _resolution(self) -> Array:
        return ignoring_layers(self.window, np.ones(self.window.dim))

    @functools.cached_property
    def _formula(self) -> Kernel:
        """The kernel on sites as rows: Hermitian in a quick check, or else in a balanced gauge."""
        sites, is_flat = self._sites, self.window.as_points([]).ndim == 1
        formula = _OnRows(self.kernel) if is_flat else self.kernel
        if not len(sites):
            return formula
        middle = sites[len(sites) // 2 :][:_PRETEST]
        tried = np.vstack([middle, np.random.default_rng(0).choice(sites, _PRETEST)])
        formula = columnwise(formula, middle, tried)
        if self.is_hermitian:
            checked_matrix(formula, tried)
            return formula
        lower, shape = sites.min(axis=0), (np.ptp(sites, axis=0) + 1).tolist()

        def keys_of(points: Points) -> Array:
            return np.asarray(np.ravel_multi_index(tuple((points - lower).T), shape, mode="clip"))

        keys = keys_of(sites)  # which rise, since a window lists its sites in order
        with work_step("balancing the kernel's rows against its columns"):
            return balanced_form(
                formula,
                sites / self._resolution,
                lambda i, j: abs(evaluate(formula, sites[i], sites[j])),
                lambda points: np.searchsorted(keys, keys_of(points)),
            )

    def _cheaper(self, context: BuildContext) -> tuple[bool, tuple[Cost, Cost]]:
        """Whether a single leaf is cheaper than many, and the costs of the cheaper way."""
        single = single_leaf_costs(len(self._sites), self.is_hermitian)
        if (single[0] + single[1]).seconds < _QUICK:
            return True, single
        is_shared = self._equal_blocks(context, LEAF_SITES, is_quick=True) is not None
        many = compressed_costs(context, self._sites, is_shared)
        is_single = (single[0] + single[1]).seconds < (many[0] + many[1]).seconds
        return is_single, single if is_single else many

    def _single_leaf(self, context: BuildContext) -> Tree:
        set_up, draw = single_leaf_costs(len(self._sites), self.is_hermitian)
        require_memory((set_up + draw).memory, f"the matrix on {self.window}", "use fewer sites")
        return Tree(site_leaf(context, self._sites), 1, self.kernel.entry_error, self.is_hermitian)

    def _groups(self, sites: Points, size: int) -> Iterator[Points]:
        """The sites, halved across their longest extent until no group has more than `size`."""
        if len(sites) <= size:
            yield sites
            return
        along = sites[:, (np.ptp(sites, axis=0) / self._resolution).argmax()]
        for half in np.array_split(np.argsort(along, kind="stable"), 2):
            yield from self._groups(sites[half], size)

    def _equal_blocks(self, context: BuildContext, size: int, is_quick: bool) -> BlockGrid | None:
        """A grid of congruent blocks with one kernel matrix, or `None` if none exists or pays.

        If `is_quick`, stationarity is checked on a few blocks only.
        """
        is_worth_it = len(self._sites) * LEAF_SITES / size >= _WORTH_SHARING
        is_infinite = math.isinf(self.kernel.domain.volume)  # the blocks reach beyond the window
        if not (is_worth_it and is_infinite and self.may_overhang and self.is_hermitian):
            return None
        grid = BlockGrid(self._sites, self._resolution, size)
        if len(grid.block) * grid.counts.prod() > _MOST_OVERHANG * len(self._sites):
            return None
        try:
            return grid if grid.is_stationary(context, is_quick) else None
        except (KernelError, IndexError):  # a table may end with the window
            return None
