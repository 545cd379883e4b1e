"""Exact values from the tree of cells, where a spectrum would be too large or does not exist."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import DPPError, InputError, NotApplicableError, ToleranceError, TooLargeError
from dppcore.formulas.formula import NotHermitianError
from dppcore.formulas.mass import mass_of, scattered_mass
from dppcore.support.threads import single_threaded_blas
from dppcore.support.work import allowance_for, allowing
from dppcore.theory.accuracy import has_closed_form, inaccurate
from dppcore.transforms.derived import pixelwise
from dppcore.windows import Window
from dppcore_tree.build import build_tree, builder_for, tree_cost
from dppcore_tree.builder import Builder
from dppcore_tree.nodes import Tree

_SLOW_SPECTRUM = 5.0  # estimated seconds; a quicker one is preferred, since it has more digits
LONG_SPECTRUM = 60.0  # up to which it is still tried if another way falls short
_TOLERANCES = (1e-6, 1e-7, 1e-9)  # of the trees that are tried in turn
_KINK_MARGIN = 10  # at a kink, two trees may differ by several times less than their error
_MOST_CELLS = 100  # of the mass, in a patch: a smooth peak takes dozens, and a jump a thousand
_GAIN = 300  # the most that the last of those can gain on the one before


def from_trees(
    kernel: Kernel, window: Window, value_of: Callable[[Tree], Any], allowed: Callable[[Any], float]
) -> tuple[Any, float] | None:
    """A value and its error, or `None` if a spectrum is the better way or no tree applies.

    The error is the change from a coarser tree, which shares none of its random choices. Trees are
    refined until it is `allowed` for the value. `value_of` gives `None` if it is lost in rounding.
    """
    if _has_own_spectrum(kernel, window):
        return None
    best, dense = None, math.inf
    with suppress(NotApplicableError, ToleranceError, TooLargeError):
        if (dense := kernel.spectrum_cost(window, _TOLERANCES[0]).seconds) < _SLOW_SPECTRUM:
            return None
        builder = builder_for(kernel, window, False)
        if 2 * tree_cost(builder, _TOLERANCES[0])[0].seconds > dense:
            return None
        best = _refined(builder, value_of, allowed)
    if best is not None and not best[1] <= allowed(best[0]) and dense < LONG_SPECTRUM:
        return None
    return best


def lacks_symmetry(kernel: Kernel, window: Window) -> bool:
    """Whether the kernel is seen at a glance not to be Hermitian, on a line."""
    with suppress(NotApplicableError):
        if window.intrinsic_dim == 1:
            return not builder_for(kernel, window, False).setting(1.0).is_hermitian
    return False


def by_spectrum_or_trees(
    kernel: Kernel,
    window: Window,
    by_spectrum: Callable[[], Any],
    value_of: Callable[[Tree], Any],
    allowed: Callable[[Any], float],
    what: str,
) -> Any:
    """The value of `by_spectrum`, or that of trees where it cannot serve.

    `value_of` and `allowed` are as for `from_trees`, and `what` names the value in an error.
    """
    try:
        return _spectrum_first(kernel, window, by_spectrum, value_of, allowed)
    except NotHermitianError:
        builder = builder_for(kernel, window, False).without_symmetry()
        value, error = _refined(builder, value_of, allowed)
    if not error <= allowed(value):
        raise inaccurate(what, error / allowed(value))
    return value


def _spectrum_first(
    kernel: Kernel,
    window: Window,
    by_spectrum: Callable[[], Any],
    value_of: Callable[[Tree], Any],
    allowed: Callable[[Any], float],
) -> Any:
    """Trees take over from a spectrum that fails, or that far outruns its estimate.

    They close in on a kink on a line, and follow a scale that changes over the plane, which a
    spectrum cannot. In the plane, an even intensity or a jump would only delay their refusal.
    """
    if window.is_discrete or window.intrinsic_dim > 2 or _has_own_spectrum(kernel, window):
        return by_spectrum()
    if (estimate := kernel.spectrum_cost(window, _TOLERANCES[0]).seconds) >= _SLOW_SPECTRUM:
        return by_spectrum()  # `from_trees` has had its turn
    if not kernel.expected_count(window):
        return by_spectrum()  # a search for its mass would find none, and refuse
    if scattered_mass(kernel, window) is not None or (mass := mass_of(kernel, window)) is None:
        return by_spectrum()
    if window.intrinsic_dim == 1 and mass.is_concentrated:
        return by_spectrum()  # as beside a pole, where all trees would miss the same mass
    if window.intrinsic_dim == 2 and not 1 < len(mass.cells) / len(mass.patches) <= _MOST_CELLS:
        return by_spectrum()
    with suppress(ToleranceError), allowing(allowance_for(estimate)):
        return by_spectrum()

    def aim(value: Any) -> float:
        return allowed(value) / (_KINK_MARGIN if window.intrinsic_dim == 1 else 1)

    with suppress(DPPError):  # the spectrum has more digits, so it has the last word
        value, error = _refined(builder_for(kernel, window, False), value_of, aim)
        if error <= aim(value):
            return value
    return by_spectrum()


def _has_own_spectrum(kernel: Kernel, window: Window) -> bool:
    return has_closed_form(kernel, window) or pixelwise(kernel, window) is not None


def _refined(
    builder: Builder, value_of: Callable[[Tree], Any], allowed: Callable[[Any], float]
) -> tuple[Any, float]:
    before, best = None, (math.nan, math.inf)
    for tolerance in _TOLERANCES:
        try:
            tree = build_tree(builder, tolerance)
        except InputError:
            if tolerance != _TOLERANCES[-1]:
                raise
            break  # the formula has no more digits
        with single_threaded_blas():
            value = value_of(tree)
        if value is None or not np.isfinite(value).all():
            return math.nan, math.inf
        if before is not None:
            best = value, _distance(value, before)
            if not 1 < best[1] / allowed(value) < _GAIN:
                break
        before = value
    return best


def _distance(first: Any, second: Any) -> float:
    """Between two numbers, or two lists of which the shorter goes on with zeros."""
    first, second = sorted(np.atleast_1d(first, second), key=len)
    return float(abs(np.pad(first, (0, len(second) - len(first))) - second).max())
