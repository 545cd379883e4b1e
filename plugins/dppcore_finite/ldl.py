"""One draw without an eigendecomposition.

This follows Poulson, "High-performance sampling of generic determinantal point processes": factor
K, take each item with probability its pivot, and subtract 1 from the pivot of an item left out.
"""

import functools
import math

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, Points, Rates, linalg, report_progress
from dppcore_finite.dense import DenseKernel, Marginal, stems_from_a_matrix
from dppcore_finite.sizes import tilted_marginals

_RATES = Rates(items=3e-6, products=1e-11)
_ENTRY_BYTES = 64  # four complex copies of the matrix

_SLACK = 1e-7  # of a pivot: rounding, magnified by the small pivots before it
_BLOCKS = (256, 24)  # outer for fast products, inner for few Python steps


class LDLMethod(dpp.Method):
    """A blocked LDL or LU factorisation that samples as it goes, for finite kernels."""

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        kernel, count = request.kernel, request.window.volume
        if not isinstance(request.window, dpp.Items):
            raise dpp.NotApplicableError("it needs a finite kernel")
        suits = isinstance(kernel, DenseKernel) and not kernel.needs_spectrum
        # Many draws are better served by one eigendecomposition, and so are tall matrices.
        last_resort = request.repeated or request.size is not None or not suits
        seconds = math.inf if last_resort else _RATES.seconds(items=count, products=count**3)
        return dpp.Cost(seconds, _ENTRY_BYTES * count**2)

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        kernel, window = request.kernel, request.window
        items = window.quadrature(0)[0]
        if not len(items):
            if request.size:
                raise dpp.InputError(f"size must be 0 for an empty window, got {request.size}")
            return dpp.Plan(functools.partial(_draw, np.empty((0, 0)), True, items, None))
        error = kernel.entry_error
        if not isinstance(kernel, DenseKernel) or window != kernel.domain:
            kernel = Marginal(kernel(items, items), stems_from_a_matrix(kernel))
        if request.size is None:
            return dpp.Plan(
                functools.partial(_draw, kernel.marginals, kernel.hermitian, items, None), error
            )
        if kernel.hermitian:
            raise dpp.NotApplicableError("a Hermitian kernel is given a size through its spectrum")
        tilted = tilted_marginals(*kernel.pencil(), request.size)
        return dpp.Plan(functools.partial(_draw, tilted, False, items, request.size))


def _draw(
    marginals: Matrix, hermitian: bool, items: Indices, size: int | None, rng: np.random.Generator
) -> Points:
    while True:
        taken = np.zeros(len(items), dtype=bool)
        _factor(marginals.copy(), rng.random(len(items)), taken, hermitian, _BLOCKS)
        if size is None or taken.sum() == size:
            return items[taken]


def _factor(
    matrix: Matrix, coins: Array, taken: Array, hermitian: bool, blocks: tuple[int, ...]
) -> None:
    """Decide every item. The matrix is overwritten, and `taken` filled in."""
    count = len(matrix)
    if not blocks:
        for item in range(count):
            pivot = matrix[item, item].real
            if not hermitian:
                _require_probability(complex(matrix[item, item]))
            taken[item] = coins[item] < pivot
            if not taken[item]:
                pivot -= 1
            rest = slice(item + 1, None)
            matrix[rest, rest] -= matrix[rest, item, None] * (matrix[item, rest] / pivot)
        return
    # Left-looking: finished block columns stay below the diagonal, and the matching rows, times
    # the inverse of their pivot block, above it.
    for start in range(0, count, blocks[0]):
        stop = start + blocks[0]
        done, own, rest = slice(start), slice(start, stop), slice(stop, None)
        if start:
            matrix[start:, own] -= matrix[start:, done] @ matrix[done, own]
        _factor(matrix[own, own].copy(), coins[own], taken[own], hermitian, blocks[1:])
        if stop < count:
            if hermitian:
                row = matrix[rest, own].conj().T
            else:
                row = matrix[own, rest] - matrix[own, done] @ matrix[done, rest]
            matrix[own, rest] = linalg.inv(matrix[own, own] - np.diag(~taken[own])) @ row
        if blocks is _BLOCKS:
            report_progress(start / count)


def _require_probability(pivot: complex) -> None:
    if not (-_SLACK <= pivot.real <= 1 + _SLACK and abs(pivot.imag) <= _SLACK):
        shown = pivot if abs(pivot.imag) > _SLACK else pivot.real
        raise dpp.SamplingError(
            f"an item has the probability {shown:.6g} given those before it, so the matrix defines "
            "no process and earlier draws from it mean nothing; mend it"
        )
