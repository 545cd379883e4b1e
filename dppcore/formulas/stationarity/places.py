"""Comparing a kernel with a hypothesis between neighbours, all over a window.

The window is covered with equal blocks, and the comparison is made between all nodes of each. A
block shares a node with each of its neighbours, so that no discontinuity can run between them, and
has a few outer nodes for the kernel's tail.
"""

import math

import numpy as np

from dppcore.errors import InputError
from dppcore.formulas.formula import called, with_limits
from dppcore.formulas.stationarity.hypotheses import Hypothesis
from dppcore.formulas.stationarity.result import DECLARE, CheckResult
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.support.progress import report_progress
from dppcore.windows import Region
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import sides_of
from dppcore.windows.tiling import cells_over, nodes_inside

# By dimension: a block's side in resolutions, its number of nodes n, and the g that puts node k
# at k g / n modulo 1. No place is then further from a node than on a square grid whose step is 0.6
# resolutions; each g is the best of all for its n. The nodes differ in every coordinate, so a
# thin stripe along an axis is hit too. Larger blocks take fewer calls, but more pairs.
_LATTICES = ((24.0, 40, (1,)), (3.6, 29, (1, 6)), (2.45, 35, (1, 11, 16)))
_OUTER_NODES = np.array([[5.4], [9.0], [14.4]])  # their distances, in resolutions
_FINEST = 0.5  # of the usual side, for a window so small that the finer blocks are cheap
_CHEAP_VALUES = 5e6  # of the formula: about a tenth of a second
_BLOCKS_AT_ONCE = 24  # their values stay in the cache
_SCATTERED_BLOCKS = 400  # in more than three dimensions, where no lattice is affordable
_HIGHEST = 32  # places from which the intensity's peak is sought
_SAMPLED = f"the kernel was found stationary at a random sample of places only; {DECLARE}"


class IntensityRange:
    """The least and the largest intensity that were seen, and the places of the highest ones."""

    def __init__(self, dim: int) -> None:
        self.least, self.values, self.places = math.inf, np.empty(0), np.empty((0, dim))

    def add(self, places: Points, values: Array) -> None:
        if len(values):
            self.least, top = min(self.least, float(values.min())), values.argmax()
            values = np.append(self.values, values[top])
            kept = np.argsort(-values)[:_HIGHEST]
            self.values, self.places = values[kept], np.vstack([self.places, places[top]])[kept]


def values_at_all_places(window: Region, resolution: Array) -> float:
    """About how many values of the formula `at_all_places` takes."""
    if window.dim > len(_LATTICES):
        return 0.0
    side, count, _ = _LATTICES[window.dim - 1]
    extents = sides_of(window) / (side * resolution)
    # A thin window takes a row of whole blocks.
    blocks = max(window.volume / (side * resolution).prod(), extents.max())
    return float(blocks * (count + window.dim + len(_OUTER_NODES)) ** 2)


def at_all_places(
    hypothesis: Hypothesis, window: Region, resolution: Array, allowed: float, budget: float
) -> tuple[CheckResult, IntensityRange]:
    """Compare the kernel with the hypothesis in blocks, until a departure exceeds `allowed`.

    The blocks cover the window, or are a random sample if that would take over `budget` values of
    the formula. The second result holds the intensities that were seen.
    """
    corners, sides, template, complete = _blocks(window, resolution, budget)
    expected, error, seen = hypothesis.expected(template, template), 0.0, IntensityRange(window.dim)
    for part in chunks(len(corners), 1, _BLOCKS_AT_ONCE):
        nodes = corners[part, None] + template
        errors, intensities = _compare(hypothesis, nodes, expected)
        passed = errors <= allowed
        error = errors[passed].max(initial=error)
        inside = window.contains(nodes.reshape(-1, window.dim)).reshape(intensities.shape)
        inside[~passed] = False
        seen.add(nodes[inside], intensities[inside])
        for block in nodes[~passed]:  # the formula need only hold in the window, so try again there
            if len(own := nodes_inside(window, block, block[0], sides)):
                moved = own - own[0]
                (gap,), (values,) = _compare(
                    hypothesis, own[None], hypothesis.expected(moved, moved)
                )
                if not gap <= allowed:
                    place = np.median(own, axis=0).tolist()
                    failure = f"the kernel is not stationary near {place}: it departs by {gap:.2g}"
                    return CheckResult(gap, failure=failure), seen
                error = max(error, gap)
                seen.add(own, values)
        report_progress(part.stop / len(corners))
    return CheckResult(float(error), () if complete else (_SAMPLED,)), seen


def _blocks(window: Region, resolution: Array, budget: float) -> tuple[Points, Array, Points, bool]:
    """The blocks' corners and sides, the nodes of one at the origin, and whether they cover."""
    rng, dim = np.random.default_rng(0), window.dim
    outer = random_directions(len(_OUTER_NODES), dim, rng) * _OUTER_NODES
    side, count, generator = _LATTICES[min(dim, len(_LATTICES)) - 1]
    unit = rng.random((count, dim)) * (np.arange(count) > 0)[:, None]
    sides, values = side * resolution, values_at_all_places(window, resolution)
    if complete := dim <= len(_LATTICES) and values <= budget:
        unit = np.outer(np.arange(count), generator) % count / count
        share = np.clip((values / min(_CHEAP_VALUES, budget)) ** (1 / dim), _FINEST, 1)
        corners, sides = cells_over(window, share * sides)
        corners = rng.permutation(corners)  # so that a wide defect shows at once
    else:
        blocks = min(budget / (count + dim + len(outer)) ** 2, _SCATTERED_BLOCKS)
        corners = window.uniform(math.ceil(blocks), rng=rng)
    return corners, sides, np.vstack([unit * sides, np.diag(sides), outer * resolution]), complete


def _compare(hypothesis: Hypothesis, nodes: Array, expected: Matrix) -> tuple[Array, Array]:
    """Each block's departure, which is NaN if the formula fails there, and its intensities."""
    with np.errstate(all="ignore"):
        values = np.stack([_values(hypothesis, block) for block in nodes])
        if not np.isfinite(values.diagonal(axis1=1, axis2=2)).all():
            values = np.stack([_values(hypothesis, block, limits=True) for block in nodes])
        intensities = values.diagonal(axis1=1, axis2=2).real
        return hypothesis.block_errors(nodes, values, expected), intensities


def _values(hypothesis: Hypothesis, block: Points, *, limits: bool = False) -> Matrix:
    try:
        return (with_limits if limits else called)(hypothesis.formula, block, block)
    except InputError:
        return np.full((len(block), len(block)), np.nan)
