"""Exact values from the tree of cells, for windows in which a spectrum would be too large."""

import math
from collections.abc import Callable
from contextlib import suppress

from dppcore.errors import NotApplicableError, ToleranceError, TooLargeError
from dppcore.interfaces.kernel import Kernel
from dppcore.support.advice import spend
from dppcore.support.resources import require_memory
from dppcore.support.threads import single_threaded_blas
from dppcore.theory.accuracy import has_closed_form
from dppcore.tree.build import build_tree
from dppcore.tree.cost import tree_cost
from dppcore.tree.layout import ground_of
from dppcore.tree.nodes import Tree
from dppcore.windows import Window

_SLOW_SPECTRUM = 5.0  # estimated seconds; a quicker one is preferred, since it has more digits
LONG_SPECTRUM = 60.0  # up to which it is still tried if another way falls short
_TOLERANCES = (1e-6, 1e-7, 1e-9)  # of the trees that are tried in turn
_GAIN = 300  # the most that the last of those can gain on the one before


def from_trees(
    kernel: Kernel,
    window: Window,
    value_of: Callable[[Tree], float | None],
    allowed: Callable[[float], float],
) -> tuple[float, float] | None:
    """A value and its error, or `None` if a spectrum is the better way or no tree applies.

    The error is the change from a coarser tree, which shares none of its random choices. Trees are
    refined until it is `allowed` for the value. `value_of` gives `None` if it is lost in rounding.
    """
    if window._is_discrete or has_closed_form(kernel, window):
        return None
    best, dense = None, math.inf
    with suppress(NotApplicableError, ToleranceError, TooLargeError):
        if (dense := kernel.spectrum_cost(window, _TOLERANCES[0]).seconds) < _SLOW_SPECTRUM:
            return None
        ground, before = ground_of(kernel, window, False), None
        if 2 * tree_cost(ground, _TOLERANCES[0])[0].seconds > dense:
            return None
        for tolerance in _TOLERANCES:
            cost = tree_cost(ground, tolerance)[0]
            require_memory(cost.memory, f"the tree on {window}", "use a smaller window")
            spend(cost.seconds)
            tree = build_tree(ground, tolerance)
            with single_threaded_blas():
                value = value_of(tree)
            if value is None or not math.isfinite(value):
                best = math.nan, math.inf
                break
            if before is not None:
                best = value, abs(value - before)
                if not 1 < best[1] / allowed(value) < _GAIN:
                    break
            before = value
    if best is not None and not best[1] <= allowed(best[0]) and dense < LONG_SPECTRUM:
        return None
    return best
