"""Building a tree that meets a tolerance."""

import dataclasses

from dppcore.core.kernel import Kernel
from dppcore.errors import ToleranceError
from dppcore.formulas.formula import NotHermitianError
from dppcore.support.cost import Cost
from dppcore.support.memo import remembered
from dppcore.support.resources import require_memory
from dppcore.support.threads import available_threads, single_threaded_blas
from dppcore.support.work import spend
from dppcore.windows import Window
from dppcore_tree.builder import Builder
from dppcore_tree.cell import Setting
from dppcore_tree.compression import FarCouplingError
from dppcore_tree.determinants import require_valid
from dppcore_tree.layout import ground_of
from dppcore_tree.nodes import Tree
from dppcore_tree.sites.builder import SiteBuilder
from dppcore_tree.smooth import SmoothBuilder

_SECOND_TRY = 5  # times finer, if the measured error is too large
_MOST_THREADS = 4  # more would only wait for the interpreter


@remembered
def builder_for(kernel: Kernel, window: Window, may_overhang: bool) -> Builder:
    """If it `may_overhang`, the tree may cover more than the window."""
    builder: Builder
    if window.is_discrete:
        builder = SiteBuilder(kernel, window, may_overhang)
    else:
        builder = SmoothBuilder(ground_of(kernel, window, may_overhang))
    try:
        builder.setting(1.0)
    except NotHermitianError:
        return builder.without_symmetry()
    return builder


@remembered
def tree_cost(builder: Builder, tolerance: float) -> tuple[Cost, Cost]:
    """For the set-up and for a draw."""
    with single_threaded_blas():
        try:
            return builder.costs(tolerance)
        except NotHermitianError:
            return builder.without_symmetry().costs(tolerance)


def build_tree(builder: Builder, tolerance: float, most_points: float | None = None) -> Tree:
    """The kernel within `tolerance`. A Hermitian one is seen to have its eigenvalues in [0, 1].

    `most_points` caps the mean count of a cell, or its number of sites.
    """
    set_up, draw = tree_cost(builder, tolerance)
    require_memory((set_up + draw).memory, f"the tree on {builder.window}", "use a smaller window")
    spend(set_up.seconds)
    threads = min(available_threads(), _MOST_THREADS)
    with single_threaded_blas():
        try:
            tree = _within_tolerance(builder, tolerance, most_points, threads)
        except NotHermitianError:
            tree = _within_tolerance(builder.without_symmetry(), tolerance, most_points, threads)
    if tree.is_hermitian:  # a single leaf is better served by the threads of BLAS
        require_valid(tree, threads if tree.cells > 1 else 1)
    return tree


def _within_tolerance(
    builder: Builder, tolerance: float, most_points: float | None, threads: int
) -> Tree:
    def built(setting: Setting) -> tuple[Tree, Setting]:
        try:
            return builder.build(setting, most_points), setting
        except FarCouplingError:
            return built(dataclasses.replace(setting, is_wary=True))

    tree, setting = built(dataclasses.replace(builder.setting(tolerance), threads=threads))
    if tree.error > tolerance:
        # An error that a finer precision would not mend is a coupling that was missed.
        is_wary = setting.is_wary or tree.error > _SECOND_TRY * tolerance
        precision = setting.precision / _SECOND_TRY
        tree, _ = built(dataclasses.replace(setting, is_wary=is_wary, precision=precision))
    if tree.error > tolerance:
        problem = "the tree cannot meet the error bound; use a smaller window"
        raise ToleranceError(problem, excess=tree.error / tolerance)
    return tree
