"""The directions that the accepted points have left."""

import numpy as np

from dppcore.arrays import Array, chunks

_SMALL = 200  # up to here, fewer calls beat fewer operations


class Complement:
    """An orthonormal basis that shrinks by Householder reflections, so it never drifts.

    Only NumPy's BLAS is used: alternating with SciPy's would set two thread pools against
    each other.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.basis: Array | None = None  # one direction a row; None is the identity

    def project(self, rows: Array, columns: slice) -> Array:
        """The coordinates in the basis of vectors that are `rows` in `columns` and 0 elsewhere."""
        if self.basis is not None:
            return np.asarray(rows @ self.basis[:, columns].T)
        if rows.shape[1] == self.width:
            return rows
        whole = np.zeros((len(rows), self.width), dtype=rows.dtype)
        whole[:, columns] = rows
        return whole

    def remove(self, rows: Array) -> None:
        """Keep only the directions on which these projected rows vanish."""
        count, rank = rows.shape
        if rank <= _SMALL:
            kept = np.linalg.qr(rows.conj().T, mode="complete")[0][:, count:].T
            self.basis = kept if self.basis is None else kept @ self.basis
            return
        reflectors, mixing = _block_reflector(rows)
        if self.basis is None:
            self.basis = (reflectors[:, count:].conj().T @ -mixing) @ reflectors
            self.basis[np.arange(rank - count), np.arange(count, rank)] += 1
            return
        change = mixing @ (reflectors @ self.basis)
        tail = reflectors[:, count:].conj().T
        basis = self.basis[count:].astype(change.dtype, copy=False)
        for part in chunks(len(basis), self.width, max(1 << 18, 256 * self.width)):
            basis[part] -= tail[part] @ change
        self.basis = basis


def _block_reflector(rows: Array) -> tuple[Array, Array]:
    """V and T such that the last rows of I - V^H T V span the null space of `rows`."""
    count = len(rows)
    nudged = rows.conj() + 1e-60 * abs(rows[0]).max()  # or banded rows would breed denormals
    packed, scales = np.linalg.qr(nudged.T, mode="raw")
    reflectors = np.triu(packed, 1)
    reflectors[np.arange(count), np.arange(count)] = 1
    overlaps = np.triu(reflectors.conj() @ reflectors.T, 1)
    return reflectors, (_invert_triangle(np.eye(count) + scales[:, None] * overlaps) * scales).T


def _invert_triangle(upper: Array) -> Array:
    """By halves, since NumPy's general inverse does eight times the work."""
    half = len(upper) // 2
    if half < 20:
        return np.linalg.inv(upper)
    inverse = np.zeros_like(upper)
    inverse[:half, :half] = first = _invert_triangle(upper[:half, :half])
    inverse[half:, half:] = second = _invert_triangle(upper[half:, half:])
    inverse[:half, half:] = -first @ upper[:half, half:] @ second
    return inverse
