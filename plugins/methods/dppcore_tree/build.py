"""Choosing the kind of leaf, and building a tree that meets a tolerance."""

import dataclasses

from dppcore import Cost, Kernel, ToleranceError, Window
from dppcore.formulas import NotHermitianError
from dppcore.toolkit import ThreadPool, cached_per_call, require_memory, work_step
from dppcore_tree.algorithms.determinants import require_valid
from dppcore_tree.cells.partition import partition_of
from dppcore_tree.hierarchy.compression import MissedCouplingError
from dppcore_tree.hierarchy.context import BuildContext, Builder
from dppcore_tree.nodes import Tree
from dppcore_tree.sites.builder import SiteBuilder
from dppcore_tree.smooth.builder import SmoothBuilder

_SECOND_TRY = 5  # times finer, if the measured error is too large
_MOST_THREADS = 4  # more would only wait for the interpreter


@cached_per_call
def builder_for(kernel: Kernel, window: Window, may_overhang: bool) -> Builder:
    """The builder that suits the kernel. If it `may_overhang`, it may go beyond the window."""
    builder: Builder
    if window.is_discrete:
        builder = SiteBuilder(kernel, window, may_overhang)
    else:
        builder = SmoothBuilder(partition_of(kernel, window, may_overhang))
    try:
        builder.context(1.0)
    except NotHermitianError:
        return builder.without_symmetry()
    return builder


@cached_per_call
def tree_cost(builder: Builder, tolerance: float) -> tuple[Cost, Cost]:
    """The estimated costs of the set-up and of one draw."""
    with ThreadPool():
        try:
            return builder.costs(tolerance)
        except NotHermitianError:
            return builder.without_symmetry().costs(tolerance)


def build_tree(builder: Builder, tolerance: float, most_points: float | None = None) -> Tree:
    """The kernel within `tolerance`. A Hermitian one is checked to have its eigenvalues in [0, 1].

    `most_points` caps the mean count of a cell, or its number of sites.
    """
    set_up, draw = tree_cost(builder, tolerance)
    require_memory((set_up + draw).memory, f"the tree on {builder.window}", "use a smaller window")
    with work_step("building the tree", set_up.seconds), ThreadPool(_MOST_THREADS) as pool:
        try:
            tree = _within_tolerance(builder, tolerance, most_points, pool)
        except NotHermitianError:
            tree = _within_tolerance(builder.without_symmetry(), tolerance, most_points, pool)
        if tree.is_hermitian and tree.cells > 1:
            require_valid(tree, pool)
    if tree.is_hermitian and tree.cells == 1:  # one large leaf is better served by BLAS's threads
        require_valid(tree, pool)
    return tree


def _within_tolerance(
    builder: Builder, tolerance: float, most_points: float | None, pool: ThreadPool
) -> Tree:
    """Build a tree, and build it again more carefully if it misses the tolerance."""

    def built(context: BuildContext) -> tuple[Tree, BuildContext]:
        try:
            return builder.build(context, most_points), context
        except MissedCouplingError:
            return built(dataclasses.replace(context, validation_failed=True))

    tree, context = built(dataclasses.replace(builder.context(tolerance), pool=pool))
    if tree.error > tolerance:
        # An error that a finer precision would not remove comes from a coupling that was missed.
        failed = context.validation_failed or tree.error > _SECOND_TRY * tolerance
        precision = context.precision / _SECOND_TRY
        tree, _ = built(dataclasses.replace(context, validation_failed=failed, precision=precision))
    if tree.error > tolerance:
        problem = "the tree cannot meet the error bound; use a smaller window"
        raise ToleranceError(problem, excess=tree.error / tolerance)
    return tree
