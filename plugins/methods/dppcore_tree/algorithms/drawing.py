"""Drawing one pattern from a tree, and what it means if a probability leaves [0, 1]."""

import numpy as np

from dppcore import KernelError, SamplingError, ToleranceError
from dppcore.toolkit import Array, Matrix, Points, ThreadPool, report_progress, work_step
from dppcore_tree.algorithms.elimination import eliminate
from dppcore_tree.nodes import LeafBasis, Tree

# An unlikely pattern in one cell magnifies the error in the next, now and then by a lot.
_MAGNIFIED, _MOST_SLACK = 1000, 0.02
LOOSEST = 1e-4  # of a tolerance: beyond it, errors could hide an invalid kernel
_USUAL_GROWTH = 100.0  # an inverse pivot is one over a probability, and so this large in any gauge


class InvalidProbabilityError(SamplingError):
    """A probability, given what was drawn before, lies at least `excess` outside [0, 1]."""

    @property
    def excess(self) -> float:
        return float(self.args[0])


def require_probabilities(values: Array, slack: float) -> None:
    """Raise an `InvalidProbabilityError` unless these lie within `slack` of [0, 1]."""
    if not (excess := abs(values - values.real.clip(0, 1)).max(initial=0.0)) <= slack:
        raise InvalidProbabilityError(excess)


def slack_for(error: float) -> float:
    """By how much a conditional eigenvalue may leave [0, 1] if the kernel has this error."""
    return min(_MAGNIFIED * error, _MOST_SLACK)


def draw(
    tree: Tree, slack: float, rng: np.random.Generator, sizes: list[float] | None = None
) -> Points:
    """One pattern, as rows. A probability may leave [0, 1] by `slack`.

    `sizes` is as for `eliminate`.
    """
    patterns: list[Points] = []

    def visit(basis: LeafBasis, kernel: Matrix, shift: Array | float) -> Matrix:
        points = basis.draw(kernel, slack, rng)
        patterns.append(points + shift)
        report_progress(len(patterns) / tree.cells)
        return basis.pivot(kernel, points)

    try:
        with ThreadPool():
            eliminate(tree, visit, sizes=sizes)
    except InvalidProbabilityError as error:
        if tree.is_hermitian:  # the set-up has shown that the kernel is not at fault
            raise ToleranceError(
                f"the kernel is valid, but conditioning has magnified the tree's error to "
                f"{error.excess:.2g}; use a smaller tolerance"
            ) from None
        raise KernelError(
            "the kernel is not Hermitian, and a draw has met a probability that is negative, "
            f"complex or above 1, by at least {error.excess:.2g}. So the formula defines no "
            "process, and earlier draws from it mean nothing; correct it"
        ) from None
    return np.concatenate(patterns)


def magnification(tree: Tree, slack: float) -> float:
    """By how much the gauge makes a large part magnify errors, as a trial draw shows.

    Without symmetry, what one end of a part does to the other may grow with its length.
    """
    if tree.is_hermitian or tree.cells == 1:
        return 1.0
    sizes = [_USUAL_GROWTH]
    try:
        with work_step(None):
            draw(tree, slack, np.random.default_rng(0), sizes)
    except KernelError:
        if max(sizes) * tree.error < slack:  # the tree's error cannot be the cause
            raise
        return np.inf
    return max(sizes) / _USUAL_GROWTH
