"""Trying a claim between neighbours, all over a window.

The window is covered with equal blocks, and the kernel is compared with the claim between all
nodes of each. A block shares a node with each of its neighbours, so that a crack cannot run
between them, and has a few satellites further out for the kernel's tail.
"""

import math
from dataclasses import dataclass

import numpy as np

from dppcore.errors import InputError
from dppcore.formulas.claims import Claim
from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import called, with_limits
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
_SATELLITES = (5.4, 9.0, 14.4)  # in resolutions
_FINEST = 0.5  # of the usual side, for a window so small that the finer blocks are cheap
_CHEAP_VALUES = 5e6  # of the formula: about a tenth of a second
_BLOCKS_AT_ONCE = 24  # their values stay in the cache
_SCATTERED_BLOCKS = 400  # in more than three dimensions, where no lattice is affordable
_BRIGHTEST = 32  # places from which the intensity's peak is sought


@dataclass(frozen=True, eq=False)
class Findings:
    """The verdict, the places of the highest intensities, and the range of the intensity."""

    fact: Fact
    brightest: Points
    dimmest: float = 0.0
    highest: float = 0.0


def values_at_all_places(window: Region, resolution: Array) -> float:
    """About how many values of the formula `at_all_places` takes."""
    if window.dim > len(_LATTICES):
        return 0.0
    side, count, _ = _LATTICES[window.dim - 1]
    extents = sides_of(window) / (side * resolution)
    # A thin window takes a row of whole blocks.
    blocks = max(window.volume / (side * resolution).prod(), extents.max())
    return float(blocks * (count + window.dim + len(_SATELLITES)) ** 2)


def at_all_places(
    claim: Claim, window: Region, resolution: Array, allowed: float, most_values: float = math.inf
) -> Findings:
    """Stops at the first departure above `allowed`. Past `most_values`, places are sampled."""
    corners, sides, template, complete = _blocks(window, resolution, most_values)
    pattern = claim.pattern(template, template)
    error, dimmest, tops = 0.0, math.inf, np.empty((0, window.dim + 1))
    for part in chunks(len(corners), 1, _BLOCKS_AT_ONCE):
        nodes = corners[part, None] + template
        gaps, intensities = _compare(claim, nodes, pattern)
        inside = window.contains(nodes.reshape(-1, window.dim)).reshape(intensities.shape)
        for row in np.flatnonzero(~(gaps <= allowed)):  # the formula need only hold in the window
            own = nodes_inside(window, nodes[row], nodes[row, 0], sides)
            gaps[row], inside[row] = 0.0, np.arange(len(template)) < len(own)
            if len(own):
                gap, values = _compare(claim, own[None], claim.pattern(own - own[0], own - own[0]))
                if not gap[0] <= allowed:
                    return Findings(_refuted(own, gap[0]), own)
                gaps[row], nodes[row, inside[row]], intensities[row, inside[row]] = (
                    gap[0],
                    own,
                    values,
                )
        error = max(error, float(gaps.max()))
        if inside.any():
            seen = intensities[inside]
            dimmest = min(dimmest, float(seen.min()))
            tops = np.vstack([tops, [*nodes[inside][seen.argmax()], seen.max()]])
            tops = tops[np.argsort(-tops[:, -1])[:_BRIGHTEST]]
        report_progress(part.stop / len(corners))
    fact = Fact("checked" if complete else "sampled", error)
    return Findings(fact, tops[:, :-1], dimmest, float(tops[:, -1].max(initial=0.0)))


def _blocks(
    window: Region, resolution: Array, most_values: float
) -> tuple[Points, Array, Points, bool]:
    """The blocks' corners and sides, the nodes of one at the origin, and whether they cover."""
    rng, dim = np.random.default_rng(0), window.dim
    satellites = random_directions(len(_SATELLITES), dim, rng) * np.array(_SATELLITES)[:, None]
    side, count, generator = _LATTICES[min(dim, len(_LATTICES)) - 1]
    unit = rng.random((count, dim)) * (np.arange(count) > 0)[:, None]
    blocks = min(most_values / (count + dim + len(_SATELLITES)) ** 2, _SCATTERED_BLOCKS)
    sides, values = side * resolution, values_at_all_places(window, resolution)
    if complete := dim <= len(_LATTICES) and values <= most_values:
        unit = np.outer(np.arange(count), generator) % count / count
        share = np.clip((values / min(_CHEAP_VALUES, most_values)) ** (1 / dim), _FINEST, 1)
        corners, sides = cells_over(window, share * sides)
        corners = rng.permutation(corners)  # so that a wide defect shows at once
    else:
        corners = window.uniform(math.ceil(blocks), rng=rng)
    template = np.vstack([unit * sides, np.diag(sides), satellites * resolution])
    return corners, sides, template, complete


def _compare(claim: Claim, nodes: Array, pattern: Matrix) -> tuple[Array, Array]:
    """Each block's departure, which is NaN if the formula fails there, and its intensities."""
    with np.errstate(all="ignore"):
        values = np.stack([_values(claim, block) for block in nodes])
        if not np.isfinite(values.diagonal(axis1=1, axis2=2)).all():
            values = np.stack([_values(claim, block, limits=True) for block in nodes])
        intensities = values.diagonal(axis1=1, axis2=2).real.copy()
        return claim.gaps_in_blocks(nodes, values, pattern), intensities


def _values(claim: Claim, block: Points, *, limits: bool = False) -> Matrix:
    try:
        return (with_limits if limits else called)(claim.formula, block, block)
    except InputError:
        return np.full((len(block), len(block)), np.nan)


def _refuted(nodes: Points, gap: float) -> Fact:
    place = np.median(nodes, axis=0).tolist()
    return Fact(
        "refuted", gap, f"the kernel is not stationary near {place}: it departs by {gap:.2g}"
    )
