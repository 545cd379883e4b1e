"""The cells of a lattice that lie in or near a window."""

import itertools

import numpy as np

from dppcore.support.arrays import Array
from dppcore.windows.base import Region


def cells_near(window: Region, corner: Array, sides: Array, counts: Array, pad: Array) -> Array:
    """The (n, dim) indices of the cells that meet the window when widened by `pad`.

    Blocks of cells are halved only where they meet it, so a thin window costs only its length.
    """
    halves = np.array(list(itertools.product((0, 1), repeat=window.dim)))
    blocks = np.zeros((1, window.dim), dtype=np.int64)
    for level in reversed(range(int(counts.max() - 1).bit_length())):
        usable = halves[((halves << level) < counts).all(axis=1)]
        blocks = (blocks[:, None] + (usable << level)).reshape(-1, window.dim)
        blocks = blocks[(blocks < counts).all(axis=1)]
        lower = corner + blocks * sides
        blocks = blocks[window.meets_boxes(lower - pad, lower + sides * 2**level + pad)]
    return blocks
