"""Where the tiles lie.

Wide and narrow intervals alternate along each axis: even indices are wide, odd ones narrow. The
narrow width is the kernel's reach, so a tile interacts with its eight neighbours only.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dppcore import NotApplicableError, Region
from dppcore.toolkit import Array, Points, product_grid, require_memory

Tile: TypeAlias = tuple[int, int]

WHOLE: Tile = (0, 0)  # as a subspace of a tile's basis; `blocks` describes the others
WIDE_PER_NARROW = 2.2  # wider tiles are fewer, but each costs the cube of its modes
DIRECTIONS: tuple[Tile, ...] = tuple((i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j)


@dataclass(frozen=True, eq=False)
class Tiling:
    """Tiles over a window, in coordinates relative to `origin` so that far windows lose no digits.

    Attributes:
        origin: The window's midpoint.
        first_center: The centre of tile (0, 0).
        wide: The width of the wide intervals along each axis.
        narrow: The width of the narrow ones.
        palm_points: The points to condition on; each lies in a tile that is wide both ways.
    """

    origin: Array
    first_center: Array
    wide: Array
    narrow: float
    palm_points: Points

    @classmethod
    def over(cls, window: Region, reach: float, palm_points: Points | None) -> "Tiling":
        """The tiling of the box around a window and the Palm points that act on it."""
        origin = window.midpoint
        lower, upper = (corner - origin for corner in window.bounds)
        palm = np.empty((0, 2)) if palm_points is None else palm_points - origin
        palm = _within_reach(palm, lower, upper, reach)
        lower, upper = np.vstack([palm, lower]).min(axis=0), np.vstack([palm, upper]).max(axis=0)
        # Whole periods of a wide and a narrow interval fill the box, less the last narrow one.
        span = upper - lower + reach
        periods = np.maximum(np.rint(span / ((1 + WIDE_PER_NARROW) * reach)), 1)
        wide = np.where(periods > 1, span / periods - reach, upper - lower)
        for axis in np.flatnonzero(periods > 1):
            lower[axis] -= _shift_into_wide(palm[:, axis] - lower[axis], wide[axis], reach)
        return cls(origin, lower + wide / 2, wide, reach, palm)

    @property
    def step(self) -> Array:
        """The distance between the centres of neighbouring tiles."""
        return (self.wide + self.narrow) / 2

    def centers(self, tiles: Array | Tile) -> Array:
        return np.asarray(self.first_center + self.step * tiles)

    def sides(self, tiles: Array | Tile) -> Array:
        return np.where(np.asarray(tiles) % 2, self.narrow, self.wide)

    def palm_tiles(self) -> list[Tile]:
        """The tile of each Palm point."""
        indices = 2 * np.rint((self.palm_points - self.first_center) / (2 * self.step))
        return [(i, j) for i, j in indices.astype(int).tolist()]

    def tiles_for(self, window: Region) -> Array:
        """The (n, 2) indices of the tiles that meet the window or hold a Palm point."""
        local = window.affine(1.0, -self.origin)
        counts = np.ceil((local.bounds[1] - self.first_center) / self.step) + 2
        require_memory(500 * counts.prod(), "the list of tiles", "use a smaller window")
        tiles = product_grid([np.arange(int(count)) for count in counts])
        centers, half = self.centers(tiles), self.sides(tiles) / 2
        # A tile that only touches the window, to rounding, holds none of its points.
        half *= 1 - 1e-13
        meeting = tiles[local.meets_boxes(centers - half, centers + half)]
        extra = np.array(self.palm_tiles(), dtype=int).reshape(-1, 2)
        return np.unique(np.vstack([meeting, extra]), axis=0)


def _within_reach(points: Points, lower: Array, upper: Array, reach: float) -> Array:
    """The points within reach of the box, directly or through a chain of others."""
    near = np.linalg.norm(points - np.clip(points, lower, upper), axis=1) < reach
    linked = np.linalg.norm(points[:, None] - points, axis=2) < reach
    while (wider := linked[near].any(axis=0)).sum() > near.sum():
        near = wider
    return np.asarray(points[near])


def _shift_into_wide(positions: Array, wide: float, narrow: float) -> float:
    """The least shift of the grid that leaves no position in a narrow interval.

    A Palm point in a separator would tie its two sides together before they are drawn.
    """
    period = wide + narrow
    for shift in np.linspace(0, period, 256, endpoint=False):
        if np.all((positions + shift) % period <= wide * (1 + 1e-12)):
            return float(shift)
    raise NotApplicableError("the Palm points cannot all be kept out of the separators")
