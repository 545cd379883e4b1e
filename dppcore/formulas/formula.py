"""Calling a user's kernel formula, with errors that say what is wrong with it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel
from dppcore.errors import DPPError, KernelError, NotApplicableError
from dppcore.formulas.limits import limits_between
from dppcore.formulas.possible import require_small_patterns
from dppcore.support.arrays import Array, Matrix, Points, as_rows, chunks
from dppcore.windows import Window
from dppcore.windows.layers import layer_count

Formula: TypeAlias = Callable[[Points, Points], Matrix]

_WORTH_A_TRIAL = 1000  # points, from which the extra calls that `ByColumns` makes are negligible
_MATRIX_CHUNK = 1 << 18  # values in one call: a formula's own arrays then stay small
_ASYMMETRY = 1e-9  # of the largest entry: a larger departure from Hermitian is no rounding
_TILE = 256  # rows and columns that are compared at a time, so that both stay in the cache
_ON_ITEMS = "; on Items, points are integers of shape (n,), so write x[:, None] - y"


class NotHermitianError(KernelError, NotApplicableError):
    """The kernel is not Hermitian, on a discrete domain or a line, where it need not be."""


def declares(kernel: Kernel, name: str, *, before_thinning: bool = False) -> bool:
    """Whether the kernel declares a property of its present formula.

    A declaration that is inherited from a class whose formula has been overridden does not count.

    Args:
        kernel: The kernel.
        name: The property, such as "is_stationary" or "is_isotropic".
        before_thinning: Whether to ask the kernel that this one is a thinning of. What that one
            declares holds for the correlations here too, though not for the intensity.

    Returns:
        Whether the property is declared, and true.

    Examples:
        >>> thinned = dpp.thin(dpp.make_kernel("ginibre"), lambda x: 1 / (1 + x[:, 0] ** 2))
        >>> [declares(thinned, "is_stationary", before_thinning=x) for x in (False, True)]
        [False, True]
    """
    kernel = kernel._unthinned if before_thinning else kernel
    for kind in type(kernel).__mro__:
        if name in vars(kind):
            return bool(getattr(kernel, name))
        if "__call__" in vars(kind) or "diagonal" in vars(kind):
            break
    return False


def exchange(forward: Array, backward: Array) -> Array:
    """The products K(x, y) K(y, x). They are 0 where one factor is, even if the other overflows."""
    with np.errstate(all="ignore"):
        products = forward * backward
    if np.isfinite(products).all():
        return np.asarray(products)
    return np.where((forward == 0) | (backward == 0), 0, products)


def evaluate(formula: Formula, x: Points, y: Points, *, finite: bool = True) -> Matrix:
    """Call a kernel's formula and check its values. A 0/0 on the diagonal gets its limit.

    Args:
        formula: A kernel, or a function like one.
        x: n points, as the kernel takes them.
        y: m points.
        finite: If `False`, a NaN or an infinity between distinct points is left in the result.

    Returns:
        The (n, m) matrix K(x, y), of float64 or complex128.

    Raises:
        KernelError: If the values have the wrong shape or type, or are not finite.

    Examples:
        >>> x = np.array([[0.0], [1.0]])
        >>> evaluate(lambda x, y: np.sin(x - y.T) / (x - y.T), x, x).round(3).tolist()
        [[1.0, 0.841], [0.841, 1.0]]
    """
    values = called(formula, x, y)
    if np.isfinite(values).all():
        return values
    values = _with_diagonal_limits(formula, x, y, values)
    if finite and not (is_finite := np.isfinite(values)).all():
        row, column = np.unravel_index(is_finite.argmin(), is_finite.shape)
        raise KernelError(
            f"the kernel returned NaN or infinity at x={x[row].tolist()}, y={y[column].tolist()}; "
            "give its limit there with np.where, and write it so that it does not overflow"
        )
    return values


def with_limits(formula: Formula, x: Points, y: Points) -> Matrix:
    """K(x, y) with its limits on the diagonal. Any other NaN or infinity is left in it."""
    return evaluate(formula, x, y, finite=False)


def _with_diagonal_limits(formula: Formula, x: Points, y: Points, values: Matrix) -> Matrix:
    """The values, with the limit wherever two points are at one place, in any layers."""
    domain = _domain_of(formula)
    axes = slice(-1 if domain is not None and layer_count(domain) else None)
    rows, columns = np.nonzero(~np.isfinite(values))
    same = (as_rows(x)[rows, axes] == as_rows(y)[columns, axes]).all(axis=1)
    rows, columns, values = rows[same], columns[same], values.copy()
    values[rows, columns] = limits_between(formula, x[rows], y[columns], axes.stop is not None)
    return values


def _domain_of(formula: Formula) -> Window | None:
    """The domain of a kernel, or `None` for a bare function."""
    return getattr(formula, "domain", None)


def matrix_on(formula: Formula, points: Points) -> Matrix:
    """K between all the points. It is filled in blocks, which needs little further memory."""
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


@dataclass(frozen=True, eq=False)
class Rewritten(Kernel):
    """A kernel whose formula a subclass replaces by one that gives the same process."""

    kernel: Kernel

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
    def entry_error(self) -> float:
        return self.kernel.entry_error

    @property
    def _unthinned(self) -> Kernel:
        return self.kernel._unthinned

    def diagonal(self, x: Points) -> Array:
        return self.kernel.diagonal(x)


class _Columnwise(Rewritten):
    def __call__(self, x: Points, y: Points) -> Matrix:
        return self.kernel(np.asanyarray(x, order="F"), np.asanyarray(y, order="F"))


def columnwise(kernel: Kernel, x: Points, y: Points) -> Kernel:
    """The kernel with its points stored by columns, if it gives the same values that way.

    NumPy then sums over the coordinates of all pairs several times faster.

    Args:
        kernel: The kernel.
        x: Some points, at which the two orders of storage are compared.
        y: Some points close to those.

    Returns:
        A kernel with the same values. It is meant only to be evaluated.

    Examples:
        >>> ginibre, x = dpp.make_kernel("ginibre"), np.eye(2)
        >>> np.allclose(columnwise(ginibre, x, x)(x, x), ginibre(x, x))
        True
    """
    if x.ndim == 1 or x.shape[1] == 1 or not (values := called(kernel, x, y)).any():
        return kernel
    other = _Columnwise(kernel)
    with suppress(Exception), np.errstate(all="ignore"):  # as from `x.view(complex)`
        if np.allclose(other(x, y), values, rtol=1e-13, atol=0, equal_nan=True):
            return other
    return kernel


class ByColumns:
    """Calls a kernel, and tries `columnwise` on it at the first call with off-diagonal values."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self.domain, self._is_decided = kernel, kernel.domain, False

    def __call__(self, x: Points, y: Points) -> Matrix:
        values = self._kernel(x, y)
        if not self._is_decided and min(len(x), len(y)) > 1 and np.count_nonzero(values) > len(x):
            self._kernel, self._is_decided = columnwise(self._kernel, x, y), True
        return values


def evaluate_diagonal(formula: Kernel, x: Points) -> Array:
    """K(x_i, x_i), from small diagonal blocks."""
    result, fastest = np.empty(len(x)), ByColumns(formula) if len(x) > _WORTH_A_TRIAL else formula
    for rows in chunks(len(x), 1, 48):
        result[rows] = with_limits(fastest, x[rows], x[rows]).diagonal().real
    # Between far points a valid formula may overflow, so only these are errors.
    for row in np.flatnonzero(~np.isfinite(result)):
        result[row] = evaluate(formula, x[row, None], x[row, None])[0, 0].real
    return result


def is_hermitian(matrix: Matrix) -> bool:
    """Whether the matrix is Hermitian up to rounding."""
    tiles, gap, largest = list(chunks(len(matrix), 1, _TILE)), 0.0, 0.0
    for rows, columns in itertools.combinations_with_replacement(tiles, 2):
        gap = max(gap, abs(matrix[rows, columns] - matrix[columns, rows].conj().T).max())
        largest = max(largest, abs(matrix[rows, columns]).max())
    return bool(gap <= _ASYMMETRY * largest)


def checked_matrix(kernel: Kernel, points: Points, *, hermitian: bool = True) -> Matrix:
    """The kernel between all these points, after a quick check that it can define a process.

    Args:
        kernel: The kernel.
        points: n points of its domain.
        hermitian: Whether the matrix must be Hermitian. If not, the points must be distinct sites
            or items, and the patterns on each pair, or on all of up to 12, must have probabilities.

    Returns:
        The (n, n) matrix, as from `evaluate`. It is filled with little memory beside its own.

    Raises:
        KernelError: If the check fails. It is a `NotHermitianError` if the kernel may yet be valid.

    Examples:
        >>> checked_matrix(dpp.make_kernel("ginibre"), np.eye(2)).shape
        (2, 2)
    """
    if len(points) > 1:  # a square matrix would hide a transposed result
        called(kernel, points[:1], points[:2])
    matrix = matrix_on(kernel, points)
    if not hermitian:
        require_small_patterns(points, matrix, kernel.entry_error)
    elif not is_hermitian(matrix):
        raise _asymmetry_error(kernel.domain, points, matrix)
    return matrix


def _asymmetry_error(domain: Window, points: Points, matrix: Matrix) -> KernelError:
    gaps = abs(matrix - matrix.conj().T)
    row, column = np.unravel_index(gaps.argmax(), gaps.shape)
    problem = (
        f"the kernel is not Hermitian: K(x, y) and conj(K(y, x)) differ by {gaps.max():.3g} at "
        f"x={points[row].tolist()}, y={points[column].tolist()}"
    )
    if (
        abs(matrix.diagonal().imag).max() > _ASYMMETRY * abs(matrix).max()
    ):  # no intensity is complex
        return KernelError(f"{problem}; is a conjugate missing?")
    if domain.is_discrete or domain.intrinsic_dim == 1:
        return NotHermitianError(problem)
    return KernelError(
        f"{problem}; such kernels are supported on items, lattices, intervals and layers of those; "
        "if it should be Hermitian, is a conjugate missing?"
    )
