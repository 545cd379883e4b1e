"""The likelihood of a pattern under any kernel formula.

With quadrature nodes Z, the Janossy density of points X is |det(K - I_Z)| over X and Z together,
where each node carries the root of its weight. The nodes must resolve the kernel, so a large
window is cut into blocks and their log likelihoods are added. Each term is the true likelihood of
what its block holds, so the sum still has its maximum at the truth on average.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from dppcore.errors import InputError
from dppcore.interfaces.kernel import Kernel
from dppcore.probing.formula import evaluate
from dppcore.probing.homogeneous import Homogeneous
from dppcore.probing.ranges import resolution
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.patterns import Flat, cell_of
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points
from dppcore.windows import Region
from dppcore.windows.patch import product_grid, unit_gauss

_WHOLE_WINDOW_NODES = 1600  # beyond, one determinant is too slow for a search
_BLOCK_ORDERS = (400, 24, 9)  # nodes along a block's side, by dimension
_LEAST_POINTS_PER_BLOCK = 6  # with fewer, most close pairs would cross an edge
_TABLE = 8192  # entries: linear interpolation is then good to about 1e-7


class Likelihood:
    """Minus the log likelihood, on nodes fine enough for `pilot` and any longer range."""

    def __init__(self, points: Points, window: Flat, pilot: Kernel, trend: Trend | None) -> None:
        if window.dim > 3:
            raise InputError("method='likelihood' works in 1 to 3 dimensions; use 'k' or 'pcf'")
        cell, order = cell_of(window), _BLOCK_ORDERS[window.dim - 1]
        lower, upper = cell.bounds
        finest = (_LEAST_POINTS_PER_BLOCK * cell.volume / len(points)) ** (1 / cell.dim) / order
        self.step = max(0.9 * resolution(pilot, points), finest)
        self.is_finest = self.step == finest
        needed = (upper - lower) / self.step
        counts = (
            np.ceil(needed / order)
            if np.prod(needed + 3) > _WHOLE_WINDOW_NODES
            else np.ones(cell.dim)
        )
        sides = (upper - lower) / counts
        homes = np.clip(np.floor((points - lower) / sides), 0, counts - 1)
        self._diameter = math.hypot(*sides)
        self.blocks = []
        for index in itertools.product(*map(range, counts.astype(int))):
            nodes, weights = _rule(cell, lower + sides * index, sides, self.step)
            inside = points[(homes == index).all(axis=1)]
            places, masses = np.vstack([nodes, inside]), np.append(weights, np.ones(len(inside)))
            if len(places):
                # Not `retention`, as a node may lie just outside a curved window.
                masses *= 1 if trend is None else np.minimum(trend(places) / trend.largest, 1)
                self.blocks.append((places, np.sqrt(masses), len(nodes)))

    def __call__(self, kernel: Kernel) -> float:
        matrix_at = self._fastest(kernel)
        total = 0.0
        for places, roots, nodes in self.blocks:
            matrix = matrix_at(places) * roots[:, None] * roots
            matrix[np.arange(nodes), np.arange(nodes)] -= 1
            total -= linalg.slogdet(matrix)[1]
        return float(total)

    def _fastest(self, kernel: Kernel) -> Callable[[Array], Array]:
        """The kernel itself, or a fine table of it if it depends on distance alone."""
        seen = Homogeneous.if_so(kernel)
        if seen is None or not seen.depends_on_distance_alone or seen.dim == 1:
            return lambda x: evaluate(kernel, x, x)
        # Even steps in the root of the distance are finest near 0, where close pairs need digits.
        values = (
            seen.intensity
            * seen.along_axis(self._diameter * np.linspace(0, 1.01, _TABLE) ** 2).real
        )
        slopes = np.diff(values)

        def interpolated(x: Points) -> Array:
            places = np.sqrt(cdist(x, x) / self._diameter) * ((_TABLE - 1) / 1.01)
            below = places.astype(np.intp)
            return np.asarray(values[below] + slopes[below] * (places - below))

        return interpolated


def _rule(window: Region, corner: Array, sides: Array, step: float) -> tuple[Array, Array]:
    """Gauss nodes on the part of a block in the window, chord by chord along the last axis."""
    rules = [unit_gauss(math.ceil(side / step) + 2) for side in sides[:-1]]
    feet = (
        product_grid([x for x, _ in rules]) * sides[:-1] + corner[:-1]
        if rules
        else np.empty((1, 0))
    )
    shares = (
        product_grid([w for _, w in rules]).prod(axis=1) * sides[:-1].prod()
        if rules
        else np.ones(1)
    )
    fine = 2000
    heights = corner[-1] + sides[-1] * (np.arange(fine) + 0.5) / fine
    probes = np.column_stack([np.repeat(feet, fine, axis=0), np.tile(heights, len(feet))])
    inside = np.pad(window.contains(probes).reshape(len(feet), fine), ((0, 0), (1, 1)))
    chords, ends = np.nonzero(np.diff(inside, axis=1))
    nodes, weights = [np.empty((0, len(sides)))], [np.empty(0)]
    for chord, (start, stop) in zip(
        chords[::2], ends.reshape(-1, 2) * sides[-1] / fine, strict=True
    ):
        x, w = unit_gauss(math.ceil((stop - start) / step) + 2)
        nodes.append(
            np.column_stack(
                [np.tile(feet[chord], (len(x), 1)), corner[-1] + start + (stop - start) * x]
            )
        )
        weights.append(shares[chord] * (stop - start) * w)
    return np.concatenate(nodes), np.concatenate(weights)
