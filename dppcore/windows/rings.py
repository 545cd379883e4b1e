"""The edges of a planar shape, and sums over them. Vertices are complex numbers here."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from dppcore.support.arrays import IN_CACHE, Array, Indices, Points, chunks
from dppcore.windows.deferred import shapely

_GROUP = 4  # discs or edges in a disc of the next level; 2 and 8 are slower
_MARGIN = 1 + 1e-9  # on a disc's radius, so that rounding never hides an edge
_FEW_EDGES = 200  # up to here, trying all edges finds the nearest sooner than an index does
_OBLIQUE = np.exp(0.7j)  # a direction in which no grid of pixels or of points lines up


class Edges:
    """A shape's edges, indexed so that a question about one place reads only those near it.

    Args:
        rings: Each ends where it starts, and has the inside on its left.
        owners: For each ring, the index of the polygon that it bounds.
    """

    def __init__(self, rings: list[Points], owners: Indices) -> None:
        vertices = [ring @ [1, 1j] for ring in rings]
        ends = np.concatenate([np.column_stack([ring[:-1], ring[1:]]) for ring in vertices])
        order = np.arange(len(ends))
        if len(ends) > _GROUP:  # neighbours in this order lie near each other
            from scipy.spatial import KDTree

            order = KDTree(ends.mean(axis=1)[:, None].view(float), _GROUP).indices
        order = order[ends[order, 0] != ends[order, 1]]
        self._ends = ends[order]
        self._owners = owners.repeat([len(ring) - 1 for ring in rings])[order]

    def distances(self, points: Points) -> Array:
        """From each point to the nearest edge."""
        places = shapely.points(points)
        if len(self._ends) <= _FEW_EDGES:
            edges = shapely.multilinestrings(self._tree.geometries)
            return np.asarray(shapely.distance(edges, places))
        found = self._tree.query_nearest(places, return_distance=True, all_matches=False)
        return np.asarray(found[1])

    def parts_within(self, points: Points, radii: Array) -> Indices:
        """As two rows, the pairs of a point and a polygon that has an edge within its radius."""
        own, edges = self._tree.query(np.array(shapely.points(points)), "dwithin", _MARGIN * radii)
        count = self._owners.max() + 1
        return np.array(np.divmod(np.unique(own * count + self._owners[edges]), count))

    def circle_share(
        self, centers: Points, radii: Array, contains: Callable[[Points], Array]
    ) -> Array:
        """The part of each circle in the shape.

        An arc inside runs from where the boundary leaves the disc to where it next enters. The sum
        of those angles lacks a whole turn if the place from which they are measured is inside.
        """
        middles, angles = centers @ [1, 1j], np.zeros(len(radii))
        for circles, edges in self._near_circles(middles, radii):
            ends = (self._ends[edges] - middles[circles, None]) / _OBLIQUE
            np.add.at(angles, circles, _crossing_angles(ends, radii[circles]))
        starts = (middles - _OBLIQUE * radii)[:, None].view(float)
        return np.asarray(np.clip(contains(starts) + angles / (2 * np.pi), 0, 1))

    def wave_integral(self, origin: Array, waves: Array) -> Array:
        """The integral of exp(i k·(x - origin)), for k other than 0, by the divergence theorem."""
        edges = np.diff(self._ends)
        middles = self._ends[:, :1] - origin @ [1, 1j] + edges / 2
        conjugates, sums = waves @ [1, -1j], np.empty(len(waves), dtype=complex)
        for part in chunks(len(waves), len(edges), IN_CACHE):
            along, phases = conjugates[part] * edges, (conjugates[part] * middles).real
            terms = along.imag * np.sinc(along.real / (2 * np.pi)) * np.exp(1j * phases)
            sums[part] = terms.sum(axis=0)
        return np.asarray(sums / (1j * abs(conjugates) ** 2))

    @functools.cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(np.asarray(shapely.linestrings(self._ends[..., None].view(float))))

    @functools.cached_property
    def _discs(self) -> list[tuple[Array, Array]]:
        """A bounding-volume hierarchy: for each level, the centres and radii of its discs."""
        levels: list[tuple[Array, Array]] = []
        size = 1
        while not levels or len(levels[-1][0]) > _GROUP:
            padded = np.pad(self._ends, ((0, -len(self._ends) % size), (0, 0)), mode="edge")
            corners = padded.reshape(-1, 2 * size)
            x, y = (
                (part.min(axis=1) + part.max(axis=1)) / 2 for part in (corners.real, corners.imag)
            )
            levels.append((x + 1j * y, _MARGIN * abs(corners - (x + 1j * y)[:, None]).max(axis=1)))
            size *= _GROUP
        return levels

    def _near_circles(self, middles: Array, radii: Array) -> Iterator[tuple[Indices, Indices]]:
        """In batches, the pairs of a circle and an edge whose disc it meets."""
        pending = [(len(self._discs), np.arange(len(radii)), np.zeros(len(radii), dtype=np.intp))]
        while pending:
            level, circles, groups = pending.pop()
            if not level:
                yield circles, groups
                continue
            places, sizes = self._discs[level - 1]
            for part in chunks(len(circles), 1, IN_CACHE):
                own, members = circles[part], _GROUP * groups[part] + np.arange(_GROUP)[:, None]
                gaps = abs(abs(places.take(members, mode="clip") - middles[own]) - radii[own])
                meets = (gaps <= sizes.take(members, mode="clip")) & (members < len(places))
                pending.append((level - 1, own[np.nonzero(meets)[1]], members[meets]))


def _crossing_angles(ends: Array, radii: Array) -> Array:
    """The angle at which each edge enters its circle around 0, less that at which it leaves."""
    steps = ends[:, 1] - ends[:, 0]
    directions = steps / abs(steps)
    turned = ends * directions.conj()[:, None]
    heights = turned[:, 0].imag
    # Two edges see their common vertex on the same side, so no crossing is lost or doubled.
    starts_out, ends_out = (abs(ends) >= radii[:, None]).T
    passes = (turned[:, 0].real < 0) & (turned[:, 1].real > 0) & (abs(heights) < radii)
    half = np.sqrt(np.maximum(radii**2 - heights**2, 0))
    entries, exits = (np.angle(directions * (x + 1j * heights)) for x in (-half, half))
    return np.asarray(
        entries * (starts_out & (passes | ~ends_out)) - exits * (ends_out & (passes | ~starts_out))
    )
