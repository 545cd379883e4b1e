"""Calling a user's kernel formula, with errors that say what is wrong with it."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import DPPError, KernelError, NotApplicableError
from dppcore.formulas.limits import limits_between
from dppcore.support.arrays import Array, Matrix, Points, as_rows, chunks
from dppcore.windows import Window
from dppcore.windows.layers import layer_count

Formula: TypeAlias = Callable[[Points, Points], Matrix]

_WORTH_A_TRIAL = 1000  # points, from which the block that `ByColumns` repeats is of no weight
_MATRIX_CHUNK = 1 << 18  # values in one call: a formula's own arrays then stay small
_SKEW = 1e-9  # of the largest entry: a larger departure from Hermitian is no rounding
_TILE = 256  # rows and columns that are compared at a time, so that both stay in the cache
WITHOUT_SYMMETRY = (
    "such kernels are supported on items, lattices, intervals and layers of those; if it should be "
    "Hermitian, is a conjugate missing?"
)
_ON_ITEMS = "; on Items, points are integers of shape (n,), so write x[:, None] - y"


class NotHermitianError(KernelError, NotApplicableError):
    """The kernel is not Hermitian, on a domain where the tree can do without that."""


class Probed(Protocol):
    """What probing needs of a kernel."""

    @property
    def domain(self) -> Window: ...

    @property
    def landmarks(self) -> ArrayLike: ...

    @property
    def may_be_stationary(self) -> bool: ...

    @property
    def _unthinned(self) -> "Probed": ...

    def __call__(self, x: Points, y: Points) -> Matrix: ...

    def diagonal(self, x: Points) -> Array: ...


def declares(kernel: Probed, name: str) -> bool:
    """Whether the kernel declares this, and not for a formula that a subclass has replaced."""
    for kind in type(kernel).__mro__:
        if name in vars(kind):
            return bool(getattr(kernel, name))
        if "__call__" in vars(kind) or "diagonal" in vars(kind):
            break
    return False


def exchange(forward: Array, backward: Array) -> Array:
    """K(x, y) K(y, x). Where one is 0, the other may be 0 times a gauge's overflow."""
    with np.errstate(all="ignore"):
        products = forward * backward
    if np.isfinite(products).all():
        return np.asarray(products)
    return np.where((forward == 0) | (backward == 0), 0, products)


def evaluate(formula: Formula, x: Points, y: Points) -> Matrix:
    """K(x, y) as a finite float64 or complex128 matrix. A 0/0 on the diagonal gets its limit."""
    values = called(formula, x, y)
    if np.isfinite(values).all():
        return values
    values = _mended(formula, x, y, values)
    if not (finite := np.isfinite(values)).all():
        row, column = np.unravel_index(finite.argmin(), finite.shape)
        raise KernelError(
            f"the kernel returned NaN or infinity at x={x[row].tolist()}, y={y[column].tolist()}; "
            "give its limit there with np.where, and write it so that it does not overflow"
        )
    return values


def with_limits(formula: Formula, x: Points, y: Points) -> Matrix:
    """The same, but any other NaN or infinity is left in it."""
    values = called(formula, x, y)
    return values if np.isfinite(values).all() else _mended(formula, x, y, values)


def _mended(formula: Formula, x: Points, y: Points, values: Matrix) -> Matrix:
    """With its limit wherever two points are at one place, if only in different layers."""
    domain = _domain_of(formula)
    axes = slice(-1 if domain is not None and layer_count(domain) else None)
    rows, columns = np.nonzero(~np.isfinite(values))
    same = (as_rows(x)[rows, axes] == as_rows(y)[columns, axes]).all(axis=1)
    rows, columns, values = rows[same], columns[same], values.copy()
    values[rows, columns] = limits_between(formula, x[rows], y[columns], axes.stop is not None)
    return values


def _domain_of(formula: Formula) -> Window | None:
    """That of a kernel. A bare function has none."""
    return getattr(formula, "domain", None)


def matrix_on(formula: Formula, points: Points) -> Matrix:
    """K between all the points, with little memory beside its own."""
    matrix = np.empty((len(points), len(points)))
    for rows in chunks(len(points), len(points), _MATRIX_CHUNK):
        values = evaluate(formula, points[rows], points)
        matrix = matrix.astype(np.result_type(matrix, values), copy=False)
        matrix[rows] = values
    return matrix


def called(formula: Formula, x: Points, y: Points) -> Matrix:
    """The formula's own values, with only their shape and type checked."""
    try:
        with np.errstate(all="ignore"):  # a NaN is reported by the caller, with its place
            values = np.asarray(formula(x, y))
    except (IndexError, ValueError) as error:
        if x.ndim == 2 or isinstance(error, DPPError):
            raise
        raise KernelError(f"the kernel failed ({error}){_ON_ITEMS}") from error
    if values.shape != (len(x), len(y)) or values.dtype.kind not in "iufc":
        hint = _ON_ITEMS if x.ndim == 1 else ""
        raise KernelError(
            f"the kernel returned the wrong shape or type: for {len(x)} and {len(y)} points it "
            f"must return numbers of shape {(len(x), len(y))}, got {values.dtype} {values.shape}"
            + hint
        )
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)


class ByColumns:
    """A formula that gets its points stored by columns, if it gives the same values that way.

    NumPy then sums over the coordinates of all pairs several times faster.
    """

    def __init__(self, formula: Formula) -> None:
        self._formula, self.domain = formula, _domain_of(formula)
        self._agrees: bool | None = None

    def __call__(self, x: Points, y: Points) -> Matrix:
        if self._agrees:
            return self._formula(*_by_columns(x, y))
        values = self._formula(x, y)
        if self._agrees is None and min(len(x), len(y)) > 1 and np.count_nonzero(values) > len(x):
            self._agrees = _agrees_by_columns(self._formula, x, y, values)
        return values


def _by_columns(x: Points, y: Points) -> tuple[Points, Points]:
    return np.asanyarray(x, order="F"), np.asanyarray(y, order="F")


def _agrees_by_columns(formula: Formula, x: Points, y: Points, values: Matrix) -> bool:
    with suppress(Exception):  # such as from `x.view(complex)`
        other = formula(*_by_columns(x, y))
        return np.allclose(other, values, rtol=1e-13, atol=0, equal_nan=True)
    return False


@dataclass(frozen=True, eq=False)
class Rewritten:
    """A kernel whose formula a subclass replaces by one that gives the same process."""

    kernel: Probed

    @property
    def domain(self) -> Window:
        return self.kernel.domain

    @property
    def landmarks(self) -> ArrayLike:
        return self.kernel.landmarks

    @property
    def may_be_stationary(self) -> bool:
        return self.kernel.may_be_stationary

    @property
    def _unthinned(self) -> Probed:
        return self.kernel._unthinned

    def diagonal(self, x: Points) -> Array:
        return self.kernel.diagonal(x)


class _Columnwise(Rewritten):
    def __call__(self, x: Points, y: Points) -> Matrix:
        return self.kernel(*_by_columns(x, y))


def columnwise(kernel: Probed, x: Points, y: Points) -> Probed:
    """As `ByColumns`, but decided at these points, so that no thread's first call has a say."""
    values = called(kernel, x, y)
    with np.errstate(all="ignore"):
        agrees = values.any() and _agrees_by_columns(kernel, x, y, values)
    return _Columnwise(kernel) if agrees and x.shape[1] > 1 else kernel


def evaluate_diagonal(formula: Formula, x: Points) -> Array:
    """K(x_i, x_i), from small diagonal blocks."""
    result, fastest = np.empty(len(x)), ByColumns(formula) if len(x) > _WORTH_A_TRIAL else formula
    for rows in chunks(len(x), 1, 48):
        result[rows] = with_limits(fastest, x[rows], x[rows]).diagonal().real
    # Between far points a sound formula may overflow, so only these are errors.
    for row in np.flatnonzero(~np.isfinite(result)):
        result[row] = evaluate(formula, x[row, None], x[row, None])[0, 0].real
    return result


def is_hermitian(matrix: Matrix) -> bool:
    """Up to rounding."""
    tiles, gap, largest = list(chunks(len(matrix), 1, _TILE)), 0.0, 0.0
    for rows, columns in itertools.combinations_with_replacement(tiles, 2):
        gap = max(gap, abs(matrix[rows, columns] - matrix[columns, rows].conj().T).max())
        largest = max(largest, abs(matrix[rows, columns]).max())
    return bool(gap <= _SKEW * largest)


def require_hermitian(formula: Formula, points: Points) -> None:
    """Compare K(x, y) with conj(K(y, x)), on sets of unequal sizes so that shapes show too."""
    forward = evaluate(formula, points, points[1:])
    backward = evaluate(formula, points[1:], points).T
    gap, rounding = abs(forward - backward.conj()), _SKEW * abs(forward).max(initial=0.0)
    if gap.max(initial=0.0) <= rounding:
        return
    row, column = np.unravel_index(gap.argmax(), gap.shape)
    problem = (
        f"the kernel is not Hermitian: K(x, y) and conj(K(y, x)) differ by {gap.max():.3g} at "
        f"x={points[row].tolist()}, y={points[column + 1].tolist()}"
    )
    if abs(forward[1:].diagonal().imag).max() > rounding:  # no intensity is complex
        raise KernelError(f"{problem}; is a conjugate missing?")
    domain = _domain_of(formula)
    if domain is not None and (domain.is_discrete or domain.intrinsic_dim == 1):
        raise NotHermitianError(problem)
    raise KernelError(f"{problem}; {WITHOUT_SYMMETRY}")
