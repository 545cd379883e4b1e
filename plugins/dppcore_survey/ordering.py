"""One order of the units that keeps those together which are alike in several columns."""

import numpy as np

from dppcore.toolkit import Array, Indices, Matrix


def spatial_order(columns: Matrix) -> Indices:
    """Along a Hilbert curve through the columns' ranks, so that units and skew do not matter."""
    if columns.shape[1] == 1:
        return np.argsort(columns[:, 0], kind="stable")
    bits = len(columns).bit_length()
    ranks = [
        np.searchsorted(np.sort(x), x) + np.searchsorted(np.sort(x), x, "right") for x in columns.T
    ]
    axes = _hilbert([(rank << bits) // (2 * len(columns)) for rank in ranks], bits)
    digits = [(axis >> bit & 1).astype(np.uint8) for bit in range(bits) for axis in axes[::-1]]
    return np.lexsort(digits)


def _hilbert(axes: list[Array], bits: int) -> list[Array]:
    """Numbers whose interleaved bits are the place on the curve.

    After Skilling, "Programming the Hilbert curve".
    """
    levels = [1 << bit for bit in range(bits - 1, 0, -1)]
    for level in levels:
        for i in range(len(axes)):
            is_set = axes[i] & level > 0
            swapped = np.where(is_set, 0, (axes[0] ^ axes[i]) & (level - 1))
            axes[0] = axes[0] ^ np.where(is_set, level - 1, swapped)
            axes[i] = axes[i] ^ swapped
    gray = np.bitwise_xor.accumulate(axes)
    flips = np.zeros_like(gray[0])
    for level in levels:
        flips ^= np.where(gray[-1] & level, level - 1, 0)
    return list(gray ^ flips)
