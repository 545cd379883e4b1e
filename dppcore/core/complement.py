"""The orthogonal complement of the modes' values at the accepted points."""

import numpy as np

from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, squared_norms
from dppcore.support.threads import single_threaded_blas

_RENEWAL = 0.48  # the share of directions left at which the basis is renewed
_SMALL = 160  # up to here, fewer calls beat fewer operations


class OrthogonalComplement:
    """An orthonormal basis that shrinks by Householder reflections, so it stays orthonormal.

    Reflecting the whole basis after every batch would cost more than it saves. So reflections are
    deferred, and applied to the proposals alone, until they have removed about half the directions.

    Only NumPy's BLAS is used: alternating with SciPy's would set two thread pools against
    each other.
    """

    def __init__(self, width: int) -> None:
        self.width = self.rank = width
        self.basis: Array | None = None  # one direction a row; None is the identity
        self._deferred: list[tuple[Array, Array, Array]] = []

    def project(self, rows: Array, columns: slice, thresholds: Array) -> tuple[Array, Array]:
        """Which vectors keep a squared length above their threshold, and their coordinates.

        The vectors are `rows` in `columns`, and 0 elsewhere.
        """
        if self.basis is not None:
            rows = rows @ self.basis[:, columns].T
        elif rows.shape[1] < self.width:
            rows = np.pad(rows, ((0, 0), (columns.start, self.width - columns.stop)))
        kept = np.flatnonzero(squared_norms(rows) > thresholds)
        return kept, rows[kept]

    def catch_up(self, rows: Array, thresholds: Array) -> tuple[Array, Array]:
        """Apply the deferred reflections to rows from `project`, and filter them as it does."""
        kept = np.arange(len(rows))
        for reflectors, mixing, tail in self._deferred:
            change = (rows @ reflectors.T @ mixing.T) @ tail
            rows = np.subtract(rows[:, len(mixing) :], change, out=change)
            alive = squared_norms(rows) > thresholds[kept]  # lengths only shrink
            kept, rows = kept[alive], rows[alive]
        return kept, rows

    def remove(self, rows: Array) -> None:
        """Keep only the directions on which these fully projected rows vanish."""
        count, before = rows.shape
        self.rank -= count
        if before <= _SMALL and not self._deferred:
            with single_threaded_blas():
                self._adopt(linalg.qr(rows.conj().T, complete=True)[0][:, count:].T)
            return
        self._deferred.append(_block_reflector(rows))
        if self.rank <= _RENEWAL * (self.width if self.basis is None else len(self.basis)):
            self._adopt(self._remaining_directions())

    def _remaining_directions(self) -> Matrix:
        """The directions that the deferred reflections leave, built from the last to the first."""
        reflectors, mixing, tail = self._deferred.pop()
        kept = (tail.T @ -mixing) @ reflectors
        kept[np.arange(self.rank), len(mixing) + np.arange(self.rank)] += 1
        while self._deferred:
            reflectors, mixing, tail = self._deferred.pop()
            wider = (kept @ tail.T @ -mixing) @ reflectors
            wider[:, len(mixing) :] += kept
            kept = wider
        return np.asarray(kept)

    def _adopt(self, kept: Array) -> None:
        """Replace the basis by the directions `kept`, which are given in its coordinates."""
        self.basis = kept if self.basis is None else kept @ self.basis


def _block_reflector(rows: Array) -> tuple[Array, Array, Array]:
    """V and T such that the last rows of I - V^H T V span the null space of `rows`.

    The third result is the conjugate of the columns of V that belong to those last rows.
    """
    count = len(rows)
    perturbed = rows + 1e-60 * abs(rows[0]).max()  # or banded rows would give denormals
    with single_threaded_blas():  # threads only slow a thin QR down
        conjugates, scales = linalg.reflectors(perturbed.T)
    conjugates[:, :count] = np.triu(conjugates[:, :count], 1) + np.eye(count)
    reflectors, scales = conjugates.conj(), scales.conj()
    overlaps = np.triu(conjugates @ reflectors.T, 1)
    mixing = (linalg.inv(np.eye(count) + scales[:, None] * overlaps) * scales).T
    return reflectors, mixing, conjugates[:, count:]
