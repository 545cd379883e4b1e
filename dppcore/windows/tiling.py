"""The cells of a regular grid that lie in or near a window."""

import numpy as np

from dppcore.support.arrays import Array, Points
from dppcore.windows.region import Region

_TRIALS = 50  # for each node of a cell that the window only grazes


def cells_over(window: Region, longest: Array) -> tuple[Points, Array]:
    """The corners and the sides of equal cells, no longer than `longest`, that cover the window."""
    lower, upper = window.bounds
    counts = np.ceil((upper - lower) / longest)
    sides = (upper - lower) / counts
    return lower + sides * window.cells_near(lower, sides, counts, np.zeros(window.dim)), sides


def nodes_inside(window: Region, nodes: Points, corner: Array, sides: Array) -> Points:
    """Those of a cell's nodes that lie in the window; if they are few, random points as well."""
    kept = nodes[window.contains(nodes)]
    if 4 * len(kept) >= len(nodes):
        return np.asarray(kept)
    trials = corner + sides * np.random.default_rng(0).random((_TRIALS * len(nodes), window.dim))
    return np.vstack([kept, trials[window.contains(trials)]])[: max(len(nodes) // 3, 1)]
