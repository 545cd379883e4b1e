"""The part of a window that holds the mass, measured so that grids follow that mass."""

import functools
from collections.abc import Sequence

import numpy as np

from dppcore.formulas.quadrature import Subdivision
from dppcore.support.arrays import Array, Points
from dppcore.windows import Window
from dppcore.windows.patch import Patch

_LEAST_SHARE = 1e-4  # of the heaviest cell's; it keeps noise in the far tails from counting


class EffectiveSupport(Window):
    """Cells whose `lengths` follow their share of the mass, so that `volume` is 1.

    It only places nodes, and cannot tell whether it contains a point.
    """

    def __init__(self, dim: int, cells: Sequence[Patch], shares: Array) -> None:
        self._dim, self._cells, self._shares = dim, cells, shares

    @classmethod
    def of(cls, dim: int, patches: Sequence[Patch], cells: Subdivision) -> "EffectiveSupport":
        """The union of these cells in the patches."""
        shares = np.maximum(cells.masses, _LEAST_SHARE * cells.masses.max())
        shares, axes = shares / shares.sum(), cells.lower.shape[1]
        rows = zip(cells.owners, cells.lower, cells.sides, shares ** (1 / axes), strict=True)
        parts = [
            Patch(functools.partial(patches[owner]._place_in, lower, sides), (length,) * axes)
            for owner, lower, sides, length in rows
        ]
        return cls(dim, parts, shares)

    def equidistributed(self) -> "EffectiveSupport":
        """This support with each cell's volume scaled to its share, so that the mass is even.

        A point gets one more coordinate, the root g of that scale. The kernel g(x) K(x, y) g(y) has
        the same eigenvalues there as K has here.
        """
        cells = [
            Patch(functools.partial(_place_with_scale, cell, share), cell.lengths)
            for cell, share in zip(self._cells, self._shares, strict=True)
        ]
        return EffectiveSupport(self.dim + 1, cells, self._shares)

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def volume(self) -> float:
        return 1.0

    def patches(self) -> Sequence[Patch]:
        return self._cells

    def _contains(self, points: Points) -> Array:
        raise NotImplementedError("an effective support only places nodes")

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        axes = len(self._cells[0].lengths)
        cubes = (rng.random((part, axes)) for part in rng.multinomial(count, self._shares))
        parts = [cell.place(cube)[0] for cell, cube in zip(self._cells, cubes, strict=True)]
        return rng.permutation(np.concatenate(parts))


def _place_with_scale(patch: Patch, share: float, cube: Array) -> tuple[Array, Array]:
    points, volumes = patch.place(cube)
    return np.column_stack([points, np.sqrt(volumes / share)]), np.full(len(cube), share)
