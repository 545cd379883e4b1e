"""The cells of a regular grid that lie in or near a window."""

import itertools

import numpy as np

from dppcore.support.arrays import Array, Points
from dppcore.windows.region import Region

_TRIALS = 50  # for each node of a cell that the window only grazes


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


def cells_over(window: Region, longest: Array) -> tuple[Points, Array]:
    """The corners and the sides of equal cells, no longer than `longest`, that cover the window."""
    lower, upper = window.bounds
    counts = np.ceil((upper - lower) / longest)
    sides = (upper - lower) / counts
    return lower + sides * cells_near(window, lower, sides, counts, np.zeros(window.dim)), sides


def nodes_inside(window: Region, nodes: Points, corner: Array, sides: Array) -> Points:
    """Those of a cell's nodes that lie in the window; if they are few, random points as well."""
    kept = nodes[window.contains(nodes)]
    if 4 * len(kept) >= len(nodes):
        return np.asarray(kept)
    trials = corner + sides * np.random.default_rng(0).random((_TRIALS * len(nodes), window.dim))
    return np.vstack([kept, trials[window.contains(trials)]])[: max(len(nodes) // 3, 1)]
