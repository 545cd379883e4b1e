"""One draw from a matrix, Hermitian or not, without an eigendecomposition.

This follows Poulson, "High-performance sampling of generic determinantal point processes": factor
K, take each item with probability its pivot, and subtract 1 from the pivot of an item left out.
"""

from __future__ import annotations

import numpy as np

from dppcore.errors import SamplingError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix
from dppcore.support.progress import report_progress

_BLOCKS = (256, 24)  # outer for fast products, inner for few Python steps


class ProbabilityRangeError(SamplingError):
    """A probability, given what was drawn before, is `excess` away from [0, 1]."""

    @property
    def excess(self) -> float:
        return float(self.args[0])

    def __str__(self) -> str:
        return (
            f"given the items before it, an item's probability lies {self.excess:.2g} outside "
            "[0, 1], so the matrix defines no process and earlier draws from it mean nothing; "
            "mend it"
        )


def require_probabilities(values: Array, slack: float) -> None:
    """Raise a `ProbabilityRangeError` unless these lie within `slack` of [0, 1]."""
    excess = abs(values - values.real.clip(0, 1)).max(initial=0.0)
    if not excess <= slack:
        raise ProbabilityRangeError(float(excess))


def draw_by_elimination(
    matrix: Matrix, is_hermitian: bool, slack: float, rng: np.random.Generator
) -> Array:
    r"""Draw from a matrix by deciding each item in turn, in n³ time and with no set-up.

    Item j is taken with probability $K_{jj}$. One step of Gaussian elimination then conditions the
    later items on that outcome, with $s = 0$ if it was taken and $s = 1$ if not:

    $$K_{ab} \leftarrow K_{ab} - K_{aj} K_{jb} / (K_{jj} - s)$$

    This follows Poulson, "High-performance sampling of generic determinantal point processes".

    Args:
        matrix: The (n, n) marginal kernel, as a float or complex array. It is left as it is.
        is_hermitian: Whether the matrix is Hermitian, which halves the work.
        slack: By how much an item's conditional probability may leave [0, 1].
        rng: The source of randomness.

    Returns:
        n booleans, which say for each item whether it is in the sample.

    Raises:
        SamplingError: If a probability leaves [0, 1] by more, so that there is no such process.

    Examples:
        >>> draw_by_elimination(np.diag([1.0, 0.0]), True, 1e-9, np.random.default_rng(0))
        array([ True, False])
    """
    uniforms, taken = rng.random(len(matrix)), np.zeros(len(matrix), dtype=bool)
    blocks = tuple(size for size in _BLOCKS if size < len(matrix))
    with np.errstate(all="ignore"):  # values after an invalid pivot are never used
        _factor(matrix.copy(), uniforms, taken, is_hermitian, slack, blocks)
    return taken


def _factor(
    matrix: Matrix,
    uniforms: Array,
    taken: Array,
    hermitian: bool,
    slack: float,
    blocks: tuple[int, ...],
) -> None:
    """Set `taken` for each item whose pivot exceeds its uniform. The matrix is overwritten."""
    count = len(matrix)
    if not blocks:
        for item, uniform in enumerate(uniforms.tolist()):
            pivot, rest = matrix.item(item, item).real, slice(item + 1, None)
            taken[item] = is_taken = uniform < pivot
            row = matrix[item, rest] / (pivot if is_taken else pivot - 1)
            matrix[rest, rest] -= matrix[rest, item, None] * row
        require_probabilities(matrix.diagonal(), slack)
        return
    # Left-looking: finished block columns stay below the diagonal, and the matching rows, times
    # the inverse of their pivot block, above it.
    for start in range(0, count, blocks[0]):
        stop = start + blocks[0]
        done, own, rest = slice(start), slice(start, stop), slice(stop, None)
        if start:
            matrix[start:, own] -= matrix[start:, done] @ matrix[done, own]
        _factor(matrix[own, own].copy(), uniforms[own], taken[own], hermitian, slack, blocks[1:])
        if stop < count:
            if hermitian:
                row = matrix[rest, own].conj().T
            else:
                row = matrix[own, rest] - matrix[own, done] @ matrix[done, rest]
            matrix[own, rest] = linalg.inv(matrix[own, own] - np.diag(~taken[own])) @ row
        if blocks == _BLOCKS:
            report_progress(start / count)
