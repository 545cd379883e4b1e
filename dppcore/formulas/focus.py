"""The part of a window that holds the mass, measured so that grids follow that mass."""

import functools
from collections.abc import Sequence

import numpy as np

from dppcore.formulas.cells import PatchCells
from dppcore.formulas.formula import Formula, evaluate
from dppcore.formulas.witnesses import Intensity
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.windows import Window
from dppcore.windows.patch import Patch

_LEAST_SHARE = 1e-4  # of the heaviest cell's; it keeps noise in the far tails from counting


class Focus(Window):
    """Cells whose `lengths` follow their share of the mass, so that `volume` is 1."""

    def __init__(self, dim: int, patches: Sequence[Patch], cells: PatchCells) -> None:
        shares = np.maximum(cells.masses, _LEAST_SHARE * cells.masses.max())
        self.shares = shares / shares.sum()
        self._dim, axes = dim, cells.lower.shape[1]
        self._patches = [
            Patch(
                functools.partial(_place_in_cell, patches[owner], lower, sides),
                (share ** (1 / axes),) * axes,
            )
            for owner, lower, sides, share in zip(
                cells.owners, cells.lower, cells.sides, self.shares, strict=True
            )
        ]

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def volume(self) -> float:
        return 1.0

    def patches(self) -> Sequence[Patch]:
        return self._patches

    def _contains(self, points: Points) -> Array:
        raise NotImplementedError("a focus only places nodes")

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        cubes = (
            rng.random((part, len(self._patches[0].lengths)))
            for part in rng.multinomial(count, self.shares)
        )
        parts = [patch.place(cube)[0] for patch, cube in zip(self.patches(), cubes, strict=True)]
        return rng.permutation(np.concatenate(parts))


class Levelled(Focus):
    """The same, with the volume of each cell scaled to its share, so that mass is spread evenly.

    A point has one more coordinate, the root g of that scale. The kernel g(x) K(x, y) g(y) has
    the same eigenvalues here as K has on the focus.
    """

    def __init__(self, focus: Focus) -> None:
        self.shares, self._dim = focus.shares, focus.dim + 1
        self._patches = [
            Patch(functools.partial(_place_levelled, patch, share), patch.lengths)
            for patch, share in zip(focus.patches(), focus.shares, strict=True)
        ]

    @staticmethod
    def formula(formula: Formula, x: Points, y: Points) -> Matrix:
        return np.asarray(x[:, -1:] * evaluate(formula, x[:, :-1], y[:, :-1]) * y[:, -1])

    @staticmethod
    def diagonal(diagonal: Intensity, x: Points) -> Array:
        return np.asarray(diagonal(x[:, :-1]) * x[:, -1] ** 2)


def _place_in_cell(patch: Patch, lower: Array, sides: Array, cube: Array) -> tuple[Array, Array]:
    points, volumes = patch.place(lower + sides * cube)
    return points, volumes * sides.prod()


def _place_levelled(patch: Patch, share: float, cube: Array) -> tuple[Array, Array]:
    points, volumes = patch.place(cube)
    return np.column_stack([points, np.sqrt(volumes / share)]), np.full(len(cube), share)
