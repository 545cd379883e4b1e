"""Matrix decompositions that check their result, and try another driver if the first fails.

LAPACK's iterations now and then fail on valid input, and on other input on each processor. The
checks cost a few products with a vector. If no driver succeeds, the error is a `ToleranceError`.
All arguments must be NumPy arrays.

Examples:
    >>> from dppcore.toolkit import linalg
    >>> linalg.eigvalsh(np.array([[2.0, 1.0], [1.0, 2.0]]))
    array([1., 3.])
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, TypeVar

import numpy as np
import scipy  # which loads `scipy.linalg` when that is first used
from numpy.linalg import LinAlgError

from dppcore.errors import ToleranceError
from dppcore.support import lapack
from dppcore.support.arrays import Array, Matrix

__all__ = [
    "cholesky",
    "det",
    "eigh",
    "eigvals",
    "eigvalsh",
    "eigvalsh_tridiagonal",
    "has_cholesky",
    "inv",
    "pencil_eigvals",
    "pivoted_qr",
    "qr",
    "qr_triangle",
    "slogdet",
    "solve",
    "solve_triangular",
    "svd",
    "svdvals",
]

_MOST_RESIDUAL = 1e-9  # far above the rounding of any stable driver, and far below a failure
_TINY = 1e-300  # smaller numbers have lost digits to underflow
_LEEWAY = 10  # times a matrix's asymmetry, which only gives the order of the error it causes
_Result = TypeVar("_Result")
# Before 1.16, SciPy takes no batch of matrices.
_batched_qr = np.vectorize(
    lambda matrix, mode: scipy.linalg.qr(matrix, mode=mode),
    excluded={"mode"},
    signature="(n,m)->(n,k),(k,m)",
)


def eigh(matrix: Matrix) -> tuple[Array, Array]:
    """The (n,) rising eigenvalues of a Hermitian matrix, and its (n, n) eigenvectors as columns."""

    def is_valid(result: tuple[Array, Array]) -> bool:
        values, vectors = result
        probe = _probe(len(values))
        mixed = vectors @ probe
        image = matrix @ mixed
        # Drivers read one triangle, so they may be off by what the other differs from it.
        asymmetry = _largest(image - (mixed.conj() @ matrix).conj())
        residual = _largest(image - vectors @ (values * probe))
        return (
            _are_orthonormal(vectors)
            and residual <= _MOST_RESIDUAL * _largest(values) + _TINY + _LEEWAY * asymmetry
        )

    return _first_valid(
        is_valid,
        lambda: tuple(np.linalg.eigh(matrix)),
        lambda: scipy.linalg.eigh(matrix, driver="evr"),
        lambda: scipy.linalg.eigh(matrix, driver="ev"),
    )


def eigvalsh(matrix: Matrix) -> Array:
    """The (..., n) rising eigenvalues of Hermitian matrices of shape (..., n, n)."""
    if matrix.ndim > 2:
        return np.array([eigvalsh(one) for one in matrix])
    return _first_valid(
        lambda values: _match_traces(values, matrix, hermitian=True),
        lambda: np.linalg.eigvalsh(matrix),
        lambda: scipy.linalg.eigh(matrix, driver="evr")[0],
        lambda: scipy.linalg.eigh(matrix, driver="ev")[0],
    )


def eigvalsh_tridiagonal(diagonal: Array, off_diagonal: Array) -> Array:
    """The (n,) rising eigenvalues of a real symmetric tridiagonal matrix.

    It is given by its (n,) diagonal and the (n - 1,) entries beside that.
    """
    squares = diagonal @ diagonal + 2 * off_diagonal @ off_diagonal
    return _first_valid(
        lambda values: abs(values @ values - squares) <= _MOST_RESIDUAL * squares,
        lambda: lapack.sterf(diagonal, off_diagonal),
        lambda: scipy.linalg.eigvalsh_tridiagonal(diagonal, off_diagonal, lapack_driver="stebz"),
    )


def eigvals(matrix: Matrix) -> Array:
    """The (n,) eigenvalues of any (n, n) matrix, in no particular order."""
    return _first_valid(
        lambda values: _match_traces(values, matrix, hermitian=False),
        lambda: np.linalg.eigvals(matrix),
        lambda: scipy.linalg.schur(matrix.T, output="complex")[0].diagonal(),
    )


def pencil_eigvals(first: Array, second: Array) -> Array:
    """The generalised eigenvalues a / b of two (n, n) matrices, as a (2, n) array of a and b.

    For each k, the matrix `b[k] * first - a[k] * second` is singular.
    """
    return _first_valid(
        _is_finite,
        lambda: scipy.linalg.eigvals(first, second, homogeneous_eigvals=True),
        lambda: np.array([x.diagonal() for x in scipy.linalg.qz(first, second, "complex")[:2]]),
    )


def svd(matrix: Matrix, *, graded: bool = False) -> tuple[Array, Array, Array]:
    """The singular value decomposition U, s, V^H of an (n, m) matrix, with s falling.

    The shapes are (n, k), (k,) and (k, m), where k = min(n, m). With `graded` it is slower, and
    keeps the digits of tiny singular values.
    """

    def is_valid(result: tuple[Array, Array, Array]) -> bool:
        left, values, right = result
        probe = _probe(matrix.shape[1])
        residual = _largest(matrix @ probe - left @ (values * (right @ probe)))
        orthonormal = _are_orthonormal(left) and _are_orthonormal(right.T)
        return orthonormal and residual <= _MOST_RESIDUAL * _largest(values) + _TINY

    drivers: list[Callable[[], Any]] = [
        lambda: tuple(np.linalg.svd(matrix, full_matrices=False)),
        lambda: lapack.gesvd(matrix),
    ]
    return _first_valid(is_valid, *(drivers[::-1] if graded else drivers))


def svdvals(matrix: Matrix) -> Array:
    """The min(n, m) singular values of an (n, m) matrix, in falling order."""

    def is_valid(values: Array) -> bool:
        scale = _largest(values) + _TINY
        size = np.linalg.norm(matrix / scale)
        allowed = _MOST_RESIDUAL * (size + 1) if size else 0.0
        return bool(abs(np.linalg.norm(values / scale) - size) <= allowed)

    return _first_valid(
        is_valid, lambda: np.linalg.svd(matrix, compute_uv=False), lambda: lapack.gesvd(matrix)[1]
    )


def qr(matrix: Matrix, *, complete: bool = False) -> tuple[Array, Array]:
    """The factors Q and R of an (n, m) matrix, of shapes (n, k) and (k, m) with k = min(n, m).

    With `complete`, k is n, and the last columns of Q span what the matrix does not.
    """
    mode: Literal["complete", "reduced"] = "complete" if complete else "reduced"
    return _first_valid(
        lambda result: _is_finite(result[1]),
        lambda: tuple(np.linalg.qr(matrix, mode)),
        lambda: _batched_qr(matrix, mode="full" if complete else "economic"),
    )


def qr_triangle(matrix: Matrix) -> Matrix:
    """The (min(n, m), m) factor R of an (n, m) matrix, for less work than `qr`."""
    return _first_valid(
        _is_finite,
        lambda: np.asarray(np.linalg.qr(matrix, mode="r")),
        lambda: scipy.linalg.qr(matrix, mode="economic")[1],
    )


def pivoted_qr(matrix: Matrix) -> tuple[Array, Array]:
    """Like `qr`, with the columns in an order that reveals the rank. The order is not returned."""
    return _first_valid(
        lambda result: _is_finite(result[1]),
        lambda: scipy.linalg.qr(matrix, mode="economic", pivoting=True)[:2],
    )


def reflectors(matrix: Matrix) -> tuple[Array, Array]:
    """The Householder vectors of a QR factorisation as rows, packed as by LAPACK, and scales."""

    def from_scipy() -> tuple[Array, Array]:
        packed, scales = scipy.linalg.qr(matrix, mode="raw")[0]
        return packed.T, scales

    return _first_valid(
        lambda result: _is_finite(result[1]), lambda: np.linalg.qr(matrix, mode="raw"), from_scipy
    )


def has_cholesky(matrix: Matrix) -> bool:
    """Whether a Hermitian matrix is positive definite. A C-ordered one is overwritten."""
    factor = scipy.linalg.get_lapack_funcs("potrf", (matrix,))
    return bool(factor(matrix.T, lower=1, overwrite_a=1, clean=0)[1] == 0)


def cholesky(matrices: Array) -> Array | None:
    """The lower factors of Hermitian (..., n, n) matrices; `None` unless all are positive definite.

    Only their lower triangles are read.
    """
    try:
        factors = np.linalg.cholesky(matrices)
    except LinAlgError:
        return None
    return factors if _is_finite(factors[..., -1, :]) else None


def partial_cholesky(matrix: Matrix, floor: float) -> tuple[Array, Array]:
    """The rows whose pivots exceed `floor`, largest first, and their lower triangular factor."""
    factor = scipy.linalg.get_lapack_funcs("pstrf", (matrix,))
    triangle, order, rank, _ = factor(matrix, tol=floor, lower=1)
    return order[:rank] - 1, np.tril(triangle[:rank, :rank])


def solve(matrix: Matrix, right: Array) -> Matrix:
    """The x of `matrix @ x = right`, for an (n, n) matrix. Like `right`, it is (n,) or (n, m)."""

    def by_qr() -> Array:
        rotation, triangle = qr(matrix)
        return solve_triangular(triangle, rotation.conj().T @ right)

    return _first_valid(_is_finite, lambda: np.linalg.solve(matrix, right), by_qr)


def solve_triangular(triangle: Matrix, right: Array, *, lower: bool = False) -> Matrix:
    """Like `solve`, for an upper triangular matrix, or with `lower` for a lower triangular one."""
    return _first_valid(
        _is_finite,
        lambda: scipy.linalg.solve_triangular(triangle, right, lower=lower, check_finite=False),
    )


def inv(matrix: Matrix) -> Matrix:
    """The inverse of an (n, n) matrix."""
    return _first_valid(
        _is_finite, lambda: np.linalg.inv(matrix), lambda: solve(matrix, np.eye(len(matrix)))
    )


def slogdet(matrix: Matrix) -> tuple[Any, Any]:
    """The sign or phase of the determinant and the log of its modulus, for shape (..., n, n)."""
    return _first_valid(
        lambda result: bool(np.all(result[1] < np.inf)),
        lambda: tuple(np.linalg.slogdet(matrix)),
    )


def det(matrix: Matrix) -> Any:
    """The determinants of matrices of shape (..., n, n)."""
    with np.errstate(all="ignore"):
        if _is_finite(value := np.linalg.det(matrix)):
            return value
    sign, log = slogdet(matrix)
    return sign * np.exp(log)


def _first_valid(is_valid: Callable[[_Result], bool], *drivers: Callable[[], Any]) -> _Result:
    """The result of the first driver that succeeds and passes `is_valid`."""
    for driver in drivers:
        # SciPy reports input that is not finite by a ValueError.
        with suppress(LinAlgError, ValueError), np.errstate(all="ignore"):
            result: _Result = driver()
            if is_valid(result):
                return result
    raise ToleranceError(
        "a matrix is singular or beyond float64, so that no LAPACK driver can decompose it; "
        "rescale the kernel, or use a smaller window"
    )


@functools.lru_cache(maxsize=256)
def _probe(length: int) -> Array:
    """A fixed unit vector of pseudo-random signs, for checking residuals by one product."""
    steps = np.arange(length)
    return np.asarray(np.where(np.sin(steps**2.0) > 0, 1, -1) / np.sqrt(max(length, 1)))


def _are_orthonormal(columns: Array) -> bool:
    probe = _probe(columns.shape[1])
    return _largest((columns @ probe).conj() @ columns - probe) <= _MOST_RESIDUAL


def _match_traces(values: Array, matrix: Matrix, *, hermitian: bool) -> bool:
    """Whether the eigenvalues give the traces of the matrix and of its square."""
    scale = max(_largest(values), _largest(matrix), _TINY)
    scaled, values = matrix / scale, values / scale
    size = np.vdot(scaled, scaled).real + 1
    square = np.einsum("ij,ji", scaled, scaled)
    asymmetry = np.linalg.norm(scaled - scaled.conj().T) * size**0.5 if hermitian else 0.0
    gaps = np.array([values.sum() - scaled.trace(), values @ values - square])
    return bool(_largest(gaps) <= _MOST_RESIDUAL * size + _LEEWAY * asymmetry)


def _largest(values: Array) -> float:
    return float(abs(values).max(initial=0.0))


def _is_finite(values: Array) -> bool:
    return bool(np.isfinite(values).all())
