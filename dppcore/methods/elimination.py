"""One draw from a matrix, Hermitian or not, without an eigendecomposition.

This follows Poulson, "High-performance sampling of generic determinantal point processes": factor
K, take each item with probability its pivot, and subtract 1 from the pivot of an item left out.
"""

from __future__ import annotations

import numpy as np

from dppcore.errors import SamplingError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix
from dppcore.support.jit import compiled
from dppcore.support.progress import report_progress

_BLOCK = 192  # items: enough for fast products, and few enough to stay in the processor's cache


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
    count, is_complex = len(matrix), matrix.dtype.kind == "c"
    uniforms, taken = rng.random(count), np.zeros(count, dtype=bool)
    matrix = matrix.astype(complex if is_complex else float, order="C")
    decide = _decide_complex if is_complex else _decide_real
    # Left-looking: finished block columns stay below the diagonal, and the matching rows, times
    # the inverse of their pivot block, above it.
    with np.errstate(all="ignore"):  # an overflow shows in a later pivot
        for start in range(0, count, _BLOCK):
            stop = start + _BLOCK
            done, own, rest = slice(start), slice(start, stop), slice(stop, None)
            if start:
                report_progress(start / count)
                matrix[start:, own] -= matrix[start:, done] @ matrix[done, own]
            excess = decide(matrix[own, own].copy(), uniforms[own], taken[own], slack)
            if excess:
                raise SamplingError(
                    f"given the items before it, an item's probability lies {excess:.2g} outside "
                    "[0, 1], so the matrix defines no process and earlier draws from it mean "
                    "nothing; mend it"
                )
            if stop < count:
                if is_hermitian:
                    row = matrix[rest, own].conj().T
                else:
                    row = matrix[own, rest] - matrix[own, done] @ matrix[done, rest]
                matrix[own, rest] = linalg.inv(matrix[own, own] - np.diag(~taken[own])) @ row
    return taken


def _decide(matrix: Matrix, uniforms: Array, taken: Array, slack: float) -> float:
    """Set `taken` for each item whose pivot exceeds its uniform. The matrix is overwritten.

    Returns 0, or the distance from [0, 1] of the first pivot that is not within `slack` of it.
    """
    count = len(matrix)
    for item in range(count):
        pivot = matrix[item, item].real
        excess: float = abs(matrix[item, item] - min(max(pivot, 0.0), 1.0))
        if not excess <= slack:
            return excess
        taken[item] = uniforms[item] < pivot
        row = matrix[item, item + 1 :] * (1 / (pivot if taken[item] else pivot - 1))
        for later in range(item + 1, count):
            factor = matrix[later, item]
            for k in range(len(row)):  # an unsigned index lets the loop use vector instructions
                matrix[later, np.uint64(item + 1 + k)] -= factor * row[k]
    return 0.0


@compiled("float64[:, ::1], float64[::1], boolean[::1], float64")
def _decide_real(matrix: Matrix, uniforms: Array, taken: Array, slack: float) -> float:
    return _decide(matrix, uniforms, taken, slack)


@compiled("complex128[:, ::1], float64[::1], boolean[::1], float64")
def _decide_complex(matrix: Matrix, uniforms: Array, taken: Array, slack: float) -> float:
    return _decide(matrix, uniforms, taken, slack)
