"""One draw from a matrix without an eigendecomposition."""

import functools
import math

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Indices, Matrix, Points, Rates, draw_by_elimination
from dppcore_finite.base import items_of
from dppcore_finite.dense import DenseKernel, Marginal, stems_from_a_matrix
from dppcore_finite.sizes import tilted_marginals
from dppcore_finite.validity import ENUMERATED_UP_TO

_RATES = Rates(items=3e-6, products=1e-11)
_ENTRY_BYTES = 64  # four complex copies of the matrix

_SLACK = 1e-7  # of a pivot: rounding, magnified by the small pivots before it


class LDLMethod(dpp.Method):
    """Decide on each item while the matrix is factorised, for finite kernels.

    The first item is taken with the probability on K's diagonal. If it is left out, 1 is subtracted
    from that entry. One step of Gaussian elimination then leaves the kernel of the other items,
    given this decision, and so on. That is an LDL factorisation, or LU if K is not Hermitian, so
    each draw from N items takes time N³ and needs no eigenvectors. See Poulson, "High-performance
    sampling of generic determinantal point processes".

    It takes a `size` only if the kernel has no spectrum. The odds of all items are then scaled to
    make that size common, and draws are repeated until one has it.
    """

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
        items = items_of(window).indices
        if not len(items):
            if request.size:
                raise dpp.InputError(f"size must be 0 for an empty window, got {request.size}")
            return dpp.Plan(functools.partial(_draw, np.empty((0, 0)), True, items, None))
        error = kernel.entry_error
        if not isinstance(kernel, DenseKernel) or window != kernel.domain:
            kernel = _as_matrix(kernel, items)
        elif request.size is not None:
            error = 0.0  # the tilt starts from the matrix as it was given, and not from K
        if request.size is None:
            return dpp.Plan(
                functools.partial(_draw, kernel.marginals, kernel.hermitian, items, None), error
            )
        if kernel.hermitian and _offers_a_spectrum(request):
            raise dpp.NotApplicableError("a Hermitian kernel is given a size through its spectrum")
        tilted, rounding = tilted_marginals(*kernel.pencil(), request.size)
        draw = functools.partial(_draw, tilted, False, items, request.size)
        return dpp.Plan(draw, max(error, rounding))


def _offers_a_spectrum(request: dpp.Request) -> bool:
    """A Hermitian part of a matrix that is not Hermitian does not."""
    try:
        request.kernel.spectrum_cost(request.window, request.tolerance)
    except dpp.NotApplicableError:
        return False
    return True


def _as_matrix(kernel: dpp.Kernel, items: Indices) -> Marginal:
    matrix = Marginal(kernel(items, items), assume_valid=True)
    if not (matrix.hermitian or len(items) <= ENUMERATED_UP_TO or stems_from_a_matrix(kernel)):
        # Its gauge may cost a solve all its digits. The tree balances that.
        raise dpp.NotApplicableError("it takes a kernel that is not Hermitian as a matrix only")
    return matrix


def _draw(
    marginals: Matrix, hermitian: bool, items: Indices, size: int | None, rng: np.random.Generator
) -> Points:
    while True:
        # A Hermitian matrix has been shown to be valid.
        taken = draw_by_elimination(marginals, hermitian, math.inf if hermitian else _SLACK, rng)
        if size is None or taken.sum() == size:
            return items[taken]
