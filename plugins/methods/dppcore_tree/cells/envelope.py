"""A piecewise-constant envelope for rejection sampling, from values at Gauss nodes."""

import functools
from collections.abc import Callable

import numpy as np

from dppcore import Proposal
from dppcore.toolkit import Array, unit_gauss

_MARGIN = 1.25  # a higher one is safer, and wastes that share of the candidates
_FLOOR = 1e-3  # of the mean height, added everywhere so that no place goes without candidates


def node_proposal(
    place: Callable[[Array], tuple[Array, Array]], orders: Array, masses: Array
) -> Proposal:
    """Candidates under an envelope of a density that a Gauss rule resolves, from the nodes' masses.

    `place` maps the unit cube, as a patch's does.
    """
    weights = [unit_gauss(order)[1] for order in orders.tolist()]
    volumes = functools.reduce(np.multiply.outer, weights)
    heights = masses.reshape(volumes.shape) / volumes
    for axis in range(len(weights)):
        rows = np.moveaxis(heights, axis, 0)
        # Beyond the outer nodes, the density may go on rising as it did.
        ends = np.maximum(2 * rows[[0, -1]] - rows[[1, -2]], 0)
        padded = np.concatenate([ends[:1], rows, ends[1:]])
        heights = np.moveaxis(np.maximum.reduce([padded[:-2], rows, padded[2:]]), 0, axis)
    heights = _MARGIN * heights + _FLOOR * masses.sum()
    cumulative = (heights * volumes).cumsum()
    draw = functools.partial(_draw_around_nodes, place, heights, cumulative)
    return Proposal(float(cumulative[-1]), draw, estimated=True)


def _draw_around_nodes(
    place: Callable[[Array], tuple[Array, Array]],
    heights: Array,
    cumulative: Array,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Points and the envelope at them. The weights, laid end to end, give each node an interval."""
    nodes = np.searchsorted(cumulative, rng.random(count) * cumulative[-1])
    cube = 1 - rng.random((count, heights.ndim))  # never 0, where volumes vanish
    for axis, index in enumerate(np.unravel_index(nodes, heights.shape)):
        weights = unit_gauss(heights.shape[axis])[1]
        cube[:, axis] = (weights.cumsum() - weights)[index] + cube[:, axis] * weights[index]
    points, volumes = place(cube)
    return points, heights.ravel()[nodes] / volumes
