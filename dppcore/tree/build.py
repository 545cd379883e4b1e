"""Building a tree that meets a tolerance."""

import dataclasses

from dppcore.support.advice import ShortfallError
from dppcore.support.threads import available_threads, single_threaded_blas
from dppcore.tree.cell import Setting
from dppcore.tree.cellwise import cell_by_cell
from dppcore.tree.compression import FarCouplingError
from dppcore.tree.determinants import require_valid
from dppcore.tree.doubling import by_doubling, repeats
from dppcore.tree.layout import Ground
from dppcore.tree.leaves import MOST_POINTS
from dppcore.tree.nodes import Tree

PRECISION = 1 / 20  # of the tolerance, for each step of the set-up
_SECOND_TRY = 5  # times finer, if the measured error is too large
_MOST_THREADS = 4  # more would only wait for the interpreter


def build_tree(ground: Ground, tolerance: float, most_points: float | None = None) -> Tree:
    """The kernel within `tolerance`, once it is seen to have its eigenvalues in [0, 1].

    `most_points` caps the mean count of a cell.
    """
    most_points = most_points or MOST_POINTS[ground.window._freedoms - 1]
    build = by_doubling if repeats(ground.kernel, ground.window) else cell_by_cell
    threads = min(available_threads(), _MOST_THREADS)
    setting = dataclasses.replace(ground.setting(PRECISION * tolerance), threads=threads)

    def built(setting: Setting) -> tuple[Tree, Setting]:
        try:
            return build(ground, setting, most_points), setting
        except FarCouplingError:
            return built(dataclasses.replace(setting, is_wary=True))

    with single_threaded_blas():
        tree, setting = built(setting)
        if tree.error > tolerance:
            # An error that a finer precision would not mend is a coupling that was missed.
            is_wary = setting.is_wary or tree.error > _SECOND_TRY * tolerance
            precision = setting.precision / _SECOND_TRY
            tree, _ = built(dataclasses.replace(setting, is_wary=is_wary, precision=precision))
        if tree.error > tolerance:
            raise ShortfallError("the tree cannot meet the error bound", tree.error / tolerance, "")
        require_valid(tree, threads)
    return tree
