"""Whether a whole matrix defines a process."""

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, chunks, linalg

ROUNDING = 1e-5  # what a matrix computed in single precision may be off by
_LARGEST_SHARE = 0.01  # of I + L, by which the rounding in L may change it
ENUMERATED_UP_TO = 14  # items; each one more doubles the time


def symmetrised(matrix: Matrix, floor: float) -> Array | None:
    """The matrix made exactly Hermitian if it is so up to rounding, else `None`."""
    scales = np.sqrt(np.maximum(abs(matrix.diagonal()), floor))
    exact = True
    for rows in chunks(len(matrix), 1, 256):
        gap = abs(matrix[rows, : rows.stop] - matrix[: rows.stop, rows].conj().T)
        if gap.any():
            exact = False
            if np.any(gap > 0.1 * ROUNDING * np.outer(scales[rows], scales[: rows.stop])):
                return None
    if exact:
        return matrix
    average = matrix / 2 + matrix.conj().T / 2
    average.flags.writeable = False
    return average


def is_positive(matrix: Matrix, shift: float | Array, sign: float = 1.0) -> bool:
    """Whether sign * matrix + shift * I has a Cholesky factor."""
    work = np.multiply(matrix, sign, order="C")
    work.flat[:: len(work) + 1] += shift
    return linalg.has_cholesky(work)


def unit_diagonal(matrix: Matrix) -> tuple[Array, Array]:
    """The matrix scaled to ones on its diagonal, and the scales, which are 1 for empty rows."""
    scales = np.sqrt(abs(matrix.diagonal()))
    scales[scales == 0] = 1
    with np.errstate(over="ignore"):  # only an invalid matrix overflows, and is refused
        return matrix / scales[:, None] / scales, scales


def require_marginal(matrix: Matrix) -> bool:
    """Check a Hermitian K. Returns whether it needs its eigenvalues rounded into [0, 1]."""
    for slack in (1e-11, ROUNDING):
        if is_positive(matrix, slack) and is_positive(matrix, 1 + slack, -1.0):
            return slack == ROUNDING
    lowest, highest = linalg.eigvalsh(matrix)[[0, -1]]
    advice = "; for a similarity matrix use 'l-ensemble'" if lowest > -ROUNDING else ""
    raise dpp.KernelError(
        f"matrix must have eigenvalues in [0, 1], but they range from {lowest:.6g} to "
        f"{highest:.6g}{advice}"
    )


def require_semidefinite(matrix: Matrix) -> None:
    scaled, _ = unit_diagonal(matrix)
    if abs(scaled).max() < 2 and is_positive(
        scaled, 0.1 * ROUNDING * max(float(np.linalg.norm(scaled)), 1)
    ):
        return
    raise dpp.KernelError(
        f"matrix must be positive semidefinite, but has the eigenvalue "
        f"{linalg.eigvalsh(matrix)[0]:.6g}; use a similarity such as a Gaussian kernel"
    )


def has_small_rounding(matrix: Matrix, epsilon: float) -> bool:
    """Whether the rounding in a Hermitian L, whose format has this epsilon, is small beside I + L.

    With L = D S D and ones on the diagonal of S, an error δ in S changes I + L by a share of at
    most δ over the least eigenvalue of S + D^-2. A negative eigenvalue of L is rounding too, and
    shows that of a format from which L was converted.
    """
    scaled, scales = unit_diagonal(matrix)
    count, norm = len(matrix), float(np.linalg.norm(scaled))
    # The entries' independent errors, or else the eigensolver's.
    error = norm * max(epsilon / count**0.5, float(np.finfo(float).eps) * (count + 8))
    identity = np.clip(scales, 1e-100, None) ** -2.0
    shifts = np.minimum(identity - error / _LARGEST_SHARE, _LARGEST_SHARE * identity + error)
    is_known = shifts.min() >= 0.1 * ROUNDING * max(norm, 1)  # from `require_semidefinite`
    return bool(is_known) or is_positive(scaled, shifts)


def require_valid_pencil(inside: Matrix, outside: Matrix, assume_valid: bool) -> None:
    """Check a matrix that is not Hermitian.

    A subset's probability is proportional to the determinant that takes the subset's rows from
    `inside` and the others from `outside`: K and I - K, or L and I.
    """
    count = len(inside)
    if count <= ENUMERATED_UP_TO:
        members = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
        scales = np.maximum(abs(inside).max(axis=1), abs(outside).max(axis=1))[:, None]
        signs, logs = linalg.slogdet(
            np.where(members[:, :, None], inside / scales, outside / scales)
        )
        weights = signs * np.exp(logs)
        violations = np.maximum(-weights.real, abs(weights.imag))
        if violations.max() > 1e-9 * abs(weights).sum():
            raise dpp.KernelError(
                "matrix is not Hermitian and gives a negative or complex probability to the subset "
                f"{np.flatnonzero(members[violations.argmax()]).tolist()}; make it symmetric"
            )
        return
    if assume_valid:
        diagonals = np.stack([inside.diagonal(), outside.diagonal()])
        violations = np.maximum(-diagonals.real, abs(diagonals.imag)).max(axis=0)
        if violations.max() > 1e-9 * abs(inside).max():
            raise dpp.KernelError(
                f"matrix has the diagonal entry {inside.diagonal()[violations.argmax()]:.6g}, "
                "which makes a probability negative or complex; correct it"
            )
        return
    if inside.dtype.kind != "c":
        product = inside @ outside.T
        symmetric, _ = unit_diagonal(product + product.T)
        if is_positive(symmetric, 1e-12 * count):
            return
        triangular = not np.triu(inside, 1).any() or not np.tril(inside, -1).any()
        if triangular and min(inside.diagonal().min(), outside.diagonal().min()) >= 0:
            return
    raise dpp.KernelError(
        f"matrix is not Hermitian, and with over {ENUMERATED_UP_TO} items it can be shown valid "
        "only if it is real and triangular or L + L^T is positive semidefinite, where "
        "L = K (I - K)^-1; if you know it to be valid, give the matrix to make_kernel with "
        "assume_valid=True, and each draw checks the probabilities that it meets"
    )
