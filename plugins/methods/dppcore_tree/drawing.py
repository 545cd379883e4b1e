"""One pattern from a tree, and whose fault it is if a probability leaves [0, 1]."""

import functools
from collections.abc import Callable

import numpy as np

from dppcore.errors import KernelError, ToleranceError
from dppcore.methods.elimination import BreachError
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.progress import listening, report_progress
from dppcore.support.threads import single_threaded_blas
from dppcore_tree.conditioning import eliminate
from dppcore_tree.nodes import Basis, Tree

_USUAL_GROWTH = 100.0  # an inverse pivot is one over a probability, and so this large in any gauge


def draw(tree: Tree, slack: float, rng: np.random.Generator) -> Points:
    """The points, as rows. A conditional probability may leave [0, 1] by `slack`."""
    try:
        return _drawn(tree, slack, rng, [])
    except BreachError as breach:
        raise _verdict(tree, breach.excess) from None


def magnification(tree: Tree, slack: float) -> float:
    """By how much the gauge makes a large part magnify errors, as a trial draw shows.

    Without symmetry, what one end of a part does to the other may grow with its length.
    """
    if tree.is_hermitian or tree.cells == 1:
        return 1.0
    sizes = [_USUAL_GROWTH]
    try:
        with listening(None):
            _drawn(tree, slack, np.random.default_rng(0), sizes)
    except BreachError as breach:
        if max(sizes) * tree.error < slack:
            raise _verdict(tree, breach.excess) from None
        return np.inf
    return max(sizes) / _USUAL_GROWTH


def _drawn(tree: Tree, slack: float, rng: np.random.Generator, sizes: list[float]) -> Points:
    patterns: list[Points] = []

    def visit(basis: Basis, kernel: Matrix, shift: Array | float) -> Callable[[], Matrix]:
        points = basis.draw(kernel, slack, rng)
        patterns.append(points + shift)
        report_progress(len(patterns) / tree.cells)
        return functools.partial(basis.pivot, kernel, points)

    def watch(effect: Matrix) -> None:
        sizes.append(float(abs(effect).max(initial=0.0)))

    with single_threaded_blas():
        eliminate(tree, visit, watch=watch if sizes else None)
    return np.concatenate(patterns)


def _verdict(tree: Tree, excess: float) -> Exception:
    if tree.is_hermitian:  # the set-up has shown that the kernel is not at fault
        return ToleranceError(
            f"the kernel is valid, but conditioning has magnified the tree's error to "
            f"{excess:.2g}; use a smaller tolerance"
        )
    return KernelError(
        f"the kernel is not Hermitian, and a draw has met a probability that is negative, complex "
        f"or above 1, by {excess:.2g}. So the formula defines no process, and earlier draws from "
        "it mean nothing; mend it"
    )
